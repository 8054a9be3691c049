//! The `spectral` command, in a process of its own.

use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

/// What a call printed, and what it took.
pub struct Run {
    /// Its standard output, if that was piped.
    pub output: String,
    /// Its standard error.
    pub messages: String,
    pub peak_megabytes: f64,
}

/// Calls it in `folder` on two threads, and fails if it does.
pub fn spectral(folder: &Path, arguments: &[impl AsRef<str>], stdout: Stdio) -> Result<Run> {
    let arguments: Vec<&str> = arguments.iter().map(AsRef::as_ref).collect();
    let done = Command::new(std::env::current_exe()?)
        .args(["spectral", "--"])
        .args(&arguments)
        .current_dir(folder)
        .env("RAYON_NUM_THREADS", "2")
        .stdout(stdout)
        .output()?;
    let errors = String::from_utf8_lossy(&done.stderr);
    ensure!(
        done.status.success(),
        "spectral {}: {errors}",
        arguments.join(" ")
    );
    let (messages, peak) = errors.split_at(errors.trim_end().rfind('\n').map_or(0, |at| at + 1));
    Ok(Run {
        output: String::from_utf8_lossy(&done.stdout).into(),
        messages: messages.into(),
        peak_megabytes: peak
            .trim()
            .parse()
            .context("the command gave no peak memory")?,
    })
}
