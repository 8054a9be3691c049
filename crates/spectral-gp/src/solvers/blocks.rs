//! Groups of rows treated as independent: far-apart clusters, for which that is exact, and the blocks of a composite
//! likelihood.

use rand::RngExt;
use rayon::prelude::*;
use spectral_core::internal::{add_scaled, halton, max_abs, points, rng};
use spectral_core::{Kernel, Result};

use super::exact::Exact;
use super::{Engine, Gradient, Moments, Rows, Solved, State};
use crate::query::{Answer, Query};
use crate::trend::TrendFit;

/// A correlation below this is none.
const NEGLIGIBLE: f64 = 1e-16;

pub(crate) struct Blocks {
    pub engines: Vec<Box<dyn Engine>>,
    /// What lies between the groups, if they are clusters.
    pub gap: Option<Gap>,
}

/// A point on one edge of a gap, and points beyond its other edge.
pub(crate) struct Gap {
    near: Vec<f64>,
    far: Vec<f64>,
}

impl Gap {
    /// The kernel's largest value across it, relative to the variance.
    fn correlation(&self, kernel: &dyn Kernel) -> f64 {
        let [near, far] = [&self.near, &self.far].map(|x| points(x, self.near.len()));
        max_abs(kernel.matrix(far, near).col_as_slice(0).iter().copied())
            / kernel.diagonal(near)[0].max(f64::MIN_POSITIVE)
    }
}

impl Blocks {
    /// `count` blocks of about `size` rows, from runs of neighbours up to thin samples of the whole domain.
    pub fn composite(rows: &Rows, count: usize, size: usize) -> Result<Self> {
        let (n, x, domain) = (rows.len(), rows.data.x(), rows.data.solid_domain());
        if n <= 2 * size {
            return Ok(Self { engines: vec![Box::new(Exact::new(rows.clone())?)], gap: None });
        }
        let block = |index: usize| {
            // Finer scales get more of the blocks, as each covers less ground.
            let stride = (n as f64 / size as f64).powf((index as f64 / (count - 1) as f64).powf(1.5));
            let (center, mut rng) = (x.point((halton(index, 0) * n as f64) as usize), rng(index as u64));
            let distance = |row: usize| {
                (0..x.dim()).map(|a| ((x.point(row)[a] - center[a]) / domain.width(a)).powi(2)).sum::<f64>()
            };
            let (mut nearest, mut limit) = (Vec::new(), f64::INFINITY);
            let trim = |nearest: &mut Vec<(f64, usize)>| {
                nearest.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
                nearest.truncate(size);
            };
            let (buckets, first) = ((n as f64 / stride) as usize, (halton(index, 0) * n as f64 / stride) as usize);
            for bucket in (first..buckets).chain((0..first).rev()) {
                let (from, to) = ((bucket as f64 * stride) as usize, ((bucket + 1) as f64 * stride) as usize);
                let row = if to > from + 1 { rng.random_range(from..to.min(n)) } else { from };
                if distance(row) < limit {
                    nearest.push((distance(row), row));
                    if nearest.len() == 8 * size {
                        trim(&mut nearest);
                        limit = nearest[size - 1].0;
                    }
                }
            }
            trim(&mut nearest);
            Ok(Box::new(Exact::new(rows.select(&nearest.iter().map(|row| row.1).collect::<Vec<_>>())?)?)
                as Box<dyn Engine>)
        };
        Ok(Self { engines: (0..count).into_par_iter().map(block).collect::<Result<_>>()?, gap: None })
    }
}

/// Splits the rows at a wide gap across which the kernel has no correlation, if there is one.
pub(crate) fn split_at_gap(rows: &Rows, kernel: &dyn Kernel) -> Result<Option<([Rows; 2], Gap)>> {
    const BINS: usize = 64;
    let (x, domain) = (rows.data.x(), rows.data.domain());
    for axis in (0..x.dim()).filter(|&axis| domain.width(axis) > 0.0) {
        let bin =
            |value: f64| (((value - domain.lower(axis)) / domain.width(axis) * BINS as f64) as usize).min(BINS - 1);
        let mut example = [None; BINS];
        x.axis(axis).enumerate().for_each(|(row, value)| example[bin(value)] = Some(row));
        let filled: Vec<usize> = (0..BINS).filter(|&bin| example[bin].is_some()).collect();
        let Some(&[left, right]) =
            filled.windows(2).max_by_key(|pair| pair[1] - pair[0]).filter(|pair| pair[1] - pair[0] > BINS / 8)
        else {
            continue;
        };
        let edge = |bin: usize| domain.lower(axis) + domain.width(axis) * bin as f64 / BINS as f64;
        let (start, gap) = (edge(left + 1), edge(right) - edge(left + 1));
        let mut near = x.point(example[left].unwrap_or(0)).to_vec();
        near[axis] = start;
        let far = |step: usize| {
            (0..x.dim())
                .map(|a| near[a] + if a == axis { gap * (1.0 + halton(step, 1)) } else { 0.0 })
                .collect::<Vec<_>>()
        };
        let gap = Gap { far: (0..64).flat_map(far).collect(), near };
        if gap.correlation(kernel) <= NEGLIGIBLE {
            let (before, after): (Vec<usize>, Vec<usize>) =
                (0..rows.len()).partition(|&row| bin(x.point(row)[axis]) <= left);
            return Ok(Some(([rows.select(&before)?, rows.select(&after)?], gap)));
        }
    }
    Ok(None)
}

struct Joined {
    blocks: Vec<Box<dyn Solved>>,
    moments: Moments,
}

impl Engine for Blocks {
    fn solve(&self, state: &State) -> Result<Box<dyn Solved>> {
        let blocks: Vec<Box<dyn Solved>> =
            self.engines.par_iter().map(|block| block.solve(state)).collect::<Result<_>>()?;
        let all = || blocks.iter().map(|block| block.moments());
        let quadratic = all().skip(1).fold(blocks[0].moments().quadratic.clone(), |sum, next| sum + &next.quadratic);
        let moments = Moments { quadratic, log_det: all().map(|m| m.log_det).sum(), rows: all().map(|m| m.rows).sum() };
        Ok(Box::new(Joined { blocks, moments }))
    }

    fn kernel_error(&self, kernel: &dyn Kernel) -> Result<f64> {
        let across = self.gap.as_ref().map_or(0.0, |gap| gap.correlation(kernel));
        self.engines.iter().try_fold(across, |worst: f64, block| Ok(worst.max(block.kernel_error(kernel)?)))
    }
}

impl Solved for Joined {
    fn moments(&self) -> &Moments {
        &self.moments
    }

    fn add_gradient(&self, trend: &TrendFit, gradient: &mut Gradient) -> Result<()> {
        let own = |index: usize| {
            let mut own = Gradient { kernel: vec![0.0; gradient.kernel.len()], noise: vec![0.0; gradient.noise.len()] };
            self.blocks[index].add_gradient(trend, &mut own).map(|()| own)
        };
        for own in (0..self.blocks.len()).into_par_iter().map(own).collect::<Result<Vec<_>>>()? {
            add_scaled(&mut gradient.kernel, 1.0, &own.kernel);
            add_scaled(&mut gradient.noise, 1.0, &own.noise);
        }
        Ok(())
    }

    /// Independent groups each add to the mean, and each take their share from the prior variance.
    fn answer(&self, query: &Query) -> Result<Answer> {
        let prior = query.prior()?;
        self.blocks[1..].iter().try_fold(self.blocks[0].answer(query)?, |sum, block| {
            let next = block.answer(query)?;
            Ok(Answer { means: sum.means + next.means, covariance: sum.covariance + (next.covariance - &prior) })
        })
    }

    fn batch(&self) -> usize {
        self.blocks.iter().map(|block| block.batch()).min().unwrap_or(1)
    }

    fn iterations(&self) -> Option<(usize, f64)> {
        self.blocks.iter().filter_map(|block| block.iterations()).max_by_key(|iterations| iterations.0)
    }
}
