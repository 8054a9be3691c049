//! Small jobs on arrays of numbers.

/// Every combination of one value from each axis, with the last axis changing fastest.
pub fn tensor_points(axes: &[Vec<f64>]) -> Vec<f64> {
    let dim = axes.len();
    let count = axes.iter().map(Vec::len).product::<usize>();
    let mut values = vec![0.0; count * dim];
    for mut index in 0..count {
        let point = &mut values[index * dim..][..dim];
        for (slot, axis) in point.iter_mut().zip(axes).rev() {
            *slot = axis[index % axis.len()];
            index /= axis.len();
        }
    }
    values
}

/// `count` evenly spaced values, with both ends exact.
pub fn linspace(from: f64, to: f64, count: usize) -> Vec<f64> {
    let step = (to - from) / (count.max(2) - 1) as f64;
    (0..count)
        .map(|i| {
            if i + 1 == count && i > 0 {
                to
            } else {
                from + step * i as f64
            }
        })
        .collect()
}

/// Consecutive ranges of at most `size` that cover `0..count`.
pub fn ranges(count: usize, size: usize) -> Vec<std::ops::Range<usize>> {
    (0..count)
        .step_by(size.max(1))
        .map(|start| start..count.min(start + size.max(1)))
        .collect()
}

/// The mean, which for equal values is exactly their value.
pub fn mean(values: &[f64]) -> f64 {
    let origin = values.first().copied().unwrap_or(0.0);
    origin + values.iter().map(|v| v - origin).sum::<f64>() / values.len().max(1) as f64
}

/// The mean and the variance about it.
pub fn mean_and_variance(values: &[f64]) -> (f64, f64) {
    let (mean, count) = (mean(values), values.len().max(1) as f64);
    (
        mean,
        values.iter().map(|v| (v - mean).powi(2)).sum::<f64>() / count,
    )
}

/// The value below which `fraction` of the values lie, or NaN if there are none.
pub fn quantile(values: impl IntoIterator<Item = f64>, fraction: f64) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    let Some(last) = values.len().checked_sub(1) else {
        return f64::NAN;
    };
    *values
        .select_nth_unstable_by((last as f64 * fraction).round() as usize, f64::total_cmp)
        .1
}

/// The largest magnitude, or NaN if any value is NaN.
pub fn max_abs(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(0.0, |max, v| {
        if v.abs() > max || v.is_nan() {
            v.abs()
        } else {
            max
        }
    })
}

/// The index of the largest value.
pub fn arg_max(values: impl IntoIterator<Item = f64>) -> usize {
    values
        .into_iter()
        .enumerate()
        .fold((0, f64::NEG_INFINITY), |best, next| {
            if next.1 > best.1 { next } else { best }
        })
        .0
}

/// Runs `job` with the widest vector instructions that the processor has. Mark the closure `#[inline(always)]`.
///
/// The `FnOnce` bound matters: a closure passed straight to pulp is called through a shim that may not be inlined, and
/// then gets none of those instructions.
#[inline(always)]
pub fn vectorized<T>(job: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(job)
}

/// log Σ exp, without overflow.
pub fn log_sum_exp(logs: &[f64]) -> f64 {
    let largest = logs.iter().copied().fold(f64::MIN, f64::max);
    largest
        + logs
            .iter()
            .map(|log| (log - largest).exp())
            .sum::<f64>()
            .ln()
}
