//! `cargo xtask`: the papers' experiments, the benchmarks, the manual's examples, and the check against earlier releases.

mod bench;
mod command;
mod compat;
mod competitions;
mod data;
mod examples;
mod peers;
mod problems;
mod report;
mod repro;

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use clap::Parser;

#[derive(Parser)]
#[command(name = "cargo xtask")]
enum Task {
    /// Compute the papers' tables and figures, into target/repro
    Repro {
        /// The experiments to run [default: all]
        names: Vec<String>,
        /// Use few draws and steps. Without --data, a figure outside its recorded band is then a failure
        #[arg(long)]
        quick: bool,
        /// Record new bands for the quick figures, after a change that was meant to move them
        #[arg(long, requires = "quick", conflicts_with = "data")]
        record: bool,
        /// A folder with the data that cannot be bundled
        #[arg(long, value_name = "DIR")]
        data: Option<PathBuf>,
    },
    /// Time each job beside its peer, into target/bench
    Bench {
        /// The jobs to run [default: all]
        names: Vec<String>,
        /// Time our side alone, which needs no Python
        #[arg(long)]
        no_peers: bool,
        /// A folder with the data that cannot be bundled. Without it, jobs on such data run on generated rows
        #[arg(long, value_name = "DIR")]
        data: Option<PathBuf>,
    },
    /// Run the manual's commands, and write their results and pictures into its pages
    Examples {
        /// The pages to run, such as `earthquakes` [default: all, and the examples in the command's help]
        names: Vec<String>,
        /// Change no file
        #[arg(long)]
        check: bool,
    },
    /// Check the interface, the frozen programs and the model files against every release
    Compat,
    /// The `spectral` command, followed by its peak memory in megabytes on standard error
    #[command(hide = true)]
    Spectral { arguments: Vec<std::ffi::OsString> },
}

fn root() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/.."))
}

/// The entries that `names` pick, or all of them.
fn chosen<'a, T>(all: &'a [(&str, T)], names: &[String]) -> Result<Vec<&'a (&'a str, T)>> {
    if let Some(name) = names
        .iter()
        .find(|name| all.iter().all(|entry| entry.0 != *name))
    {
        bail!(
            "there is nothing named '{name}'; the names are {}",
            all.iter()
                .map(|entry| entry.0)
                .collect::<Vec<_>>()
                .join(", ")
        );
    }
    Ok(all
        .iter()
        .filter(|entry| names.is_empty() || names.iter().any(|name| name == entry.0))
        .collect())
}

fn main() -> Result<()> {
    match Task::parse() {
        Task::Repro {
            names,
            quick,
            record,
            data,
        } => repro::run(
            &names,
            &repro::Setting {
                quick,
                record,
                data,
            },
        ),
        Task::Bench {
            names,
            no_peers,
            data,
        } => bench::run(&names, !no_peers, data),
        Task::Examples { names, check: true } => examples::run(&names, examples::Mode::Check),
        Task::Examples { names, .. } => examples::run(&names, examples::Mode::Redraw),
        Task::Compat => compat::run(root()),
        Task::Spectral { arguments } => {
            let status = spectral_cli::run_with(["spectral".into()].into_iter().chain(arguments));
            eprintln!("{}", report::peak_megabytes().unwrap_or(f64::NAN));
            std::process::exit(status.into())
        }
    }
}
