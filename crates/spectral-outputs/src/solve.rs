//! The filter where every term has states, and otherwise the dense solver.

use spectral_core::{MatRef, Result};

use crate::system::{Answer, Asked, Slopes, System};
use crate::{dense, filter};

pub(crate) fn likelihood(system: &System, y: &[f64]) -> Result<f64> {
    match system.is_markov() {
        true => filter::likelihood(system, y),
        false => dense::likelihood(system, y),
    }
}

pub(crate) fn slopes(system: &System, y: &[f64]) -> Result<Slopes> {
    match system.is_markov() {
        true => filter::slopes(system, y),
        false => dense::slopes(system, y),
    }
}

pub(crate) fn answer(system: &System, values: MatRef<f64>, asked: &Asked) -> Result<Answer> {
    match system.is_markov() {
        true => filter::answer(system, values, asked),
        false => dense::answer(system, values, asked),
    }
}
