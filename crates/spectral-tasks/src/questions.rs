//! Each group, record or output with its own points, ready to be asked.

use std::collections::BTreeMap;

use spectral_auto::{Groups, Model};
use spectral_table::{Columns, Origin};

use crate::answers::{Answer, Answers, Numbers};
use crate::asked::Asked;
use crate::error::Result;
use crate::grouped::{Batch, Keyed, Paired, keyed, paired};
use crate::host::Host;
use crate::notice::Notice;
use crate::queries::{Laid, QueryTable, Wanted};
use crate::records::{each_record, labelled, of_record};
use crate::requests::Queries;

/// A model's columns for some points. It may add notices.
pub(crate) type Question<'a> =
    dyn Fn(Keyed<&Model>, &Asked, &mut Vec<Notice>) -> Result<Vec<Numbers>> + Sync + 'a;

pub(crate) struct Questions {
    /// Each record or output is a group of its own, with its label after the others.
    pub columns: Columns,
    pub each: Vec<Keyed<Paired<Asked>>>,
    /// Whether one table gave each group its own points.
    pub keeps_lines: bool,
    pub table: Option<QueryTable>,
}

/// A group's queries for each of their records or outputs, if they have labels. With none, every output is asked.
fn by_record(own: Keyed<Paired<Asked>>) -> Vec<Keyed<Paired<Asked>>> {
    let (Ok(model), asked) = (&own.value.model, &own.value.work) else {
        return vec![own];
    };
    let part = |label: &str, work: Asked| {
        of_record(
            &own.key,
            label,
            Paired {
                model: labelled(model, label),
                work,
            },
        )
    };
    match (&asked.labels, model.outputs()) {
        (Some(labels), _) => {
            // They share this work. If it fails, each says so.
            let _ = model.solve();
            let labels = labels.spelled_as(model);
            labels
                .groups()
                .into_iter()
                .map(|(label, rows)| part(label, asked.select(&rows)))
                .collect()
        }
        (None, outputs) if outputs.is_empty() => vec![own],
        (None, outputs) => outputs
            .into_iter()
            .map(|label| part(label, asked.clone()))
            .collect(),
    }
}

/// A seed for each group, by its key alone, so that its draws do not depend on which other groups there are.
pub(crate) fn group_seed(seed: u64, key: &[String]) -> u64 {
    // No text has this byte, so it keeps the labels apart.
    let bytes = key.iter().flat_map(|label| label.bytes().chain([0xff]));
    // Each step is the mixer of Steele et al. (2014).
    bytes.fold(seed, |seed, byte| {
        let seed = seed.wrapping_add(0x9e37_79b9_7f4a_7c15) ^ u64::from(byte);
        let seed = (seed ^ (seed >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let seed = (seed ^ (seed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        seed ^ (seed >> 31)
    })
}

fn ahead(model: Model, count: usize) -> Paired<Asked> {
    match model.ahead(count) {
        Ok(x) => Paired {
            work: Asked::at(x, model.dim()),
            model: Ok(model),
        },
        Err(error) => Paired {
            work: Asked::at(Vec::new(), model.dim()),
            model: Err(error.into()),
        },
    }
}

impl Questions {
    /// At the request's points, or those of the table `at`, which may have known errors.
    pub fn new(
        models: Groups,
        at: Option<Origin>,
        queries: &Queries,
        has_errors: bool,
        host: &dyn Host,
    ) -> Result<Self> {
        let Laid {
            wanted,
            mut columns,
            table,
        } = queries.lay_out(&models, at, has_errors, host)?;
        let keeps_lines = match &wanted {
            Wanted::Points(asked) => asked.labels.is_some() && columns.by.is_empty(),
            Wanted::ByGroup { .. } => true,
            Wanted::Ahead(_) => false,
        };
        let labels = columns.records.take().or(columns.outputs.take());
        columns.by.extend(labels);
        let each: Vec<_> = match wanted {
            Wanted::Ahead(count) => {
                let each = keyed(models)
                    .into_iter()
                    .map(each_record)
                    .collect::<Result<Vec<_>>>()?;
                let is_uneven = |own: &Keyed<Model>| {
                    !own.value.is_evenly_spaced() && own.value.ahead(1).is_ok()
                };
                if each.iter().flatten().any(is_uneven) {
                    host.notice(&Notice::UnevenSteps);
                }
                each.into_iter()
                    .flatten()
                    .map(|own| own.map(|model| ahead(model, count)))
                    .collect()
            }
            Wanted::Points(asked) => {
                let copies = std::iter::repeat_n(asked, models.models().len());
                let pair = |(own, work): (Keyed<Model>, Asked)| {
                    own.map(|model| Paired {
                        model: Ok(model),
                        work,
                    })
                };
                keyed(models)
                    .into_iter()
                    .zip(copies)
                    .map(pair)
                    .flat_map(by_record)
                    .collect()
            }
            Wanted::ByGroup { all, groups } => {
                let own = groups.into_iter().map(move |group| Keyed {
                    value: all.select(&group.rows),
                    key: group.key,
                });
                paired(models, own)
                    .into_iter()
                    .flat_map(by_record)
                    .collect()
            }
        };
        Ok(Self {
            columns,
            each,
            keeps_lines,
            table,
        })
    }

    /// Asks each model at its points.
    pub fn answered(self, question: &Question, host: &dyn Host) -> Result<Answers> {
        let Self {
            columns,
            each,
            keeps_lines,
            table,
        } = self;
        let replies = Batch {
            by: &columns.by,
            host,
        }
        .each_keyed(
            each,
            |Keyed {
                 key,
                 value: Paired { model, work },
             }| {
                let mut notices = Vec::new();
                let columns = question(
                    Keyed {
                        key,
                        value: &model?,
                    },
                    &work,
                    &mut notices,
                )?;
                Ok((work, columns, notices))
            },
        )?;
        // Thousands of groups may have the same thing to say.
        let distinct: BTreeMap<String, &Notice> = replies
            .iter()
            .flat_map(|own| &own.value.2)
            .map(|own| (own.to_string(), own))
            .collect();
        distinct
            .into_values()
            .for_each(|notice| host.notice(notice));
        let groups = replies
            .into_iter()
            .map(
                |Keyed {
                     key,
                     value: (asked, columns, _),
                 }| Answer {
                    key,
                    columns,
                    asked,
                },
            )
            .collect();
        Ok(Answers {
            groups,
            columns,
            keeps_lines,
            shows_lines: false,
            table,
        })
    }
}
