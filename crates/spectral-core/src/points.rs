use std::ops::{Range, RangeInclusive};

use crate::numeric::{GOLDEN_STEP, check_equal, check_finite, halton, require};
use crate::{Error, Result};

/// Borrowed points of one dimension, stored point after point.
///
/// A slice of `f64` converts to one-dimensional points, and a slice of `[f64; D]` to `D`-dimensional ones.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Points<'a> {
    values: &'a [f64],
    dim: usize,
}

impl<'a> Points<'a> {
    /// Views `values` as points of `dim` coordinates each.
    ///
    /// # Errors
    /// If `dim` is zero or does not divide the number of values.
    pub fn new(values: &'a [f64], dim: usize) -> Result<Self> {
        require("the dimension", dim as f64, dim > 0, "must be at least 1")?;
        check_equal(
            "coordinates for whole points",
            values.len().next_multiple_of(dim),
            values.len(),
        )?;
        Ok(Self { values, dim })
    }

    /// Views as many points of `dim` coordinates as `values` holds whole. A `dim` of zero counts as 1.
    pub fn whole(values: &'a [f64], dim: usize) -> Self {
        let dim = dim.max(1);
        Self {
            values: &values[..values.len() - values.len() % dim],
            dim,
        }
    }

    /// The number of points.
    pub fn len(self) -> usize {
        self.values.len() / self.dim
    }

    /// Whether there are no points.
    pub fn is_empty(self) -> bool {
        self.values.is_empty()
    }

    /// The number of coordinates in a point.
    pub fn dim(self) -> usize {
        self.dim
    }

    /// One point. Like a slice, it panics on an index past the end.
    #[inline]
    pub fn point(self, index: usize) -> &'a [f64] {
        &self.values[index * self.dim..][..self.dim]
    }

    /// A run of points. Like a slice, it panics on a range past the end.
    pub fn slice(self, range: Range<usize>) -> Self {
        Self {
            values: &self.values[range.start * self.dim..range.end * self.dim],
            dim: self.dim,
        }
    }

    /// The coordinates of the chosen points, one after another. Like a slice, it panics on an index past the end.
    pub fn select(self, indices: &[usize]) -> Vec<f64> {
        let chosen = indices.iter().flat_map(|&index| self.point(index));
        chosen.copied().collect()
    }

    /// The points in order.
    pub fn iter(self) -> std::slice::ChunksExact<'a, f64> {
        self.values.chunks_exact(self.dim)
    }

    /// Every point's coordinate on one axis.
    pub fn axis(self, axis: usize) -> impl Iterator<Item = f64> + Clone + 'a {
        self.values.iter().copied().skip(axis).step_by(self.dim)
    }

    /// All coordinates, point after point.
    pub fn as_slice(self) -> &'a [f64] {
        self.values
    }

    /// Fails unless the points are finite and have `dim` coordinates.
    ///
    /// # Errors
    /// Names the dimension, or the first value that is not finite.
    pub fn check(self, dim: usize) -> Result<()> {
        check_equal("coordinates in a point", dim, self.dim)?;
        check_finite("x", self.values, self.dim)
    }
}

impl<'a> From<&'a [f64]> for Points<'a> {
    fn from(values: &'a [f64]) -> Self {
        Self::whole(values, 1)
    }
}

impl<'a> From<&'a Vec<f64>> for Points<'a> {
    fn from(values: &'a Vec<f64>) -> Self {
        Self::whole(values, 1)
    }
}

impl<'a, const N: usize> From<&'a [f64; N]> for Points<'a> {
    fn from(values: &'a [f64; N]) -> Self {
        Self::whole(values, 1)
    }
}

impl<'a, const D: usize> From<&'a [[f64; D]]> for Points<'a> {
    fn from(points: &'a [[f64; D]]) -> Self {
        Self::whole(points.as_flattened(), D)
    }
}

impl<'a, const D: usize> From<&'a Vec<[f64; D]>> for Points<'a> {
    fn from(points: &'a Vec<[f64; D]>) -> Self {
        points.as_slice().into()
    }
}

impl<'a, const D: usize, const N: usize> From<&'a [[f64; D]; N]> for Points<'a> {
    fn from(points: &'a [[f64; D]; N]) -> Self {
        points.as_slice().into()
    }
}

/// A box, ends included. It converts from one range, or from an array or vector of them.
///
/// Axes count from zero. Like a slice, it panics on an axis past the end.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Domain {
    ranges: Vec<RangeInclusive<f64>>,
}

impl Domain {
    /// The smallest box that holds `points`.
    ///
    /// # Errors
    /// If there are no points, or one is not finite.
    pub fn around(points: Points) -> Result<Self> {
        points.check(points.dim())?;
        if points.is_empty() {
            return Err(Error::TooLittleData("there are no points"));
        }
        let range = |axis| {
            let ends = (f64::INFINITY, f64::NEG_INFINITY);
            let (lower, upper) = points.axis(axis).fold(ends, |(lo, hi), x| {
                (if x < lo { x } else { lo }, if x > hi { x } else { hi })
            });
            lower..=upper
        };
        Ok(Self {
            ranges: (0..points.dim()).map(range).collect(),
        })
    }

    /// The number of axes.
    pub fn dim(&self) -> usize {
        self.ranges.len()
    }

    /// Where an axis starts.
    pub fn lower(&self, axis: usize) -> f64 {
        *self.ranges[axis].start()
    }

    /// Where an axis ends.
    pub fn upper(&self, axis: usize) -> f64 {
        *self.ranges[axis].end()
    }

    /// The length of an axis.
    pub fn width(&self, axis: usize) -> f64 {
        self.upper(axis) - self.lower(axis)
    }

    /// The middle of the box.
    pub fn center(&self) -> Vec<f64> {
        (0..self.dim())
            .map(|axis| self.lower(axis) + 0.5 * self.width(axis))
            .collect()
    }

    /// Whether `point` lies in the box.
    pub fn contains(&self, point: &[f64]) -> bool {
        point.len() == self.dim()
            && self
                .ranges
                .iter()
                .zip(point)
                .all(|(range, x)| range.contains(x))
    }

    /// Fails unless every axis has a finite, positive length.
    ///
    /// # Errors
    /// If it has no axes, or a bound is not finite or out of order.
    pub fn validate(&self) -> Result<()> {
        require(
            "the domain's dimension",
            0.0,
            self.dim() > 0,
            "must be at least 1",
        )?;
        (0..self.dim()).try_for_each(|axis| {
            crate::numeric::positive("the domain's width", self.width(axis)).map(drop)
        })
    }

    /// Fails on the first point that is not finite or lies outside.
    ///
    /// # Errors
    /// If a point is not finite, has another dimension, or lies outside the domain.
    pub fn check(&self, points: Points) -> Result<()> {
        points.check(self.dim())?;
        for (index, point) in points.iter().enumerate() {
            if let Some(axis) =
                (0..self.dim()).find(|&axis| !self.ranges[axis].contains(&point[axis]))
            {
                let lower = self.lower(axis);
                let upper = self.upper(axis);
                return Err(Error::OutsideDomain {
                    index,
                    axis,
                    value: point[axis],
                    lower,
                    upper,
                });
            }
        }
        Ok(())
    }
}

impl From<RangeInclusive<f64>> for Domain {
    fn from(range: RangeInclusive<f64>) -> Self {
        Self {
            ranges: vec![range],
        }
    }
}

impl<const D: usize> From<[RangeInclusive<f64>; D]> for Domain {
    fn from(ranges: [RangeInclusive<f64>; D]) -> Self {
        Self {
            ranges: ranges.into(),
        }
    }
}

impl From<Vec<RangeInclusive<f64>>> for Domain {
    fn from(ranges: Vec<RangeInclusive<f64>>) -> Self {
        Self { ranges }
    }
}

impl Domain {
    /// The same box, with a width on any axis that has none.
    #[must_use]
    pub fn with_width(&self) -> Self {
        let range = |axis: usize| {
            let lower = self.lower(axis);
            let upper = self.upper(axis);
            let padding = if upper > lower {
                0.0
            } else {
                0.5_f64.max(1e-9 * lower.abs())
            };
            lower - padding..=upper + padding
        };
        (0..self.dim()).map(range).collect::<Vec<_>>().into()
    }

    /// Points at which to measure an approximation: the corners, then `count` others that avoid any regular grid.
    pub fn probes(&self, count: usize) -> Vec<f64> {
        let dim = self.dim();
        let mut values = Vec::new();
        for corner in 0..1usize << dim.min(4) {
            values.extend((0..dim).map(|a| {
                if corner >> (a % 4) & 1 == 1 {
                    self.upper(a)
                } else {
                    self.lower(a)
                }
            }));
        }
        for index in 0..count {
            let unit = |axis| (halton(index, axis) + GOLDEN_STEP).fract();
            values.extend((0..dim).map(|axis| self.lower(axis) + self.width(axis) * unit(axis)));
        }
        values
    }
}
