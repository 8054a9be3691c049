//! Sums of the powers of the points in one cell, in explicit vector code.

use pulp::Simd;

use crate::vector::{on_bit, times_on_bit};

/// Powers along each axis.
pub(super) const TERMS: usize = 12;
/// Points whose powers are held at once.
const BATCH: usize = 64;
/// So many rows of so many vectors fill the registers.
const HELD_ROWS: usize = 4;
const HELD_VECTORS: usize = 3;

/// A point's place (s, t) in its cell from −1 to 1, and its λy and λ.
#[derive(Clone, Copy, Default)]
pub(super) struct Point {
    pub place: [f64; 2],
    pub weights: [f64; 2],
}

/// The powers of t, with room for whole vectors.
type Along = [f64; TERMS.next_multiple_of(8)];

/// A number for each weight and each power of s.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub(super) struct Across([f64; 2 * TERMS]);

impl Across {
    #[inline(always)]
    pub fn get(&self, weight: usize, power: usize) -> f64 {
        self.0[8 * (power / 4) + 4 * weight + power % 4]
    }

    #[inline(always)]
    fn set<S: Simd>(&mut self, simd: S, point: &Point) {
        let s = simd.splat_f64s(point.place[0]);
        let s2 = simd.mul_f64s(s, s);
        let s4 = simd.mul_f64s(s2, s2);
        let s8 = simd.mul_f64s(s4, s4);
        let by_y = simd.splat_f64s(point.weights[0]);
        let by_one = simd.splat_f64s(point.weights[1]);
        let vectors = S::as_mut_simd_f64s(&mut self.0).0;
        let group = vectors.len() / 3;
        for v in 0..group {
            let weight = on_bit::<S>(2, v, by_one, by_y);
            let low = times_on_bit(simd, 1, v, times_on_bit(simd, 0, v, weight, s), s2);
            vectors[v] = low;
            vectors[group + v] = simd.mul_f64s(low, s4);
            vectors[2 * group + v] = simd.mul_f64s(low, s8);
        }
    }
}

/// Writes 1, t, t² and so on.
#[inline(always)]
fn set_powers<S: Simd>(simd: S, powers: &mut Along, t: f64) {
    let t = simd.splat_f64s(t);
    let t2 = simd.mul_f64s(t, t);
    let t4 = simd.mul_f64s(t2, t2);
    let t8 = simd.mul_f64s(t4, t4);
    let vectors = S::as_mut_simd_f64s(powers).0;
    for v in 0..TERMS.div_ceil(S::F64_LANES) {
        let low = times_on_bit(simd, 1, v, on_bit::<S>(0, v, t, simd.splat_f64s(1.0)), t2);
        vectors[v] = times_on_bit(simd, 3, v, times_on_bit(simd, 2, v, low, t4), t8);
    }
}

/// Adds Σₖ `factors[k][i]` · `terms[k]` to each `sums[i]` that has a factor.
#[inline(always)]
pub(super) fn add_products<S: Simd, const N: usize>(
    simd: S,
    sums: &mut [Across],
    factors: &[[f64; N]],
    terms: &[Across],
) {
    let count = sums.len().min(N);
    let blocks = sums[..count].as_chunks_mut::<HELD_ROWS>().0;
    for (block, sums) in blocks.iter_mut().enumerate() {
        for first in (0..2 * TERMS / S::F64_LANES).step_by(HELD_VECTORS) {
            let mut held = [[simd.splat_f64s(0.0); HELD_VECTORS]; HELD_ROWS];
            for (factors, terms) in factors.iter().zip(terms) {
                let factors = &factors.as_chunks::<HELD_ROWS>().0[block];
                let terms = &S::as_simd_f64s(&terms.0).0[first..first + HELD_VECTORS];
                for i in 0..HELD_ROWS {
                    let factor = simd.splat_f64s(factors[i]);
                    for v in 0..HELD_VECTORS {
                        held[i][v] = simd.mul_add_e_f64s(factor, terms[v], held[i][v]);
                    }
                }
            }
            for i in 0..HELD_ROWS {
                let sums = &mut S::as_mut_simd_f64s(&mut sums[i].0).0[first..first + HELD_VECTORS];
                for v in 0..HELD_VECTORS {
                    sums[v] = simd.add_f64s(sums[v], held[i][v]);
                }
            }
        }
    }
}

/// Room for the powers of a batch of points.
#[repr(C)]
pub(super) struct Batch {
    across: [Across; BATCH],
    along: [Along; BATCH],
}

impl Batch {
    pub fn new() -> Self {
        Self {
            across: [Across::default(); BATCH],
            along: [Along::default(); BATCH],
        }
    }

    /// Σ λy sᵖ tᵠ and Σ λ sᵖ tᵠ, for each q in turn.
    #[inline(always)]
    pub fn sums<S: Simd>(&mut self, simd: S, cell: &[Point]) -> [Across; TERMS] {
        let mut sums = [Across::default(); TERMS];
        for points in cell.chunks(BATCH) {
            for ((point, across), along) in points.iter().zip(&mut self.across).zip(&mut self.along)
            {
                across.set(simd, point);
                set_powers(simd, along, point.place[1]);
            }
            add_products(simd, &mut sums, &self.along[..points.len()], &self.across);
        }
        sums
    }
}
