//! The default model on short series of every kind.

use anyhow::Result;
use spectral_auto::{Model, Options};
use spectral_core::internal::quantile;

use super::command::spectral;
use super::{Bench, timed};
use crate::problems::{KINDS, of_size};

/// The series among the command's test cases, each with the flags that it needs.
const CASES: [&str; 28] = [
    "below_limit.csv",
    "buoy.txt --time YY,MM,DD,hh,mm --y WTMP",
    "date_and_time.csv --time Date,Time --y kWh",
    "dollars.csv",
    "heating.csv --x time --y load --covariates temp",
    "hourly_demand.csv",
    "intermittent.csv",
    "logger_toa5.dat --x TIMESTAMP --y AirTC_Avg",
    "masked_cells.ecsv --x mjd --y mag",
    "modulated.csv",
    "months_across.csv --wide",
    "ndvi_16day.csv",
    "overlap.csv",
    "past_midnight.xlsx",
    "percent_cap.csv --bounds 0,100",
    "quasar.csv --x mjd --y mag --sigma err",
    "repeated_row.csv",
    "scope_sequence.csv --x X --y CH1",
    "spotted.csv --x t --y flux --sigma err",
    "square_wave.csv",
    "stamp12.csv",
    "three_series.csv --x ds --y y",
    "transit.csv",
    "wave_99.csv",
    "wind_north.csv --wraps 360",
    "year_day.csv",
    "year_month.csv --time year,month --y sales",
    "zoned.csv --clock local",
];
/// Each generated kind comes at its seed's own size, and twice with about 2,000 rows to learn from.
const SIZES: [Option<usize>; 3] = [None, Some(2500), Some(2500)];

pub fn default_small(bench: &mut Bench) -> Result<()> {
    let folder = crate::root().join("crates/spectral-cli/tests/cases");
    let mut times = Vec::new();
    for case in CASES {
        let name = case.split('.').next().unwrap_or(case);
        times.push((
            spectral(&folder, &format!("fit {case}"))?.0,
            name.to_string(),
        ));
    }
    for seed in 0..SIZES.len() * KINDS.len() {
        let rows = of_size(seed as u64, SIZES[seed / KINDS.len()])?.train;
        let time = timed(|| Ok(Model::fit(&rows, &Options::default(), None)?))?.0;
        times.push((
            time,
            format!("{} of {}", KINDS[seed % KINDS.len()], rows.rows()),
        ));
    }
    times.sort_by(|a, b| b.0.total_cmp(&a.0));
    let slowest: Vec<String> = times[..8]
        .iter()
        .map(|(time, name)| format!("{name} {time:.1} s"))
        .collect();
    let total: f64 = times.iter().map(|own| own.0).sum();
    let remark = format!(
        "the median of {}, which take {total:.0} s; {}",
        times.len(),
        slowest.join(", ")
    );
    bench.record(
        "default_small",
        quantile(times.iter().map(|own| own.0), 0.5),
        None,
        remark,
    );
    Ok(())
}
