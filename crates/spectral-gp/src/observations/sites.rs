//! The Gaussian pseudo-observations that stand for rows of any family.

use spectral_core::{Error, Result};
use spectral_solvers::Values;

use super::censored;
use super::data::Data;
use super::family::{Expected, Family, Guess, Support};
use super::noise::NoiseModel;
use super::side::Side;

/// A value of the function and a variance for each row.
#[derive(Clone)]
pub(crate) struct Sites {
    pub values: Values,
    pub variances: Values,
}

impl Sites {
    /// Checks the rows against the family, if there is one, and takes each at its word.
    pub fn guessed(data: &Data, noise: &NoiseModel) -> Result<Option<Self>> {
        let support = noise.support();
        if data.exposure().is_some() && !support.has_log_link() {
            return Err(Error::Unsupported("an exposure needs a family of counts"));
        }
        let Some(family) = noise.matched_family(Some(data)) else {
            return Ok(None);
        };
        if data.sigma().is_some() && support != Support::Real {
            return Err(Error::Unsupported(
                "counts and classes have no noise for known errors to add to",
            ));
        }
        if noise.is_absent() {
            return Err(Error::Unsupported("censored rows need noise above zero"));
        }
        data.check_support("y", support)?;
        let rows = Rows::new(data, noise);
        let (values, variances): (Vec<f64>, Vec<f64>) = (0..data.rows())
            .map(|row| rows.at(row).guess(family))
            .map(|guess| (guess.mean, guess.variance))
            .unzip();
        Ok(Some(Self {
            values: values.into(),
            variances: variances.into(),
        }))
    }

    pub fn select(&self, rows: &[usize]) -> Self {
        Self {
            values: self.values.select(rows),
            variances: self.variances.select(rows),
        }
    }

    /// These sites, with those at `rows` taken from `others` in turn.
    pub fn replaced(&self, rows: &[usize], others: &Self) -> Self {
        let replace = |all: &Values, new: &Values| {
            let mut all = all.to_vec();
            rows.iter()
                .zip(new.iter())
                .for_each(|(&row, &value)| all[row] = value);
            all.into()
        };
        Self {
            values: replace(&self.values, &others.values),
            variances: replace(&self.variances, &others.variances),
        }
    }
}

/// The rows as a family sees them.
pub(super) struct Rows<'a> {
    data: &'a Data,
    log_exposures: Option<Vec<f64>>,
    scales: Option<Vec<f64>>,
}

impl<'a> Rows<'a> {
    pub fn new(data: &'a Data, noise: &NoiseModel) -> Self {
        let scales = || {
            noise
                .variances(data, 0..data.rows())
                .into_iter()
                .map(f64::sqrt)
                .collect()
        };
        Self {
            data,
            log_exposures: data
                .exposure()
                .map(|all| all.iter().map(|exposure| exposure.ln()).collect()),
            scales: (noise.support() == Support::Real).then(scales),
        }
    }

    #[inline]
    pub fn at(&self, row: usize) -> Row {
        Row {
            y: self.data.y()[row],
            side: self.data.side(row),
            shift: self.log_exposures.as_ref().map_or(0.0, |all| all[row]),
            scale: self.scales.as_ref().map(|all| all[row]),
        }
    }
}

/// A family sees f + `shift`, or if there is a `scale`, the error y − f in units of it.
#[derive(Clone, Copy)]
pub(super) struct Row {
    pub y: f64,
    pub side: Side,
    shift: f64,
    pub scale: Option<f64>,
}

impl Row {
    #[inline]
    pub fn guess(self, family: &dyn Family) -> Guess {
        match self.scale {
            Some(scale) => Guess {
                mean: self.y,
                variance: scale * scale * family.guess(0.0).variance,
            },
            None => {
                let guess = family.guess(self.y);
                Guess {
                    mean: guess.mean - self.shift,
                    ..guess
                }
            }
        }
    }

    #[inline]
    pub fn expected(self, family: &dyn Family, mean: f64, variance: f64) -> Expected {
        let expected = |y: f64, mean: f64, variance: f64| match self.side {
            Side::At => family.expected(y, mean, variance),
            side => censored::expected(family, y, side, mean, variance),
        };
        let Some(scale) = self.scale else {
            return expected(self.y, mean + self.shift, variance);
        };
        let standard = expected(0.0, (mean - self.y) / scale, variance / (scale * scale));
        Expected {
            value: standard.value - f64::from(self.side == Side::At) * scale.ln(),
            by_mean: standard.by_mean / scale,
            by_variance: standard.by_variance / (scale * scale),
        }
    }
}
