use std::collections::BTreeMap;

use spectral_gp::{Data, Transform};

use crate::estimate::Estimate;
use crate::family::FamilyKind;
use crate::specification::Specification;
use crate::time::Day;

/// One way to treat the rows.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Treatment {
    pub family: FamilyKind,
    pub transform: Transform,
    pub log_inputs: Vec<usize>,
    pub log_covariates: Vec<usize>,
    /// The number of knots of each covariate whose effect is curved, by its index.
    pub knots: BTreeMap<usize, usize>,
    /// The level shifts that were found, in the data's units. Those that were given come besides.
    pub steps: Vec<f64>,
    /// The days of the calendar that have an effect of their own.
    pub days: Vec<Day>,
    /// Whether x counts the steps of the rows' cadence, as a level that wanders needs.
    pub in_steps: bool,
    /// The rows that are set aside, by their rising places in the canonical order.
    pub wild: Vec<usize>,
}

/// The rows under a treatment.
#[derive(Clone)]
pub(crate) struct Prepared {
    pub specification: Specification,
    /// All of them, in the model's units and the canonical order, with their covariates as given.
    pub rows: Data,
    pub wild: Vec<usize>,
}

/// One member of the model.
pub(crate) struct Chosen {
    pub weight: f64,
    pub prepared: Prepared,
    pub estimate: Estimate,
}
