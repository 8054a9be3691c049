use rayon::prelude::*;
use spectral_core::{Error, Generator, Observer, Parameter, Result, Unit};
use spectral_solvers::prior::Request;
use spectral_solvers::{Purpose, Solver, plan_composite};

use super::newton;
use super::optimizer::{Optimizer, at, is_free};
use super::scales::{DataScales, NOISE_FLOOR, bounded_parameters, is_at_lower_bound};
use crate::assemble::Assembly;
use crate::gp::Gp;
use crate::likelihood::{Effort, Likelihood};
use crate::observations::{Data, Observations, Regression};
use crate::optimize::{Lbfgs, Optimum};
use crate::report::Stop;

/// Above this many rows, restarts compete on blocks of the second size, and only the winner sees them all.
const PILOT_ROWS: usize = 600;
const PILOT_BLOCK_ROWS: usize = 120;
/// A family takes several solves for each likelihood, so it has blocks from this many rows on. Its random starts are
/// compared to the second number of nats.
const FAMILY_PILOT_ROWS: usize = 250;
const SCREENING_MISMATCH: f64 = 1.0;
/// Restarts are fitted to this many nats. A later one must win by as much, so that rounding cannot decide.
const RESTART_GAIN: f64 = 1e-2;
/// A grid is trusted while the logarithms of the scales that it was planned for move by no more than this.
const TRUST_RADIUS: f64 = 1.0;
/// A plan still holds if its error has grown by at most this factor, or is below the second number.
const ERROR_GROWTH: f64 = 5.0;
const NEGLIGIBLE_ERROR: f64 = 1e-10;
/// The most plans from one start. A density's scales have no units to start from, so they may have further to go.
const MAX_PLANS: usize = 10;
const MAX_DENSITY_PLANS: usize = 40;
/// An optimiser that runs out of iterations gets no new plan after this many evaluations.
const MAX_EVALUATIONS: usize = 1000;

/// A model with learned parameters.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trained {
    /// The model.
    pub gp: Gp,
    /// The log marginal likelihood reached, plus the log priors but for their constants.
    pub objective: f64,
    /// Why training stopped.
    pub stop: Stop,
    /// How often the likelihood was computed.
    pub evaluations: usize,
    /// Whether the noise ended on its lower bound.
    pub noise_at_bound: bool,
}

struct Trainer<'a, 'b> {
    gp: &'a Gp,
    /// Their sites follow the training.
    observations: Observations,
    parameters: Vec<Parameter>,
    optimizer: Optimizer<'b>,
}

/// The likelihood on which restarts compete.
enum Pilot {
    /// One serves every start.
    Shared(Box<Likelihood>),
    /// The prior needs its own grid at each.
    Replanned,
}

impl Trainer<'_, '_> {
    fn planned_at(&self, raw: &[f64], purpose: Purpose) -> Result<Likelihood> {
        Likelihood::planned(&self.gp.with_raw_values(raw)?, &self.observations, purpose)
    }

    fn pilot(&self) -> Result<Pilot> {
        let gp = self.gp;
        let whole = || {
            Ok(Pilot::Shared(Box::new(Likelihood::planned(
                gp,
                &self.observations,
                Purpose::Training,
            )?)))
        };
        let accuracy = crate::assemble::accuracy(gp, &self.observations);
        let domain = &self.observations.domain;
        match gp
            .prior
            .plan(&Request::new(domain, Purpose::Screening, accuracy))
        {
            Ok(None) => {}
            Ok(Some(planned)) if planned.planned_error() == 0.0 => return whole(),
            _ => return Ok(Pilot::Replanned),
        }
        let Some(data) = self
            .observations
            .data()
            .filter(|own| own.records().is_none())
        else {
            return whole();
        };
        let is_summed_once = gp.prior.feature_form().is_some() && gp.prior.raw_values().is_empty();
        let most = if self.observations.sites.is_some() {
            FAMILY_PILOT_ROWS
        } else {
            PILOT_ROWS
        };
        let is_exact = data.rows() <= most && matches!(gp.solver, Solver::Auto | Solver::Exact);
        if is_summed_once || is_exact || gp.prior.wave_form().is_some() {
            return whole();
        }
        let size = if data.rows() > most {
            PILOT_BLOCK_ROWS
        } else {
            most
        };
        let blocks = plan_composite(
            &data.inputs,
            gp.prior.kernel(),
            4 + 2 * data.dim().min(4),
            size,
        )?;
        let regression = Regression::new(&self.observations, blocks)?;
        Ok(Pilot::Shared(Box::new(Likelihood::new(
            gp,
            &self.observations,
            Assembly {
                prior: gp.prior.clone(),
                regression,
            },
        ))))
    }

    /// The given start, and for each restart the best of its random draws.
    fn starts(&self, pilot: &Pilot, scales: &DataScales, given: Vec<f64>) -> Vec<Vec<f64>> {
        let gp = self.gp;
        let observations = &self.observations;
        let parameters = &self.parameters;
        let score = |raw: &Vec<f64>| {
            let effort = Effort {
                gradient: false,
                start: None,
                tolerance: SCREENING_MISMATCH,
            };
            let value = match pilot {
                Pilot::Shared(likelihood) => likelihood.evaluate(raw, effort),
                Pilot::Replanned => Likelihood::planned(
                    &gp.with_raw_values(raw).ok()?,
                    observations,
                    Purpose::Screening,
                )
                .and_then(|likelihood| likelihood.evaluate(raw, effort)),
            };
            Some(value.ok()?.value + Parameter::log_prior(parameters, raw))
        };
        let mut rng = Generator::new(gp.seed);
        let mut starts = vec![given];
        for restart in 0..gp.restarts.count {
            let draw = |_| scales.draw(parameters, restart, gp.restarts.count, &mut rng);
            let draws: Vec<Vec<f64>> = (0..gp.restarts.screened).map(draw).collect();
            let scored: Vec<(f64, Vec<f64>)> = draws
                .into_par_iter()
                .filter_map(|raw| Some((score(&raw)?, raw)))
                .collect();
            starts.extend(
                scored
                    .into_iter()
                    .max_by(|a, b| a.0.total_cmp(&b.0))
                    .map(|(_, raw)| raw),
            );
        }
        starts
    }

    /// The best of the starts, after a loose fit of each.
    fn best_start(&mut self, scales: &DataScales, given: Vec<f64>) -> Result<Optimum> {
        let pilot = self.pilot()?;
        let settings = self.gp.optimizer.min_gain(RESTART_GAIN);
        let mut best: Result<Optimum> = Err(Error::NotPositiveDefinite);
        for start in self.starts(&pilot, scales, given) {
            let next = match &pilot {
                Pilot::Shared(likelihood) => {
                    self.optimizer
                        .maximize(likelihood, &at(&self.parameters, &start), settings)
                }
                Pilot::Replanned => self.settle(&start, Purpose::Screening, settings),
            };
            let was_stopped = next.as_ref().is_ok_and(|next| next.stop == Stop::Observer);
            best = match (best, next) {
                (Ok(best), Ok(next)) if next.value > best.value + RESTART_GAIN => Ok(next),
                (Ok(best), _) => Ok(best),
                (Err(_), next) => next,
            };
            if was_stopped {
                return best.map(|best| Optimum {
                    stop: Stop::Observer,
                    ..best
                });
            }
        }
        best
    }

    /// Maximises the likelihood within the region where its plan is trusted. Also says whether the plan still holds.
    fn maximize_on(
        &mut self,
        likelihood: &Likelihood,
        raw: &[f64],
        settings: Lbfgs,
    ) -> Result<(Optimum, bool)> {
        let assembly = &likelihood.assembly;
        let shapes_the_grid = |parameter: &Parameter| match parameter.unit() {
            _ if !parameter.is_positive() => false,
            Unit::Length(_) => assembly.planned_error() > 0.0,
            Unit::Variance | Unit::Deviation | Unit::Coefficient => false,
            _ => assembly.prior.planned_error() > 0.0,
        };
        let mut parameters = at(&self.parameters, raw);
        for parameter in parameters
            .iter_mut()
            .filter(|parameter| shapes_the_grid(parameter))
        {
            let (lower, upper) = parameter.raw_bounds().into_inner();
            let lower = lower.max(parameter.raw() - TRUST_RADIUS);
            let upper = upper.min(parameter.raw() + TRUST_RADIUS);
            *parameter = parameter.clone().with_bounds(lower.exp()..=upper.exp());
        }
        let data = self.observations.data();
        let optimum = match data.and_then(|data| {
            newton::finish(self.gp, data, likelihood, &parameters, &mut self.optimizer)
        }) {
            Some(optimum) if matches!(optimum.stop, Stop::Converged | Stop::Observer) => optimum,
            Some(nearer) => {
                self.optimizer
                    .maximize(likelihood, &at(&parameters, &nearer.raw), settings)?
            }
            None => self.optimizer.maximize(likelihood, &parameters, settings)?,
        };
        if let Some((all, own)) = self
            .observations
            .sites
            .as_mut()
            .zip(self.optimizer.sites.take())
        {
            *all = assembly.regression.merged(all, &own);
        }
        let mut moves = parameters
            .iter()
            .zip(&optimum.raw)
            .filter(|(start, _)| shapes_the_grid(start));
        if moves.any(|(start, end)| (end - start.raw()).abs() > 0.999 * TRUST_RADIUS) {
            return Ok((optimum, false));
        }
        let allowed = (ERROR_GROWTH * assembly.planned_error()).max(NEGLIGIBLE_ERROR);
        let holds = likelihood
            .error_at(&optimum.raw)
            .is_ok_and(|error| error <= allowed);
        Ok((optimum, holds))
    }

    /// Plans and maximises, until the plan holds at the top.
    fn settle(&mut self, start: &[f64], purpose: Purpose, settings: Lbfgs) -> Result<Optimum> {
        let mut likelihood = self.planned_at(start, purpose)?;
        let max_plans = if likelihood.assembly.prior.planned_error() > 0.0 {
            MAX_DENSITY_PLANS
        } else {
            MAX_PLANS
        };
        let (mut optimum, mut holds) = self.maximize_on(&likelihood, start, settings)?;
        for _ in 1..max_plans {
            let is_spent = optimum.stop == Stop::IterationLimit
                && self.optimizer.evaluations > MAX_EVALUATIONS;
            if holds || is_spent || optimum.stop == Stop::Observer {
                break;
            }
            likelihood = self.planned_at(&optimum.raw, purpose)?;
            (optimum, holds) = self.maximize_on(&likelihood, &optimum.raw, settings)?;
        }
        Ok(optimum)
    }

    fn run(&mut self, scales: &DataScales) -> Result<Optimum> {
        let within_bounds = |p: &Parameter| {
            p.raw()
                .max(*p.raw_bounds().start())
                .min(*p.raw_bounds().end())
        };
        let mut start: Vec<f64> = self.parameters.iter().map(within_bounds).collect();
        if self.gp.restarts.count > 0 && self.parameters.iter().any(is_free) {
            let winner = self.best_start(scales, start)?;
            if winner.stop == Stop::Observer {
                return Ok(winner);
            }
            start = winner.raw;
        }
        self.settle(
            &start,
            Purpose::Training,
            self.gp.optimizer.for_rows(self.observations.rows),
        )
    }
}

pub(crate) fn train(
    gp: &Gp,
    observations: &Observations,
    observer: Option<Observer>,
) -> Result<Trained> {
    let scales = DataScales::new(observations, gp);
    let parameters = bounded_parameters(gp, &scales)?;
    if gp.noise.is_absent() {
        observations.data().map(Data::check_noiseless).transpose()?;
    }
    let noise_index = parameters.len() - gp.noise.count();
    let noise = parameters[noise_index].clone();
    // Noise that is held near zero gets a tenth of the floor as jitter while the prior is learned.
    let mut jittered = gp.clone();
    if gp.noise.family.is_none()
        && !is_free(&noise)
        && gp.noise.sd < NOISE_FLOOR * scales.variance.sqrt()
    {
        jittered.noise.jitter = (0.1 * NOISE_FLOOR).powi(2) * scales.variance;
    }
    let optimizer = Optimizer {
        observer,
        evaluations: 0,
        sites: None,
    };
    let mut trainer = Trainer {
        gp: &jittered,
        observations: observations.clone(),
        parameters,
        optimizer,
    };
    let optimum = trainer.run(&scales)?;
    let has_errors = observations.data().and_then(Data::sigma).is_some();
    Ok(Trained {
        gp: gp.with_raw_values(&optimum.raw)?,
        objective: optimum.value,
        stop: optimum.stop,
        evaluations: trainer.optimizer.evaluations,
        noise_at_bound: !has_errors
            && gp.noise.floor == 0.0
            && is_at_lower_bound(&noise, optimum.raw[noise_index]),
    })
}
