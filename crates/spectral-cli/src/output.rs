use std::io::{BufWriter, Write};
use std::path::Path;

use spectral_auto::{Column, Points};

use crate::error::{Failure, Result};
use crate::signals::{self, Interruptible};
use crate::time;

/// The characters with which a spreadsheet formula can start.
pub(crate) const FORMULA_STARTS: [char; 6] = ['=', '+', '-', '@', '\t', '\r'];

pub(crate) fn warn(message: &str) {
    let _ = writeln!(std::io::stderr(), "warning: {message}");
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
    let written = if path.metadata().is_ok_and(|target| !target.is_file()) {
        spectral_auto::replace_file(path, |file| buffered(file))
    } else {
        signals::deferred(|| {
            spectral_auto::replace_file(path, |file| buffered(&mut Interruptible(file)))
        })
    };
    written.map_err(|error| Failure::from(error).in_file(path))
}

/// The points of a prediction, as they are to be written.
pub(crate) struct Asked {
    pub inputs: Vec<Column>,
    /// One point after another.
    pub x: Vec<f64>,
    /// For each input that follows the local clock, the offset that each point was given with.
    pub offsets: Vec<Vec<Option<i32>>>,
}

impl Asked {
    pub fn points(&self) -> Result<Points<'_>> {
        Ok(Points::new(&self.x, self.inputs.len())?)
    }

    fn offset(&self, axis: usize, row: usize) -> Option<i32> {
        *self.offsets.get(axis)?.get(row)?
    }
}

/// The inputs and then `columns`, with numbers in their shortest form that reads back exactly.
pub(crate) fn write_csv(
    path: Option<&Path>,
    asked: &Asked,
    columns: &[(String, &[f64])],
) -> Result<()> {
    let inputs = &asked.inputs;
    let x = asked.points()?;
    let mut header = csv::Writer::from_writer(Vec::new());
    let names = inputs
        .iter()
        .map(|input| &input.name)
        .chain(columns.iter().map(|column| &column.0));
    let safe = names.map(|name| {
        if name.starts_with(FORMULA_STARTS) {
            format!("'{name}")
        } else {
            name.clone()
        }
    });
    header
        .write_record(safe)
        .map_err(std::io::Error::from)
        .and_then(|()| header.flush())?;
    let whole_days: Vec<bool> = (0..inputs.len())
        .map(|axis| x.axis(axis).all(|days| (days - days.round()).abs() < 1e-9))
        .collect();
    write_to(path, |out| {
        out.write_all(header.get_ref())?;
        for (row, point) in x.iter().enumerate() {
            for (axis, (input, &value)) in inputs.iter().zip(point).enumerate() {
                let separator = if axis == 0 { "" } else { "," };
                match input.epoch {
                    Some(epoch) => write!(
                        out,
                        "{separator}{}",
                        time::spell_in(
                            &input.notation,
                            epoch,
                            value,
                            whole_days[axis],
                            asked.offset(axis, row)
                        )
                    )?,
                    None if value.fract() == 0.0 && value.abs() < 1e15 => {
                        write!(out, "{separator}{value}")?
                    }
                    None => write!(out, "{separator}{value:?}")?,
                }
            }
            columns
                .iter()
                .try_for_each(|column| write!(out, ",{:?}", column.1[row]))?;
            writeln!(out)?;
        }
        Ok(())
    })
}
