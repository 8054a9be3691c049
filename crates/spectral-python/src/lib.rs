//! The native module of the Python package. It moves arrays and errors across, and holds no mathematics.
//!
//! It has no Rust interface. The examples are in the docstrings of `python/spectral_gp`, and run with its tests.
#![cfg(feature = "python")]

mod arrays;
mod codes;
mod density;
mod digests;
mod errors;
mod figures;
mod jobs;
mod keywords;
mod models;
mod parts;
mod results;
mod spectra;
mod spelling;
mod threads;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::codes::{are_codes, far_codes, merge_spreads, spread};
    #[pymodule_export]
    use crate::digests::{add_rows, extent, fit_digests, merge_digests, merge_extents};
    #[pymodule_export]
    use crate::jobs::{backtest, check_fit, command, fit, forecast, holds_times};
    #[pymodule_export]
    use crate::keywords::declared;
    #[pymodule_export]
    use crate::models::Models;
    #[pymodule_export]
    use crate::parts::{Posterior, Process};
    #[pymodule_export]
    use crate::spectra::simulate;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
