//! How much each input and covariate matters, and in what way.

use spectral_core::internal::{halton, linspace, mean_and_variance};
use spectral_core::{Error as Numeric, Generator, Mat, Points};
use spectral_gp::Queries;

use super::average::Model;
use crate::error::{Error, Result};

/// Shares are measured on so many points, to about 0.02. Records and outputs have no quick mean, and take the second number.
const POINTS: usize = 2048;
const COMPOSITE_POINTS: usize = 256;
/// A curve has so many points, and is drawn through so many settings of the others.
const CURVE_POINTS: usize = 80;
const SETTINGS: usize = 24;

/// How the mean changes with one input or covariate, while the others stay as some rows have them.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Dependence {
    /// Its place among the inputs and then the covariates.
    pub column: usize,
    /// Its rising values. A category's are the indices of its levels.
    pub x: Vec<f64>,
    /// A column for each setting of the others, in y's units. They differ in shape where it interacts with those.
    pub curves: Mat<f64>,
    /// For a covariate, the standard deviation of its effect, which is measured from its mean or its first level.
    pub sd: Option<Vec<f64>>,
}

/// A value of each input and covariate, for each of some points.
type Columns = Vec<Vec<f64>>;

impl Model {
    fn at_columns<T>(
        &self,
        columns: &Columns,
        job: impl FnOnce(Queries) -> Result<T>,
    ) -> Result<T> {
        let (inputs, covariates) = columns.split_at(self.dim());
        let x: Vec<f64> = (0..columns[0].len())
            .flat_map(|point| inputs.iter().map(move |own| own[point]))
            .collect();
        job(covariates
            .iter()
            .try_fold(Queries::from(Points::whole(&x, self.dim())), |all, own| {
                all.with_covariate(own)
            })?)
    }

    fn central(&self, columns: &Columns) -> Result<Vec<f64>> {
        let plain = self.at_columns(columns, |queries| match &self.composite {
            Some(own) => Ok(own.predict(&queries)?.mean),
            None => self.leader().central(&queries),
        })?;
        Ok(plain
            .into_iter()
            .map(|own| self.mapping.map_or(own, |mapping| mapping.invert(own)))
            .collect())
    }

    /// Those of its rows. A model without them is taken to fill its range evenly.
    fn own_columns(&self) -> Result<Columns> {
        if self.dim() + self.columns().covariates.len() < 2 {
            return Err(Numeric::Unsupported(
                "the model has one input and no covariate, so nothing shares in its variance",
            )
            .into());
        }
        match self.data() {
            Ok(own) => Ok((0..own.dim())
                .map(|axis| own.x().axis(axis).collect())
                .chain(own.covariates().into_iter().map(<[f64]>::to_vec))
                .collect()),
            Err(Error::NoRows) => {
                let domain = self.domain();
                Ok((0..self.dim())
                    .map(|axis| {
                        (0..POINTS)
                            .map(|own| domain.lower(axis) + domain.width(axis) * halton(own, axis))
                            .collect()
                    })
                    .collect())
            }
            Err(error) => Err(error),
        }
    }

    /// The columns that vary as one: each by itself, but for the coordinates of stations.
    fn factors(&self, count: usize) -> Vec<Vec<usize>> {
        let is_place =
            |own: &usize| *own < self.dim() && self.time_axis().is_some_and(|axis| axis != *own);
        let (places, others): (Vec<usize>, Vec<usize>) = (0..count).partition(is_place);
        std::iter::once(places)
            .filter(|own| !own.is_empty())
            .chain(others.into_iter().map(|own| vec![own]))
            .collect()
    }

    /// The share of the mean's variance that each input and covariate accounts for, its interactions included: the total
    /// index of Sobol (2001), by the estimator of Jansen (1999).
    ///
    /// Each varies by itself over the values that the rows have, so with interactions the shares sum to more than 1. The
    /// coordinates of stations go together, with commas between their names.
    ///
    /// # Errors
    /// If there is only one input and no covariate, or there are several outputs: ask each for its own.
    pub fn importance(&self) -> Result<Vec<(String, f64)>> {
        let (all, mut rng) = (self.own_columns()?, Generator::new(0));
        let (rows, factors) = (all[0].len(), self.factors(all.len()));
        let count = if self.composite.is_some() {
            COMPOSITE_POINTS
        } else {
            POINTS
        };
        // A Latin hypercube over the rows' own quantiles.
        let mut redrawn = |mut columns: Columns, factor: &Vec<usize>| {
            let mut order: Vec<usize> = (0..rows).collect();
            order.sort_by(|&a, &b| all[factor[0]][a].total_cmp(&all[factor[0]][b]));
            let mut picks: Vec<usize> = (0..count)
                .map(|own| order[(2 * own + 1) * rows / (2 * count)])
                .collect();
            (1..count)
                .rev()
                .for_each(|own| picks.swap(own, rng.index(0..own + 1)));
            factor
                .iter()
                .for_each(|&own| columns[own] = picks.iter().map(|&row| all[own][row]).collect());
            columns
        };
        let base = factors
            .iter()
            .fold(vec![Vec::new(); all.len()], &mut redrawn);
        let mut means = vec![self.central(&base)?];
        for factor in &factors {
            means.push(self.central(&redrawn(base.clone(), factor))?);
        }
        let (columns, variance) = (self.columns(), mean_and_variance(&means.concat()).1);
        let names: Vec<&str> = columns
            .x
            .iter()
            .map(|own| &own.name[..])
            .chain(columns.covariates.iter().map(|own| &own.name[..]))
            .collect();
        let share = |(factor, moved): (&Vec<usize>, &Vec<f64>)| {
            let squares: f64 = moved
                .iter()
                .zip(&means[0])
                .map(|(a, b)| (a - b).powi(2))
                .sum();
            let name = factor
                .iter()
                .map(|&own| names[own])
                .collect::<Vec<_>>()
                .join(",");
            (
                name,
                if variance > 0.0 {
                    (0.5 * squares / count as f64 / variance).min(1.0)
                } else {
                    0.0
                },
            )
        };
        Ok(factors.iter().zip(&means[1..]).map(share).collect())
    }

    /// How the mean changes with each input and covariate, but for the coordinates of stations and the time of a series,
    /// whose cycles so few points would not follow.
    ///
    /// # Errors
    /// As [`importance`](Self::importance).
    pub fn dependences(&self) -> Result<Vec<Dependence>> {
        let all = self.own_columns()?;
        let settings: Vec<usize> = (0..SETTINGS)
            .map(|own| (halton(own, 0) * all[0].len() as f64) as usize)
            .collect();
        let dependence = |column: usize| {
            let covariate = column
                .checked_sub(self.dim())
                .map(|own| &self.columns().covariates[own]);
            let (low, high) = all[column]
                .iter()
                .fold((f64::MAX, f64::MIN), |(low, high), &own| {
                    (low.min(own), high.max(own))
                });
            let x = match covariate.map(|own| own.levels.len()) {
                Some(levels @ 1..) => linspace(0.0, (levels - 1) as f64, levels),
                _ => linspace(low, high, CURVE_POINTS),
            };
            let through = |rows: &[usize]| -> Columns {
                let values = |(index, own): (usize, &Vec<f64>)| {
                    rows.iter()
                        .flat_map(|&row| {
                            x.iter()
                                .map(move |&at| if index == column { at } else { own[row] })
                        })
                        .collect()
                };
                all.iter().enumerate().map(values).collect()
            };
            let means = self.central(&through(&settings))?;
            let mut sd = None;
            if let Some(own) = covariate {
                let parts = self.at_columns(&through(&settings[..1]), |queries| {
                    self.predict_components(queries)
                })?;
                sd = parts
                    .into_iter()
                    .find(|part| part.0.strip_prefix("effect_") == Some(&own.name))
                    .map(|part| part.1.sd);
            }
            Ok(Dependence {
                column,
                curves: Mat::from_fn(x.len(), SETTINGS, |i, j| means[j * x.len() + i]),
                x,
                sd,
            })
        };
        self.factors(all.len())
            .into_iter()
            .filter(|own| {
                own.len() == 1
                    && Some(own[0]) != self.time_axis().or((self.dim() == 1).then_some(0))
            })
            .map(|own| dependence(own[0]))
            .collect()
    }
}
