//! How a model is changed.

use spectral_core::{Observer, Result};

use crate::candidate::Candidate;
use crate::fitted::Fitted;

/// One way to change a fitted model.
pub trait Move {
    /// The changes that are worth a look. It should take about as long as a few likelihoods.
    ///
    /// # Errors
    /// If it cannot judge this model. The search then goes on without it.
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>>;

    /// Candidates that join the average beside the final one even if they lose to it, for the sake of what they would predict.
    ///
    /// # Errors
    /// If it cannot judge this model. It then adds none.
    fn alternatives(&self, _fitted: &Fitted) -> Result<Vec<Proposal>> {
        Ok(Vec::new())
    }

    /// A rival that needs a training of its own, as one with thousands of parameters does. It is asked for once, when no
    /// proposal is left, and nothing is built on it.
    ///
    /// # Errors
    /// If it cannot be solved. It has then lost.
    fn train(&self, _fitted: &Fitted, _observer: Observer) -> Result<Option<Trained>> {
        Ok(None)
    }
}

/// A candidate that a move has trained by itself.
#[derive(Clone, Debug)]
pub struct Trained {
    /// The candidate, at its learned values.
    pub candidate: Candidate,
    /// The nats by which its evidence exceeds the present model's, or a lower bound on that.
    pub gain: f64,
    /// Draws of its raw values from their posterior.
    pub draws: Vec<Vec<f64>>,
    /// Their standard deviations.
    pub deviations: Vec<f64>,
}

/// A change to a model, and what it promises.
#[derive(Clone, Debug)]
pub struct Proposal {
    pub(crate) starts: Vec<Candidate>,
    pub(crate) promise: f64,
    pub(crate) goes_first: bool,
}

impl Proposal {
    /// `promise` is a rough guess of the nats that the candidate will gain in evidence, its costs included. The search fits
    /// the most promising first. Zero suits a change that nothing cheaper than a fit can judge.
    pub fn new(candidate: Candidate, promise: f64) -> Self {
        Self::likeliest_of(vec![candidate], promise)
    }

    /// The same for several starts, of which only the one that is likeliest as it stands is fitted.
    pub fn likeliest_of(starts: Vec<Candidate>, promise: f64) -> Self {
        Self {
            starts,
            promise,
            goes_first: false,
        }
    }

    /// Has it fitted before all the others and whatever it costs, because they could stand in for it and hide it for good.
    #[must_use]
    pub fn first(self) -> Self {
        Self {
            goes_first: true,
            ..self
        }
    }

    /// Its starts.
    pub fn starts(&self) -> &[Candidate] {
        &self.starts
    }

    /// The nats that it promises.
    pub fn promise(&self) -> f64 {
        self.promise
    }
}
