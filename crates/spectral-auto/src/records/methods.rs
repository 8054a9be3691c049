//! What only a model of records can do.

use std::any::Any;

use rayon::prelude::*;
use spectral_core::Error as Numeric;
use spectral_gp::{Queries, Scores};
use spectral_records::LearnedDensity;

use super::cohort::Cohort;
use super::describe::ModeShapes;
use super::rows::Records;
use super::scores::RecordScores;
use super::view::{SharedDoubt, View};
use crate::error::{Error, Result};
use crate::model::Model;
use crate::posterior::{Scored, pooled};
use crate::total::Total;

impl Model {
    pub(crate) fn view(&self) -> Option<&View> {
        (&**self.composite.as_ref()? as &dyn Any).downcast_ref()
    }

    fn cohort(&self) -> Result<&Cohort> {
        let lack = Numeric::Unsupported("this needs a model of several records");
        Ok(&self.view().ok_or(lack)?.cohort)
    }

    /// The labels of the records that it was fitted to, if any: numbers by their value, and then words.
    pub fn records(&self) -> &[String] {
        match self.view() {
            Some(view) => &view.cohort.rows.labels,
            None => self.only_record.as_slice(),
        }
    }

    /// The label of the known record that it predicts, if it came from [`record`](Self::record).
    pub fn chosen_record(&self) -> Option<&str> {
        Some(&self.records()[self.view()?.index?])
    }

    /// Whether a label is that of a record that it was fitted to.
    pub fn has_record(&self, label: &str) -> bool {
        match self.view() {
            Some(view) => view.cohort.rows.position(label).is_some(),
            None => self.only_record.as_deref() == Some(label),
        }
    }

    /// The model of one record, which predicts from that record's own rows too. Any other label is a new record.
    ///
    /// # Errors
    /// If it was not fitted to records, or only to one of another label.
    pub fn record(&self, label: &str) -> Result<Self> {
        match (self.view(), &self.only_record) {
            (Some(View { cohort, .. }), _) => {
                Ok(View::of(cohort.clone(), cohort.rows.position(label)).within(self.mapping))
            }
            (_, Some(only)) if only == label => Ok(self.clone()),
            (_, Some(_)) => Err(Error::OtherRecord(label.into())),
            _ => Err(Numeric::Unsupported("the model was not fitted to records").into()),
        }
    }

    /// The result of a job on each record's model and rows.
    fn each_record<T: Send>(
        &self,
        rows: &Records,
        job: impl Fn(&Self, &spectral_gp::Data) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        self.solve()?;
        let each = |(label, places): (&String, Vec<usize>)| {
            let own = rows.data.select(&places)?.without_records();
            job(&self.record(label)?, &own).map_err(|error| error.among(&places))
        };
        let all: Vec<Result<T>> = rows
            .labels
            .par_iter()
            .zip(rows.places())
            .map(each)
            .collect();
        all.into_iter().collect()
    }

    /// Scores its predictions of other rows, each in its own record.
    ///
    /// # Errors
    /// As [`record`](Self::record) and [`score`](Self::score).
    pub fn score_records(&self, rows: &Records) -> Result<Scores> {
        Ok(pooled(&self.each_record(rows, Self::score)?))
    }

    /// The same as [`joint_nlpd`](Self::joint_nlpd), with the records taken as independent.
    ///
    /// # Errors
    /// As [`record`](Self::record) and [`joint_nlpd`](Self::joint_nlpd).
    pub fn joint_nlpd_of_records(&self, rows: &Records) -> Result<f64> {
        let each = self.each_record(rows, |model, own| {
            Ok(model.joint_nlpd(own)? * own.rows() as f64)
        })?;
        Ok(each.iter().sum::<f64>() / rows.data.rows() as f64)
    }

    /// Scores each of its rows from the rest of its record, and finds the records that are unlike the others. A tenth of
    /// the records are left out of the covariance at a time.
    ///
    /// # Errors
    /// Unless it is a model of several records.
    pub fn leave_records_out(&self) -> Result<RecordScores> {
        let (mut each, unusual) = self.cohort()?.leave_out()?;
        if let Some(mapping) = self.mapping {
            each = each
                .into_iter()
                .map(|own| mapping.own_scored(own))
                .collect::<Result<_>>()?;
        }
        Ok(RecordScores {
            scores: Scored::pooled(&each)?,
            unusual,
        })
    }

    /// The [`total`](Self::total) over several records, each at points of its own. They share the doubt about their mean.
    ///
    /// # Errors
    /// If there are none, and as [`record`](Self::record) and [`total`](Self::total).
    pub fn total_of_records(&self, each: &[(&str, Queries)], seed: u64) -> Result<Total> {
        self.solve()?;
        let mut rng = spectral_core::Generator::new(seed);
        let mut total = None::<Total>;
        let mut together = SharedDoubt::default();
        // What each record's own total has counted of the mean's variance.
        let mut counted = 0.0;
        for (label, queries) in each {
            let model = self.record(label)?;
            let own = model.total(queries.clone(), rng.seed())?;
            total = Some(total.map_or(own.clone(), |sum| sum.plus(&own, rng.seed())));
            if let Some(view) = model.view().filter(|_| each.len() > 1) {
                let shared = view.shared(queries, &model.predict(queries.clone())?.sd)?;
                counted += shared.variance_of_sum(&view.cohort.mean)?;
                together.extend(shared);
            }
        }
        let total = total.ok_or(Numeric::TooLittleData("a total needs a record"))?;
        if together.is_empty() {
            return Ok(total);
        }
        let between = together.variance_of_sum(&self.cohort()?.mean)? - counted;
        Ok(total.widened(between.max(0.0), 0.0, rng.seed()))
    }

    /// The model with more rows and records, and the same parameters. Rows beyond its range extend the mean.
    ///
    /// # Errors
    /// As [`record`](Self::record) and [`update`](Self::update).
    pub fn update_records(&self, rows: &Records) -> Result<Self> {
        let Some(view) = self.view() else {
            rows.labels
                .iter()
                .try_for_each(|own| self.record(own).map(drop))?;
            return self.update(&rows.data.clone().without_records());
        };
        let (data, mapping) =
            self.plain_rows_of(&rows.data, |own| self.record(&rows.labels[own]))?;
        Ok(View::of(
            view.cohort
                .updated(&Records {
                    data,
                    labels: rows.labels.clone(),
                })?
                .into(),
            None,
        )
        .within(mapping))
    }

    /// The shapes of the modes that its report lists.
    ///
    /// # Errors
    /// Unless it is a model of several records.
    pub fn modes(&self) -> Result<ModeShapes> {
        Ok(self.cohort()?.modes()?.0)
    }

    /// The covariance of its records over their range, as a spectral density and as features. It has the units of x, and
    /// those of y or its transform.
    ///
    /// # Errors
    /// Unless it is a model of several records.
    pub fn record_density(&self) -> Result<LearnedDensity> {
        self.cohort()?.density()
    }
}
