//! The data with the model's mean and bands, and the points at which plots ask the model.

use spectral_auto::{Cycle, Data, FamilyKind, Model, Side, Typical};
use spectral_core::Generator;
use spectral_core::internal::linspace;
use spectral_plot::{Colour, Panel, Scale};

use crate::asked::Asked;
use crate::error::Result;

/// The bands lie between these quantiles.
const BAND: [f64; 2] = [0.025, 0.975];
/// A curve has between these numbers of points, and the third for each cycle of a harmonic up to the fourth.
const FEWEST_POINTS: usize = 1700;
const MOST_POINTS: usize = 12_000;
const POINTS_PER_CYCLE: f64 = 10.0;
const TRACED_HARMONICS: u32 = 4;

/// The scale of an input's axis.
pub(super) fn scale(model: &Model, axis: usize) -> Scale {
    match model.columns().x[axis].epoch {
        Some(epoch) => Scale::Time(epoch),
        None if model.report().log_inputs.contains(&axis) => Scale::Log,
        None => Scale::Linear,
    }
}

/// Points that are evenly spaced on an axis.
pub(super) fn evenly(scale: Scale, (lower, upper): (f64, f64), count: usize) -> Vec<f64> {
    if scale == Scale::Log {
        linspace(lower.ln(), upper.ln(), count)
            .into_iter()
            .map(f64::exp)
            .collect()
    } else {
        linspace(lower, upper, count)
    }
}

/// The same over an input's range.
pub(super) fn spread(model: &Model, axis: usize, count: usize) -> Vec<f64> {
    let domain = model.domain();
    evenly(
        scale(model, axis),
        (domain.lower(axis), domain.upper(axis)),
        count,
    )
}

/// Points on a line that are close enough to show its fastest cycle. Where that would take too many, they lie unevenly, so
/// that the curve fills its range and shows no slower cycle that is not there.
pub(super) fn traced(model: &Model) -> Vec<f64> {
    let report = model.report();
    let fastest = |cycle: &Cycle| {
        let highest = cycle.harmonics.iter().copied().max().unwrap_or(1);
        f64::from(highest.min(TRACED_HARMONICS))
            / cycle.period_range.map_or(cycle.period, |own| own.0)
    };
    let ends = (model.domain().lower(0), model.domain().upper(0));
    let range = match scale(model, 0) {
        Scale::Log => (ends.1 / ends.0).ln(),
        _ => ends.1 - ends.0,
    };
    let needed = POINTS_PER_CYCLE * range * report.cycles.iter().map(fastest).fold(0.0, f64::max);
    let mut x = spread(
        model,
        0,
        (needed as usize).clamp(FEWEST_POINTS, MOST_POINTS),
    );
    if needed > MOST_POINTS as f64 {
        let mut rng = Generator::new(0);
        (1..x.len() - 1).for_each(|index| x[index] += rng.uniform() * (x[index + 1] - x[index]));
    }
    x
}

/// Points, each with the typical covariates and exposure.
pub(super) fn typical_at(x: Vec<f64>, dim: usize, typical: &Typical) -> Asked {
    let points = x.len() / dim;
    let column = |value: f64| vec![value; points];
    Asked {
        covariates: typical.covariates.iter().copied().map(column).collect(),
        exposure: typical.exposure.map(column),
        ..Asked::at(x, dim)
    }
}

/// What the title of a panel at such points must add to be true.
pub(super) fn caption(setting: &Asked) -> &'static str {
    match (setting.covariates.is_empty(), &setting.exposure) {
        (true, None) => "",
        (true, Some(_)) => ", at the median exposure",
        (false, None) => ", at typical covariates",
        (false, Some(_)) => ", at typical covariates and exposure",
    }
}

/// For a model with one input.
pub(super) fn fit_panel(
    model: &Model,
    data: Option<&Data>,
    typical: &Typical,
    setting: &Asked,
) -> Result<Panel> {
    let report = model.report();
    let columns = model.columns();
    let input = &columns.x[0].name;
    let x = &setting.x;
    let predictive = model.predictive(setting.queries()?)?;
    let is_binary = report.family == FamilyKind::Bernoulli;
    let y = match &columns.classes {
        Some([_, one]) => format!("probability that {} is {one}", columns.y),
        None => columns.y.clone(),
    };
    let mut panel = Panel::new(
        &format!("{y} against {input}{}", caption(setting)),
        input,
        &y,
    )
    .scales(scale(model, 0), Scale::Linear);
    let mut edges = [
        predictive.quantiles_of_expected(BAND[0])?,
        predictive.quantiles_of_expected(BAND[1])?,
    ];
    let function = edges.clone();
    if !is_binary {
        edges = [
            predictive.quantiles(BAND[0])?,
            predictive.quantiles(BAND[1])?,
        ];
        panel = panel.between(
            "95% for an observation",
            Colour::Sky,
            x,
            edges[0].clone(),
            &edges[1],
        );
    }
    panel = panel.between(
        "95% for the function",
        Colour::Blue,
        x,
        function[0].clone(),
        &function[1],
    );

    let rows = || {
        data.into_iter()
            .flat_map(|data| data.x().axis(0).zip(data.y()))
            .zip(&typical.y)
    };
    let outlier = |at: f64, y: f64| {
        let first = report.outliers.partition_point(|outlier| outlier.x[0] < at);
        report.outliers[first..]
            .iter()
            .take_while(|outlier| outlier.x[0] == at)
            .find(|outlier| outlier.y == y)
    };
    let dots = |set_aside: Option<bool>| -> (Vec<f64>, Vec<f64>) {
        let own = rows()
            .filter(|((at, y), _)| outlier(*at, **y).map(|outlier| outlier.set_aside) == set_aside);
        own.map(|((at, _), adjusted)| (at, *adjusted)).unzip()
    };
    let (at, values) = dots(None);
    let (far_at, far) = dots(Some(false));
    let (wild_at, wild) = dots(Some(true));
    if data.is_some() {
        panel = panel.dots("data", Colour::Grey, &at, &values);
    }
    let is_limit = |row: &usize| data.is_some_and(|own| own.side(*row) != Side::At);
    let (limit_at, limits): (Vec<f64>, Vec<f64>) = rows()
        .enumerate()
        .filter(|own| is_limit(&own.0))
        .map(|(_, ((at, _), y))| (at, *y))
        .unzip();
    if !limits.is_empty() {
        panel = panel.dots("limits of censored rows", Colour::Green, &limit_at, &limits);
    }
    if !far.is_empty() {
        panel = panel.dots("outliers", Colour::Orange, &far_at, &far);
    }
    if !wild.is_empty() {
        // At their true size they would flatten all the rest.
        let shown = || edges.iter().flatten().chain(&values).chain(&far).copied();
        let lowest = shown().fold(f64::INFINITY, f64::min);
        let highest = shown().fold(f64::NEG_INFINITY, f64::max);
        let cut: Vec<f64> = wild.iter().map(|y| y.max(lowest).min(highest)).collect();
        panel = panel.dots(
            "set aside, drawn no further than the edge",
            Colour::Vermilion,
            &wild_at,
            &cut,
        );
    }
    Ok(panel.line("mean", Colour::Blue, x, &predictive.moments().mean))
}
