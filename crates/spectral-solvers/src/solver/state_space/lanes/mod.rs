//! The Kalman filter and smoother with a stretch of the rows in each lane of a vector.
//!
//! Every stretch is first filtered from the prior, with a column more for each state, which says how its result depends on
//! its start. A few small products then [join](joins) the stretches exactly, and give each its true start and end for the
//! pass back. A filter forgets its start, so in a long stretch those columns soon drop out.

mod arithmetic;
mod backward;
mod block;
mod forward;
mod group;
mod joins;
mod layout;
mod solution;
#[cfg(test)]
mod tests;
mod vectors;

pub(super) use solution::Stretched;
