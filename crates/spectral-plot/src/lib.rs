//! Figures from plain numbers, as SVG and PNG: lines, dots, bands and images, on axes of numbers, logarithms or times.
//!
//! Labels stay text, whatever they hold, and many thousands of dots are drawn as a picture of their density. A PNG needs
//! no fonts on the system.
//!
//! ```
//! use spectral_plot::{Colour, Figure, Panel};
//!
//! let x: Vec<f64> = (0..100).map(|i| f64::from(i) / 10.0).collect();
//! let mean: Vec<f64> = x.iter().map(|x| x.sin()).collect();
//! let panel = Panel::new("Level < 1", "hour", "metres")
//!     .band("95%", Colour::Blue, &x, &mean, &[0.1; 100])
//!     .line("mean", Colour::Blue, &x, &mean);
//! let figure = Figure::default().row(300.0, vec![panel]);
//!
//! assert!(figure.svg().contains("Level &lt; 1"));
//! assert!(figure.png()?.bytes.starts_with(b"\x89PNG"));
//! # Ok::<(), spectral_plot::Error>(())
//! ```

mod figure;
mod fonts;
mod image;
mod layer;
mod panel;
mod svg;
mod ticks;

pub use figure::{Error, Figure, Png, Row};
pub use image::{Image, Palette};
pub use layer::{Colour, Layer, Mark};
pub use panel::Panel;
pub use svg::escape;
pub use ticks::Scale;
