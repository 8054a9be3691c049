//! Reports, in words and as JSON.

use serde_json::{Map, Value, json};
use spectral_auto::{
    Column, Columns, Convergence, Cycle, FamilyKind, Level, Outlier, Report, Scores, Slope,
    Smoothness, Transform,
};

use crate::time;
use crate::words::{digits, figure, listed, measured, moment, place, to_within, unit};

/// Six digits stay a number, as in the table.
fn moment_json(x: &Column, epoch: i64, at: f64) -> Value {
    let code = time::Periods::of(&x.notation).and_then(|periods| periods.code(epoch, at));
    code.map_or_else(|| json!(moment(x, epoch, at, false)), |code| json!(code))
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

fn parameter(report: &Report, name: &str) -> f64 {
    report
        .parameters
        .iter()
        .find(|own| own.0 == name)
        .map_or(f64::NAN, |own| own.1)
}

/// What the values are taken to be, unless that is plain numbers in Gaussian noise.
fn treatment(report: &Report, columns: &Columns) -> Vec<(String, String)> {
    let y = &columns.y;
    let rate = columns
        .exposure
        .as_ref()
        .map_or("their mean".into(), |name| {
            format!("their mean for each unit of {name}")
        });
    let family = match report.family {
        FamilyKind::StudentT => Some(format!(
            "Student-t: noise with heavy tails, of {} degrees of freedom",
            digits(parameter(report, "degrees_of_freedom"), 2)
        )),
        FamilyKind::Poisson => Some(format!(
            "Poisson counts; sizes below are in the log of {rate}"
        )),
        FamilyKind::NegativeBinomial => Some(format!(
            "negative binomial counts, with the variance m + {} m² at a mean of m; sizes below are in the log of {rate}",
            digits(parameter(report, "dispersion"), 2)
        )),
        FamilyKind::Bernoulli => {
            let classes = columns
                .classes
                .as_ref()
                .map_or(String::new(), |[zero, one]| {
                    format!(", where '{one}' is 1 and '{zero}' is 0")
                });
            Some(format!(
                "Bernoulli: two classes{classes}; sizes below are in the log odds of 1"
            ))
        }
        _ => None,
    };
    let transform = match report.transform {
        Transform::None => None,
        Transform::Log => Some(format!(
            "log: changes and noise grow in proportion to {y}; sizes below are in log({y})"
        )),
        other => Some(format!(
            "{other}: changes and noise grow with {y}; sizes below are in {other}({y})"
        )),
    };
    let lines = [("Family", family), ("Transform", transform)];
    lines
        .into_iter()
        .filter_map(|(name, words)| Some((name.into(), words?)))
        .collect()
}

/// A row's place, with all its digits.
fn exact_place(at: f64, x: &Column) -> String {
    match x.epoch {
        Some(epoch) => moment(x, epoch, at, (at - at.round()).abs() < 1e-6),
        None => format!("{:.10e}", at)
            .parse::<f64>()
            .unwrap_or(at)
            .to_string(),
    }
}

fn effects(report: &Report, columns: &Columns) -> Vec<(String, String)> {
    let is_log = report.transform == Transform::Log || report.family.is_discrete();
    let size = |value: f64, sd: f64| {
        let factor = if is_log && value.abs() < 30.0 {
            format!(" (a factor of {})", figure(value.exp()))
        } else {
            String::new()
        };
        format!(
            "{}{}{factor}",
            if value > 0.0 { "+" } else { "" },
            measured(value, sd)
        )
    };
    let bases = columns
        .covariates
        .iter()
        .flat_map(|covariate| match &covariate.levels[..] {
            [] => vec!["for each unit".to_string()],
            [first, others @ ..] => vec![format!("against {first}"); others.len()],
        });
    let effects = report.effects.iter().zip(bases).map(|(effect, base)| {
        (
            "Effect".into(),
            format!("{}: {} {base}", effect.name, size(effect.value, effect.sd)),
        )
    });
    let steps = report.steps.iter().map(|step| {
        (
            "Level shift".into(),
            format!(
                "{} from {} on",
                size(step.value, step.sd),
                exact_place(step.at, &columns.x[0])
            ),
        )
    });
    effects.chain(steps).collect()
}

fn outliers(report: &Report, columns: &Columns) -> Vec<(String, String)> {
    let at = |outlier: &Outlier| match &outlier
        .x
        .iter()
        .zip(&columns.x)
        .map(|(&at, x)| exact_place(at, x))
        .collect::<Vec<_>>()[..]
    {
        [only] => only.clone(),
        all => format!("({})", all.join(", ")),
    };
    let line = |(set_aside, fate): (bool, &str)| {
        let places: Vec<String> = report
            .outliers
            .iter()
            .filter(|outlier| outlier.set_aside == set_aside)
            .map(at)
            .collect();
        (!places.is_empty()).then(|| {
            (
                "Outliers".into(),
                format!("{} {fate}, at {}", places.len(), listed(&places)),
            )
        })
    };
    [(true, "set aside"), (false, "given little weight")]
        .into_iter()
        .filter_map(line)
        .collect()
}

/// The inputs, under the names that the model's lengths and slopes refer to.
fn modelled_inputs(report: &Report, columns: &Columns) -> Vec<Column> {
    let mut inputs = columns.x.clone();
    for &axis in &report.log_inputs {
        inputs[axis].name = format!("log({})", inputs[axis].name);
    }
    inputs
}

pub(crate) fn text(report: &Report, columns: &Columns) -> String {
    let inputs = modelled_inputs(report, columns);
    let x = &inputs[0];
    let names = inputs
        .iter()
        .map(|x| &x.name[..])
        .collect::<Vec<_>>()
        .join(", ");
    let slope = |(slope, x): (&Slope, &Column)| {
        format!(
            ", {} per {}",
            measured(slope.mean, slope.sd),
            if x.epoch.is_some() { "day" } else { &x.name }
        )
    };
    let mut lines = treatment(report, columns);
    lines.push((
        "Trend".to_string(),
        format!(
            "{}{}",
            report.trend.name(),
            report
                .slopes
                .iter()
                .zip(&inputs)
                .map(slope)
                .collect::<String>()
        ),
    ));
    lines.extend(effects(report, columns));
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
            if background.level.typical
                < 0.01
                    * if report.family.is_discrete() {
                        0.1
                    } else {
                        report.noise.typical
                    }
            {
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
    match report.family {
        FamilyKind::StudentT => lines.push((
            "Noise".into(),
            level(&report.noise, x).replacen("sd", "scale", 1),
        )),
        family if !family.is_discrete() => lines.push(("Noise".into(), level(&report.noise, x))),
        _ => {}
    }
    lines.extend(outliers(report, columns));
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
        "{heading}\n{body}Log marginal likelihood {}{:.2}, by the {} solver{accuracy}",
        if report.family == FamilyKind::Gaussian {
            ""
        } else {
            "at least "
        },
        report.log_marginal_likelihood,
        report.solver
    )
}

/// A row's place, as `predict` would write it.
fn row_json(at: f64, x: &Column) -> Value {
    match x.epoch {
        Some(epoch) if time::Periods::of(&x.notation).is_some() => moment_json(x, epoch, at),
        Some(_) => json!(exact_place(at, x)),
        None => json!(at),
    }
}

pub(crate) fn json(report: &Report, columns: &Columns) -> String {
    let place = |at: f64| {
        columns.x[0]
            .epoch
            .map_or(json!(at), |epoch| moment_json(&columns.x[0], epoch, at))
    };
    let level = |level: &Level| json!({"sd": level.typical, "range": level.range, "highest": level.strongest.map(|(from, to)| [place(from), place(to)])});
    let cycle = |c: &Cycle| json!({"period": c.period, "period_sd": c.period_sd, "period_range": c.period_range, "harmonics": c.harmonics, "coherence": c.coherence, "level": level(&c.level)});
    let outlier = |outlier: &Outlier| {
        let x: Vec<Value> = outlier
            .x
            .iter()
            .zip(&columns.x)
            .map(|(&at, x)| row_json(at, x))
            .collect();
        json!({"x": x, "y": outlier.y, "set_aside": outlier.set_aside})
    };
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
        "family": report.family.name(),
        "transform": report.transform.name(),
        "classes": columns.classes,
        "log_x": report.log_inputs.iter().map(|&axis| &columns.x[axis].name).collect::<Vec<_>>(),
        "effects": report.effects.iter().map(|effect| json!({"name": effect.name, "value": effect.value, "sd": effect.sd})).collect::<Vec<_>>(),
        "steps": report.steps.iter().map(|step| json!({"at": row_json(step.at, &columns.x[0]), "value": step.value, "sd": step.sd})).collect::<Vec<_>>(),
        "outliers": report.outliers.iter().map(outlier).collect::<Vec<_>>(),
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
