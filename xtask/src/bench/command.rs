//! The command, from file to file.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::Stdio;

use anyhow::Result;
use spectral_auto::{Data, Model};
use spectral_core::Generator;
use spectral_gp::{Gp, Trend};
use spectral_kernels::{Matern, Smoothness};
use spectral_table::{Detail, Roles, Selection, Times};

use super::contest::Contest;
use super::matched::{largest, waves};
use super::series::{SAME_OPTIMUM, gap};
use super::{Bench, timed};
use crate::data::table;

/// An update leaves out copies of the model's own rows, so it gets the same values this much further on.
const UPDATE_SHIFT: f64 = 1e-6;

const ROWS: usize = 10_000_000;

pub fn folder() -> Result<tempfile::TempDir> {
    Ok(tempfile::tempdir_in(crate::root().join("target"))?)
}

fn write(data: &Data, path: &Path) -> Result<()> {
    let mut file = BufWriter::new(File::create(path)?);
    writeln!(file, "x,y")?;
    data.x()
        .axis(0)
        .zip(data.y())
        .try_for_each(|(x, y)| writeln!(file, "{x},{y}"))?;
    Ok(file.into_inner()?.sync_all()?)
}

/// A path as the numbers that a peer takes.
fn spelled(path: &Path) -> Vec<f64> {
    path.to_string_lossy().bytes().map(f64::from).collect()
}

/// Runs the command in a process of its own, and gives its seconds and its peak memory.
pub fn spectral(folder: &Path, arguments: &str) -> Result<(f64, f64)> {
    let arguments = Vec::from_iter(arguments.split(' '));
    let (time, run) = timed(|| crate::command::spectral(folder, &arguments, Stdio::null()))?;
    Ok((time, run.peak_megabytes))
}

pub fn read_table(bench: &mut Bench) -> Result<()> {
    let folder = folder()?;
    let path = folder.path().join("rows.csv");
    write(&waves(ROWS)?, &path)?;
    let ours = || {
        let (time, table) = timed(|| table(&path, Selection::Roles(&Roles::default())))?;
        Ok((
            time,
            [table.x, table.y]
                .iter()
                .flat_map(|column| column.iter().step_by(9973))
                .copied()
                .collect(),
        ))
    };
    bench.contest(
        &Contest {
            id: "read_table",
            peer: ("read_table", "Polars"),
            arrays: &[&spelled(&path)],
            runs: 5,
            allowed: 0.0,
        },
        ours,
        largest,
    )
}

/// A hundred sensors, each read every minute.
pub fn read_dates(bench: &mut Bench) -> Result<()> {
    const SENSORS: usize = 100;
    let folder = folder()?;
    let path = folder.path().join("rows.csv");
    let mut file = BufWriter::new(File::create(&path)?);
    writeln!(file, "time,sensor,y")?;
    let (times, mut rng) = (Times::default(), Generator::new(1));
    for minute in 0..ROWS / SENSORS {
        let time = times.spell(19_723.0 + minute as f64 / 1440.0, Detail::Moment, None);
        for sensor in 0..SENSORS {
            writeln!(file, "{time},sensor_{sensor:02},{:.4}", 20.0 + rng.normal())?;
        }
    }
    file.into_inner()?.sync_all()?;
    let mut roles = Roles::default();
    (roles.x, roles.y, roles.by) = (vec!["time".into()], Some("y".into()), vec!["sensor".into()]);
    let ours = || {
        let (time, table) = timed(|| table(&path, Selection::Roles(&roles)))?;
        let row = |row: usize| {
            [
                (1440.0 * table.x[row]).round(),
                table.by[0].indices[row],
                table.y[row],
            ]
        };
        Ok((time, (0..ROWS).step_by(9973).flat_map(row).collect()))
    };
    let contest = Contest {
        id: "read_dates",
        peer: ("read_dates", "Polars"),
        arrays: &[&spelled(&path)],
        runs: 5,
        allowed: 0.0,
    };
    bench.contest(&contest, ours, largest)
}

pub fn command_fit(bench: &mut Bench) -> Result<()> {
    let folder = folder()?;
    let path = folder.path().join("rows.csv");
    let data = waves(ROWS)?;
    write(&data, &path)?;
    let mut megabytes: f64 = 0.0;
    let ours = || {
        let (time, held) = spectral(folder.path(), "fit rows.csv --model matern32 -o model.json")?;
        megabytes = megabytes.max(held);
        Ok((
            time,
            Model::load(folder.path().join("model.json"))?
                .report()
                .parameters
                .iter()
                .map(|own| own.1.ln())
                .collect(),
        ))
    };
    let gp = Gp::new(Matern::new(Smoothness::ThreeHalves, 1.0, 0.3)?).trend(Trend::Constant);
    let contest = Contest {
        id: "command_fit",
        peer: ("command_fit", "Polars+celerite2/tinygp"),
        arrays: &[&spelled(&path)],
        runs: 3,
        allowed: SAME_OPTIMUM,
    };
    bench.contest(&contest, ours, |ours, theirs| gap(&gp, &data, ours, theirs))?;
    bench.record(
        "command_fit_memory",
        0.0,
        None,
        format!("{megabytes:.0} MB"),
    );
    Ok(())
}

/// Each subcommand's time and memory, as the rows and the series grow.
pub fn growth(bench: &mut Bench) -> Result<()> {
    let folder = folder()?;
    let mut measure = |size: String, calls: &[&str]| {
        calls.iter().try_for_each(|arguments| {
            let (time, megabytes) = spectral(folder.path(), arguments)?;
            let name = arguments.split(' ').next().unwrap_or_default();
            let model = if arguments.contains("--model auto") {
                "_auto"
            } else {
                ""
            };
            bench.record(
                format!("command_{name}{model}_{size}"),
                time,
                None,
                format!("{megabytes:.0} MB"),
            );
            Ok::<_, anyhow::Error>(())
        })
    };
    for rows in [100_000, 1_000_000, ROWS] {
        let data = waves(rows)?;
        write(&data, &folder.path().join("rows.csv"))?;
        let further: Vec<f64> = data.x().axis(0).map(|x| x + UPDATE_SHIFT).collect();
        write(&data.with_x(further)?, &folder.path().join("new.csv"))?;
        drop(data);
        measure(
            format!("n{rows}"),
            &[
                "fit rows.csv --model auto -o model.json",
                "fit rows.csv --model matern32 -o model.json",
                "info model.json",
                "predict model.json --at rows.csv",
                &format!("sample model.json --from -1 --to 1 --count {rows}"),
                "score model.json rows.csv",
                "update model.json new.csv -o more.json",
                "plot model.json --show fit -o fit.svg",
                "forecast rows.csv --model matern32 --ahead 100",
                "backtest rows.csv --model matern32 --ahead 100 --folds 2",
            ],
        )?;
    }
    for series in [1000, 10_000] {
        for (table, times) in [("rows.csv", 0..24), ("new.csv", 24..48)] {
            let mut file = BufWriter::new(File::create(folder.path().join(table))?);
            writeln!(file, "series,t,y")?;
            for name in 0..series {
                let mut level = 50.0;
                for (t, z) in Generator::new(name).normals(96).chunks(2).enumerate() {
                    level += z[0];
                    if times.contains(&t) {
                        writeln!(file, "s{name},{t},{:.2}", level + z[1])?;
                    }
                }
            }
            file.flush()?;
        }
        measure(
            format!("g{series}"),
            &[
                "fit rows.csv --by series -o model.json",
                "info model.json",
                "predict model.json --ahead 6",
                "sample model.json --ahead 6",
                "score model.json",
                "update model.json new.csv -o more.json",
                "plot model.json -o fit.svg",
                "forecast rows.csv --by series --ahead 6",
                "backtest rows.csv --by series --ahead 4 --folds 1",
            ],
        )?;
    }
    Ok(())
}
