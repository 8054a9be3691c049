//! Learning the parameters of a spectrum that the user wrote.
//!
//! Three likelihoods take turns, each dearer and truer than the last: [`whittle`]'s finds the starts, that of neighbouring
//! rows climbs from the best, and the exact one finishes where it is affordable.

mod climb;
mod learn;
mod whittle;

pub(super) use learn::learn;
