//! A treatment with a structure and its parameters, and the evidence for all that.

use std::f64::consts::PI;

use spectral_core::internal::{log_prior, mean_and_variance, quantile};
use spectral_core::{Error as Numeric, Unit};
use spectral_gp::{Data, Gp, Lbfgs, Posterior, Solver, Transform, Trend};

use super::problem::Problem;
use super::treatment::{Prepared, Treatment};
use crate::error::Result;
use crate::estimate::Estimate;
use crate::family::FamilyKind;
use crate::search::{HeldValues, MANY_SPATIAL_ROWS, PARAMETER_COST, SEARCH_ROWS};
use crate::specification::all_but;
use crate::structure::{Roughness, Shape, Structure};

/// The evidence that a transform or the logarithm of an input must bring. Chance gives as much less than once in twenty.
const WARP_COST: f64 = 3.0;
/// What a step pays for being there at all, beyond the log of the places where it might have been.
const STEP_COST: f64 = 1.0;
/// Counts are large if nine in ten are above this.
const LARGE_COUNT: f64 = 30.0;
/// Large counts are all but Gaussian on some scale, and that model can do more, such as let its noise vary. So there the
/// Poisson and the negative binomial families pay as if for this many parameters.
const LARGE_POISSON_PARAMETERS: f64 = 0.75;
const LARGE_DISPERSED_PARAMETERS: f64 = 3.0;
/// A Student-t pays for its two parameters and a little more, since a near tie must go to the Gaussian, its limit.
const STUDENT_PARAMETERS: f64 = 2.5;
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
/// A model is absurd if, one row beyond the data, an observation's deviation is this many times their whole range.
const ABSURD_DEVIATION: f64 = 2.0;
/// What that costs it, so that it loses to any other.
const ABSURD_COST: f64 = 1e12;
/// A count's interval has the density at its middle, unless it holds more probability than this.
const NOTABLE_PROBABILITY: f64 = 0.02;

#[derive(Clone)]
pub(super) struct Trial {
    pub treatment: Treatment,
    pub prepared: Prepared,
    pub estimate: Estimate,
    /// The jury's rows that are not wild, and their places in the canonical order.
    pub rows: Data,
    pub places: Vec<usize>,
    pub posterior: Posterior,
    /// The log evidence for the jury's values in their own units.
    pub evidence: f64,
}

impl Trial {
    pub fn is_absurd(&self) -> bool {
        self.evidence < -0.5 * ABSURD_COST
    }

    /// For rows at any places: each one's error, and the standard deviation that was expected of it.
    pub fn errors_at(&self, places: &[usize]) -> Result<Vec<(f64, f64)>> {
        if places.is_empty() {
            return Ok(Vec::new());
        }
        let rows = self
            .prepared
            .specification
            .solved_rows(&self.prepared.rows.select(places)?, &[])?;
        let prediction = self.posterior.predict(rows.queries())?;
        let error = |row: usize| {
            let known = rows.sigma().map_or(0.0, |errors| errors[row]);
            (
                rows.y()[row] - prediction.mean[row],
                prediction.variance_obs[row].sqrt().hypot(known),
            )
        };
        Ok((0..places.len()).map(error).collect())
    }
}

/// What a refit may move.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Freedom {
    Everything,
    /// The noise and the family.
    Scatter,
}

/// The model on the filter where it can be, since that is exact and quick.
pub(super) fn quickest(prepared: &Prepared, estimate: &Estimate) -> Result<Gp> {
    let dim = prepared.rows.dim();
    let gp = estimate
        .structure
        .gp(dim, &estimate.raw)?
        .trend(estimate.trend)
        .restarts(0, 1);
    let has_states = dim == 1 && gp.kernel().state_space_form().is_some();
    Ok(if has_states {
        gp.solver(Solver::StateSpace)
    } else {
        gp
    })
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
    fn jury_rows(&self, prepared: &Prepared) -> Result<(Data, Vec<usize>)> {
        let places = match self.jury() {
            Some(jury) => jury
                .iter()
                .copied()
                .filter(|place| prepared.wild.binary_search(place).is_err())
                .collect(),
            None => all_but(self.order.len(), &prepared.wild),
        };
        Ok((
            prepared
                .specification
                .solved_rows(&prepared.rows.select(&places)?, &[])?,
            places,
        ))
    }

    /// Weighs an estimate as it stands.
    pub(super) fn trial(
        &self,
        treatment: Treatment,
        prepared: Prepared,
        estimate: Estimate,
    ) -> Result<Trial> {
        let (rows, places) = self.jury_rows(&prepared)?;
        let gp = quickest(&prepared, &estimate)?;
        let posterior = gp.condition(&rows)?;
        let mut trial = Trial {
            treatment,
            prepared,
            estimate,
            rows,
            places,
            posterior,
            evidence: 0.0,
        };
        trial.evidence = trial.posterior.log_marginal_likelihood()
            + log_prior(&gp.parameters(), &gp.raw_values())
            + self.change_of_units(&trial)?
            + self.wild_evidence(&trial)?
            - self.cost(&trial)?;
        if trial.evidence.is_finite() {
            Ok(trial)
        } else {
            Err(Numeric::NotPositiveDefinite.into())
        }
    }

    fn cost(&self, trial: &Trial) -> Result<f64> {
        let Treatment {
            family,
            transform,
            log_inputs,
            log_covariates,
            steps,
            ..
        } = &trial.treatment;
        let has_large_counts = || self.values().low > LARGE_COUNT;
        let parameters = match family {
            FamilyKind::Poisson if has_large_counts() => LARGE_POISSON_PARAMETERS,
            FamilyKind::NegativeBinomial if has_large_counts() => LARGE_DISPERSED_PARAMETERS,
            FamilyKind::Poisson | FamilyKind::Bernoulli => 0.0,
            FamilyKind::Gaussian | FamilyKind::NegativeBinomial => 1.0,
            FamilyKind::StudentT => STUDENT_PARAMETERS,
        };
        // Where the model itself took y's logarithm, a linear effect has become exponential, and explodes beyond the values
        // that were seen. So there the power law is the plain form, and the other must earn its place.
        let warped_covariates = if self.has_chosen_log(&trial.treatment) {
            self.wide_covariates(&trial.treatment).len()
        } else {
            log_covariates.len()
        };
        Ok(trial.estimate.cost
            + PARAMETER_COST * parameters
            + WARP_COST
                * (log_inputs.len()
                    + warped_covariates
                    + usize::from(*transform != Transform::None)) as f64
            + steps.len() as f64 * self.step_cost()
            + if self.is_absurd(trial)? {
                ABSURD_COST
            } else {
                0.0
            })
    }

    pub(super) fn step_cost(&self) -> f64 {
        STEP_COST + (self.order.len() as f64).ln()
    }

    /// From the density of the model's values to that of y. Counts get the probability of the unit interval around each.
    fn change_of_units(&self, trial: &Trial) -> Result<f64> {
        let scaling = &trial.prepared.specification.scaling;
        let jacobian =
            |place: usize| scaling.warp.log_jacobian(self.y(place)) - scaling.y_scale.ln();
        if trial.treatment.family.is_discrete()
            || !(self.chooses_family() && self.values().are_counts)
        {
            return Ok(trial.places.iter().map(|&place| jacobian(place)).sum());
        }
        let left_out = trial
            .posterior
            .gp()
            .predictive(trial.posterior.leave_one_out()?, None)?;
        let below = |offset: f64| {
            let edge = |&place: &usize| {
                let warped = scaling.warp.transform.apply(self.y(place) + offset);
                if warped.is_nan() {
                    -1e100
                } else {
                    (warped - scaling.y_center) / scaling.y_scale
                }
            };
            left_out.cumulative(&trial.places.iter().map(edge).collect::<Vec<_>>())
        };
        let lower = below(-0.5)?;
        let upper = below(0.5)?;
        let densities = left_out.log_densities(trial.rows.y())?;
        let term = |(row, &place): (usize, &usize)| match upper[row] - lower[row] {
            probability if probability > NOTABLE_PROBABILITY => probability.ln() - densities[row],
            _ => jacobian(place),
        };
        Ok(trial.places.iter().enumerate().map(term).sum())
    }

    /// The log density of the wild rows, each of which was wild by chance and then had a Cauchy error.
    fn wild_evidence(&self, trial: &Trial) -> Result<f64> {
        let wild = &trial.prepared.wild;
        if wild.is_empty() {
            return Ok(0.0);
        }
        let scaling = &trial.prepared.specification.scaling;
        let errors = trial.errors_at(wild)?;
        let scale = quantile(errors.iter().map(|error| error.0.abs()), 0.5);
        let share = wild.len() as f64 / (wild.len() + trial.places.len()) as f64;
        let each = |(&place, (error, _)): (&usize, &(f64, f64))| {
            (share / (PI * scale * scaling.y_scale)).ln() - (error / scale).powi(2).ln_1p()
                + scaling.warp.log_jacobian(self.y(place))
        };
        Ok(wild.iter().zip(&errors).map(each).sum::<f64>()
            + trial.places.len() as f64 * (-share).ln_1p()
            - 2.0 * PARAMETER_COST)
    }

    /// On a logarithmic scale, a few rows can leave the next one uncertain by orders of magnitude.
    fn is_absurd(&self, trial: &Trial) -> Result<bool> {
        let Treatment {
            family, transform, ..
        } = trial.treatment;
        if trial.rows.dim() > 1 || !(family.support().has_log_link() || transform == Transform::Log)
        {
            return Ok(false);
        }
        let ends = trial.rows.select(&[0, trial.rows.rows() - 1])?;
        let [first, last] = [ends.domain().lower(0), ends.domain().upper(0)];
        let spacing = (last - first) / self.order.len() as f64;
        let beyond = ends.with_x(vec![first - spacing, last + spacing])?;
        let scaling = &trial.prepared.specification.scaling;
        let function = scaling.in_warped_units(trial.posterior.predict(beyond.queries())?);
        let mut next = trial
            .posterior
            .gp()
            .predictive(function, beyond.exposure())?;
        if transform != Transform::None {
            next = next.transformed(transform, scaling.warp.resolution)?;
        }
        let limit = ABSURD_DEVIATION * self.values().most.max(1.0);
        Ok(next
            .moments()
            .variance_obs
            .iter()
            .any(|&variance| variance > limit * limit))
    }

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
        let prepared = self.prepare(&treatment)?;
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
        let is_learned = matches!(estimate.structure.shape, Shape::Evolutionary(_));
        let freedom = if is_learned {
            Freedom::Scatter
        } else {
            Freedom::Everything
        };
        let estimate = self.trained(&prepared, estimate, &self.jury_rows(&prepared)?.0, freedom)?;
        self.trial(treatment, prepared, estimate)
    }

    /// A treatment under one Matérn kernel, from the best of a few starts.
    pub(super) fn first_trial(&self, treatment: &Treatment) -> Result<Trial> {
        let prepared = self.prepare(treatment)?;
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
            let mut raw = vec![lengthscale.ln(); dim + 2];
            raw[0] = 2.0 * spread(&prepared, treatment.family).ln();
            raw[dim + 1] = START_NOISE.ln();
            let structure = Structure::plain(Shape::Radial {
                roughness: Roughness::Matern32,
            });
            let mut estimate = Estimate::new(
                structure,
                self.options.trend.unwrap_or(Trend::Constant),
                raw,
            );
            estimate.cost = PARAMETER_COST * (dim + 1) as f64;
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
                estimate.structure.shape = Shape::Radial {
                    roughness: Roughness::Matern12,
                };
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
