//! Timing, beside the peers.

mod alone;
mod changed;
mod command;
mod contest;
mod families;
mod forecasts;
mod matched;
mod outputs;
mod own_density;
mod python;
mod records;
mod series;
mod small;
mod spectra;
mod tenfold;

use std::path::PathBuf;
use std::time::Instant;

use anyhow::Result;
use serde_json::json;
use spectral_core::internal::quantile;

pub struct Row {
    id: String,
    ours: f64,
    peer: Option<(&'static str, f64)>,
    remark: String,
}

pub struct Bench {
    with_peers: bool,
    data: Option<PathBuf>,
    rows: Vec<Row>,
}

fn timed<T>(job: impl FnOnce() -> Result<T>) -> Result<(f64, T)> {
    let start = Instant::now();
    let result = job()?;
    Ok((start.elapsed().as_secs_f64(), result))
}

/// The median time of several runs, after one that warms up.
fn median<T>(runs: usize, mut job: impl FnMut() -> Result<T>) -> Result<f64> {
    job()?;
    Ok(quantile(
        (0..runs)
            .map(|_| Ok(timed(&mut job)?.0))
            .collect::<Result<Vec<_>>>()?,
        0.5,
    ))
}

impl Bench {
    fn record(
        &mut self,
        id: impl Into<String>,
        ours: f64,
        peer: Option<(&'static str, f64)>,
        remark: impl Into<String>,
    ) {
        let row = Row {
            id: id.into(),
            ours,
            peer,
            remark: remark.into(),
        };
        let versus = row.peer.map_or(String::new(), |(name, time)| {
            format!("{name:13} {:>10.3} ms {:>8.1}x", 1e3 * time, time / ours)
        });
        println!(
            "{:34} {:>11.3} ms  {versus:38} {}",
            row.id,
            1e3 * ours,
            row.remark
        );
        self.rows.push(row);
    }
}

type Job = fn(&mut Bench) -> Result<()>;

const JOBS: [(&str, Job); 44] = [
    ("summary", matched::summary),
    ("predict", matched::predict),
    ("network_step_large", |bench| {
        matched::network_step(bench, "network_step_large", 1_000_000)
    }),
    ("network_step_small", |bench| {
        matched::network_step(bench, "network_step_small", 35)
    }),
    ("exact_rbf", matched::exact_rbf),
    ("exact_sm", matched::exact_sm),
    ("fit_matern", series::fit_matern),
    ("likelihood_matern12", series::likelihood_matern12),
    ("likelihood_matern32", series::likelihood_matern32),
    ("likelihood_bands", series::likelihood_bands),
    ("likelihood_errors", series::likelihood_errors),
    ("summary_2d", matched::summary_2d),
    ("periodogram", matched::periodogram),
    ("fit_map", matched::fit_map),
    ("read_table", command::read_table),
    ("read_dates", command::read_dates),
    ("command_fit", command::command_fit),
    ("commands", command::growth),
    ("tenfold", tenfold::tenfold),
    ("python_call", python::calls),
    ("dask_fit", python::dask_fit),
    ("simulate", matched::simulate),
    ("simulate_evolutionary", spectra::evolutionary),
    ("simulate_field", spectra::field),
    ("simulate_periodic", spectra::periodic),
    ("fit_rust", matched::fit_rust),
    ("rough", series::rough),
    ("scaling", alone::scaling),
    ("default", alone::default_model),
    ("default_small", small::default_small),
    ("default_changed", changed::default_changed),
    ("density", alone::density),
    ("gsm", alone::gsm),
    ("grids", alone::grids),
    ("scattered", alone::scattered),
    ("many_cycles", alone::many_cycles),
    ("own_density", own_density::own_density),
    ("poisson_million", families::poisson_million),
    ("classify", families::classify),
    ("forecast_monthly", forecasts::monthly),
    ("default_series", forecasts::series),
    ("records_fit", records::fit),
    ("fit_outputs", outputs::fit),
    ("simulate_channels", outputs::simulate),
];

pub fn run(names: &[String], with_peers: bool, data: Option<PathBuf>) -> Result<()> {
    rayon::ThreadPoolBuilder::new()
        .num_threads(2)
        .build_global()?;
    let folder = crate::root().join("target/bench");
    let mut bench = Bench {
        with_peers,
        data,
        rows: Vec::new(),
    };
    std::fs::create_dir_all(&folder)?;
    crate::chosen(&JOBS, names)?
        .into_iter()
        .try_for_each(|(_, job)| job(&mut bench))?;
    let row = |row: &Row| json!({"id": row.id, "ours_s": row.ours, "peer": row.peer.map(|p| p.0), "peer_s": row.peer.map(|p| p.1), "remark": row.remark});
    Ok(std::fs::write(
        folder.join("results.json"),
        format!(
            "{:#}\n",
            json!({"rows": bench.rows.iter().map(row).collect::<Vec<_>>()})
        ),
    )?)
}
