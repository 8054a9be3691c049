use spectral_gp::{Solver, Trend};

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
});

impl ModelKind {
    pub(crate) fn looks_for_cycles(self) -> bool {
        matches!(
            self,
            Self::Auto | Self::SpectralMixture | Self::Gsm | Self::Periodic | Self::Density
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
        }
    }

    /// Says how its times are written.
    #[must_use]
    pub fn with_notation(self, notation: Notation) -> Self {
        Self { notation, ..self }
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
}

impl Columns {
    /// Names the inputs, the values and the known errors.
    pub fn new(x: Vec<Column>, y: impl Into<String>, sigma: Option<String>) -> Self {
        Self {
            x,
            y: y.into(),
            sigma,
        }
    }
}

/// The choices in a fit. The default needs none.
#[derive(Clone, Debug, Default, PartialEq)]
#[must_use]
pub struct Options {
    pub(crate) kind: ModelKind,
    pub(crate) held: Vec<(String, f64)>,
    pub(crate) trend: Option<Trend>,
    pub(crate) solver: Solver,
    pub(crate) tolerance: Option<f64>,
    pub(crate) seed: u64,
    pub(crate) columns: Option<Columns>,
}

impl Options {
    /// The model.
    pub fn model(self, kind: ModelKind) -> Self {
        Self { kind, ..self }
    }

    /// Holds a parameter at a value in the data's units. Frequencies count cycles for each unit of x.
    ///
    /// `lengthscale` stands for every axis's. Under the default model, it and `variance` are the background's.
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
