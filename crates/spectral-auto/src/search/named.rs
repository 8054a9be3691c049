//! How each kind of model is started and trained.

use std::f64::consts::TAU;

use spectral_baselines::mixture_start;
use spectral_core::internal::{linspace, mean};
use spectral_core::{Error, Kernel, Result};
use spectral_features::frequency_limit;
use spectral_gp::{Gp, Lbfgs, Solver};
use spectral_kernels::{Gsm, GsmComponent, MixtureComponent, Periodic, Separable, SpectralMixture};

use super::networks::{density, neural};
use super::sketch::{Scope, Sketch, SketchedBand};
use super::task::Task;
use super::{evolutionary, written};
use crate::estimate::Estimate;
use crate::options::ModelKind;
use crate::structure::{CurvePrior, Roughness, Shape, Structure};

/// The priors of a GSM component's weight, lengthscale and frequency, where they have room to vary.
const GSM_CURVES: [CurvePrior; 3] = [
    CurvePrior::new(0.35, 1.5, 0.0),
    CurvePrior::new(0.7, 0.5, 0.0),
    CurvePrior::new(0.5, 0.5, 0.5),
];
/// The strongest components that a GSM kernel keeps, and the rows up to which it can afford a restart.
const GSM_COMPONENTS: usize = 6;
const GSM_RESTART_ROWS: usize = 600;
/// The most plane waves in several dimensions.
const PLANE_WAVES: usize = 5;
/// A peak that keeps its phase this far, a hundred times the range of the data, is as steady as any.
const LONGEST_COHERENCE: f64 = 200.0;
/// A band with less variance than this is left out of a start.
const NEGLIGIBLE_VARIANCE: f64 = 1e-6;
/// A frequency above this, a thousand cycles in the data, is known better from the search than blocks of rows could tell.
const SETTLED_FREQUENCY: f64 = 3000.0;
/// Up to this many rows a well-started model is fitted closely, for as many iterations as make the second in rows.
const CLOSE_FIT_ROWS: usize = 1000;
const ROW_ITERATIONS: usize = 300_000;
/// The evidence that one more scalar must bring, in nats.
pub(crate) const PARAMETER_COST: f64 = 2.0;

pub(crate) fn find(task: &Task) -> Result<Estimate> {
    let dim = task.data.dim();
    let seed = task.options.seed;
    let plain = |shape: Shape| train(task, Gp::new(shape.kernel(dim, seed)?).noise_sd(0.3), shape);
    let radial = |roughness| plain(Shape::radial(roughness, dim, task.options.sphere));
    match task.options.kind {
        ModelKind::Auto => Err(Error::Unsupported(
            "the default model has a search of its own",
        )),
        ModelKind::Rbf => radial(Roughness::Rbf),
        ModelKind::Matern12 => radial(Roughness::Matern12),
        ModelKind::Matern32 => radial(Roughness::Matern32),
        ModelKind::Matern52 => radial(Roughness::Matern52),
        ModelKind::Nnk => plain(Shape::Nnk),
        ModelKind::Periodic => periodic(task),
        ModelKind::SpectralMixture if dim == 1 => mixture(task),
        ModelKind::SpectralMixture if task.options.solver != Solver::Kronecker => plane_waves(task),
        ModelKind::Gsm if dim == 1 => gsm(task),
        ModelKind::SpectralMixture | ModelKind::Gsm => product(task),
        ModelKind::DeepKernel => neural(
            task,
            Shape::Deep {
                hidden: vec![128, 128],
                features: 2,
            },
        ),
        ModelKind::NeuralGsm => {
            let levels = mixture_start(task.data, 2)?
                .into_iter()
                .map(|c| (c.variance, c.lengthscales, c.frequency))
                .collect();
            neural(
                task,
                Shape::NeuralGsm {
                    hidden: vec![128, 128],
                    levels,
                },
            )
        }
        ModelKind::Network | ModelKind::Fsdn => density(task),
        ModelKind::Density => evolutionary::learn(task),
        ModelKind::Spectrum => written::learn(task),
    }
}

fn train(task: &Task, gp: Gp, shape: Shape) -> Result<Estimate> {
    Ok(Estimate::trained(
        Structure::plain(shape),
        task.trend(),
        &task.train(&task.configure(gp)?, "fitting")?,
    ))
}

/// A model with many parameters and a good start, so that restarts would only undo it.
fn started(kernel: impl Kernel + 'static, noise_sd: f64, task: &Task) -> Gp {
    let optimizer = if task.data.rows() > CLOSE_FIT_ROWS {
        Lbfgs::default().min_gain(0.02).max_iterations(120)
    } else {
        Lbfgs::default()
            .min_gain(1e-6)
            .max_iterations((ROW_ITERATIONS / task.data.rows()).min(3000))
    };
    Gp::new(kernel)
        .noise_sd(noise_sd.max(0.01))
        .restarts(0, 1)
        .optimizer(optimizer)
}

fn periodic(task: &Task) -> Result<Estimate> {
    if task.data.dim() > 1 {
        return Err(Error::Unsupported(
            "the periodic model takes one input; in several dimensions use sm",
        ));
    }
    let sketch = Sketch::new(task, Scope::Stationary)?;
    let strongest = sketch
        .bands
        .iter()
        .filter(|band| band.term.is_cycle())
        .max_by(|a, b| {
            a.is_held()
                .cmp(&b.is_held())
                .then(a.variance().total_cmp(&b.variance()))
        });
    let frequency = strongest.map_or_else(
        || Ok(mixture_start(task.data, 1)?[0].frequency[0].abs().max(1.0)),
        |band| Ok::<_, Error>(band.frequency),
    )?;
    let gp = started(
        Periodic::new(1.0, TAU / frequency, 1.0)?,
        sketch.noise_sd.max(0.1),
        task,
    );
    train(
        task,
        if frequency > SETTLED_FREQUENCY || strongest.is_some_and(SketchedBand::is_held) {
            gp.hold("period")
        } else {
            gp
        },
        Shape::Periodic,
    )
}

fn mixture(task: &Task) -> Result<Estimate> {
    let sketch = Sketch::new(task, Scope::Stationary)?;
    let peaks = sketch
        .bands
        .iter()
        .filter(|band| band.variance() > NEGLIGIBLE_VARIANCE || sketch.bands.len() == 1)
        .flat_map(|band| {
            let multiples = band
                .term
                .harmonics
                .iter()
                .map(|&h| f64::from(h))
                .chain([0.0]);
            multiples.zip(&band.variances).map(|(h, &variance)| {
                MixtureComponent::new(variance, band.lengthscale.min(20.0), h * band.frequency)
            })
        });
    let peaks: Vec<MixtureComponent> = peaks.collect();
    let mut gp = started(SpectralMixture::new(&peaks)?, sketch.noise_sd, task);
    for (q, peak) in (1..).zip(&peaks) {
        let name = format!("frequency_{q}");
        let w = peak.frequency[0];
        gp = gp.bound(
            format!("lengthscale_{q}"),
            sketch.shortest()..=LONGEST_COHERENCE,
        );
        gp = if w == 0.0 || w > SETTLED_FREQUENCY || task.given_frequencies.contains(&w) {
            gp.hold(name)
        } else {
            gp.bound(name, 0.0..=sketch.limit.max(w))
        };
    }
    train(
        task,
        gp,
        Shape::Mixture {
            components: peaks.len(),
        },
    )
}

/// The model under a likelihood that is quick, and the same for every rival.
fn for_comparison(task: &Task, gp: Gp) -> Gp {
    let solver = match task.data.rows() > CLOSE_FIT_ROWS {
        true => Solver::Iterative,
        false => Solver::Exact,
    };
    gp.solver(solver)
        .optimizer(Lbfgs::default().min_gain(0.02).max_iterations(80))
}

/// Adds plane waves from the periodogram for as long as each earns its parameters.
fn plane_waves(task: &Task) -> Result<Estimate> {
    let peaks = mixture_start(task.data, PLANE_WAVES)?;
    let dim = task.data.dim();
    let mut best: Option<(f64, usize, spectral_gp::Trained)> = None;
    for count in 1..=peaks.len() {
        let mut gp = started(SpectralMixture::new(&peaks[..count])?, 0.3, task);
        if let Some((_, _, earlier)) = &best {
            let mut raw = gp.raw_values();
            let known = earlier.gp.kernel().raw_values();
            raw[..known.len()].copy_from_slice(&known);
            gp = gp.with_raw_values(&raw)?;
        }
        let trained = task.train(&for_comparison(task, task.configure(gp)?), "adding waves")?;
        let evidence = trained.objective
            - count as f64
                * (PARAMETER_COST * (2 * dim + 1) as f64 + (task.data.rows() as f64).ln());
        if best.as_ref().is_some_and(|best| best.0 >= evidence) {
            break;
        }
        best = Some((evidence, count, trained));
    }
    let (_, components, trained) = best.ok_or(Error::NotPositiveDefinite)?;
    train(task, trained.gp, Shape::Mixture { components })
}

/// The priors of the weight, lengthscale and frequency curves. A MAP fit uses any freedom that it has to fit the noise, so a
/// curve gets room only where the search found evidence for it.
fn gsm_curves(sketch: &Sketch) -> [CurvePrior; 3] {
    let [mut weight, mut length, mut frequency] = GSM_CURVES;
    if sketch.bands.iter().all(|band| band.term.envelope.is_none()) {
        weight.sd = 0.3;
    }
    if sketch
        .bands
        .iter()
        .all(|band| band.term.phase.is_none() && !band.term.sweeps)
    {
        // The fastest component's phase may then stray by a fraction of a radian.
        let fastest = |band: &SketchedBand| {
            band.frequency * f64::from(band.term.harmonics.iter().copied().max().unwrap_or(0))
        };
        let sd = 0.2 / sketch.bands.iter().map(fastest).fold(1.0, f64::max);
        (length.sd, frequency.sd, frequency.ramp) = (0.2, sd, sd);
    }
    [weight, length, frequency]
}

/// A GSM component for each harmonic of each band that the search found, following its strength and its phase.
fn gsm_components(sketch: &Sketch, curves: [CurvePrior; 3]) -> Result<Vec<GsmComponent>> {
    let x = linspace(-1.0, 1.0, 64);
    let nyquist = sketch.limit;
    let mut components = Vec::new();
    let fitted = |shape: CurvePrior, values: Vec<f64>, error: f64| {
        let level = mean(&values);
        Ok::<_, Error>((
            level,
            shape.curve()?.through(
                &x,
                &values.iter().map(|value| value - level).collect::<Vec<_>>(),
                error,
            )?,
        ))
    };
    for state in sketch
        .bands
        .iter()
        .filter(|band| band.variance() > NEGLIGIBLE_VARIANCE || sketch.bands.len() == 1)
    {
        let band = &state.kernel;
        for (h, variance) in state
            .term
            .harmonics
            .iter()
            .map(|&h| f64::from(h))
            .chain([0.0])
            .zip(&state.variances)
        {
            let (log_variance, weight) = fitted(
                curves[0],
                x.iter()
                    .map(|&x| (variance / state.variance() * band.strength(x).powi(2)).ln())
                    .collect(),
                0.2,
            )?;
            let share = |x: &f64| {
                ((h * (band.angle(*x) - band.angle(0.0)) / x).abs().max(0.1) / nyquist).min(0.99)
            };
            let (logit, frequency) = fitted(
                curves[2],
                x.iter()
                    .map(share)
                    .map(|share| (share / (1.0 - share)).ln())
                    .collect(),
                1e-3,
            )?;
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
    components.truncate(GSM_COMPONENTS);
    Ok(components)
}

fn gsm(task: &Task) -> Result<Estimate> {
    let sketch = Sketch::new(task, Scope::Drifting)?;
    let curves = gsm_curves(&sketch);
    let components = gsm_components(&sketch, curves)?;
    let shape = Shape::Gsm {
        components: components.len(),
        nyquist: sketch.limit,
        curves,
    };
    // A component longer than the data would carry one curve's shape on beyond them, as if it were a cycle.
    let bounded = |gp: Gp, q: usize| gp.bound(format!("lengthscale_{q}"), sketch.shortest()..=2.0);
    let gp = (1..=components.len()).fold(
        started(Gsm::new(&components, sketch.limit)?, sketch.noise_sd, task),
        bounded,
    );
    let gp = gp.bound("noise_sd", (0.8 * sketch.noise_sd).max(1e-4)..=100.0);
    train(
        task,
        if task.data.rows() <= GSM_RESTART_ROWS {
            gp.restarts(1, 20)
        } else {
            gp
        },
        shape,
    )
}

/// A product of one-dimensional mixtures, each with a component at frequency zero and the periodogram's peaks.
fn product(task: &Task) -> Result<Estimate> {
    let peaks = mixture_start(task.data, 3)?;
    let mut shapes = Vec::new();
    let mut kernels = Vec::<Box<dyn Kernel>>::new();
    for axis in 0..task.data.dim() {
        let nyquist = frequency_limit(&task.data.x().axis(axis).collect::<Vec<_>>())?;
        let low = MixtureComponent::new(0.25, (10.0 / nyquist).min(0.5), 0.5);
        let tones = peaks
            .iter()
            .map(|peak| MixtureComponent::new(0.25, 0.5, peak.frequency[axis].abs().max(0.5)));
        let components: Vec<MixtureComponent> = std::iter::once(low).chain(tones).collect();
        if task.options.kind == ModelKind::Gsm {
            let curves = [
                GSM_CURVES[0].curve()?,
                GSM_CURVES[1].curve()?,
                GSM_CURVES[2].curve()?,
            ];
            let varying = |c: &MixtureComponent| GsmComponent {
                variance: c.variance,
                lengthscale: c.lengthscales[0],
                frequency: c.frequency[0].min(0.9 * nyquist),
                curves: curves.clone(),
            };
            kernels.push(Box::new(Gsm::new(
                &components.iter().map(varying).collect::<Vec<_>>(),
                nyquist,
            )?));
            shapes.push(Shape::Gsm {
                components: components.len(),
                nyquist,
                curves: GSM_CURVES,
            });
        } else {
            kernels.push(Box::new(SpectralMixture::new(&components)?));
            shapes.push(Shape::Mixture {
                components: components.len(),
            });
        }
    }
    train(
        task,
        started(Separable::new(kernels)?, 0.3, task)
            .optimizer(Lbfgs::default().min_gain(0.05).max_iterations(150)),
        Shape::Product { axes: shapes },
    )
}
