//! Runs the commands in the manual and in the command's help, and brings the pages' results and pictures up to date.

mod page;
mod tables;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use anyhow::{Context, Result, ensure};

use crate::command::spectral;
use crate::root;

/// No picture may take more bytes, since every clone carries them all.
const LARGEST_PICTURE: u64 = 150_000;

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    /// Writes the generated tables, the printed results and the pictures into the repository.
    Redraw,
    /// Changes no file.
    Check,
}

fn files(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut all = Vec::new();
    for entry in fs::read_dir(folder)? {
        match entry?.path() {
            path if path.is_dir() => all.extend(files(&path)?),
            path => all.push(path),
        }
    }
    all.sort();
    Ok(all)
}

/// A folder with nothing but the bundled data, so that no page leans on another's files.
fn fresh_folder() -> Result<tempfile::TempDir> {
    let folder = tempfile::tempdir()?;
    for file in files(&root().join("data"))? {
        let copy = folder.path().join(file.strip_prefix(root())?);
        fs::create_dir_all(copy.parent().context("a file has a folder")?)?;
        fs::copy(file, copy)?;
    }
    Ok(folder)
}

/// What the calls print, as a terminal would show it.
fn printed(folder: &Path, calls: &[Vec<String>]) -> Result<String> {
    let each = calls
        .iter()
        .map(|call| spectral(folder, call, Stdio::piped()).map(|run| run.messages + &run.output));
    each.collect()
}

fn run_page(path: &Path, mode: Mode) -> Result<()> {
    let (old, folder) = (fs::read_to_string(path)?, fresh_folder()?);
    let (mut new, mut copied) = (String::new(), 0);
    for block in page::blocks(&old)? {
        let text = printed(folder.path(), &block.calls)?;
        if let Some(place) = block.printed {
            new.extend([&old[copied..place.start], &text]);
            copied = place.end;
        }
    }
    for picture in page::pictures(&old) {
        let kept = path.with_file_name(picture);
        let drawn = folder
            .path()
            .join(kept.file_name().context("a picture has no name")?);
        let size = drawn
            .metadata()
            .with_context(|| format!("no command draws {picture}"))?
            .len();
        ensure!(size <= LARGEST_PICTURE, "{picture} takes {size} bytes");
        match mode {
            Mode::Redraw => drop(fs::copy(drawn, kept)?),
            Mode::Check => ensure!(
                kept.exists(),
                "{picture} is missing: run `cargo xtask examples`"
            ),
        }
    }
    if mode == Mode::Redraw {
        fs::write(path, new + &old[copied..])?;
    }
    Ok(())
}

/// The lines of a help text from its heading to the next blank one.
fn section<'a>(help: &'a str, heading: &str) -> Result<&'a str> {
    let (_, rest) = help
        .split_once(heading)
        .with_context(|| format!("the help has no {heading:?}"))?;
    Ok(rest.split_once("\n\n").map_or(rest, |own| own.0))
}

/// Each help's example runs in an empty folder, as it must for someone who has only the command.
fn run_helps() -> Result<()> {
    let general = spectral(root(), &["--help"], Stdio::piped())?.output;
    let names = section(&general, "\nCommands:\n")?
        .lines()
        .filter_map(|line| line.split_whitespace().next());
    let mut helps = vec![general.clone()];
    for name in names.filter(|&name| name != "help") {
        helps.push(spectral(root(), &[name, "--help"], Stdio::piped())?.output);
    }
    for help in helps {
        let calls = page::calls(section(&help, "\nExample:\n")?)?;
        ensure!(
            !calls.is_empty(),
            "this help's example calls nothing:\n{help}"
        );
        printed(tempfile::tempdir()?.path(), &calls)?;
    }
    Ok(())
}

/// Runs the pages with these names, or with none, every page and every help.
pub fn run(names: &[String], mode: Mode) -> Result<()> {
    if mode == Mode::Redraw {
        tables::write(&root().join("data/examples"))?;
    }
    let mut paths = files(&root().join("docs"))?;
    paths.retain(|path| path.extension().is_some_and(|own| own == "md"));
    paths.push(root().join("README.md"));
    let pages = paths
        .iter()
        .filter_map(|path| Some((path.file_stem()?.to_str()?, path)));
    for (name, path) in crate::chosen(&Vec::from_iter(pages), names)? {
        eprintln!("{name}");
        run_page(path, mode).with_context(|| format!("in {}", path.display()))?;
    }
    if names.is_empty() {
        run_helps()?;
    }
    Ok(())
}
