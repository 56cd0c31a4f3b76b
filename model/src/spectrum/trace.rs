//! A spectrum as a function of frequency, with straight lines between its samples.

use super::{Spectrum, SpectrumError};

#[derive(Clone, Debug)]
pub struct Trace {
    ghz: Vec<f64>,
    mw: Vec<f64>,
}

impl Trace {
    pub fn new(spectrum: &Spectrum) -> Result<Self, SpectrumError> {
        let (ghz, mw) = (&spectrum.frequency_ghz, &spectrum.power_mw);
        let sound = ghz.len() == mw.len()
            && ghz.len() >= 8
            && ghz.iter().chain(mw).all(|value| value.is_finite())
            && ghz.is_sorted()
            && ghz[0] < ghz[ghz.len() - 1];
        let trace = sound.then(|| Self {
            ghz: ghz.clone(),
            mw: mw.clone(),
        });
        trace.ok_or(SpectrumError::Malformed)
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

    pub fn mean(&self, centre_ghz: f64, half_ghz: f64) -> f64 {
        let mut area = 0.0;
        for right in self.around(centre_ghz, half_ghz).skip(1) {
            let left = right - 1;
            let from = self.ghz[left].max(centre_ghz - half_ghz);
            let to = self.ghz[right].min(centre_ghz + half_ghz);
            if to > from {
                let along =
                    ((from + to) / 2.0 - self.ghz[left]) / (self.ghz[right] - self.ghz[left]);
                area += (to - from) * (self.mw[left] + along * (self.mw[right] - self.mw[left]));
            }
        }
        area / (2.0 * half_ghz)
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
