//! Draws of several channels that are coherent.
//!
//! Each channel is a sum of the same waves, at Gauss nodes. [`mixing`] makes their random coefficients coherent, and the [`tail`]
//! beyond the highest wave is white noise.

mod draw;
mod mixing;
mod plan;
mod request;
mod source;
mod tail;
#[cfg(test)]
mod tests;

pub(super) use draw::ByChannels;
pub use request::Channels;
