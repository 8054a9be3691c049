//! What the model file has of records.

use serde::{Deserialize, Serialize};
use spectral_core::checks::{check_equal, positive};
use spectral_core::internal::Lazy;
use spectral_gp::{Data, Transform};
use spectral_records::{Parts, Population, Scales};

use super::arrays::{Array, checksum, damaged};
use super::format::File;
use crate::design::Design;
use crate::error::Result;
use crate::model::Model;
use crate::options::Covariate;
use crate::records::{Cohort, Frame, Records, View};
use crate::scaling::Warp;
use crate::warning::Warning;

/// Rows in the data's units, one record or output after another.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct RunsFile<'a> {
    counts: Vec<usize>,
    #[serde(borrow)]
    x: Array<'a>,
    #[serde(borrow)]
    y: Array<'a>,
    #[serde(borrow)]
    sigma: Option<Array<'a>>,
    #[serde(borrow)]
    covariates: Vec<Array<'a>>,
}

impl<'a> RunsFile<'a> {
    /// From rows that are sorted by so many records.
    pub fn new(data: &'a Data, count: usize) -> Self {
        let mut counts = vec![0; count];
        data.records()
            .unwrap_or_default()
            .iter()
            .for_each(|&own| counts[own] += 1);
        Self {
            counts,
            x: data.x().as_slice().into(),
            y: data.y().into(),
            sigma: data.sigma().map(Array::from),
            covariates: data.covariates().into_iter().map(Array::from).collect(),
        }
    }

    pub fn arrays(&self) -> impl Iterator<Item = &Array<'_>> {
        [&self.x, &self.y]
            .into_iter()
            .chain(&self.sigma)
            .chain(&self.covariates)
    }

    pub fn decode(&self, dim: usize) -> Result<Data> {
        let mut data = Data::from_vecs(self.x.decode()?, dim, self.y.decode()?)?;
        if let Some(sigma) = &self.sigma {
            data = data.with_sigma(sigma.decode()?)?;
        }
        for values in &self.covariates {
            data = data.with_covariate(values.decode()?)?;
        }
        let total = self
            .counts
            .iter()
            .fold(0, |sum: usize, &own| sum.saturating_add(own));
        check_equal("rows in all", data.rows(), total)?;
        let each = self.counts.iter().enumerate();
        Ok(data.with_records(
            each.flat_map(|(index, &count)| std::iter::repeat_n(index, count))
                .collect(),
        )?)
    }
}

/// It goes with a model that is the records' base, or that of the only record.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct RecordsFile<'a> {
    column: String,
    labels: Vec<String>,
    /// The label of the record that the model predicts, if not a new one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    chosen: Option<String>,
    #[serde(borrow)]
    population: Option<PopulationFile<'a>>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct PopulationFile<'a> {
    covariate_columns: Vec<Covariate>,
    warp: Warp,
    design: Design,
    is_shared: Vec<bool>,
    #[serde(borrow)]
    mean: File<'a, Warning>,
    #[serde(borrow)]
    rows: RunsFile<'a>,
    #[serde(borrow)]
    nodes: Array<'a>,
    #[serde(borrow)]
    loadings: Array<'a>,
    #[serde(borrow)]
    covariance: Array<'a>,
    #[serde(borrow)]
    pooled: Array<'a>,
    #[serde(borrow)]
    coefficients: Array<'a>,
    #[serde(borrow)]
    uncertainty: Array<'a>,
    leading: usize,
    /// The scales' two means, and then their covariance.
    #[serde(borrow)]
    scales: Array<'a>,
    is_free: bool,
    #[serde(with = "crate::numbers")]
    evidence: f64,
    #[serde(with = "crate::numbers")]
    gain: f64,
    checksum: u32,
}

impl<'a> PopulationFile<'a> {
    fn arrays(&self) -> impl Iterator<Item = &Array<'_>> {
        let learned = [
            &self.nodes,
            &self.loadings,
            &self.covariance,
            &self.pooled,
            &self.coefficients,
            &self.uncertainty,
            &self.scales,
        ];
        self.rows.arrays().chain(learned)
    }

    fn new(cohort: &'a Cohort) -> Self {
        let (Cohort { frame, rows, .. }, parts) = (cohort, cohort.population.to_parts());
        let owned = |numbers: Vec<f64>| Array::Numbers(numbers.into());
        let mut file = Self {
            covariate_columns: frame.columns.covariates.clone(),
            warp: frame.warp.clone(),
            design: frame.design.clone(),
            is_shared: frame.is_shared.clone(),
            mean: File::new(&cohort.mean),
            rows: RunsFile::new(&rows.data, rows.labels.len()),
            nodes: owned(parts.nodes),
            loadings: owned(parts.loadings),
            covariance: owned(parts.covariance),
            pooled: owned(parts.pooled),
            coefficients: owned(parts.coefficients),
            uncertainty: owned(parts.uncertainty),
            leading: parts.leading,
            scales: owned([&parts.scales.mean[..], &parts.scales.covariance].concat()),
            is_free: parts.is_free,
            evidence: parts.evidence,
            gain: parts.gain,
            checksum: 0,
        };
        file.checksum = checksum(file.arrays());
        file
    }

    fn rows(&self, labels: &[String]) -> Result<Records> {
        check_equal("the records' labels", self.rows.counts.len(), labels.len())?;
        let data = self.rows.decode(1)?;
        let each = data
            .records()
            .unwrap_or_default()
            .iter()
            .map(|&own| &labels[own]);
        let rows = Records::new(data.clone(), each)?;
        if rows.labels != labels || !rows.points().all(|own| own.is_sorted()) {
            return Err(damaged("its records are out of order"));
        }
        Ok(rows)
    }

    fn into_cohort(self, base: Model, labels: &[String]) -> Result<Cohort> {
        if checksum(self.arrays()) != self.checksum {
            return Err(damaged("its records do not match their checksum"));
        }
        let rows = self.rows(labels)?;
        let [first, second, a, b, c] = self.scales.decode()?[..] else {
            return Err(damaged("its records' scales need five numbers"));
        };
        let parts = Parts {
            nodes: self.nodes.decode()?,
            loadings: self.loadings.decode()?,
            covariance: self.covariance.decode()?,
            pooled: self.pooled.decode()?,
            coefficients: self.coefficients.decode()?,
            uncertainty: self.uncertainty.decode()?,
            leading: self.leading,
            scales: Scales {
                mean: [first, second],
                covariance: [a, b, c],
            },
            is_free: self.is_free,
            evidence: self.evidence,
            gain: self.gain,
        };
        let (base, mean) = (
            base.leader().clone(),
            self.mean.into_model(|warning| warning)?,
        );
        let population = Population::from_parts(&base.gp, &parts)?;
        let design = self.design.checked(&self.covariate_columns)?;
        design.check(&self.covariate_columns, &rows.data.covariates())?;
        let shared = self.is_shared.iter().filter(|&&own| own).count();
        check_equal("the design's columns", design.width(), self.is_shared.len())?;
        check_equal(
            "the mean's covariates",
            shared,
            mean.columns().covariates.len(),
        )?;
        check_equal(
            "the records' effects",
            design.width() - shared,
            population.effects().len(),
        )?;
        check_equal("the inputs of records", 1, base.dim().max(mean.dim()))?;
        if self.warp.transform != Transform::None {
            positive("the resolution of y", self.warp.resolution)?;
        }
        let frame = Frame {
            columns: base
                .columns()
                .clone()
                .with_covariates(self.covariate_columns),
            warp: self.warp,
            design,
            is_shared: self.is_shared,
        };
        Ok(Cohort {
            frame,
            rows,
            mean,
            base,
            population,
            residuals: Lazy::default(),
            largest: Lazy::default(),
        })
    }
}

impl<'a> RecordsFile<'a> {
    pub fn new(model: &'a Model) -> Option<Self> {
        let (view, labels) = (model.view(), model.records());
        Some(Self {
            column: model
                .columns()
                .records
                .clone()
                .filter(|_| !labels.is_empty())?,
            labels: labels.to_vec(),
            chosen: view.and_then(|own| Some(labels[own.index?].clone())),
            population: view.map(|own| PopulationFile::new(&own.cohort)),
        })
    }

    /// The bytes that its rows take.
    pub fn size(&self) -> usize {
        let size =
            |own: &PopulationFile| own.mean.size() + own.arrays().map(Array::size).sum::<usize>();
        self.population.as_ref().map_or(0, size)
    }

    pub fn into_model(mut self, mut model: Model) -> Result<Model> {
        for (_, member) in &mut model.members {
            member.specification.columns.records = Some(self.column.clone());
        }
        let Some(population) = self.population else {
            check_equal("labels of one record", 1, self.labels.len())?;
            model.only_record = self.labels.pop();
            return Ok(model);
        };
        let cohort = population.into_cohort(model, &self.labels)?;
        let index = self.chosen.and_then(|own| cohort.rows.position(&own));
        Ok(View::of(cohort.into(), index))
    }
}
