//! The `spectral` command. Programs should use `spectral-auto`, where each subcommand is one call:
//!
//! ```
//! let model = spectral_auto::fit(&[1.0, 2.0, 3.0, 4.0], &[0.9, 2.1, 2.9, 4.2])?;
//! assert!(model.predict(&[2.5])?.sd[0] > 0.0);
//! # Ok::<(), spectral_auto::Error>(())
//! ```
//!
//! This crate's modules serve the command and the workspace's own tools. They are no public interface and may change.

mod answers;
mod args;
mod asked;
mod commands;
mod describe;
mod error;
mod fitting;
mod geotiff;
mod grouped;
#[doc(hidden)]
pub mod host;
mod output;
#[doc(hidden)]
pub mod plot;
mod queries;
mod scoring;
mod signals;
#[doc(hidden)]
pub mod table;
mod time;
mod updating;
mod watch;
mod words;

#[doc(hidden)]
pub use commands::{main, run_with};
#[doc(hidden)]
pub use error::Failure;
