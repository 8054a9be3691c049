//! The distribution of a record's observations, and scores over many records.

use rayon::prelude::*;
use spectral_gp::{Prediction, Predictive, Scores, Transform};
use spectral_records::{Doubt, LeftOut};

use super::cohort::Cohort;
use crate::error::Result;
use crate::posterior::CEILING;

/// How well a model of records predicts its own rows.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct RecordScores {
    /// Of each row, given the rest of its record.
    pub scores: Scores,
    /// The records that are unlike the rest, from the most.
    pub unusual: Vec<Unusual>,
}

/// A record that is unlike the rest, in a leading mode or as a whole.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Unusual {
    /// Its label.
    pub record: String,
    /// How far out it lies, in the standard deviations of the others.
    pub deviations: f64,
}

/// The scores of all the rows of several sets, of which there is at least one.
pub(crate) fn pooled(each: &[Scores]) -> Scores {
    let mut all = each[0];
    all.rows = each.iter().map(|own| own.rows).sum();
    let rows = all.rows as f64;
    let mean = |of: fn(&Scores) -> f64| {
        each.iter()
            .map(|own| of(own) * own.rows as f64 / rows)
            .sum::<f64>()
    };
    all.nlpd = mean(|own| own.nlpd);
    all.mae = mean(|own| own.mae);
    all.rmse = mean(|own| own.rmse * own.rmse).sqrt();
    all.crps = mean(|own| own.crps);
    all.coverage95 = mean(|own| own.coverage95).min(1.0);
    all
}

impl Cohort {
    /// The observations that a prediction on the transform's scale gives, with any known errors on that scale.
    pub(super) fn gaussian(
        &self,
        function: Prediction,
        errors: Option<&[f64]>,
    ) -> Result<Predictive> {
        let warp = &self.frame.warp;
        let mut own = self.base.gp.predictive(function, None)?;
        if let Some(errors) = errors {
            own = own.with_sigma(errors)?;
        }
        if warp.transform != Transform::None {
            let largest = self
                .largest
                .get_or(|| self.rows.data.y().iter().copied().fold(0.0, f64::max));
            own = own
                .transformed(warp.transform, warp.resolution)?
                .with_ceiling(CEILING * largest);
        }
        Ok(own)
    }

    /// The same over a record's scales, given the prediction at each factor on its variances.
    pub(super) fn mixture(
        &self,
        doubt: Doubt,
        errors: Option<&[f64]>,
        function: impl Fn(f64) -> Prediction,
    ) -> Result<Predictive> {
        let part = |(weight, factor)| Ok((weight, self.gaussian(function(factor), errors)?));
        let parts = doubt.factors().into_iter().map(part);
        Ok(Predictive::mixture(parts.collect::<Result<_>>()?)?)
    }

    /// The scores of a prediction of some rows' residuals.
    pub(super) fn left_out_scores(
        &self,
        rows: &[usize],
        own: &Prediction,
        doubt: Doubt,
    ) -> Result<Scores> {
        let (residuals, unit) = (self.residuals()?.y(), self.unit());
        let y: Vec<f64> = rows.iter().map(|&row| self.rows.data.y()[row]).collect();
        let function = |factor: f64| {
            let mut own = own.clone();
            for (i, mean) in own.mean.iter_mut().enumerate() {
                *mean = self.frame.warp.transform.apply(y[i]) + unit * (*mean - residuals[rows[i]]);
            }
            let variances = own.variance.iter_mut().chain(&mut own.variance_obs);
            variances.for_each(|own| *own *= factor * unit * unit);
            own
        };
        Ok(self.mixture(doubt, None, function)?.scores(&y)?)
    }

    pub(super) fn leave_out(&self) -> Result<RecordScores> {
        let all = self.population.leave_out(self.residuals()?)?;
        let score =
            |own: &LeftOut| self.left_out_scores(&own.rows, &own.prediction, own.scales.rest());
        let scores: Vec<Scores> = all.par_iter().map(score).collect::<Result<_>>()?;
        let unusual = |own: &LeftOut| {
            Some(Unusual {
                deviations: own.surprise?,
                record: self.rows.labels[own.record].clone(),
            })
        };
        let mut unusual: Vec<Unusual> = all.iter().filter_map(unusual).collect();
        unusual.sort_by(|a, b| b.deviations.total_cmp(&a.deviations));
        Ok(RecordScores {
            scores: pooled(&scores),
            unusual,
        })
    }
}
