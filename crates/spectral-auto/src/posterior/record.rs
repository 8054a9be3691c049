use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};
use spectral_core::Result;
use spectral_core::internal::points;
use spectral_gp::{Component, Data, Posterior, Solver, Trend};

use crate::numbers::Number;
use crate::options::Columns;
use crate::residuals::{Pattern, unexplained};
use crate::scaling::Scaling;
use crate::warning::Warning;

/// What the posterior showed, in the data's units. It is kept so that a report needs no solve.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Record<W = Warning> {
    #[serde(with = "crate::by_name")]
    pub solver: Solver,
    #[serde(with = "crate::numbers")]
    pub log_marginal_likelihood: f64,
    #[serde(with = "crate::numbers")]
    pub kernel_error: f64,
    /// The iterations of conjugate gradients, and their residual.
    pub iterations: Option<(usize, Number)>,
    /// The linear trend's slope and its standard deviation on each axis.
    pub slopes: Vec<(Number, Number)>,
    pub warnings: Vec<W>,
}

impl Record {
    pub fn new(
        posterior: &Posterior,
        rows: &Data,
        trend: Trend,
        scaling: &Scaling,
        columns: &Columns,
    ) -> Result<Self> {
        let report = posterior.report();
        let in_data_units = |warning: &spectral_gp::Warning| match *warning {
            spectral_gp::Warning::Jitter(variance) => Some(Warning::Jitter {
                sd: variance.sqrt() * scaling.y_scale,
            }),
            spectral_gp::Warning::Unresolved(error) => Some(Warning::Unresolved {
                solver: report.solver,
                error,
            }),
            _ => None,
        };
        let mut warnings: Vec<Warning> = report.warnings.iter().filter_map(in_data_units).collect();
        if rows.dim() == 1 {
            warnings.extend(unexplained(rows, posterior)?.map(|pattern| match pattern {
                Pattern::Cycle(frequency) => Warning::ResidualCycle {
                    period: TAU / frequency * scaling.x_scale[0],
                    in_days: columns.x[0].epoch.is_some(),
                },
                Pattern::Correlation(correlation) => Warning::ResidualCorrelation { correlation },
            }));
        }
        let sloped_axes = if trend == Trend::Linear {
            rows.dim()
        } else {
            0
        };
        Ok(Self {
            solver: report.solver,
            log_marginal_likelihood: posterior.log_marginal_likelihood()
                - rows.rows() as f64 * scaling.y_scale.ln(),
            kernel_error: report.kernel_error,
            iterations: report
                .convergence
                .map(|done| (done.iterations, Number(done.residual))),
            slopes: (0..sloped_axes)
                .map(|axis| slope(posterior, scaling, axis))
                .collect::<Result<_>>()?,
            warnings,
        })
    }
}

impl<W> Record<W> {
    pub fn with_warnings<V>(self, convert: impl FnMut(W) -> V) -> Record<V> {
        let Self {
            solver,
            log_marginal_likelihood,
            kernel_error,
            iterations,
            slopes,
            warnings,
        } = self;
        let warnings = warnings.into_iter().map(convert).collect();
        Record {
            solver,
            log_marginal_likelihood,
            kernel_error,
            iterations,
            slopes,
            warnings,
        }
    }
}

/// The trend is straight, so two points give its slope, and three the deviation of that.
fn slope(posterior: &Posterior, scaling: &Scaling, axis: usize) -> Result<(Number, Number)> {
    let dim = scaling.dim();
    let mut at = vec![0.0; 3 * dim];
    at[axis] = -1.0;
    at[2 * dim + axis] = 1.0;
    let trend = posterior.predict_component(points(&at, dim), Component::Trend)?;
    let variance = 0.5 * (trend.variance[0] + trend.variance[2]) - trend.variance[1];
    let unit = scaling.y_scale / scaling.x_scale[axis];
    Ok((
        Number(0.5 * (trend.mean[2] - trend.mean[0]) * unit),
        Number(variance.max(0.0).sqrt() * unit),
    ))
}
