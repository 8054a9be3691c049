use spectral_core::checks::invalid;
use spectral_core::internal::{mean, mean_and_variance};
use spectral_core::{Error, Mat, Parameter, Points, Result, Trainable};
use spectral_formula::Spectrum;
use spectral_gp::{Gp, Likelihood, Solver, Stop};

use super::climb::{Climb, Free, Top};
use super::whittle::{Scored, Whittle};
use crate::binned::{Binned, Resolution};
use crate::estimate::Estimate;
use crate::family::FamilyKind;
use crate::search::held::HeldValues;
use crate::search::task::Task;
use crate::structure::{Shape, Structure};
use crate::warning::Warning;
use crate::written::{Units, WrittenShape};

/// Up to so many rows, the exact likelihood is as quick as the neighbours'. Up to the second number it finishes the fit.
const FEW_ROWS: usize = 500;
const EXACT_ROWS: usize = 5000;
/// Evenly spaced rows are finished by the Levinson recursion, up to so many.
const TOEPLITZ_ROWS: usize = 20_000;
/// Each likelihood is climbed until a short step promises fewer nats than these. That step gains nearly all of them, so it
/// is taken unseen.
const GUIDE_GAIN: f64 = 0.05;
const EXACT_GAIN: f64 = 0.5;
/// A spectrum with this many times the rows' variance draws a warning.
const EXCESS_VARIANCE: f64 = 10.0;
/// Whittle's maxima are the same if they lie within this many nats.
const SAME_MAXIMUM: f64 = 0.3;
/// So many of them are weighed by the next likelihood, and those within so many nats of the best are climbed. On few
/// rows all are.
const WEIGHED_STARTS: usize = 4;
const RIVAL_NATS: f64 = 10.0;
/// The noise's least deviation, in the model's units, as in any other training.
const NOISE_FLOOR: f64 = 1e-4;

/// As fine as the rows allow, for a thousand cells or so.
fn resolution(spectrum: &Spectrum, rows: usize, dim: usize) -> Resolution {
    /// An evolutionary spectrum has at most so many tiles, and with few rows so many times fewer than the root of theirs.
    const MOST_TILES: f64 = 32.0;
    const ROOT_SHARE: f64 = 0.4;
    // The width of a fixed shape's peak is that of its envelope, which shorter tiles would blur.
    let tiles = match spectrum.is_evolutionary() && !spectrum.has_tones() {
        true => (ROOT_SHARE * (rows as f64).sqrt())
            .min(MOST_TILES)
            .powf(1.0 / dim as f64)
            .round()
            .max(1.0) as usize,
        false => 1,
    };
    let relative_width = match (dim, tiles) {
        (1, 1) => 0.015,
        (1, _) | (_, 1) => 0.1,
        _ => 0.4,
    };
    Resolution {
        tiles,
        relative_width,
        directions: if dim == 1 {
            0
        } else if tiles == 1 && dim == 2 {
            2
        } else {
            1
        },
    }
}

/// The rows in the data's units, on about the scale of the function.
fn binned(task: &Task, shape: &WrittenShape) -> Result<Binned> {
    let x = shape.units.places(task.data.x());
    let value = |&y: &f64| match task.family {
        FamilyKind::Bernoulli => 4.0 * y,
        family if family.support().has_log_link() => (y + 0.5).ln(),
        _ => shape.units.y_scale * y,
    };
    let y: Vec<f64> = task.data.y().iter().map(value).collect();
    Binned::new(
        Points::whole(&x, task.data.dim()),
        &y,
        resolution(&shape.spectrum, y.len(), task.data.dim()),
    )
}

pub(crate) fn learn(task: &Task) -> Result<Estimate> {
    let mut spectrum = task
        .options
        .spectrum
        .clone()
        .ok_or(Error::Unsupported("this model needs a spectrum"))?;
    if let Some(name) = spectrum
        .parameters()
        .iter()
        .find(|name| *name == "noise_sd" || task.family.parameters().contains(name))
    {
        return Err(invalid(
            "formula",
            format!("{name} is the model's own parameter: give the spectrum's another name"),
        ));
    }
    let (own, others): (Vec<_>, Vec<_>) = task
        .held
        .values
        .iter()
        .cloned()
        .partition(|held| spectrum.parameters().contains(&held.0));
    for (name, value) in own {
        spectrum = spectrum.set(&name, value)?;
    }
    let task = &Task {
        held: HeldValues {
            values: &others,
            ..task.held
        },
        ..*task
    };
    let scaling = task.held.scaling;
    let units = Units {
        x_center: scaling.x_center.clone(),
        x_scale: scaling.x_scale.clone(),
        y_scale: scaling.y_scale,
    };
    let shape = WrittenShape { spectrum, units };
    let bound = shape.bound()?;
    let is_open: Vec<bool> = bound
        .parameters()
        .iter()
        .map(|own| shape.spectrum.start_of(own.name()).is_none())
        .collect();

    let binned = binned(task, &shape)?;
    let held_noise = others
        .iter()
        .find(|held| held.0 == "noise_sd")
        .map(|held| held.1.ln());
    let mut whittle = Whittle::new(&binned, bound, held_noise);
    whittle.calibrate(&whittle.given());
    let mut maxima = whittle.search(&is_open, &shape.units.domain(), task.options.seed);
    maxima.dedup_by(|next, kept| kept.value - next.value < SAME_MAXIMUM);
    whittle.calibrate(maxima.first().map_or(&whittle.given(), |best| &best.raw));
    let given = Scored {
        raw: whittle.given(),
        value: 0.0,
    };
    // The start as it was given has its own chance, whatever the periodogram makes of it.
    maxima.insert(
        maxima.len().min(usize::from(is_open.contains(&true))),
        given,
    );

    let learner = Learner {
        task,
        shape: &shape,
        whittle: &whittle,
    };
    let top = learner.climb(&maxima)?;
    let mut estimate = Estimate::new(
        Structure::plain(Shape::Written(shape.clone())),
        task.trend(),
        top.raw,
    );
    // No fast product serves such a kernel, and one pair by pair would take minutes.
    estimate.structure.is_local = shape.spectrum.is_evolutionary()
        && task.data.rows() > EXACT_ROWS
        && task.options.solver == Solver::Auto;
    let noise = estimate.raw[is_open.len()];
    if held_noise.is_none()
        && task.data.sigma().is_none()
        && !task.family.lacks_noise()
        && noise <= (1.01 * NOISE_FLOOR).ln()
    {
        estimate.warnings.push(Warning::NoiseAtBound);
    }
    let variances = shape
        .kernel(shape.bound_at(&estimate.raw)?)
        .diagonal(task.data.x());
    let times = mean(&variances) / mean_and_variance(task.data.y()).1;
    if times > EXCESS_VARIANCE && times.is_finite() && !task.family.lacks_noise() {
        estimate.warnings.push(Warning::ExcessVariance { times });
    }
    estimate.warnings.extend(match top.stop {
        Stop::IterationLimit => Some(Warning::IterationLimit),
        Stop::Stalled => Some(Warning::Stalled),
        _ => None,
    });
    Ok(estimate)
}

struct Learner<'a, 'b> {
    task: &'a Task<'a, 'b>,
    shape: &'a WrittenShape,
    whittle: &'a Whittle<'a>,
}

impl Learner<'_, '_> {
    /// The index of the noise among the raw values.
    fn noise_index(&self) -> usize {
        self.whittle.steps.len() - 1
    }

    /// The model at one of Whittle's maxima, unless the spectrum breaks a rule there.
    fn model_at(&self, raw: &[f64]) -> Result<Gp> {
        let bound = self.shape.bound_at(raw)?.with_steps(&self.whittle.steps);
        self.shape
            .spectrum
            .kernel(bound.clone(), &self.shape.units.domain())?;
        let noise_sd = (raw[self.noise_index()].exp() / self.shape.units.y_scale).max(NOISE_FLOOR);
        self.task
            .configure(Gp::new(self.shape.kernel(bound)).noise_sd(noise_sd))
    }

    fn free(&self, parameters: &[Parameter]) -> Vec<Free> {
        let noise = self.noise_index();
        let is_free = |&index: &usize| {
            !self.task.held.has(parameters[index].name()) && parameters[index].raw().is_finite()
        };
        let free = |index: usize| Free {
            index,
            step: self.whittle.steps.get(index).copied().unwrap_or(1.0),
            lowest: if index == noise {
                NOISE_FLOOR.ln()
            } else {
                f64::NEG_INFINITY
            },
        };
        (0..=noise).filter(is_free).map(free).collect()
    }

    fn information(&self, free: &[Free], raw: &[f64]) -> Mat<f64> {
        let noise = self.noise_index();
        let mut in_data_units = raw[..=noise].to_vec();
        in_data_units[noise] += self.shape.units.y_scale.ln();
        if let Some(errors) = self.task.data.sigma() {
            let known = spectral_core::internal::quantile(errors.iter().copied(), 0.5)
                * self.shape.units.y_scale;
            // Known errors hide the spectrum as noise does, and leave less to be told of the noise itself.
            let total = in_data_units[noise].exp().hypot(known);
            let share = (in_data_units[noise].exp() / total).powi(2);
            in_data_units[noise] = total.ln();
            let all = self.whittle.information(&in_data_units);
            let gain = |j: usize| if free[j].index == noise { share } else { 1.0 };
            return Mat::from_fn(free.len(), free.len(), |i, j| {
                gain(i) * gain(j) * all[(free[i].index, free[j].index)]
            });
        }
        let all = self.whittle.information(&in_data_units);
        Mat::from_fn(free.len(), free.len(), |i, j| {
            all[(free[i].index, free[j].index)]
        })
    }

    /// The likelihood on which starts are weighed and climbed.
    fn guide(&self, gp: &Gp) -> Result<Likelihood> {
        let solver = if self.task.data.rows() <= FEW_ROWS {
            Solver::Exact
        } else {
            Solver::Neighbours
        };
        gp.clone().solver(solver).likelihood(self.task.data)
    }

    /// A truer likelihood than the guide's, if one is affordable or was asked for.
    fn finishing(&self, gp: &Gp) -> Result<Option<Likelihood>> {
        let data = self.task.data;
        Ok(match self.task.options.solver {
            Solver::Auto if data.rows() <= FEW_ROWS => None,
            Solver::Auto => {
                let solvers = [
                    (Solver::Toeplitz, TOEPLITZ_ROWS),
                    (Solver::Exact, EXACT_ROWS),
                ];
                let mut affordable = solvers.into_iter().filter(|own| data.rows() <= own.1);
                affordable.find_map(|(solver, _)| gp.clone().solver(solver).likelihood(data).ok())
            }
            // These would learn from blocks of rows, which know less than the guide.
            Solver::Iterative | Solver::Neighbours => None,
            _ => Some(gp.likelihood(data)?),
        })
    }

    fn climb(&self, maxima: &[Scored]) -> Result<Top> {
        let mut first_error = None;
        let weigh = |start: &Scored| {
            let gp = self.model_at(&start.raw)?;
            let guide = self.guide(&gp)?;
            Ok::<_, Error>((guide.value(&gp.raw_values())?, gp, guide))
        };
        let valid = maxima.iter().filter_map(|start| {
            weigh(start)
                .map_err(|error| first_error.get_or_insert(error).clone())
                .ok()
        });
        let mut starts: Vec<(f64, Gp, Likelihood)> = valid.take(WEIGHED_STARTS).collect();
        starts.sort_by(|a, b| b.0.total_cmp(&a.0));
        let Some((best_value, gp, _)) = starts.first() else {
            return Err(first_error.unwrap_or(Error::NotPositiveDefinite));
        };
        if self.task.family != FamilyKind::Gaussian {
            let trained = self
                .task
                .train(&gp.clone().restarts(0, 1), "fitting the spectrum")?;
            return Ok(Top {
                raw: trained.gp.raw_values(),
                value: trained.objective,
                next: None,
                stop: trained.stop,
            });
        }
        let free = self.free(&gp.parameters());
        let information = |raw: &[f64]| self.information(&free, raw);
        let is_cheap = self.task.data.rows() <= FEW_ROWS;
        let mut best: Option<(Top, Climb)> = None;
        for (_, gp, guide) in starts
            .iter()
            .filter(|start| is_cheap || start.0 > best_value - RIVAL_NATS)
        {
            let mut climb = Climb {
                free: &free,
                information: &information,
                history: Vec::new(),
            };
            let top = match climb.run(self.task, guide, &gp.raw_values(), GUIDE_GAIN) {
                Ok(top) => top,
                Err(_) if best.is_some() => continue,
                Err(error) => return Err(error),
            };
            // A second start that ends no higher has found the same top, or a poorer one.
            if best
                .as_ref()
                .is_some_and(|best| top.value < best.0.value + SAME_MAXIMUM)
            {
                if is_cheap {
                    continue;
                }
                break;
            }
            best = Some((top, climb));
        }
        let (top, mut climb) = best.ok_or(Error::NotPositiveDefinite)?;
        let guide = &starts[0].2;
        let stepped = |mut top: Top| {
            if let Some(next) = top.next.take().filter(|next| guide.value(next).is_ok()) {
                top.raw = next;
            }
            top
        };
        let top = stepped(top);
        // Where rounding has stopped the guide, it would stop a dearer likelihood too.
        if top.stop != Stop::Converged || free.is_empty() {
            return Ok(top);
        }
        match self.finishing(&gp.with_raw_values(&top.raw)?)? {
            Some(exact) => climb
                .run(self.task, &exact, &top.raw, EXACT_GAIN)
                .map(stepped),
            None => Ok(top),
        }
    }
}
