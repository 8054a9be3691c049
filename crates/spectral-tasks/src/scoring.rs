//! The jobs that score a model: on rows, and at earlier origins.

use std::num::NonZeroUsize;

use serde_json::{Map, Value, json};
use spectral_auto::{Groups, Model, NumericError, Scores, Unusual};
use spectral_table::{Column, Dialect, Origin, printable};

use crate::describe::row_json;
use crate::error::{Error, Result};
use crate::fitting::Prepared;
use crate::grouped::{Batch, Keyed, Paired, json_by_group, keyed, paired, text_by_group};
use crate::host::{Event, Host};
use crate::notice::Notice;
use crate::records::is_population;
use crate::requests::Backtest;
use crate::rows::Rows;
use crate::words::{counted, digits, listed};

/// A backtest has this many folds unless they would take more than half the rows.
const USUAL_FOLDS: usize = 3;

#[derive(Debug)]
struct Score {
    name: &'static str,
    value: f64,
}

/// One group's scores.
#[derive(Debug, Default)]
struct Figures {
    rows: usize,
    /// What follows the number of rows in words.
    remark: String,
    scores: Vec<Score>,
    /// What follows the scores in words, and in JSON.
    last_line: String,
    details: Map<String, Value>,
    notice: Option<Notice>,
    /// Those of each output, which stand in place of all else.
    outputs: Vec<(String, Figures)>,
}

impl Figures {
    fn new(scores: &Scores) -> Self {
        Self {
            rows: scores.rows,
            ..Self::default()
        }
        .score("nlpd", scores.nlpd)
        .score("mae", scores.mae)
        .score("rmse", scores.rmse)
        .score("crps", scores.crps)
        .score("coverage95", scores.coverage95)
    }

    /// With one more score, if there is one.
    fn score(mut self, name: &'static str, value: impl Into<Option<f64>>) -> Self {
        self.scores
            .extend(value.into().map(|value| Score { name, value }));
        self
    }

    fn detail(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.details.insert(name.into(), value.into());
        self
    }

    fn of_outputs<T>(each: Vec<(String, T)>, figures: impl Fn(&T) -> Self) -> Self {
        Self {
            outputs: each
                .into_iter()
                .map(|(name, own)| (name, figures(&own)))
                .collect(),
            ..Self::default()
        }
    }

    fn json(&self) -> Value {
        if !self.outputs.is_empty() {
            return json!({"outputs": Map::from_iter(self.outputs.iter().map(|own| (own.0.clone(), own.1.json())))});
        }
        let mut all = Map::from_iter([("n".into(), json!(self.rows))]);
        all.extend(
            self.scores
                .iter()
                .map(|own| (own.name.into(), json!(own.value))),
        );
        all.extend(self.details.clone());
        all.into()
    }

    fn text(&self) -> String {
        if !self.outputs.is_empty() {
            let each = self
                .outputs
                .iter()
                .map(|(name, own)| format!("{}\n{}", printable(name), own.text()));
            return each.collect::<Vec<_>>().join("\n\n");
        }
        let line = |Score { name, value }: &Score| format!("\n{name:11} {}", digits(*value, 5));
        let lines: String = self.scores.iter().map(line).collect();
        format!(
            "{:11} {}{}{lines}{}",
            "n", self.rows, self.remark, self.last_line
        )
    }
}

/// The scores of each group's predictions.
#[derive(Debug)]
pub struct Scorecard {
    by: Vec<String>,
    groups: Vec<Keyed<Figures>>,
}

impl Scorecard {
    fn new(batch: Batch, groups: Vec<Keyed<Figures>>) -> Self {
        for notice in groups.iter().flat_map(|own| &own.value.notice) {
            batch.host.notice(notice);
        }
        Self {
            by: batch.by.to_vec(),
            groups,
        }
    }

    /// In words.
    pub fn text(&self) -> String {
        text_by_group(
            &self.by,
            self.groups.iter().map(|own| own.with(own.value.text())),
        )
    }

    /// As JSON.
    pub fn json(&self) -> Value {
        json_by_group(
            &self.by,
            self.groups.iter().map(|own| own.with(own.value.json())),
        )
    }
}

fn left_out(model: Model) -> Result<Figures> {
    let figures = |scores: &Scores| Figures {
        remark: " (each left out in turn)".into(),
        ..Figures::new(scores).detail("leave_one_out", true)
    };
    if !model.outputs().is_empty() {
        return Ok(Figures::of_outputs(
            model.leave_one_out_of_outputs()?,
            figures,
        ));
    }
    if !is_population(&model) {
        return Ok(figures(&model.leave_one_out()?));
    }
    let own = model.leave_records_out()?;
    let entry = |own: &Unusual| json!({"record": own.record, "deviations": own.deviations});
    let words = |own: &Unusual| {
        format!(
            "{} ({} sd)",
            printable(&own.record),
            digits(own.deviations, 2)
        )
    };
    let names: Vec<String> = own.unusual.iter().map(words).collect();
    let names = if names.is_empty() {
        "none".into()
    } else {
        listed(&names)
    };
    Ok(Figures {
        last_line: format!("\nRecords unlike the rest: {names}"),
        ..figures(&own.scores).detail(
            "unusual_records",
            Vec::from_iter(own.unusual.iter().map(entry)),
        )
    })
}

fn held_out(model: &Model, rows: &Rows) -> Result<Figures> {
    if let Some(own) = rows.outputs(Some(model))? {
        let each = model
            .score_outputs(&own)
            .map_err(|error| rows.places.blame_new(error))?;
        return Ok(Figures::of_outputs(each, |own| {
            Figures::new(own).detail("leave_one_out", false)
        }));
    }
    let (scores, joint) = match rows.records(Some(model))? {
        Some(own) => (model.score_records(&own), model.joint_nlpd_of_records(&own)),
        None => (model.score(&rows.data), model.joint_nlpd(&rows.data)),
    };
    let scores = scores.map_err(|error| rows.places.blame_new(error))?;
    let figures = Figures::new(&scores).detail("leave_one_out", false);
    Ok(match joint {
        Ok(value) => figures.score("joint_nlpd", value),
        Err(spectral_auto::Error::Numeric(NumericError::TooLarge { .. })) => figures,
        Err(error) => Figures {
            notice: Some(Notice::NoJointScore(error.into())),
            ..figures
        },
    })
}

/// Scores the predictions of a table's rows, or with none, of each of a model's own rows from the others.
///
/// # Errors
/// If the table cannot be read, or no group's model can take its rows.
pub fn score(
    models: Groups,
    rows: Option<Origin>,
    dialect: &Dialect,
    host: &dyn Host,
) -> Result<Scorecard> {
    let by = models.by().to_vec();
    let batch = Batch { by: &by, host };
    let groups = match rows {
        None => batch.each(keyed(models), left_out)?,
        Some(origin) => {
            let rows = Rows::for_models(&models, origin, dialect, host)?;
            batch.each(paired(models, rows), |Paired { model, work }| {
                held_out(&model?, &work).map_err(|error| error.in_table(origin))
            })?
        }
    };
    Ok(Scorecard::new(batch, groups))
}

fn backtest_figures(test: &spectral_auto::Backtest, ahead: usize, x: &Column) -> Figures {
    let naive = if test.season == 1 {
        "the last value".into()
    } else {
        format!("the last {} steps", test.season)
    };
    let folds = test.origins.len();
    let origins: Vec<Value> = test.origins.iter().map(|&at| row_json(at, x)).collect();
    let remark = format!(
        " ({} of {ahead} ahead; the naive forecast repeats {naive})",
        counted(folds, "fold")
    );
    Figures {
        remark,
        ..Figures::new(&test.scores)
    }
    .score("mase", test.mase)
    .score("naive_mase", test.naive_mase)
    .score("naive_mae", test.naive_mae)
    .detail("ahead", ahead)
    .detail("folds", folds)
    .detail("season", test.season)
    .detail("origins", origins)
}

/// Fits a table at earlier origins and scores the forecasts, beside the seasonal naive one.
///
/// # Errors
/// As [`fit`](crate::fit), and if no group has rows enough.
pub fn backtest(rows: Origin, request: &Backtest, host: &dyn Host) -> Result<Scorecard> {
    if request.fit.roles.records.is_some() {
        let reason =
            "a backtest takes no records: score the model on rows that its fit did not see";
        return Err(NumericError::Unsupported(reason).into());
    }
    let mut prepared = Prepared::read(rows, &request.fit, host)?;
    let (groups, columns, options) = (
        std::mem::take(&mut prepared.groups),
        &prepared.columns,
        &prepared.options,
    );
    let batch = Batch {
        by: &columns.by,
        host,
    };
    let ahead = request.horizon.ahead.get();

    let groups = batch.each(groups, |rows: Rows| {
        if host.progress(Event::Working).is_break() {
            return Err(Error::Stopped);
        }
        let outputs = prepared.outputs(&rows)?;
        // Outputs and stations share their times, which are the last input as a rule.
        let mut times: Vec<f64> = rows.data.x().axis(rows.data.dim() - 1).collect();
        if outputs.is_some() || rows.data.dim() > 1 {
            times.sort_unstable_by(f64::total_cmp);
            times.dedup();
        }
        let usual = (times.len() / 2 / ahead).clamp(1, USUAL_FOLDS);
        let folds = request.folds.map_or(usual, NonZeroUsize::get);
        let figures =
            |test: &spectral_auto::Backtest| backtest_figures(test, ahead, &columns.x[test.axis]);
        let test = match outputs {
            Some(own) => spectral_auto::backtest_outputs(&own, options, ahead, folds)
                .map(|each| Figures::of_outputs(each, figures)),
            None => {
                spectral_auto::backtest(&rows.data, options, ahead, folds).map(|own| figures(&own))
            }
        };

        Ok(test?)
    });

    Ok(Scorecard::new(batch, groups?))
}
