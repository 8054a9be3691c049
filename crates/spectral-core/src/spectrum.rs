//! Nonstationary spectra that are written with one frequency.

use faer::Mat;
use num_complex::Complex64;

use crate::Points;

/// A spectrum that changes with place (Priestley, 1965): k(x, x′) = ∫ A(x, ω) conj A(x′, ω) exp(iω·(x − x′)) dω.
///
/// Frequencies are angular and of both signs, in one to three dimensions. Write the power S = |A|², and the amplitude too
/// if it has a sign or a phase. The process must be real: A(x, −ω) = conj A(x, ω).
pub trait EvolutionarySpectrum: Send + Sync {
    /// S(x, ω), whose integral over ω is the variance at x.
    fn power(&self, x: &[f64], w: &[f64]) -> f64;

    /// A(x, ω). The default is the root of the power.
    fn amplitude(&self, x: &[f64], w: &[f64]) -> Complex64 {
        self.power(x, w).sqrt().into()
    }

    /// The amplitudes, with a row for each frequency and a column for each place.
    fn amplitudes(&self, x: Points, w: Points) -> Mat<Complex64> {
        Mat::from_fn(w.len(), x.len(), |i, j| {
            self.amplitude(x.point(j), w.point(i))
        })
    }

    /// The dimension of a place, and of a frequency.
    fn frequency_dim(&self) -> usize {
        1
    }

    /// As [`SpectralDensity::breakpoints`](crate::SpectralDensity::breakpoints), for those that do not move with x.
    fn breakpoints(&self) -> Vec<f64> {
        Vec::new()
    }
}

/// A spectrum on the lines ω − ω′ = α, as a cyclostationary process has:
/// k(x, x′) = Σₐ exp(iαₐ·x′) ∫ Sₐ(ω) exp(iω·(x − x′)) dω.
///
/// Frequencies are angular and of both signs, in one to three dimensions. List every line: 0, and with each α also −α.
/// The process must be real, S₋ₐ(−ω) = conj Sₐ(ω), and its spectrum Hermitian, S₋ₐ(ω − α) = conj Sₐ(ω).
pub trait LineSpectrum: Send + Sync {
    /// The cycle frequency α of each line, one after another.
    fn cycle_frequencies(&self) -> Vec<f64>;

    /// Sₐ(ω), for the line with this index.
    fn density(&self, line: usize, w: &[f64]) -> Complex64;

    /// The dimension of a frequency.
    fn frequency_dim(&self) -> usize {
        1
    }

    /// As [`SpectralDensity::breakpoints`](crate::SpectralDensity::breakpoints), for all the lines together.
    fn breakpoints(&self) -> Vec<f64> {
        Vec::new()
    }
}
