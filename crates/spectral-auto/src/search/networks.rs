//! The models with a network inside, each by its paper's recipe but stopped early on held-out stretches.

use std::f64::consts::{PI, TAU};

use spectral_baselines::{DensityRecipe, Training, bandwidth};
use spectral_core::{
    Error, FrequencyGrid, Generator, Grid, MonteCarloGrid, Parameter, Result, Trainable,
};
use spectral_gp::Gp;

use super::task::Task;
use crate::estimate::Estimate;
use crate::options::ModelKind;
use crate::structure::{DensityShape, Shape, Structure};

/// Training ends after this many steps without a better score on the held-out rows.
const PATIENCE: usize = 300;

fn early_stopping(held: &[(String, f64)]) -> Result<Training> {
    if held.iter().any(|held| held.1 == 0.0) {
        return Err(Error::Unsupported(
            "a model with a network needs noise above zero",
        ));
    }
    Ok(held.iter().fold(
        Training::default().held_out(true).patience(PATIENCE),
        |training, held| training.hold(&held.0),
    ))
}

pub(super) fn neural(task: &Task, shape: Shape) -> Result<Estimate> {
    let gp =
        task.configure(Gp::new(shape.kernel(task.data.dim(), task.options.seed)?).noise_sd(0.3))?;
    let training = early_stopping(&task.held.among(&gp.parameters())?)?;
    let (gp, _) = training.train(
        &gp,
        task.data,
        Some(&mut |progress| task.report("training", progress.step, progress.objective)),
    )?;
    Ok(Estimate::new(
        Structure::plain(shape),
        task.trend(),
        gp.raw_values(),
    ))
}

pub(super) fn density(task: &Task) -> Result<Estimate> {
    let dim = task.data.dim();
    let seed = task.options.seed;
    let mirrored = task.options.kind == ModelKind::Fsdn;
    // The period is at least 1.5 times the data's width, which caps the cycles that a grid can carry.
    let (least, most) = [(if mirrored { 49 } else { 99 }, 400), (12, 16), (4, 4)][dim.min(3) - 1];
    let cutoff: Vec<f64> = bandwidth(task.data)?
        .iter()
        .map(|w| w.min(most as f64 * TAU / 3.0))
        .collect();
    let steps: Vec<usize> = cutoff
        .iter()
        .map(|w| ((3.0 * w / TAU).ceil() as usize).clamp(least, most))
        .collect();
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
        embedding: Generator::new(seed)
            .normals(if mirrored { 0 } else { 256 * dim })
            .iter()
            .map(|z| 15.0 * z)
            .collect(),
        frequencies: grid.frequencies().as_slice().to_vec(),
        weights: grid.weights().to_vec(),
        spacing: grid.spacing().map(<[f64]>::to_vec),
        reach: grid.spacing().map_or(vec![1.5; dim], |spacing| {
            spacing.iter().map(|spacing| 0.99 * PI / spacing).collect()
        }),
        cutoff,
    };
    let noise = Parameter::positive("noise_sd", 1.0).with_unit(spectral_core::Unit::Deviation);
    let held = task.held.among(&[noise])?;
    let recipe =
        DensityRecipe::new(shape.network(seed)?, shape.clone(), shape.domain()).trend(task.trend());
    let training = early_stopping(&held)?.amsgrad(!mirrored);
    let recipe = recipe
        .noise_sd(held.first().map_or(0.3, |held| held.1))
        .training(training);
    let recipe = if mirrored {
        recipe.penalties(0.1, 0.5)
    } else {
        recipe
    };
    let fit = recipe.fit(
        task.data,
        Some(&mut |progress| task.report("training", progress.step, progress.objective)),
    )?;
    Ok(Estimate::new(
        Structure::plain(Shape::Density(shape)),
        task.trend(),
        [fit.network.raw_values(), fit.gp.raw_values()].concat(),
    ))
}
