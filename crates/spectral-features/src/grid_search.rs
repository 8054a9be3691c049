//! Choosing a regular grid for a density, and estimating the errors of a given one.
//!
//! Truncation is bounded from the density's diagonal. Aliasing is measured, as the change in the kernel at probe points
//! when the spacing shrinks.

use std::f64::consts::TAU;

use faer::Mat;
use num_complex::Complex64;
use spectral_core::checks::{check_density_diagonal, check_density_matrix};
use spectral_core::checks::{check_size, invalid};
use spectral_core::linalg::{complex_outer, max_abs};
use spectral_core::{Domain, Error, Points, Result, SpectralDensity, Structure};

use crate::FourierBasis;
use crate::grid_report::GridErrors;

/// How much finer the grid is against which aliasing is measured.
const REFINEMENT: f64 = 1.3;
/// The most waves for each structure. A dense covariance of this size takes seconds to factor.
pub(crate) const MAX_DENSE: usize = 4500;
const MAX_FACTORED: usize = 1 << 16;
const MAX_DIAGONAL: usize = 1 << 21;
/// Without a density's scales, the scan of its diagonal starts with this many steps, by the dimension.
const FIRST_SCAN: [usize; 3] = [1024, 32, 8];
/// The first period that is tried, in widths of the domain.
const FIRST_PERIOD: f64 = 1.1;
/// The share of the tolerance that aliasing and truncation may each take.
const ERROR_SHARE: f64 = 0.25;
/// After this many refinements the period has grown by a factor of 1e22.
const MAX_REFINEMENTS: usize = 200;

pub(crate) struct Search<'a> {
    density: &'a dyn SpectralDensity,
    domain: &'a Domain,
    diagonal: bool,
    /// The most waves in a grid.
    limit: usize,
    /// The most frequencies in a scan of the diagonal.
    scan_limit: usize,
}

/// For each axis, the diagonal's mass beyond each number of steps: of S if stationary, and otherwise of √s.
struct Tails {
    beyond: Vec<Vec<f64>>,
    total: f64,
}

fn size(steps: &[usize]) -> f64 {
    steps.iter().map(|&m| 2.0 * m as f64 + 1.0).product()
}

pub(crate) fn bad_value() -> Error {
    invalid(
        "density",
        "it is NaN, infinite, or so large that its sum overflows",
    )
}

/// s(ω, ω) at each frequency.
pub(crate) fn diagonal(density: &dyn SpectralDensity, w: &[f64]) -> Result<Vec<f64>> {
    let w = Points::whole(w, density.frequency_dim());
    let mut values: Vec<Complex64> = Vec::with_capacity(w.len());
    for rows in spectral_core::internal::ranges(w.len(), 4096) {
        match density.factor(w.slice(rows.clone())) {
            Some(u) => values.extend(
                (0..u.nrows()).map(|i| u.row(i).iter().map(|u| u * u.conj()).sum::<Complex64>()),
            ),
            None => values.extend(density.density_diagonal(w.slice(rows))),
        }
    }
    check_density_diagonal(w, &values)?;
    Ok(values.iter().map(|v| v.re.max(0.0)).collect())
}

impl<'a> Search<'a> {
    pub fn new(density: &'a dyn SpectralDensity, domain: &'a Domain) -> Self {
        let limit = match density.structure() {
            Structure::Diagonal => MAX_DIAGONAL,
            Structure::Factored => MAX_FACTORED,
            _ => MAX_DENSE,
        };
        let diagonal = density.structure() == Structure::Diagonal;
        Self {
            density,
            domain,
            diagonal,
            limit,
            scan_limit: (4 * limit).max(1 << 20),
        }
    }

    /// Gives up sooner: on grids of more than `limit` waves.
    pub fn with_limit(self, limit: usize) -> Self {
        Self {
            limit: limit.min(self.limit),
            ..self
        }
        .with_scan_for(limit)
    }

    /// Scans only as far as is needed to judge a grid of this many waves.
    pub fn with_scan_for(self, waves: usize) -> Self {
        Self {
            scan_limit: waves.saturating_mul(8).max(1 << 14).min(self.scan_limit),
            ..self
        }
    }

    fn basis(&self, spacing: &[f64], steps: &[usize]) -> Result<FourierBasis> {
        FourierBasis::lattice(
            vec![0.0; steps.len()],
            self.domain.clone(),
            spacing.to_vec(),
            steps.to_vec(),
        )
    }

    /// Scans the diagonal out to `steps`, and extrapolates the rest from its last two octaves.
    fn scan(&self, spacing: &[f64], steps: &[usize]) -> Result<Tails> {
        let values = diagonal(self.density, &self.basis(spacing, steps)?.frequencies())?;
        let cell: f64 = spacing.iter().product();
        let mut beyond: Vec<Vec<f64>> = steps.iter().map(|m| vec![0.0; m + 1]).collect();
        for (mut index, value) in values.into_iter().enumerate() {
            for (masses, &m) in beyond.iter_mut().zip(steps).rev() {
                masses[(index % (2 * m + 1)).abs_diff(m)] +=
                    cell * if self.diagonal { value } else { value.sqrt() };
                index /= 2 * m + 1;
            }
        }
        let total: f64 = beyond[0].iter().sum();
        for (masses, &m) in beyond.iter_mut().zip(steps) {
            let [inner, outer] =
                [m / 4 + 1..=m / 2, m / 2 + 1..=m].map(|octave| masses[octave].iter().sum::<f64>());
            let mut rest = if outer < 1e-18 * total {
                outer
            } else {
                outer * outer / (inner - outer).max(1e-3 * outer)
            };
            masses
                .iter_mut()
                .rev()
                .for_each(|mass| (*mass, rest) = (rest, rest + *mass));
        }
        Ok(Tails { beyond, total })
    }

    /// Scans ever further, until every tail is below `allowed(total)` or the size limit is reached.
    fn tails(
        &self,
        spacing: &[f64],
        at_least: &[usize],
        allowed: impl Fn(f64) -> f64,
    ) -> Result<Tails> {
        let dim = spacing.len();
        let start = |axis: usize| {
            let hinted = self
                .density
                .scales(axis)
                .map(|scales| (1.5 * scales.furthest / spacing[axis]) as usize);
            hinted
                .map_or(FIRST_SCAN[dim - 1], |steps| steps.saturating_add(8))
                .max(at_least[axis])
        };
        let mut steps: Vec<usize> = (0..dim).map(start).collect();
        check_size(
            "the grid's frequencies",
            size(&steps),
            self.scan_limit,
            "use a smaller domain, or random features",
        )?;
        loop {
            let tails = self.scan(spacing, &steps)?;
            let enough = |axis: usize| {
                tails.total > 0.0 && tails.beyond[axis][steps[axis] * 3 / 4] <= allowed(tails.total)
            };
            let wider: Vec<usize> = (0..dim)
                .map(|axis| {
                    if enough(axis) {
                        steps[axis]
                    } else {
                        steps[axis] * 3 / 2
                    }
                })
                .collect();
            if wider == steps || size(&wider) > self.scan_limit as f64 {
                return if tails.total > 0.0 {
                    Ok(tails)
                } else {
                    Err(invalid(
                        "density",
                        "it is zero wherever it was sampled: if its peaks are narrow, give its scales",
                    ))
                };
            }
            steps = wider;
        }
    }

    /// The kernel's relative error when the mass `tail` is left out, given its largest variance.
    fn truncation(&self, tail: f64, variance: f64) -> f64 {
        if self.diagonal {
            tail / variance
        } else {
            2.0 * tail / variance.sqrt() + tail * tail / variance
        }
    }

    /// The fewest steps that leave out at most `error`, or as many as were scanned.
    fn cut(
        &self,
        spacing: &[f64],
        at_least: &[usize],
        error: f64,
        variance: Option<f64>,
    ) -> Result<(Vec<usize>, Tails)> {
        let share = error / spacing.len() as f64;
        let allowed = |total: f64| {
            if self.diagonal {
                share * total
            } else {
                0.45 * share * variance.map_or(total, f64::sqrt)
            }
        };
        let tails = self.tails(spacing, at_least, allowed)?;
        let first = |beyond: &Vec<f64>| {
            beyond
                .iter()
                .position(|&tail| tail <= allowed(tails.total))
                .unwrap_or(beyond.len() - 1)
        };
        Ok((tails.beyond.iter().map(first).collect(), tails))
    }

    /// The approximate kernel at probe points, or at probe lags if stationary, and its largest variance.
    fn probe(&self, spacing: &[f64], steps: &[usize]) -> Result<(Vec<Complex64>, f64)> {
        let basis = self.basis(spacing, steps)?;
        let dim = spacing.len();
        let cell = spacing.iter().product::<f64>();
        let w = basis.frequencies();
        if self.diagonal {
            let masses = diagonal(self.density, &w)?;
            let lags = Domain::from(
                (0..dim)
                    .map(|a| -self.domain.width(a)..=self.domain.width(a))
                    .collect::<Vec<_>>(),
            );
            // Copies reach the longest lags first, and an oscillating kernel may vanish at any one of them.
            let near_ends = [0.99, 0.96]
                .into_iter()
                .flat_map(|scale| lags.probes(0).into_iter().map(move |lag| scale * lag));
            let lags: Vec<f64> = lags.probes(12).into_iter().chain(near_ends).collect();
            let at = |lag: &[f64]| {
                cell * basis
                    .exponentials(lag)
                    .iter()
                    .zip(&masses)
                    .map(|(e, m)| e * m)
                    .sum::<Complex64>()
            };
            return Ok((
                lags.chunks(dim).map(at).collect(),
                cell * masses.iter().sum::<f64>(),
            ));
        }
        let waves: Vec<Vec<Complex64>> = self
            .domain
            .probes(48)
            .chunks(dim)
            .map(|x| basis.exponentials(x))
            .collect();
        let waves = Mat::from_fn(waves.len(), basis.size(), |i, j| cell * waves[i][j]);
        let w = Points::whole(&w, dim);
        let kernel = match self.density.factor(w) {
            Some(factor) => {
                let features = complex_outer(waves.as_ref(), factor.adjoint().to_owned().as_ref());
                complex_outer(features.as_ref(), features.as_ref())
            }
            None => {
                let s = self.density.density_matrix(w, w);
                // The diagonal bounds a valid density everywhere, and the search relies on that.
                check_density_matrix(w, s.as_ref())?;
                complex_outer(
                    complex_outer(waves.as_ref(), s.as_ref()).as_ref(),
                    waves.as_ref(),
                )
            }
        };
        let values: Vec<Complex64> = (0..kernel.ncols())
            .flat_map(|j| kernel.col_as_slice(j))
            .copied()
            .collect();
        let variance = max_abs(values.iter().map(|value| value.norm()));
        if variance.is_finite() {
            Ok((values, variance.max(f64::MIN_POSITIVE)))
        } else {
            Err(bad_value())
        }
    }

    /// The aliasing along each axis, and the largest variance.
    fn aliasing(&self, spacing: &[f64], steps: &[usize]) -> Result<(Vec<f64>, f64)> {
        let (kernel, variance) = self.probe(spacing, steps)?;
        let along = |axis: usize| {
            let mut spacing = spacing.to_vec();
            let mut steps = steps.to_vec();
            spacing[axis] /= REFINEMENT;
            steps[axis] = ((steps[axis] as f64 + 0.5) * REFINEMENT) as usize;
            Ok(max_abs(
                self.probe(&spacing, &steps)?
                    .0
                    .iter()
                    .zip(&kernel)
                    .map(|(a, b)| (a - b).norm()),
            ) / variance)
        };
        Ok((
            (0..spacing.len()).map(along).collect::<Result<_>>()?,
            variance,
        ))
    }

    fn tail(tails: &Tails, steps: &[usize]) -> f64 {
        tails
            .beyond
            .iter()
            .zip(steps)
            .map(|(beyond, &m)| beyond[m.min(beyond.len() - 1)])
            .sum()
    }

    /// The spacing and steps of a grid that meets `tolerance`.
    pub fn choose(&self, tolerance: f64) -> Result<(FourierBasis, GridErrors)> {
        let dim = self.domain.dim();
        if dim > 3 {
            return Err(Error::Unsupported(
                "a regular grid is too large beyond three dimensions: give a Monte Carlo grid",
            ));
        }
        let widest = |axis| {
            self.density
                .scales(axis)
                .map_or(f64::INFINITY, |scales| 2.0 * scales.narrowest)
        };
        let mut spacing: Vec<f64> = (0..dim)
            .map(|axis| (TAU / (FIRST_PERIOD * self.domain.width(axis))).min(widest(axis)))
            .collect();
        let mut variance = None;
        let mut reached = f64::INFINITY;
        for _ in 0..MAX_REFINEMENTS {
            let (steps, tails) =
                self.cut(&spacing, &vec![0; dim], ERROR_SHARE * tolerance, variance)?;
            let scale = variance.unwrap_or(if self.diagonal {
                tails.total
            } else {
                tails.total.powi(2)
            });
            if size(&steps) > self.limit as f64 {
                if dim > 1 {
                    check_size(
                        "the grid's frequencies",
                        size(&steps),
                        self.limit,
                        "loosen the tolerance, or use random features",
                    )?;
                }
                reached = self.truncation(Self::tail(&tails, &[self.limit / 2]), scale);
                break;
            }
            let (aliasing, measured) = self.aliasing(&spacing, &steps)?;
            let truncation = self.truncation(Self::tail(&tails, &steps), measured);
            let errors = GridErrors {
                aliasing: aliasing.iter().sum(),
                truncation,
            };
            if errors.aliasing <= ERROR_SHARE * tolerance
                && truncation <= 1.2 * ERROR_SHARE * tolerance
            {
                return Ok((self.basis(&spacing, &steps)?, errors));
            }
            for (spacing, _) in spacing
                .iter_mut()
                .zip(aliasing)
                .filter(|axis| axis.1 > ERROR_SHARE * tolerance / dim as f64)
            {
                *spacing /= REFINEMENT;
            }
            (variance, reached) = (Some(measured), reached.min(errors.aliasing + truncation));
        }
        Err(Error::ToleranceNotMet {
            requested: tolerance,
            reached,
        })
    }

    /// The errors of a given lattice. Aliasing below `precision` is not told apart from truncation.
    pub fn estimate(&self, spacing: &[f64], steps: &[usize], precision: f64) -> Result<GridErrors> {
        let (needed, tails) = self.cut(spacing, steps, precision, None)?;
        // A cutoff that leaves mass out would blur the comparison, so aliasing is measured with a converged one.
        let wide: Vec<usize> = needed
            .iter()
            .zip(steps)
            .map(|(&needed, &m)| needed.min(4 * m + 8))
            .collect();
        // A grid too fine to refine is judged by a coarser one with its cutoff, which aliases at least as much.
        let thinning = (size(&wide) / (self.limit / 4) as f64)
            .powf(1.0 / steps.len() as f64)
            .max(1.0);
        let coarse: Vec<f64> = spacing.iter().map(|spacing| spacing * thinning).collect();
        let (aliasing, variance) = self.aliasing(
            &coarse,
            &wide
                .iter()
                .map(|&m| (m as f64 / thinning) as usize)
                .collect::<Vec<_>>(),
        )?;
        Ok(GridErrors {
            aliasing: aliasing.iter().sum(),
            truncation: self.truncation(Self::tail(&tails, steps), variance),
        })
    }
}
