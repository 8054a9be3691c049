//! The reports of all the groups.

use rayon::prelude::*;
use spectral_auto::{Groups, Model, Report};
use spectral_options::{Message, Spelling};
use spectral_table::{Columns, printable_lines};

use super::findings::Findings;
use super::json::json;
use super::text::text;
use crate::columns::table_columns;
use crate::grouped::{Batch, Keyed, json_by_group, text_by_group};
use crate::host::Host;
use crate::notice::Notice;

/// One group's report, and the notices about its own rows.
#[derive(Debug)]
pub(crate) struct Entry {
    pub report: Report,
    pub notices: Vec<Notice>,
    findings: Findings,
}

impl Entry {
    pub fn new(model: Model, report: Report, notices: Vec<Notice>) -> Self {
        Self {
            report,
            notices,
            findings: Findings::new(model),
        }
    }
}

/// What some models found, in the data's units.
#[derive(Debug)]
pub struct Description {
    columns: Columns,
    /// About the whole table.
    notices: Vec<Notice>,
    entries: Vec<Keyed<Entry>>,
}

pub(crate) fn warnings(report: Vec<String>) -> Vec<Notice> {
    report.into_iter().map(Notice::Model).collect()
}

impl Description {
    /// It tells the host of the reports' warnings.
    pub(crate) fn new(
        columns: Columns,
        notices: Vec<Notice>,
        entries: Vec<Keyed<Entry>>,
        host: &dyn Host,
    ) -> Self {
        let of_group = |own: &Keyed<Entry>| own.with(warnings(own.value.report.warnings.clone()));
        Batch {
            by: &columns.by,
            host,
        }
        .notify(entries.iter().map(of_group));
        Self {
            columns,
            notices,
            entries,
        }
    }

    /// Each model's report, in the order of the groups.
    pub fn reports(&self) -> impl Iterator<Item = &Report> {
        self.entries.iter().map(|own| &own.value.report)
    }

    /// In words.
    pub fn text(&self) -> String {
        let paragraph = |own: &Keyed<Entry>| {
            own.with(text(
                &own.value.report,
                &self.columns,
                own.value.findings.lines(&own.value.report),
            ))
        };
        printable_lines(&text_by_group(
            &self.columns.by,
            self.entries.par_iter().map(paragraph).collect::<Vec<_>>(),
        ))
    }

    /// As JSON. Its warnings name options in this spelling. The intervals and the shares in it take further solves.
    pub fn json(&self, spelling: &dyn Spelling) -> serde_json::Value {
        let found = |own: &Keyed<Entry>| {
            let mut all = serde_json::json!({});
            own.value.findings.add_json(&mut all);
            all
        };
        let found: Vec<serde_json::Value> = self.entries.par_iter().map(found).collect();
        let object = |(own, found): (&Keyed<Entry>, serde_json::Value)| {
            let Entry {
                report, notices, ..
            } = &own.value;
            let mut warnings = report.warnings.clone();
            warnings.extend(
                self.notices
                    .iter()
                    .chain(notices)
                    .map(|notice| notice.sentence(spelling)),
            );
            let mut all = json(report, &warnings, &self.columns);
            found
                .as_object()
                .into_iter()
                .flatten()
                .for_each(|(name, value)| all[name] = value.clone());
            own.with(all)
        };
        json_by_group(&self.columns.by, self.entries.iter().zip(found).map(object))
    }
}

/// What some models found.
pub fn info(models: &Groups, host: &dyn Host) -> Description {
    let entry = |(key, model): &(Vec<String>, Model)| Keyed {
        key: key.clone(),
        value: Entry::new(model.clone(), model.report(), Vec::new()),
    };
    Description::new(
        table_columns(models),
        Vec::new(),
        models.models().iter().map(entry).collect(),
        host,
    )
}
