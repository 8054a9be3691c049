use std::any::Any;
use std::sync::Arc;

use spectral_core::{Domain, Kernel, Mat};
use spectral_gp::{Data, Predictive, Queries};

use crate::error::{Error, Result};
use crate::limits::Mapping;
use crate::options::Columns;
use crate::posterior::{Drawing, Member, Prediction, Scored, Typical};
use crate::report::Report;
use crate::scaling::canonical_order;
use crate::specification::all_but;

/// A fitted model, which takes and gives the data's own units.
///
/// The default model may be an average of a few members, such as one for y and one for its logarithm. Its predictions
/// and scores are the average's, and its report is that of the member with the most weight.
#[derive(Clone)]
pub struct Model {
    /// At least one, by falling weight. The weights sum to 1.
    pub(crate) members: Vec<(f64, Member)>,
    /// What answers in their place, if the model is made of others. The one member then gives only its units and its range.
    pub(crate) composite: Option<Arc<dyn Composite>>,
    /// For an output that shares nothing, the model of them all, from whose end its steps ahead go on.
    pub(crate) paced_by: Option<Arc<dyn Composite>>,
    /// If it was fitted to records and there was only one, its label.
    pub(crate) only_record: Option<String>,
    /// If y has limits, the way between them and the plain numbers that all the above are about.
    pub(crate) mapping: Option<Mapping>,
}

/// Distinct, rising points whose spacing the steps ahead keep, and the point that those follow.
pub(crate) struct Spacing {
    pub x: Vec<f64>,
    pub last: f64,
    /// For stations, the axis of time, and a point at each. The steps go on at them all.
    pub stations: Option<(usize, Vec<Vec<f64>>)>,
}

/// What answers in place of a plain average. Each method stands for [`Model`]'s of the same name.
pub(crate) trait Answering {
    fn data(&self) -> Result<Data>;
    fn report(&self) -> Report;
    fn typical(&self) -> Result<Typical>;
    fn predict(&self, queries: &Queries) -> Result<Prediction>;
    fn predictive(&self, queries: &Queries) -> Result<Predictive>;
    fn predict_components(&self, queries: &Queries) -> Result<Vec<(String, Prediction)>>;
    fn predict_derivative(&self, queries: &Queries, axis: usize) -> Result<Prediction>;
    fn predict_joint(&self, queries: &Queries) -> Result<(Vec<f64>, Mat<f64>)>;
    fn draw(&self, queries: &Queries, drawing: Drawing) -> Result<Mat<f64>>;
    fn scored(&self, data: &Data) -> Result<Scored>;
    fn joint_nlpd(&self, data: &Data) -> Result<f64>;
    fn left_out(&self) -> Result<Vec<Scored>>;
    fn update(&self, data: &Data) -> Result<Model>;
}

/// A model that is made of others, as one of many records is.
pub(crate) trait Composite: Answering + Any + Send + Sync {
    fn columns(&self) -> &Columns;
    fn spacing(&self) -> Spacing;
    fn domain(&self) -> Option<spectral_core::Domain> {
        Some(self.data().ok()?.domain().clone())
    }
    fn solve(&self) -> Result<()>;
    /// The prior's covariance, in the member's units.
    fn kernel(&self) -> Result<Box<dyn Kernel>>;
    fn derivative_distance(&self, axis: usize) -> Option<f64>;
}

/// Fails on rows that come in records, which would be pooled.
pub(crate) fn one_function(data: &Data) -> Result<&Data> {
    let reason = "rows in records go to fit_records, score_records and update_records";
    match data.records() {
        Some(_) => Err(spectral_core::Error::Unsupported(reason).into()),
        None => Ok(data),
    }
}

impl Model {
    /// The members have weights in proportion to those given.
    pub(crate) fn averaging(mut members: Vec<(f64, Member)>) -> Self {
        let total: f64 = members.iter().map(|member| member.0).sum();
        members.iter_mut().for_each(|member| member.0 /= total);
        members.sort_by(|a, b| b.0.total_cmp(&a.0));
        Self::of_members(members)
    }

    /// The same for members that are in order already, with weights that sum to 1.
    pub(crate) fn of_members(members: Vec<(f64, Member)>) -> Self {
        Self {
            members,
            composite: None,
            paced_by: None,
            only_record: None,
            mapping: None,
        }
    }

    pub(crate) fn leader(&self) -> &Member {
        &self.members[0].1
    }

    /// Each member's weight and answer.
    pub(crate) fn each<T>(&self, ask: impl Fn(&Member) -> Result<T>) -> Result<Vec<(f64, T)>> {
        self.members
            .iter()
            .map(|(weight, member)| Ok((*weight, ask(member)?)))
            .collect()
    }

    /// The same for the members that can take these rows. If none can, the error is the leader's.
    pub(crate) fn each_able<T>(
        &self,
        data: &Data,
        ask: impl Fn(&Member) -> Result<T>,
    ) -> Result<Vec<(f64, T)>> {
        one_function(data)?;
        let check = |member: &Member| member.specification.check_rows(data, member.family());
        let able = self
            .members
            .iter()
            .filter(|member| check(&member.1).is_ok());
        let answers = able
            .map(|(weight, member)| Ok::<_, Error>((*weight, ask(member)?)))
            .collect::<Result<Vec<_>>>()?;
        if answers.is_empty() {
            check(self.leader())?;
        }
        Ok(answers)
    }

    /// The number of inputs.
    pub fn dim(&self) -> usize {
        self.leader().dim()
    }

    /// The columns that it was fitted to.
    pub fn columns(&self) -> &Columns {
        if let Some(own) = &self.composite {
            return own.columns();
        }
        self.leader().columns()
    }

    /// Its rows, in rising order of x, and any records one after another. They may differ from those given in the last digit.
    ///
    /// # Errors
    /// If it holds only a summary, or a value overflows in the data's units.
    pub fn data(&self) -> Result<Data> {
        if let Some(own) = self.delegate() {
            return own.data();
        }
        self.leader().data()
    }

    /// The smallest box that holds its rows.
    pub fn domain(&self) -> Domain {
        if let Some(domain) = self.composite.as_ref().and_then(|own| own.domain()) {
            return domain;
        }
        let leader = self.leader();
        let scaled = leader.rows.held().map_or_else(
            |_| vec![-1.0..=1.0; self.dim()].into(),
            |rows| rows.domain().clone(),
        );
        let range = |axis: usize| {
            leader.scaling().position(axis, scaled.lower(axis))
                ..=leader.scaling().position(axis, scaled.upper(axis))
        };
        (0..self.dim()).map(range).collect::<Vec<_>>().into()
    }

    /// Computes now what a model from a file leaves until its first prediction. Clones made afterwards share that.
    ///
    /// # Errors
    /// If the model cannot be solved.
    pub fn solve(&self) -> Result<()> {
        if let Some(own) = &self.composite {
            return own.solve();
        }
        self.each(|member| member.posteriors().map(drop)).map(drop)
    }

    /// Frees what [`solve`](Self::solve) computes, until it is next needed. That is most of the memory of a short series.
    pub fn unsolve(&mut self) {
        self.members
            .iter_mut()
            .for_each(|member| member.1.forget_posteriors());
    }

    /// The model with more rows and the same parameters. It treats copies and wild rows as its fit did.
    /// Members that cannot take the rows, as a logarithm cannot take zero, leave the average. A model without its rows
    /// takes only rows within its [`domain`](Self::domain).
    ///
    /// # Errors
    /// If the rows have another dimension or other covariates, lie where the model does not hold, or have values that
    /// its family or transform cannot take.
    pub fn update(&self, data: &Data) -> Result<Self> {
        if let Some(own) = self.delegate() {
            return own.update(one_function(data)?);
        }
        let order = canonical_order(data)?;
        let able = self
            .members
            .iter()
            .find_map(|member| member.1.copies_among(data, &order).ok());
        let copies = able.unwrap_or_default();
        let mut model = if copies.len() == data.rows() {
            self.clone()
        } else if copies.is_empty() {
            Self::averaging(self.each_able(data, |member| member.update(data, &order))?)
        } else {
            let kept = all_but(data.rows(), &copies);
            let data = &data.select(&kept)?;
            let order = canonical_order(data)?;
            Self::averaging(
                self.each_able(data, |member| member.update(data, &order))
                    .map_err(|error| error.among(&kept))?,
            )
        };
        model
            .members
            .iter_mut()
            .for_each(|member| member.1.note_copies(copies.len()));
        model.only_record.clone_from(&self.only_record);
        Ok(model)
    }
}

spectral_core::debug_with!(Model, |model| { kind: model.leader().specification.kind, rows: model.leader().rows.count() });
