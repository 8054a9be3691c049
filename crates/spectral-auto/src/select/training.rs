//! Fitting a trial's parameters, afresh or from another trial's.

use spectral_core::internal::mean_and_variance;
use spectral_core::{Error as Numeric, Unit};
use spectral_gp::{Data, Lbfgs, Solver, Trend};

use super::jury::SEARCH_ROWS;
use super::problem::Problem;
use super::treatment::{Prepared, Treatment};
use super::trial::{Trial, quickest};
use crate::error::Result;
use crate::estimate::Estimate;
use crate::family::FamilyKind;
use crate::search::{HeldValues, MANY_SPATIAL_ROWS, PARAMETER_COST};
use crate::structure::{Roughness, Shape, Structure};

/// Trials are fitted to this many nats, for at most this many iterations.
const TRIAL_GAIN: f64 = 0.02;
const TRIAL_ITERATIONS: usize = 60;
/// A first Matérn starts from each of these lengthscales, or on a line from as many spacings of the rows as the last says.
const LONG_START: f64 = 0.7;
const MIDDLE_START: f64 = 0.15;
const SHORT_START_SPACINGS: f64 = 4.0;
const START_NOISE: f64 = 0.3;
const LEAST_VARIANCE: f64 = 1e-10;
/// A start has at least this noise, which an earlier fit may have driven to nothing.
const LEAST_START_NOISE: f64 = 0.02;

/// What a refit may move.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Freedom {
    Everything,
    /// The noise and the family.
    Scatter,
}

/// The estimate under another family, with its draws moved along. The family's own parameter is `own`, or else its start.
pub(super) fn with_family(
    estimate: &Estimate,
    family: FamilyKind,
    own: Option<f64>,
) -> Result<Estimate> {
    let old = &estimate.structure;
    let curve = old.noise_curve.map(|prior| prior.curve()).transpose()?;
    let end = estimate.raw.len() - usize::from(old.family.parameter().is_some());
    let noise = end - 1 - curve.map_or(0, |curve| curve.coefficients().len());
    let kept = if family.is_discrete() || old.family.is_discrete() {
        noise
    } else {
        end
    };
    let mut tail = Vec::new();
    if kept == noise {
        tail.push(if family.is_discrete() {
            f64::NEG_INFINITY
        } else {
            START_NOISE.ln()
        });
    }
    let present = estimate
        .raw
        .get(end)
        .filter(|_| family == old.family)
        .copied();
    tail.extend(
        family
            .parameter()
            .map(|(_, start)| own.or(present).unwrap_or(start.ln())),
    );
    let convert = |raw: &Vec<f64>| [&raw[..kept], &tail].concat();
    let mut new = estimate.clone();
    new.structure.family = family;
    new.structure.noise_curve = old.noise_curve.filter(|_| kept == end);
    new.raw = convert(&estimate.raw);
    new.draws = estimate.draws.iter().map(convert).collect();
    new.deviations.truncate(kept);
    if !new.deviations.is_empty() {
        new.deviations.resize(new.raw.len(), 0.0);
    }
    Ok(new)
}

/// Puts the last raw values where training left them, and moves the draws along.
fn move_to(estimate: &mut Estimate, raw: &[f64]) {
    let first = estimate.raw.len() - raw.len();
    for (index, &new) in (first..).zip(raw) {
        let old = std::mem::replace(&mut estimate.raw[index], new);
        for draw in &mut estimate.draws {
            draw[index] = if old.is_finite() {
                draw[index] + (new - old)
            } else {
                new
            };
        }
    }
}

/// The spread of the function in the model's units, roughly.
fn spread(prepared: &Prepared, family: FamilyKind) -> f64 {
    if family.support().has_log_link() {
        let y = prepared.rows.y();
        let logs: Vec<f64> = y
            .iter()
            .step_by(y.len() / SEARCH_ROWS + 1)
            .map(|y| (y + 0.5).ln())
            .collect();
        mean_and_variance(&logs).1.sqrt().max(1e-4)
    } else {
        1.0
    }
}

impl Problem<'_, '_> {
    /// Trains an estimate from where it stands, within the bounds of its search and with the user's values held.
    pub(super) fn trained(
        &self,
        prepared: &Prepared,
        mut estimate: Estimate,
        rows: &Data,
        freedom: Freedom,
    ) -> Result<Estimate> {
        estimate.structure.noise_floor = prepared.noise_floor;
        let mut gp = quickest(prepared, &estimate)?.optimizer(
            Lbfgs::default()
                .min_gain(TRIAL_GAIN)
                .max_iterations(TRIAL_ITERATIONS),
        );
        if rows.dim() > 1 && rows.rows() > MANY_SPATIAL_ROWS {
            gp = gp.solver(Solver::Iterative);
        }
        if !estimate.structure.family.is_discrete() {
            gp = gp.with_value("noise_sd", gp.value("noise_sd")?.max(LEAST_START_NOISE))?;
        }
        for (name, bounds) in &estimate.bounds {
            gp = gp.bound(name, bounds.clone());
        }
        if freedom == Freedom::Scatter {
            gp = gp
                .kernel()
                .parameters()
                .iter()
                .fold(gp.clone(), |gp, parameter| gp.hold(parameter.name()));
        }
        // A first Matérn lacks most of the parameters that a user may hold.
        let is_known = |held: &(String, f64)| {
            let one = HeldValues {
                values: std::slice::from_ref(held),
                scaling: &prepared.specification.scaling,
            };
            !matches!(
                one.among(&gp.parameters()),
                Err(Numeric::UnknownName { .. })
            )
        };
        let values: Vec<(String, f64)> = self
            .options
            .held
            .iter()
            .filter(|held| is_known(held))
            .cloned()
            .collect();
        let gp = HeldValues {
            values: &values,
            scaling: &prepared.specification.scaling,
        }
        .apply(gp)?;
        let mut observer = |progress: spectral_core::Progress| {
            self.reporter
                .report("weighing the family", progress.step, progress.objective)
        };
        move_to(
            &mut estimate,
            &gp.train(rows, Some(&mut observer))?.gp.raw_values(),
        );
        Ok(estimate)
    }

    /// The structure of one trial, fitted to the jury under another treatment.
    pub(super) fn refitted(&self, from: &Trial, treatment: Treatment) -> Result<Trial> {
        let prepared = self.prepare(&treatment, None)?;
        let mut estimate = with_family(&from.estimate, treatment.family, None)?;
        let growth = 2.0
            * (spread(&prepared, treatment.family) / spread(&from.prepared, from.treatment.family))
                .ln();
        let parameters = quickest(&prepared, &estimate)?.parameters();
        let grown = parameters.iter().map(|own| {
            own.raw()
                + if own.unit() == Unit::Variance {
                    growth
                } else {
                    0.0
                }
        });
        move_to(&mut estimate, &grown.collect::<Vec<_>>());
        let (rows, _) = self.jury_rows(&prepared)?;
        let estimate = self.trained(&prepared, estimate, &rows, Freedom::Everything)?;
        self.trial(treatment, prepared, estimate)
    }

    /// A treatment under one Matérn kernel, from the best of a few starts.
    pub(super) fn first_trial(&self, treatment: &Treatment) -> Result<Trial> {
        let prepared = self.prepare(treatment, None)?;
        let (rows, _) = self.jury_rows(&prepared)?;
        let dim = rows.dim();
        let spacing = 2.0 / self.order.len() as f64;
        let starts = if dim == 1 {
            vec![
                LONG_START,
                (spacing * LONG_START).sqrt(),
                SHORT_START_SPACINGS * spacing,
            ]
        } else {
            vec![(LONG_START * MIDDLE_START * dim as f64).sqrt()]
        };
        let from = |lengthscale: f64| {
            let lengthscales = if self.options.sphere { dim - 2 } else { dim };
            let mut raw = vec![lengthscale.ln(); lengthscales + 2];
            raw[0] = 2.0 * spread(&prepared, treatment.family).ln();
            raw[lengthscales + 1] = START_NOISE.ln();
            let structure =
                Structure::plain(Shape::radial(Roughness::Matern32, dim, self.options.sphere));
            let mut estimate = Estimate::new(
                structure,
                self.options.trend.unwrap_or(Trend::Constant),
                raw,
            );
            estimate.cost = PARAMETER_COST * (lengthscales + 1) as f64;
            if dim == 1 {
                // Any shorter, and the kernel would pose as noise.
                estimate.bounds.push((
                    "lengthscale".into(),
                    spacing.min(1.0)..=2.0 / spacing.min(1.0),
                ));
            }
            if self.is_sparse() {
                // The function stays within the values' own size, and does not overshoot them as a smooth one would.
                let is_log = treatment.family.support().has_log_link();
                let size = if is_log {
                    self.values().most.ln_1p().max(1.0)
                } else {
                    1.0
                };
                estimate.structure.shape =
                    Shape::radial(Roughness::Matern12, dim, self.options.sphere);
                estimate
                    .bounds
                    .push(("variance".into(), LEAST_VARIANCE..=size * size));
            }
            let estimate = self.trained(
                &prepared,
                with_family(&estimate, treatment.family, None)?,
                &rows,
                Freedom::Everything,
            )?;
            self.trial(treatment.clone(), prepared.clone(), estimate)
        };
        let best = starts
            .into_iter()
            .map(from)
            .reduce(|best, next| match (best, next) {
                (Ok(best), Ok(next)) if next.evidence > best.evidence + TRIAL_GAIN => Ok(next),
                (Ok(best), _) => Ok(best),
                (Err(_), next) => next,
            });
        best.unwrap_or(Err(Numeric::NotPositiveDefinite.into()))
    }
}
