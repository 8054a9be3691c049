//! The two inner loops of the fast path, in explicit vector code.

use pulp::{Arch, Simd, WithSimd};
use spectral_core::internal::dot;

/// Polynomial terms in a cell.
pub(crate) const TERMS: usize = 8;
/// Points whose cells are found together.
const BATCH: usize = 512;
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
    fn arch(self) -> Arch {
        match self {
            Self::Portable => Arch::Scalar,
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            Self::Avx2 => pulp::x86::V3::try_new().map_or(Arch::Scalar, Arch::V3),
            _ => Arch::new(),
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

impl Ruler {
    /// Finds each point's cell and its offset there, from −1 to 1. Returns whether all points lie on the ruler.
    #[inline(always)]
    fn locate(self, x: &[f64], cells: &mut [u64; BATCH], offsets: &mut [f64; BATCH]) -> bool {
        let mut outside = 0u64;
        for ((&x, cell), offset) in x.iter().zip(cells).zip(offsets) {
            let inside = (x >= self.lower) & (x <= self.upper);
            outside |= u64::from(!inside);
            let position = if inside { (x - self.lower) * self.density } else { 0.0 };
            let rounded = position + ROUNDER;
            *cell = rounded.to_bits() & 0xffff_ffff;
            *offset = 2.0 * (position - (rounded - ROUNDER));
        }
        outside == 0
    }
}

/// Lane p of the first row is 1 if p has the given bit, and the second row is its complement.
const fn bit_lanes(bit: usize, shift: usize) -> [[f64; TERMS]; 2] {
    let (mut lanes, mut p) = ([[0.0; TERMS]; 2], 0);
    while p < TERMS {
        lanes[1 - ((p >> (bit + shift)) & 1)][p] = 1.0;
        p += 1;
    }
    lanes
}

/// `value` in the lanes that `lanes` marks, and 1 in the others.
#[inline(always)]
fn pick<S: Simd>(simd: S, value: S::f64s, lanes: &[[f64; TERMS]; 2], vector: usize) -> S::f64s {
    simd.mul_add_e_f64s(value, S::as_simd_f64s(&lanes[0]).0[vector], S::as_simd_f64s(&lanes[1]).0[vector])
}

/// Adds λdᵖ and λ(y − origin)dᵖ to each point's cell.
pub(crate) struct Accumulate<'a> {
    pub ruler: Ruler,
    pub cells: &'a mut [Cell],
    pub x: &'a [f64],
    pub y: &'a [f64],
    pub origin: f64,
    pub precisions: Option<&'a [f64]>,
}

impl Accumulate<'_> {
    /// Σλ(y − origin)², or NaN if a point is off the ruler.
    pub fn run(self, instructions: Instructions) -> f64 {
        instructions.arch().dispatch(self)
    }
}

impl WithSimd for Accumulate<'_> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        const LANES: [[[f64; TERMS]; 2]; 3] = [bit_lanes(0, 0), bit_lanes(1, 0), bit_lanes(2, 0)];
        let (mut at, mut offsets) = ([0; BATCH], [0.0; BATCH]);
        let (mut centred, mut weighted, ones, mut squares) = ([0.0; BATCH], [0.0; BATCH], [1.0; BATCH], 0.0);
        for (batch, (x, y)) in self.x.chunks(BATCH).zip(self.y.chunks(BATCH)).enumerate() {
            if !self.ruler.locate(x, &mut at, &mut offsets) {
                return f64::NAN;
            }
            let precisions = &self.precisions.map_or(&ones[..], |all| &all[batch * BATCH..])[..x.len()];
            for (((centred, weighted), y), precision) in centred.iter_mut().zip(&mut weighted).zip(y).zip(precisions) {
                *centred = y - self.origin;
                *weighted = *centred * precision;
            }
            squares += dot(&centred[..x.len()], &weighted);
            for (((&precision, &weighted), &at), &offset) in precisions.iter().zip(&weighted).zip(&at).zip(&offsets) {
                let (plain, by_y) = self.cells[at as usize].0.split_at_mut(TERMS);
                let (plain, by_y) = (S::as_mut_simd_f64s(plain).0, S::as_mut_simd_f64s(by_y).0);
                let d = simd.splat_f64s(offset);
                let d2 = simd.mul_f64s(d, d);
                let d4 = simd.mul_f64s(d2, d2);
                for v in 0..plain.len() {
                    let low = simd.mul_f64s(pick(simd, d, &LANES[0], v), pick(simd, d2, &LANES[1], v));
                    let powers = simd.mul_f64s(low, pick(simd, d4, &LANES[2], v));
                    plain[v] = simd.mul_add_e_f64s(powers, simd.splat_f64s(precision), plain[v]);
                    by_y[v] = simd.mul_add_e_f64s(powers, simd.splat_f64s(weighted), by_y[v]);
                }
            }
        }
        squares
    }
}

/// Evaluates each point's cell, which holds two polynomials with their coefficients interleaved.
pub(crate) struct Lookup<'a> {
    pub ruler: Ruler,
    pub cells: &'a [Cell],
    pub x: &'a [f64],
    pub first: &'a mut [f64],
    pub second: &'a mut [f64],
}

impl Lookup<'_> {
    /// Whether all points lie on the ruler. The results of the others mean nothing.
    pub fn run(self, instructions: Instructions) -> bool {
        instructions.arch().dispatch(self)
    }
}

impl WithSimd for Lookup<'_> {
    type Output = bool;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> bool {
        const LANES: [[[f64; TERMS]; 2]; 2] = [bit_lanes(0, 1), bit_lanes(1, 1)];
        let (mut at, mut offsets, mut inside) = ([0; BATCH], [0.0; BATCH], true);
        for ((x, first), second) in
            self.x.chunks(BATCH).zip(self.first.chunks_mut(BATCH)).zip(self.second.chunks_mut(BATCH))
        {
            inside &= self.ruler.locate(x, &mut at, &mut offsets);
            for (((first, second), &at), &offset) in first.iter_mut().zip(second).zip(&at).zip(&offsets) {
                let cell = &self.cells[at as usize].0;
                if S::F64_LANES < 2 {
                    let horner = |side: usize| (0..TERMS).rev().fold(0.0, |sum, p| sum * offset + cell[2 * p + side]);
                    (*first, *second) = (horner(0), horner(1));
                    continue;
                }
                // Horner's rule over whole vectors, then the powers that remain within one.
                let (vectors, d) = (S::as_simd_f64s(cell).0, simd.splat_f64s(offset));
                let d2 = simd.mul_f64s(d, d);
                let stride = match S::F64_LANES {
                    2 => d,
                    4 => d2,
                    _ => simd.mul_f64s(d2, d2),
                };
                let mut sum = vectors[vectors.len() - 1];
                for v in (0..vectors.len() - 1).rev() {
                    sum = simd.mul_add_e_f64s(sum, stride, vectors[v]);
                }
                if S::F64_LANES >= 4 {
                    sum = simd.mul_f64s(sum, pick(simd, d, &LANES[0], 0));
                }
                if S::F64_LANES >= 8 {
                    sum = simd.mul_f64s(sum, pick(simd, d2, &LANES[1], 0));
                }
                // Read as complex numbers, the even and odd lanes sum apart.
                let pair = simd.reduce_sum_c64s(pulp::bytemuck::cast(sum));
                (*first, *second) = (pair.re, pair.im);
            }
        }
        inside
    }
}
