//! The default model's last stage on a map: contours that turn, and strength and noise that change from place to place.

mod form;
mod laplace;
mod scatter;
mod stages;

pub(crate) use stages::{Mapper, Weighed};
