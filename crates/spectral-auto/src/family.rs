use spectral_core::Result;
use spectral_gp::Gp;
use spectral_gp::family::{Bernoulli, Family, NegativeBinomial, Poisson, StudentT, Support};

/// Where the families' own parameters start.
const START_FREEDOM: f64 = 4.0;
const START_DISPERSION: f64 = 0.2;

/// How observations scatter about the function.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum FamilyKind {
    /// Gaussian noise.
    #[default]
    Gaussian,
    /// Noise with heavy tails, whose `degrees_of_freedom` are learned.
    StudentT,
    /// Counts. The function is the logarithm of their mean.
    Poisson,
    /// Counts that scatter more than Poisson's, by a `dispersion` that is learned.
    NegativeBinomial,
    /// Outcomes of 0 or 1. The function is the log odds of 1.
    Bernoulli,
}

spectral_core::named_choices!(FamilyKind, "family", {
    Gaussian: "gaussian",
    StudentT: "student-t",
    Poisson: "poisson",
    NegativeBinomial: "negative-binomial",
    Bernoulli: "bernoulli",
});

impl FamilyKind {
    /// Whether its observations are counts or classes, which have no noise and take no transform.
    pub fn is_discrete(self) -> bool {
        self.support().is_discrete()
    }

    pub(crate) fn support(self) -> Support {
        match self {
            Self::Gaussian | Self::StudentT => Support::Real,
            Self::Poisson | Self::NegativeBinomial => Support::Counts,
            Self::Bernoulli => Support::Binary,
        }
    }

    /// The name and the starting value of its parameter, if it has one.
    pub(crate) fn parameter(self) -> Option<(&'static str, f64)> {
        match self {
            Self::StudentT => Some(("degrees_of_freedom", START_FREEDOM)),
            Self::NegativeBinomial => Some(("dispersion", START_DISPERSION)),
            _ => None,
        }
    }

    /// The family at its starting values, unless it is the Gaussian.
    pub(crate) fn family(self) -> Option<Result<Box<dyn Family>>> {
        Some(match self {
            Self::Gaussian => return None,
            Self::StudentT => StudentT::new(START_FREEDOM).map(|own| Box::new(own) as _),
            Self::Poisson => Ok(Box::new(Poisson)),
            Self::NegativeBinomial => {
                NegativeBinomial::new(START_DISPERSION).map(|own| Box::new(own) as _)
            }
            Self::Bernoulli => Ok(Box::new(Bernoulli)),
        })
    }

    pub(crate) fn apply(self, gp: Gp) -> Result<Gp> {
        Ok(match self.family() {
            Some(family) => gp.boxed_family(family?),
            None => gp,
        })
    }
}
