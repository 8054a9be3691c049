use std::io::Write;

use std::path::Path;
use std::process::ExitCode;

use clap::Parser;

use spectral_auto::{Data, Error, Model, NumericError};

use crate::args::{Command, Fit, Queries, View};
use crate::error::{Failure, Result};
use crate::output::{check_target, warn, write_csv, write_to};
use crate::queries::read;
use crate::table::{Dialect, Selection};
use crate::{describe, fitting, plot, queries, words};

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
            quantiles,
            components,
            derivative,
            output,
        } => {
            check_target(output.as_deref(), &[&model])?;
            predict(
                &load(&model)?,
                &queries,
                &quantiles,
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
                model.sample_prior(asked.queries()?, draws, seed)
            } else {
                model.sample(asked.queries()?, draws, seed)
            }
            .map_err(|error| asked.blame(error))?;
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
            let (rows, lines) = rows_for(&model, &data, &dialect)?;
            let updated = model
                .update(&rows)
                .map_err(|error| unfit_rows(error, &lines).in_file(&data))?;
            let set_aside = |model: &Model| {
                model
                    .report()
                    .outliers
                    .iter()
                    .filter(|outlier| outlier.set_aside)
                    .count()
            };
            match set_aside(&updated) - set_aside(&model) {
                0 => {}
                count => warn(&format!(
                    "{count} of the new rows lie so far off that they are set aside; info lists them"
                )),
            }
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

/// More rows for a model, and their lines.
fn rows_for(model: &Model, path: &Path, dialect: &Dialect) -> Result<(Data, Vec<u32>)> {
    let table = read(
        path,
        dialect,
        &Selection::Rows(&queries::columns(model, dialect)?),
    )?;
    let lines = table.lines.clone();
    Ok((
        table.into_data().map_err(|failure| failure.in_file(path))?,
        lines,
    ))
}

fn unfit_rows(error: Error, lines: &[u32]) -> Failure {
    let is_value = matches!(error, Error::Numeric(NumericError::InvalidRow { .. }));
    match Failure::at_lines(error, lines) {
        Failure::Data(cause) if is_value => Failure::Data(format!(
            "{cause}; a model for such rows needs another --family, --transform or --log-x"
        )),
        other => other,
    }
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
    let (model, warnings) = fitting::fit(arguments)?;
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
    let (rows, lines) = rows_for(model, path, dialect)?;
    let scores = model
        .score(&rows)
        .map_err(|error| unfit_rows(error, &lines).in_file(path))?;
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
    quantiles: &[(String, f64)],
    components: bool,
    derivative: bool,
    output: Option<&Path>,
) -> Result<()> {
    let asked = queries::points(model, queries)?;
    let at = asked.queries()?;
    let inputs = &asked.inputs;
    let whole = model
        .predict(at.clone())
        .map_err(|error| asked.blame(error))?;
    let mut levels = Vec::new();
    if !quantiles.is_empty() {
        let predictive = model.predictive(at.clone())?;
        for (name, level) in quantiles {
            levels.push((format!("q{name}"), predictive.quantiles(*level)?));
        }
    }
    let mut extras = if components {
        model.predict_components(at.clone())?
    } else {
        Vec::new()
    };
    for (axis, input) in inputs.iter().enumerate().filter(|_| derivative) {
        if let Some(distance) = model.derivative_distance(axis) {
            warn(&format!(
                "the model is too rough to have a derivative, so the slope is over {} of {}",
                words::figure(distance),
                input.name
            ));
        }
        extras.push((
            if inputs.len() == 1 {
                "derivative".into()
            } else {
                format!("derivative_{}", input.name)
            },
            model.predict_derivative(at.clone(), axis)?,
        ));
    }
    let mut columns: Vec<(String, &[f64])> = vec![
        ("mean".into(), &whole.mean),
        ("sd".into(), &whole.sd),
        ("sd_obs".into(), &whole.sd_obs),
    ];
    columns.extend(
        levels
            .iter()
            .map(|(name, values)| (name.clone(), &values[..])),
    );
    columns.extend(extras.iter().flat_map(|(name, estimate)| {
        [
            (name.clone(), &estimate.mean[..]),
            (format!("{name}_sd"), &estimate.sd[..]),
        ]
    }));
    write_csv(output, &asked, &columns)
}
