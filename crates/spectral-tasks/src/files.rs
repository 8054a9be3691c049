//! The files that jobs read and write. The name `-` stands for standard input or output.

use std::io::Write;
use std::path::Path;

use spectral_auto::Groups;
use spectral_plot::Figure;

use crate::error::{Error, Result};
use crate::host::Host;
use crate::notice::Notice;

fn is_standard_stream(path: &Path) -> bool {
    path == Path::new("-")
}

pub(crate) fn ends_in(path: &Path, extension: &str) -> bool {
    path.extension()
        .is_some_and(|own| own.eq_ignore_ascii_case(extension))
}

/// Opens a model file.
///
/// # Errors
/// If it cannot be read, or is no model file of this release or an earlier one.
pub fn load(path: &Path) -> Result<Groups> {
    let models = if is_standard_stream(path) {
        Groups::read(std::io::stdin())
    } else {
        Groups::load(path)
    };
    models.map_err(|error| Error::from(error).in_file(path))
}

/// Standard input is the file that a shell has opened for it, where the system tells.
pub(crate) fn is_same_file(source: &Path, target: &Path) -> bool {
    let source = if is_standard_stream(source) {
        Path::new("/dev/stdin")
    } else {
        source
    };
    let own = target
        .canonicalize()
        .ok()
        .filter(|path| path.is_file() && !is_standard_stream(target));
    own.is_some() && source.canonicalize().ok() == own
}

fn check_target(path: &Path, sources: &[&Path]) -> Result<()> {
    if sources.iter().any(|source| is_same_file(source, path)) {
        return Err(Error::WouldOverwrite.in_file(path));
    }
    if let Some(folder) = path
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty() && !folder.is_dir())
    {
        return Err(Error::NoFolder.in_file(folder));
    }
    spectral_auto::check_replaceable(path).map_err(|error| Error::from(error).in_file(path))
}

/// Fails before the work on targets that could not be written after it.
///
/// # Errors
/// If a target cannot be replaced, is one of the `sources` being read, or is given twice.
pub fn check_targets(targets: &[Option<&Path>], sources: &[&Path]) -> Result<()> {
    let files: Vec<&Path> = targets
        .iter()
        .flatten()
        .copied()
        .filter(|path| !is_standard_stream(path))
        .collect();
    for (index, path) in files.iter().enumerate() {
        check_target(path, sources)?;
        if files[..index].contains(path) {
            return Err(Error::SameTarget);
        }
    }
    Ok(())
}

/// Writes to standard output, or replaces a file only once the new one is whole. It does no buffering.
///
/// # Errors
/// If `write` fails, or the file cannot be replaced. Any old file is then left whole.
pub fn write_file(path: &Path, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
    if is_standard_stream(path) {
        let mut out = std::io::stdout().lock();
        write(&mut out)?;
        return Ok(out.flush()?);
    }
    let mut failure = None;
    let replaced = spectral_auto::replace_file(path, |file| {
        write(file).map_err(|error| std::io::Error::other(failure.insert(error).to_string()).into())
    });
    replaced.map_err(|error| failure.unwrap_or(error.into()).in_file(path))
}

/// The kind of file that a figure goes to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PlotFormat {
    /// SVG.
    Svg,
    /// PNG.
    Png,
}

impl PlotFormat {
    /// The one that a file's name ends in.
    ///
    /// # Errors
    /// If it ends in neither.
    pub fn of(path: &Path) -> Result<Self> {
        match path {
            _ if ends_in(path, "svg") => Ok(Self::Svg),
            _ if ends_in(path, "png") => Ok(Self::Png),
            _ => Err(Error::PlotName.in_file(path)),
        }
    }

    /// The bytes of a figure's file.
    ///
    /// # Errors
    /// If the figure is too large for a PNG.
    pub fn encode(self, figure: &Figure, host: &dyn Host) -> Result<Vec<u8>> {
        if self == Self::Svg {
            return Ok(figure.svg().into_bytes());
        }
        let png = figure.png()?;
        if !png.lacking.is_empty() {
            host.notice(&Notice::LackingGlyphs(png.lacking));
        }
        Ok(png.bytes)
    }
}
