use spectral_gp::{Convergence, Solver, Transform, Trend};
use spectral_kernels::Smoothness;

use crate::family::FamilyKind;
use crate::findings::{Effect, Outlier, Step};
use crate::options::ModelKind;
use crate::warning::Warning;

/// What a model found, in the data's units.
///
/// Under a link or a transform, sizes are on that scale. Along an input's logarithm, so are lengths and periods.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Report {
    /// The number of rows.
    pub rows: usize,
    /// Whether it holds only a summary of them.
    #[cfg_attr(feature = "serde", serde(default))]
    pub without_rows: bool,
    /// The kind of model.
    pub model: ModelKind,
    /// The spectrum that it was given, if any.
    #[cfg_attr(feature = "serde", serde(default))]
    pub spectrum: Option<spectral_formula::Spectrum>,
    /// How observations scatter about the function.
    pub family: FamilyKind,
    /// The scale on which y is modelled.
    pub transform: Transform,
    /// What y keeps to, if anything. Within bounds, sizes are on the scale of its logit or logarithm.
    #[cfg_attr(feature = "serde", serde(default))]
    pub limits: Option<crate::limits::Limits>,
    /// Whether y is rather cut off at its bounds, so that sizes are in its own units.
    #[cfg_attr(feature = "serde", serde(default))]
    pub is_clipped: bool,
    /// The number of rows that are censored, or lie on a bound and count as such.
    #[cfg_attr(feature = "serde", serde(default))]
    pub censored: usize,
    /// The indices of the inputs that are modelled by their logarithm.
    pub log_inputs: Vec<usize>,
    /// Whether the first two inputs are longitude and latitude.
    #[cfg_attr(feature = "serde", serde(default))]
    pub sphere: bool,
    /// The effects of the covariates, and then of any days of the calendar.
    pub effects: Vec<Effect>,
    /// The level shifts, given and found, by rising x.
    pub steps: Vec<Step>,
    /// The rows that it does not believe, by rising x.
    pub outliers: Vec<Outlier>,
    /// The solver used, never `Auto`.
    pub solver: Solver,
    /// log p(y), of y as given, but for rows that are set aside. Under conjugate gradients it is an estimate, and under
    /// any family but the Gaussian a lower bound.
    pub log_marginal_likelihood: f64,
    /// The solver's measured error in the kernel, relative to its variance.
    pub kernel_error: f64,
    /// How far conjugate gradients went, where they ran.
    pub convergence: Option<Convergence>,
    /// The trend.
    pub trend: Trend,
    /// A linear trend's slope on each axis. For a level that wanders it is the mean slope, if that is clearly not zero.
    pub slopes: Vec<Slope>,
    /// How the level wanders, if it does.
    #[cfg_attr(feature = "serde", serde(default))]
    pub wander: Option<Wander>,
    /// The members of the average, by falling weight. The rest of the report describes the first.
    #[cfg_attr(feature = "serde", serde(default))]
    pub members: Vec<Share>,
    /// What each of those is made of, in a few words.
    #[cfg_attr(feature = "serde", serde(default))]
    pub member_names: Vec<String>,
    /// Variation without a cycle.
    pub backgrounds: Vec<Background>,
    /// Cycles, in the order of their components. The default model's and a learned density's start with the strongest.
    pub cycles: Vec<Cycle>,
    /// Strengths that repeat, from the one that moves the most variance.
    #[cfg_attr(feature = "serde", serde(default))]
    pub modulations: Vec<Modulation>,
    /// For a model of several records, how they differ. The trend, backgrounds and cycles above are then their mean's, and
    /// the parameters their base's.
    #[cfg_attr(feature = "serde", serde(default))]
    pub records: Option<Variation>,
    /// For a model of several outputs or of stations, how they move together. The sizes above are then the first output's, or those
    /// of a usual station.
    #[cfg_attr(feature = "serde", serde(default))]
    pub together: Option<super::together::Together>,
    /// The noise's standard deviation, or under heavy tails its scale. Counts and classes have none.
    pub noise: Level,
    /// The named parameters. Frequencies count cycles for each unit of x.
    pub parameters: Vec<(String, f64)>,
    /// Anything to beware of, in words.
    pub warnings: Vec<String>,
    /// The same, as values that a program can match.
    pub diagnostics: Vec<Warning>,
}

/// The change in y for each unit of an input.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Slope {
    /// Its posterior mean.
    pub mean: f64,
    /// Its posterior standard deviation.
    pub sd: f64,
}

/// A standard deviation that may change along x.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Level {
    /// Its root mean square over the data's range.
    pub typical: f64,
    /// If it changes, its lowest and highest values.
    pub range: Option<(f64, f64)>,
    /// If it changes along a line, the stretch of x about its peak where it stays in the upper half of that range.
    pub strongest: Option<(f64, f64)>,
}

impl Level {
    pub(crate) fn times(self, factor: f64) -> Self {
        Self {
            typical: factor * self.typical,
            range: self.range.map(|(low, high)| (factor * low, factor * high)),
            ..self
        }
    }
}

/// How records differ from their mean.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Variation {
    /// The number of records.
    pub records: usize,
    /// The leading modes over the rows' range, from the largest.
    pub modes: Vec<Mode>,
    /// The standard deviation among the records of the logarithm of their broad swings' size.
    pub size_spread: f64,
    /// The same for their fine detail and their noise.
    pub noise_spread: f64,
    /// The evidence that the free covariance has beyond its base, in nats. The fields below describe that base.
    pub gain: f64,
    /// The standard deviation of a record's own level over the rows' range, if the base gives it one.
    pub level_sd: Option<f64>,
    /// How that level wanders, if it does.
    pub wander: Option<Wander>,
    /// A record's own variation without a cycle.
    pub backgrounds: Vec<Background>,
    /// Its own cycles.
    pub cycles: Vec<Cycle>,
}

/// One way in which records differ: an eigenfunction of their covariance.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Mode {
    /// Its share of their variance, without the noise.
    pub share: f64,
}

/// Variation without a cycle.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Background {
    /// How smooth it is.
    pub smoothness: Smoothness,
    /// If its power gathers loosely about a period, too loosely to count as a cycle, that period.
    pub period: Option<f64>,
    /// Its lengthscale along each input. On the sphere the first two are eastwards and northwards, in kilometres.
    pub lengthscales: Vec<f64>,
    /// If its contours are turned in the plane of the first two inputs, their shape.
    #[cfg_attr(feature = "serde", serde(default))]
    pub ellipse: Option<Ellipse>,
    /// For the default model on a line, the standard deviation of its own curve over the rows. Otherwise it is the prior's.
    pub level: Level,
}

/// A cycle.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Cycle {
    /// Its period, at its mean frequency.
    pub period: f64,
    /// The standard deviation of that period, if it is known.
    pub period_sd: Option<f64>,
    /// Other periods that uneven sampling leaves plausible, from the likeliest.
    #[cfg_attr(feature = "serde", serde(default))]
    pub aliases: Vec<Alias>,
    /// If the period drifts, its shortest and longest values where the cycle is strong.
    pub period_range: Option<(f64, f64)>,
    /// The multiples of its frequency that it has, 1 included.
    pub harmonics: Vec<u32>,
    /// The distance over which it keeps its phase.
    #[cfg_attr(
        feature = "serde",
        serde(with = "spectral_core::internal::serial::unbounded")
    )]
    pub coherence: f64,
    /// For the default model on a line, the standard deviation of its own curve over the rows. Otherwise it is the prior's.
    pub level: Level,
}

/// A strength that repeats.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Modulation {
    /// Its period.
    pub period: f64,
    /// The standard deviation of that period, if it is known.
    pub period_sd: Option<f64>,
    /// The highest standard deviation less the lowest, over their sum.
    pub depth: f64,
}

/// Another period that would explain a cycle's rows nearly as well.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Alias {
    /// That period.
    pub period: f64,
    /// Its evidence, over that of the cycle's own.
    pub odds: f64,
}

/// A level that wanders: a random walk, with a slope that comes and goes.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Wander {
    /// The mean distance from one row to the next.
    pub step: f64,
    /// The standard deviation of the walk over one step.
    pub walk_sd: f64,
    /// The standard deviation of the slope, for each step.
    pub slope_sd: f64,
    /// The distance over which a slope lasts.
    pub persistence: f64,
}

/// One member of a model's average.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Share {
    /// Its weight. The weights sum to 1.
    pub weight: f64,
    /// How observations scatter about its function.
    pub family: FamilyKind,
    /// The scale on which it models y.
    pub transform: Transform,
    /// Whether its level wanders. Otherwise it returns to its trend.
    pub wanders: bool,
}

/// The lengthscales of turned contours.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Ellipse {
    /// The longest lengthscale.
    pub along: f64,
    /// The shortest, at right angles to it.
    pub across: f64,
    /// The direction of the longest, from 0 to 180 degrees, from the first input's axis or east towards the second's or north.
    pub degrees: f64,
}
