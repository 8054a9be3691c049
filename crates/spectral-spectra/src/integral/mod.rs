//! Fourier integrals of a family of functions, at any lag.
//!
//! The functions are resolved on [`panels`], and a [`skeleton`] of frequencies is found from which all can be
//! interpolated. The [`transform`] of each interpolating function is then the weight of its frequency, and is kept in a
//! [`table`] of lags. A [`rule`] puts these together, in one to three dimensions.

pub(crate) mod family;
pub(crate) mod legendre;
mod line;
pub(crate) mod panels;
pub(crate) mod rule;
mod scan;
pub(crate) mod skeleton;
mod table;
mod transform;
