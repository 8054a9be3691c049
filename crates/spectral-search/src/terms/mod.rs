//! The built-in terms.

mod band;
mod level;
mod offset;
mod rows;
mod scale;
mod scatter;
mod season;
mod slow;

pub use band::{Band, CurvePrior, Modulation, Origin};
pub use level::{Flat, Level, ShortMemory};
pub use offset::Offset;
pub use rows::{AnyKernel, Covariates, Mean, Step, Transformed, WildRows};
pub use scale::{FieldPrior, NoiseField, SMOOTHNESSES, Scale};
pub use scatter::{Noise, NoiseCurve, Scatter};
pub use season::{Period, Season};
pub use slow::{flattened, is_level, with_backgrounds, with_level};
