//! The subcommand that adds rows: `update`.

use spectral_auto::{Groups, Model};

use crate::error::Result;
use crate::grouped::{Ledger, paired};
use crate::scoring::{rows_for, unfit_rows};
use crate::table::{Dialect, Origin};

/// The models with more rows, and how many those are.
pub(crate) fn update(
    groups: Groups,
    data: Origin,
    dialect: &Dialect,
    ledger: &mut Ledger,
) -> Result<(Groups, usize)> {
    let rows = rows_for(&groups, data, dialect)?;
    let set_aside = |model: &Model| {
        model
            .report()
            .outliers
            .iter()
            .filter(|outlier| outlier.set_aside)
            .count()
    };
    let mut models = groups.into_models();
    let is_alone = models.len() == 1;
    let updated = ledger.each(paired(&mut models.clone(), rows), |(model, part)| {
        let model = model?;
        let mut updated = model.update(&part.data).map_err(|error| data.blame(unfit_rows(error, &part.lines)))?;
        let mut warnings = updated.report().warnings;
        if let count @ 1.. = set_aside(&updated).saturating_sub(set_aside(&model)) {
            warnings.insert(0, format!("{count} of the new rows lie so far off that they are set aside; info lists them"));
        }
        if !is_alone {
            updated.unsolve();
        }
        Ok((updated, part.data.rows(), warnings))
    })?;
    ledger.warn(updated.iter().map(|(key, own)| (key, own.2.clone())));
    let added: usize = updated.iter().map(|own| own.1.1).sum();
    let mut updated: std::collections::HashMap<_, _> = updated.into_iter().collect();
    for (key, model) in &mut models {
        if let Some(own) = updated.remove(key) {
            *model = own.0;
        }
    }
    Ok((Groups::new(ledger.by.clone(), models)?, added))
}
