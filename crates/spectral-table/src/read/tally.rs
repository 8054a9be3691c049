//! Counting the lines that were not used, so that none goes without a word.

use crate::place::Numbering;
use crate::warning::{Fate, Warning};

/// How many lines had one fate, and the first of them.
#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    pub count: usize,
    first: usize,
}

impl Tally {
    pub fn add(&mut self, line: usize) {
        if self.count == 0 {
            self.first = line;
        }
        self.count += 1;
    }

    /// The warning, if there were any.
    pub fn warning(self, numbering: Numbering, fate: Fate) -> Option<Warning> {
        (self.count > 0).then(|| Warning::Lines {
            count: self.count,
            first: numbering.place(self.first),
            fate,
        })
    }
}
