//! Reads the line powers out of the traces that a manifest lists.

mod bare;

use std::fmt::Display;
use std::path::Path;

use synfab_model::fit::Sample;
use synfab_model::metrics::{mean, median};
use synfab_model::spectrum::{Line, LineShape, Spectrum, fits_spacing};
use synfab_model::units::{to_db, wrap};

use super::manifest::{self, Entry};
use super::matrix::MAX_TRANSFER;
use super::trace::{self, Given, Units};
use crate::failure::{Failure, Outcome};

const DEFAULT_FSR_GHZ: f64 = 10.0;
/// Lines are written for this many channels beyond each end of the band.
const BEYOND_BAND: i32 = 2;
/// A carrier further than this share of the FSR from its expected place could be either line.
const MAX_MISS: f64 = 0.35;

pub struct Settings {
    /// Without it, a comb that has no reference gives its own.
    pub fsr_ghz: Option<f64>,
    /// For the rows that name none.
    pub column: Option<String>,
    pub channels: usize,
    /// What the reference light lost that the light launched into the ring did not.
    pub reference_loss_db: f64,
    pub units: Units,
}

#[derive(Default)]
pub struct Imported {
    pub entries: Vec<Entry>,
    pub fsr_ghz: f64,
    pub samples: Vec<Sample>,
    /// For each entry, its lines, also those that fall further outside the band.
    pub lines: Vec<Vec<Sample>>,
    pub warnings: Vec<String>,
}

struct Sweep<'a> {
    entry: &'a Entry,
    spectrum: Spectrum,
    /// Empty in a dark trace.
    peaks_ghz: Vec<f64>,
}

struct Reader<'a> {
    manifest: &'a Path,
    settings: &'a Settings,
    imported: Imported,
}

/// `manifest` may also be a lone trace, which then stands for the middle of the band.
pub fn import(manifest: &Path, settings: &Settings) -> Outcome<Imported> {
    let mut entries = match manifest::is_one(manifest) {
        true => manifest::read(manifest, settings.channels)?,
        false => vec![Entry {
            file: manifest.to_owned(),
            input: (settings.channels - 1) / 2,
            ..Entry::default()
        }],
    };
    let reference = |entry: &Entry| {
        let column = entry.reference_column.as_ref().or(entry.column.as_ref());
        (entry.reference.clone(), column.cloned())
    };
    entries.sort_by_cached_key(reference);
    let mut reader = Reader {
        manifest,
        settings,
        imported: Imported {
            fsr_ghz: settings.fsr_ghz.unwrap_or(DEFAULT_FSR_GHZ),
            ..Imported::default()
        },
    };
    let bare = entries[0].reference.is_none();
    if bare && settings.reference_loss_db != 0.0 {
        let cause = "there is no reference trace for --reference-loss-db";
        return Err(Failure::in_file(manifest, cause));
    } else if bare {
        reader.read_bare(&entries)?;
    }
    for group in entries.chunk_by(|a, b| reference(a) == reference(b)) {
        if let (Some(file), column) = reference(&group[0]) {
            reader.read_group(group, &file, column.as_deref())?;
        }
    }
    let mut imported = reader.imported;
    let band = -BEYOND_BAND..settings.channels as i32 + BEYOND_BAND;
    imported.samples = imported.lines.concat();
    imported
        .samples
        .retain(|line| bare || band.contains(&line.output));
    (imported.samples).sort_by(|a, b| {
        let by_detuning = a.detuning_ghz.total_cmp(&b.detuning_ghz);
        by_detuning.then(a.input.cmp(&b.input))
    });
    let seen_steps = imported.samples.iter().filter(|line| !line.upper_bound);
    let seen_steps: Vec<_> = seen_steps.map(|line| line.output - line.input).collect();
    if seen_steps.iter().any(|&step| step != 0) && seen_steps.iter().all(|step| step % 2 == 0) {
        let cause = "only every second line is lit; check --fsr-ghz, unless the first tone was off";
        imported.warnings.push(cause.to_owned());
    }
    imported.entries = entries;
    Ok(imported)
}

impl Reader<'_> {
    fn error(&self, entry: &Entry, file: &Path, cause: impl Display) -> Failure {
        self.in_row(entry, Failure::in_file(file, cause))
    }

    fn in_row(&self, entry: &Entry, failure: Failure) -> Failure {
        match entry.line {
            0 => Failure::bad_input(format!(
                "{failure} (read as a trace, since it names no input_channel)"
            )),
            line => Failure::at_line(self.manifest, line, failure),
        }
    }

    fn warn(&mut self, file: &Path, cause: impl Display) {
        let warning = format!("{}: {cause}", file.display());
        self.imported.warnings.push(warning);
    }

    fn trace(&mut self, entry: &Entry, file: &Path, column: Option<&str>) -> Outcome<trace::Trace> {
        let named_for_it = match file == entry.file {
            true => entry.column.is_some() || entry.line == 0,
            false => entry.reference_column.is_some(),
        };
        let given = Given {
            units: self.settings.units,
            column: column.or(self.settings.column.as_deref()),
            shared_column: !named_for_it,
        };
        let mut trace = trace::read(file, given).map_err(|failure| self.in_row(entry, failure))?;
        for warning in &trace.warnings {
            self.warn(file, warning);
        }
        let gaps = bridge_gaps(&mut trace.spectrum);
        if gaps > 0 {
            let cause = format!("{gaps} samples inside lines hold no reading, and were bridged");
            self.warn(file, cause);
        }
        Ok(trace)
    }

    fn check_spacing(
        &self,
        entry: &Entry,
        peaks_ghz: &[f64],
        fsr_ghz: f64,
        width_ghz: f64,
    ) -> Outcome {
        if fits_spacing(peaks_ghz, fsr_ghz, width_ghz) {
            return Ok(());
        }
        let gap_ghz = median(peaks_ghz.windows(2).map(|pair| pair[1] - pair[0]));
        let cause = match fits_spacing(peaks_ghz, gap_ghz, width_ghz) {
            true => format!("its lines are {gap_ghz:.2} GHz apart, not {fsr_ghz}; give --fsr-ghz"),
            false => format!(
                "not all of its lines are multiples of {fsr_ghz} GHz apart; `synfab trace` lists them"
            ),
        };
        Err(self.error(entry, &entry.file, cause))
    }

    /// The entries that share the reference in `file`.
    fn read_group(&mut self, group: &[Entry], file: &Path, column: Option<&str>) -> Outcome {
        let (first, fsr_ghz) = (&group[0], self.imported.fsr_ghz);
        let reference = self.trace(first, file, column)?;
        let shape = LineShape::from_reference(&reference.spectrum, fsr_ghz)
            .map_err(|cause| self.error(first, file, cause))?;
        let mut sweeps = Vec::new();
        for entry in group {
            let trace = self.trace(entry, &entry.file, entry.column.as_deref())?;
            let [own, other] = [&trace, &reference].map(|trace| trace.power_unit);
            if own.scale() != other.scale() {
                let cause = format!("its levels are in {own}, but the reference's are in {other}");
                return Err(self.error(entry, &entry.file, cause));
            }
            if let (Some(own), Some(other)) = (trace.resolution_nm, reference.resolution_nm)
                && own != other
            {
                let cause =
                    format!("its resolution is {own} nm, but the reference's is {other} nm");
                return Err(self.error(entry, &entry.file, cause));
            }
            let peaks_ghz = (shape.peaks_ghz(&trace.spectrum))
                .map_err(|cause| self.error(entry, &entry.file, cause))?;
            self.check_spacing(entry, &peaks_ghz, fsr_ghz, shape.width_ghz())?;
            sweeps.push(Sweep {
                entry,
                spectrum: trace.spectrum,
                peaks_ghz,
            });
        }
        let origins_ghz = self.origins_ghz(&shape, file, &sweeps)?;
        for (sweep, origin_ghz) in sweeps.iter().zip(origins_ghz) {
            self.read_lines(&shape, sweep, origin_ghz + self.place_ghz(sweep.entry))?;
        }
        Ok(())
    }

    /// How far the laser stood above the first channel.
    fn place_ghz(&self, entry: &Entry) -> f64 {
        entry.input as f64 * self.imported.fsr_ghz + entry.detuning_ghz
    }

    /// Where the first channel stands on the analyser's dial, for each sweep.
    fn origins_ghz(
        &mut self,
        shape: &LineShape,
        file: &Path,
        sweeps: &[Sweep],
    ) -> Outcome<Vec<f64>> {
        let (entries, fsr_ghz) = (
            || sweeps.iter().map(|sweep| sweep.entry),
            self.imported.fsr_ghz,
        );
        let first = sweeps[0].entry;
        let one_input = entries().all(|entry| entry.input == first.input);
        let usual_detuning_ghz = mean(entries().map(|entry| entry.detuning_ghz));
        let by_reference = entries().map(|entry| {
            let channel = entry
                .reference_channel
                .or(one_input.then_some(entry.input))?;
            let detuning_ghz = entry.reference_detuning_ghz.unwrap_or(usual_detuning_ghz);
            Some(shape.centre_ghz() - channel as f64 * fsr_ghz - detuning_ghz)
        });
        let first_astray = |origins_ghz: &[f64]| {
            let mut pairs = sweeps.iter().zip(origins_ghz);
            let astray = pairs.find(|&(sweep, origin_ghz)| {
                let expected_ghz = origin_ghz + self.place_ghz(sweep.entry);
                // Far from the carrier the dial itself may be off by as much.
                let misses = sweep.peaks_ghz.iter().map(|peak| peak - expected_ghz);
                let nearest = misses.min_by(|a, b| a.abs().total_cmp(&b.abs()));
                nearest.is_some_and(|miss| wrap(miss, fsr_ghz).abs() > MAX_MISS * fsr_ghz)
            });
            astray.map(|(sweep, _)| sweep.entry)
        };
        let stated = entries().all(|entry| entry.reference_detuning_ghz.is_some());
        let by_reference: Option<Vec<_>> = by_reference.collect();
        let by_reference = by_reference.filter(|origins| stated || first_astray(origins).is_none());

        // A modulated ring sends as much light, weighted by its step, up as down. So the centre
        // of a comb's power is its carrier, however weak that line is.
        let inferred = by_reference.is_none();
        let origins_ghz = by_reference.unwrap_or_else(|| {
            let lit = sweeps.iter().filter(|sweep| !sweep.peaks_ghz.is_empty());
            let votes =
                lit.map(|sweep| centroid_ghz(&sweep.spectrum) - self.place_ghz(sweep.entry));
            vec![median(votes); sweeps.len()]
        });
        let lost = origins_ghz[0].is_nan().then_some(first);
        if let Some(entry) = lost.or_else(|| first_astray(&origins_ghz)) {
            let cause = "no line stands where the carrier should; check the row, and say where \
                         the reference was taken in reference_channel and reference_detuning_ghz";
            return Err(self.error(entry, &entry.file, cause));
        }
        if inferred {
            let cause = "the manifest does not say where this reference was taken, so carriers \
                         were placed at the centre of their combs' power; the columns \
                         reference_channel and reference_detuning_ghz would make that certain";
            self.warn(file, cause);
        }
        Ok(origins_ghz)
    }

    fn read_lines(&mut self, shape: &LineShape, sweep: &Sweep, expected_ghz: f64) -> Outcome {
        let (entry, fsr_ghz) = (sweep.entry, self.imported.fsr_ghz);
        let reach = self.settings.channels as i32 - 1 + BEYOND_BAND;
        let found = shape.find_comb(&sweep.spectrum, expected_ghz, fsr_ghz);
        let (carrier_ghz, lines) = found
            .and_then(|(carrier_ghz, in_span)| {
                let steps = (*in_span.start()).clamp(-reach, 0)..=(*in_span.end()).clamp(0, reach);
                let lines = shape.lines(&sweep.spectrum, carrier_ghz, fsr_ghz, steps)?;
                Ok((carrier_ghz, lines))
            })
            .map_err(|cause| self.error(entry, &entry.file, cause))?;

        let launched_db = to_db(shape.peak_mw()) + self.settings.reference_loss_db;
        let samples: Vec<_> = lines
            .iter()
            .map(|line| sample(entry, line, launched_db))
            .collect();
        if let Some(gain) = samples
            .iter()
            .find(|line| line.power_db > to_db(MAX_TRANSFER))
        {
            let cause = format!(
                "a line is {:.1} dB stronger than the reference; check the reference, \
                 or give --reference-loss-db",
                gain.power_db
            );
            return Err(self.error(entry, &entry.file, cause));
        }
        let shift = (centroid_ghz(&sweep.spectrum) - carrier_ghz) / fsr_ghz;
        if lines.iter().all(Line::is_upper_bound) {
            self.warn(&entry.file, "no line stands above the floor");
        } else if shift.abs() > 0.75 {
            let cause = format!(
                "its power is centred {shift:+.1} FSR from the carrier; check its input_channel \
                 and its reference"
            );
            self.warn(&entry.file, cause);
        }
        self.imported.lines.push(samples);
        Ok(())
    }
}

fn sample(entry: &Entry, line: &Line, launched_db: f64) -> Sample {
    Sample {
        input: entry.input as i32,
        output: entry.input as i32 + line.step,
        detuning_ghz: entry.detuning_ghz,
        power_db: to_db(line.power_mw) - launched_db,
        upper_bound: line.is_upper_bound(),
    }
}

/// In the dark, a sample without a reading holds no power. Inside a line it would make the line
/// read low, so it is taken out. Returns how many were.
fn bridge_gaps(spectrum: &mut Spectrum) -> usize {
    let mw = &spectrum.power_mw;
    let peak_mw = mw.iter().copied().fold(0.0, f64::max);
    let mut kept = Vec::new();
    for run in mw.chunk_by(|a, b| *a == 0.0 && *b == 0.0) {
        let beside = [kept.len().checked_sub(1), Some(kept.len() + run.len())];
        let least_mw = peak_mw * if run.len() <= 3 { 1e-4 } else { 1e-2 };
        let lit = |k: Option<usize>| k.and_then(|k| mw.get(k)).is_some_and(|&mw| mw > least_mw);
        let gap = run[0] == 0.0 && beside.into_iter().all(lit);
        kept.extend(run.iter().map(|_| !gap));
    }
    for values in [&mut spectrum.frequency_ghz, &mut spectrum.power_mw] {
        let mut kept = kept.iter();
        values.retain(|_| kept.next() == Some(&true));
    }
    kept.len() - spectrum.power_mw.len()
}

/// The mean frequency of the power that stands above the trace's usual level.
fn centroid_ghz(spectrum: &Spectrum) -> f64 {
    let usual_mw = median(spectrum.power_mw.iter().copied());
    let weights = || {
        spectrum
            .power_mw
            .iter()
            .map(|mw| (mw - 3.0 * usual_mw).max(0.0))
    };
    let moments = weights()
        .zip(&spectrum.frequency_ghz)
        .map(|(mw, ghz)| mw * ghz);
    moments.sum::<f64>() / weights().sum::<f64>()
}
