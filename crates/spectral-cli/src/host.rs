//! The subcommands as calls, for a program that holds its own tables and models. Each takes the command's own flags.

use std::path::PathBuf;

use clap::Parser;
use spectral_auto::{Columns, Groups, Options};

pub use crate::answers::Answers;
use crate::answers::{Draws, Prediction, Question, answer};
use crate::args::{Command, Queries};
pub use crate::asked::{Answer, Asked};
use crate::describe::{report, reports};
use crate::error::{Failure, Result};
use crate::fitting::{self, Fitted};
use crate::grouped::Ledger;
pub use crate::output::captured;
use crate::output::check_target;
use crate::plot::{self, Figure};
use crate::scoring::{backtest, score};
use crate::table::{Frame, Origin, Table};
use crate::updating::update;
pub use crate::watch::{Event, Watch, stage_words};

pub enum Outcome {
    Models(Groups),
    Answers(Answers),
    /// A report or scores, in words or as JSON.
    Text(String),
    Figure(Figure),
}

fn parse(arguments: &[String]) -> Result<Command> {
    Command::try_parse_from(std::iter::once("spectral").chain(arguments.iter().map(String::as_str)))
        .map_err(|error| {
            // What follows the first paragraph is about the command line.
            let text = error.to_string();
            let cause = text
                .split("\n\n")
                .next()
                .unwrap_or_default()
                .trim_start_matches("error: ");
            Failure::Usage(cause.split_whitespace().collect::<Vec<_>>().join(" "))
        })
}

/// The options that the arguments of `fit` name, for these columns.
///
/// # Errors
/// If the arguments are invalid.
pub fn options(arguments: &[String], columns: Columns) -> Result<Options> {
    let Command::Fit { fit, .. } = parse(arguments)? else {
        return Err(Failure::Usage(
            "options come from the arguments of fit".into(),
        ));
    };
    fitting::options(
        &fit,
        &Table {
            columns,
            logarithms: fitting::logarithms(&fit).to_vec(),
            ..Table::default()
        },
    )
}

/// Runs a subcommand. `models` stand for the model file that it names, and a `frame` for its table. Only `predict` and
/// `sample` write a file, if they are given one. With models, `forecast` gives their picture.
///
/// # Errors
/// As the command fails, but a group that fails among others only draws a message.
pub fn call(
    arguments: &[String],
    models: Option<&Groups>,
    frame: Option<&Frame>,
    watch: Watch,
) -> Result<Outcome> {
    let given = || models.ok_or_else(|| Failure::Usage("this call needs a model".into()));
    // One model keeps its posterior for the next call. Thousands could not.
    let solved = || {
        if let [(_, only)] = given()?.models() {
            only.solve()?;
        }
        given().cloned()
    };
    let mut ledger = Ledger::new(models.map_or(&[], Groups::by));
    let mut answered = |question: Question, queries: Queries, output: Option<PathBuf>| {
        let output = output.as_deref();
        check_target(output, &[])?;
        let answers = answer(solved()?, &question, &queries, frame, output, &mut ledger)?;
        if output.is_some() {
            answers.write(output, given()?.by())?;
        }
        Ok(Outcome::Answers(answers))
    };
    match parse(arguments)? {
        Command::Fit { fit, .. } | Command::Forecast { fit, .. } if models.is_none() => {
            let Fitted { groups, ledger, .. } = fitting::fit(&fit, frame, watch)?;
            reports(&groups, &ledger);
            Ok(Outcome::Models(groups))
        }
        Command::Fit { .. } => Err(Failure::Usage("a fit takes no model".into())),
        Command::Forecast { ahead, .. } => {
            Ok(Outcome::Figure(plot::of_forecasts(&solved()?, ahead)?))
        }
        Command::Backtest {
            ahead,
            folds,
            json,
            fit,
        } => Ok(Outcome::Text(
            backtest(&fit, frame, ahead, folds, json, watch)?.0,
        )),
        Command::Predict {
            queries,
            quantiles,
            components,
            derivative,
            output,
            ..
        } => answered(
            Question::Predict(Prediction {
                quantiles,
                components,
                derivative,
            }),
            queries,
            output,
        ),
        Command::Sample {
            queries,
            draws,
            prior,
            seed,
            output,
            ..
        } => answered(
            Question::Sample(Draws {
                count: draws as usize,
                prior,
                seed,
            }),
            queries,
            output,
        ),
        Command::Score {
            data,
            json,
            dialect,
            ..
        } => Ok(Outcome::Text(
            score(
                solved()?,
                data.as_deref().map(|path| Origin::new(path, frame)),
                &dialect,
                json,
            )?
            .0,
        )),
        Command::Update { data, dialect, .. } => Ok(Outcome::Models(
            update(
                given()?.clone(),
                Origin::new(&data, frame),
                &dialect,
                &mut ledger,
            )?
            .0,
        )),
        Command::Plot { show, .. } => Ok(Outcome::Figure(plot::of_groups(&solved()?, &show)?)),
        Command::Info { json, .. } => Ok(Outcome::Text(report(given()?, &ledger, &[], json))),
    }
}
