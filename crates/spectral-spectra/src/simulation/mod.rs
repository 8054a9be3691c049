//! Draws from a spectrum.
//!
//! The process is a sum of stationary [`modes`]. Their spectrum is cut into two [`band`]s. The upper is drawn on a
//! [`torus`] by [`embedding`], or on scattered points as white noise, and the lower as [`waves`] at Gauss [`nodes`].

mod band;
mod channels;
mod embedding;
mod modes;
mod nodes;
mod noise;
mod plan;
mod request;
mod simulator;
#[cfg(test)]
mod tests;
mod torus;
mod waves;

pub use channels::Channels;
pub(crate) use nodes::Nodes;
pub use request::{Simulation, are_evenly_spaced};
pub use simulator::Simulator;
