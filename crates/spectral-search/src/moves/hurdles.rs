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

/// What the rows would gain, in nats, if the model expected their own shares of zeros, small values and large ones.
fn gain_of_shares(fitted: &Fitted, y: &[f64]) -> Result<f64> {
    let half = 0.5 * fitted.rows().resolution();
    let limit = quantile(y.iter().copied().filter(|&y| y > 0.0), SMALL_SHARE);
    let largest_small = y
        .iter()
        .copied()
        .filter(|&y| y <= limit)
        .fold(0.0, f64::max);
    let edges = [-half, half, largest_small + half];
    let classes =
        |[negative, zero, small]: [f64; 3]| [zero - negative, small - zero, y.len() as f64 - small];
    let seen = classes(edges.map(|edge| y.iter().filter(|&&y| y < edge).count() as f64));
    let expected = classes(fitted.left_out_below(edges)?.map(|own| own.iter().sum()));
    let gain = |(seen, expected): (f64, f64)| seen * (seen / expected.max(f64::MIN_POSITIVE)).ln();
    Ok(seen
        .into_iter()
        .zip(expected)
        .filter(|own| own.0 > 0.0)
        .map(gain)
        .sum())
}

impl Move for Hurdles {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        let present = fitted.candidate();
        let all = fitted.rows().data().y();
        let y: Vec<f64> = fitted.places().iter().map(|&place| all[place]).collect();
        let is_taken = present
            .part::<Scatter>()
            .is_some_and(|own| own.term().name() == self.0.term().name());
        if is_taken || y.iter().all(|&y| y == 0.0) {
            return Ok(Vec::new());
        }
        let mut promise = gain_of_shares(fitted, &y)? + self.0.term().log_prior() - PARAMETERS_COST;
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
