use spectral_core::checks::{check_equal, positive};
use spectral_core::internal::{Adam, mean_and_variance};
use spectral_core::linalg::dot;
use spectral_core::{Error, Observer, Parameter, Progress, Result};
use spectral_features::{FourierBasis, Summary};
use spectral_gp::{Data, Gp, Likelihood, Solver, Stop};

/// Above this many rows, a kernel trains from a summary on a line, and otherwise from this many of the rows.
const EXACT_ROWS: usize = 400;

/// First-order training, for models with thousands of weights.
///
/// | option | default |
/// |---|---|
/// | [`steps`](Self::steps) | 2,000 |
/// | [`learning_rate`](Self::learning_rate) | 0.01 |
/// | [`amsgrad`](Self::amsgrad) | on |
/// | [`patience`](Self::patience), [`clip`](Self::clip) | none |
/// | [`held_out`](Self::held_out), [`log_variance`](Self::log_variance) | off |
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Training {
    steps: usize,
    rate: f64,
    amsgrad: bool,
    patience: Option<usize>,
    clip: Option<f64>,
    held_out: bool,
    log_variance: bool,
    held: Vec<String>,
}

impl Default for Training {
    fn default() -> Self {
        Self {
            steps: 2000,
            rate: 0.01,
            amsgrad: true,
            patience: None,
            clip: None,
            held_out: false,
            log_variance: false,
            held: Vec::new(),
        }
    }
}

/// How training went.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct TrainingReport {
    /// The steps taken.
    pub steps: usize,
    /// The step whose parameters were kept.
    pub best_step: usize,
    /// Why it stopped.
    pub stop: Stop,
}

/// What one step learns of the objective.
pub(crate) struct Step {
    pub value: f64,
    pub gradient: Vec<f64>,
    /// The log density of the held-out rows given the others, if there are any.
    pub held_out: Option<f64>,
}

impl Step {
    /// From the likelihood of all the rows, and of those that are kept for training if some are held out.
    pub fn new(all: &Likelihood, kept: Option<&Likelihood>, raw: &[f64]) -> Result<Self> {
        let (value, gradient) = kept.unwrap_or(all).value_and_gradient(raw)?;
        let held_out = if kept.is_some() {
            Some(all.value(raw)? - value)
        } else {
            None
        };
        Ok(Self {
            value,
            gradient,
            held_out,
        })
    }
}

impl Training {
    /// The most steps.
    pub fn steps(self, steps: usize) -> Self {
        Self { steps, ..self }
    }

    /// The learning rate.
    pub fn learning_rate(self, rate: f64) -> Self {
        Self { rate, ..self }
    }

    /// Chooses AMSGrad (Reddi et al., 2018) or plain Adam.
    pub fn amsgrad(self, amsgrad: bool) -> Self {
        Self { amsgrad, ..self }
    }

    /// Stops after this many steps without a better score.
    pub fn patience(self, steps: usize) -> Self {
        Self {
            patience: Some(steps),
            ..self
        }
    }

    /// Shortens any gradient that is longer than `norm` to that length.
    pub fn clip(self, norm: f64) -> Self {
        Self {
            clip: Some(norm),
            ..self
        }
    }

    /// Holds a fifth of the rows out, in ten stretches, and keeps the step that predicts them best. It has no effect
    /// below 20 rows.
    pub fn held_out(self, held_out: bool) -> Self {
        Self { held_out, ..self }
    }

    /// Steps in the logarithm of the noise's variance, and not of its deviation.
    pub fn log_variance(self, log_variance: bool) -> Self {
        Self {
            log_variance,
            ..self
        }
    }

    /// Keeps the named parameter at its starting value.
    pub fn hold(mut self, name: impl Into<String>) -> Self {
        self.held.push(name.into());
        self
    }

    pub(crate) fn holds(&self, name: &str) -> bool {
        self.held.iter().any(|held| held == name)
    }

    /// The rows to train on, if some are held out.
    pub(crate) fn kept(&self, data: &Data) -> Result<Option<Data>> {
        if !self.held_out || data.rows() < 20 {
            return Ok(None);
        }
        let mut order: Vec<usize> = (0..data.rows()).collect();
        order.sort_by(|&a, &b| data.x().point(a)[0].total_cmp(&data.x().point(b)[0]));
        let kept = order
            .iter()
            .enumerate()
            .filter(|(rank, _)| (rank * 50 + 25) / data.rows() % 5 != 2);
        data.select(&kept.map(|(_, &row)| row).collect::<Vec<_>>())
            .map(Some)
    }

    /// Climbs `objective` plus the parameters' log priors, and returns the raw values with the best score.
    pub(crate) fn run(
        &self,
        parameters: &[Parameter],
        data: &Data,
        mut objective: impl FnMut(&[f64]) -> Result<Step>,
        mut observer: Option<Observer>,
    ) -> Result<(Vec<f64>, TrainingReport)> {
        self.held
            .iter()
            .try_for_each(|name| Parameter::position(parameters, name).map(drop))?;
        let rate = positive("learning_rate", self.rate)?;
        self.clip.map(|norm| positive("clip", norm)).transpose()?;
        let mut rates: Vec<f64> = parameters
            .iter()
            .map(|p| if self.holds(p.name()) { 0.0 } else { rate })
            .collect();
        let precisions: Vec<f64> = parameters
            .iter()
            .map(|p| p.prior_sd().map_or(0.0, |sd| sd.powi(-2)))
            .collect();
        let noise = parameters
            .iter()
            .position(|p| p.name() == "noise_sd")
            .filter(|_| !self.holds("noise_sd"));
        // The deviation's logarithm is half the variance's, so both its slope and its step are halved.
        let halved = noise.filter(|_| self.log_variance);
        halved.into_iter().for_each(|noise| rates[noise] *= 0.5);
        let floor = 0.5 * (1e-6 * mean_and_variance(data.y()).1.max(1e-12)).ln();
        let mut raw: Vec<f64> = parameters.iter().map(Parameter::raw).collect();
        let mut moments = Adam::new(raw.len(), self.amsgrad);
        let mut best = (f64::NEG_INFINITY, raw.clone());
        let mut report = TrainingReport {
            steps: 0,
            best_step: 0,
            stop: Stop::IterationLimit,
        };
        for step in 1..=self.steps {
            let Step {
                value,
                mut gradient,
                held_out,
            } = match objective(&raw) {
                // A step into ill-conditioned ground ends the run with what it has.
                Err(Error::NotPositiveDefinite) if step > 1 => break,
                other => other?,
            };
            check_equal("entries of the gradient", raw.len(), gradient.len())?;
            let mut prior_slopes: Vec<f64> = raw
                .iter()
                .zip(&precisions)
                .map(|(raw, precision)| precision * raw)
                .collect();
            let value = value - 0.5 * dot(&raw, &prior_slopes);
            report.steps = step;
            if held_out.unwrap_or(value) > best.0 {
                (best.0, report.best_step) = (held_out.unwrap_or(value), step);
                best.1.copy_from_slice(&raw);
            }
            if observer
                .as_mut()
                .is_some_and(|observer| observer(Progress::new("training", step, value)).is_break())
            {
                report.stop = Stop::Observer;
                break;
            }
            if self
                .patience
                .is_some_and(|patience| step - report.best_step >= patience)
            {
                report.stop = if held_out.is_some() {
                    Stop::HeldOut
                } else {
                    Stop::Converged
                };
                break;
            }
            halved.into_iter().for_each(|noise| gradient[noise] *= 0.5);
            if let Some(norm) = self.clip {
                let slopes = gradient.iter().zip(&prior_slopes);
                let length = slopes
                    .map(|(own, prior)| (own - prior).powi(2))
                    .sum::<f64>()
                    .sqrt();
                let share = (norm / length).min(1.0);
                gradient
                    .iter_mut()
                    .chain(&mut prior_slopes)
                    .for_each(|slope| *slope *= share);
            }
            moments.step(step, &mut raw, &gradient, &prior_slopes, &rates);
            noise
                .into_iter()
                .for_each(|noise| raw[noise] = raw[noise].max(floor));
        }
        Ok((best.1, report))
    }

    /// Trains a model with a network in its kernel, such as [`deep_kernel`](crate::deep_kernel)'s.
    ///
    /// Above 400 rows it trains from a one-pass summary on a line, and from 400 evenly spread rows otherwise.
    ///
    /// # Errors
    /// If a setting is invalid, or the model cannot be solved at its start.
    pub fn train(
        &self,
        gp: &Gp,
        data: &Data,
        observer: Option<Observer>,
    ) -> Result<(Gp, TrainingReport)> {
        let summarised = data.rows() > EXACT_ROWS && data.dim() == 1;
        let spread: Vec<usize> = (0..EXACT_ROWS)
            .map(|i| i * data.rows() / EXACT_ROWS)
            .collect();
        let rows = if data.rows() > EXACT_ROWS && !summarised {
            data.select(&spread)?
        } else {
            data.clone()
        };
        let noise_sd = gp.noise_sd_at(data.x().slice(0..1))[0];
        let likelihood = |part: &Data| -> Result<Likelihood> {
            if !summarised {
                return gp.clone().solver(Solver::Exact).likelihood(part);
            }
            let cycles =
                crate::bandwidth(data)?[0] * data.domain().width(0) / std::f64::consts::TAU;
            let basis = FourierBasis::padded(
                data.domain().clone(),
                (1.5 * cycles + 48.0).min(200.0) as usize,
            )?;
            gp.clone()
                .solver(Solver::Fourier)
                .summary_likelihood(&summarise(&basis, part, noise_sd)?)
        };
        let all = likelihood(&rows)?;
        let kept = self.kept(&rows)?.as_ref().map(likelihood).transpose()?;
        let objective = |raw: &[f64]| Step::new(&all, kept.as_ref(), raw);
        let (raw, report) = self.run(&gp.parameters(), data, objective, observer)?;
        Ok((gp.with_raw_values(&raw)?, report))
    }
}

/// Known errors weight the rows as they would beside noise of `noise_sd`.
pub(crate) fn summarise(basis: &FourierBasis, data: &Data, noise_sd: f64) -> Result<Summary> {
    let mut summary = Summary::new(basis.clone())?;
    let precision = |error: &f64| (1.0 + (error / noise_sd).min(1e100).powi(2)).recip();
    match data.sigma() {
        Some(errors) => summary.add_weighted(
            data.x(),
            data.y(),
            &errors.iter().map(precision).collect::<Vec<_>>(),
        )?,
        None => summary.add(data.x(), data.y())?,
    }
    Ok(summary)
}
