//! Between the columns of a table and those that a model keeps. Neither of those crates knows the other.

use spectral_auto as model;
use spectral_table::{Column, Columns, Covariate, Notation, OffsetChange, Times};

fn model_column(column: &Column) -> model::Column {
    let Some(Times { epoch, notation }) = &column.times else {
        return model::Column::new(&column.name, None);
    };
    let notation = match notation {
        Notation::Utc => model::Notation::Utc,
        Notation::Local(changes) => {
            model::Notation::Local(changes.iter().map(|own| (own.from, own.offset)).collect())
        }
        Notation::Months => model::Notation::Months,
        Notation::Weeks => model::Notation::Weeks,
        _ => model::Notation::Iso,
    };
    let mut kept = model::Column::new(&column.name, Some(*epoch)).with_notation(notation);
    kept.parts.clone_from(&column.parts);
    kept
}

pub(crate) fn table_column(column: &model::Column) -> Column {
    let change = |&(from, offset): &(i64, i32)| OffsetChange { from, offset };
    let notation = match &column.notation {
        model::Notation::Utc => Notation::Utc,
        model::Notation::Local(changes) => Notation::Local(changes.iter().map(change).collect()),
        model::Notation::Months => Notation::Months,
        model::Notation::Weeks => Notation::Weeks,
        _ => Notation::Iso,
    };
    Column {
        name: column.name.clone(),
        times: column.epoch.map(|epoch| Times { epoch, notation }),
        parts: column.parts.clone(),
    }
}

/// A table's columns, as a model keeps them.
pub fn model_columns(columns: &Columns) -> model::Columns {
    let covariate = |own: &Covariate| model::Covariate::category(&own.name, own.levels.clone());
    let mut kept = model::Columns::new(
        columns.x.iter().map(model_column).collect(),
        &columns.y,
        columns.sigma.clone(),
    );
    kept.covariates = columns.covariates.iter().map(covariate).collect();
    kept.exposure = columns.exposure.clone();
    kept.classes = columns.classes.clone();
    kept.records = columns.records.clone();
    kept.outputs = columns.outputs.clone();
    kept.y_columns = columns.y_columns.clone();
    kept.sigma_columns = columns.sigma_columns.clone();
    kept
}

/// The columns that some models were fitted to.
pub fn table_columns(models: &model::Groups) -> Columns {
    let kept = models.columns();
    let covariate = |own: &model::Covariate| Covariate {
        name: own.name.clone(),
        levels: own.levels.clone(),
    };
    let mut columns = Columns::default();
    columns.x = kept.x.iter().map(table_column).collect();
    columns.y = kept.y.clone();
    columns.sigma = kept.sigma.clone();
    columns.covariates = kept.covariates.iter().map(covariate).collect();
    columns.exposure = kept.exposure.clone();
    columns.classes = kept.classes.clone();
    columns.records = kept.records.clone();
    columns.outputs = kept.outputs.clone();
    columns.y_columns = kept.y_columns.clone();
    columns.sigma_columns = kept.sigma_columns.clone();
    columns.by = models.by().to_vec();
    columns
}
