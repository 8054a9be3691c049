//! A treatment with a structure and its parameters, and the evidence for all that.

use std::f64::consts::PI;

use spectral_core::internal::quantile;
use spectral_core::{Error as Numeric, Parameter};
use spectral_gp::{Data, Gp, Posterior, Solver, Transform};

use super::problem::Problem;
use super::treatment::{Prepared, Treatment};
use crate::error::Result;
use crate::estimate::Estimate;
use crate::family::FamilyKind;
use crate::residuals::errors_of;
use crate::search::PARAMETER_COST;
use crate::specification::all_but;

/// The evidence that a transform or the logarithm of an input must bring. Chance gives as much less than once in twenty.
const WARP_COST: f64 = 3.0;
/// Counts are large if nine in ten are above this.
const LARGE_COUNT: f64 = 30.0;
/// Large counts are all but Gaussian on some scale, and that model can do more, such as let its noise vary. So there the
/// Poisson and the negative binomial families pay as if for this many parameters.
const LARGE_POISSON_PARAMETERS: f64 = 0.75;
const LARGE_DISPERSED_PARAMETERS: f64 = 3.0;
/// A Student-t pays for its two parameters and a little more, since a near tie must go to the Gaussian, its limit.
const STUDENT_PARAMETERS: f64 = 2.5;
/// A model is absurd if, one row beyond the data, an observation's deviation is this many times their whole range.
const ABSURD_DEVIATION: f64 = 2.0;
/// What that costs it, so that it loses to any other.
const ABSURD_COST: f64 = 1e12;
/// A count's interval has the density at its middle, unless it holds more probability than this.
const NOTABLE_PROBABILITY: f64 = 0.02;

/// Whole numbers are exact, and neither counted nor rounded, if their intervals typically hold more than this.
const CERTAIN: f64 = 0.999;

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
        Ok(errors_of(&self.posterior, &rows)?)
    }
}

/// The model on the filter where it can be, since that is exact and quick.
pub(super) fn quickest(prepared: &Prepared, estimate: &Estimate) -> Result<Gp> {
    let dim = prepared.specification.scaling.kernel_dim();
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

impl Problem<'_, '_> {
    pub(super) fn jury_rows(&self, prepared: &Prepared) -> Result<(Data, Vec<usize>)> {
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
            + Parameter::log_prior(&gp.parameters(), &gp.raw_values())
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
            self.unlogged_covariates(&trial.treatment).len()
        } else {
            log_covariates.len()
        };
        Ok(trial.estimate.cost
            + PARAMETER_COST * parameters
            + WARP_COST
                * (log_inputs.len()
                    + warped_covariates
                    + usize::from(*transform != Transform::None)) as f64
            + if self.is_absurd(trial)? {
                ABSURD_COST
            } else {
                0.0
            })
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
        // Rounding would leave errors of its own. Without them, every transform would tie at a probability of one.
        let typical = quantile(
            upper.iter().zip(&lower).map(|(upper, lower)| upper - lower),
            0.5,
        );
        if typical > CERTAIN && !self.values().are_tied {
            return Ok(trial.places.iter().map(|&place| jacobian(place)).sum());
        }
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
}
