use faer::{Mat, MatRef};
use num_complex::Complex64;

use crate::numeric::dot;
use crate::parameter::add_differences;
use crate::{Points, Trainable};

/// How a spectrum is laid out. Feature builders never expand the compact kinds to a square matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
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
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Atom {
    /// The angular frequency ω.
    pub frequency: Vec<f64>,
    /// The tone's variance.
    pub variance: f64,
}

/// Where a density's mass lies along one axis, so that a search for a grid cannot step over a peak.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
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
            (Some(left), Some(right)) => {
                crate::numeric::complex_outer(left.as_ref(), right.as_ref())
            }
            _ => Mat::from_fn(w.len(), w2.len(), |i, j| {
                self.density(w.point(i), w2.point(j))
            }),
        }
    }

    /// s(ω, ω) at each frequency.
    fn density_diagonal(&self, w: Points) -> Vec<Complex64> {
        w.iter().map(|w| self.density(w, w)).collect()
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

    /// For a stationary density, the sizes of frequency at which it has an edge, a kink, a pole or a narrow peak. The ends
    /// of its support are among them.
    ///
    /// Integration finds those that are not named, at more cost. It can miss a peak or a band that stands alone and is
    /// narrower than a hundredth of its frequency.
    fn breakpoints(&self) -> Vec<f64> {
        Vec::new()
    }

    /// Adds the derivative of [`weights.sum_over(self)`](DensityWeights::sum_over) to `gradient`, for each raw parameter
    /// θ of a density that is [`Trainable`].
    ///
    /// Training passes weights that make this ∂L/∂θ, and asks nothing more. They are of the kind that
    /// [`structure`](Self::structure) names. The default takes central differences.
    fn add_density_gradient(&self, weights: &DensityWeights, gradient: &mut [f64])
    where
        Self: Trainable + Sized,
    {
        add_differences(self, |moved| weights.sum_over(moved), gradient);
    }
}

/// The derivative of an objective L with respect to a density's values, in the density's own [`Structure`].
///
/// A complex weight holds ∂L/∂(the real part) + i ∂L/∂(the imaginary part).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum DensityWeights<'a> {
    /// With respect to s(ωⱼ, ωₖ).
    Dense {
        /// The frequencies ωⱼ.
        frequencies: Points<'a>,
        /// A row and a column for each.
        weights: MatRef<'a, Complex64>,
    },
    /// With respect to S(ωⱼ).
    Diagonal {
        /// The frequencies ωⱼ.
        frequencies: Points<'a>,
        /// One for each.
        weights: &'a [f64],
    },
    /// With respect to the [`factor`](SpectralDensity::factor) u(ωⱼ).
    Factored {
        /// The frequencies ωⱼ.
        frequencies: Points<'a>,
        /// A row for each.
        weights: MatRef<'a, Complex64>,
    },
    /// With respect to the frequency and the variance of each of the [`atoms`](SpectralDensity::atoms), in their order.
    Atoms(&'a [Atom]),
}

impl DensityWeights<'_> {
    /// The sum of the density's values times these weights. It is NaN if the density lacks their structure.
    pub fn sum_over(&self, density: &dyn SpectralDensity) -> f64 {
        match *self {
            Self::Dense {
                frequencies,
                weights,
            } => real_inner_product(
                density.density_matrix(frequencies, frequencies).as_ref(),
                weights,
            ),
            Self::Diagonal {
                frequencies,
                weights,
            } => density
                .density_diagonal(frequencies)
                .iter()
                .zip(weights)
                .map(|(value, weight)| weight * value.re)
                .sum(),
            Self::Factored {
                frequencies,
                weights,
            } => density.factor(frequencies).map_or(f64::NAN, |factor| {
                real_inner_product(factor.as_ref(), weights)
            }),
            Self::Atoms(weights) => {
                let term = |(atom, weight): (&Atom, &Atom)| {
                    if atom.frequency.len() != weight.frequency.len() {
                        return f64::NAN;
                    }
                    atom.variance * weight.variance + dot(&atom.frequency, &weight.frequency)
                };
                density.atoms().iter().zip(weights).map(term).sum()
            }
        }
    }
}

fn real_inner_product(a: MatRef<Complex64>, b: MatRef<Complex64>) -> f64 {
    if a.shape() != b.shape() {
        return f64::NAN;
    }
    let column = |j: usize| {
        a.col(j)
            .iter()
            .zip(b.col(j).iter())
            .map(|(a, b)| a.re * b.re + a.im * b.im)
            .sum::<f64>()
    };
    (0..a.ncols()).map(column).sum()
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
pub fn density_fn<T: Into<Complex64>, F: Fn(f64, f64) -> T + Send + Sync>(
    density: F,
) -> impl SpectralDensity {
    DensityFn(move |w, w2| density(w, w2).into(), Structure::Dense)
}

/// A one-dimensional stationary density from a closure S(ω) of the angular frequency. It integrates to the variance.
pub fn stationary_density_fn<F: Fn(f64) -> f64 + Send + Sync>(density: F) -> impl SpectralDensity {
    DensityFn(
        move |w, w2| Complex64::from(if w == w2 { density(w) } else { 0.0 }),
        Structure::Diagonal,
    )
}
