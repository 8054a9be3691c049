//! A fit, and the prediction of its next steps.

use spectral_plot::Figure;
use spectral_table::Origin;

use crate::answers::Answers;
use crate::error::{Error, Result};
use crate::fitting::fit;
use crate::host::Host;
use crate::questions::Questions;
use crate::requests::{Forecast, Horizon, Predict};
use crate::views::{plot_forecast, plot_future};

/// Whether a forecast is drawn too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Picture {
    /// It is.
    Wanted,
    /// It is not.
    Unwanted,
}

/// What a forecast gives.
#[derive(Debug)]
#[non_exhaustive]
pub struct Forecasted {
    /// The next steps.
    pub answers: Answers,
    /// Their picture, if it was wanted. If it fails, the answers stand.
    pub figure: Option<Result<Figure>>,
}

/// Fits a table, and predicts the next steps of each of its groups, or their totals.
///
/// # Errors
/// If the request has covariates and no table of their future, or that lacks a step. And as [`fit`] and [`predict`](crate::predict).
pub fn forecast(
    rows: Origin,
    request: &Forecast,
    picture: Picture,
    host: &dyn Host,
) -> Result<Forecasted> {
    forecast_with(
        rows,
        request.future.as_deref().map(Origin::File),
        request,
        picture,
        host,
    )
}

/// The same with any table of the future, in place of the request's file.
///
/// # Errors
/// As [`forecast`].
pub fn forecast_with(
    rows: Origin,
    future: Option<Origin>,
    request: &Forecast,
    picture: Picture,
    host: &dyn Host,
) -> Result<Forecasted> {
    if !request.fit.roles.covariates.is_empty() && future.is_none() {
        return Err(Error::FutureCovariates);
    }
    let mut prediction = Predict {
        quantiles: request.quantiles.clone(),
        above: request.above.clone(),
        totals: request.totals.clone(),
        ..Predict::default()
    };
    prediction.checked_totals()?;
    let mut horizon = Horizon::default();
    horizon.ahead = request.ahead.unwrap_or(horizon.ahead);
    prediction.queries.ahead = Some(horizon.ahead);
    prediction.queries.dialect = request.fit.dialect.clone();
    let models = fit(rows, &request.fit, host)?.models;
    let questions = match future {
        Some(table) => crate::future::questions(&models, table, request, host)?,
        None => Questions::new(models.clone(), None, &prediction.queries, false, host)?,
    };
    let figure = (picture == Picture::Wanted).then(|| match future {
        Some(_) => plot_future(&questions, host),
        None => plot_forecast(&models, &horizon, host),
    });
    Ok(Forecasted {
        answers: prediction.answered(questions, &models, host)?,
        figure,
    })
}
