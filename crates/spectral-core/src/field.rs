use crate::numeric::{check_size, positive, require};
use crate::{Parameter, Result, Trainable, Unit};

const MAX_DIM: usize = 3;
const MAX_COEFFICIENTS: usize = 1 << 18;
/// The mean over x of the sum of the squares of quadratic B-splines.
const MEAN_SQUARE: f64 = 0.55;

/// A smooth function of up to three coordinates with a whitened Gaussian prior: each coefficient is standard normal.
///
/// It is a sum of quadratic B-splines on grids over [−1, 1] on each axis. The first grid has a spacing of 1, and each of
/// the others half that of the one before. Beyond them it fades to zero. Further coordinates of a point are ignored.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Field {
    dim: usize,
    levels: usize,
    height: f64,
    coefficients: Vec<f64>,
}

/// The splines along each axis of a level.
fn side(level: usize) -> usize {
    (2 << level) + 2
}

fn size(dim: usize, levels: usize) -> f64 {
    if levels > 20 {
        f64::INFINITY
    } else {
        (0..levels)
            .map(|level| (side(level) as f64).powi(dim as i32))
            .sum()
    }
}

impl Field {
    /// The zero function, under a prior in which each of the `levels` has the standard deviation `sd`.
    ///
    /// # Errors
    /// Unless there are one to three coordinates, there is a level, the grids are of a workable size, and `sd` is positive.
    pub fn new(dim: usize, levels: usize, sd: f64) -> Result<Self> {
        require(
            "a field's dimension",
            dim as f64,
            (1..=MAX_DIM).contains(&dim),
            "must be from 1 to 3",
        )?;
        require(
            "a field's levels",
            levels as f64,
            levels > 0,
            "must be at least 1",
        )?;
        check_size(
            "a field's coefficients",
            size(dim, levels),
            MAX_COEFFICIENTS,
            "use fewer levels",
        )?;
        let height = positive("a field's sd", sd)? / MEAN_SQUARE.powf(0.5 * dim as f64);
        Ok(Self {
            dim,
            levels,
            height,
            coefficients: vec![0.0; size(dim, levels) as usize],
        })
    }

    /// The number of coordinates that it reads.
    pub fn dim(&self) -> usize {
        self.dim
    }

    /// The whitened coefficients.
    pub fn coefficients(&self) -> &[f64] {
        &self.coefficients
    }

    /// Its value at `x`.
    pub fn eval(&self, x: &[f64]) -> f64 {
        let mut sum = 0.0;
        self.for_each_run(x, |start, height, values| {
            sum += height
                * match (&self.coefficients[start..], values) {
                    ([a, b, c, ..], [u, v, w]) => a * u + b * v + c * w,
                    (own, _) => own.iter().zip(values).map(|(a, u)| a * u).sum(),
                };
        });
        sum
    }

    /// Adds `weight` times the derivative of its value at `x` to `gradient`, which has an entry for each coefficient.
    pub fn add_gradient(&self, x: &[f64], weight: f64, gradient: &mut [f64]) {
        self.for_each_basis(x, |index, basis| gradient[index] += weight * basis);
    }

    /// Visits the index and the value of each function that is not zero at `x`.
    #[inline]
    pub fn for_each_basis(&self, x: &[f64], mut each: impl FnMut(usize, f64)) {
        self.for_each_run(x, |start, height, values| {
            (start..)
                .zip(values)
                .for_each(|(index, value)| each(index, height * value))
        });
    }

    /// Visits those functions in runs along the last axis: the first index, a common factor, and their own values.
    #[inline]
    fn for_each_run(&self, x: &[f64], mut each: impl FnMut(usize, f64, &[f64])) {
        let mut start = 0;
        for level in 0..self.levels {
            let side = side(level);
            // For each axis: the first spline, how many there are, and their values.
            let mut axes = [(0, 1, [1.0, 0.0, 0.0]); MAX_DIM];
            for (axis, x) in axes[MAX_DIM - self.dim..].iter_mut().zip(x) {
                let place = ((x + 1.0) * f64::from(1 << level) + 3.0).clamp(0.0, side as f64 + 3.0);
                let cell = place as usize;
                let t = place - cell as f64;
                let mut values = [
                    0.5 * (1.0 - t) * (1.0 - t),
                    0.5 + t * (1.0 - t),
                    0.5 * t * t,
                ];
                let below = 3_usize.saturating_sub(cell);
                if below > 0 {
                    values.rotate_left(below);
                }
                let first = cell.saturating_sub(3);
                *axis = (first, (3 - below).min(side - first), values);
            }
            let [a, b, c] = axes;
            for i in 0..a.1 {
                for j in 0..b.1 {
                    let row = start + ((a.0 + i) * side + b.0 + j) * side + c.0;
                    each(row, self.height * a.2[i] * b.2[j], &c.2[..c.1]);
                }
            }
            start += side.pow(self.dim as u32);
        }
    }

    /// The coefficients as parameters named `prefix_0`, `prefix_1` and so on.
    pub fn named_parameters(&self, prefix: &str) -> Vec<Parameter> {
        let parameter = |(index, &value)| {
            Parameter::real(format!("{prefix}_{index}"), value)
                .with_unit(Unit::Coefficient)
                .with_prior_sd(1.0)
        };
        self.coefficients
            .iter()
            .enumerate()
            .map(parameter)
            .collect()
    }
}

impl Trainable for Field {
    fn parameters(&self) -> Vec<Parameter> {
        self.named_parameters("coefficient")
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        self.coefficients
            .iter_mut()
            .zip(raw)
            .for_each(|(own, raw)| *own = *raw);
    }
}

crate::deserialize_checked!(Field { dim: usize, levels: usize, height: f64, coefficients: Vec<f64> } if |field| {
    (1..=MAX_DIM).contains(&field.dim) && field.coefficients.len() as f64 == size(field.dim, field.levels) && field.height > 0.0
});

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_level_sums_to_a_constant_inside_and_fades_outside() {
        for dim in 1..=3 {
            let mut field = Field::new(dim, 3, 0.5).unwrap();
            field.set_raw_values(&vec![1.0; field.coefficients.len()]);
            for x in [-1.0, -0.37, 0.5, 1.0] {
                assert!((field.eval(&[x, 0.9 * x, -x][..dim]) / field.height - 3.0).abs() < 1e-12);
            }
            for x in [-3.0, 3.0, 1e300] {
                assert_eq!(field.eval(&[x, 0.0, 0.0]), 0.0);
            }
        }
    }
}
