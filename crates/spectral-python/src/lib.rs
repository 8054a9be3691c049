//! The native module of the Python package. It moves arrays and errors across, and holds no mathematics.
#![cfg(feature = "python")]

mod arrays;
mod density;
mod digests;
mod errors;
mod figures;
mod models;
mod parts;
mod tasks;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::digests::{add_rows, extent, fit_digests, merge_digests, merge_extents};
    #[pymodule_export]
    use crate::models::{Models, call, command};
    #[pymodule_export]
    use crate::parts::{Posterior, Process};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
