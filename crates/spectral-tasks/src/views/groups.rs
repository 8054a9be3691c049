//! One figure for all the groups.

use spectral_auto::{Groups, Model};
use spectral_plot::Figure;
use spectral_table::group_name;

use super::forecast::forecast_panel;
use super::model::{OUTPUT_HEIGHT, of_model};
use super::outputs::station_panels;
use crate::error::Result;
use crate::grouped::{Keyed, keyed};
use crate::host::Host;
use crate::notice::Notice;
use crate::records::each_record;
use crate::requests::{Horizon, Plot, View};

/// A page with more would be too long to read.
const MOST_GROUPS: usize = 12;

/// Each group's figure below the last, with the group's name before its titles.
fn stacked(
    by: &[String],
    models: &[Keyed<Model>],
    host: &dyn Host,
    draw: &dyn Fn(&Model) -> Result<Figure>,
) -> Result<Figure> {
    let all = models.len();
    if all > MOST_GROUPS {
        host.notice(&Notice::GroupsLeftOut {
            shown: MOST_GROUPS,
            all,
        });
    }
    let mut figure = Figure::default();
    for Keyed { key, value: model } in models.iter().take(MOST_GROUPS) {
        let mut own = draw(model)?;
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
    stacked(models.by(), &keyed(models.clone()), host, &|model| {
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
    let height = if models.len() == 1 {
        380.0
    } else {
        OUTPUT_HEIGHT
    };
    stacked(&by, &models, host, &|model| {
        if let Some(axis) = model.time_axis() {
            let panels = station_panels(model, axis, horizon.ahead.get())?.into_iter();
            return Ok(panels.fold(Figure::default(), |figure, own| {
                figure.row(OUTPUT_HEIGHT, vec![own])
            }));
        }
        Ok(Figure::default().row(height, vec![forecast_panel(model, horizon.ahead.get())?]))
    })
}
