//! What a table's chosen columns are called, and what kind of values they hold.

use crate::time::Times;

/// An input.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Column {
    /// Its name.
    pub name: String,
    /// If it holds times, how its numbers stand for them.
    pub times: Option<Times>,
    /// If those were joined from several columns, their names. A later table that has them all is read likewise.
    pub parts: Vec<String>,
}

/// A column of numbers, or a category.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Covariate {
    /// Its name.
    pub name: String,
    /// For a category, its levels. Each value is then the index of one.
    pub levels: Vec<String>,
}

/// The chosen columns. Those of one table can be sought in another.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Columns {
    /// The inputs.
    pub x: Vec<Column>,
    /// The name of the values.
    pub y: String,
    /// The name of the known errors, if any.
    pub sigma: Option<String>,
    /// The covariates.
    pub covariates: Vec<Covariate>,
    /// The name of the exposures, if any.
    pub exposure: Option<String>,
    /// For values that came as two labels, those that stand for 0 and for 1.
    pub classes: Option<[String; 2]>,
    /// The names of the grouping columns.
    pub by: Vec<String>,
    /// The name of the records' labels, if any.
    pub records: Option<String>,
    /// The name of the outputs' labels, if there are several outputs.
    pub outputs: Option<String>,
    /// If each of those has a column of its own, their names. The labels are then called `output`.
    pub y_columns: Vec<String>,
    /// The same for their known errors, if any.
    pub sigma_columns: Vec<String>,
}
