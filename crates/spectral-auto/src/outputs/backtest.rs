//! How a model of several outputs would have forecast its own rows.

use super::rows::Outputs;
use crate::backtest::{Backtest, Fold, figures, places};
use crate::error::Result;
use crate::model::Model;
use crate::options::Options;
use crate::scaling::canonical_order;

/// As [`backtest`](crate::backtest), for each output that has rows both before and after an origin.
///
/// # Errors
/// As that, and as [`Model::fit_outputs`].
pub fn backtest_outputs(
    rows: &Outputs,
    options: &Options,
    ahead: usize,
    folds: usize,
) -> Result<Vec<(String, Backtest)>> {
    let places = places(&rows.data, None, ahead, folds)?;
    let (order, x) = (canonical_order(&rows.data)?, rows.data.x().as_slice());
    let mut each: Vec<Vec<Fold>> = rows.names.iter().map(|_| Vec::new()).collect();
    for origin in (1..=folds).rev().map(|fold| places.len() - fold * ahead) {
        let between = |from: f64, to: f64, output: Option<usize>| {
            let own = order
                .iter()
                .map(|&row| row as usize)
                .filter(|&row| (from..to).contains(&x[row]));
            rows.data.select(&Vec::from_iter(
                own.filter(|&row| output.is_none_or(|own| own == rows.indices()[row])),
            ))
        };
        let (start, end) = (
            places[origin],
            places.get(origin + ahead).copied().unwrap_or(f64::INFINITY),
        );
        let model = Model::fit_outputs(
            &Outputs {
                data: between(f64::MIN, start, None)?,
                ..rows.clone()
            },
            options,
            None,
        )?;
        for (output, name) in rows.names.iter().enumerate() {
            if let (Ok(train), Ok(test)) = (
                between(f64::MIN, start, Some(output)),
                between(start, end, Some(output)),
            ) {
                each[output].push(Fold {
                    model: model.output(name)?,
                    train: train.without_records(),
                    test: test.without_records(),
                });
            }
        }
    }
    let tested = rows.names.iter().zip(each).filter(|own| !own.1.is_empty());
    tested
        .map(|(name, folds)| Ok((name.clone(), figures(&folds, 0, &places, options)?)))
        .collect()
}
