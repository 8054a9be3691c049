//! The views of a fitted model.

use spectral_auto::{Data, Mat, Model, Surface};
use spectral_core::internal::linspace;
use spectral_plot::{Colour, Figure, Image, Palette, Panel, Scale};
use spectral_table::Column;

use super::effects::effects;
use super::fit::{evenly, fit_panel, scale, traced, typical_at};
use super::folded::folded_panel;
use super::maps::maps;
use super::outputs::{coherence_panels, station_panels};
use super::records::{modes_panel, records_panel};
use super::spectra::{decibels, frequency_label, periodogram_panel};
use crate::columns::table_column;
use crate::error::{Error, Result};
use crate::records::is_population;
use crate::requests::View;
use crate::words;

/// So many outputs are drawn, each this high.
const SHOWN_OUTPUTS: usize = 16;
pub(super) const OUTPUT_HEIGHT: f64 = 240.0;
const DECIBELS_PER_NAT: f64 = 10.0 / std::f64::consts::LN_10;

/// The chosen views, or with none chosen, all that apply.
pub(crate) fn of_model(model: &Model, views: &[View]) -> Result<Figure> {
    if model.outputs().is_empty()
        && model.time_axis().is_none()
        && !views.contains(&View::Coherence)
    {
        return of_function(model, views);
    }
    let mut others: Vec<View> = views
        .iter()
        .copied()
        .filter(|own| *own != View::Coherence)
        .collect();
    others.extend(views.is_empty().then_some(View::Fit));
    let mut figure = Figure::default();
    if let Some(axis) = model.time_axis().filter(|_| !others.is_empty()) {
        let stations = if others.contains(&View::Fit) {
            station_panels(model, axis, 0)?
        } else {
            Vec::new()
        };
        figure = stations
            .into_iter()
            .fold(figure, |figure, own| figure.row(OUTPUT_HEIGHT, vec![own]));
        figure.rows.extend(of_function(model, &others)?.rows);
    }
    for name in model
        .outputs()
        .into_iter()
        .take(SHOWN_OUTPUTS)
        .filter(|_| !others.is_empty())
    {
        for mut row in of_function(&model.output(name)?, &others)?.rows {
            if model.dim() == 1 {
                row.height = row.height.min(OUTPUT_HEIGHT);
            }
            figure.rows.push(row);
        }
    }
    if views.contains(&View::Coherence) || (views.is_empty() && model.coherences().is_ok()) {
        figure = coherence_panels(model)?
            .into_iter()
            .fold(figure, |figure, own| figure.row(OUTPUT_HEIGHT, vec![own]));
    }
    Ok(figure)
}

fn of_function(model: &Model, views: &[View]) -> Result<Figure> {
    let periodogram = match views {
        [] => periodogram_panel(model).unwrap_or_default(),
        _ if views.contains(&View::Periodogram) => {
            Some(periodogram_panel(model)?.ok_or(Error::ViewNeedsSpectrum)?)
        }
        _ => None,
    };
    let mut figure = other_views(model, views)?;
    let rows = Figure::default()
        .row(340.0, periodogram.into_iter().collect())
        .rows;
    let after_fit = usize::from(views.is_empty() || views.contains(&View::Fit));
    figure.rows.splice(after_fit..after_fit, rows);
    if views.contains(&View::Effects)
        || (views.is_empty()
            && (!model.columns().covariates.is_empty()
                || (model.dim() > 2 && model.time_axis().is_none())))
    {
        figure.rows.extend(effects(model)?.rows);
    }
    Ok(figure)
}

fn other_views(model: &Model, views: &[View]) -> Result<Figure> {
    let data = if model.report().without_rows {
        None
    } else {
        Some(model.data()?)
    };
    let data = data.as_ref();
    if model.dim() == 1 {
        if views
            .iter()
            .any(|view| [View::Local, View::Variogram].contains(view))
        {
            return Err(Error::ViewNeedsMap);
        }
        if views.contains(&View::Folded) && model.report().cycles.is_empty() {
            return Err(Error::NoCycle);
        }
        let is_usual = |view| match view {
            View::Folded | View::Spectrum if model.records().len() > 1 => false,
            // One of several outputs has no kernel of its own.
            View::Spectrum | View::Kernel | View::Density => model.coherences().is_err(),
            _ => true,
        };
        return on_a_line(model, data, |view| {
            (views.is_empty() && is_usual(view)) || views.contains(&view)
        });
    }
    if views.iter().any(|view| {
        ![
            View::Fit,
            View::Components,
            View::Periodogram,
            View::Local,
            View::Variogram,
            View::Effects,
        ]
        .contains(view)
    }) {
        return Err(Error::ViewNeedsLine);
    }
    maps(model, data, views)
}

fn on_a_line(model: &Model, data: Option<&Data>, shown: impl Fn(View) -> bool) -> Result<Figure> {
    let input = &table_column(&model.columns().x[0]);
    let is_population = is_population(model);
    let y = &model.columns().y;
    let typical = model.typical()?;
    let setting = typical_at(traced(model), 1, &typical);
    let x = &setting.x;
    let along = scale(model, 0);
    let mut figure = Figure::default();
    let axes = |title: &str| Panel::new(title, &input.name, y).scales(along, Scale::Linear);
    if is_population {
        let fit = shown(View::Fit).then(|| records_panel(model)).transpose()?;
        let modes = shown(View::Components)
            .then(|| modes_panel(model))
            .transpose()?;
        figure = figure
            .row(380.0, Vec::from_iter(fit))
            .row(280.0, Vec::from_iter(modes));
    } else if shown(View::Fit) {
        figure = figure.row(380.0, vec![fit_panel(model, data, &typical, &setting)?]);
    }
    if let Some(data) = data.filter(|_| shown(View::Folded)) {
        figure = figure.row(
            340.0,
            folded_panel(model, data, &typical)?.into_iter().collect(),
        );
    }
    for (name, part) in if shown(View::Components) && !is_population {
        model.predict_components(setting.queries()?)?
    } else {
        Vec::new()
    } {
        figure = figure.row(
            190.0,
            vec![
                axes(&name)
                    .band("", Colour::Green, x, &part.mean, &part.sd)
                    .line("", Colour::Green, x, &part.mean),
            ],
        );
    }
    let frequency = frequency_label(&input.name, along);
    let map = |panel: Panel, surface: Surface, palette| {
        let values = &surface.values;
        let image = Image::from_fn(values.nrows(), values.ncols(), |i, j| values[(i, j)]);
        panel.image(image.spanning(surface.across, surface.up).palette(palette))
    };
    if shown(View::Spectrum) {
        let mut spectrum = model.local_spectrum()?;
        let mut surface = spectrum.clone();
        surface.values = decibels(&surface.values);
        let panel = Panel::new(
            "Local spectrum of the prior (dB below its peak)",
            &input.name,
            &frequency,
        )
        .scales(along, Scale::Linear);
        figure = figure.row(300.0, vec![map(panel, surface, Palette::Sequential)]);
        if let Some(mut sd) = model.local_spectrum_sd()? {
            sd.values *= DECIBELS_PER_NAT;
            let peak = spectrum.values.norm_max().max(f64::MIN_POSITIVE);
            spectrum.values = spectrum
                .values
                .map(|power| 10.0 * (power / peak).max(1e-30).log10());
            let slices = slices(&spectrum, &sd, input, along, &frequency);
            let panel = Panel::new(
                "Its posterior standard deviation (dB)",
                &input.name,
                &frequency,
            )
            .scales(along, Scale::Linear);
            figure = figure
                .row(300.0, vec![map(panel, sd, Palette::Sequential)])
                .row(240.0, slices);
        }
    }
    let mut squares = Vec::new();
    if shown(View::Kernel) {
        squares.push(map(
            Panel::new("Kernel", &input.name, &input.name).scales(along, along),
            model.kernel_surface()?,
            Palette::Diverging,
        ));
    }
    if shown(View::Density) {
        let mut surface = model.density_surface()?;
        surface.values = Mat::from_fn(surface.values.nrows(), surface.values.ncols(), |i, j| {
            10.0 * surface.values[(i, j)].max(1e-6).log10()
        });
        squares.push(map(
            Panel::new(
                "Spectral density (dB below its peak)",
                &frequency,
                &frequency,
            ),
            surface,
            Palette::Sequential,
        ));
    }
    let height = if squares.len() == 1 { 800.0 } else { 400.0 };
    Ok(figure.row(height, squares))
}

/// The local spectrum in decibels with its 95% band, early, midway and late.
fn slices(
    spectrum: &Surface,
    sd: &Surface,
    input: &Column,
    along: Scale,
    frequency: &str,
) -> Vec<Panel> {
    let (lowest, highest) = spectrum.up;
    let frequencies = linspace(lowest, highest, spectrum.values.nrows());
    let places = evenly(along, spectrum.across, spectrum.values.ncols());
    let slice = |sixths: usize| {
        let column = sixths * places.len() / 6;
        let place = words::place(places[column], places[column + 1] - places[column], input);
        let mean = spectrum.values.col_as_slice(column);
        Panel::new(&format!("At {place}, with its 95% band"), frequency, "dB")
            .band(
                "",
                Colour::Blue,
                &frequencies,
                mean,
                sd.values.col_as_slice(column),
            )
            .line("", Colour::Blue, &frequencies, mean)
    };
    [1, 3, 5].map(slice).into()
}
