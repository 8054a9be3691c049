//! The "exponential of a semicircle" window of Barnett, Magland and af Klinteberg (2019), as a polynomial for each node.

use std::array::from_fn;
use std::f64::consts::{PI, TAU};

use num_complex::Complex64;
use rayon::prelude::*;

/// The widest window, in nodes.
pub(crate) const WIDEST: usize = 16;

fn window(width: usize, offset: f64) -> f64 {
    let z = 2.0 * offset / width as f64;
    (2.3 * width as f64 * ((1.0 - z * z).max(0.0).sqrt() - 1.0)).exp()
}

/// The weights of the nodes about a point, as polynomials of its place t, from −1 to 1, in its cell.
///
/// They interpolate at Chebyshev nodes. Whatever their own error, a wave that passes through them is then interpolated too.
pub(crate) struct Taps(pub Vec<[f64; WIDEST]>);

impl Taps {
    /// The terms that carry a wave of four cells' length, the shortest on a mesh, to a tenth of the tolerance.
    pub fn terms_for(tolerance: f64) -> usize {
        let mut error = 2.0;
        (1..WIDEST)
            .find(|&terms| {
                error *= PI / 8.0 / terms as f64;
                error <= 0.1 * tolerance
            })
            .unwrap_or(WIDEST)
    }

    /// The window times tᵖ, where p is `power`.
    pub fn new(width: usize, terms: usize, power: i32) -> Self {
        let angle = |node: usize| PI * (node as f64 + 0.5) / terms as f64;
        let values = |node: usize| -> [f64; WIDEST] {
            let t = angle(node).cos();
            from_fn(|tap| {
                if tap < width {
                    t.powi(power) * window(width, tap as f64 + 0.5 * (1.0 - t - width as f64))
                } else {
                    0.0
                }
            })
        };
        let values: Vec<[f64; WIDEST]> = (0..terms).map(values).collect();
        let mut taps = vec![[0.0; WIDEST]; terms];
        // The coefficients of two Chebyshev polynomials in turn, from T₋₁ = t and T₀ = 1.
        let mut before: [f64; WIDEST] = from_fn(|p| f64::from(p == 1));
        let mut chebyshev: [f64; WIDEST] = from_fn(|p| f64::from(p == 0));
        for order in 0..terms {
            let scale = if order == 0 { 1.0 } else { 2.0 } / terms as f64;
            let cosines: Vec<f64> = (0..terms)
                .map(|node| (order as f64 * angle(node)).cos())
                .collect();
            for tap in 0..width {
                let size = scale
                    * values
                        .iter()
                        .zip(&cosines)
                        .map(|(own, cosine)| own[tap] * cosine)
                        .sum::<f64>();
                (0..=order).for_each(|p| taps[p][tap] += size * chebyshev[p]);
            }
            let next = from_fn(|p| if p == 0 { 0.0 } else { 2.0 * chebyshev[p - 1] } - before[p]);
            before = std::mem::replace(&mut chebyshev, next);
        }
        Self(taps)
    }

    /// The first `N` weights.
    #[inline(always)]
    pub fn at<const N: usize>(&self, t: f64) -> [f64; N] {
        // The even and odd powers are summed side by side, which halves the wait for each result.
        let (pairs, last) = self.0.as_chunks::<2>();
        let [mut even, mut odd] = [[0.0_f64; N]; 2];
        if let [last] = last {
            even.copy_from_slice(&last[..N]);
        }
        for pair in pairs.iter().rev() {
            for tap in 0..N {
                even[tap] = even[tap].mul_add(t * t, pair[0][tap]);
            }
            for tap in 0..N {
                odd[tap] = odd[tap].mul_add(t * t, pair[1][tap]);
            }
        }
        for tap in 0..N {
            even[tap] = odd[tap].mul_add(t, even[tap]);
        }
        even
    }
}

/// One over the window's transform at wave k of `size`, with the shift of a stencil that starts at its point's node.
pub(crate) fn corrections(width: usize, size: usize, steps: usize) -> Vec<Complex64> {
    const NODES: usize = 4;
    let samples: Vec<f64> = (0..=NODES * width / 2)
        .map(|j| window(width, j as f64 / NODES as f64))
        .collect();
    /// Waves whose recurrences run side by side, and whose phases follow from the first's.
    const RUN: usize = 16;
    let step = TAU / size as f64;
    let rates = [step / NODES as f64, step * (1.0 - 0.5 * width as f64)];
    let turns = rates.map(|rate| from_fn::<_, RUN, _>(|j| Complex64::cis(rate * j as f64)));
    let fill = |(run, own): (usize, &mut [Complex64])| {
        let first = rates.map(|rate| Complex64::cis(rate * (run * RUN) as f64));
        let cosines = turns[0].map(|turn| (first[0] * turn).re);
        // The trapezoid rule, summed by Clenshaw's recurrence.
        let [mut b1, mut b2] = [[0.0; RUN]; 2];
        for sample in samples[1..].iter().rev() {
            (b1, b2) = (from_fn(|j| sample + 2.0 * cosines[j] * b1[j] - b2[j]), b1);
        }
        for (j, own) in own.iter_mut().enumerate() {
            let transform = samples[0] + 2.0 * (cosines[j] * b1[j] - b2[j]);
            *own = first[1] * turns[1][j] * (NODES as f64 / transform);
        }
    };
    let mut all = vec![Complex64::ZERO; steps + 1];
    all.par_chunks_mut(RUN)
        .enumerate()
        .with_min_len(1 << 10)
        .for_each(fill);
    all
}
