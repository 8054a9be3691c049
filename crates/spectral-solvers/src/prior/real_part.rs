//! A stationary density as one that can be integrated while it is trained.

use spectral_core::{Complex64, Parameter, Points, Scales, SpectralDensity, Structure, Trainable};

use super::gridded::LearnedDensity;

/// The density of the real part of a density's kernel: its mean at opposite frequencies.
#[derive(Clone)]
pub(super) struct RealPart {
    density: Box<dyn LearnedDensity>,
    is_averaged: bool,
}

impl RealPart {
    pub fn new(density: Box<dyn LearnedDensity>) -> Self {
        Self {
            density,
            is_averaged: true,
        }
    }

    /// For a density that must be real as it stands, so that integration can refuse one that is not.
    pub fn unchanged(density: Box<dyn LearnedDensity>) -> Self {
        Self {
            density,
            is_averaged: false,
        }
    }
}

impl Trainable for RealPart {
    fn parameters(&self) -> Vec<Parameter> {
        self.density.parameters()
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        self.density.set_raw_values(raw);
    }
}

impl SpectralDensity for RealPart {
    fn density(&self, w: &[f64], w2: &[f64]) -> Complex64 {
        match self.density_diagonal(Points::whole(w, w.len()))[..] {
            [value] if w == w2 => value,
            _ => Complex64::ZERO,
        }
    }

    fn frequency_dim(&self) -> usize {
        self.density.frequency_dim()
    }

    fn structure(&self) -> Structure {
        Structure::Diagonal
    }

    fn density_diagonal(&self, w: Points) -> Vec<Complex64> {
        let own = self.density.density_diagonal(w);
        if !self.is_averaged {
            return own;
        }
        let opposite: Vec<f64> = w.as_slice().iter().map(|w| -w).collect();
        let opposite = self
            .density
            .density_diagonal(Points::whole(&opposite, w.dim()));
        own.iter()
            .zip(opposite)
            .map(|(own, opposite)| 0.5 * (own + opposite))
            .collect()
    }

    fn scales(&self, axis: usize) -> Option<Scales> {
        self.density.scales(axis)
    }

    fn breakpoints(&self) -> Vec<f64> {
        self.density.breakpoints()
    }
}
