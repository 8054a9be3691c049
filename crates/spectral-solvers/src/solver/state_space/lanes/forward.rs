//! The filter's pass over one block. As in the plain filter, it tracks S, the covariance that the earlier rows explain.

use faer::MatRef;

use super::super::filter::{CHAINS, SMALLEST_INNOVATION};
use super::arithmetic::{Arithmetic, Job};
use super::block::Block;
use super::layout::{Blockwise, GIVEN, Given, Layout, SUMS, Side, Sums, Sweep, each_chain};
use super::vectors::{Buffer, Link, mix_columns, sandwich, shear, take};

/// What the earlier rows say of the state.
#[derive(Clone)]
pub(super) struct Past {
    pub explained: Buffer,
    /// For each state, a mean for each column.
    pub means: Buffer,
}

/// Takes in the last row, moves on to this one, and gathers S times its loadings.
struct Advance;

impl Blockwise for Advance {
    #[inline(always)]
    fn gathered(order: usize) -> usize {
        order
    }

    #[inline(always)]
    fn block<S: Arithmetic, const P: usize, const Q: usize>(
        simd: S,
        [a, b]: [Side<S::Vector>; 2],
        read: &[[S::Vector; Q]; P],
        written: &mut [[S::Vector; Q]; P],
    ) {
        let ([gain, ..], [_, covariance, _]) = (a.given, b.given);
        let mut block = *read;
        for i in 0..P {
            for j in 0..Q {
                block[i][j] = simd.mul_add(gain[i], covariance[j], block[i][j]);
            }
        }
        block = sandwich::<S, P, Q, false>(simd, [a.link, b.link], block);
        *written = block;
        for i in 0..P {
            a.sums[i] = simd.mul_add(block[i][0], b.link.loading, a.sums[i]);
        }
        for j in 0..Q {
            b.sums[j] = simd.mul_add(block[0][j], a.link.loading, b.sums[j]);
        }
    }
}

/// The sizes of a pass.
#[derive(Clone, Copy)]
pub(super) struct Shape<'a> {
    pub layout: &'a Layout,
    pub steps: usize,
    pub columns: usize,
    /// Whether S and the means are kept at every step, and not at the last two alone.
    pub keeps_all: bool,
}

impl Shape<'_> {
    fn slots(self) -> usize {
        if self.keeps_all { self.steps + 1 } else { 2 }
    }

    /// The vectors that a [`Course`] takes.
    pub fn vectors(self) -> usize {
        let Layout {
            chains,
            states,
            entries,
            ..
        } = self.layout;
        self.slots() * (entries.len() + states * self.columns)
            + (self.steps + 1) * (states + self.columns + 2)
            + (GIVEN + SUMS) * chains.len()
    }
}

/// What the filter does at each step. Entry 0 of each history is for the moment before the first.
pub(super) struct Course<'a, S: Arithmetic> {
    pub shape: Shape<'a>,
    /// S and the means before each step's row is seen.
    pub explained: &'a mut [S::Vector],
    pub means: &'a mut [S::Vector],
    pub gains: &'a mut [S::Vector],
    pub innovations: &'a mut [S::Vector],
    /// The innovations' variances, and their inverses. For an idle step they are 1 and 0.
    pub variances: &'a mut [S::Vector],
    pub precisions: &'a mut [S::Vector],
    pub given: &'a mut [Given<S::Vector>],
    pub sums: &'a mut [Sums<S::Vector>],
}

/// The slot before a step's, and its own.
#[inline(always)]
fn slots<V>(all: &mut [V], size: usize, step: usize, keeps_all: bool) -> (&[V], &mut [V]) {
    let first = if keeps_all { step * size } else { 0 };
    let (low, high) = all[first..][..2 * size].split_at_mut(size);
    if keeps_all || step.is_multiple_of(2) {
        (low, high)
    } else {
        (high, low)
    }
}

impl<'a, S: Arithmetic> Course<'a, S> {
    #[inline(always)]
    pub fn within(shape: Shape<'a>, memory: &mut &'a mut [f64]) -> Self {
        let Shape {
            layout,
            steps,
            columns,
            ..
        } = shape;
        Self {
            shape,
            explained: take::<S>(memory, shape.slots() * layout.entries.len()),
            means: take::<S>(memory, shape.slots() * layout.states * columns),
            gains: take::<S>(memory, (steps + 1) * layout.states),
            innovations: take::<S>(memory, (steps + 1) * columns),
            variances: take::<S>(memory, steps),
            precisions: take::<S>(memory, steps),
            given: take::<S>(memory, GIVEN * layout.chains.len())
                .as_chunks_mut()
                .0
                .as_chunks_mut()
                .0,
            sums: take::<S>(memory, SUMS * layout.chains.len())
                .as_chunks_mut()
                .0,
        }
    }

    /// From S times the loadings, a step's variance and gain.
    #[inline(always)]
    fn observe(
        &mut self,
        simd: S,
        step: usize,
        links: &[[S::Vector; 3]],
        [noise, present]: [S::Vector; 2],
    ) {
        let layout = self.shape.layout;
        let (chains, given, sums) = (
            &layout.chains[..links.len()],
            &mut self.given[..links.len()],
            &self.sums[..links.len()],
        );
        let mut variance = noise;
        each_chain!(layout, |chain, P| {
            let loading = Link::new(&links[chain]).loading;
            let signed = simd.mul(loading, simd.splat(chains[chain].process.variance()));
            let covariance = &mut given[chain][1];
            for i in 0..P {
                covariance[i] = simd.sub(
                    simd.mul(signed, simd.splat(CHAINS[P - 1][0][i])),
                    sums[chain][i],
                );
            }
            variance = simd.mul_add(loading, covariance[0], variance);
        });
        variance = simd.mul_add(variance, present, simd.sub(simd.splat(1.0), present));
        let precision = simd.div(present, variance);
        (self.variances[step], self.precisions[step]) = (variance, precision);
        let gains = &mut self.gains[(step + 1) * layout.states..][..layout.states];
        each_chain!(layout, |chain, P| {
            let ([gain, covariance, _], kept) =
                (&mut given[chain], &mut gains[chains[chain].first..][..P]);
            for i in 0..P {
                gain[i] = simd.mul(covariance[i], precision);
                kept[i] = gain[i];
            }
        });
    }

    /// Takes the last row into the means, moves them on, and turns a step's values into its innovations.
    #[inline(always)]
    fn innovate(&mut self, simd: S, step: usize, links: &[[S::Vector; 3]]) {
        let Shape {
            layout,
            columns,
            keeps_all,
            ..
        } = self.shape;
        let (old, new) = slots(self.means, layout.states * columns, step, keeps_all);
        let (last, innovations) = slots(self.innovations, columns, step, true);
        let gains = &self.gains[step * layout.states..][..layout.states];
        each_chain!(layout, |chain, P| {
            let (link, first) = (Link::new(&links[chain]), layout.chains[chain].first);
            let mut gain = [link.decay; P];
            gain.copy_from_slice(&gains[first..][..P]);
            let old = &old[first * columns..][..P * columns];
            let new = &mut new[first * columns..][..P * columns];
            for column in 0..columns {
                let mut mean = gain;
                for i in 0..P {
                    mean[i] = simd.mul(
                        link.decay,
                        simd.mul_add(gain[i], last[column], old[i * columns + column]),
                    );
                }
                mean = shear::<S, P, false>(simd, link.distance, mean);
                for i in 0..P {
                    new[i * columns + column] = mean[i];
                }
                innovations[column] = simd.less_product(link.loading, mean[0], innovations[column]);
            }
        });
    }
}

/// The job of filtering a block, which leaves its [`Course`] in the memory and gives the state after it.
pub(super) struct Filter<'a> {
    pub shape: Shape<'a>,
    pub block: &'a Block,
    pub past: &'a Past,
    /// What makes the columns from those of Y, and their means from those of the past.
    pub mixes: [MatRef<'a, f64>; 2],
    pub memory: &'a mut [f64],
}

impl Job for Filter<'_> {
    type Output = Past;

    #[inline(always)]
    fn run<S: Arithmetic>(mut self, simd: S) -> Past {
        let Shape {
            layout,
            keeps_all,
            columns,
            steps,
        } = self.shape;
        let (entries, means, zero) = (
            layout.entries.len(),
            layout.states * columns,
            simd.splat(0.0),
        );
        let mut course = Course::<S>::within(self.shape, &mut self.memory);
        course.explained[..entries].copy_from_slice(self.past.explained.vectors::<S>());
        course.gains[..layout.states].fill(zero);
        course.given.fill([[zero; 3]; 3]);
        course.innovations[..columns].fill(zero);
        mix_columns(
            simd,
            self.block.values.vectors::<S>(),
            self.mixes[0],
            &mut course.innovations[columns..],
        );
        mix_columns(
            simd,
            self.past.means.vectors::<S>(),
            self.mixes[1],
            &mut course.means[..means],
        );

        let (noise, present) = (
            self.block.noise.vectors::<S>(),
            self.block.present.vectors::<S>(),
        );
        let links = self.block.links.vectors::<S>().as_chunks().0;
        for (step, links) in links.chunks_exact(layout.chains.len()).enumerate() {
            let (read, written) = slots(course.explained, entries, step, keeps_all);
            Sweep {
                simd,
                links,
                given: course.given,
                sums: course.sums,
                read,
                written,
            }
            .run::<Advance>(layout);
            course.observe(simd, step, links, [noise[step], present[step]]);
            course.innovate(simd, step, links);
        }
        Past {
            explained: Buffer::of::<S>(slots(course.explained, entries, steps - 1, keeps_all).1),
            means: Buffer::of::<S>(slots(course.means, means, steps - 1, keeps_all).1),
        }
    }
}

/// What a block adds to the likelihood.
pub(super) struct Tally {
    /// The lower triangle of each lane's YᵀΣ⁻¹Y, row after row.
    pub quadratic: Buffer,
    pub log_det: f64,
}

/// The job of summing a course. It fails if an innovation's variance is lost in rounding.
pub(super) struct Count<'a> {
    pub shape: Shape<'a>,
    pub block: &'a Block,
    pub memory: &'a mut [f64],
}

/// The product of so many numbers from 1 to 2 cannot overflow.
const MOST_FRACTIONS: usize = 1000;

/// The sum of the logarithms of the normal numbers in up to [`MOST_FRACTIONS`] vectors. Their exponents are added, and
/// their fractions multiplied, so that there is no branch.
#[inline(always)]
fn log_by_exponents<S: Arithmetic>(simd: S, vectors: &mut [S::Vector]) -> f64 {
    const FRACTION: u64 = (1 << 52) - 1;
    let mut exponent = 0;
    for value in pulp::bytemuck::cast_slice_mut::<f64, u64>(S::numbers_mut(vectors)) {
        exponent += (*value >> 52).cast_signed() - 1023;
        *value = *value & FRACTION | 1.0_f64.to_bits();
    }
    let mut product = [simd.splat(1.0)];
    for &fraction in &*vectors {
        product[0] = simd.mul(product[0], fraction);
    }
    let fractions: f64 = S::numbers(&product).iter().copied().map(f64::ln).sum();
    exponent as f64 * std::f64::consts::LN_2 + fractions
}

impl Job for Count<'_> {
    type Output = Option<Tally>;

    #[inline(always)]
    fn run<S: Arithmetic>(mut self, simd: S) -> Option<Tally> {
        let (course, columns) = (
            Course::<S>::within(self.shape, &mut self.memory),
            self.shape.columns,
        );
        let mut is_sound = true;
        for (&variance, prior) in S::numbers(course.variances).iter().zip(&*self.block.priors) {
            is_sound &= (variance > SMALLEST_INNOVATION * prior)
                & (f64::MIN_POSITIVE..f64::INFINITY).contains(&variance);
        }
        let mut quadratic = Buffer::zeros(columns * (columns + 1) / 2 * S::LANES);
        let sums = S::vectors_mut(&mut quadratic);
        for (innovations, &precision) in course.innovations[columns..]
            .chunks_exact(columns)
            .zip(&*course.precisions)
        {
            for i in 0..columns {
                let weighted = simd.mul(innovations[i], precision);
                for (sum, &other) in sums[i * (i + 1) / 2..].iter_mut().zip(&innovations[..=i]) {
                    *sum = simd.mul_add(weighted, other, *sum);
                }
            }
        }
        let mut log_det = 0.0;
        for variances in course.variances.chunks_mut(MOST_FRACTIONS) {
            log_det += log_by_exponents(simd, variances);
        }
        is_sound.then_some(Tally { quadratic, log_det })
    }
}
