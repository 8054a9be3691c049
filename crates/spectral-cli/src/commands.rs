use std::path::Path;
use std::process::ExitCode;

use clap::Parser;
use spectral_auto::Groups;

use crate::answers::{Draws, Prediction, Question, answer};
use crate::args::{Command, Fit, Queries, View};
use crate::describe::{report, reports};
use crate::error::{Failure, Result};
use crate::fitting::{self, Fitted};
use crate::grouped::{Ledger, load};
use crate::output::{check_target, complain, print, write_to};
use crate::plot;
use crate::scoring::{backtest, score};
use crate::table::Origin;
use crate::updating::update;
use crate::watch::terminal;

/// Runs the command line.
pub fn main() -> ExitCode {
    ExitCode::from(run_with(std::env::args_os()))
}

/// Runs it with these arguments, the first of which is its own name, and gives its exit status.
pub fn run_with(arguments: impl IntoIterator<Item = std::ffi::OsString>) -> u8 {
    let command = match Command::try_parse_from(arguments) {
        Ok(command) => command,
        Err(usage) => {
            let _ = usage.print();
            return usage.exit_code() as u8;
        }
    };
    match run(command) {
        Ok(()) | Err(Failure::ClosedPipe) => 0,
        Err(failure) => {
            complain(&failure.to_string());
            if matches!(failure, Failure::Usage(_)) {
                2
            } else {
                1
            }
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
            &Question::Predict(Prediction {
                quantiles,
                ..Prediction::default()
            }),
            output.as_deref(),
            plot.as_deref(),
        ),
        Command::Backtest {
            ahead,
            folds,
            json,
            fit,
        } => finish(backtest(&fit, None, ahead, folds, json, &terminal())?),
        Command::Predict {
            model,
            queries,
            quantiles,
            components,
            derivative,
            output,
        } => ask(
            &model,
            &Question::Predict(Prediction {
                quantiles,
                components,
                derivative,
            }),
            &queries,
            output.as_deref(),
        ),
        Command::Sample {
            model,
            queries,
            draws,
            prior,
            seed,
            output,
        } => ask(
            &model,
            &Question::Sample(Draws {
                count: draws as usize,
                prior,
                seed,
            }),
            &queries,
            output.as_deref(),
        ),
        Command::Score {
            model,
            data,
            json,
            dialect,
        } => finish(score(
            load(&model)?,
            data.as_deref().map(Origin::File),
            &dialect,
            json,
        )?),
        Command::Update {
            model,
            data,
            output,
            dialect,
        } => {
            let groups = load(&model)?;
            check_target(Some(&output), &[&data])?;
            let mut ledger = Ledger::new(groups.by());
            let (groups, added) = update(groups, Origin::File(&data), &dialect, &mut ledger)?;
            save(&groups, &output)?;
            let held: usize = groups.models().iter().map(|own| own.1.report().rows).sum();
            finish((
                format!("Added {added} rows; the model now holds {held}."),
                ledger,
            ))
        }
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
            print(&report(&groups, &ledger, &[], json))
        }
    }
}

fn finish((text, ledger): (String, Ledger)) -> Result<()> {
    print(&text)?;
    ledger.finish()
}

fn open(model: &Path, output: Option<&Path>) -> Result<(Groups, Ledger)> {
    check_target(output, &[model])?;
    let groups = load(model)?;
    let ledger = Ledger::new(groups.by());
    Ok((groups, ledger))
}

fn ask(model: &Path, question: &Question, queries: &Queries, output: Option<&Path>) -> Result<()> {
    let (groups, mut ledger) = open(model, output)?;
    answer(groups, question, queries, None, output, &mut ledger)?.write(output, &ledger.by)?;
    ledger.finish()
}

fn save(groups: &Groups, path: &Path) -> Result<()> {
    write_to(Some(path), |out| groups.write(out))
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
    } = fitting::fit(arguments, None, &terminal())?;
    output.map(|path| save(&groups, path)).transpose()?;
    plot.map(|path| plot::of_groups(&groups, &[View::Fit])?.save(path))
        .transpose()?;
    if output != Some(Path::new("-")) {
        print(&report(&groups, &ledger, &warnings, json))?;
    }
    ledger.finish()
}

fn forecast(
    arguments: Fit,
    ahead: usize,
    question: &Question,
    output: Option<&Path>,
    plot: Option<&Path>,
) -> Result<()> {
    check_outputs(&arguments.data, output, plot)?;
    if !arguments.covariates.is_empty() {
        return Err(Failure::Usage("a forecast cannot know the covariates' next values: use fit, and then predict --at a table of them".into()));
    }
    let Fitted {
        groups, mut ledger, ..
    } = fitting::fit(&arguments, None, &terminal())?;
    reports(&groups, &ledger);
    let figure = plot.map(|_| plot::of_forecasts(&groups, ahead)).transpose();
    let queries = Queries {
        ahead: Some(ahead),
        dialect: arguments.dialect,
        ..Queries::default()
    };
    answer(groups, question, &queries, None, output, &mut ledger)?.write(output, &ledger.by)?;
    figure?
        .zip(plot)
        .map(|(figure, path)| figure.save(path))
        .transpose()?;
    ledger.finish()
}
