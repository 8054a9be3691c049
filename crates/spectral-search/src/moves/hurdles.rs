use spectral_core::Result;
use spectral_core::internal::quantile;
use spectral_gp::Transform;
use spectral_gp::family::Support;

use super::scatter::without_noise;
use crate::terms::{Scatter, Season};
use crate::{Fitted, Move, Part, Proposal};

/// Positive values up to this quantile of them are small.
const SMALL_SHARE: f64 = 0.25;
/// What the hurdle's further parameters cost, in nats.
const PARAMETERS_COST: f64 = 3.0;
/// No density can give exact zeros, so beside one a hurdle always promises much. It promises only this until a root has had its
/// turn, which gives zeros too and is far quicker.
const PROMISE_BEFORE_ROOT: f64 = 0.5;

/// Gives zeros a probability of their own, where the model expects other shares of zeros, small values and large ones than
/// the rows have. It holds a [`Scatter`] of a [`Hurdle`](spectral_gp::family::Hurdle).
#[derive(Clone, Debug)]
pub struct Hurdles(pub Part);

impl Move for Hurdles {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        let present = fitted.candidate();
        let all = fitted.rows().data().y();
        let y = || fitted.places().iter().map(|&place| all[place]);
        if present
            .part::<Scatter>()
            .is_some_and(|own| own.term().name() == self.0.term().name())
            || y().all(|y| y == 0.0)
        {
            return Ok(Vec::new());
        }
        let half = 0.5 * fitted.rows().resolution();
        let small = quantile(y().filter(|&y| y > 0.0), SMALL_SHARE);
        let edges = [
            -half,
            half,
            y().filter(|&y| y <= small).fold(0.0, f64::max) + half,
        ];
        let [negative, zero, small] = fitted
            .left_out_below(edges)?
            .map(|own| own.iter().sum::<f64>());
        let rows = fitted.places().len() as f64;
        let seen = edges.map(|edge| y().filter(|&y| y < edge).count() as f64);
        let classes = [
            (seen[1], zero - negative),
            (seen[2] - seen[1], small - zero),
            (rows - seen[2], rows - small),
        ];
        let gain = |(seen, expected): (f64, f64)| {
            if seen > 0.0 {
                seen * (seen / expected.max(f64::MIN_POSITIVE)).ln()
            } else {
                0.0
            }
        };
        let mut promise =
            classes.map(gain).iter().sum::<f64>() + self.0.term().log_prior() - PARAMETERS_COST;
        if fitted.support() == Support::Real && fitted.transform() == Transform::None {
            promise = promise.min(PROMISE_BEFORE_ROOT);
        }
        // A long season is quick only in even noise. Without it, the rows can still ask for its leading harmonics.
        let whole = without_noise(&present.without_any::<Scatter>()).with(self.0.clone());
        let lean = whole
            .part::<Season>()
            .map(|_| whole.without_any::<Season>());
        Ok([whole]
            .into_iter()
            .chain(lean)
            .map(|own| Proposal::new(own, promise))
            .collect())
    }
}
