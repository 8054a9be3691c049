use spectral_core::Result;
use spectral_core::checks::check_rows;

use super::side::Side;
use super::warping::{PointMass, Warping};

/// A logarithm is cut to this on its way back, so that squares stay finite.
const LARGEST_LOG: f64 = 345.0;

/// A scale on which to model y.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Transform {
    /// y itself.
    #[default]
    None,
    /// The natural logarithm, for positive values whose changes and noise grow in proportion.
    Log,
    /// The square root, for values that may be zero. Anything below zero on that scale stands for zero.
    Sqrt,
}

spectral_core::named_choices!(Transform, "transform", { None: "none", Log: "log", Sqrt: "sqrt" });

impl Transform {
    /// Checks the values of the array called `what`.
    ///
    /// # Errors
    /// Names the first row that cannot be transformed.
    pub fn check(self, what: &str, y: &[f64]) -> Result<()> {
        let y = y.iter().copied();
        match self {
            Self::None => Ok(()),
            Self::Log => check_rows(
                what,
                y,
                |y| y > 0.0,
                "must be above zero to have a logarithm",
            ),
            Self::Sqrt => check_rows(
                what,
                y,
                |y| y >= 0.0,
                "must not be negative to have a square root",
            ),
        }
    }

    /// From y to its scale.
    #[inline]
    pub fn apply(self, y: f64) -> f64 {
        match self {
            Self::None => y,
            Self::Log => y.ln(),
            Self::Sqrt => y.sqrt(),
        }
    }

    /// From its scale to y.
    #[inline]
    pub fn invert(self, z: f64) -> f64 {
        match self {
            Self::None => z,
            Self::Log => z.min(LARGEST_LOG).exp(),
            Self::Sqrt => z.max(0.0).powi(2),
        }
    }

    /// Its derivative at y. That of the square root is infinite at zero, so it is taken no nearer to zero than an
    /// eighth of the `resolution` to which y is recorded.
    #[inline]
    pub fn derivative(self, y: f64, resolution: f64) -> f64 {
        match self {
            Self::None => 1.0,
            Self::Log => y.recip(),
            Self::Sqrt => 0.5 / y.max(0.125 * resolution).sqrt(),
        }
    }
}

/// A transform of values that are recorded to a resolution.
pub(crate) struct Resolved(pub Transform, pub f64);

impl Warping for Resolved {
    fn apply(&self, y: f64) -> f64 {
        self.0.apply(y)
    }

    fn invert(&self, z: f64) -> f64 {
        self.0.invert(z)
    }

    fn derivative(&self, y: f64) -> f64 {
        self.0.derivative(y, self.1)
    }

    fn point_mass(&self, y: f64) -> Option<PointMass> {
        let half = 0.5 * self.1;
        (self.0 == Transform::Sqrt && y < half).then(|| PointMass {
            side: Side::Below,
            edge: half.sqrt(),
            width: self.1,
        })
    }
}
