//! The two inner loops of the fast path on a line, in explicit vector code.
//!
//! Each finds the cells of one group of points while it visits those of an earlier group, so that the arithmetic of the one
//! fills the other's wait for the cache.

mod accumulate;
mod lanes;
mod lookup;

use pulp::{Arch, Simd};

pub(crate) use self::accumulate::Accumulate;
use self::lanes::is_zero;
pub(crate) use self::lanes::{on_bit, times_on_bit};
pub(crate) use self::lookup::Lookup;

/// Polynomial terms in a cell.
pub(crate) const TERMS: usize = 8;
/// Points whose cells are found together.
const GROUP: usize = 8;
/// A group's cells are visited this many groups after they are found. They wait in a ring of the second size.
const LAG: usize = 3;
const RING: usize = 4;
/// Memory is asked for this many points ahead.
const AHEAD: usize = 256;
/// Adding this leaves a number's nearest integer in the low bits.
const ROUNDER: f64 = 6_755_399_441_055_744.0;

/// Which vector instructions the fast loops may use. The choice changes only rounding.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Instructions {
    /// The widest that this processor has, found at run time.
    #[default]
    Best,
    /// As `Best`, but never AVX-512.
    Avx2,
    /// None.
    Portable,
}

impl Instructions {
    pub(crate) fn arch(self) -> Arch {
        match self {
            Self::Portable => Arch::Scalar,
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            Self::Avx2 => pulp::x86::V3::try_new().map_or(Arch::Scalar, Arch::V3),
            _ => Arch::new(),
        }
    }
}

/// Starts loading memory before it is needed.
#[derive(Clone, Copy)]
pub(crate) struct Prefetch(#[cfg(target_arch = "x86_64")] Option<pulp::core_arch::x86::Sse>);

impl Prefetch {
    pub fn new() -> Self {
        Self(
            #[cfg(target_arch = "x86_64")]
            pulp::core_arch::x86::Sse::try_new(),
        )
    }

    /// Asks for the cache line at `place`, which need not be valid.
    #[inline(always)]
    #[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables))]
    pub fn line<T>(self, place: *const T) {
        #[cfg(target_arch = "x86_64")]
        if let Some(sse) = self.0 {
            sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(place.cast());
        }
    }

    /// Asks for later points, with a hint that keeps them from pushing the cells out of the second-level cache.
    #[inline(always)]
    #[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables))]
    fn ahead_of(self, group: &[f64; GROUP]) {
        #[cfg(target_arch = "x86_64")]
        if let Some(sse) = self.0 {
            let line = group.as_ptr().wrapping_add(AHEAD);
            sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_NTA }>(line.cast());
        }
    }
}

/// Two polynomials' worth of numbers, on two cache lines.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub(crate) struct Cell(pub [f64; 2 * TERMS]);

/// Cell j is centred on `lower + j / density`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ruler {
    pub lower: f64,
    pub upper: f64,
    pub density: f64,
}

/// A number for each point of a group.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Column([f64; GROUP]);

impl Column {
    #[inline(always)]
    fn set<S: Simd>(&mut self, v: usize, vector: S::f64s) {
        S::as_mut_simd_f64s(&mut self.0).0[v] = vector;
    }

    #[inline(always)]
    fn is_constant<S: Simd>(&self, simd: S) -> bool {
        let first = simd.splat_f64s(self.0[0]);
        let mut changes = simd.splat_f64s(0.0);
        for &vector in S::as_simd_f64s(&self.0).0 {
            changes = simd.or_f64s(changes, simd.xor_f64s(vector, first));
        }
        is_zero::<S>(changes)
    }

    /// The cell that [`Ruler::locate`] found for a point.
    #[inline(always)]
    fn cell(&self, row: usize) -> usize {
        self.0[row].to_bits() as u32 as usize
    }
}

#[inline(always)]
fn vector<S: Simd>(group: &[f64; GROUP], v: usize) -> S::f64s {
    S::as_simd_f64s(group).0[v]
}

/// The last points, filled up to a group.
fn padded(rest: &[f64], fill: f64) -> [[f64; GROUP]; 1] {
    [std::array::from_fn(|row| {
        rest.get(row).copied().unwrap_or(fill)
    })]
}

impl Ruler {
    /// The points' cells, in the low bits, and their offsets there from −½ to ½. A point off the ruler leaves its lane of
    /// `strays` other than zero.
    #[inline(always)]
    fn locate<S: Simd>(self, simd: S, x: S::f64s, strays: &mut S::f64s) -> (S::f64s, S::f64s) {
        let lower = simd.splat_f64s(self.lower);
        let density = simd.splat_f64s(self.density);
        let rounder = simd.splat_f64s(ROUNDER);
        let nearest = simd.min_f64s(simd.max_f64s(x, lower), simd.splat_f64s(self.upper));
        *strays = simd.or_f64s(*strays, simd.sub_f64s(x, nearest));
        let along = simd.sub_f64s(nearest, lower);
        let rounded = simd.mul_add_e_f64s(along, density, rounder);
        (
            rounded,
            simd.mul_add_e_f64s(along, density, simd.sub_f64s(rounder, rounded)),
        )
    }
}

#[cfg(test)]
mod tests {
    use pulp::{Scalar, Scalar128b, Scalar256b, Scalar512b, WithSimd};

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
