//! The smoother's pass back over one block.
//!
//! It tracks the later rows' scores r and their information N. For a gradient it tracks M = N − Σ rrᵀ in place of N, so that
//! the work on matrices does not grow with the columns.

use faer::Mat;

use super::super::filter::CHAINS;
use super::arithmetic::{Arithmetic, Job};
use super::block::Block;
use super::forward::{Course, Shape};
use super::layout::{Blockwise, SUMS, Side, Sweep, each_chain};
use super::vectors::{Buffer, Link, sandwich, shear};

/// Where a chain gathers the first entry of S times a vector, and its share of the derivative in its log rate. The product of
/// M and the next gain comes after them.
const EXPLAINED: usize = 0;
const BY_RATE: usize = 1;
const WEIGHTED_GAIN: usize = 2;

/// What the later rows say of the state.
pub(super) struct Future {
    pub information: Buffer,
    /// For each state, a score for each column.
    pub scores: Buffer,
}

/// Takes a row into the information, and moves back to the row before.
struct Retreat<const GRADIENT: bool>;

impl<const GRADIENT: bool> Blockwise for Retreat<GRADIENT> {
    #[inline(always)]
    fn gathered(order: usize) -> usize {
        WEIGHTED_GAIN + order
    }

    #[inline(always)]
    fn block<S: Arithmetic, const P: usize, const Q: usize>(
        simd: S,
        [a, b]: [Side<S::Vector>; 2],
        explained: &[[S::Vector; Q]; P],
        information: &mut [[S::Vector; Q]; P],
    ) {
        let ([a_update, a_through, a_gain], [b_update, b_through, b_gain]) = (a.given, b.given);
        let mut block = *information;
        for i in 0..P {
            block[i][0] = simd.less_product(a_update[i], b.link.loading, block[i][0]);
        }
        for j in 0..Q {
            block[0][j] = simd.less_product(b_update[j], a.link.loading, block[0][j]);
        }
        if GRADIENT {
            let mut shared = simd.splat(0.0);
            for i in 0..P {
                for j in 0..Q {
                    shared = simd.less_product(block[i][j], explained[i][j], shared);
                }
            }
            let (mut a_rate, mut b_rate) = (shared, shared);
            for i in 0..P {
                for j in 0..Q {
                    if i + 1 < P {
                        a_rate = simd.mul_add(block[i][j], explained[i + 1][j], a_rate);
                    }
                    if j + 1 < Q {
                        b_rate = simd.mul_add(block[i][j], explained[i][j + 1], b_rate);
                    }
                }
            }
            a.sums[BY_RATE] = simd.add(a.sums[BY_RATE], a_rate);
            b.sums[BY_RATE] = simd.add(b.sums[BY_RATE], b_rate);
            for j in 0..Q {
                a.sums[EXPLAINED] = simd.mul_add(explained[0][j], b_through[j], a.sums[EXPLAINED]);
            }
            for i in 0..P {
                b.sums[EXPLAINED] = simd.mul_add(explained[i][0], a_through[i], b.sums[EXPLAINED]);
            }
        }
        block = sandwich::<S, P, Q, true>(simd, [a.link, b.link], block);
        *information = block;
        for i in 0..P {
            for j in 0..Q {
                a.sums[WEIGHTED_GAIN + i] =
                    simd.mul_add(block[i][j], b_gain[j], a.sums[WEIGHTED_GAIN + i]);
                b.sums[WEIGHTED_GAIN + j] =
                    simd.mul_add(block[i][j], a_gain[i], b.sums[WEIGHTED_GAIN + j]);
            }
        }
    }
}

/// What the smoother finds in a block.
pub(super) struct Smoothed {
    /// For each step, Σ⁻¹ times each column.
    pub solution: Buffer,
    /// The diagonal of Σ⁻¹. For a gradient, less the squares of the solution, which is −2 ∂L/∂noise.
    pub precisions: Buffer,
    /// For a gradient, ∂L/∂loading and ∂L/∂(log lengthscale), in the order of the form's processes.
    pub by_loadings: Mat<f64>,
    pub by_lengthscales: Vec<f64>,
}

/// The job of running back over the [`Course`] that is in the memory. It finds a gradient if that keeps all its steps.
pub(super) struct Smooth<'a> {
    pub shape: Shape<'a>,
    pub block: &'a Block,
    pub future: &'a mut Future,
    pub memory: &'a mut [f64],
}

impl Smooth<'_> {
    #[inline(always)]
    fn back<S: Arithmetic, const GRADIENT: bool>(mut self, simd: S) -> Smoothed {
        let Shape {
            layout,
            steps,
            columns,
            ..
        } = self.shape;
        let (chains, states, entries) = (&layout.chains[..], layout.states, layout.entries.len());
        let (zero, size) = (simd.splat(0.0), steps * S::LANES);
        let course = Course::<S>::within(self.shape, &mut self.memory);
        let (given, sums) = (
            &mut course.given[..chains.len()],
            &mut course.sums[..chains.len()],
        );
        sums.fill([zero; SUMS]);
        let (mut solution, mut precisions) = (Buffer::zeros(size * columns), Buffer::zeros(size));
        let (solutions, diagonal) = (
            S::vectors_mut(&mut solution),
            S::vectors_mut(&mut precisions),
        );
        // For each chain, a derivative in its loading at each step, and one in its log rate.
        let mut weights = Buffer::zeros(if GRADIENT {
            chains.len() * (size + S::LANES)
        } else {
            0
        });
        let (by_rates, by_loadings) =
            S::vectors_mut(&mut weights).split_at_mut(if GRADIENT { chains.len() } else { 0 });
        let information = S::vectors_mut(&mut self.future.information);
        let scores = S::vectors_mut(&mut self.future.scores);
        let all_links = self.block.links.vectors::<S>().as_chunks().0;

        for step in (0..steps).rev() {
            let links = &all_links[step * chains.len()..][..chains.len()];
            let (earlier_gains, gains) =
                course.gains[step * states..][..2 * states].split_at(states);
            let weighted = &mut course.innovations[(step + 1) * columns..][..columns];
            let solution = &mut solutions[step * columns..][..columns];
            let kept = if GRADIENT { step + 1 } else { 0 };
            let means = &course.means[kept * states * columns..][..states * columns];

            let mut precision = course.precisions[step];
            for column in 0..columns {
                let mut along = zero;
                for state in 0..states {
                    along = simd.mul_add(gains[state], scores[state * columns + column], along);
                }
                weighted[column] = simd.mul(weighted[column], course.precisions[step]);
                solution[column] = simd.sub(weighted[column], along);
                if GRADIENT {
                    precision = simd.mul_add(
                        weighted[column],
                        simd.sub(along, solution[column]),
                        precision,
                    );
                }
            }
            each_chain!(layout, |chain, P| {
                let gains = &gains[chains[chain].first..][..P];
                for i in 0..P {
                    precision = simd.mul_add(gains[i], sums[chain][WEIGHTED_GAIN + i], precision);
                }
            });
            diagonal[step] = precision;

            each_chain!(layout, |chain, P| {
                let (link, first) = (Link::new(&links[chain]), chains[chain].first);
                let scores = &mut scores[first * columns..][..P * columns];
                let means = &means[first * columns..][..P * columns];
                let mut through = [zero; P];
                through.copy_from_slice(&sums[chain][WEIGHTED_GAIN..][..P]);
                let (mut by_loading, mut by_rate) = (zero, zero);
                for column in 0..columns {
                    let mut score = [zero; P];
                    for i in 0..P {
                        score[i] = scores[i * columns + column];
                        if GRADIENT {
                            through[i] = simd.mul_add(score[i], weighted[column], through[i]);
                        }
                    }
                    score[0] = simd.mul_add(solution[column], link.loading, score[0]);
                    if GRADIENT {
                        by_loading = simd.mul_add(solution[column], means[column], by_loading);
                        for i in 0..P {
                            let next = if i + 1 < P {
                                means[(i + 1) * columns + column]
                            } else {
                                zero
                            };
                            by_rate = simd.mul_add(
                                score[i],
                                simd.sub(next, means[i * columns + column]),
                                by_rate,
                            );
                        }
                    }
                    score = shear::<S, P, true>(simd, link.distance, score);
                    for i in 0..P {
                        scores[i * columns + column] = simd.mul(link.decay, score[i]);
                    }
                }
                // The information falls by uhᵀ + huᵀ, and ∂L/∂h has P − S times the vector `through`.
                let half = simd.mul(simd.mul(precision, link.loading), simd.splat(0.5));
                let [update, own_through, gain] = &mut given[chain];
                through[0] = simd.sub(through[0], half);
                update[..P].copy_from_slice(&through);
                gain[..P].copy_from_slice(&earlier_gains[first..][..P]);
                if GRADIENT {
                    through[0] = simd.sub(through[0], half);
                    own_through[..P].copy_from_slice(&through);
                    for i in 0..P {
                        let stationary =
                            simd.splat(chains[chain].process.variance() * CHAINS[P - 1][0][i]);
                        by_loading = simd.mul_add(stationary, through[i], by_loading);
                    }
                    by_loadings[chain * steps + step] = by_loading;
                    by_rates[chain] = simd.mul_add(link.distance, by_rate, by_rates[chain]);
                }
            });

            let read = &course.explained[kept * entries..][..entries];
            Sweep {
                simd,
                links,
                given,
                sums,
                read,
                written: information,
            }
            .run::<Retreat<GRADIENT>>(layout);
            for chain in 0..by_rates.len() {
                let by_loading = &mut by_loadings[chain * steps + step];
                *by_loading = simd.sub(*by_loading, sums[chain][EXPLAINED]);
                by_rates[chain] = simd.mul_add(
                    Link::new(&links[chain]).distance,
                    sums[chain][BY_RATE],
                    by_rates[chain],
                );
            }
        }

        let mut smoothed = Smoothed {
            by_loadings: Mat::zeros(size, by_rates.len()),
            by_lengthscales: vec![0.0; by_rates.len()],
            solution,
            precisions,
        };
        for ((chain, &by_rate), own) in chains
            .iter()
            .zip(&*by_rates)
            .zip(by_loadings.chunks_exact(steps))
        {
            smoothed.by_lengthscales[chain.column] = -simd.sum(by_rate);
            smoothed
                .by_loadings
                .col_as_slice_mut(chain.column)
                .copy_from_slice(S::numbers(own));
        }
        smoothed
    }
}

impl Job for Smooth<'_> {
    type Output = Smoothed;

    #[inline(always)]
    fn run<S: Arithmetic>(self, simd: S) -> Smoothed {
        match self.shape.keeps_all {
            true => self.back::<S, true>(simd),
            false => self.back::<S, false>(simd),
        }
    }
}
