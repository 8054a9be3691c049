use spectral_auto::{Data, Model, Typical};
use spectral_core::internal::linspace;
use spectral_core::linalg::add_scaled;
use spectral_plot::{Colour, Panel};

use super::fit::typical_at;
use crate::columns::table_column;
use crate::error::Result;
use crate::words::{measured, unit};

/// At most this many of the last rows are folded.
const MOST_ROWS: usize = 3000;
const CURVE_POINTS: usize = 241;

/// Two turns of the strongest cycle, if there is one, with the rows less all the other components.
pub(super) fn folded_panel(model: &Model, data: &Data, typical: &Typical) -> Result<Option<Panel>> {
    let report = model.report();
    let strongest = report
        .cycles
        .iter()
        .zip(1..)
        .max_by(|(a, _), (b, _)| a.level.typical.total_cmp(&b.level.typical));
    let Some((cycle, number)) = strongest.filter(|_| report.log_inputs.is_empty()) else {
        return Ok(None);
    };
    let first = data.rows().saturating_sub(MOST_ROWS);
    let x = &data.x().as_slice()[first..];
    let middle = x[x.len() / 2];
    let turn = linspace(0.0, 1.0, CURVE_POINTS);
    let points = x
        .iter()
        .copied()
        .chain(turn.iter().map(|phase| middle + phase * cycle.period));
    let setting = typical_at(points.collect(), 1, typical);
    let components = model.predict_components(setting.queries()?)?;

    // Where the cycle has no component of its own, the whole function stands for it.
    let own = components
        .iter()
        .find(|(name, _)| *name == format!("cycle_{number}"));
    let whole = model.predict(setting.queries()?)?;
    let own = own.map_or(&whole, |(_, own)| own);
    let mut rest = whole.mean[..x.len()].to_vec();
    add_scaled(&mut rest, -1.0, &own.mean);
    let level = rest.iter().sum::<f64>() / x.len() as f64;
    let values: Vec<f64> = typical.y[first..]
        .iter()
        .zip(&rest)
        .map(|(y, rest)| y - rest + level)
        .collect();
    let phases: Vec<f64> = x
        .iter()
        .map(|x| ((x - middle) / cycle.period).rem_euclid(1.0))
        .collect();
    let curve: Vec<f64> = own.mean[x.len()..]
        .iter()
        .map(|mean| mean + level)
        .collect();

    let twice = |phases: &[f64]| {
        phases
            .iter()
            .copied()
            .chain(phases.iter().map(|phase| phase + 1.0))
            .collect::<Vec<f64>>()
    };
    let columns = model.columns();
    let title = format!(
        "Folded at a period of {}{}",
        measured(cycle.period, cycle.period_sd.unwrap_or(0.0)),
        unit(&table_column(&columns.x[0]))
    );
    Ok(Some(
        Panel::new(&title, "phase", &columns.y)
            .band(
                "95%",
                Colour::Blue,
                &twice(&turn),
                &curve.repeat(2),
                &own.sd[x.len()..].repeat(2),
            )
            .dots(
                "data, less the other components",
                Colour::Grey,
                &twice(&phases),
                &values.repeat(2),
            )
            .line(
                "the cycle, midway through them",
                Colour::Blue,
                &twice(&turn),
                &curve.repeat(2),
            ),
    ))
}
