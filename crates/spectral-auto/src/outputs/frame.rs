//! The way from the data's units to those of a process with several outputs. These types are part of the model file.

use serde::{Deserialize, Serialize};
use spectral_core::checks::{check_equal, check_finite, invalid, positive};
use spectral_core::internal::mean_and_variance;
use spectral_core::linalg::max_abs;
use spectral_core::{Domain, Points};
use spectral_gp::{Data, Queries, Transform};
use spectral_outputs::Cells;

use crate::design::Design;
use crate::error::Result;
use crate::options::Covariate;
use crate::scaling::Warp;
use crate::sphere::{Sphere, check_latitudes};

pub(super) const CENSORED: &str = "several outputs and stations take no censored values, as their filter needs Gaussian rows: fit each by itself";

/// What takes some coordinates to between −1 and 1.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Axes {
    center: Vec<f64>,
    pub scale: Vec<f64>,
    /// The first two then become three.
    sphere: Option<Sphere>,
}

impl Axes {
    pub fn new(x: Points, is_on_sphere: bool) -> Result<Self> {
        let domain = Domain::around(x)?;
        let order: Vec<u32> = (0..x.len() as u32).collect();
        let half = |axis: usize| {
            Some(0.5 * domain.width(axis))
                .filter(|own| own.is_normal())
                .unwrap_or(1.0)
        };
        Ok(Self {
            center: domain.center(),
            scale: (0..x.dim()).map(half).collect(),
            sphere: is_on_sphere.then(|| Sphere::new(x, &order)),
        })
    }

    /// With one scale for all the axes, as places need.
    pub fn isotropic(mut self) -> Self {
        let scale = max_abs(self.scale.iter().copied());
        self.scale.fill(scale);
        self
    }

    pub fn is_on_sphere(&self) -> bool {
        self.sphere.is_some()
    }

    pub fn dim(&self) -> usize {
        self.scale.len() + usize::from(self.is_on_sphere())
    }

    /// The length of a unit along each axis of the points that it gives. On the sphere it is in kilometres.
    pub fn units(&self) -> Vec<f64> {
        match &self.sphere {
            Some(own) => [&[own.kilometres(); 3], &self.scale[2..]].concat(),
            None => self.scale.clone(),
        }
    }

    pub fn apply(&self, x: Points) -> Result<Vec<f64>> {
        x.check(self.scale.len())?;
        let (mut all, first) = (
            Vec::with_capacity(x.len() * self.dim()),
            2 * usize::from(self.is_on_sphere()),
        );
        self.sphere
            .iter()
            .try_for_each(|_| check_latitudes("latitude", x))?;
        for point in x.iter() {
            all.extend(
                self.sphere
                    .iter()
                    .flat_map(|own| own.place(point[0], point[1])),
            );
            all.extend(
                (first..x.dim()).map(|axis| (point[axis] - self.center[axis]) / self.scale[axis]),
            );
        }
        check_finite("a point in the model's units", &all, self.dim())?;
        Ok(all)
    }

    /// Places, each with three coordinates.
    pub fn places(&self, x: &[f64]) -> Result<Vec<[f64; 3]>> {
        let all = self.apply(Points::new(x, self.scale.len())?)?;
        Ok(all
            .chunks(self.dim())
            .map(|own| [0, 1, 2].map(|axis| own.get(axis).copied().unwrap_or(0.0)))
            .collect())
    }

    fn check(&self) -> Result<()> {
        check_equal("the axes' centres", self.scale.len(), self.center.len())?;
        self.scale
            .iter()
            .try_for_each(|&own| positive("an axis's scale", own).map(drop))?;
        if self.scale.len() <= usize::from(self.is_on_sphere()) {
            return Err(invalid("axes", "they are too few").into());
        }
        Ok(self.sphere.iter().try_for_each(Sphere::check)?)
    }
}

/// What gives an output about zero mean and unit spread.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Units {
    pub warp: Warp,
    pub center: f64,
    pub scale: f64,
}

impl Units {
    pub fn new(warp: Warp, y: impl Iterator<Item = f64>) -> Self {
        let mut values: Vec<f64> = y.map(|own| warp.transform.apply(own)).collect();
        // This keeps the squares in range.
        let size = max_abs(values.iter().copied()).max(f64::MIN_POSITIVE);
        values.iter_mut().for_each(|own| *own /= size);
        let (mean, variance) = mean_and_variance(&values);
        let scale = Some(size * variance.sqrt()).filter(|own| own.is_normal());
        Self {
            warp,
            center: size * mean,
            scale: scale.unwrap_or(size.max(1.0)),
        }
    }

    /// The log of the derivative of the scaled value.
    pub fn log_jacobian(&self, y: f64) -> f64 {
        self.warp.log_jacobian(y) - self.scale.ln()
    }
}

/// Where stations are.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Network {
    /// If the places are among the inputs, the one input that is time.
    pub time_axis: Option<usize>,
    pub axes: Axes,
    /// In the data's units, one after another.
    pub places: Vec<f64>,
}

impl Network {
    pub fn places(&self) -> impl Iterator<Item = &[f64]> {
        self.places.chunks(self.axes.scale.len())
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Frame {
    /// For the process's inputs. Among stations that is time alone.
    pub axes: Axes,
    pub network: Option<Network>,
    /// One for each output, or one for all the stations.
    pub units: Vec<Units>,
    pub covariates: Vec<Covariate>,
    pub design: Design,
}

impl Frame {
    pub fn units(&self, output: usize) -> &Units {
        &self.units[output.min(self.units.len() - 1)]
    }

    pub fn time_axis(&self) -> Option<usize> {
        self.network.as_ref()?.time_axis
    }

    /// The number of inputs that the data have.
    pub fn dim(&self) -> usize {
        let places = self.network.as_ref().filter(|own| own.time_axis.is_some());
        self.axes.scale.len() + places.map_or(0, |own| own.axes.scale.len())
    }

    /// The process's points, and the columns of its covariates.
    pub fn points(&self, queries: &Queries) -> Result<(Vec<f64>, Vec<Vec<f64>>)> {
        queries.x().check(self.dim())?;
        self.design.check(&self.covariates, queries.covariates())?;
        let x = match self.time_axis() {
            Some(axis) => self
                .axes
                .apply((&Vec::from_iter(queries.x().axis(axis))).into())?,
            None => self.axes.apply(queries.x())?,
        };
        Ok((x, self.design.covariate_columns(queries)?))
    }

    /// From rows whose records are their outputs. `name` gives an output's, for messages.
    pub fn cells(
        &self,
        rows: &Data,
        count: usize,
        name: impl Fn(usize) -> String,
    ) -> Result<Cells> {
        check_equal(
            "columns of exposures",
            0,
            usize::from(rows.exposure().is_some()),
        )?;
        if rows.censoring().is_some() {
            return Err(spectral_core::Error::Unsupported(CENSORED).into());
        }
        let (outputs, (x, columns)) = (
            rows.records().unwrap_or_default(),
            self.points(&rows.queries())?,
        );
        let value = |(row, &y): (usize, &f64)| {
            let Units {
                warp,
                center,
                scale,
            } = self.units(outputs[row]);
            if warp.transform != Transform::None && y <= 0.0 {
                let checked = warp
                    .transform
                    .check(&format!("'{}'", name(outputs[row])), &[y]);
                checked.map_err(|error| crate::Error::from(error).among(&[row]))?;
            }
            Ok((warp.transform.apply(y) - center) / scale)
        };
        let y = rows
            .y()
            .iter()
            .enumerate()
            .map(value)
            .collect::<Result<_>>()?;
        let mut data = Data::from_vecs(x, self.axes.dim(), y)?;
        if let Some(errors) = rows.sigma() {
            let error = |row: usize| {
                (errors[row] * self.units(outputs[row]).log_jacobian(rows.y()[row]).exp())
                    .min(f64::MAX)
            };
            data = data.with_sigma((0..errors.len()).map(error).collect())?;
        }
        Ok(Cells::new(
            columns.into_iter().try_fold(data, Data::with_covariate)?,
            outputs.to_vec(),
            count,
        )?)
    }

    /// Call it on one that was read from a file, for so many outputs.
    pub fn checked(mut self, count: usize) -> Result<Self> {
        self.axes.check()?;
        check_equal(
            "units",
            if self.network.is_some() {
                1
            } else {
                count.max(1)
            },
            self.units.len(),
        )?;
        for own in &self.units {
            positive("an output's scale", own.scale)?;
            if own.warp.transform != Transform::None {
                positive("the resolution of y", own.warp.resolution)?;
            }
        }
        if let Some(own) = &self.network {
            own.axes.check()?;
            check_equal(
                "the stations' coordinates",
                count * own.axes.scale.len(),
                own.places.len(),
            )?;
            if own.axes.dim() > 3
                || self.axes.dim() > 1
                || own.time_axis.is_some_and(|axis| axis >= self.dim())
            {
                return Err(invalid("stations", "their axes do not suit the inputs").into());
            }
        }
        self.design = self.design.checked(&self.covariates)?;
        Ok(self)
    }
}
