//! What the spectra of sums have in common.

use spectral_core::{
    Atom, Complex64, FrequencyDraws, Generator, Mat, Points, Scales, SpectralDensity, Structure,
};

/// The scales that cover every part, if every part has some.
pub(crate) fn widest(mut parts: impl Iterator<Item = Option<Scales>>) -> Option<Scales> {
    parts.try_fold(
        Scales {
            narrowest: f64::INFINITY,
            furthest: 0.0,
        },
        |all, part| {
            Some(Scales {
                narrowest: all.narrowest.min(part?.narrowest),
                furthest: all.furthest.max(part?.furthest),
            })
        },
    )
}

/// An index drawn in proportion to `weights`.
pub(crate) fn choose(weights: &[f64], rng: &mut Generator) -> usize {
    let mut left = rng.uniform() * weights.iter().sum::<f64>();
    let found = weights.iter().position(|weight| {
        left -= weight;
        left < 0.0
    });
    found.unwrap_or(weights.len() - 1)
}

/// Draws from a spectrum of tones.
pub(crate) fn draw_atoms(atoms: &[Atom], count: usize, seed: u64) -> Option<FrequencyDraws> {
    let mut rng = Generator::new(seed);
    let variances = atoms.iter().map(|atom| atom.variance).collect::<Vec<_>>();
    let dim = atoms.first()?.frequency.len();
    let mut first = Vec::new();
    for _ in 0..count {
        let atom = &atoms[choose(&variances, &mut rng)];
        let sign = rng.sign();
        first.extend(atom.frequency.iter().map(|w| sign * w));
    }
    Some(FrequencyDraws {
        dim,
        first,
        second: None,
        mass: variances.iter().sum(),
    })
}

/// A weighted sum of densities with one structure.
pub(crate) struct Mixture(pub Vec<(f64, Box<dyn SpectralDensity>)>);

impl SpectralDensity for Mixture {
    fn density(&self, w: &[f64], w2: &[f64]) -> Complex64 {
        self.0
            .iter()
            .map(|(weight, part)| weight * part.density(w, w2))
            .sum()
    }

    fn frequency_dim(&self) -> usize {
        self.0[0].1.frequency_dim()
    }

    fn structure(&self) -> Structure {
        self.0[0].1.structure()
    }

    fn factor(&self, w: Points) -> Option<Mat<Complex64>> {
        let mut columns = Vec::new();
        for (weight, part) in &self.0 {
            let factor = part.factor(w)?;
            columns.extend(
                factor
                    .col_iter()
                    .map(|column| column.iter().map(|u| u * weight.sqrt()).collect::<Vec<_>>()),
            );
        }
        Some(Mat::from_fn(w.len(), columns.len(), |i, j| columns[j][i]))
    }

    fn atoms(&self) -> Vec<Atom> {
        let scaled = |weight: f64, atom: Atom| Atom {
            variance: weight * atom.variance,
            ..atom
        };
        self.0
            .iter()
            .flat_map(|(weight, part)| part.atoms().into_iter().map(|atom| scaled(*weight, atom)))
            .collect()
    }

    fn scales(&self, axis: usize) -> Option<Scales> {
        widest(self.0.iter().map(|part| part.1.scales(axis)))
    }
}
