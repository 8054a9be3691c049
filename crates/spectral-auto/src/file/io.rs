//! Reading and writing model files.

use std::io::{BufWriter, Read, Write};
use std::path::Path;

use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use spectral_core::checks::check_size;

use super::arrays::damaged;
use super::format::{FORMAT, File, VERSION};
use super::outputs::OutputsFile;
use super::records::RecordsFile;
use super::replace::replace_file;
use crate::error::{Error, Result};
use crate::family::FamilyKind;
use crate::groups::Groups;
use crate::model::Model;
use crate::posterior::Member;
use crate::warning::Warning;

const MAX_BYTES: usize = 4_000_000_000;
/// Only a file with records, outputs, stations, limits, censored rows, a hurdle or a curved effect needs this version.
const LATEST_VERSION: u64 = 3;

#[derive(Deserialize)]
struct Header {
    format: Option<String>,
    version: Option<u64>,
    groups: Option<IgnoredAny>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct GroupedFile<'a> {
    format: String,
    version: u64,
    by: Vec<String>,
    #[serde(borrow)]
    groups: Vec<Group<'a>>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Group<'a> {
    group: Vec<String>,
    #[serde(borrow)]
    model: File<'a, Warning>,
    #[serde(borrow, default, skip_serializing_if = "Option::is_none")]
    records: Option<RecordsFile<'a>>,
    #[serde(borrow, default, skip_serializing_if = "Option::is_none")]
    outputs: Option<OutputsFile<'a>>,
}

impl Group<'_> {
    fn into_model(self) -> Result<(Vec<String>, Model)> {
        let mut model = self.model.into_model(|warning| warning)?;
        let mapping = model.mapping.take();
        let whole = match (self.records, self.outputs) {
            (Some(records), _) => records.into_model(model)?,
            (_, Some(outputs)) => outputs.into_model(model)?,
            _ => model,
        };
        Ok((self.group, whole.within(mapping)))
    }
}

fn write_json(writer: &mut dyn Write, file: &impl Serialize, size: usize) -> Result<()> {
    check_size(
        "the model file's bytes",
        size as f64 + 1e8,
        MAX_BYTES,
        "fit fewer rows",
    )?;
    let mut writer = BufWriter::with_capacity(1 << 16, writer);
    serde_json::to_writer_pretty(&mut writer, file).map_err(|error| {
        if error.is_io() {
            Error::Io(error.into())
        } else {
            Error::Unstorable(error.to_string())
        }
    })?;
    Ok(writeln!(writer).and_then(|()| writer.flush())?)
}

fn needs_version_3(model: &Model) -> bool {
    let is_new = |own: &Member| {
        own.specification.design.has_bends()
            || own.family().reported() == FamilyKind::Hurdle
            || own.rows.held().is_ok_and(|own| own.censoring().is_some())
    };
    !model.records().is_empty()
        || model.outputs_view().is_some()
        || model.mapping.is_some()
        || model.members.iter().any(|own| is_new(&own.1))
}

/// It is not generic, so that it is compiled here and not at the caller's level of optimisation.
fn write_model(model: &Model, writer: &mut dyn Write) -> Result<()> {
    if needs_version_3(model) {
        return write_groups(&model.clone().into(), writer);
    }
    let file = File::new(model);
    write_json(writer, &file, file.size())
}

fn write_groups(all: &Groups, writer: &mut dyn Write) -> Result<()> {
    let is_new = all.models().iter().any(|own| needs_version_3(&own.1));
    if all.by().is_empty() && !is_new {
        return write_model(&all.models()[0].1, writer);
    }
    let groups: Vec<Group> = all
        .models()
        .iter()
        .map(|(key, model)| Group {
            group: key.clone(),
            model: File::new(model),
            records: RecordsFile::new(model),
            outputs: OutputsFile::new(model),
        })
        .collect();
    let size = |own: &Group| {
        own.model.size()
            + own.records.as_ref().map_or(0, RecordsFile::size)
            + own.outputs.as_ref().map_or(0, OutputsFile::size)
    };
    let size = groups.iter().map(size).sum();
    write_json(
        writer,
        &GroupedFile {
            format: FORMAT.into(),
            version: if is_new { LATEST_VERSION } else { VERSION },
            by: all.by().to_vec(),
            groups,
        },
        size,
    )
}

fn read_bytes(reader: impl Read) -> Result<Vec<u8>> {
    // A file that does not even start as JSON is refused without being read.
    let mut bytes = Vec::new();
    let mut reader = reader.take(MAX_BYTES as u64 + 1);
    reader.by_ref().take(4096).read_to_end(&mut bytes)?;
    let complete = bytes.len() < 4096;
    if !bytes.trim_ascii_start().starts_with(b"{")
        || (complete
            && !bytes
                .windows(FORMAT.len())
                .any(|window| window == FORMAT.as_bytes()))
    {
        return Err(Error::ForeignFile);
    }
    reader.read_to_end(&mut bytes)?;
    check_size(
        "the model file's bytes",
        bytes.len() as f64,
        MAX_BYTES,
        "it is no model file",
    )?;
    Ok(bytes)
}

fn parse<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T> {
    serde_json::from_slice(bytes).map_err(|error| {
        if error.is_eof() {
            damaged("it is cut short")
        } else {
            damaged(error)
        }
    })
}

fn decode(bytes: &[u8]) -> Result<Groups> {
    let header: Header = parse(bytes)?;
    if header.format.as_deref() != Some(FORMAT) {
        return Err(Error::ForeignFile);
    }
    let groups = match header.version {
        Some(1) => parse::<File<String>>(bytes)?
            .into_model(Warning::Text)
            .map(Groups::from),
        Some(VERSION | LATEST_VERSION) if header.groups.is_some() => {
            let file: GroupedFile = parse(bytes)?;
            let models = file.groups.into_iter().map(Group::into_model);
            models
                .collect::<Result<_>>()
                .and_then(|models| Groups::new(file.by, models))
        }
        Some(VERSION) => parse::<File<Warning>>(bytes)?
            .into_model(|warning| warning)
            .map(Groups::from),
        Some(newer) if newer > LATEST_VERSION => return Err(Error::NewerFile(newer)),
        _ => return Err(damaged("it has no valid version")),
    };
    groups.map_err(|error| match error {
        Error::DamagedFile(_) => error,
        other => damaged(other),
    })
}

fn open(path: &Path) -> Result<std::fs::File> {
    let file = std::fs::File::open(path)?;
    check_size(
        "the model file's bytes",
        file.metadata()?.len() as f64,
        MAX_BYTES,
        "it is no model file",
    )?;
    Ok(file)
}

impl Model {
    /// Writes the model file's bytes.
    ///
    /// # Errors
    /// If the writer fails, or the file would exceed 4 GB.
    pub fn write(&self, mut writer: impl Write) -> Result<()> {
        write_model(self, &mut writer)
    }

    /// Reads a model from a model file's bytes.
    ///
    /// # Errors
    /// If the bytes are no model file, are damaged, hold [`Groups`], or come from a later release.
    pub fn read(reader: impl Read) -> Result<Self> {
        Groups::read(reader)?
            .into_ungrouped()
            .ok_or(Error::GroupedFile)
    }

    /// Saves it. The file is written beside `path` and then renamed, so a failure leaves any old file whole.
    ///
    /// # Errors
    /// If the file cannot be written.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        replace_file(path.as_ref(), |file| self.write(file))
    }

    /// Opens a saved model.
    ///
    /// # Errors
    /// If the file cannot be read, and as [`read`](Self::read).
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::read(open(path.as_ref())?)
    }
}

impl Groups {
    /// Writes one model file for all the groups. With no grouping columns it is the one model's own.
    ///
    /// # Errors
    /// As [`Model::write`].
    pub fn write(&self, mut writer: impl Write) -> Result<()> {
        write_groups(self, &mut writer)
    }

    /// Reads any model file. That of one model gives one group, with no grouping columns.
    ///
    /// # Errors
    /// If the bytes are no model file, are damaged, or come from a later release.
    pub fn read(reader: impl Read) -> Result<Self> {
        decode(&read_bytes(reader)?)
    }

    /// Saves them as [`Model::save`] does.
    ///
    /// # Errors
    /// If the file cannot be written.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        replace_file(path.as_ref(), |file| self.write(file))
    }

    /// Opens any model file.
    ///
    /// # Errors
    /// If the file cannot be read, and as [`read`](Self::read).
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::read(open(path.as_ref())?)
    }
}
