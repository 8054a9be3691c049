//! Vectors of numbers that carry their own derivatives.

use std::ops::{Add, Mul, Sub};

use pulp::Simd;

/// A value in each lane, with its slope in `D` directions.
#[derive(Clone, Copy)]
pub(super) struct Dual<S: Simd, const D: usize> {
    pub simd: S,
    pub value: S::f64s,
    pub slopes: [S::f64s; D],
}

impl<S: Simd, const D: usize> Dual<S, D> {
    #[inline(always)]
    pub fn constant(simd: S, value: S::f64s) -> Self {
        Self {
            simd,
            value,
            slopes: [simd.splat_f64s(0.0); D],
        }
    }

    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        Self::constant(simd, simd.splat_f64s(value))
    }

    /// The same value, with this slope in one direction, if it has so many.
    #[inline(always)]
    pub fn with_slope(mut self, direction: usize, slope: S::f64s) -> Self {
        if direction < D {
            self.slopes[direction] = slope;
        }
        self
    }

    /// `self` · `factor` + `term`.
    #[inline(always)]
    pub fn mul_add(self, factor: Self, mut term: Self) -> Self {
        let simd = self.simd;
        term.value = simd.mul_add_e_f64s(self.value, factor.value, term.value);
        for d in 0..D {
            term.slopes[d] = simd.mul_add_e_f64s(
                self.slopes[d],
                factor.value,
                simd.mul_add_e_f64s(self.value, factor.slopes[d], term.slopes[d]),
            );
        }
        term
    }

    /// `numerator` / `self`.
    #[inline(always)]
    pub fn under(mut self, numerator: S::f64s) -> Self {
        let simd = self.simd;
        let inverse = simd.div_f64s(simd.splat_f64s(1.0), self.value);
        self.value = simd.mul_f64s(numerator, inverse);
        // pulp's `neg_f64s` is not always inlined, and the call costs a fifth of the filter's time.
        let slope = simd.sub_f64s(simd.splat_f64s(0.0), simd.mul_f64s(self.value, inverse));
        for d in 0..D {
            self.slopes[d] = simd.mul_f64s(self.slopes[d], slope);
        }
        self
    }

    /// From its value's vector and then its slopes'.
    #[inline(always)]
    pub fn load(simd: S, vectors: &[S::f64s]) -> Self {
        let mut own = Self::constant(simd, vectors[0]);
        own.slopes.copy_from_slice(&vectors[1..=D]);
        own
    }

    #[inline(always)]
    pub fn store(self, vectors: &mut [S::f64s]) {
        vectors[0] = self.value;
        vectors[1..=D].copy_from_slice(&self.slopes);
    }
}

macro_rules! entrywise {
    ($trait:ident, $method:ident, $operation:ident) => {
        impl<S: Simd, const D: usize> $trait for Dual<S, D> {
            type Output = Self;

            #[inline(always)]
            fn $method(mut self, other: Self) -> Self {
                self.value = self.simd.$operation(self.value, other.value);
                for d in 0..D {
                    self.slopes[d] = self.simd.$operation(self.slopes[d], other.slopes[d]);
                }
                self
            }
        }
    };
}

entrywise!(Add, add, add_f64s);
entrywise!(Sub, sub, sub_f64s);

impl<S: Simd, const D: usize> Mul for Dual<S, D> {
    type Output = Self;

    #[inline(always)]
    fn mul(mut self, other: Self) -> Self {
        let simd = self.simd;
        for d in 0..D {
            self.slopes[d] = simd.mul_add_e_f64s(
                self.slopes[d],
                other.value,
                simd.mul_f64s(self.value, other.slopes[d]),
            );
        }
        self.value = simd.mul_f64s(self.value, other.value);
        self
    }
}
