//! A family as functions of one positive number: along rays from the origin, or along one axis.

use std::f64::consts::{PI, TAU};

use faer::Mat;
use spectral_core::{Error, Points, Result};

use super::family::{Family, Sample};

/// A line of frequencies, on which the distance r stands for `origin` + r · `direction`.
#[derive(Clone, Debug)]
pub(super) struct Path {
    pub origin: Vec<f64>,
    pub direction: Vec<f64>,
    /// The measure of the frequencies that it stands for.
    pub weight: f64,
    pub sample: Sample,
}

impl Path {
    /// A ray that stands for every direction.
    pub fn ray(direction: Vec<f64>, sample: Sample) -> Self {
        Self {
            origin: vec![0.0; direction.len()],
            weight: [2.0, TAU, 4.0 * PI][direction.len() - 1],
            direction,
            sample,
        }
    }

    pub fn at(&self, distances: &[f64]) -> Vec<f64> {
        let point = |r| {
            self.origin
                .iter()
                .zip(&self.direction)
                .map(move |(origin, step)| origin + r * step)
        };
        distances.iter().flat_map(point).collect()
    }
}

/// The members of a family on some paths, each times its path's weight.
pub(super) struct Line<'a> {
    pub family: &'a dyn Family,
    pub paths: Vec<Path>,
    /// The measure also grows as this power of the distance, as a ring's or a shell's does.
    pub power: i32,
}

impl Line<'_> {
    /// A row for each distance, and a column for each path and member.
    pub fn values(&self, distances: &[f64]) -> Result<Mat<f64>> {
        let on_path = |path: &Path| {
            let w = path.at(distances);
            self.family
                .members(Points::whole(&w, self.family.dim()), path.sample)
        };
        let blocks: Vec<Mat<f64>> = self.paths.iter().map(on_path).collect::<Result<_>>()?;
        let growth: Vec<f64> = distances.iter().map(|r| r.powi(self.power)).collect();
        let columns: Vec<(f64, &[f64])> = (blocks.iter().zip(&self.paths))
            .flat_map(|(block, path)| {
                (0..block.ncols()).map(|j| (path.weight, block.col_as_slice(j)))
            })
            .collect();
        Ok(Mat::from_fn(distances.len(), columns.len(), |i, j| {
            let (weight, column) = columns[j];
            weight * growth[i] * column[i]
        }))
    }

    /// The frequency at this distance where a member is largest, and that member's sample.
    fn worst(&self, distance: f64) -> (Vec<f64>, Sample) {
        let size = |path: &Path| {
            let w = path.at(&[distance]);
            let members = self.family.members(Points::whole(&w, w.len()), path.sample);
            let largest = members.map_or(f64::NAN, |members| {
                spectral_core::linalg::max_abs(members.row(0).iter().copied())
            });
            if largest.is_nan() {
                f64::INFINITY
            } else {
                largest
            }
        };
        let path = &self.paths[spectral_core::internal::arg_max(self.paths.iter().map(size))];
        (path.at(&[distance]), path.sample)
    }

    /// The frequency that a message about this distance should name.
    pub fn frequency(&self, distance: f64) -> Vec<f64> {
        self.worst(distance).0
    }

    /// Why a value at this distance is not finite.
    pub fn fault(&self, distance: f64) -> Error {
        let (w, sample) = self.worst(distance);
        self.family.fault(&w, sample)
    }
}

/// The largest size in each row, or NaN where a value is not finite.
pub(super) fn row_sizes(values: &Mat<f64>) -> Vec<f64> {
    let mut sizes = vec![0.0_f64; values.nrows()];
    for j in 0..values.ncols() {
        for (size, value) in sizes.iter_mut().zip(values.col_as_slice(j)) {
            *size = if value.is_finite() && !size.is_nan() {
                size.max(value.abs())
            } else {
                f64::NAN
            };
        }
    }
    sizes
}
