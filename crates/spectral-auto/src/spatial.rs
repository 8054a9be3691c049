//! The default model in several dimensions: a trend, and anisotropic kernels at one or two scales, chosen by evidence.

use spectral_core::{Result, Unit};
use spectral_gp::{Gp, Lbfgs, Solver, Trained, Trend};

use crate::fit::{Found, Job};
use crate::search::SCALAR;
use crate::structure::{Roughness, Shape, Structure};

/// The model under a likelihood that is quick, and the same for every rival.
pub(crate) fn for_comparison(job: &Job, gp: Gp) -> Gp {
    let solver = match job.options.solver {
        Solver::Kronecker => Solver::Kronecker,
        _ if job.data.rows() > 1000 => Solver::Iterative,
        _ => Solver::Exact,
    };
    gp.solver(solver).optimizer(Lbfgs::default().min_gain(0.02).max_iterations(80))
}

struct Rival {
    shape: Shape,
    trend: Trend,
    trained: Trained,
    evidence: f64,
}

fn rival(job: &Job, shape: Shape, gp: Gp, trend: Trend) -> Result<Rival> {
    let trained = job.train(&for_comparison(job, job.configure(gp)?).trend(trend), "comparing kernels")?;
    let evidence = trained.objective - SCALAR * trained.gp.parameters().len() as f64;
    Ok(Rival { shape, trend, trained, evidence })
}

pub(crate) fn default_model(job: &Job) -> Result<Found> {
    let (dim, on_grid) = (job.data.dim(), job.options.solver == Solver::Kronecker);
    let single = |roughness| {
        if on_grid {
            Shape::Product { axes: vec![Shape::Radial { roughness }; dim] }
        } else {
            Shape::Radial { roughness }
        }
    };
    let start = |shape: &Shape, raw: &[f64]| {
        Ok::<_, spectral_core::Error>(Structure::plain(shape.clone()).gp(dim, raw)?.restarts(0, 1))
    };
    let first = single(Roughness::Matern32);
    let mut best = rival(job, first.clone(), Gp::new(first.kernel(dim, 0)?).noise_sd(0.3), job.trend())?;
    let mut base = best.trained.gp.raw_values();
    // Every rival starts with room for noise, which a rough kernel may have driven to nothing.
    let noise = base.pop().unwrap_or(0.0).max(-3.0);
    let mut rivals = Vec::new();
    for roughness in [Roughness::Matern12, Roughness::Matern52, Roughness::Rbf] {
        let gp = start(&single(roughness), &[&base[..], &[noise]].concat())?;
        rivals.push((single(roughness), if roughness == Roughness::Rbf { gp.restarts(2, 8) } else { gp }));
    }
    let parameters = best.trained.gp.kernel().parameters();
    let moved = |variance: f64, length: f64| {
        parameters.iter().map(move |p| p.raw() + if matches!(p.unit(), Unit::Length(_)) { length } else { variance })
    };
    for pair in [
        [Roughness::Matern12, Roughness::Matern32],
        [Roughness::Matern32, Roughness::Matern32],
        [Roughness::Rbf, Roughness::Matern52],
    ] {
        let shape = Shape::Sum { parts: pair.map(single).into() };
        if !on_grid {
            rivals.push((
                shape.clone(),
                start(&shape, &moved(-0.5, 1.5).chain(moved(-1.5, -1.0)).chain([noise]).collect::<Vec<_>>())?,
            ));
        }
    }
    for (shape, gp) in rivals {
        // A smoother kernel is cheaper to solve, so it wins a near tie.
        let bonus = if shape == single(Roughness::Rbf) { SCALAR } else { 0.0 };
        if let Ok(next) = rival(job, shape, gp, job.trend())
            && next.evidence + bonus > best.evidence
        {
            best = next;
        }
    }
    if job.options.trend.is_none()
        && let Ok(sloped) = rival(job, best.shape.clone(), best.trained.gp.clone().restarts(0, 1), Trend::Linear)
        && sloped.evidence > best.evidence
    {
        best = sloped;
    }
    let gp = best
        .trained
        .gp
        .restarts(0, 1)
        .solver(job.options.solver)
        .optimizer(Lbfgs::default().min_gain(if job.data.rows() > 1000 { 0.02 } else { 1e-6 }));
    Ok(Found::trained(Structure::plain(best.shape), best.trend, &job.train(&gp, "refining")?))
}
