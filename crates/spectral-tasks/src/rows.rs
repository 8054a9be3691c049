//! From a table to the rows of each group.

use rayon::prelude::*;
use spectral_auto::{Data, Groups, Model, NumericError, Outputs, Points, Records, Side};
use spectral_core::internal::halton;
use spectral_table::{
    Clock, Columns, Dialect, Group, Notation, Numbering, Origin, Seen, Selection, Spread, Table,
};

use crate::columns::table_columns;
use crate::error::{Error, Result};
use crate::grouped::Keyed;
use crate::host::Host;
use crate::notice::Notice;
use crate::records::Labels;

/// Where in their table some rows were.
#[derive(Clone, Debug, Default)]
pub(crate) struct Places {
    pub numbering: Numbering,
    /// None for points that came from no table.
    pub numbers: Vec<u32>,
}

impl Places {
    pub fn take(table: &mut Table) -> Self {
        Self {
            numbering: table.numbering,
            numbers: std::mem::take(&mut table.lines),
        }
    }

    pub fn select(&self, rows: &[usize]) -> Self {
        Self {
            numbering: self.numbering,
            numbers: pick(&self.numbers, rows),
        }
    }

    /// Names the rows that an error is about by their places.
    pub fn blame(&self, error: impl Into<spectral_auto::Error>) -> Error {
        let place = |row: usize| self.numbering.place(self.numbers[row] as usize);
        match error.into() {
            spectral_auto::Error::Numeric(NumericError::InvalidRow {
                what,
                requirement,
                index,
                value,
            }) if index < self.numbers.len() => Error::InvalidRow {
                place: place(index),
                what,
                requirement,
                value,
            },
            spectral_auto::Error::Numeric(NumericError::ConflictingRows { first, second })
                if first.max(second) < self.numbers.len() =>
            {
                Error::ConflictingRows([first, second].map(place))
            }
            other => other.into(),
        }
    }

    /// The same for rows that a model meets after its fit.
    pub fn blame_new(&self, error: spectral_auto::Error) -> Error {
        let is_value = matches!(
            error,
            spectral_auto::Error::Numeric(NumericError::InvalidRow { requirement, .. }) if !requirement.ends_with("bounds") );
        let error = self.blame(error);
        if is_value {
            Error::UnfitRow(Box::new(error))
        } else {
            error
        }
    }
}

/// Those of the rows that there are.
pub(crate) fn pick<T: Copy>(values: &[T], rows: &[usize]) -> Vec<T> {
    rows.iter()
        .filter_map(|&row| values.get(row).copied())
        .collect()
}

/// Where a model's values lie, so that a missing code stands out among its new rows, however few they are.
fn seen(key: &[String], model: &Model) -> Result<Seen> {
    /// A model with no rows is asked at this many points, and its values taken to lie within so many deviations.
    const POINTS: usize = 200;
    const DEVIATIONS: f64 = 3.0;
    let of = |values: &[f64]| Spread::of_data(values.iter().copied());
    let mut seen = Seen::default();
    seen.key = key.to_vec();
    let x = match model.data() {
        Ok(data) => {
            seen.y = of(data.y());
            seen.sigma = of(data.sigma().unwrap_or_default());
            seen.covariates = data.covariates().into_iter().map(of).collect();
            data.x().as_slice().to_vec()
        }
        Err(spectral_auto::Error::NoRows) => {
            let domain = model.domain();
            let point = |index: usize| {
                (0..model.dim())
                    .map(|axis| domain.lower(axis) + domain.width(axis) * halton(index, axis))
                    .collect::<Vec<_>>()
            };
            let x: Vec<f64> = (0..POINTS).flat_map(point).collect();
            let own = model.predict(Points::whole(&x, model.dim()))?;
            let ends = own
                .mean
                .iter()
                .zip(&own.sd_obs)
                .flat_map(|(mean, sd)| [mean - DEVIATIONS * sd, mean + DEVIATIONS * sd]);
            seen.y = Spread::of_data(ends);
            x
        }
        Err(error) => return Err(error.into()),
    };
    seen.x = (0..model.dim())
        .map(|axis| Spread::of_data(Points::whole(&x, model.dim()).axis(axis)))
        .collect();
    Ok(seen)
}

/// Some rows of a table.
pub(crate) struct Rows {
    pub data: Data,
    pub places: Places,
    pub labels: Option<Labels>,
    /// Whether those are of outputs, and not of records.
    are_outputs: bool,
}

impl Rows {
    /// The rows in their records, if they have labels. Those of a model's are as it spells them.
    pub fn records(&self, model: Option<&Model>) -> Result<Option<Records>> {
        let labels = self.spelled(model).filter(|_| !self.are_outputs);
        Ok(labels
            .map(|own| Records::new(self.data.clone(), own.each()))
            .transpose()?)
    }

    /// The same for outputs.
    pub fn outputs(&self, model: Option<&Model>) -> Result<Option<Outputs>> {
        let labels = self.spelled(model).filter(|_| self.are_outputs);
        Ok(labels
            .map(|own| Outputs::new(self.data.clone(), own.each()))
            .transpose()?)
    }

    fn spelled(&self, model: Option<&Model>) -> Option<Labels> {
        let labels = self.labels.as_ref()?;
        Some(model.map_or_else(|| labels.clone(), |model| labels.spelled_as(model)))
    }

    fn new(mut table: Table) -> Result<Self> {
        let places = Places::take(&mut table);
        table.by.clear();
        let are_outputs = table.outputs.is_some();
        let labels = table
            .records
            .take()
            .or(table.outputs.take())
            .map(Labels::from);
        let mut data = Data::from_vecs(table.x, table.columns.x.len(), table.y)?;
        if !table.sides.is_empty() {
            data = data.with_censoring(
                table
                    .sides
                    .iter()
                    .map(|&own| Side::of_sign(f64::from(own as i8)))
                    .collect(),
            )?;
        }
        if table.columns.sigma.is_some() {
            data = data.with_sigma(table.sigma)?;
        }
        if table.columns.exposure.is_some() {
            data = data
                .with_exposure(table.exposure)
                .map_err(|error| places.blame(error))?;
        }
        let data = table
            .covariates
            .into_iter()
            .try_fold(data, Data::with_covariate)?;
        Ok(Self {
            data,
            places,
            labels,
            are_outputs,
        })
    }

    pub fn by_group(table: Table) -> Result<Vec<Keyed<Self>>> {
        let groups = table.groups();
        let all = Self::new(table)?;
        if groups.is_empty() {
            return Ok(vec![Keyed {
                key: Vec::new(),
                value: all,
            }]);
        }
        let part = |Group { key, rows }: Group| {
            let value = Self {
                data: all.data.select(&rows)?,
                places: all.places.select(&rows),
                labels: all.labels.as_ref().map(|own| own.select(&rows)),
                are_outputs: all.are_outputs,
            };
            Ok(Keyed { key, value })
        };
        groups.into_iter().map(part).collect()
    }

    /// More rows for each of some models.
    pub fn for_models(
        models: &Groups,
        origin: Origin,
        dialect: &Dialect,
        host: &dyn Host,
    ) -> Result<Vec<Keyed<Self>>> {
        let columns = fitted_columns(models, dialect)?;
        let seen = models
            .models()
            .par_iter()
            .map(|(key, model)| seen(key, model))
            .collect::<Result<Vec<_>>>()?;
        let table = read(origin, dialect, Selection::MoreRows(&columns, &seen), host)?;
        Self::by_group(table).map_err(|error| error.in_table(origin))
    }
}

/// All of a table's rows, as a model takes them.
///
/// # Errors
/// If the table has no values, or an exposure is not positive.
pub fn into_data(table: Table) -> Result<Data> {
    Ok(Rows::new(table)?.data)
}

/// Reads a table, and tells its warnings.
pub(crate) fn read(
    origin: Origin,
    dialect: &Dialect,
    selection: Selection,
    host: &dyn Host,
) -> Result<Table> {
    let table = Table::open(origin, dialect, selection)?;
    for warning in &table.warnings {
        host.notice(&Notice::Table(warning.clone()));
    }
    Ok(table)
}

/// The models' columns, with times written as the dialect asks. Which clock they follow was settled by the fit.
pub(crate) fn fitted_columns(models: &Groups, dialect: &Dialect) -> Result<Columns> {
    let mut columns = table_columns(models);
    for times in columns.x.iter_mut().flat_map(|column| &mut column.times) {
        match (dialect.clock, &times.notation) {
            (Some(Clock::Utc), Notation::Iso) => times.notation = Notation::Utc,
            (Some(Clock::Utc), Notation::Local(_))
            | (Some(Clock::Local), Notation::Iso | Notation::Utc) => return Err(Error::OtherClock),
            _ => {}
        }
    }
    Ok(columns)
}
