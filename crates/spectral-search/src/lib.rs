//! A search for the structure of a Gaussian process, in the manner of the Automatic Statistician (Duvenaud et al., 2013;
//! Lloyd et al., 2014).
//!
//! A [`Candidate`] is a list of [`Term`]s with their values. A [`Move`] looks at a fitted candidate and proposes others. The
//! [`Search`] fits the most promising, keeps what raises the evidence, and ends with an [`Average`]. The built-in [`terms`] and
//! [`moves`] use nothing that yours cannot.
//!
//! ```
//! use spectral_search::{Rows, Search, terms::Season};
//! use spectral_gp::Data;
//!
//! // A pulse in every seventh row. x should span about −1 to 1.
//! let x: Vec<f64> = (0..=100).map(|step| f64::from(step) / 50.0 - 1.0).collect();
//! let noise = spectral_core::Generator::new(1).normals(x.len());
//! let y: Vec<f64> = (0..x.len()).map(|row| f64::from(row % 7 == 0) + 0.1 * noise[row]).collect();
//!
//! let average = Search::standard(&Rows::new(Data::new(&x, &y)?)?)?.run(None)?;
//! let (_, season) = average.members[0].candidate.find::<Season>().next().expect("a season");
//! assert!((50.0 * season.period() - 7.0).abs() < 0.01);
//! # Ok::<(), spectral_core::Error>(())
//! ```
//!
//! `spectral-auto` runs this search for its default model. It adds the data's units, dates, a report and a file.

mod affordable;
mod assembly;
mod average;
mod bins;
mod candidate;
mod corrections;
mod evidence;
mod fitted;
mod lattice;
mod memory;
pub mod moves;
mod pattern;
mod prior;
mod proposal;
mod rows;
mod run;
mod search;
mod stand_in;
mod term;
pub mod terms;

pub use average::{Average, Member};
pub use candidate::{Candidate, Part};
pub use fitted::{Fitted, Innovations};
pub use pattern::{NOTABLE_CORRELATION, Pattern, pattern};
pub use prior::Prior;
pub use proposal::{Move, Proposal, Trained};
pub use rows::{Layout, Rows, Units};
pub use search::Search;
pub use term::{Form, Term};
