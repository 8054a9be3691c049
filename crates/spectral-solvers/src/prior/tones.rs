//! A spectrum of atoms. Its frequencies move with its parameters, so it is a feature map and takes no grid.

use faer::MatRef;
use spectral_core::linalg::{add_scaled, dot};
use spectral_core::{
    Atom, DensityWeights, FeatureMap, Parameter, Points, SpectralDensity, Trainable,
};

/// A sine and a cosine for each atom of a density.
#[derive(Clone)]
pub(super) struct Tones<D> {
    density: D,
    atoms: Vec<Atom>,
}

impl<D: SpectralDensity> Tones<D> {
    pub fn new(density: D) -> Self {
        Self {
            atoms: density.atoms(),
            density,
        }
    }
}

/// The phase at `x`, or NaN for an atom of another dimension.
fn phase(atom: &Atom, x: &[f64]) -> f64 {
    if atom.frequency.len() == x.len() {
        dot(&atom.frequency, x)
    } else {
        f64::NAN
    }
}

impl<D: SpectralDensity + Trainable + Clone> Trainable for Tones<D> {
    fn parameters(&self) -> Vec<Parameter> {
        self.density.parameters()
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        self.density.set_raw_values(raw);
        self.atoms = self.density.atoms();
    }

    fn raw_values(&self) -> Vec<f64> {
        self.density.raw_values()
    }
}

impl<D: SpectralDensity + Trainable + Clone> FeatureMap for Tones<D> {
    fn rank(&self) -> usize {
        2 * self.atoms.len()
    }

    fn input_dim(&self) -> usize {
        self.density.frequency_dim()
    }

    fn write_features(&self, x: &[f64], out: &mut [f64]) {
        for (atom, pair) in self.atoms.iter().zip(out.chunks_mut(2)) {
            let (sine, cosine) = phase(atom, x).sin_cos();
            pair[0] = atom.variance.sqrt() * sine;
            pair[1] = atom.variance.sqrt() * cosine;
        }
    }

    fn add_feature_gradient(&self, x: Points, weights: MatRef<f64>, gradient: &mut [f64]) {
        let atom_weights = |(index, atom): (usize, &Atom)| {
            let amplitude = atom.variance.sqrt();
            let mut by_amplitude = 0.0;
            let mut by_frequency = vec![0.0; x.dim()];
            for (row, x) in x.iter().enumerate() {
                let (sine, cosine) = phase(atom, x).sin_cos();
                let by_sine = weights[(row, 2 * index)];
                let by_cosine = weights[(row, 2 * index + 1)];
                by_amplitude += by_sine * sine + by_cosine * cosine;
                add_scaled(
                    &mut by_frequency,
                    amplitude * (by_sine * cosine - by_cosine * sine),
                    x,
                );
            }
            let by_variance = if amplitude > 0.0 {
                0.5 * by_amplitude / amplitude
            } else {
                0.0
            };
            Atom {
                frequency: by_frequency,
                variance: by_variance,
            }
        };
        let weights: Vec<Atom> = self.atoms.iter().enumerate().map(atom_weights).collect();
        self.density
            .add_density_gradient(&DensityWeights::Atoms(&weights), gradient);
    }
}
