//! The distribution of a record's observations, and scores over many records.

use rayon::prelude::*;
use spectral_gp::{Prediction, Predictive, Scores, Transform};
use spectral_records::{Doubt, LeftOut};

use super::cohort::Cohort;
use crate::error::Result;
use crate::posterior::{CEILING, Scored};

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

    /// Some rows, from a prediction of their residuals.
    pub(super) fn left_out(
        &self,
        rows: &[usize],
        own: &Prediction,
        doubt: Doubt,
    ) -> Result<Scored> {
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
        Ok(Scored::new(
            self.rows.data.select(rows)?,
            self.mixture(doubt, None, function)?,
        ))
    }

    /// Each record's rows, and the records that are unlike the rest.
    pub(super) fn leave_out(&self) -> Result<(Vec<Scored>, Vec<Unusual>)> {
        let all = self.population.leave_out(self.residuals()?)?;
        let score = |own: &LeftOut| self.left_out(&own.rows, &own.prediction, own.scales.rest());
        let each: Vec<Scored> = all.par_iter().map(score).collect::<Result<_>>()?;
        let unusual = |own: &LeftOut| {
            Some(Unusual {
                deviations: own.surprise?,
                record: self.rows.labels[own.record].clone(),
            })
        };
        let mut unusual: Vec<Unusual> = all.iter().filter_map(unusual).collect();
        unusual.sort_by(|a, b| b.deviations.total_cmp(&a.deviations));
        Ok((each, unusual))
    }
}
