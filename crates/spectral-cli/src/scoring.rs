//! The subcommands that score a model: `score` and `backtest`.

use serde_json::{Value, json};
use spectral_auto::{Backtest, Column, Error, Groups, Model, NumericError, Scores};

use crate::args::Fit;
use crate::describe::row_json;
use crate::error::{Failure, Result};
use crate::fitting::Job;
use crate::grouped::{Key, Ledger, Part, paired, parts};
use crate::output::warn;
use crate::queries::{self, read};
use crate::table::{Dialect, Frame, Origin, Selection};
use crate::watch::{Event, Watch};
use crate::words::digits;

/// A backtest has this many folds unless they would take more than half the rows.
const USUAL_FOLDS: usize = 3;

/// More rows for each of a file's models.
pub(crate) fn rows_for(
    groups: &Groups,
    origin: Origin,
    dialect: &Dialect,
) -> Result<Vec<(Key, Part)>> {
    let table = read(
        origin,
        dialect,
        &Selection::Rows(&queries::columns(groups, dialect)?, groups.by()),
    )?;
    let parts = parts(table).map_err(|failure| origin.blame(failure))?;
    Ok(parts
        .into_iter()
        .map(|part| (part.key.clone(), part))
        .collect())
}

pub(crate) fn unfit_rows(error: Error, lines: &[u32]) -> Failure {
    let is_value = matches!(error, Error::Numeric(NumericError::InvalidRow { .. }));
    match Failure::at_lines(error, lines) {
        Failure::Data(cause) if is_value => Failure::Data(format!(
            "{cause}; a model for such rows needs another --family, --transform or --log-x"
        )),
        other => other,
    }
}

/// Named figures about some rows.
struct Figures {
    rows: usize,
    remark: String,
    named: Vec<(&'static str, f64)>,
    others: Vec<(&'static str, Value)>,
    warning: Option<String>,
}

impl Figures {
    fn new(scores: &Scores) -> Self {
        let named = vec![
            ("nlpd", scores.nlpd),
            ("mae", scores.mae),
            ("rmse", scores.rmse),
            ("crps", scores.crps),
            ("coverage95", scores.coverage95),
        ];
        Self {
            rows: scores.rows,
            remark: String::new(),
            named,
            others: Vec::new(),
            warning: None,
        }
    }

    fn json(self) -> Value {
        let named = self
            .named
            .into_iter()
            .map(|(name, value)| (name, json!(value)));
        std::iter::once(("n", json!(self.rows)))
            .chain(named)
            .chain(self.others)
            .collect()
    }

    fn text(self) -> String {
        let lines: String = self
            .named
            .iter()
            .map(|(name, value)| format!("\n{name:11} {}", digits(*value, 5)))
            .collect();
        format!("{:11} {}{}{lines}", "n", self.rows, self.remark)
    }
}

fn written(ledger: &Ledger, all: Vec<(Key, Figures)>, as_json: bool) -> String {
    all.iter()
        .flat_map(|own| &own.1.warning)
        .for_each(|warning| warn(warning));
    let all = all.into_iter();
    if as_json {
        ledger.json(all.map(|(key, own)| (key, own.json())))
    } else {
        ledger.text(all.map(|(key, own)| (key, own.text())))
    }
}

fn left_out(model: Model) -> Result<Figures> {
    Ok(Figures {
        remark: " (each left out in turn)".into(),
        others: vec![("leave_one_out", json!(true))],
        ..Figures::new(&model.leave_one_out()?)
    })
}

fn held_out(model: &Model, part: &Part) -> Result<Figures> {
    let mut figures = Figures::new(
        &model
            .score(&part.data)
            .map_err(|error| unfit_rows(error, &part.lines))?,
    );
    match model.joint_nlpd(&part.data) {
        Ok(value) => figures.named.push(("joint_nlpd", value)),
        Err(Error::Numeric(NumericError::TooLarge { .. })) => {}
        Err(error) => figures.warning = Some(format!("there is no joint_nlpd: {error}")),
    }
    figures.others.push(("leave_one_out", json!(false)));
    Ok(figures)
}

pub(crate) fn score(
    groups: Groups,
    data: Option<Origin>,
    dialect: &Dialect,
    json: bool,
) -> Result<(String, Ledger)> {
    let mut ledger = Ledger::new(groups.by());
    let all = match data {
        None => ledger.each(groups.into_models(), left_out)?,
        Some(origin) => {
            let rows = rows_for(&groups, origin, dialect)?;
            ledger.each(paired(&mut groups.into_models(), rows), |(model, part)| {
                held_out(&model?, &part).map_err(|failure| origin.blame(failure))
            })?
        }
    };
    Ok((written(&ledger, all, json), ledger))
}

fn backtest_figures(test: &Backtest, ahead: usize, x: &Column) -> Figures {
    let mut figures = Figures::new(&test.scores);
    let optional = [
        ("mase", test.mase),
        ("naive_mase", test.naive_mase),
        ("naive_mae", Some(test.naive_mae)),
    ];
    figures.named.extend(
        optional
            .into_iter()
            .filter_map(|(name, value)| Some((name, value?))),
    );
    let naive = if test.season == 1 {
        "the last value".into()
    } else {
        format!("the last {} steps", test.season)
    };
    figures.remark = format!(
        " ({} of {ahead} ahead; the naive forecast repeats {naive})",
        crate::table::counted(test.origins.len(), "fold")
    );
    let origins = test.origins.iter().map(|&at| row_json(at, x)).collect();
    figures.others = vec![
        ("ahead", json!(ahead)),
        ("folds", json!(test.origins.len())),
        ("season", json!(test.season)),
        ("origins", origins),
    ];
    figures
}

pub(crate) fn backtest(
    arguments: &Fit,
    frame: Option<&Frame>,
    ahead: usize,
    folds: Option<usize>,
    json: bool,
    watch: Watch,
) -> Result<(String, Ledger)> {
    let Job {
        parts,
        options,
        x,
        mut ledger,
        ..
    } = Job::read(arguments, frame)?;
    let _ = watch(Event::Groups(parts.len()));
    let all = ledger.each(
        parts
            .into_iter()
            .map(|part| (part.key.clone(), part))
            .collect(),
        |part| {
            if watch(Event::Working).is_break() {
                return Err(Failure::Data("it was stopped".into()));
            }
            let folds = folds.unwrap_or((part.data.rows() / 2 / ahead).clamp(1, USUAL_FOLDS));
            let test = spectral_auto::backtest(&part.data, &options, ahead, folds);
            let _ = watch(Event::GroupDone);
            Ok(backtest_figures(&test?, ahead, &x))
        },
    );
    let _ = watch(Event::Finished);
    Ok((written(&ledger, all?, json), ledger))
}
