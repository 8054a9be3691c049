//! The model file: JSON, with the rows as base64.

use std::borrow::Cow;
use std::io::{BufWriter, Read, Write};
use std::path::Path;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::{Deserialize, Serialize};
use spectral_core::internal::{check_equal, check_size};
use spectral_gp::Data;

use crate::fit::Found;
use crate::model::Record;
use crate::scaling::Scaling;
use crate::structure::Structure;
use crate::{Column, Columns, Error, Model, Result};

const FORMAT: &str = "spectral-model";
const VERSION: u64 = 1;
const MAX_BYTES: usize = 4_000_000_000;

#[derive(Deserialize)]
struct Header {
    format: Option<String>,
    version: Option<u64>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Inputs {
    name: String,
    epoch: Option<i64>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct File<'a> {
    format: String,
    version: u64,
    model: String,
    x_columns: Vec<Inputs>,
    y_column: String,
    sigma_column: Option<String>,
    scaling: Scaling,
    structure: Structure,
    trend: String,
    solver: String,
    tolerance: Option<f64>,
    notes: Vec<String>,
    fit: Record,
    rows: usize,
    parameters: String,
    deviations: String,
    draws: Vec<String>,
    #[serde(borrow)]
    x: Cow<'a, str>,
    #[serde(borrow)]
    y: Cow<'a, str>,
    sigma: Option<String>,
    checksum: u32,
}

fn encode(values: &[f64]) -> String {
    let mut text = String::with_capacity(values.len() * 32 / 3 + 4);
    values.chunks(3 << 10).for_each(|chunk| {
        STANDARD.encode_string(chunk.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<_>>(), &mut text)
    });
    text
}

fn decode(text: &str) -> Result<Vec<f64>> {
    let mut values = Vec::with_capacity(text.len() * 3 / 32);
    for chunk in text.as_bytes().chunks(32 << 10) {
        let bytes = STANDARD.decode(chunk).map_err(damaged)?;
        let (whole, []) = bytes.as_chunks() else { return Err(damaged("an array ends inside a number")) };
        values.extend(whole.iter().map(|bytes| f64::from_le_bytes(*bytes)));
    }
    Ok(values)
}

/// Stores a choice by its name.
pub(crate) mod by_name {
    use std::fmt::Display;
    use std::str::FromStr;

    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(choice: &impl Display, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(choice)
    }

    pub fn deserialize<'a, T: FromStr<Err: Display>, D: Deserializer<'a>>(deserializer: D) -> Result<T, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::DamagedFile(cause.to_string())
}

impl File<'_> {
    fn checksum(&self) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        let arrays = [&self.parameters[..], &self.deviations].into_iter().chain(self.draws.iter().map(String::as_str));
        arrays.chain([&*self.x, &*self.y]).chain(self.sigma.as_deref()).for_each(|text| hasher.update(text.as_bytes()));
        hasher.finalize()
    }

    fn into_model(self) -> Result<Model> {
        if self.checksum() != self.checksum {
            return Err(damaged("its arrays do not match their checksum"));
        }
        let scaling = self.scaling.checked()?;
        check_equal("input columns", scaling.dim(), self.x_columns.len())?;
        let mut rows = Data::from_vecs(decode(&self.x)?, scaling.dim(), decode(&self.y)?)?;
        check_equal("rows", self.rows, rows.rows())?;
        if let Some(sigma) = &self.sigma {
            rows = rows.with_sigma(decode(sigma)?)?;
        }
        let (trend, solver) = (self.trend.parse()?, self.solver.parse()?);
        let (raw, deviations) = (decode(&self.parameters)?, decode(&self.deviations)?);
        let draws = self.draws.iter().map(|draw| decode(draw)).collect::<Result<Vec<_>>>()?;
        draws.iter().try_for_each(|draw| check_equal("values in a draw", raw.len(), draw.len()))?;
        let columns = Columns::new(
            self.x_columns.into_iter().map(|x| Column::new(x.name, x.epoch)).collect(),
            self.y_column,
            self.sigma_column,
        );
        let found = Found { structure: self.structure, trend, raw, draws, deviations, notes: self.notes };
        Model::assemble(self.model.parse()?, columns, scaling, found, solver, self.tolerance, rows, self.fit)
    }
}

impl Model {
    /// Writes the model file's bytes.
    pub fn write(&self, writer: impl Write) -> Result<()> {
        let found = &self.found;
        let mut file = File {
            format: FORMAT.into(),
            version: VERSION,
            model: self.kind.name().into(),
            x_columns: self.columns.x.iter().map(|x| Inputs { name: x.name.clone(), epoch: x.epoch }).collect(),
            y_column: self.columns.y.clone(),
            sigma_column: self.columns.sigma.clone(),
            scaling: self.scaling.clone(),
            structure: found.structure.clone(),
            trend: found.trend.to_string(),
            solver: self.solver.to_string(),
            tolerance: self.tolerance,
            notes: found.notes.clone(),
            fit: self.record.clone(),
            rows: self.rows.rows(),
            parameters: encode(&found.raw),
            deviations: encode(&found.deviations),
            draws: found.draws.iter().map(|draw| encode(draw)).collect(),
            x: encode(self.rows.x().as_slice()).into(),
            y: encode(self.rows.y()).into(),
            sigma: self.rows.sigma().map(encode),
            checksum: 0,
        };
        let size = file.x.len() + file.y.len() + file.sigma.as_ref().map_or(0, String::len);
        check_size("the model file's bytes", size as f64 + 1e8, MAX_BYTES, "fit fewer rows")?;
        file.checksum = file.checksum();
        let mut writer = BufWriter::new(writer);
        serde_json::to_writer_pretty(&mut writer, &file).map_err(std::io::Error::from)?;
        Ok(writeln!(writer).and_then(|()| writer.flush())?)
    }

    /// Reads a model from a model file's bytes.
    pub fn read(reader: impl Read) -> Result<Self> {
        // A file that does not even start as JSON is refused without being read.
        let (mut bytes, mut reader) = (Vec::new(), reader.take(MAX_BYTES as u64 + 1));
        reader.by_ref().take(4096).read_to_end(&mut bytes)?;
        let complete = bytes.len() < 4096;
        if !bytes.trim_ascii_start().starts_with(b"{")
            || (complete && !bytes.windows(FORMAT.len()).any(|window| window == FORMAT.as_bytes()))
        {
            return Err(Error::ForeignFile);
        }
        reader.read_to_end(&mut bytes)?;
        check_size("the model file's bytes", bytes.len() as f64, MAX_BYTES, "it is no model file")?;
        let cause = |error: serde_json::Error| if error.is_eof() { damaged("it is cut short") } else { damaged(error) };
        match serde_json::from_slice(&bytes).map_err(cause)? {
            Header { format, .. } if format.as_deref() != Some(FORMAT) => return Err(Error::ForeignFile),
            Header { version: Some(VERSION), .. } => {}
            Header { version: Some(version @ 2..), .. } => return Err(Error::NewerFile(version)),
            _ => return Err(damaged("it has no valid version")),
        }
        serde_json::from_slice::<File>(&bytes).map_err(cause)?.into_model().map_err(|error| match error {
            Error::DamagedFile(_) => error,
            other => damaged(other),
        })
    }

    /// Saves it. The file is written beside `path` and then renamed, so a failure leaves any old file whole.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        replace_file(path.as_ref(), |file| self.write(file))
    }

    /// Opens a saved model.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let file = std::fs::File::open(path)?;
        check_size("the model file's bytes", file.metadata()?.len() as f64, MAX_BYTES, "it is no model file")?;
        Self::read(file)
    }
}

/// Writes a temporary file beside `path`, and renames it. A device or a pipe is written directly.
pub fn replace_file(path: &Path, write: impl FnOnce(&mut std::fs::File) -> Result<()>) -> Result<()> {
    let path = path.canonicalize().unwrap_or_else(|_| path.into());
    if path.metadata().is_ok_and(|target| !target.is_file()) {
        return write(&mut std::fs::OpenOptions::new().write(true).open(path)?);
    }
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mut file =
        tempfile::Builder::new().prefix(".spectral").make_in(folder, |path| std::fs::File::create_new(path))?;
    write(file.as_file_mut())?;
    if let Ok(old) = path.metadata() {
        file.as_file().set_permissions(old.permissions())?;
    }
    file.as_file().sync_all()?;
    file.persist(&path).map(drop).map_err(|error| error.error.into())
}
