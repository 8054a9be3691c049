use std::ops::ControlFlow;

/// Where a fit stands.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// What the fit is doing, in words for a person.
    pub stage: &'a str,
    /// Steps taken in this stage.
    pub step: usize,
    /// The value being maximised, in nats.
    pub objective: f64,
}

impl<'a> Progress<'a> {
    /// A report on `step` of `stage`.
    pub fn new(stage: &'a str, step: usize, objective: f64) -> Self {
        Self {
            stage,
            step,
            objective,
        }
    }
}

/// Watches a fit. Returning `Break` ends it with the best parameters so far.
pub type Observer<'a> = &'a mut dyn FnMut(Progress) -> ControlFlow<()>;
