//! The model file: JSON, with the rows as base64.

use std::borrow::Cow;
use std::io::{BufWriter, Read, Write};
use std::path::Path;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::{Deserialize, Serialize};
use spectral_core::internal::{check_equal, check_size};
use spectral_gp::Data;

use super::replace::replace_file;
use crate::design::Design;
use crate::error::{Error, Result};
use crate::estimate::Estimate;
use crate::options::{Column, Columns, Covariate, Notation};
use crate::posterior::{Model, Record};
use crate::scaling::Scaling;
use crate::specification::Specification;
use crate::structure::Structure;
use crate::warning::Warning;

const FORMAT: &str = "spectral-model";
const VERSION: u64 = 2;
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
    #[serde(default)]
    notation: Notation,
}

/// `W` is how a warning is stored: as a sentence in version 1, and as a value since.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct File<'a, W> {
    format: String,
    version: u64,
    model: String,
    x_columns: Vec<Inputs>,
    y_column: String,
    sigma_column: Option<String>,
    #[serde(default)]
    covariate_columns: Vec<Covariate>,
    #[serde(default)]
    exposure_column: Option<String>,
    #[serde(default)]
    classes: Option<[String; 2]>,
    scaling: Scaling,
    #[serde(default)]
    design: Design,
    #[serde(deserialize_with = "crate::numbers::through_value")]
    structure: Structure,
    trend: String,
    solver: String,
    tolerance: Option<f64>,
    notes: Vec<W>,
    fit: Record<W>,
    rows: usize,
    parameters: String,
    deviations: String,
    draws: Vec<String>,
    #[serde(borrow)]
    x: Cow<'a, str>,
    #[serde(borrow)]
    y: Cow<'a, str>,
    sigma: Option<String>,
    #[serde(default)]
    covariates: Vec<String>,
    #[serde(default)]
    exposure: Option<String>,
    #[serde(default)]
    wild: Vec<usize>,
    checksum: u32,
}

fn encode(values: &[f64]) -> String {
    let mut text = String::with_capacity(values.len() * 32 / 3 + 4);
    values.chunks(3 << 10).for_each(|chunk| {
        STANDARD.encode_string(
            chunk
                .iter()
                .flat_map(|value| value.to_le_bytes())
                .collect::<Vec<_>>(),
            &mut text,
        )
    });
    text
}

fn decode(text: &str) -> Result<Vec<f64>> {
    let mut values = Vec::with_capacity(text.len() * 3 / 32);
    for chunk in text.as_bytes().chunks(32 << 10) {
        let bytes = STANDARD.decode(chunk).map_err(damaged)?;
        let (whole, []) = bytes.as_chunks() else {
            return Err(damaged("an array ends inside a number"));
        };
        values.extend(whole.iter().map(|bytes| f64::from_le_bytes(*bytes)));
    }
    Ok(values)
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::DamagedFile(cause.to_string())
}

impl<W> File<'_, W> {
    fn checksum(&self) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        let arrays = [&self.parameters[..], &self.deviations]
            .into_iter()
            .chain(self.draws.iter().map(String::as_str));
        arrays
            .chain([&*self.x, &*self.y])
            .chain(
                self.sigma
                    .iter()
                    .chain(&self.covariates)
                    .chain(&self.exposure)
                    .map(String::as_str),
            )
            .for_each(|text| hasher.update(text.as_bytes()));
        hasher.finalize()
    }

    fn into_model(self, warning: fn(W) -> Warning) -> Result<Model> {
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
        for values in &self.covariates {
            rows = rows.with_covariate(decode(values)?)?;
        }
        if let Some(exposure) = &self.exposure {
            rows = rows.with_exposure(decode(exposure)?)?;
        }
        let design = self.design.checked(&self.covariate_columns)?;
        design.check(&self.covariate_columns, &rows.covariates())?;
        let is_rising = self.wild.is_sorted_by(|a, b| a < b);
        if !(is_rising
            && self.wild.len() < rows.rows()
            && self.wild.iter().all(|&row| row < rows.rows()))
        {
            return Err(damaged("its wild rows are not among its rows"));
        }
        if self
            .fit
            .outliers
            .iter()
            .any(|outlier| outlier.x.len() != scaling.dim())
        {
            return Err(damaged("an outlier has another dimension than its rows"));
        }
        let trend = self.trend.parse()?;
        let solver = self.solver.parse()?;
        let raw = decode(&self.parameters)?;
        let deviations = decode(&self.deviations)?;
        let draws = self
            .draws
            .iter()
            .map(|draw| decode(draw))
            .collect::<Result<Vec<_>>>()?;
        draws
            .iter()
            .try_for_each(|draw| check_equal("values in a draw", raw.len(), draw.len()))?;
        let mut columns = Columns::new(
            self.x_columns
                .into_iter()
                .map(|x| Column::new(x.name, x.epoch).with_notation(x.notation))
                .collect(),
            self.y_column,
            self.sigma_column,
        );
        columns.covariates = self.covariate_columns;
        columns.exposure = self.exposure_column;
        columns.classes = self.classes;
        let warnings = self.notes.into_iter().map(warning).collect();
        let estimate = Estimate {
            draws,
            deviations,
            warnings,
            ..Estimate::new(self.structure, trend, raw)
        };
        let specification = Specification {
            kind: self.model.parse()?,
            columns,
            scaling,
            design,
            solver,
            tolerance: self.tolerance,
        };
        Model::restored(
            specification,
            estimate,
            rows,
            self.wild,
            self.fit.with_warnings(warning),
        )
    }
}

impl Model {
    /// Writes the model file's bytes.
    ///
    /// # Errors
    /// If the writer fails, or the file would exceed 4 GB.
    pub fn write(&self, writer: impl Write) -> Result<()> {
        let Self {
            specification,
            estimate,
            ..
        } = self;
        let mut file = File {
            format: FORMAT.into(),
            version: VERSION,
            model: specification.kind.name().into(),
            x_columns: specification
                .columns
                .x
                .iter()
                .map(|x| Inputs {
                    name: x.name.clone(),
                    epoch: x.epoch,
                    notation: x.notation.clone(),
                })
                .collect(),
            y_column: specification.columns.y.clone(),
            sigma_column: specification.columns.sigma.clone(),
            covariate_columns: specification.columns.covariates.clone(),
            exposure_column: specification.columns.exposure.clone(),
            classes: specification.columns.classes.clone(),
            scaling: specification.scaling.clone(),
            design: specification.design.clone(),
            structure: estimate.structure.clone(),
            trend: estimate.trend.to_string(),
            solver: specification.solver.to_string(),
            tolerance: specification.tolerance,
            notes: estimate.warnings.clone(),
            fit: self.record.clone(),
            rows: self.rows.rows(),
            parameters: encode(&estimate.raw),
            deviations: encode(&estimate.deviations),
            draws: estimate.draws.iter().map(|draw| encode(draw)).collect(),
            x: encode(self.rows.x().as_slice()).into(),
            y: encode(self.rows.y()).into(),
            sigma: self.rows.sigma().map(encode),
            covariates: self.rows.covariates().into_iter().map(encode).collect(),
            exposure: self.rows.exposure().map(encode),
            wild: self.wild.clone(),
            checksum: 0,
        };
        let others = file
            .sigma
            .iter()
            .chain(&file.covariates)
            .chain(&file.exposure);
        let size = file.x.len() + file.y.len() + others.map(String::len).sum::<usize>();
        check_size(
            "the model file's bytes",
            size as f64 + 1e8,
            MAX_BYTES,
            "fit fewer rows",
        )?;
        file.checksum = file.checksum();
        let mut writer = BufWriter::new(writer);
        serde_json::to_writer_pretty(&mut writer, &file).map_err(std::io::Error::from)?;
        Ok(writeln!(writer).and_then(|()| writer.flush())?)
    }

    /// Reads a model from a model file's bytes.
    ///
    /// # Errors
    /// If the bytes are no model file, are damaged, or come from a later release.
    pub fn read(reader: impl Read) -> Result<Self> {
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
        let cause = |error: serde_json::Error| {
            if error.is_eof() {
                damaged("it is cut short")
            } else {
                damaged(error)
            }
        };
        let header: Header = serde_json::from_slice(&bytes).map_err(cause)?;
        if header.format.as_deref() != Some(FORMAT) {
            return Err(Error::ForeignFile);
        }
        let model = match header.version {
            Some(1) => serde_json::from_slice::<File<String>>(&bytes)
                .map_err(cause)?
                .into_model(Warning::Text),
            Some(VERSION) => serde_json::from_slice::<File<Warning>>(&bytes)
                .map_err(cause)?
                .into_model(|warning| warning),
            Some(newer @ VERSION..) => return Err(Error::NewerFile(newer)),
            _ => return Err(damaged("it has no valid version")),
        };
        model.map_err(|error| match error {
            Error::DamagedFile(_) => error,
            other => damaged(other),
        })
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
        let file = std::fs::File::open(path)?;
        check_size(
            "the model file's bytes",
            file.metadata()?.len() as f64,
            MAX_BYTES,
            "it is no model file",
        )?;
        Self::read(file)
    }
}
