//! How often the intervals hold on other people's series, beyond their last row.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result};
use rayon::prelude::*;
use spectral_auto::{Data, ModelKind};

use super::Setting;
use super::fitted::Fitted;
use crate::data::Split;
use crate::report::Outcome;

const SETS: [&str; 5] = [
    "m3_yearly",
    "m3_quarterly",
    "m3_monthly",
    "tourism_quarterly",
    "tourism_monthly",
];
const MODELS: [(&str, ModelKind); 3] = [
    ("default", ModelKind::Auto),
    ("density", ModelKind::Density),
    ("matern32", ModelKind::Matern32),
];
/// At most this many series are taken from a set, evenly spread over it.
const SERIES: usize = 40;
const HOW: &str = "save the set as DIR/forecast/NAME.train.csv and .test.csv (see data/README.md), and pass --data DIR";

/// The series of a file with the columns series, t and y.
fn series(path: &Path) -> Result<BTreeMap<String, Data>> {
    let mut columns: BTreeMap<String, (Vec<f64>, Vec<f64>)> = BTreeMap::new();
    for line in std::fs::read_to_string(path)?.lines().skip(1) {
        let [name, t, y] = line.split(',').collect::<Vec<_>>()[..] else {
            anyhow::bail!("{}: '{line}' does not have three cells", path.display());
        };
        let own = columns.entry(name.into()).or_default();
        own.0.push(t.parse()?);
        own.1.push(y.parse()?);
    }
    columns
        .into_iter()
        .map(|(name, (t, y))| Ok((name, Data::from_vecs(t, 1, y)?)))
        .collect()
}

fn splits(folder: &Path, set: &str, count: usize) -> Result<Vec<Split>> {
    let [train, test] =
        ["train", "test"].map(|part| series(&folder.join(format!("{set}.{part}.csv"))));
    let (train, mut test) = (train?, test?);
    let step = train.len().div_ceil(count).max(1);
    let split = |(name, train): (String, Data)| {
        let test = test
            .remove(&name)
            .with_context(|| format!("{name} has no test rows"))?;
        Ok(Split { train, test })
    };
    train.into_iter().step_by(step).map(split).collect()
}

pub fn coverage(setting: &Setting) -> Result<Outcome> {
    let note = "The share of each competition's own test rows that fall inside the 95% intervals, as a mean over up to 40 of its series. A gain is the median over them of Matérn-3/2's NLPD less the model's.";
    let mut outcome = Outcome::new(
        "Forecast intervals on the M3 and tourism competitions",
        note,
    );
    for set in SETS {
        let folders = setting
            .data
            .iter()
            .flat_map(|data| [data.join("forecast"), data.join("external/forecast")]);
        let Some(folder) = folders
            .into_iter()
            .find(|folder| folder.join(format!("{set}.train.csv")).exists())
        else {
            outcome.absent(format!("{set}_default_coverage"), None, HOW);
            continue;
        };
        let splits = splits(&folder, set, setting.pick(SERIES, 2))?;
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
