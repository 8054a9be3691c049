//! The figures of fitted models.

mod fit;
mod folded;
mod forecast;
mod groups;
mod maps;
mod model;

pub use groups::{plot, plot_forecast};
