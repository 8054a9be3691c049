//! Where the three layers meet: a model and its observations get a planned prior and a planned solver.

use std::sync::Arc;

use spectral_core::checks::check_kernel_points;
use spectral_core::{Error, Points, Result};
use spectral_features::Summary;
use spectral_solvers::prior::{Prior, Request, planned};
use spectral_solvers::{
    Accuracy, LinearSolver, Plan, Problem, Purpose, Solver, plan_for_summaries, plan_for_summary,
};

use crate::gp::Gp;
use crate::observations::{Data, Observations, Regression, Source};

pub(crate) fn observe_rows(gp: &Gp, data: &Data) -> Result<Observations> {
    gp.check_options(data.dim())?;
    if let Some(domain) = gp.prior.domain() {
        domain.check(data.x())?;
    }
    if data.records().is_some()
        && (gp.noise.matched_family(Some(data)).is_some() || gp.custom_solver.is_some())
    {
        return Err(Error::Unsupported(
            "records take Gaussian noise, no censoring and the built-in solvers",
        ));
    }
    Observations::from_data(data, gp.trend, &gp.noise)
}

pub(crate) fn observe_summary(gp: &Gp, summary: &Summary) -> Result<Observations> {
    gp.check_options(summary.basis().domain().dim())?;
    if gp.noise.family.is_some() {
        return Err(Error::Unsupported(
            "a family weighs the rows anew at each step, so it cannot work from a summary",
        ));
    }
    Observations::from_summary(summary, gp.trend)
}

pub(crate) fn observe_summaries(gp: &Gp, summaries: &[Summary]) -> Result<Observations> {
    let (first, rest) = summaries
        .split_first()
        .ok_or(Error::TooLittleData("there are no records"))?;
    let mut all = first.clone();
    rest.iter().try_for_each(|own| all.merge(own))?;
    Ok(Observations {
        records: summaries.iter().cloned().map(Arc::new).collect(),
        ..observe_summary(gp, &all)?
    })
}

/// Fails on points where the prior is not defined.
pub(crate) fn check_points(prior: &dyn Prior, x: Points) -> Result<()> {
    prior.domain().map_or_else(
        || check_kernel_points(prior.kernel(), x),
        |domain| domain.check(x),
    )
}

pub(crate) fn accuracy(gp: &Gp, observations: &Observations) -> Accuracy {
    Accuracy::new(gp.tolerance, observations.least_noise(&gp.noise))
}

/// A model that is ready to be solved, at parameters near its present ones.
#[derive(Clone)]
pub(crate) struct Assembly {
    pub prior: Arc<dyn Prior>,
    pub regression: Regression,
}

impl Assembly {
    pub fn new(gp: &Gp, observations: &Observations, purpose: Purpose) -> Result<Self> {
        let accuracy = accuracy(gp, observations);
        let mut request = Request::new(&observations.domain, purpose, accuracy);
        if let Source::Summary(summary) = &observations.source {
            request.summary_basis = Some(summary.basis());
        }
        let prior = planned(&gp.prior, &request)?;
        let plan = match &observations.source {
            Source::Summary(_)
                if !matches!(gp.solver, Solver::Auto | Solver::Fourier) || gp.noise.varies() =>
            {
                return Err(Error::Unsupported(
                    "a summary needs the Fourier solver, and its rows' precisions are fixed",
                ));
            }
            Source::Summary(_) if !observations.records.is_empty() => {
                plan_for_summaries(&*prior, &observations.records)?
            }
            Source::Summary(summary) => plan_for_summary(&*prior, summary.clone())?,
            Source::Rows(data) => {
                let mut problem = Problem::new(data.inputs.clone(), prior.clone(), purpose);
                problem.noise_is_even = gp.noise.is_even(Some(data));
                problem.accuracy = accuracy;
                match data.records() {
                    Some(_) => data.patterns()?.plan(gp.solver, &problem)?,
                    None => plan(gp, &problem)?,
                }
            }
        };
        Ok(Self {
            regression: Regression::new(observations, plan)?,
            prior,
        })
    }

    /// The error in the kernel as planned, relative to its variance.
    pub fn planned_error(&self) -> f64 {
        self.prior.planned_error() + self.regression.plan.planned_error()
    }
}

fn plan(gp: &Gp, problem: &Problem) -> Result<Box<dyn Plan>> {
    if let Some(solver) = &gp.custom_solver {
        return solver.plan(problem);
    }
    let plan = gp.solver.plan(problem);
    match gp
        .recorded_solver
        .filter(|_| problem.purpose == Purpose::Prediction)
    {
        Some(recorded) if !plan.as_ref().is_ok_and(|plan| plan.solver() == recorded) => {
            recorded.plan(problem)
        }
        _ => plan,
    }
}
