//! What jobs give, as plain values.

use numpy::{PyArray1, ToPyArray};
use pyo3::prelude::*;
use spectral_table::{Column, Columns, Notation};
use spectral_tasks::{Answer, Answers};

use crate::arrays::{Vector, vector};

#[derive(IntoPyObject)]
struct Input {
    name: String,
    epoch: Option<i64>,
    is_local: bool,
    parts: Vec<String>,
}

/// The columns of a model.
#[derive(IntoPyObject)]
pub struct Names {
    x: Vec<Input>,
    y: String,
    by: Vec<String>,
    records: Option<String>,
    outputs: Option<String>,
    y_columns: Vec<String>,
    sigma_columns: Vec<String>,
    covariates: Vec<String>,
    sigma: Option<String>,
    exposure: Option<String>,
    classes: Option<[String; 2]>,
}

impl From<Columns> for Names {
    fn from(columns: Columns) -> Self {
        let input = |Column { name, times, parts }| Input {
            name,
            parts,
            epoch: times.as_ref().map(|times| times.epoch),
            is_local: times.is_some_and(|times| matches!(times.notation, Notation::Local(_))),
        };
        Self {
            x: columns.x.into_iter().map(input).collect(),
            y: columns.y,
            by: columns.by,
            records: columns.records,
            outputs: columns.outputs,
            y_columns: columns.y_columns,
            sigma_columns: columns.sigma_columns,
            covariates: columns.covariates.into_iter().map(|own| own.name).collect(),
            sigma: columns.sigma,
            exposure: columns.exposure,
            classes: columns.classes,
        }
    }
}

/// One group's answer.
#[derive(IntoPyObject)]
struct Group {
    x: Vector,
    /// The row of the queries' table that each point came from.
    rows: Py<PyArray1<u32>>,
    key: Vec<String>,
    columns: Vec<(String, Vector)>,
}

#[derive(IntoPyObject)]
pub struct Answered {
    names: Names,
    groups: Vec<Group>,
}

pub fn answered(py: Python, answers: Answers) -> Answered {
    let group = |answer: Answer| Group {
        x: answer.x().to_pyarray(py).unbind(),
        rows: answer.lines().to_pyarray(py).unbind(),
        key: answer.key,
        columns: answer
            .columns
            .into_iter()
            .map(|own| (own.name, vector(py, own.values)))
            .collect(),
    };
    Answered {
        names: answers.columns.into(),
        groups: answers.groups.into_iter().map(group).collect(),
    }
}
