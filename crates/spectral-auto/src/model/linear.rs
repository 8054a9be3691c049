//! From a function on a transform's scale to parts, slopes and covariances in the units of y, to first order.

use spectral_core::checks::require;
use spectral_core::internal::ranges;
use spectral_core::linalg::add_scaled;
use spectral_core::{Mat, Points};
use spectral_gp::{Queries, Transform};

use crate::error::Result;
use crate::posterior::Prediction;

/// A shift below this share of the function's size is taken as that, which keeps a ratio from being 0 / 0.
const LEAST_SHIFT: f64 = 1e-4;

/// How y responds to a function of about the size `unit`.
pub(crate) struct Response {
    pub invert: Box<dyn Fn(f64) -> f64>,
    pub unit: f64,
}

impl Response {
    pub fn under(transform: Transform, unit: f64) -> Self {
        Self {
            invert: Box::new(move |own| transform.invert(own)),
            unit,
        }
    }
    /// The change in y for each unit on the transform's scale, between a value there and the same less a shift.
    pub fn slope(&self, value: f64, shift: f64) -> f64 {
        let shift = if shift.abs() < LEAST_SHIFT * self.unit {
            LEAST_SHIFT * self.unit
        } else {
            shift
        };
        ((self.invert)(value) - (self.invert)(value - shift)) / shift
    }

    /// From the parts of a function whose mean is `whole`, those of y, whose mean is `mean`. The first takes what the others leave.
    pub fn of_parts(
        &self,
        mut parts: Vec<(String, Prediction)>,
        whole: &[f64],
        mut mean: Vec<f64>,
    ) -> Vec<(String, Prediction)> {
        let mut total = vec![0.0; whole.len()];
        parts[1..]
            .iter()
            .for_each(|own| add_scaled(&mut total, 1.0, &own.1.mean));
        for (_, own) in &mut parts {
            for values in [&mut own.mean, &mut own.sd, &mut own.sd_obs] {
                (0..whole.len()).for_each(|i| values[i] *= self.slope(whole[i], total[i]));
            }
        }
        parts[1..]
            .iter()
            .for_each(|own| add_scaled(&mut mean, -1.0, &own.1.mean));
        parts[0].1.mean = mean;
        parts
    }

    /// The slopes over a distance along an axis. `joint` gives the function's mean and covariance at twice `batch` points.
    pub fn slopes(
        &self,
        queries: &Queries,
        axis: usize,
        distance: f64,
        batch: usize,
        joint: impl Fn(&Queries) -> Result<(Vec<f64>, Mat<f64>)>,
    ) -> Result<Prediction> {
        let (x, mut all) = (queries.x(), spectral_gp::Prediction::default());
        require(
            "the axis",
            axis as f64,
            axis < x.dim(),
            "must be below the dimension",
        )?;
        for own in ranges(x.len(), batch) {
            let rows: Vec<usize> = own.flat_map(|row| [row; 2]).collect();
            let mut sides = x.select(&rows);
            (0..rows.len())
                .for_each(|i| sides[i * x.dim() + axis] += distance * ((i % 2) as f64 - 0.5));
            let twice = |values: &&[f64]| rows.iter().map(|&row| values[row]).collect();
            let columns: Vec<Vec<f64>> = queries.covariates().iter().map(twice).collect();
            let sides = Queries::from(Points::whole(&sides, x.dim()));
            let (mean, covariance) = joint(
                &columns
                    .iter()
                    .map(Vec::as_slice)
                    .try_fold(sides, Queries::with_covariate)?,
            )?;
            for (a, b) in (0..rows.len()).step_by(2).map(|a| (a, a + 1)) {
                let rise = mean[b] - mean[a];
                let factor = self.slope(mean[b], rise) / distance;
                let variance = covariance[(a, a)] + covariance[(b, b)] - 2.0 * covariance[(a, b)];
                all.mean.push(factor * rise);
                all.variance.push(factor * factor * variance.max(0.0));
            }
        }
        all.variance_obs.clone_from(&all.variance);
        Ok(Prediction::new(all, 0.0, 1.0))
    }
}

/// The mean and the covariance of observations that have these moments, and the correlations of a function.
pub(crate) fn observed_joint(whole: Prediction, function: &Mat<f64>) -> (Vec<f64>, Mat<f64>) {
    let factor = |i: usize| whole.sd[i] / function[(i, i)].sqrt().max(f64::MIN_POSITIVE);
    let entry = |i: usize, j: usize| match i == j {
        true => whole.sd_obs[i].powi(2),
        false => function[(i, j)] * factor(i) * factor(j),
    };
    let covariance = Mat::from_fn(whole.mean.len(), whole.mean.len(), entry);
    (whole.mean, covariance)
}
