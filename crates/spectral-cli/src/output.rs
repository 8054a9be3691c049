use std::io::{BufWriter, Write};
use std::path::Path;

use spectral_auto::{Column, Points};

use crate::error::{Failure, Result};
use crate::table::time;

/// The characters with which a spreadsheet formula can start.
pub(crate) const FORMULA_STARTS: [char; 6] = ['=', '+', '-', '@', '\t', '\r'];

pub(crate) fn warn(message: &str) {
    let _ = writeln!(std::io::stderr(), "warning: {message}");
}

/// Writes to standard output, or replaces a file only once the new one is whole.
pub(crate) fn write_to(
    path: Option<&Path>,
    write: impl FnOnce(&mut dyn Write) -> std::io::Result<()>,
) -> Result<()> {
    let buffered = |target: &mut dyn Write| {
        let mut target = BufWriter::with_capacity(1 << 16, target);
        write(&mut target).and_then(|()| target.flush())
    };
    match path.filter(|path| *path != Path::new("-")) {
        Some(path) => spectral_auto::replace_file(path, |file| Ok(buffered(file)?))
            .map_err(|error| Failure::from(error).in_file(path)),
        None => Ok(buffered(&mut std::io::stdout().lock())?),
    }
}

/// The inputs and then `columns`, with numbers in their shortest form that reads back exactly.
pub(crate) fn write_csv(
    path: Option<&Path>,
    inputs: &[Column],
    x: Points,
    columns: &[(String, &[f64])],
) -> Result<()> {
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
                        time::spell(epoch, value, whole_days[axis])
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
