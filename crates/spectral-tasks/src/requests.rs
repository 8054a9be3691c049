//! What each job can be asked. This is the one place where its options are declared.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use spectral_auto::{FamilyKind, ModelKind, Solver, Spectrum, Stretch, Transform, Trend};
use spectral_options::{Name, Part, Reader, choices, option, options};
use spectral_table::{Dialect, Roles};

/// A table of queries. It is a file or a frame, so a job takes it beside its request.
pub const AT: Name = Name::new("at");

/// A job answers at most this many queries, whose columns then take gigabytes.
pub(crate) const MAX_QUERIES: u64 = 50_000_000;
const MAX_DRAWS: u64 = 1_000_000;
/// The last draw's index then fits in 32 bits.
const MAX_FIRST_DRAW: u64 = 4_000_000_000;

/// A choice that can be left to the evidence.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Choice<T> {
    /// Whichever has the most.
    Auto,
    /// This one.
    Given(T),
}

impl<T> Choice<T> {
    pub(crate) fn given(self) -> Option<T> {
        match self {
            Self::Auto => None,
            Self::Given(given) => Some(given),
        }
    }
}

/// A quantile's level.
#[derive(Clone, Debug, PartialEq)]
pub struct Level {
    /// As it stands in the name of its column.
    pub text: String,
    /// Between 0 and 1.
    pub probability: f64,
}

impl From<f64> for Level {
    fn from(probability: f64) -> Self {
        Self {
            text: probability.to_string(),
            probability,
        }
    }
}

/// A value that an observation may exceed.
#[derive(Clone, Debug, PartialEq)]
pub struct Threshold {
    /// As it stands in the name of its column.
    pub text: String,
    /// In y's units.
    pub value: f64,
}

impl From<f64> for Threshold {
    fn from(value: f64) -> Self {
        Self {
            text: value.to_string(),
            value,
        }
    }
}

/// A parameter that is not learned.
#[derive(Clone, Debug, PartialEq)]
pub struct Held {
    /// Its name.
    pub name: String,
    /// Its value, in the data's units.
    pub value: f64,
}

/// Where a spectrum comes from.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum SpectrumSource {
    /// A name, a formula, or the path of a table of frequency and density.
    Text(String),
    /// One that was made by other means.
    Given(Spectrum),
}

fn spectrum() -> Reader<SpectrumSource> {
    Reader::new("S", |text| text.parse().map(SpectrumSource::Text))
}

fn band() -> Reader<f64> {
    let frequency = |text: &str| {
        text.trim()
            .parse()
            .map_err(|_| "write two frequencies, such as 0.1,25 or 0.1,inf")
    };
    Reader::new("LOW,HIGH", frequency)
        .split_at_commas()
        .maybe_negative()
}

fn named<T: Copy>(
    all: &[T],
    name: fn(T) -> &'static str,
) -> impl Iterator<Item = spectral_options::Choice<T>> {
    all.iter().map(move |&value| spectral_options::Choice {
        name: name(value),
        help: "",
        value,
    })
}

fn auto_or<T: Copy + 'static>(
    placeholder: &'static str,
    all: &[T],
    name: fn(T) -> &'static str,
) -> Reader<Choice<T>> {
    let given = all.iter().map(|&own| (name(own), Choice::Given(own)));
    let all = std::iter::once(("auto", Choice::Auto)).chain(given);
    Reader::one_of(
        placeholder,
        all.map(|(name, value)| spectral_options::Choice {
            name,
            help: "",
            value,
        }),
    )
}

/// A table has no feature map to offer the weight-space solver.
fn solvers() -> Reader<Solver> {
    let usable = named(Solver::ALL, Solver::name).filter(|own| own.value != Solver::WeightSpace);
    Reader::one_of("SOLVER", usable)
}

fn levels() -> Reader<Level> {
    let level = |text: &str| match text.trim().parse() {
        Ok(probability) if probability > 0.0 && probability < 1.0 => Ok(Level {
            text: text.trim().into(),
            probability,
        }),
        _ => Err("it must be a number between 0 and 1"),
    };
    Reader::new("P[,P…]", level).split_at_commas()
}

fn thresholds() -> Reader<Threshold> {
    let threshold = |text: &str| match text.trim().parse::<f64>() {
        Ok(value) if value.is_finite() => Ok(Threshold {
            text: text.trim().into(),
            value,
        }),
        _ => Err("it must be a finite number"),
    };
    Reader::new("V[,V…]", threshold)
        .split_at_commas()
        .maybe_negative()
}

fn bounds() -> Reader<f64> {
    let bound = |text: &str| {
        text.trim()
            .parse()
            .ok()
            .filter(|own: &f64| !own.is_nan())
            .ok_or("write two numbers, such as 0,100 or 0,inf")
    };
    Reader::new("LOW,HIGH", bound)
        .split_at_commas()
        .maybe_negative()
}

fn steps(placeholder: &'static str) -> Reader<NonZeroUsize> {
    Reader::whole(placeholder, 1..=MAX_QUERIES)
}

fn seed() -> Reader<u64> {
    Reader::whole("N", 0..=u64::MAX).or("0")
}

fn held(text: &str) -> Result<Held, &'static str> {
    let (name, value) = text
        .split_once('=')
        .ok_or("write NAME=VALUE, such as noise_sd=0.1")?;
    let value = value
        .trim()
        .parse()
        .ok()
        .filter(|value: &f64| value.is_finite());
    Ok(Held {
        name: name.trim().into(),
        value: value.ok_or("the value must be a finite number")?,
    })
}

fn distance(text: &str) -> Result<f64, &'static str> {
    let value = text.trim().parse().ok();
    value
        .filter(|own: &f64| own.is_normal() && *own > 0.0)
        .ok_or("it must be a positive number")
}

fn tolerance(text: &str) -> Result<f64, &'static str> {
    let value = text
        .parse()
        .ok()
        .and_then(|value| spectral_core::checks::check_tolerance(value).ok());
    value.ok_or("it must be a number from 1e-14 to 0.1")
}

options! {
    /// How to fit a table. The default needs no tuning.
    pub struct Fit {
        /// Which column is what
        roles: Roles => Part,
        /// Known periods, in x's units, or day, week and year where x holds dates; the search may find more
        period: Vec<String> => Reader::text("P[,P…]").split_at_commas(),
        /// Several outputs may lag one another by up to this, in x's units, or days where x holds dates
        max_delay: Option<f64> => Reader::new("D", distance),
        /// In place of y, a table of stations that each have a column: `channel`, and `lon`, `lat` or `east`, `north`
        channels: Option<PathBuf> => Reader::new("FILE", str::parse::<PathBuf>),
        /// The first two inputs are longitude and latitude in degrees, and any third is time; lengthscales are in km
        sphere: bool => Reader::switch(),
        /// How values scatter about the function [default: auto under the auto model with nothing set, else gaussian]
        family: Option<Choice<FamilyKind>> => auto_or("FAMILY", FamilyKind::ALL, FamilyKind::name),
        /// The scale on which y is modelled [default: auto under the auto model with nothing set, else none]
        transform: Option<Choice<Transform>> => auto_or("TRANSFORM", Transform::ALL, Transform::name),
        /// y lies between these, of which one may be inf; no mean, quantile or draw then leaves them
        bounds: Vec<f64> => bounds(),
        /// y is an angle of this period, such as 360; means and quantiles are from 0 up to it
        wraps: Option<f64> => Reader::new("P", distance),
        /// Keep every covariate's effect straight, where the auto model might curve it
        straight_effects: bool => Reader::switch(),
        /// Where the level shifts, along the first input, or `none`; the auto model may find more
        step_at: Vec<String> => Reader::text("X[,X…]").split_at_commas().maybe_negative().if_empty("none"),
        /// The model [default: auto, which finds its own structure, and builds around a spectrum if it is named beside one]
        model: Option<ModelKind> => Reader::one_of("NAME", named(ModelKind::ALL, ModelKind::name)),
        /// Fit this spectrum, with a trend and noise: a name, a formula, or a table of frequency and density
        spectrum: Option<SpectrumSource> => spectrum(),
        /// Where a parameter of the spectrum starts; it stays positive unless this is zero or below [default: searched for]
        start: Vec<Held> => Reader::new("NAME=VALUE", held),
        /// The spectrum is zero outside these frequencies
        band: Vec<f64> => band(),
        /// Hold a parameter, in the data's units: variance, lengthscale, noise_sd, or any other that the JSON report lists
        set: Vec<Held> => Reader::new("NAME=VALUE", held),
        /// The prior mean [default: constant, or under the auto model whichever has more evidence]
        trend: Option<Trend> => Reader::one_of("TREND", named(Trend::ALL, Trend::name)),
        /// How the algebra is done
        solver: Solver => solvers().or("auto"),
        /// The error allowed in the kernel, relative to its variance; missing it is then an error
        tolerance: Option<f64> => Reader::new("T", tolerance),
        /// Fit one RBF or Matérn kernel from a summary, so that the model file holds no rows
        without_rows: bool => Reader::switch(),
        /// Seeds restarts, network weights and draws of the parameters
        seed: u64 => seed(),
        /// How to read the table
        dialect: Dialect => Part,
    }
}

options! {
    /// How far to look beyond the rows.
    pub struct Horizon {
        /// How many steps, at the data's own spacing
        ahead: NonZeroUsize => steps("N").or("1").required(),
    }
}

options! {
    /// Sums over the queries, in place of an answer for each.
    pub struct Totals under "Totals" {
        /// One row for the sum of new observations at all the queries, across any groups and records
        sum: bool => Reader::switch(),
        /// The same for their average
        average: bool => Reader::switch(),
        /// One such row for each hour, day, week, month, quarter or year, or for each N steps
        per: Option<Stretch> => Reader::new("STRETCH", str::parse::<Stretch>),
        /// Total each group or record by itself
        each: bool => Reader::switch(),
    }
}

options! {
    /// A fit, and the prediction of its next steps.
    pub struct Forecast {
        /// How many steps, at the data's own spacing
        ahead: Option<NonZeroUsize> => steps("N").required_unless(option!(Forecast.future)),
        /// A table of the steps ahead, with their covariates and exposure [default N: as far as it goes]
        future: Option<PathBuf> => Reader::new("FILE", str::parse::<PathBuf>),
        /// The quantiles of a new observation
        quantiles: Vec<Level> => levels().or("0.025,0.5,0.975"),
        /// Add the probability that a new observation is greater than each of these
        above: Vec<Threshold> => thresholds(),
        /// Any totals in place of the steps
        totals: Totals => Part,
        /// How to fit
        fit: Fit => Part,
    }
}

options! {
    /// Fits at earlier origins, and the scores of their forecasts.
    pub struct Backtest {
        /// How far each forecast goes
        horizon: Horizon => Part,
        /// How many origins, N steps apart [default: 3, or fewer if they would take over half the rows]
        folds: Option<NonZeroUsize> => steps("K"),
        /// How to fit
        fit: Fit => Part,
    }
}

options! {
    /// Where a model is asked: on a grid, at steps ahead, or with neither, at a table of points.
    pub struct Queries {
        /// The first point: a number or a date, or a comma list with one for each input
        from: Option<String> => Reader::text("A").maybe_negative(),
        /// The last point
        to: Option<String> => Reader::text("B").maybe_negative(),
        /// How many points, ends included: one number for every input, or a comma list
        count: Vec<NonZeroUsize> => Reader::<NonZeroUsize>::whole("N", 1..=u64::MAX).split_at_commas(),
        /// The next N steps at the data's own spacing, be that months, business days or opening hours
        ahead: Option<NonZeroUsize> => steps("N"),
        /// How to read the table, and any dates
        dialect: Dialect => Part,
    }
}

options! {
    /// The mean and its standard deviations at some points.
    pub struct Predict {
        /// The points
        queries: Queries => Part,
        /// Add these quantiles of a new observation, such as 0.025,0.5,0.975
        quantiles: Vec<Level> => levels(),
        /// Add the probability that a new observation is greater than each of these
        above: Vec<Threshold> => thresholds(),
        /// The table of points has known errors, as the rows had; sd_obs, quantiles and probabilities include them
        known_errors: bool => Reader::switch(),
        /// Any totals in place of the points
        totals: Totals => Part,
        /// Add the trend, each background, cycle and effect, with their deviations
        components: bool => Reader::switch(),
        /// Add the slope and its deviation, for each unit of x (or each day)
        derivative: bool => Reader::switch(),
    }
}

options! {
    /// Draws of whole functions at some points.
    pub struct Sample {
        /// The points
        queries: Queries => Part,
        /// How many functions to draw
        draws: NonZeroUsize => Reader::whole("N", 1..=MAX_DRAWS).or("1"),
        /// Draw observations, with their noise or their family's scatter, and not the function
        observations: bool => Reader::switch(),
        /// Draw from the prior, about the fitted trend, and not from the posterior
        prior: bool => Reader::switch(),
        /// The same seed repeats the same draws
        seed: u64 => seed(),
    }
}

options! {
    /// Draws from a spectrum, on a grid or at a table of points.
    pub struct Simulate {
        /// A name, a formula, or a table of frequency and density
        spectrum: Option<SpectrumSource> => spectrum(),
        /// The value of one of the spectrum's parameters
        set: Vec<Held> => Reader::new("NAME=VALUE", held),
        /// The spectrum is zero outside these frequencies
        band: Vec<f64> => band(),
        /// The first point: a number, or a comma list with one for each of up to three inputs
        from: Option<String> => Reader::text("A").maybe_negative(),
        /// The last point
        to: Option<String> => Reader::text("B").maybe_negative(),
        /// How many points, ends included: one number for every input, or a comma list
        count: Vec<NonZeroUsize> => Reader::<NonZeroUsize>::whole("N", 1..=u64::MAX).split_at_commas(),
        /// The columns of the table of points [default: x1, x2 and so on; x, t or time where there is no y; or else all]
        x: Vec<String> => Reader::text("COL[,COL…]"),
        /// How many draws
        draws: NonZeroUsize => Reader::whole("N", 1..=MAX_DRAWS).or("1"),
        /// Start from this draw of the seed, to share an ensemble among several runs
        first_draw: NonZeroUsize => Reader::whole("K", 1..=MAX_FIRST_DRAW).or("1"),
        /// The same seed repeats the same draws
        seed: u64 => seed(),
        /// The error allowed in the covariance, relative to the variance; missing it is then an error [default: aim at 1e-6]
        tolerance: Option<f64> => Reader::new("T", tolerance),
        /// The draws wrap round the grid: the step after its last point is its first
        periodic: bool => Reader::switch(),
        /// A table with a row for each channel: `channel`, `east`, `north`, `up`, `delay`, and any parameters of the spectrum
        channels: Option<PathBuf> => Reader::new("FILE", str::parse::<PathBuf>),
        /// The channels' coherence, as a formula in f and their distance d
        coherence: Option<String> => Reader::text("FORMULA").maybe_negative(),
        /// How to read the table of points
        dialect: Dialect => Part,
    }
}

choices! {
    /// A part of a model's picture.
    pub enum View {
        /// The data, the mean and its band; with several inputs, maps of the mean and deviation
        Fit = "fit",
        /// The trend, each background and each cycle; for records, their leading modes
        Components = "components",
        /// The rows against the phase of the strongest cycle
        Folded = "folded",
        /// Power against x and frequency; for a learned density, its uncertainty too
        Spectrum = "spectrum",
        /// For a model that was given a spectrum, that over the rows' periodogram
        Periodogram = "periodogram",
        /// The covariance k(x, x')
        Kernel = "kernel",
        /// The spectral density s(f, f')
        Density = "density",
        /// For a map, its local strength, scale and noise
        Local = "local",
        /// For a map, the rows' variogram beside the model's
        Variogram = "variogram",
        /// For several outputs or stations, their coherence and phase against frequency
        Coherence = "coherence",
        /// With several inputs or covariates, how the mean changes with each
        Effects = "effects",
    }
}

options! {
    /// A model's picture.
    pub struct Plot {
        /// What to draw [default: everything that applies]
        show: Vec<View> => Reader::one_of("VIEW", View::CHOICES.to_vec()).split_at_commas(),
    }
}
