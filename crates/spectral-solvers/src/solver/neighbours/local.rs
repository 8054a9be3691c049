//! Predictions from some hundreds of rows: all those nearby, and ever fewer further off.

use faer::Mat;
use rayon::prelude::*;
use spectral_core::checks::check_size;
use spectral_core::internal::{arg_max, ranges};
use spectral_core::linalg::product;
use spectral_core::{Points, Result};

use super::layout::{Layout, factor};
use crate::solver::query::{Answer, Query};
use crate::solver::system::System;
use crate::solver::tree::Neighbour;

/// A tile takes this many of the rows nearest to its middle.
const NEAREST: usize = 220;
/// It also takes this many of each coarser level's.
const NEAREST_OF_LEVEL: usize = 110;
/// Its corners lie within this share of the distance to the furthest of the nearest rows.
const TILE_SHARE: f64 = 0.55;
/// Where rows coincide no tile is that small, so the halving stops here.
const MOST_HALVINGS: usize = 100;
/// A joint answer takes this many rows about each point.
const JOINT_NEAREST: usize = 48;
/// More in all would take too long to factor.
const MOST_JOINT_ROWS: usize = 5000;
const BATCH: usize = 1024;

/// Queries that share their rows. Tiles depend on the rows alone, so no answer depends on the other queries.
struct Tile {
    middle: Vec<f64>,
    members: Vec<usize>,
}

pub(super) struct Local<'a> {
    pub layout: &'a Layout,
    pub system: &'a System,
    pub targets: &'a Mat<f64>,
}

impl Local<'_> {
    fn divide(
        &self,
        cell: Vec<[f64; 2]>,
        at: &[Vec<f64>],
        members: Vec<usize>,
        halvings: usize,
    ) -> Vec<Tile> {
        if members.is_empty() {
            return Vec::new();
        }
        let middle: Vec<f64> = cell.iter().map(|[low, high]| 0.5 * (low + high)).collect();
        let corner = 0.5
            * cell
                .iter()
                .map(|[low, high]| (high - low).powi(2))
                .sum::<f64>()
                .sqrt();
        let nearest = self.layout.tree.nearest(&middle, NEAREST, usize::MAX);
        if self.layout.level_ends.len() == 1
            || halvings == MOST_HALVINGS
            || corner <= TILE_SHARE * nearest[nearest.len() - 1].distance
        {
            return vec![Tile { middle, members }];
        }
        let axis = arg_max(cell.iter().map(|[low, high]| high - low));
        let (below, above) = members
            .into_iter()
            .partition(|&query| at[query][axis] < middle[axis]);
        let half = |side: usize, members: Vec<usize>| {
            let mut cell = cell.clone();
            cell[axis][1 - side] = middle[axis];
            self.divide(cell, at, members, halvings + 1)
        };
        let (mut tiles, more) = rayon::join(|| half(0, below), || half(1, above));
        tiles.extend(more);
        tiles
    }

    fn rows_about(&self, middle: &[f64]) -> Vec<usize> {
        let Layout {
            tree, level_ends, ..
        } = self.layout;
        if level_ends.len() == 1 {
            return (0..self.system.rows()).collect();
        }
        let coarser = level_ends[..level_ends.len() - 1]
            .iter()
            .flat_map(|&end| tree.nearest(middle, NEAREST_OF_LEVEL, end));
        distinct(
            tree.nearest(middle, NEAREST, usize::MAX)
                .into_iter()
                .chain(coarser),
        )
    }

    /// The exact answers to some queries, if there were only these rows.
    fn given<'q>(
        &self,
        rows: &[usize],
        queries: impl Iterator<Item = Query<'q>>,
    ) -> Result<Vec<Answer>> {
        let x = self.system.x();
        let factor = factor(self.system.prior.kernel(), x, rows, |row, _| {
            self.system.noise.at(row)
        })?;
        let whitened = factor.forward(Mat::from_fn(rows.len(), self.targets.ncols(), |i, j| {
            self.targets[(rows[i], j)]
        }));
        let near = x.select(rows);
        let answer = |query: Query| {
            let u = factor.forward(query.cross(Points::whole(&near, x.dim()))?);
            let mut covariance = query.prior()?;
            query.add_gram(&mut covariance, -1.0, &u);
            Ok(Answer {
                means: product(u.transpose(), whitened.as_ref()),
                covariance,
            })
        };
        queries.map(answer).collect()
    }

    pub fn answer(&self, query: &Query) -> Result<Answer> {
        let tree = &self.layout.tree;
        let at: Vec<Vec<f64>> = query.x.iter().map(|x| tree.scaled(x)).collect();
        let tiles = self.divide(tree.bounds().to_vec(), &at, (0..at.len()).collect(), 0);
        let solve = |tile: &Tile| {
            let own = query.x.select(&tile.members);
            let own = Points::whole(&own, query.x.dim());
            let batches = ranges(own.len(), BATCH).into_iter().map(|batch| Query {
                x: own.slice(batch),
                joint: false,
                ..*query
            });
            self.given(&self.rows_about(&tile.middle), batches)
        };
        let answers: Vec<Vec<Answer>> = tiles.par_iter().map(solve).collect::<Result<_>>()?;
        let mut all = Answer {
            means: Mat::zeros(at.len(), self.targets.ncols()),
            covariance: Mat::zeros(at.len(), 1),
        };
        for (members, own) in tiles
            .iter()
            .flat_map(|tile| tile.members.chunks(BATCH))
            .zip(answers.iter().flatten())
        {
            for (place, &member) in members.iter().enumerate() {
                all.means.row_mut(member).copy_from(own.means.row(place));
                all.covariance[(member, 0)] = own.covariance[(place, 0)];
            }
        }
        if query.joint {
            all.covariance = self.joint(query, &at, all.covariance.col_as_slice(0))?;
        }
        Ok(all)
    }

    /// The correlations given all the rows about the points, with the variances that each has alone.
    fn joint(&self, query: &Query, at: &[Vec<f64>], variances: &[f64]) -> Result<Mat<f64>> {
        let Layout {
            tree, level_ends, ..
        } = self.layout;
        let thin = tree.nearest(tree.point(0), level_ends[0], level_ends[0]);
        let rows = distinct(
            at.iter()
                .flat_map(|x| tree.nearest(x, JOINT_NEAREST, usize::MAX))
                .chain(thin),
        );
        check_size(
            "the rows about the points of a joint distribution",
            rows.len() as f64,
            MOST_JOINT_ROWS,
            "ask for fewer points, or take draws",
        )?;
        let covariance = self
            .given(&rows, std::iter::once(*query))?
            .remove(0)
            .covariance;
        let factor = |i: usize| {
            if covariance[(i, i)] > 0.0 {
                (variances[i].max(0.0) / covariance[(i, i)]).sqrt()
            } else {
                0.0
            }
        };
        Ok(Mat::from_fn(at.len(), at.len(), |i, j| {
            covariance[(i, j)] * factor(i) * factor(j)
        }))
    }
}

fn distinct(found: impl Iterator<Item = Neighbour>) -> Vec<usize> {
    let mut rows: Vec<usize> = found.map(|near| near.row).collect();
    rows.sort_unstable();
    rows.dedup();
    rows
}
