//! One figure for all the groups.

use spectral_auto::{Groups, Model};
use spectral_plot::Figure;
use spectral_table::group_name;

use super::forecast::{forecast_panel, future_panel};
use super::model::{OUTPUT_HEIGHT, of_model};
use super::outputs::station_panels;
use crate::error::Result;
use crate::grouped::{Keyed, keyed};
use crate::host::Host;
use crate::notice::Notice;
use crate::questions::Questions;
use crate::records::each_record;
use crate::requests::{Horizon, Plot, View};

/// A page with more would be too long to read.
const MOST_GROUPS: usize = 12;

/// Each group's figure below the last, with the group's name before its titles. Angles are drawn with their whole
/// turns, so that no curve jumps.
fn stacked(
    by: &[String],
    models: &[Keyed<Model>],
    host: &dyn Host,
    draw: &dyn Fn(usize, &Model) -> Result<Figure>,
) -> Result<Figure> {
    let all = models.len();
    if all > MOST_GROUPS {
        host.notice(&Notice::GroupsLeftOut {
            shown: MOST_GROUPS,
            all,
        });
    }
    let mut figure = Figure::default();
    for (index, Keyed { key, value: model }) in models.iter().take(MOST_GROUPS).enumerate() {
        let mut own = draw(index, &model.unwrapped())?;
        for panel in own
            .rows
            .iter_mut()
            .flat_map(|row| &mut row.panels)
            .filter(|_| !key.is_empty())
        {
            panel.title = format!("{}: {}", group_name(by, key), panel.title);
        }
        figure.rows.append(&mut own.rows);
    }
    Ok(figure)
}

/// Draws the models. With no views chosen, one model shows all that apply, and several show their fits.
///
/// # Errors
/// If a view that was chosen does not apply.
pub fn plot(models: &Groups, request: &Plot, host: &dyn Host) -> Result<Figure> {
    let views = if request.show.is_empty() && models.models().len() > 1 {
        &[View::Fit]
    } else {
        &request.show[..]
    };
    stacked(models.by(), &keyed(models.clone()), host, &|_, model| {
        of_model(model, views)
    })
}

/// Draws the last rows, and the next steps' median and bands.
///
/// # Errors
/// If a model has several inputs, or no rows.
pub fn plot_forecast(models: &Groups, horizon: &Horizon, host: &dyn Host) -> Result<Figure> {
    let each = keyed(models.clone()).into_iter().map(each_record);
    let by = [
        models.by(),
        models.columns().records.as_slice(),
        models.columns().outputs.as_slice(),
    ]
    .concat();
    let models: Vec<_> = each
        .collect::<Result<Vec<_>>>()?
        .into_iter()
        .flatten()
        .collect();
    let ahead = horizon.ahead.get();
    stacked(&by, &models, host, &|_, model| match model.time_axis() {
        Some(axis) => stations(model, axis, ahead),
        None => {
            Ok(Figure::default().row(height(models.len()), vec![forecast_panel(model, ahead)?]))
        }
    })
}

fn height(series: usize) -> f64 {
    if series == 1 { 380.0 } else { OUTPUT_HEIGHT }
}

fn stations(model: &Model, axis: usize, ahead: usize) -> Result<Figure> {
    Ok(station_panels(model, axis, ahead)?
        .into_iter()
        .fold(Figure::default(), |figure, own| {
            figure.row(OUTPUT_HEIGHT, vec![own])
        }))
}

/// The same at steps that have covariates of their own. Stations are drawn at typical ones.
pub(crate) fn plot_future(questions: &Questions, host: &dyn Host) -> Result<Figure> {
    let (models, steps): (Vec<_>, Vec<_>) = questions
        .each
        .iter()
        .filter_map(|own| {
            Some((
                own.with(own.value.model.as_ref().ok()?.clone()),
                &own.value.work,
            ))
        })
        .unzip();
    stacked(
        &questions.columns.by,
        &models,
        host,
        &|index, model| match model.time_axis() {
            Some(axis) => stations(
                model,
                axis,
                steps[index].points().len() * model.dim() / model.ahead(1)?.len(),
            ),
            None => Ok(Figure::default().row(
                height(models.len()),
                vec![future_panel(model, steps[index])?],
            )),
        },
    )
}
