//! The Gauss-Legendre rule of one panel, on −1 to 1.

use std::array::from_fn;
use std::f64::consts::PI;
use std::sync::LazyLock;

/// The nodes in a panel. So many resolve a power of the frequency to twelve digits over an octave.
pub(crate) const NODES: usize = 16;

pub(crate) type AtNodes = [f64; NODES];

pub(crate) struct Gauss {
    pub nodes: AtNodes,
    pub weights: AtNodes,
    /// Row k takes values at the nodes to the coefficient of the k-th Legendre polynomial.
    pub to_series: [AtNodes; NODES],
}

pub(crate) static GAUSS: LazyLock<Gauss> = LazyLock::new(|| {
    let order = NODES as f64;
    let value_and_slope = |x: f64| {
        let lower = polynomials(x);
        let (last, before) = (lower[NODES - 1], lower[NODES - 2]);
        let value = ((2.0 * order - 1.0) * x * last - (order - 1.0) * before) / order;
        (value, order * (x * value - last) / (x * x - 1.0))
    };
    let nodes: AtNodes = from_fn(|j| {
        let guess = -(PI * (j as f64 + 0.75) / (order + 0.5)).cos();
        (0..8).fold(guess, |x, _| {
            let (value, slope) = value_and_slope(x);
            x - value / slope
        })
    });
    let weights = nodes.map(|x| 2.0 / ((1.0 - x * x) * value_and_slope(x).1.powi(2)));
    let to_series =
        from_fn(|k| from_fn(|j| (k as f64 + 0.5) * weights[j] * polynomials(nodes[j])[k]));
    Gauss {
        nodes,
        weights,
        to_series,
    }
});

/// The Legendre polynomials at x.
#[inline]
pub(crate) fn polynomials(x: f64) -> AtNodes {
    let mut values = [1.0; NODES];
    values[1] = x;
    for k in 2..NODES {
        let share = 1.0 / k as f64;
        values[k] = (2.0 - share) * x * values[k - 1] - (1.0 - share) * values[k - 2];
    }
    values
}

/// The spherical Bessel functions at a value that is not negative.
#[inline]
fn spherical_bessels(z: f64) -> AtNodes {
    let mut values = [0.0; NODES];
    let (sin, cos) = z.sin_cos();
    values[0] = if z == 0.0 { 1.0 } else { sin / z };
    // The recurrence is stable upward only to the order z. Above that, ratios are found downward.
    let rising = (z as usize).min(NODES - 1);
    let inverse = z.recip();
    let mut before = cos * inverse;
    for k in 0..rising {
        values[k + 1] = (2 * k + 1) as f64 * inverse * values[k] - before;
        before = values[k];
    }
    if rising < NODES - 1 {
        let mut ratios = [0.0; NODES];
        let mut ratio = 0.0;
        for k in (rising + 1..NODES + 6 + rising).rev() {
            ratio = z / ((2 * k + 1) as f64 - z * ratio);
            ratios[k.min(NODES - 1)] = ratio;
        }
        for k in rising + 1..NODES {
            values[k] = values[k - 1] * ratios[k];
        }
    }
    values
}

/// Filon's weights: those that integrate a polynomial times cos(zx), and times sin(zx), exactly at any z ≥ 0.
#[inline(always)]
pub(crate) fn oscillating_weights(gauss: &Gauss, z: f64) -> [AtNodes; 2] {
    let mut weights = [[0.0; NODES]; 2];
    // The k-th polynomial times exp(izx) integrates to 2 iᵏ jₖ(z).
    for (k, bessel) in spherical_bessels(z).into_iter().enumerate() {
        let moment = if k % 4 < 2 { 2.0 } else { -2.0 } * bessel;
        for j in 0..NODES {
            weights[k % 2][j] += moment * gauss.to_series[k][j];
        }
    }
    weights
}

/// The nodes and weights from `from` to `to`, in as many equal panels as integrate waves of up to `rate` radians for each
/// unit to the tolerance.
pub(crate) fn resolving(
    from: f64,
    to: f64,
    rate: f64,
    tolerance: f64,
) -> impl Iterator<Item = (f64, f64)> {
    let count = resolving_panels(to - from, rate, tolerance);
    let half = 0.5 * (to - from) / count;
    (0..count as usize).flat_map(move |panel| {
        let center = from + (2 * panel + 1) as f64 * half;
        (0..NODES).map(move |j| (center + half * GAUSS.nodes[j], half * GAUSS.weights[j]))
    })
}

/// How many panels [`resolving`] takes for a width.
pub(crate) fn resolving_panels(width: f64, rate: f64, tolerance: f64) -> f64 {
    /// This share of the rule's degree goes to the wave, and the rest to the function that it multiplies.
    const WAVE_SHARE: f64 = 0.75;
    // On half a panel's width, a phase of z is integrated with an error of about (ez / 4n)²ⁿ.
    let degree = 2.0 * NODES as f64;
    let phase = WAVE_SHARE * 2.0 * degree / std::f64::consts::E * tolerance.powf(1.0 / degree);
    (0.5 * width * rate / phase).ceil().max(1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn filons_weights_integrate_an_exponential_at_any_rate() {
        for z in [0.0, 1e-9, 0.3, 1.0, PI, 7.7, 14.99, 15.0, 40.0, 1e6] {
            let [cos, sin] = oscillating_weights(&GAUSS, z);
            let sum =
                |weights: AtNodes| (0..NODES).map(|j| weights[j] * GAUSS.nodes[j].exp()).sum();
            let rate = num_complex::Complex64::new(1.0, z);
            let exact = (rate.exp() - (-rate).exp()) / rate;
            let found = num_complex::Complex64::new(sum(cos), sum(sin));
            assert!(
                (found - exact).norm() < 1e-14,
                "{z}: {found} against {exact}"
            );
        }
    }
}
