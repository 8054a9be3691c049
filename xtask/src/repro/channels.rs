//! The intervals of models of several outputs, on channels that are drawn from spectra and coherences outside the model's family.

use std::f64::consts::TAU;

use anyhow::{Context, Result};
use rayon::prelude::*;
use spectral_auto::{Column, Columns, Data, Model, Options, Outputs};
use spectral_core::Generator;
use spectral_formula::{Channel, Coherence, Spectrum};

use super::Setting;
use crate::report::Outcome;

const SPECTRA: [&str; 3] = [
    "von-karman(1, 10)",
    "kaimal(1, 4) + damped-oscillator(1, 0.08, 0.1)",
    "0.05 / (1e-4 + f^2) / 8",
];
const NOISE: f64 = 0.15;

/// One draw with noise, of one channel after another.
fn drawn(seed: u64, coherence: &str, places: &[([f64; 3], f64)], x: &[f64]) -> Result<Vec<f64>> {
    let spectrum = Spectrum::parse(SPECTRA[seed as usize % SPECTRA.len()])?;
    let channels: Vec<Channel> = places
        .iter()
        .map(|&(place, delay)| Channel {
            spectrum: spectrum.clone(),
            place,
            delay,
        })
        .collect();
    let simulator = Coherence::parse(coherence)?
        .channels(&channels)?
        .tolerance(0.02)
        .at(x)?;
    let mut rng = Generator::new(!seed);
    Ok(simulator
        .draw(seed, 0)?
        .into_iter()
        .map(|own| own + NOISE * rng.normal())
        .collect())
}

fn outputs(x: &[f64], y: &[f64], is_kept: impl Fn(usize, usize) -> bool) -> Result<Outputs> {
    let rows: Vec<usize> = (0..y.len())
        .filter(|row| is_kept(row / x.len(), row % x.len()))
        .collect();
    let (own, y) = rows
        .iter()
        .map(|&row| (x[row % x.len()], y[row] * (1 + row / x.len()) as f64))
        .unzip();
    Ok(Outputs::new(
        Data::from_vecs(own, 1, y)?,
        rows.iter().map(|row| (row / x.len()).to_string()),
    )?)
}

/// Four outputs that each lose a stretch: the coverage there, and the error over that of the outputs fitted apart.
fn filled(seed: u64, coherence: &str) -> Result<Vec<f64>> {
    let x: Vec<f64> = (0..200).map(f64::from).collect();
    let y = drawn(
        seed,
        coherence,
        &[0.0, 1.0, 2.0, 4.0].map(|own| ([own, 0.0, 0.0], 0.0)),
        &x,
    )?;
    let is_hidden =
        |output: usize, point: usize| (0..25).contains(&point.wrapping_sub(20 + 45 * output));
    let model = Model::fit_outputs(
        &outputs(&x, &y, |a, b| !is_hidden(a, b))?,
        &Options::default(),
        None,
    )?;
    let mut all = vec![0.0; 2];
    for output in 0..4 {
        let rows = |hidden: bool| {
            anyhow::Ok(
                outputs(&x, &y, |a, b| a == output && is_hidden(a, b) == hidden)?
                    .data()
                    .clone()
                    .without_records(),
            )
        };
        let own = model.output(&output.to_string())?.score(&rows(true)?)?;
        let apart = Model::fit(&rows(false)?, &Options::default(), None)?.score(&rows(true)?)?;
        all[0] += own.coverage95 / 4.0;
        all[1] += (own.nlpd - apart.nlpd) / 4.0;
    }
    Ok(all)
}

/// Three outputs on uneven nights: the share of the delays inside their 95% intervals.
fn delayed(seed: u64) -> Result<Vec<f64>> {
    let mut rng = Generator::new(seed);
    let x: Vec<f64> = (0..150).map(|_| rng.within(0.0..300.0)).collect();
    let delays = [0.0, rng.within(-20.0..20.0), rng.within(-20.0..20.0)];
    let y = drawn(seed, "0.95", &delays.map(|own| ([0.0; 3], own)), &x)?;
    let report = Model::fit_outputs(
        &outputs(&x, &y, |_, _| true)?,
        &Options::default().max_delay(30.0),
        None,
    )?
    .report();
    let found = report.together.context("there are no outputs")?.delays;
    let met = found
        .iter()
        .zip(&delays[1..])
        .filter(|(own, truth)| (own.value - **truth).abs() < 1.96 * own.sd);
    Ok(vec![met.count() as f64 / 2.0])
}

/// Sixteen stations with levels and a cycle: the coverage of gaps, of steps ahead, and at four places that have no rows.
fn network(seed: u64) -> Result<Vec<f64>> {
    let mut rng = Generator::new(seed);
    let places: Vec<_> = (0..20)
        .map(|_| ([rng.uniform(), rng.uniform(), 0.0], 0.0))
        .collect();
    let (t, levels): (Vec<f64>, _) = ((0..130).map(f64::from).collect(), rng.normals(20));
    let y = drawn(seed, "exp(-d * (1 + 10 * f))", &places, &t)?;
    let mut parts = [const { (Vec::new(), Vec::new()) }; 4];
    for (row, y) in y.into_iter().enumerate() {
        let (station, t) = (row / t.len(), t[row % t.len()]);
        let part = match station {
            _ if t >= 120.0 => 2,
            16.. => 3,
            _ => usize::from(station < 4 && (40.0..70.0).contains(&t)),
        };
        let [east, north, _] = places[station].0;
        parts[part].0.extend([east, north, t]);
        parts[part]
            .1
            .push(y + 0.5 * levels[station] + (1.0 + east) * (TAU * t / 12.0).sin());
    }
    let parts: Vec<Data> = parts
        .into_iter()
        .map(|(x, y)| Data::from_vecs(x, 3, y))
        .collect::<Result<_, _>>()?;
    let columns = Columns::new(
        ["east", "north", "t"]
            .map(|own| Column::new(own, None))
            .to_vec(),
        "y",
        None,
    );
    let model = Model::fit(&parts[0], &Options::default().columns(columns), None)?;
    parts[1..]
        .iter()
        .map(|own| Ok(model.score(own)?.coverage95))
        .collect()
}

pub fn run(setting: &Setting) -> Result<Outcome> {
    let note = "Coverage is that of 95% intervals. A gain is the held-out NLPD, less that of each output fitted apart.";
    let mut outcome = Outcome::new("Several outputs and stations, on generated channels", note);
    type Trial = fn(u64) -> Result<Vec<f64>>;
    let all: [(&[&str], u64, Trial); 4] = [
        (&["coherent_coverage", "coherent_gain"], 18, |seed| {
            filled(seed, "exp(-d * (0.05 + f))")
        }),
        (&["independent_coverage", "independent_gain"], 12, |seed| {
            filled(seed, "0")
        }),
        (&["delay_coverage"], 45, delayed),
        (
            &[
                "station_gap_coverage",
                "station_ahead_coverage",
                "new_place_coverage",
            ],
            15,
            network,
        ),
    ];
    for (ids, trials, trial) in all {
        let found: Vec<Vec<f64>> = (0..setting.pick(trials, 1))
            .into_par_iter()
            .map(trial)
            .collect::<Result<_>>()?;
        for (index, id) in ids.iter().enumerate() {
            outcome.mean(
                *id,
                None,
                &Vec::from_iter(found.iter().map(|own| own[index])),
            );
        }
    }
    Ok(outcome)
}
