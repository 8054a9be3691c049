use std::sync::Arc;

use faer::Mat;
use rayon::prelude::*;
use spectral_core::Result;
use spectral_core::linalg::{add_scaled, dot, product};

use super::inverse::Inverse;
use super::lattice::Lattice;
use crate::solver::query::{Answer, Query};

/// Queries on the lattice read a table of lags, if they lie within this many of its lengths.
const TABLED_LENGTHS: f64 = 3.0;
/// A thread's share of the queries holds at least this many covariances.
const SHARE: usize = 1 << 14;

/// Σ⁻¹ = P − BBᵀ, on the whole lattice. It is zero at the holes.
pub(super) struct Factors {
    pub lattice: Arc<Lattice>,
    /// At each lag, with the noise.
    pub covariances: Vec<f64>,
    pub inverse: Inverse,
    /// B, with a column for each hole.
    pub at_holes: Mat<f64>,
    /// Y, with its holes filled.
    pub values: Mat<f64>,
}

/// The part of a query that one nearby row accounts for.
struct Anchor {
    place: usize,
    share: f64,
}

impl Factors {
    /// The queries' covariance with each place.
    fn cross(&self, query: &Query) -> Result<Mat<f64>> {
        let size = self.lattice.size();
        let is_near = |place: &f64| place.abs() < TABLED_LENGTHS * size as f64;
        let places: Option<Vec<f64>> = query
            .x
            .axis(0)
            .map(|x| self.lattice.place(x).filter(is_near))
            .collect();
        let Some(places) = places.filter(|places| {
            places.len() > 1 && query.slope.is_none() && query.kernel.is_stationary()
        }) else {
            return query.cross((&self.lattice.nodes).into());
        };
        let longest = places
            .iter()
            .map(|&place| place.max(size as f64 - 1.0 - place))
            .fold(0.0, f64::max);
        let table = self.lattice.covariances(query.kernel, longest as usize + 1);
        Ok(Mat::from_fn(size, places.len(), |i, j| {
            table[(places[j] as isize).abs_diff(i as isize)]
        }))
    }

    /// Takes a nearby row's own covariances from a query's. Under a kernel with a long memory they are all but equal, and
    /// far larger than the variance that is sought, which would be lost in their rounding.
    fn anchor(&self, x: f64, cross: &mut [f64]) -> Anchor {
        let place = self.lattice.row_near(x);
        let own: Vec<f64> = (0..cross.len())
            .map(|i| self.covariances[i.abs_diff(place)])
            .collect();
        let share = dot(cross, &own) / dot(&own, &own);
        add_scaled(cross, -share, &own);
        Anchor { place, share }
    }

    pub fn answer(&self, query: &Query, solution: &Mat<f64>) -> Result<Answer> {
        let mut cross = self.cross(query)?;
        let count = query.x.len();
        let anchors: Vec<Anchor> = (0..count)
            .map(|j| self.anchor(query.x.point(j)[0], cross.col_as_slice_mut(j)))
            .collect();
        let mut means = product(cross.transpose(), solution.as_ref());
        for (i, anchor) in anchors.iter().enumerate() {
            (0..means.ncols())
                .for_each(|j| means[(i, j)] += anchor.share * self.values[(anchor.place, j)]);
        }
        let through_anchors = |i: usize, j: usize| {
            let [a, b] = [&anchors[i], &anchors[j]];
            a.share * b.share * self.covariances[a.place.abs_diff(b.place)]
                + a.share * cross[(a.place, j)]
                + b.share * cross[(b.place, i)]
        };
        let mut covariance = query.prior()?;
        let each = (0..count)
            .into_par_iter()
            .with_min_len(SHARE / self.lattice.size() + 1);
        if query.joint {
            let solved: Vec<Vec<f64>> = each
                .map(|j| self.inverse.times(cross.col_as_slice(j)))
                .collect();
            let solved = Mat::from_fn(cross.nrows(), count, |i, j| solved[j][i]);
            let rest = product(cross.transpose(), solved.as_ref());
            covariance -= Mat::from_fn(count, count, |i, j| {
                through_anchors(i, j) + 0.5 * (rest[(i, j)] + rest[(j, i)])
            });
        } else {
            let explained = |j: usize| {
                let halves = self.inverse.halves(cross.col_as_slice(j));
                through_anchors(j, j) + halves.iter().map(|half| (half * half).re).sum::<f64>()
            };
            add_scaled(
                covariance.col_as_slice_mut(0),
                -1.0,
                &each.map(explained).collect::<Vec<_>>(),
            );
        }
        if self.at_holes.ncols() > 0 {
            query.add_gram(
                &mut covariance,
                1.0,
                &product(self.at_holes.transpose(), cross.as_ref()),
            );
        }
        Ok(Answer { means, covariance })
    }
}
