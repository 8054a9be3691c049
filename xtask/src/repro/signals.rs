//! The default model on engineers' signals: two faulty bearings and an earthquake.

use std::f64::consts::TAU;
use std::path::Path;
use std::time::Instant;

use anyhow::Result;
use spectral_auto::{Data, Model, Options};
use spectral_core::Complex64;
use spectral_core::linalg::{dot, max_abs};
use spectral_table::{Roles, Selection};
use spectral_tasks::into_data;

use super::Setting;
use crate::competitions::{HOW, find};
use crate::data::table;
use crate::report::Outcome;

/// The frequency of each bearing's fault, in hertz.
const BEARINGS: [(&str, f64); 2] = [("bearing_outer", 107.65), ("bearing_inner", 161.7)];
const DRAWS: usize = 40;
/// The oscillators' periods run from the first to the second, in seconds, and in equal ratios.
const PERIODS: [f64; 2] = [0.05, 4.0];
const OSCILLATORS: i32 = 20;
const DAMPING: f64 = 0.05;

fn fitted(path: &Path) -> Result<(Data, Model, f64)> {
    let data = into_data(table(path, Selection::Roles(&Roles::default()))?)?;
    let start = Instant::now();
    let model = Model::fit(&data, &Options::default(), None)?;
    Ok((data, model, start.elapsed().as_secs_f64()))
}

/// The largest displacement of an oscillator on ground whose acceleration is linear between steps.
fn response(acceleration: &[f64], step: f64, period: f64) -> f64 {
    let pole = TAU / period * Complex64::new(-DAMPING, (1.0 - DAMPING * DAMPING).sqrt());
    let decay = (pole * step).exp();
    let whole = (decay - 1.0) / pole;
    let late = (whole / step - 1.0) / pole;
    let advance = |state: &mut Complex64, pair: &[f64]| {
        *state = decay * *state - (whole - late) * pair[0] - late * pair[1];
        Some(state.im / pole.im)
    };
    max_abs(acceleration.windows(2).scan(Complex64::ZERO, advance))
}

/// The share of all the energy in some records that has come by each step.
fn shares(records: &[&[f64]]) -> Vec<f64> {
    let total: f64 = records.iter().map(|own| dot(own, own)).sum();
    let add = |sum: &mut f64, step: usize| {
        *sum += records.iter().map(|own| own[step].powi(2)).sum::<f64>();
        Some(*sum / total)
    };
    (0..records[0].len()).scan(0.0, add).collect()
}

fn quake(path: &Path, outcome: &mut Outcome) -> Result<()> {
    let (data, model, seconds) = fitted(path)?;
    let (record, x) = (data.y(), data.x().as_slice());
    let draws = model.sample_prior(data.x(), DRAWS, 0)?;
    let draws: Vec<&[f64]> = (0..DRAWS).map(|own| draws.col_as_slice(own)).collect();
    let energy = draws.iter().map(|own| dot(own, own)).sum::<f64>() / DRAWS as f64;
    let gaps = shares(&draws).into_iter().zip(shares(&[record]));
    let is_within = |&index: &i32| {
        let share = f64::from(index) / f64::from(OSCILLATORS - 1);
        let period = PERIODS[0] * (PERIODS[1] / PERIODS[0]).powf(share);
        let of = |own: &[f64]| response(own, x[1] - x[0], period);
        let above = draws.iter().filter(|own| of(own) > of(record)).count();
        (1..DRAWS).contains(&above)
    };
    outcome.value("quake_seconds", None, seconds).aim(15.0);
    outcome
        .value("quake_energy", None, energy / dot(record, record))
        .remark("of the record's; aim 0.85 to 1.2");
    outcome
        .value("quake_share_gap", None, max_abs(gaps.map(|(a, b)| a - b)))
        .aim(0.1);
    outcome
        .value(
            "quake_responses_within",
            None,
            (0..OSCILLATORS).filter(is_within).count() as f64,
        )
        .remark(format!("of {OSCILLATORS}; aim 17"));
    Ok(())
}

pub fn run(setting: &Setting) -> Result<Outcome> {
    let note = "A bearing's error is that of the nearest of its modulations, as a share of the fault's frequency. The earthquake's figures compare 40 draws from the prior with the record: their energy, their share of it so far, and the range of their 5%-damped responses from 0.05 to 4 s.";
    let mut outcome = Outcome::new("The default model on signals", note);
    let file = |name: &str| find(setting.data.as_deref(), &format!("signals/{name}"));
    for (name, fault) in BEARINGS {
        let Some(path) = file(&format!("{name}.csv")).filter(|_| !setting.quick) else {
            outcome.absent(format!("{name}_error"), None, HOW);
            continue;
        };
        let (_, model, seconds) = fitted(&path)?;
        let modulations = model.report().modulations.into_iter();
        let errors = modulations.map(|own| (1.0 / (own.period * fault) - 1.0).abs());
        outcome
            .value(format!("{name}_error"), None, errors.fold(1.0, f64::min))
            .aim(0.01);
        outcome.value(format!("{name}_seconds"), None, seconds);
    }
    match file("quake_kobe.AT2") {
        Some(path) => quake(&path, &mut outcome)?,
        None => outcome.absent("quake_energy", None, HOW),
    }
    Ok(outcome)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sudden_push_overshoots_as_the_closed_form_says() {
        let overshoot = (-0.5 * TAU * DAMPING / (1.0 - DAMPING * DAMPING).sqrt()).exp();
        let expected = (1.0 + overshoot) / TAU.powi(2);
        assert!((response(&[1.0; 3000], 1e-3, 1.0) / expected - 1.0).abs() < 1e-4);
    }
}
