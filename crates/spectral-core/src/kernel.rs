use faer::{Mat, MatRef};

use crate::numeric::inner_product;
use crate::parameter::add_differences;
use crate::{EvolutionarySpectrum, Points, Result, SpectralDensity, StateSpaceForm, Trainable};

/// The covariance function of a real process.
///
/// Only [`eval`](Self::eval) is required. The batch methods can be overridden for speed, and the rest declare structure
/// that faster solvers use. Callers pass points of the dimension that [`input_dim`](Self::input_dim) names.
pub trait Kernel: Trainable {
    /// k(x, x′).
    fn eval(&self, x: &[f64], x2: &[f64]) -> f64;

    /// The dimension of its points, or `None` if any will do.
    fn input_dim(&self) -> Option<usize> {
        None
    }

    /// The matrix of k(xᵢ, x′ⱼ).
    fn matrix(&self, x: Points, x2: Points) -> Mat<f64> {
        Mat::from_fn(x.len(), x2.len(), |i, j| self.eval(x.point(i), x2.point(j)))
    }

    /// k(xᵢ, xᵢ) at each point.
    fn diagonal(&self, x: Points) -> Vec<f64> {
        x.iter().map(|x| self.eval(x, x)).collect()
    }

    /// Adds Σᵢⱼ `weights`ᵢⱼ ∂k(xᵢ, x′ⱼ)/∂θ to `gradient`, for each raw parameter θ.
    ///
    /// With ∂L/∂K as the weights this is ∂L/∂θ, which is all that training asks of a kernel. The default takes central
    /// differences.
    fn add_gradient(&self, x: Points, x2: Points, weights: MatRef<f64>, gradient: &mut [f64]) {
        add_differences(
            self,
            |moved| inner_product(moved.matrix(x, x2).as_ref(), weights),
            gradient,
        );
    }

    /// Whether k depends on x − x′ alone.
    fn is_stationary(&self) -> bool {
        false
    }

    /// Whether k is a product of one kernel for each axis.
    fn is_separable(&self) -> bool {
        false
    }

    /// A bound on the size of the correlation between any two points that lie `distance` or more apart along `axis`,
    /// wherever they lie on the others.
    ///
    /// Solvers treat distant clusters of rows as independent only on this word. The default of 1 promises nothing.
    fn correlation_beyond(&self, _axis: usize, _distance: f64) -> f64 {
        1.0
    }

    /// The kernels that sum to this one, or none if it is not a sum.
    fn parts(&self) -> Vec<Box<dyn Kernel>> {
        Vec::new()
    }

    /// Its spectral density, where a closed form is known.
    fn spectrum(&self) -> Option<Box<dyn SpectralDensity>> {
        None
    }

    /// Its evolutionary spectrum, if it is written as one.
    fn evolutionary_spectrum(&self) -> Option<Box<dyn EvolutionarySpectrum>> {
        None
    }

    /// Draws frequencies from its spectral measure, where that is a positive one.
    fn draw_frequencies(&self, _count: usize, _seed: u64) -> Option<FrequencyDraws> {
        None
    }

    /// Its state-space form, where it has one. The [`parts`](Self::parts) of a sum then list their processes in order.
    fn state_space_form(&self) -> Option<&dyn StateSpaceForm> {
        None
    }

    /// Itself, if it can be stored as a member of a sum or a product.
    #[cfg(feature = "serde")]
    fn as_stored(&self) -> Option<&dyn StoredKernel> {
        None
    }
}

dyn_clone::clone_trait_object!(Kernel);

/// A kernel that can be stored behind a `Box<dyn Kernel>`, under the name of its type.
///
/// Write `#[typetag::serde] impl StoredKernel for Mine {}`, and return `Some(self)` from [`Kernel::as_stored`].
#[cfg(feature = "serde")]
#[typetag::serde]
pub trait StoredKernel: Kernel {}

#[cfg(feature = "serde")]
impl serde::Serialize for dyn Kernel + '_ {
    fn serialize<S: serde::Serializer>(
        &self,
        serializer: S,
    ) -> std::result::Result<S::Ok, S::Error> {
        let unknown = || {
            serde::ser::Error::custom(
                "a boxed kernel can be stored only if it implements StoredKernel",
            )
        };
        self.as_stored().ok_or_else(unknown)?.serialize(serializer)
    }
}

#[cfg(feature = "serde")]
impl<'a> serde::Deserialize<'a> for Box<dyn Kernel> {
    fn deserialize<D: serde::Deserializer<'a>>(
        deserializer: D,
    ) -> std::result::Result<Self, D::Error> {
        Ok(Box::<dyn StoredKernel>::deserialize(deserializer)?)
    }
}

/// Fails on points that the kernel cannot take.
///
/// # Errors
/// If a point is not finite, or has another dimension than the kernel.
pub fn check_kernel_points(kernel: &dyn Kernel, x: Points) -> Result<()> {
    x.check(kernel.input_dim().unwrap_or(x.dim()))
}

/// Angular frequencies drawn in proportion to a kernel's spectral measure.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct FrequencyDraws {
    /// The dimension of a frequency.
    pub dim: usize,
    /// The draws of ω, one after another.
    pub first: Vec<f64>,
    /// The matching draws of ω′, or `None` for a stationary kernel, where ω′ = ω.
    pub second: Option<Vec<f64>>,
    /// The measure's total, k(0, 0).
    pub mass: f64,
}

#[derive(Clone)]
struct KernelFn<F>(F);

impl<F: Clone + Send + Sync> Trainable for KernelFn<F> {}

impl<F: Fn(f64, f64) -> f64 + Clone + Send + Sync> Kernel for KernelFn<F> {
    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        self.0(x[0], x2[0])
    }

    fn input_dim(&self) -> Option<usize> {
        Some(1)
    }
}

/// A one-dimensional kernel without parameters, from a closure k(x, x′).
pub fn kernel_fn<F: Fn(f64, f64) -> f64 + Clone + Send + Sync>(kernel: F) -> impl Kernel + Clone {
    KernelFn(kernel)
}

impl Trainable for Box<dyn Kernel + '_> {
    fn parameters(&self) -> Vec<crate::Parameter> {
        (**self).parameters()
    }
    fn set_raw_values(&mut self, raw: &[f64]) {
        (**self).set_raw_values(raw);
    }
    fn raw_values(&self) -> Vec<f64> {
        (**self).raw_values()
    }
}

impl Kernel for Box<dyn Kernel + '_> {
    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        (**self).eval(x, x2)
    }
    fn input_dim(&self) -> Option<usize> {
        (**self).input_dim()
    }
    fn matrix(&self, x: Points, x2: Points) -> Mat<f64> {
        (**self).matrix(x, x2)
    }
    fn diagonal(&self, x: Points) -> Vec<f64> {
        (**self).diagonal(x)
    }
    fn add_gradient(&self, x: Points, x2: Points, weights: MatRef<f64>, gradient: &mut [f64]) {
        (**self).add_gradient(x, x2, weights, gradient);
    }
    fn is_stationary(&self) -> bool {
        (**self).is_stationary()
    }
    fn is_separable(&self) -> bool {
        (**self).is_separable()
    }
    fn correlation_beyond(&self, axis: usize, distance: f64) -> f64 {
        (**self).correlation_beyond(axis, distance)
    }
    fn parts(&self) -> Vec<Box<dyn Kernel>> {
        (**self).parts()
    }
    fn spectrum(&self) -> Option<Box<dyn SpectralDensity>> {
        (**self).spectrum()
    }
    fn evolutionary_spectrum(&self) -> Option<Box<dyn EvolutionarySpectrum>> {
        (**self).evolutionary_spectrum()
    }
    fn draw_frequencies(&self, count: usize, seed: u64) -> Option<FrequencyDraws> {
        (**self).draw_frequencies(count, seed)
    }
    fn state_space_form(&self) -> Option<&dyn StateSpaceForm> {
        (**self).state_space_form()
    }
    #[cfg(feature = "serde")]
    fn as_stored(&self) -> Option<&dyn StoredKernel> {
        (**self).as_stored()
    }
}
