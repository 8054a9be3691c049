//! The model of many records, on six public sets and on draws from the kernels of Jawaid et al. (2026).

use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result};
use spectral_auto::{Data, Model, Options, Records};
use spectral_core::internal::linspace;
use spectral_core::linalg::product;
use spectral_core::{FeatureMap, Generator, Mat};
use spectral_gp::{Gp, relative_error};
use spectral_table::{Roles, Selection};

use super::Setting;
use super::synthetic::{Case, cases};
use crate::competitions::{HOW, find};
use crate::data::table;
use crate::report::Outcome;

/// Each set, its aim, and where it has one, its aim from the first few whole records.
const SETS: [(&str, f64, Option<f64>); 6] = [
    ("growth", 2.10, Some(2.97)),
    ("load", 5.05, Some(5.57)),
    ("ecg", -0.12, Some(0.27)),
    ("phoneme", 2.19, Some(2.34)),
    ("eeg", 3.50, None),
    ("cd4", 0.44, None),
];
const FEW_RECORDS: usize = 10;
/// A generated record has the paper's number of even points, and a few held out between them.
const POINTS: usize = 35;
const HELD_OUT: usize = 5;
const COUNTS: [usize; 5] = [10, 30, 100, 300, 1000];

fn read(path: &Path) -> Result<Records> {
    let mut roles = Roles::new("x", "y");
    roles.records = Some("record".into());
    let mut own = table(path, Selection::Roles(&roles))?;
    let labels = own.records.take().context("the table has no records")?;
    let each = labels.indices.iter().map(|&at| &labels.levels[at as usize]);
    Ok(Records::new(Data::new(&own.x, &own.y)?, each)?)
}

/// The rows whose label is kept.
fn only(rows: &Records, is_kept: impl Fn(&String) -> bool) -> Result<Records> {
    let records = rows.data().records().unwrap_or_default();
    let label = |row: &usize| &rows.labels()[records[*row]];
    let kept: Vec<usize> = (0..records.len())
        .filter(|row| is_kept(label(row)))
        .collect();
    Ok(Records::new(
        rows.data().select(&kept)?,
        kept.iter().map(label),
    )?)
}

pub fn splits(setting: &Setting) -> Result<Outcome> {
    let note = "Pointwise scores of the hidden stretches, with no options. For 'few', the model learns from the first ten whole records alone, and is then given the visible rows of those that are tested.";
    let mut outcome = Outcome::new("Many records of one process", note);
    let mut nlpds = Vec::new();
    for (name, aim, few_aim) in SETS.into_iter().take(setting.pick(6, 1)) {
        let file = |part| {
            find(
                setting.data.as_deref(),
                &format!("records/{name}.{part}.csv"),
            )
        };
        let [Some(train), Some(test)] = ["train", "test"].map(file) else {
            outcome.absent(format!("{name}_nlpd"), None, HOW);
            continue;
        };
        let (train, test, start) = (read(&train)?, read(&test)?, Instant::now());
        let model = Model::fit_records(&train, &Options::default(), None)?;
        let took = format!("{:.1} s", start.elapsed().as_secs_f64());
        let scores = model.score_records(&test)?;
        outcome
            .value(format!("{name}_nlpd"), None, scores.nlpd)
            .remark(took)
            .aim(aim);
        outcome.value(format!("{name}_coverage"), None, scores.coverage95);
        nlpds.push(scores.nlpd);
        if let Some(aim) = few_aim {
            let is_tested = |label: &String| test.labels().contains(label);
            let whole = train.labels().iter().filter(|own| !is_tested(own));
            let first: Vec<&String> = whole.take(FEW_RECORDS).collect();
            let few = only(&train, |own| first.contains(&own))?;
            let model = Model::fit_records(&few, &Options::default(), None)?;
            let scores = model
                .update_records(&only(&train, is_tested)?)?
                .score_records(&test)?;
            outcome
                .value(format!("{name}_few_nlpd"), None, scores.nlpd)
                .aim(aim);
            outcome.value(format!("{name}_few_coverage"), None, scores.coverage95);
        }
    }
    if nlpds.len() == SETS.len() {
        let mean = nlpds.iter().sum::<f64>() / nlpds.len() as f64;
        outcome.value("mean_nlpd", None, mean).aim(2.16);
    }
    Ok(outcome)
}

/// The errors of the learned kernel and of the sample covariance, and the coverage of the rows that are held out.
fn trial(case: &Case, count: usize, seed: u64) -> Result<[f64; 3]> {
    let (truth, mut rng): (Gp, _) = (case.truth(), Generator::new(seed));
    let x = linspace(-case.reach, case.reach, POINTS);
    let between: Vec<f64> = (0..HELD_OUT)
        .map(|_| rng.within(-case.reach..case.reach))
        .collect();
    let values = truth.sample(&[&x[..], &between].concat(), count, rng.seed())?
        + rng.normal_matrix(POINTS + HELD_OUT, count) * case.noise_sd;
    let records = |x: &[f64], first: usize| {
        let y = (0..count).flat_map(|own| &values.col_as_slice(own)[first..first + x.len()]);
        let data = Data::from_vecs(x.repeat(count), 1, y.copied().collect())?;
        Records::new(
            data,
            (0..count * x.len()).map(|row| (row / x.len()).to_string()),
        )
    };
    let model = Model::fit_records(&records(&x, 0)?, &Options::default(), None)?;
    let learned = model
        .record_density()?
        .kernel_matrix((&x).into(), (&x).into())?;
    let mean = |i: usize| values.row(i).sum() / count as f64;
    let centred = Mat::from_fn(POINTS, count, |i, j| values[(i, j)] - mean(i));
    let noise = Mat::<f64>::identity(POINTS, POINTS) * case.noise_sd.powi(2);
    let sample = product(centred.as_ref(), centred.transpose()) / (count - 1) as f64 - noise;
    let kernel = truth.kernel().matrix((&x).into(), (&x).into());
    Ok([
        relative_error(learned.as_ref(), kernel.as_ref())?,
        relative_error(sample.as_ref(), kernel.as_ref())?,
        model.score_records(&records(&between, POINTS)?)?.coverage95,
    ])
}

pub fn generated(setting: &Setting) -> Result<Outcome> {
    let note = "Records of 35 even points, with the paper's noise. The errors are relative, on those points. The sample covariance is told the noise. The best published errors from one record are 0.78 and 0.58.";
    let mut outcome = Outcome::new(
        "The kernels of Jawaid et al. (2026), from many records",
        note,
    );
    for case in cases()? {
        for count in COUNTS.into_iter().take(setting.pick(5, 1)) {
            // Few records vary the most, and cost the least.
            let trials = if count <= 30 { 60 } else { 20 };
            let seeds = (0..setting.pick(trials, 1)).map(|own| 100 * count as u64 + own);
            let all: Vec<[f64; 3]> = seeds
                .map(|seed| trial(&case, count, seed))
                .collect::<Result<_>>()?;
            for (index, figure) in ["error", "sample_error", "coverage"]
                .into_iter()
                .enumerate()
            {
                let own: Vec<f64> = all.iter().map(|own| own[index]).collect();
                outcome.mean(format!("{}_{count}_{figure}", case.name), None, &own);
            }
        }
    }
    Ok(outcome)
}
