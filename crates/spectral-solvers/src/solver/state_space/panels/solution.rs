use faer::{Mat, MatRef};
use spectral_core::linalg::{add_product, column, dot, product};
use spectral_core::{Result, StateSpaceWeights};

use super::super::sequential::{BATCH_ENTRIES, Sequential};
use super::backward::Smoothed;
use super::chains::{Side, Weights};
use super::forward::Panels;
use crate::solver::interface::{
    Capabilities, Gradient, Moments, Precision, Solution, Steps, Whitening,
};
use crate::solver::query::{Answer, Query};

impl Panels {
    /// The likelihood's derivatives in one panel's loadings and rates, given that in its rows' covariance.
    fn weights(
        &self,
        smoothed: &Smoothed,
        mix: MatRef<f64>,
        by_covariance: MatRef<f64>,
    ) -> Weights {
        let Smoothed {
            panel,
            after,
            before,
            weighted_gain,
            precision,
            solution,
            ..
        } = smoothed;
        let (x, loadings) = (&self.x()[panel.rows.clone()], &panel.loadings);
        let mut weights = Weights {
            loadings: Mat::zeros(x.len(), loadings.ncols()),
            log_rates: vec![0.0; loadings.ncols()],
        };
        self.chains
            .pull_back_covariance(x, loadings, by_covariance, &mut weights);

        // The earlier rows' share of the state's smoothed mean at the first edge.
        let mut earlier = product(mix.transpose(), panel.past.means.as_ref());
        add_product(
            earlier.as_mut(),
            -1.0,
            before.scores.as_ref(),
            panel.past.explained.as_ref(),
        );
        let mut by_first = product(solution.as_ref(), earlier.as_ref());
        add_product(
            by_first.as_mut(),
            1.0,
            precision.as_ref(),
            panel.explained_rows.as_ref(),
        );
        add_product(
            by_first.as_mut(),
            -1.0,
            weighted_gain.as_ref(),
            panel.explained_ahead.as_ref(),
        );
        self.chains.pull_back_ties(
            Side::First,
            panel.edges.start,
            x,
            loadings,
            &by_first,
            &mut weights,
        );

        let mut by_last = weighted_gain.clone();
        add_product(
            by_last.as_mut(),
            1.0,
            solution.as_ref(),
            after.scores.as_ref(),
        );
        self.chains.pull_back_ties(
            Side::Last,
            panel.edges.end,
            x,
            loadings,
            &by_last,
            &mut weights,
        );

        for entry in &panel.transition.entries {
            let pair = |to: &Mat<f64>, from: &Mat<f64>| {
                dot(to.col_as_slice(entry.to), from.col_as_slice(entry.from))
            };
            let by_entry = pair(&after.scores, &earlier)
                + pair(&after.information, &panel.explained_ahead)
                - pair(weighted_gain, &panel.explained_rows);
            weights.log_rates[entry.process] += by_entry * entry.by_log_rate;
        }
        weights
    }
}

impl Solution for Panels {
    fn moments(&self) -> &Moments {
        &self.moments
    }

    fn add_gradient(&self, mix: MatRef<f64>, gradient: &mut Gradient) -> Result<()> {
        self.smooth(mix, &mut |smoothed| {
            let Smoothed {
                panel,
                precision,
                solution,
                ..
            } = smoothed;
            let mut by_covariance = precision * -0.5;
            add_product(
                by_covariance.as_mut(),
                0.5,
                solution.as_ref(),
                solution.transpose(),
            );
            gradient.add_noise(
                panel.rows.start,
                (0..panel.rows.len()).map(|i| by_covariance[(i, i)]),
            );
            let own = self.weights(smoothed, mix, by_covariance.as_ref());
            let weights = StateSpaceWeights {
                x: &self.x()[panel.rows.clone()],
                loadings: panel.loadings.as_ref(),
                loading_weights: own.loadings.as_ref(),
                lengthscale_weights: &own.log_rates.iter().map(|own| -own).collect::<Vec<_>>(),
            };
            self.form()?
                .add_state_space_gradient(&weights, &mut gradient.prior);
            Ok(())
        })
    }

    fn answer(&self, query: &Query) -> Result<Answer> {
        if query.joint {
            self.by_whitening(query)
        } else {
            self.marginals(query)
        }
    }

    fn batch_size(&self) -> usize {
        // Each query holds a mean for each column, a variance, and its place in two lists.
        BATCH_ENTRIES / (self.system.targets.columns().len() + 3)
    }

    fn capabilities(&self) -> Capabilities<'_> {
        Capabilities {
            precision: Some(self),
            whitening: Some(self),
            steps: Some(self),
            ..Capabilities::default()
        }
    }
}

impl Sequential for Panels {
    fn answer(&self, query: &Query) -> Result<Answer> {
        Solution::answer(self, query)
    }

    fn batch_size(&self) -> usize {
        Solution::batch_size(self)
    }
}

impl Precision for Panels {
    fn solve_with_diagonal(&self) -> Result<(Mat<f64>, Vec<f64>)> {
        let mix = self.identity();
        let mut solution = Mat::zeros(self.x().len(), mix.ncols());
        let mut diagonal = vec![0.0; self.x().len()];
        self.smooth(mix.as_ref(), &mut |smoothed| {
            for (i, row) in smoothed.panel.rows.clone().enumerate() {
                solution.row_mut(row).copy_from(smoothed.solution.row(i));
                diagonal[row] = smoothed.precision[(i, i)];
            }
            Ok(())
        })?;
        Ok((solution, diagonal))
    }
}

impl Whitening for Panels {
    fn whiten(&self, mix: &[f64]) -> Result<Vec<f64>> {
        let mut all = Vec::with_capacity(self.x().len());
        self.forwards(&mut |panel| {
            all.extend(product(panel.whitened.as_ref(), column(mix)).col_as_slice(0));
            Ok(())
        })?;
        Ok(all)
    }
}

impl Steps for Panels {
    fn step_precisions(&self) -> Result<Vec<f64>> {
        let mut precisions = vec![0.0; self.x().len()];
        // The score, as one row, of the step that starts at the last edge.
        let mut score = Mat::zeros(1, 0);
        let mut total = 0.0;
        let no_data = Mat::zeros(self.system.targets.columns().len(), 0);
        self.smooth(no_data.as_ref(), &mut |smoothed| {
            let Smoothed {
                panel, precision, ..
            } = smoothed;
            let mut row_sums = -product(score.as_ref(), smoothed.gain.transpose());
            for (i, row) in panel.rows.clone().enumerate().rev() {
                let own = precision.col_as_slice(i);
                total += own[i] + 2.0 * (own[i + 1..].iter().sum::<f64>() + row_sums[(0, i)]);
                precisions[row] = total;
                row_sums[(0, i)] += own.iter().sum::<f64>();
            }
            let ones = Mat::ones(1, panel.rows.len());
            add_product(
                score.as_mut(),
                -1.0,
                ones.as_ref(),
                smoothed.weighted_gain.as_ref(),
            );
            score = panel.transition.back(&score);
            add_product(
                score.as_mut(),
                1.0,
                row_sums.as_ref(),
                panel.regression.as_ref(),
            );
            Ok(())
        })?;
        Ok(precisions)
    }
}
