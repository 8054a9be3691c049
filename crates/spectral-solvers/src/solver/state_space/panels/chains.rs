//! The matrices of one panel, from the processes and their loadings, and the way back for derivatives.

use std::ops::Range;

use faer::{Mat, MatRef};
use spectral_core::MarkovProcess;
use spectral_core::linalg::{add_scaled, dot, product};

use super::super::filter::{CHAINS, decay};

/// A correlation below this is taken as zero, before products of it reach the slow subnormal numbers.
const NEGLIGIBLE: f64 = 1e-44;

/// Neighbouring processes that are alike, such as a season's harmonics. They share their transitions.
struct Run {
    process: MarkovProcess,
    members: Range<usize>,
    first_state: usize,
}

impl Run {
    /// Each member's index among the processes, and that of its first state.
    fn chains(&self) -> impl Iterator<Item = (usize, usize)> {
        let states = (self.first_state..).step_by(self.process.order());
        self.members.clone().zip(states)
    }

    /// The covariance among rising points, and its derivative in the log rate.
    fn covariances(&self, x: &[f64]) -> [Mat<f64>; 2] {
        let rate = self.process.rate();
        let weight = |power: usize| f64::from(power < self.process.order());
        let (linear, square) = (weight(1), weight(2) / 3.0);
        let (mut values, mut slopes) = (Mat::zeros(x.len(), x.len()), Mat::zeros(x.len(), x.len()));
        // Each column's exponentials are the last one's times a single factor.
        let mut kept: Vec<f64> = Vec::with_capacity(x.len());
        for (j, &time) in x.iter().enumerate() {
            let factor = decay(rate * (time - x[j.saturating_sub(1)]))[0];
            for own in &mut kept {
                *own = if own.abs() < NEGLIGIBLE {
                    0.0
                } else {
                    *own * factor
                };
            }
            kept.push(self.process.variance());
            let entries = values.col_as_slice_mut(j).iter_mut();
            let entries = entries.zip(slopes.col_as_slice_mut(j));
            for (((value, slope), kept), earlier) in entries.zip(&kept).zip(x) {
                let s = (rate * (time - earlier)).min(1e3);
                *value = kept * (1.0 + s * (linear + s * square));
                *slope = s * (kept * (linear + 2.0 * s * square) - *value);
            }
        }
        [values, slopes].map(|mut upper| {
            for j in 0..x.len() {
                (j + 1..x.len()).for_each(|i| upper[(i, j)] = upper[(j, i)]);
            }
            upper
        })
    }
}

/// Which edge of a panel a matrix ties its rows to.
#[derive(Clone, Copy)]
pub(super) enum Side {
    /// U.
    First,
    /// Vᵀ.
    Last,
}

/// An entry of a transition that is not zero.
pub(super) struct Entry {
    pub to: usize,
    pub from: usize,
    pub process: usize,
    value: f64,
    pub by_log_rate: f64,
}

/// A, which is triangular within each chain and otherwise zero.
pub(super) struct Transition {
    pub entries: Vec<Entry>,
    from_states: usize,
    to_states: usize,
}

impl Transition {
    /// MAᵀ.
    pub fn forward(&self, m: &Mat<f64>) -> Mat<f64> {
        let mut out = Mat::zeros(m.nrows(), self.to_states);
        for own in &self.entries {
            add_scaled(
                out.col_as_slice_mut(own.to),
                own.value,
                m.col_as_slice(own.from),
            );
        }
        out
    }

    /// MA.
    pub fn back(&self, m: &Mat<f64>) -> Mat<f64> {
        let mut out = Mat::zeros(m.nrows(), self.from_states);
        for own in &self.entries {
            add_scaled(
                out.col_as_slice_mut(own.from),
                own.value,
                m.col_as_slice(own.to),
            );
        }
        out
    }
}

/// The derivatives of an objective, as they are gathered over one panel.
pub(super) struct Weights {
    pub loadings: Mat<f64>,
    pub log_rates: Vec<f64>,
}

pub(super) struct Chains {
    runs: Vec<Run>,
    pub states: usize,
}

impl Chains {
    pub fn new(processes: &[MarkovProcess]) -> Self {
        let mut chains = Self {
            runs: Vec::new(),
            states: 0,
        };
        let mut first = 0;
        for alike in processes.chunk_by(|a, b| a == b) {
            chains.runs.push(Run {
                process: alike[0],
                members: first..first + alike.len(),
                first_state: chains.states,
            });
            first += alike.len();
            chains.states += alike.len() * alike[0].order();
        }
        chains
    }

    /// The first and the last edge lie at infinity, and carry nothing.
    pub fn states_at(&self, edge: f64) -> usize {
        if edge.is_finite() { self.states } else { 0 }
    }

    pub fn transition(&self, edges: &Range<f64>) -> Transition {
        let mut transition = Transition {
            entries: Vec::new(),
            from_states: self.states_at(edges.start),
            to_states: self.states_at(edges.end),
        };
        if transition.from_states.min(transition.to_states) == 0 {
            return transition;
        }
        for run in &self.runs {
            let order = run.process.order();
            let s = (run.process.rate() * (edges.end - edges.start)).min(1e3);
            let terms = decay(s);
            for (process, first) in run.chains() {
                for (shift, &value) in terms.iter().enumerate().take(order) {
                    transition
                        .entries
                        .extend((first..first + order - shift).map(|to| Entry {
                            to,
                            from: to + shift,
                            process,
                            value,
                            by_log_rate: (shift as f64 - s) * value,
                        }));
                }
            }
        }
        transition
    }

    /// What multiplies a loading in each of a chain's columns of U or Vᵀ, and its derivative in the log rate.
    fn factors(process: MarkovProcess, side: Side, edge: f64, x: &[f64]) -> [Mat<f64>; 2] {
        let order = process.order();
        let mut factors = [Mat::zeros(x.len(), order), Mat::zeros(x.len(), order)];
        for (row, x) in x.iter().enumerate() {
            let s = (process.rate() * (x - edge).abs()).min(1e3);
            let terms = decay(s);
            for state in 0..order {
                for (shift, term) in terms.iter().enumerate() {
                    let share = match side {
                        Side::First => f64::from(shift == state),
                        Side::Last if state + shift < order => {
                            process.variance() * CHAINS[order - 1][state + shift][0]
                        }
                        Side::Last => 0.0,
                    };
                    factors[0][(row, state)] += share * term;
                    factors[1][(row, state)] += share * term * (shift as f64 - s);
                }
            }
        }
        factors
    }

    /// U or Vᵀ, for points on the panel's side of `edge`.
    pub fn ties(&self, side: Side, edge: f64, x: &[f64], loadings: &Mat<f64>) -> Mat<f64> {
        let mut ties = Mat::zeros(x.len(), self.states_at(edge));
        for run in self.runs.iter().filter(|_| edge.is_finite()) {
            let [factors, _] = Self::factors(run.process, side, edge, x);
            for (process, first) in run.chains() {
                for state in 0..run.process.order() {
                    let pairs = factors
                        .col_as_slice(state)
                        .iter()
                        .zip(loadings.col_as_slice(process));
                    for (out, (factor, loading)) in
                        ties.col_as_slice_mut(first + state).iter_mut().zip(pairs)
                    {
                        *out = factor * loading;
                    }
                }
            }
        }
        ties
    }

    /// Adds what follows from the objective's derivative `by_ties` in [`ties`](Self::ties).
    pub fn pull_back_ties(
        &self,
        side: Side,
        edge: f64,
        x: &[f64],
        loadings: &Mat<f64>,
        by_ties: &Mat<f64>,
        weights: &mut Weights,
    ) {
        for run in self.runs.iter().filter(|_| edge.is_finite()) {
            let [factors, slopes] = Self::factors(run.process, side, edge, x);
            for (process, first) in run.chains() {
                let own = loadings.col_as_slice(process);
                for state in 0..run.process.order() {
                    let by_tie = by_ties.col_as_slice(first + state);
                    let (factors, slopes) =
                        (factors.col_as_slice(state), slopes.col_as_slice(state));
                    let by_loading = weights.loadings.col_as_slice_mut(process);
                    let mut by_log_rate = 0.0;
                    for row in 0..x.len() {
                        by_loading[row] += by_tie[row] * factors[row];
                        by_log_rate += by_tie[row] * slopes[row] * own[row];
                    }
                    weights.log_rates[process] += by_log_rate;
                }
            }
        }
    }

    /// The prior covariance of the rows at rising points.
    pub fn covariance(&self, x: &[f64], loadings: &Mat<f64>) -> Mat<f64> {
        let mut total = Mat::zeros(x.len(), x.len());
        for run in &self.runs {
            let own = loadings.subcols(run.members.start, run.members.len());
            let [covariance, _] = run.covariances(x);
            total += entrywise(covariance, product(own, own.transpose()).as_ref());
        }
        total
    }

    /// Adds what follows from the objective's symmetric derivative in [`covariance`](Self::covariance).
    pub fn pull_back_covariance(
        &self,
        x: &[f64],
        loadings: &Mat<f64>,
        by_covariance: MatRef<f64>,
        weights: &mut Weights,
    ) {
        for run in &self.runs {
            let own = loadings.subcols(run.members.start, run.members.len());
            let [by_loadings, by_log_rates] = run
                .covariances(x)
                .map(|matrix| product(entrywise(matrix, by_covariance).as_ref(), own));
            for (j, process) in run.members.clone().enumerate() {
                add_scaled(
                    weights.loadings.col_as_slice_mut(process),
                    2.0,
                    by_loadings.col_as_slice(j),
                );
                weights.log_rates[process] +=
                    dot(by_log_rates.col_as_slice(j), loadings.col_as_slice(process));
            }
        }
    }
}

fn entrywise(mut a: Mat<f64>, b: MatRef<f64>) -> Mat<f64> {
    faer::zip!(&mut a, b).for_each(|faer::unzip!(a, b)| *a *= b);
    a
}
