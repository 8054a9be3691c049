//! Learning the parameters: bounds and restarts from the data's scales, and a solver that is planned again whenever the
//! parameters outgrow it.

use rand::RngExt;
use spectral_core::internal::{Generator, log_prior, normal, parameter_index, quantile, require, rng};
use spectral_core::{Observer, Parameter, Result, Unit};

use crate::choose::Choice;
use crate::likelihood::{Kind, Source};
use crate::optimize::Optimum;
use crate::solvers::blocks::Blocks;
use crate::{Data, Gp, Likelihood, Posterior, Solver, Stop, Warning};

/// The least noise that is learned, relative to y's spread. Below it, rounding swamps the likelihood.
const NOISE_FLOOR: f64 = 1e-4;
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

struct DataScales {
    variance: f64,
    /// For each axis, the typical distance between neighbours and the whole width.
    lengths: Vec<(f64, f64)>,
}

impl DataScales {
    fn new(source: &Source) -> Self {
        let (dim, rows) = (source.domain.dim(), source.rows as f64);
        let length = |axis: usize| {
            let width = source.domain.width(axis);
            let stride = source.rows / 2000 + 1;
            let mut sample: Vec<f64> =
                source.data().iter().flat_map(|data| data.x().axis(axis).step_by(stride)).collect();
            sample.sort_unstable_by(f64::total_cmp);
            sample.dedup();
            // The width that the rows would fill without their wide gaps.
            let filled = quantile(sample.windows(2).map(|pair| pair[1] - pair[0]), 0.5) * sample.len() as f64;
            (filled.min(width) / rows.powf(1.0 / dim as f64), width)
        };
        Self {
            variance: if source.spread > 0.0 { source.spread } else { 1.0 },
            lengths: (0..dim).map(length).collect(),
        }
    }

    fn length(&self, axis: usize) -> (f64, f64) {
        self.lengths[axis.min(self.lengths.len() - 1)]
    }

    fn limit(&self, parameter: Parameter, source: &Source) -> Parameter {
        let (own, sd, step) = (parameter.raw_bounds(), self.variance.sqrt(), parameter.step());
        let (bounds, step) = match parameter.unit() {
            Unit::Frequency(axis) => return parameter.with_step(step.max(0.3 / self.length(axis).1)),
            _ if !parameter.is_positive() || own.start().is_finite() || own.end().is_finite() => return parameter,
            Unit::Variance => (1e-10 * self.variance..=1e6 * self.variance, step),
            Unit::Deviation => {
                (NOISE_FLOOR * sd..=100.0 * sd, step * (10.0 / (source.rows as f64).sqrt()).clamp(0.02, 1.0))
            }
            Unit::Length(axis) => (0.02 * self.length(axis).0..=1e3 * self.length(axis).1, step),
            Unit::Period(axis) => (
                self.length(axis).0..=10.0 * self.length(axis).1,
                step * (0.1 * parameter.value() / self.length(axis).1).min(1.0),
            ),
            _ => (1e-8 * parameter.value()..=1e8 * parameter.value(), step),
        };
        parameter.with_bounds(bounds).with_step(step)
    }

    /// A random start, whose lengths lie in the given part of their logarithmic range.
    fn draw(&self, parameters: &[Parameter], part: (usize, usize), rng: &mut Generator) -> Vec<f64> {
        let variances = parameters.iter().filter(|parameter| parameter.unit() == Unit::Variance).count() as f64;
        let draw = |parameter: &Parameter| {
            let raw = match parameter.unit() {
                Unit::Coefficient => parameter.raw(),
                Unit::Variance if parameter.is_positive() => (self.variance / variances).ln() + 0.5 * normal(rng),
                Unit::Deviation if parameter.is_positive() => 0.5 * self.variance.ln() - 3.0 * rng.random::<f64>(),
                Unit::Length(axis) if parameter.is_positive() => {
                    let (short, long) = self.length(axis);
                    short.ln() + (long / short).ln() * (part.0 as f64 + rng.random::<f64>()) / part.1 as f64
                }
                _ => parameter.raw() + parameter.step() * normal(rng),
            };
            raw.max(*parameter.raw_bounds().start()).min(*parameter.raw_bounds().end())
        };
        parameters.iter().map(draw).collect()
    }
}

/// The model's parameters, each with the bounds and step that training gives it.
fn limited(gp: &Gp, source: &Source, scales: &DataScales) -> Result<Vec<Parameter>> {
    let own = gp.parameters();
    let mut parameters: Vec<Parameter> = own.iter().map(|parameter| scales.limit(parameter.clone(), source)).collect();
    let silent = (gp.state.noise.sd == 0.0).then(|| ("noise_sd".to_string(), None));
    for (name, bounds) in gp.limits.iter().chain(&silent) {
        let index = parameter_index(&own, name)?;
        let bounds = bounds.clone().unwrap_or_else(|| own[index].value()..=own[index].value());
        let (lower, upper) = (own[index].to_raw(*bounds.start()), own[index].to_raw(*bounds.end()));
        require(
            &format!("the lower bound of {name}"),
            *bounds.start(),
            lower <= upper,
            "must be valid and at most the upper",
        )?;
        parameters[index] = parameters[index].clone().with_bounds(bounds);
    }
    Ok(parameters)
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
        let optimum = self.climb(&likelihood, &parameters, self.gp.optimizer.for_rows(self.source.rows))?;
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
    let is_free = |parameter: &Parameter| parameter.raw_bounds().start() < parameter.raw_bounds().end();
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
