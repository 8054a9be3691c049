//! What a report says of several outputs, or of stations.

use serde_json::{Value, json};
use spectral_auto::{Delay, Effect, Output, Pair, Report, SharedPart, Together, Transform};
use spectral_table::Column;

use super::lines::{Line, cycle, line, smoothness};
use crate::words::{counted, digits, figure, length, listed, measured, unit_for};

/// Two outputs move together if their correlation has at least this size. So many pairs of a part are named.
const NOTABLE_CORRELATION: f64 = 0.3;
const NAMED_PAIRS: usize = 4;
/// Of more outputs than this, a part's size and the noise are not listed for each.
const LISTED_OUTPUTS: usize = 8;

fn in_each(outputs: &[Output], sds: impl Iterator<Item = f64>) -> Option<String> {
    let each = outputs.iter().zip(sds).filter(|own| !own.0.is_alone);
    let each: Vec<String> = each
        .map(|(own, sd)| format!("{} {}", own.name, figure(sd)))
        .collect();
    (1..=LISTED_OUTPUTS)
        .contains(&each.len())
        .then(|| format!("sd of {}", listed(&each)))
}

/// Which outputs move together in a part.
fn sharing(own: &SharedPart, all: &Together, is_on_sphere: bool) -> String {
    if let Some(reach) = own.reach {
        let [common, alone] = [reach.common, reach.own].map(|own| (100.0 * own).round());
        let unit = if is_on_sphere { " km" } else { "" };
        return format!(
            "{common}% common to all, {alone}% each one's own, and the rest fades over {}{unit}",
            figure(reach.range)
        );
    }
    let pair = |own: &Pair| {
        let [first, second] = own.outputs.map(|own| &all.outputs[own].name);
        let angle = own
            .angle
            .map_or(String::new(), |own| format!(", {own:+.0}°"));
        format!("{first} with {second} ({:.2}{angle})", own.correlation)
    };
    let notable: Vec<&Pair> = own
        .pairs
        .iter()
        .filter(|own| own.correlation.abs() >= NOTABLE_CORRELATION)
        .collect();
    let mut named: Vec<String> = notable
        .iter()
        .take(NAMED_PAIRS)
        .map(|own| pair(own))
        .collect();
    if let [rest @ .., last] = &notable[named.len()..] {
        named.push(format!(
            "{} down to {:.2}",
            counted(rest.len() + 1, "more pair"),
            last.correlation.abs()
        ));
    }
    if named.is_empty() {
        "none".into()
    } else {
        listed(&named)
    }
}

fn delay(own: &Delay, first: &str, x: &Column) -> Line {
    let (factor, unit) = unit_for(own.value.abs().max(own.sd), x);
    let rivals: Vec<String> = own
        .rivals
        .iter()
        .map(|(value, odds)| format!("{} (odds {})", figure(factor * value), digits(*odds, 2)))
        .collect();
    let rivals = if rivals.is_empty() {
        String::new()
    } else {
        format!("; or else {}", listed(&rivals))
    };
    line(
        "Delay",
        format!(
            "{} comes {}{unit} after {first}{rivals}",
            own.output,
            measured(factor * own.value, factor * own.sd)
        ),
    )
}

/// `x` is the input that cycles and delays lie along.
pub(super) fn lines(report: &Report, all: &Together, x: &Column) -> Vec<Line> {
    let names = |is_meant: &dyn Fn(&Output) -> bool| {
        Vec::from_iter(
            all.outputs
                .iter()
                .filter(|own| is_meant(own))
                .map(|own| &own.name),
        )
    };
    let blocks = if all.blocks > 1 {
        format!(", solved in {} blocks of neighbours", all.blocks)
    } else {
        String::new()
    };
    let mut lines = vec![match all.stations {
        Some(count) => line("Stations", format!("{count}{blocks}")),
        None => line("Outputs", format!("{}{blocks}", all.outputs.len())),
    }];
    for transform in [Transform::Sqrt, Transform::Log]
        .into_iter()
        .filter(|_| all.stations.is_none())
    {
        let own = names(&|own| own.transform == transform && !own.is_alone);
        lines.extend((!own.is_empty()).then(|| {
            line(
                "Transform",
                format!(
                    "{transform} for {}; their sizes below are on that scale",
                    listed(&own)
                ),
            )
        }));
    }
    let lengths =
        |own: &[f64]| Vec::from_iter(own.iter().map(|&own| length(own, 3, x))).join(" × ");
    let backgrounds = (1..).zip(&report.backgrounds).map(|(number, own)| {
        let size = all.stations.map_or(String::new(), |_| {
            format!("; sd {}", figure(own.level.typical))
        });
        line(
            format!("Background {number}"),
            format!(
                "{}, lengthscale {}{size}",
                smoothness(own.smoothness),
                lengths(&own.lengthscales)
            ),
        )
    });
    let cycles = (1..).zip(&report.cycles).map(|(number, own)| {
        let words = cycle(own, x);
        let words = words
            .rsplit_once("; sd")
            .filter(|_| all.stations.is_none())
            .map_or(&words[..], |own| own.0);
        line(format!("Cycle {number}"), words)
    });
    for (first, own) in backgrounds
        .chain(cycles)
        .zip(&all.parts)
        .filter(|_| all.outputs.is_empty() || all.outputs.iter().any(|own| !own.is_alone))
    {
        lines.push(first);
        lines.extend(
            in_each(&all.outputs, own.sds.iter().copied())
                .filter(|_| all.stations.is_none())
                .map(|own| line("", own)),
        );
        lines.push(line("  together", sharing(own, all, report.sphere)));
    }
    lines.extend(
        all.delays
            .iter()
            .map(|own| delay(own, &all.outputs[0].name, x)),
    );
    for own in all
        .outputs
        .iter()
        .filter(|_| all.outputs.len() <= LISTED_OUTPUTS)
    {
        let effect = |effect: &Effect| {
            line(
                "Effect",
                format!(
                    "{} on {}: {}",
                    effect.name,
                    own.name,
                    measured(effect.value, effect.sd)
                ),
            )
        };
        lines.extend(own.effects.iter().map(effect));
    }
    let noise = match all.stations {
        Some(_) => Some(format!("sd {}", figure(report.noise.typical))),
        None => in_each(&all.outputs, all.outputs.iter().map(|own| own.noise_sd)),
    };
    lines.extend(noise.map(|own| line("Noise", own)));
    if let alone @ [_, ..] = &names(&|own| own.is_alone)[..] {
        lines.push(line(
            "Alone",
            format!(
                "{}: nothing is shared with the others, so each has its own model",
                listed(alone)
            ),
        ));
    }
    lines
}

/// Adds their fields to a report's JSON.
pub(super) fn add_json(report: &Report, all: &Together, json: &mut Value) {
    let name = |index: usize| &all.outputs[index].name;
    let effect = |own: &Effect| json!({"name": own.name, "value": own.value, "sd": own.sd});
    let output = |own: &Output| json!({"name": own.name, "n": own.rows, "transform": own.transform.name(), "noise_sd": own.noise_sd, "effects": Vec::from_iter(own.effects.iter().map(effect)), "alone": own.is_alone});
    let pair = |own: &Pair| json!({"outputs": own.outputs.map(name), "correlation": own.correlation, "angle": own.angle});
    let names = (1..=report.backgrounds.len())
        .map(|own| format!("background_{own}"))
        .chain((1..).map(|own| format!("cycle_{own}")));
    let part = |(own, name): (&SharedPart, String)| {
        let reach = own
            .reach
            .map(|own| json!({"common": own.common, "own": own.own, "range": own.range}));
        json!({"part": name, "sds": own.sds, "pairs": Vec::from_iter(own.pairs.iter().map(pair)), "reach": reach})
    };
    let rival = |&(value, odds): &(f64, f64)| json!({"value": value, "odds": odds});
    let delay = |own: &Delay| json!({"output": own.output, "value": own.value, "sd": own.sd, "rivals": Vec::from_iter(own.rivals.iter().map(rival))});
    json["outputs"] = all.outputs.iter().map(output).collect();
    json["stations"] = json!(all.stations);
    json["blocks"] = json!(all.blocks);
    json["together"] = all.parts.iter().zip(names).map(part).collect();
    json["delays"] = all.delays.iter().map(delay).collect();
}
