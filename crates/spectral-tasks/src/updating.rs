//! The job that adds rows.

use std::collections::HashMap;

use spectral_auto::{Groups, Model};
use spectral_table::{Dialect, Origin};

use crate::describe::warnings;
use crate::error::{Error, Result};
use crate::grouped::{Batch, Keyed, Paired, joined, keyed, paired};
use crate::host::Host;
use crate::notice::Notice;
use crate::records::is_population;
use crate::rows::Rows;

/// What an update gives.
#[derive(Debug)]
#[non_exhaustive]
pub struct Updated {
    /// Every group's model, with or without new rows.
    pub models: Groups,
    /// The number of new rows, without any copies.
    pub added: usize,
}

/// One group's model with its new rows.
struct Grown {
    model: Model,
    added: usize,
    notices: Vec<Notice>,
}

fn set_aside(model: &Model) -> usize {
    let outliers = model.report().outliers;
    outliers.iter().filter(|outlier| outlier.set_aside).count()
}

fn grown(old: &Model, rows: &Rows) -> Result<Grown> {
    let model = match (rows.records(Some(old))?, rows.outputs(Some(old))?) {
        (Some(records), _) => old.update_records(&records),
        (_, Some(outputs)) => old.update_outputs(&outputs),
        _ if is_population(old) => {
            return Err(Error::LacksRecords(
                old.columns().records.clone().unwrap_or_default(),
            ));
        }
        _ => old.update(&rows.data),
    };
    let model = model.map_err(|error| rows.places.blame_new(error))?;
    let mut notices = warnings(model.report().warnings);
    if let count @ 1.. = set_aside(&model).saturating_sub(set_aside(old)) {
        notices.insert(0, Notice::NewRowsSetAside(count));
    }
    Ok(Grown {
        added: model.report().rows - old.report().rows,
        model,
        notices,
    })
}

/// Adds a table's rows to the models, and keeps their parameters.
///
/// # Errors
/// If the table cannot be read, or no group's model can take its rows.
pub fn update(models: Groups, rows: Origin, dialect: &Dialect, host: &dyn Host) -> Result<Updated> {
    let by = models.by().to_vec();
    let batch = Batch { by: &by, host };
    let is_alone = models.models().len() == 1;
    let new = Rows::for_models(&models, rows, dialect, host)?;
    let all = batch.each(paired(models.clone(), new), |Paired { model, work }| {
        let mut grown = grown(&model?, &work).map_err(|error| error.in_table(rows))?;
        // One model keeps its posterior for its next use. Thousands could not.
        if !is_alone {
            grown.model.unsolve();
        }
        Ok(grown)
    })?;
    batch.notify(all.iter().map(|own| own.with(own.value.notices.clone())));
    let added = all.iter().map(|own| own.value.added).sum();
    let mut changed: HashMap<_, _> = all
        .into_iter()
        .map(|own| (own.key, own.value.model))
        .collect();
    let latest = |old: Keyed<Model>| {
        let new = changed.remove(&old.key);
        old.map(|old| new.unwrap_or(old))
    };
    Ok(Updated {
        models: joined(&by, keyed(models).into_iter().map(latest))?,
        added,
    })
}
