//! The default model on a line: a sum of bands, grown one step at a time while the evidence rises.
//!
//! x spans [−1, 1] here and y has unit spread, so lengths are in halves of the data's range.

mod bins;
mod candidate;
mod fitter;
mod greedy;
mod laplace;
mod outcome;
mod propose;
mod ridges;
mod scan;
mod simplify;

pub(crate) use bins::SEARCH_ROWS;
pub(crate) use candidate::PARAMETER_COST;
pub(super) use candidate::{Candidate, CandidateBand, LONGEST_COHERENCE};
pub(crate) use greedy::SCANNED_ROWS;
pub(super) use greedy::Scope;
pub(super) use laplace::around;
pub(super) use outcome::{Bands, search, sketch};
