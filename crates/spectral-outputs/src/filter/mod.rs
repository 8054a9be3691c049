//! The Kalman filter over all the outputs of a block, with the disturbance smoother of Koopman (1993).
//!
//! Each term has a state for each output, so a step costs the square of the states times the cells that it holds. One pass
//! back gives the derivatives for every term's matrix at once.

mod answers;
mod gradient;
mod pass;
mod states;

pub(crate) use answers::answer;
pub(crate) use gradient::slopes;
pub(crate) use pass::likelihood;
pub(crate) use states::{STATIONARY, Small, transition};
