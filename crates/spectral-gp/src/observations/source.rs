use std::sync::Arc;

use faer::Mat;
use spectral_core::internal::{add_product, mean_and_variance, product, quantile, ranges, require};
use spectral_core::{Domain, Error, Result};
use spectral_features::Summary;

use super::data::Data;
use super::noise::NoiseModel;
use super::trend::{Trend, log_prior_height};
use crate::planning::{variance_probes, with_width};
use crate::solver::{Targets, Values};

/// Rows of Y that are held at once.
const BATCH: usize = 4096;
/// The more precise rows are those at this quantile of the known errors, in a sample of about this size.
const PRECISE_QUANTILE: f64 = 0.2;
const ERROR_SAMPLE: usize = 999;

#[derive(Clone)]
pub(crate) enum Source {
    Rows(Data),
    Summary(Arc<Summary>),
}

/// The data, with what is known of them before any solve.
#[derive(Clone)]
pub(crate) struct Observations {
    pub source: Source,
    pub targets: Targets,
    /// A box that holds the rows, with a width on every axis.
    pub domain: Domain,
    pub rows: usize,
    /// The mean square of the first column of Y.
    pub mean_square: f64,
    /// The log height of the trend's flat prior.
    pub log_prior: f64,
}

impl Observations {
    pub fn from_data(data: &Data, trend: Trend) -> Result<Self> {
        let domain = with_width(data.domain());
        let informative = data.informative()?;
        let level = mean_and_variance(informative.y()).0;
        let targets = trend.targets(informative.y.clone(), &domain, level);
        let mut moments = Mat::zeros(targets.columns().len(), targets.columns().len());
        for rows in ranges(informative.rows(), BATCH) {
            let block = targets.matrix(informative.x(), rows);
            add_product(moments.as_mut(), 1.0, block.transpose(), block.as_ref());
        }
        Ok(Self {
            source: Source::Rows(data.clone()),
            targets: trend.targets(data.y.clone(), &domain, level),
            rows: data.rows(),
            mean_square: checked_mean_square(moments[(0, 0)] / informative.rows() as f64)?,
            log_prior: log_prior_height(moments.as_ref())?,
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
            targets,
            domain,
            rows: summary.rows(),
            mean_square: checked_mean_square(moments[(0, 0)] / total_precision)?,
            log_prior: log_prior_height(moments.as_ref())?,
        })
    }

    pub fn data(&self) -> Option<&Data> {
        match &self.source {
            Source::Rows(data) => Some(data),
            Source::Summary(_) => None,
        }
    }

    /// The noise variance of the more precise rows.
    pub fn least_noise(&self, noise: &NoiseModel) -> f64 {
        let known = self.data().and_then(Data::sigma).map_or(0.0, |errors| {
            quantile(
                errors
                    .iter()
                    .copied()
                    .step_by(errors.len() / ERROR_SAMPLE + 1),
                PRECISE_QUANTILE,
            )
        });
        let probes = variance_probes(&self.domain);
        probes
            .chunks(self.domain.dim())
            .map(|x| noise.at(x))
            .fold(f64::INFINITY, f64::min)
            + known * known
    }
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
