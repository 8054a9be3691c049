//! The `spectral` command: flags to a request of `spectral-tasks`, and its result to a terminal or a file. Programs
//! should call that crate, or `spectral-auto`:
//!
//! ```
//! let model = spectral_auto::fit(&[1.0, 2.0, 3.0, 4.0], &[0.9, 2.1, 2.9, 4.2])?;
//! assert!(model.predict(&[2.5])?.sd[0] > 0.0);
//! # Ok::<(), spectral_auto::Error>(())
//! ```

mod args;
mod commands;
mod flags;
mod output;
mod progress;
mod signals;
mod terminal;

#[doc(hidden)]
pub use commands::{main, run_with};
