//! Figures as SVG, and as PNG through a bundled font and the system's.

mod figure;
mod fit;
mod folded;
mod fonts;
mod forecast;
mod groups;
mod maps;
mod model;
mod panel;
mod ticks;

pub use self::figure::Figure;
pub(crate) use self::figure::check_name;
pub(crate) use self::groups::{of_forecasts, of_groups};
pub use self::panel::{Mark, Palette, Panel, escape};
pub use self::ticks::Scale;
