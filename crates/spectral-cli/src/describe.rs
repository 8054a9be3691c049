//! Reports, in words and as JSON.

use serde_json::{Map, Value, json};
use spectral_auto::{
    Column, Columns, Convergence, Cycle, Level, Report, Scores, Slope, Smoothness,
};

use crate::time;

fn digits(value: f64, count: i32) -> String {
    let magnitude = if value == 0.0 {
        count - 1
    } else {
        value.abs().log10().floor() as i32
    };
    if (-4..7).contains(&magnitude) {
        format!("{value:.*}", (count - 1 - magnitude).max(0) as usize)
    } else {
        format!("{value:.*e}", count as usize - 1)
    }
}

/// Three significant digits.
pub(crate) fn figure(value: f64) -> String {
    digits(value, 3)
}

/// The digits of `value` that `error` makes meaningful.
fn to_within(value: f64, error: f64) -> String {
    digits(
        value,
        ((value.abs() / error).log10().ceil().clamp(1.0, 14.0)) as i32 + 1,
    )
}

fn measured(value: f64, sd: f64) -> String {
    if sd > 0.0 {
        format!("{} ± {}", to_within(value, sd), digits(sd, 2))
    } else {
        digits(value, 5)
    }
}

fn unit(column: &Column) -> &'static str {
    if column.epoch.is_some() { " days" } else { "" }
}

/// A moment as its column writes them, but for six digits, which have no fraction here.
fn moment(x: &Column, epoch: i64, at: f64, date_only: bool) -> String {
    match time::Periods::of(&x.notation).and_then(|periods| periods.code(epoch, at)) {
        Some(code) => code.floor().to_string(),
        None if date_only => time::spell(epoch, at, true),
        None => time::spell_in(&x.notation, epoch, at, false, None),
    }
}

/// Six digits stay a number, as in the table.
fn moment_json(x: &Column, epoch: i64, at: f64) -> Value {
    let code = time::Periods::of(&x.notation).and_then(|periods| periods.code(epoch, at));
    code.map_or_else(|| json!(moment(x, epoch, at, false)), |code| json!(code))
}

/// A position, written about as closely as `error`.
pub(crate) fn place(at: f64, error: f64, x: &Column) -> String {
    x.epoch.map_or_else(
        || to_within(at, error),
        |epoch| moment(x, epoch, at, error > 2.5),
    )
}

fn level(level: &Level, x: &Column) -> String {
    let (Some((low, high)), Some((from, to))) = (level.range, level.strongest) else {
        return format!("sd {}", figure(level.typical));
    };
    let place = |at: f64| place(at, 0.5 * (to - from), x);
    format!(
        "sd from {} to {}, highest from {} to {}",
        figure(low),
        figure(high),
        place(from),
        place(to)
    )
}

fn smoothness(smoothness: Smoothness) -> &'static str {
    match smoothness.nu() {
        ..1.0 => "rough",
        ..2.0 => "fairly smooth",
        ..3.0 => "smooth",
        _ => "very smooth",
    }
}

fn cycle(cycle: &Cycle, x: &Column) -> String {
    let mut text = format!(
        "period {}{}",
        measured(cycle.period, cycle.period_sd.unwrap_or(0.0)),
        unit(x)
    );
    if let Some((short, long)) = cycle.period_range {
        text += &format!(
            ", drifting between {} and {}",
            to_within(short, long - short),
            to_within(long, long - short)
        );
    }
    if cycle.harmonics.len() > 1 {
        text += &format!(
            ", with harmonics {}",
            cycle.harmonics[1..]
                .iter()
                .map(u32::to_string)
                .collect::<Vec<_>>()
                .join(", ")
        );
    }
    let steady = cycle.coherence / cycle.period;
    let phase = if steady > 500.0 {
        "its phase".into()
    } else {
        format!("its phase for about {} cycles", digits(steady, 2))
    };
    format!("{text}; keeps {phase}; {}", level(&cycle.level, x))
}

pub(crate) fn text(report: &Report, columns: &Columns) -> String {
    let (x, names) = (
        &columns.x[0],
        columns
            .x
            .iter()
            .map(|x| &x.name[..])
            .collect::<Vec<_>>()
            .join(", "),
    );
    let slope = |(slope, x): (&Slope, &Column)| {
        format!(
            ", {} per {}",
            measured(slope.mean, slope.sd),
            if x.epoch.is_some() { "day" } else { &x.name }
        )
    };
    let mut lines = vec![(
        "Trend".to_string(),
        format!(
            "{}{}",
            report.trend.name(),
            report
                .slopes
                .iter()
                .zip(&columns.x)
                .map(slope)
                .collect::<String>()
        ),
    )];
    for (number, background) in (1..).zip(&report.backgrounds) {
        let lengths: Vec<String> = background
            .lengthscales
            .iter()
            .zip(&columns.x)
            .map(|(length, x)| figure(*length) + unit(x))
            .collect();
        let swings = background.period.map(|period| {
            format!(
                "irregular swings with periods near {}{}",
                digits(period, 2),
                unit(x)
            )
        });
        let kind = swings.unwrap_or_else(|| {
            format!(
                "{}, lengthscale {}",
                smoothness(background.smoothness),
                lengths.join(" by ")
            )
        });
        let words = format!("{kind}; {}", level(&background.level, x));
        lines.push((
            format!("Background {number}"),
            if background.level.typical < 0.01 * report.noise.typical {
                "none to speak of".into()
            } else {
                words
            },
        ));
    }
    lines.extend(
        (1..)
            .zip(&report.cycles)
            .map(|(number, found)| (format!("Cycle {number}"), cycle(found, x))),
    );
    if report.cycles.is_empty() && report.backgrounds.is_empty() {
        lines.extend(
            report
                .parameters
                .iter()
                .filter(|p| p.0 != "noise_sd")
                .map(|(name, value)| (name.clone(), figure(*value))),
        );
    }
    lines.push(("Noise".into(), level(&report.noise, x)));
    let accuracy = match (report.convergence, report.kernel_error) {
        (
            Some(Convergence {
                iterations,
                residual,
                ..
            }),
            _,
        ) => {
            format!(
                " ({iterations} iterations, residual {residual:.0e}; the likelihood is an estimate)"
            )
        }
        (None, error) if error > 0.0 => format!(" (kernel error {error:.0e})"),
        _ => String::new(),
    };
    let width = lines.iter().map(|line| line.0.len()).max().unwrap_or(0);
    let body: String = lines
        .iter()
        .map(|(name, words)| format!("  {name:width$}  {words}\n"))
        .collect();
    let heading = format!(
        "{} against {names}: {} rows, {} model",
        columns.y,
        report.rows,
        report.model.name()
    );
    format!(
        "{heading}\n{body}Log marginal likelihood {:.2}, by the {} solver{accuracy}",
        report.log_marginal_likelihood, report.solver
    )
}

pub(crate) fn json(report: &Report, columns: &Columns) -> String {
    let place = |at: f64| {
        columns.x[0]
            .epoch
            .map_or(json!(at), |epoch| moment_json(&columns.x[0], epoch, at))
    };
    let level = |level: &Level| json!({"sd": level.typical, "range": level.range, "highest": level.strongest.map(|(from, to)| [place(from), place(to)])});
    let cycle = |c: &Cycle| json!({"period": c.period, "period_sd": c.period_sd, "period_range": c.period_range, "harmonics": c.harmonics, "coherence": c.coherence, "level": level(&c.level)});
    let value = json!({
        "n": report.rows,
        "model": report.model.name(),
        "solver": report.solver.name(),
        "log_marginal_likelihood": report.log_marginal_likelihood,
        "parameters": report.parameters.iter().map(|(name, value)| (name.clone(), json!(value))).collect::<Map<String, Value>>(),
        "warnings": report.warnings,
        "x": columns.x.iter().map(|x| &x.name).collect::<Vec<_>>(),
        "y": columns.y,
        "trend": report.trend.name(),
        "slopes": report.slopes.iter().map(|slope| json!({"slope": slope.mean, "sd": slope.sd})).collect::<Vec<_>>(),
        "backgrounds": report.backgrounds.iter().map(|v| json!({"smoothness": smoothness(v.smoothness), "nu": v.smoothness.nu(), "lengthscales": v.lengthscales, "period": v.period, "level": level(&v.level)})).collect::<Vec<_>>(),
        "cycles": report.cycles.iter().map(cycle).collect::<Vec<_>>(),
        "noise": level(&report.noise),
        "kernel_error": report.kernel_error,
        "iterations": report.convergence.map(|done| done.iterations),
        "residual": report.convergence.map(|done| done.residual),
    });
    format!("{value:#}")
}

pub(crate) fn scores(
    scores: &Scores,
    joint_nlpd: Option<f64>,
    left_out: bool,
    as_json: bool,
) -> String {
    let mut named = vec![
        ("nlpd", scores.nlpd),
        ("mae", scores.mae),
        ("rmse", scores.rmse),
        ("crps", scores.crps),
        ("coverage95", scores.coverage95),
    ];
    named.extend(joint_nlpd.map(|value| ("joint_nlpd", value)));
    if as_json {
        let fields = std::iter::once(("n", json!(scores.rows)))
            .chain(named.iter().map(|&(name, value)| (name, json!(value))))
            .chain([("leave_one_out", json!(left_out))]);
        return format!(
            "{:#}",
            Value::Object(fields.map(|(name, value)| (name.into(), value)).collect())
        );
    }
    let lines: String = named
        .iter()
        .map(|(name, value)| format!("\n{name:11} {}", digits(*value, 5)))
        .collect();
    format!(
        "{:11} {}{}{lines}",
        "n",
        scores.rows,
        if left_out {
            " (each left out in turn)"
        } else {
            ""
        }
    )
}
