//! A peer is a process that loads a job's arrays, and then runs the job once for each line that it reads. It answers
//! with a line of numbers: its time in seconds, and then its result.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use spectral_core::internal::quantile;

use super::Bench;

pub struct Contest<'a> {
    pub id: &'a str,
    /// The job's name to the peer, and the peer's name.
    pub peer: (&'a str, &'static str),
    pub arrays: &'a [&'a [f64]],
    pub runs: usize,
    /// How far the two results may differ.
    pub allowed: f64,
}

fn succeed(command: &mut Command) -> Result<()> {
    ensure!(
        command.stdout(Stdio::null()).status()?.success(),
        "{command:?} failed"
    );
    Ok(())
}

/// The command that starts a peer, which is installed under target/ on first use.
fn install(name: &str) -> Result<Command> {
    let sources = crate::root().join("xtask/peers");
    let target = crate::root().join("target/peers");
    if name == "egobox-gp" {
        succeed(
            Command::new(env!("CARGO"))
                .args(["build", "--release", "--quiet", "--locked", "--target-dir"])
                .arg(target.join("rust"))
                .current_dir(sources.join("egobox")),
        )?;
        return Ok(Command::new(target.join("rust/release/egobox-peer")));
    }
    let python = target.join(if cfg!(windows) {
        "Scripts/python"
    } else {
        "bin/python"
    });
    let wanted = std::fs::read(sources.join("requirements.txt"))?;
    if std::fs::read(target.join("installed.txt")).ok().as_ref() != Some(&wanted) {
        eprintln!("Installing the Python peers into target/peers");
        succeed(Command::new("python3").args(["-m", "venv"]).arg(&target))?;
        succeed(
            Command::new(&python)
                .args(["-m", "pip", "install", "--quiet", "-r"])
                .arg(sources.join("requirements.txt")),
        )?;
        std::fs::write(target.join("installed.txt"), wanted)?;
    }
    let mut command = Command::new(python);
    command.arg(sources.join("peers.py"));
    Ok(command)
}

impl Bench {
    /// Alternates our runs with the peer's, and records the medians once `difference` shows that the results agree.
    pub fn contest(
        &mut self,
        contest: &Contest,
        mut ours: impl FnMut() -> Result<(f64, Vec<f64>)>,
        difference: impl Fn(&[f64], &[f64]) -> Result<f64>,
    ) -> Result<()> {
        let installed = self.with_peers.then(|| install(contest.peer.1));
        let unavailable =
            |error: anyhow::Error| eprintln!("{} is not available: {error}", contest.peer.1);
        let Some(mut command) = installed.and_then(|command| command.map_err(unavailable).ok())
        else {
            let times = (0..=contest.runs)
                .map(|_| Ok(ours()?.0))
                .collect::<Result<Vec<_>>>()?;
            self.record(
                contest.id,
                quantile(times.into_iter().skip(1), 0.5),
                None,
                "",
            );
            return Ok(());
        };
        let paths: Vec<_> = (0..contest.arrays.len())
            .map(|index| crate::root().join(format!("target/bench/array{index}.f64")))
            .collect();
        for (path, array) in paths.iter().zip(contest.arrays) {
            std::fs::write(
                path,
                array
                    .iter()
                    .flat_map(|value| value.to_le_bytes())
                    .collect::<Vec<_>>(),
            )?;
        }
        command
            .arg(contest.peer.0)
            .args(&paths)
            .env_remove("OPENBLAS_CORETYPE")
            .env_remove("OPENBLAS_L2_SIZE");
        command.envs(
            [
                "OMP_NUM_THREADS",
                "OPENBLAS_NUM_THREADS",
                "MKL_NUM_THREADS",
                "RAYON_NUM_THREADS",
            ]
            .map(|name| (name, "2")),
        );
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let (mut input, output) = child
            .stdin
            .take()
            .zip(child.stdout.take())
            .context("the peer has no pipes")?;
        let mut lines = BufReader::new(output).lines();
        let mut times = Vec::new();
        let mut worst = 0.0;
        for run in 0..=contest.runs {
            writeln!(input)?;
            let theirs = lines
                .next()
                .context("the peer stopped")??
                .split_whitespace()
                .map(str::parse)
                .collect::<Result<Vec<f64>, _>>()?;
            // Each side's idle threads spin for a moment, and must not slow the other.
            std::thread::sleep(Duration::from_millis(300));
            let (time, result) = ours()?;
            std::thread::sleep(Duration::from_millis(100));
            if run == 0 {
                worst = difference(&result, &theirs[1..])?;
                ensure!(
                    worst <= contest.allowed,
                    "{}: the results differ by {worst:e}",
                    contest.id
                );
            } else {
                times.push([time, theirs[0]]);
            }
        }
        drop(input);
        child.wait()?;
        paths.iter().try_for_each(std::fs::remove_file)?;
        let [ours, theirs] = [0, 1].map(|side| quantile(times.iter().map(|pair| pair[side]), 0.5));
        self.record(
            contest.id,
            ours,
            Some((contest.peer.1, theirs)),
            format!("results differ by {worst:.1e}"),
        );
        Ok(())
    }
}
