//! Several outputs: their fit beside mogptk, and a wind field beside pyconturb.

use anyhow::{Result, ensure};
use spectral_auto::{Data, Model, Options, Outputs};
use spectral_core::internal::{mean, mean_and_variance, quantile};
use spectral_formula::{Channel, Coherence, Spectrum};

use super::contest::Contest;
use super::{Bench, timed};
use crate::competitions::{HOW, find};
use crate::data::read;
use crate::peers::Peer;

const SENSORS: [&str; 4] = ["bramblemet", "cambermet", "chimet", "sotonmet"];
const TESTED: [usize; 2] = [1, 2];
/// The peer trains until it has our error, or for so many times our seconds.
const PATIENCE: f64 = 25.0;

/// The output, x and y of each row.
fn long(each: &[(usize, Data)]) -> [Vec<f64>; 3] {
    let outputs = each
        .iter()
        .flat_map(|(output, own)| vec![*output as f64; own.rows()]);
    [
        outputs.collect(),
        each.iter()
            .flat_map(|own| own.1.x().as_slice())
            .copied()
            .collect(),
        each.iter().flat_map(|own| own.1.y()).copied().collect(),
    ]
}

pub fn fit(bench: &mut Bench) -> Result<()> {
    let file = |part: &str| {
        find(
            bench.data.as_deref(),
            &format!("outputs/solent_air.{part}.csv"),
        )
    };
    let (Some(train), Some(test)) = (file("train"), file("test")) else {
        eprintln!("fit_outputs needs data: {HOW}");
        return Ok(());
    };
    let train: Vec<_> = (0..SENSORS.len())
        .map(|own| Ok((own, read(&train, "day", SENSORS[own])?)))
        .collect::<Result<_>>()?;
    let test: Vec<_> = TESTED
        .iter()
        .map(|&own| Ok((own, read(&test, "day", SENSORS[own])?)))
        .collect::<Result<_>>()?;
    let ([outputs, x, y], held_out) = (long(&train), long(&test));
    let rows = Outputs::new(
        Data::new(&x, &y)?,
        outputs.iter().map(|&own| SENSORS[own as usize]),
    )?;
    let (mut times, mut error) = (Vec::new(), 0.0);
    for _ in 0..3 {
        let (time, model) = timed(|| Ok(Model::fit_outputs(&rows, &Options::default(), None)?))?;
        let of_output = |(output, own): &(usize, Data)| {
            let ((mean, variance), level) =
                (mean_and_variance(own.y()), mean(train[*output].1.y()));
            Ok(model.output(SENSORS[*output])?.score(own)?.rmse.powi(2)
                / (variance + (mean - level).powi(2)))
        };
        error = test.iter().map(of_output).sum::<Result<f64>>()? / test.len() as f64;
        times.push(time);
    }
    let (time, mut remark, mut peer) = (quantile(times, 0.5), format!("error {error:.3}"), None);
    if bench.with_peers {
        let arrays = [
            &outputs[..],
            &x,
            &y,
            &held_out[0],
            &held_out[1],
            &held_out[2],
            &[error, PATIENCE * time],
        ];
        let (_, found) = Peer::start("mogptk", "fit_outputs", &arrays)?.run()?;
        ensure!(found.len() == 2, "mogptk gave no time and error");
        peer = Some(("mogptk", found[0]));
        remark += &format!(", and the peer's best by then {:.3}", found[1]);
    }
    bench.record("fit_outputs", time, peer, remark);
    Ok(())
}

/// The wind along its own direction, on a square grid, for ten minutes: the Kaimal spectrum and the coherence of IEC 61400-1.
pub fn simulate(bench: &mut Bench) -> Result<()> {
    const SIDE: usize = 16;
    const STEPS: usize = 8192;
    let t: Vec<f64> = (0..STEPS)
        .map(|step| 600.0 * step as f64 / STEPS as f64)
        .collect();
    let place = |index: usize| {
        [
            0.0,
            6.0 * (index / SIDE) as f64,
            65.0 + 6.0 * (index % SIDE) as f64,
        ]
    };
    let [across, up] =
        [1, 2].map(|axis| Vec::from_iter((0..SIDE * SIDE).map(|own| place(own)[axis])));
    let ours = || {
        timed(|| {
            let spectrum = Spectrum::parse("kaimal(1, 34.02)")?;
            let channel = |index: usize| Channel {
                spectrum: spectrum.clone(),
                place: place(index),
                delay: 0.0,
            };
            let channels: Vec<Channel> = (0..SIDE * SIDE).map(channel).collect();
            let coherence = Coherence::parse("exp(-12 * d * sqrt((f / 10)^2 + (0.12 / 340.2)^2))")?;
            Ok(coherence.channels(&channels)?.at(&t)?.draw(1, 0)?)
        })
    };
    // The share of a channel's changes over a few seconds that it has in common with the one above it.
    let correlation = |values: &[f64]| {
        const LAG: usize = 64;
        let change = |row: usize| values[row + LAG] - values[row];
        let rows = || {
            (0..SIDE * SIDE)
                .filter(|own| own % SIDE + 1 < SIDE)
                .flat_map(|own| own * STEPS..(own + 1) * STEPS - LAG)
        };
        rows()
            .map(|row| change(row) * change(row + STEPS))
            .sum::<f64>()
            / rows().map(|row| change(row).powi(2)).sum::<f64>()
    };
    let contest = Contest {
        id: "simulate_channels",
        peer: ("simulate_channels", "pyconturb"),
        arrays: &[&across, &up, &t],
        runs: 3,
        allowed: 0.03,
    };
    bench.contest(&contest, ours, |ours, theirs| {
        Ok((correlation(ours) - correlation(theirs)).abs())
    })
}
