//! Means and variances at new points. Each query is tied to the panel that it falls in.

use faer::Mat;
use spectral_core::internal::ranges;
use spectral_core::linalg::{add_product, column_norms, product};
use spectral_core::{Points, Result};

use super::super::sweeps::processes_of;
use super::backward::Smoothed;
use super::chains::Side;
use super::forward::Panels;
use crate::solver::query::{Answer, Query};

/// So many queries are tied to a panel at once.
const QUERY_BATCH: usize = 512;

impl Panels {
    pub(super) fn marginals(&self, query: &Query) -> Result<Answer> {
        let x = query.x.as_slice();
        let reach = query.slope.map_or(0.0, |slope| slope.step.abs());
        let (mut inside, astride): (Vec<usize>, Vec<usize>) =
            (0..x.len()).partition(|&i| self.share_a_panel(x[i] - reach, x[i] + reach));
        inside.sort_by(|&a, &b| x[a].total_cmp(&x[b]));

        let mut answer = Answer {
            means: Mat::zeros(x.len(), self.system.targets.columns().len()),
            covariance: query.zeros(),
        };
        let mut fill = |places: &[usize], solve: &dyn Fn(&Query) -> Result<Answer>| {
            for batch in ranges(places.len(), QUERY_BATCH) {
                let places = &places[batch];
                let own = solve(&query.at(Points::from(&query.x.select(places))))?;
                for (i, &place) in places.iter().enumerate() {
                    answer.means.row_mut(place).copy_from(own.means.row(i));
                    answer.covariance[(place, 0)] = own.covariance[(i, 0)];
                }
            }
            Ok(())
        };
        fill(&astride, &|query| self.by_whitening(query))?;
        let mut left = &inside[..];
        self.smooth(self.identity().as_ref(), &mut |smoothed| {
            let earlier = left.partition_point(|&i| x[i] - reach < smoothed.panel.edges.start);
            let own;
            (left, own) = left.split_at(earlier);
            fill(own, &|query| self.within(smoothed, query))
        })?;
        Ok(answer)
    }

    /// The queries' U or Vᵀ, transposed.
    fn query_ties(&self, side: Side, edge: f64, query: &Query) -> Result<Mat<f64>> {
        let wanted = processes_of(self.system.prior.kernel(), query.part)?;
        query.apply(|x| {
            let mut loadings = self.form()?.loadings(x.as_slice());
            for process in (0..loadings.ncols()).filter(|own| !wanted.contains(own)) {
                loadings.col_as_slice_mut(process).fill(0.0);
            }
            Ok(self
                .chains
                .ties(side, edge, x.as_slice(), &loadings)
                .transpose()
                .to_owned())
        })
    }

    fn within(&self, smoothed: &Smoothed, query: &Query) -> Result<Answer> {
        let Smoothed { panel, after, .. } = smoothed;
        let regression = self.query_ties(Side::First, panel.edges.start, query)?;
        let mut shared = query.cross(self.x()[panel.rows.clone()].into())?;
        add_product(
            shared.as_mut(),
            -1.0,
            panel.explained_rows.as_ref(),
            regression.as_ref(),
        );
        let shared = panel.factor.forward(shared);
        // The queries' covariance with the state at the last edge, given the rows up to there.
        let mut links = self.query_ties(Side::Last, panel.edges.end, query)?;
        add_product(
            links.as_mut(),
            -1.0,
            panel.explained_ahead.as_ref(),
            regression.as_ref(),
        );
        add_product(
            links.as_mut(),
            -1.0,
            panel.news.transpose(),
            shared.as_ref(),
        );

        let mut means = product(shared.transpose(), panel.whitened.as_ref());
        add_product(
            means.as_mut(),
            1.0,
            regression.transpose(),
            panel.past.means.transpose(),
        );
        add_product(
            means.as_mut(),
            1.0,
            links.transpose(),
            after.scores.transpose(),
        );
        let mut covariance = query.prior()?;
        let by_earlier = product(panel.past.explained.as_ref(), regression.as_ref());
        let by_later = product(after.information.as_ref(), links.as_ref());
        for (i, by_own) in column_norms(&shared).iter().enumerate() {
            covariance[(i, 0)] -= by_own
                + regression.col(i).transpose() * by_earlier.col(i)
                + links.col(i).transpose() * by_later.col(i);
        }
        Ok(Answer { means, covariance })
    }

    /// Filters the queries' covariance with the rows as if it were data. That serves any query, at a cost in every row.
    pub(super) fn by_whitening(&self, query: &Query) -> Result<Answer> {
        let mut answer = Answer {
            means: Mat::zeros(query.x.len(), self.system.targets.columns().len()),
            covariance: query.prior()?,
        };
        let mut states = Mat::zeros(query.x.len(), 0);
        self.forwards(&mut |panel| {
            let shared = panel.whiten(
                query.cross(self.x()[panel.rows.clone()].into())?,
                &mut states,
            );
            add_product(
                answer.means.as_mut(),
                1.0,
                shared.transpose(),
                panel.whitened.as_ref(),
            );
            query.add_gram(&mut answer.covariance, -1.0, &shared);
            Ok(())
        })?;
        Ok(answer)
    }
}
