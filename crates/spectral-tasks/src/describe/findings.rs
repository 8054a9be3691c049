//! What a report gains from further solves, which are made only when it is written.

use std::sync::OnceLock;

use serde_json::{Map, Value, json};
use spectral_auto::{Interval, Model, ModelKind, Report};

use super::lines::{Line, line};
use crate::words::{figure, listed};

/// The words give intervals for a named model with up to so many rows and parameters. Beyond that they would hold up the report.
const QUOTED_ROWS: usize = 5000;
const QUOTED_PARAMETERS: usize = 10;
/// Each output's shares take a pass over them all, so more than so many have none.
const MOST_OUTPUTS: usize = 16;

type Shares = Vec<(String, f64)>;
/// Or else why there is none.
type Found<T> = OnceLock<Result<T, String>>;

#[derive(Debug)]
pub(crate) struct Findings {
    model: Model,
    intervals: Found<Vec<Interval>>,
    importance: Found<Vec<(Option<String>, Shares)>>,
}

fn object(shares: &Shares) -> Value {
    Map::from_iter(shares.iter().map(|own| (own.0.clone(), json!(own.1)))).into()
}

impl Findings {
    pub fn new(model: Model) -> Self {
        Self {
            model,
            intervals: OnceLock::new(),
            importance: OnceLock::new(),
        }
    }

    /// The work is done outside the cell, as no lock may be held while other threads help.
    fn found<T>(
        cell: &Found<T>,
        find: impl FnOnce() -> spectral_auto::Result<T>,
    ) -> &Result<T, String> {
        cell.get().unwrap_or_else(|| {
            let own = find().map_err(|error| error.to_string());
            cell.get_or_init(|| own)
        })
    }

    fn intervals(&self) -> &Result<Vec<Interval>, String> {
        Self::found(&self.intervals, || self.model.intervals())
    }

    /// The whole model's, or each output's. A clone does the solving, so that thousands of groups keep none of it.
    fn importance(&self) -> &Result<Vec<(Option<String>, Shares)>, String> {
        Self::found(&self.importance, || match &self.model.outputs()[..] {
            [] => Ok(vec![(None, self.model.clone().importance()?)]),
            all if all.len() > MOST_OUTPUTS => Err(spectral_auto::NumericError::Unsupported(
                "there are too many outputs: ask one's own model",
            )
            .into()),
            all => all
                .iter()
                .map(|&name| Ok((Some(name.into()), self.model.output(name)?.importance()?)))
                .collect(),
        })
    }

    fn has_several_columns(&self) -> bool {
        self.model.dim() + self.model.columns().covariates.len() > 1
    }

    pub fn add_json(&self, all: &mut Value) {
        let ends = self
            .intervals()
            .iter()
            .flatten()
            .map(|own| (own.name.clone(), json!([own.low, own.high])));
        all["intervals"] = Map::from_iter(ends).into();
        if let Err(reason) = self.intervals() {
            all["no_intervals"] = json!(reason);
        }
        match self
            .has_several_columns()
            .then(|| self.importance().as_deref())
        {
            None => {}
            Some(Ok([(None, only)])) => all["importance"] = object(only),
            Some(Ok(each)) => {
                all["importance"] = Map::from_iter(
                    each.iter()
                        .map(|own| (own.0.clone().unwrap_or_default(), object(&own.1))),
                )
                .into()
            }
            Some(Err(reason)) => all["no_importance"] = json!(reason),
        }
    }

    pub(super) fn lines(&self, report: &Report) -> Vec<Line> {
        let mut lines = Vec::new();
        // On a map the shares of east and north say little.
        if !self.model.columns().covariates.is_empty()
            || (self.model.dim() > 2 && self.model.time_axis().is_none() && !report.sphere)
        {
            for (output, shares) in self.importance().iter().flatten() {
                let mut shares = shares.clone();
                shares.sort_by(|a, b| b.1.total_cmp(&a.1));
                let each: Vec<String> = shares
                    .iter()
                    .map(|(name, share)| format!("{name} {:.0}%", 100.0 * share))
                    .collect();
                let whose = output
                    .as_ref()
                    .map_or("the mean".into(), |name| format!("the mean of {name}"));
                lines.push(line(
                    "Importance",
                    format!(
                        "{} of the variance of {whose}, with interactions",
                        listed(&each)
                    ),
                ));
            }
        }
        if report.model != ModelKind::Auto
            && report.rows <= QUOTED_ROWS
            && report.parameters.len() <= QUOTED_PARAMETERS
        {
            let end = |own: f64| {
                if own.abs() < f64::MAX {
                    figure(own)
                } else {
                    "no limit".into()
                }
            };
            lines.extend(self.intervals().iter().flatten().map(|own| {
                line(
                    "95% interval",
                    format!("{}: {} to {}", own.name, end(own.low), end(own.high)),
                )
            }));
        }
        lines
    }
}
