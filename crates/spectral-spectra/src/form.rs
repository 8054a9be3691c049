//! The three ways to write a spectrum, as one: k(x, x′) = ∫ U(x, ω) conj V(x′, ω) exp(iω·(x − x′)) dω.

use std::sync::Arc;

use faer::Mat;
use num_complex::Complex64;
use spectral_core::checks::{check_equal, describe_frequency, describe_point, invalid};
use spectral_core::linalg::{complex_outer, dot, max_abs};
use spectral_core::{
    Domain, Error, EvolutionarySpectrum, Generator, LineSpectrum, Points, Result, SpectralDensity,
};

use crate::integral::family::{Family, Sample, Target};
use crate::integral::rule::Rule;
use crate::integral::skeleton::Norm;

/// A negative or imaginary part below this share of the largest value is rounding.
const ROUNDING: f64 = 1e-13;
/// A spectrum that breaks a symmetry by more than this share of its mass is at fault.
pub(crate) const DEFECT: f64 = 1e-7;
/// A spectrum that cannot be integrated more closely than this is refused.
const LOOSEST: f64 = 0.05;
/// A sample of products pairs each place with itself, with a near one and with any.
const PAIRS_FOR_PLACE: usize = 3;
/// Whether an evolutionary spectrum's process is real is seen at so many places.
const CHECKED_PLACES: usize = 6;

#[derive(Clone)]
pub(crate) enum Form {
    /// U = S(ω) and V = 1.
    Stationary(Arc<dyn SpectralDensity>),
    /// U = V = A(x, ω).
    Evolutionary(Arc<dyn EvolutionarySpectrum>),
    /// U = 1 and conj V = Σₐ exp(iαₐ·x′) Sₐ(ω).
    Lines(Arc<dyn LineSpectrum>),
}

impl Form {
    pub fn dim(&self) -> usize {
        match self {
            Self::Stationary(density) => density.frequency_dim(),
            Self::Evolutionary(spectrum) => spectrum.frequency_dim(),
            Self::Lines(spectrum) => spectrum.frequency_dim(),
        }
    }

    /// Whether the two are clones of one.
    pub fn is(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Stationary(a), Self::Stationary(b)) => Arc::ptr_eq(a, b),
            (Self::Evolutionary(a), Self::Evolutionary(b)) => Arc::ptr_eq(a, b),
            (Self::Lines(a), Self::Lines(b)) => Arc::ptr_eq(a, b),
            _ => false,
        }
    }

    pub fn breakpoints(&self) -> Vec<f64> {
        let named = match self {
            Self::Stationary(density) => {
                let scales = (0..self.dim()).filter_map(|axis| density.scales(axis));
                scales
                    .map(|scales| scales.furthest)
                    .chain(density.breakpoints())
                    .collect()
            }
            Self::Evolutionary(spectrum) => spectrum.breakpoints(),
            Self::Lines(spectrum) => spectrum.breakpoints(),
        };
        named
            .into_iter()
            .map(f64::abs)
            .filter(|at| at.is_normal())
            .collect()
    }

    /// U, with a row for each frequency and a column for each place.
    pub fn left(&self, x: Points, w: Points) -> Result<Mat<Complex64>> {
        match self {
            Self::Stationary(density) => {
                let values = density_values(&**density, w)?;
                Ok(Mat::from_fn(w.len(), x.len(), |i, _| values[i]))
            }
            Self::Evolutionary(spectrum) => amplitudes(&**spectrum, x, w),
            Self::Lines(_) => Ok(Mat::full(w.len(), x.len(), Complex64::ONE)),
        }
    }

    /// V, likewise.
    pub fn right(&self, x: Points, w: Points) -> Result<Mat<Complex64>> {
        match self {
            Self::Stationary(_) => Ok(Mat::full(w.len(), x.len(), Complex64::ONE)),
            Self::Evolutionary(spectrum) => amplitudes(&**spectrum, x, w),
            Self::Lines(spectrum) => {
                let cycles = spectrum.cycle_frequencies();
                let cycles = Points::whole(&cycles, self.dim());
                let lines = Mat::from_fn(w.len(), cycles.len(), |i, a| {
                    spectrum.density(a, w.point(i)).conj()
                });
                let tones = Mat::from_fn(x.len(), cycles.len(), |j, a| {
                    Complex64::cis(dot(cycles.point(a), x.point(j)))
                });
                Ok(complex_outer(lines.as_ref(), tones.as_ref()))
            }
        }
    }
}

fn density_values(density: &dyn SpectralDensity, w: Points) -> Result<Vec<Complex64>> {
    let values = density.density_diagonal(w);
    check_equal(
        "a density's values, one for each frequency",
        w.len(),
        values.len(),
    )?;
    Ok(values)
}

/// The amplitudes, once their shape is checked.
pub(crate) fn amplitudes(
    spectrum: &dyn EvolutionarySpectrum,
    x: Points,
    w: Points,
) -> Result<Mat<Complex64>> {
    let values = spectrum.amplitudes(x, w);
    check_equal(
        "rows of amplitudes, one for each frequency",
        w.len(),
        values.nrows(),
    )?;
    check_equal(
        "columns of amplitudes, one for each place",
        x.len(),
        values.ncols(),
    )?;
    Ok(values)
}

/// The error for a value that is negative or not finite.
pub(crate) fn bad_value(value: Complex64, w: &[f64], x: Option<&[f64]>) -> Error {
    let fault = match value {
        _ if value.is_nan() => "not a number".to_owned(),
        _ if value.is_infinite() => "infinite".to_owned(),
        _ if value.re < 0.0 => format!("negative, {},", describe_point(&[value.re])),
        _ if value.im != 0.0 => "not real".to_owned(),
        _ => "too large to integrate".to_owned(),
    };
    let place = x.map_or(String::new(), |x| format!(" and x = {}", describe_point(x)));
    invalid(
        "spectrum",
        format!("it is {fault} at {}{place}", describe_frequency(w)),
    )
}

/// The error for an amplitude that is not finite.
pub(crate) fn bad_amplitude(spectrum: &dyn EvolutionarySpectrum, x: &[f64], w: &[f64]) -> Error {
    let power = spectrum.power(x, w);
    let value = if power.is_finite() && power >= 0.0 {
        spectrum.amplitude(x, w)
    } else {
        power.into()
    };
    bad_value(value, w, Some(x))
}

/// Where an evolutionary spectrum is integrated.
#[derive(Clone, Debug)]
pub(crate) struct Region {
    /// Where it must be valid.
    pub home: Domain,
    /// This may reach further. Places out there where the spectrum is invalid are passed over.
    pub whole: Domain,
}

impl Region {
    pub fn new(home: Domain) -> Self {
        Self {
            whole: home.clone(),
            home,
        }
    }

    /// Places in order along the first axis, with its two ends if they are many.
    fn places(&self, count: usize, generator: &mut Generator) -> Vec<f64> {
        let domain = &self.whole;
        let mut places = Vec::new();
        for index in 0..count {
            for axis in 0..domain.dim() {
                let share = match (axis, index) {
                    (_, 0) if count > CHECKED_PLACES => 0.0,
                    _ if count > CHECKED_PLACES && index + 1 == count => 1.0,
                    (0, _) => (index as f64 + generator.uniform()) / count as f64,
                    _ => generator.uniform(),
                };
                places.push(
                    (domain.lower(axis) + share * domain.width(axis)).min(domain.upper(axis)),
                );
            }
        }
        places
    }
}

/// The products U conj V of a form, over a region.
#[derive(Clone, Copy)]
pub(crate) struct Products<'a> {
    pub form: &'a Form,
    pub region: &'a Region,
}

impl Products<'_> {
    /// The rule that integrates them, once the spectrum is found sound.
    pub fn rule(self, tolerance: f64) -> Result<Rule> {
        let rule = Rule::new(
            &self,
            Target {
                tolerance,
                least_mass: 0.0,
            },
        )?;
        if rule.nodes().is_empty() {
            let reason = "it is zero at every frequency that was tried. If it is one narrow peak or band, name that as a breakpoint";
            return Err(invalid("spectrum", reason));
        }
        if rule.error > LOOSEST {
            return Err(Error::ToleranceNotMet {
                requested: LOOSEST,
                reached: rule.error,
            });
        }
        self.check_real(&rule)?;
        Ok(rule)
    }

    fn check_real(self, rule: &Rule) -> Result<()> {
        let dim = self.form.dim();
        let places =
            Region::new(self.region.home.clone()).places(CHECKED_PLACES, &mut Generator::new(0));
        let x = Points::whole(&places, dim);
        let (w, weights) = rule.samples();
        let products = |w: &[f64]| {
            let w = Points::whole(w, dim);
            let (left, right) = (self.form.left(x, w)?, self.form.right(x, w)?);
            let product = |i, pair: usize| {
                left[(i, pair / 2)] * right[(i, (pair / 2 + pair % 2) % x.len())].conj()
            };
            Ok::<_, Error>(Mat::from_fn(w.len(), 2 * x.len(), product))
        };
        let (direct, mirrored) = (
            products(&w)?,
            products(&w.iter().map(|w| -w).collect::<Vec<_>>())?,
        );
        let defect = |i: usize| {
            weights[i]
                * max_abs(
                    (0..direct.ncols()).map(|j| (direct[(i, j)] - mirrored[(i, j)].conj()).norm()),
                )
        };
        let worst = spectral_core::internal::arg_max((0..weights.len()).map(defect));
        if defect(worst) <= DEFECT * rule.mass() {
            return Ok(());
        }
        let at = describe_frequency(&w[worst * dim..][..dim]);
        let reason = format!(
            "its process is complex: its value at {at} is not the conjugate of that at the opposite frequency"
        );
        Err(invalid("spectrum", reason))
    }

    fn sampled_places(self, sample: Sample, generator: &mut Generator) -> Vec<f64> {
        self.region
            .places((sample.count / PAIRS_FOR_PLACE).max(2), generator)
    }

    fn sampled_products(
        self,
        spectrum: &dyn EvolutionarySpectrum,
        w: Points,
        sample: Sample,
    ) -> Result<Mat<f64>> {
        let generator = &mut Generator::new(sample.seed);
        let places = self.sampled_places(sample, generator);
        let x = Points::whole(&places, w.dim());
        let mut values = amplitudes(spectrum, x, w)?;
        for j in (0..x.len()).filter(|&j| !self.region.home.contains(x.point(j))) {
            let invalid = values
                .col_as_slice_mut(j)
                .iter_mut()
                .filter(|value| !value.is_finite());
            invalid.for_each(|value| *value = Complex64::ZERO);
        }
        let mut members = Mat::zeros(w.len(), sample.count);
        for pair in 0..sample.count {
            let first = (pair / PAIRS_FOR_PLACE) % x.len();
            let apart = match pair % PAIRS_FOR_PLACE {
                0 => 0,
                1 => (x.len() as f64).powf(generator.uniform()) as usize,
                _ => generator.index(1..x.len()),
            };
            let (a, b) = (
                values.col_as_slice(first),
                values.col_as_slice((first + apart) % x.len()),
            );
            write_member(members.col_as_slice_mut(pair), a, b);
        }
        Ok(members)
    }
}

/// Writes the member that stands for a conj b.
pub(crate) fn write_member(member: &mut [f64], a: &[Complex64], b: &[Complex64]) {
    for (member, (a, b)) in member.iter_mut().zip(a.iter().zip(b)) {
        let product = a * b.conj();
        *member = product.re + product.im;
    }
}

/// A stationary density, with NaN where it is negative or not real.
pub(crate) fn checked_density(density: &dyn SpectralDensity, w: Points) -> Result<Vec<f64>> {
    let values = density_values(density, w)?;
    if values
        .iter()
        .all(|value| value.re >= 0.0 && value.im == 0.0)
    {
        return Ok(values.iter().map(|value| value.re).collect());
    }
    // Values at different scales are compared by their mass.
    let measures: Vec<f64> = w
        .iter()
        .map(|w| Norm::Length.of(w).powi(w.len() as i32))
        .collect();
    let masses = values
        .iter()
        .zip(&measures)
        .map(|(value, measure)| value.re * measure);
    let rounding = ROUNDING * masses.filter(|mass| mass.is_finite()).fold(0.0, f64::max);
    let checked = |(value, measure): (&Complex64, &f64)| {
        let is_sound = -value.re * measure <= rounding && value.im.abs() * measure <= rounding;
        if is_sound {
            value.re.max(0.0)
        } else {
            f64::NAN
        }
    };
    Ok(values.iter().zip(&measures).map(checked).collect())
}

impl Family for Products<'_> {
    fn dim(&self) -> usize {
        self.form.dim()
    }

    fn breakpoints(&self) -> Vec<f64> {
        self.form.breakpoints()
    }

    fn is_sampled(&self) -> bool {
        matches!(self.form, Form::Evolutionary(_))
    }

    fn members(&self, w: Points, sample: Sample) -> Result<Mat<f64>> {
        match self.form {
            Form::Stationary(density) => {
                Ok(spectral_core::linalg::column(&checked_density(&**density, w)?).to_owned())
            }
            Form::Evolutionary(spectrum) => self.sampled_products(&**spectrum, w, sample),
            Form::Lines(spectrum) => {
                let lines = spectrum.cycle_frequencies().len() / w.dim();
                let values = Mat::from_fn(w.len(), lines, |i, a| spectrum.density(a, w.point(i)));
                let part = |i, j: usize| {
                    if j < lines {
                        values[(i, j)].re
                    } else {
                        values[(i, j - lines)].im
                    }
                };
                Ok(Mat::from_fn(w.len(), 2 * lines, part))
            }
        }
    }

    fn fault(&self, w: &[f64], sample: Sample) -> Error {
        match self.form {
            Form::Stationary(density) => bad_value(density.density(w, w), w, None),
            Form::Evolutionary(spectrum) => {
                let places = self.sampled_places(sample, &mut Generator::new(sample.seed));
                let mut at_home = places
                    .chunks(w.len())
                    .filter(|x| self.region.home.contains(x));
                let place = at_home.find(|x| !spectrum.amplitude(x, w).is_finite());
                bad_amplitude(&**spectrum, place.unwrap_or(&places[..w.len()]), w)
            }
            Form::Lines(spectrum) => {
                let lines = 0..spectrum.cycle_frequencies().len() / w.len();
                let value = lines
                    .map(|line| spectrum.density(line, w))
                    .find(|value| !value.is_finite());
                bad_value(value.unwrap_or(Complex64::ONE), w, None)
            }
        }
    }
}
