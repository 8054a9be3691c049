//! The views of a model of several outputs, or of stations.

use std::collections::BTreeMap;

use spectral_auto::{Coherence, Model};
use spectral_plot::{Colour, Panel, Scale};

use super::fit::{caption, scale, spread, typical_at};
use super::spectra::frequency_label;
use crate::error::Result;
use crate::words::digits;

/// So many stations are drawn, each over at most the second number of its rows, through the third number of points.
const SHOWN_STATIONS: usize = 3;
const SHOWN_ROWS: usize = 400;
const CURVE_POINTS: usize = 1200;
/// A phase is drawn where the coherence is at least this.
const CLEAR_COHERENCE: f64 = 0.1;

/// The coherence and the phase against frequency.
pub(super) fn coherence_panels(model: &Model) -> Result<Vec<Panel>> {
    let (all, axis) = (model.coherences()?, model.time_axis().unwrap_or(0));
    let frequency = frequency_label(&model.columns().x[axis].name, scale(model, axis));
    // Grey lines at the ends of each range keep a small change from being magnified.
    let axes = |title: &str, y: &str, ends: [f64; 2]| {
        let panel = Panel::new(title, &frequency, y).scales(Scale::Log, Scale::Linear);
        let across = all.iter().take(1).flat_map(|own| {
            [
                own.frequencies[0],
                own.frequencies[own.frequencies.len() - 1],
            ]
        });
        let across: Vec<f64> = across.collect();
        ends.into_iter().fold(panel, |panel, end| {
            panel.line("", Colour::Grey, &across, &vec![end; across.len()])
        })
    };
    let mut panels = [
        axes("Coherence", "coherence", [0.0, 1.0]),
        axes("Phase by which the first leads", "degrees", [-180.0, 180.0]),
    ];
    for (
        index,
        Coherence {
            pair,
            frequencies,
            coherence,
            phase,
            ..
        },
    ) in all.iter().enumerate()
    {
        let clear = (0..phase.len()).filter(|&i| coherence[i] >= CLEAR_COHERENCE);
        let (x, y): (Vec<f64>, Vec<f64>) = clear.map(|i| (frequencies[i], phase[i])).unzip();
        let [first, second] = panels;
        panels = [
            first.line(pair, Colour::nth(index), frequencies, coherence),
            second.dots("", Colour::nth(index), &x, &y),
        ];
    }
    Ok(panels.into())
}

/// The latest rows of a few stations, with the mean and the band of an observation until the end of all the rows, and so many steps beyond.
pub(super) fn station_panels(model: &Model, axis: usize, ahead: usize) -> Result<Vec<Panel>> {
    let (data, typical, columns) = (model.data()?, model.typical()?, model.columns());
    let mut stations: BTreeMap<Vec<u64>, Vec<usize>> = BTreeMap::new();
    for (row, point) in data.x().iter().enumerate() {
        let place = point.iter().enumerate().filter(|own| own.0 != axis);
        stations
            .entry(place.map(|own| own.1.to_bits()).collect())
            .or_default()
            .push(row);
    }
    let time = |row: usize| data.x().point(row)[axis];
    let end = match ahead {
        0 => spread(model, axis, 2)[1],
        _ => model
            .ahead(ahead)?
            .chunks(model.dim())
            .map(|own| own[axis])
            .fold(f64::MIN, f64::max),
    };
    let shown: Vec<&[usize]> = stations
        .values()
        .step_by(stations.len().div_ceil(SHOWN_STATIONS))
        .map(|own| &own[own.len().saturating_sub(SHOWN_ROWS)..])
        .collect();
    let traced = |rows: &&[usize]| {
        let first = rows.iter().map(|&row| time(row)).fold(f64::MAX, f64::min);
        let point = data.x().point(rows[0]);
        spectral_core::internal::linspace(first, end, CURVE_POINTS)
            .into_iter()
            .flat_map(|at| [&point[..axis], &[at], &point[axis + 1..]].concat())
    };
    let setting = typical_at(
        shown.iter().flat_map(traced).collect(),
        model.dim(),
        &typical,
    );
    let predictive = model.predictive(setting.queries()?)?;
    let [lower, median, upper] = [
        predictive.quantiles(0.025)?,
        predictive.quantiles(0.5)?,
        predictive.quantiles(0.975)?,
    ];
    let times: Vec<f64> = setting.points().axis(axis).collect();
    let panel = |(index, rows): (usize, &&[usize])| {
        let (own, point) = (
            index * CURVE_POINTS..(index + 1) * CURVE_POINTS,
            data.x().point(rows[0]),
        );
        let place = (0..model.dim())
            .filter(|&own| own != axis)
            .map(|own| format!("{} {}", columns.x[own].name, digits(point[own], 5)));
        let title = format!(
            "{} at {}{}",
            columns.y,
            Vec::from_iter(place).join(", "),
            caption(&setting)
        );
        let (x, y): (Vec<f64>, Vec<f64>) =
            rows.iter().map(|&row| (time(row), typical.y[row])).unzip();
        Panel::new(&title, &columns.x[axis].name, &columns.y)
            .scales(scale(model, axis), Scale::Linear)
            .between(
                "95%",
                Colour::Sky,
                &times[own.clone()],
                lower[own.clone()].to_vec(),
                &upper[own.clone()],
            )
            .line("median", Colour::Blue, &times[own.clone()], &median[own])
            .dots("data", Colour::Black, &x, &y)
    };
    Ok(shown.iter().enumerate().map(panel).collect())
}
