use spectral_gp::{Stop, Trained, Trend};

use crate::structure::Structure;
use crate::warning::Warning;

/// Another angular frequency that would explain a part nearly as well. This type is part of the model file.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct PartAlias {
    pub part: usize,
    pub frequency: f64,
    pub odds: f64,
}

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
    /// The standard deviation of the log of one factor on all predictive variances, which gives them tails.
    pub scale_doubt: f64,
    pub aliases: Vec<PartAlias>,
    /// The names of parameters that are known to have been held.
    pub held: Vec<String>,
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
            scale_doubt: 0.0,
            aliases: Vec::new(),
            held: Vec::new(),
        }
    }

    pub fn trained(structure: Structure, trend: Trend, trained: &Trained) -> Self {
        let mut estimate = Self::new(structure, trend, trained.gp.raw_values());
        let names = trained
            .gp
            .parameters()
            .into_iter()
            .map(|own| own.name().to_string());
        estimate.held = names.filter(|own| trained.gp.holds(own)).collect();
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
