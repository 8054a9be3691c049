//! How each kind of model is started and trained.

use std::f64::consts::{PI, TAU};

use spectral_baselines::{DensityRecipe, Training, bandwidth, mixture_start};
use spectral_core::internal::{linspace, mean_and_variance, normals, rng};
use spectral_core::{Error, FrequencyGrid, Grid, Kernel, MonteCarloGrid, Parameter, Result, Trainable};
use spectral_features::frequency_limit;
use spectral_gp::{Gp, Lbfgs, Solver};
use spectral_kernels::{Gsm, GsmComponent, MixtureComponent, Periodic, Separable, SpectralMixture};

use crate::ModelKind;
use crate::fit::{Found, Job};
use crate::search::{self, BandDraft, Draft, LONGEST_COHERENCE, Scope};
use crate::structure::{CurveShape, DensityShape, Roughness, Shape, Structure};

const GSM_CURVES: [CurveShape; 3] =
    [CurveShape::new(0.35, 1.5, 0.0), CurveShape::new(0.7, 0.5, 0.0), CurveShape::new(0.5, 0.5, 0.5)];

pub(crate) fn find(job: &Job) -> Result<Found> {
    let (dim, seed) = (job.data.dim(), job.options.seed);
    let plain = |shape: Shape| train(job, Gp::new(shape.kernel(dim, seed)?).noise_sd(0.3), shape);
    let radial = |roughness| plain(Shape::Radial { roughness });
    match job.options.kind {
        ModelKind::Auto if dim == 1 => search::default_model(job),
        ModelKind::Auto => crate::spatial::default_model(job),
        ModelKind::Rbf => radial(Roughness::Rbf),
        ModelKind::Matern12 => radial(Roughness::Matern12),
        ModelKind::Matern32 => radial(Roughness::Matern32),
        ModelKind::Matern52 => radial(Roughness::Matern52),
        ModelKind::Nnk => plain(Shape::Nnk),
        ModelKind::Periodic => periodic(job),
        ModelKind::SpectralMixture if dim == 1 => mixture(job),
        ModelKind::SpectralMixture if job.options.solver != Solver::Kronecker => plane_waves(job),
        ModelKind::Gsm if dim == 1 => gsm(job),
        ModelKind::SpectralMixture | ModelKind::Gsm => product(job),
        ModelKind::DeepKernel => neural(job, Shape::Deep { hidden: vec![128, 128], features: 2 }),
        ModelKind::NeuralGsm => {
            let levels =
                mixture_start(job.data, 2)?.into_iter().map(|c| (c.variance, c.lengthscales, c.frequency)).collect();
            neural(job, Shape::NeuralGsm { hidden: vec![128, 128], levels })
        }
        ModelKind::Network | ModelKind::Fsdn => density(job),
    }
}

fn train(job: &Job, gp: Gp, shape: Shape) -> Result<Found> {
    Ok(Found::trained(Structure::plain(shape), job.trend(), &job.train(&job.configure(gp)?, "fitting")?))
}

/// A model with many parameters and a good start, so that restarts would only undo it.
fn started(kernel: impl Kernel + 'static, noise_sd: f64, job: &Job) -> Gp {
    let optimizer = if job.data.rows() > 1000 {
        Lbfgs::default().min_gain(0.02).max_iterations(120)
    } else {
        Lbfgs::default().min_gain(1e-6).max_iterations((300_000 / job.data.rows()).min(3000))
    };
    Gp::new(kernel).noise_sd(noise_sd.max(0.01)).restarts(0, 1).optimizer(optimizer)
}

fn periodic(job: &Job) -> Result<Found> {
    if job.data.dim() > 1 {
        return Err(Error::Unsupported("the periodic model takes one input; in several dimensions use sm"));
    }
    let draft = search::sketch(job, Scope::Stationary)?;
    let strongest =
        draft.bands.iter().filter(|band| band.is_cycle()).max_by(|a, b| a.variance().total_cmp(&b.variance()));
    let frequency = strongest.map_or_else(
        || Ok(mixture_start(job.data, 1)?[0].frequency[0].abs().max(1.0)),
        |band| Ok::<_, Error>(band.frequency),
    )?;
    // A period much shorter than a thousandth of the data is known better from the search than blocks of rows could tell.
    let gp = started(Periodic::new(1.0, TAU / frequency, 1.0)?, draft.noise_sd.max(0.1), job);
    train(job, if frequency > 3000.0 { gp.hold("period") } else { gp }, Shape::Periodic)
}

fn mixture(job: &Job) -> Result<Found> {
    let draft = search::sketch(job, Scope::Stationary)?;
    let peaks = draft.bands.iter().filter(|band| band.variance() > 1e-6 || draft.bands.len() == 1).flat_map(|band| {
        let multiples = band.shape.harmonics.iter().map(|&h| f64::from(h)).chain([0.0]);
        multiples
            .zip(&band.variances)
            .map(|(h, &variance)| MixtureComponent::new(variance, band.lengthscale.min(20.0), h * band.frequency))
    });
    let peaks: Vec<MixtureComponent> = peaks.collect();
    let mut gp = started(SpectralMixture::new(&peaks)?, draft.noise_sd, job);
    for (q, peak) in (1..).zip(&peaks) {
        let (name, w) = (format!("frequency_{q}"), peak.frequency[0]);
        gp = gp.bound(format!("lengthscale_{q}"), draft.shortest()..=LONGEST_COHERENCE);
        gp = if w == 0.0 || w > 3000.0 { gp.hold(name) } else { gp.bound(name, 0.0..=draft.limit.max(w)) };
    }
    train(job, gp, Shape::Mixture { components: peaks.len() })
}

/// Adds plane waves from the periodogram for as long as each earns its parameters.
fn plane_waves(job: &Job) -> Result<Found> {
    let (peaks, dim) = (mixture_start(job.data, 5)?, job.data.dim());
    let mut best: Option<(f64, usize, spectral_gp::Trained)> = None;
    for count in 1..=peaks.len() {
        let mut gp = started(SpectralMixture::new(&peaks[..count])?, 0.3, job);
        if let Some((_, _, earlier)) = &best {
            let (mut raw, known) = (gp.raw_values(), earlier.gp.kernel().raw_values());
            raw[..known.len()].copy_from_slice(&known);
            gp = gp.with_raw_values(&raw)?;
        }
        let trained = job.train(&crate::spatial::for_comparison(job, job.configure(gp)?), "adding waves")?;
        let evidence = trained.objective - count as f64 * (2.0 * (2 * dim + 1) as f64 + (job.data.rows() as f64).ln());
        if best.as_ref().is_some_and(|best| best.0 >= evidence) {
            break;
        }
        best = Some((evidence, count, trained));
    }
    let (_, components, trained) = best.ok_or(Error::NotPositiveDefinite)?;
    train(job, trained.gp, Shape::Mixture { components })
}

/// The priors of the weight, lengthscale and frequency curves. A MAP fit uses any freedom that it has to fit the noise, so a
/// curve gets room only where the search found evidence for it.
fn gsm_curves(draft: &Draft) -> [CurveShape; 3] {
    let [mut weight, mut length, mut frequency] = GSM_CURVES;
    if draft.bands.iter().all(|band| band.shape.envelope.is_none()) {
        weight.sd = 0.3;
    }
    if draft.bands.iter().all(|band| band.shape.phase.is_none() && !band.shape.sweep) {
        // The fastest component's phase may then stray by a fraction of a radian.
        let fastest =
            |band: &BandDraft| band.frequency * f64::from(band.shape.harmonics.iter().copied().max().unwrap_or(0));
        let sd = 0.2 / draft.bands.iter().map(fastest).fold(1.0, f64::max);
        (length.sd, frequency.sd, frequency.ramp) = (0.2, sd, sd);
    }
    [weight, length, frequency]
}

/// A GSM component for each harmonic of each band that the search found, following its strength and its phase.
fn gsm_components(draft: &Draft, curves: [CurveShape; 3]) -> Result<Vec<GsmComponent>> {
    let (x, nyquist, mut components) = (linspace(-1.0, 1.0, 64), draft.limit, Vec::new());
    let fitted = |shape: CurveShape, values: Vec<f64>, error: f64| {
        let level = mean_and_variance(&values).0;
        Ok::<_, Error>((
            level,
            shape.curve()?.through(&x, &values.iter().map(|value| value - level).collect::<Vec<_>>(), error)?,
        ))
    };
    for state in draft.bands.iter().filter(|band| band.variance() > 1e-6 || draft.bands.len() == 1) {
        let band = state.band()?;
        for (h, variance) in state.shape.harmonics.iter().map(|&h| f64::from(h)).chain([0.0]).zip(&state.variances) {
            let (log_variance, weight) = fitted(
                curves[0],
                x.iter().map(|&x| (variance / state.variance() * band.strength(x).powi(2)).ln()).collect(),
                0.2,
            )?;
            let share = |x: &f64| ((h * (band.angle(*x) - band.angle(0.0)) / x).abs().max(0.1) / nyquist).min(0.99);
            let (logit, frequency) =
                fitted(curves[2], x.iter().map(share).map(|share| (share / (1.0 - share)).ln()).collect(), 1e-3)?;
            let curves = [weight, curves[1].curve()?, frequency];
            components.push(GsmComponent {
                variance: log_variance.exp(),
                lengthscale: state.lengthscale.min(2.0),
                frequency: nyquist / (1.0 + (-logit).exp()),
                curves,
            });
        }
    }
    components.sort_by(|a, b| b.variance.total_cmp(&a.variance));
    components.truncate(6);
    Ok(components)
}

fn gsm(job: &Job) -> Result<Found> {
    let draft = search::sketch(job, Scope::Drifting)?;
    let curves = gsm_curves(&draft);
    let components = gsm_components(&draft, curves)?;
    let shape = Shape::Gsm { components: components.len(), nyquist: draft.limit, curves };
    // A component longer than the data would carry one curve's shape on beyond them, as if it were a cycle.
    let bounded = |gp: Gp, q: usize| gp.bound(format!("lengthscale_{q}"), draft.shortest()..=2.0);
    let gp = (1..=components.len()).fold(started(Gsm::new(&components, draft.limit)?, draft.noise_sd, job), bounded);
    let gp = gp.bound("noise_sd", (0.8 * draft.noise_sd).max(1e-4)..=100.0);
    train(job, if job.data.rows() <= 600 { gp.restarts(1, 20) } else { gp }, shape)
}

/// A product of one-dimensional mixtures, each with a component at frequency zero and the periodogram's peaks.
fn product(job: &Job) -> Result<Found> {
    let (peaks, mut shapes, mut kernels) = (mixture_start(job.data, 3)?, Vec::new(), Vec::<Box<dyn Kernel>>::new());
    for axis in 0..job.data.dim() {
        let nyquist = frequency_limit(&job.data.x().axis(axis).collect::<Vec<_>>())?;
        let low = MixtureComponent::new(0.25, (10.0 / nyquist).min(0.5), 0.5);
        let tones = peaks.iter().map(|peak| MixtureComponent::new(0.25, 0.5, peak.frequency[axis].abs().max(0.5)));
        let components: Vec<MixtureComponent> = std::iter::once(low).chain(tones).collect();
        if job.options.kind == ModelKind::Gsm {
            let curves = [GSM_CURVES[0].curve()?, GSM_CURVES[1].curve()?, GSM_CURVES[2].curve()?];
            let varying = |c: &MixtureComponent| GsmComponent {
                variance: c.variance,
                lengthscale: c.lengthscales[0],
                frequency: c.frequency[0].min(0.9 * nyquist),
                curves: curves.clone(),
            };
            kernels.push(Box::new(Gsm::new(&components.iter().map(varying).collect::<Vec<_>>(), nyquist)?));
            shapes.push(Shape::Gsm { components: components.len(), nyquist, curves: GSM_CURVES });
        } else {
            kernels.push(Box::new(SpectralMixture::new(&components)?));
            shapes.push(Shape::Mixture { components: components.len() });
        }
    }
    train(
        job,
        started(Separable::new(kernels)?, 0.3, job).optimizer(Lbfgs::default().min_gain(0.05).max_iterations(150)),
        Shape::Product { axes: shapes },
    )
}

fn early_stopping(held: &[(String, f64)]) -> Result<Training> {
    if held.iter().any(|held| held.1 == 0.0) {
        return Err(Error::Unsupported("a model with a network needs noise above zero"));
    }
    Ok(held.iter().fold(Training::default().held_out(true).patience(300), |training, held| training.hold(&held.0)))
}

fn neural(job: &Job, shape: Shape) -> Result<Found> {
    let gp = job.configure(Gp::new(shape.kernel(job.data.dim(), job.options.seed)?).noise_sd(0.3))?;
    let training = early_stopping(&job.holds.among(&gp.parameters())?)?;
    let (gp, _) = training.train(
        &gp,
        job.data,
        Some(&mut |progress| job.report("training", progress.step, progress.objective)),
    )?;
    Ok(Found::new(Structure::plain(shape), job.trend(), gp.raw_values()))
}

fn density(job: &Job) -> Result<Found> {
    let (dim, seed, mirrored) = (job.data.dim(), job.options.seed, job.options.kind == ModelKind::Fsdn);
    // The period is at least 1.5 times the data's width, which caps the cycles that a grid can carry.
    let (least, most) = [(if mirrored { 49 } else { 99 }, 400), (12, 16), (4, 4)][dim.min(3) - 1];
    let cutoff: Vec<f64> = bandwidth(job.data)?.iter().map(|w| w.min(most as f64 * TAU / 3.0)).collect();
    let steps: Vec<usize> = cutoff.iter().map(|w| ((3.0 * w / TAU).ceil() as usize).clamp(least, most)).collect();
    let grid: Box<dyn FrequencyGrid> = match dim {
        3.. => Box::new(MonteCarloGrid::quasi(&cutoff, 400, seed)?),
        _ if mirrored => Box::new(Grid::trapezoid(&cutoff, &steps)?),
        _ => Box::new(Grid::symmetric(&cutoff, &steps)?),
    };
    let shape = DensityShape {
        mirrored,
        hidden: if mirrored { vec![64; 3] } else { vec![128; 2] },
        rank: if mirrored { 15 } else { 8 },
        input_scale: cutoff[0].min(16.0),
        embedding: normals(&mut rng(seed), if mirrored { 0 } else { 256 * dim }).iter().map(|z| 15.0 * z).collect(),
        frequencies: grid.frequencies().as_slice().to_vec(),
        weights: grid.weights().to_vec(),
        spacing: grid.spacing().map(<[f64]>::to_vec),
        reach: grid
            .spacing()
            .map_or(vec![1.5; dim], |spacing| spacing.iter().map(|spacing| 0.99 * PI / spacing).collect()),
        cutoff,
    };
    let noise = Parameter::positive("noise_sd", 1.0).with_unit(spectral_core::Unit::Deviation);
    let held = job.holds.among(&[noise])?;
    let recipe = DensityRecipe::new(shape.network(seed)?, shape.clone(), shape.domain()).trend(job.trend());
    let training = early_stopping(&held)?.amsgrad(!mirrored);
    let recipe = recipe.noise_sd(held.first().map_or(0.3, |held| held.1)).training(training);
    let recipe = if mirrored { recipe.penalties(0.1, 0.5) } else { recipe };
    let fit = recipe.fit(job.data, Some(&mut |progress| job.report("training", progress.step, progress.objective)))?;
    Ok(Found::new(
        Structure::plain(Shape::Density(shape)),
        job.trend(),
        [fit.network.raw_values(), fit.gp.raw_values()].concat(),
    ))
}
