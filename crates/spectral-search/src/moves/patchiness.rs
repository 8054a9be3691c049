//! How the size of a stationary model's innovations changes from place to place.

use spectral_core::linalg::{Cholesky, add_scaled, column, dot, max_abs};
use spectral_core::{Mat, Points, Result, Trainable};

use crate::terms::FieldPrior;

/// The standard deviations that are tried for each level of the logarithm.
const LEVEL_SDS: [f64; 2] = [0.17, 0.35];
/// The finest level has at least this many rows for each of its functions that meets one, and there are at most so many in all.
const ROWS_PER_FUNCTION: usize = 5;
const MOST_FUNCTIONS: usize = 2600;
/// Levels in two and in three dimensions.
const MOST_LEVELS: [usize; 2] = [5, 4];
/// Fisher scoring takes at most this many steps, none of which moves a coefficient by more than the second number.
const MOST_STEPS: usize = 25;
const LONGEST_STEP: f64 = 1.0;
const SETTLED_STEP: f64 = 0.02;

/// The logarithm of the innovations' deviation.
pub(super) struct Patchiness {
    pub prior: FieldPrior,
    pub coefficients: Vec<f64>,
    /// What the rows tell of each coefficient.
    pub information: Vec<f64>,
    /// Against a deviation that is the same everywhere.
    pub evidence: f64,
}

/// The functions at the rows, for a unit deviation.
struct Basis {
    /// For each row, the places and values of those that are not zero.
    rows: Vec<Vec<(u32, f32)>>,
    /// The coefficient at each place.
    used: Vec<usize>,
    size: usize,
}

impl Basis {
    fn new(x: Points, prior: FieldPrior) -> Result<Self> {
        let field = FieldPrior { sd: 1.0, ..prior }.field()?;
        let size = field.raw_values().len();
        let mut places = vec![None; size];
        let mut used = Vec::new();
        let row = |x: &[f64]| {
            let mut own = Vec::new();
            field.for_each_basis(x, |index, value| {
                own.push((
                    *places[index].get_or_insert_with(|| {
                        used.push(index);
                        used.len() as u32 - 1
                    }),
                    value as f32,
                ));
            });
            own
        };
        Ok(Self {
            rows: x.iter().map(row).collect(),
            used,
            size,
        })
    }

    fn gram(&self) -> Mat<f64> {
        let mut gram = Mat::zeros(self.used.len(), self.used.len());
        for row in &self.rows {
            for &(j, b) in row {
                let column = gram.col_as_slice_mut(j as usize);
                row.iter()
                    .for_each(|&(i, a)| column[i as usize] += f64::from(a * b));
            }
        }
        gram
    }

    fn fit(&self, gram: &Mat<f64>, prior: FieldPrior, squares: &[f64]) -> Result<Patchiness> {
        let sd = prior.sd;
        let count = self.used.len();
        let factor = Cholesky::new(Mat::from_fn(count, count, |i, j| {
            2.0 * sd * sd * gram[(i, j)] + f64::from(i == j)
        }))?;
        let mut own = vec![0.0; count];
        let logs = |own: &[f64]| -> Vec<f64> {
            self.rows
                .iter()
                .map(|row| {
                    sd * row
                        .iter()
                        .map(|&(i, value)| own[i as usize] * f64::from(value))
                        .sum::<f64>()
                })
                .collect()
        };
        for _ in 0..MOST_STEPS {
            let mut gradient: Vec<f64> = own.iter().map(|own| -own).collect();
            for ((row, square), log) in self.rows.iter().zip(squares).zip(logs(&own)) {
                let excess = sd * (square * (-2.0 * log).exp() - 1.0);
                row.iter()
                    .for_each(|&(i, value)| gradient[i as usize] += excess * f64::from(value));
            }
            let step = factor.solve(column(&gradient));
            let longest = max_abs(step.col_as_slice(0).iter().copied());
            add_scaled(
                &mut own,
                (LONGEST_STEP / longest).min(1.0),
                step.col_as_slice(0),
            );
            if longest < SETTLED_STEP {
                break;
            }
        }
        let logs = logs(&own);
        let left: Vec<f64> = squares
            .iter()
            .zip(&logs)
            .map(|(square, log)| square * (-2.0 * log).exp())
            .collect();
        let gain: f64 = (0..left.len())
            .map(|row| 0.5 * (squares[row] - left[row]) - logs[row])
            .sum();
        // Heavy tails scatter the squares more than a Gaussian's do, and would pass for patches.
        let dispersion = (0.5 * (dot(&left, &left) / left.len() as f64 - 1.0)).max(1.0);
        let mut found = Patchiness {
            prior,
            coefficients: vec![0.0; self.size],
            information: vec![0.0; self.size],
            evidence: (gain - 0.5 * dot(&own, &own)) / dispersion - 0.5 * factor.log_det(),
        };
        for (place, &index) in self.used.iter().enumerate() {
            found.coefficients[index] = own[place];
            found.information[index] = 2.0 * sd * sd * gram[(place, place)];
        }
        Ok(found)
    }
}

impl Patchiness {
    /// The field of the first `dim` coordinates with the most evidence. Levels are added for as long as that rises.
    pub fn best(x: Points, innovations: &[f64], dim: usize) -> Result<Option<Self>> {
        let mean_square = dot(innovations, innovations) / innovations.len() as f64;
        let squares: Vec<f64> = innovations
            .iter()
            .map(|value| value * value / mean_square)
            .collect();
        let mut best: Option<Self> = None;
        for levels in 1..=MOST_LEVELS[usize::from(dim > 2)] {
            let basis = Basis::new(
                x,
                FieldPrior {
                    dim,
                    levels,
                    sd: 1.0,
                },
            )?;
            if levels > 1 && basis.used.len() > MOST_FUNCTIONS.min(x.len() / ROWS_PER_FUNCTION) {
                break;
            }
            let gram = basis.gram();
            for sd in LEVEL_SDS {
                let own = basis.fit(&gram, FieldPrior { dim, levels, sd }, &squares)?;
                if own.evidence.is_finite()
                    && best
                        .as_ref()
                        .is_none_or(|best| own.evidence > best.evidence)
                {
                    best = Some(own);
                }
            }
            if best
                .as_ref()
                .is_none_or(|best| best.prior.levels + 1 < levels)
            {
                break;
            }
        }
        Ok(best)
    }
}
