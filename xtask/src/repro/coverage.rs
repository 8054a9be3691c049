//! How often the intervals hold on other people's series, beyond their last row.

use anyhow::Result;
use rayon::prelude::*;
use spectral_auto::ModelKind;

use super::Setting;
use super::fitted::Fitted;
use crate::competitions::{HOW, SHORT_SETS};
use crate::data::Split;
use crate::report::Outcome;

const MODELS: [(&str, ModelKind); 3] = [
    ("default", ModelKind::Auto),
    ("density", ModelKind::Density),
    ("matern32", ModelKind::Matern32),
];
/// At most this many series are taken from a set, evenly spread over it.
const SERIES: usize = 40;

pub fn coverage(setting: &Setting) -> Result<Outcome> {
    let note = "The share of each competition's own test rows that fall inside the 95% intervals, as a mean over up to 40 of its series. A gain is the median over them of Matérn-3/2's NLPD less the model's.";
    let mut outcome = Outcome::new(
        "Forecast intervals on the M3 and tourism competitions",
        note,
    );
    for set in SHORT_SETS.iter().map(|set| set.name) {
        let Some(all) = crate::competitions::splits(setting.data.as_deref(), set)? else {
            outcome.absent(format!("{set}_default_coverage"), None, HOW);
            continue;
        };
        let step = all.len().div_ceil(setting.pick(SERIES, 2));
        let splits: Vec<Split> = all.into_iter().step_by(step).collect();
        let scores = |kind: ModelKind| {
            let score = |split: &Split| Fitted::named(&split.train, kind, 0)?.score(split);
            splits.par_iter().map(score).collect::<Result<Vec<_>>>()
        };
        let plain = scores(ModelKind::Matern32)?;
        for (name, kind) in MODELS {
            let own = if kind == ModelKind::Matern32 {
                plain.clone()
            } else {
                scores(kind)?
            };
            let coverages: Vec<f64> = own.iter().map(|scores| scores.coverage95).collect();
            outcome.mean(format!("{set}_{name}_coverage"), None, &coverages);
            if kind != ModelKind::Matern32 {
                let gains: Vec<f64> = plain
                    .iter()
                    .zip(&own)
                    .map(|(plain, own)| plain.nlpd - own.nlpd)
                    .collect();
                outcome.median(format!("{set}_{name}_gain"), None, &gains);
            }
        }
    }
    Ok(outcome)
}
