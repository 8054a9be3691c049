//! The order of the rows, their blocks and each block's neighbours.

use std::ops::Range;

use rayon::prelude::*;
use spectral_core::internal::arg_max;
use spectral_core::linalg::{Cholesky, max_abs};
use spectral_core::{Domain, Kernel, Mat, Points, Result};

use crate::solver::shuffle::FixedStream;
use crate::solver::tree::{Neighbour, Tree};

/// A block has at most this many rows.
const BLOCK_ROWS: usize = 48;
/// But the first, a thin sample of the whole map, has up to this many.
const FIRST_ROWS: usize = 400;
/// Each level has this many times the rows of all before it.
const GROWTH: usize = 3;
/// A block is given this many near rows.
const NEAR_ROWS: usize = 72;
/// They are picked in turn from this many about each of its own.
const ROWS_ABOUT_EACH: usize = 12;
/// It is also given this many rows of each coarser level, which carry the longer scales.
const COARSE_ROWS: usize = 6;
/// Distances are measured in the lag at which the correlation falls to this.
const UNIT_CORRELATION: f64 = 0.8;
/// That lag is at most this many of the domain's widths.
const LONGEST_UNIT: f64 = 4.0;

pub(super) struct Block {
    /// The rows that it is given, and then its own.
    pub rows: Vec<usize>,
    pub given: usize,
}

pub(super) struct Layout {
    pub tree: Tree,
    /// The number of rows up to the end of each level.
    pub level_ends: Vec<usize>,
    pub blocks: Vec<Block>,
}

/// For each axis, the distance that counts as one, judged at a row.
fn units(kernel: &dyn Kernel, x: Points, domain: &Domain) -> Vec<f64> {
    let from = x.point(x.len() / 2);
    let longest =
        LONGEST_UNIT * max_abs((0..x.dim()).map(|axis| domain.width(axis))).max(f64::MIN_POSITIVE);
    let unit = |axis: usize| {
        let has_faded = |lag: &f64| {
            let mut to = from.to_vec();
            to[axis] += lag;
            kernel.eval(from, &to)
                < UNIT_CORRELATION * (kernel.eval(from, from) * kernel.eval(&to, &to)).sqrt()
        };
        (0..120)
            .rev()
            .map(|halvings| longest * 0.5_f64.powf(0.25 * f64::from(halvings)))
            .find(has_faded)
            .unwrap_or(longest)
    };
    (0..x.dim()).map(unit).collect()
}

/// Sorts the rows into compact blocks, and adds the size of each.
fn split(rows: &mut [usize], x: Points, units: &[f64], sizes: &mut Vec<usize>) {
    if rows.len() <= BLOCK_ROWS {
        rows.sort_unstable();
        return sizes.push(rows.len());
    }
    let extent = |axis: usize| {
        let values = || rows.iter().map(|&row| x.point(row)[axis]);
        (values().fold(f64::NEG_INFINITY, f64::max) - values().fold(f64::INFINITY, f64::min))
            / units[axis]
    };
    let axis = arg_max((0..x.dim()).map(extent));
    let count = rows.len().div_ceil(BLOCK_ROWS);
    let middle = rows.len() * (count / 2) / count;
    rows.select_nth_unstable_by(middle, |&a, &b| {
        x.point(a)[axis]
            .total_cmp(&x.point(b)[axis])
            .then(a.cmp(&b))
    });
    let (lower, upper) = rows.split_at_mut(middle);
    split(lower, x, units, sizes);
    split(upper, x, units, sizes);
}

impl Layout {
    pub fn new(kernel: &dyn Kernel, x: Points, domain: &Domain) -> Self {
        let units = units(kernel, x, domain);
        let mut order = FixedStream::new().shuffled(x.len());
        let mut level_ends = vec![FIRST_ROWS.min(x.len())];
        let mut sizes = level_ends.clone();
        order[..sizes[0]].sort_unstable();
        while let Some(&start) = level_ends.last().filter(|&&end| end < x.len()) {
            let end = ((1 + GROWTH) * start).min(x.len());
            split(&mut order[start..end], x, &units, &mut sizes);
            level_ends.push(end);
        }
        let mut ranks = vec![0; x.len()];
        order
            .iter()
            .enumerate()
            .for_each(|(rank, &row)| ranks[row] = rank);
        let mut layout = Self {
            tree: Tree::new(x, units, ranks),
            level_ends,
            blocks: Vec::new(),
        };
        let spans: Vec<Range<usize>> = sizes
            .iter()
            .scan(0, |end, size| {
                *end += size;
                Some(*end - size..*end)
            })
            .collect();
        layout.blocks = spans
            .into_par_iter()
            .map(|span| layout.block(&order[span.clone()], span.start))
            .collect();
        layout
    }

    fn block(&self, own: &[usize], earlier: usize) -> Block {
        let about: Vec<_> = own
            .iter()
            .map(|&row| {
                self.tree
                    .nearest(self.tree.point(row), ROWS_ABOUT_EACH, earlier)
            })
            .collect();
        let mut rows = Vec::new();
        for near in (0..ROWS_ABOUT_EACH)
            .flat_map(|turn| about.iter().filter_map(move |list| list.get(turn)))
        {
            if rows.len() < NEAR_ROWS && !rows.contains(&near.row) {
                rows.push(near.row);
            }
        }
        let middle = self.tree.point(own[own.len() / 2]);
        for &end in self.level_ends.iter().filter(|&&end| end <= earlier) {
            for Neighbour { row, .. } in self.tree.nearest(middle, COARSE_ROWS, end) {
                if !rows.contains(&row) {
                    rows.push(row);
                }
            }
        }
        let given = rows.len();
        rows.extend(own);
        Block { rows, given }
    }
}

/// The factor of some rows' covariance, with their noise.
pub(super) fn factor(
    kernel: &dyn Kernel,
    x: Points,
    rows: &[usize],
    noise: impl Fn(usize, f64) -> f64,
) -> Result<Cholesky> {
    let near = x.select(rows);
    let mut covariance =
        kernel.matrix(Points::whole(&near, x.dim()), Points::whole(&near, x.dim()));
    rows.iter()
        .enumerate()
        .for_each(|(i, &row)| covariance[(i, i)] += noise(row, covariance[(i, i)]));
    Cholesky::new(covariance)
}

impl Block {
    /// The transpose of the block's rows of L⁻¹: what makes each of its own rows' error from all its rows.
    pub fn filters(&self, factor: &Cholesky) -> Mat<f64> {
        factor.backward(Mat::from_fn(
            self.rows.len(),
            self.rows.len() - self.given,
            |i, j| f64::from(i == self.given + j),
        ))
    }
}
