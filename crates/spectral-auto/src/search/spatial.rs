//! The default model in several dimensions: a trend, and anisotropic kernels at one or two scales, chosen by evidence.

use spectral_core::{Result, Unit};
use spectral_gp::{Gp, Lbfgs, Solver, Trained, Trend};

use super::task::Task;
use crate::estimate::Estimate;
use crate::structure::{Roughness, Shape, Structure};

/// The evidence that one more scalar must bring, in nats.
pub(crate) const PARAMETER_COST: f64 = 2.0;
/// Above this many rows, rivals are compared on blocks of rows, and the last fit is as loose as theirs.
pub(crate) const MANY_ROWS: usize = 1000;
/// Rivals are fitted to this many nats, or for this many iterations.
const COMPARISON_GAIN: f64 = 0.02;
const COMPARISON_ITERATIONS: usize = 80;
const FINAL_GAIN: f64 = 1e-6;
/// Every rival starts with at least this log noise, which a rough kernel may have driven to nothing.
const LEAST_LOG_NOISE: f64 = -3.0;

pub(crate) fn comparison_solver(task: &Task) -> Solver {
    match task.options.solver {
        Solver::Kronecker => Solver::Kronecker,
        _ if task.data.rows() > MANY_ROWS => Solver::Iterative,
        _ => Solver::Exact,
    }
}

/// The model under a likelihood that is quick, and the same for every rival.
pub(crate) fn for_comparison(task: &Task, gp: Gp) -> Gp {
    gp.solver(comparison_solver(task)).optimizer(
        Lbfgs::default()
            .min_gain(COMPARISON_GAIN)
            .max_iterations(COMPARISON_ITERATIONS),
    )
}

struct Rival {
    shape: Shape,
    trend: Trend,
    trained: Trained,
    evidence: f64,
}

fn rival(task: &Task, shape: Shape, gp: Gp, trend: Trend) -> Result<Rival> {
    let trained = task.train(
        &for_comparison(task, task.configure(gp)?).trend(trend),
        "comparing kernels",
    )?;
    let evidence = trained.objective - PARAMETER_COST * trained.gp.parameters().len() as f64;
    Ok(Rival {
        shape,
        trend,
        trained,
        evidence,
    })
}

pub(crate) fn default_model(task: &Task) -> Result<Estimate> {
    let dim = task.data.dim();
    let on_grid = task.options.solver == Solver::Kronecker;
    let single = |roughness| {
        if on_grid {
            Shape::Product {
                axes: vec![Shape::Radial { roughness }; dim],
            }
        } else {
            Shape::radial(roughness, dim, task.options.sphere)
        }
    };
    let start = |shape: &Shape, raw: &[f64]| {
        Ok::<_, spectral_core::Error>(Structure::plain(shape.clone()).gp(dim, raw)?.restarts(0, 1))
    };
    let first = single(Roughness::Matern32);
    let mut best = rival(
        task,
        first.clone(),
        Gp::new(first.kernel(dim, 0)?).noise_sd(0.3),
        task.trend(),
    )?;
    let mut base = best.trained.gp.raw_values();
    let noise = base.pop().unwrap_or(0.0).max(LEAST_LOG_NOISE);
    let mut rivals = Vec::new();
    for roughness in [Roughness::Matern12, Roughness::Matern52, Roughness::Rbf] {
        let gp = start(&single(roughness), &[&base[..], &[noise]].concat())?;
        rivals.push((
            single(roughness),
            if roughness == Roughness::Rbf {
                gp.restarts(2, 8)
            } else {
                gp
            },
        ));
    }
    let parameters = best.trained.gp.kernel().parameters();
    // Two scales start on either side of the one, with most of the variance in the longer.
    let moved = |variance: f64, length: f64| {
        parameters.iter().map(move |p| {
            p.raw()
                + if matches!(p.unit(), Unit::Length(_)) {
                    length
                } else {
                    variance
                }
        })
    };
    for pair in [
        [Roughness::Matern12, Roughness::Matern32],
        [Roughness::Matern32, Roughness::Matern32],
        [Roughness::Rbf, Roughness::Matern52],
    ] {
        let shape = Shape::Sum {
            parts: pair.map(single).into(),
        };
        if !on_grid {
            rivals.push((
                shape.clone(),
                start(
                    &shape,
                    &moved(-0.5, 1.5)
                        .chain(moved(-1.5, -1.0))
                        .chain([noise])
                        .collect::<Vec<_>>(),
                )?,
            ));
        }
    }
    for (shape, gp) in rivals {
        // A smoother kernel is cheaper to solve, so it wins a near tie.
        let bonus = if shape == single(Roughness::Rbf) {
            PARAMETER_COST
        } else {
            0.0
        };
        if let Ok(next) = rival(task, shape, gp, task.trend())
            && next.evidence + bonus > best.evidence
        {
            best = next;
        }
    }
    // In space, a plane through a small region of the sphere would hold a bowl, which is no trend.
    if task.options.trend.is_none()
        && !task.options.sphere
        && let Ok(sloped) = rival(
            task,
            best.shape.clone(),
            best.trained.gp.clone().restarts(0, 1),
            Trend::Linear,
        )
        && sloped.evidence > best.evidence
    {
        best = sloped;
    }
    let gp = best
        .trained
        .gp
        .restarts(0, 1)
        .solver(task.options.solver)
        .optimizer(Lbfgs::default().min_gain(if task.data.rows() > MANY_ROWS {
            COMPARISON_GAIN
        } else {
            FINAL_GAIN
        }));
    let cost = PARAMETER_COST * gp.kernel().parameters().len() as f64;
    let trained = task.train(&gp, "refining")?;
    Ok(Estimate {
        cost,
        ..Estimate::trained(Structure::plain(best.shape), best.trend, &trained)
    })
}
