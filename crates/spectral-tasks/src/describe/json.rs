//! A report as JSON.

use serde_json::{Map, Value, json};
use spectral_auto::{Background, Cycle, Level, Limits, Outlier, Report, Wander};
use spectral_table::{Column, Columns, Detail, Times};

use super::lines::{interval, smoothness};
use super::text::exact_place;
use crate::words::moment;

/// Six digits stay a number, as in the table.
fn moment_json(times: &Times, at: f64) -> Value {
    times.code(at).map_or_else(
        || json!(moment(times, at, Detail::Moment)),
        |code| json!(code),
    )
}

/// A row's place, as `predict` would write it.
pub(crate) fn row_json(at: f64, x: &Column) -> Value {
    match &x.times {
        Some(times) => times
            .code(at)
            .map_or_else(|| json!(exact_place(at, x)), |code| json!(code)),
        None => json!(at),
    }
}

pub(crate) fn json(report: &Report, warnings: &[String], columns: &Columns) -> Value {
    let place = |at: f64| {
        columns.x[0]
            .times
            .as_ref()
            .map_or(json!(at), |times| moment_json(times, at))
    };
    let level = |level: &Level| json!({"sd": level.typical, "range": level.range, "highest": level.strongest.map(|(from, to)| [place(from), place(to)])});
    let cycle = |c: &Cycle| json!({"period": c.period, "period_sd": c.period_sd, "period_interval": c.period_sd.map(|sd| interval(c.period, sd)), "aliases": c.aliases.iter().map(|alias| json!({"period": alias.period, "odds": alias.odds})).collect::<Vec<_>>(), "period_range": c.period_range, "harmonics": c.harmonics, "coherence": c.coherence, "level": level(&c.level)});
    let outlier = |outlier: &Outlier| {
        let x: Vec<Value> = outlier
            .x
            .iter()
            .zip(&columns.x)
            .map(|(&at, x)| row_json(at, x))
            .collect();
        json!({"x": x, "y": outlier.y, "set_aside": outlier.set_aside})
    };
    let background = |v: &Background| json!({"smoothness": smoothness(v.smoothness), "nu": v.smoothness.nu(), "lengthscales": v.lengthscales, "ellipse": v.ellipse.map(|own| json!({"along": own.along, "across": own.across, "degrees": own.degrees})), "period": v.period, "level": level(&v.level)});
    let wander = |own: Wander| json!({"step": own.step, "walk_sd": own.walk_sd, "slope_sd": own.slope_sd, "persistence": own.persistence});
    let mut all = json!({
        "n": report.rows,
        "model": report.model.name(),
        "spectrum": report.spectrum.as_ref().and_then(|spectrum| spectrum.text()),
        "solver": report.solver.name(),
        "log_marginal_likelihood": report.log_marginal_likelihood,
        "parameters": report.parameters.iter().map(|(name, value)| (name.clone(), json!(value))).collect::<Map<String, Value>>(),
        "warnings": warnings,
        "x": columns.x.iter().map(|x| &x.name).collect::<Vec<_>>(),
        "y": columns.y,
        "trend": report.trend.name(),
        "slopes": report.slopes.iter().map(|slope| json!({"slope": slope.mean, "sd": slope.sd})).collect::<Vec<_>>(),
        "backgrounds": report.backgrounds.iter().map(background).collect::<Vec<_>>(),
        "cycles": report.cycles.iter().map(cycle).collect::<Vec<_>>(),
        "modulations": report.modulations.iter().map(|own| json!({"period": own.period, "period_sd": own.period_sd, "depth": own.depth})).collect::<Vec<_>>(),
        "noise": level(&report.noise),
        "kernel_error": report.kernel_error,
        "iterations": report.convergence.map(|done| done.iterations),
        "residual": report.convergence.map(|done| done.residual),
        "family": report.family.name(),
        "transform": report.transform.name(),
        "classes": columns.classes,
        "log_x": report.log_inputs.iter().map(|&axis| &columns.x[axis].name).collect::<Vec<_>>(),
        "effects": report.effects.iter().map(|effect| json!({"name": effect.name, "value": effect.value, "sd": effect.sd, "curved": effect.is_curved})).collect::<Vec<_>>(),
        "steps": report.steps.iter().map(|step| json!({"at": row_json(step.at, &columns.x[0]), "value": step.value, "sd": step.sd})).collect::<Vec<_>>(),
        "wander": report.wander.map(wander),
        "members": report.members.iter().zip(&report.member_names).map(|(own, name)| json!({"name": name, "weight": own.weight, "family": own.family.name(), "transform": own.transform.name(), "wanders": own.wanders})).collect::<Vec<_>>(),
        "sphere": report.sphere,
        "without_rows": report.without_rows,
        "outliers": report.outliers.iter().map(outlier).collect::<Vec<_>>()});
    all["censored"] = json!(report.censored);
    match report.limits {
        Some(Limits::Between { low, high }) => {
            (all["bounds"], all["clipped"]) = (json!([low, high]), json!(report.is_clipped))
        }
        Some(Limits::Circle { period }) => all["wraps"] = json!(period),
        _ => {}
    }
    if let Some(own) = &report.together {
        super::together::add_json(report, own, &mut all);
    }
    if columns.records.is_some() {
        let own = report.records.as_ref();
        let modes = own.iter().flat_map(|own| &own.modes);
        all["records"] = json!(own.map_or(1, |own| own.records));
        all["modes"] = modes.map(|own| json!({"share": own.share})).collect();
        all["own"] = json!(own.map(|own| json!({
            "level_sd": own.level_sd,
            "wander": own.wander.map(wander),
            "backgrounds": own.backgrounds.iter().map(background).collect::<Vec<_>>(),
            "cycles": own.cycles.iter().map(cycle).collect::<Vec<_>>(),
            "size_spread": own.size_spread,
            "noise_spread": own.noise_spread,
            "gain": own.gain})));
    }
    all
}
