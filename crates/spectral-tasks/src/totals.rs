//! Sums and averages over queries, stretches, groups and records.

use std::collections::BTreeMap;

use rayon::prelude::*;
use spectral_auto::{Groups, Model, Total};

use crate::answers::{Answer, Answers, numbers};
use crate::asked::Asked;
use crate::error::Result;
use crate::grouped::Keyed;
use crate::questions::{Questions, group_seed};
use crate::requests::Predict;

/// So many groups are totalled at once, which bounds the memory that their draws take.
const GROUPS_AT_ONCE: usize = 64;

/// One group, record or output, with the indices of its queries in each stretch.
struct Series {
    key: Vec<String>,
    model: Model,
    asked: Asked,
    stretches: BTreeMap<i64, Vec<usize>>,
}

/// A total, and the query that labels it.
struct Row {
    first: Asked,
    total: Total,
}

/// The input that stretches lie along: the stations' time, or the last that holds dates, or else the first.
fn axis_of(model: &Model) -> usize {
    model
        .time_axis()
        .or(model
            .columns()
            .x
            .iter()
            .rposition(|own| own.epoch.is_some()))
        .unwrap_or(0)
}

fn series(questions: &mut Questions, request: &Predict) -> Result<Vec<Series>> {
    let (by, mut all) = (&questions.columns.by, Vec::new());
    for Keyed { key, value } in std::mem::take(&mut questions.each) {
        let model = value.model.map_err(|error| error.in_group(by, &key))?;
        all.push(Series {
            key,
            model,
            asked: value.work,
            stretches: BTreeMap::new(),
        });
    }
    let axis = axis_of(&all[0].model);
    let values: Vec<f64> = all
        .iter()
        .flat_map(|own| own.asked.points().axis(axis))
        .collect();
    let mut indices = match request.totals.per {
        Some(stretch) => stretch.indices(&values, all[0].model.columns().x[axis].epoch)?,
        None => vec![0; values.len()],
    }
    .into_iter();
    for own in &mut all {
        for (row, index) in indices.by_ref().take(own.asked.points().len()).enumerate() {
            own.stretches.entry(index).or_default().push(row);
        }
    }
    Ok(all)
}

fn seed(key: &[String], stretch: i64) -> u64 {
    group_seed(stretch.cast_unsigned(), key)
}

/// Each stretch's total over one series, or over some records of the `population`.
fn of_series(all: &[Series], population: Option<&Model>) -> Result<Vec<(i64, Row)>> {
    let mut stretches: Vec<i64> = all
        .iter()
        .flat_map(|own| own.stretches.keys().copied())
        .collect();
    stretches.sort_unstable();
    stretches.dedup();
    // It is solved once for all its stretches, and forgotten after them.
    let model = population.unwrap_or(&all[0].model).clone();
    model.solve()?;
    let of_stretch = |&stretch: &i64| {
        let each: Vec<(&Series, Asked)> = all
            .iter()
            .filter_map(|own| Some((own, own.asked.select(own.stretches.get(&stretch)?))))
            .collect();
        let (seed, first) = (seed(&all[0].key, stretch), &each[0].1);
        let mut total = match population {
            Some(_) => {
                let labelled = each
                    .iter()
                    .map(|(own, asked)| Ok((&own.key[own.key.len() - 1][..], asked.queries()?)));
                model.total_of_records(&labelled.collect::<Result<Vec<_>>>()?, seed)?
            }
            None => model
                .total(first.queries()?, seed)
                .map_err(|error| first.places.blame(error))?,
        };
        if let errors @ [_, ..] = &each
            .iter()
            .filter_map(|own| own.1.errors_of(&own.0.model))
            .collect::<Vec<_>>()
            .concat()[..]
        {
            total = total.with_errors(errors, !seed)?;
        }
        Ok((
            stretch,
            Row {
                first: first.select(&[0]),
                total,
            },
        ))
    };
    stretches.par_iter().map(of_stretch).collect()
}

fn answer(key: Vec<String>, rows: Vec<Row>, request: &Predict) -> Result<Answer> {
    let mut asked = Asked::at(
        rows.iter().flat_map(|own| &own.first.x).copied().collect(),
        rows[0].first.dim,
    );
    asked.offsets = (0..asked.dim)
        .map(|axis| rows.iter().map(|own| own.first.offset(axis, 0)).collect())
        .collect();
    let totals: Vec<Total> = rows
        .into_iter()
        .map(|own| {
            if request.totals.average {
                own.total.average()
            } else {
                own.total
            }
        })
        .collect();
    let column = |name: &str, of: &(dyn Fn(&Total) -> f64 + Sync)| {
        numbers(name, totals.par_iter().map(of).collect())
    };
    let mut columns = vec![
        column("mean", &|own| own.mean),
        column("sd", &|own| own.sd),
        column("sd_obs", &|own| own.sd_obs),
    ];
    for level in &request.quantiles {
        let values = totals
            .par_iter()
            .map(|own| own.quantile(level.probability))
            .collect::<spectral_auto::Result<_>>()?;
        columns.push(numbers(format!("q{}", level.text), values));
    }
    columns.extend(request.above.iter().map(|threshold| {
        column(&format!("above{}", threshold.text), &|own| {
            own.above(threshold.value)
        })
    }));
    columns.push(column("count", &|own| own.count as f64));
    Ok(Answer {
        key,
        columns,
        asked,
    })
}

/// Groups are independent, and records share their mean. Outputs have units of their own, so they are never added together.
pub(crate) fn totals(
    mut questions: Questions,
    models: &Groups,
    request: &Predict,
) -> Result<Answers> {
    let all = series(&mut questions, request)?;
    let Questions {
        mut columns, table, ..
    } = questions;
    let (by, is_apart) = (models.by().len(), request.totals.each);
    let joins_records = !is_apart && columns.by.len() > by && models.columns().records.is_some();
    // The labels that a row of the answer keeps.
    let kept = if is_apart {
        0
    } else if joins_records {
        by + 1
    } else {
        by
    };
    let jobs: Vec<&[Series]> = all
        .chunk_by(|a, b| joins_records && a.key[..by] == b.key[..by])
        .collect();
    let (mut keys, mut sums) = (Vec::<&[String]>::new(), Vec::<BTreeMap<i64, Row>>::new());
    let mut known = BTreeMap::new();
    for some in jobs.chunks(GROUPS_AT_ONCE) {
        let job = |own: &&[Series]| {
            let population = joins_records
                .then(|| models.get(&own[0].key[..by]))
                .flatten();
            of_series(own, population).map_err(|error| error.in_group(&columns.by, &own[0].key))
        };
        for (own, rows) in some
            .iter()
            .zip(some.par_iter().map(job).collect::<Vec<_>>())
        {
            let key = &own[0].key[kept..];
            let place = *known.entry(key).or_insert_with(|| {
                keys.push(key);
                sums.push(BTreeMap::new());
                keys.len() - 1
            });
            for (stretch, row) in rows? {
                let both = match sums[place].remove(&stretch) {
                    Some(sum) => Row {
                        total: sum.total.plus(&row.total, seed(&own[0].key, !stretch)),
                        ..sum
                    },
                    None => row,
                };
                sums[place].insert(stretch, both);
            }
        }
    }
    let groups = keys
        .iter()
        .zip(sums)
        .map(|(key, rows)| answer(key.to_vec(), rows.into_values().collect(), request))
        .collect::<Result<_>>()?;
    columns.by.drain(..kept);
    (columns.covariates, columns.exposure) = (Vec::new(), None);
    Ok(Answers {
        columns,
        groups,
        keeps_lines: false,
        shows_lines: false,
        table,
    })
}
