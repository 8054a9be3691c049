//! Draws from a spectrum, and their files.

mod channels;
mod files;
mod job;
mod picture;
mod spill;

pub use files::DrawFormat;
pub use job::{Simulated, simulate};
