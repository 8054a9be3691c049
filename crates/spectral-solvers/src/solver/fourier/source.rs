//! How the waves' coefficients get their prior.

use faer::Mat;
use spectral_core::linalg::{LowRank, pivoted_cholesky};
use spectral_core::{Domain, Error, Points, Result};
use spectral_features::FourierBasis;
use spectral_features::waves::{Factor, LagSpectrum, Planned, Taper};

use crate::prior::{Prior, WaveForm};

/// Waves are dropped while they hold, all together, less than this share of the grid's error.
const DROPPED_SHARE: f64 = 0.1;
/// A larger error counts as this one there.
const DROPPED_AT_MOST: f64 = 1e-7;
/// A prior's own waves are dropped only where rounding would lose them anyway.
const ROUNDING_SHARE: f64 = 1e-20;
/// A taper's nodes are factored down to this pivot.
const NODE_PIVOT: f64 = 4e-15;
/// A factor that misses by more than this is the kernel's fault.
const NODE_DEFECT: f64 = 1e-7;

pub(in crate::solver) enum WaveSource {
    /// Independently, from a stationary kernel.
    Lags {
        spectrum: LagSpectrum,
        /// A wave with less than this share of the variance is dropped.
        negligible: f64,
        /// The share of the period's spare length, on each side of the rows, where the waves are still right.
        margin: f64,
    },
    /// From the kernel at the taper's nodes, through its transform T.
    Taper { taper: Taper, transform: Mat<f64> },
    /// From the prior's own form as waves. These are those waves, on the rows' domain.
    Prior(FourierBasis),
}

/// The waves, or the taper's nodes, that have any variance, and a factor of their covariance.
pub(super) struct Coefficients {
    pub active: Vec<usize>,
    pub factor: Factor,
}

impl Coefficients {
    fn independent(variances: &[f64], negligible: f64) -> Self {
        let floor = negligible * variances.iter().sum::<f64>();
        let active: Vec<usize> = (0..variances.len())
            .filter(|&wave| variances[wave] > floor)
            .collect();
        Self {
            factor: Factor::Diagonal(active.iter().map(|&wave| variances[wave].sqrt()).collect()),
            active,
        }
    }

    fn all(factor: Factor) -> Self {
        Self {
            active: (0..factor.waves()).collect(),
            factor,
        }
    }
}

pub(super) fn wave_form(prior: &dyn Prior) -> Result<&dyn WaveForm> {
    prior
        .wave_form()
        .ok_or(Error::Unsupported("this prior has no form as waves"))
}

impl WaveSource {
    pub fn lags(
        Planned {
            grid: spectrum,
            error,
        }: Planned<LagSpectrum>,
        margin: f64,
    ) -> Planned<Self> {
        let negligible =
            DROPPED_SHARE * error.min(DROPPED_AT_MOST) / spectrum.basis().size() as f64;
        Planned {
            grid: Self::Lags {
                spectrum,
                negligible,
                margin,
            },
            error,
        }
    }

    pub fn taper(Planned { grid: taper, error }: Planned<Taper>) -> Planned<Self> {
        Planned {
            grid: Self::Taper {
                transform: taper.transform(),
                taper,
            },
            error,
        }
    }

    /// The waves in which the rows are summarised.
    pub fn basis(&self) -> &FourierBasis {
        match self {
            Self::Lags { spectrum, .. } => spectrum.basis(),
            Self::Taper { taper, .. } => taper.basis(),
            Self::Prior(basis) => basis,
        }
    }

    /// Where the waves are right.
    pub fn region(&self, prior: &dyn Prior) -> Result<Domain> {
        Ok(match self {
            Self::Lags {
                spectrum, margin, ..
            } => spectrum.basis().widened_domain(*margin, *margin),
            Self::Taper { taper, .. } => taper.basis().domain().clone(),
            Self::Prior(_) => wave_form(prior)?.basis().domain().clone(),
        })
    }

    pub(super) fn error_for(&self, prior: &dyn Prior) -> Result<f64> {
        match self {
            Self::Lags { spectrum, .. } => spectrum.error(prior.kernel()),
            Self::Taper { taper, .. } => taper.error(prior.kernel()),
            Self::Prior(_) => Ok(0.0),
        }
    }

    pub(super) fn coefficients(&self, prior: &dyn Prior) -> Result<Coefficients> {
        match self {
            Self::Lags {
                spectrum,
                negligible,
                ..
            } => Ok(Coefficients::independent(
                &spectrum.variances(prior.kernel())?,
                *negligible,
            )),
            Self::Taper { taper, .. } => {
                let nodes = Points::whole(taper.nodes(), 1);
                let LowRank { factor, defect } =
                    pivoted_cholesky(prior.kernel().matrix(nodes, nodes), NODE_PIVOT);
                if defect.is_nan() || defect > NODE_DEFECT {
                    return Err(Error::NotPositiveDefinite);
                }
                Ok(Coefficients::all(Factor::Dense(factor)))
            }
            Self::Prior(basis) => {
                let factor = wave_form(prior)?.factor()?;
                spectral_core::checks::check_equal(
                    "rows of the prior's factor",
                    basis.size(),
                    factor.waves(),
                )?;
                Ok(match factor {
                    Factor::Diagonal(sds) => Coefficients::independent(
                        &sds.iter().map(|sd| sd * sd).collect::<Vec<_>>(),
                        ROUNDING_SHARE,
                    ),
                    dense => Coefficients::all(dense.clone()),
                })
            }
        }
    }
}
