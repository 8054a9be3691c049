//! The map from the data's units to the model's, where x spans about [−1, 1] and y has unit spread.

use std::f64::consts::TAU;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use spectral_core::checks::{check_rows, check_size, positive};
use spectral_core::internal::{arg_max, mean_and_variance};
use spectral_core::linalg::max_abs;
use spectral_core::{Parameter, Points, Result, Unit};
use spectral_gp::{Data, Prediction, Transform};

use crate::sphere::Sphere;

/// The most rows in a model.
pub const MAX_ROWS: usize = 100_000_000;
/// A minority of the rows is set aside if the gap before it is this share of the range, and more than so many are left.
const STRAY_GAP: f64 = 0.9;
const FEWEST_IN_BULK: usize = 10;
/// In the model's units, rows beyond this are the strays.
const BULK_EDGE: f64 = 1.001;
/// A thread gathers at least this many values.
pub(crate) const GATHERED: usize = 1 << 16;

/// What y is measured from.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Centering {
    Mean,
    Zero,
    /// Counts and classes stay as they are.
    Unscaled,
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
    /// The centres and scales are those of y's transform, and of the logarithms of these inputs.
    #[serde(default)]
    pub warp: Warp,
    /// If the first two inputs are longitude and latitude, the frame in which kernels see them as three coordinates.
    #[serde(default)]
    pub sphere: Option<Sphere>,
}

/// What is done to the rows before they are scaled.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Warp {
    pub log_inputs: Vec<usize>,
    #[serde(with = "crate::by_name")]
    pub transform: Transform,
    /// The step in which y is recorded, where a transform needs it.
    pub resolution: f64,
}

impl Warp {
    pub fn coordinate(&self, axis: usize, x: f64) -> f64 {
        if self.log_inputs.contains(&axis) {
            x.ln()
        } else {
            x
        }
    }

    /// The log of the transform's derivative at y.
    pub fn log_jacobian(&self, y: f64) -> f64 {
        self.transform.derivative(y, self.resolution).ln()
    }

    /// Known errors go through the transform's derivative.
    fn rows(&self, data: &Data) -> Result<Data> {
        let mut warped = data.clone();
        if !self.log_inputs.is_empty() {
            let x = data.x().as_slice().iter().zip((0..data.dim()).cycle());
            warped = warped.with_x(x.map(|(&x, axis)| self.coordinate(axis, x)).collect())?;
        }
        if self.transform != Transform::None {
            warped = warped.with_y(data.y().iter().map(|&y| self.transform.apply(y)).collect())?;
            if let Some(errors) = self.errors(data) {
                warped = warped.with_sigma(errors)?;
            }
        }
        Ok(warped)
    }

    pub fn errors(&self, data: &Data) -> Option<Vec<f64>> {
        let warp =
            |(error, &y): (&f64, &f64)| error * self.transform.derivative(y, self.resolution);
        Some(data.sigma()?.iter().zip(data.y()).map(warp).collect())
    }
}

pub(crate) fn check_logarithm(name: &str, values: impl IntoIterator<Item = f64>) -> Result<()> {
    check_rows(
        &format!("'{name}'"),
        values,
        |x| x > 0.0,
        "must be above zero to have a logarithm",
    )
}

/// The rows' indices in an order that does not depend on how they were given.
pub(crate) fn canonical_order(data: &Data) -> Result<Vec<u32>> {
    check_size(
        "the rows",
        data.rows() as f64,
        MAX_ROWS,
        "summarise them with the library instead",
    )?;
    if data.x().axis(0).is_sorted_by(|a, b| a < b) {
        return Ok((0..data.rows() as u32).collect());
    }
    let rest = |row: u32| {
        (
            data.x().point(row as usize),
            data.y()[row as usize],
            data.sigma().map(|all| all[row as usize]),
            data.side(row as usize).sign(),
        )
    };
    let others: Vec<&[f64]> = data
        .covariates()
        .into_iter()
        .chain(data.exposure())
        .collect();
    let more = |row: u32| others.iter().map(move |all| all[row as usize]);
    // Whole numbers in the same order compare without branches.
    let key = |x: f64| {
        x.to_bits().cast_signed()
            ^ ((x.to_bits().cast_signed() >> 63).cast_unsigned() >> 1).cast_signed()
    };
    let mut keys: Vec<(i64, u32)> = data
        .x()
        .as_slice()
        .par_chunks(data.dim())
        .with_min_len(GATHERED)
        .enumerate()
        .map(|(row, x)| (key(x[0]), row as u32))
        .collect();
    let by_rest = |a: u32, b: u32| {
        let first = rest(a).partial_cmp(&rest(b)).unwrap_or(a.cmp(&b));
        first.then_with(|| more(a).partial_cmp(more(b)).unwrap_or(a.cmp(&b)))
    };
    // An update joins two sorted runs, which the stable sort merges in one pass.
    if keys.chunk_by(|a, b| a.0 <= b.0).nth(2).is_none() {
        keys.sort_by_key(|own| own.0);
    } else {
        sort_keys(&mut keys, rayon::current_num_threads());
    }
    let ties = keys
        .par_chunk_by_mut(|a, b| a.0 == b.0)
        .filter(|own| own.len() > 1);
    ties.for_each(|own| own.sort_unstable_by(|a, b| by_rest(a.1, b.1).then(a.1.cmp(&b.1))));
    Ok(keys
        .par_iter()
        .with_min_len(GATHERED)
        .map(|key| key.1)
        .collect())
}

/// Gives each thread a range of the keys. The standard library's sort is twice as quick as rayon's.
fn sort_keys(keys: &mut [(i64, u32)], threads: usize) {
    if threads < 2 || keys.len() < GATHERED {
        return keys.sort_unstable_by_key(|own| own.0);
    }
    let (low, _, high) = keys.select_nth_unstable_by_key(keys.len() / 2, |own| own.0);
    rayon::join(
        || sort_keys(low, threads / 2),
        || sort_keys(high, threads - threads / 2),
    );
}

fn in_order(values: &[f64], order: &[u32]) -> Vec<f64> {
    order
        .par_iter()
        .with_min_len(GATHERED)
        .map(|&row| values[row as usize])
        .collect()
}

/// Whether no row on a line lies where any gap before strays must. It takes no sorting.
fn may_have_strays(data: &Data) -> bool {
    let (lower, upper) = (data.domain().lower(0), data.domain().upper(0));
    let gap = STRAY_GAP * (upper - lower);
    !data.x().axis(0).any(|x| upper - gap < x && x < lower + gap)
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
    pub fn new(
        data: &Data,
        order: &[u32],
        centering: Centering,
        range: Range,
        warp: Warp,
    ) -> Result<Self> {
        let data = &warp.rows(data)?;
        let center_y = centering == Centering::Mean;
        let ends = |axis: usize| match data.dim() {
            1 if range == Range::Bulk && may_have_strays(data) => {
                bulk(&in_order(data.x().as_slice(), order))
            }
            _ => (data.domain().lower(axis), data.domain().upper(axis)),
        };
        let halves = (0..data.dim())
            .map(ends)
            .map(|(lower, upper)| (lower + 0.5 * (upper - lower), 0.5 * (upper - lower)));
        let (x_center, x_scale): (Vec<f64>, Vec<f64>) = halves
            .map(|(center, half)| (center, if half > 0.0 { half } else { 1.0 }))
            .unzip();
        if centering == Centering::Unscaled {
            return Self {
                x_center,
                x_scale,
                y_center: 0.0,
                y_scale: 1.0,
                warp,
                sphere: None,
            }
            .checked();
        }
        let informative = data.informative_rows();
        let is_informative = |&&row: &&u32| {
            informative
                .as_ref()
                .is_none_or(|informative| informative.binary_search(&(row as usize)).is_ok())
        };
        let mut y = match informative {
            None => in_order(data.y(), order),
            Some(_) => order
                .iter()
                .filter(is_informative)
                .map(|&row| data.y()[row as usize])
                .collect(),
        };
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
            warp,
            sphere: None,
        }
        .checked()
    }

    pub fn checked(self) -> Result<Self> {
        spectral_core::checks::check_equal(
            "scales, one for each axis",
            self.x_center.len(),
            self.x_scale.len(),
        )?;
        self.x_scale
            .iter()
            .try_for_each(|&scale| positive("the range of x", scale).map(drop))?;
        spectral_core::checks::require(
            "the spread of y",
            self.y_scale,
            (1e-150..1e150).contains(&self.y_scale),
            "must lie between 1e-150 and 1e150",
        )?;
        if self.warp.transform != Transform::None {
            positive("the resolution of y", self.warp.resolution)?;
        }
        for &axis in &self.warp.log_inputs {
            spectral_core::checks::require(
                "a logarithm's input",
                axis as f64,
                axis < self.dim(),
                "must be below their number",
            )?;
        }
        if let Some(sphere) = &self.sphere {
            sphere.check()?;
            spectral_core::checks::require(
                "the inputs on a sphere",
                self.dim() as f64,
                (2..=3).contains(&self.dim()),
                "must be longitude, latitude and at most one more",
            )?;
        }
        Ok(self)
    }

    pub fn dim(&self) -> usize {
        self.x_center.len()
    }

    /// The number of coordinates that kernels see.
    pub fn kernel_dim(&self) -> usize {
        self.dim() + usize::from(self.sphere.is_some())
    }

    /// The data's distance for one unit along an axis that kernels see.
    pub fn length(&self, axis: usize) -> f64 {
        match &self.sphere {
            Some(sphere) if axis < 3 => sphere.kilometres(),
            Some(_) => self.x_scale[axis - 1],
            None => self.x_scale[axis],
        }
    }

    pub fn points(&self, x: Points) -> Result<Vec<f64>> {
        x.check(self.dim())?;
        Ok(x.as_slice()
            .iter()
            .zip((0..self.dim()).cycle())
            .map(|(x, axis)| self.coordinate(axis, *x))
            .collect())
    }

    /// A coordinate in the model's units.
    pub fn coordinate(&self, axis: usize, x: f64) -> f64 {
        (self.warp.coordinate(axis, x) - self.x_center[axis]) / self.x_scale[axis]
    }

    /// A value in the data's units.
    pub fn value(&self, scaled: f64) -> f64 {
        self.warp
            .transform
            .invert(self.y_center + self.y_scale * scaled)
    }

    /// A coordinate in the data's units.
    pub fn position(&self, axis: usize, scaled: f64) -> f64 {
        let warped = self.x_center[axis] + self.x_scale[axis] * scaled;
        if self.warp.log_inputs.contains(&axis) {
            warped.exp()
        } else {
            warped
        }
    }

    /// A prediction on the scale of y's transform.
    pub fn in_warped_units(&self, mut prediction: Prediction) -> Prediction {
        prediction
            .mean
            .iter_mut()
            .for_each(|mean| *mean = self.y_center + self.y_scale * *mean);
        let variances = prediction
            .variance
            .iter_mut()
            .chain(&mut prediction.variance_obs);
        variances.for_each(|variance| *variance *= self.y_scale * self.y_scale);
        prediction
    }

    /// The rows in the model's units, in the given order.
    pub fn rows(&self, data: &Data, order: &[u32]) -> Result<Data> {
        spectral_core::checks::check_equal("coordinates in a point", self.dim(), data.dim())?;
        let data = &self.warp.rows(data)?;
        let mut x = match data.dim() {
            1 => in_order(data.x().as_slice(), order),
            _ => order
                .iter()
                .flat_map(|&row| data.x().point(row as usize))
                .copied()
                .collect(),
        };
        for (axis, (center, scale)) in self.x_center.iter().zip(&self.x_scale).enumerate() {
            x[axis..]
                .iter_mut()
                .step_by(self.dim())
                .for_each(|x| *x = (*x - center) / scale);
        }
        let ordered = |values: &[f64]| in_order(values, order);
        let y = ordered(data.y())
            .into_iter()
            .map(|y| (y - self.y_center) / self.y_scale);
        let mut scaled = Data::from_vecs(x, self.dim(), y.collect())?;
        if let Some(all) = data.records() {
            scaled = scaled.with_records(order.iter().map(|&row| all[row as usize]).collect())?;
        }
        for values in data.covariates() {
            scaled = scaled.with_covariate(ordered(values))?;
        }
        if let Some(all) = data.censoring() {
            scaled = scaled.with_censoring(order.iter().map(|&row| all[row as usize]).collect())?;
        }
        if let Some(exposure) = data.exposure() {
            scaled = scaled.with_exposure(ordered(exposure))?;
        }
        match data.sigma() {
            Some(errors) => scaled.with_sigma(
                ordered(errors)
                    .into_iter()
                    .map(|error| error / self.y_scale)
                    .collect(),
            ),
            None => Ok(scaled),
        }
    }

    /// What a parameter's value is multiplied by, to give the data's units. Frequencies become cycles.
    pub fn factor(&self, parameter: &Parameter) -> f64 {
        match parameter.unit() {
            Unit::Variance => self.y_scale * self.y_scale,
            Unit::Deviation => self.y_scale,
            Unit::Length(axis) | Unit::Period(axis) => self.length(axis),
            Unit::Frequency(axis) => (TAU * self.length(axis)).recip(),
            _ => 1.0,
        }
    }
}
