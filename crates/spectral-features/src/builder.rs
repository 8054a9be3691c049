use std::f64::consts::TAU;

use faer::Mat;
use num_complex::Complex64;
use spectral_core::internal::{
    check_equal, check_matrix_size, check_size, check_tolerance, column, complex_pivoted_cholesky, eigen, entries,
    invalid, max_abs, normals, pivoted_cholesky, points, product, rng,
};
use spectral_core::{Domain, Error, FrequencyGrid, Result, SpectralDensity, Structure};

use crate::basis::mix_signs;
use crate::complex::{ComplexFactor, ComplexFeatures};
use crate::grid_search::{Estimates, MAX_DENSE, Search, bad_value, diagonal};
use crate::regular::Factor;
use crate::{FourierBasis, GridReport, RegularFeatures};

/// A relative defect above this is the density's fault, and not rounding.
const DEFECT: f64 = 1e-8;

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

/// The waves, with the quadrature weight of each signed frequency.
struct Rule {
    basis: FourierBasis,
    weights: Vec<f64>,
    estimates: Option<Estimates>,
}

fn not_real() -> Error {
    invalid("density", "s(-w, -w') is not the conjugate of s(w, w'), so its process is complex: use build_complex")
}

fn check_definite(rest: f64, pivot: f64) -> Result<()> {
    match rest {
        _ if !rest.is_finite() => Err(bad_value()),
        _ if rest <= DEFECT.max(10.0 * pivot) => Ok(()),
        _ => Err(invalid(
            "density",
            format!("it is not Hermitian and positive semi-definite (relative defect {rest:.1e})"),
        )),
    }
}

impl<'a> FeaturesBuilder<'a> {
    pub(crate) fn new(density: &'a dyn SpectralDensity) -> Self {
        Self { density, domain: None, tolerance: 1e-6, grid: None, allow_aliasing: false, cosine: false }
    }

    /// The box in which the features must hold.
    pub fn domain(self, domain: impl Into<Domain>) -> Self {
        Self { domain: Some(domain.into()), ..self }
    }

    /// The error allowed in the kernel, relative to its largest variance in the domain.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// Uses a fixed grid. A regular one is refused if its aliasing exceeds both the tolerance and its own truncation.
    pub fn grid(self, grid: &'a dyn FrequencyGrid) -> Self {
        Self { grid: Some(grid), ..self }
    }

    /// Accepts a fixed grid that aliases.
    pub fn allow_aliasing(self) -> Self {
        Self { allow_aliasing: true, ..self }
    }

    /// Uses cosines alone, at a quarter of the work. It needs a real density with s(ω, ω′) = s(ω, −ω′).
    pub fn cosine(self) -> Self {
        Self { cosine: true, ..self }
    }

    fn rule(&self) -> Result<Rule> {
        let domain = self.domain.as_ref().ok_or(Error::Unsupported("features need a domain"))?;
        domain.validate()?;
        check_equal("the domain's dimension", self.density.frequency_dim(), domain.dim())?;
        let (tolerance, search) = (check_tolerance(self.tolerance)?, Search::new(self.density, domain));
        if self.density.structure() == Structure::Atoms {
            return self.atoms(domain);
        }
        let Some(grid) = self.grid else {
            let (basis, estimates) = search.choose(tolerance)?;
            let cell = basis.spacing_and_steps().map_or(1.0, |lattice| lattice.0.iter().product());
            return Ok(Rule { weights: vec![cell; basis.size()], basis, estimates: Some(estimates) });
        };
        let (basis, weights) = FourierBasis::from_grid(grid, domain.clone())?;
        if self.density.structure() == Structure::Dense {
            check_size("the frequencies of a dense density", basis.size() as f64, MAX_DENSE, "use a smaller grid")?;
        }
        let lattice = basis.spacing_and_steps().filter(|_| domain.dim() <= 3);
        let estimates = lattice.map(|(spacing, steps)| search.estimate(spacing, steps)).transpose()?;
        if let (Some((spacing, _)), Some(estimates), false) = (lattice, &estimates, self.allow_aliasing) {
            let wraps = (0..domain.dim()).any(|axis| domain.width(axis) * spacing[axis] >= TAU);
            if wraps || estimates.aliasing > tolerance.max(estimates.truncation) {
                return Err(Error::Aliasing { estimate: estimates.aliasing });
            }
        }
        Ok(Rule { basis, weights, estimates })
    }

    /// Tones are their own quadrature, with the variance of each signed frequency as its weight.
    fn atoms(&self, domain: &Domain) -> Result<Rule> {
        let atoms = self.density.atoms();
        let sound = |w: &[f64]| w.len() == domain.dim() && w.iter().all(|w| w.is_finite());
        if self.grid.is_some() {
            return Err(Error::Unsupported("a spectrum of atoms has exact features, and takes no grid"));
        }
        if !atoms.iter().all(|atom| sound(&atom.frequency) && atom.variance >= 0.0 && atom.variance.is_finite()) {
            return Err(bad_value());
        }
        let (basis, places) =
            FourierBasis::list(domain.center(), domain.clone(), atoms.iter().map(|a| &a.frequency[..]));
        let mut weights = vec![0.0; basis.size()];
        for (place, atom) in places.into_iter().zip(&atoms) {
            [place, basis.size() - 1 - place].into_iter().for_each(|at| weights[at] += 0.5 * atom.variance);
        }
        Ok(Rule { basis, weights, estimates: Some(Estimates { aliasing: 0.0, truncation: 0.0 }) })
    }

    /// The variance of each signed frequency's weight, if they are independent.
    fn variances(&self, rule: &Rule) -> Result<Option<Vec<f64>>> {
        Ok(match self.density.structure() {
            Structure::Atoms => Some(rule.weights.clone()),
            Structure::Diagonal => Some(
                diagonal(self.density, &rule.basis.frequencies())?
                    .iter()
                    .zip(&rule.weights)
                    .map(|(s, w)| s * w)
                    .collect(),
            ),
            _ => None,
        })
    }

    /// The factor of the signed weights' covariance, if the density has one.
    fn factor(&self, rule: &Rule) -> Result<Option<Mat<Complex64>>> {
        let w = rule.basis.frequencies();
        let Some(u) = self.density.factor(points(&w, self.density.frequency_dim())) else { return Ok(None) };
        check_equal("rows of the density's factor", rule.basis.size(), u.nrows())?;
        let finite = (0..u.ncols()).all(|j| u.col_as_slice(j).iter().all(|u| u.is_finite()));
        if finite {
            Ok(Some(Mat::from_fn(u.nrows(), u.ncols(), |i, j| u[(i, j)] * rule.weights[i])))
        } else {
            Err(bad_value())
        }
    }

    /// The covariance of the signed weights, from index `from` on.
    fn covariance(&self, rule: &Rule, from: usize) -> Result<Mat<Complex64>> {
        let (w, size) = (rule.basis.frequencies(), rule.basis.size());
        check_matrix_size(2 * size, size)?;
        let w = points(&w, self.density.frequency_dim()).slice(from..size);
        let mut s = self.density.density_matrix(w, w);
        for (j, right) in rule.weights[from..].iter().enumerate() {
            s.col_as_slice_mut(j).iter_mut().zip(&rule.weights[from..]).for_each(|(s, left)| *s *= left * right);
        }
        Ok(s)
    }

    fn pivot_tolerance(&self, size: usize) -> f64 {
        if self.grid.is_some() { 1e-15 } else { (0.05 * self.tolerance / size as f64).max(1e-15) }
    }

    fn pivoted(&self, covariance: Mat<f64>) -> Result<Mat<f64>> {
        let pivot = self.pivot_tolerance(covariance.nrows());
        let (factor, rest) = pivoted_cholesky(covariance, pivot);
        check_definite(rest, pivot).map(|()| factor)
    }

    fn cosine_factor(&self, rule: &Rule) -> Result<Mat<f64>> {
        let (size, dim) = (rule.basis.size(), self.density.frequency_dim());
        let (s, middle, w) = (self.covariance(rule, size / 2)?, size / 2, rule.basis.frequencies());
        let (w, scale) = (points(&w, dim), max_abs((0..=middle).map(|j| s[(j, j)].re)));
        let mirrored = |i: usize, j: usize| {
            self.density.density(w.point(middle + i), w.point(middle - j))
                * rule.weights[middle + i]
                * rule.weights[middle - j]
        };
        let defect =
            max_abs((0..=middle).flat_map(|j| [j, j / 2, middle - j].map(|i| (mirrored(i, j) - s[(i, j)].re).norm())));
        if defect > DEFECT * scale {
            return Err(invalid("density", "the cosine shortcut needs a real s with s(w, w') = s(w, -w')"));
        }
        let both = |j: usize| if j == 0 { 1.0 } else { 2.0 };
        let half = self.pivoted(Mat::from_fn(middle + 1, middle + 1, |i, j| both(i) * both(j) * s[(i, j)].re))?;
        Ok(Mat::from_fn(size, half.ncols(), |i, j| i.checked_sub(middle).map_or(0.0, |i| half[(i, j)])))
    }

    fn dense_factor(&self, rule: &Rule) -> Result<Mat<f64>> {
        let (s, size) = (self.covariance(rule, 0)?, rule.basis.size());
        let mut imaginary: f64 = 0.0;
        let real = Mat::from_fn(size, size, |i, j| {
            let value = mix_signs(j, size, |l| mix_signs(i, size, |k| s[(k, l)]).conj());
            imaginary = imaginary.max(value.im.abs());
            value.re
        });
        let scale = max_abs((0..size).map(|i| real[(i, i)]));
        let factor = self.pivoted(real)?;
        if imaginary > DEFECT * scale { Err(not_real()) } else { Ok(factor) }
    }

    /// The features of a real process.
    pub fn build(&self) -> Result<RegularFeatures> {
        let rule = self.rule()?;
        let (size, mut basis) = (rule.basis.size(), rule.basis.clone());
        let factor = if let Some(variances) = self.variances(&rule)? {
            if self.cosine {
                return Err(Error::Unsupported("a stationary process needs its sines, so it has no cosine shortcut"));
            }
            let odd = max_abs(variances.iter().zip(variances.iter().rev()).map(|(a, b)| a - b));
            if odd > DEFECT * max_abs(variances.iter().copied()) {
                return Err(not_real());
            }
            basis = basis.centered(rule.basis.domain().center());
            Factor::Diagonal(
                (0..size).map(|i| (variances[i] * if 2 * i + 1 == size { 1.0 } else { 2.0 }).sqrt()).collect(),
            )
        } else if self.cosine {
            Factor::Dense(self.cosine_factor(&rule)?)
        } else if let Some(u) = self.factor(&rule)? {
            Factor::Dense(real_factor(&u)?)
        } else {
            Factor::Dense(self.dense_factor(&rule)?)
        };
        let report = GridReport::new(&basis, rule.estimates);
        Ok(RegularFeatures::from_parts(basis, factor, report))
    }

    /// The features of a complex process, whose weights are taken to be circular.
    pub fn build_complex(&self) -> Result<ComplexFeatures> {
        let rule = self.rule()?;
        let factor = if let Some(variances) = self.variances(&rule)? {
            ComplexFactor::Diagonal(variances.iter().map(|v| v.sqrt()).collect())
        } else if let Some(u) = self.factor(&rule)? {
            ComplexFactor::Dense(u)
        } else {
            let pivot = self.pivot_tolerance(rule.basis.size());
            let (factor, rest) = complex_pivoted_cholesky(self.covariance(&rule, 0)?, pivot);
            check_definite(rest, pivot).map(|()| ComplexFactor::Dense(factor))?
        };
        Ok(ComplexFeatures { report: GridReport::new(&rule.basis, rule.estimates), basis: rule.basis, factor })
    }
}

/// The real waves' factor, of least rank, from the signed weights' factor.
fn real_factor(u: &Mat<Complex64>) -> Result<Mat<f64>> {
    let (size, rank) = u.shape();
    let both = Mat::from_fn(size, 2 * rank, |i, j| {
        let value = mix_signs(i, size, |k| u[(k, j % rank)]);
        if j < rank { value.re } else { value.im }
    });
    // The covariance's imaginary part is ViVrᵀ − VrViᵀ. One random vector shows whether it vanishes.
    let (probe, (re, im)) = (normals(&mut rng(0), size), both.split_at_col(rank));
    let through = |a, b: faer::MatRef<f64>| product(a, product(b.transpose(), column(&probe)).as_ref());
    let scale = max_abs(entries(through(both.as_ref(), both.as_ref()).as_ref()));
    if max_abs(entries((through(im, re) - through(re, im)).as_ref())) > DEFECT * scale {
        return Err(not_real());
    }
    let (values, vectors) = eigen(product(both.transpose(), both.as_ref()).as_ref())?;
    let dropped = values.iter().take_while(|&&value| value <= 1e-15 * values[values.len() - 1]).count();
    Ok(product(both.as_ref(), vectors.subcols(dropped, values.len() - dropped)))
}

spectral_core::debug_with!(FeaturesBuilder<'_>, |builder| { domain: builder.domain, tolerance: builder.tolerance });
