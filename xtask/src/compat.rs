//! `cargo xtask compat`: whether the library still keeps its promises to the users of each release.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

/// The commit of each release.
const RELEASES: [&str; 2] = ["9ebc03f", "36ed69b"];

/// The crates with a documented interface. That of `spectral-cli` is its flags.
const LIBRARIES: [&str; 6] = [
    "spectral-core",
    "spectral-kernels",
    "spectral-features",
    "spectral-gp",
    "spectral-baselines",
    "spectral-auto",
];

/// The checker cannot follow a re-export from another crate, and so reports an item that has moved as missing. These
/// programs name such items, and hold them to their old paths and forms in its place.
const FROZEN_PROGRAMS: [&str; 1] = [include_str!("../tests/release_36ed69b.rs")];

/// The crate out of which items have moved.
const SPLIT_LIBRARY: &str = "spectral-gp";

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

/// One item that one of the checker's rules objects to.
#[derive(Debug, PartialEq)]
struct Finding<'a> {
    rule: &'a str,
    item: &'a str,
}

impl Finding<'_> {
    fn is_of_a_moved_item(&self) -> bool {
        let is_whole_item = [
            "struct",
            "enum",
            "trait",
            "module",
            "pub_module_level_const",
        ]
        .iter()
        .any(|kind| self.rule.strip_suffix("_missing") == Some(kind));
        let name = self.item.rsplit([' ', ':']).next();
        let is_boundary = |c: char| !c.is_alphanumeric() && c != '_';
        let mut words = FROZEN_PROGRAMS
            .iter()
            .flat_map(|own| own.split(is_boundary));
        is_whole_item && words.any(|word| Some(word) == name)
    }
}

fn findings(report: &str) -> Vec<Finding<'_>> {
    let mut all = Vec::new();
    for section in report.split("--- failure ").skip(1) {
        let rule = section.split(':').next().unwrap_or_default();
        let items = section
            .split_once("Failed in:\n")
            .map_or(section, |own| own.1);
        for line in items.lines().take_while(|line| !line.is_empty()) {
            let item = line.split(" in file ").next().unwrap_or(line);
            all.push(Finding {
                rule,
                item: item.trim().trim_end_matches(", previously"),
            });
        }
    }
    all
}

fn check_interface(checker: &Path, root: &Path, release: &str, library: &str) -> Result<()> {
    let mut check = Command::new(checker);
    // Whatever the version numbers say, only additions are allowed.
    check
        .current_dir(root)
        .args([
            "semver-checks",
            "--release-type",
            "minor",
            "--all-features",
            "--color",
            "never",
        ])
        .args(["--baseline-rev", release, "--package", library]);
    let output = check
        .output()
        .with_context(|| format!("could not start {check:?}"))?;
    let report = String::from_utf8_lossy(&output.stdout);
    let mut broken = findings(&report);
    let count = broken.len();
    broken.retain(|own| library != SPLIT_LIBRARY || !own.is_of_a_moved_item());
    ensure!(
        broken.is_empty(),
        "{library} breaks the interface of release {release}: {broken:#?}"
    );
    ensure!(
        output.status.success() || count > 0,
        "{library} could not be checked:\n{}",
        String::from_utf8_lossy(&output.stderr)
    );
    println!("{library} keeps the interface of {release}");
    Ok(())
}

/// Builds the wheel into an environment of its own, and runs the released tests and opens the released pickles there.
fn check_python(root: &Path) -> Result<()> {
    let environment = root.join("target/python");
    let scripts = environment.join(if cfg!(windows) { "Scripts" } else { "bin" });
    let python = |arguments: &[&str], failure: &str| {
        let mut command = Command::new(scripts.join("python"));
        command.current_dir(root).args(arguments);
        // The tests' profile is optimised, and its build is there already.
        command.env(
            "MATURIN_PEP517_ARGS",
            "--profile dev --features python,like-tests",
        );
        succeed(&mut command, failure)
    };
    if !scripts.exists() {
        let mut create = Command::new("python3");
        succeed(
            create.args(["-m", "venv"]).arg(&environment),
            "no Python environment could be made",
        )?;
    }
    python(
        &["-m", "pip", "install", "--quiet", ".[test]"],
        "the Python package could not be built",
    )?;
    python(
        &[
            "-m",
            "pytest",
            "--quiet",
            "python/release_tests",
            "python/tests/test_release_files.py",
            "--import-mode=importlib",
        ],
        "a frozen Python test or a released pickle no longer works",
    )
}

pub fn run(root: &Path) -> Result<()> {
    let checker = checker(root)?;
    for release in RELEASES {
        for library in LIBRARIES {
            check_interface(&checker, root, release, library)?;
        }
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
    )?;
    check_python(root)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_item_that_a_frozen_program_names_is_excused() {
        let report = "
--- failure struct_missing: pub struct removed or renamed ---

Failed in:
  struct spectral_gp::solver::System, previously in file a.rs:1
  struct spectral_gp::Unheard, previously in file a.rs:2

--- failure pub_module_level_const_missing: pub module-level const is missing ---

Failed in:
  MAX_CELLS in file a.rs:3

--- failure inherent_method_missing: pub method removed or renamed ---

Failed in:
  Gp::solver, previously in file a.rs:4
";
        let excused: Vec<bool> = findings(report)
            .iter()
            .map(Finding::is_of_a_moved_item)
            .collect();
        assert_eq!(excused, [true, false, true, false]);
    }
}
