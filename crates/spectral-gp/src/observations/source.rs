use std::sync::Arc;

use faer::Mat;
use rayon::prelude::*;
use spectral_core::checks::require;
use spectral_core::internal::{mean, quantile, ranges};
use spectral_core::linalg::product;
use spectral_core::{Domain, Error, Result};
use spectral_features::Summary;
use spectral_solvers::{Targets, Values};

use super::data::Data;
use super::family::Support;
use super::noise::NoiseModel;
use super::sites::Sites;
use super::trend::{Trend, log_prior_height};

/// Rows of Y that are held at once.
const BATCH: usize = 4096;
/// Noise that changes with place is judged at the corners, and at so many points within.
const NOISE_PROBES: usize = 16;
/// The more precise rows are those at this quantile of the known errors, in a sample of about this size.
const PRECISE_QUANTILE: f64 = 0.2;
const ERROR_SAMPLE: usize = 999;
/// Counts that are all zero, or classes that a covariate separates, would send a coefficient to infinity. So there the
/// flat prior falls off like a Gaussian, under which each function has this size: on the link's scale, or in y's spreads.
const COEFFICIENT_SD: f64 = 5.0;
/// Otherwise a covariate gets this trace of a prior, for a plan that trains on rows in which a rare one never occurs.
const TRACE_OF_PRIOR: f64 = 1e-10;

#[derive(Clone)]
pub(crate) enum Source {
    Rows(Data),
    Summary(Arc<Summary>),
}

/// The data, with what is known of them before any solve.
#[derive(Clone)]
pub(crate) struct Observations {
    pub source: Source,
    /// If the source is the sum of several records' summaries, those.
    pub records: Arc<[Arc<Summary>]>,
    pub targets: Targets,
    /// A box that holds the rows, with a width on every axis.
    pub domain: Domain,
    pub rows: usize,
    /// The mean square of the first column of Y.
    pub mean_square: f64,
    /// The log height of the trend's flat prior.
    pub log_prior: f64,
    /// The precision of any Gaussian factor in that prior, with a row and a column for each column of Y.
    pub ridge: Option<Mat<f64>>,
    /// Under a family, the pseudo-observations that matching starts from.
    pub sites: Option<Sites>,
}

impl Observations {
    pub fn from_data(data: &Data, trend: Trend, noise: &NoiseModel) -> Result<Self> {
        let domain = data.domain().with_width();
        let sites = Sites::guessed(data, noise)?;
        let values = sites
            .as_ref()
            .map_or(&data.y, |sites| &sites.values)
            .clone();
        let mut informative = data.clone();
        informative.y = values.clone();
        let informative = informative.informative()?;
        let level = mean(informative.y());
        let targets = trend.targets(
            informative.y.clone(),
            &informative.covariates,
            &domain,
            level,
        );
        let of_batch = |rows| {
            let block = targets.matrix(informative.x(), rows);
            product(block.transpose(), block.as_ref())
        };
        let batches = ranges(informative.rows(), BATCH).into_par_iter();
        let mut moments = Mat::zeros(targets.columns().len(), targets.columns().len());
        for own in batches.map(of_batch).collect::<Vec<_>>() {
            moments += own;
        }
        let moments = moments / informative.rows() as f64;
        let mean_square = checked_mean_square(moments[(0, 0)])?;
        // On a link's scale, 1 is a notable change however alike the rows are.
        let (mean_square, ridge) = if noise.support() == Support::Real {
            (
                mean_square,
                covariate_ridge(&moments, data.covariates.len()),
            )
        } else {
            let mean_square = mean_square.max(1.0);
            let mut ridge = &moments / (COEFFICIENT_SD * COEFFICIENT_SD * mean_square);
            ridge.row_mut(0).fill(0.0);
            ridge.col_mut(0).fill(0.0);
            (mean_square, Some(ridge))
        };
        let fallback = if noise.support() == Support::Real {
            1.0
        } else {
            COEFFICIENT_SD * COEFFICIENT_SD
        };
        Ok(Self {
            source: Source::Rows(data.clone()),
            records: Arc::default(),
            targets: trend.targets(values, &data.covariates, &domain, level),
            rows: data.rows(),
            mean_square,
            log_prior: log_prior_height(moments.as_ref(), trend, data.covariates.len(), fallback)?,
            ridge,
            sites,
            domain,
        })
    }

    pub fn from_summary(summary: &Summary, trend: Trend) -> Result<Self> {
        if summary.rows() == 0 {
            return Err(Error::TooLittleData("the summary has no rows"));
        }
        let domain = summary.basis().domain().clone();
        let sums = summary.moments();
        let total_precision = sums[(1, 1)];
        let targets = trend.targets(
            Values::default(),
            &[],
            &domain,
            summary.origin() + sums[(0, 1)] / total_precision,
        );
        let conversion = targets.conversion(summary, 0);
        let moments = product(
            conversion.transpose(),
            product(sums, conversion.as_ref()).as_ref(),
        );
        Ok(Self {
            source: Source::Summary(Arc::new(summary.clone())),
            records: Arc::default(),
            targets,
            domain,
            rows: summary.rows(),
            mean_square: checked_mean_square(moments[(0, 0)] / total_precision)?,
            log_prior: log_prior_height((moments / total_precision).as_ref(), trend, 0, 1.0)?,
            ridge: None,
            sites: None,
        })
    }

    pub fn data(&self) -> Option<&Data> {
        match &self.source {
            Source::Rows(data) => Some(data),
            Source::Summary(_) => None,
        }
    }

    pub fn covariates(&self) -> usize {
        self.data().map_or(0, |data| data.covariates.len())
    }

    /// The noise variance of the more precise rows.
    pub fn least_noise(&self, noise: &NoiseModel) -> f64 {
        let precise = |values: &[f64]| {
            quantile(
                values
                    .iter()
                    .copied()
                    .step_by(values.len() / ERROR_SAMPLE + 1),
                PRECISE_QUANTILE,
            )
        };
        if let Some(sites) = self
            .sites
            .as_ref()
            .filter(|_| noise.support() != Support::Real)
        {
            return precise(&sites.variances);
        }
        let known = self.data().and_then(Data::sigma).map_or(0.0, precise);
        let probes = self.domain.probes(NOISE_PROBES);
        probes
            .chunks(self.domain.dim())
            .map(|x| noise.at(x))
            .fold(f64::INFINITY, f64::min)
            + known * known
    }
}

fn covariate_ridge(moments: &Mat<f64>, covariates: usize) -> Option<Mat<f64>> {
    let size = moments.ncols();
    let entry = |i: usize, j: usize| {
        if i == j && j + covariates >= size {
            TRACE_OF_PRIOR * moments[(j, j)] / moments[(0, 0)]
        } else {
            0.0
        }
    };
    (covariates > 0 && moments[(0, 0)] > 0.0).then(|| Mat::from_fn(size, size, entry))
}

fn checked_mean_square(value: f64) -> Result<f64> {
    require(
        "the mean square of y",
        value,
        value < 1e280,
        "must be below 1e280",
    )
    .map(|()| value)
}
