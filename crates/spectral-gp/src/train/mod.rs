//! Learning the parameters, from several starts and with a solver that is planned again whenever they outgrow it.

mod newton;
mod scales;

use spectral_core::internal::{log_prior, rng};
use spectral_core::{Observer, Parameter, Result, Unit};

use self::scales::{DataScales, NOISE_FLOOR, limited};
use crate::choose::Choice;
use crate::likelihood::{Kind, Source};
use crate::optimize::Optimum;
use crate::solvers::blocks::Blocks;
use crate::{Data, Gp, Likelihood, Posterior, Solver, Stop, Warning};

/// Above this many rows, restarts compete on blocks of rows, and only the winner sees them all.
const PILOT_ROWS: usize = 600;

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

impl Trained {
    /// The posterior, with the outcome of training in its report.
    pub fn condition(&self, data: &Data) -> Result<Posterior> {
        Ok(self.annotate(self.gp.condition(data)?))
    }

    pub(crate) fn annotate(&self, mut posterior: Posterior) -> Posterior {
        posterior.report.stop = Some(self.stop);
        posterior.report.warnings.extend(self.noise_at_bound.then_some(Warning::NoiseAtBound));
        posterior
    }
}

fn is_free(parameter: &Parameter) -> bool {
    parameter.raw_bounds().start() < parameter.raw_bounds().end()
}

fn at(parameters: &[Parameter], raw: &[f64]) -> Vec<Parameter> {
    let mut parameters = parameters.to_vec();
    parameters.iter_mut().zip(raw).for_each(|(parameter, &raw)| parameter.set_raw(raw));
    parameters
}

struct Trainer<'a, 'b> {
    gp: &'a Gp,
    source: &'a Source<'a>,
    parameters: Vec<Parameter>,
    observer: Option<Observer<'b>>,
    evaluations: usize,
}

impl Trainer<'_, '_> {
    fn climb(&mut self, likelihood: &Likelihood, parameters: &[Parameter], optimizer: crate::Lbfgs) -> Result<Optimum> {
        let observer = self.observer.as_mut().map(|observer| &mut **observer as Observer);
        let optimum = optimizer.maximize(parameters, |raw| likelihood.value_and_gradient(raw), observer)?;
        self.evaluations += optimum.evaluations;
        Ok(optimum)
    }

    /// The best of the given start and the screened restarts, after a loose fit of each.
    fn compete(&mut self, scales: &DataScales, start: Vec<f64>) -> Result<Optimum> {
        let (gp, (count, screened)) = (self.gp, self.gp.restarts);
        let likelihood = match &self.source.kind {
            Kind::Rows(rows)
                if gp.features.is_none()
                    && (rows.len() > PILOT_ROWS || !matches!(gp.solver, Solver::Auto | Solver::Exact)) =>
            {
                let (count, size) =
                    if rows.len() > PILOT_ROWS { (4 + 2 * rows.data.dim().min(4), 120) } else { (2, PILOT_ROWS) };
                Likelihood::new(
                    gp,
                    self.source,
                    Choice {
                        engine: Box::new(Blocks::composite(rows, count, size)?),
                        solver: Solver::Exact,
                        error: 0.0,
                    },
                )
            }
            _ => Likelihood::planned(gp, self.source)?,
        };
        let (mut rng, mut starts) = (rng(gp.seed), vec![start]);
        for restart in 0..count {
            let draws = (0..screened).map(|_| scales.draw(&self.parameters, (restart, count), &mut rng));
            let scored =
                draws.filter_map(|raw| Some((likelihood.value(&raw).ok()? + log_prior(&self.parameters, &raw), raw)));
            starts.extend(scored.max_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1));
        }
        let mut best: Option<Result<Optimum>> = None;
        for start in starts {
            let next = self.climb(&likelihood, &at(&self.parameters, &start), gp.optimizer.min_gain(1e-2));
            let stopped = next.as_ref().is_ok_and(|next| next.stop == Stop::Observer);
            // A later start must win clearly, so that rounding cannot decide between equals.
            best = match (best, next) {
                (Some(Ok(best)), next) if !next.as_ref().is_ok_and(|next| next.value > best.value + 1e-2) => {
                    Some(Ok(best))
                }
                (_, next) => Some(next),
            };
            if stopped {
                return best.map_or(Err(spectral_core::Error::NotPositiveDefinite), |best| {
                    Ok(Optimum { stop: Stop::Observer, ..best? })
                });
            }
        }
        best.unwrap_or(Err(spectral_core::Error::NotPositiveDefinite))
    }

    /// Climbs on a solver planned for `raw`. Also says whether that plan still holds at the top.
    fn round(&mut self, raw: &[f64]) -> Result<(Optimum, bool)> {
        let likelihood = Likelihood::planned(&self.gp.with_raw_values(raw)?, self.source)?;
        let (planned, mut parameters) = (likelihood.choice.error, at(&self.parameters, raw));
        let is_fenced = |parameter: &Parameter| {
            planned > 0.0 && parameter.is_positive() && matches!(parameter.unit(), Unit::Length(_))
        };
        // A grid holds only near the lengths that it was planned for.
        for parameter in parameters.iter_mut().filter(|parameter| is_fenced(parameter)) {
            let (lower, upper) = parameter.raw_bounds().into_inner();
            *parameter = parameter
                .clone()
                .with_bounds((parameter.raw() - 1.0).max(lower).exp()..=(parameter.raw() + 1.0).min(upper).exp());
        }
        let optimum = match self.extrapolate(&likelihood, &parameters) {
            Some(optimum) if matches!(optimum.stop, Stop::Converged | Stop::Observer) => optimum,
            nearer => {
                let start = nearer.map_or(parameters.clone(), |nearer| at(&parameters, &nearer.raw));
                self.climb(&likelihood, &start, self.gp.optimizer.for_rows(self.source.rows))?
            }
        };
        let at_fence = parameters
            .iter()
            .zip(&optimum.raw)
            .any(|(start, end)| is_fenced(start) && (end - start.raw()).abs() > 0.999);
        let error = likelihood.choice.engine.kernel_error(&*self.gp.state_at(&optimum.raw).kernel)?;
        Ok((optimum, !at_fence && error <= (5.0 * planned).max(1e-10)))
    }
}

pub(crate) fn train(gp: &Gp, source: &Source, observer: Option<Observer>) -> Result<Trained> {
    let scales = DataScales::new(source);
    let parameters = limited(gp, source, &scales)?;
    if gp.state.noise.sd == 0.0 {
        source.data().map(crate::posterior::check_conflicts).transpose()?;
    }
    let mut raw: Vec<f64> =
        parameters.iter().map(|p| p.raw().max(*p.raw_bounds().start()).min(*p.raw_bounds().end())).collect();
    let (mut outcome, noise) = ((f64::NAN, Stop::Converged), parameters.len() - gp.state.noise.count());
    // Noise that is held near zero gets the floor as jitter while the kernel is learned.
    let mut cushioned = gp.clone();
    if !is_free(&parameters[noise]) && gp.state.noise.sd < NOISE_FLOOR * scales.variance.sqrt() {
        cushioned.state.noise.jitter = (0.1 * NOISE_FLOOR).powi(2) * scales.variance;
    }
    let mut trainer = Trainer { gp: &cushioned, source, parameters, observer, evaluations: 0 };
    if gp.restarts.0 > 0 && trainer.parameters.iter().any(is_free) {
        let winner = trainer.compete(&scales, raw)?;
        (raw, outcome) = (winner.raw, (winner.value, winner.stop));
    }
    for _ in 0..10 {
        if outcome.1 == Stop::Observer {
            break;
        }
        let (optimum, settled) = trainer.round(&raw)?;
        (raw, outcome) = (optimum.raw, (optimum.value, optimum.stop));
        if settled || (optimum.stop == Stop::IterationLimit && trainer.evaluations > 1000) {
            break;
        }
    }
    let floor = *trainer.parameters[noise].raw_bounds().start();
    let has_errors = source.data().and_then(Data::sigma).is_some();
    let noise_at_bound = is_free(&trainer.parameters[noise]) && !has_errors && raw[noise] <= floor + 0.05;
    Ok(Trained {
        gp: gp.with_raw_values(&raw)?,
        objective: outcome.0,
        stop: outcome.1,
        evaluations: trainer.evaluations,
        noise_at_bound,
    })
}
