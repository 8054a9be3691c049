use faer::Mat;
use num_complex::Complex64;

use crate::Points;

/// How a spectrum is laid out. Feature builders never expand the compact kinds to a square matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Structure {
    /// Any Hermitian, positive semi-definite s(ω, ω′).
    Dense,
    /// A stationary process: s(ω, ω′) = S(ω) δ(ω − ω′). `density(ω, ω)` returns S(ω).
    Diagonal,
    /// s(ω, ω′) = u(ω) u(ω′)ᴴ, with u from [`SpectralDensity::factor`].
    Factored,
    /// A stationary process of pure tones, from [`SpectralDensity::atoms`].
    Atoms,
}

/// A pure tone, which adds `variance` · cos(ω·(x − x′)) to the kernel.
#[derive(Clone, Debug, PartialEq)]
pub struct Atom {
    /// The angular frequency ω.
    pub frequency: Vec<f64>,
    /// The tone's variance.
    pub variance: f64,
}

/// Where a density's mass lies along one axis, so that a search for a grid cannot step over a peak.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scales {
    /// The width of its narrowest peak.
    pub narrowest: f64,
    /// The angular frequency beyond which it only falls.
    pub furthest: f64,
}

/// The spectral density of a harmonizable process: k(x, x′) = ∬ exp(i(ω·x − ω′·x′)) s(ω, ω′) dω dω′.
///
/// It must be Hermitian and positive semi-definite. A real process also has s(−ω, −ω′) = conj s(ω, ω′).
pub trait SpectralDensity: Send + Sync {
    /// s(ω, ω′), at angular frequencies.
    fn density(&self, w: &[f64], w2: &[f64]) -> Complex64;

    /// The dimension of a frequency.
    fn frequency_dim(&self) -> usize {
        1
    }

    /// How the spectrum is laid out.
    fn structure(&self) -> Structure {
        Structure::Dense
    }

    /// The matrix of s(ωᵢ, ω′ⱼ).
    fn density_matrix(&self, w: Points, w2: Points) -> Mat<Complex64> {
        match (self.factor(w), self.factor(w2)) {
            (Some(left), Some(right)) => crate::internal::complex_outer(left.as_ref(), right.as_ref()),
            _ => Mat::from_fn(w.len(), w2.len(), |i, j| self.density(w.point(i), w2.point(j))),
        }
    }

    /// For a factored spectrum, u(ω) with a row for each frequency.
    fn factor(&self, _w: Points) -> Option<Mat<Complex64>> {
        None
    }

    /// For a spectrum of atoms, its tones.
    fn atoms(&self) -> Vec<Atom> {
        Vec::new()
    }

    /// Where its mass lies along `axis`. Give this if it has narrow or distant peaks.
    fn scales(&self, _axis: usize) -> Option<Scales> {
        None
    }
}

struct DensityFn<F>(F, Structure);

impl<F: Fn(f64, f64) -> Complex64 + Send + Sync> SpectralDensity for DensityFn<F> {
    fn density(&self, w: &[f64], w2: &[f64]) -> Complex64 {
        self.0(w[0], w2[0])
    }

    fn structure(&self) -> Structure {
        self.1
    }
}

/// A one-dimensional density from a closure s(ω, ω′), real or complex, of angular frequencies.
pub fn density_fn<T: Into<Complex64>, F: Fn(f64, f64) -> T + Send + Sync>(density: F) -> impl SpectralDensity {
    DensityFn(move |w, w2| density(w, w2).into(), Structure::Dense)
}

/// A one-dimensional stationary density from a closure S(ω) of the angular frequency. It integrates to the variance.
pub fn stationary_density_fn<F: Fn(f64) -> f64 + Send + Sync>(density: F) -> impl SpectralDensity {
    DensityFn(move |w, w2| Complex64::from(if w == w2 { density(w) } else { 0.0 }), Structure::Diagonal)
}
