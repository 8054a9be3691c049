//! Elementary functions without branches or calls, so that loops over them become vector code. They are quick only within
//! [`vectorized`].

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_PI, FRAC_PI_2, LN_2, LOG2_E};

use num_complex::Complex64;

use super::arrays::vectorized;
use super::linalg::dot;

/// Adding this rounds a number to a whole one, which its last bits then hold.
const ROUNDER: f64 = 6_755_399_441_055_744.0;

/// eˣ for x ≤ 709, to about two units in the last place. Below −300 it gives zero, which keeps slow subnormal numbers
/// out of the matrix products that follow.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    const LN_2_HIGH: f64 = 0.693_147_180_369_123_8;
    const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;
    let shifted = x.mul_add(LOG2_E, ROUNDER);
    let whole = shifted - ROUNDER;
    let r = whole.mul_add(-LN_2_LOW, whole.mul_add(-LN_2_HIGH, x));
    let r2 = r * r;
    let r4 = r2 * r2;
    let low = r2.mul_add(
        r.mul_add(1.0 / 120.0, 1.0 / 24.0),
        r.mul_add(1.0 / 6.0, 0.5),
    );
    let middle = r2.mul_add(
        r.mul_add(1.0 / 362_880.0, 1.0 / 40320.0),
        r.mul_add(1.0 / 5040.0, 1.0 / 720.0),
    );
    let high = r2.mul_add(
        1.0 / 479_001_600.0,
        r.mul_add(1.0 / 39_916_800.0, 1.0 / 3_628_800.0),
    );
    let series = 1.0 + r2.mul_add(r4.mul_add(r4.mul_add(high, middle), low), r);
    let power = f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52);
    if x < -300.0 { 0.0 } else { series * power }
}

/// Σ coefficients[k] · xᵏ.
#[inline(always)]
fn polynomial<const N: usize>(x: f64, coefficients: [f64; N]) -> f64 {
    let mut sum = coefficients[N - 1];
    for k in (0..N - 1).rev() {
        sum = sum.mul_add(x, coefficients[k]);
    }
    sum
}

/// log(1 + x) for a finite x ≥ 0, to about two units in the last place.
#[inline(always)]
pub fn ln_1p(x: f64) -> f64 {
    const ODD_INVERSES: [f64; 10] = [
        1.0,
        1.0 / 3.0,
        0.2,
        1.0 / 7.0,
        1.0 / 9.0,
        1.0 / 11.0,
        1.0 / 13.0,
        1.0 / 15.0,
        1.0 / 17.0,
        1.0 / 19.0,
    ];
    // 1 + x is a power of two times a number near 1, whose logarithm is 2 artanh of the ratio.
    let power = ((1.0 + x).to_bits().wrapping_sub(FRAC_1_SQRT_2.to_bits()) >> 52) << 52;
    let unit = f64::from_bits(1.0_f64.to_bits().wrapping_add(power));
    let ratio = (x + (1.0 - unit)) / (x + (1.0 + unit));
    let exponent = f64::from_bits(ROUNDER.to_bits() | power >> 52) - ROUNDER;
    exponent.mul_add(LN_2, 2.0 * ratio * polynomial(ratio * ratio, ODD_INVERSES))
}

/// exp(ix), to about 2e-16 while |x| is below 10¹⁵. Beyond that an angle has no digits left, and the result is only small.
#[inline(always)]
pub fn cis(x: f64) -> Complex64 {
    const QUARTER_TURN_LOW: f64 = 6.123_233_995_736_766e-17;
    /// The series of the cosine, and of the sine over its angle.
    const SERIES: [[f64; 9]; 2] = {
        let (mut both, mut term, mut power) = ([[0.0; 9]; 2], 1.0, 0);
        while power < 18 {
            both[power % 2][power / 2] = term;
            power += 1;
            term /= if power % 2 == 0 {
                -(power as f64)
            } else {
                power as f64
            };
        }
        both
    };
    let shifted = x.mul_add(FRAC_2_PI, ROUNDER);
    let (quarters, whole) = (shifted.to_bits(), shifted - ROUNDER);
    let r = whole
        .mul_add(-QUARTER_TURN_LOW, whole.mul_add(-FRAC_PI_2, x))
        .clamp(-1.0, 1.0);
    let (cos, sin) = (
        polynomial(r * r, SERIES[0]),
        r * polynomial(r * r, SERIES[1]),
    );
    let (re, im) = if quarters & 1 == 0 {
        (cos, sin)
    } else {
        (sin, cos)
    };
    let signed = |value: f64, quarters: u64| f64::from_bits(value.to_bits() ^ (quarters & 2) << 62);
    Complex64::new(signed(re, quarters.wrapping_add(1)), signed(im, quarters))
}

/// The cosines and the sines of some angles times a factor.
pub fn turns(angles: &[f64], factor: f64) -> [Vec<f64>; 2] {
    let (mut cosines, mut sines) = (vec![0.0; angles.len()], vec![0.0; angles.len()]);
    vectorized(
        #[inline(always)]
        || {
            for ((cos, sin), angle) in cosines.iter_mut().zip(&mut sines).zip(angles) {
                Complex64 { re: *cos, im: *sin } = cis(factor * angle);
            }
        },
    );
    [cosines, sines]
}

/// For each column of weights, Σ weight · exp(ihωx) at each of its first so many harmonics h of the frequency ω.
pub fn harmonic_sums<const N: usize>(
    x: &[f64],
    frequency: f64,
    columns: [(&[f64], usize); N],
) -> [Vec<Complex64>; N] {
    let [cos, sin] = turns(x, frequency);
    let (mut re, mut im) = (cos.clone(), sin.clone());
    let mut sums = columns.map(|(_, count)| Vec::with_capacity(count));
    let most = columns.iter().map(|own| own.1).max().unwrap_or(0);
    vectorized(
        #[inline(always)]
        || {
            for harmonic in 0..most {
                for (sums, (weights, count)) in sums.iter_mut().zip(columns) {
                    if harmonic < count {
                        sums.push(Complex64::new(dot(&re, weights), dot(&im, weights)));
                    }
                }
                for (((re, im), cos), sin) in re.iter_mut().zip(&mut im).zip(&cos).zip(&sin) {
                    (*re, *im) = (*re * cos - *im * sin, *re * sin + *im * cos);
                }
            }
        },
    );
    sums
}

#[cfg(test)]
mod tests {
    #[test]
    fn matches_the_standard_exponential() {
        for step in -29_900..3_000 {
            let x = f64::from(step) * 0.010_007;
            assert!((super::exp(x) / x.exp() - 1.0).abs() < 7e-16, "at {x}");
        }
        assert_eq!(
            [
                super::exp(0.0),
                super::exp(-1e300),
                super::exp(f64::NEG_INFINITY)
            ],
            [1.0, 0.0, 0.0]
        );
    }

    #[test]
    fn the_logarithm_and_the_turns_match_the_standard_ones() {
        let sizes: Vec<f64> = (-3000..=1400)
            .map(|own| 10_f64.powf(f64::from(own) / 100.0))
            .collect();
        for x in sizes.iter().copied().chain([0.0, 1e300]) {
            assert!(
                (super::ln_1p(x) - x.ln_1p()).abs() <= 7e-16 * x.ln_1p(),
                "{x}"
            );
        }
        for sign in [1.0, -1.0] {
            let [cos, sin] = super::turns(&sizes, sign);
            for (i, x) in sizes.iter().enumerate() {
                assert!(
                    (cos[i] - x.cos()).hypot(sin[i] - sign * x.sin()) < 4e-16,
                    "{x}"
                );
            }
        }
        assert!(super::cis(1e300).norm() < 1.001 && super::cis(f64::NAN).re.is_nan());
    }
}
