//! Conformance checks, to call from the tests of your own spectrum.
//!
//! Each returns [`Error::Invalid`](spectral_core::Error::Invalid) with the first rule that is broken, and where.

use spectral_core::checks::{describe_frequency, describe_point, invalid};
use spectral_core::linalg::max_abs;
use spectral_core::{
    CrossSpectrum, Domain, EvolutionarySpectrum, LineSpectrum, Points, Result, SpectralDensity,
    Trainable,
};

use crate::form::{Form, amplitudes};
use crate::kernel::integrated::Integrated;
use crate::kernel::{CrossKernel, DensityKernel, EvolutionaryKernel, LineKernel};

/// Two ways to the same number may differ by this share of its scale.
const ROUNDING: f64 = 1e-9;
/// Methods are compared at so many places.
const PLACES: usize = 12;

/// Checks a stationary density at every scale: finite, not negative, even, and of finite variance.
///
/// # Errors
/// Names the first rule that is broken.
pub fn check_stationary_density(
    density: &(impl SpectralDensity + Trainable + Clone + 'static),
) -> Result<()> {
    DensityKernel::new(density.clone()).map(drop)
}

/// Checks an evolutionary spectrum on `domain`: finite, not negative, of a real process and of finite variance, and the
/// same through each of its methods.
///
/// # Errors
/// Names the first rule that is broken.
pub fn check_evolutionary_spectrum(
    spectrum: &(impl EvolutionarySpectrum + Trainable + Clone + 'static),
    domain: impl Into<Domain>,
) -> Result<()> {
    let kernel = EvolutionaryKernel::new(spectrum.clone(), domain)?;
    let domain = kernel.domain();
    let form = Form::Evolutionary(std::sync::Arc::new(spectrum.clone()));
    let nodes = Integrated::new(form, Some(domain.clone()))
        .with_rule(|rule| rule.nodes().as_slice().to_vec())?;
    let places = domain.probes(PLACES);
    check_methods(
        spectrum,
        Points::whole(&places, domain.dim()),
        Points::whole(&nodes, domain.dim()),
    )
}

fn check_methods(spectrum: &dyn EvolutionarySpectrum, x: Points, w: Points) -> Result<()> {
    let batch = amplitudes(spectrum, x, w)?;
    for (i, w) in w.iter().enumerate() {
        let scale = max_abs(batch.row(i).iter().map(|value| value.norm()));
        for (j, x) in x.iter().enumerate() {
            let amplitude = spectrum.amplitude(x, w);
            let rules = [
                (
                    (amplitude - batch[(i, j)]).norm() <= ROUNDING * scale,
                    "batch and pointwise amplitudes differ",
                ),
                (
                    (amplitude.norm_sqr() - spectrum.power(x, w)).abs() <= ROUNDING * scale * scale,
                    "its power is not its amplitude's square",
                ),
            ];
            if let Some((_, rule)) = rules.iter().find(|(holds, _)| !holds) {
                return Err(invalid(
                    "spectrum",
                    format!(
                        "{rule} at {} and x = {}",
                        describe_frequency(w),
                        describe_point(x)
                    ),
                ));
            }
        }
    }
    Ok(())
}

/// Checks a spectrum on lines: finite, Hermitian, positive semi-definite, of a real process and of finite variance.
///
/// # Errors
/// Names the first rule that is broken.
pub fn check_line_spectrum(
    spectrum: &(impl LineSpectrum + Trainable + Clone + 'static),
) -> Result<()> {
    LineKernel::new(spectrum.clone()).map(drop)
}

/// Checks a cross-spectrum: finite, Hermitian, positive semi-definite, of real outputs and of finite variance, and the same through
/// each of its methods.
///
/// # Errors
/// Names the first rule that is broken.
pub fn check_cross_spectrum(
    spectrum: &(impl CrossSpectrum + Trainable + Clone + 'static),
) -> Result<()> {
    CrossKernel::new(spectrum.clone()).map(drop)
}
