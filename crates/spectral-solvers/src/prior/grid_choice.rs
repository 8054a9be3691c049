//! Which grid a density gets, and how far beyond the rows that grid may be trusted.

use std::f64::consts::TAU;

use spectral_core::linalg::{column_norms, max_abs, max_difference, product};
use spectral_core::{
    Domain, Error, FrequencyGrid, Mat, Points, Result, SpectralDensity, Structure,
};
use spectral_features::FourierBasis;
use spectral_features::waves::{GridErrors, Planned, Quadrature};

use super::gridded::{Beyond, Layout};
use super::interface::Request;
use crate::planning::{FINE_TOLERANCE, Purpose, SHARE_OF_NOISE, SMALL, variance_probes};

/// Restarts are compared on at most this many waves, which take a few milliseconds to solve.
const SCREENING_WAVES: usize = 400;
/// Where a tolerance needs too many waves, it is loosened by this factor at a time.
const LOOSENING: f64 = 4.0;
/// A kernel with a larger error is another kernel.
const LOOSEST: f64 = 0.1;
/// The shares of a period's spare length that are tried as a margin around the rows. The first makes a whole period.
const MARGINS: [f64; 4] = [0.5, 0.25, 0.1, 0.03];
/// Waves that are not on a lattice have no period, so they hold as far out as their phases stay finite.
const UNLIMITED: f64 = 1e150;

struct Chooser<'a> {
    density: &'a dyn SpectralDensity,
    request: &'a Request<'a>,
}

/// A grid, with its error in the kernel.
struct Measured {
    quadrature: Quadrature,
    error: f64,
    /// Whether that meets the tolerance.
    is_accurate: bool,
}

/// The layout of `density`, on the user's grid if there is one.
pub(super) fn choose(
    density: &dyn SpectralDensity,
    grid: Option<&dyn FrequencyGrid>,
    request: &Request,
) -> Result<Layout> {
    let chooser = Chooser { density, request };
    match (grid, request.summary_basis) {
        (Some(grid), _) => chooser.given_grid(grid),
        (None, Some(basis)) => chooser.summary_grid(basis),
        (None, None) => chooser.own_grid(),
    }
}

fn periods(basis: &FourierBasis) -> Vec<f64> {
    let (spacing, _) = basis.spacing_and_steps().unwrap_or_default();
    spacing.iter().map(|spacing| TAU / spacing).collect()
}

fn is_too_large(error: &Error) -> bool {
    matches!(
        error,
        Error::ToleranceNotMet { .. } | Error::TooLarge { .. }
    )
}

impl Chooser<'_> {
    fn is_stationary(&self) -> bool {
        self.density.structure() == Structure::Diagonal
    }

    fn errors(&self, quadrature: &Quadrature, domain: &Domain) -> Result<Option<GridErrors>> {
        let precision = self
            .request
            .accuracy
            .requested
            .map_or(FINE_TOLERANCE, |tolerance| 0.1 * tolerance);
        quadrature.errors(self.density, domain, precision)
    }

    /// The features at `x`, with a column for each point.
    fn features(&self, quadrature: &Quadrature, x: &[f64]) -> Result<Mat<f64>> {
        let waves = quadrature
            .basis()
            .columns(Points::whole(x, self.request.domain.dim()));
        Ok(quadrature
            .factor(self.density)?
            .transposed_times(waves.as_ref()))
    }

    /// The finest grid of at most `max_waves` that the tolerance needs, or else the best of that size.
    fn search(
        &self,
        domain: &Domain,
        tolerance: f64,
        max_waves: usize,
    ) -> Result<Planned<Quadrature>> {
        let mut tolerance = tolerance.clamp(1e-14, LOOSEST);
        loop {
            match Quadrature::choose(self.density, domain, tolerance, max_waves) {
                Ok((grid, errors)) => {
                    return Ok(Planned {
                        grid,
                        error: errors.total(),
                    });
                }
                // A stationary density is integrated instead.
                Err(error)
                    if !is_too_large(&error) || tolerance == LOOSEST || self.is_stationary() =>
                {
                    return Err(error);
                }
                Err(Error::ToleranceNotMet { reached, .. }) if reached.is_finite() => {
                    tolerance = (LOOSENING * tolerance.max(reached)).min(LOOSEST);
                }
                Err(_) => tolerance = (LOOSENING * tolerance).min(LOOSEST),
            }
        }
    }

    /// A grid for `domain` that meets the tolerance, or else the best that is affordable.
    fn accurate_grid(&self, domain: &Domain) -> Result<Measured> {
        let Request {
            purpose, accuracy, ..
        } = *self.request;
        if accuracy.requested.is_none() && purpose != Purpose::Screening {
            match Quadrature::choose(self.density, domain, FINE_TOLERANCE, SMALL) {
                Ok((quadrature, errors)) => {
                    return Ok(Measured {
                        quadrature,
                        error: errors.total(),
                        is_accurate: true,
                    });
                }
                Err(error) if !is_too_large(&error) => return Err(error),
                Err(_) => {}
            }
        }
        // Prediction lengthens the period afterwards, up to twice on each axis.
        let max_waves = match purpose {
            Purpose::Screening => SCREENING_WAVES,
            Purpose::Prediction if domain.dim() == 1 => purpose.max_waves() / 2,
            _ => purpose.max_waves(),
        };
        // The tolerance depends on the variance, which only a first grid can tell.
        let share = purpose.tolerance_share();
        let first_tolerance = accuracy.requested.unwrap_or(SHARE_OF_NOISE);
        let mut found = self.search(domain, share * first_tolerance, max_waves)?;
        let variance = max_abs(column_norms(
            &self.features(&found.grid, &variance_probes(domain))?,
        ));
        let tolerance = accuracy.tolerance(variance);
        if found.error > share * tolerance && found.error <= share * first_tolerance {
            found = self.search(domain, share * tolerance, max_waves)?;
        }
        Ok(Measured {
            quadrature: found.grid,
            error: found.error,
            is_accurate: found.error <= tolerance,
        })
    }

    fn own_grid(&self) -> Result<Layout> {
        let Measured {
            quadrature,
            error,
            is_accurate,
        } = self.accurate_grid(self.request.domain)?;
        if !is_accurate && self.is_stationary() {
            return Err(Error::ToleranceNotMet {
                requested: self.request.accuracy.requested.unwrap_or(SHARE_OF_NOISE),
                reached: error,
            });
        }
        let basis = quadrature.basis();
        let domain = basis.domain().clone();
        let (_, steps) = basis.spacing_and_steps().unwrap_or_default();
        // Errors that small are rounding, but still mean that the grid depends on the parameters.
        let error = error.max(f64::EPSILON);
        let is_for_rows_only =
            self.request.purpose != Purpose::Prediction && self.request.summary_basis.is_none();
        if is_for_rows_only {
            let quadrature = Quadrature::from_basis(FourierBasis::regular(
                domain.clone(),
                &periods(basis),
                steps,
            )?)?;
            return Ok(Layout {
                quadrature,
                beyond: Beyond::Unknown,
                error,
                monitored: Some(domain),
            });
        }
        // Copies of the process do not reach the domain, so it dies away within the period's spare length on each side.
        // A period that holds both those lengths is right everywhere.
        let whole = basis.widened_domain(1.0, 1.0);
        let longer: Vec<f64> = (0..domain.dim()).map(|axis| whole.width(axis)).collect();
        let stretched = |(axis, period): (usize, f64)| {
            (steps[axis] as f64 * longer[axis] / period).ceil() as usize
        };
        let more_steps: Vec<usize> = periods(basis)
            .into_iter()
            .enumerate()
            .map(stretched)
            .collect();
        let size: f64 = more_steps.iter().map(|&m| 2.0 * m as f64 + 1.0).product();
        let fits = self.is_stationary() || size <= Purpose::Prediction.max_waves() as f64;
        let (period, steps) = if fits {
            (longer, &more_steps[..])
        } else {
            (periods(basis), steps)
        };
        let quadrature =
            Quadrature::from_basis(FourierBasis::regular(domain.clone(), &period, steps)?)?;
        let layout = if self.is_stationary() {
            let quadrature = quadrature.in_basis(quadrature.basis().on(whole)?)?;
            Layout {
                quadrature,
                beyond: Beyond::Uncorrelated,
                error,
                monitored: None,
            }
        } else {
            self.with_margin(quadrature, error)?
        };
        Ok(Layout {
            monitored: Some(domain),
            ..layout
        })
    }

    /// Extends the waves beyond the rows, for as far as aliasing stays no worse than the error at the rows allows.
    fn with_margin(&self, quadrature: Quadrature, error: f64) -> Result<Layout> {
        let basis = quadrature.basis();
        let tolerance = self.request.accuracy.requested.unwrap_or(SHARE_OF_NOISE);
        let holds = |margin: f64| {
            // A stationary kernel's error depends on lags, so one side stands for both.
            let tested =
                basis.widened_domain(if self.is_stationary() { 0.0 } else { margin }, margin);
            self.errors(&quadrature, &tested)
                .ok()
                .flatten()
                .map(|errors| errors.aliasing)
        };
        let mut chosen = (MARGINS[MARGINS.len() - 1], Beyond::Unknown);
        for margin in MARGINS {
            if let Some(aliasing) =
                holds(margin).filter(|&aliasing| aliasing <= tolerance.max(2.0 * error))
            {
                let is_whole = margin == MARGINS[0] && aliasing <= tolerance;
                chosen = (
                    margin,
                    if is_whole {
                        Beyond::Uncorrelated
                    } else {
                        Beyond::Unknown
                    },
                );
                break;
            }
        }
        let (margin, beyond) = chosen;
        let quadrature = quadrature.in_basis(basis.on(basis.widened_domain(margin, margin))?)?;
        Ok(Layout {
            quadrature,
            beyond,
            error,
            monitored: None,
        })
    }

    /// The summary's own frequencies, unless they alias. The Fourier solver can then taper a finer grid's kernel to fit.
    fn summary_grid(&self, basis: &FourierBasis) -> Result<Layout> {
        let domain = self.request.domain;
        let quadrature = Quadrature::from_basis(basis.clone())?;
        let too_many_axes = Error::Unsupported("a density on more than three axes needs a grid");
        let errors = self.errors(&quadrature, domain)?.ok_or(too_many_axes)?;
        let error = errors.total().max(f64::EPSILON);
        let can_taper = domain.dim() == 1;
        let allowed = self
            .request
            .accuracy
            .requested
            .unwrap_or(100.0 * FINE_TOLERANCE);
        if can_taper && errors.aliasing > allowed.max(errors.truncation) {
            return self.own_grid();
        }
        if self.request.purpose != Purpose::Prediction {
            let monitored = Some(domain.clone());
            return Ok(Layout {
                quadrature,
                beyond: Beyond::Unknown,
                error,
                monitored,
            });
        }
        let layout = self.with_margin(quadrature, error)?;
        let reaches_everywhere = layout.beyond == Beyond::Uncorrelated;
        if can_taper && !reaches_everywhere && errors.truncation <= allowed {
            return self.own_grid();
        }
        Ok(layout)
    }

    fn given_grid(&self, grid: &dyn FrequencyGrid) -> Result<Layout> {
        let domain = self.request.domain;
        let mut quadrature = Quadrature::from_grid(grid, domain.clone())?;
        if let Some(shared) = self
            .request
            .summary_basis
            .and_then(|basis| quadrature.in_basis(basis.clone()).ok())
        {
            quadrature = shared;
        }
        let is_for_prediction = self.request.purpose == Purpose::Prediction;
        let wraps = periods(quadrature.basis())
            .iter()
            .enumerate()
            .any(|(axis, &period)| period < domain.width(axis));
        if is_for_prediction && wraps {
            return Err(Error::Aliasing { estimate: 1.0 });
        }
        if is_for_prediction && let Some(errors) = self.errors(&quadrature, domain)? {
            return self.with_margin(quadrature, errors.total());
        }
        let error = if is_for_prediction {
            self.error_against_own_grid(&quadrature)?
        } else {
            0.0
        };
        let everywhere = quadrature
            .basis()
            .on(vec![-UNLIMITED..=UNLIMITED; domain.dim()])?;
        let quadrature = quadrature.in_basis(everywhere)?;
        Ok(Layout {
            quadrature,
            beyond: Beyond::Unknown,
            error,
            monitored: None,
        })
    }

    /// An irregular grid's error, measured against a regular one. Where there is none it is unknown, and given as zero.
    fn error_against_own_grid(&self, quadrature: &Quadrature) -> Result<f64> {
        let domain = self.request.domain;
        let reference = match self.accurate_grid(domain) {
            Ok(reference) if reference.is_accurate => reference.quadrature,
            _ if self.request.accuracy.requested.is_some() => {
                return Err(Error::Unsupported(
                    "this grid's error cannot be measured, so it takes no tolerance",
                ));
            }
            _ => return Ok(0.0),
        };
        let x = domain.probes(48);
        let kernel = |quadrature: &Quadrature| {
            self.features(quadrature, &x)
                .map(|u| product(u.transpose(), u.as_ref()))
        };
        let expected = kernel(&reference)?;
        Ok(
            max_difference(kernel(quadrature)?.as_ref(), expected.as_ref())
                / expected.norm_max().max(f64::MIN_POSITIVE),
        )
    }
}
