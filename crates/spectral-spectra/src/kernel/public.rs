//! The kernel of each kind of spectrum.

use std::sync::Arc;

use faer::{Mat, MatRef};
use spectral_core::checks::check_equal;
use spectral_core::{
    Domain, Error, EvolutionarySpectrum, Kernel, LineSpectrum, Parameter, Points, Result,
    SpectralDensity, Structure, Trainable,
};

use super::integrated::{DIFFERENCE_STEP, Integrated, Moved};
use crate::form::Form;

/// A stationary density as a kernel, which adds, multiplies and runs on every solver.
///
/// Edges, kinks, poles and heavy tails need no setting. The error is about 1e-11 of the variance at any lag, or 1e-8 for
/// a density in two or three dimensions that depends on direction. [`error`](Self::error) gives the estimate.
///
/// ```
/// use spectral_core::Kernel;
/// use spectral_spectra::{DensityKernel, one_sided_fn};
///
/// let band = DensityKernel::new(one_sided_fn(|f| f64::from(f < 2.0)))?;
/// let expected = (std::f64::consts::TAU * 2.0 * 0.3).sin() / (std::f64::consts::TAU * 0.3);
/// assert!((band.eval(&[0.3], &[0.0]) - expected).abs() < 1e-10);
/// # Ok::<(), spectral_core::Error>(())
/// ```
#[derive(Clone)]
pub struct DensityKernel<S> {
    spectrum: S,
    integrated: Arc<Integrated>,
}

/// An evolutionary spectrum as a kernel. Its error is about 1e-9 of the largest variance.
///
/// It is defined beyond its domain too, wherever the spectrum is.
#[derive(Clone)]
pub struct EvolutionaryKernel<S> {
    spectrum: S,
    domain: Domain,
    integrated: Arc<Integrated>,
}

/// A spectrum on lines as a kernel. Its error is that of a [`DensityKernel`].
#[derive(Clone)]
pub struct LineKernel<S> {
    spectrum: S,
    integrated: Arc<Integrated>,
}

impl<S: SpectralDensity + Trainable + Clone + 'static> DensityKernel<S> {
    /// The kernel of a density whose structure is [`Structure::Diagonal`].
    ///
    /// # Errors
    /// If it has another structure, or breaks a rule. The error says which, and where.
    pub fn new(density: S) -> Result<Self> {
        if density.structure() != Structure::Diagonal {
            return Err(Error::Unsupported(
                "only a stationary density is a kernel by itself: give any other to Gp::from_density",
            ));
        }
        Self::unchecked(density).checked()
    }

    /// Leaves the integration until it is needed. The kernel of an invalid density is NaN.
    pub fn unchecked(density: S) -> Self {
        let integrated = Arc::new(Integrated::new(Self::form(density.clone()), None));
        Self {
            spectrum: density,
            integrated,
        }
    }

    fn form(density: S) -> Form {
        Form::Stationary(Arc::new(density))
    }

    fn with(&self, density: S) -> Self {
        Self::unchecked(density)
    }
}

impl<S: EvolutionarySpectrum + Trainable + Clone + 'static> EvolutionaryKernel<S> {
    /// The kernel of a spectrum that is valid throughout `domain`, which should hold the rows.
    ///
    /// # Errors
    /// If the domain is invalid, or the spectrum breaks a rule. The error says which, and where.
    pub fn new(spectrum: S, domain: impl Into<Domain>) -> Result<Self> {
        let domain = domain.into();
        domain.validate()?;
        check_equal(
            "the axes of a spectrum's domain",
            spectrum.frequency_dim(),
            domain.dim(),
        )?;
        Self::unchecked(spectrum, domain).checked()
    }

    /// Where its spectrum was checked.
    pub fn domain(&self) -> &Domain {
        &self.domain
    }

    /// Leaves the integration until it is needed. The kernel of an invalid spectrum or domain is NaN.
    pub fn unchecked(spectrum: S, domain: Domain) -> Self {
        let integrated = Arc::new(Integrated::new(
            Self::form(spectrum.clone()),
            Some(domain.clone()),
        ));
        Self {
            spectrum,
            domain,
            integrated,
        }
    }

    fn form(spectrum: S) -> Form {
        Form::Evolutionary(Arc::new(spectrum))
    }

    fn with(&self, spectrum: S) -> Self {
        Self::unchecked(spectrum, self.domain.clone())
    }
}

impl<S: LineSpectrum + Trainable + Clone + 'static> LineKernel<S> {
    /// The kernel of a spectrum on lines.
    ///
    /// # Errors
    /// If it breaks a rule. The error says which, and where.
    pub fn new(spectrum: S) -> Result<Self> {
        Self::unchecked(spectrum).checked()
    }

    fn unchecked(spectrum: S) -> Self {
        let integrated = Arc::new(Integrated::new(Self::form(spectrum.clone()), None));
        Self {
            spectrum,
            integrated,
        }
    }

    fn form(spectrum: S) -> Form {
        Form::Lines(Arc::new(spectrum))
    }

    fn with(&self, spectrum: S) -> Self {
        Self::unchecked(spectrum)
    }
}

/// Each parameter moved up and down.
fn moved<S: Trainable + Clone>(spectrum: &S, form: fn(S) -> Form) -> Vec<Moved> {
    let each = |(index, parameter): (usize, &Parameter)| {
        let step = DIFFERENCE_STEP * parameter.step();
        let forms = [step, -step].map(|step| {
            let mut raw = spectrum.raw_values();
            raw[index] += step;
            let mut moved = spectrum.clone();
            moved.set_raw_values(&raw);
            form(moved)
        });
        Moved {
            forms,
            distance: 2.0 * step,
        }
    };
    spectrum.parameters().iter().enumerate().map(each).collect()
}

/// What the three kernels share, with the methods in which they differ.
macro_rules! spectral_kernel {
    ($kernel:ident, $spectrum:ident, { $($own:item)* }) => {
        impl<S: $spectrum + Trainable + Clone + 'static> $kernel<S> {
            /// Its spectrum, at the present parameters.
            pub fn inner(&self) -> &S {
                &self.spectrum
            }

            /// An estimate of its error, as a share of the largest variance.
            ///
            /// # Errors
            /// If the spectrum is invalid at its present parameters. The kernel is then NaN.
            pub fn error(&self) -> Result<f64> {
                self.integrated.with_rule(|rule| rule.error)
            }

            fn checked(self) -> Result<Self> {
                self.error().map(|_| self)
            }
        }

        impl<S> std::fmt::Debug for $kernel<S> {
            fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
                f.debug_struct(stringify!($kernel)).finish_non_exhaustive()
            }
        }

        impl<S: $spectrum + Trainable + Clone + 'static> Trainable for $kernel<S> {
            fn parameters(&self) -> Vec<Parameter> {
                self.spectrum.parameters()
            }

            fn set_raw_values(&mut self, raw: &[f64]) {
                if raw != self.spectrum.raw_values() {
                    let mut spectrum = self.spectrum.clone();
                    spectrum.set_raw_values(raw);
                    *self = self.with(spectrum);
                }
            }

            fn raw_values(&self) -> Vec<f64> {
                self.spectrum.raw_values()
            }
        }

        impl<S: $spectrum + Trainable + Clone + 'static> Kernel for $kernel<S> {
            fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
                self.matrix(Points::whole(x, x.len()), Points::whole(x2, x2.len()))[(0, 0)]
            }

            fn input_dim(&self) -> Option<usize> {
                Some(self.spectrum.frequency_dim())
            }

            fn matrix(&self, x: Points, x2: Points) -> Mat<f64> {
                self.integrated.matrix(x, x2).unwrap_or_else(|_| Mat::full(x.len(), x2.len(), f64::NAN))
            }

            fn diagonal(&self, x: Points) -> Vec<f64> {
                self.integrated.diagonal(x).unwrap_or_else(|_| vec![f64::NAN; x.len()])
            }

            fn add_gradient(&self, x: Points, x2: Points, weights: MatRef<f64>, gradient: &mut [f64]) {
                match self.integrated.gradient(x, x2, weights, &|| moved(&self.spectrum, Self::form)) {
                    Ok(found) => spectral_core::linalg::add_scaled(gradient, 1.0, &found),
                    Err(_) => gradient.fill(f64::NAN),
                }
            }

            $($own)*
        }
    };
}

spectral_kernel!(DensityKernel, SpectralDensity, {
    fn is_stationary(&self) -> bool {
        true
    }

    fn spectrum(&self) -> Option<Box<dyn SpectralDensity>> {
        Some(Box::new(self.spectrum.clone()))
    }
});

spectral_kernel!(EvolutionaryKernel, EvolutionarySpectrum, {
    fn evolutionary_spectrum(&self) -> Option<Box<dyn EvolutionarySpectrum>> {
        Some(Box::new(self.spectrum.clone()))
    }
});

spectral_kernel!(LineKernel, LineSpectrum, {});

/// A kernel is stored as its spectrum, with any domain.
#[cfg(feature = "serde")]
mod stored {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use super::*;

    #[derive(Serialize, Deserialize)]
    struct Fields<S, D> {
        spectrum: S,
        domain: D,
    }

    impl<S: Serialize> Serialize for DensityKernel<S> {
        fn serialize<W: Serializer>(&self, serializer: W) -> std::result::Result<W::Ok, W::Error> {
            self.spectrum.serialize(serializer)
        }
    }

    impl<S: Serialize> Serialize for LineKernel<S> {
        fn serialize<W: Serializer>(&self, serializer: W) -> std::result::Result<W::Ok, W::Error> {
            self.spectrum.serialize(serializer)
        }
    }

    impl<S: Serialize> Serialize for EvolutionaryKernel<S> {
        fn serialize<W: Serializer>(&self, serializer: W) -> std::result::Result<W::Ok, W::Error> {
            Fields {
                spectrum: &self.spectrum,
                domain: &self.domain,
            }
            .serialize(serializer)
        }
    }

    impl<'a, S: Deserialize<'a> + SpectralDensity + Trainable + Clone + 'static> Deserialize<'a>
        for DensityKernel<S>
    {
        fn deserialize<R: Deserializer<'a>>(
            deserializer: R,
        ) -> std::result::Result<Self, R::Error> {
            Self::new(S::deserialize(deserializer)?).map_err(R::Error::custom)
        }
    }

    impl<'a, S: Deserialize<'a> + LineSpectrum + Trainable + Clone + 'static> Deserialize<'a>
        for LineKernel<S>
    {
        fn deserialize<R: Deserializer<'a>>(
            deserializer: R,
        ) -> std::result::Result<Self, R::Error> {
            Self::new(S::deserialize(deserializer)?).map_err(R::Error::custom)
        }
    }

    impl<'a, S: Deserialize<'a> + EvolutionarySpectrum + Trainable + Clone + 'static>
        Deserialize<'a> for EvolutionaryKernel<S>
    {
        fn deserialize<R: Deserializer<'a>>(
            deserializer: R,
        ) -> std::result::Result<Self, R::Error> {
            let Fields::<S, Domain> { spectrum, domain } = Fields::deserialize(deserializer)?;
            Self::new(spectrum, domain).map_err(R::Error::custom)
        }
    }
}
