//! Whether the default model's families, effects and level shifts can be trusted, on generated problems.

use anyhow::Result;
use rayon::prelude::*;
use spectral_auto::{Data, FamilyKind, Model, Options, Transform};
use spectral_core::Generator;
use spectral_core::internal::linspace;
use spectral_core::linalg::max_abs;
use spectral_gp::Gp;
use spectral_gp::family::{Bernoulli, Family};
use spectral_kernels::{Matern, Smoothness};

use super::Setting;
use crate::data::count;
use crate::report::Outcome;

const EFFECTS: [f64; 4] = [0.4, -0.25, 0.1, 0.0];
const NOISE: f64 = 0.3;
/// A normal variable lies within this many deviations nine times in ten.
const Z90: f64 = 1.644_853_6;

fn share(hits: impl Iterator<Item = bool>) -> f64 {
    let hits: Vec<bool> = hits.collect();
    hits.iter().filter(|&&hit| hit).count() as f64 / hits.len() as f64
}

/// A smooth or a rough function on [0, 1].
fn function(x: &[f64], seed: u64) -> Result<Vec<f64>> {
    let smoothness = [Smoothness::FiveHalves, Smoothness::ThreeHalves][seed as usize % 2];
    let kernel = Matern::new(smoothness, 1.0, 0.08 + 0.04 * (seed % 5) as f64)?;
    Ok(Gp::new(kernel).sample(x, 1, seed)?.col_as_slice(0).to_vec())
}

/// Whether the truth was chosen, and the shares of the function and of the effects within their 90% intervals.
fn calibrate(family: FamilyKind, transform: Transform, seed: u64) -> Result<[f64; 3]> {
    let mut rng = Generator::new(1000 + seed);
    let rows = if family == FamilyKind::Bernoulli {
        500
    } else {
        200
    };
    let x: Vec<f64> = (0..rows).map(|_| rng.uniform()).collect();
    let covariates = EFFECTS.map(|_| rng.normals(rows));
    let mut expected = Vec::new();
    let mut y = Vec::new();
    for (row, f) in function(&x, seed)?.into_iter().enumerate() {
        let f = f + EFFECTS
            .iter()
            .zip(&covariates)
            .map(|(effect, values)| effect * values[row])
            .sum::<f64>();
        let mut gamma =
            |shape: u32| -(0..shape).map(|_| rng.uniform().ln()).sum::<f64>() / f64::from(shape);
        let spread = gamma(2);
        let (mean, value) = match (family, transform) {
            (FamilyKind::Poisson, _) => ((f + 1.0).exp(), count((f + 1.0).exp(), &mut rng)),
            (FamilyKind::NegativeBinomial, _) => {
                ((f + 1.5).exp(), count((f + 1.5).exp() * spread, &mut rng))
            }
            (FamilyKind::Bernoulli, _) => (
                Bernoulli.mean(f),
                f64::from(rng.uniform() < Bernoulli.mean(f)),
            ),
            (FamilyKind::StudentT, _) => (f, f + NOISE * rng.normal() / spread.sqrt()),
            (_, Transform::Log) => (
                (f + 0.5 * NOISE * NOISE).exp(),
                (f + NOISE * rng.normal()).exp(),
            ),
            _ => (f, f + NOISE * rng.normal()),
        };
        expected.push(mean);
        y.push(value);
    }
    let data = covariates
        .into_iter()
        .try_fold(Data::new(&x, &y)?, Data::with_covariate)?;
    let model = Model::fit(&data, &Options::default(), None)?;
    let report = model.report();
    let predictive = model.predictive(data.queries())?;
    let lower = predictive.quantiles_of_expected(0.05)?;
    let upper = predictive.quantiles_of_expected(0.95)?;
    Ok([
        f64::from((report.family, report.transform) == (family, transform)),
        share((0..rows).map(|row| (lower[row]..=upper[row]).contains(&expected[row]))),
        share(
            report
                .effects
                .iter()
                .zip(EFFECTS)
                .map(|(found, truth)| (found.value - truth).abs() <= Z90 * found.sd),
        ),
    ])
}

/// Positive rows in Gaussian noise, half of them with a cycle.
fn clean(seed: u64) -> Result<Data> {
    let x = linspace(0.0, 1.0, 100 + 50 * (seed as usize % 4));
    let cycle = |x: f64| f64::from(seed % 4 >= 2) * (60.0 * x).sin();
    let rows = x
        .iter()
        .zip(function(&x, seed)?)
        .zip(Generator::new(2000 + seed).normals(x.len()));
    Ok(Data::new(
        &x,
        &rows
            .map(|((&x, f), z)| 7.0 + f + cycle(x) + NOISE * z)
            .collect::<Vec<_>>(),
    )?)
}

/// What the default makes of clean rows, of the same with one wild row, and of the same with a shift.
fn disturb(seed: u64) -> Result<[f64; 5]> {
    let data = clean(seed)?;
    let x = data.x().as_slice();
    let row = x.len() * (3 + seed as usize % 5) / 10;
    let changed = |change: &dyn Fn(usize) -> f64| {
        let y = data
            .y()
            .iter()
            .enumerate()
            .map(|(index, y)| y + NOISE * change(index));
        Ok::<_, anyhow::Error>(spectral_auto::fit(x, &y.collect::<Vec<_>>())?)
    };
    let plain = changed(&|_| 0.0)?;
    let report = plain.report();
    let others: Vec<usize> = (0..x.len()).filter(|&index| index != row).collect();
    let without = Model::fit(&data.select(&others)?, &Options::default(), None)?
        .predict(x)?
        .mean;
    let wild = changed(&|index| 1000.0 * f64::from(index == row))?
        .predict(x)?
        .mean;
    let shifted = changed(&|index| 5.0 * f64::from(index >= row))?;
    let is_placed = matches!(shifted.report().steps[..], [step] if (x[row - 2]..=x[row + 2]).contains(&step.at));
    let width = |model: &Model| {
        Ok::<_, anyhow::Error>(
            model
                .predict(&x[row - 3..row + 3])?
                .sd_obs
                .iter()
                .sum::<f64>(),
        )
    };
    Ok([
        f64::from(
            (report.family, report.transform) == (FamilyKind::Gaussian, Transform::None)
                && report.outliers.is_empty(),
        ),
        f64::from(!report.steps.is_empty()),
        max_abs(
            wild.iter()
                .zip(without)
                .map(|(wild, without)| wild - without),
        ) / NOISE,
        f64::from(is_placed),
        width(&shifted)? / width(&plain)?,
    ])
}

pub fn run(setting: &Setting) -> Result<Outcome> {
    let note = "Seeded problems, fitted with no options. Each family has 200 rows (classes 500) about a Matérn function, with four covariates. The clean rows then get one row that is wrong by 1,000 deviations, or a shift of 5.";
    let mut outcome = Outcome::new(
        "Families, effects and level shifts on generated problems",
        note,
    );
    let mut kinds: Vec<_> = FamilyKind::ALL
        .iter()
        .filter(|&&family| family != FamilyKind::Hurdle)
        .map(|&family| (family.name(), family, Transform::None))
        .collect();
    kinds.push(("log", FamilyKind::Gaussian, Transform::Log));
    for (name, family, transform) in kinds {
        let seeds = (0..setting.pick(40, 1)).into_par_iter();
        let results: Vec<[f64; 3]> = seeds
            .map(|seed| calibrate(family, transform, seed))
            .collect::<Result<_>>()?;
        for (index, figure) in ["chosen", "function_coverage90", "effect_coverage90"]
            .into_iter()
            .enumerate()
        {
            outcome.mean(
                format!("{name}_{figure}"),
                None,
                &results
                    .iter()
                    .map(|result| result[index])
                    .collect::<Vec<_>>(),
            );
        }
    }
    let results: Vec<[f64; 5]> = (0..setting.pick(20, 1))
        .into_par_iter()
        .map(disturb)
        .collect::<Result<_>>()?;
    let column = |index: usize| results.iter().map(move |result| result[index]);
    let of = format!("of {}", results.len());
    outcome
        .value("clean_draws_left_plain", None, column(0).sum())
        .remark(&of);
    outcome
        .value("clean_draws_with_a_step", None, column(1).sum())
        .remark(&of)
        .aim(1.0);
    outcome
        .value("largest_pull_of_a_wild_row", None, max_abs(column(2)))
        .remark("in noise deviations, against the fit without that row")
        .aim(0.1);
    outcome
        .value("shifts_placed", None, column(3).sum())
        .remark(format!("{of}, alone and within two rows"));
    outcome
        .median("band_beside_a_shift", None, &column(4).collect::<Vec<_>>())
        .remark("over that of the rows with no shift");
    Ok(outcome)
}
