//! The steps ahead, with their covariates from a table.

use std::collections::{BTreeMap, BTreeSet};

use spectral_auto::{Groups, Model};
use spectral_table::Origin;

use crate::asked::Asked;
use crate::columns::table_column;
use crate::describe::exact_place;
use crate::error::{Error, Result};
use crate::grouped::{Keyed, Paired, keyed};
use crate::host::Host;
use crate::questions::Questions;
use crate::records::each_record;
use crate::requests::{Forecast, Queries};

/// A row belongs to a step if it lies within this share of a step of it.
const NEAR: f64 = 0.25;

fn lacking(model: &Model, point: &[f64], rows: usize) -> Error {
    let places = point
        .iter()
        .zip(&model.columns().x)
        .map(|(&at, x)| exact_place(at, &table_column(x)));
    Error::FutureStep {
        step: places.collect::<Vec<_>>().join(", "),
        rows,
    }
}

/// The rows for each of so many steps, or with no count, of all those up to the last row. Rows that are not evenly spaced
/// have no steps of their own, so they go on at the table's.
fn steps(model: &Model, all: &Asked, count: Option<usize>) -> Result<Asked> {
    let (axis, x) = (model.time_axis().unwrap_or(0), all.points());
    let (first, dim) = (model.ahead(2)?, model.dim());
    let near = NEAR * (first[dim + axis] - first[axis]);
    let is_even = model.is_evenly_spaced();
    let start = if is_even {
        first[axis] - near
    } else {
        model.domain().upper(axis).next_up()
    };
    let mut later: Vec<usize> = (0..x.len())
        .filter(|&row| x.point(row)[axis] >= start)
        .collect();
    later.sort_by(|&a, &b| x.point(a)[axis].total_cmp(&x.point(b)[axis]));
    if !is_even && dim == 1 && later.len() >= count.unwrap_or(1) {
        return Ok(all.select(&later[..count.unwrap_or(later.len())]));
    }
    let place = |point: &[f64]| {
        (0..dim)
            .filter(|&own| own != axis)
            .map(|own| (point[own] + 0.0).to_bits())
            .collect::<Vec<_>>()
    };
    let mut series = BTreeMap::<_, Vec<usize>>::new();
    later
        .iter()
        .for_each(|&row| series.entry(place(x.point(row))).or_default().push(row));
    // One step more than there are rows shows whether any is skipped.
    let most = count.unwrap_or(series.values().map(Vec::len).max().unwrap_or(0) + 1);
    let end = later
        .last()
        .filter(|_| count.is_none())
        .map_or(f64::INFINITY, |&row| x.point(row)[axis] + near);
    let row = |point: &[f64]| {
        let own = series.get(&place(point)).map_or(&[][..], Vec::as_slice);
        let [from, to] = [-near, near]
            .map(|side| own.partition_point(|&row| x.point(row)[axis] < point[axis] + side));
        if to == from + 1 {
            Ok(own[from])
        } else {
            Err(lacking(model, point, to - from))
        }
    };
    let rows = model
        .ahead(most)?
        .chunks(dim)
        .filter(|point| point[axis] <= end)
        .map(row)
        .collect::<Result<Vec<_>>>()?;
    Ok(all.select(&rows))
}

/// Every group, record and output at its next steps. A table without their labels serves them all.
pub(crate) fn questions(
    models: &Groups,
    future: Origin,
    request: &Forecast,
    host: &dyn Host,
) -> Result<Questions> {
    let queries = Queries {
        dialect: request.fit.dialect.clone(),
        ..Queries::default()
    };
    let mut all = Questions::new(models.clone(), Some(future), &queries, false, host)?;
    if all.columns.by.len() == models.by().len() {
        all.columns.by.extend(models.columns().records.clone());
    }
    let mut each = Vec::new();
    for Keyed {
        key,
        value: Paired { model, work },
    } in std::mem::take(&mut all.each)
    {
        // The table may hold groups that were not fitted.
        let Ok(model) = model else {
            continue;
        };
        let own = if key.len() < all.columns.by.len() {
            each_record(Keyed { key, value: model })?
        } else {
            vec![Keyed { key, value: model }]
        };
        each.extend(
            own.into_iter()
                .map(|own| own.map(|model| (model, work.clone()))),
        );
    }
    let known: BTreeSet<Vec<String>> = each.iter().map(|own| own.key.clone()).collect();
    for own in keyed(models.clone())
        .into_iter()
        .filter(|own| !known.contains(&own.key))
    {
        let absent = each_record(own)?
            .into_iter()
            .filter(|own| !known.contains(&own.key));
        each.extend(absent.map(|own| {
            own.map(|model| {
                let none = Asked::at(Vec::new(), model.dim());
                (model, none)
            })
        }));
    }
    let count = request.ahead.map(usize::from);
    for Keyed {
        key,
        value: (model, rows),
    } in each
    {
        let work =
            steps(&model, &rows, count).map_err(|error| error.in_group(&all.columns.by, &key));
        all.each.push(Keyed {
            value: Paired {
                model: Ok(model),
                work: work.map_err(|error| error.in_table(future))?,
            },
            key,
        });
    }
    Ok(Questions {
        keeps_lines: false,
        ..all
    })
}
