//! The reports of all the groups.

use spectral_auto::{Groups, Model, Report};
use spectral_options::{Message, Spelling};
use spectral_table::{Columns, printable_lines};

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
        let paragraph = |own: &Keyed<Entry>| own.with(text(&own.value.report, &self.columns));
        printable_lines(&text_by_group(
            &self.columns.by,
            self.entries.iter().map(paragraph),
        ))
    }

    /// As JSON. Its warnings name options in this spelling.
    pub fn json(&self, spelling: &dyn Spelling) -> serde_json::Value {
        let object = |own: &Keyed<Entry>| {
            let Entry { report, notices } = &own.value;
            let mut warnings = report.warnings.clone();
            warnings.extend(
                self.notices
                    .iter()
                    .chain(notices)
                    .map(|notice| notice.sentence(spelling)),
            );
            own.with(json(report, &warnings, &self.columns))
        };
        json_by_group(&self.columns.by, self.entries.iter().map(object))
    }
}

/// What some models found.
pub fn info(models: &Groups, host: &dyn Host) -> Description {
    let entry = |(key, model): &(Vec<String>, Model)| Keyed {
        key: key.clone(),
        value: Entry {
            report: model.report(),
            notices: Vec::new(),
        },
    };
    Description::new(
        table_columns(models),
        Vec::new(),
        models.models().iter().map(entry).collect(),
        host,
    )
}
