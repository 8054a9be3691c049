//! Work on each group of rows. A table or a model with no grouping columns is one group.

use std::path::Path;

use rayon::prelude::*;
use serde_json::{Map, Value, json};
use spectral_auto::{Data, Groups, Model};

use crate::error::{Failure, Result};
use crate::output::{complain, warn};
use crate::table::Table;

/// Warnings are printed for this many groups, and counted for the rest.
const WARNED_GROUPS: usize = 20;

pub(crate) type Key = Vec<String>;

/// One group's rows, and their lines.
pub(crate) struct Part {
    pub key: Key,
    pub data: Data,
    pub lines: Vec<u32>,
}

pub(crate) fn parts(mut table: Table) -> Result<Vec<Part>> {
    let groups = table.groups();
    table.by.clear();
    let (data, lines) = table.into_rows()?;
    if groups.is_empty() {
        return Ok(vec![Part {
            key: Vec::new(),
            data,
            lines,
        }]);
    }
    let part = |group: crate::table::Group| {
        Ok(Part {
            data: data.select(&group.rows)?,
            lines: group.rows.iter().map(|&row| lines[row]).collect(),
            key: group.key,
        })
    };
    groups.into_iter().map(part).collect()
}

pub(crate) fn load(path: &Path) -> Result<Groups> {
    let groups = if path == Path::new("-") {
        Groups::read(std::io::stdin())
    } else {
        Groups::load(path)
    };
    groups.map_err(|error| Failure::from(error).in_file(path))
}

/// Such as "shop=north, item=7".
pub(crate) fn name(by: &[String], key: &[String]) -> String {
    by.iter()
        .zip(key)
        .map(|(column, value)| format!("{column}={value}"))
        .collect::<Vec<_>>()
        .join(", ")
}

/// Names the groups that fail as it goes, and remembers them for the exit status.
pub(crate) struct Ledger {
    pub by: Vec<String>,
    failed: usize,
}

impl Ledger {
    pub fn new(by: &[String]) -> Self {
        Self {
            by: by.to_vec(),
            failed: 0,
        }
    }

    /// The results of the groups that have one. It fails if none has.
    pub fn successes<T>(&mut self, results: Vec<(Key, Result<T>)>) -> Result<Vec<(Key, T)>> {
        let mut kept = Vec::new();
        for (key, result) in results {
            match result {
                Ok(value) => kept.push((key, value)),
                Err(failure) if self.by.is_empty() || matches!(failure, Failure::Usage(_)) => {
                    return Err(failure);
                }
                Err(failure) => {
                    self.failed += 1;
                    complain(&format!("{}: {failure}", name(&self.by, &key)));
                }
            }
        }
        if kept.is_empty() {
            Err(Failure::Data("every group failed".into()))
        } else {
            Ok(kept)
        }
    }

    /// Does a job for each item, in parallel. Each is dropped as its job ends, which bounds the memory.
    pub fn each<I: Send, T: Send>(
        &mut self,
        items: Vec<(Key, I)>,
        job: impl Fn(I) -> Result<T> + Sync,
    ) -> Result<Vec<(Key, T)>> {
        self.successes(
            items
                .into_par_iter()
                .with_max_len(1)
                .map(|(key, item)| (key, job(item)))
                .collect(),
        )
    }

    pub fn warn<'a>(&self, warnings: impl IntoIterator<Item = (&'a Key, Vec<String>)>) {
        let mut warned = warnings.into_iter().filter(|own| !own.1.is_empty());
        for (key, own) in warned.by_ref().take(WARNED_GROUPS) {
            let prefix = if key.is_empty() {
                String::new()
            } else {
                name(&self.by, key) + ": "
            };
            own.iter()
                .for_each(|warning| warn(&format!("{prefix}{warning}")));
        }
        match warned.count() {
            0 => {}
            more => warn(&format!(
                "{more} more groups have warnings, which the JSON of fit lists"
            )),
        }
    }

    /// One object for each group, or the only one.
    pub fn json(&self, objects: impl IntoIterator<Item = (Key, Value)>) -> String {
        let labelled = |(key, object): (Key, Value)| {
            let mut all = Map::new();
            if !key.is_empty() {
                all.insert("group".into(), self.by.iter().cloned().zip(key).collect());
            }
            if let Value::Object(fields) = object {
                all.extend(fields);
            }
            Value::Object(all)
        };
        let mut all: Vec<Value> = objects.into_iter().map(labelled).collect();
        format!(
            "{:#}",
            if self.by.is_empty() {
                all.remove(0)
            } else {
                json!({"groups": all})
            }
        )
    }

    /// One paragraph for each group, under its name.
    pub fn text(&self, paragraphs: impl IntoIterator<Item = (Key, String)>) -> String {
        let titled = |(key, text): (Key, String)| {
            if key.is_empty() {
                text
            } else {
                format!("{}\n{text}", name(&self.by, &key))
            }
        };
        paragraphs
            .into_iter()
            .map(titled)
            .collect::<Vec<_>>()
            .join("\n\n")
    }

    pub fn finish(self) -> Result<()> {
        match self.failed {
            0 => Ok(()),
            1 => Err(Failure::Data(
                "1 group failed, and the others were done".into(),
            )),
            count => Err(Failure::Data(format!(
                "{count} groups failed, and the others were done"
            ))),
        }
    }
}

/// A group's model, which it may lack.
pub(crate) type Found = Result<Model>;

/// Takes each group's model out of `models`, in the order of the `items`.
pub(crate) fn paired<T>(
    models: &mut Vec<(Key, Model)>,
    items: impl IntoIterator<Item = (Key, T)>,
) -> Vec<(Key, (Found, T))> {
    let order: std::collections::HashMap<Key, usize> =
        models.iter().map(|own| own.0.clone()).zip(0..).collect();
    let mut left: Vec<Option<(Key, Model)>> = models.drain(..).map(Some).collect();
    let pair = |(key, item): (Key, T)| {
        let found = order
            .get(&key)
            .and_then(|&index| left[index].take())
            .map(|own| own.1);
        (
            key,
            (
                found.ok_or_else(|| Failure::Data("the model file has no such group".into())),
                item,
            ),
        )
    };
    let pairs = items.into_iter().map(pair).collect();
    models.extend(left.into_iter().flatten());
    pairs
}
