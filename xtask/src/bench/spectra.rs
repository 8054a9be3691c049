//! Draws from spectra, with their set-up counted.

use anyhow::{Result, ensure};
use spectral_core::linalg::dot;
use spectral_formula::Spectrum;

use super::contest::Contest;
use super::matched::largest;
use super::{Bench, timed};

/// Ground motion whose frequency falls from 8 to 1.5 Hz under an envelope. It is cut off below Nyquist's frequency, as the
/// peer cannot fold a tail.
const QUAKE: &str = "(t * exp(-t/8))^2 * kanai-tajimi(1, 8 - 6.5 * t/41, 0.6) * exp(-(f/25)^4)";
const STEPS: usize = 4096;
const STEP: f64 = 0.01;
const DRAWS: usize = 1000;
const TOLERANCE: f64 = 1e-4;
/// The density of exp(−distance / 30), on cells of size 1.
const EXPONENTIAL: &str = "2 * pi * 30^2 / (1 + (2 * pi * 30 * f)^2)^1.5";
const SIDE: usize = 2048;

/// The mean product of values so far apart.
fn covariance(values: &[f64], lag: usize) -> f64 {
    dot(&values[lag..], values) / (values.len() - lag) as f64
}

pub fn evolutionary(bench: &mut Bench) -> Result<()> {
    let ours = || {
        let (time, (draws, error)) = timed(|| {
            let simulation = Spectrum::parse(QUAKE)?.simulation(1)?.tolerance(TOLERANCE);
            let simulator = simulation.on_grid(0.0..=STEP * (STEPS - 1) as f64, &[STEPS])?;
            Ok((simulator.draws(1, 0..DRAWS)?, simulator.error()))
        })?;
        let mean =
            |lag: usize| draws.iter().map(|draw| covariance(draw, lag)).sum::<f64>() / DRAWS as f64;
        Ok((time, vec![error, mean(0), mean(3)]))
    };
    let contest = Contest {
        id: "simulate_evolutionary",
        peer: ("simulate_evolutionary", "NumPy"),
        arrays: &[&[STEPS as f64, STEP, DRAWS as f64]],
        runs: 7,
        allowed: 0.02,
    };
    bench.contest(&contest, ours, |ours, theirs| {
        ensure!(
            ours[0].max(theirs[0]) <= TOLERANCE,
            "the covariances are off by {:e} and {:e}",
            ours[0],
            theirs[0]
        );
        largest(&ours[1..], &theirs[1..])
    })
}

/// One draw, whose covariances agree with the peer's only to sampling error.
fn on_cells(bench: &mut Bench, id: &str, peer: &'static str, is_periodic: bool) -> Result<()> {
    let ours = || {
        let (time, draw) = timed(|| {
            let simulation = Spectrum::parse(EXPONENTIAL)?
                .simulation(2)?
                .periodic(is_periodic)
                .tolerance(1e-6);
            let side = 0.0..=(SIDE - 1) as f64;
            Ok(simulation
                .on_grid([side.clone(), side], &[SIDE; 2])?
                .draw(1, 0)?)
        })?;
        Ok((time, [0, 30].map(|lag| covariance(&draw, lag)).into()))
    };
    bench.contest(
        &Contest {
            id,
            peer: (id, peer),
            arrays: &[&[SIDE as f64]],
            runs: 7,
            allowed: 0.1,
        },
        ours,
        largest,
    )
}

pub fn field(bench: &mut Bench) -> Result<()> {
    on_cells(bench, "simulate_field", "gaussianfft/parafields", false)
}

pub fn periodic(bench: &mut Bench) -> Result<()> {
    on_cells(bench, "simulate_periodic", "UQpy", true)
}
