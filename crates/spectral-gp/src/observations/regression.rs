//! Gaussian observations or pseudo-observations, for which one solve gives the marginal likelihood in closed form.

use std::sync::Arc;

use faer::Mat;
use spectral_core::checks::check_equal;
use spectral_core::{Error, Result};
use spectral_solvers::prior::Prior;
use spectral_solvers::{
    Combination, Gradient, Inputs, Noise, Plan, Solution, System, Targets, Values, at_rows,
};

use super::data::Data;
use super::noise::NoiseModel;
use super::sites::Sites;
use super::source::Observations;
use super::trend::integrate_out;

/// Observations with a solver that is planned for them.
#[derive(Clone)]
pub(crate) struct Regression {
    pub plan: Arc<dyn Plan>,
    /// The rows in the plan's order, unless they are known only by a summary.
    data: Option<Data>,
    inputs: Inputs,
    targets: Targets,
    log_prior: f64,
    ridge: Option<Mat<f64>>,
}

/// A regression at one setting of the parameters.
pub(crate) struct Fit {
    pub solution: Box<dyn Solution>,
    /// How the solution's columns make a prediction, with the trend integrated out.
    pub combination: Combination,
    pub log_likelihood: f64,
    system: System,
}

/// The posterior of the function at each of the plan's rows.
pub(super) struct Marginals {
    pub mean: Vec<f64>,
    pub variance: Vec<f64>,
}

impl Fit {
    pub(super) fn gradient(&self, prior_parameters: usize) -> Result<Gradient> {
        let mut gradient = Gradient::zeros(prior_parameters, &self.system.noise);
        self.solution
            .add_gradient(self.combination.mix().as_ref(), &mut gradient)?;
        Ok(gradient)
    }
}

impl Regression {
    pub fn new(observations: &Observations, plan: Box<dyn Plan>) -> Result<Self> {
        let mut data = observations.data().cloned();
        let mut targets = observations.targets.clone();
        if let (Some(rows), Some(data)) = (plan.rows(), &mut data) {
            *data = data.select(rows)?;
            targets = targets.select(rows);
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
            ridge: observations.ridge.clone(),
        })
    }

    pub(super) fn data(&self) -> Option<&Data> {
        self.data.as_ref()
    }

    /// Takes sites in the order of the data, and gives those of the plan's rows.
    pub fn in_plan_order(&self, sites: &Sites) -> Sites {
        self.plan
            .rows()
            .map_or_else(|| sites.clone(), |rows| sites.select(rows))
    }

    /// The sites of all the data, with those of the plan's rows replaced.
    pub fn merged(&self, all: &Sites, own: &Sites) -> Sites {
        self.plan
            .rows()
            .map_or_else(|| own.clone(), |rows| all.replaced(rows, own))
    }

    /// A fit again, for other values at the data's rows, which lie about zero.
    pub fn solve_for(&self, fit: &Fit, y: Vec<f64>) -> Result<Fit> {
        let y = Values::from(y);
        let values = self
            .plan
            .rows()
            .map_or_else(|| y.clone(), |rows| y.select(rows));
        let mut system = fit.system.clone();
        system.targets = system.targets.with_first(values, 0.0);
        self.solve_system(system)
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
        self.solve_system(System::new(
            self.inputs.clone(),
            prior,
            noise,
            self.targets.clone(),
        )?)
    }

    pub(super) fn solve_sites(&self, prior: Arc<dyn Prior>, sites: &Sites) -> Result<Fit> {
        let targets = self
            .targets
            .clone()
            .with_first(sites.values.clone(), self.targets.offset());
        let noise = Noise::PerRow(sites.variances.clone());
        self.solve_system(System::new(self.inputs.clone(), prior, noise, targets)?)
    }

    fn solve_system(&self, system: System) -> Result<Fit> {
        let solution = self.plan.solve(&system)?;
        let mut moments = solution.moments().clone();
        if let Some(ridge) = self
            .ridge
            .as_ref()
            .filter(|ridge| ridge.shape() == moments.quadratic.shape())
        {
            moments.quadratic += ridge;
        }
        let (log_likelihood, combination) = integrate_out(&system.targets, &moments)?;
        Ok(Fit {
            solution,
            combination,
            log_likelihood: log_likelihood + self.log_prior,
            system,
        })
    }

    pub(super) fn marginals(&self, fit: &Fit) -> Result<Marginals> {
        let rows = fit.system.rows();
        let answer = at_rows(&*fit.solution, &fit.system)?;
        let mut differences = answer.means;
        let count = differences.ncols() - 1;
        let mut own = differences.subcols_mut(1, count);
        own -= fit.system.targets_at(0..rows).subcols(1, count);
        let mixed = fit.combination.mixed(differences.as_ref());
        let mut variance = answer.covariance.col_as_slice(0).to_vec();
        variance
            .iter_mut()
            .for_each(|variance| *variance = variance.max(0.0));
        for j in 1..=count {
            variance
                .iter_mut()
                .zip(mixed.col_as_slice(j))
                .for_each(|(variance, loading)| *variance += loading * loading);
        }
        let mean = mixed
            .col_as_slice(0)
            .iter()
            .map(|mean| mean + fit.combination.offset())
            .collect();
        Ok(Marginals { mean, variance })
    }

    /// The log likelihood's gradient: for the prior's raw parameters, and then for the noise's.
    pub fn gradient(
        &self,
        fit: &Fit,
        prior_parameters: usize,
        noise: &NoiseModel,
    ) -> Result<Vec<f64>> {
        let gradient = fit.gradient(prior_parameters)?;
        let mut all = gradient.prior;
        all.extend(noise.gradient(self.data.as_ref(), &gradient.noise));
        Ok(all)
    }
}
