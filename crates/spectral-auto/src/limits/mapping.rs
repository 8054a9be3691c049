//! Between values within limits and the plain numbers that a model is fitted to.

use serde::{Deserialize, Serialize};
use spectral_core::Error as Numeric;
use spectral_core::checks::positive;
use spectral_gp::{Approach, Bounds, Data, Predictive, Side, Warping};

use super::angles::unwrapped;
use super::kinds::Limits;
use crate::error::Result;

/// A value this near to a bound's, on the plain scale, was on that bound.
const SAME_VALUE: f64 = 1e-9;

/// What becomes of a value that lies on a bound.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum OnBounds {
    Censored,
    /// It is moved in by the margin, for a model that takes no censored rows.
    Moved,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Approach", rename_all = "snake_case")]
enum StoredApproach {
    Gradual,
    Rounded,
    Clipped,
}

/// This type is part of the model file.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Mapping {
    pub limits: Limits,
    margin: f64,
    #[serde(with = "StoredApproach")]
    pub approach: Approach,
    /// What takes the log density of the model's plain values to that of y.
    pub log_jacobian: f64,
}

fn ends(low: Option<f64>, high: Option<f64>) -> (f64, f64) {
    (
        low.unwrap_or(f64::NEG_INFINITY),
        high.unwrap_or(f64::INFINITY),
    )
}

impl Mapping {
    /// For these values. It has counted none of them yet.
    pub fn new(limits: Limits, y: &[f64]) -> Result<Self> {
        let margin = match limits {
            Limits::Between { low, high } => {
                let (low, high) = ends(low, high);
                Bounds::around(low, high, y)?.margin()
            }
            Limits::Circle { .. } => 0.0,
        };
        Self {
            limits,
            margin,
            approach: Approach::Gradual,
            log_jacobian: 0.0,
        }
        .checked()
    }

    pub fn checked(self) -> Result<Self> {
        match self.limits {
            Limits::Between { low, high } => {
                let (low, high) = ends(low, high);
                Bounds::new(low, high, self.margin)?;
            }
            Limits::Circle { period } => {
                positive("the period of an angle", period)?;
            }
        }
        Ok(self)
    }

    pub fn bounds(self) -> Option<Bounds> {
        let Limits::Between { low, high } = self.limits else {
            return None;
        };
        let (low, high) = ends(low, high);
        Some(
            Bounds::new(low, high, self.margin)
                .ok()?
                .approach(self.approach),
        )
    }

    /// The same with another approach to its bounds.
    pub fn approaching(self, approach: Approach) -> Self {
        Self { approach, ..self }
    }

    pub fn period(self) -> Option<f64> {
        match self.limits {
            Limits::Circle { period } => Some(period),
            _ => None,
        }
    }

    /// From a plain value to y, but that an angle keeps its whole turns.
    pub fn invert(self, z: f64) -> f64 {
        self.bounds().map_or(z, |own| own.invert(z))
    }

    /// From a plain value to y.
    pub fn value(self, z: f64) -> f64 {
        match self.period() {
            Some(period) => Some(z.rem_euclid(period))
                .filter(|&own| own < period)
                .unwrap_or(0.0),
            None => self.invert(z),
        }
    }

    pub fn observed(self, plain: Predictive) -> Result<Predictive> {
        Ok(match (self.bounds(), self.period()) {
            (Some(bounds), _) => plain.warped(bounds)?,
            (_, period) => plain.wrapped(period.unwrap_or(0.0))?,
        })
    }

    /// The rows as plain numbers, but that angles stay as they are. Their values are called `name`.
    pub fn rows(self, data: &Data, name: &str, on_bounds: OnBounds) -> Result<Data> {
        let Some(bounds) = self.bounds() else {
            return match data.censoring() {
                Some(_) => Err(Numeric::Unsupported("an angle cannot be censored").into()),
                None => Ok(data.clone()),
            };
        };
        bounds.check(&format!("'{name}'"), data.y())?;
        let mut rows = data.with_y(data.y().iter().map(|&y| bounds.apply(y)).collect())?;
        if let Some(errors) = data.sigma() {
            rows = rows.with_sigma(
                errors
                    .iter()
                    .zip(data.y())
                    .map(|(error, &y)| (error * bounds.derivative(y)).min(f64::MAX))
                    .collect(),
            )?;
        }
        let side = |(row, &y): (usize, &f64)| {
            bounds
                .point_mass(y)
                .filter(|_| data.side(row) == Side::At)
                .map_or(data.side(row), |own| own.side)
        };
        let sides: Vec<Side> = data.y().iter().enumerate().map(side).collect();
        // With no value between the bounds, only the margin gives a scale.
        match on_bounds == OnBounds::Censored && sides.contains(&Side::At) {
            true => Ok(rows.with_censoring(sides)?),
            false => Ok(rows),
        }
    }

    /// Plain rows, with the whole turns that make any angles continuous.
    pub fn continuous(self, rows: Data, time_axis: Option<usize>) -> Result<Data> {
        match self.period() {
            Some(period) => Ok(rows.with_y(unwrapped(&rows, period, time_axis))?),
            None => Ok(rows),
        }
    }

    /// What some rows add to the log Jacobian, given their plain form.
    pub fn log_jacobian_of(self, data: &Data, plain: &Data) -> f64 {
        let measured = (0..data.rows()).filter(|&row| plain.side(row) == Side::At);
        self.bounds().map_or(0.0, |own| {
            measured.map(|row| own.derivative(data.y()[row]).ln()).sum()
        })
    }

    /// The same mapping, once a model has those rows too.
    pub fn counting(self, data: &Data, plain: &Data) -> Self {
        Self {
            log_jacobian: self.log_jacobian + self.log_jacobian_of(data, plain),
            ..self
        }
    }

    /// From plain rows back to those that were given.
    pub fn restored(self, plain: &Data) -> Result<Data> {
        let (Some(bounds), Limits::Between { low, high }) = (self.bounds(), self.limits) else {
            return Ok(plain.with_y(plain.y().iter().map(|&z| self.value(z)).collect())?);
        };
        let row = |(row, &z): (usize, &f64)| match low
            .into_iter()
            .chain(high)
            .find(|&end| (bounds.apply(end) - z).abs() < SAME_VALUE)
        {
            Some(end) => (end, Side::At),
            None => (bounds.invert(z), plain.side(row)),
        };
        let (y, sides): (Vec<f64>, Vec<Side>) = plain.y().iter().enumerate().map(row).unzip();
        let errors = plain.sigma().map(|all| {
            all.iter()
                .zip(&y)
                .map(|(error, &y)| error / bounds.derivative(y))
                .collect()
        });
        Ok(errors
            .into_iter()
            .try_fold(plain.with_y(y)?.with_censoring(sides)?, Data::with_sigma)?)
    }
}
