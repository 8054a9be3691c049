//! Results to standard output or to a file.

use std::fmt::Display;
use std::io::{BufWriter, Write};
use std::path::Path;

use spectral_auto::Groups;
use spectral_tasks::spectral_plot::Figure;
use spectral_tasks::spectral_table::printable_lines;
use spectral_tasks::{Host, PlotFormat, Result, write_file};

use crate::progress;
use crate::signals::{self, Interruptible};

pub(crate) const STANDARD_OUTPUT: &str = "-";
const BUFFER_BYTES: usize = 1 << 16;

pub(crate) fn print(text: impl Display) -> Result<()> {
    let text = printable_lines(&format!("{text:#}"));
    progress::end();
    Ok(writeln!(std::io::stdout(), "{text}")?)
}

/// A signal takes effect only once any temporary file has been removed.
pub(crate) fn write_to(
    path: &Path,
    write: impl FnOnce(&mut dyn Write) -> Result<()>,
) -> Result<()> {
    // A pipe may block for ever, and has no temporary file to remove.
    if path == STANDARD_OUTPUT || path.metadata().is_ok_and(|target| !target.is_file()) {
        // Whatever reads it may share the terminal.
        if !Path::new("/dev/stdout").is_file() {
            progress::end();
        }
        return write_file(path, write);
    }
    signals::deferred(|| write_file(path, |out| write(&mut Interruptible(out))))
}

pub(crate) fn save_models(models: &Groups, path: &Path) -> Result<()> {
    write_to(path, |out| {
        let mut out = BufWriter::with_capacity(BUFFER_BYTES, out);
        models.write(&mut out)?;
        Ok(out.flush()?)
    })
}

pub(crate) fn save_figure(figure: &Figure, path: &Path, host: &dyn Host) -> Result<()> {
    let bytes = PlotFormat::of(path)?.encode(figure, host)?;
    write_to(path, |out| Ok(out.write_all(&bytes)?))
}
