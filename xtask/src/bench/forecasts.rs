//! The default model on the series that forecasters and astronomers bring.

use std::f64::consts::TAU;

use anyhow::Result;
use spectral_auto::{Data, Model, Options};
use spectral_core::Generator;
use spectral_core::internal::quantile;
use spectral_table::{Roles, Selection};
use spectral_tasks::{into_data, model_columns};

use super::contest::Contest;
use super::{Bench, timed};
use crate::competitions::{Accuracy, arrays, find, forecasts, splits, stars};
use crate::data::{Split, table};

/// A series of the usual length of M3's monthly ones: a walk and a season, in proportion to the level.
fn generated_months(seed: u64) -> Result<Split> {
    let z = Generator::new(seed).normals(240);
    let mut level = 8.0;
    let value = |(month, z): (usize, &[f64])| {
        level += 0.002 + 0.02 * z[0];
        (level + 0.1 * (TAU * month as f64 / 12.0).sin().exp() + 0.04 * z[1]).exp()
    };
    let y: Vec<f64> = z.chunks(2).enumerate().map(value).collect();
    Split::by(
        &Data::from_vecs((0..120).map(f64::from).collect(), 1, y)?,
        |row| row >= 102,
    )
}

/// Fits and forecasts every series, with its deciles.
pub fn monthly(bench: &mut Bench) -> Result<()> {
    let (id, splits) = match splits(bench.data.as_deref(), "m3_monthly")? {
        Some(splits) => ("forecast_monthly", splits),
        None => (
            "forecast_monthly_generated",
            (0..150).map(generated_months).collect::<Result<_>>()?,
        ),
    };
    let arrays = arrays(&splits, &[12.0]);
    let contest = Contest {
        id,
        peer: ("ets", "statsforecast"),
        arrays: &arrays.each_ref().map(Vec::as_slice),
        runs: 3,
        allowed: 0.0,
    };
    let loss = |quantiles: &[f64]| Accuracy::new(&splits, 12, quantiles).scaled_loss;
    // Our loss must be no higher.
    bench.contest(
        &contest,
        || timed(|| forecasts(&splits, &Options::default().periods(&[12.0]))),
        |ours, theirs| Ok(loss(ours) - loss(theirs)),
    )
}

/// One fit at a time, with no options.
pub fn series(bench: &mut Bench) -> Result<()> {
    let co2 = table(
        &crate::root().join("data/co2.csv"),
        Selection::Roles(&Roles::default()),
    )?;
    let options = Options::default().columns(model_columns(&co2.columns));
    let mut jobs = vec![("default_co2", vec![into_data(co2)?], options)];
    let data = bench.data.as_deref();
    if let Some(splits) = splits(data, "m4_hourly")? {
        jobs.push((
            "default_m4_hourly",
            splits.into_iter().map(|split| split.train).collect(),
            Options::default(),
        ));
    }
    if let Some(path) = find(data, "stars/rrlyrae.csv") {
        jobs.push((
            "default_star",
            stars(&path)?.into_values().step_by(3).collect(),
            Options::default(),
        ));
    }
    for (id, sets, options) in jobs {
        let times = sets
            .iter()
            .map(|data| Ok(timed(|| Ok(Model::fit(data, &options, None)?))?.0))
            .collect::<Result<Vec<f64>>>()?;
        let [median, longest] =
            [0.5, 1.0].map(|fraction| quantile(times.iter().copied(), fraction));
        bench.record(
            id,
            median,
            None,
            format!(
                "the median of {}; the longest took {longest:.1} s",
                times.len()
            ),
        );
    }
    Ok(())
}
