//! `cargo xtask compat`: whether the library still keeps its promises to the users of each release.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

/// The commit of each release.
const RELEASES: [&str; 1] = ["9ebc03f"];

/// The crates with a documented interface. That of `spectral-cli` is its flags.
const LIBRARIES: [&str; 6] = [
    "spectral-core",
    "spectral-kernels",
    "spectral-features",
    "spectral-gp",
    "spectral-baselines",
    "spectral-auto",
];

/// Each version of the checker reads the rustdoc output of a few Rust versions only.
const CHECKER: &str = "cargo-semver-checks@0.51.0";

fn cargo(root: &Path) -> Command {
    let mut command = Command::new(std::env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
    command.current_dir(root);
    command
}

fn succeed(command: &mut Command, failure: &str) -> Result<()> {
    let status = command
        .status()
        .with_context(|| format!("could not start {command:?}"))?;
    ensure!(status.success(), "{failure}");
    Ok(())
}

/// The checker, which is installed into `target/tools` on first use.
fn checker(root: &Path) -> Result<PathBuf> {
    let tools = root.join("target/tools");
    let program = tools.join(format!(
        "bin/cargo-semver-checks{}",
        std::env::consts::EXE_SUFFIX
    ));
    if !program.exists() {
        // An unoptimised build takes a fraction of the time, and checks fast enough.
        let mut install = cargo(root);
        install
            .args(["install", "--locked", "--debug", CHECKER, "--root"])
            .arg(&tools);
        succeed(&mut install, "cargo-semver-checks could not be installed")?;
    }
    Ok(program)
}

pub fn run(root: &Path) -> Result<()> {
    let checker = checker(root)?;
    for release in RELEASES {
        let mut check = Command::new(&checker);
        check.current_dir(root);
        // Whatever the version numbers say, only additions are allowed.
        check.args([
            "semver-checks",
            "--release-type",
            "minor",
            "--all-features",
            "--baseline-rev",
            release,
        ]);
        for library in LIBRARIES {
            check.args(["--package", library]);
        }
        succeed(
            &mut check,
            &format!("the interface breaks that of release {release}"),
        )?;
    }
    let mut tests = cargo(root);
    tests.args([
        "test",
        "--workspace",
        "--test",
        "release_*",
        "--test",
        "model_file",
    ]);
    succeed(
        &mut tests,
        "a frozen program or a released model file no longer works",
    )
}
