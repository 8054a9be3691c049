//! Small numeric helpers that the crates of this workspace share. They are no part of the public interface and may
//! change.

pub use crate::numeric::adam::Adam;
pub use crate::numeric::arrays::{
    arg_max, linspace, log_sum_exp, mean, mean_and_variance, quantile, ranges, tensor_points,
    vectorized,
};
pub use crate::numeric::cache::{Latest, Lazy};
pub use crate::numeric::elementary::{cis, exp, harmonic_sums, ln_1p, turns};
pub use crate::numeric::sequences::{halton, is_sampled};
#[cfg(feature = "serde")]
pub use crate::numeric::serial;
