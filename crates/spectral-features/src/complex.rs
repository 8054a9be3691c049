use std::f64::consts::FRAC_1_SQRT_2;

use faer::Mat;
use num_complex::Complex64;
use spectral_core::checks::check_matrix_size;
use spectral_core::linalg::complex_outer;
use spectral_core::{Generator, Points, Result};

use crate::basis::mix_signs;
use crate::{FourierBasis, GridReport, TrigPolynomial};

#[derive(Clone, Debug)]
pub(crate) enum ComplexFactor {
    Diagonal(Vec<f64>),
    Dense(Mat<Complex64>),
}

/// Regular Fourier features φ of a complex process with circular weights: k(x, x′) = φ(x) φ(x′)ᴴ.
///
/// They come from [`FeaturesBuilder::build_complex`](crate::FeaturesBuilder::build_complex).
#[derive(Clone, Debug)]
pub struct ComplexFeatures {
    pub(crate) basis: FourierBasis,
    pub(crate) factor: ComplexFactor,
    pub(crate) report: GridReport,
}

/// A draw from a complex process.
#[derive(Clone, Debug, PartialEq)]
pub struct ComplexSample([TrigPolynomial; 2]);

impl ComplexSample {
    /// Its values, at points in the domain.
    ///
    /// # Errors
    /// If a point is not finite, has another dimension, or lies outside the domain.
    pub fn eval<'a>(&self, x: impl Into<Points<'a>>) -> Result<Vec<Complex64>> {
        let x = x.into();
        Ok(self.0[0]
            .eval(x)?
            .into_iter()
            .zip(self.0[1].eval(x)?)
            .map(|(re, im)| Complex64::new(re, im))
            .collect())
    }
}

impl ComplexFeatures {
    /// The number of features.
    pub fn rank(&self) -> usize {
        match &self.factor {
            ComplexFactor::Diagonal(sds) => sds.len(),
            ComplexFactor::Dense(c) => c.ncols(),
        }
    }

    /// Its grid and errors.
    pub fn report(&self) -> &GridReport {
        &self.report
    }

    /// The features, with a row for each point.
    ///
    /// # Errors
    /// If a point is not finite, has another dimension, or lies outside the domain.
    pub fn features(&self, x: Points) -> Result<Mat<Complex64>> {
        self.basis.domain().check(x)?;
        check_matrix_size(x.len(), 4 * self.basis.size())?;
        let rows: Vec<Vec<Complex64>> = x.iter().map(|x| self.basis.exponentials(x)).collect();
        let waves = |scale: &dyn Fn(usize) -> f64| {
            Mat::from_fn(x.len(), self.basis.size(), |i, j| rows[i][j] * scale(j))
        };
        Ok(match &self.factor {
            ComplexFactor::Diagonal(sds) => waves(&|j| sds[j]),
            ComplexFactor::Dense(c) => {
                complex_outer(waves(&|_| 1.0).as_ref(), c.adjoint().to_owned().as_ref())
            }
        })
    }

    /// The matrix of φ(xᵢ) φ(x′ⱼ)ᴴ.
    ///
    /// # Errors
    /// If a point is not finite, has another dimension, or lies outside the domain.
    pub fn kernel_matrix(&self, x: Points, x2: Points) -> Result<Mat<Complex64>> {
        check_matrix_size(x.len(), x2.len().saturating_mul(2))?;
        Ok(complex_outer(
            self.features(x)?.as_ref(),
            self.features(x2)?.as_ref(),
        ))
    }

    /// A draw from the process.
    pub fn sample(&self, seed: u64) -> ComplexSample {
        let mut rng = Generator::new(seed);
        let size = self.basis.size();
        let noise: Vec<Complex64> = (0..self.rank())
            .map(|_| Complex64::new(rng.normal(), rng.normal()) * FRAC_1_SQRT_2)
            .collect();
        let weight = |index: usize| match &self.factor {
            ComplexFactor::Diagonal(sds) => sds[index] * noise[index],
            ComplexFactor::Dense(c) => c
                .row(index)
                .iter()
                .zip(&noise)
                .map(|(c, noise)| c * noise)
                .sum(),
        };
        let (re, im) = (0..size)
            .map(|index| mix_signs(index, size, weight))
            .map(|c| (c.re, c.im))
            .unzip();
        ComplexSample([re, im].map(|part| TrigPolynomial::from_parts(self.basis.clone(), part)))
    }
}
