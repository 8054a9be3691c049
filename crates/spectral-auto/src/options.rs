use std::sync::Arc;

use spectral_core::checks::{invalid, positive, unknown_name};
use spectral_formula::Spectrum;
use spectral_gp::{Solver, Transform, Trend};
use spectral_search::{Move, Term};

use crate::extensions::Extensions;
use crate::family::FamilyKind;
use crate::limits::Limits;
use crate::time::NAMED_PERIODS;

/// The models that can be asked for by name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum ModelKind {
    /// Finds its own structure.
    #[default]
    Auto,
    /// The RBF kernel.
    Rbf,
    /// The Matérn kernel with ν = 1/2.
    Matern12,
    /// The Matérn kernel with ν = 3/2.
    Matern32,
    /// The Matérn kernel with ν = 5/2.
    Matern52,
    /// A cycle that repeats exactly, on a line.
    Periodic,
    /// The spectral mixture.
    SpectralMixture,
    /// The generalised spectral mixture.
    Gsm,
    /// The neural network kernel.
    Nnk,
    /// Deep kernel learning.
    DeepKernel,
    /// The neural generalised spectral mixture.
    NeuralGsm,
    /// The density network of Jawaid et al. (2026), stopped early on held-out stretches.
    Network,
    /// The factorised spectral density network, stopped likewise.
    Fsdn,
    /// A local spectrum that is learned with its uncertainty, on a line.
    Density,
    /// The spectrum that was given to [`Options::spectrum`].
    Spectrum,
}

spectral_core::named_choices!(ModelKind, "model", {
    Auto: "auto",
    Rbf: "rbf",
    Matern12: "matern12",
    Matern32: "matern32",
    Matern52: "matern52",
    Periodic: "periodic",
    SpectralMixture: "sm",
    Gsm: "gsm",
    Nnk: "nnk",
    DeepKernel: "dkl",
    NeuralGsm: "ngsm",
    Network: "network",
    Fsdn: "fsdn",
    Density: "density",
} and Spectrum: "spectrum");

impl ModelKind {
    pub(crate) fn looks_for_cycles(self) -> bool {
        matches!(
            self,
            Self::Auto | Self::SpectralMixture | Self::Gsm | Self::Periodic | Self::Density
        )
    }

    /// Whether it is one kernel with a plain start, which trains under any family as it stands.
    pub(crate) fn is_one_kernel(self) -> bool {
        matches!(
            self,
            Self::Rbf
                | Self::Matern12
                | Self::Matern32
                | Self::Matern52
                | Self::Nnk
                | Self::Spectrum
        )
    }

    pub(crate) fn has_network(self) -> bool {
        matches!(
            self,
            Self::DeepKernel | Self::NeuralGsm | Self::Network | Self::Fsdn
        )
    }

    pub(crate) fn has_many_parameters(self) -> bool {
        self.has_network() || matches!(self, Self::Gsm | Self::Density)
    }
}

/// What a column of data is called, and whether it holds times.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Column {
    /// Its name.
    pub name: String,
    /// For times, the Unix second from which its values count days.
    pub epoch: Option<i64>,
    /// For times, how they are written.
    pub notation: Notation,
    /// For times that were joined from several columns of a table, the names of those.
    pub parts: Vec<String>,
}

/// How a column's times are written, and which clock they follow.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Notation {
    /// UTC in ISO 8601, with no offset.
    #[default]
    Iso,
    /// The same, ending in `Z`.
    Utc,
    /// The local clock in ISO 8601. Each pair is the clock's reading from which an offset holds, as if in Unix seconds,
    /// and that offset in seconds.
    Local(Vec<(i64, i32)>),
    /// A year and a month in six digits, such as 201501.
    Months,
    /// An ISO year and week in six digits, such as 201902.
    Weeks,
}

impl Column {
    /// A column of numbers, or with an epoch, of times.
    pub fn new(name: impl Into<String>, epoch: Option<i64>) -> Self {
        Self {
            name: name.into(),
            epoch,
            notation: Notation::Iso,
            parts: Vec::new(),
        }
    }

    /// A period in its units, from a number, or for times from `day`, `week` or `year`.
    ///
    /// # Errors
    /// If the text is neither a positive number nor such a name.
    pub fn period(&self, text: &str) -> spectral_core::Result<f64> {
        let text = text.trim();
        let names = || NAMED_PERIODS.iter().filter(|_| self.epoch.is_some());
        match (
            text.parse(),
            names().find(|named| named.0.eq_ignore_ascii_case(text)),
        ) {
            (Ok(period), _) => positive("a period", period),
            (_, Some(named)) => Ok(named.1),
            _ if self.epoch.is_some() => {
                Err(unknown_name("period", text, names().map(|named| named.0)))
            }
            _ => Err(invalid(
                "period",
                format!("'{text}' is no number, and '{}' holds no dates", self.name),
            )),
        }
    }

    /// Says how its times are written.
    #[must_use]
    pub fn with_notation(self, notation: Notation) -> Self {
        Self { notation, ..self }
    }
}

/// A column with an effect of its own.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Covariate {
    /// Its name.
    pub name: String,
    /// For a category, its levels. Each value is then the index of one, and effects are measured from the first.
    pub levels: Vec<String>,
}

impl Covariate {
    /// A column of numbers.
    pub fn new(name: impl Into<String>) -> Self {
        Self::category(name, Vec::new())
    }

    /// A column of indices into `levels`.
    pub fn category(name: impl Into<String>, levels: Vec<String>) -> Self {
        Self {
            name: name.into(),
            levels,
        }
    }
}

/// The columns that a model was fitted to. They are kept with it, so that later tables can be matched.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Columns {
    /// The inputs.
    pub x: Vec<Column>,
    /// The name of the values.
    pub y: String,
    /// The name of the known errors, if any.
    pub sigma: Option<String>,
    /// The covariates, in the order that the data have them.
    pub covariates: Vec<Covariate>,
    /// The name of the exposures, if any.
    pub exposure: Option<String>,
    /// For classes that came as labels, those that stand for 0 and for 1.
    pub classes: Option<[String; 2]>,
    /// For a model of records, the name of their labels.
    pub records: Option<String>,
    /// The name of the outputs' labels, if there are several outputs.
    pub outputs: Option<String>,
    /// If each of those had a column of its own, their names.
    pub y_columns: Vec<String>,
    /// The same for their known errors, if any.
    pub sigma_columns: Vec<String>,
}

impl Columns {
    pub(crate) fn plain(dim: usize) -> Self {
        let input = |axis: usize| {
            Column::new(
                if dim == 1 {
                    "x".into()
                } else {
                    format!("x{}", axis + 1)
                },
                None,
            )
        };
        Self::new((0..dim).map(input).collect(), "y", None)
    }

    /// Names the inputs, the values and the known errors.
    pub fn new(x: Vec<Column>, y: impl Into<String>, sigma: Option<String>) -> Self {
        Self {
            x,
            y: y.into(),
            sigma,
            ..Self::default()
        }
    }

    /// Names the covariates, and says which are categories. Otherwise they are the numbers `c1`, `c2`, …
    #[must_use]
    pub fn with_covariates(self, covariates: Vec<Covariate>) -> Self {
        Self { covariates, ..self }
    }
}

/// The choices in a fit. The default needs none.
#[derive(Clone, Debug, Default, PartialEq)]
#[must_use]
pub struct Options {
    pub(crate) kind: ModelKind,
    pub(crate) spectrum: Option<Spectrum>,
    pub(crate) held: Vec<(String, f64)>,
    pub(crate) trend: Option<Trend>,
    pub(crate) solver: Solver,
    pub(crate) tolerance: Option<f64>,
    pub(crate) seed: u64,
    pub(crate) columns: Option<Columns>,
    pub(crate) family: Choice<FamilyKind>,
    pub(crate) transform: Choice<Transform>,
    pub(crate) steps: Option<Vec<f64>>,
    pub(crate) logarithms: Option<Vec<String>>,
    pub(crate) periods: Vec<f64>,
    pub(crate) max_delay: Option<f64>,
    pub(crate) sphere: bool,
    pub(crate) without_rows: bool,
    pub(crate) extensions: Extensions,
    pub(crate) limits: Option<Limits>,
    /// Whether the values have been taken out of their limits already. They are then plain numbers, whatever they look like.
    pub(crate) is_mapped: bool,
    pub(crate) has_straight_effects: bool,
}

/// What the user said of one choice.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Choice<T> {
    #[default]
    Unsaid,
    ByEvidence,
    Given(T),
}

impl Options {
    /// The model.
    pub fn model(self, kind: ModelKind) -> Self {
        Self { kind, ..self }
    }

    /// Makes the model this spectrum, in the data's units, with a trend and noise. Its parameters that are not set are
    /// learned, from their starts or else from a search of the data's scales.
    ///
    /// If [`model`](Self::model) then names the default, the spectrum is one term, and the default builds around it.
    pub fn spectrum(self, spectrum: Spectrum) -> Self {
        Self {
            kind: ModelKind::Spectrum,
            spectrum: Some(spectrum),
            ..self
        }
    }

    /// Gives the default model on a line a term that it must have. The search builds the rest around it.
    ///
    /// A term sees x from −1 to 1, and y with unit spread. A model with a term of your own cannot be saved.
    pub fn with_term(mut self, term: impl Term) -> Self {
        self.extensions.terms.push(Arc::new(term));
        self
    }

    /// Gives the default model on a line one more move. The terms that it proposes must be kernels or built in.
    pub fn with_move(mut self, own: impl Move + Send + Sync + 'static) -> Self {
        self.extensions.moves.push(Arc::new(own));
        self
    }

    /// Holds a parameter at a value in the data's units. Frequencies count cycles for each unit of x.
    ///
    /// `lengthscale` stands for every axis's. The default model then has no level that wanders, and `lengthscale` and
    /// `variance` are its background's.
    pub fn set(mut self, name: impl Into<String>, value: f64) -> Self {
        self.held.push((name.into(), value));
        self
    }

    /// The trend. Otherwise the default model chooses a constant or a linear one, and the rest take a constant.
    pub fn trend(self, trend: Trend) -> Self {
        Self {
            trend: Some(trend),
            ..self
        }
    }

    /// The family, or with `None`, whichever has the most evidence.
    ///
    /// Unless this is called, the default model chooses if nothing is [`set`](Self::set), and the rest are Gaussian.
    pub fn family(self, family: impl Into<Option<FamilyKind>>) -> Self {
        Self {
            family: family.into().map_or(Choice::ByEvidence, Choice::Given),
            ..self
        }
    }

    /// The scale on which y is modelled, or with `None`, whichever has the most evidence.
    ///
    /// Unless this is called, the default model chooses if nothing is [`set`](Self::set), and the rest take y itself.
    /// Parameters, effects and slopes are reported on that scale, and predictions in y's units.
    pub fn transform(self, transform: impl Into<Option<Transform>>) -> Self {
        Self {
            transform: transform.into().map_or(Choice::ByEvidence, Choice::Given),
            ..self
        }
    }

    /// Says that y lies between two bounds, of which one may be infinite. No mean, quantile or draw then leaves them.
    ///
    /// The model is of y's logit, or with one bound, of the log of its distance from that. A value on a bound counts as censored there.
    pub fn bounds(self, low: f64, high: f64) -> Self {
        let (low, high) = (
            Some(low).filter(|&own| own != f64::NEG_INFINITY),
            Some(high).filter(|&own| own != f64::INFINITY),
        );
        Self {
            limits: Some(Limits::Between { low, high }),
            ..self
        }
    }

    /// Says that y is an angle of this period, in place of any bounds. Means, quantiles and draws then lie from 0 up to
    /// it, and errors go the short way round. From one row to the next the angle should turn by less than a quarter.
    pub fn wraps(self, period: f64) -> Self {
        Self {
            limits: Some(Limits::Circle { period }),
            ..self
        }
    }

    /// Keeps every covariate's effect straight. Otherwise the default model curves those that the evidence says are.
    pub fn straight_effects(self, are_straight: bool) -> Self {
        Self {
            has_straight_effects: are_straight,
            ..self
        }
    }

    /// Values of the first input from which a new level holds. The default model may find more on a line, unless this
    /// list is empty.
    pub fn step_at(self, places: &[f64]) -> Self {
        Self {
            steps: Some(places.to_vec()),
            ..self
        }
    }

    /// The inputs and covariates to model by their logarithm, by name. Unless this is called, the default model tries
    /// that for each that is positive and spans decades, and for positive covariates of a logarithm or a count.
    pub fn log_x<S: Into<String>>(self, names: impl IntoIterator<Item = S>) -> Self {
        Self {
            logarithms: Some(names.into_iter().map(Into::into).collect()),
            ..self
        }
    }

    /// Periods that are known, in the input's units. The search may find more. [`Column::period`] reads their names.
    pub fn periods(self, periods: &[f64]) -> Self {
        Self {
            periods: periods.to_vec(),
            ..self
        }
    }

    /// [Several outputs](crate::Model::fit_outputs) may lag one another by up to this, in the units of x.
    pub fn max_delay(self, most: f64) -> Self {
        Self {
            max_delay: Some(most),
            ..self
        }
    }

    /// Takes the first two inputs as longitude and latitude in degrees, and any third as time. Lengthscales are then in
    /// kilometres. It suits the default model, the Matérn ones and the RBF.
    pub fn sphere(self, sphere: bool) -> Self {
        Self { sphere, ..self }
    }

    /// Fits from a summary, as [`Model::fit_digest`](crate::Model::fit_digest) does, so that the model holds no rows.
    pub fn without_rows(self, without_rows: bool) -> Self {
        Self {
            without_rows,
            ..self
        }
    }

    /// Whether the model is the default one, with nothing held but a spectrum's own parameters.
    pub(crate) fn is_default(&self) -> bool {
        let is_spectrums = |name: &String| {
            self.spectrum
                .as_ref()
                .is_some_and(|own| own.parameters().contains(name))
        };
        self.kind == ModelKind::Auto && self.held.iter().all(|own| is_spectrums(&own.0))
    }

    /// What was chosen, or `None` if the evidence is to decide.
    pub(crate) fn settled<T: Default>(&self, choice: Choice<T>) -> Option<T> {
        match choice {
            Choice::Given(given) => Some(given),
            Choice::Unsaid if !self.is_default() => Some(T::default()),
            _ => None,
        }
    }

    /// Forces a solver.
    pub fn solver(self, solver: Solver) -> Self {
        Self { solver, ..self }
    }

    /// The error allowed in the kernel, relative to its variance.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self {
            tolerance: Some(tolerance),
            ..self
        }
    }

    /// Seeds restarts, network weights and draws of the parameters.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Names the columns. Otherwise they are `x` (or `x1`, `x2`, …) and `y`.
    pub fn columns(self, columns: Columns) -> Self {
        Self {
            columns: Some(columns),
            ..self
        }
    }
}
