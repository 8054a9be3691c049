//! What a search has tried in vain.

use std::collections::HashMap;

use crate::candidate::Candidate;

/// A change that failed is tried again when this share of what the model has gained since, and any rise in its promise,
/// exceed its shortfall by the second number of nats.
const GAIN_SHARE: f64 = 0.25;
const MARGIN: f64 = 1.0;
/// Only promises of more nats count for or against a move, whose credit never falls below the second number.
const LARGE_PROMISE: f64 = 60.0;
const LEAST_CREDIT: f64 = 0.02;

/// The names of the terms that a change adds and drops.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Change([Vec<String>; 2]);

impl Change {
    pub fn new(from: &Candidate, to: &Candidate) -> Self {
        Self([(to, from), (from, to)].map(|(own, other)| {
            let mut names: Vec<String> = own.beyond(other).map(|own| own.term.name()).collect();
            names.sort_unstable();
            names
        }))
    }

    /// Whether it leaves the same terms.
    pub fn is_none(&self) -> bool {
        self.0[0] == self.0[1]
    }
}

struct Failure {
    shortfall: f64,
    promise: f64,
    /// What the search had gained by then.
    gained: f64,
}

#[derive(Default)]
pub(crate) struct Memory {
    failures: HashMap<Change, Failure>,
    /// For each move that has promised much, the share of that which its proposals have brought.
    credits: HashMap<usize, f64>,
    /// What the search has gained in all.
    pub gained: f64,
}

impl Memory {
    /// Notes what a move's proposal gained, against the `promise` that it made.
    pub fn judge(&mut self, source: usize, promise: f64, gain: f64) {
        if promise > LARGE_PROMISE {
            let credit = self.credits.entry(source).or_insert(1.0);
            *credit = (*credit * (gain / promise).clamp(LEAST_CREDIT, 1.0)).sqrt();
        }
    }

    /// A large promise at its move's credit, so that a move that overstates cannot keep the others waiting.
    pub fn discounted(&self, source: usize, promise: f64) -> f64 {
        let credit = self.credits.get(&source).unwrap_or(&1.0);
        promise
            .min(LARGE_PROMISE)
            .max(credit * promise)
            .min(promise)
    }

    pub fn record(&mut self, change: Change, promise: f64, shortfall: f64) {
        let failure = Failure {
            shortfall: shortfall.max(0.0),
            promise,
            gained: self.gained,
        };
        self.failures.insert(change, failure);
    }

    /// The nats by which a change fell short, less all that the search has gained since, or else 0.
    pub fn shortfall(&self, change: &Change) -> f64 {
        let left = |own: &Failure| own.shortfall - (self.gained - own.gained);
        self.failures.get(change).map_or(0.0, left)
    }

    /// What a change is worth now, in the light of any earlier try. It is nothing if it would only fail again.
    pub fn promise(&self, change: &Change, promise: f64) -> Option<f64> {
        let Some(failure) = self.failures.get(change) else {
            return Some(promise);
        };
        let rise = (promise - failure.promise).max(0.0);
        let reason = rise + GAIN_SHARE * (self.gained - failure.gained);
        (reason > failure.shortfall + MARGIN)
            .then(|| promise.min((rise - failure.shortfall).max(0.0)))
    }
}
