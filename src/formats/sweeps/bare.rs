//! Combs that have no reference trace.

use synfab_model::spectrum::BareComb;

use super::{DEFAULT_FSR_GHZ, Entry, Reader, centroid_ghz, sample};
use crate::failure::Outcome;
use crate::formats::powers::OUTPUT_CHANNELS;

impl Reader<'_> {
    /// Every line in each trace's span, as its share of that comb's sum.
    pub(super) fn read_bare(&mut self, entries: &[Entry]) -> Outcome {
        let mut spacing_ghz = self.settings.fsr_ghz;
        for entry in entries {
            let spectrum = self
                .trace(entry, &entry.file, entry.column.as_deref())?
                .spectrum;
            let fail = |cause| self.error(entry, &entry.file, cause);
            let comb = BareComb::new(&spectrum).map_err(fail)?;
            spacing_ghz = spacing_ghz.or_else(|| comb.spacing_ghz());
            let fsr_ghz = spacing_ghz.unwrap_or(DEFAULT_FSR_GHZ);
            self.check_spacing(entry, &comb.peaks_ghz(), fsr_ghz, comb.width_ghz())?;
            let (_, lines) = comb.lines(centroid_ghz(&spectrum), fsr_ghz).map_err(fail)?;
            let mut samples: Vec<_> = lines.iter().map(|line| sample(entry, line, 0.0)).collect();
            samples.retain(|line| OUTPUT_CHANNELS.contains(&(line.output + 1)));
            let seen = lines.iter().filter(|line| !line.is_upper_bound()).count();
            let lost = seen - samples.iter().filter(|line| !line.upper_bound).count();
            if lost > 0 {
                let cause =
                    format!("{lost} lines lie beyond the channels that a powers file holds");
                self.warn(&entry.file, cause);
            }
            self.imported.fsr_ghz = fsr_ghz;
            self.imported.lines.push(samples);
        }
        let cause = "there is no reference trace, so each power is a line's share of its comb's \
                     sum, and the carrier was placed at the centre of the comb's power";
        self.imported.warnings.push(cause.to_owned());
        Ok(())
    }
}
