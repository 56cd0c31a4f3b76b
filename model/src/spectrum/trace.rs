//! A spectrum as a function of frequency, with straight lines between its samples.

use super::{Spectrum, SpectrumError};
use crate::metrics::median;

#[derive(Clone, Debug)]
pub struct Trace {
    ghz: Vec<f64>,
    mw: Vec<f64>,
    /// The area up to each sample, so that a window's mean costs the same however wide it is.
    areas: Vec<f64>,
}

/// A line that stands clear of all around it.
#[derive(Clone, Copy, Debug)]
pub struct Peak {
    pub ghz: f64,
    pub mw: f64,
}

impl Peak {
    /// The centres of those within 25 dB of the strongest.
    pub fn strong_ghz(peaks: &[Self]) -> Vec<f64> {
        let least_mw = peaks.iter().map(|peak| peak.mw).fold(0.0, f64::max) / 300.0;
        let strong = peaks.iter().filter(|peak| peak.mw > least_mw);
        strong.map(|peak| peak.ghz).collect()
    }
}

impl Trace {
    pub fn new(spectrum: &Spectrum) -> Result<Self, SpectrumError> {
        let (ghz, mw) = (&spectrum.frequency_ghz, &spectrum.power_mw);
        let sound = ghz.len() == mw.len()
            && ghz.len() >= 8
            && ghz.iter().chain(mw).all(|value| value.is_finite())
            && ghz.is_sorted()
            && ghz[0] < ghz[ghz.len() - 1];
        if !sound {
            return Err(SpectrumError::Malformed);
        }
        let mut areas = vec![0.0; ghz.len()];
        for k in 1..ghz.len() {
            areas[k] = areas[k - 1] + (ghz[k] - ghz[k - 1]) * (mw[k] + mw[k - 1]) / 2.0;
        }
        Ok(Self {
            ghz: ghz.clone(),
            mw: mw.clone(),
            areas,
        })
    }

    pub fn span(&self) -> (f64, f64) {
        (self.ghz[0], self.ghz[self.ghz.len() - 1])
    }

    pub fn sample_ghz(&self) -> f64 {
        (self.span().1 - self.span().0) / (self.ghz.len() - 1) as f64
    }

    pub fn covers(&self, centre_ghz: f64, half_ghz: f64) -> bool {
        self.span().0 <= centre_ghz - half_ghz && centre_ghz + half_ghz <= self.span().1
    }

    /// The samples in a window, with one more at each end where there is one.
    fn around(&self, centre_ghz: f64, half_ghz: f64) -> std::ops::Range<usize> {
        let before = |limit: f64| self.ghz.partition_point(|&ghz| ghz < limit);
        let end = (before(centre_ghz + half_ghz) + 1).min(self.ghz.len());
        before(centre_ghz - half_ghz).saturating_sub(1)..end
    }

    fn area_below(&self, ghz: f64) -> f64 {
        let right = self.ghz.partition_point(|&sample| sample <= ghz);
        if right == 0 || right == self.ghz.len() {
            return self.areas[right.saturating_sub(1)];
        }
        let (left, along) = (right - 1, ghz - self.ghz[right - 1]);
        let slope = (self.mw[right] - self.mw[left]) / (self.ghz[right] - self.ghz[left]);
        self.areas[left] + along * (self.mw[left] + slope * along / 2.0)
    }

    pub fn mean(&self, centre_ghz: f64, half_ghz: f64) -> f64 {
        let area = self.area_below(centre_ghz + half_ghz) - self.area_below(centre_ghz - half_ghz);
        area / (2.0 * half_ghz)
    }

    /// The height of a line. Two windows of different width cancel the curvature of its top.
    pub fn top_mw(&self, centre_ghz: f64, width_ghz: f64) -> f64 {
        let [narrow, wide] = [6.0, 3.0].map(|parts| self.mean(centre_ghz, width_ghz / parts));
        (4.0 * narrow - wide) / 3.0
    }

    /// The scatter of single samples in the darker half of the trace.
    fn noise_mw(&self) -> f64 {
        let triples = || self.mw.windows(3).step_by(1 + self.mw.len() / 4096);
        let usual_mw = median(triples().map(|mw| mw[1]));
        let dark = triples().filter(|mw| mw[1] <= usual_mw);
        let mut bends: Vec<_> = dark.map(|mw| (mw[0] - 2.0 * mw[1] + mw[2]).abs()).collect();
        // Not the median, which noise that is clipped at zero makes far too small.
        let place = bends.len() * 4 / 5;
        *bends.select_nth_unstable_by(place, f64::total_cmp).1 / 3.1
    }

    /// Where the two flanks of the line near `ghz` hold equal power. Unlike the highest point,
    /// this is sharp for a flat top too.
    pub fn centre_near(&self, mut ghz: f64, width_ghz: f64) -> f64 {
        for halving in 2..14 {
            let flank = |side: f64| self.mean(ghz + side * width_ghz / 2.0, width_ghz / 4.0);
            ghz += (flank(1.0) - flank(-1.0)).signum() * width_ghz / f64::from(1 << halving);
        }
        ghz
    }

    /// The lines of about this width that stand clear, in ascending order: four times as high
    /// as their lower foot, and `contrast` times as high as the other.
    pub fn peaks(&self, width_ghz: f64, contrast: f64) -> Vec<Peak> {
        let ((low, high), stride_ghz) = (self.span(), width_ghz.max(self.sample_ghz()) / 4.0);
        let level = |ghz: f64| self.mean(ghz, 0.4 * width_ghz);
        let place = |stride: usize| low + stride as f64 * stride_ghz;
        let strides = ((high - low) / stride_ghz) as usize;
        let levels: Vec<_> = (0..=strides).map(|stride| level(place(stride))).collect();
        // Below this, differences of `areas` are rounding.
        let rounding_mw = 1e-12 * levels.iter().copied().fold(0.0, f64::max);
        let noise_mw = self.noise_mw();
        let mut peaks: Vec<Peak> = Vec::new();
        for (stride, near) in levels.windows(3).enumerate() {
            if near[1] <= rounding_mw || near[1] < near[0].max(near[2]) {
                continue;
            }
            let ghz = self.centre_near(place(stride + 1), width_ghz);
            let foot_mw = |side: f64| {
                let at = |widths: f64| self.mean(ghz + side * widths * width_ghz, width_ghz / 8.0);
                at(0.75).min(at(1.0)).min(at(1.25)).max(0.0)
            };
            let [below, above] = [-1.0, 1.0].map(foot_mw);
            let least_mw = (4.0 * below.min(above)).max(contrast * below.max(above));
            // In a dense comb most valleys are rougher than those beside its weakest lines.
            let rough = |side: f64| self.roughness(ghz + side * 1.5 * width_ghz, width_ghz / 2.0);
            let noise_mw = || noise_mw.min(3.0 * rough(-1.0).max(rough(1.0)));
            let clear = level(ghz) > least_mw && level(ghz) > least_mw + 3.0 * noise_mw();
            let fresh = peaks.last().is_none_or(|last| ghz > last.ghz + width_ghz);
            if clear && fresh && self.covers(ghz, 0.75 * width_ghz) {
                let mw = level(ghz);
                peaks.push(Peak { ghz, mw });
            }
        }
        peaks
    }

    /// The standard deviation of the samples in a window about a smooth curve.
    pub fn roughness(&self, centre_ghz: f64, half_ghz: f64) -> f64 {
        let triples = self.mw[self.around(centre_ghz, half_ghz)].windows(3);
        let count = triples.len().max(1) as f64;
        let squares = triples.map(|mw| (mw[0] - 2.0 * mw[1] + mw[2]).powi(2));
        (squares.sum::<f64>() / (6.0 * count)).sqrt()
    }

    /// The frequency of the sample within `(low, high)` that has the most power around it.
    pub fn strongest(&self, (low, high): (f64, f64), half_ghz: f64) -> f64 {
        let reach = (half_ghz / self.sample_ghz()) as usize;
        let mut sum: f64 = self.mw.iter().take(reach).sum();
        let mut best = (f64::MIN, self.ghz[0]);
        for (place, &ghz) in self.ghz.iter().enumerate() {
            sum += self.mw.get(place.saturating_add(reach)).unwrap_or(&0.0);
            if sum > best.0 && (low..=high).contains(&ghz) {
                best = (sum, ghz);
            }
            sum -= place.checked_sub(reach).map_or(0.0, |old| self.mw[old]);
        }
        best.1
    }

    /// The centre and the full width at half height of the line whose top is near `top_ghz`.
    pub fn line_at(&self, top_ghz: f64) -> Option<(f64, f64)> {
        let near = self.around(top_ghz, self.sample_ghz());
        let top = near.max_by(|&a, &b| self.mw[a].total_cmp(&self.mw[b]))?;
        let half_mw = Some(self.mw[top] / 2.0).filter(|&half| half > 0.0)?;
        let left = (0..top).rev().find(|&place| self.mw[place] < half_mw)?;
        let right = (top..self.mw.len()).find(|&place| self.mw[place] < half_mw)?;
        let crossing = |outer: usize, inner: usize| {
            let along = (half_mw - self.mw[outer]) / (self.mw[inner] - self.mw[outer]);
            self.ghz[outer] + along * (self.ghz[inner] - self.ghz[outer])
        };
        let (low, high) = (crossing(left, left + 1), crossing(right, right - 1));
        (high > low).then_some(((low + high) / 2.0, high - low))
    }
}
