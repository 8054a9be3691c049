//! The reports of all the groups.

use spectral_auto::{Groups, Report};

use super::json::json;
use super::text::text;
use crate::grouped::Ledger;

/// Each model's report, whose warnings are printed.
pub(crate) fn reports(groups: &Groups, ledger: &Ledger) -> Vec<Report> {
    let reports: Vec<Report> = groups.models().iter().map(|own| own.1.report()).collect();
    ledger.warn(
        groups
            .models()
            .iter()
            .zip(&reports)
            .map(|(own, report)| (&own.0, report.warnings.clone())),
    );
    reports
}

pub(crate) fn report(
    groups: &Groups,
    ledger: &Ledger,
    table_warnings: &[Vec<String>],
    as_json: bool,
) -> String {
    let mut reports = reports(groups, ledger);
    reports
        .iter_mut()
        .zip(table_warnings)
        .for_each(|(report, more)| report.warnings.extend_from_slice(more));
    let keyed = groups
        .models()
        .iter()
        .map(|own| own.0.clone())
        .zip(&reports);
    let columns = groups.columns();
    if as_json {
        ledger.json(keyed.map(|(key, report)| (key, json(report, columns))))
    } else {
        ledger.text(keyed.map(|(key, report)| (key, text(report, columns))))
    }
}
