//! Many outputs are solved in blocks of neighbours, and many rows of a map in patches.

use spectral_core::internal::arg_max;
use spectral_core::linalg::product;
use spectral_core::{Mat, Points};

use crate::base::Base;
use crate::cells::Cells;

/// A block answers for at most this share of its outputs. The others surround them.
const CORE_SHARE: f64 = 0.45;
/// Outputs with no places are neighbours by their correlation, over so many stretches of the rows.
const STRETCHES: usize = 1000;

/// Some outputs that are solved together. It answers for the first few.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Block {
    pub outputs: Vec<usize>,
    pub core: usize,
}

impl Block {
    pub fn whole(count: usize) -> Self {
        let outputs = (0..count).collect();
        Self {
            outputs,
            core: count,
        }
    }

    pub fn position(&self, output: usize) -> Option<usize> {
        self.outputs.iter().position(|&own| own == output)
    }
}

/// Halves some items between two that lie far apart, until no part has more than `most`.
pub(crate) fn halved(
    mut items: Vec<usize>,
    most: usize,
    distance: &dyn Fn(usize, usize) -> f64,
) -> Vec<Vec<usize>> {
    let parts = items.len().div_ceil(most.max(1));
    if parts < 2 {
        return vec![items];
    }
    let furthest = |from: usize| items[arg_max(items.iter().map(|&own| distance(from, own)))];
    let first = furthest(items[0]);
    let last = furthest(first);
    let along = |own: usize| distance(first, own).powi(2) - distance(last, own).powi(2);
    items.sort_by(|&a, &b| along(a).total_cmp(&along(b)));
    let rest = items.split_off(items.len() * (parts / 2) / parts);
    [halved(items, most, distance), halved(rest, most, distance)].concat()
}

pub(crate) fn distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter()
        .zip(b)
        .map(|(a, b)| (a - b).powi(2))
        .sum::<f64>()
        .sqrt()
}

/// Compact sets of at most so many of these rows.
pub(crate) fn patches(x: Points, rows: Vec<usize>, most: usize) -> Vec<Vec<usize>> {
    halved(rows, most, &|a, b| distance(x.point(a), x.point(b)))
}

/// The distances between the outputs: those of their stations, or else from their correlations.
pub(crate) fn distances(base: &Base, cells: &Cells) -> Mat<f64> {
    let count = cells.count;
    if let Base::Stations(all) = base {
        return Mat::from_fn(count, count, |i, j| all[i].distance(&all[j].place));
    }
    let (x, y) = (cells.data.x(), cells.data.y());
    let mut order: Vec<usize> = (0..y.len()).collect();
    order.sort_by(|&a, &b| x.point(a)[0].total_cmp(&x.point(b)[0]));
    let points: Vec<&[usize]> = order.chunk_by(|&a, &b| x.point(a) == x.point(b)).collect();
    let mut sums = Mat::zeros(STRETCHES, count);
    for (index, rows) in points.iter().enumerate() {
        for &row in *rows {
            sums[(index * STRETCHES / points.len(), cells.outputs[row])] += y[row];
        }
    }
    let products = product(sums.transpose(), sums.as_ref());
    let size = |i: usize| products[(i, i)].sqrt().max(f64::MIN_POSITIVE);
    Mat::from_fn(count, count, |i, j| {
        (1.0 - (products[(i, j)] / size(i) / size(j)).abs())
            .max(0.0)
            .sqrt()
    })
}

/// Blocks of at most so many outputs, whose cores hold each once.
pub(crate) fn blocks(distances: &Mat<f64>, size: usize) -> Vec<Block> {
    let count = distances.nrows();
    if count <= size {
        return vec![Block::whole(count)];
    }
    let most = (CORE_SHARE * size as f64) as usize;
    let surrounded = |mut outputs: Vec<usize>| {
        let core = outputs.len();
        let gap = |other: usize| {
            outputs
                .iter()
                .map(|&own| distances[(own, other)])
                .fold(f64::MAX, f64::min)
        };
        let others = (0..count).filter(|own| !outputs.contains(own));
        let mut others: Vec<(f64, usize)> = others.map(|own| (gap(own), own)).collect();
        others.sort_by(|a, b| a.0.total_cmp(&b.0));
        outputs.extend(others[..size - core].iter().map(|own| own.1));
        Block { outputs, core }
    };
    let cores = halved((0..count).collect(), most, &|a, b| distances[(a, b)]);
    cores.into_iter().map(surrounded).collect()
}
