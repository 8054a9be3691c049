//! Several outputs in one model, and networks of stations, which are outputs that have places.

mod backtest;
mod coherence;
mod describe;
mod fit;
mod frame;
mod hints;
mod joint;
mod methods;
mod request;
mod rows;
pub(crate) mod stations;
mod view;

pub use backtest::backtest_outputs;
pub use coherence::Coherence;
pub(crate) use frame::Frame;
pub(crate) use joint::{Joint, Notes};
pub use rows::Outputs;
pub(crate) use view::View;
