//! The learned density, on fixed splits and on generated problems.

use anyhow::Result;
use spectral_auto::{ModelKind, Scores};
use spectral_plot::Figure;

use super::Setting;
use super::fitted::Fitted;
use crate::problems::{KINDS, generate};
use crate::report::Outcome;

/// Each split with the NLPD that it must reach.
const AIMS: [(&str, f64); 7] = [
    ("nile", 1.28),
    ("burst", -0.30),
    ("white", 1.42),
    ("sunspots", 1.15),
    ("chirp", 0.60),
    ("solar", -0.30),
    ("motorcycle", 0.45),
];
/// The model was developed on the seeds below this, so the check starts here.
const FIRST_FRESH_SEED: u64 = 300;
/// It may be this much worse than Matérn-3/2.
const ALLOWED_LOSS: f64 = 0.1;

pub fn splits(setting: &Setting) -> Result<Outcome> {
    let note =
        "Held-out scores of --model density with no other option, as medians over three seeds.";
    let mut outcome = Outcome::new("The learned density on fixed splits", note);
    let mut figure = Figure::default();
    for (name, aim) in AIMS.into_iter().take(setting.pick(AIMS.len(), 2)) {
        let Some(split) = setting.split_or_absent(name, &mut outcome)? else {
            continue;
        };
        let fit = |seed| Fitted::named(&split.train, ModelKind::Density, seed);
        let fits: Vec<Fitted> = (0..setting.pick(3, 1)).map(fit).collect::<Result<_>>()?;
        let scores: Vec<Scores> = fits
            .iter()
            .map(|fit| fit.score(&split))
            .collect::<Result<_>>()?;
        let joint: Vec<f64> = fits
            .iter()
            .map(|fit| fit.joint_nlpd(&split))
            .collect::<Result<_>>()?;
        let all = |pick: fn(&Scores) -> f64| scores.iter().map(pick).collect::<Vec<_>>();
        outcome
            .median(format!("{name}_nlpd"), None, &all(|s| s.nlpd))
            .aim(aim);
        outcome.median(format!("{name}_joint_nlpd"), None, &joint);
        outcome.median(format!("{name}_coverage"), None, &all(|s| s.coverage95));
        figure = figure.row(220.0, vec![fits[0].panel(name, &split)?]);
    }
    outcome.figures.push(figure);
    Ok(outcome)
}

pub fn generated(setting: &Setting) -> Result<Outcome> {
    let note = "100 series from the generator that the model was developed on, with seeds that were not used for that. A gain is Matérn-3/2's held-out NLPD less the learned density's.";
    let mut outcome = Outcome::new("The learned density on generated problems", note);
    let seeds = FIRST_FRESH_SEED..FIRST_FRESH_SEED + setting.pick(100, 2);
    let mut gains = Vec::new();
    let mut coverages = Vec::new();
    for seed in seeds.clone() {
        let split = generate(seed)?;
        let own = Fitted::named(&split.train, ModelKind::Density, 0)?.score(&split)?;
        let plain = Fitted::named(&split.train, ModelKind::Matern32, 0)?.score(&split)?;
        gains.push(plain.nlpd - own.nlpd);
        coverages.push(own.coverage95);
    }
    outcome.mean("coverage", None, &coverages);
    outcome.mean("gain", None, &gains);
    let losses: Vec<String> = seeds
        .zip(&gains)
        .filter(|(_, gain)| **gain < -ALLOWED_LOSS)
        .map(|(seed, gain)| format!("{seed} ({gain:.2})"))
        .collect();
    outcome
        .value(
            "share_0.1_worse_than_matern32",
            None,
            losses.len() as f64 / gains.len() as f64,
        )
        .remark(format!("seeds: [{}]", losses.join(", ")))
        .aim(0.05);
    for (index, kind) in KINDS.iter().enumerate().take(gains.len()) {
        let own: Vec<f64> = gains
            .iter()
            .copied()
            .skip(index)
            .step_by(KINDS.len())
            .collect();
        outcome.mean(format!("{kind}_gain"), None, &own);
    }
    Ok(outcome)
}
