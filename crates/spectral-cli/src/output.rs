use std::cell::RefCell;
use std::io::{BufWriter, Write};
use std::path::Path;

use crate::error::{Failure, Result};
use crate::signals::{self, Interruptible};

/// The characters with which a spreadsheet formula can start.
pub(crate) const FORMULA_STARTS: [char; 6] = ['=', '+', '-', '@', '\t', '\r'];

thread_local! {
    /// What would have gone to standard error, while another program is the host.
    static CAPTURED: RefCell<Option<Vec<String>>> = const { RefCell::new(None) };
}

/// Does a job for a host, which gets this thread's messages and keeps its own handling of signals.
pub fn captured<T>(job: impl FnOnce() -> T) -> (T, Vec<String>) {
    let outer = CAPTURED.replace(Some(Vec::new()));
    let outcome = job();
    (outcome, CAPTURED.replace(outer).unwrap_or_default())
}

fn tell(kind: &str, message: &str) {
    CAPTURED.with_borrow_mut(|captured| match captured {
        Some(messages) => messages.push(message.into()),
        None => drop(writeln!(std::io::stderr(), "{kind}: {message}")),
    });
}

pub(crate) fn warn(message: &str) {
    tell("warning", message);
}

pub(crate) fn complain(message: &str) {
    tell("error", message);
}

pub(crate) fn print(text: &str) -> Result<()> {
    Ok(writeln!(std::io::stdout(), "{text}")?)
}

fn is_standard_stream(path: &Path) -> bool {
    path == Path::new("-")
}

/// Fails before the work on a target that could not be written after it, or that is one of the files being read.
pub(crate) fn check_target(path: Option<&Path>, sources: &[&Path]) -> Result<()> {
    let Some(path) = path.filter(|path| !is_standard_stream(path)) else {
        return Ok(());
    };
    let own = path.canonicalize().ok().filter(|path| path.is_file());
    if own.is_some()
        && sources
            .iter()
            .any(|source| source.canonicalize().ok() == own)
    {
        return Err(Failure::Usage(
            "this is the data file or the model, which would be overwritten".into(),
        )
        .in_file(path));
    }
    if let Some(folder) = path
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty() && !folder.is_dir())
    {
        return Err(Failure::Data("there is no such folder".into()).in_file(folder));
    }
    spectral_auto::check_replaceable(path).map_err(|error| Failure::from(error).in_file(path))
}

/// Writes to standard output, or replaces a file only once the new one is whole.
pub(crate) fn write_to(
    path: Option<&Path>,
    write: impl FnOnce(&mut dyn Write) -> spectral_auto::Result<()>,
) -> Result<()> {
    let buffered = |target: &mut dyn Write| {
        let mut target = BufWriter::with_capacity(1 << 16, target);
        write(&mut target)?;
        Ok(target.flush()?)
    };
    let Some(path) = path.filter(|path| !is_standard_stream(path)) else {
        return Ok(buffered(&mut std::io::stdout().lock())?);
    };
    // A pipe may block for ever, and has no temporary file to remove.
    let written = if CAPTURED.with_borrow(Option::is_some)
        || path.metadata().is_ok_and(|target| !target.is_file())
    {
        spectral_auto::replace_file(path, |file| buffered(file))
    } else {
        signals::deferred(|| {
            spectral_auto::replace_file(path, |file| buffered(&mut Interruptible(file)))
        })
    };
    written.map_err(|error| Failure::from(error).in_file(path))
}
