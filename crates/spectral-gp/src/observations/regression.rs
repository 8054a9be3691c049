//! Gaussian observations, for which one solve gives the marginal likelihood in closed form.

use std::sync::Arc;

use spectral_core::internal::check_equal;
use spectral_core::{Error, Result};

use super::data::Data;
use super::noise::NoiseModel;
use super::source::Observations;
use super::trend::integrate_out;
use crate::prior::Prior;
use crate::solver::{
    Column, Combination, Gradient, Inputs, Noise, Plan, Solution, System, Targets, Values,
};

/// Observations with a solver that is planned for them.
#[derive(Clone)]
pub(crate) struct Regression {
    pub plan: Arc<dyn Plan>,
    /// The rows in the plan's order, unless they are known only by a summary.
    data: Option<Data>,
    inputs: Inputs,
    targets: Targets,
    log_prior: f64,
}

/// A regression at one setting of the parameters.
pub(crate) struct Fit {
    pub solution: Box<dyn Solution>,
    /// How the solution's columns make a prediction, with the trend integrated out.
    pub combination: Combination,
    pub log_likelihood: f64,
    noise: Noise,
}

impl Regression {
    pub fn new(observations: &Observations, plan: Box<dyn Plan>) -> Result<Self> {
        let mut data = observations.data().cloned();
        let mut targets = observations.targets.clone();
        if let (Some(rows), Some(data)) = (plan.rows(), &mut data) {
            *data = data.select(rows)?;
            targets = targets.map_values(|_| data.y.clone());
        }
        let inputs = match &data {
            Some(data) => data.inputs.clone(),
            None => Inputs::summarised(observations.domain.clone()),
        };
        Ok(Self {
            plan: plan.into(),
            data,
            inputs,
            targets,
            log_prior: observations.log_prior,
        })
    }

    /// The same regression for other values at its rows, which lie about zero.
    pub fn with_y(&self, y: Vec<f64>) -> Self {
        let y = Values::from(y);
        let y = self
            .plan
            .rows()
            .map_or_else(|| y.clone(), |rows| y.select(rows));
        let mut targets = self.targets.clone();
        targets.0[0] = Column::Values {
            values: y,
            offset: 0.0,
        };
        Self {
            targets,
            ..self.clone()
        }
    }

    /// Takes one value for each of the plan's rows, and gives them in the order of the data.
    pub fn in_data_order(&self, values: Vec<f64>) -> Result<Vec<f64>> {
        check_equal(
            "the solver's values, one for each row",
            self.inputs.rows(),
            values.len(),
        )?;
        let Some(rows) = self.plan.rows() else {
            return Ok(values);
        };
        let mut ordered = vec![f64::NAN; values.len()];
        for (&row, value) in rows.iter().zip(values) {
            *ordered.get_mut(row).ok_or(Error::Unsupported(
                "a plan for prediction must take every row",
            ))? = value;
        }
        Ok(ordered)
    }

    pub fn solve(&self, prior: Arc<dyn Prior>, noise: &NoiseModel) -> Result<Fit> {
        let noise = noise.for_solver(self.data.as_ref());
        let system = System {
            inputs: self.inputs.clone(),
            prior,
            noise,
            targets: self.targets.clone(),
        };
        let solution = self.plan.solve(&system)?;
        let (log_likelihood, combination) = integrate_out(&self.targets, solution.moments())?;
        Ok(Fit {
            solution,
            combination,
            log_likelihood: log_likelihood + self.log_prior,
            noise: system.noise,
        })
    }

    /// The log likelihood's gradient: for the prior's raw parameters, and then for the noise's.
    pub fn gradient(
        &self,
        fit: &Fit,
        prior_parameters: usize,
        noise: &NoiseModel,
    ) -> Result<Vec<f64>> {
        let mut gradient = Gradient::zeros(prior_parameters, &fit.noise);
        fit.solution
            .add_gradient(fit.combination.mix.as_ref(), &mut gradient)?;
        let mut all = gradient.prior;
        all.extend(noise.gradient(self.data.as_ref(), &gradient.noise));
        if all.iter().all(|slope| slope.is_finite()) {
            Ok(all)
        } else {
            Err(Error::NotPositiveDefinite)
        }
    }
}
