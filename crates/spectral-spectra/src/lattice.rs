//! How points lie: at even steps, with or without holes, or how close together.

use spectral_core::Points;
use spectral_core::linalg::max_abs;

/// A point may lie this share of a step from its node, besides the rounding of its own coordinates.
const OFF_NODE: f64 = 1e-11;
/// Coordinates are rounded by about so many of their last digits.
const LAST_DIGITS: f64 = 8.0;

/// Even steps along one axis.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Steps {
    pub start: f64,
    pub step: f64,
    pub count: usize,
}

impl Steps {
    /// The coarsest steps that hold these values, unless they would be more than `limit`.
    pub fn holding(values: impl Iterator<Item = f64>, limit: usize) -> Option<Self> {
        let mut sorted: Vec<f64> = values.collect();
        sorted.sort_unstable_by(f64::total_cmp);
        let (&start, &end) = sorted.first().zip(sorted.last())?;
        let rounding = LAST_DIGITS * f64::EPSILON * max_abs([start, end]);
        let gaps = sorted.windows(2).map(|pair| pair[1] - pair[0]);
        let Some(least) = gaps.filter(|&gap| gap > 2.0 * rounding).reduce(f64::min) else {
            return Some(Self {
                start,
                step: 1.0,
                count: 1,
            });
        };
        let gaps = ((end - start) / least).round();
        let steps = Self {
            start,
            step: (end - start) / gaps,
            count: (gaps + 1.0) as usize,
        };
        let is_on_node = |&value: &f64| {
            (steps.at(steps.index(value)) - value).abs() <= OFF_NODE * steps.step + rounding
        };
        (steps.count <= limit && sorted.iter().all(is_on_node)).then_some(steps)
    }

    pub fn at(self, index: usize) -> f64 {
        self.start + self.step * index as f64
    }

    /// The nearest node.
    pub fn index(self, value: f64) -> usize {
        ((value - self.start) / self.step + 0.5) as usize
    }

    pub fn width(self) -> f64 {
        self.step * (self.count - 1) as f64
    }

    pub fn values(self) -> Vec<f64> {
        (0..self.count).map(|index| self.at(index)).collect()
    }
}

/// The lattice that holds these points, unless it has more than `limit` cells.
pub(crate) fn holding(x: Points, limit: usize) -> Option<Vec<Steps>> {
    let axes: Vec<Steps> = (0..x.dim())
        .map(|axis| Steps::holding(x.axis(axis), limit))
        .collect::<Option<_>>()?;
    (cells(&axes) <= limit as f64).then_some(axes)
}

pub(crate) fn cells(axes: &[Steps]) -> f64 {
    axes.iter().map(|axis| axis.count as f64).product()
}

/// A point's cell, where the last axis changes fastest.
pub(crate) fn cell(axes: &[Steps], point: &[f64]) -> usize {
    (axes.iter().zip(point)).fold(0, |cell, (axis, &value)| {
        cell * axis.count + axis.index(value)
    })
}

/// The least distance between two places, and for each point one at the same place that stands for them all.
pub(crate) fn closest_and_firsts(x: Points) -> (f64, Vec<usize>) {
    let mut order: Vec<usize> = (0..x.len()).collect();
    order.sort_by(|&a, &b| {
        x.point(a)
            .partial_cmp(x.point(b))
            .unwrap_or(std::cmp::Ordering::Equal)
    });
    let mut firsts = vec![0; x.len()];
    let mut distinct: Vec<&[f64]> = Vec::new();
    let mut closest = f64::INFINITY;
    for same in order.chunk_by(|&a, &b| x.point(a) == x.point(b)) {
        same.iter().for_each(|&index| firsts[index] = same[0]);
        let point = x.point(same[0]);
        for other in distinct.iter().rev() {
            if point[0] - other[0] >= closest {
                break;
            }
            closest = closest.min(
                point
                    .iter()
                    .zip(*other)
                    .map(|(a, b)| (a - b).powi(2))
                    .sum::<f64>()
                    .sqrt(),
            );
        }
        distinct.push(point);
    }
    (closest.max(f64::MIN_POSITIVE.sqrt()), firsts)
}
