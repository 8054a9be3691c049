//! A Gaussian posterior over the parameters that have priors, by stochastic variational inference.

use spectral_core::checks::{positive, require};
use spectral_core::internal::Adam;
use spectral_core::{Error, Generator, Observer, Progress, Result};
use spectral_features::Summary;
use spectral_solvers::Purpose;

use super::mean_field::MeanField;
use super::scales::{DataScales, NOISE_FLOOR, bounded_parameters, is_at_lower_bound};
use crate::assemble::{observe_rows, observe_summary};
use crate::gp::Gp;
use crate::likelihood::Likelihood;
use crate::observations::{Data, Observations};
use crate::report::Stop;

/// The rate rises over the first steps, while Adam learns the gradient's size, and falls to this share by the last.
const WARM_UP_STEPS: f64 = 10.0;
const LAST_RATE: f64 = 0.1;
/// Point estimates wait for this share of the steps. They move everything at once, and would otherwise call noise what
/// the coefficients have not yet had time to explain.
const WAITING_SHARE: f64 = 0.15;
/// A gradient is cut to this many times the running mean of its length, so that one wild draw cannot stall Adam.
const LONGEST_GRADIENT: f64 = 10.0;
const LENGTH_MEMORY: f64 = 0.9;
/// The bound is the mean of its estimates over this last share of the steps.
const SCORED_SHARE: f64 = 0.15;
/// An approximate solver is planned afresh after this many steps.
const STEPS_PER_PLAN: usize = 50;
/// This share of the rows is dealt to blocks at random, so that each block sees long lags as well as short ones.
const SCATTERED_SHARE: f64 = 0.25;
/// While it trains, this share of the least noise is added to every row.
const JITTER_SHARE: f64 = 0.5;
/// Training fails after this many steps in a row whose draws could not be solved.
const MAX_FAILURES: usize = 10;

/// Fits a Gaussian posterior to the parameters that have a prior, and the best values to the rest.
///
/// Use it for a prior with many coefficients, where their best values would fit the noise. It maximises the evidence
/// lower bound by Adam, with independent coefficients and a pair of opposite draws at each step, so more steps never
/// overfit. Coefficients whose names differ only after the last `_` share a factor on their prior, which is learned too.
///
/// ```
/// use spectral_gp::{Data, Gp, Variational};
/// use spectral_kernels::EvolutionaryDensity;
///
/// let x: Vec<f64> = (0..60).map(f64::from).collect();
/// let y: Vec<f64> = x.iter().map(|x| (0.9 * x).sin() + 0.1 * (97.0 * x * x).cos()).collect();
/// let data = Data::new(&x, &y)?;
///
/// let gp = Gp::new(EvolutionaryDensity::new(0.0..=59.0, 3.0, 100)?);
/// let fit = Variational::default().train(&gp, &data, None)?;
/// let mut mean = 0.0;
/// for drawn in fit.draws(8, 0)? {
///     mean += drawn.condition(&data)?.predict(&[65.0])?.mean[0] / 8.0;
/// }
/// assert!((mean - (0.9_f64 * 65.0).sin()).abs() < 0.3);
/// # Ok::<(), spectral_core::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Variational {
    steps: usize,
    rate: f64,
    block_rows: usize,
}

impl Default for Variational {
    fn default() -> Self {
        Self {
            steps: 300,
            rate: 0.15,
            block_rows: usize::MAX,
        }
    }
}

/// A model with a Gaussian posterior over its raw parameters.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct VariationalFit {
    /// The model at the posterior's mean.
    pub gp: Gp,
    /// Each raw value's standard deviation, which is zero for one that is held or has no prior.
    pub deviations: Vec<f64>,
    /// An estimate of the lower bound on the log evidence.
    pub elbo: f64,
    /// [`Stop::IterationLimit`] after all its steps, unless the observer ended it.
    pub stop: Stop,
    /// Whether the noise ended on its lower bound.
    pub noise_at_bound: bool,
}

impl VariationalFit {
    /// Models drawn from the posterior, in opposite pairs. Average their predictions.
    ///
    /// # Errors
    /// If a drawn value is not finite.
    pub fn draws(&self, count: usize, seed: u64) -> Result<Vec<Gp>> {
        let mean = self.gp.raw_values();
        let mut rng = Generator::new(seed);
        let mut draws = Vec::new();
        while draws.len() < count {
            let z = rng.normals(mean.len());
            for sign in [1.0, -1.0] {
                let raw: Vec<f64> = (0..mean.len())
                    .map(|i| mean[i] + sign * self.deviations[i] * z[i])
                    .collect();
                draws.push(self.gp.with_raw_values(&raw)?);
            }
        }
        draws.truncate(count);
        Ok(draws)
    }
}

impl Variational {
    /// The number of steps, each of two likelihoods with their gradients. The default is 300.
    pub fn steps(self, steps: usize) -> Self {
        Self { steps, ..self }
    }

    /// Adam's highest rate, in standard deviations of the prior. The default is 0.15.
    pub fn rate(self, rate: f64) -> Self {
        Self { rate, ..self }
    }

    /// Deals the rows into blocks of about this many at most, mostly in their given order, and shows each step one.
    ///
    /// A step's cost then does not grow with the rows, but the blocks are taken as independent.
    pub fn block_rows(self, block_rows: usize) -> Self {
        Self { block_rows, ..self }
    }

    /// Trains from the model's present parameters, with its seed, solver, bounds and held values.
    ///
    /// # Errors
    /// If a setting is not positive or the draws cannot be solved, and as [`Gp::train`].
    pub fn train(self, gp: &Gp, data: &Data, observer: Option<Observer>) -> Result<VariationalFit> {
        positive("block_rows", self.block_rows as f64)?;
        let whole = observe_rows(gp, data)?;
        if gp.noise.is_absent() {
            data.check_noiseless()?;
        }
        let count = data.rows().div_ceil(self.block_rows);
        if count == 1 {
            return self.run(gp, &whole, std::slice::from_ref(&whole), observer);
        }
        let mut rng = Generator::new(!gp.seed);
        let mut blocks = vec![Vec::new(); count];
        for row in 0..data.rows() {
            let is_scattered = rng.uniform() < SCATTERED_SHARE;
            let block = if is_scattered {
                rng.index(0..count)
            } else {
                row * count / data.rows()
            };
            blocks[block].push(row);
        }
        let blocks: Vec<Observations> = blocks
            .iter()
            .filter(|rows| !rows.is_empty())
            .map(|rows| observe_rows(gp, &data.select(rows)?))
            .collect::<Result<_>>()?;
        self.run(gp, &whole, &blocks, observer)
    }

    /// As [`train`](Self::train), from a summary alone.
    ///
    /// # Errors
    /// As [`train`](Self::train) and [`Gp::condition_summary`].
    pub fn train_summary(
        self,
        gp: &Gp,
        summary: &Summary,
        observer: Option<Observer>,
    ) -> Result<VariationalFit> {
        let whole = observe_summary(gp, summary)?;
        self.run(gp, &whole, std::slice::from_ref(&whole), observer)
    }

    fn rate_at(self, step: usize) -> f64 {
        let progress = step as f64 / self.steps as f64;
        let decay = LAST_RATE + (1.0 - LAST_RATE) * (2.0 * (1.0 - progress)).min(1.0);
        self.rate * decay * (step as f64 / WARM_UP_STEPS).min(1.0)
    }

    fn run(
        self,
        gp: &Gp,
        whole: &Observations,
        blocks: &[Observations],
        mut observer: Option<Observer>,
    ) -> Result<VariationalFit> {
        require("steps", 0.0, self.steps > 0, "must be at least 1")?;
        positive("rate", self.rate)?;
        let scales = DataScales::new(whole, gp);
        let mut field = MeanField::new(bounded_parameters(gp, &scales)?);
        // A noise curve has no lower bound, and a draw may have far more variance than the rows.
        let mut jittered = gp.clone();
        jittered.noise.jitter = (JITTER_SHARE * NOISE_FLOOR).powi(2) * scales.variance;
        let mut ascent = Ascent::new(field.values.len());
        let mut rng = Generator::new(gp.seed);
        let mut likelihoods: Vec<Likelihood> = Vec::new();
        let mut bounds = Vec::new();
        let mut failures = 0;
        let mut stop = Stop::IterationLimit;
        for step in 0..self.steps {
            let is_approximate =
                |likelihood: &Likelihood| likelihood.assembly.planned_error() > 0.0;
            if step == 0 || (step % STEPS_PER_PLAN == 0 && likelihoods.iter().any(is_approximate)) {
                let present = jittered.with_raw_values(&field.mean())?;
                let plan = |block| Likelihood::planned(&present, block, Purpose::Training);
                likelihoods = blocks.iter().map(plan).collect::<Result<_>>()?;
            }
            let likelihood = &likelihoods[step % blocks.len()];
            let (bound, gradient) = match field.estimate(likelihood, blocks.len() as f64, &mut rng)
            {
                Ok(estimate) => estimate,
                Err(error) if failures == MAX_FAILURES => return Err(error),
                Err(_) => {
                    failures += 1;
                    continue;
                }
            };
            failures = 0;
            bounds.push(bound);
            let rate = self.rate_at(step + 1);
            let is_waiting = (step as f64) < WAITING_SHARE * self.steps as f64;
            let rates = field.rates(rate, if is_waiting { 0.0 } else { rate });
            ascent.step(&mut field.values, gradient, &rates);
            field.keep_in_bounds();
            let progress = Progress::new("averaging over the parameters", step, bound);
            if observer
                .as_mut()
                .is_some_and(|observer| observer(progress).is_break())
            {
                stop = Stop::Observer;
                break;
            }
        }
        if bounds.is_empty() {
            return Err(Error::NotPositiveDefinite);
        }
        let scored = ((SCORED_SHARE * bounds.len() as f64) as usize)
            .max(1)
            .next_multiple_of(blocks.len());
        let scored = &bounds[bounds.len().saturating_sub(scored)..];
        let mean = field.mean();
        let noise = mean.len() - gp.noise.count();
        let has_errors = whole.data().and_then(Data::sigma).is_some();
        Ok(VariationalFit {
            gp: gp.with_raw_values(&mean)?,
            deviations: field.deviations(),
            elbo: scored.iter().sum::<f64>() / scored.len() as f64,
            stop,
            noise_at_bound: !has_errors && is_at_lower_bound(&field.parameters[noise], mean[noise]),
        })
    }
}

/// Adam, with wild gradients cut short.
struct Ascent {
    adam: Adam,
    steps: usize,
    usual_length: f64,
}

impl Ascent {
    fn new(count: usize) -> Self {
        Self {
            adam: Adam::new(count, false),
            steps: 0,
            usual_length: f64::INFINITY,
        }
    }

    fn step(&mut self, values: &mut [f64], mut gradient: Vec<f64>, rates: &[f64]) {
        let length = gradient
            .iter()
            .map(|slope| slope * slope)
            .sum::<f64>()
            .sqrt();
        let allowed = length.min(LONGEST_GRADIENT * self.usual_length);
        if allowed < length {
            gradient
                .iter_mut()
                .for_each(|slope| *slope *= allowed / length);
        }
        self.usual_length = match self.steps {
            0 => length,
            _ => LENGTH_MEMORY * self.usual_length + (1.0 - LENGTH_MEMORY) * allowed,
        };
        self.steps += 1;
        self.adam.step(
            self.steps,
            values,
            &gradient,
            &vec![0.0; values.len()],
            rates,
        );
    }
}
