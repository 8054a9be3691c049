//! What a job that goes on has to say.

use std::sync::Arc;

use spectral_auto::Limits;
use spectral_options::{Message, Spelling, display_neutrally, option};
use spectral_table::{Dialect, Numbering};

use crate::error::Error;
use crate::requests::Fit;
use crate::words::{figure, listed};

/// Something to know before trusting a result.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant explains its fields")]
pub enum Notice {
    /// About how a table was read.
    Table(spectral_table::Warning),
    /// One of the warnings in a model's report.
    Model(String),
    /// About the group of this name.
    InGroup { group: String, notice: Box<Notice> },
    /// So many more groups have notices, which were not given.
    MoreGroups(usize),
    /// A group failed, and the others go on.
    GroupFailed(Arc<Error>),
    /// Two inputs are named like longitude and latitude, but are taken as flat.
    LooksLikeSphere { longitude: String, latitude: String },
    /// The values of this column look as if they had limits, which were not given.
    LooksLimited { column: String, limits: Limits },
    /// By their names, the inputs on the sphere were put in this order.
    SphereOrder(Vec<String>),
    /// These lines or rows are outliers. They are set aside, or else given little weight.
    Outliers {
        numbering: Numbering,
        numbers: Vec<u32>,
        are_set_aside: bool,
    },
    /// So many of an update's rows were set aside.
    NewRowsSetAside(usize),
    /// The queries lack the named exposure.
    NoExposure(String),
    /// The rows have no even steps to continue.
    UnevenSteps,
    /// There is no derivative along an input, so the slope is over this distance.
    NoDerivative { input: String, distance: f64 },
    /// The rows could not be scored together.
    NoJointScore(Arc<spectral_auto::Error>),
    /// A plot shows only so many of all the groups.
    GroupsLeftOut { shown: usize, all: usize },
    /// The covariance of some draws has this error, as a share of their variance.
    LooseDraws(f64),
    /// No font has these characters.
    LackingGlyphs(String),
}

impl Message for Notice {
    fn sentence(&self, spelling: &dyn Spelling) -> String {
        match self {
            Self::Table(warning) => warning.sentence(spelling),
            Self::Model(warning) => warning.clone(),
            Self::InGroup { group, notice } => format!("{group}: {}", notice.sentence(spelling)),
            Self::MoreGroups(more) => {
                format!("{more} more groups have warnings, which the JSON of fit lists")
            }
            Self::GroupFailed(error) => error.sentence(spelling),
            Self::LooksLikeSphere {
                longitude,
                latitude,
            } => format!(
                "'{longitude}' and '{latitude}' are taken as flat; for degrees on the globe, give {}",
                spelling.option(option!(Fit.sphere))
            ),
            Self::LooksLimited {
                column,
                limits: Limits::Circle { period },
            } => format!(
                "'{column}' looks like an angle; if it is, give {}",
                spelling.setting(option!(Fit.wraps), &period.to_string())
            ),
            Self::LooksLimited { column, limits } => {
                let top = if let Limits::Between {
                    high: Some(high), ..
                } = limits
                {
                    *high
                } else {
                    f64::INFINITY
                };
                format!(
                    "'{column}' looks like a share; if it is, give {} to keep predictions within it",
                    spelling.setting(option!(Fit.bounds), &format!("0,{top}"))
                )
            }
            Self::SphereOrder(names) => format!(
                "the sphere takes the longitude first, so the model's inputs are in the order {}",
                names.join(", ")
            ),
            Self::Outliers {
                numbering,
                numbers,
                are_set_aside,
            } => {
                let (plural, verb) = if numbers.len() == 1 {
                    ("", "is an outlier")
                } else {
                    ("s", "are outliers")
                };
                let fate = if *are_set_aside {
                    "so far off as to be set aside"
                } else {
                    "given little weight"
                };
                format!(
                    "{}{plural} {} {verb}, {fate}; {} takes every row as it is",
                    numbering.noun(),
                    listed(numbers),
                    spelling.setting(option!(Fit.family), "gaussian")
                )
            }
            Self::NewRowsSetAside(count) => format!(
                "{count} of the new rows lie so far off that they are set aside; info lists them"
            ),
            Self::NoExposure(name) => {
                format!("the queries give no '{name}', so each has an exposure of 1")
            }
            Self::UnevenSteps => {
                "the rows are not evenly spaced, so the steps ahead are their median gap".into()
            }
            Self::NoDerivative { input, distance } => format!(
                "the model is too rough to have a derivative, so the slope is over {} of {input}",
                figure(*distance)
            ),
            Self::NoJointScore(error) => format!("there is no joint_nlpd: {error}"),
            Self::GroupsLeftOut { shown, all } => format!(
                "the plot shows the first {shown} of the {all} groups; {} picks others to fit",
                spelling.option(option!(Dialect.r#where))
            ),
            Self::LooseDraws(error) => format!(
                "the draws' covariance may be off by {error:.1e} of the variance; points at even steps, or a smoother spectrum, would do better"
            ),
            Self::LackingGlyphs(lacking) => format!(
                "no font here has '{lacking:.40}', so the PNG shows boxes: install one that does, or save an SVG"
            ),
        }
    }
}

display_neutrally!(Notice);
