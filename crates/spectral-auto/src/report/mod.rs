//! What a model found, in the data's units: as numbers, and as surfaces to plot.

mod describe;
mod learned;
mod level;
mod maps;
mod names;
mod surfaces;
mod together;
mod types;
mod written;

pub use maps::{Local, Variogram};
pub use surfaces::Surface;
pub use together::{Delay, Output, Pair, Reach, SharedPart, Together};
pub use types::{
    Alias, Background, Cycle, Ellipse, Level, Mode, Modulation, Report, Share, Slope, Variation,
    Wander,
};
pub use written::SpectrumFit;
