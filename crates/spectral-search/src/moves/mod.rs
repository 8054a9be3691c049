//! The built-in moves. [`standard`] lists those for the function on a line.

mod backgrounds;
mod common;
mod curves;
mod cycles;
mod fields;
mod folding;
mod harmonics;
mod hurdles;
mod modulations;
mod octaves;
mod own_cycles;
mod patchiness;
mod ridges;
mod scales;
mod scan;
mod scatter;
mod seasons;
mod simplify;
mod steps;
#[cfg(test)]
mod tests;
mod wild;

pub use backgrounds::{Levels, SecondScale, Slopes, Smoothnesses};
pub use curves::{Envelopes, NoiseCurves, Phases};
pub use cycles::Cycles;
pub use fields::Fields;
pub use folding::Folding;
pub use harmonics::Harmonics;
pub use hurdles::Hurdles;
pub use modulations::Modulations;
pub use octaves::Octaves;
pub use own_cycles::OwnCycles;
pub use ridges::Ridges;
pub use scales::{Roughnesses, Splits, Turns};
pub use scan::{Alias, Scan};
pub use scatter::{Families, Transforms};
pub use seasons::{Periods, Seasons};
pub use simplify::Simplify;
pub use steps::Steps;
pub use wild::{SetAside, WILD_DEVIATIONS, is_wild};

use crate::Move;

/// The moves that find a function that stays the same along a line, with the periods that the calendar proposes.
pub fn stationary<'a>(calendar: Vec<f64>) -> Vec<Box<dyn Move + 'a>> {
    vec![
        Box::new(Seasons { calendar }),
        Box::new(Periods),
        Box::new(Folding),
        Box::new(Cycles),
        Box::new(Scan),
        Box::new(Harmonics),
        Box::new(SecondScale),
        Box::new(Smoothnesses),
        Box::new(Simplify),
    ]
}

/// The moves that let a band's strength and frequency change along a line.
pub fn nonstationary<'a>() -> Vec<Box<dyn Move + 'a>> {
    vec![
        Box::new(Ridges),
        Box::new(Envelopes),
        Box::new(Phases),
        Box::new(Octaves),
    ]
}

/// The moves for what [records](spectral_gp::Data::with_records) on a line do not share, with the periods that the calendar
/// proposes.
pub fn for_records<'a>(calendar: Vec<f64>) -> Vec<Box<dyn Move + 'a>> {
    vec![
        Box::new(Seasons { calendar }),
        Box::new(OwnCycles),
        Box::new(SecondScale),
        Box::new(Smoothnesses),
        Box::new(Simplify),
        Box::new(Envelopes),
        Box::new(NoiseCurves),
    ]
}

/// Every built-in move for a line that needs no choice of yours, as [`Families`] and [`Transforms`] do.
pub fn standard<'a>(calendar: Vec<f64>) -> Vec<Box<dyn Move + 'a>> {
    let others: [Box<dyn Move>; 6] = [
        Box::new(Modulations),
        Box::new(NoiseCurves),
        Box::new(Levels),
        Box::new(Slopes),
        Box::new(Steps::default()),
        Box::new(SetAside),
    ];
    let mut all = stationary(calendar);
    all.extend(nonstationary().into_iter().chain(others));
    all
}
