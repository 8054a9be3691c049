//! The subcommands, with their files. All their other flags are the options that `spectral-tasks` declares.

use std::path::PathBuf;

use clap::{Args, Parser};
use spectral_tasks::spectral_table::Dialect;
use spectral_tasks::{Backtest, Fit, Forecast, Plot, Predict, Sample, Simulate, spectra_help};

use crate::flags::Flags;

/// The first lines of a help's example, which make a table and a model to try a subcommand on.
const SERIES: &str = "Example:
  spectral simulate --spectrum 'damped-oscillator(1, 0.1, 0.1)' --from 1 --to 200 --count 200 -o series.csv";
const MODEL: &str = "  spectral fit series.csv -o model.json";

/// Gaussian processes through their spectrum: draw from any spectrum, learn one from a table, or let the default find it.
#[derive(Parser)]
#[command(
    name = "spectral",
    version,
    after_help = format!("{SERIES}
{MODEL} --plot fit.svg
  spectral predict model.json --ahead 5

Exit status: 0 done, 1 bad data or a failed fit, 2 bad usage.")
)]
pub(crate) enum Command {
    /// Draw sample paths or fields from a spectrum, as CSV
    #[command(after_help = format!("{}

Example:
  spectral simulate --spectrum jonswap --set hs=4 --set tp=10 --set gamma=3.3 --from 0 --to 600 --count 2401 --plot sea.svg -o sea.csv
  spectral simulate --spectrum '(t*exp(-t/4))^2 * kanai-tajimi(1, 8 - t/4, 0.4)' --from 0 --to 20 --count 2001 --draws 100 -o quakes.npy
  spectral simulate --spectrum self-affine --set rms=1 --set hurst=0.8 --set rolloff=4 --from 0,0 --to 1,1 --count 512 -o surface.tif", spectra_help()))]
    Simulate {
        /// Write here, and not to standard output; a name may end in .npy, .wav or .tif
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
        /// Draw the first draws and the spectrum, in a file ending in .svg or .png
        #[arg(long, value_name = "FILE")]
        plot: Option<PathBuf>,
        /// A table of points, or - for standard input
        #[arg(long, value_name = "FILE")]
        at: Option<PathBuf>,
        #[command(flatten)]
        request: Flags<Simulate>,
    },
    /// Fit a model to a table, and report what it found
    #[command(after_help = format!("{}

{SERIES}
{MODEL} --plot fit.svg
  spectral fit series.csv --spectrum damped-oscillator

On tables of your own:
  spectral fit map.csv --x lon,lat --y height --model matern32 --set noise_sd=0.5
  spectral fit cases.csv --x date --y cases --exposure tests --covariates weekday,holiday
  spectral fit quake.AT2 --spectrum '(t/rise)^power * exp(-t/decay) * kanai-tajimi' --set rise=1 --plot fit.svg", spectra_help()))]
    Fit {
        #[command(flatten)]
        data: Data,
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
        request: Flags<Fit>,
    },
    /// Fit a model and predict its next steps, as CSV
    #[command(after_help = format!("{SERIES}
  spectral forecast series.csv --ahead 12 --plot forecast.svg

On tables of your own:
  spectral forecast shops.csv --x date --y sales --by shop --ahead 28 -o forecasts.csv
  spectral forecast sales.csv --ahead 90 --sum --per month --above 5000
  spectral forecast load.csv --x time --y load --covariates temp --future weather.csv"))]
    Forecast {
        #[command(flatten)]
        data: Data,
        /// Write here, and not to standard output
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
        /// Draw the forecast, in a file ending in .svg or .png
        #[arg(long, value_name = "FILE")]
        plot: Option<PathBuf>,
        #[command(flatten)]
        request: Flags<Forecast>,
    },
    /// Fit at earlier origins and score the forecasts, beside the seasonal naive one
    #[command(
        after_help = format!("A MASE below the naive forecast's is a gain.\n\n{SERIES}\n  spectral backtest series.csv --ahead 12 --folds 3")
    )]
    Backtest {
        #[command(flatten)]
        data: Data,
        /// Print JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        request: Flags<Backtest>,
    },
    /// Predict the mean and its standard deviation, as CSV
    #[command(after_help = format!("\
The columns are the inputs, any covariates, mean, sd (of the function) and sd_obs (of a new observation).
All are in the units of y. For two classes, mean is the probability of the class that stands for 1.
Times are in UTC but have no Z, unless --clock is given here or was given to fit.

{SERIES}
{MODEL}
  spectral predict model.json --ahead 5 --quantiles 0.05,0.95

On models of your own:
  spectral predict model.json --from 2020-01-01 --to 2020-12-31 --count 366 --components
  spectral predict map.json --at region.csv --average --above 50 --quantiles 0.05,0.95"))]
    Predict {
        #[command(flatten)]
        files: Asking,
        #[command(flatten)]
        request: Flags<Predict>,
    },
    /// Draw whole functions from the model, as CSV; for counts they are rates, and for classes probabilities
    #[command(
        after_help = format!("{SERIES}\n{MODEL}\n  spectral sample model.json --ahead 20 --draws 3 --seed 1")
    )]
    Sample {
        #[command(flatten)]
        files: Asking,
        #[command(flatten)]
        request: Flags<Sample>,
    },
    /// Score a model's predictions: NLPD, MAE, RMSE, CRPS and 95% coverage
    #[command(
        after_help = format!("nlpd takes each row alone. For a table of up to 2,000 rows, joint_nlpd takes them together.\n\n{SERIES}\n{MODEL}\n  spectral score model.json\n\nOn rows that you held out:\n  spectral score model.json held_out.csv --json")
    )]
    Score {
        /// The model file
        model: PathBuf,
        /// The rows to predict; without it, each of the model's rows is predicted from the others
        data: Option<PathBuf>,
        /// Print JSON
        #[arg(long)]
        json: bool,
        /// Print CSV with a row for each row, where `tail` is the two-sided probability of a value so far out
        #[arg(long, conflicts_with = "json")]
        rows: bool,
        #[command(flatten)]
        dialect: Flags<Dialect>,
    },
    /// Add rows to a model, and keep its parameters
    #[command(after_help = format!("{SERIES}\n{MODEL}\n  spectral sample model.json --ahead 20 --observations -o later.csv\n  spectral update model.json later.csv -o model.json"))]
    Update {
        /// The model file
        model: PathBuf,
        /// The new rows, or - for standard input
        data: PathBuf,
        /// Where to save the result; it may be the same file
        #[arg(short, long, value_name = "MODEL")]
        output: PathBuf,
        #[command(flatten)]
        dialect: Flags<Dialect>,
    },
    /// Draw a model
    #[command(after_help = format!("{SERIES}\n{MODEL}\n  spectral plot model.json -o model.png --show fit,spectrum"))]
    Plot {
        /// The model file
        model: PathBuf,
        /// The picture, ending in .svg or .png
        #[arg(short, long, value_name = "FILE")]
        output: PathBuf,
        #[command(flatten)]
        request: Flags<Plot>,
    },
    /// Report what a saved model found
    #[command(after_help = format!("{SERIES}\n{MODEL}\n  spectral info model.json --json"))]
    Info {
        /// The model file
        model: PathBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

#[derive(Args)]
pub(crate) struct Data {
    /// The table (text, gzip, xlsx, Parquet in a file or a folder, AT2, WAV or .npy), or - for standard input
    #[arg(value_name = "DATA")]
    pub path: PathBuf,
}

// The files of a subcommand that answers queries.
#[derive(Args)]
pub(crate) struct Asking {
    /// The model file
    pub model: PathBuf,
    /// Write here, and not to standard output; a grid on two inputs may go to a GeoTIFF, ending in .tif
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// A table of points, or - for standard input; its columns are found by name, or else by order
    #[arg(long, value_name = "FILE")]
    pub at: Option<PathBuf>,
}
