use std::io::{BufWriter, Write};
use std::path::Path;

use spectral_auto::{Column, Covariate, Points, Queries};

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
#[derive(Default)]
pub(crate) struct Asked {
    pub inputs: Vec<Column>,
    /// One point after another.
    pub x: Vec<f64>,
    /// For each input that follows the local clock, the offset that each point was given with.
    pub offsets: Vec<Vec<Option<i32>>>,
    pub covariates: Vec<(Covariate, Vec<f64>)>,
    pub exposure: Option<(String, Vec<f64>)>,
    /// The line of each point, if they came from a table.
    pub lines: Vec<u32>,
}

impl Asked {
    fn points(&self) -> Result<Points<'_>> {
        Ok(Points::new(&self.x, self.inputs.len())?)
    }

    pub fn queries(&self) -> Result<Queries<'_>> {
        let mut queries = Queries::from(self.points()?);
        if let Some((_, exposure)) = &self.exposure {
            queries = queries
                .with_exposure(exposure)
                .map_err(|error| self.blame(error.into()))?;
        }
        Ok(self
            .covariates
            .iter()
            .map(|own| &own.1[..])
            .try_fold(queries, Queries::with_covariate)?)
    }

    /// Names the line of a point that an error is about.
    pub fn blame(&self, error: spectral_auto::Error) -> Failure {
        Failure::at_lines(error, &self.lines)
    }

    fn offset(&self, axis: usize, row: usize) -> Option<i32> {
        *self.offsets.get(axis)?.get(row)?
    }
}

/// Text as a cell that stays text.
fn cell(text: &str) -> std::io::Result<String> {
    let mark = if text.starts_with(FORMULA_STARTS) {
        "'"
    } else {
        ""
    };
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record([format!("{mark}{text}")])?;
    writer.flush()?;
    Ok(String::from_utf8_lossy(writer.get_ref())
        .trim_end_matches('\n')
        .into())
}

fn write_number(out: &mut dyn Write, separator: &str, value: f64) -> std::io::Result<()> {
    if value.fract() == 0.0 && value.abs() < 1e15 {
        write!(out, "{separator}{value}")
    } else {
        write!(out, "{separator}{value:?}")
    }
}

/// The inputs, the covariates, the exposure and then `columns`, with numbers in their shortest form that reads back exactly.
pub(crate) fn write_csv(
    path: Option<&Path>,
    asked: &Asked,
    columns: &[(String, &[f64])],
) -> Result<()> {
    let inputs = &asked.inputs;
    let x = asked.points()?;
    let names = inputs
        .iter()
        .map(|input| &input.name)
        .chain(asked.covariates.iter().map(|own| &own.0.name))
        .chain(asked.exposure.iter().map(|own| &own.0))
        .chain(columns.iter().map(|column| &column.0));
    let header = names
        .map(|name| cell(name))
        .collect::<std::io::Result<Vec<_>>>()?
        .join(",");
    let cells = |(covariate, _): &(Covariate, _)| {
        covariate.levels.iter().map(|level| cell(level)).collect()
    };
    let levels: Vec<Vec<String>> = asked
        .covariates
        .iter()
        .map(cells)
        .collect::<std::io::Result<_>>()?;
    let whole_days: Vec<bool> = (0..inputs.len())
        .map(|axis| x.axis(axis).all(|days| (days - days.round()).abs() < 1e-9))
        .collect();
    write_to(path, |out| {
        writeln!(out, "{header}")?;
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
                    None => write_number(out, separator, value)?,
                }
            }
            for (levels, (_, values)) in levels.iter().zip(&asked.covariates) {
                match levels.get(values[row] as usize) {
                    Some(level) => write!(out, ",{level}")?,
                    None => write_number(out, ",", values[row])?,
                }
            }
            if let Some((_, values)) = &asked.exposure {
                write_number(out, ",", values[row])?;
            }
            columns
                .iter()
                .try_for_each(|column| write!(out, ",{:?}", column.1[row]))?;
            writeln!(out)?;
        }
        Ok(())
    })
}
