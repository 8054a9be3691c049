//! A few rows and columns of a matrix from which all of it follows: cross approximation, with full pivoting.

use faer::{Mat, MatRef};
use spectral_core::internal::{arg_max, vectorized};
use spectral_core::linalg::{add_scaled, dot};

/// How a column's size is measured.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Norm {
    /// The sum of its entries' sizes.
    Sum,
    /// Its length.
    Length,
}

impl Norm {
    #[inline(always)]
    pub fn of(self, column: &[f64]) -> f64 {
        match self {
            Self::Length => dot(column, column).sqrt(),
            Self::Sum => {
                let (chunks, rest) = column.as_chunks::<8>();
                let mut sums = [0.0; 8];
                for chunk in chunks {
                    (0..8).for_each(|lane| sums[lane] += chunk[lane].abs());
                }
                sums.iter().chain(rest).map(|value| value.abs()).sum()
            }
        }
    }
}

/// A matrix as `lower` · `upper`, where `lower` is unit triangular on the chosen rows and `upper` triangular on the chosen
/// columns.
pub(crate) struct Skeleton {
    pub rows: Vec<usize>,
    pub columns: Vec<usize>,
    /// A column for each pivot.
    lower: Vec<Vec<f64>>,
    /// A row for each pivot.
    upper: Vec<Vec<f64>>,
    /// The norm of the largest column that is left.
    pub left: f64,
}

impl Skeleton {
    /// Takes pivots until no column's norm is above `allowed`, or there are `max_rank`.
    pub fn new(mut matrix: Mat<f64>, norm: Norm, allowed: f64, max_rank: usize) -> Self {
        let mut norms: Vec<f64> = (0..matrix.ncols())
            .map(|j| norm.of(matrix.col_as_slice(j)))
            .collect();
        let mut skeleton = Self {
            rows: Vec::new(),
            columns: Vec::new(),
            lower: Vec::new(),
            upper: Vec::new(),
            left: 0.0,
        };
        while !norms.is_empty() {
            let column = arg_max(norms.iter().copied());
            skeleton.left = norms[column];
            if skeleton.left <= allowed || skeleton.rows.len() == max_rank {
                break;
            }
            let values = matrix.col_as_slice(column);
            let row = arg_max(values.iter().map(|value| value.abs()));
            let lower: Vec<f64> = values.iter().map(|value| value / values[row]).collect();
            let upper: Vec<f64> = matrix.row(row).iter().copied().collect();
            vectorized(
                #[inline(always)]
                || {
                    for j in 0..upper.len() {
                        add_scaled(matrix.col_as_slice_mut(j), -upper[j], &lower);
                        norms[j] = norm.of(matrix.col_as_slice(j));
                    }
                },
            );
            norms[column] = 0.0;
            skeleton.rows.push(row);
            skeleton.columns.push(column);
            skeleton.lower.push(lower);
            skeleton.upper.push(upper);
        }
        skeleton
    }

    /// The matrix that takes a column's values on the chosen rows to those on all `count`.
    pub fn interpolation(&self, count: usize) -> Mat<f64> {
        let mut columns = self.lower.clone();
        for q in (0..columns.len()).rev() {
            let (own, later) = columns[q..].split_at_mut(1);
            for (other, &row) in later.iter().zip(&self.rows[q + 1..]) {
                add_scaled(&mut own[0], -self.lower[q][row], other);
            }
        }
        Mat::from_fn(count, columns.len(), |i, q| columns[q][i])
    }

    /// Turns a column's values on the chosen rows into the multiples of the chosen columns that make it.
    pub fn solve(&self, values: &mut [f64]) {
        for q in 0..values.len() {
            for later in q + 1..values.len() {
                values[later] -= self.lower[q][self.rows[later]] * values[q];
            }
        }
        for q in (0..values.len()).rev() {
            values[q] /= self.upper[q][self.columns[q]];
            for earlier in 0..q {
                values[earlier] -= self.upper[earlier][self.columns[q]] * values[q];
            }
        }
    }
}

/// A matrix with each row multiplied by its weight.
pub(crate) fn weighted(matrix: MatRef<f64>, weights: &[f64]) -> Mat<f64> {
    Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| {
        weights[i] * matrix[(i, j)]
    })
}
