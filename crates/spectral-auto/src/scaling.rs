//! The map from the data's units to the model's, where x spans about [−1, 1] and y has unit spread.

use std::f64::consts::TAU;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use spectral_core::internal::{arg_max, check_size, max_abs, mean_and_variance, positive};
use spectral_core::{Parameter, Points, Result, Unit};
use spectral_gp::Data;

/// The most rows in a model.
pub const MAX_ROWS: usize = 100_000_000;
/// A minority of the rows is set aside if the gap before it is this share of the range, and more than so many are left.
const STRAY_GAP: f64 = 0.9;
const FEWEST_IN_BULK: usize = 10;
/// In the model's units, rows beyond this are the strays.
const BULK_EDGE: f64 = 1.001;

/// What y is measured from.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Centering {
    Mean,
    Zero,
}

/// Which rows on a line set the scale of x.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Range {
    Whole,
    /// All but a stray point or a distant cluster.
    Bulk,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Scaling {
    pub x_center: Vec<f64>,
    pub x_scale: Vec<f64>,
    pub y_center: f64,
    pub y_scale: f64,
}

/// The rows' indices in an order that does not depend on how they were given.
pub(crate) fn canonical_order(data: &Data) -> Result<Vec<u32>> {
    check_size(
        "the rows",
        data.rows() as f64,
        MAX_ROWS,
        "summarise them with the library instead",
    )?;
    let rest = |row: u32| {
        (
            data.x().point(row as usize),
            data.y()[row as usize],
            data.sigma().map(|all| all[row as usize]),
        )
    };
    let mut keys: Vec<(f64, u32)> = data.x().axis(0).zip(0..).collect();
    keys.par_sort_unstable_by(|a, b| {
        a.0.total_cmp(&b.0)
            .then_with(|| rest(a.1).partial_cmp(&rest(b.1)).unwrap_or(a.1.cmp(&b.1)))
    });
    Ok(keys.iter().map(|key| key.1).collect())
}

/// The range of the sorted values, once any minority beyond a gap of most of that range is set aside.
fn bulk(mut x: &[f64]) -> (f64, f64) {
    while x.len() > FEWEST_IN_BULK {
        let cut = 1 + arg_max(x.windows(2).map(|pair| pair[1] - pair[0]));
        let larger = if 2 * cut >= x.len() {
            &x[..cut]
        } else {
            &x[cut..]
        };
        if x[cut] - x[cut - 1] <= STRAY_GAP * (x[x.len() - 1] - x[0])
            || larger[0] == larger[larger.len() - 1]
        {
            break;
        }
        x = larger;
    }
    (x[0], x[x.len() - 1])
}

/// The rows at rising `x`, in the model's units, that are not strays.
pub(crate) fn bulk_rows(x: &[f64]) -> std::ops::Range<usize> {
    x.partition_point(|&x| x < -BULK_EDGE)..x.partition_point(|&x| x <= BULK_EDGE)
}

impl Scaling {
    pub fn new(data: &Data, order: &[u32], centering: Centering, range: Range) -> Result<Self> {
        let center_y = centering == Centering::Mean;
        let sorted = |values: &[f64]| {
            order
                .iter()
                .map(|&row| values[row as usize])
                .collect::<Vec<f64>>()
        };
        let ends = |axis: usize| match data.dim() {
            1 if range == Range::Bulk => bulk(&sorted(data.x().as_slice())),
            _ => (data.domain().lower(axis), data.domain().upper(axis)),
        };
        let halves = (0..data.dim())
            .map(ends)
            .map(|(lower, upper)| (lower + 0.5 * (upper - lower), 0.5 * (upper - lower)));
        let (x_center, x_scale): (Vec<f64>, Vec<f64>) = halves
            .map(|(center, half)| (center, if half > 0.0 { half } else { 1.0 }))
            .unzip();
        let informative = data.informative_rows();
        let is_informative = |&&row: &&u32| {
            informative
                .as_ref()
                .is_none_or(|informative| informative.binary_search(&(row as usize)).is_ok())
        };
        let mut y: Vec<f64> = order
            .iter()
            .filter(is_informative)
            .map(|&row| data.y()[row as usize])
            .collect();
        // Dividing by a power of two is exact, and keeps the squares in range.
        let size = max_abs(y.iter().copied())
            .max(f64::MIN_POSITIVE)
            .log2()
            .floor()
            .exp2();
        y.iter_mut().for_each(|y| *y /= size);
        let (mean, variance) = mean_and_variance(&y);
        let spread = size
            * if center_y {
                variance
            } else {
                variance + mean * mean
            }
            .sqrt();
        let y_scale = if spread > 0.0 {
            spread
        } else {
            (size * mean.abs()).max(1.0)
        };
        Self {
            x_center,
            x_scale,
            y_center: if center_y { size * mean } else { 0.0 },
            y_scale,
        }
        .checked()
    }

    pub fn checked(self) -> Result<Self> {
        spectral_core::internal::check_equal(
            "scales, one for each axis",
            self.x_center.len(),
            self.x_scale.len(),
        )?;
        self.x_scale
            .iter()
            .try_for_each(|&scale| positive("the range of x", scale).map(drop))?;
        spectral_core::internal::require(
            "the spread of y",
            self.y_scale,
            (1e-150..1e150).contains(&self.y_scale),
            "must lie between 1e-150 and 1e150",
        )?;
        Ok(self)
    }

    pub fn dim(&self) -> usize {
        self.x_center.len()
    }

    pub fn points(&self, x: Points) -> Result<Vec<f64>> {
        x.check(self.dim())?;
        Ok(x.as_slice()
            .iter()
            .zip((0..self.dim()).cycle())
            .map(|(x, axis)| (x - self.x_center[axis]) / self.x_scale[axis])
            .collect())
    }

    /// A coordinate in the data's units.
    pub fn position(&self, axis: usize, scaled: f64) -> f64 {
        self.x_center[axis] + self.x_scale[axis] * scaled
    }

    /// The rows in the model's units, in the given order.
    pub fn rows(&self, data: &Data, order: &[u32]) -> Result<Data> {
        spectral_core::internal::check_equal("coordinates in a point", self.dim(), data.dim())?;
        let rows = || order.iter().map(|&row| row as usize);
        let mut x = Vec::with_capacity(order.len() * self.dim());
        x.extend(rows().flat_map(|row| {
            (0..self.dim())
                .map(move |a| (data.x().point(row)[a] - self.x_center[a]) / self.x_scale[a])
        }));
        let scaled = Data::from_vecs(
            x,
            self.dim(),
            rows()
                .map(|row| (data.y()[row] - self.y_center) / self.y_scale)
                .collect(),
        )?;
        match data.sigma() {
            Some(errors) => {
                scaled.with_sigma(rows().map(|row| errors[row] / self.y_scale).collect())
            }
            None => Ok(scaled),
        }
    }

    /// What a parameter's value is multiplied by, to give the data's units. Frequencies become cycles.
    pub fn factor(&self, parameter: &Parameter) -> f64 {
        match parameter.unit() {
            Unit::Variance => self.y_scale * self.y_scale,
            Unit::Deviation => self.y_scale,
            Unit::Length(axis) | Unit::Period(axis) => self.x_scale[axis],
            Unit::Frequency(axis) => (TAU * self.x_scale[axis]).recip(),
            _ => 1.0,
        }
    }
}
