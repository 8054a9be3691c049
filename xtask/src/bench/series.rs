//! Matérn kernels on long series.

use anyhow::Result;
use spectral_core::Kernel;
use spectral_gp::{Data, Gp, Solver};
use spectral_kernels::{Band, Matern, Smoothness, Sum};

use super::contest::Contest;
use super::matched::{largest, sorted, uniform};
use super::{Bench, timed};
use crate::data::noisy;

/// The peer times both, and goes on with the faster.
pub const PEERS: &str = "celerite2/tinygp";
/// Two fits have reached the same optimum if their likelihoods differ by no more nats.
pub const SAME_OPTIMUM: f64 = 0.01;

/// A noisy Matérn draw at sorted uneven x, which spans the given number of lengthscales.
fn matern_series(smoothness: Smoothness, rows: usize, lengthscales: f64) -> Result<(Gp, Data)> {
    let x = sorted(uniform(rows, 4));
    let gp = Gp::new(Matern::new(smoothness, 1.0, 2.0 / lengthscales)?).noise_sd(0.3);
    let y = noisy(&gp.sample(&x, 1, 5)?, 0.3, 5);
    Ok((gp, Data::from_vecs(x, 1, y)?))
}

/// How far apart two fits are, in nats, by the exact filter.
pub fn gap(gp: &Gp, data: &Data, ours: &[f64], theirs: &[f64]) -> Result<f64> {
    let likelihood = gp.clone().solver(Solver::StateSpace).likelihood(data)?;
    let lead = likelihood.value(ours)? - likelihood.value(theirs)?;
    if lead.abs() > SAME_OPTIMUM {
        eprintln!("Our likelihood less the peer's is {lead:.3} nats");
    }
    Ok(lead.abs())
}

/// The value and gradient a little off the truth. The peer's job gets the rows, the raw values, and then `more`.
fn gradient(
    bench: &mut Bench,
    [id, job]: [&str; 2],
    (gp, data): (Gp, Data),
    more: &[&[f64]],
) -> Result<()> {
    let likelihood = gp.likelihood(&data)?;
    let raw: Vec<f64> = gp.raw_values().iter().map(|raw| raw + 0.2).collect();
    let ours = || {
        timed(|| {
            let (value, gradient) = likelihood.value_and_gradient(&raw)?;
            Ok([value]
                .into_iter()
                .chain(gradient)
                .map(|own| own / data.rows() as f64)
                .collect())
        })
    };
    let arrays = [&[data.x().as_slice(), data.y(), &raw], more].concat();
    bench.contest(
        &Contest {
            id,
            peer: (job, PEERS),
            arrays: &arrays,
            runs: 9,
            allowed: 1e-6,
        },
        ours,
        |ours, theirs| match theirs {
            // A peer may vouch only for the value and the slope in the noise.
            [_, _] => largest(&[ours[0], ours[ours.len() - 1]], theirs),
            _ => largest(ours, theirs),
        },
    )
}

fn likelihood(bench: &mut Bench, id: &str, smoothness: Smoothness) -> Result<()> {
    gradient(
        bench,
        [id, "gradient"],
        matern_series(smoothness, 1_000_000, 1e5)?,
        &[&[smoothness.nu()]],
    )
}

pub fn likelihood_errors(bench: &mut Bench) -> Result<()> {
    let (gp, data) = matern_series(Smoothness::ThreeHalves, 1_000_000, 1e5)?;
    let errors: Vec<f64> = uniform(data.rows(), 6)
        .iter()
        .map(|own| 0.2 + 0.15 * own)
        .collect();
    gradient(
        bench,
        ["likelihood_errors", "gradient"],
        (gp.noise_sd(0.2), data.with_sigma(errors.clone())?),
        &[&[1.5], &errors],
    )
}

/// A Matérn-3/2 background and three cycles that lose their phase exponentially. Those are celerite2's own terms, so both
/// sides have eight states.
pub fn likelihood_bands(bench: &mut Bench) -> Result<()> {
    let x: Vec<f64> = sorted(uniform(1_000_000, 4))
        .iter()
        .map(|own| 5e4 * own)
        .collect();
    let mut parts: Vec<Box<dyn Kernel>> = vec![Box::new(Band::background(
        Smoothness::ThreeHalves,
        1.0,
        30.0,
    )?)];
    for (lengthscale, frequency, variance) in
        [(200.0, 0.9, 0.6), (60.0, 2.3, 0.3), (15.0, 6.3, 0.2)]
    {
        parts.push(Box::new(Band::cycle(
            Smoothness::Half,
            lengthscale,
            frequency,
            &[(1, variance)],
        )?));
    }
    let gp = Gp::new(Sum::new(parts)?).noise_sd(0.3);
    let y = noisy(&gp.sample(&x, 1, 5)?, 0.3, 5);
    gradient(
        bench,
        ["likelihood_bands", "bands"],
        (gp, Data::from_vecs(x, 1, y)?),
        &[],
    )
}

pub fn likelihood_matern12(bench: &mut Bench) -> Result<()> {
    likelihood(bench, "likelihood_matern12", Smoothness::Half)
}

pub fn likelihood_matern32(bench: &mut Bench) -> Result<()> {
    likelihood(bench, "likelihood_matern32", Smoothness::ThreeHalves)
}

pub fn fit_matern(bench: &mut Bench) -> Result<()> {
    for (id, lengthscales) in [
        ("fit_matern", 20.0),
        ("fit_matern_200", 200.0),
        ("fit_matern_rough", 1e5),
    ] {
        let data = matern_series(Smoothness::ThreeHalves, 1_000_000, lengthscales)?.1;

        let gp = Gp::new(Matern::new(
            Smoothness::ThreeHalves,
            0.5,
            6.0 / lengthscales,
        )?)
        .noise_sd(0.5);
        let contest = Contest {
            id,
            peer: ("fit_matern", PEERS),
            arrays: &[data.x().as_slice(), data.y(), &gp.raw_values()],
            runs: 3,
            allowed: SAME_OPTIMUM,
        };
        bench.contest(
            &contest,
            || timed(|| Ok(gp.fit(&data)?.gp().raw_values())),
            |ours, theirs| gap(&gp, &data, ours, theirs),
        )?;
    }
    Ok(())
}

/// One likelihood of a million rows, as the series grows rougher. Rows that end in `_once` include the planning and the
/// summary, which training pays for only once.
pub fn rough(bench: &mut Bench) -> Result<()> {
    let smooth = Smoothness::ThreeHalves;
    let rough = Smoothness::Half;
    for (smoothness, lengthscales, solver, once) in [
        (smooth, 10.0, Solver::Fourier, false),
        (smooth, 30.0, Solver::Fourier, false),
        (smooth, 100.0, Solver::Fourier, false),
        (smooth, 10.0, Solver::Fourier, true),
        (smooth, 100.0, Solver::Fourier, true),
        (smooth, 300.0, Solver::Fourier, true),
        (smooth, 1e5, Solver::StateSpace, true),
        (rough, 1e5, Solver::StateSpace, true),
    ] {
        let (gp, data) = matern_series(smoothness, 1_000_000, lengthscales)?;
        let (gp, raw) = (gp.clone().solver(solver), gp.raw_values());
        let likelihood = gp.likelihood(&data)?;
        let value = || {
            if once {
                Ok(gp.condition(&data)?.log_marginal_likelihood())
            } else {
                likelihood.value(&raw)
            }
        };
        let contest = Contest {
            id: &format!(
                "matern{}2_{solver}_{lengthscales}{}",
                2.0 * smoothness.nu(),
                if once { "_once" } else { "" }
            ),
            peer: ("likelihood", "celerite2"),
            arrays: &[data.x().as_slice(), data.y(), &raw, &[smoothness.nu()]],
            runs: 5,
            allowed: 1e-4,
        };
        bench.contest(&contest, || timed(|| Ok(vec![value()? / 1e6])), largest)?;
    }
    Ok(())
}
