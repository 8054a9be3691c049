//! The command's time and memory at a usual size, and at ten times that.

use std::f64::consts::TAU;
use std::fmt::Write;

use anyhow::Result;
use spectral_core::Generator;
use spectral_core::internal::halton;

use super::Bench;
use super::command::{folder, spectral};

/// A table for a job at so many times its usual size, if it needs one, and its arguments.
type Job = fn(usize) -> (String, String);

/// Series that share a slow swing and a cycle, by their places. Each has every step but a tenth of them.
fn network(series: usize, steps: usize) -> String {
    let (mut table, mut rng) = (String::from("name,east,north,t,y\n"), Generator::new(1));
    let mut swings = [0.0; 3];
    for step in 0..steps {
        swings = swings.map(|own| 0.9 * own + 0.4 * rng.normal());
        let shared = swings[0] + (TAU * step as f64 / 24.0).sin();
        for index in 0..series {
            let [east, north] = [0, 1].map(|axis| halton(index, axis));
            let y = shared
                + swings[1] * (3.0 * east).sin()
                + swings[2] * (3.0 * north).cos()
                + 0.3 * rng.normal();
            if rng.uniform() > 0.1 {
                let _ = writeln!(table, "s{index},{east:.4},{north:.4},{step},{y:.3}");
            }
        }
    }
    table
}

/// Records of two modes about a mean, each at points of its own.
fn records(count: usize, rows: usize) -> String {
    let (mut table, mut rng) = (String::from("name,t,y\n"), Generator::new(1));
    for record in 0..count {
        let sizes = rng.normals(2);
        for _ in 0..rows {
            let t = rng.uniform();
            let y = (TAU * t).sin()
                + sizes[0] * t
                + 0.5 * sizes[1] * (9.0 * t * t).cos()
                + 0.2 * rng.normal();
            let _ = writeln!(table, "r{record},{t:.5},{y:.3}");
        }
    }
    table
}

fn simulate(spectrum: &str, rest: String) -> (String, String) {
    (
        String::new(),
        format!("simulate --spectrum {spectrum} -o draws.npy {rest}"),
    )
}

const QUAKE: &str = "(t*exp(-t/4))^2*kanai-tajimi(1,8-t/4,0.4)";
const RECORDS: &str = "fit rows.csv --x t --y y --records name";
const OUTPUTS: &str = "fit rows.csv --x t --y y --outputs name";
const STATIONS: &str = "fit rows.csv --x east,north,t --y y";

const JOBS: [(&str, Job); 9] = [
    ("simulate_steps", |times| {
        simulate(
            "kaimal(1,34)",
            format!(
                "--from 0 --to {} --count {}",
                1e5 * times as f64,
                1_000_000 * times
            ),
        )
    }),
    ("simulate_evolving_steps", |times| {
        simulate(
            QUAKE,
            format!("--from 0 --to 20 --count {} --draws 10", 20_000 * times),
        )
    }),
    ("simulate_draws", |times| {
        simulate(
            QUAKE,
            format!("--from 0 --to 20 --count 2001 --draws {}", 1000 * times),
        )
    }),
    ("records", |times| {
        (records(300 * times, 30), RECORDS.into())
    }),
    ("records_rows", |times| {
        (records(300, 30 * times), RECORDS.into())
    }),
    ("outputs", |times| (network(4 * times, 500), OUTPUTS.into())),
    ("outputs_steps", |times| {
        (network(4, 500 * times), OUTPUTS.into())
    }),
    ("stations", |times| {
        (network(20 * times, 300), STATIONS.into())
    }),
    ("stations_steps", |times| {
        (network(20, 300 * times), STATIONS.into())
    }),
];

pub fn tenfold(bench: &mut Bench) -> Result<()> {
    let folder = folder()?;
    for (name, job) in JOBS {
        let measure = |times: usize| {
            let (table, arguments) = job(times);
            std::fs::write(folder.path().join("rows.csv"), table)?;
            spectral(folder.path(), &arguments)
        };
        let ((usual, least), (time, megabytes)) = (measure(1)?, measure(10)?);
        let remark =
            format!("{megabytes:.0} MB; at a tenth of the size {usual:.2} s and {least:.0} MB");
        bench.record(format!("tenfold_{name}"), time, None, remark);
    }
    Ok(())
}
