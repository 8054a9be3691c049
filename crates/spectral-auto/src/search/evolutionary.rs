//! The learned density: its grid, its start, and which form of the rows it trains on.

use std::f64::consts::{FRAC_PI_4, TAU};

use spectral_core::internal::{is_sampled, mean, ranges};
use spectral_core::{Curve, Error, Progress, Result};
use spectral_features::{FourierBasis, Summary, frequency_limit};
use spectral_gp::{Data, Gp, Posterior, Solver, Trend, Variational, VariationalFit};
use spectral_kernels::{EvolutionaryDensity, Matern, Smoothness, SpectrumLayer};

use super::bandwidth::bandwidth;
use super::noise::Scatter;
use super::task::Task;
use crate::estimate::Estimate;
use crate::scaling::bulk_rows;
use crate::structure::{CurvePrior, EvolutionaryShape, LayerPrior, Shape, Structure};
use crate::warning::Warning;

/// Up to this many rows, each step solves them all exactly.
const EXACT_ROWS: usize = 700;
/// More rows are summarised, if this many waves can carry the kernel. Their period is 3, and they reach this far beyond
/// the cutoff, since the taper and the changing amplitudes spread each frequency.
const SUMMARY_WAVES: usize = 700;
const SUMMARY_PERIOD: f64 = 3.0;
const SUMMARY_MARGIN: f64 = 120.0;
/// A layer with shorter steps than this would spread them further, so only the exact route has it.
const SHORTEST_STEP: f64 = 0.1;
/// Otherwise each step sees one block of this many rows, out of a sample of at most the second number.
const BLOCK_ROWS: usize = 450;
const SAMPLE_ROWS: usize = 5000;
/// Each block is seen at least this often.
const VISITS: usize = 50;
/// Three times as many steps change the scores by a hundredth.
const STEPS: usize = 240;
/// The cutoff is this many times the bandwidth, and at least the second number where the rows can tell that.
const CUTOFF_MARGIN: f64 = 1.3;
const LEAST_CUTOFF: f64 = 200.0;
/// The exact route can afford this much. It needs it where a quiet stretch has detail that the mean noise hides.
const LEAST_EXACT_CUTOFF: f64 = 630.0;
/// More rows than the sample are predicted through waves, which can carry no higher cutoff than this.
const HIGHEST_CUTOFF: f64 = 2400.0;
/// A finer spacing would only let a tone keep its phase for longer than the data last.
const FINEST_SPACING: f64 = FRAC_PI_4;
/// Each frequency costs time, so they number no more than the first of these until their spacing grows to the coarse
/// one, and never more than the second.
const FREQUENCY_BUDGET: [f64; 2] = [400.0, 1000.0];
const COARSE_SPACING: f64 = 2.0;
/// Training cannot raise a peak where the spectrum lies far below the noise. So the start is rough, no longer and no
/// weaker than these, and takes only a share of the Matérn fit's noise, though never less than the last number.
const START_SMOOTHNESS: f64 = 0.5;
const START_LENGTHSCALE: f64 = 0.1;
const START_VARIANCE: f64 = 0.2;
const START_NOISE_SHARE: f64 = 0.4;
const START_NOISE: f64 = 0.05;
/// The prior of the noise's logarithm. Training learns its height.
const NOISE_PRIOR: CurvePrior = CurvePrior::new(0.2, 0.4, 0.4);
/// A summary's noise is judged in at most this many bins, of at least this many rows.
const NOISE_BINS: usize = 400;
const ROWS_PER_NOISE_BIN: usize = 20;
/// Predictions average over at most this many pairs of draws, and over one pair where a solve has the second size.
const MOST_PAIRS: usize = 12;
const ONE_PAIR_SIZE: f64 = 2200.0;

/// `--model density`.
pub(super) fn learn(task: &Task) -> Result<Estimate> {
    if task.data.dim() > 1 {
        return Err(Error::Unsupported(
            "the density model takes one input; in several dimensions use auto or gsm",
        ));
    }
    Ok(Trainer::new(task, task.trend())?.train()?.0)
}

/// The same as a rival to another model, with a lower bound on its log evidence. There is none if the rows would have
/// to be split, since the bound could not then be compared.
pub(crate) fn rival(task: &Task, trend: Trend) -> Result<Option<(Estimate, f64)>> {
    let trainer = Trainer::new(task, trend)?;
    if trainer.route() == Route::Blocks || trainer.data.rows() < task.data.rows() {
        return Ok(None);
    }
    trainer.train().map(Some)
}

fn grid(data: &Data, matern: &Posterior) -> Result<EvolutionaryShape> {
    let cutoff = match frequency_limit(data.x().as_slice()) {
        Ok(limit) => {
            // Rows in tight clusters could tell frequencies far beyond what their number can fix.
            let affordable = if data.rows() > SAMPLE_ROWS {
                HIGHEST_CUTOFF
            } else {
                TAU * data.rows() as f64
            };
            let limit = limit.min(affordable);
            let least = if data.rows() <= EXACT_ROWS {
                LEAST_EXACT_CUTOFF
            } else {
                LEAST_CUTOFF
            };
            (CUTOFF_MARGIN * bandwidth(data, matern, limit)?)
                .max(least)
                .min(limit)
        }
        Err(_) => 1.0,
    };
    let budget = (cutoff / COARSE_SPACING).clamp(FREQUENCY_BUDGET[0], FREQUENCY_BUDGET[1]);
    let is_carried = |layer: &&SpectrumLayer| {
        data.rows() <= EXACT_ROWS || layer.position_step.is_none_or(|step| step >= SHORTEST_STEP)
    };
    Ok(EvolutionaryShape {
        cutoff,
        frequencies: (cutoff / FINEST_SPACING + 2.0).min(budget) as usize,
        layers: EvolutionaryDensity::LAYERS
            .iter()
            .filter(is_carried)
            .map(LayerPrior::new)
            .collect(),
    })
}

fn start(shape: &EvolutionaryShape, matern: &Gp, rows: usize) -> Result<Gp> {
    // Many rows fix the noise closely, and training then moves it only a little.
    let freedom = (EXACT_ROWS as f64 / rows as f64).min(1.0);
    let noise_sd = START_NOISE_SHARE.powf(freedom) * matern.value("noise_sd")?;
    let shortest = shape.cutoff.recip().min(START_LENGTHSCALE);
    Gp::new(shape.density()?)
        .noise_sd(noise_sd.max(freedom * START_NOISE))
        .with_value(
            "variance",
            matern
                .value("variance")?
                .clamp(START_VARIANCE, 1.0 / START_VARIANCE),
        )?
        .with_value(
            "lengthscale",
            matern
                .value("lengthscale")?
                .clamp(shortest, START_LENGTHSCALE),
        )?
        .with_value("smoothness", START_SMOOTHNESS)
}

fn summary_steps(shape: &EvolutionaryShape) -> usize {
    ((shape.cutoff + SUMMARY_MARGIN) * SUMMARY_PERIOD / TAU).ceil() as usize
}

/// The form in which training sees the rows.
#[derive(Clone, Copy, PartialEq)]
enum Route {
    Exact,
    Summary,
    Blocks,
}

struct Trainer<'a, 'b, 'c> {
    task: &'a Task<'b, 'c>,
    /// Without any strays.
    data: Data,
    trend: Trend,
    shape: EvolutionaryShape,
    start: Gp,
}

impl<'a, 'b, 'c> Trainer<'a, 'b, 'c> {
    fn new(task: &'a Task<'b, 'c>, trend: Trend) -> Result<Self> {
        let data = task
            .data
            .select(&bulk_rows(task.data.x().as_slice()).collect::<Vec<_>>())?;
        let matern = Gp::new(Matern::new(Smoothness::ThreeHalves, 1.0, 0.3)?)
            .noise_sd(0.3)
            .trend(trend)
            .solver(Solver::StateSpace)
            .train(
                &data,
                Some(&mut |progress| {
                    task.report("finding a start", progress.step, progress.objective)
                }),
            )?
            .condition(&data)?;
        let shape = grid(&data, &matern)?;
        let start = task
            .configure(start(&shape, matern.gp(), data.rows())?)?
            .trend(trend);
        // A solver that cannot take this kernel should say so before the work, and not after it.
        start
            .clone()
            .trend(Trend::None)
            .condition(&data.select(&[0])?)?;
        Ok(Self {
            task,
            data,
            trend,
            shape,
            start,
        })
    }

    fn route(&self) -> Route {
        let is_noiseless = self.start.noise_sd_at(&[0.0]) == [0.0] && self.data.sigma().is_none();
        if self.data.rows() <= EXACT_ROWS {
            Route::Exact
        } else if 2 * summary_steps(&self.shape) < SUMMARY_WAVES && !is_noiseless {
            Route::Summary
        } else {
            Route::Blocks
        }
    }

    /// The estimate, and the bound that it reached.
    fn train(&self) -> Result<(Estimate, f64)> {
        let ((fit, noise_prior), solver) = match self.route() {
            Route::Exact => (self.on_rows(EXACT_ROWS)?, Solver::Exact),
            Route::Summary => (self.on_summary()?, Solver::Fourier),
            Route::Blocks => (self.on_rows(BLOCK_ROWS)?, Solver::Exact),
        };
        let mut estimate = self.estimate(&fit, noise_prior)?;
        estimate.warnings.extend(self.task.solver_warning(solver));
        Ok((estimate, fit.elbo))
    }

    fn observer(&self) -> impl FnMut(Progress) -> std::ops::ControlFlow<()> {
        |progress| {
            self.task
                .report("learning the density", progress.step, progress.objective)
        }
    }

    fn noise_may_vary(&self) -> bool {
        !self.task.held.has("noise_sd")
    }

    fn on_rows(&self, block_rows: usize) -> Result<(VariationalFit, Option<CurvePrior>)> {
        let n = self.data.rows();
        let noise_prior = self.noise_may_vary().then_some(NOISE_PRIOR);
        let gp = match noise_prior {
            Some(prior) => self.start.clone().noise_curve(prior.curve()?),
            None => self.start.clone(),
        };
        let is_kept = |&row: &usize| is_sampled(row, SAMPLE_ROWS as f64 / n as f64);
        let sample = self
            .data
            .select(&(0..n).filter(is_kept).collect::<Vec<_>>())?;
        let fit = Variational::default()
            .block_rows(block_rows)
            .steps(STEPS.max(VISITS * sample.rows().div_ceil(block_rows)))
            .train(
                &gp.solver(Solver::Exact),
                &sample,
                Some(&mut self.observer()),
            )?;
        Ok((fit, noise_prior))
    }

    /// A summary fixes the rows' weights, so a noise that proves to vary takes a second summary and a second fit.
    fn on_summary(&self) -> Result<(VariationalFit, Option<CurvePrior>)> {
        let mut fit = self.fit_summary(&self.start, None, STEPS)?;
        let mut noise_prior = None;
        if self.noise_may_vary()
            && !self.task.was_stopped()
            && let Some((sd, prior, curve)) = self.uneven_noise(&fit.gp)?
        {
            fit = self.fit_summary(&fit.gp.noise_sd(sd), Some(curve), STEPS / 2)?;
            noise_prior = Some(prior);
        }
        Ok((fit, noise_prior))
    }

    fn known_variance(&self, row: usize) -> f64 {
        self.data
            .sigma()
            .map_or(0.0, |errors| errors[row].min(1e100).powi(2))
    }

    fn fit_summary(&self, gp: &Gp, curve: Option<Curve>, steps: usize) -> Result<VariationalFit> {
        let x = self.data.x().as_slice();
        let sd = gp.value("noise_sd")?;
        let variance = |row: usize| {
            let level = curve
                .as_ref()
                .map_or(1.0, |curve| (2.0 * curve.eval(x[row])).exp());
            sd * sd * level + self.known_variance(row)
        };
        let mut precisions: Vec<f64> = (0..x.len())
            .map(|row| 1.0 / variance(row).max(f64::MIN_POSITIVE.sqrt()))
            .collect();
        let mean_precision = mean(&precisions);
        precisions
            .iter_mut()
            .for_each(|precision| *precision /= mean_precision);
        let mut summary = Summary::new(FourierBasis::padded(
            self.data.domain().clone(),
            summary_steps(&self.shape),
        )?)?;
        summary.add_weighted(x, self.data.y(), &precisions)?;

        let typical_sd = mean_precision.sqrt().recip();
        let weighted = gp.clone().solver(Solver::Auto).noise_sd(typical_sd);
        let mut fit = Variational::default().steps(steps).train_summary(
            &weighted,
            &summary,
            Some(&mut self.observer()),
        )?;
        // The summary's noise scales the known errors too, so beside them it says nothing of the rest.
        let factor = match self.data.sigma() {
            None if self.noise_may_vary() => fit.gp.value("noise_sd")? / typical_sd,
            _ => 1.0,
        };
        fit.gp = fit.gp.noise_sd(sd * factor);
        if let Some(curve) = curve {
            fit.deviations.extend(vec![0.0; curve.coefficients().len()]);
            fit.gp = fit.gp.noise_curve(curve);
        }
        Ok(fit)
    }

    /// The noise's level and curve, if the scatter about this model's mean clearly changes along x.
    fn uneven_noise(&self, gp: &Gp) -> Result<Option<(f64, CurvePrior, Curve)>> {
        let x = self.data.x().as_slice();
        let mean = gp.condition(&self.data)?.predict_mean(x)?;
        let rows_each = (x.len() / NOISE_BINS).max(ROWS_PER_NOISE_BIN);
        let least = 1e-4 * gp.value("noise_sd")?.powi(2);
        let bin = |rows: std::ops::Range<usize>| {
            let excess =
                |row: usize| (self.data.y()[row] - mean[row]).powi(2) - self.known_variance(row);
            let variance = rows.clone().map(excess).sum::<f64>() / rows_each as f64;
            (x[rows.start + rows_each / 2], variance.max(least))
        };
        let whole_bins = ranges(x.len(), rows_each)
            .into_iter()
            .filter(|rows| rows.len() == rows_each);
        let (centers, variances): (Vec<f64>, Vec<f64>) = whole_bins.map(bin).unzip();
        let scatter = Scatter {
            x: &centers,
            variances: &variances,
            rows_each: rows_each as f64,
        };
        Ok(scatter
            .curve()?
            .map(|(prior, curve)| (scatter.mean().sqrt(), prior, curve)))
    }

    fn estimate(&self, fit: &VariationalFit, noise_curve: Option<CurvePrior>) -> Result<Estimate> {
        let structure = Structure {
            noise_curve,
            ..Structure::plain(Shape::Evolutionary(self.shape.clone()))
        };
        let size = self
            .data
            .rows()
            .min(2 * summary_steps(&self.shape).max(EXACT_ROWS / 2));
        let pairs = ((ONE_PAIR_SIZE / size as f64).powi(2) as usize).clamp(1, MOST_PAIRS);
        let pairs = if self.data.rows() > SAMPLE_ROWS {
            pairs.min(MOST_PAIRS / 4)
        } else {
            pairs
        };
        let mut estimate = Estimate::new(structure, self.trend, fit.gp.raw_values());
        estimate.draws = fit
            .draws(2 * pairs, !self.task.options.seed)?
            .iter()
            .map(Gp::raw_values)
            .collect();
        estimate.deviations.clone_from(&fit.deviations);
        if fit.noise_at_bound {
            estimate.warnings.push(Warning::NoiseAtBound);
        }
        Ok(estimate)
    }
}
