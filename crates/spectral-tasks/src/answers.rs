//! What the jobs that answer queries give.

use spectral_table::Columns;

use crate::asked::Asked;
use crate::queries::QueryTable;

/// A named column of answers.
#[derive(Clone, Debug, PartialEq)]
pub struct Numbers {
    /// Such as `mean`, `q0.5` or `draw_1`.
    pub name: String,
    /// One for each point.
    pub values: Vec<f64>,
}

pub(crate) fn numbers(name: impl Into<String>, values: Vec<f64>) -> Numbers {
    Numbers {
        name: name.into(),
        values,
    }
}

/// One group's points, with the answers for them.
#[derive(Debug)]
pub struct Answer {
    /// The group's value in each grouping column, and then the label of any record or output.
    pub key: Vec<String>,
    /// The answers.
    pub columns: Vec<Numbers>,
    pub(crate) asked: Asked,
}

impl Answer {
    /// The points, one after another.
    pub fn x(&self) -> &[f64] {
        &self.asked.x
    }

    /// If they came from a table, each one's line in the file or row in the frame.
    pub fn lines(&self) -> &[u32] {
        &self.asked.places.numbers
    }
}

/// Every group's answer.
#[derive(Debug)]
#[non_exhaustive]
pub struct Answers {
    /// The columns of the points.
    pub columns: Columns,
    /// There is at least one.
    pub groups: Vec<Answer>,
    /// Whether one table gave each group its own points.
    pub(crate) keeps_lines: bool,
    /// Whether each row starts with the line that it came from.
    pub(crate) shows_lines: bool,
    pub(crate) table: Option<QueryTable>,
}
