//! A fit, and the prediction of its next steps.

use spectral_plot::Figure;
use spectral_table::Origin;

use crate::answers::{Answers, predict};
use crate::error::{Error, Result};
use crate::fitting::fit;
use crate::host::Host;
use crate::requests::{Forecast, Predict};
use crate::views::plot_forecast;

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

/// Fits a table, and predicts the next steps of each of its groups.
///
/// # Errors
/// If the request has covariates, and as [`fit`] and [`predict`].
pub fn forecast(
    rows: Origin,
    request: &Forecast,
    picture: Picture,
    host: &dyn Host,
) -> Result<Forecasted> {
    if !request.fit.roles.covariates.is_empty() {
        return Err(Error::FutureCovariates);
    }
    let models = fit(rows, &request.fit, host)?.models;
    let figure =
        (picture == Picture::Wanted).then(|| plot_forecast(&models, &request.horizon, host));
    let mut prediction = Predict {
        quantiles: request.quantiles.clone(),
        ..Predict::default()
    };
    prediction.queries.ahead = Some(request.horizon.ahead);
    prediction.queries.dialect = request.fit.dialect.clone();
    let answers = predict(models, None, &prediction, host)?;
    Ok(Forecasted { answers, figure })
}
