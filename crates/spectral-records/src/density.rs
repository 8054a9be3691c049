//! A covariance on a range, as features and as the bivariate spectral density that they have.

use std::f64::consts::{PI, TAU};

use spectral_core::checks::{check_equal, check_finite, positive, require};
use spectral_core::linalg::{Cholesky, entries, product};
use spectral_core::{
    Complex64, FeatureMap, Mat, MatRef, Points, Result, Scales, SpectralDensity, Structure,
    Trainable,
};

/// A bump is below 1e-16 this many steps from its centre.
const REACH: f64 = 8.6;

/// A process that is a sum of modes, each interpolated between even points by Gaussian bumps one step wide.
///
/// The bumps have a Fourier transform in closed form, so its [`FeatureMap`] and its [`SpectralDensity`] are exactly one
/// process. It fades to zero within a few steps beyond its points.
#[derive(Clone, Debug, PartialEq)]
pub struct LearnedDensity {
    first: f64,
    step: f64,
    /// The height of each bump, with a column for each mode.
    heights: Mat<f64>,
}

impl LearnedDensity {
    /// From modes at the points `first`, `first + step` and so on, with a column for each at one standard deviation.
    ///
    /// # Errors
    /// If there are no modes or points, a value is not finite, or the step is not positive.
    pub fn new(first: f64, step: f64, modes: MatRef<f64>) -> Result<Self> {
        let (points, size) = (modes.nrows(), modes.nrows() * modes.ncols());
        require(
            "the modes' values",
            size as f64,
            size > 0,
            "must be at least 1",
        )?;
        check_finite("the first point", &[first], 1)?;
        check_finite("a mode", &entries(modes).collect::<Vec<_>>(), 1)?;
        spectral_core::checks::check_matrix_size(points, points)?;
        let overlap = |i: usize, j: usize| (-0.5 * (i.abs_diff(j) as f64).powi(2)).exp();
        Ok(Self {
            first,
            step: positive("the step", step)?,
            heights: Cholesky::new(Mat::from_fn(points, points, overlap))?.solve(modes),
        })
    }

    /// Its numbers: the first point, the step, the number of points, and then the bumps' heights.
    pub fn to_numbers(&self) -> Vec<f64> {
        let head = [self.first, self.step, self.heights.nrows() as f64];
        head.into_iter()
            .chain(entries(self.heights.as_ref()))
            .collect()
    }

    /// From those.
    ///
    /// # Errors
    /// If they are not such numbers.
    pub fn from_numbers(numbers: &[f64]) -> Result<Self> {
        check_finite("a density's number", numbers, 1)?;
        let count = numbers.len();
        require(
            "a density's numbers",
            count as f64,
            count > 3,
            "must be over 3",
        )?;
        let (points, heights) = ((numbers[2] as usize).max(1), &numbers[3..]);
        let modes = heights.len() / points;
        check_equal("the bumps' heights", points * modes, heights.len())?;
        Ok(Self {
            first: numbers[0],
            step: positive("the step", numbers[1])?,
            heights: MatRef::from_column_major_slice(heights, points, modes).to_owned(),
        })
    }
}

impl Trainable for LearnedDensity {}

impl FeatureMap for LearnedDensity {
    fn rank(&self) -> usize {
        self.heights.ncols()
    }

    fn write_features(&self, x: &[f64], out: &mut [f64]) {
        let place = (x[0] - self.first) / self.step;
        let last = ((place + REACH + 1.0) as usize).min(self.heights.nrows());
        out.fill(0.0);
        for i in (place - REACH) as usize..last {
            let bump = (-0.5 * (place - i as f64).powi(2)).exp();
            let pairs = out.iter_mut().zip(self.heights.row(i).iter());
            pairs.for_each(|(out, height)| *out += bump * height);
        }
    }
}

impl SpectralDensity for LearnedDensity {
    fn density(&self, w: &[f64], w2: &[f64]) -> Complex64 {
        self.density_matrix(w.into(), w2.into())[(0, 0)]
    }

    fn structure(&self) -> Structure {
        Structure::Factored
    }

    fn factor(&self, w: Points) -> Option<Mat<Complex64>> {
        let w = w.as_slice();
        let part = |wave: fn(f64) -> f64| {
            let entry = |k: usize, i: usize| wave(w[k] * (self.first + self.step * i as f64));
            let waves = Mat::from_fn(w.len(), self.heights.nrows(), entry);
            product(waves.as_ref(), self.heights.as_ref())
        };
        let (cos, sin) = (part(f64::cos), part(f64::sin));
        Some(Mat::from_fn(w.len(), self.rank(), |k, j| {
            let bump = self.step / TAU.sqrt() * (-0.5 * (w[k] * self.step).powi(2)).exp();
            Complex64::new(cos[(k, j)], -sin[(k, j)]) * bump
        }))
    }

    fn scales(&self, _axis: usize) -> Option<Scales> {
        let last = self.first + self.step * self.heights.nrows() as f64;
        Some(Scales {
            narrowest: self.first.abs().max(last.abs()).recip(),
            furthest: PI / self.step,
        })
    }
}
