//! Draws from a spectrum.
//!
//! The process is a sum of stationary [`modes`]. Their spectrum is cut into two [`band`]s. The upper is drawn on a
//! [`torus`] by [`embedding`], or on scattered points as white noise, and the lower as [`waves`] at Gauss [`nodes`].

mod band;
mod embedding;
mod modes;
mod nodes;
mod noise;
mod plan;
mod simulator;
#[cfg(test)]
mod tests;
mod torus;
mod waves;

pub(crate) use nodes::Nodes;
pub use simulator::{Simulation, Simulator};
