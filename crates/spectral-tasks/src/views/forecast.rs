use spectral_auto::Model;
use spectral_plot::{Colour, Panel, Scale};

use super::fit::{caption, scale, typical_at};
use crate::asked::Asked;
use crate::error::Result;
use crate::words::counted;

/// The rows are shown for this many times the steps ahead.
const SHOWN_HORIZONS: usize = 5;
/// But fewer rows than this would show no pattern.
const FEWEST_SHOWN: usize = 60;
/// A longer forecast is drawn at about this many of its steps.
const MOST_POINTS: usize = 3000;

/// The last rows, and the next steps' median and bands.
pub(super) fn forecast_panel(model: &Model, ahead: usize) -> Result<Panel> {
    let typical = model.typical()?;
    let steps = model
        .ahead(ahead)?
        .into_iter()
        .step_by(ahead.div_ceil(MOST_POINTS));
    let setting = typical_at(steps.collect(), 1, &typical);
    panel(model, &setting, &typical.y, ahead, caption(&setting))
}

/// The same for steps with their own covariates, after the rows as they were.
pub(super) fn future_panel(model: &Model, steps: &Asked) -> Result<Panel> {
    let ahead = steps.points().len();
    let shown: Vec<usize> = (0..ahead).step_by(ahead.div_ceil(MOST_POINTS)).collect();
    panel(model, &steps.select(&shown), model.data()?.y(), ahead, "")
}

fn panel(model: &Model, setting: &Asked, y: &[f64], ahead: usize, caption: &str) -> Result<Panel> {
    let predictive = model.predictive(setting.queries()?)?;
    let data = model.data()?;
    let first = data
        .rows()
        .saturating_sub((SHOWN_HORIZONS * ahead).max(FEWEST_SHOWN));
    let (seen_x, seen) = (&data.x().as_slice()[first..], &y[first..]);
    // The forecast is drawn on from the last row, so that even one step shows.
    let x = [&seen_x[seen.len() - 1..], &setting.x].concat();
    let quantiles = |level: f64| {
        Ok::<_, crate::error::Error>(
            [&seen[seen.len() - 1..], &predictive.quantiles(level)?].concat(),
        )
    };
    let columns = model.columns();
    let title = format!("{}, {} ahead{caption}", columns.y, counted(ahead, "step"));
    Ok(Panel::new(&title, &columns.x[0].name, &columns.y)
        .scales(scale(model, 0), Scale::Linear)
        .line("data", Colour::Black, seen_x, seen)
        .between(
            "95%",
            Colour::Sky,
            &x,
            quantiles(0.025)?,
            &quantiles(0.975)?,
        )
        .between("80%", Colour::Blue, &x, quantiles(0.1)?, &quantiles(0.9)?)
        .line("median", Colour::Blue, &x, &quantiles(0.5)?))
}
