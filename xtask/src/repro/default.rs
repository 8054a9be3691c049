//! The default model, on fixed splits and on generated problems.

use std::time::Instant;

use anyhow::Result;
use spectral_auto::{Model, ModelKind, Options, Scores};
use spectral_core::Generator;
use spectral_plot::{Colour, Figure, Panel};

use super::{Setting, model_panel};
use crate::data::Split;
use crate::problems::{KINDS, generate};
use crate::report::Outcome;

fn fit(split: &Split, kind: ModelKind) -> Result<(Model, Scores)> {
    let model = Model::fit(&split.train, &Options::default().model(kind), None)?;
    let scores = model.score(&split.test)?;
    Ok((model, scores))
}

pub fn splits(setting: &Setting) -> Result<Outcome> {
    let mut outcome = Outcome::new(
        "The default model beside Matérn-3/2 and the spectral mixture",
        "Held-out scores with no options. Each split's aim was fixed before the model was built, but the splits were in view while it was.",
    );
    let aims = [
        ("nile", 1.27),
        ("white", 1.45),
        ("sunspots", 1.10),
        ("solar", -0.43),
        ("motorcycle", 0.35),
        ("burst", -0.42),
        ("chirp", 0.15),
        ("co2", -0.50),
    ];
    let mut panels = Vec::new();
    for (name, aim) in aims.into_iter().take(setting.pick(8, 3)) {
        let Some(split) = setting.split_or_absent(name, &mut outcome)? else {
            continue;
        };
        let start = Instant::now();
        let (model, scores) = fit(&split, ModelKind::Auto)?;
        let took = format!("{:.1} s", start.elapsed().as_secs_f64());
        outcome
            .value(format!("{name}_nlpd"), None, scores.nlpd)
            .remark(took)
            .aim(aim);
        outcome.value(format!("{name}_mae"), None, scores.mae);
        outcome.value(format!("{name}_coverage"), None, scores.coverage95);
        outcome.value(
            format!("{name}_cycles"),
            None,
            model.report().cycles.len() as f64,
        );
        for kind in [ModelKind::Matern32, ModelKind::SpectralMixture] {
            outcome.value(
                format!("{name}_{}_nlpd", kind.name()),
                None,
                fit(&split, kind)?.1.nlpd,
            );
        }
        panels.push(model_panel(name, &split, &model)?);
    }
    outcome
        .figures
        .push(panels.into_iter().fold(Figure::default(), |figure, panel| {
            figure.row(220.0, vec![panel])
        }));
    Ok(outcome)
}

pub fn generated(setting: &Setting) -> Result<Outcome> {
    let note = "Development figures: the model was built on this generator. 100 seeded series of ten kinds, with 80 to 600 rows at even or uneven x. A gain is Matérn-3/2's held-out NLPD less the default's.";
    let mut outcome = Outcome::new("The default model on generated problems", note);
    let mut results = Vec::new();
    for seed in 0..setting.pick(100, 3) {
        let split = generate(seed)?;
        let own = fit(&split, ModelKind::Auto)?.1;
        let plain = fit(&split, ModelKind::Matern32)?.1;
        results.push((own.coverage95, plain.nlpd - own.nlpd));
    }
    let (coverages, gains): (Vec<f64>, Vec<f64>) = results.into_iter().unzip();
    outcome.mean("coverage", None, &coverages);
    outcome.mean("gain", None, &gains);
    let losses: Vec<String> = gains
        .iter()
        .enumerate()
        .filter(|gain| *gain.1 < -0.15)
        .map(|(seed, gain)| format!("{seed} ({gain:.2})"))
        .collect();
    outcome
        .value(
            "within_0.15_of_matern32",
            None,
            1.0 - losses.len() as f64 / gains.len() as f64,
        )
        .remark(format!("seeds beyond: [{}]", losses.join(", ")));
    for (index, kind) in KINDS.iter().enumerate().take(gains.len()) {
        outcome.mean(
            format!("{kind}_gain"),
            None,
            &gains
                .iter()
                .copied()
                .skip(index)
                .step_by(10)
                .collect::<Vec<_>>(),
        );
    }
    let false_cycle = |seed: u64| {
        let x: Vec<f64> = if seed.is_multiple_of(2) {
            (0..200).map(f64::from).collect()
        } else {
            Generator::new(seed)
                .normals(200)
                .iter()
                .map(|z| (1e3 * z).abs().fract())
                .collect()
        };
        Ok(f64::from(
            !spectral_auto::fit(&x, &Generator::new(1000 + seed).normals(200))?
                .report()
                .cycles
                .is_empty(),
        ))
    };
    let draws = setting.pick(20, 2);
    outcome
        .value(
            "noise_draws_with_a_cycle",
            None,
            (0..draws).map(false_cycle).sum::<Result<f64>>()?,
        )
        .remark(format!("of {draws}"));
    let kinds: Vec<f64> = (0..gains.len()).map(|seed| (seed % 10) as f64).collect();
    let panel = Panel::new(
        &KINDS
            .iter()
            .enumerate()
            .map(|(i, kind)| format!("{i} {kind}"))
            .collect::<Vec<_>>()
            .join(", "),
        "kind",
        "gain over Matérn-3/2",
    );
    outcome.figures.push(Figure::default().row(
        320.0,
        vec![panel.line("", Colour::Black, &[-0.3, 9.3], &[0.0; 2]).dots(
            "",
            Colour::Blue,
            &kinds,
            &gains,
        )],
    ));
    Ok(outcome)
}
