//! Numeric helpers and argument checks that the crates of this workspace share. They are no part of the public
//! interface and may change.

pub use crate::feature_map::check_feature_points;
pub use crate::grid::validate_grid;
pub use crate::kernel::check_kernel_points;
pub use crate::numeric::*;
pub use crate::parameter::{log_prior, parameter_index};
pub use crate::points::{gather, points, probes};
