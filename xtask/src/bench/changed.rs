//! What a small change to the rows costs the default model in time.

use std::f64::consts::TAU;

use anyhow::Result;
use spectral_auto::{Data, Model, Options};
use spectral_core::Generator;
use spectral_core::internal::mean;

use super::{Bench, median};

/// Three weeks of hours are fitted, and the fourth is forecast.
const HOURS: usize = 3 * 168;
const NOISE: f64 = 0.3;

/// A day that is weaker at weekends, on a slow swing.
fn demand(hour: f64) -> f64 {
    let is_weekend = (hour / 24.0).floor() % 7.0 > 4.0;
    let day = 2.0 * (TAU * hour / 24.0).sin().exp();
    day * (1.0 - 0.4 * f64::from(is_weekend)) + (hour / 100.0).sin()
}

fn noisy(hours: &[f64], seed: u64) -> Result<Data> {
    let mut rng = Generator::new(seed);
    let y = hours.iter().map(|&own| demand(own) + NOISE * rng.normal());
    Ok(Data::new(hours, &y.collect::<Vec<_>>())?)
}

pub fn default_changed(bench: &mut Bench) -> Result<()> {
    let hours: Vec<f64> = (0..HOURS + 168).map(|hour| hour as f64).collect();
    let (past, future) = hours.split_at(HOURS);
    let (clean, mut rng) = (noisy(past, 1)?, Generator::new(2));
    let jittered: Vec<f64> = past.iter().map(|own| own + rng.within(-0.1..0.1)).collect();
    let half: Vec<usize> = (0..HOURS).filter(|_| rng.uniform() < 0.5).collect();
    let shuffled: Vec<usize> = (0..HOURS).map(|row| row * 97 % HOURS).collect();
    let mut first = None;
    for (name, rows) in [
        ("clean", clean.clone()),
        ("row_twice", clean.followed_by(&clean.select(&[77])?)?),
        ("second_reading", clean.followed_by(&noisy(&[77.0], 3)?)?),
        ("known_error", clean.clone().with_sigma(vec![1e-3; HOURS])?),
        (
            "covariate",
            clean.clone().with_covariate(rng.normals(HOURS))?,
        ),
        ("shuffled", clean.select(&shuffled)?),
        ("jitter", noisy(&jittered, 1)?),
        ("half", clean.select(&half)?),
    ] {
        let fit = || Ok(Model::fit(&rows, &Options::default(), None)?);
        let time = median(5, fit)?;
        let mut test = noisy(future, 4)?;
        if !rows.covariates().is_empty() {
            test = test.with_covariate(vec![0.0; future.len()])?;
        }
        let means = fit()?.predict(test.queries())?.mean;
        let squares = means.iter().zip(test.y()).map(|(a, b)| (a - b).powi(2));
        let rmse = mean(&squares.collect::<Vec<_>>()).sqrt();
        let ratio = time / *first.get_or_insert(time);
        let remark = format!("{ratio:.1} times the clean fit; RMSE {rmse:.3}");
        bench.record(format!("default_changed_{name}"), time, None, remark);
    }
    Ok(())
}
