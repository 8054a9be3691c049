//! Smaller stand-ins for many rows, on which the search runs.

use spectral_core::Result;
use spectral_core::internal::{halton, quantile};
use spectral_gp::Data;

use super::candidate::Candidate;
use crate::search::noise::Scatter;

/// The most rows that the search fits directly.
pub(crate) const SEARCH_ROWS: usize = 4000;
/// The numbers of bins that are tried, if there are at least so many rows for each.
const BIN_COUNTS: [usize; 4] = [1024, 4000, 16_000, 64_000];
const FEWEST_ROWS_PER_BIN: usize = 6;
/// Bins are too wide if they leave even this much correlation, since the lines within them hide most of it.
const BINNED_CORRELATION: f64 = 0.01;
/// The scatter between neighbouring rows is judged from a sample of about this many pairs.
const SCATTER_SAMPLE: usize = 10_000;
/// A bin pools its scatter with this many rows on each side.
const POOLED_ROWS: usize = 150;

/// Whether the noise may change along x.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum NoiseShape {
    Even,
    MayVary,
}

/// One bin's sums over its weighted rows.
struct Bin {
    center: f64,
    mean: f64,
    weight: f64,
    /// The squared residuals about a straight line, and their degrees of freedom.
    squares: f64,
    freedom: f64,
    /// The squared known errors.
    known: f64,
    rows: f64,
}

/// The means of rows in bins so narrow that only noise is lost.
pub(super) struct Bins {
    pub means: Data,
    /// How many span the range, empty ones included.
    pub count: usize,
    /// The noise variance around each bin, beyond the known errors.
    scatter: Vec<f64>,
    rows_each: f64,
}

impl Bins {
    /// The widest bins within which the rows look like a straight line plus white noise, if any hold several rows. There
    /// are more than `above` of them.
    pub fn find(data: &Data, above: usize) -> Result<Option<Self>> {
        let fitting = |&count: &usize| {
            count > above && data.rows() > SEARCH_ROWS && data.rows() >= FEWEST_ROWS_PER_BIN * count
        };
        for count in BIN_COUNTS.into_iter().filter(fitting) {
            let (bins, residuals) = Self::new(data, count)?;
            if crate::residuals::pattern(data.x().as_slice(), &residuals, BINNED_CORRELATION)
                .is_none()
            {
                return Ok(Some(bins));
            }
        }
        Ok(None)
    }

    fn new(data: &Data, count: usize) -> Result<(Self, Vec<f64>)> {
        let x = data.x().as_slice();
        let y = data.y();
        let rough_variance = quantile(
            y.windows(2)
                .step_by(y.len() / SCATTER_SAMPLE + 1)
                .map(|pair| (pair[1] - pair[0]).powi(2)),
            0.5,
        )
        .max(1e-12);
        let known = |row: usize| {
            data.sigma()
                .map_or(0.0, |errors| errors[row].min(1e100).powi(2))
        };
        let weight = |row: usize| rough_variance / (rough_variance + known(row));
        let bin = |x: f64| (0.5 * x * count as f64).floor();
        let mut residuals = Vec::with_capacity(y.len());
        let mut start = 0;
        let mut bins = Vec::new();
        for group in x.chunk_by(|&a, &b| bin(a) == bin(b)) {
            let rows = start..start + group.len();
            let sum = |term: &dyn Fn(usize) -> f64| {
                rows.clone().map(|row| weight(row) * term(row)).sum::<f64>()
            };
            let total = sum(&|_| 1.0);
            let center = sum(&|row| x[row]) / total;
            let mean = sum(&|row| y[row]) / total;
            let spread = sum(&|row| (x[row] - center).powi(2));
            let slope = if spread > 1e-30 {
                sum(&|row| (x[row] - center) * (y[row] - mean)) / spread
            } else {
                0.0
            };
            residuals.extend(
                rows.clone()
                    .map(|row| (y[row] - mean - slope * (x[row] - center)) * weight(row).sqrt()),
            );
            let squares: f64 = residuals[start..].iter().map(|r| r * r).sum();
            let freedom = group.len().saturating_sub(2) as f64;
            bins.push(Bin {
                center,
                mean,
                weight: total,
                squares,
                freedom,
                known: sum(&known),
                rows: group.len() as f64,
            });
            start = rows.end;
        }
        let reach = (POOLED_ROWS * bins.len() / y.len()).max(1);
        let mut errors = Vec::new();
        let mut scatter = Vec::new();
        for (at, own) in bins.iter().enumerate() {
            let neighbours = &bins[at.saturating_sub(reach)..bins.len().min(at + reach + 1)];
            let pooled = |field: fn(&Bin) -> f64| neighbours.iter().map(field).sum::<f64>();
            let freedom = pooled(|bin| bin.freedom);
            let variance = if freedom > 0.0 {
                (pooled(|bin| bin.squares) / freedom).max(1e-10)
            } else {
                rough_variance
            };
            errors.push((variance / own.weight).sqrt());
            let beyond_known = variance * pooled(|bin| bin.rows) - pooled(|bin| bin.known);
            scatter.push((beyond_known / pooled(|bin| bin.weight)).max(1e-8));
        }
        let (centers, means) = bins.iter().map(|bin| (bin.center, bin.mean)).unzip();
        let means = Data::from_vecs(centers, 1, means)?.with_sigma(errors)?;
        Ok((
            Self {
                means,
                count,
                scatter,
                rows_each: y.len() as f64 / bins.len() as f64,
            },
            residuals,
        ))
    }

    /// Gives the candidate the rows' own noise, varying along x if the scatter clearly does.
    pub fn restore_noise(&self, candidate: &mut Candidate, noise: NoiseShape) -> Result<()> {
        let scatter = Scatter {
            x: self.means.x().as_slice(),
            variances: &self.scatter,
            rows_each: self.rows_each,
        };
        candidate.noise_sd = scatter.mean().sqrt();
        if noise == NoiseShape::MayVary
            && let Some(curve) = scatter.curve()?
        {
            candidate.set_noise(Some(curve));
        }
        Ok(())
    }
}

/// Unbroken stretches, which show fine structure, and single rows between them, which show the slow.
pub(super) fn thinned(data: &Data) -> Result<Data> {
    const STRETCHES: usize = 12;
    let n = data.rows();
    let length = 3 * SEARCH_ROWS / 4 / STRETCHES;
    if n <= SEARCH_ROWS {
        return Ok(data.clone());
    }
    let stretches = (0..STRETCHES)
        .map(|i| i * (n - length) / (STRETCHES - 1))
        .flat_map(|start| start..start + length);
    let mut rows: Vec<usize> = stretches
        .chain((0..SEARCH_ROWS / 4).map(|i| (halton(i, 3) * n as f64) as usize))
        .collect();
    rows.sort_unstable();
    rows.dedup();
    data.select(&rows)
}
