use std::f64::consts::TAU;

use faer::Mat;
use num_complex::Complex64;
use spectral_core::checks::{check_equal, check_size, check_tolerance, invalid};
use spectral_core::linalg::{
    Eigen, LowRank, column, complex_pivoted_cholesky, eigen, entries, max_abs, product,
};
use spectral_core::{
    Domain, Error, FrequencyGrid, Generator, Points, Result, SpectralDensity, Structure,
};

use crate::complex::{ComplexFactor, ComplexFeatures};
use crate::factor::Factor;
use crate::grid_report::GridErrors;
use crate::grid_search::{MAX_DENSE, Search};
use crate::quadrature::not_real;
use crate::quadrature::{
    DEFECT, Quadrature, SMALLEST_PIVOT, check_definite, fold_signs, pivoted_factor,
    real_covariance, split_factor,
};
use crate::{FourierBasis, GridReport, RegularFeatures};

const DEFAULT_TOLERANCE: f64 = 1e-6;
/// The share of the tolerance that the directions dropped from a factor may take together.
const RANK_SHARE: f64 = 0.05;
/// The aliasing of a fixed grid is measured down to this.
const ALIASING_PRECISION: f64 = 1e-10;

/// The options for the features of a density.
///
/// | option | default |
/// |---|---|
/// | [`domain`](Self::domain) | required |
/// | [`tolerance`](Self::tolerance) | 1e-6; from 1e-14 to 0.1 |
/// | [`grid`](Self::grid) | chosen from the tolerance |
/// | [`allow_aliasing`](Self::allow_aliasing), [`cosine`](Self::cosine) | off |
#[derive(Clone)]
#[must_use]
pub struct FeaturesBuilder<'a> {
    density: &'a dyn SpectralDensity,
    domain: Option<Domain>,
    tolerance: f64,
    grid: Option<&'a dyn FrequencyGrid>,
    allow_aliasing: bool,
    cosine: bool,
}

impl RegularFeatures {
    /// Starts the features of a density.
    pub fn builder(density: &dyn SpectralDensity) -> FeaturesBuilder<'_> {
        let tolerance = DEFAULT_TOLERANCE;
        FeaturesBuilder {
            density,
            domain: None,
            tolerance,
            grid: None,
            allow_aliasing: false,
            cosine: false,
        }
    }
}

impl<'a> FeaturesBuilder<'a> {
    /// The box in which the features must hold.
    pub fn domain(self, domain: impl Into<Domain>) -> Self {
        Self {
            domain: Some(domain.into()),
            ..self
        }
    }

    /// The error allowed in the kernel, relative to its largest variance in the domain.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// Uses a fixed grid. A regular one is refused if its aliasing exceeds both the tolerance and its own truncation.
    pub fn grid(self, grid: &'a dyn FrequencyGrid) -> Self {
        Self {
            grid: Some(grid),
            ..self
        }
    }

    /// Accepts a fixed grid that aliases.
    pub fn allow_aliasing(self) -> Self {
        Self {
            allow_aliasing: true,
            ..self
        }
    }

    /// Uses cosines alone, at a quarter of the work. It needs a real density with s(ω, ω′) = s(ω, −ω′).
    pub fn cosine(self) -> Self {
        Self {
            cosine: true,
            ..self
        }
    }

    /// The grid, with its errors where they are known.
    fn quadrature(&self) -> Result<(Quadrature, Option<GridErrors>)> {
        let domain = self
            .domain
            .as_ref()
            .ok_or(Error::Unsupported("features need a domain"))?;
        domain.validate()?;
        check_equal(
            "the domain's dimension",
            self.density.frequency_dim(),
            domain.dim(),
        )?;
        let tolerance = check_tolerance(self.tolerance)?;
        let search = Search::new(self.density, domain);
        if self.density.structure() == Structure::Atoms {
            return Ok((self.atoms(domain)?, Some(GridErrors::default())));
        }
        let Some(grid) = self.grid else {
            let (basis, errors) = search.choose(tolerance)?;
            return Ok((Quadrature::from_basis(basis)?, Some(errors)));
        };
        let (basis, weights) = FourierBasis::from_grid(grid, domain.clone())?;
        if self.density.structure() == Structure::Dense {
            check_size(
                "the frequencies of a dense density",
                basis.size() as f64,
                MAX_DENSE,
                "use a smaller grid",
            )?;
        }
        let lattice = basis.spacing_and_steps().filter(|_| domain.dim() <= 3);
        let errors = lattice
            .map(|(spacing, steps)| search.estimate(spacing, steps, ALIASING_PRECISION))
            .transpose()?;
        if let (Some((spacing, _)), Some(errors), false) = (lattice, &errors, self.allow_aliasing) {
            let wraps = (0..domain.dim()).any(|axis| domain.width(axis) * spacing[axis] >= TAU);
            if wraps || errors.aliasing > tolerance.max(errors.truncation) {
                return Err(Error::Aliasing {
                    estimate: errors.aliasing,
                });
            }
        }
        Ok((Quadrature { basis, weights }, errors))
    }

    /// Tones are their own quadrature, with the variance of each signed frequency as its weight.
    fn atoms(&self, domain: &Domain) -> Result<Quadrature> {
        let atoms = self.density.atoms();
        let sound = |w: &[f64]| w.len() == domain.dim() && w.iter().all(|w| w.is_finite());
        if self.grid.is_some() {
            return Err(Error::Unsupported(
                "a spectrum of atoms has exact features, and takes no grid",
            ));
        }
        if !atoms
            .iter()
            .all(|atom| sound(&atom.frequency) && atom.variance >= 0.0 && atom.variance.is_finite())
        {
            return Err(invalid(
                "density",
                "an atom has another dimension, a value that is not finite, or a negative variance",
            ));
        }
        let (basis, places) = FourierBasis::list(
            domain.center(),
            domain.clone(),
            atoms.iter().map(|a| &a.frequency[..]),
        );
        let mut weights = vec![0.0; basis.size()];
        for (place, atom) in places.into_iter().zip(&atoms) {
            [place, basis.size() - 1 - place]
                .into_iter()
                .for_each(|at| weights[at] += 0.5 * atom.variance);
        }
        Ok(Quadrature { basis, weights })
    }

    /// The variance of each signed frequency's weight, if they are independent.
    fn variances(&self, rule: &Quadrature) -> Result<Option<Vec<f64>>> {
        Ok(match self.density.structure() {
            Structure::Atoms => Some(rule.weights.clone()),
            Structure::Diagonal => Some(rule.signed_variances(self.density)?),
            _ => None,
        })
    }

    fn pivot_tolerance(&self, size: usize) -> f64 {
        if self.grid.is_some() {
            SMALLEST_PIVOT
        } else {
            (RANK_SHARE * self.tolerance / size as f64).max(SMALLEST_PIVOT)
        }
    }

    fn cosine_factor(&self, rule: &Quadrature) -> Result<Mat<f64>> {
        let size = rule.basis.size();
        let dim = self.density.frequency_dim();
        let s = rule.signed_covariance(self.density, size / 2)?;
        let middle = size / 2;
        let w = rule.basis.frequencies();
        let w = Points::whole(&w, dim);
        let scale = max_abs((0..=middle).map(|j| s[(j, j)].re));
        let mirrored = |i: usize, j: usize| {
            self.density
                .density(w.point(middle + i), w.point(middle - j))
                * rule.weights[middle + i]
                * rule.weights[middle - j]
        };
        let defect =
            max_abs((0..=middle).flat_map(|j| {
                [j, j / 2, middle - j].map(|i| (mirrored(i, j) - s[(i, j)].re).norm())
            }));
        if defect > DEFECT * scale {
            return Err(invalid(
                "density",
                "the cosine shortcut needs a real s with s(w, w') = s(w, -w')",
            ));
        }
        let both = |j: usize| if j == 0 { 1.0 } else { 2.0 };
        let covariance = Mat::from_fn(middle + 1, middle + 1, |i, j| {
            both(i) * both(j) * s[(i, j)].re
        });
        let half = pivoted_factor(covariance, self.pivot_tolerance(middle + 1))?;
        Ok(Mat::from_fn(size, half.ncols(), |i, j| {
            i.checked_sub(middle).map_or(0.0, |i| half[(i, j)])
        }))
    }

    fn dense_factor(&self, rule: &Quadrature) -> Result<Mat<f64>> {
        let size = rule.basis.size();
        let (real, imaginary) = real_covariance(&rule.signed_covariance(self.density, 0)?);
        let scale = max_abs((0..size).map(|i| real[(i, i)]));
        let factor = pivoted_factor(real, self.pivot_tolerance(size))?;
        if imaginary > DEFECT * scale {
            rule.check_real(self.density).and(Err(not_real(None)))
        } else {
            Ok(factor)
        }
    }

    /// The features of a real process.
    ///
    /// # Errors
    /// If the density or grid is invalid, the grid aliases on the domain, or the tolerance cannot
    /// be met.
    pub fn build(&self) -> Result<RegularFeatures> {
        let (rule, errors) = self.quadrature()?;
        let mut basis = rule.basis.clone();
        let factor = if let Some(variances) = self.variances(&rule)? {
            if self.cosine {
                return Err(Error::Unsupported(
                    "a stationary process needs its sines, so it has no cosine shortcut",
                ));
            }
            let odd = max_abs(
                variances
                    .iter()
                    .zip(variances.iter().rev())
                    .map(|(a, b)| a - b),
            );
            if odd > DEFECT * max_abs(variances.iter().copied()) {
                return rule.check_real(self.density).and(Err(not_real(None)));
            }
            basis = basis.centered(rule.basis.domain().center());
            Factor::Diagonal(
                fold_signs(&variances)
                    .iter()
                    .map(|variance| variance.sqrt())
                    .collect(),
            )
        } else if self.cosine {
            Factor::Dense(self.cosine_factor(&rule)?)
        } else if let Some(u) = rule.signed_factor(self.density)? {
            Factor::Dense(
                real_factor(&u).or_else(|error| rule.check_real(self.density).and(Err(error)))?,
            )
        } else {
            Factor::Dense(self.dense_factor(&rule)?)
        };
        let report = GridReport::new(&basis, errors);
        Ok(RegularFeatures::from_parts(basis, factor, report))
    }

    /// The features of a complex process, whose weights are taken to be circular.
    ///
    /// # Errors
    /// As [`build`](Self::build).
    pub fn build_complex(&self) -> Result<ComplexFeatures> {
        let (rule, errors) = self.quadrature()?;
        let factor = if let Some(variances) = self.variances(&rule)? {
            ComplexFactor::Diagonal(variances.iter().map(|v| v.sqrt()).collect())
        } else if let Some(u) = rule.signed_factor(self.density)? {
            ComplexFactor::Dense(u)
        } else {
            let pivot = self.pivot_tolerance(rule.basis.size());
            let LowRank {
                factor,
                defect: rest,
            } = complex_pivoted_cholesky(rule.signed_covariance(self.density, 0)?, pivot);
            check_definite(rest, pivot).map(|()| ComplexFactor::Dense(factor))?
        };
        Ok(ComplexFeatures {
            report: GridReport::new(&rule.basis, errors),
            basis: rule.basis,
            factor,
        })
    }
}

/// The real waves' factor, of least rank, from the signed weights' factor.
fn real_factor(u: &Mat<Complex64>) -> Result<Mat<f64>> {
    let (size, rank) = u.shape();
    let both = split_factor(u);
    // The covariance's imaginary part is ViVrᵀ − VrViᵀ. One random vector shows whether it vanishes.
    let probe = Generator::new(0).normals(size);
    let (re, im) = both.split_at_col(rank);
    let through =
        |a, b: faer::MatRef<f64>| product(a, product(b.transpose(), column(&probe)).as_ref());
    let scale = max_abs(entries(through(both.as_ref(), both.as_ref()).as_ref()));
    if max_abs(entries((through(im, re) - through(re, im)).as_ref())) > DEFECT * scale {
        return Err(not_real(None));
    }
    let Eigen { values, vectors } = eigen(product(both.transpose(), both.as_ref()).as_ref())?;
    let dropped = values
        .iter()
        .take_while(|&&value| value <= SMALLEST_PIVOT * values[values.len() - 1])
        .count();
    Ok(product(
        both.as_ref(),
        vectors.subcols(dropped, values.len() - dropped),
    ))
}

spectral_core::debug_with!(FeaturesBuilder<'_>, |builder| { domain: builder.domain, tolerance: builder.tolerance });
