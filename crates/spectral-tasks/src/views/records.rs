//! The views of a model of many records.

use spectral_auto::Model;
use spectral_plot::{Colour, Panel, Scale};

use super::fit::{caption, scale, spread, typical_at};
use crate::error::Result;
use crate::words::counted;

/// So many records are drawn, each through at most the second number of its rows. Curves have the third number of points.
const SHOWN_RECORDS: usize = 20;
const SHOWN_ROWS: usize = 600;
const CURVE_POINTS: usize = 600;
const SHOWN_MODES: usize = 4;

/// Some of the records, over the mean and the band of a new one.
pub(super) fn records_panel(model: &Model) -> Result<Panel> {
    let (columns, labels) = (model.columns(), model.records());
    let setting = typical_at(spread(model, 0, CURVE_POINTS), 1, &model.typical()?);
    let predictive = model.predictive(setting.queries()?)?;
    let shown = labels.iter().step_by(labels.len().div_ceil(SHOWN_RECORDS));
    let title = format!(
        "{} against {}: {} of {}{}",
        columns.y,
        columns.x[0].name,
        shown.len(),
        counted(labels.len(), "record"),
        caption(&setting)
    );
    let mut panel = Panel::new(&title, &columns.x[0].name, &columns.y)
        .scales(scale(model, 0), Scale::Linear)
        .between(
            "95% for a new record",
            Colour::Sky,
            &setting.x,
            predictive.quantiles(0.025)?,
            &predictive.quantiles(0.975)?,
        );
    for (index, label) in shown.enumerate() {
        let record = model.record(label)?;
        let (data, y) = (record.data()?, record.typical()?.y);
        let rows = data
            .x()
            .axis(0)
            .zip(y)
            .step_by(data.rows().div_ceil(SHOWN_ROWS));
        let (x, y): (Vec<f64>, Vec<f64>) = rows.unzip();
        let name = if index == 0 { "records" } else { "" };
        panel = match x.len() {
            1 => panel.dots(name, Colour::Orange, &x, &y),
            _ => panel.line(name, Colour::Orange, &x, &y),
        };
    }
    Ok(panel.line(
        "mean",
        Colour::Black,
        &setting.x,
        &predictive.moments().mean,
    ))
}

/// The leading modes, at one standard deviation.
pub(super) fn modes_panel(model: &Model) -> Result<Panel> {
    let (columns, report, modes) = (model.columns(), model.report(), model.modes()?);
    let y = match report.transform {
        spectral_auto::Transform::None => columns.y.clone(),
        other => format!("{other}({})", columns.y),
    };
    let title = "The leading modes in which records differ, at one standard deviation";
    let panel = Panel::new(title, &columns.x[0].name, &y).scales(scale(model, 0), Scale::Linear);
    // A line at zero keeps a mode that is all but constant from being magnified.
    let ends = [modes.x[0], modes.x[modes.x.len() - 1]];
    let panel = panel.line("", Colour::Grey, &ends, &[0.0; 2]);
    let listed = report.records.iter().flat_map(|own| &own.modes);
    Ok(listed
        .take(SHOWN_MODES)
        .enumerate()
        .fold(panel, |panel, (index, mode)| {
            let label = format!("mode {}: {:.1}%", index + 1, 100.0 * mode.share);
            panel.line(
                &label,
                Colour::nth(index),
                &modes.x,
                modes.shapes.col_as_slice(index),
            )
        }))
}
