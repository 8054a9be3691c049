//! The Kalman filter for a large state, which takes a panel of rows at a time.
//!
//! Within a panel the rows' covariance is dense, and between panels only the state passes. With about as many rows in a
//! panel as there are states, all the work is in products of square matrices. So few rows that they make one panel are
//! solved as the exact solver would, and a season of hundreds of harmonics costs the same at any spacing.
//!
//! | symbol | is |
//! |---|---|
//! | m, S | the state's mean at a panel's first edge, and the part of its covariance that the earlier rows explain |
//! | A | the state's transition to the last edge |
//! | U | the rows' regression on the state at the first edge |
//! | Vᵀ | their covariance with the state at the last edge |
//! | r, N | the later rows' score and information for the state at the last edge |

mod backward;
mod chains;
mod forward;
mod queries;
mod solution;

pub(super) use forward::Panels;
