//! Smaller stand-ins for many rows, on which the search runs.

use spectral_core::Result;
use spectral_core::internal::{halton, quantile};
use spectral_gp::Data;

use super::draft::Draft;
use crate::structure::CurveShape;

/// The most rows that the search fits directly.
pub(super) const SEARCH_ROWS: usize = 4000;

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
        let fitting = |&count: &usize| count > above && data.rows() > SEARCH_ROWS && data.rows() >= 6 * count;
        for count in [1024, 4000, 16_000, 64_000].into_iter().filter(fitting) {
            let (bins, residuals) = Self::new(data, count)?;
            if crate::diagnose::leftover_structure(data.x().as_slice(), &residuals, 0.01).is_none() {
                return Ok(Some(bins));
            }
        }
        Ok(None)
    }

    fn new(data: &Data, count: usize) -> Result<(Self, Vec<f64>)> {
        let (x, y) = (data.x().as_slice(), data.y());
        let rough = quantile(y.windows(2).step_by(y.len() / 10_000 + 1).map(|pair| (pair[1] - pair[0]).powi(2)), 0.5)
            .max(1e-12);
        let known = |row: usize| data.sigma().map_or(0.0, |errors| errors[row].min(1e100).powi(2));
        let weight = |row: usize| rough / (rough + known(row));
        let bin = |x: f64| (0.5 * x * count as f64).floor();
        let (mut residuals, mut start, mut bins) = (Vec::with_capacity(y.len()), 0, Vec::new());
        for group in x.chunk_by(|&a, &b| bin(a) == bin(b)) {
            let rows = start..start + group.len();
            let sum = |term: &dyn Fn(usize) -> f64| rows.clone().map(|row| weight(row) * term(row)).sum::<f64>();
            let total = sum(&|_| 1.0);
            let (center, mean) = (sum(&|row| x[row]) / total, sum(&|row| y[row]) / total);
            let spread = sum(&|row| (x[row] - center).powi(2));
            let slope = if spread > 1e-30 { sum(&|row| (x[row] - center) * (y[row] - mean)) / spread } else { 0.0 };
            residuals.extend(rows.clone().map(|row| (y[row] - mean - slope * (x[row] - center)) * weight(row).sqrt()));
            let squares: f64 = residuals[start..].iter().map(|r| r * r).sum();
            bins.push([
                center,
                mean,
                total,
                squares,
                group.len().saturating_sub(2) as f64,
                sum(&known),
                group.len() as f64,
            ]);
            start = rows.end;
        }
        // Neighbouring bins pool their scatter, over a few hundred rows.
        let reach = (150 * bins.len() / y.len()).max(1);
        let pooled = |at: usize, field: usize| {
            bins[at.saturating_sub(reach)..bins.len().min(at + reach + 1)].iter().map(|bin| bin[field]).sum::<f64>()
        };
        let variance = |at: usize| if pooled(at, 4) > 0.0 { (pooled(at, 3) / pooled(at, 4)).max(1e-10) } else { rough };
        let errors = (0..bins.len()).map(|at| (variance(at) / bins[at][2]).sqrt()).collect();
        let scatter = (0..bins.len())
            .map(|at| ((variance(at) * pooled(at, 6) - pooled(at, 5)) / pooled(at, 2)).max(1e-8))
            .collect();
        let means =
            Data::from_vecs(bins.iter().map(|bin| bin[0]).collect(), 1, bins.iter().map(|bin| bin[1]).collect())?
                .with_sigma(errors)?;
        Ok((Self { means, count, scatter, rows_each: y.len() as f64 / bins.len() as f64 }, residuals))
    }

    /// Gives the draft the rows' own noise, varying along x if the scatter clearly does.
    pub fn restore_noise(&self, draft: &mut Draft, may_vary: bool) -> Result<()> {
        let (x, mean) = (self.means.x().as_slice(), self.scatter.iter().sum::<f64>() / self.scatter.len() as f64);
        draft.noise_sd = mean.sqrt();
        let mut best = 0.0;
        let logs: Vec<f64> = self.scatter.iter().map(|scatter| 0.5 * (scatter / mean).ln()).collect();
        for shape in [CurveShape::new(0.5, 1.0, 0.6), CurveShape::new(0.1, 1.0, 0.0)].into_iter().filter(|_| may_vary) {
            let curve = shape.curve()?.through(x, &logs, (0.5 / self.rows_each).sqrt())?;
            // Twice the gain in each row's log likelihood, against a penalty of log n for each coefficient.
            let gain = |(&x, scatter): (&f64, &f64)| {
                scatter / mean * (1.0 - (-2.0 * curve.eval(x)).exp()) - 2.0 * curve.eval(x)
            };
            let rows = self.rows_each * x.len() as f64;
            let evidence = self.rows_each * x.iter().zip(&self.scatter).map(gain).sum::<f64>()
                - curve.coefficients().len() as f64 * rows.ln();
            if evidence > best {
                best = evidence;
                draft.set_noise(Some((shape, curve)));
            }
        }
        Ok(())
    }
}

/// Unbroken stretches, which show fine structure, and single rows between them, which show the slow.
pub(super) fn thinned(data: &Data) -> Result<Data> {
    const STRETCHES: usize = 12;
    let (n, length) = (data.rows(), 3 * SEARCH_ROWS / 4 / STRETCHES);
    if n <= SEARCH_ROWS {
        return Ok(data.clone());
    }
    let stretches = (0..STRETCHES).map(|i| i * (n - length) / (STRETCHES - 1)).flat_map(|start| start..start + length);
    let mut rows: Vec<usize> =
        stretches.chain((0..SEARCH_ROWS / 4).map(|i| (halton(i, 3) * n as f64) as usize)).collect();
    rows.sort_unstable();
    rows.dedup();
    data.select(&rows)
}
