use faer::Mat;
use num_complex::Complex64;
use spectral_core::checks::{check_equal, check_matrix_size, check_tolerance, invalid};
use spectral_core::linalg::{LowRank, column, complex_outer, pivoted_cholesky, product};
use spectral_core::{
    Domain, Error, FeatureMap, Generator, Kernel, Points, Result, WaveMixing, Waves,
};

use crate::basis::signed_weight;
use crate::factor::Factor;
use crate::grid_report::GridErrors;
use crate::grid_search::MAX_DENSE;
use crate::lags::LagSpectrum;
use crate::taper::Taper;
use crate::{FourierBasis, GridReport, TrigPolynomial};

/// Regular Fourier features of a real process (Jawaid et al., 2026): waves on a frequency grid, with coefficients that
/// are correlated as the spectral density says.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct RegularFeatures {
    basis: FourierBasis,
    factor: Factor,
    report: GridReport,
}

impl RegularFeatures {
    /// The features of a kernel whose density is unknown, with its error measured against the kernel itself.
    ///
    /// It takes any kernel on a line, which must be defined for a quarter of the domain's width beyond each end, and
    /// stationary kernels in up to three dimensions. The whole error is reported as truncation.
    ///
    /// # Errors
    /// If the domain or tolerance is invalid, or the tolerance cannot be met.
    pub fn from_kernel(
        kernel: &dyn Kernel,
        domain: impl Into<Domain>,
        tolerance: f64,
    ) -> Result<Self> {
        let domain = domain.into();
        let tolerance = check_tolerance(tolerance)?;
        domain.validate()?;
        check_equal(
            "the domain's dimension",
            kernel.input_dim().unwrap_or(domain.dim()),
            domain.dim(),
        )?;
        let lags = LagSpectrum::plan(kernel, &domain, 0.5 * tolerance, 1.0, 1 << 21)?;
        let (basis, factor, error) = match lags {
            Some(plan) if plan.error <= tolerance => {
                let sds = plan
                    .grid
                    .variances(kernel)?
                    .iter()
                    .map(|variance| variance.sqrt())
                    .collect();
                (plan.grid.basis().clone(), Factor::Diagonal(sds), plan.error)
            }
            _ if domain.dim() == 1 => {
                let plan = Taper::plan(kernel, &domain, 0.5 * tolerance, MAX_DENSE)?;
                if plan.error > tolerance {
                    let reached = lags.map_or(plan.error, |lags| lags.error.min(plan.error));
                    return Err(Error::ToleranceNotMet {
                        requested: tolerance,
                        reached,
                    });
                }
                let nodes = Points::whole(plan.grid.nodes(), 1);
                let pivot = (0.05 * tolerance).max(2e-15);
                let LowRank {
                    factor,
                    defect: rest,
                } = pivoted_cholesky(kernel.matrix(nodes, nodes), pivot);
                if rest.is_nan() || rest > 1e-8_f64.max(10.0 * pivot) {
                    return Err(invalid(
                        "kernel",
                        format!("it is not positive semi-definite (relative defect {rest:.1e})"),
                    ));
                }
                let factor = product(plan.grid.transform().as_ref(), factor.as_ref());
                (plan.grid.basis().clone(), Factor::Dense(factor), plan.error)
            }
            Some(plan) => {
                return Err(Error::ToleranceNotMet {
                    requested: tolerance,
                    reached: plan.error,
                });
            }
            None => {
                return Err(Error::Unsupported(
                    "in several dimensions this kernel needs product or random features",
                ));
            }
        };
        let report = GridReport::new(
            &basis,
            Some(GridErrors {
                aliasing: 0.0,
                truncation: error,
            }),
        );
        Ok(Self {
            basis,
            factor,
            report,
        })
    }

    /// The features that a [map's waves](FeatureMap::waves) describe. Their errors are unknown.
    ///
    /// # Errors
    /// If the parts of the description disagree.
    pub fn from_waves(waves: Waves) -> Result<Self> {
        let basis = FourierBasis::from_waves(&waves)?;
        let factor = match waves.mixing {
            WaveMixing::Diagonal(sds) => Factor::Diagonal(sds.to_vec()),
            WaveMixing::Dense(mixing) => Factor::Dense(mixing.to_owned()),
        };
        check_equal(
            "rows of the mixing, one for each wave",
            basis.size(),
            factor.waves(),
        )?;
        let report = GridReport::new(&basis, None);
        Ok(Self::from_parts(basis, factor, report))
    }

    pub(crate) fn from_parts(basis: FourierBasis, factor: Factor, report: GridReport) -> Self {
        Self {
            basis,
            factor,
            report,
        }
    }

    /// Its grid and errors.
    pub fn report(&self) -> &GridReport {
        &self.report
    }

    /// Its waves, in which to summarise data for it.
    pub fn basis(&self) -> &FourierBasis {
        &self.basis
    }

    /// C, where the coefficients of its waves have the covariance CCᵀ.
    pub fn factor(&self) -> &Factor {
        &self.factor
    }

    /// A draw from the process.
    pub fn sample(&self, seed: u64) -> TrigPolynomial {
        let coefficients = self
            .factor
            .times(column(&Generator::new(seed).normals(self.rank())));
        TrigPolynomial::from_parts(self.basis.clone(), coefficients.col_as_slice(0).to_vec())
    }

    /// s(ω, ω′) at the [`frequencies`](FourierBasis::frequencies) of a regular basis.
    ///
    /// For features made from a kernel, this is the spectral surface of the kernel once it is tapered to zero outside
    /// the domain. A stationary spectrum's delta shows as a diagonal of height S(ω)/Δω.
    ///
    /// # Errors
    /// If the matrix would be too large.
    pub fn spectral_surface(&self) -> Result<Mat<Complex64>> {
        let (spacing, _) = self
            .basis
            .spacing_and_steps()
            .ok_or(Error::Unsupported("a surface needs a regular grid"))?;
        let size = self.basis.size();
        let cell = spacing.iter().product::<f64>();
        check_matrix_size(2 * size, size)?;
        let c = self
            .factor
            .times(Mat::identity(self.rank(), self.rank()).as_ref());
        let shift = self.basis.exponentials(&vec![0.0; spacing.len()]);
        let u = Mat::from_fn(size, c.ncols(), |i, j| {
            signed_weight(i, size, |at| c[(at, j)].into()) * shift[i] / cell
        });
        Ok(complex_outer(u.as_ref(), u.as_ref()))
    }
}

impl FeatureMap for RegularFeatures {
    fn rank(&self) -> usize {
        self.factor.rank()
    }

    fn input_dim(&self) -> usize {
        self.basis.input_dim()
    }

    fn domain(&self) -> Option<&Domain> {
        Some(self.basis.domain())
    }

    fn waves(&self) -> Option<Waves<'_>> {
        Some(Waves {
            domain: self.basis.domain(),
            center: self.basis.center(),
            frequencies: self.basis.wave_frequencies(),
            mixing: match &self.factor {
                Factor::Diagonal(sds) => WaveMixing::Diagonal(sds),
                Factor::Dense(mixing) => WaveMixing::Dense(mixing.as_ref()),
            },
        })
    }

    fn write_features(&self, x: &[f64], out: &mut [f64]) {
        let features = self
            .factor
            .transposed_times(self.basis.columns(Points::whole(x, x.len())).as_ref());
        out.copy_from_slice(features.col_as_slice(0));
    }

    fn features(&self, x: Points) -> Result<Mat<f64>> {
        spectral_core::checks::check_feature_points(self, x)?;
        let mut features = Mat::zeros(x.len(), self.rank());
        for rows in spectral_core::internal::ranges(x.len(), (1 << 20) / self.basis.size()) {
            let block = self
                .factor
                .transposed_times(self.basis.columns(x.slice(rows.clone())).as_ref());
            features
                .subrows_mut(rows.start, rows.len())
                .copy_from(block.transpose());
        }
        Ok(features)
    }
}

spectral_core::deserialize_checked!(RegularFeatures { basis: FourierBasis, factor: Factor, report: GridReport } if |features| {
    features.factor.waves() == features.basis.size()
});
