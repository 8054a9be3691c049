//! The job that scores each row by itself.

use spectral_auto::{Groups, Model, Scored};
use spectral_table::{Dialect, Origin};

use crate::answers::{Answer, Answers, numbers};
use crate::asked::Asked;
use crate::error::Result;
use crate::grouped::{Batch, Keyed, Paired, keyed, paired};
use crate::host::Host;
use crate::records::{each_record, of_record};
use crate::rows::{Places, Rows, fitted_columns};

/// Rows that have no places in a table go by rising x.
fn answer(key: Vec<String>, sets: &[Scored], places: Places) -> Result<Answer> {
    let (mut x, mut values) = (Vec::new(), <[Vec<f64>; 5]>::default());
    for own in sets {
        let (rows, moments) = (&own.rows, own.predictive.moments());
        let sides = (0..rows.rows()).map(|row| rows.side(row).sign()).collect();
        let more = [
            rows.y().to_vec(),
            moments.mean,
            moments.variance_obs.iter().map(|own| own.sqrt()).collect(),
            own.tails()?,
            sides,
        ];
        values
            .iter_mut()
            .zip(more)
            .for_each(|(all, more)| all.extend(more));
        x.extend(rows.x().as_slice());
    }
    let asked = Asked {
        places,
        ..Asked::at(x, sets[0].rows.dim())
    };
    let mut order: Vec<usize> = (0..values[0].len()).collect();
    if sets.len() > 1 {
        order.sort_by(|&a, &b| asked.points().point(a)[0].total_cmp(&asked.points().point(b)[0]));
    }
    let count = if sets.iter().any(|own| own.rows.censoring().is_some()) {
        5
    } else {
        4
    };
    let named = ["y", "mean", "sd_obs", "tail", "censored"]
        .into_iter()
        .zip(values)
        .take(count);
    let columns = named
        .map(|(name, all)| numbers(name, order.iter().map(|&row| all[row]).collect()))
        .collect();
    Ok(Answer {
        key,
        columns,
        asked: asked.select(&order),
    })
}

fn held_out(key: Vec<String>, model: &Model, rows: &Rows) -> Result<Vec<Answer>> {
    let Some(labels) = rows.labels.as_ref().map(|own| own.spelled_as(model)) else {
        let scored = model
            .scored(&rows.data)
            .map_err(|error| rows.places.blame_new(error))?;
        return Ok(vec![answer(key, &[scored], rows.places.clone())?]);
    };
    let mut outputs = match rows.outputs(Some(model))? {
        Some(own) => model
            .scored_outputs(&own)
            .map_err(|error| rows.places.blame_new(error))?,
        None => Vec::new(),
    };
    model.solve()?;
    let of_label = |(label, own): (&String, Vec<usize>)| {
        let places = rows.places.select(&own);
        let scored = match outputs.iter().position(|own| own.0 == *label) {
            Some(index) => outputs.swap_remove(index).1,
            None => model
                .record(label)?
                .scored(&rows.data.select(&own)?)
                .map_err(|error| places.blame_new(error))?,
        };
        answer(of_record(&key, label, ()).key, &[scored], places)
    };
    labels.groups().into_iter().map(of_label).collect()
}

/// Each row of a table with its prediction and its `tail`: the two-sided probability of a value so far out. With no table,
/// each of a model's own rows is predicted from the others, and has no line.
///
/// # Errors
/// As [`score`](crate::score).
pub fn score_rows(
    models: Groups,
    rows: Option<Origin>,
    dialect: &Dialect,
    host: &dyn Host,
) -> Result<Answers> {
    let (mut columns, by) = (fitted_columns(&models, dialect)?, models.by().to_vec());
    let batch = Batch { by: &by, host };
    let each = match rows {
        None => batch.each_keyed(keyed(models), |own| {
            let answer = |Keyed { key, value }: Keyed<Model>| {
                answer(key, &value.left_out()?, Places::default())
            };
            each_record(own)?.into_iter().map(answer).collect()
        })?,
        Some(origin) => {
            let rows = Rows::for_models(&models, origin, dialect, host)?;
            batch.each_keyed(
                paired(models, rows),
                |Keyed {
                     key,
                     value: Paired { model, work },
                 }| {
                    held_out(key, &model?, &work).map_err(|error| error.in_table(origin))
                },
            )?
        }
    };
    let groups: Vec<Answer> = each.into_iter().flat_map(|own| own.value).collect();
    let labels = columns.records.take().or(columns.outputs.take());
    columns
        .by
        .extend(labels.filter(|_| groups[0].key.len() > by.len()));
    (columns.covariates, columns.exposure) = (Vec::new(), None);
    Ok(Answers {
        columns,
        groups,
        keeps_lines: rows.is_some(),
        shows_lines: true,
        table: None,
    })
}
