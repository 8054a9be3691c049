//! Figures as SVG, and as PNG through a bundled font and the system's.

mod figure;
mod fit;
mod fonts;
mod model;
mod panel;
mod ticks;

pub use self::figure::Figure;
pub(crate) use self::figure::check_name;
pub(crate) use self::model::of_model;
pub use self::panel::{Palette, Panel, escape};
pub use self::ticks::Scale;
