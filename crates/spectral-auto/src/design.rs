//! Covariates, categories, days of the calendar and level shifts, as the columns whose coefficients a model integrates out.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use spectral_core::checks::{check_equal, check_matrix_size, check_rows, check_size, require};
use spectral_core::internal::mean_and_variance;
use spectral_core::linalg::{add_scaled, dot, max_abs};
use spectral_gp::{Data, Queries, Trend};

use crate::error::{Error, Result};
use crate::options::Covariate;
use crate::scaling::{Scaling, check_logarithm};
use crate::spline::Spline;
use crate::time::{Day, date};

/// Every column is one more right-hand side in every solve.
const MAX_COLUMNS: usize = 500;
/// A column is collinear if it keeps less than this share of its square, given those before it. One that was worked out
/// from them, and then written with six digits, keeps less.
const COLLINEAR: f64 = 1e-10;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
enum Encoding {
    /// One column: the value or its logarithm, less `center` and over `scale`.
    Number { log: bool, center: f64, scale: f64 },
    /// A column of 0 and 1 for each level but the first.
    Category { levels: usize },
}

impl Encoding {
    fn width(self) -> usize {
        match self {
            Self::Number { .. } => 1,
            Self::Category { levels } => levels.saturating_sub(1),
        }
    }

    fn columns(self, values: &[f64]) -> Vec<Vec<f64>> {
        let column =
            |entry: &dyn Fn(f64) -> f64| values.iter().map(|&value| entry(value)).collect();
        match self {
            Self::Number { log, center, scale } => vec![column(&|value| {
                (if log { value.ln() } else { value } - center) / scale
            })],
            Self::Category { levels } => (1..levels)
                .map(|level| column(&|value| f64::from(value == level as f64)))
                .collect(),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Design {
    covariates: Vec<Encoding>,
    /// The covariates whose effect is curved, by their rising indices. Their further columns follow their own.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    bends: Vec<(usize, Spline)>,
    /// The days with an effect of their own, and the epoch of the first input. Their columns follow the covariates'.
    #[serde(default)]
    pub days: Vec<Day>,
    #[serde(default)]
    pub epoch: i64,
    /// Where the level shifts, in the data's units. Their columns come last.
    pub steps: Vec<f64>,
    /// The steps that were found after a gap in the rows, and so may lie anywhere in it.
    pub gaps: Vec<Gap>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Gap {
    /// The index of the step at its end.
    pub step: usize,
    /// The last row before it, in the data's units.
    pub from: f64,
}

fn check_values(covariate: &Covariate, log: bool, values: &[f64]) -> Result<()> {
    let values = values.iter().copied();
    if log {
        check_logarithm(&covariate.name, values)?;
    } else if !covariate.levels.is_empty() {
        let is_level = |index: f64| {
            index.fract() == 0.0 && (0.0..covariate.levels.len() as f64).contains(&index)
        };
        check_rows(
            &format!("'{}'", covariate.name),
            values,
            is_level,
            "must be the index of a level that training saw",
        )?;
    }
    Ok(())
}

impl Design {
    /// The number of covariates that enter by their logarithm.
    pub fn logarithms(&self) -> usize {
        let is_log = |own: &&Encoding| matches!(own, Encoding::Number { log: true, .. });
        self.covariates.iter().filter(is_log).count()
    }

    /// With no steps. The covariates at the indices in `logs` enter by their logarithm.
    pub fn new(data: &Data, covariates: &[Covariate], logs: &[usize]) -> Result<Self> {
        let mut design = Self::default();
        for (index, (covariate, values)) in covariates.iter().zip(data.covariates()).enumerate() {
            let log = logs.contains(&index);
            check_values(covariate, log, values)?;
            if values.iter().all(|&value| value == values[0]) {
                return Err(Error::ConstantCovariate(covariate.name.clone()));
            }
            design.covariates.push(if covariate.levels.is_empty() {
                // Sorted, so that the rows' order cannot change the rounding, and scaled, so that squares stay in range.
                let mut values: Vec<f64> = values
                    .iter()
                    .map(|&value| if log { value.ln() } else { value })
                    .collect();
                values.sort_unstable_by(f64::total_cmp);
                let size = max_abs(values.iter().copied());
                values.iter_mut().for_each(|value| *value /= size);
                let (mean, variance) = mean_and_variance(&values);
                Encoding::Number {
                    log,
                    center: size * mean,
                    scale: size * variance.sqrt(),
                }
            } else {
                Encoding::Category {
                    levels: covariate.levels.len(),
                }
            });
        }
        design.checked(covariates)
    }

    /// Curves the effects of some covariates, each with at most so many knots.
    pub fn bend(&mut self, data: &Data, knots: &BTreeMap<usize, usize>) -> Result<()> {
        for (&index, &count) in knots {
            let values = self.covariates[index]
                .columns(data.covariates()[index])
                .swap_remove(0);
            self.bends.push((index, Spline::new(values, count)?));
        }
        Ok(())
    }

    pub fn has_bends(&self) -> bool {
        !self.bends.is_empty()
    }

    fn spline(&self, covariate: usize) -> Option<&Spline> {
        self.bends
            .iter()
            .find(|own| own.0 == covariate)
            .map(|own| &own.1)
    }

    /// The columns of each covariate.
    fn ranges(&self) -> impl Iterator<Item = Range<usize>> {
        self.covariates
            .iter()
            .enumerate()
            .scan(0, |end, (index, own)| {
                let start = *end;
                *end += own.width() + self.spline(index).map_or(0, Spline::width);
                Some(start..*end)
            })
    }

    /// Whether a column only bends the effect of one before it.
    pub fn is_bend(&self, column: usize) -> bool {
        self.ranges().enumerate().any(|(index, own)| {
            self.spline(index).is_some() && own.start < column && column < own.end
        })
    }

    pub fn checked(self, covariates: &[Covariate]) -> Result<Self> {
        for (index, spline) in &self.bends {
            require(
                "a curve's covariate",
                *index as f64,
                matches!(self.covariates.get(*index), Some(Encoding::Number { .. })),
                "must hold numbers",
            )?;
            spline.check()?;
        }
        check_equal("covariates", covariates.len(), self.covariates.len())?;
        for (encoding, covariate) in self.covariates.iter().zip(covariates) {
            let levels = if let Encoding::Category { levels } = *encoding {
                levels
            } else {
                0
            };
            check_equal("levels of a category", covariate.levels.len(), levels)?;
        }
        for gap in &self.gaps {
            let is_before = self.steps.get(gap.step).is_some_and(|&at| gap.from < at);
            require(
                "a gap's start",
                gap.from,
                is_before,
                "must lie before its step",
            )?;
        }
        check_size(
            "the covariates, levels and steps",
            self.width() as f64,
            MAX_COLUMNS,
            "merge rare levels, or use fewer",
        )?;
        Ok(self)
    }

    pub fn covariate_width(&self) -> usize {
        self.ranges().last().map_or(0, |own| own.end)
    }

    /// The number of columns.
    pub fn width(&self) -> usize {
        self.covariate_width() + self.days.len() + self.steps.len()
    }

    /// Checks the values that were given for the covariates.
    pub fn check(&self, covariates: &[Covariate], values: &[&[f64]]) -> Result<()> {
        check_equal("covariates", self.covariates.len(), values.len())?;
        for ((encoding, covariate), values) in self.covariates.iter().zip(covariates).zip(values) {
            check_values(
                covariate,
                matches!(encoding, Encoding::Number { log: true, .. }),
                values,
            )?;
        }
        Ok(())
    }

    /// The columns of the covariates alone.
    pub fn covariate_columns(&self, queries: &Queries) -> Result<Vec<Vec<f64>>> {
        if self.width() > 0 {
            check_matrix_size(queries.x().len(), self.width())?;
        }
        let mut columns = Vec::new();
        for (index, (encoding, values)) in
            self.covariates.iter().zip(queries.covariates()).enumerate()
        {
            let own = encoding.columns(values);
            let bends = Vec::from_iter(
                self.spline(index)
                    .into_iter()
                    .flat_map(|spline| spline.columns(&own[0])),
            );
            columns.extend(own.into_iter().chain(bends));
        }
        Ok(columns)
    }

    /// The columns, for points in the model's units and covariates as given.
    pub fn columns(&self, scaling: &Scaling, queries: &Queries) -> Result<Vec<Vec<f64>>> {
        let mut columns = self.covariate_columns(queries)?;
        if !self.days.is_empty() {
            let first = columns.len();
            columns.resize(first + self.days.len(), vec![0.0; queries.x().len()]);
            for (row, x) in queries.x().axis(0).enumerate() {
                let own = date(self.epoch, scaling.position(0, x))
                    .map(Day::all_of)
                    .unwrap_or_default();
                for (column, day) in columns[first..].iter_mut().zip(&self.days) {
                    column[row] = f64::from(own.contains(day));
                }
            }
        }
        for (step, &at) in self.steps.iter().enumerate() {
            let at = scaling.coordinate(0, at);
            let gap = self.gaps.iter().find(|gap| gap.step == step);
            let from = gap.map_or(at, |gap| scaling.coordinate(0, gap.from));
            // The probability that the level has shifted by then.
            let shifted = |x: f64| {
                if from < x && x < at {
                    (x - from) / (at - from)
                } else {
                    f64::from(x >= at)
                }
            };
            columns.push(queries.x().axis(0).map(shifted).collect());
        }
        Ok(columns)
    }

    /// The rows, with the columns in place of their covariates.
    pub fn expand(&self, scaling: &Scaling, rows: &Data) -> Result<Data> {
        let mut columns = self.columns(scaling, &rows.queries())?.into_iter();
        Ok(columns.try_fold(rows.clone().without_covariates(), Data::with_covariate)?)
    }

    /// For each column of a covariate or a day, its name and what its coefficient is divided by to give the data's units.
    pub fn effects(&self, covariates: &[Covariate]) -> Vec<(String, f64)> {
        let mut effects = Vec::new();
        for ((encoding, Covariate { name, levels }), own) in
            self.covariates.iter().zip(covariates).zip(self.ranges())
        {
            match *encoding {
                Encoding::Number {
                    log: true, scale, ..
                } => effects.push((format!("log({name})"), scale)),
                Encoding::Number { scale, .. } => effects.push((name.clone(), scale)),
                Encoding::Category { .. } => {
                    effects.extend(
                        levels
                            .iter()
                            .skip(1)
                            .map(|level| (format!("{name}={level}"), 1.0)),
                    );
                }
            }
            effects.resize(own.end, (name.clone(), 1.0));
        }
        effects.extend(self.days.iter().map(|day| (day.to_string(), 1.0)));
        effects
    }

    /// The columns of each covariate, then of all the days and of all the steps if there are any, with the name of that component.
    pub fn components(&self, covariates: &[Covariate]) -> Vec<(String, Range<usize>)> {
        let names = covariates.iter().map(|own| format!("effect_{}", own.name));
        let (mut components, mut end): (Vec<_>, _) =
            (names.zip(self.ranges()).collect(), self.covariate_width());
        if !self.days.is_empty() {
            components.push(("calendar".into(), end..end + self.days.len()));
            end += self.days.len();
        }
        if !self.steps.is_empty() {
            components.push(("steps".into(), end..self.width()));
        }
        components
    }

    /// The value of each covariate at which it has no effect: its mean, or its first level.
    pub fn neutral(&self) -> Vec<f64> {
        let neutral = |encoding: &Encoding| match *encoding {
            Encoding::Number {
                log: true, center, ..
            } => center.exp(),
            Encoding::Number { center, .. } => center,
            Encoding::Category { .. } => 0.0,
        };
        self.covariates.iter().map(neutral).collect()
    }

    /// Fails on the first column of `expanded` rows that those before it and the trend can stand for.
    pub fn check_independent(
        &self,
        expanded: &Data,
        trend: Trend,
        covariates: &[Covariate],
    ) -> Result<()> {
        if self.width() == 0 {
            return Ok(());
        }
        if self.width() + 1 >= expanded.rows() {
            return Err(spectral_core::Error::TooLittleData(
                "the covariates, their levels and the steps leave no rows to learn from",
            )
            .into());
        }
        let mut basis: Vec<Vec<f64>> = Vec::new();
        let mut is_new = |mut column: Vec<f64>| {
            let before = dot(&column, &column);
            for unit in &basis {
                let share = dot(unit, &column);
                add_scaled(&mut column, -share, unit);
            }
            let left = dot(&column, &column);
            let is_new = left > COLLINEAR * before;
            if is_new {
                basis.push(column.iter().map(|value| value / left.sqrt()).collect());
            }
            is_new
        };
        if trend != Trend::None {
            is_new(vec![1.0; expanded.rows()]);
        }
        if trend == Trend::Linear {
            for axis in 0..expanded.dim() {
                is_new(expanded.x().axis(axis).collect());
            }
        }
        let steps = (1..=self.steps.len()).map(|number| format!("step {number}"));
        let names = self
            .effects(covariates)
            .into_iter()
            .map(|effect| effect.0)
            .chain(steps);
        match names
            .zip(expanded.covariates())
            .find(|(_, column)| !is_new(column.to_vec()))
        {
            Some((name, _)) => Err(Error::Collinear(name)),
            None => Ok(()),
        }
    }
}
