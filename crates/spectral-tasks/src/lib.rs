//! One function for each job on a table or a model: a typed request goes in, and a typed result or error comes out. The
//! `spectral` command and the Python package are both thin layers over these.
//!
//! | job | request | result |
//! |---|---|---|
//! | [`fit`], [`info`] | [`Fit`] | models, and their [`Description`] |
//! | [`predict`], [`sample`], [`forecast`] | [`Predict`], [`Sample`], [`Forecast`] | [`Answers`] |
//! | [`simulate`] | [`Simulate`] | [`Simulated`] draws |
//! | [`score`], [`backtest`] | [`Backtest`] | a [`Scorecard`] |
//! | [`score_rows`] | | [`Answers`] |
//! | [`update`] | | models with more rows |
//! | [`plot`], [`plot_forecast`] | [`Plot`], [`Horizon`] | a figure |
//!
//! A job prints nothing. It tells its [`Host`] of each [`Notice`], and of its progress.
//!
//! ```
//! use spectral_tasks::spectral_table::{Cells, Frame, Origin};
//! use spectral_tasks::{Fit, Notice, Predict, fit, predict};
//!
//! let year: Vec<f64> = (1900..2000).map(f64::from).collect();
//! let flow: Vec<f64> = year.iter().map(|x| 40.0 + 5.0 * (0.6 * x).sin() + (7.7 * x * x).sin()).collect();
//! let rows = Frame::default().with("year", Cells::Numbers(&year)).with("flow", Cells::Numbers(&flow));
//! let host = |notice: &Notice| eprintln!("{notice}");
//!
//! let fitted = fit(Origin::Frame(&rows), &Fit::default(), &host)?;
//! println!("{}", fitted.description.text());
//!
//! let mut request = Predict::default();
//! request.queries.ahead = std::num::NonZeroUsize::new(6);
//! let answers = predict(fitted.models, None, &request, &host)?;
//! let answer = &answers.groups[0];
//! assert_eq!((answer.x()[5], &answer.columns[0].name[..]), (2005.0, "mean"));
//! assert!((answer.columns[0].values[5] - 41.2).abs() < 1.0);
//! # Ok::<(), spectral_tasks::Error>(())
//! ```

mod answers;
mod asked;
mod channels;
mod columns;
mod describe;
mod error;
mod files;
mod fitting;
mod forecasting;
mod future;
mod grouped;
mod host;
mod lock;
mod notice;
mod output;
mod predicting;
mod queries;
mod questions;
mod records;
mod requests;
mod rows;
mod sampling;
mod scoring;
mod simulating;
mod spectra;
mod tails;
mod totals;
mod updating;
mod views;
mod words;

pub use {spectral_auto, spectral_formula, spectral_options, spectral_plot, spectral_table};

pub use answers::{Answer, Answers, Numbers};
pub use columns::{model_columns, table_columns};
pub use describe::{Description, info};
pub use error::{Error, Result};
pub use files::{PlotFormat, check_targets, load, write_file};
pub use fitting::{Fitted, fit, model_options};
pub use forecasting::{Forecasted, Picture, forecast, forecast_with};
pub use host::{Event, Host};
pub use lock::UpdateLock;
pub use notice::Notice;
pub use output::AnswerFormat;
pub use predicting::predict;
pub use requests::{
    AT, Backtest, Choice, Fit, Forecast, Held, Horizon, Level, Plot, Predict, Queries, Sample,
    Simulate, SpectrumSource, Threshold, Totals, View,
};
pub use rows::into_data;
pub use sampling::sample;
pub use scoring::{Scorecard, backtest, score};
pub use simulating::{DrawFormat, Simulated, simulate};
pub use spectra::spectra_help;
pub use tails::score_rows;
pub use updating::{Updated, update};
pub use views::{plot, plot_forecast};
