use spectral_auto::Model;

use super::fit::{Setting, scale};
use super::panel::Panel;
use super::ticks::Scale;
use crate::error::Result;

/// The rows are shown for this many times the steps ahead, and at least the second number.
const SHOWN_HORIZONS: usize = 5;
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
    let setting = Setting::new(steps.collect(), 1, &typical);
    let predictive = model.predictive(setting.queries()?)?;
    let data = model.data()?;
    let first = data
        .rows()
        .saturating_sub((SHOWN_HORIZONS * ahead).max(FEWEST_SHOWN));
    let (seen_x, seen) = (&data.x().as_slice()[first..], &typical.y[first..]);
    // The forecast is drawn on from the last row, so that even one step shows.
    let x = [&seen_x[seen.len() - 1..], &setting.x].concat();
    let quantiles = |level: f64| {
        Ok::<_, crate::error::Failure>(
            [&seen[seen.len() - 1..], &predictive.quantiles(level)?].concat(),
        )
    };
    let columns = model.columns();
    let title = format!(
        "{}, {} ahead{}",
        columns.y,
        crate::table::counted(ahead, "step"),
        setting.caption()
    );
    Ok(Panel::new(&title, &columns.x[0].name, &columns.y)
        .scales(scale(model, 0), Scale::Linear)
        .line("data", 6, seen_x, seen)
        .between("95%", 5, &x, quantiles(0.025)?, &quantiles(0.975)?)
        .between("80%", 0, &x, quantiles(0.1)?, &quantiles(0.9)?)
        .line("median", 0, &x, &quantiles(0.5)?))
}
