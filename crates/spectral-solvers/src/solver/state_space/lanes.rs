//! The Kalman filter of one Matérn process of unit variance, over as many stretches of rows as a vector has lanes.

use faer::MatRef;
use pulp::{Simd, WithSimd};
use spectral_core::MarkovProcess;
use spectral_core::internal::exp;
use spectral_core::linalg::{add_scaled, dot};

use super::dual::Dual;
use super::filter::CHAINS;
use super::sweeps::log_product;
use crate::solver::system::{Column, System};

/// The rows of each stretch in one block.
pub(super) const BLOCK: usize = 128;
/// So many variances can be multiplied without leaving the range of numbers.
const FACTORS: usize = 4;
/// The directions of a gradient: the logarithms of the rate and of the noise.
const BY_RATE: usize = 0;
const BY_NOISE: usize = 1;

/// What is the same for every block.
#[derive(Clone, Copy)]
pub(super) struct Filter<'a> {
    pub system: &'a System,
    pub process: MarkovProcess,
    /// The noise variance over the process's.
    pub noise: f64,
    /// The rows in a stretch. Those past the last row count for nothing.
    pub stretch: usize,
    /// For a gradient, the mixtures of Y's columns that are filtered.
    pub mix: Option<MatRef<'a, f64>>,
}

impl Filter<'_> {
    pub fn columns(&self) -> usize {
        self.mix
            .map_or(self.system.targets.columns().len(), |mix| mix.ncols())
    }

    /// The numbers in a lane's explained covariance, and in the mean of one of its columns, slopes included.
    pub fn sizes(&self) -> [usize; 2] {
        let mean = self.process.order() * if self.mix.is_some() { 3 } else { 1 };
        [self.process.order() * mean, mean]
    }
}

/// One block of neighbouring stretches.
///
/// For a value it gives log|Σ| and then YᵀΣ⁻¹Y. For a gradient it gives the two slopes of log|Σ|, and then the trace of
/// the mixtures' quadratic form with its two slopes.
pub(super) struct Block<'a> {
    pub filter: Filter<'a>,
    /// Where it starts in its first stretch, as a row.
    pub first: usize,
    /// The explained covariance and then each column's mean, with the lanes changing fastest.
    pub state: &'a mut [f64],
}

/// A block's rows, with the lanes changing fastest.
struct Interleaved {
    /// The gap before each row times the rate, and the decay over it.
    distances: Vec<f64>,
    decays: Vec<f64>,
    /// 1 for a row, and 0 past the last.
    present: Vec<f64>,
    /// One column after another.
    columns: Vec<f64>,
}

/// What the means need of one row.
#[derive(Clone, Copy)]
struct Step<S: Simd, const N: usize, const D: usize> {
    /// The diagonals of the transition.
    transition: [Dual<S, D>; N],
    gain: [Dual<S, D>; N],
    precision: Dual<S, D>,
}

#[inline(always)]
fn advance<S: Simd, const N: usize, const D: usize>(
    transition: &[Dual<S, D>; N],
    mut state: [Dual<S, D>; N],
) -> [Dual<S, D>; N] {
    for i in 0..N {
        state[i] = transition[0] * state[i];
        for shift in 1..N - i {
            state[i] = transition[shift].mul_add(state[i + shift], state[i]);
        }
    }
    state
}

#[inline(always)]
fn transition<S: Simd, const N: usize, const D: usize>(
    simd: S,
    distance: S::f64s,
    decay: S::f64s,
) -> [Dual<S, D>; N] {
    let mut terms = [Dual::splat(simd, 0.0); N];
    let mut term = decay;
    for shift in 0..N {
        let slope = simd.mul_f64s(term, simd.sub_f64s(simd.splat_f64s(shift as f64), distance));
        terms[shift] = Dual::constant(simd, term).with_slope(BY_RATE, slope);
        term = simd.mul_f64s(
            term,
            simd.mul_f64s(distance, simd.splat_f64s(1.0 / (shift + 1) as f64)),
        );
    }
    terms
}

impl Block<'_> {
    #[inline(always)]
    fn interleaved<S: Simd>(&self) -> Interleaved {
        let Filter {
            system,
            process,
            stretch,
            mix,
            ..
        } = self.filter;
        let lanes = S::F64_LANES;
        let size = BLOCK * lanes;
        let x = system.x().as_slice();
        let sources = system.targets.columns();
        let mut distances = vec![0.0; size];
        let mut present = vec![0.0; size];
        let mut columns = vec![0.0; sources.len() * size];
        for lane in 0..lanes {
            let start = (self.first + lane * stretch).min(x.len());
            let rows = start..x.len().min(start + BLOCK);
            let mut previous = x[start.saturating_sub(1)];
            for ((distance, present), &x) in distances
                .chunks_exact_mut(lanes)
                .zip(present.chunks_exact_mut(lanes))
                .zip(&x[rows.clone()])
            {
                distance[lane] = x - previous;
                present[lane] = 1.0;
                previous = x;
            }
            for (source, column) in sources.iter().zip(columns.chunks_exact_mut(size)) {
                let (values, offset, scale) = match source {
                    Column::Values { values, offset } => (&values[..], *offset, 1.0),
                    Column::Coordinate { center, scale, .. } => (x, *center, scale.recip()),
                    Column::Ones => {
                        column.fill(1.0);
                        continue;
                    }
                };
                for (own, value) in column.chunks_exact_mut(lanes).zip(&values[rows.clone()]) {
                    own[lane] = (value - offset) * scale;
                }
            }
        }
        let mut decays = vec![0.0; size];
        for (distance, decay) in distances.iter_mut().zip(&mut decays) {
            *distance = (process.rate() * *distance).min(1e3);
            *decay = if *distance > 100.0 {
                0.0
            } else {
                exp(-*distance)
            };
        }
        if let Some(mix) = mix {
            let mut mixed = vec![0.0; mix.ncols() * size];
            for (j, mixed) in mixed.chunks_exact_mut(size).enumerate() {
                for (i, source) in columns.chunks_exact(size).enumerate() {
                    add_scaled(mixed, mix[(i, j)], source);
                }
            }
            columns = mixed;
        }
        Interleaved {
            distances,
            decays,
            present,
            columns,
        }
    }

    /// Filters the covariance. Also gives log|Σ| if there are no directions, and otherwise its slopes.
    #[inline(always)]
    fn steps<S: Simd, const N: usize, const D: usize>(
        &mut self,
        simd: S,
        rows: &Interleaved,
    ) -> (Vec<Step<S, N, D>>, Vec<f64>) {
        let state = S::as_mut_simd_f64s(self.state).0;
        let zero = Dual::<S, D>::splat(simd, 0.0);
        let one = simd.splat_f64s(1.0);
        let noise = Dual::splat(simd, self.filter.noise)
            .with_slope(BY_NOISE, simd.splat_f64s(self.filter.noise));
        let mut explained = [[zero; N]; N];
        for at in 0..N * N {
            explained[at / N][at % N] = Dual::load(simd, &state[at * (1 + D)..]);
        }
        let mut steps = Vec::with_capacity(BLOCK);
        let mut products = vec![1.0; BLOCK / FACTORS * S::F64_LANES];
        let mut slopes = zero.slopes;
        let [distances, decays, present] =
            [&rows.distances, &rows.decays, &rows.present].map(|all| S::as_simd_f64s(all).0);
        for row in 0..BLOCK {
            let transition = transition::<S, N, D>(simd, distances[row], decays[row]);
            let mut half = explained;
            for i in 0..N {
                let own = advance(&transition, explained[i]);
                for j in 0..N {
                    half[j][i] = own[j];
                }
            }
            let mut covariance = [zero; N];
            for i in 0..N {
                explained[i] = advance(&transition, half[i]);
                covariance[i] = Dual::splat(simd, CHAINS[N - 1][0][i]) - explained[0][i];
            }
            let variance = covariance[0] + noise;
            let precision = variance.under(present[row]);
            let mut gain = covariance;
            for i in 0..N {
                gain[i] = covariance[i] * precision;
                for j in i..N {
                    explained[i][j] = gain[i].mul_add(covariance[j], explained[i][j]);
                    explained[j][i] = explained[i][j];
                }
            }
            if D == 0 {
                let product = &mut S::as_mut_simd_f64s(&mut products).0[row / FACTORS];
                *product = simd.mul_f64s(
                    *product,
                    simd.mul_add_e_f64s(
                        variance.value,
                        present[row],
                        simd.sub_f64s(one, present[row]),
                    ),
                );
            }
            for d in 0..D {
                slopes[d] = simd.mul_add_e_f64s(variance.slopes[d], precision.value, slopes[d]);
            }
            steps.push(Step {
                transition,
                gain,
                precision,
            });
        }
        for at in 0..N * N {
            explained[at / N][at % N].store(&mut state[at * (1 + D)..]);
        }
        let mut sums = Vec::new();
        if D == 0 {
            sums.push(log_product(products.into_iter()));
        }
        for slope in slopes {
            sums.push(simd.reduce_sum_f64s(slope));
        }
        (steps, sums)
    }

    #[inline(always)]
    fn run<S: Simd, const N: usize, const D: usize>(mut self, simd: S) -> Vec<f64> {
        let mut rows = self.interleaved::<S>();
        let (steps, mut sums) = self.steps::<S, N, D>(simd, &rows);
        let size = BLOCK * S::F64_LANES;
        let means = S::as_mut_simd_f64s(self.state).0[N * N * (1 + D)..].chunks_mut(N * (1 + D));
        let mut trace = Dual::<S, D>::splat(simd, 0.0);
        // Each value becomes its innovation, and this holds those times their precisions.
        let mut weighted = vec![0.0; if D == 0 { rows.columns.len() } else { 0 }];
        for (column, (values, state)) in S::as_mut_simd_f64s(&mut rows.columns)
            .0
            .chunks_mut(BLOCK)
            .zip(means)
            .enumerate()
        {
            let mut mean = [trace; N];
            for i in 0..N {
                mean[i] = Dual::load(simd, &state[i * (1 + D)..]);
            }
            for (row, (value, step)) in values.iter_mut().zip(&steps).enumerate() {
                mean = advance(&step.transition, mean);
                let innovation = Dual::constant(simd, *value) - mean[0];
                for i in 0..N {
                    mean[i] = innovation.mul_add(step.gain[i], mean[i]);
                }
                let own = innovation * step.precision;
                if D == 0 {
                    *value = innovation.value;
                    S::as_mut_simd_f64s(&mut weighted).0[column * BLOCK + row] = own.value;
                } else {
                    trace = own.mul_add(innovation, trace);
                }
            }
            for i in 0..N {
                mean[i].store(&mut state[i * (1 + D)..]);
            }
        }
        for weighted in weighted.chunks(size) {
            for innovations in rows.columns.chunks(size) {
                sums.push(dot(weighted, innovations));
            }
        }
        if D > 0 {
            sums.push(simd.reduce_sum_f64s(trace.value));
        }
        for slope in trace.slopes {
            sums.push(simd.reduce_sum_f64s(slope));
        }
        sums
    }
}

impl WithSimd for Block<'_> {
    type Output = Vec<f64>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Vec<f64> {
        match (self.filter.process.order(), self.filter.mix) {
            (1, None) => self.run::<S, 1, 0>(simd),
            (1, _) => self.run::<S, 1, 2>(simd),
            (2, None) => self.run::<S, 2, 0>(simd),
            (2, _) => self.run::<S, 2, 2>(simd),
            (_, None) => self.run::<S, 3, 0>(simd),
            _ => self.run::<S, 3, 2>(simd),
        }
    }
}

/// Asks for the number of lanes.
pub(super) struct Lanes;

impl WithSimd for Lanes {
    type Output = usize;

    fn with_simd<S: Simd>(self, _: S) -> usize {
        S::F64_LANES
    }
}
