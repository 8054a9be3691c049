use std::io::Write;
use std::ops::ControlFlow;
use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;
use indicatif::{ProgressBar, ProgressStyle};
use spectral_auto::{Data, Error, Model, NumericError, Options};

use crate::args::{Command, Fit, Queries, View};
use crate::error::{Failure, Result};
use crate::output::{check_target, warn, write_csv, write_to};
use crate::queries::read;
use crate::table::{Dialect, Selection};
use crate::{describe, plot, queries};

/// Runs the command line.
pub fn main() -> ExitCode {
    match run(Command::parse()) {
        Ok(()) | Err(Failure::ClosedPipe) => ExitCode::SUCCESS,
        Err(failure) => {
            let _ = writeln!(std::io::stderr(), "error: {failure}");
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
        Command::Fit(arguments) => fit(&arguments),
        Command::Predict {
            model,
            queries,
            components,
            derivative,
            output,
        } => {
            check_target(output.as_deref(), &[&model])?;
            predict(
                &load(&model)?,
                &queries,
                components,
                derivative,
                output.as_deref(),
            )
        }
        Command::Sample {
            model,
            queries,
            draws,
            prior,
            seed,
            output,
        } => {
            check_target(output.as_deref(), &[&model])?;
            let model = load(&model)?;
            let asked = queries::points(&model, &queries)?;
            let draws = draws as usize;
            let values = if prior {
                model.sample_prior(asked.points()?, draws, seed)
            } else {
                model.sample(asked.points()?, draws, seed)
            }?;
            let columns: Vec<(String, &[f64])> = (0..draws)
                .map(|draw| (format!("draw_{}", draw + 1), values.col_as_slice(draw)))
                .collect();
            write_csv(output.as_deref(), &asked, &columns)
        }
        Command::Score {
            model,
            data,
            json,
            dialect,
        } => score(&load(&model)?, data.as_deref(), &dialect, json),
        Command::Update {
            model,
            data,
            output,
            dialect,
        } => {
            let model = load(&model)?;
            check_target(Some(&output), &[&data])?;
            let rows = rows_for(&model, &data, &dialect)?;
            let updated = model.update(&rows)?;
            save(&updated, &output)?;
            updated
                .report()
                .warnings
                .iter()
                .for_each(|warning| warn(warning));
            print(&format!(
                "Added {} rows; the model now holds {}.",
                rows.rows(),
                updated.report().rows
            ))
        }
        Command::Plot {
            model,
            output,
            show,
        } => {
            plot::check_name(&output)?;
            check_target(Some(&output), &[&model])?;
            plot::of_model(&load(&model)?, &show)?.save(&output)
        }
        Command::Info { model, json } => report(&load(&model)?, &[], json),
    }
}

fn print(text: &str) -> Result<()> {
    Ok(writeln!(std::io::stdout(), "{text}")?)
}

fn load(path: &Path) -> Result<Model> {
    let model = if path == Path::new("-") {
        Model::read(std::io::stdin())
    } else {
        Model::load(path)
    };
    model.map_err(|error| Failure::from(error).in_file(path))
}

fn save(model: &Model, path: &Path) -> Result<()> {
    write_to(Some(path), |out| model.write(out))
}

fn rows_for(model: &Model, path: &Path, dialect: &Dialect) -> Result<Data> {
    read(
        path,
        dialect,
        &Selection::Rows(&queries::columns(model, dialect)?),
    )?
    .into_data()
}

fn report(model: &Model, table_warnings: &[String], json: bool) -> Result<()> {
    let mut report = model.report();
    report.warnings.iter().for_each(|warning| warn(warning));
    report.warnings.extend_from_slice(table_warnings);
    print(&if json {
        describe::json(&report, model.columns())
    } else {
        describe::text(&report, model.columns())
    })
}

fn fit(arguments: &Fit) -> Result<()> {
    arguments
        .plot
        .as_deref()
        .map(plot::check_name)
        .transpose()?;
    arguments
        .output
        .iter()
        .chain(&arguments.plot)
        .try_for_each(|path| check_target(Some(path), &[&arguments.data]))?;
    if arguments.output.is_some() && arguments.output == arguments.plot {
        return Err(Failure::Usage(
            "the model and the plot would be the same file".into(),
        ));
    }
    let selection = Selection::Flags {
        x: &arguments.x,
        y: arguments.y.as_deref(),
        sigma: arguments.sigma.as_deref(),
    };
    let mut table = read(&arguments.data, &arguments.dialect, &selection)?;
    let warnings = std::mem::take(&mut table.warnings);
    let lines = std::mem::take(&mut table.lines);
    let mut options = Options::default()
        .model(arguments.model)
        .solver(arguments.solver)
        .seed(arguments.seed)
        .columns(table.columns.clone());
    options = arguments
        .set
        .iter()
        .fold(options, |options, (name, value)| options.set(name, *value));
    options = arguments.trend.into_iter().fold(options, Options::trend);
    options = arguments
        .tolerance
        .into_iter()
        .fold(options, Options::tolerance);
    // The spinner hides itself unless standard error is a terminal.
    let spinner = ProgressBar::new_spinner().with_style(
        ProgressStyle::with_template("{spinner} {elapsed} {msg}")
            .unwrap_or(ProgressStyle::default_spinner()),
    );
    spinner.enable_steady_tick(Duration::from_millis(120));
    let mut show = |progress: spectral_auto::Progress| {
        spinner.set_message(if progress.step > 0 {
            format!("{} (step {})", progress.stage, progress.step)
        } else {
            progress.stage.into()
        });
        ControlFlow::Continue(())
    };
    let fitted = Model::fit(&table.into_data()?, &options, Some(&mut show));
    spinner.finish_and_clear();
    let model = fitted.map_err(|error| match error {
        Error::Numeric(NumericError::ConflictingRows { first, second }) => Failure::Data(format!(
            "lines {} and {} have the same x but different y, which zero noise cannot explain",
            lines[first], lines[second]
        )),
        Error::Numeric(NumericError::InvalidValue { ref name, .. })
            if arguments.set.iter().any(|set| set.0 == *name) =>
        {
            Failure::Usage(error.to_string())
        }
        other => other.into(),
    })?;
    arguments
        .output
        .as_deref()
        .map(|path| save(&model, path))
        .transpose()?;
    arguments
        .plot
        .as_deref()
        .map(|path| plot::of_model(&model, &[View::Fit])?.save(path))
        .transpose()?;
    if arguments.output.as_deref() == Some(Path::new("-")) {
        Ok(())
    } else {
        report(&model, &warnings, arguments.json)
    }
}

fn score(model: &Model, data: Option<&Path>, dialect: &Dialect, json: bool) -> Result<()> {
    let Some(path) = data else {
        return print(&describe::scores(&model.leave_one_out()?, None, true, json));
    };
    let rows = rows_for(model, path, dialect)?;
    let scores = model.score(&rows)?;
    let joint_nlpd = match model.joint_nlpd(&rows) {
        Ok(value) => Some(value),
        Err(Error::Numeric(NumericError::TooLarge { .. })) => None,
        Err(error) => {
            warn(&format!("there is no joint_nlpd: {error}"));
            None
        }
    };
    print(&describe::scores(&scores, joint_nlpd, false, json))
}

fn predict(
    model: &Model,
    queries: &Queries,
    components: bool,
    derivative: bool,
    output: Option<&Path>,
) -> Result<()> {
    let asked = queries::points(model, queries)?;
    let at = asked.points()?;
    let inputs = &asked.inputs;
    let whole = model.predict(at)?;
    let mut extras = if components {
        model.predict_components(at)?
    } else {
        Vec::new()
    };
    for (axis, input) in inputs.iter().enumerate().filter(|_| derivative) {
        if let Some(distance) = model.derivative_distance(axis) {
            warn(&format!(
                "the model is too rough to have a derivative, so the slope is over {} of {}",
                describe::figure(distance),
                input.name
            ));
        }
        extras.push((
            if inputs.len() == 1 {
                "derivative".into()
            } else {
                format!("derivative_{}", input.name)
            },
            model.predict_derivative(at, axis)?,
        ));
    }
    let mut columns: Vec<(String, &[f64])> = vec![
        ("mean".into(), &whole.mean),
        ("sd".into(), &whole.sd),
        ("sd_obs".into(), &whole.sd_obs),
    ];
    columns.extend(extras.iter().flat_map(|(name, estimate)| {
        [
            (name.clone(), &estimate.mean[..]),
            (format!("{name}_sd"), &estimate.sd[..]),
        ]
    }));
    write_csv(output, &asked, &columns)
}
