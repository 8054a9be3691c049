//! Spectra as engineers write them: by name, as a formula, as a table or as a function of arrays.
//!
//! Frequencies count cycles. On a line a density is one-sided, so its integral from zero is the variance. In two or three
//! dimensions the variance is its integral over the whole space of frequencies.
//!
//! | in a formula | is |
//! |---|---|
//! | `+ - * / ^`, brackets, `pi` | as in mathematics: `-f^2` is −(f²) |
//! | `exp log sqrt abs sin cos tanh atan2 min max` | functions |
//! | `f`; `f1`, `f2`, `f3` | the frequency or its length; its parts |
//! | `x` or `t`; `x1`, `x2`, `x3` | the place, which makes the spectrum evolutionary |
//! | `kaimal`, `kaimal(2, 10 + t)` | one of the [`NAMED`] spectra, with its own parameters or with these |
//! | any other name | a parameter |
//!
//! ```
//! use spectral_formula::Spectrum;
//!
//! let sea = Spectrum::parse("jonswap")?.set("hs", 4.0)?.set("tp", 10.0)?.set("gamma", 3.3)?;
//! let simulator = sea.simulation(1)?.on_grid(0.0..=1800.0, &[3601])?;
//! assert!((4.0 * simulator.variance().sqrt() - 4.0).abs() < 1e-6);
//! let waves = simulator.draw(0, 0)?;
//! assert_eq!(waves.len(), 3601);
//! # Ok::<(), spectral_core::Error>(())
//! ```

mod bound;
mod coherence;
mod named;
mod parse;
mod program;
mod source;
mod spectrum;
mod tape;
mod tones;

pub use {spectral_core, spectral_spectra};

pub use bound::BoundSpectrum;
pub use coherence::{Channel, Coherence};
pub use named::{NAMED, Named};
pub use source::ArrayFunction;
pub use spectrum::{Drawing, Spectrum};
