use std::sync::Arc;

use num_complex::Complex64;
use rustfft::{FftDirection, FftPlanner};

/// The first size from `size` on with no prime factor above 5.
pub fn fast_size(size: usize) -> usize {
    let smooth = |mut n: usize| {
        for prime in [2, 3, 5] {
            while n.is_multiple_of(prime) {
                n /= prime;
            }
        }
        n == 1
    };
    (size.max(1)..).find(|&n| smooth(n)).unwrap_or(size)
}

/// An unnormalised transform of a tensor whose last axis changes fastest, with the exponent's sign positive.
#[derive(Clone)]
pub struct Fft(Vec<Arc<dyn rustfft::Fft<f64>>>);

impl Fft {
    pub fn new(shape: &[usize]) -> Self {
        thread_local!(static PLANNER: std::cell::RefCell<FftPlanner<f64>> = FftPlanner::new().into());
        // Small plans are kept for reuse; large ones would hold on to too much memory.
        let plan = |&size: &usize| match size {
            ..=8192 => {
                PLANNER.with_borrow_mut(|planner| planner.plan_fft(size, FftDirection::Inverse))
            }
            _ => FftPlanner::new().plan_fft(size, FftDirection::Inverse),
        };
        Self(shape.iter().map(plan).collect())
    }

    pub fn apply(&self, values: &mut [Complex64]) {
        const LINES: usize = 8;
        let mut stride = 1;
        for plan in self.0.iter().rev() {
            let size = plan.len();
            let mut scratch = vec![Complex64::ZERO; plan.get_inplace_scratch_len()];
            if stride == 1 {
                plan.process_with_scratch(values, &mut scratch);
            } else {
                let mut lines = vec![Complex64::ZERO; LINES * size];
                for block in values.chunks_mut(size * stride) {
                    for first in (0..stride).step_by(LINES) {
                        let count = LINES.min(stride - first);
                        for i in 0..size {
                            (0..count).for_each(|line| {
                                lines[line * size + i] = block[i * stride + first + line]
                            });
                        }
                        plan.process_with_scratch(&mut lines[..count * size], &mut scratch);
                        for i in 0..size {
                            (0..count).for_each(|line| {
                                block[i * stride + first + line] = lines[line * size + i]
                            });
                        }
                    }
                }
            }
            stride *= size;
        }
    }
}

/// For every index vector k with |kₐ| ≤ `steps[a]`, in order, the fold of one value from each axis.
pub(crate) fn over_modes<T: Copy>(
    steps: &[usize],
    start: T,
    step: impl Fn(T, usize, i64) -> T,
) -> Vec<T> {
    steps
        .iter()
        .enumerate()
        .fold(vec![start], |all, (axis, &m)| {
            let mut longer = Vec::with_capacity(all.len() * (2 * m + 1));
            for value in all {
                longer.extend((-(m as i64)..m as i64 + 1).map(|k| step(value, axis, k)));
            }
            longer
        })
}

/// Where each such index vector falls in a periodic tensor of the given shape.
pub(crate) fn wrapped_modes(steps: &[usize], shape: &[usize]) -> Vec<usize> {
    over_modes(steps, 0, |at, axis, k| {
        let size = shape[axis] as i64;
        let once = if k < 0 { k + size } else { k };
        // A division costs more than all the rest.
        let place = if (0..size).contains(&once) {
            once
        } else {
            k.rem_euclid(size)
        };
        at * shape[axis] + place as usize
    })
}
