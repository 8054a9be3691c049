use spectral_core::Result;
use spectral_core::internal::mean_and_variance;
use spectral_gp::Gp;
use spectral_gp::family::{
    Bernoulli, Family, Gamma, Hurdle, NegativeBinomial, Poisson, StudentT, Support,
};

/// Where the families' own parameters start.
const START_FREEDOM: f64 = 4.0;
pub(crate) const START_DISPERSION: f64 = 0.2;
/// A hurdle's dispersion starts as that of the positive values, within these.
const HURDLE_DISPERSIONS: (f64, f64) = (0.02, 2.0);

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
    /// Zero with a probability of its own, and otherwise a positive count or amount. The function is the log odds of a
    /// positive value plus the log of its size, and the rows decide its share in each.
    Hurdle,
    /// The same for values that are not whole. Reports call it a hurdle too.
    #[doc(hidden)]
    HurdleOfAmounts,
}

spectral_core::named_choices!(FamilyKind, "family", {
    Gaussian: "gaussian",
    StudentT: "student-t",
    Poisson: "poisson",
    NegativeBinomial: "negative-binomial",
    Bernoulli: "bernoulli",
    Hurdle: "hurdle",
} and HurdleOfAmounts: "hurdle-of-amounts");

/// A hurdle that starts from the share of zeros, and from the moments of the rest.
fn hurdle(kind: FamilyKind, y: &[f64]) -> Result<Box<dyn Family>> {
    let shift = f64::from(kind == FamilyKind::Hurdle);
    let positive: Vec<f64> = y.iter().filter(|&&y| y > 0.0).map(|y| y - shift).collect();
    let count = positive.len() as f64;
    let odds = (count + 0.5) / (y.len() as f64 - count + 0.5);
    let (mean, variance) = if positive.is_empty() {
        (1.0, 1.0)
    } else {
        mean_and_variance(&positive)
    };
    let size = mean + 0.5 * shift / count.max(1.0);
    let dispersion = ((variance - shift * size) / size / size)
        .max(HURDLE_DISPERSIONS.0)
        .min(HURDLE_DISPERSIONS.1);
    Ok(match kind {
        FamilyKind::Hurdle => {
            Box::new(Hurdle::new(NegativeBinomial::new(dispersion)?, odds, size)?)
        }
        _ => Box::new(Hurdle::new(Gamma::new(dispersion)?, odds, size)?),
    })
}

impl FamilyKind {
    /// Whether its observations are counts or classes, which have no noise and take no transform.
    pub fn is_discrete(self) -> bool {
        self.support().is_discrete()
    }

    /// Whether the family alone says how its observations scatter: all but the Gaussian and the Student-t.
    pub fn lacks_noise(self) -> bool {
        self.support().lacks_noise()
    }

    /// From its name in the model file, or among a search's terms.
    pub(crate) fn stored(name: &str) -> Result<Self> {
        if name == Self::HurdleOfAmounts.name() {
            Ok(Self::HurdleOfAmounts)
        } else {
            name.parse()
        }
    }

    pub(crate) fn deserialize_stored<'a, D: serde::Deserializer<'a>>(
        deserializer: D,
    ) -> std::result::Result<Self, D::Error> {
        Self::stored(&<String as serde::Deserialize>::deserialize(deserializer)?)
            .map_err(serde::de::Error::custom)
    }

    /// As a report has it.
    pub(crate) fn reported(self) -> Self {
        if self == Self::HurdleOfAmounts {
            Self::Hurdle
        } else {
            self
        }
    }

    pub(crate) fn support(self) -> Support {
        match self {
            Self::Gaussian | Self::StudentT => Support::Real,
            Self::Poisson | Self::NegativeBinomial | Self::Hurdle => Support::Counts,
            Self::HurdleOfAmounts => Support::NonNegative,
            Self::Bernoulli => Support::Binary,
        }
    }

    /// The names of its parameters, which come last among a model's.
    pub(crate) fn parameters(self) -> Vec<String> {
        let all = self
            .family(&[])
            .into_iter()
            .flatten()
            .flat_map(|own| own.parameters());
        all.map(|own| own.name().into()).collect()
    }

    /// The family at its starting values for these rows, unless it is the Gaussian.
    pub(crate) fn family(self, y: &[f64]) -> Option<Result<Box<dyn Family>>> {
        Some(match self {
            Self::Gaussian => return None,
            Self::StudentT => StudentT::new(START_FREEDOM).map(|own| Box::new(own) as _),
            Self::Poisson => Ok(Box::new(Poisson)),
            Self::NegativeBinomial => {
                NegativeBinomial::new(START_DISPERSION).map(|own| Box::new(own) as _)
            }
            Self::Bernoulli => Ok(Box::new(Bernoulli)),
            Self::Hurdle | Self::HurdleOfAmounts => hurdle(self, y),
        })
    }

    pub(crate) fn apply(self, gp: Gp, y: &[f64]) -> Result<Gp> {
        Ok(match self.family(y) {
            Some(family) => gp.boxed_family(family?),
            None => gp,
        })
    }
}
