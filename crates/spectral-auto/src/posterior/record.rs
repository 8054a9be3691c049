use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};
use spectral_core::Points;
use spectral_core::internal::{mean_and_variance, quantile};
use spectral_features::Summary;
use spectral_gp::{Component, Data, Posterior, Side, Solver, Transform, Trend};

use crate::error::Result;
use crate::estimate::Estimate;
use crate::family::FamilyKind;
use crate::findings::{Effect, Outlier, Step};
use crate::numbers::Number;
use crate::residuals::{Pattern, unexplained};
use crate::scaling::Scaling;
use crate::seasonal::{mean_slope, notable_harmonics};
use crate::specification::{Specification, all_but};
use crate::warning::Warning;

/// Under heavy tails a row is an outlier if it lies this many of the noise's scales off. It then has less than a third of
/// a good row's weight.
const OUTLIER_SCALES: f64 = 4.5;
/// No more outliers than this are listed, the worst first.
const MOST_OUTLIERS: usize = 1000;
/// A season's harmonic is named if it has this share of its variance.
const NOTABLE_SHARE: f64 = 0.005;
/// With fewer rows than this for each wave, a summary's sums come near to determining them.
const HIDING_ROWS_PER_WAVE: usize = 2;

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
    #[serde(default)]
    pub effects: Vec<Effect>,
    #[serde(default)]
    pub steps: Vec<Step>,
    /// By rising x.
    #[serde(default)]
    pub outliers: Vec<Outlier>,
    /// The typical error of a row that was set aside, on the scale of y's transform.
    #[serde(default)]
    pub wild_scale: f64,
    /// The notable harmonics of each season.
    #[serde(default)]
    pub harmonics: Vec<Vec<u32>>,
    /// For the default's leading member on a line, the standard deviation of each part's own curve over the rows, where known.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub part_sds: Vec<Option<f64>>,
}

impl Record {
    /// That of a model which is never solved as it stands.
    pub fn unsolved() -> Self {
        Self {
            solver: Solver::Exact,
            log_marginal_likelihood: 0.0,
            kernel_error: 0.0,
            iterations: None,
            slopes: Vec::new(),
            warnings: Vec::new(),
            effects: Vec::new(),
            steps: Vec::new(),
            outliers: Vec::new(),
            wild_scale: 0.0,
            harmonics: Vec::new(),
            part_sds: Vec::new(),
        }
    }
}

fn solver_warnings(report: &spectral_gp::Report, scaling: &Scaling) -> Vec<Warning> {
    let in_data_units = |warning: &spectral_gp::Warning| match *warning {
        spectral_gp::Warning::Jitter(variance) => Some(Warning::Jitter {
            sd: variance.sqrt() * scaling.y_scale,
        }),
        spectral_gp::Warning::Unresolved(error) => Some(Warning::Unresolved {
            solver: report.solver,
            error,
        }),
        spectral_gp::Warning::Unmatched(_) => Some(Warning::Unmatched),
        _ => None,
    };
    report.warnings.iter().filter_map(in_data_units).collect()
}

impl Record {
    pub fn of_summary(
        posterior: &Posterior,
        scaling: &Scaling,
        trend: Trend,
        summary: &Summary,
    ) -> Result<Self> {
        let report = posterior.report();
        let mut warnings = solver_warnings(report, scaling);
        if summary.rows() < HIDING_ROWS_PER_WAVE * summary.basis().size() {
            warnings.push(Warning::RevealingSummary);
        }
        let sloped_axes = if trend == Trend::Linear {
            scaling.dim()
        } else {
            0
        };
        Ok(Self {
            solver: report.solver,
            log_marginal_likelihood: posterior.log_marginal_likelihood()
                - summary.rows() as f64 * scaling.y_scale.ln(),
            kernel_error: report.kernel_error,
            iterations: None,
            slopes: (0..sloped_axes)
                .map(|axis| slope(posterior, scaling, axis))
                .collect::<Result<_>>()?,
            warnings,
            effects: Vec::new(),
            steps: Vec::new(),
            outliers: Vec::new(),
            wild_scale: 0.0,
            harmonics: Vec::new(),
            part_sds: Vec::new(),
        })
    }

    /// From the posterior at the best parameters and at their draws. An outlier's row is its place among `all`.
    pub fn new(
        posteriors: &[Posterior],
        specification: &Specification,
        estimate: &Estimate,
        all: &Data,
        wild: &[usize],
    ) -> Result<Self> {
        let Specification {
            scaling, columns, ..
        } = specification;
        let posterior = &posteriors[0];
        let family = estimate.structure.family;
        let rows = &specification.solved_rows(all, wild)?;
        let report = posterior.report();
        let mut warnings = solver_warnings(report, scaling);
        // The search for a level that wanders has weighed its residuals already.
        if rows.dim() == 1
            && !estimate.structure.wanders()
            && rows.y().iter().any(|&y| y != rows.y()[0])
        {
            warnings.extend(
                unexplained(rows, posterior, family)?.map(|pattern| match pattern {
                    Pattern::Cycle(frequency) => Warning::ResidualCycle {
                        period: TAU / frequency * scaling.x_scale[0],
                        in_days: columns.x[0].epoch.is_some(),
                    },
                    Pattern::Correlation(correlation) => {
                        Warning::ResidualCorrelation { correlation }
                    }
                }),
            );
        }
        if family == FamilyKind::Bernoulli && are_separated(posterior, rows)? {
            warnings.push(Warning::SeparatedClasses);
        }
        let log_jacobian: f64 = match scaling.warp.transform {
            Transform::None => 0.0,
            _ => rows
                .y()
                .iter()
                .enumerate()
                .filter(|own| rows.side(own.0) == Side::At)
                .map(|(_, &y)| scaling.warp.log_jacobian(scaling.value(y)))
                .sum(),
        };
        let measured = (0..rows.rows())
            .filter(|&row| rows.side(row) == Side::At)
            .count();
        let (effects, steps) = effects(posteriors, specification);
        let mut far = if family == FamilyKind::StudentT {
            far_rows(posterior, rows, &all_but(all.rows(), wild))?
        } else {
            Vec::new()
        };
        let mut wild_scale = 0.0;
        if !wild.is_empty() {
            let aside = specification.solved_rows(&all.select(wild)?, &[])?;
            let fitted = posterior.predict_mean(aside.queries())?;
            wild_scale = scaling.y_scale
                * quantile(
                    aside
                        .y()
                        .iter()
                        .zip(fitted)
                        .map(|(y, mean)| (y - mean).abs()),
                    0.5,
                );
        }
        far.extend(wild);
        far.sort_unstable();
        let outlier = |place: usize| Outlier {
            row: Some(place),
            x: all
                .x()
                .point(place)
                .iter()
                .enumerate()
                .map(|(axis, &x)| scaling.position(axis, x))
                .collect(),
            y: scaling.value(all.y()[place]),
            set_aside: wild.binary_search(&place).is_ok(),
        };
        let sloped_axes = if estimate.trend == Trend::Linear && scaling.sphere.is_none() {
            rows.dim()
        } else {
            0
        };
        let mut slopes: Vec<_> = (0..sloped_axes)
            .map(|axis| slope(posterior, scaling, axis))
            .collect::<Result<_>>()?;
        let unit = scaling.y_scale / scaling.x_scale[0];
        slopes.extend(
            mean_slope(posterior, estimate, rows)?
                .map(|(mean, sd)| (Number(unit * mean), Number(unit * sd))),
        );
        Ok(Self {
            harmonics: notable_harmonics(posterior, estimate, rows, NOTABLE_SHARE)?,
            part_sds: Vec::new(),
            solver: report.solver,
            log_marginal_likelihood: posterior.log_marginal_likelihood() + log_jacobian
                - measured as f64 * scaling.y_scale.ln(),
            kernel_error: report.kernel_error,
            iterations: report
                .convergence
                .map(|done| (done.iterations, Number(done.residual))),
            slopes,
            warnings,
            effects,
            steps,
            outliers: far.into_iter().map(outlier).collect(),
            wild_scale,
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
            effects,
            steps,
            outliers,
            wild_scale,
            harmonics,
            part_sds,
        } = self;
        let warnings = warnings.into_iter().map(convert).collect();
        Record {
            solver,
            log_marginal_likelihood,
            kernel_error,
            iterations,
            slopes,
            warnings,
            effects,
            steps,
            outliers,
            wild_scale,
            harmonics,
            part_sds,
        }
    }
}

/// The trend is straight, so two points give its slope, and three the deviation of that.
fn slope(posterior: &Posterior, scaling: &Scaling, axis: usize) -> Result<(Number, Number)> {
    let dim = scaling.dim();
    let mut at = vec![0.0; 3 * dim];
    at[axis] = -1.0;
    at[2 * dim + axis] = 1.0;
    let trend = posterior.predict_component(Points::whole(&at, dim), Component::Trend)?;
    let variance = 0.5 * (trend.variance[0] + trend.variance[2]) - trend.variance[1];
    let unit = scaling.y_scale / scaling.x_scale[axis];
    Ok((
        Number(0.5 * (trend.mean[2] - trend.mean[0]) * unit),
        Number(variance.max(0.0).sqrt() * unit),
    ))
}

fn are_separated(posterior: &Posterior, rows: &Data) -> Result<bool> {
    let log_odds = posterior.predict_mean(rows.queries())?;
    let extreme = |class: f64, sign: f64| {
        let own = log_odds.iter().zip(rows.y()).filter(|row| *row.1 == class);
        own.map(|row| sign * row.0).fold(f64::INFINITY, f64::min)
    };
    let margins = [extreme(0.0, -1.0), extreme(1.0, 1.0)];
    Ok(margins
        .iter()
        .all(|margin| margin.is_finite() && *margin > 0.0))
}

/// The `places` of the rows that heavy tails discount most.
fn far_rows(posterior: &Posterior, rows: &Data, places: &[usize]) -> Result<Vec<usize>> {
    let fitted = posterior.predict_mean(rows.queries())?;
    let scales = posterior.gp().noise_sd_at(rows.x());
    let size = |row: usize| {
        rows.side(row)
            .least_error(rows.y()[row] - fitted[row])
            .abs()
            / scales[row].hypot(rows.sigma().map_or(0.0, |errors| errors[row]))
    };
    let mut far: Vec<usize> = (0..rows.rows())
        .filter(|&row| size(row) > OUTLIER_SCALES)
        .collect();
    far.sort_by(|&a, &b| size(b).total_cmp(&size(a)));
    Ok(far
        .into_iter()
        .take(MOST_OUTLIERS)
        .map(|row| places[row])
        .collect())
}

/// The design's coefficients, averaged over the posteriors.
fn effects(posteriors: &[Posterior], specification: &Specification) -> (Vec<Effect>, Vec<Step>) {
    let all: Vec<_> = posteriors.iter().map(Posterior::effects).collect();
    let coefficient = |column: usize, scale: f64| {
        let (mean, between) =
            mean_and_variance(&all.iter().map(|own| own.mean[column]).collect::<Vec<_>>());
        let within = all
            .iter()
            .map(|own| own.covariance[(column, column)])
            .sum::<f64>()
            / all.len() as f64;
        let unit = specification.scaling.y_scale / scale;
        (unit * mean, unit * (within + between).sqrt())
    };
    let design = &specification.design;
    let named = design
        .effects(&specification.columns.covariates)
        .into_iter()
        .enumerate();
    let effect = |(column, (name, scale)): (usize, (String, f64))| {
        let (value, sd) = coefficient(column, scale);
        Effect {
            name,
            value,
            sd,
            is_curved: design.is_bend(column + 1),
        }
    };
    let effects = named
        .filter(|own| !design.is_bend(own.0))
        .map(effect)
        .collect();
    let step = |(&at, column): (&f64, usize)| {
        let (value, sd) = coefficient(column, 1.0);
        Step { at, value, sd }
    };
    let steps = specification
        .design
        .steps
        .iter()
        .zip(design.width() - design.steps.len()..)
        .map(step)
        .collect();
    (effects, steps)
}
