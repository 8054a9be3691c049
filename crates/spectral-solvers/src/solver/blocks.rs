//! Groups of rows treated as independent: records and far-apart clusters, for which that is exact, and the blocks of a
//! composite likelihood.

use faer::{Mat, MatRef};
use rayon::prelude::*;
use spectral_core::checks::require;
use spectral_core::internal::halton;
use spectral_core::linalg::{add_scaled, max_abs};
use spectral_core::{Error, Generator, Kernel, Result};

use super::costs::lanes_beat_dense;
use super::exact::Exact;
use super::interface::{
    AtRows, Capabilities, Gradient, Moments, Plan, Precision, Solution, Whitening,
};
use super::query::{Answer, Query};
use super::rows::at_rows;
use super::state_space::StateSpace;
use super::system::{Inputs, System};
use super::tree::Neighbour;
use crate::prior::Prior;
use crate::report::{Convergence, Solver};

/// A correlation below this is none.
const NEGLIGIBLE: f64 = 1e-16;
/// Gaps are sought in a histogram of this many bins.
const BINS: usize = 64;
/// A gap must span more than this many of them.
const NARROWEST_GAP: usize = 8;

/// With this power, finer scales get more of a composite likelihood's blocks, as each covers less ground.
const FINE_SCALE_BIAS: f64 = 1.5;

/// A plan for training that takes `count` blocks of about `size` rows as independent, and solves each exactly. They range
/// from runs of neighbours to thin samples of the whole domain.
///
/// # Errors
/// If there are fewer than two blocks, or they are empty or too large.
pub fn plan_composite(
    inputs: &Inputs,
    kernel: &dyn Kernel,
    count: usize,
    size: usize,
) -> Result<Box<dyn Plan>> {
    require(
        "the number of blocks",
        count as f64,
        count > 1,
        "must be at least 2",
    )?;
    require(
        "the size of a block",
        size as f64,
        size > 0,
        "must be at least 1",
    )?;
    Blocks::composite(inputs, kernel, [count, size], Solver::Exact)
}

pub(super) struct Blocks {
    blocks: Vec<Block>,
    /// Every block's rows, one block after another.
    rows: Vec<usize>,
    solver: Solver,
    /// What lies between the blocks, if they are clusters.
    gap: Option<Gap>,
    /// Whether each block has a function of its own.
    are_records: bool,
}

struct Block {
    plan: Box<dyn Plan>,
    /// Where its rows start.
    start: usize,
    inputs: Inputs,
}

/// Some of the rows, with a plan for them.
pub(super) struct Group {
    pub rows: Vec<usize>,
    pub plan: Box<dyn Plan>,
}

/// A stretch of one axis that holds no row.
pub(super) struct Gap {
    axis: usize,
    width: f64,
}

impl Gap {
    /// What the kernel says the correlation across it is at most. No sample of pairs could tell.
    fn correlation(&self, kernel: &dyn Kernel) -> f64 {
        kernel.correlation_beyond(self.axis, self.width)
    }
}

impl Blocks {
    pub(super) fn new(
        inputs: &Inputs,
        groups: Vec<Group>,
        solver: Solver,
        gap: Option<Gap>,
    ) -> Result<Self> {
        let mut all = Self {
            blocks: Vec::new(),
            rows: Vec::new(),
            solver,
            gap,
            are_records: false,
        };
        for Group { rows, plan } in groups {
            let start = all.rows.len();
            match plan.rows() {
                Some(wanted) => all.rows.extend(wanted.iter().map(|&place| rows[place])),
                None => all.rows.extend(rows),
            }
            all.blocks.push(Block {
                plan,
                start,
                inputs: inputs.select(&all.rows[start..])?,
            });
        }
        Ok(all)
    }

    /// For blocks that are known only by their summaries.
    pub(super) fn summarised(inputs: &Inputs, plans: Vec<Box<dyn Plan>>) -> Self {
        let block = |plan| Block {
            plan,
            start: 0,
            inputs: inputs.clone(),
        };
        Self {
            blocks: plans.into_iter().map(block).collect(),
            rows: Vec::new(),
            solver: Solver::Fourier,
            gap: None,
            are_records: false,
        }
    }

    pub(super) fn of_records(self) -> Self {
        Self {
            are_records: true,
            ..self
        }
    }

    /// As [`plan_composite`]. Reports call it by the name of the `solver` that it trains for.
    pub(super) fn composite(
        inputs: &Inputs,
        kernel: &dyn Kernel,
        [count, size]: [usize; 2],
        solver: Solver,
    ) -> Result<Box<dyn Plan>> {
        let n = inputs.rows();
        let exact = |rows: Vec<usize>| {
            let plan = match inputs.domain().dim() == 1 && lanes_beat_dense(kernel, rows.len()) {
                true => StateSpace::plan(&inputs.select(&rows)?, kernel),
                false => Exact::plan(rows.len()),
            };
            Ok(Group { plan: plan?, rows })
        };

        let is_in_order = inputs.domain().dim() == 1 && inputs.points().as_slice().is_sorted();
        let block = |index: usize| {
            let coarseness = (index as f64 / (count - 1) as f64).powf(FINE_SCALE_BIAS);
            exact(thinned_neighbours(
                inputs,
                is_in_order,
                index,
                (n as f64 / size as f64).powf(coarseness),
                size,
            ))
        };
        let groups = if n <= 2 * size {
            vec![exact((0..n).collect())?]
        } else {
            (0..count)
                .into_par_iter()
                .map(block)
                .collect::<Result<_>>()?
        };
        Ok(Box::new(Self::new(inputs, groups, solver, None)?))
    }
}

/// Of one row in every `stride`, the `size` that lie nearest to a centre that depends on `index`.
fn thinned_neighbours(
    inputs: &Inputs,
    is_in_order: bool,
    index: usize,
    stride: f64,
    size: usize,
) -> Vec<usize> {
    let x = inputs.points();
    let n = x.len();
    let domain = inputs.domain().with_width();
    let center = x.point((halton(index, 0) * n as f64) as usize);
    let distance = |row: usize| -> f64 {
        (0..x.dim())
            .map(|axis| ((x.point(row)[axis] - center[axis]) / domain.width(axis)).powi(2))
            .sum()
    };
    let trim = |nearest: &mut Vec<Neighbour>| {
        nearest.sort_unstable_by(|a, b| a.distance.total_cmp(&b.distance).then(a.row.cmp(&b.row)));
        nearest.truncate(size);
    };
    let mut rng = Generator::new(index as u64);
    let mut nearest = Vec::new();
    let mut furthest = f64::INFINITY;
    let buckets = (n as f64 / stride) as usize;
    // Sorted rows are met from the centre outwards, so that few of them need trimming. On a line, the nearest come first.
    let first = (halton(index, 0) * n as f64 / stride) as usize;
    let reach = if is_in_order { size + 1 } else { buckets };
    let (start, end) = (first.saturating_sub(reach), buckets.min(first + reach + 1));
    for bucket in (first..end).chain((start..first).rev()) {
        let from = (bucket as f64 * stride) as usize;
        let to = ((bucket + 1) as f64 * stride) as usize;
        let row = if to > from + 1 {
            rng.index(from..to.min(n))
        } else {
            from
        };
        if distance(row) < furthest {
            nearest.push(Neighbour {
                distance: distance(row),
                row,
            });
            if nearest.len() == 8 * size {
                trim(&mut nearest);
                furthest = nearest[size - 1].distance;
            }
        }
    }
    trim(&mut nearest);
    nearest.into_iter().map(|near| near.row).collect()
}

/// The rows on each side of a gap.
pub(super) struct Split {
    pub halves: [Vec<usize>; 2],
    pub gap: Gap,
}

/// Splits the rows at a wide gap across which the kernel has no correlation, if there is one.
pub(super) fn split_at_gap(inputs: &Inputs, kernel: &dyn Kernel) -> Option<Split> {
    let x = inputs.points();
    let domain = inputs.domain();
    for axis in (0..x.dim()).filter(|&axis| domain.width(axis) > 0.0) {
        let (lower, scale) = (domain.lower(axis), BINS as f64 / domain.width(axis));
        let bin = |value: f64| (((value - lower) * scale) as u32 as usize).min(BINS - 1);
        let mut is_filled = [false; BINS];
        x.axis(axis).for_each(|value| is_filled[bin(value)] = true);
        let filled: Vec<usize> = (0..BINS).filter(|&bin| is_filled[bin]).collect();
        let widest = filled.windows(2).max_by_key(|pair| pair[1] - pair[0]);
        let Some(&[left, right]) = widest.filter(|pair| pair[1] - pair[0] > NARROWEST_GAP) else {
            continue;
        };
        let gap = Gap {
            axis,
            width: domain.width(axis) * (right - left - 1) as f64 / BINS as f64,
        };
        if gap.correlation(kernel) <= NEGLIGIBLE {
            let (before, after) = (0..x.len()).partition(|&row| bin(x.point(row)[axis]) <= left);
            return Some(Split {
                halves: [before, after],
                gap,
            });
        }
    }
    None
}

struct SolvedBlock {
    solution: Box<dyn Solution>,
    start: usize,
    system: System,
}

struct Joined {
    blocks: Vec<SolvedBlock>,
    moments: Moments,
    are_records: bool,
}

impl Plan for Blocks {
    fn solve(&self, system: &System) -> Result<Box<dyn Solution>> {
        let solve = |block: &Block| {
            let own = system.part(block.start, block.inputs.clone());
            Ok(SolvedBlock {
                solution: block.plan.solve(&own)?,
                start: block.start,
                system: own,
            })
        };
        let blocks: Vec<SolvedBlock> = self.blocks.par_iter().map(solve).collect::<Result<_>>()?;
        let mut moments = blocks[0].solution.moments().clone();
        for next in blocks[1..].iter().map(|block| block.solution.moments()) {
            moments.quadratic += &next.quadratic;
            moments.log_det += next.log_det;
            moments.rows += next.rows;
        }
        Ok(Box::new(Joined {
            blocks,
            moments,
            are_records: self.are_records,
        }))
    }

    fn rows(&self) -> Option<&[usize]> {
        Some(&self.rows)
    }

    fn solver(&self) -> Solver {
        self.solver
    }

    fn planned_error(&self) -> f64 {
        max_abs(self.blocks.iter().map(|block| block.plan.planned_error()))
    }

    fn error_for(&self, prior: &dyn Prior) -> Result<f64> {
        let across = self
            .gap
            .as_ref()
            .map_or(0.0, |gap| gap.correlation(prior.kernel()));
        self.blocks.iter().try_fold(across, |worst, block| {
            Ok(block.plan.error_for(prior)?.max(worst))
        })
    }
}

impl Solution for Joined {
    fn moments(&self) -> &Moments {
        &self.moments
    }

    fn add_gradient(&self, mix: MatRef<f64>, gradient: &mut Gradient) -> Result<()> {
        let own_gradient = |block: &SolvedBlock| {
            let mut own = Gradient::zeros(gradient.prior.len(), &block.system.noise);
            block.solution.add_gradient(mix, &mut own).map(|()| own)
        };
        let shares: Vec<Gradient> = self
            .blocks
            .par_iter()
            .map(own_gradient)
            .collect::<Result<_>>()?;
        for (block, own) in self.blocks.iter().zip(shares) {
            add_scaled(&mut gradient.prior, 1.0, &own.prior);
            gradient.add_noise(block.start, own.noise);
        }
        Ok(())
    }

    /// Independent groups each add to the mean, and each take their share from the prior variance.
    fn answer(&self, query: &Query) -> Result<Answer> {
        let prior = query.prior()?;
        if self.are_records {
            return Ok(Answer {
                means: Mat::zeros(query.x.len(), self.moments.quadratic.ncols()),
                covariance: prior,
            });
        }
        let mut sum = self.blocks[0].solution.answer(query)?;
        for block in &self.blocks[1..] {
            let next = block.solution.answer(query)?;
            sum.means += next.means;
            sum.covariance += next.covariance - &prior;
        }
        Ok(sum)
    }

    fn batch_size(&self) -> usize {
        self.blocks
            .iter()
            .map(|block| block.solution.batch_size())
            .min()
            .unwrap_or(1)
    }

    fn convergence(&self) -> Option<Convergence> {
        self.blocks
            .iter()
            .filter_map(|block| block.solution.convergence())
            .max_by_key(|done| done.iterations)
    }

    fn capabilities(&self) -> Capabilities<'_> {
        if self.are_records {
            return Capabilities {
                precision: Some(self),
                whitening: Some(self),
                ..Capabilities::default()
            };
        }
        Capabilities {
            rows: Some(self),
            ..Capabilities::default()
        }
    }
}

/// Each block speaks for its own rows, even where blocks overlap.
impl AtRows for Joined {
    fn at_rows(&self) -> Result<Answer> {
        let answers: Vec<Answer> = self
            .blocks
            .par_iter()
            .map(|block| at_rows(&*block.solution, &block.system))
            .collect::<Result<_>>()?;
        let mut all = Answer {
            means: Mat::zeros(self.moments.rows, self.moments.quadratic.ncols()),
            covariance: Mat::zeros(self.moments.rows, 1),
        };
        for (block, own) in self.blocks.iter().zip(answers) {
            let rows = block.system.rows();
            all.means
                .subrows_mut(block.start, rows)
                .copy_from(own.means);
            all.covariance
                .subrows_mut(block.start, rows)
                .copy_from(own.covariance);
        }
        Ok(all)
    }
}

const INEXACT: Error = Error::Unsupported("the records' solver gives no exact residuals");

impl Precision for Joined {
    fn solve_with_diagonal(&self) -> Result<(Mat<f64>, Vec<f64>)> {
        let mut solved = Mat::zeros(self.moments.rows, self.moments.quadratic.ncols());
        let mut diagonal = Vec::new();
        for block in &self.blocks {
            let precision = block.solution.capabilities().precision.ok_or(INEXACT)?;
            let own = precision.solve_with_diagonal()?;
            solved
                .subrows_mut(block.start, own.1.len())
                .copy_from(own.0);
            diagonal.extend(own.1);
        }
        Ok((solved, diagonal))
    }
}

impl Whitening for Joined {
    fn whiten(&self, mix: &[f64]) -> Result<Vec<f64>> {
        let mut all = Vec::new();
        for block in &self.blocks {
            let whitening = block.solution.capabilities().whitening.ok_or(INEXACT)?;
            all.extend(whitening.whiten(mix)?);
        }
        Ok(all)
    }
}
