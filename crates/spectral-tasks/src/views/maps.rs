//! The views of a model with several inputs: maps over the first two, with any others at the middle of their range.

use spectral_auto::{Data, Model};
use spectral_core::internal::tensor_points;
use spectral_plot::{Colour, Figure, Image, Panel, Scale};

use super::fit::{caption, scale, spread, typical_at};
use crate::asked::Asked;
use crate::error::Result;
use crate::requests::View;

const SIDE: usize = 150;
/// Up to this many rows are marked. More would hide the map, and a sample of them would show gaps where there are none.
const MARKED_ROWS: usize = 1000;
/// The width of a map's area, and what its labels add to its height.
const AREA_WIDTH: f64 = 324.0;
const MARGINS: f64 = 80.0;
/// Inputs whose ranges differ by more than this factor are taken to have different units, and so no true shape.
const MOST_ELONGATION: f64 = 8.0;

struct Maps<'a> {
    model: &'a Model,
    data: Option<&'a Data>,
    setting: Asked,
    shape: Option<f64>,
}

impl Maps<'_> {
    fn map(&self, title: &str, values: &[f64]) -> Panel {
        let model = self.model;
        let domain = model.domain();
        let inputs = &model.columns().x;
        let slice = if model.dim() > 2 {
            ", mid-range slice"
        } else {
            ""
        };
        let [across, up] = [0, 1].map(|axis| (domain.lower(axis), domain.upper(axis)));
        Panel::new(
            &format!("{title}{slice}{}", caption(&self.setting)),
            &inputs[0].name,
            &inputs[1].name,
        )
        .scales(scale(model, 0), scale(model, 1))
        .with_shape(self.shape)
        .image(Image::from_fn(SIDE, SIDE, |i, j| values[j * SIDE + i]).spanning(across, up))
    }

    /// Marks the rows, unless they are many.
    fn with_rows(&self, panel: Panel) -> Panel {
        let Some(data) = self.data.filter(|own| own.rows() <= MARKED_ROWS) else {
            return panel;
        };
        let [x, y] = [0, 1].map(|axis| Vec::from_iter(data.x().axis(axis)));
        panel.dots("", Colour::Vermilion, &x, &y)
    }

    fn row(&self, figure: Figure, panels: Vec<Panel>) -> Figure {
        figure.row(
            (MARGINS + AREA_WIDTH * self.shape.unwrap_or(1.0).min(1.6)).round(),
            panels,
        )
    }
}

fn variogram_panel(model: &Model, is_on_sphere: bool) -> Result<Panel> {
    let own = model.variogram()?;
    Ok(Panel::new(
        "Variogram",
        if is_on_sphere {
            "distance (km)"
        } else {
            "distance"
        },
        "semivariance",
    )
    .line("the model", Colour::Blue, &own.distance, &own.fitted)
    .dots("the rows", Colour::Grey, &own.distance, &own.empirical))
}

pub(super) fn maps(model: &Model, data: Option<&Data>, views: &[View]) -> Result<Figure> {
    let report = model.report();
    let domain = model.domain();
    let axis = |a: usize| {
        if a < 2 {
            spread(model, a, SIDE)
        } else {
            vec![spread(model, a, 3)[1]]
        }
    };
    let setting = typical_at(
        tensor_points(&(0..model.dim()).map(axis).collect::<Vec<_>>()),
        model.dim(),
        &model.typical()?,
    );
    let narrowing = if report.sphere {
        domain.center()[1].to_radians().cos()
    } else {
        1.0
    };
    let is_plain = [0, 1]
        .iter()
        .all(|&axis| scale(model, axis) == Scale::Linear);
    let shape = Some(domain.width(1) / (narrowing * domain.width(0)))
        .filter(|shape| is_plain && shape.ln().abs() < MOST_ELONGATION.ln());
    let maps = Maps {
        model,
        data,
        setting,
        shape,
    };
    let queries = maps.setting.queries()?;

    let mut estimates = Vec::new();
    if views.is_empty() || views.contains(&View::Fit) {
        estimates.push((model.columns().y.clone(), model.predict(queries.clone())?));
    }
    if views.contains(&View::Components) {
        estimates.extend(model.predict_components(queries.clone())?);
    }
    let mut figure = Figure::default();
    for (name, own) in &estimates {
        figure = maps.row(
            figure,
            vec![
                maps.map(&format!("{name}: mean"), &own.mean),
                maps.with_rows(maps.map(&format!("{name}: standard deviation"), &own.sd)),
            ],
        );
    }
    // With no views chosen, those that do not apply are left out.
    let wanted = |view: View, panels: &dyn Fn() -> Result<Vec<Panel>>| match views {
        [] => Ok(panels().unwrap_or_default()),
        _ if views.contains(&view) => panels(),
        _ => Ok(Vec::new()),
    };
    let mut panels = wanted(View::Local, &|| {
        let local = model.local(queries.clone())?;
        let mut panels = vec![
            maps.map("Local strength (sd)", &local.strength),
            maps.map(
                if report.sphere {
                    "Local scale (km)"
                } else {
                    "Local scale"
                },
                &local.scale,
            ),
        ];
        panels.extend(
            report
                .noise
                .range
                .map(|_| maps.map("Noise (sd)", &local.noise)),
        );
        Ok(panels)
    })?;
    panels.extend(wanted(View::Variogram, &|| {
        Ok(vec![variogram_panel(model, report.sphere)?])
    })?);
    let second = panels.split_off(panels.len().min(2));
    Ok(maps.row(maps.row(figure, panels), second))
}
