//! Each subcommand: its files are checked, its job is called, and its result is written.

use std::path::Path;
use std::process::ExitCode;

use clap::Parser;
use spectral_auto::Groups;
use spectral_options::Message;
use spectral_tasks::spectral_table::{Dialect, Origin};
use spectral_tasks::{
    self as tasks, AnswerFormat, Answers, Description, DrawFormat, Fit, Forecast, Host, Picture,
    Plot, PlotFormat, Queries, Result, Scorecard, Simulate, SpectrumSource, UpdateLock, View,
    check_targets, load,
};

use crate::args::{Asking, Command};
use crate::flags::AsFlags;
use crate::output::{STANDARD_OUTPUT, print, save_figure, save_models, write_to};
use crate::progress;
use crate::terminal::{Terminal, complain, tell};

const DONE: u8 = 0;
const FAILED: u8 = 1;
const BAD_USAGE: u8 = 2;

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
    let terminal = Terminal::new();
    progress::begin(activity(&command));
    let outcome = run(command, &terminal);
    progress::end();
    match (outcome, terminal.failed_groups()) {
        (Ok(()), 0) => DONE,
        (Ok(()), count) => {
            let groups = if count == 1 { "group" } else { "groups" };
            complain(&format!(
                "{count} {groups} failed, and the others were done"
            ));
            FAILED
        }
        (Err(error), _) if error.is_closed_pipe() => DONE,
        (Err(error), _) => {
            complain(&error.sentence(&AsFlags));
            if error.is_usage() { BAD_USAGE } else { FAILED }
        }
    }
}

fn activity(command: &Command) -> &'static str {
    match command {
        Command::Simulate { .. } | Command::Sample { .. } => "drawing",
        Command::Fit { .. } => "fitting",
        Command::Forecast { .. } => "forecasting",
        Command::Backtest { .. } => "backtesting",
        Command::Predict { .. } => "predicting",
        Command::Score { .. } => "scoring",
        Command::Update { .. } => "updating",
        Command::Plot { .. } => "plotting",
        Command::Info { .. } => "reporting",
    }
}

fn run(command: Command, host: &dyn Host) -> Result<()> {
    match command {
        Command::Simulate {
            output,
            plot,
            at,
            request,
        } => simulate(
            at.as_deref(),
            &request,
            output.as_deref(),
            plot.as_deref(),
            host,
        ),
        Command::Fit {
            data,
            output,
            plot,
            json,
            request,
        } => {
            let description = fit(
                &data.path,
                &request,
                output.as_deref(),
                plot.as_deref(),
                host,
            )?;
            if output.is_some_and(|path| path == Path::new(STANDARD_OUTPUT)) {
                return Ok(());
            }
            print_description(&description, json)
        }
        Command::Forecast {
            data,
            output,
            plot,
            request,
        } => forecast(
            &data.path,
            &request,
            output.as_deref(),
            plot.as_deref(),
            host,
        ),
        Command::Backtest {
            data,
            json,
            request,
        } => print_scores(
            &tasks::backtest(Origin::File(&data.path), &request, host)?,
            json,
        ),
        Command::Predict { files, request } => ask(&files, &request.queries, |models, at| {
            tasks::predict(models, at, &request, host)
        }),
        Command::Sample { files, request } => ask(&files, &request.queries, |models, at| {
            tasks::sample(models, at, &request, host)
        }),
        Command::Score {
            model,
            data,
            rows: true,
            dialect,
            ..
        } => {
            let answers = tasks::score_rows(
                load(&model)?,
                data.as_deref().map(Origin::File),
                &dialect,
                host,
            )?;
            write_to(Path::new(STANDARD_OUTPUT), |out| {
                answers.write(AnswerFormat::Csv, out)
            })
        }
        Command::Score {
            model,
            data,
            json,
            dialect,
            ..
        } => {
            let rows = data.as_deref().map(Origin::File);
            print_scores(&tasks::score(load(&model)?, rows, &dialect, host)?, json)
        }
        Command::Update {
            model,
            data,
            output,
            dialect,
        } => update(&model, &data, &dialect, &output, host),
        Command::Plot {
            model,
            output,
            request,
        } => {
            check_outputs(&model, None, Some(&output))?;
            save_figure(&tasks::plot(&load(&model)?, &request, host)?, &output, host)
        }
        Command::Info { model, json } => {
            print_description(&tasks::info(&load(&model)?, host), json)
        }
    }
}

fn print_description(description: &Description, as_json: bool) -> Result<()> {
    if as_json {
        print(description.json(&AsFlags))
    } else {
        print(description.text())
    }
}

fn print_scores(scores: &Scorecard, as_json: bool) -> Result<()> {
    if as_json {
        print(scores.json())
    } else {
        print(scores.text())
    }
}

/// Fails before the work on files that could not be written after it.
fn check_outputs(source: &Path, output: Option<&Path>, plot: Option<&Path>) -> Result<()> {
    plot.map(PlotFormat::of).transpose()?;
    check_targets(&[output, plot], &[source])
}

fn or_standard(output: Option<&Path>) -> &Path {
    output.unwrap_or(Path::new(STANDARD_OUTPUT))
}

fn simulate(
    at: Option<&Path>,
    request: &Simulate,
    output: Option<&Path>,
    plot: Option<&Path>,
    host: &dyn Host,
) -> Result<()> {
    let table = request.spectrum.as_ref().and_then(SpectrumSource::path);
    plot.map(PlotFormat::of).transpose()?;
    check_targets(
        &[output, plot],
        &at.into_iter()
            .chain(table)
            .chain(request.channels.as_deref())
            .collect::<Vec<_>>(),
    )?;
    let simulated = tasks::simulate(at.map(Origin::File), request, host)?;
    let output = or_standard(output);
    write_to(output, |out| {
        simulated.write(DrawFormat::of(output), out, host)
    })?;
    if let Some(path) = plot {
        save_figure(&simulated.figure()?, path, host)?;
    }
    tell(&simulated.summary());
    Ok(())
}

fn fit(
    data: &Path,
    request: &Fit,
    output: Option<&Path>,
    plot: Option<&Path>,
    host: &dyn Host,
) -> Result<Description> {
    check_outputs(data, output, plot)?;
    let table = request.spectrum.as_ref().and_then(SpectrumSource::path);
    for table in table.into_iter().chain(request.channels.as_deref()) {
        check_outputs(table, output, plot)?;
    }
    let fitted = tasks::fit(Origin::File(data), request, host)?;
    if let Some(path) = output {
        save_models(&fitted.models, path)?;
    }
    if let Some(path) = plot {
        let mut picture = Plot::default();
        picture.show = vec![View::Fit];
        if matches!(fitted.models.models(), [(_, only)] if only.records().len() > 1) {
            picture
                .show
                .extend([View::Components, View::Kernel, View::Density]);
        }
        if matches!(fitted.models.models(), [(_, only)] if !only.columns().covariates.is_empty() || (only.dim() > 2 && only.time_axis().is_none()))
        {
            picture.show.push(View::Effects);
        }
        if matches!(fitted.models.models(), [(_, only)] if only.coherences().is_ok()) {
            picture.show.push(View::Coherence);
        }
        if fitted
            .models
            .models()
            .iter()
            .all(|(_, model)| matches!(model.spectrum_fit(), Ok(Some(_))))
        {
            picture.show.push(View::Periodogram);
        }
        save_figure(&tasks::plot(&fitted.models, &picture, host)?, path, host)?;
    }
    Ok(fitted.description)
}

fn forecast(
    data: &Path,
    request: &Forecast,
    output: Option<&Path>,
    plot: Option<&Path>,
    host: &dyn Host,
) -> Result<()> {
    check_outputs(data, output, plot)?;
    request
        .future
        .iter()
        .try_for_each(|table| check_outputs(table, output, plot))?;
    let picture = plot.map_or(Picture::Unwanted, |_| Picture::Wanted);
    let done = tasks::forecast(Origin::File(data), request, picture, host)?;
    write_to(or_standard(output), |out| {
        done.answers.write(AnswerFormat::Csv, out)
    })?;
    match done.figure.zip(plot) {
        Some((figure, path)) => save_figure(&figure?, path, host),
        None => Ok(()),
    }
}

fn ask(
    files: &Asking,
    queries: &Queries,
    job: impl FnOnce(Groups, Option<Origin>) -> Result<Answers>,
) -> Result<()> {
    let output = or_standard(files.output.as_deref());
    check_outputs(&files.model, Some(output), None)?;
    let models = load(&files.model)?;
    let format = AnswerFormat::of(output, &models, queries)?;
    let at = files.at.as_deref().map(Origin::File);
    let answers = job(models, at)?;
    answers.check_target(output, at)?;
    write_to(output, |out| answers.write(format, out))
}

fn update(
    model: &Path,
    data: &Path,
    dialect: &Dialect,
    output: &Path,
    host: &dyn Host,
) -> Result<()> {
    let lock = UpdateLock::acquire(output);
    let models = load(model)?;
    check_outputs(data, Some(output), None)?;
    let updated = tasks::update(models, Origin::File(data), dialect, host)?;
    lock.check()?;
    save_models(&updated.models, output)?;
    drop(lock);
    let models = updated.models.models().iter();
    let held: usize = models.map(|(_, model)| model.report().rows).sum();
    print(format!(
        "Added {} rows; the model now holds {held}.",
        updated.added
    ))
}
