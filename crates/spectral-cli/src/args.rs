use std::path::PathBuf;
use std::str::FromStr;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, ValueEnum};
use spectral_auto::{FamilyKind, ModelKind, NumericError, Solver, Transform, Trend};

use crate::table::Dialect;

/// Gaussian process fits with honest error bars, from tables.
#[derive(Parser)]
#[command(
    name = "spectral",
    version,
    after_help = "\
Example:
  spectral forecast sales.csv --ahead 12 --plot forecast.svg
  spectral fit data.csv -o model.json --plot fit.svg
  spectral predict model.json --from 2000 --to 2030 --count 31

Exit status: 0 done, 1 bad data or a failed fit, 2 bad usage."
)]
pub(crate) enum Command {
    /// Fit a model to a table, and report what it found
    #[command(after_help = "\
Examples:
  spectral fit data.csv -o model.json --plot fit.svg
  spectral fit map.csv --x lon,lat --y height --model matern32 --set noise_sd=0.5
  spectral fit cases.csv --x date --y cases --exposure tests --covariates weekday,holiday")]
    Fit {
        /// Save the model here
        #[arg(short, long, value_name = "MODEL")]
        output: Option<PathBuf>,
        /// Draw the fit, in a file ending in .svg or .png
        #[arg(long, value_name = "FILE")]
        plot: Option<PathBuf>,
        /// Print the report as JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        fit: Fit,
    },
    /// Fit a model and predict its next steps, as CSV
    #[command(after_help = "\
Examples:
  spectral forecast sales.csv --ahead 12 --plot forecast.svg
  spectral forecast shops.csv --x date --y sales --by shop --ahead 28 -o forecasts.csv")]
    Forecast {
        /// How many steps, at the data's own spacing
        #[arg(long, value_name = "N", value_parser = steps())]
        ahead: usize,
        /// The quantiles of a new observation
        #[arg(long, value_name = "P[,P…]", value_delimiter = ',', value_parser = level, default_value = "0.025,0.5,0.975")]
        quantiles: Vec<(String, f64)>,
        /// Write here, and not to standard output
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
        /// Draw the forecast, in a file ending in .svg or .png
        #[arg(long, value_name = "FILE")]
        plot: Option<PathBuf>,
        #[command(flatten)]
        fit: Fit,
    },
    /// Fit at earlier origins and score the forecasts, beside the seasonal naive one
    #[command(
        after_help = "A MASE below the naive forecast's is a gain.\n\nExample:\n  spectral backtest sales.csv --ahead 12 --folds 3"
    )]
    Backtest {
        /// How many steps each forecast covers
        #[arg(long, value_name = "N", value_parser = steps())]
        ahead: usize,
        /// How many origins, N steps apart [default: 3, or fewer if they would take over half the rows]
        #[arg(long, value_name = "K", value_parser = steps())]
        folds: Option<usize>,
        /// Print JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        fit: Fit,
    },
    /// Predict the mean and its standard deviation, as CSV
    #[command(after_help = "\
The columns are the inputs, any covariates, mean, sd (of the function) and sd_obs (of a new observation).
All are in the units of y. For two classes, mean is the probability of the class that stands for 1.
Times are in UTC but have no Z, unless --clock is given here or was given to fit.

Example:
  spectral predict model.json --from 2020-01-01 --to 2020-12-31 --count 366 --components")]
    Predict {
        /// The model file
        model: PathBuf,
        /// Add these quantiles of a new observation, such as 0.025,0.5,0.975
        #[arg(long, value_name = "P[,P…]", value_delimiter = ',', value_parser = level)]
        quantiles: Vec<(String, f64)>,
        /// Add the trend, each background, cycle and effect, with their deviations
        #[arg(long)]
        components: bool,
        /// Add the slope and its deviation, for each unit of x (or each day)
        #[arg(long)]
        derivative: bool,
        /// Write here, and not to standard output; a grid on two inputs may go to a GeoTIFF, ending in .tif
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
        // Flags after these would be listed under their last heading.
        #[command(flatten)]
        queries: Queries,
    },
    /// Draw whole functions from the model, as CSV; for counts they are rates, and for classes probabilities
    #[command(
        after_help = "Example:\n  spectral sample model.json --from 0 --to 10 --count 200 --draws 5 --seed 1"
    )]
    Sample {
        /// The model file
        model: PathBuf,
        /// How many functions to draw
        #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
        draws: u32,
        /// Draw from the prior, about the fitted trend, and not from the posterior
        #[arg(long)]
        prior: bool,
        /// The same seed repeats the same draws
        #[arg(long, value_name = "N", default_value_t = 0)]
        seed: u64,
        /// Write here, and not to standard output; a grid on two inputs may go to a GeoTIFF, ending in .tif
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
        // Flags after these would be listed under their last heading.
        #[command(flatten)]
        queries: Queries,
    },
    /// Score a model's predictions: NLPD, MAE, RMSE, CRPS and 95% coverage
    #[command(
        after_help = "nlpd takes each row alone. For a table of up to 2,000 rows, joint_nlpd takes them together.\n\nExample:\n  spectral score model.json held_out.csv --json"
    )]
    Score {
        /// The model file
        model: PathBuf,
        /// The rows to predict; without it, each of the model's rows is predicted from the others
        data: Option<PathBuf>,
        /// Print JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        dialect: Dialect,
    },
    /// Add rows to a model, and keep its parameters
    #[command(after_help = "Example:\n  spectral update model.json this_week.csv -o model.json")]
    Update {
        /// The model file
        model: PathBuf,
        /// The new rows, or - for standard input
        data: PathBuf,
        /// Where to save the result; it may be the same file
        #[arg(short, long, value_name = "MODEL")]
        output: PathBuf,
        #[command(flatten)]
        dialect: Dialect,
    },
    /// Draw a model
    #[command(after_help = "Example:\n  spectral plot model.json -o model.png --show fit,spectrum")]
    Plot {
        /// The model file
        model: PathBuf,
        /// The picture, ending in .svg or .png
        #[arg(short, long, value_name = "FILE")]
        output: PathBuf,
        /// What to draw [default: everything that applies]
        #[arg(long, value_delimiter = ',', value_name = "VIEW")]
        show: Vec<View>,
    },
    /// Report what a saved model found
    #[command(after_help = "Example:\n  spectral info model.json --json")]
    Info {
        /// The model file
        model: PathBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum View {
    /// The data, the mean and its band; with several inputs, maps of the mean and deviation
    Fit,
    /// The trend, each background and each cycle
    Components,
    /// The rows against the phase of the strongest cycle
    Folded,
    /// Power against x and frequency; for a learned density, its uncertainty too
    Spectrum,
    /// The covariance k(x, x')
    Kernel,
    /// The spectral density s(f, f')
    Density,
    /// For a map, its local strength, scale and noise
    Local,
    /// For a map, the rows' variogram beside the model's
    Variogram,
}

/// A parser that lists the choices in the help, and in its error.
fn choices<T: Clone + FromStr<Err = NumericError> + Send + Sync + 'static>(
    names: impl Iterator<Item = &'static str>,
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(names).try_map(|name| name.parse())
}

/// The solvers that a table can use: the command has no feature maps to offer the weight-space one.
fn solvers() -> impl Iterator<Item = &'static str> {
    Solver::ALL
        .iter()
        .filter(|&&solver| solver != Solver::WeightSpace)
        .map(|solver| solver.name())
}

/// The same with `auto`, which leaves the choice to the evidence.
fn auto_or<T: Clone + FromStr + Send + Sync + 'static>(
    names: impl Iterator<Item = &'static str>,
) -> impl TypedValueParser<Value = Choice<T>> {
    PossibleValuesParser::new(std::iter::once("auto").chain(names))
        .map(|name| Choice(name.parse().ok()))
}

#[derive(Clone, Copy)]
pub(crate) struct Choice<T>(pub Option<T>);

/// A quantile's level, as typed and as a number.
fn level(text: &str) -> Result<(String, f64), &'static str> {
    let level = text
        .trim()
        .parse()
        .ok()
        .filter(|&level: &f64| level > 0.0 && level < 1.0);
    Ok((
        text.trim().into(),
        level.ok_or("it must be a number between 0 and 1")?,
    ))
}

fn steps() -> impl TypedValueParser<Value = usize> {
    clap::value_parser!(u32)
        .range(1..=50_000_000)
        .map(|count| count as usize)
}

fn setting(text: &str) -> Result<(String, f64), &'static str> {
    let (name, value) = text
        .split_once('=')
        .ok_or("write NAME=VALUE, such as noise_sd=0.1")?;
    Ok((
        name.trim().into(),
        value
            .trim()
            .parse()
            .ok()
            .filter(|value: &f64| value.is_finite())
            .ok_or("the value must be a finite number")?,
    ))
}

fn tolerance(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|value| (1e-14..=0.1).contains(value))
        .ok_or("it must be a number from 1e-14 to 0.1")
}

#[derive(Args)]
pub(crate) struct Fit {
    /// The table (text, gzip, xlsx or Parquet), or - for standard input
    pub data: PathBuf,

    /// The input columns, by name or by position from 1; a table with two columns of values needs no flags
    #[arg(long, value_name = "COL[,COL…]")]
    pub x: Vec<String>,
    /// The column of values: numbers, or two labels such as yes and no
    #[arg(long, value_name = "COL")]
    pub y: Option<String>,
    /// A column of known errors, as standard deviations; they add to the learned noise
    #[arg(long, value_name = "COL")]
    pub sigma: Option<String>,
    /// Fit one model to each group of rows that agree in these columns, in parallel
    #[arg(long, value_name = "COL[,COL…]")]
    pub by: Vec<String>,
    /// Known periods, in x's units, or day, week and year where x holds dates; the search may find more
    #[arg(long, value_name = "P[,P…]", value_delimiter = ',')]
    pub period: Vec<String>,
    /// The first two inputs are longitude and latitude in degrees, and any third is time; lengthscales are in km
    #[arg(long)]
    pub sphere: bool,
    /// Columns with a linear effect; one of text is a category
    #[arg(long, value_name = "COL[,COL…]")]
    pub covariates: Vec<String>,
    /// A column that multiplies the expected count, such as a population
    #[arg(long, value_name = "COL")]
    pub exposure: Option<String>,
    /// How values scatter about the function [default: auto under the auto model with no --set, else gaussian]
    #[arg(long, ignore_case = true, value_parser = auto_or::<FamilyKind>(FamilyKind::ALL.iter().map(|family| family.name())))]
    pub family: Option<Choice<FamilyKind>>,
    /// The scale on which y is modelled [default: auto under the auto model with no --set, else none]
    #[arg(long, ignore_case = true, value_parser = auto_or::<Transform>(Transform::ALL.iter().map(|transform| transform.name())))]
    pub transform: Option<Choice<Transform>>,
    /// Inputs or covariates to model by their logarithm, or `none`; the auto model tries inputs that span decades
    #[arg(long, value_name = "COL[,COL…]")]
    pub log_x: Vec<String>,
    /// Where the level shifts, along the first input, or `none`; the auto model may find more
    #[arg(
        long,
        value_name = "X[,X…]",
        value_delimiter = ',',
        allow_hyphen_values = true
    )]
    pub step_at: Vec<String>,
    /// The model; auto finds its own structure
    #[arg(long, value_name = "NAME", default_value = "auto", ignore_case = true, value_parser = choices::<ModelKind>(ModelKind::ALL.iter().map(|kind| kind.name())))]
    pub model: ModelKind,
    /// Hold a parameter, in the data's units: variance, lengthscale, noise_sd, or any other that --json then lists
    #[arg(long, value_name = "NAME=VALUE", value_parser = setting)]
    pub set: Vec<(String, f64)>,
    /// The prior mean [default: constant, or under the auto model whichever has more evidence]
    #[arg(long, value_parser = choices::<Trend>(Trend::ALL.iter().map(|trend| trend.name())))]
    pub trend: Option<Trend>,
    /// How the algebra is done
    #[arg(long, default_value = "auto", value_parser = choices::<Solver>(solvers()))]
    pub solver: Solver,
    /// The error allowed in the kernel, relative to its variance; missing it is then an error
    #[arg(long, value_name = "T", value_parser = tolerance)]
    pub tolerance: Option<f64>,
    /// Fit one RBF or Matérn kernel from a summary, so that the model file holds no rows
    #[arg(long)]
    pub without_rows: bool,
    /// Seeds restarts, network weights and draws of the parameters
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    #[command(flatten)]
    pub dialect: Dialect,
}

#[derive(Args, Default)]
pub(crate) struct Queries {
    /// A table of points, or - for standard input; its columns are found by name, or else by order
    #[arg(long, value_name = "FILE", required_unless_present_any = ["from", "ahead"], conflicts_with_all = ["from", "to", "count"])]
    pub at: Option<PathBuf>,
    /// The first point: a number or a date, or a comma list with one for each input
    #[arg(long, value_name = "A", allow_hyphen_values = true, requires_all = ["to", "count"])]
    pub from: Option<String>,
    /// The last point
    #[arg(long, value_name = "B", allow_hyphen_values = true, requires = "from")]
    pub to: Option<String>,
    /// How many points, ends included: one number for every input, or a comma list
    #[arg(long, value_name = "N", value_delimiter = ',', requires = "from", value_parser = clap::value_parser!(u64).range(1..))]
    pub count: Vec<u64>,
    /// The next N steps at the data's own spacing, be that months, business days or opening hours
    #[arg(long, value_name = "N", conflicts_with_all = ["at", "from"], value_parser = steps())]
    pub ahead: Option<usize>,
    #[command(flatten)]
    pub dialect: Dialect,
}
