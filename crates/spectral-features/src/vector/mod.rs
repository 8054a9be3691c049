//! The two inner loops of the fast path on a line, in explicit vector code.
//!
//! Each finds the cells of one group of points while it visits those of an earlier group, so that the arithmetic of the one
//! fills the other's wait for the cache.

mod accumulate;
mod groups;
mod instructions;
mod lanes;
mod lookup;
mod prefetch;

pub(crate) use accumulate::Accumulate;
pub(crate) use groups::{Cell, Ruler, TERMS};
pub use instructions::Instructions;
pub(crate) use lanes::{on_bit, times_on_bit};
pub(crate) use lookup::Lookup;
pub(crate) use prefetch::Prefetch;

#[cfg(test)]
mod tests {
    use pulp::{Scalar, Scalar128b, Scalar256b, Scalar512b, Simd, WithSimd};

    use super::groups::{GROUP, RING};
    use super::*;

    const RULER: Ruler = Ruler {
        lower: -1.0,
        upper: 1.0,
        density: 2.5,
    };
    const CELLS: usize = 7;

    /// Every size up to a few turns of the ring, shuffled and in order.
    fn points() -> impl Iterator<Item = Vec<f64>> {
        (0..3 * RING * GROUP).flat_map(|count| {
            let shuffled: Vec<f64> = (0..count).map(|row| (row as f64 * 1.7).sin()).collect();
            let mut sorted = shuffled.clone();
            sorted.sort_by(f64::total_cmp);
            [shuffled, sorted]
        })
    }

    fn place(x: f64) -> (usize, f64) {
        let position = (x - RULER.lower) * RULER.density;
        let cell = position.round_ties_even();
        (cell as usize, position - cell)
    }

    fn check_sums(simd: impl Simd) {
        for (x, is_weighted) in points().flat_map(|x| [(x.clone(), false), (x, true)]) {
            let y: Vec<f64> = x.iter().map(|x| 3.0 - x * x).collect();
            let precisions: Vec<f64> = x
                .iter()
                .map(|x| if is_weighted { x.exp() } else { 1.0 })
                .collect();
            let mut expected = [Cell::default(); CELLS];
            let mut squares = 0.0;
            for ((&x, y), precision) in x.iter().zip(&y).zip(&precisions) {
                let (cell, d) = place(x);
                squares += precision * (y - 2.0).powi(2);
                for power in 0..TERMS {
                    expected[cell].0[power] += precision * d.powi(power as i32);
                    expected[cell].0[TERMS + power] += precision * (y - 2.0) * d.powi(power as i32);
                }
            }
            let mut cells = [Cell::default(); CELLS];
            let precisions = is_weighted.then_some(&precisions[..]);
            let pass = Accumulate {
                ruler: RULER,
                cells: &mut cells,
                x: &x,
                y: &y,
                origin: 2.0,
                precisions,
            };
            assert!((pass.with_simd(simd) - squares).abs() < 1e-12);
            for (cell, expected) in cells.iter().zip(expected) {
                assert!(
                    cell.0
                        .iter()
                        .zip(expected.0)
                        .all(|(a, b)| (a - b).abs() < 1e-12)
                );
            }
        }
    }

    fn check_values(simd: impl Simd) {
        let cells: [Cell; CELLS] = std::array::from_fn(|cell| {
            Cell(std::array::from_fn(|at| ((17 * cell + at) as f64).cos()))
        });
        for x in points() {
            let [mut first, mut second] = [(); 2].map(|()| vec![0.0; x.len()]);
            let pass = Lookup {
                ruler: RULER,
                cells: &cells,
                x: &x,
                first: &mut first,
                second: &mut second,
            };
            assert!(pass.with_simd(simd));
            for (side, values) in [first, second].iter().enumerate() {
                for (&x, value) in x.iter().zip(values) {
                    let (cell, d) = place(x);
                    let terms = (0..TERMS)
                        .map(|power| cells[cell].0[2 * power + side] * d.powi(power as i32));
                    assert!((value - terms.sum::<f64>()).abs() < 1e-14);
                }
            }
        }
    }

    /// Widths that this processor lacks are emulated.
    #[test]
    fn vectors_of_every_width_give_the_plain_sums_and_values() {
        check_sums(Scalar);
        check_sums(Scalar128b);
        check_sums(Scalar256b);
        check_sums(Scalar512b);
        check_values(Scalar);
        check_values(Scalar128b);
        check_values(Scalar256b);
    }

    #[test]
    fn a_stray_point_is_noticed_in_any_place() {
        const ROWS: usize = 5 * GROUP + 3;
        for stray in [f64::NAN, f64::INFINITY, -1e300, 1.0_f64.next_up()] {
            for row in 0..ROWS {
                for instructions in [
                    Instructions::Best,
                    Instructions::Avx2,
                    Instructions::Portable,
                ] {
                    let [mut x, mut first, mut second] = [[0.0; ROWS]; 3];
                    x[row] = stray;
                    let mut cells = [Cell::default(); CELLS];
                    let pass = Accumulate {
                        ruler: RULER,
                        cells: &mut cells,
                        x: &x,
                        y: &first,
                        origin: 0.0,
                        precisions: None,
                    };
                    assert!(pass.run(instructions).is_nan());
                    let pass = Lookup {
                        ruler: RULER,
                        cells: &cells,
                        x: &x,
                        first: &mut first,
                        second: &mut second,
                    };
                    assert!(!pass.run(instructions));
                }
            }
        }
    }
}
