//! A user's own terms and moves.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use spectral_core::{Observer, Result};
use spectral_search::{Fitted, Move, Proposal, Term, Trained};

#[derive(Clone, Default)]
pub(crate) struct Extensions {
    pub terms: Vec<Arc<dyn Term>>,
    pub moves: Vec<Arc<dyn Move + Send + Sync>>,
}

impl Extensions {
    pub fn is_empty(&self) -> bool {
        self.terms.is_empty() && self.moves.is_empty()
    }
}

fn are_same<T: ?Sized>(first: &[Arc<T>], second: &[Arc<T>]) -> bool {
    first.len() == second.len() && first.iter().zip(second).all(|(a, b)| Arc::ptr_eq(a, b))
}

impl PartialEq for Extensions {
    fn eq(&self, other: &Self) -> bool {
        are_same(&self.terms, &other.terms) && are_same(&self.moves, &other.moves)
    }
}

// A fit only reads them, so a panic leaves them as they were.
impl UnwindSafe for Extensions {}
impl RefUnwindSafe for Extensions {}

spectral_core::debug_with!(Extensions, |own| { terms: own.terms.len(), moves: own.moves.len() });

/// A move that the options keep.
pub(crate) struct Borrowed<'a>(pub &'a dyn Move);

impl Move for Borrowed<'_> {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        self.0.propose(fitted)
    }

    fn alternatives(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        self.0.alternatives(fitted)
    }

    fn train(&self, fitted: &Fitted, observer: Observer) -> Result<Option<Trained>> {
        self.0.train(fitted, observer)
    }
}
