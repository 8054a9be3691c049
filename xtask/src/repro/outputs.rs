//! Several outputs and networks of stations on public sets, each fitted as the command would.

use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result};
use spectral_auto::{Data, Groups, Model};
use spectral_core::internal::{mean, mean_and_variance};
use spectral_table::{Origin, Roles};
use spectral_tasks::{Fit, Notice};

use super::Setting;
use crate::competitions::{HOW, find};
use crate::data::read;
use crate::report::{Outcome, peak_megabytes};

/// How an output's held-out rows are scored. A set's figure is the mean over its outputs.
#[derive(Clone, Copy)]
enum Loss {
    /// The mean squared error, over the variance of those rows.
    OverVariance,
    /// The same, over that of the training rows' mean.
    OverMean,
    /// The mean absolute error, in percent of those rows' mean.
    Percent,
    Absolute,
}

/// Each set, its inputs, its loss and its aim.
const SETS: [(&str, &str, Loss, f64); 6] = [
    ("gold_oil", "date", Loss::Percent, 2.0),
    ("eeg", "t", Loss::OverVariance, 0.22),
    ("exchange", "day", Loss::OverMean, 0.05),
    ("solent_air", "day", Loss::OverMean, 0.08),
    ("solent_tides", "date", Loss::Absolute, 0.12),
    ("jura", "x,y", Loss::Absolute, 0.41),
];
/// Each network, whether it is judged by its absolute error, and its aim.
const NETWORKS: [(&str, bool, f64); 6] = [
    ("chickenpox", false, 25.0),
    ("irish_wind", false, 1.80),
    ("german_pm10", false, 4.85),
    ("colorado_rain", false, 1.69),
    ("german_pm10_2005", false, 5.6),
    ("aqi36", true, 10.3),
];
const MAX_DELAY: f64 = 200.0;
/// A delay is met within so many days, or two published errors.
const DELAY_DAYS: f64 = 3.0;

fn header(path: &Path) -> Result<Vec<String>> {
    let text = std::fs::read_to_string(path)?;
    Ok(text
        .lines()
        .next()
        .unwrap_or_default()
        .split(',')
        .map(String::from)
        .collect())
}

/// The models, and the seconds that reading and fitting took.
pub(super) fn fit(
    path: &Path,
    roles: Roles,
    change: impl FnOnce(&mut Fit),
) -> Result<(Groups, f64)> {
    let (mut request, start) = (Fit::default(), Instant::now());
    request.roles = roles;
    change(&mut request);
    let fitted = spectral_tasks::fit(Origin::File(path), &request, &|_: &Notice| {})?;
    Ok((fitted.models, start.elapsed().as_secs_f64()))
}

fn only(models: &Groups) -> &Model {
    &models.models()[0].1
}

fn split(setting: &Setting, stem: &str, ending: &str) -> Option<[PathBuf; 2]> {
    let file = |part: &str| find(setting.data.as_deref(), &format!("{stem}.{part}.{ending}"));
    Some([file("train")?, file("test")?])
}

/// The rows of one column, with any dates counted as a model's are.
fn column(path: &Path, model: &Model) -> Result<Data> {
    let columns = spectral_tasks::table_columns(&model.clone().into());
    Ok(spectral_tasks::into_data(crate::data::table(
        path,
        spectral_table::Selection::Rows(&columns),
    )?)?)
}

fn measure(
    outcome: &mut Outcome,
    [train, test]: &[PathBuf; 2],
    (name, x, loss, aim): (&str, &str, Loss, f64),
) -> Result<()> {
    let inputs = x.split(',').count();
    let (models, seconds) = fit(
        train,
        Roles::new(x, &header(train)?[inputs..].join(",")),
        |_| {},
    )?;
    let mut all = [const { Vec::new() }; 3];
    for output in &header(test)?[inputs..] {
        let model = only(&models).output(output)?;
        let (rows, trained) = (column(test, &model)?, read(train, x, output)?);
        let (scores, (level, variance)) = (model.score(&rows)?, mean_and_variance(rows.y()));
        all[0].push(match loss {
            Loss::OverVariance => scores.rmse.powi(2) / variance,
            Loss::OverMean => {
                scores.rmse.powi(2) / (variance + (level - mean(trained.y())).powi(2))
            }
            Loss::Percent => 100.0 * scores.mae / level,
            Loss::Absolute => scores.mae,
        });
        all[1].push(scores.coverage95);
        let medians = model.predictive(rows.queries())?.quantiles(0.5)?;
        all[2].push(
            medians
                .iter()
                .zip(rows.y())
                .map(|(a, b)| (a - b).abs())
                .sum::<f64>()
                / rows.rows() as f64,
        );
    }
    let [error, coverage, of_median] = all.map(|own| mean(&own));
    outcome
        .value(format!("{name}_error"), None, error)
        .remark(format!("{seconds:.1} s"))
        .aim(aim);
    if matches!(loss, Loss::Absolute) {
        outcome.value(format!("{name}_error_of_the_median"), None, of_median);
    }
    outcome.value(format!("{name}_coverage"), None, coverage);
    Ok(())
}

/// A table of times, and then each output with its errors.
fn delays(path: &Path) -> Result<Vec<spectral_auto::Delay>> {
    let names = header(path)?;
    let every_other =
        |first: usize| Vec::from_iter(names[first..].iter().step_by(2).cloned()).join(",");
    let mut roles = Roles::new(&names[0], &every_other(1));
    roles.sigma = Some(every_other(2));
    let (models, _) = fit(path, roles, |own| own.max_delay = Some(MAX_DELAY))?;
    Ok(only(&models)
        .report()
        .together
        .map_or(Vec::new(), |own| own.delays))
}

fn lenses(outcome: &mut Outcome, published: &Path) -> Result<()> {
    let text = std::fs::read_to_string(published)?;
    let rows: Vec<Vec<&str>> = text
        .lines()
        .skip(1)
        .map(|line| line.split(',').collect())
        .collect();
    let mut met = 0;
    for lens in rows.chunk_by(|a, b| a[0] == b[0]) {
        let found = delays(&published.with_file_name(format!("lens_{}.csv", lens[0][0])))?;
        for row in lens {
            let (value, sd): (f64, f64) = (row[3].parse()?, row[4].parse()?);
            let own = found
                .iter()
                .find(|own| own.output == row[2])
                .context("an image is absent")?;
            met += usize::from((own.value - value).abs() <= DELAY_DAYS.max(2.0 * sd));
            let remark = format!(
                "± {:.1}; published {value} ± {sd}; {} rivals",
                own.sd,
                own.rivals.len()
            );
            outcome
                .value(format!("{}_{}_delay", row[0], row[2]), None, own.value)
                .remark(remark);
        }
    }
    outcome
        .value("delays_missed", None, (rows.len() - met) as f64)
        .remark(format!("of {}", rows.len()))
        .aim(2.0);
    for own in delays(&published.with_file_name("ngc5548.csv"))? {
        outcome
            .value("ngc5548_delay", None, own.value)
            .remark(format!("± {:.1}; the aim is 15 to 25", own.sd));
    }
    Ok(())
}

pub fn outputs(setting: &Setting) -> Result<Outcome> {
    let note = "No options but the columns, and for delays the errors and a limit of 200 days. Errors are those of the mean, averaged over the outputs that are tested.";
    let mut outcome = Outcome::new("Several outputs", note);
    for set in SETS.into_iter().take(setting.pick(6, 1)) {
        match split(setting, &format!("outputs/{}", set.0), "csv") {
            Some(files) => measure(&mut outcome, &files, set)?,
            None => outcome.absent(format!("{}_error", set.0), None, HOW),
        }
    }
    match find(setting.data.as_deref(), "outputs/lens_delays.csv").filter(|_| !setting.quick) {
        Some(path) => lenses(&mut outcome, &path)?,
        None => outcome.absent("delays_missed", None, HOW),
    }
    Ok(outcome)
}

pub fn stations(setting: &Setting) -> Result<Outcome> {
    let note = "No options but the columns and the sphere. The rows of german_pm10_2005 are at stations that the fit never saw.";
    let mut outcome = Outcome::new("Networks of stations", note);
    for (name, is_absolute, aim) in NETWORKS.into_iter().take(setting.pick(6, 1)) {
        let id = format!("{name}_{}", if is_absolute { "mae" } else { "rmse" });
        let Some([train, test]) = split(setting, &format!("stations/{name}"), "csv.gz") else {
            outcome.absent(id, None, HOW);
            continue;
        };
        let (models, seconds) = fit(&train, Roles::new("lon,lat,date", "y"), |own| {
            own.sphere = true
        })?;
        let scores = only(&models).score(&column(&test, only(&models))?)?;
        let memory = peak_megabytes().map_or(String::new(), |own| format!("; {own:.0} MB so far"));
        let error = if is_absolute { scores.mae } else { scores.rmse };
        outcome
            .value(id, None, error)
            .remark(format!("{seconds:.0} s{memory}"))
            .aim(aim);
        outcome.value(format!("{name}_coverage"), None, scores.coverage95);
    }
    Ok(outcome)
}
