//! Vectors of one or two registers, and the choice among them at run time.

use pulp::{Arch, Simd, WithSimd, bytemuck};

/// Arithmetic in every lane.
pub(super) trait Arithmetic: Copy {
    type Vector: Copy + 'static;
    const LANES: usize;

    fn vectors(numbers: &[f64]) -> &[Self::Vector];
    fn vectors_mut(numbers: &mut [f64]) -> &mut [Self::Vector];
    fn numbers(vectors: &[Self::Vector]) -> &[f64];
    fn numbers_mut(vectors: &mut [Self::Vector]) -> &mut [f64];

    fn splat(self, value: f64) -> Self::Vector;
    fn add(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn sub(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn mul(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn div(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// c + ab.
    fn mul_add(self, a: Self::Vector, b: Self::Vector, c: Self::Vector) -> Self::Vector;
    /// c − ab.
    fn less_product(self, a: Self::Vector, b: Self::Vector, c: Self::Vector) -> Self::Vector;

    /// The sum of its lanes.
    #[inline(always)]
    fn sum(self, vector: Self::Vector) -> f64 {
        Self::numbers(&[vector]).iter().sum()
    }
}

#[derive(Clone, Copy)]
struct Registers<S, const N: usize>(S);

macro_rules! in_each_register {
    ($($name:ident($($others:ident),*) = $operation:ident;)*) => {$(
        #[inline(always)]
        fn $name(self, mut a: Self::Vector, $($others: Self::Vector),*) -> Self::Vector {
            for i in 0..N {
                a[i] = self.0.$operation(a[i], $($others[i]),*);
            }
            a
        }
    )*};
}

impl<S: Simd, const N: usize> Arithmetic for Registers<S, N> {
    type Vector = [S::f64s; N];
    const LANES: usize = N * S::F64_LANES;

    #[inline(always)]
    fn vectors(numbers: &[f64]) -> &[Self::Vector] {
        S::as_simd_f64s(numbers).0.as_chunks().0
    }

    #[inline(always)]
    fn vectors_mut(numbers: &mut [f64]) -> &mut [Self::Vector] {
        S::as_mut_simd_f64s(numbers).0.as_chunks_mut().0
    }

    #[inline(always)]
    fn numbers(vectors: &[Self::Vector]) -> &[f64] {
        bytemuck::cast_slice(vectors.as_flattened())
    }

    #[inline(always)]
    fn numbers_mut(vectors: &mut [Self::Vector]) -> &mut [f64] {
        bytemuck::cast_slice_mut(vectors.as_flattened_mut())
    }

    #[inline(always)]
    fn splat(self, value: f64) -> Self::Vector {
        [self.0.splat_f64s(value); N]
    }

    in_each_register! {
        add(b) = add_f64s;
        sub(b) = sub_f64s;
        mul(b) = mul_f64s;
        div(b) = div_f64s;
        mul_add(b, c) = mul_add_e_f64s;
        less_product(b, c) = negate_mul_add_e_f64s;
    }
}

/// Work that is compiled for each kind of vector.
pub(super) trait Job {
    type Output;

    fn run<S: Arithmetic>(self, simd: S) -> Self::Output;
}

struct With<J, const N: usize>(J);

impl<J: Job, const N: usize> WithSimd for With<J, N> {
    type Output = J::Output;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> J::Output {
        self.0.run(Registers::<S, N>(simd))
    }
}

/// A kind of vector.
#[derive(Clone, Copy, Debug)]
pub(super) struct Vectors {
    pub arch: Arch,
    /// With two registers, the work of one fills the other's wait for its division. That pays while the state is small.
    pub are_paired: bool,
}

impl Vectors {
    pub fn dispatch<J: Job>(self, job: J) -> J::Output {
        match self.are_paired {
            true => self.arch.dispatch(With::<J, 2>(job)),
            false => self.arch.dispatch(With::<J, 1>(job)),
        }
    }

    pub fn lanes(self) -> usize {
        struct Lanes;
        impl Job for Lanes {
            type Output = usize;

            fn run<S: Arithmetic>(self, _: S) -> usize {
                S::LANES
            }
        }
        self.dispatch(Lanes)
    }
}
