//! How the mean changes with each input and covariate.

use spectral_auto::{Dependence, Model};
use spectral_core::internal::mean;
use spectral_plot::{Colour, Figure, Panel, Scale};

use super::fit::scale;
use crate::error::Result;
use crate::words::listed;

const PANELS_IN_A_ROW: usize = 2;
const HEIGHT: f64 = 270.0;

/// Each curve is moved to one level, so they part only where their shapes do.
fn panel(model: &Model, own: &Dependence, shares: &[(String, f64)], is_first: bool) -> Panel {
    let columns = model.columns();
    let covariate = own
        .column
        .checked_sub(model.dim())
        .map(|index| &columns.covariates[index]);
    let name = covariate.map_or_else(|| &columns.x[own.column].name, |own| &own.name);
    let means: Vec<f64> = own
        .curves
        .row_iter()
        .map(|row| row.sum() / row.ncols() as f64)
        .collect();
    let share = shares
        .iter()
        .find(|own| own.0 == *name)
        .map_or(0.0, |own| own.1);
    let levels = covariate.map_or(&[][..], |own| &own.levels);
    let across = match levels {
        [] => name.clone(),
        _ => listed(
            &levels
                .iter()
                .enumerate()
                .map(|(index, own)| format!("{index} is {own}"))
                .collect::<Vec<_>>(),
        ),
    };
    let label = |text| if is_first { text } else { "" };
    let mut panel = Panel::new(
        &format!("{name}: {:.0}% of the variance", 100.0 * share),
        &across,
        &columns.y,
    )
    .scales(
        if covariate.is_some() {
            Scale::Linear
        } else {
            scale(model, own.column)
        },
        Scale::Linear,
    );
    let level = mean(&means);
    for setting in (0..own.curves.ncols()).filter(|_| levels.is_empty()) {
        let curve = own.curves.col_as_slice(setting);
        let shift = level - mean(curve);
        let text = if setting == 0 {
            label("with the others as some rows have them")
        } else {
            ""
        };
        panel = panel.line(
            text,
            Colour::Grey,
            &own.x,
            &curve.iter().map(|own| own + shift).collect::<Vec<_>>(),
        );
    }
    if let Some(sd) = &own.sd {
        panel = panel.band("95% for the effect", Colour::Blue, &own.x, &means, sd);
    }
    match levels {
        [] => panel.line(label("mean"), Colour::Blue, &own.x, &means),
        _ => panel.dots("", Colour::Blue, &own.x, &means),
    }
}

pub(super) fn effects(model: &Model) -> Result<Figure> {
    let (shares, all) = (model.importance()?, model.dependences()?);
    if all.is_empty() {
        return Err(
            spectral_auto::Error::from(spectral_core::Error::Unsupported(
                "the effects view needs a covariate, or several inputs",
            ))
            .into(),
        );
    }
    let panels: Vec<Panel> = all
        .iter()
        .enumerate()
        .map(|(index, own)| panel(model, own, &shares, index == 0))
        .collect();
    let panels: Vec<Panel> = panels
        .iter()
        .map(|own| panels.iter().fold(own.clone(), Panel::reaching))
        .collect();
    Ok(panels
        .chunks(PANELS_IN_A_ROW)
        .fold(Figure::default(), |figure, own| {
            figure.row(HEIGHT, own.to_vec())
        }))
}
