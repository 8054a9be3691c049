//! The linear map from a density's values on a grid to the covariance of real waves, and its adjoint.

use faer::{Mat, MatRef};
use num_complex::Complex64;
use spectral_core::checks::{check_density_matrix, describe_frequency};
use spectral_core::checks::{check_equal, check_matrix_size, check_size, check_tolerance, invalid};
use spectral_core::internal::arg_max;
use spectral_core::linalg::{LowRank, dot, max_abs, pivoted_cholesky};
use spectral_core::{
    DensityWeights, Domain, Error, FrequencyGrid, Points, Result, SpectralDensity, Structure,
};

use crate::FourierBasis;
use crate::basis::{mix_signs, unmix_signs};
use crate::factor::{Factor, WaveWeights};
use crate::grid_report::GridErrors;
use crate::grid_search::{MAX_DENSE, Search, bad_value, diagonal};

/// A relative defect above this is the density's fault, and not rounding.
pub(crate) const DEFECT: f64 = 1e-8;

/// `w` is where that is worst, if that is known.
pub(crate) fn not_real(w: Option<&[f64]>) -> Error {
    let place = w.map_or(String::new(), |w| format!(" at {}", describe_frequency(w)));
    let advice = "make it symmetric, or in Rust simulate it by build_complex";
    invalid(
        "density",
        format!(
            "s(-w, -w') is not the conjugate of s(w, w'){place}, so its process is complex: {advice}"
        ),
    )
}

/// A pivot this small, relative to the largest variance, is rounding.
pub(crate) const SMALLEST_PIVOT: f64 = 1e-15;
/// An imaginary part this small, relative to the real part, is rounding.
const NEGLIGIBLE_IMAGINARY: f64 = 1e-14;

/// Waves, with the quadrature weight wⱼ of each signed frequency ωⱼ.
///
/// A density then gives exp(iωⱼ·x) and exp(iωₖ·x) coefficients with the covariance s(ωⱼ, ωₖ) wⱼ wₖ. Where that makes a
/// complex kernel, [`factor`](Self::factor) describes its real part.
#[derive(Clone, Debug)]
pub struct Quadrature {
    pub(crate) basis: FourierBasis,
    pub(crate) weights: Vec<f64>,
}

pub(crate) fn check_definite(defect: f64, pivot: f64) -> Result<()> {
    if !defect.is_finite() {
        return Err(bad_value());
    }
    if defect > DEFECT.max(10.0 * pivot) {
        let reason = format!(
            "it is not positive semi-definite, although every pair of frequencies is (relative defect {defect:.1e})"
        );
        return Err(invalid("density", reason));
    }
    Ok(())
}

/// A factor of the covariance, without the directions whose variance is below `pivot` times the largest.
pub(crate) fn pivoted_factor(covariance: Mat<f64>, pivot: f64) -> Result<Mat<f64>> {
    let LowRank { factor, defect } = pivoted_cholesky(covariance, pivot);
    check_definite(defect, pivot).map(|()| factor)
}

/// The real waves' covariance, from the signed frequencies'. Also returns the largest imaginary part that it drops.
pub(crate) fn real_covariance(signed: &Mat<Complex64>) -> (Mat<f64>, f64) {
    let size = signed.nrows();
    let mut imaginary: f64 = 0.0;
    let real = Mat::from_fn(size, size, |i, j| {
        let value = mix_signs(j, size, |l| mix_signs(i, size, |k| signed[(k, l)]).conj());
        imaginary = imaginary.max(value.im.abs());
        value.re
    });
    (real, imaginary)
}

/// A factor of the real waves' covariance, from the signed frequencies': its real parts, and then its imaginary ones.
pub(crate) fn split_factor(signed: &Mat<Complex64>) -> Mat<f64> {
    let (size, rank) = signed.shape();
    let mut parts = Mat::zeros(size, 2 * rank);
    for j in 0..rank {
        let column = signed.col_as_slice(j);
        for i in 0..size {
            let value = mix_signs(i, size, |k| column[k]);
            parts[(i, j)] = value.re;
            parts[(i, rank + j)] = value.im;
        }
    }
    parts
}

/// The sum of the values at each frequency and its opposite. The origin is its own opposite, and counts once.
pub(crate) fn fold_signs(values: &[f64]) -> Vec<f64> {
    let last = values.len() - 1;
    (0..=last)
        .map(|i| {
            if 2 * i == last {
                values[i]
            } else {
                values[i] + values[last - i]
            }
        })
        .collect()
}

impl Quadrature {
    /// The frequencies and weights of a grid, for use on `domain`.
    ///
    /// # Errors
    /// If the grid or domain is invalid, or their dimensions differ.
    pub fn from_grid(grid: &dyn FrequencyGrid, domain: impl Into<Domain>) -> Result<Self> {
        let (basis, weights) = FourierBasis::from_grid(grid, domain)?;
        Ok(Self { basis, weights })
    }

    /// The rectangle rule on the frequencies of a regular basis.
    ///
    /// # Errors
    /// If the basis is not regular.
    pub fn from_basis(basis: FourierBasis) -> Result<Self> {
        let (spacing, _) = basis
            .spacing_and_steps()
            .ok_or(Error::Unsupported("these waves are not a regular grid"))?;
        Ok(Self {
            weights: vec![spacing.iter().product(); basis.size()],
            basis,
        })
    }

    /// The coarsest regular grid that meets `tolerance` on `domain`, and its errors.
    ///
    /// # Errors
    /// If the density is invalid, or the tolerance needs more waves than are allowed.
    pub fn choose(
        density: &dyn SpectralDensity,
        domain: &Domain,
        tolerance: f64,
        max_waves: usize,
    ) -> Result<(Self, GridErrors)> {
        domain.validate()?;
        check_equal(
            "the domain's dimension",
            density.frequency_dim(),
            domain.dim(),
        )?;
        let (basis, errors) = Search::new(density, domain)
            .with_limit(max_waves)
            .choose(check_tolerance(tolerance)?)?;
        Ok((Self::from_basis(basis)?, errors))
    }

    /// Its waves.
    pub fn basis(&self) -> &FourierBasis {
        &self.basis
    }

    /// The same rule in another basis, which may differ in its domain and its centre only.
    ///
    /// # Errors
    /// If the basis has other frequencies.
    pub fn in_basis(&self, basis: FourierBasis) -> Result<Self> {
        if basis.has_frequencies_of(&self.basis) {
            Ok(Self {
                basis,
                weights: self.weights.clone(),
            })
        } else {
            Err(Error::Unsupported(
                "the basis must have the frequencies of the grid",
            ))
        }
    }

    /// Its errors on `domain`, down to about `precision`. Only those of a regular grid of up to three axes are known.
    ///
    /// # Errors
    /// If the density is invalid or has another dimension.
    pub fn errors(
        &self,
        density: &dyn SpectralDensity,
        domain: &Domain,
        precision: f64,
    ) -> Result<Option<GridErrors>> {
        domain.validate()?;
        check_equal(
            "the domain's dimension",
            self.basis.domain().dim(),
            domain.dim(),
        )?;
        check_equal(
            "the density's dimension",
            domain.dim(),
            density.frequency_dim(),
        )?;
        let Some((spacing, steps)) = self.basis.spacing_and_steps().filter(|_| domain.dim() <= 3)
        else {
            return Ok(None);
        };
        Search::new(density, domain)
            .with_scan_for(self.basis.size())
            .estimate(spacing, steps, precision)
            .map(Some)
    }

    /// Each weight, turned by the phase of its frequency at the basis's centre.
    fn turned_weights(&self, frequencies: &[f64]) -> Vec<Complex64> {
        let center = self.basis.center();
        let phases = frequencies.chunks(center.len()).map(|w| dot(w, center));
        phases
            .zip(&self.weights)
            .map(|(phase, &weight)| Complex64::from_polar(weight, phase))
            .collect()
    }

    /// The variance of each signed frequency's coefficient, for a diagonal density.
    pub(crate) fn signed_variances(&self, density: &dyn SpectralDensity) -> Result<Vec<f64>> {
        let values = diagonal(density, &self.basis.frequencies())?;
        Ok(values
            .iter()
            .zip(&self.weights)
            .map(|(value, weight)| value * weight)
            .collect())
    }

    /// The factor of the signed frequencies' covariance, if the density has one.
    pub(crate) fn signed_factor(
        &self,
        density: &dyn SpectralDensity,
    ) -> Result<Option<Mat<Complex64>>> {
        let w = self.basis.frequencies();
        let Some(mut factor) = density.factor(Points::whole(&w, density.frequency_dim())) else {
            return Ok(None);
        };
        check_equal(
            "rows of the density's factor",
            self.basis.size(),
            factor.nrows(),
        )?;
        let weights = self.turned_weights(&w);
        for j in 0..factor.ncols() {
            let column = factor.col_as_slice_mut(j);
            if let Some(row) = column.iter().position(|value| !value.is_finite()) {
                let at = describe_frequency(Points::whole(&w, density.frequency_dim()).point(row));
                return Err(invalid(
                    "density",
                    format!("its factor is NaN or infinite at {at}"),
                ));
            }
            column
                .iter_mut()
                .zip(&weights)
                .for_each(|(value, weight)| *value *= weight);
        }
        Ok(Some(factor))
    }

    /// The covariance of the signed frequencies' coefficients, from index `from` on.
    pub(crate) fn signed_covariance(
        &self,
        density: &dyn SpectralDensity,
        from: usize,
    ) -> Result<Mat<Complex64>> {
        let size = self.basis.size();
        check_matrix_size(2 * size, size)?;
        let frequencies = self.basis.frequencies();
        let w = Points::whole(&frequencies, density.frequency_dim()).slice(from..size);
        let weights = &self.turned_weights(&frequencies)[from..];
        let mut s = density.density_matrix(w, w);
        check_density_matrix(w, s.as_ref())?;
        for (j, right) in weights.iter().enumerate() {
            s.col_as_slice_mut(j)
                .iter_mut()
                .zip(weights)
                .for_each(|(s, left)| *s *= left * right.conj());
        }
        Ok(s)
    }

    /// Fails unless the density is that of a real process, as far as the grid shows.
    ///
    /// # Errors
    /// If s(−ω, −ω′) is not the conjugate of s(ω, ω′), or the density is not finite.
    pub fn check_real(&self, density: &dyn SpectralDensity) -> Result<()> {
        /// Off the diagonal, every frequency is set against this many, which are spread by their power.
        const PARTNERS: usize = 16;
        let frequencies = self.basis.frequencies();
        let power = diagonal(density, &frequencies)?;
        let w = Points::whole(&frequencies, density.frequency_dim());
        let mut defects: Vec<f64> = power
            .iter()
            .zip(power.iter().rev())
            .map(|(own, mirror)| (own - mirror).abs())
            .collect();
        if density.structure() != Structure::Diagonal {
            let total: f64 = power.iter().sum();
            let sums: Vec<f64> = power
                .iter()
                .scan(0.0, |sum, own| {
                    *sum += own;
                    Some(*sum)
                })
                .collect();
            let at_share = |share: f64| {
                sums.partition_point(|&sum| sum < share * total)
                    .min(sums.len() - 1)
            };
            let partners: Vec<usize> = (0..PARTNERS)
                .map(|index| at_share((index as f64 + 0.5) / PARTNERS as f64))
                .collect();
            let mirrors: Vec<usize> = partners
                .iter()
                .map(|index| power.len() - 1 - index)
                .collect();
            let [own, mirrored] = [partners, mirrors].map(|chosen| {
                density.density_matrix(w, Points::whole(&w.select(&chosen), w.dim()))
            });
            for j in 0..PARTNERS {
                let pairs = own
                    .col_as_slice(j)
                    .iter()
                    .zip(mirrored.col_as_slice(j).iter().rev());
                for (defect, (own, mirror)) in defects.iter_mut().zip(pairs) {
                    *defect = defect.max((own - mirror.conj()).norm());
                }
            }
        }
        let worst = arg_max(defects.iter().copied());
        if defects[worst] > DEFECT * max_abs(power.iter().copied()) {
            return Err(not_real(Some(w.point(worst))));
        }
        Ok(())
    }

    /// A factor of the covariance that a density gives the waves' coefficients.
    ///
    /// For a factored density it is linear in u(ω). It has as many columns as u if u(−ω) = conj u(ω), and otherwise
    /// twice as many.
    ///
    /// # Errors
    /// If the density is not finite or not positive semidefinite on the grid.
    pub fn factor(&self, density: &dyn SpectralDensity) -> Result<Factor> {
        check_equal(
            "the density's dimension",
            self.basis.domain().dim(),
            density.frequency_dim(),
        )?;
        match density.structure() {
            Structure::Diagonal => {
                let variances = fold_signs(&self.signed_variances(density)?);
                Ok(Factor::Diagonal(
                    variances.iter().map(|variance| variance.sqrt()).collect(),
                ))
            }
            Structure::Factored => {
                let missing = || invalid("density", "it is factored but gives no factor");
                let parts = split_factor(&self.signed_factor(density)?.ok_or_else(missing)?);
                let rank = parts.ncols() / 2;
                let size = |from: usize| {
                    max_abs(
                        (from..from + rank)
                            .flat_map(|j| parts.col_as_slice(j))
                            .copied(),
                    )
                };
                let is_real = size(rank) <= NEGLIGIBLE_IMAGINARY * size(0);
                Ok(Factor::Dense(if is_real {
                    parts.subcols(0, rank).to_owned()
                } else {
                    parts
                }))
            }
            Structure::Dense => {
                let advice = "use a smaller grid";
                check_size(
                    "the frequencies of a dense density",
                    self.basis.size() as f64,
                    MAX_DENSE,
                    advice,
                )?;
                let (covariance, _) = real_covariance(&self.signed_covariance(density, 0)?);
                pivoted_factor(covariance, SMALLEST_PIVOT).map(Factor::Dense)
            }
            _ => Err(Error::Unsupported(
                "a spectrum of atoms has exact features, and takes no grid",
            )),
        }
    }

    /// Carries weights on the waves back to the density's values, and hands them to `receive`. This is the adjoint of
    /// the map behind [`factor`](Self::factor), and the weights must be of the kind that the density's structure names.
    ///
    /// # Errors
    /// If the weights do not suit the density's structure.
    pub fn pull_back(
        &self,
        density: &dyn SpectralDensity,
        weights: &WaveWeights,
        receive: impl FnOnce(&DensityWeights),
    ) -> Result<()> {
        let w = self.basis.frequencies();
        let frequencies = Points::whole(&w, self.basis.domain().dim());
        let size = self.basis.size();
        match (density.structure(), weights) {
            (Structure::Diagonal, WaveWeights::Diagonal(weights)) => {
                check_equal("weights, one for each wave", size, weights.len())?;
                let weights: Vec<f64> = fold_signs(weights)
                    .iter()
                    .zip(&self.weights)
                    .map(|(a, b)| a * b)
                    .collect();
                receive(&DensityWeights::Diagonal {
                    frequencies,
                    weights: &weights,
                });
            }
            (Structure::Dense, WaveWeights::Dense(real)) => {
                check_equal("rows of the weights", size, real.nrows())?;
                check_equal("columns of the weights", size, real.ncols())?;
                let turned = self.turned_weights(&w);
                let signed = Mat::from_fn(size, size, |j, k| {
                    let along_row = |i: usize| unmix_signs(k, size, |l| real[(i, l)].into()).conj();
                    turned[j].conj() * turned[k] * unmix_signs(j, size, along_row)
                });
                receive(&DensityWeights::Dense {
                    frequencies,
                    weights: signed.as_ref(),
                });
            }
            (Structure::Factored, WaveWeights::Factored(real)) => {
                check_equal("rows of the weights", size, real.nrows())?;
                let rank = density
                    .factor(frequencies.slice(0..0))
                    .map_or(0, |factor| factor.ncols());
                let signed = self.signed_factor_weights(real.as_ref(), rank, &w)?;
                receive(&DensityWeights::Factored {
                    frequencies,
                    weights: signed.as_ref(),
                });
            }
            _ => {
                return Err(Error::Unsupported(
                    "the weights do not have the density's structure",
                ));
            }
        }
        Ok(())
    }

    /// ∂L/∂u for a u of `rank` columns, from ∂L/∂C.
    fn signed_factor_weights(
        &self,
        real: MatRef<f64>,
        rank: usize,
        w: &[f64],
    ) -> Result<Mat<Complex64>> {
        let has_imaginary_parts = real.ncols() != rank;
        if has_imaginary_parts {
            check_equal("columns of the weights", 2 * rank, real.ncols())?;
        }
        let entry = |i: usize, j: usize| {
            Complex64::new(
                real[(i, j)],
                if has_imaginary_parts {
                    real[(i, rank + j)]
                } else {
                    0.0
                },
            )
        };
        let size = self.basis.size();
        let turned = self.turned_weights(w);
        Ok(Mat::from_fn(size, rank, |k, j| {
            turned[k].conj() * unmix_signs(k, size, |i| entry(i, j))
        }))
    }
}
