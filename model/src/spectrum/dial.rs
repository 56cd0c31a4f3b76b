//! Where each line of a comb stands on an analyser's dial, which is not even.

use std::ops::RangeInclusive;

use super::trace::{Peak, Trace};

/// How far the dial's scale may be off in any one place. A real analyser showed 1.6 %.
const STRETCH: f64 = 0.025;
/// How far a weak line may seem to stand from its place, in line widths.
const SCATTER: f64 = 0.15;

/// The lines that stand clear mark the dial, and the others lie evenly between and beyond them.
pub struct Dial {
    /// Steps from the carrier with their places, ascending. Never empty.
    marks: Vec<(i32, f64)>,
    fsr_ghz: f64,
    /// No line stands clear, and the only mark is where the carrier was expected.
    blind: bool,
}

/// How many steps of `fsr_ghz` make `gap_ghz` on a dial, if a whole number does.
fn steps_in(gap_ghz: f64, fsr_ghz: f64, width_ghz: f64) -> Option<i32> {
    let steps = (gap_ghz / fsr_ghz).round();
    let allowed_ghz = (STRETCH * gap_ghz.abs() + SCATTER * width_ghz).min(0.4 * fsr_ghz);
    let whole = (gap_ghz - steps * fsr_ghz).abs() <= allowed_ghz;
    (whole && (1.0..1e6).contains(&steps.abs())).then_some(steps as i32)
}

/// The slope of a straight line through places that lie about whole numbers of `gap_ghz` apart.
pub fn mean_spacing_ghz(places: &[f64], gap_ghz: f64) -> f64 {
    let mut steps = vec![0.0];
    for pair in places.windows(2) {
        steps.push(steps[steps.len() - 1] + ((pair[1] - pair[0]) / gap_ghz).round());
    }
    let middle = steps.iter().sum::<f64>() / steps.len() as f64;
    let moment = |(step, ghz): (&f64, &f64)| (step - middle) * (ghz - places[0]);
    let spread: f64 = steps.iter().map(|step| (step - middle).powi(2)).sum();
    steps.iter().zip(places).map(moment).sum::<f64>() / spread
}

/// Whether lines at `places_ghz`, in ascending order, are a comb of this spacing on a real dial.
pub fn fits_spacing(places_ghz: &[f64], fsr_ghz: f64, width_ghz: f64) -> bool {
    let whole = |pair: &[f64]| steps_in(pair[1] - pair[0], fsr_ghz, width_ghz).is_some();
    let stretch = || mean_spacing_ghz(places_ghz, fsr_ghz) / fsr_ghz - 1.0;
    places_ghz.len() < 2 || (places_ghz.windows(2).all(whole) && stretch().abs() < STRETCH)
}

impl Dial {
    /// Follows the comb outwards from its strongest line. The carrier is the line nearest to
    /// `expected_ghz`, whether or not it is lit.
    pub fn new(peaks: &[Peak], width_ghz: f64, expected_ghz: f64, fsr_ghz: f64) -> Self {
        let mut dial = Self {
            marks: vec![(0, expected_ghz)],
            fsr_ghz,
            blind: peaks.is_empty(),
        };
        let Some(top) = (0..peaks.len()).max_by(|&a, &b| peaks[a].mw.total_cmp(&peaks[b].mw))
        else {
            return dial;
        };
        let follow = |marks: &mut Vec<(i32, f64)>, peak: &Peak| {
            let (step, ghz) = marks[marks.len() - 1];
            let steps = steps_in(peak.ghz - ghz, fsr_ghz, width_ghz);
            marks.extend(steps.map(|steps| (step.saturating_add(steps), peak.ghz)));
        };
        dial.marks = vec![(0, peaks[top].ghz)];
        (peaks[..top].iter().rev()).for_each(|peak| follow(&mut dial.marks, peak));
        dial.marks.reverse();
        (peaks[top + 1..].iter()).for_each(|peak| follow(&mut dial.marks, peak));
        let carrier = dial.step_at(expected_ghz).round() as i32;
        for (step, _) in &mut dial.marks {
            *step = step.saturating_sub(carrier);
        }
        dial
    }

    pub fn place_ghz(&self, step: i32) -> f64 {
        let above = self.marks.partition_point(|mark| mark.0 <= step);
        let ((from, from_ghz), gap_ghz) = self.stretch_below(above);
        from_ghz + (f64::from(step) - f64::from(from)) * gap_ghz
    }

    fn step_at(&self, ghz: f64) -> f64 {
        let above = self.marks.partition_point(|mark| mark.1 <= ghz);
        let ((from, from_ghz), gap_ghz) = self.stretch_below(above);
        (f64::from(from) + (ghz - from_ghz) / gap_ghz).clamp(-1e6, 1e6)
    }

    /// A mark, and the length of a step, on the stretch that ends at the mark `above`.
    fn stretch_below(&self, above: usize) -> ((i32, f64), f64) {
        let from = self.marks[above.saturating_sub(1)];
        let to = self.marks.get(above).filter(|to| to.0 > from.0);
        let gap_ghz = to.map(|to| (to.1 - from.1) / (f64::from(to.0) - f64::from(from.0)));
        (from, gap_ghz.unwrap_or(self.fsr_ghz))
    }

    /// How far the line may stand from `place_ghz`; zero if it stands clear.
    pub fn doubt_ghz(&self, step: i32) -> f64 {
        let above = self.marks.partition_point(|mark| mark.0 <= step);
        let beside = self.marks[above.saturating_sub(1)..].iter().take(2);
        let steps = beside.map(|mark| mark.0.abs_diff(step)).min().unwrap_or(0);
        let unmarked = if self.blind { 0.25 } else { 0.0 };
        (unmarked + STRETCH * f64::from(steps)).min(0.4) * self.fsr_ghz
    }

    /// The steps that lie at least `margin_ghz` inside the trace; empty if there are none.
    pub fn steps_within(&self, trace: &Trace, margin_ghz: f64) -> RangeInclusive<i32> {
        let (low, high) = trace.span();
        self.step_at(low + margin_ghz).ceil() as i32
            ..=self.step_at(high - margin_ghz).floor() as i32
    }
}
