//! Sums over the pairs of two sets of points, of a rule's weights at each pair's lag.

use faer::{Mat, MatRef};
use num_complex::Complex64;
use spectral_core::Points;
use spectral_core::internal::{tensor_points, vectorized};
use spectral_core::linalg::{add_scaled, dot};

use crate::integral::rule::Rule;
use crate::lattice;

/// Lags are listed if each serves at least so many pairs.
const PAIRS_FOR_LAG: usize = 2;
/// A list holds at most so many weights.
const MAX_LISTED: usize = 1 << 23;

/// The few lags between points at even steps.
struct Listed {
    lags: Vec<f64>,
    /// A pair's lag has the index `rows[i]` + `columns[j]`.
    rows: Vec<usize>,
    columns: Vec<usize>,
}

impl Listed {
    fn new(x: Points, x2: Points, limit: usize) -> Option<Self> {
        let limit = limit.min(x.len() * x2.len() / PAIRS_FOR_LAG);
        if limit < x.len().max(x2.len()) {
            return None;
        }
        let mut rows = vec![0; x.len()];
        let mut columns = vec![0; x2.len()];
        let mut axes = Vec::new();
        let mut total: usize = 1;
        for axis in 0..x.dim() {
            let steps = lattice::Steps::holding(x.axis(axis).chain(x2.axis(axis)), MAX_LISTED)?;
            let indices = |x: Points| -> Vec<usize> {
                x.axis(axis).map(|value| steps.index(value)).collect()
            };
            let (own, other) = (indices(x), indices(x2));
            let (first, last) = (*own.iter().min()?, *other.iter().max()?);
            let count = (own.iter().max()? - first) + (last - other.iter().min()?) + 1;
            total = total.checked_mul(count).filter(|&total| total <= limit)?;
            rows.iter_mut()
                .zip(own)
                .for_each(|(row, index)| *row = *row * count + index - first);
            columns
                .iter_mut()
                .zip(other)
                .for_each(|(column, index)| *column = *column * count + last - index);
            axes.push(
                (0..count)
                    .map(|k| steps.step * ((k + first) as f64 - last as f64))
                    .collect(),
            );
        }
        Some(Self {
            lags: tensor_points(&axes),
            rows,
            columns,
        })
    }
}

/// U or V at a rule's nodes, with a column for each point.
pub(super) struct Side {
    /// The real part, and then any imaginary one.
    pub parts: Vec<Mat<f64>>,
}

impl Side {
    /// An imaginary part is kept if it is not zero, or if the rule's weights have one.
    pub fn new(values: &Mat<Complex64>, rule: &Rule) -> Self {
        let is_real = rule.is_radial
            && (0..values.ncols())
                .all(|j| values.col_as_slice(j).iter().all(|value| value.im == 0.0));
        let mut parts =
            vec![Mat::zeros(values.nrows(), values.ncols()); if is_real { 1 } else { 2 }];
        for (index, part) in parts.iter_mut().enumerate() {
            for j in 0..values.ncols() {
                for (part, value) in part
                    .col_as_slice_mut(j)
                    .iter_mut()
                    .zip(values.col_as_slice(j))
                {
                    *part = if index == 0 { value.re } else { value.im };
                }
            }
        }
        Self { parts }
    }

    fn zeros_like(&self) -> Self {
        Self {
            parts: self
                .parts
                .iter()
                .map(|part| Mat::zeros(part.nrows(), part.ncols()))
                .collect(),
        }
    }
}

/// One of the real products that make Re(U conj V W): which part of each it takes, and its sign.
#[derive(Clone, Copy)]
struct Term {
    left: usize,
    right: usize,
    weight: usize,
    sign: f64,
}

fn terms(rule: &Rule, left: &Side, right: &Side) -> Vec<Term> {
    let all = [
        (0, 0, 0, 1.0),
        (1, 1, 0, 1.0),
        (1, 0, 1, -1.0),
        (0, 1, 1, 1.0),
    ];
    let all = all.into_iter().map(|(left, right, weight, sign)| Term {
        left,
        right,
        weight,
        sign,
    });
    all.filter(|term| {
        term.left < left.parts.len()
            && term.right < right.parts.len()
            && (term.weight == 0 || !rule.is_radial)
    })
    .collect()
}

/// Every pair of a point in `x` and one in `x2`.
#[derive(Clone, Copy)]
pub(super) struct Pairs<'a> {
    pub rule: &'a Rule,
    pub x: Points<'a>,
    pub x2: Points<'a>,
}

impl Pairs<'_> {
    /// Calls `job` with each pair, and the weights at its lag.
    #[inline(always)]
    fn each(self, mut job: impl FnMut(usize, usize, &[f64])) {
        let Self { rule, x, x2 } = self;
        let width = rule.width().max(1);
        if let Some(listed) = Listed::new(x, x2, MAX_LISTED / width) {
            let mut weights = vec![0.0; listed.lags.len() / x.dim() * width];
            for (lag, out) in listed.lags.chunks(x.dim()).zip(weights.chunks_mut(width)) {
                rule.write(lag, &mut out[..rule.width()]);
            }
            for (j, column) in listed.columns.iter().enumerate() {
                for (i, row) in listed.rows.iter().enumerate() {
                    job(i, j, &weights[(row + column) * width..][..rule.width()]);
                }
            }
            return;
        }
        let mut weights = vec![0.0; rule.width()];
        let mut lag = vec![0.0; x.dim()];
        for (j, other) in x2.iter().enumerate() {
            for (i, point) in x.iter().enumerate() {
                (0..lag.len()).for_each(|axis| lag[axis] = point[axis] - other[axis]);
                rule.write(&lag, &mut weights);
                job(i, j, &weights);
            }
        }
    }

    /// The covariances of a real density with these values at the nodes.
    pub fn stationary_matrix(self, density: &[f64]) -> Mat<f64> {
        let Self { rule, x, x2 } = self;
        if let Some(listed) = Listed::new(x, x2, MAX_LISTED) {
            let origin = vec![0.0; x.dim()];
            let lags = Pairs {
                rule,
                x: Points::whole(&listed.lags, x.dim()),
                x2: Points::whole(&origin, x.dim()),
            };
            let values = lags.stationary_matrix(density);
            let values = values.col_as_slice(0);
            return Mat::from_fn(x.len(), x2.len(), |i, j| {
                values[listed.rows[i] + listed.columns[j]]
            });
        }
        let mut matrix = Mat::zeros(x.len(), x2.len());
        vectorized(
            #[inline(always)]
            || {
                self.each(
                    #[inline(always)]
                    |i, j, weights| matrix[(i, j)] = short_dot(density, weights),
                )
            },
        );
        matrix
    }

    /// The derivative of Σ `weights`ᵢⱼ kᵢⱼ with respect to a real density's value at each node.
    pub fn stationary_slopes(self, weights: MatRef<f64>) -> Vec<f64> {
        let Self { rule, x, x2 } = self;
        if let Some(listed) = Listed::new(x, x2, MAX_LISTED) {
            let mut sums = vec![0.0; listed.lags.len() / x.dim()];
            for (j, column) in listed.columns.iter().enumerate() {
                (listed.rows.iter().zip(weights.col(j).iter()))
                    .for_each(|(row, weight)| sums[row + column] += weight);
            }
            let origin = vec![0.0; x.dim()];
            let lags = Pairs {
                rule,
                x: Points::whole(&listed.lags, x.dim()),
                x2: Points::whole(&origin, x.dim()),
            };
            return lags.stationary_slopes(spectral_core::linalg::column(&sums));
        }
        let mut slopes = vec![0.0; rule.half_nodes().len()];
        vectorized(
            #[inline(always)]
            || {
                self.each(
                    #[inline(always)]
                    |i, j, at_lag| add_scaled(&mut slopes, weights[(i, j)], at_lag),
                )
            },
        );
        slopes
    }

    /// The covariances from U at `x` and V at `x2`.
    pub fn matrix(self, left: &Side, right: &Side) -> Mat<f64> {
        let terms = terms(self.rule, left, right);
        let mut matrix = Mat::zeros(self.x.len(), self.x2.len());
        vectorized(
            #[inline(always)]
            || {
                self.each(
                    #[inline(always)]
                    |i, j, weights| {
                        matrix[(i, j)] = covariance(&terms, (left, i), (right, j), weights)
                    },
                )
            },
        );
        matrix
    }

    /// The derivatives of Σ `weights`ᵢⱼ kᵢⱼ with respect to U and to V.
    pub fn slopes(self, left: &Side, right: &Side, weights: MatRef<f64>) -> [Side; 2] {
        let terms = terms(self.rule, left, right);
        let [mut by_left, mut by_right] = [left, right].map(Side::zeros_like);
        vectorized(
            #[inline(always)]
            || {
                self.each(
                    #[inline(always)]
                    |i, j, at_lag| {
                        for term in &terms {
                            let u = left.parts[term.left].col_as_slice(i);
                            let v = &right.parts[term.right].col_as_slice(j)[..u.len()];
                            let w = &at_lag[term.weight * u.len()..][..u.len()];
                            let by_u = &mut by_left.parts[term.left].col_as_slice_mut(i)[..u.len()];
                            let by_v =
                                &mut by_right.parts[term.right].col_as_slice_mut(j)[..u.len()];
                            add_slopes(term.sign * weights[(i, j)], [u, v, w], by_u, by_v);
                        }
                    },
                )
            },
        );
        [by_left, by_right]
    }
}

/// The variance at each point.
pub(super) fn variances(rule: &Rule, left: &Side, right: &Side) -> Vec<f64> {
    let terms = terms(rule, left, right);
    let mut weights = vec![0.0; rule.width()];
    rule.write(&vec![0.0; rule.dim], &mut weights);
    (0..left.parts[0].ncols())
        .map(|i| covariance(&terms, (left, i), (right, i), &weights))
        .collect()
}

#[inline(always)]
fn short_dot(a: &[f64], b: &[f64]) -> f64 {
    if let [only] = a {
        only * b[0]
    } else {
        dot(a, b)
    }
}

#[inline(always)]
fn add_slopes(scale: f64, [u, v, w]: [&[f64]; 3], by_u: &mut [f64], by_v: &mut [f64]) {
    for q in 0..u.len() {
        let weight = scale * w[q];
        by_u[q] += weight * v[q];
        by_v[q] += weight * u[q];
    }
}

#[inline(always)]
fn covariance(
    terms: &[Term],
    (left, i): (&Side, usize),
    (right, j): (&Side, usize),
    weights: &[f64],
) -> f64 {
    let mut total = 0.0;
    for term in terms {
        let u = left.parts[term.left].col_as_slice(i);
        let v = right.parts[term.right].col_as_slice(j);
        let w = &weights[term.weight * u.len()..][..u.len()];
        let [(u, u_rest), (v, v_rest), (w, w_rest)] = [u, v, w].map(<[f64]>::as_chunks::<8>);
        let mut sums = [0.0; 8];
        for ((u, v), w) in u.iter().zip(v).zip(w) {
            (0..8).for_each(|lane| sums[lane] += u[lane] * v[lane] * w[lane]);
        }
        let rest: f64 = u_rest
            .iter()
            .zip(v_rest)
            .zip(w_rest)
            .map(|((u, v), w)| u * v * w)
            .sum();
        total += term.sign
            * (rest
                + ((sums[0] + sums[4]) + (sums[2] + sums[6]))
                + ((sums[1] + sums[5]) + (sums[3] + sums[7])));
    }
    total
}
