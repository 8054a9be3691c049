use std::ops::RangeInclusive;

use spectral_gp::{Stop, Trained, Trend};

use crate::structure::Structure;
use crate::warning::Warning;

/// What a search finds, in the model's units.
#[derive(Clone)]
pub(crate) struct Estimate {
    pub structure: Structure,
    pub trend: Trend,
    pub raw: Vec<f64>,
    /// Draws of the raw values from their approximate posterior, where there are any.
    pub draws: Vec<Vec<f64>>,
    /// The raw values' standard deviations, where they are known.
    pub deviations: Vec<f64>,
    pub warnings: Vec<Warning>,
    /// What its structure and the kernel's parameters cost in evidence. This and the bounds serve only during the fit.
    pub cost: f64,
    /// The bounds that the search kept parameters within.
    pub bounds: Vec<(String, RangeInclusive<f64>)>,
}

impl Estimate {
    pub fn new(structure: Structure, trend: Trend, raw: Vec<f64>) -> Self {
        Self {
            structure,
            trend,
            raw,
            draws: Vec::new(),
            deviations: Vec::new(),
            warnings: Vec::new(),
            cost: 0.0,
            bounds: Vec::new(),
        }
    }

    pub fn trained(structure: Structure, trend: Trend, trained: &Trained) -> Self {
        let mut estimate = Self::new(structure, trend, trained.gp.raw_values());
        if trained.noise_at_bound {
            estimate.warnings.push(Warning::NoiseAtBound);
        }
        match trained.stop {
            Stop::IterationLimit => estimate.warnings.push(Warning::IterationLimit),
            Stop::Stalled => estimate.warnings.push(Warning::Stalled),
            _ => {}
        }
        estimate
    }
}
