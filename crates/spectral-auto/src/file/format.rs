//! The model file: JSON, with the rows as base64.

use std::borrow::Cow;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::{Deserialize, Serialize};
use spectral_core::internal::{check_equal, positive};
use spectral_gp::Data;

use crate::design::Design;
use crate::error::{Error, Result};
use crate::estimate::{Estimate, PartAlias};
use crate::model::Model;
use crate::options::{Column, Columns, Covariate, Notation};
use crate::posterior::{Member, Record};
use crate::scaling::Scaling;
use crate::specification::Specification;
use crate::structure::Structure;
use crate::time::Cadence;
use crate::warning::Warning;

pub(super) const FORMAT: &str = "spectral-model";
pub(super) const VERSION: u64 = 2;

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
pub(super) struct File<'a, W> {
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
    #[serde(default)]
    cadence: Option<Cadence>,
    #[serde(default)]
    scale_doubt: f64,
    #[serde(default)]
    aliases: Vec<PartAlias>,
    #[serde(default = "whole_weight")]
    weight: f64,
    /// The other members of the average. They have no others themselves.
    #[serde(default = "Vec::new", borrow)]
    others: Vec<File<'a, W>>,
}

fn whole_weight() -> f64 {
    1.0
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

pub(super) fn damaged(cause: impl std::fmt::Display) -> Error {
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

    pub fn into_model(mut self, warning: fn(W) -> Warning) -> Result<Model> {
        let others = std::mem::take(&mut self.others);
        let member = |file: Self| {
            Ok((
                positive("a member's weight", file.weight)?,
                file.into_member(warning)?,
            ))
        };
        let members = std::iter::once(self)
            .chain(others)
            .map(member)
            .collect::<Result<Vec<_>>>()?;
        let total: f64 = members.iter().map(|member| member.0).sum();
        if (total - 1.0).abs() > 1e-9
            || members
                .iter()
                .any(|member| member.1.columns() != members[0].1.columns())
        {
            return Err(damaged("its members do not make an average"));
        }
        Ok(Model { members })
    }

    fn into_member(self, warning: fn(W) -> Warning) -> Result<Member> {
        if !self.others.is_empty() {
            return Err(damaged("a member has members of its own"));
        }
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
            scale_doubt: self.scale_doubt,
            aliases: self.aliases,
            ..Estimate::new(self.structure, trend, raw)
        };
        let specification = Specification {
            kind: self.model.parse()?,
            columns,
            scaling,
            design,
            cadence: self.cadence.map(Cadence::checked).transpose()?,
            solver,
            tolerance: self.tolerance,
        };
        Member::restored(
            specification,
            estimate,
            rows,
            self.wild,
            self.fit.with_warnings(warning),
        )
    }
}

impl File<'_, Warning> {
    fn of_member(weight: f64, member: &Member) -> Self {
        let Member {
            specification,
            estimate,
            ..
        } = member;
        let mut file = Self {
            weight,
            others: Vec::new(),
            cadence: specification.cadence.clone(),
            scale_doubt: estimate.scale_doubt,
            aliases: estimate.aliases.clone(),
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
            fit: member.record.clone(),
            rows: member.rows.rows(),
            parameters: encode(&estimate.raw),
            deviations: encode(&estimate.deviations),
            draws: estimate.draws.iter().map(|draw| encode(draw)).collect(),
            x: encode(member.rows.x().as_slice()).into(),
            y: encode(member.rows.y()).into(),
            sigma: member.rows.sigma().map(encode),
            covariates: member.rows.covariates().into_iter().map(encode).collect(),
            exposure: member.rows.exposure().map(encode),
            wild: member.wild.clone(),
            checksum: 0,
        };
        file.checksum = file.checksum();
        file
    }

    pub fn new(model: &Model) -> Self {
        let file = |(weight, member): &(f64, Member)| Self::of_member(*weight, member);
        Self {
            others: model.members[1..].iter().map(file).collect(),
            ..file(&model.members[0])
        }
    }

    /// The bytes that its rows take.
    pub fn size(&self) -> usize {
        let columns = self
            .sigma
            .iter()
            .chain(&self.covariates)
            .chain(&self.exposure);
        self.x.len()
            + self.y.len()
            + columns
                .map(String::len)
                .chain(self.others.iter().map(Self::size))
                .sum::<usize>()
    }
}
