//! A peer is a process that loads a job's arrays, and then runs the job once for each line that it reads. It answers
//! with a line of numbers: its time in seconds, and then its result.

use std::io::{BufRead, BufReader, Lines, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result, ensure};

/// Our own Python package, which is built afresh from this checkout.
pub const PACKAGE: &str = "spectral-gp";

/// These need an older NumPy than the rest, and so an environment each.
const OLD_NUMPY: [(&str, &str); 1] = [("FDApy", "fdapy==1.0.3")];

pub struct Peer {
    child: Child,
    lines: Lines<BufReader<ChildStdout>>,
    _arrays: tempfile::TempDir,
}

pub fn succeed(command: &mut Command) -> Result<()> {
    ensure!(
        command.stdout(Stdio::null()).status()?.success(),
        "{command:?} failed"
    );
    Ok(())
}

/// The packages of a Python peer. Their versions are in requirements.txt.
fn packages(name: &str) -> String {
    match name {
        "PyTorch" => "torch".into(),
        // It pins older versions of the other peers, and the one file that is used needs none of them.
        "UQpy" => "--no-deps uqpy".into(),
        PACKAGE => ".[dask]".into(),
        other => other.to_lowercase().replace(['/', '+'], " "),
    }
}

/// The command that starts a peer, which is installed under target/ on first use.
fn install(name: &str) -> Result<Command> {
    let sources = crate::root().join("xtask/peers");
    let mut target = crate::root().join("target/peers");
    let pinned = OLD_NUMPY.iter().find(|own| own.0 == name);
    if pinned.is_some() {
        target.push(name);
    }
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
    let receipt = target.join(format!("installed-{}.txt", name.replace('/', "+")));
    static IS_BUILT: AtomicBool = AtomicBool::new(false);
    let is_stale = name == PACKAGE && !IS_BUILT.swap(true, Ordering::Relaxed);
    if is_stale || std::fs::read(&receipt).ok().as_ref() != Some(&wanted) {
        eprintln!("Installing {name} into target/peers");
        succeed(Command::new("python3").args(["-m", "venv"]).arg(&target))?;
        let mut pip = Command::new(&python);
        pip.args(["-m", "pip", "install", "--quiet"])
            .current_dir(crate::root());
        match pinned {
            Some(own) => pip.arg(own.1),
            None => pip
                .args(["numpy", "scipy"])
                .args(packages(name).split(' '))
                .arg("-c")
                .arg(sources.join("requirements.txt")),
        };
        succeed(&mut pip)?;
        std::fs::write(receipt, wanted)?;
    }
    let mut command = Command::new(python);
    command.arg(sources.join("peers.py"));
    Ok(command)
}

impl Peer {
    /// Installs the named peer if need be, and starts its job on two threads.
    pub fn start(name: &str, job: &str, arrays: &[&[f64]]) -> Result<Self> {
        let mut command = install(name)?;
        command
            .arg(job)
            .env_remove("OPENBLAS_CORETYPE")
            .env_remove("OPENBLAS_L2_SIZE");
        command.envs(
            [
                "OMP_NUM_THREADS",
                "OPENBLAS_NUM_THREADS",
                "MKL_NUM_THREADS",
                "RAYON_NUM_THREADS",
                "POLARS_MAX_THREADS",
            ]
            .map(|name| (name, "2")),
        );
        let folder = tempfile::tempdir_in(crate::root().join("target"))?;
        for (index, array) in arrays.iter().enumerate() {
            let path = folder.path().join(format!("array{index}.f64"));
            std::fs::write(
                &path,
                array
                    .iter()
                    .flat_map(|value| value.to_le_bytes())
                    .collect::<Vec<_>>(),
            )?;
            command.arg(path);
        }
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let lines = BufReader::new(child.stdout.take().context("the peer has no pipes")?).lines();
        Ok(Self {
            child,
            lines,
            _arrays: folder,
        })
    }

    /// The time of one run, and its result.
    pub fn run(&mut self) -> Result<(f64, Vec<f64>)> {
        writeln!(self.child.stdin.as_ref().context("the peer has no pipes")?)?;
        let line = self.lines.next().context("the peer stopped")??;
        let mut numbers = line.split_whitespace().map(str::parse);
        Ok((
            numbers.next().context("the peer gave no time")??,
            numbers.collect::<Result<_, _>>()?,
        ))
    }
}

impl Drop for Peer {
    /// Waiting closes its input, at which it ends.
    fn drop(&mut self) {
        let _ = self.child.wait();
    }
}
