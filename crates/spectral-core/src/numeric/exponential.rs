//! An exponential without branches or calls, so that loops over it become vector code.

use std::f64::consts::LOG2_E;

/// eˣ for x ≤ 709, to about two units in the last place. Below −300 it gives zero, which keeps slow subnormal numbers
/// out of the matrix products that follow. It is quick only within [`vectorized`](super::vectorized).
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    const ROUNDER: f64 = 6_755_399_441_055_744.0;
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
}
