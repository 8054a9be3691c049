//! A k-d tree over the rows, in coordinates scaled so that distance follows correlation.
//!
//! Ties go by row, and each leaf is sorted, so the tree does not depend on how the standard library selects a median.

use std::collections::BinaryHeap;
use std::ops::Range;

use spectral_core::Points;
use spectral_core::internal::arg_max;

const LEAF: usize = 12;
/// Queries in a cell with at most this many rows share one neighbourhood.
const TILE: usize = 96;

/// A row near some point.
#[derive(Clone, Copy)]
pub(super) struct Neighbour {
    pub distance: f64,
    pub row: usize,
}

/// The same in a heap, which has the furthest on top.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    /// The [`key`] of its squared distance.
    square: u64,
    row: usize,
}

/// A cell of space whose queries share one neighbourhood.
pub(super) struct Tile {
    pub index: usize,
    pub cell: Vec<[f64; 2]>,
}

/// A node's two children, which lie on each side of `cut` along an axis.
#[derive(Clone, Copy)]
struct Split {
    children: [usize; 2],
    axis: usize,
    cut: f64,
}

struct Node {
    /// Its rows, as places in `Tree::order`.
    places: Range<usize>,
    split: Option<Split>,
    bounds: Vec<[f64; 2]>,
    first_rank: usize,
}

pub(super) struct Tree {
    scales: Vec<f64>,
    x: Vec<f64>,
    order: Vec<usize>,
    /// A random order of the rows: each is conditioned on those of lower rank.
    ranks: Vec<usize>,
    nodes: Vec<Node>,
}

/// Non-negative floats sort as their bits do.
fn key(value: f64) -> u64 {
    value.to_bits()
}

fn square_gap(a: &[[f64; 2]], b: impl Iterator<Item = [f64; 2]>) -> f64 {
    a.iter()
        .zip(b)
        .map(|(a, b)| (a[0] - b[1]).max(b[0] - a[1]).max(0.0).powi(2))
        .sum()
}

impl Tree {
    pub fn new(x: Points, scales: Vec<f64>, ranks: Vec<usize>) -> Self {
        let scaled = x
            .as_slice()
            .iter()
            .zip(scales.iter().cycle())
            .map(|(x, scale)| x / scale)
            .collect();
        let mut tree = Self {
            scales,
            x: scaled,
            order: (0..x.len()).collect(),
            ranks,
            nodes: Vec::new(),
        };
        tree.grow(0..x.len());
        tree
    }

    pub fn point(&self, row: usize) -> &[f64] {
        Points::whole(&self.x, self.scales.len()).point(row)
    }

    fn grow(&mut self, places: Range<usize>) -> usize {
        let dim = self.scales.len();
        let index = self.nodes.len();
        let rows = &self.order[places.clone()];
        let extent = |axis: usize| {
            rows.iter()
                .map(|&row| self.x[row * dim + axis])
                .fold([f64::INFINITY, f64::NEG_INFINITY], |b, x| {
                    [b[0].min(x), b[1].max(x)]
                })
        };
        let bounds: Vec<[f64; 2]> = (0..dim).map(extent).collect();
        let axis = arg_max(bounds.iter().map(|b| b[1] - b[0]));
        let first_rank = rows.iter().map(|&row| self.ranks[row]).min().unwrap_or(0);
        self.nodes.push(Node {
            places: places.clone(),
            split: None,
            bounds,
            first_rank,
        });
        if places.len() > LEAF {
            let middle = places.start + places.len() / 2;
            let x = &self.x;
            self.order[places.clone()].select_nth_unstable_by(places.len() / 2, |&a, &b| {
                x[a * dim + axis]
                    .total_cmp(&x[b * dim + axis])
                    .then(a.cmp(&b))
            });
            let children = [
                self.grow(places.start..middle),
                self.grow(middle..places.end),
            ];
            let cut = 0.5
                * (self.nodes[children[0]].bounds[axis][1]
                    + self.nodes[children[1]].bounds[axis][0]);
            self.nodes[index].split = Some(Split {
                children,
                axis,
                cut,
            });
        } else {
            self.order[places].sort_unstable();
        }
        index
    }

    /// The `count` rows nearest to `row` among those of lower rank.
    pub fn earlier_neighbours(&self, row: usize, count: usize) -> Vec<usize> {
        self.candidates(self.point(row), count, self.ranks[row])
            .into_iter()
            .map(|neighbour| neighbour.row)
            .collect()
    }

    /// The `count` rows of a rank below `rank` that lie nearest to a scaled point, with their distances, from the nearest.
    pub fn nearest(&self, x: &[f64], count: usize, rank: usize) -> Vec<Neighbour> {
        self.candidates(x, count, rank)
            .into_sorted_vec()
            .into_iter()
            .map(|Candidate { square, row }| Neighbour {
                distance: f64::from_bits(square).sqrt(),
                row,
            })
            .collect()
    }

    /// The smallest box that holds the scaled rows.
    pub fn bounds(&self) -> &[[f64; 2]] {
        &self.nodes[0].bounds
    }

    pub fn scaled(&self, x: &[f64]) -> Vec<f64> {
        x.iter()
            .zip(&self.scales)
            .map(|(x, scale)| x / scale)
            .collect()
    }

    fn candidates(&self, x: &[f64], count: usize, rank: usize) -> BinaryHeap<Candidate> {
        let mut found = BinaryHeap::new();
        let mut stack = vec![0];
        while let Some(index) = stack.pop() {
            let node = &self.nodes[index];
            let limit = found
                .peek()
                .filter(|_| found.len() == count)
                .map_or(u64::MAX, |worst: &Candidate| worst.square);
            if node.first_rank >= rank
                || key(square_gap(&node.bounds, x.iter().map(|&x| [x, x]))) >= limit
            {
                continue;
            }
            if let Some(Split {
                children: [low, high],
                axis,
                cut,
            }) = node.split
            {
                stack.extend(if x[axis] < cut {
                    [high, low]
                } else {
                    [low, high]
                });
                continue;
            }
            for &other in self.order[node.places.clone()]
                .iter()
                .filter(|&&other| self.ranks[other] < rank)
            {
                let square = key(x
                    .iter()
                    .zip(self.point(other))
                    .map(|(a, b)| (a - b) * (a - b))
                    .sum());
                found.push(Candidate { square, row: other });
                if found.len() > count {
                    found.pop();
                }
            }
        }
        found
    }

    /// The tile that holds `x`. Tiles divide all of space, and depend on the rows alone.
    pub fn tile(&self, x: &[f64]) -> Tile {
        let mut index = 0;
        let mut cell = self.nodes[0].bounds.clone();
        while let Some(Split {
            children,
            axis,
            cut,
        }) = self.nodes[index]
            .split
            .filter(|_| self.nodes[index].places.len() > TILE)
        {
            let side = usize::from(x[axis] / self.scales[axis] >= cut);
            (index, cell[axis][1 - side]) = (children[side], cut);
        }
        Tile { index, cell }
    }

    /// All the rows, in about `count` groups: single rows near `cell`, and ever larger groups further off.
    pub fn groups(&self, cell: &[[f64; 2]], count: usize) -> Vec<&[usize]> {
        let diameter = |bounds: &[[f64; 2]]| {
            bounds
                .iter()
                .map(|b| (b[1] - b[0]).powi(2))
                .sum::<f64>()
                .sqrt()
        };
        let urgency = |index: usize| {
            let bounds = &self.nodes[index].bounds;
            (
                key(diameter(bounds)
                    / (square_gap(bounds, cell.iter().copied()).sqrt()
                        + 0.05 * diameter(cell)
                        + 1e-300)),
                index,
            )
        };
        let mut open = BinaryHeap::from([urgency(0)]);
        let mut groups = Vec::new();
        while let Some((_, index)) = open.pop() {
            let rows = &self.order[self.nodes[index].places.clone()];
            match self.nodes[index].split {
                _ if groups.len() + open.len() >= count => groups.push(rows),
                Some(Split { children, .. }) => open.extend(children.map(urgency)),
                None => groups.extend(rows.chunks(1)),
            }
        }
        groups
    }
}
