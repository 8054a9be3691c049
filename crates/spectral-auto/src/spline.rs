//! The columns that let a covariate's effect bend: a natural cubic spline, which goes on straight beyond its knots.

use serde::{Deserialize, Serialize};
use spectral_core::checks::{check_equal, invalid};
use spectral_core::internal::mean;
use spectral_core::linalg::dot;
use spectral_core::{Error, Result};

/// The outer knots leave this share of the rows beyond each, so that a few cannot set the slope that goes on.
const OUTER_SHARE: f64 = 0.02;
/// Knots and slopes are taken from about so many values.
const SAMPLE: usize = 10_000;

/// For a covariate with zero mean and unit spread. This type is part of the model file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Spline {
    /// Rising. There are two more than columns.
    knots: Vec<f64>,
    /// The slope that is taken out of each column, so that the straight effect keeps its meaning.
    slopes: Vec<f64>,
}

impl Spline {
    /// With knots at even quantiles of the values.
    pub fn new(mut values: Vec<f64>, count: usize) -> Result<Self> {
        values.sort_unstable_by(f64::total_cmp);
        let values: Vec<f64> = values
            .iter()
            .step_by(values.len() / SAMPLE + 1)
            .copied()
            .collect();
        let knot = |index: usize| {
            let share = OUTER_SHARE + (1.0 - 2.0 * OUTER_SHARE) * index as f64 / (count - 1) as f64;
            values[(share * (values.len() - 1) as f64).round() as usize]
        };
        let mut knots: Vec<f64> = (0..count).map(knot).collect();
        knots.dedup();
        if knots.len() < 3 {
            return Err(Error::TooLittleData(
                "a curve needs a covariate with three values",
            ));
        }
        let mut own = Self {
            slopes: vec![0.0; knots.len() - 2],
            knots,
        };
        let mean = mean(&values);
        let centred: Vec<f64> = values.iter().map(|own| own - mean).collect();
        own.slopes = own
            .columns(&values)
            .map(|column| dot(&column, &centred) / dot(&centred, &centred))
            .collect();
        Ok(own)
    }

    pub fn check(&self) -> Result<()> {
        check_equal("a curve's knots", self.width() + 2, self.knots.len())?;
        match self.knots.is_sorted_by(|a, b| a < b) {
            true => Ok(()),
            false => Err(invalid("curve", "its knots must rise")),
        }
    }

    pub fn width(&self) -> usize {
        self.slopes.len()
    }

    /// Each column's second derivative is a hat over three knots. All are zero where the covariate is.
    pub fn columns(&self, values: &[f64]) -> impl Iterator<Item = Vec<f64>> {
        self.knots
            .windows(3)
            .zip(&self.slopes)
            .map(move |(knots, slope)| {
                let [first, middle, last] = [knots[0], knots[1], knots[2]];
                let cube = |x: f64, knot: f64| (x - knot).max(0.0).powi(3);
                let at = |x: f64| {
                    let near = x.min(last);
                    let within = (cube(near, first) - cube(near, middle)) / (middle - first)
                        - cube(near, middle) / (last - middle);
                    within / (3.0 * (last - first)) + (x - near)
                };
                values
                    .iter()
                    .map(|&x| at(x) - at(0.0) - slope * x)
                    .collect()
            })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_are_smooth_and_go_on_straight() {
        let spline = Spline::new(
            (-50..=50).map(|own| f64::from(own).powi(3) / 5e4).collect(),
            5,
        )
        .unwrap();
        let x: Vec<f64> = (-4000..=4000).map(|own| f64::from(own) / 1000.0).collect();
        for column in spline.columns(&x) {
            let bends: Vec<f64> = column
                .windows(3)
                .map(|own| 1e6 * (own[0] - 2.0 * own[1] + own[2]))
                .collect();
            assert!(bends.windows(2).all(|own| (own[1] - own[0]).abs() < 0.05));
            assert!(
                bends[..1000]
                    .iter()
                    .chain(&bends[7000..])
                    .all(|own| own.abs() < 1e-6)
            );
            assert!(bends.iter().any(|own| *own > 0.5));
        }
    }
}
