//! The model file: JSON, with the rows as base64.

use serde::{Deserialize, Serialize};
use spectral_core::checks::{check_equal, positive};
use spectral_gp::{Data, Side};

use super::arrays::{Array, checksum, damaged, summarised};
use crate::design::Design;
use crate::error::Result;
use crate::estimate::{Estimate, PartAlias};

use crate::limits::Mapping;
use crate::model::Model;
use crate::options::{Column, Columns, Covariate, ModelKind, Notation};
use crate::posterior::{Member, Record};
use crate::rows::{Rows, Waves};
use crate::scaling::{Scaling, Warp};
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
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    parts: Vec<String>,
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
    #[serde(borrow)]
    parameters: Array<'a>,
    #[serde(borrow)]
    deviations: Array<'a>,
    #[serde(borrow)]
    draws: Vec<Array<'a>>,
    #[serde(borrow, default, skip_serializing_if = "Option::is_none")]
    x: Option<Array<'a>>,
    #[serde(borrow, default, skip_serializing_if = "Option::is_none")]
    y: Option<Array<'a>>,
    #[serde(borrow)]
    sigma: Option<Array<'a>>,
    #[serde(borrow, default)]
    covariates: Vec<Array<'a>>,
    #[serde(borrow, default)]
    exposure: Option<Array<'a>>,
    /// For each row −1, 0 or 1, if some are censored.
    #[serde(borrow, default, skip_serializing_if = "Option::is_none")]
    sides: Option<Array<'a>>,
    /// The whole model's, if y has limits.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    mapping: Option<Mapping>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    held: Vec<String>,
    /// These two stand in place of the rows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    waves: Option<Waves>,
    #[serde(borrow, default, skip_serializing_if = "Option::is_none")]
    summary: Option<Array<'a>>,
    #[serde(default)]
    wild: Vec<usize>,
    /// Older files lack it.
    #[serde(default)]
    sets_aside: Option<bool>,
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

impl<W> File<'_, W> {
    fn arrays(&self) -> impl Iterator<Item = &Array<'_>> {
        [&self.parameters, &self.deviations]
            .into_iter()
            .chain(&self.draws)
            .chain(&self.x)
            .chain(&self.y)
            .chain(&self.sigma)
            .chain(&self.covariates)
            .chain(&self.exposure)
            .chain(&self.sides)
            .chain(&self.summary)
    }

    fn rows(&self, dim: usize) -> Result<Rows> {
        let (x, y) = match (
            &self.x,
            &self.y,
            self.waves.as_ref().zip(self.summary.as_ref()),
        ) {
            (Some(x), Some(y), None) => (x, y),
            (None, None, Some((waves, numbers)))
                if self.wild.is_empty()
                    && self.design.width() == 0
                    && self.scaling.warp == Warp::default()
                    && self.scaling.sphere.is_none()
                    && !self.structure.family.lacks_noise() =>
            {
                return Ok(Rows::Summarised(
                    summarised(waves.clone(), dim, numbers)?.into(),
                ));
            }
            _ => {
                return Err(damaged(
                    "it needs either its rows or a summary of plain ones",
                ));
            }
        };
        let (x, y) = rayon::join(|| x.decode(), || y.decode());
        let mut rows = Data::from_vecs(x?, dim, y?)?;
        if let Some(sigma) = &self.sigma {
            rows = rows.with_sigma(sigma.decode()?)?;
        }
        for values in &self.covariates {
            rows = rows.with_covariate(values.decode()?)?;
        }
        if let Some(exposure) = &self.exposure {
            rows = rows.with_exposure(exposure.decode()?)?;
        }
        if let Some(sides) = &self.sides {
            rows = rows.with_censoring(sides.decode()?.into_iter().map(Side::of_sign).collect())?;
        }
        self.design
            .check(&self.covariate_columns, &rows.covariates())?;
        Ok(Rows::Held(rows))
    }

    pub fn into_model(mut self, warning: fn(W) -> Warning) -> Result<Model> {
        let (others, mapping) = (
            std::mem::take(&mut self.others),
            self.mapping.map(Mapping::checked).transpose()?,
        );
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
        Ok(Model::of_members(members).within(mapping))
    }

    fn into_member(self, warning: fn(W) -> Warning) -> Result<Member> {
        if !self.others.is_empty() {
            return Err(damaged("a member has members of its own"));
        }
        if checksum(self.arrays()) != self.checksum {
            return Err(damaged("its arrays do not match their checksum"));
        }
        let scaling = self.scaling.clone().checked()?;
        check_equal("input columns", scaling.dim(), self.x_columns.len())?;
        let design = self.design.clone().checked(&self.covariate_columns)?;
        let rows = self.rows(scaling.dim())?;
        check_equal("rows", self.rows, rows.count())?;
        let is_rising = self.wild.is_sorted_by(|a, b| a < b);
        if !(is_rising
            && self.wild.len() < rows.count()
            && self.wild.iter().all(|&row| row < rows.count()))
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
        let raw = self.parameters.decode()?;
        let deviations = self.deviations.decode()?;
        let draws = self
            .draws
            .iter()
            .map(Array::decode)
            .collect::<Result<Vec<_>>>()?;
        draws
            .iter()
            .try_for_each(|draw| check_equal("values in a draw", raw.len(), draw.len()))?;
        let mut columns = Columns::new(
            self.x_columns
                .into_iter()
                .map(|x| Column {
                    name: x.name,
                    epoch: x.epoch,
                    notation: x.notation,
                    parts: x.parts,
                })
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
            held: self.held,
            ..Estimate::new(self.structure, trend, raw)
        };
        let kind = if self.model == ModelKind::Spectrum.name() {
            ModelKind::Spectrum
        } else {
            self.model.parse()?
        };

        let specification = Specification {
            kind,
            sets_aside: self
                .sets_aside
                .unwrap_or(kind == ModelKind::Auto || !self.wild.is_empty()),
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

impl<'a> File<'a, Warning> {
    fn of_member(weight: f64, member: &'a Member) -> Self {
        let (held, summarised) = match &member.rows {
            Rows::Held(data) => (Some(data), None),
            Rows::Summarised(own) => (None, Some(own)),
        };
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
            held: estimate.held.clone(),
            mapping: None,
            sides: held
                .and_then(Data::censoring)
                .map(|all| Array::Numbers(all.iter().map(|own| own.sign()).collect())),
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
                    parts: x.parts.clone(),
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
            rows: member.rows.count(),
            parameters: estimate.raw[..].into(),
            deviations: estimate.deviations[..].into(),
            draws: estimate.draws.iter().map(|draw| draw[..].into()).collect(),
            x: held.map(|rows| rows.x().as_slice().into()),
            y: held.map(|rows| rows.y().into()),
            sigma: held.and_then(Data::sigma).map(Array::from),
            covariates: held
                .into_iter()
                .flat_map(Data::covariates)
                .map(Array::from)
                .collect(),
            exposure: held.and_then(Data::exposure).map(Array::from),
            waves: summarised.map(|own| own.waves.clone()),
            summary: summarised.map(|own| Array::Numbers(own.summary.to_numbers().into())),
            wild: member.wild.clone(),
            sets_aside: Some(specification.sets_aside),
            checksum: 0,
        };
        file.checksum = checksum(file.arrays());
        file
    }

    pub fn new(model: &'a Model) -> Self {
        let file = |(weight, member): &'a (f64, Member)| Self::of_member(*weight, member);
        Self {
            others: model.members[1..].iter().map(file).collect(),
            mapping: model.mapping,
            ..file(&model.members[0])
        }
    }

    /// The bytes that its rows take.
    pub fn size(&self) -> usize {
        self.arrays()
            .map(Array::size)
            .chain(self.others.iter().map(Self::size))
            .sum()
    }
}
