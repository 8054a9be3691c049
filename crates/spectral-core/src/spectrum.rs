//! Spectra that are written with one frequency: nonstationary ones, and those of several outputs.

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

/// The spectrum of several outputs on a line: cov(yᵢ(x + τ), yⱼ(x)) = ∫ Sᵢⱼ(ω) exp(iω(τ − delayᵢ + delayⱼ)) dω.
///
/// Frequencies are angular and of both signs. At each, the matrix S must be Hermitian and positive semi-definite. The outputs
/// must be real: S(−ω) = conj S(ω).
pub trait CrossSpectrum: Send + Sync {
    /// The number of outputs.
    fn outputs(&self) -> usize;

    /// Sᵢⱼ(ω), for the outputs with these indices.
    fn density(&self, i: usize, j: usize, w: f64) -> Complex64;

    /// The whole matrix at one frequency.
    fn densities(&self, w: f64) -> Mat<Complex64> {
        Mat::from_fn(self.outputs(), self.outputs(), |i, j| self.density(i, j, w))
    }

    /// How much later an output comes. Give a delay here, and not as a phase in S, which would oscillate for ever.
    fn delay(&self, _output: usize) -> f64 {
        0.0
    }

    /// As [`SpectralDensity::breakpoints`](crate::SpectralDensity::breakpoints), for all the entries together.
    fn breakpoints(&self) -> Vec<f64> {
        Vec::new()
    }
}
