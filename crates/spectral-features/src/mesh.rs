//! Moving values between scattered points and a regular mesh of up to three axes.

use spectral_core::internal::ranges;
use spectral_core::linalg::{add_scaled, dot};

/// The nodes around one point, and their weights on each axis.
#[derive(Clone, Default)]
pub struct Stencil {
    pub start: [usize; 3],
    pub taps: [[f64; 16]; 3],
}

/// A tensor whose last axis changes fastest. With fewer than three axes, the leading ones have length 1.
#[derive(Clone, Debug)]
pub struct Mesh {
    shape: [usize; 3],
    width: [usize; 3],
    /// The place of the caller's first axis.
    first: usize,
}

impl Mesh {
    /// `width` is the stencil's length on each axis, at most 16.
    pub fn new(shape: &[usize], width: &[usize]) -> Self {
        let first = 3 - shape.len();
        let padded = |values: &[usize]| {
            std::array::from_fn(|axis| axis.checked_sub(first).map_or(1, |at| values[at]))
        };
        Self {
            shape: padded(shape),
            width: padded(width),
            first,
        }
    }

    pub fn size(&self) -> usize {
        self.shape.iter().product()
    }

    /// Fills a stencil, where `axis_taps` writes an axis's weights and returns its first node.
    #[inline(always)]
    pub fn place(
        &self,
        stencil: &mut Stencil,
        mut axis_taps: impl FnMut(usize, &mut [f64]) -> usize,
    ) {
        (0..self.first).for_each(|axis| stencil.taps[axis][0] = 1.0);
        for axis in self.first..3 {
            stencil.start[axis] = axis_taps(
                axis - self.first,
                &mut stencil.taps[axis][..self.width[axis]],
            );
        }
    }

    #[inline(always)]
    fn rows(&self, stencil: &Stencil, mut each: impl FnMut(usize, f64)) {
        for i in 0..self.width[0] {
            for j in 0..self.width[1] {
                let row = (stencil.start[0] + i) * self.shape[1] + stencil.start[1] + j;
                each(
                    row * self.shape[2] + stencil.start[2],
                    stencil.taps[0][i] * stencil.taps[1][j],
                );
            }
        }
    }

    #[inline(always)]
    pub fn spread(&self, values: &mut [f64], stencil: &Stencil, amount: f64) {
        let taps = &stencil.taps[2][..self.width[2]];
        self.rows(stencil, |at, weight| {
            add_scaled(&mut values[at..at + taps.len()], weight * amount, taps)
        });
    }

    #[inline(always)]
    pub fn gather(&self, values: &[f64], stencil: &Stencil) -> f64 {
        let mut sums = [0.0; 16];
        let width = self.width[2];
        self.rows(stencil, |at, weight| {
            add_scaled(&mut sums[..width], weight, &values[at..at + width])
        });
        dot(&sums[..width], &stencil.taps[2])
    }

    /// Where each node falls in a periodic tensor of the given shape.
    pub fn wrapped(&self, period: &[usize]) -> Vec<usize> {
        self.shape[self.first..]
            .iter()
            .zip(period)
            .fold(vec![0], |all, (&size, &period)| {
                let mut longer = Vec::with_capacity(all.len() * size);
                for at in all {
                    for turn in ranges(size, period) {
                        longer.extend(at * period..at * period + turn.len());
                    }
                }
                longer
            })
    }
}
