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

pub(crate) struct Blocks(pub Vec<Box<dyn Engine>>);

impl Blocks {
    /// `count` blocks of about `size` rows, from runs of neighbours up to thin samples of the whole domain.
    pub fn composite(rows: &Rows, count: usize, size: usize) -> Result<Self> {
        let (n, x, domain) = (rows.len(), rows.data.x(), rows.data.solid_domain());
        if n <= 2 * size {
            return Ok(Self(vec![Box::new(Exact::new(rows.clone())?)]));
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
        (0..count).into_par_iter().map(block).collect::<Result<_>>().map(Self)
    }
}

/// Splits the rows at a wide gap across which the kernel's correlation is below `level`, if there is one.
pub(crate) fn split_at_gap(rows: &Rows, kernel: &dyn Kernel, level: f64) -> Result<Option<[Rows; 2]>> {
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
        let (far, near): (Vec<f64>, _) = ((0..64).flat_map(far).collect(), points(&near, x.dim()));
        let across = max_abs(kernel.matrix(points(&far, x.dim()), near).col_as_slice(0).iter().copied());
        if across <= level * kernel.diagonal(near)[0] {
            let (before, after): (Vec<usize>, Vec<usize>) =
                (0..rows.len()).partition(|&row| bin(x.point(row)[axis]) <= left);
            return Ok(Some([rows.select(&before)?, rows.select(&after)?]));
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
        let blocks: Vec<Box<dyn Solved>> = self.0.par_iter().map(|block| block.solve(state)).collect::<Result<_>>()?;
        let all = || blocks.iter().map(|block| block.moments());
        let quadratic = all().skip(1).fold(blocks[0].moments().quadratic.clone(), |sum, next| sum + &next.quadratic);
        let moments = Moments { quadratic, log_det: all().map(|m| m.log_det).sum(), rows: all().map(|m| m.rows).sum() };
        Ok(Box::new(Joined { blocks, moments }))
    }

    fn kernel_error(&self, kernel: &dyn Kernel) -> Result<f64> {
        self.0.iter().try_fold(0.0, |worst: f64, block| Ok(worst.max(block.kernel_error(kernel)?)))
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
