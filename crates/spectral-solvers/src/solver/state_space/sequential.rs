use spectral_core::Result;

use super::panels::Panels;
use super::size::{ROW_BY_ROW_STATES, state_size};
use super::sweeps::Filtered;
use crate::solver::interface::{Steps, Whitening};
use crate::solver::query::{Answer, Query};
use crate::solver::system::System;

/// A filter that takes the rows in their order, which is what queries and residuals need.
pub(super) trait Sequential: Whitening + Steps + Send + Sync {
    fn answer(&self, query: &Query) -> Result<Answer>;

    /// A batch of queries sweeps all the rows, so it is made as large as memory allows.
    fn batch_size(&self) -> usize;
}

/// The numbers that a batch of queries may hold.
pub(super) const BATCH_ENTRIES: usize = 1 << 23;

pub(super) fn solve_in_sequence(system: &System) -> Result<Box<dyn Sequential>> {
    Ok(match state_size(system.prior.kernel()).unwrap_or(0) {
        0..=2 => Box::new(Filtered::<2>::new(system)?),
        3..=4 => Box::new(Filtered::<4>::new(system)?),
        5..=8 => Box::new(Filtered::<8>::new(system)?),
        9..=12 => Box::new(Filtered::<12>::new(system)?),
        13..=16 => Box::new(Filtered::<16>::new(system)?),
        17..=ROW_BY_ROW_STATES => Box::new(Filtered::<ROW_BY_ROW_STATES>::new(system)?),
        _ => Box::new(Panels::new(system)?),
    })
}
