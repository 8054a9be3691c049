//! A report in words.

use spectral_auto::{
    Convergence, FamilyKind, Limits, ModelKind, Outlier, Report, Share, Slope, Spectrum, Transform,
    Variation,
};
use spectral_table::{Column, Columns, Detail};

use super::lines::{Line, cycle, level, line, modulation, smoothness};
use crate::words::{counted, digits, figure, length, listed, measured, moment, unit_for};

fn written(spectrum: &Spectrum) -> String {
    let source = match (spectrum.text(), spectrum.rows()) {
        (Some(text), _) => text.split_whitespace().collect::<Vec<_>>().join(" "),
        (_, Some((frequencies, _))) => format!("a table of {} frequencies", frequencies.len()),
        _ => "a function".into(),
    };
    match spectrum.limits() {
        Some([low, f64::MAX]) => format!("{source}, from f = {low} up"),
        Some([low, high]) => format!("{source}, from f = {low} to {high}"),
        None => source,
    }
}

fn parameter(report: &Report, name: &str) -> f64 {
    report
        .parameters
        .iter()
        .find(|(own, _)| own == name)
        .map_or(f64::NAN, |&(_, value)| value)
}

/// What the values are taken to be, unless that is plain numbers in Gaussian noise.
fn treatment(report: &Report, columns: &Columns) -> Vec<Line> {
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
        FamilyKind::Hurdle => {
            let ratio = parameter(report, "occurrence_ratio");
            Some(format!(
                "hurdle: zero, or else a positive value; sizes below are in the log odds of one plus the log of its size, and {:.0}% of each is in the odds",
                100.0 * ratio / (1.0 + ratio)
            ))
        }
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
    let censored = (report.censored > 0).then(|| {
        format!(
            "{} known only to lie at or beyond a limit",
            counted(report.censored, "row")
        )
    });
    let lines = [
        ("Family", family),
        ("Transform", transform),
        ("Censored", censored),
    ];
    lines
        .into_iter()
        .filter_map(|(name, words)| Some(line(name, words?)))
        .collect()
}

fn limits(report: &Report, y: &str) -> Option<Line> {
    Some(match report.limits? {
        Limits::Between { low, high } if report.is_clipped => {
            let ends: Vec<String> = low
                .into_iter()
                .chain(high)
                .map(|own| own.to_string())
                .collect();
            line(
                "Bounds",
                format!(
                    "{y} is cut off at {}; sizes are those of what it would be",
                    ends.join(" and ")
                ),
            )
        }
        Limits::Between {
            low: Some(low),
            high: Some(high),
        } => line(
            "Bounds",
            format!("{low} and {high}; sizes are in the logit of {y}'s place between them"),
        ),
        Limits::Between { low, high } => line(
            "Bound",
            format!(
                "{}; sizes are in the log of {y}'s distance from it",
                low.or(high)?
            ),
        ),
        Limits::Circle { period } => {
            line("Angle", format!("{y} goes round with the period {period}"))
        }
        _ => return None,
    })
}

/// A row's place, with all its digits.
pub(crate) fn exact_place(at: f64, x: &Column) -> String {
    match &x.times {
        Some(times) if (at - at.round()).abs() < 1e-6 => moment(times, at, Detail::Date),
        Some(times) => moment(times, at, Detail::Moment),
        None => format!("{:.10e}", at)
            .parse::<f64>()
            .unwrap_or(at)
            .to_string(),
    }
}

fn effects(report: &Report, columns: &Columns) -> Vec<Line> {
    let is_log = report.transform == Transform::Log || report.family.lacks_noise();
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
        })
        .chain(std::iter::repeat("against other days".into()));
    let effects = report.effects.iter().zip(bases).map(|(effect, base)| {
        line(
            "Effect",
            format!(
                "{}: {}{} {base}",
                effect.name,
                if effect.is_curved {
                    "curved; its nearest straight line has "
                } else {
                    ""
                },
                size(effect.value, effect.sd)
            ),
        )
    });
    let steps = report.steps.iter().map(|step| {
        line(
            "Level shift",
            format!(
                "{} from {} on",
                size(step.value, step.sd),
                exact_place(step.at, &columns.x[0])
            ),
        )
    });
    effects.chain(steps).collect()
}

fn outliers(report: &Report, columns: &Columns) -> Vec<Line> {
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
    let of_fate = |(set_aside, fate): (bool, &str)| {
        let places: Vec<String> = report
            .outliers
            .iter()
            .filter(|outlier| outlier.set_aside == set_aside)
            .map(at)
            .collect();
        (!places.is_empty()).then(|| {
            line(
                "Outliers",
                format!("{} {fate}, at {}", places.len(), listed(&places)),
            )
        })
    };
    [(true, "set aside"), (false, "given little weight")]
        .into_iter()
        .filter_map(of_fate)
        .collect()
}

/// The members that predictions average over, if there are several.
fn average(report: &Report, columns: &Columns) -> Option<Line> {
    let member = |(index, share): (usize, &Share)| {
        let y = if share.transform == Transform::None {
            columns.y.clone()
        } else {
            format!("{}({})", share.transform, columns.y)
        };
        let kind = match (index, report.member_names.get(index)) {
            (1.., Some(name)) => format!("{name} in {y}"),
            _ => "this model".into(),
        };
        format!("{:.0}% {kind}", 100.0 * share.weight)
    };
    let members: Vec<String> = report.members.iter().enumerate().map(member).collect();
    (members.len() > 1).then(|| line("Average", listed(&members)))
}

/// Whether only its parameters can describe a model.
fn lacks_parts(report: &Report) -> bool {
    match &report.records {
        Some(own) => own.backgrounds.is_empty() && report.model != ModelKind::Auto,
        None => report.cycles.is_empty() && report.backgrounds.is_empty(),
    }
}

/// How records differ from their mean.
fn variation(own: &Variation, noise_sd: f64, x: &Column) -> Vec<Line> {
    /// A part with a smaller share of the noise's size is not worth a line.
    const NOTABLE_SIZE: f64 = 0.01;
    /// Records whose sizes differ by a smaller share are alike.
    const NOTABLE_SPREAD: f64 = 0.1;
    /// A free covariance that gains fewer nats is as good as its base.
    const NOTABLE_GAIN: f64 = 3.0;
    let shares: Vec<String> = own
        .modes
        .iter()
        .map(|own| format!("{:.1}%", 100.0 * own.share))
        .collect();
    let covariance = match own.gain > NOTABLE_GAIN {
        true => format!(
            "learned from the records, with {:.0} nats more evidence than its base below",
            own.gain
        ),
        false => "as its base below has it".into(),
    };
    let mut lines = vec![
        line(
            "Records",
            format!("{}, which share the mean above", own.records),
        ),
        line(
            "Modes",
            format!("{} of the variance between records", listed(&shares)),
        ),
        line("Covariance", covariance),
    ];
    lines.extend(
        own.level_sd
            .map(|sd| line("Own level", format!("sd {}", figure(sd)))),
    );
    lines.extend(own.wander.map(|own| {
        line(
            "Own walk",
            format!(
                "{} in each step of {}",
                figure(own.walk_sd),
                length(own.step, 4, x)
            ),
        )
    }));
    for own in own
        .backgrounds
        .iter()
        .filter(|own| own.level.typical > NOTABLE_SIZE * noise_sd)
    {
        let (kind, size) = (smoothness(own.smoothness), level(&own.level, x));
        let words = format!(
            "{kind}, lengthscale {}; {size}",
            length(own.lengthscales[0], 3, x)
        );
        lines.push(line("Own variation", words));
    }
    lines.extend(
        own.cycles
            .iter()
            .map(|own| line("Own cycle", cycle(own, x))),
    );
    if own.size_spread.max(own.noise_spread) > NOTABLE_SPREAD {
        let [size, noise] = [own.size_spread, own.noise_spread].map(|own| digits(own.exp(), 2));
        let words = format!(
            "differs between records by a factor of about {size} in their swings, and {noise} in their noise"
        );
        lines.push(line("Own scale", words));
    }
    lines
}

/// The inputs, under the names that the model's lengths and slopes refer to.
fn modelled_inputs(report: &Report, columns: &Columns) -> Vec<Column> {
    let mut inputs = columns.x.clone();
    for &axis in &report.log_inputs {
        inputs[axis].name = format!("log({})", inputs[axis].name);
    }
    inputs
}

/// The lines for a model of one function, or of records.
fn parts(report: &Report, columns: &Columns) -> Vec<Line> {
    let inputs = modelled_inputs(report, columns);
    let x = &inputs[0];
    let slope = |(slope, x): (&Slope, &Column)| {
        format!(
            ", {} per {}",
            measured(slope.mean, slope.sd),
            if x.times.is_some() { "day" } else { &x.name }
        )
    };
    let mut lines = treatment(report, columns);
    lines.push(line(
        "Trend",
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
    lines.extend(report.wander.map(|wander| line("Level", format!("wanders by {} in each step of {}, with a slope of about {} a step that lasts for {} steps",
        figure(wander.walk_sd), length(wander.step, 4, x), figure(wander.slope_sd), digits(wander.persistence / wander.step, 2)))));
    lines.extend(effects(report, columns));
    for (number, background) in (1..).zip(&report.backgrounds) {
        let length = |length: f64, axis: usize| {
            let (factor, unit) = unit_for(length, &columns.x[axis]);
            figure(factor * length)
                + if report.sphere && axis < 2 {
                    " km"
                } else {
                    unit
                }
        };
        let mut lengths: Vec<String> = background
            .lengthscales
            .iter()
            .zip(0..columns.x.len())
            .map(|(&own, axis)| length(own, axis))
            .collect();
        if let Some(ellipse) = background.ellipse {
            let [from, towards] = if report.sphere {
                ["east", "north"]
            } else {
                [&inputs[0].name[..], &inputs[1].name]
            };
            lengths[0] = format!(
                "{} along {:.0}° from {from} towards {towards},",
                length(ellipse.along, 0),
                ellipse.degrees
            );
            lengths[1] = format!("{} across", length(ellipse.across, 1));
        } else if report.sphere && lengths[0] == lengths[1] {
            lengths.remove(1);
        } else if report.sphere {
            lengths[0] += " eastwards";
            lengths[1] += " northwards";
        }
        let swings = background.period.map(|period| {
            let (factor, unit) = unit_for(period, x);
            format!(
                "irregular swings with periods near {}{unit}",
                digits(factor * period, 2)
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
        lines.push(line(
            format!("Background {number}"),
            if background.level.typical
                < 0.01
                    * if report.family.lacks_noise() {
                        0.1
                    } else {
                        report.noise.typical
                    }
            {
                "none to speak of".to_string()
            } else {
                words
            },
        ));
    }
    lines.extend(
        (1..)
            .zip(&report.cycles)
            .map(|(number, found)| line(format!("Cycle {number}"), cycle(found, x))),
    );
    let own = report.records.as_ref();
    lines.extend(
        own.into_iter()
            .flat_map(|own| variation(own, report.noise.typical, x)),
    );
    lines.extend(report.modulations.iter().map(|own| modulation(own, x)));
    lines.extend(
        report
            .spectrum
            .as_ref()
            .map(|spectrum| line("Spectrum", written(spectrum))),
    );
    if let Some(spectrum) = report
        .spectrum
        .as_ref()
        .filter(|_| report.model == ModelKind::Auto)
    {
        let own = report
            .parameters
            .iter()
            .filter(|own| spectrum.parameters().contains(&own.0));
        lines.extend(own.map(|(name, value)| line(name, figure(*value))));
    } else if lacks_parts(report) {
        lines.extend(
            report
                .parameters
                .iter()
                .filter(|(name, _)| name != "noise_sd")
                .map(|(name, value)| line(name, figure(*value))),
        );
    }
    match report.family {
        FamilyKind::StudentT => lines.push(line(
            "Noise",
            level(&report.noise, x).replacen("sd", "scale", 1),
        )),
        family if !family.lacks_noise() => lines.push(line("Noise", level(&report.noise, x))),
        _ => {}
    }
    lines
}

/// With the lines of what further solves have found.
pub(super) fn text(report: &Report, columns: &Columns, findings: Vec<Line>) -> String {
    let inputs = modelled_inputs(report, columns);
    let names = inputs
        .iter()
        .map(|x| &x.name[..])
        .collect::<Vec<_>>()
        .join(", ");
    let mut lines = match &report.together {
        None => parts(report, columns),
        Some(own) => {
            // Several outputs have each their own transform and effects.
            let shared = own.outputs.is_empty().then(|| {
                treatment(report, columns)
                    .into_iter()
                    .chain(effects(report, columns))
            });
            let time = inputs
                .iter()
                .rfind(|own| own.times.is_some())
                .filter(|_| own.stations.is_some() || inputs.len() == 1);
            let plain = Column::default();
            super::together::lines(report, own, time.unwrap_or(&plain))
                .into_iter()
                .chain(shared.into_iter().flatten())
                .collect()
        }
    };
    lines.splice(..0, limits(report, &columns.y));
    lines.extend(findings);
    lines.extend(outliers(report, columns));
    lines.extend(average(report, columns));
    if report.without_rows {
        lines.push(line(
            "Rows",
            "only a summary is kept, so it cannot show them, leave them out or step ahead",
        ));
    }
    if lines.iter().any(|own| own.words.contains('±')) {
        lines.push(line("±", "one standard deviation, given this model"));
    }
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
        _ if report.solver == spectral_auto::Solver::Neighbours => {
            " (an approximation from nearby rows)".into()
        }
        (None, error) if error > 0.0 => format!(" (kernel error {error:.0e})"),
        _ => String::new(),
    };
    let width = lines
        .iter()
        .map(|line| line.topic.chars().count())
        .max()
        .unwrap_or(0);
    let body: String = lines
        .iter()
        .map(|Line { topic, words }| format!("  {topic:width$}  {words}\n"))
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
