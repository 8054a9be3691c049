//! The smoother's pass back over the panels.

use faer::{Mat, MatRef};
use spectral_core::Result;
use spectral_core::linalg::{add_product, product};

use super::forward::{Panel, Panels};

/// What the later rows say of the state at an edge.
pub(super) struct Future {
    /// r, with a row for each column of the data.
    pub scores: Mat<f64>,
    /// N.
    pub information: Mat<f64>,
}

/// One panel, given all the rows.
pub(super) struct Smoothed<'a> {
    pub panel: &'a Panel,
    /// At its last edge.
    pub after: &'a Future,
    /// At its first edge, with its own rows among the later ones.
    pub before: Future,
    /// How far each row's innovation moves the state at the last edge.
    pub gain: Mat<f64>,
    /// The gain times N.
    pub weighted_gain: Mat<f64>,
    /// Its block of Σ⁻¹.
    pub precision: Mat<f64>,
    /// Its rows of Σ⁻¹ times the data.
    pub solution: Mat<f64>,
}

impl<'a> Smoothed<'a> {
    fn new(panel: &'a Panel, after: &'a Future, mix: MatRef<f64>) -> Self {
        let Panel {
            factor,
            transition,
            regression,
            ..
        } = panel;
        let gain = factor.backward(panel.news.clone());
        let weighted_gain = product(gain.as_ref(), after.information.as_ref());
        let mut precision = factor.inverse();
        add_product(
            precision.as_mut(),
            1.0,
            weighted_gain.as_ref(),
            gain.transpose(),
        );
        let mut solution = factor.backward(product(panel.whitened.as_ref(), mix));
        add_product(
            solution.as_mut(),
            -1.0,
            gain.as_ref(),
            after.scores.transpose(),
        );

        let mut scores = transition.back(&after.scores);
        add_product(
            scores.as_mut(),
            1.0,
            solution.transpose(),
            regression.as_ref(),
        );
        // N is this matrix plus its transpose, so rounding cannot make it skew.
        let mut half =
            transition.back(&transition.back(&after.information).transpose().to_owned()) * 0.5;
        let mut through = transition.back(&weighted_gain);
        add_product(
            through.as_mut(),
            -0.5,
            precision.as_ref(),
            regression.as_ref(),
        );
        add_product(
            half.as_mut(),
            -1.0,
            regression.transpose(),
            through.as_ref(),
        );
        let information = &half + half.transpose();
        Self {
            panel,
            after,
            before: Future {
                scores,
                information,
            },
            gain,
            weighted_gain,
            precision,
            solution,
        }
    }
}

impl Panels {
    /// Visits each panel from the last, with Y · `mix` as the data.
    pub(super) fn smooth(
        &self,
        mix: MatRef<f64>,
        visit: &mut dyn FnMut(&Smoothed) -> Result<()>,
    ) -> Result<()> {
        let mut future = Future {
            scores: Mat::zeros(mix.ncols(), 0),
            information: Mat::new(),
        };
        self.backwards(&mut |panel| {
            let smoothed = Smoothed::new(panel, &future, mix);
            visit(&smoothed)?;
            future = smoothed.before;
            Ok(())
        })
    }

    /// The mix that leaves Y as it is.
    pub(super) fn identity(&self) -> Mat<f64> {
        let columns = self.system.targets.columns().len();
        Mat::identity(columns, columns)
    }
}
