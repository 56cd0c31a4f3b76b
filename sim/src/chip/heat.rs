//! Heaters, the heat that they share, and how fast it arrives.

use super::shape::Shape;

/// The distance between columns, in units of the distance between neighbours in a column.
const COLUMN_PITCH: f64 = 2.0;

/// A resistor of `cold_ohm × (1 + rise_per_mw × power)`.
#[derive(Clone, Copy)]
pub struct Heater {
    pub cold_ohm: f64,
    pub rise_per_mw: f64,
}

impl Heater {
    pub fn power_mw(self, volts: f64) -> f64 {
        let cold_mw = 1e3 * volts * volts / self.cold_ohm;
        2.0 * cold_mw / (1.0 + (1.0 + 4.0 * self.rise_per_mw * cold_mw).sqrt())
    }

    pub fn ohm(self, volts: f64) -> f64 {
        self.cold_ohm * (1.0 + self.rise_per_mw * self.power_mw(volts))
    }
}

/// Where a heater lies on the chip.
fn place(shape: &Shape, heater: usize) -> (f64, f64) {
    let ring_column = shape.stages_before_rings.unwrap_or(0);
    let (column, row, rows) = if heater < shape.mzis() {
        let rows = shape.ports / 2;
        let stage = heater / rows;
        (
            stage + usize::from(stage >= ring_column),
            heater % rows,
            rows,
        )
    } else {
        (ring_column, heater - shape.mzis(), shape.ports)
    };
    let from_axis = row as f64 - (rows - 1) as f64 / 2.0;
    (COLUMN_PITCH * column as f64, from_axis)
}

/// The symmetric matrix of shared heat on a whole fabric, with `next` between neighbours in a
/// column. `scatter` gives each pair's departure from the rule.
pub fn crosstalk(shape: &Shape, next: f64, mut scatter: impl FnMut() -> f64) -> Vec<Vec<f64>> {
    let count = shape.mzis() + shape.ports;
    let mut matrix = vec![vec![1.0; count]; count];
    for (i, j) in (0..count).flat_map(|i| (0..i).map(move |j| (i, j))) {
        let (a, b) = (place(shape, i), place(shape, j));
        let distance = (a.0 - b.0).hypot(a.1 - b.1);
        let share = next * (1.0 - distance).exp() * scatter();
        (matrix[i][j], matrix[j][i]) = (share, share);
    }
    matrix
}

/// The heaters' powers, and the part of them that the chip has felt so far.
pub struct Warmth {
    pub power_mw: Vec<f64>,
    felt_mw: Vec<f64>,
    since_s: f64,
    time_constant_s: f64,
}

impl Warmth {
    pub fn cold(heaters: usize, time_constant_s: f64) -> Self {
        Self {
            power_mw: vec![0.0; heaters],
            felt_mw: vec![0.0; heaters],
            since_s: 0.0,
            time_constant_s,
        }
    }

    pub fn set(&mut self, heater: usize, power_mw: f64, now_s: f64) {
        if now_s > self.since_s {
            self.felt_mw = self.felt_at(now_s);
            self.since_s = now_s;
        }
        self.power_mw[heater] = power_mw;
    }

    pub fn felt_at(&self, now_s: f64) -> Vec<f64> {
        let lag = if self.time_constant_s > 0.0 {
            ((self.since_s - now_s) / self.time_constant_s).exp()
        } else {
            0.0
        };
        let pairs = self.power_mw.iter().zip(&self.felt_mw);
        pairs.map(|(set, felt)| set + (felt - set) * lag).collect()
    }

    /// Each part's temperature, as the power in its own heater that alone would give it.
    pub fn heat_mw(&self, crosstalk: &[Vec<f64>], now_s: f64) -> Vec<f64> {
        let felt = self.felt_at(now_s);
        let heat = |row: &Vec<f64>| row.iter().zip(&felt).map(|(share, mw)| share * mw).sum();
        crosstalk.iter().map(heat).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn resistance_rises_with_the_power_that_it_takes() {
        let heater = Heater {
            cold_ohm: 500.0,
            rise_per_mw: 1e-3,
        };
        // 50 mW in 525 ohms.
        let volts = (0.05f64 * 525.0).sqrt();
        assert!((heater.power_mw(volts) - 50.0).abs() < 1e-9);
        assert!((heater.ohm(volts) - 525.0).abs() < 1e-9);
    }

    #[test]
    fn crosstalk_is_three_percent_next_door_and_falls_with_distance() {
        const MZIS: usize = 20;
        let shape = Shape {
            ports: 8,
            stages_before_rings: Some(2),
            rings: (0..8).collect(),
        };
        let matrix = crosstalk(&shape, 0.03, || 1.0);
        assert_eq!((matrix[0][1], matrix[MZIS][MZIS + 1]), (0.03, 0.03));
        assert!(matrix[0][1] > matrix[0][2] && matrix[0][2] > matrix[0][3]);
        let (beside_rings, first_stage) = (matrix[4][MZIS + 2], matrix[0][MZIS + 2]);
        assert!(beside_rings > 0.01 && first_stage < 0.002);
    }

    #[test]
    fn heat_arrives_with_the_time_constant() {
        let mut warmth = Warmth::cold(1, 0.005);
        warmth.set(0, 10.0, 1.0);
        let heat = |now_s| warmth.heat_mw(&[vec![1.0]], now_s)[0];
        assert_eq!(heat(1.0), 0.0);
        assert!((heat(1.005) - 6.321).abs() < 1e-3);
    }
}
