//! Work on each group of rows. A table or a model with no grouping columns is one group.

use std::collections::HashMap;

use rayon::prelude::*;
use serde_json::{Map, Value};
use spectral_auto::{Groups, Model};
use spectral_table::{as_written, group_name, printable};

use crate::error::{Error, Result};
use crate::host::{Event, Host};
use crate::notice::Notice;

/// Notices are given for this many groups, and counted for the rest.
const NOTICED_GROUPS: usize = 20;

/// Something that belongs to one group.
#[derive(Clone, Debug)]
pub(crate) struct Keyed<T> {
    /// The group's value in each grouping column.
    pub key: Vec<String>,
    pub value: T,
}

impl<T> Keyed<T> {
    pub fn map<U>(self, change: impl FnOnce(T) -> U) -> Keyed<U> {
        Keyed {
            key: self.key,
            value: change(self.value),
        }
    }

    /// Something else of the same group.
    pub fn with<U>(&self, value: U) -> Keyed<U> {
        Keyed {
            key: self.key.clone(),
            value,
        }
    }
}

pub(crate) fn keyed(models: Groups) -> Vec<Keyed<Model>> {
    models
        .into_models()
        .into_iter()
        .map(|(key, value)| Keyed { key, value })
        .collect()
}

pub(crate) fn joined(
    by: &[String],
    models: impl IntoIterator<Item = Keyed<Model>>,
) -> Result<Groups> {
    let models = models.into_iter().map(|own| (own.key, own.value));
    Ok(Groups::new(by.to_vec(), models.collect())?)
}

/// Work for a group's model, which it may lack.
pub(crate) struct Paired<T> {
    pub model: Result<Model>,
    pub work: T,
}

/// Gives each item its group's model. Its key may be as our own CSV has it.
pub(crate) fn paired<T>(
    models: Groups,
    items: impl IntoIterator<Item = Keyed<T>>,
) -> Vec<Keyed<Paired<T>>> {
    let mut models: HashMap<_, _> = models.into_models().into_iter().collect();
    let written = |key: &Vec<String>| {
        key.iter()
            .map(|label| as_written(label).into_owned())
            .collect()
    };
    let mut spellings: HashMap<Vec<String>, Vec<String>> = models
        .keys()
        .map(|key| (written(key), key.clone()))
        .collect();
    spellings.retain(|written, _| !models.contains_key(written));
    let pair = |mut item: Keyed<T>| {
        item.key = spellings.remove(&item.key).unwrap_or(item.key);
        let model = models.remove(&item.key).ok_or(Error::UnknownGroup);
        item.map(|work| Paired { model, work })
    };
    items.into_iter().map(pair).collect()
}

/// A job over the groups, which tells its host of those that fail.
#[derive(Clone, Copy)]
pub(crate) struct Batch<'a> {
    pub by: &'a [String],
    pub host: &'a dyn Host,
}

impl Batch<'_> {
    /// The results of the groups that have one. It fails if none has.
    pub fn successes<T>(self, results: Vec<Keyed<Result<T>>>) -> Result<Vec<Keyed<T>>> {
        let mut kept = Vec::new();
        for Keyed { key, value } in results {
            match value {
                Ok(value) => kept.push(Keyed { key, value }),
                Err(error) => self.fail(&key, error)?,
            }
        }
        if kept.is_empty() {
            Err(Error::EveryGroupFailed)
        } else {
            Ok(kept)
        }
    }

    /// One group's error ends the job only if it would end the others too.
    fn fail(self, key: &[String], error: Error) -> Result<()> {
        if self.by.is_empty() || error.is_usage() {
            return Err(error);
        }
        self.host
            .notice(&Notice::GroupFailed(error.in_group(self.by, key).into()));
        Ok(())
    }

    /// Does a job for each item, in parallel. Each is dropped as its job ends, which bounds the memory.
    pub fn each<I: Send, T: Send>(
        self,
        items: Vec<Keyed<I>>,
        job: impl Fn(I) -> Result<T> + Sync,
    ) -> Result<Vec<Keyed<T>>> {
        self.each_keyed(items, |item| job(item.value))
    }

    /// The same for a job that needs to know its group.
    pub fn each_keyed<I: Send, T: Send>(
        self,
        items: Vec<Keyed<I>>,
        job: impl Fn(Keyed<I>) -> Result<T> + Sync,
    ) -> Result<Vec<Keyed<T>>> {
        let _ = self.host.progress(Event::Groups(items.len()));
        let counted = |item: Keyed<I>| {
            let done = Keyed {
                key: item.key.clone(),
                value: job(item),
            };
            let _ = self.host.progress(Event::GroupDone);
            done
        };
        let results = items.into_par_iter().with_max_len(1).map(counted).collect();
        let _ = self.host.progress(Event::Finished);
        self.successes(results)
    }

    pub fn notify(self, notices: impl IntoIterator<Item = Keyed<Vec<Notice>>>) {
        let mut groups = notices.into_iter().filter(|own| !own.value.is_empty());
        for Keyed { key, value } in groups.by_ref().take(NOTICED_GROUPS) {
            for notice in value {
                self.host.notice(&if key.is_empty() {
                    notice
                } else {
                    Notice::InGroup {
                        group: group_name(self.by, &key),
                        notice: Box::new(notice),
                    }
                });
            }
        }
        if let more @ 1.. = groups.count() {
            self.host.notice(&Notice::MoreGroups(more));
        }
    }
}

/// One object for each group, or the only one.
pub(crate) fn json_by_group(
    by: &[String],
    objects: impl IntoIterator<Item = Keyed<Value>>,
) -> Value {
    let labelled = |Keyed { key, value }: Keyed<Value>| {
        let mut all = Map::new();
        if !key.is_empty() {
            all.insert("group".into(), by.iter().cloned().zip(key).collect());
        }
        if let Value::Object(fields) = value {
            all.extend(fields);
        }
        Value::Object(all)
    };
    let mut all: Vec<Value> = objects.into_iter().map(labelled).collect();
    if by.is_empty() {
        all.remove(0)
    } else {
        Value::Object(Map::from_iter([("groups".into(), all.into())]))
    }
}

/// One paragraph for each group, under its name.
pub(crate) fn text_by_group(
    by: &[String],
    paragraphs: impl IntoIterator<Item = Keyed<String>>,
) -> String {
    let titled = |Keyed { key, value }: Keyed<String>| {
        if key.is_empty() {
            value
        } else {
            format!("{}\n{value}", printable(&group_name(by, &key)))
        }
    };
    paragraphs
        .into_iter()
        .map(titled)
        .collect::<Vec<_>>()
        .join("\n\n")
}
