//! The figures of fitted models.

mod effects;
mod fit;
mod folded;
mod forecast;
mod groups;
mod maps;
mod model;
mod outputs;
mod records;
mod spectra;

pub(crate) use groups::plot_future;
pub use groups::{plot, plot_forecast};
pub(crate) use spectra::{decibels, frequency_label};
