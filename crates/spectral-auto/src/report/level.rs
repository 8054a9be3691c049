//! A standard deviation along x, in a few numbers.

use spectral_core::internal::arg_max;

use super::types::Level;
use crate::posterior::Member;

/// Curves are described by their values at this many points.
pub(super) const POINTS: usize = 201;

pub(super) fn extremes(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values.fold((f64::INFINITY, 0.0), |(low, high), value| {
        (low.min(value), high.max(value))
    })
}
pub(super) fn level(model: &Member, x: &[f64], values: &[f64], varies: bool) -> Level {
    let (low, high) = extremes(values.iter().copied());
    let peak = arg_max(values.iter().copied());
    let unit = model.scaling().y_scale;
    let weak = |&i: &usize| values[i] < 0.5 * (low + high);
    let ends = [
        (0..peak).rfind(weak).map_or(0, |i| i + 1),
        (peak..values.len())
            .find(weak)
            .map_or(values.len() - 1, |i| i - 1),
    ];
    Level {
        typical: unit
            * (values.iter().map(|value| value * value).sum::<f64>() / values.len() as f64).sqrt(),
        range: varies.then_some((unit * low, unit * high)),
        strongest: varies.then(|| ends.map(|i| model.scaling().position(0, x[i])).into()),
    }
}
