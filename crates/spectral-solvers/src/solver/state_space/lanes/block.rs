//! A run of rows from each of some neighbouring stretches, with the lanes changing fastest.

use std::ops::Range;

use faer::Mat;
use spectral_core::Result;
use spectral_core::checks::check_equal;
use spectral_core::internal::exp;

use super::super::filter::{FARTHEST, FORGOTTEN, SMALLEST_INNOVATION};
use super::super::sweeps::form_of;
use super::arithmetic::{Arithmetic, Job};
use super::layout::Layout;
use super::vectors::Buffer;
use crate::solver::system::{Column, Noise, System};

/// Where a block's rows are. Each lane ends in at least one idle step, which sees nothing and takes no time. It finishes the
/// work that the last row leaves, and begins that of the pass back.
#[derive(Clone)]
pub(super) struct Places {
    /// Each lane's rows.
    pub rows: Vec<Range<usize>>,
    pub steps: usize,
}

impl Places {
    /// Lays out one column of a matrix of vectors that is `width` wide.
    #[inline(always)]
    fn scatter(
        &self,
        out: &mut [f64],
        (column, width): (usize, usize),
        values: &[f64],
        map: impl Fn(f64) -> f64,
    ) {
        let lanes = self.rows.len();
        for (lane, rows) in self.rows.iter().enumerate() {
            for (step, &value) in out
                .chunks_exact_mut(width * lanes)
                .zip(&values[rows.clone()])
            {
                step[column * lanes + lane] = map(value);
            }
        }
    }

    /// The way back, for a slice that starts at the row `first`.
    pub fn gather(
        &self,
        all: &[f64],
        (column, width): (usize, usize),
        out: &mut [f64],
        first: usize,
        map: impl Fn(f64, &mut f64),
    ) {
        let lanes = self.rows.len();
        for (lane, rows) in self.rows.iter().enumerate().filter(|own| !own.1.is_empty()) {
            let out = &mut out[rows.start - first..rows.end - first];
            for (step, out) in all.chunks_exact(width * lanes).zip(out) {
                map(step[column * lanes + lane], out);
            }
        }
    }
}

#[derive(Clone)]
pub(super) struct Block {
    pub places: Places,
    pub x: Buffer,
    pub loadings: Mat<f64>,
    /// For each step, the [`Link`](super::vectors::Link) of each chain.
    pub links: Buffer,
    /// 1 for a row, and 0 for an idle step.
    pub present: Buffer,
    pub noise: Buffer,
    /// The kernel's variance, or zero for an idle step.
    pub priors: Buffer,
    /// For each step, the columns of Y.
    pub values: Buffer,
}

/// The job of laying out a block.
pub(super) struct Interleave<'a> {
    pub system: &'a System,
    pub layout: &'a Layout,
    pub places: Places,
}

impl Interleave<'_> {
    /// The points, after one step that holds those of the rows before.
    #[inline(always)]
    fn points(&self) -> Buffer {
        let (all, lanes) = (self.system.x().as_slice(), self.places.rows.len());
        let mut x = Buffer::zeros((self.places.steps + 1) * lanes);
        self.places.scatter(&mut x[lanes..], (0, 1), all, |x| x);
        for (lane, rows) in self.places.rows.iter().enumerate() {
            x[lane] = all[rows.start.saturating_sub(1)];
            for step in rows.len()..self.places.steps {
                x[(step + 1) * lanes + lane] = all[rows.end.saturating_sub(1)];
            }
        }
        x
    }

    #[inline(always)]
    fn links<S: Arithmetic>(&self, x: &[f64], loadings: &Mat<f64>) -> Buffer {
        let (size, chains) = (loadings.nrows(), &self.layout.chains);
        let mut links = Buffer::zeros(3 * chains.len() * size);
        let mut both = Buffer::zeros(2 * size);
        let (distances, decays) = both.split_at_mut(size);
        let mut rate = f64::NAN;
        for (index, chain) in chains.iter().enumerate() {
            if chain.process.rate() != rate {
                rate = chain.process.rate();
                let (before, x, decays) = (&x[..size], &x[S::LANES..][..size], &mut decays[..size]);
                for at in 0..size {
                    let distance = rate * (x[at] - before[at]);
                    let distance = if distance < FARTHEST {
                        distance
                    } else {
                        FARTHEST
                    };
                    distances[at] = distance;
                    decays[at] = if distance > FORGOTTEN {
                        0.0
                    } else {
                        exp(-distance)
                    };
                }
            }
            let [distances, decays, loadings] =
                [distances, decays, loadings.col_as_slice(chain.column)].map(|own| S::vectors(own));
            let steps = S::vectors_mut(&mut links)
                .as_chunks_mut()
                .0
                .chunks_exact_mut(chains.len());
            for (step, links) in steps.enumerate() {
                links[index] = [distances[step], decays[step], loadings[step]];
            }
        }
        links
    }

    #[inline(always)]
    fn values(&self, size: usize) -> Buffer {
        let (columns, x) = (self.system.targets.columns(), self.system.x().as_slice());
        let mut all = Buffer::zeros(columns.len() * size);
        for (index, column) in columns.iter().enumerate() {
            let at = (index, columns.len());
            match column {
                Column::Values { values, offset } => {
                    self.places
                        .scatter(&mut all, at, values, |own| own - offset)
                }
                Column::Ones => self.places.scatter(&mut all, at, x, |_| 1.0),
                Column::Coordinate { center, scale, .. } => {
                    self.places
                        .scatter(&mut all, at, x, |x| (x - center) / scale)
                }
            }
        }
        all
    }
}

impl Job for Interleave<'_> {
    type Output = Result<Block>;

    #[inline(always)]
    fn run<S: Arithmetic>(self, _: S) -> Result<Block> {
        let (lanes, x) = (S::LANES, self.points());
        let size = self.places.steps * lanes;
        let loadings = form_of(self.system.prior.kernel())?.loadings(&x[lanes..]);
        check_equal("loadings, one for each point", size, loadings.nrows())?;
        check_equal(
            "loadings, one for each process",
            self.layout.chains.len(),
            loadings.ncols(),
        )?;
        let (mut present, mut noise) = (Buffer::zeros(size), Buffer::zeros(size));
        present.fill(1.0);
        for (lane, rows) in self.places.rows.iter().enumerate() {
            for step in rows.len()..self.places.steps {
                present[step * lanes + lane] = 0.0;
            }
        }
        match &self.system.noise {
            Noise::Even(variance) => noise.fill(*variance),
            Noise::PerRow(variances) => self
                .places
                .scatter(&mut noise, (0, 1), variances, |own| own),
        }
        let mut priors = Buffer::zeros(size);
        for chain in &self.layout.chains {
            let sign = chain.process.variance();
            for ((prior, loading), present) in priors
                .iter_mut()
                .zip(loadings.col_as_slice(chain.column))
                .zip(&*present)
            {
                *prior += sign * present * loading * loading;
            }
        }
        Ok(Block {
            priors,
            links: self.links::<S>(&x, &loadings),
            values: self.values(size),
            places: self.places,
            x,
            loadings,
            present,
            noise,
        })
    }
}

impl Block {
    /// Whether some row's noise is so slight that its neighbours could fix its value. Only a filter that has seen all the
    /// rows before it can then tell.
    pub fn lacks_noise(&self) -> bool {
        let rows = self.noise.iter().zip(&*self.priors);
        rows.fold(false, |lacks, (&noise, prior)| {
            lacks | (noise < 10.0 * SMALLEST_INNOVATION * prior)
        })
    }

    /// The points of its loadings.
    pub fn points(&self) -> &[f64] {
        &self.x[self.places.rows.len()..]
    }
}
