//! What a posterior says of covariates, level shifts and single rows. These types are part of the model file.

use serde::{Deserialize, Serialize};

/// The effect of a covariate, on the scale of the link or the transform.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Effect {
    /// The covariate's name, `log(name)` for its logarithm, or `name=level` for a category.
    pub name: String,
    /// The change for each unit of the covariate, or from a category's first level to this one.
    #[serde(with = "crate::numbers")]
    pub value: f64,
    /// Its posterior standard deviation.
    #[serde(with = "crate::numbers")]
    pub sd: f64,
    /// Whether the effect is curved. The value is then the slope of the straight line that is nearest to it over the rows.
    #[serde(default)]
    pub is_curved: bool,
}

/// A level shift, on the scale of the link or the transform.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Step {
    /// The value of the first input from which the new level holds.
    pub at: f64,
    /// The new level, less the old.
    #[serde(with = "crate::numbers")]
    pub value: f64,
    /// Its posterior standard deviation, given that place.
    #[serde(with = "crate::numbers")]
    pub sd: f64,
}

/// A row that the model does not believe.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Outlier {
    /// Its index among the rows that were given to the fit. After an update it is not known.
    pub row: Option<usize>,
    /// Its point.
    pub x: Vec<f64>,
    /// Its value.
    pub y: f64,
    /// Whether it is so wild that it has no part in the fit. Otherwise heavy tails give it a small one.
    pub set_aside: bool,
}
