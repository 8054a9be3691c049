//! A model's shape, without its parameters' values. These types are part of the model file: what a variant builds must
//! never change.

mod shape;
mod whole;

pub(crate) use shape::*;
pub(crate) use whole::Structure;
