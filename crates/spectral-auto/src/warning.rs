use std::fmt;

use serde::{Deserialize, Serialize};
use spectral_gp::Solver;

/// Something to know before trusting a model, in the data's units. It displays as a sentence.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Warning {
    /// The learned noise sits on its lower bound.
    NoiseAtBound,
    /// The optimiser used all its iterations.
    IterationLimit,
    /// The optimiser could not go on, although it was not at the top.
    Stalled,
    /// The default model's search used all the work that it may.
    WorkLimit,
    /// The observer ended the fit.
    StoppedEarly,
    /// The one input never changes.
    ConstantInput,
    /// y never changes.
    ConstantValues,
    /// There are fewer than ten rows.
    FewRows,
    /// The model has a network, whose weights are taken as known.
    OverconfidentNetwork,
    /// The model's search ran on another solver than the one asked for.
    SolverNotInSearch {
        /// The solver asked for.
        #[serde(with = "crate::by_name")]
        solver: Solver,
    },
    /// Noise was added, so that the covariance could be factored.
    Jitter {
        /// Its standard deviation.
        #[serde(with = "crate::numbers")]
        sd: f64,
    },
    /// The solver's error in the kernel is large enough to show beside the noise.
    Unresolved {
        /// The solver.
        #[serde(with = "crate::by_name")]
        solver: Solver,
        /// The error, relative to the variance.
        #[serde(with = "crate::numbers")]
        error: f64,
    },
    /// The residuals hold a cycle.
    ResidualCycle {
        /// Its period.
        #[serde(with = "crate::numbers")]
        period: f64,
        /// Whether x holds times, so that the period counts days.
        in_days: bool,
    },
    /// Neighbouring residuals are correlated.
    ResidualCorrelation {
        /// Their correlation.
        #[serde(with = "crate::numbers")]
        correlation: f64,
    },
    /// Every count is zero.
    NoEvents,
    /// Every row is of one class.
    OneClass,
    /// The function puts every row on the side of its own class.
    SeparatedClasses,
    /// The approximation to the family's posterior did not settle.
    Unmatched,
    /// A period that was given is shorter than two of the rows' even steps, so it was left out.
    HiddenPeriod {
        /// That period.
        #[serde(with = "crate::numbers")]
        period: f64,
    },
    /// The sampling leaves a cycle's period in doubt. The cycle lists its [aliases](crate::Cycle::aliases).
    Aliases {
        /// The cycle's number, from 1.
        cycle: usize,
    },
    /// A model without its rows has so many waves that the rows could be worked out from them.
    RevealingSummary,
    /// Rows were exact copies of others, more often than chance explains, and were left out.
    Copies {
        /// How many.
        count: usize,
    },
    /// On a map, nearby rows differ more than the model expects.
    LowVariogram {
        /// The rows' variogram over the model's.
        #[serde(with = "crate::numbers")]
        ratio: f64,
    },
    /// A spectrum that was given has far more variance than the rows.
    ExcessVariance {
        /// So many times theirs.
        times: f64,
    },
    /// The rows came in records, but there was only one.
    OneRecord,
    /// One of several outputs never changes.
    ConstantOutput(String),
    /// The evidence leaves the named output's delay in doubt. The report lists its rivals.
    RivalDelays(String),
    /// A warning that a model file of version 1 holds, in words only.
    Text(String),
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let unexplained = |what: String| {
            format!(
                "the data hold finer structure than this model carries ({what}), so its noise is not all noise"
            )
        };
        let sentence: &str = match self {
            Self::NoiseAtBound => {
                "the noise reached its lower bound, 1e-4 of y's spread: the model passes through the rows"
            }
            Self::IterationLimit => {
                "the optimiser ran out of iterations, so a better fit may exist"
            }
            Self::Stalled => "the optimiser stalled before the top, so a better fit may exist",
            Self::WorkLimit => {
                "the search reached its work limit, so the data may hold more structure than it found"
            }
            Self::OneRecord => "there is only one record, so this is the fit of a single series",
            Self::ConstantOutput(name) => &format!(
                "the output '{name}' has one value throughout, so it says nothing of the others"
            ),
            Self::RivalDelays(name) => &format!(
                "another delay of '{name}' fits nearly as well, and only more rows can tell them apart"
            ),
            Self::StoppedEarly => "the fit was stopped early",
            Self::ConstantInput => {
                "x has one value throughout, so nothing is known of how y changes with it"
            }
            Self::ConstantValues => "y has one value throughout, so its scale is unknown",
            Self::FewRows => {
                "with fewer than ten rows, the parameters and error bars are unreliable"
            }
            Self::OverconfidentNetwork => {
                "a network's error bars ignore the uncertainty in its weights, and are often too narrow: \
                 score it on other rows"
            }
            Self::SolverNotInSearch { solver } => &format!(
                "this model's search chooses its own solver, so the {solver} solver served only for the final model"
            ),
            Self::Jitter { sd } => &format!(
                "a jitter of sd {sd:.1e} was added to the noise, to keep the algebra stable"
            ),
            Self::Unresolved { solver, error } => &format!(
                "the {solver} solver cannot carry the kernel's finest structure: its error is {error:.1e} of the variance"
            ),
            Self::ResidualCycle { period, in_days } => {
                let decimals = (3.0 - period.log10().floor()).clamp(0.0, 320.0) as usize;
                let unit = if *in_days { " days" } else { "" };
                &unexplained(format!(
                    "a cycle with a period near {period:.decimals$}{unit}"
                ))
            }
            Self::ResidualCorrelation { correlation } => &unexplained(format!(
                "a correlation of {correlation:.2} between neighbouring rows"
            )),
            Self::NoEvents => "every count is zero, so the data only bound the rate from above",
            Self::OneClass => {
                "every row is of one class, so the data only bound the other's probability from above"
            }
            Self::SeparatedClasses => {
                "the classes are perfectly separated, so the sharpness of the boundary and the size of any effect come from the prior"
            }
            Self::Unmatched => {
                "the approximation to the posterior did not settle, so its error bars are only rough"
            }
            Self::HiddenPeriod { period } => &format!(
                "a period of {period} is shorter than two steps of the rows, which cannot show it: it was left out"
            ),
            Self::Aliases { cycle } => &format!(
                "cycle {cycle} has aliases that fit nearly as well, and only rows at other times can tell them apart"
            ),
            Self::RevealingSummary => {
                "the summary has so many waves for so few rows that it does not hide them: a looser tolerance needs fewer"
            }
            Self::Copies { count: 1 } => "1 row is an exact copy of another, and was counted once",
            Self::Copies { count } => &format!(
                "{count} rows are exact copies of others, which chance cannot explain, so each was counted once"
            ),
            Self::LowVariogram { ratio } => &format!(
                "the rows' variogram is {ratio:.1} times the model's, so draws from the prior, and intervals far from any row, are too narrow"
            ),
            Self::ExcessVariance { times } => &format!(
                "the fitted spectrum has {times:.0} times the rows' variance, so the rows do not pin it down, or it does not suit them. The likelihood weighs the faintest frequencies as much as the strongest: if the rows were filtered, multiply it by a high cut such as exp(-kappa*f), or set noise_sd"
            ),
            Self::Text(text) => text,
        };
        f.write_str(sentence)
    }
}
