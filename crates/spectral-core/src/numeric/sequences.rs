//! Sequences that fill a range evenly, with no randomness.

/// The fractional part of the golden ratio. Its multiples keep time with no grid or season.
pub const GOLDEN_STEP: f64 = 0.618_033_988_749_895;

/// One coordinate of a point in the Halton sequence.
pub fn halton(index: usize, axis: usize) -> f64 {
    let base = (2..)
        .filter(|&n: &usize| (2..n).take_while(|d| d * d <= n).all(|d| n % d != 0))
        .nth(axis)
        .unwrap_or(2);
    let mut rest = index + 1;
    let mut digit = 1.0;
    let mut value = 0.0;
    while rest > 0 {
        digit /= base as f64;
        value += digit * (rest % base) as f64;
        rest /= base;
    }
    value
}

/// Whether a row is in an even sample of this share. A stride or a Halton sequence would pick whole columns of a grid.
pub fn is_sampled(row: usize, share: f64) -> bool {
    (row as f64 * GOLDEN_STEP).fract() < share
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_sample_takes_its_share_of_every_column_of_a_grid() {
        for width in [2, 7, 12, 100, 128] {
            for column in 0..width {
                let taken = (0..800).filter(|row| super::is_sampled(row * width + column, 0.125));
                assert!(taken.count().abs_diff(100) < 10);
            }
        }
    }
}
