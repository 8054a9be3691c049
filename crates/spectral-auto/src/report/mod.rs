//! What a model found, in the data's units: as numbers, and as surfaces to plot.

mod describe;
mod learned;
mod level;
mod surfaces;
mod types;

pub use surfaces::Surface;
pub use types::{Alias, Background, Cycle, Level, Report, Share, Slope, Wander};
