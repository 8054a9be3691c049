use std::path::Path;
use std::process::ExitCode;

use clap::Parser;
use spectral_auto::{Groups, Model, Report};

use crate::answers::{Prediction, answer, draws};
use crate::args::{Command, Fit, Queries, View};
use crate::error::{Failure, Result};
use crate::fitting::{self, Fitted};
use crate::grouped::{Ledger, load, paired};
use crate::output::{check_target, complain, print, write_to};
use crate::scoring::{backtest, rows_for, score, unfit_rows};
use crate::table::Dialect;
use crate::{describe, plot};

/// Runs the command line.
pub fn main() -> ExitCode {
    match run(Command::parse()) {
        Ok(()) | Err(Failure::ClosedPipe) => ExitCode::SUCCESS,
        Err(failure) => {
            complain(&failure.to_string());
            ExitCode::from(if matches!(failure, Failure::Usage(_)) {
                2
            } else {
                1
            })
        }
    }
}

fn run(command: Command) -> Result<()> {
    match command {
        Command::Fit {
            output,
            plot,
            json,
            fit: arguments,
        } => fit(&arguments, output.as_deref(), plot.as_deref(), json),
        Command::Forecast {
            ahead,
            quantiles,
            output,
            plot,
            fit,
        } => forecast(
            fit,
            ahead,
            &Prediction {
                quantiles,
                ..Prediction::default()
            },
            output.as_deref(),
            plot.as_deref(),
        ),
        Command::Backtest {
            ahead,
            folds,
            json,
            fit,
        } => backtest(&fit, ahead, folds, json),
        Command::Predict {
            model,
            queries,
            quantiles,
            components,
            derivative,
            output,
        } => {
            let wanted = Prediction {
                quantiles,
                components,
                derivative,
            };
            let (groups, mut ledger) = open(&model, output.as_deref())?;
            answer(
                groups,
                &queries,
                output.as_deref(),
                &mut ledger,
                |model, asked, warnings| wanted.columns(model, asked, warnings),
            )?;
            ledger.finish()
        }
        Command::Sample {
            model,
            queries,
            draws: count,
            prior,
            seed,
            output,
        } => {
            let (groups, mut ledger) = open(&model, output.as_deref())?;
            answer(
                groups,
                &queries,
                output.as_deref(),
                &mut ledger,
                |model, asked, _| draws(model, asked, count as usize, prior, seed),
            )?;
            ledger.finish()
        }
        Command::Score {
            model,
            data,
            json,
            dialect,
        } => score(load(&model)?, data.as_deref(), &dialect, json),
        Command::Update {
            model,
            data,
            output,
            dialect,
        } => update(load(&model)?, &data, &output, &dialect),
        Command::Plot {
            model,
            output,
            show,
        } => {
            plot::check_name(&output)?;
            plot::of_groups(&open(&model, Some(&output))?.0, &show)?.save(&output)
        }
        Command::Info { model, json } => {
            let (groups, ledger) = open(&model, None)?;
            report(&groups, &ledger, &[], json)
        }
    }
}

fn open(model: &Path, output: Option<&Path>) -> Result<(Groups, Ledger)> {
    check_target(output, &[model])?;
    let groups = load(model)?;
    let ledger = Ledger::new(groups.by());
    Ok((groups, ledger))
}

fn save(groups: &Groups, path: &Path) -> Result<()> {
    write_to(Some(path), |out| groups.write(out))
}

/// Each model's report, whose warnings are printed.
fn reports(groups: &Groups, ledger: &Ledger) -> Vec<Report> {
    let reports: Vec<Report> = groups.models().iter().map(|own| own.1.report()).collect();
    ledger.warn(
        groups
            .models()
            .iter()
            .zip(&reports)
            .map(|(own, report)| (&own.0, report.warnings.clone())),
    );
    reports
}

fn report(
    groups: &Groups,
    ledger: &Ledger,
    table_warnings: &[Vec<String>],
    json: bool,
) -> Result<()> {
    let mut reports = reports(groups, ledger);
    reports
        .iter_mut()
        .zip(table_warnings)
        .for_each(|(report, more)| report.warnings.extend_from_slice(more));
    let keyed = groups
        .models()
        .iter()
        .map(|own| own.0.clone())
        .zip(&reports);
    let columns = groups.columns();
    print(&if json {
        ledger.json(keyed.map(|(key, report)| (key, describe::json(report, columns))))
    } else {
        ledger.text(keyed.map(|(key, report)| (key, describe::text(report, columns))))
    })
}

/// Fails before a fit on files that could not be written after it.
fn check_outputs(data: &Path, output: Option<&Path>, plot: Option<&Path>) -> Result<()> {
    plot.map(plot::check_name).transpose()?;
    [output, plot]
        .into_iter()
        .try_for_each(|path| check_target(path, &[data]))?;
    if output.is_some() && output == plot {
        return Err(Failure::Usage(
            "the output and the plot would be the same file".into(),
        ));
    }
    Ok(())
}

fn fit(arguments: &Fit, output: Option<&Path>, plot: Option<&Path>, json: bool) -> Result<()> {
    check_outputs(&arguments.data, output, plot)?;
    let Fitted {
        groups,
        ledger,
        warnings,
    } = fitting::fit(arguments)?;
    output.map(|path| save(&groups, path)).transpose()?;
    plot.map(|path| plot::of_groups(&groups, &[View::Fit])?.save(path))
        .transpose()?;
    if output != Some(Path::new("-")) {
        report(&groups, &ledger, &warnings, json)?;
    }
    ledger.finish()
}

fn forecast(
    arguments: Fit,
    ahead: usize,
    wanted: &Prediction,
    output: Option<&Path>,
    plot: Option<&Path>,
) -> Result<()> {
    check_outputs(&arguments.data, output, plot)?;
    if !arguments.covariates.is_empty() {
        return Err(Failure::Usage("a forecast cannot know the covariates' next values: use fit, and then predict --at a table of them".into()));
    }
    let Fitted {
        groups, mut ledger, ..
    } = fitting::fit(&arguments)?;
    reports(&groups, &ledger);
    let figure = plot.map(|_| plot::of_forecasts(&groups, ahead)).transpose();
    let queries = Queries {
        ahead: Some(ahead),
        dialect: arguments.dialect,
        ..Queries::default()
    };
    answer(
        groups,
        &queries,
        output,
        &mut ledger,
        |model, asked, warnings| wanted.columns(model, asked, warnings),
    )?;
    figure?
        .zip(plot)
        .map(|(figure, path)| figure.save(path))
        .transpose()?;
    ledger.finish()
}

fn update(groups: Groups, data: &Path, output: &Path, dialect: &Dialect) -> Result<()> {
    check_target(Some(output), &[data])?;
    let mut ledger = Ledger::new(groups.by());
    let rows = rows_for(&groups, data, dialect)?;
    let set_aside = |model: &Model| {
        model
            .report()
            .outliers
            .iter()
            .filter(|outlier| outlier.set_aside)
            .count()
    };
    let mut models = groups.into_models();
    let updated = ledger.each(paired(&mut models.clone(), rows), |(model, part)| {
        let model = model?;
        let updated = model.update(&part.data).map_err(|error| unfit_rows(error, &part.lines).in_file(data))?;
        let mut warnings = updated.report().warnings;
        if let count @ 1.. = set_aside(&updated).saturating_sub(set_aside(&model)) {
            warnings.insert(0, format!("{count} of the new rows lie so far off that they are set aside; info lists them"));
        }
        Ok((updated, part.data.rows(), warnings))
    })?;
    ledger.warn(updated.iter().map(|(key, own)| (key, own.2.clone())));
    let added: usize = updated.iter().map(|own| own.1.1).sum();
    let mut updated: std::collections::HashMap<_, _> = updated.into_iter().collect();
    for (key, model) in &mut models {
        if let Some(own) = updated.remove(key) {
            *model = own.0;
        }
    }
    let held: usize = models.iter().map(|own| own.1.report().rows).sum();
    save(&Groups::new(ledger.by.clone(), models)?, output)?;
    print(&format!("Added {added} rows; the model now holds {held}."))?;
    ledger.finish()
}
