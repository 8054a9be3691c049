use spectral_core::Domain;
use spectral_gp::Data;

use crate::error::{Error, Result};
use crate::options::Columns;
use crate::posterior::Member;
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
}

impl Model {
    /// The members have weights in proportion to those given.
    pub(crate) fn averaging(mut members: Vec<(f64, Member)>) -> Self {
        let total: f64 = members.iter().map(|member| member.0).sum();
        members.iter_mut().for_each(|member| member.0 /= total);
        members.sort_by(|a, b| b.0.total_cmp(&a.0));
        Self { members }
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
        self.leader().columns()
    }

    /// Its rows, in rising order of x. They may differ from those given in the last digit.
    ///
    /// # Errors
    /// If it holds only a summary, or a value overflows in the data's units.
    pub fn data(&self) -> Result<Data> {
        self.leader().data()
    }

    /// The smallest box that holds its rows.
    pub fn domain(&self) -> Domain {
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
        Ok(model)
    }
}

spectral_core::debug_with!(Model, |model| { kind: model.leader().specification.kind, rows: model.leader().rows.count() });
