//! What the options ask of the search: its rows, its starts and its moves.

mod moves;
mod runs;
mod setup;

pub(super) use runs::{guide, searched};
