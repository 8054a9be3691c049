//! The jobs that answer queries: predictions and draws.

use std::collections::BTreeMap;

use spectral_auto::{Groups, Mat, Model};
use spectral_table::{Columns, Origin};

use crate::asked::Asked;
use crate::error::{Error, Result};
use crate::grouped::{Batch, Keyed, Paired, keyed, paired};
use crate::host::Host;
use crate::notice::Notice;
use crate::queries::{Laid, QueryTable, Wanted};
use crate::records::{each_record, labelled, of_record};
use crate::requests::{Predict, Queries, Sample};

/// A named column of answers.
#[derive(Clone, Debug, PartialEq)]
pub struct Numbers {
    /// Such as `mean`, `q0.5` or `draw_1`.
    pub name: String,
    /// One for each point.
    pub values: Vec<f64>,
}

fn numbers(name: impl Into<String>, values: Vec<f64>) -> Numbers {
    Numbers {
        name: name.into(),
        values,
    }
}

/// One group's points, with the answers for them.
#[derive(Debug)]
pub struct Answer {
    /// The group's value in each grouping column, and then the label of any record or output.
    pub key: Vec<String>,
    /// The answers.
    pub columns: Vec<Numbers>,
    pub(crate) asked: Asked,
}

impl Answer {
    /// The points, one after another.
    pub fn x(&self) -> &[f64] {
        &self.asked.x
    }

    /// If they came from a table, each one's line in the file or row in the frame.
    pub fn lines(&self) -> &[u32] {
        &self.asked.places.numbers
    }
}

/// Every group's answer.
#[derive(Debug)]
#[non_exhaustive]
pub struct Answers {
    /// The columns of the points.
    pub columns: Columns,
    /// There is at least one.
    pub groups: Vec<Answer>,
    /// Whether one table gave each group its own points.
    pub(crate) keeps_lines: bool,
    pub(crate) table: Option<QueryTable>,
}

/// A model's columns for some points. It may add notices.
type Question<'a> =
    dyn Fn(Keyed<&Model>, &Asked, &mut Vec<Notice>) -> Result<Vec<Numbers>> + Sync + 'a;

/// One group's answers, and what it has to say of them.
struct Reply {
    asked: Asked,
    columns: Vec<Numbers>,
    notices: Vec<Notice>,
}

fn reply(model: Keyed<&Model>, asked: Asked, question: &Question) -> Result<Reply> {
    let mut notices = Vec::new();
    let columns = question(model, &asked, &mut notices)?;
    Ok(Reply {
        asked,
        columns,
        notices,
    })
}

fn reply_ahead(own: &Keyed<Model>, count: usize, question: &Question) -> Result<Reply> {
    let model = &own.value;
    let mut reply = reply(
        own.with(model),
        Asked::at(model.ahead(count)?, model.dim()),
        question,
    )?;
    reply
        .notices
        .extend((!model.is_evenly_spaced()).then_some(Notice::UnevenSteps));
    Ok(reply)
}

/// Asks each group's model at its points.
fn answer(
    models: Groups,
    at: Option<Origin>,
    queries: &Queries,
    question: &Question,
    host: &dyn Host,
) -> Result<Answers> {
    let Laid {
        wanted,
        mut columns,
        table,
    } = queries.lay_out(&models, at, host)?;
    let keeps_lines = match &wanted {
        Wanted::Points(asked) => asked.labels.is_some() && columns.by.is_empty(),
        Wanted::ByGroup { .. } => true,
        Wanted::Ahead(_) => false,
    };
    // From here on, each record or output is a group of its own.
    let labels = columns.records.take().or(columns.outputs.take());
    columns.by.extend(labels);
    let batch = Batch {
        by: &columns.by,
        host,
    };
    let replies = match wanted {
        Wanted::Ahead(count) => {
            let each = keyed(models).into_iter().map(each_record);
            let each = each.collect::<Result<Vec<_>>>()?.into_iter().flatten();
            batch.each_keyed(each.collect(), |own| reply_ahead(&own, count, question))?
        }
        Wanted::Points(asked) => {
            let copies = std::iter::repeat_n(asked, models.models().len());
            let pair = |(own, work): (Keyed<Model>, Asked)| {
                own.map(|model| Paired {
                    model: Ok(model),
                    work,
                })
            };
            ask_each(
                batch,
                keyed(models).into_iter().zip(copies).map(pair).collect(),
                question,
            )?
        }
        Wanted::ByGroup { all, groups } => {
            let own = groups.into_iter().map(move |group| Keyed {
                value: all.select(&group.rows),
                key: group.key,
            });
            ask_each(batch, paired(models, own), question)?
        }
    };
    // Thousands of groups may have the same thing to say.
    let notices = replies.iter().flat_map(|own| &own.value.notices);
    let distinct: BTreeMap<String, &Notice> = notices.map(|own| (own.to_string(), own)).collect();
    distinct
        .into_values()
        .for_each(|notice| host.notice(notice));
    let answer = |Keyed { key, value }: Keyed<Reply>| Answer {
        key,
        columns: value.columns,
        asked: value.asked,
    };
    Ok(Answers {
        groups: replies.into_iter().map(answer).collect(),
        columns,
        keeps_lines,
        table,
    })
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

fn ask_each(
    batch: Batch,
    pairs: Vec<Keyed<Paired<Asked>>>,
    question: &Question,
) -> Result<Vec<Keyed<Reply>>> {
    batch.each_keyed(
        pairs.into_iter().flat_map(by_record).collect(),
        |Keyed {
             key,
             value: Paired { model, work },
         }| {
            reply(
                Keyed {
                    key,
                    value: &model?,
                },
                work,
                question,
            )
        },
    )
}

fn predictions(
    request: &Predict,
    model: &Model,
    asked: &Asked,
    notices: &mut Vec<Notice>,
) -> Result<Vec<Numbers>> {
    let at = asked.queries()?;
    let whole = model
        .predict(at.clone())
        .map_err(|error| asked.places.blame(error))?;
    let mut columns = vec![
        numbers("mean", whole.mean),
        numbers("sd", whole.sd),
        numbers("sd_obs", whole.sd_obs),
    ];
    if !request.quantiles.is_empty() {
        let predictive = model.predictive(at.clone())?;
        for level in &request.quantiles {
            columns.push(numbers(
                format!("q{}", level.text),
                predictive.quantiles(level.probability)?,
            ));
        }
    }
    let mut extras = if request.components {
        model.predict_components(at.clone())?
    } else {
        Vec::new()
    };
    let inputs = &model.columns().x;
    for (axis, input) in inputs.iter().enumerate().filter(|_| request.derivative) {
        if let Some(distance) = model.derivative_distance(axis) {
            notices.push(Notice::NoDerivative {
                input: input.name.clone(),
                distance,
            });
        }
        let name = if inputs.len() == 1 {
            "derivative".into()
        } else {
            format!("derivative_{}", input.name)
        };
        extras.push((name, model.predict_derivative(at.clone(), axis)?));
    }
    for (name, own) in extras {
        columns.extend([
            numbers(&name, own.mean),
            numbers(format!("{name}_sd"), own.sd),
        ]);
    }
    Ok(columns)
}

/// The mean and its standard deviations, at the request's points or those of the table `at`.
///
/// # Errors
/// If the queries are invalid or too many, or no group's model can answer them.
pub fn predict(
    models: Groups,
    at: Option<Origin>,
    request: &Predict,
    host: &dyn Host,
) -> Result<Answers> {
    let question: &Question =
        &|model, asked, notices| predictions(request, model.value, asked, notices);
    answer(models, at, &request.queries, question, host)
}

/// A seed for each group, by its key alone, so that its draws do not depend on which other groups there are.
fn group_seed(seed: u64, key: &[String]) -> u64 {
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

fn draws(
    request: &Sample,
    Keyed { key, value: model }: Keyed<&Model>,
    asked: &Asked,
) -> Result<Vec<Numbers>> {
    let seed = group_seed(request.seed, &key);
    let count = request.draws.get();
    let values = if request.prior {
        model.sample_prior(asked.queries()?, count, seed)
    } else {
        model.sample(asked.queries()?, count, seed)
    };
    let values = values.map_err(|error| asked.places.blame(error))?;
    Ok(draw_columns(&values))
}

fn draw_columns(values: &Mat<f64>) -> Vec<Numbers> {
    let column = |draw: usize| {
        numbers(
            format!("draw_{}", draw + 1),
            values.col_as_slice(draw).to_vec(),
        )
    };
    (0..values.ncols()).map(column).collect()
}

/// The outputs of each group are drawn together, once their points are laid out.
fn sample_outputs(
    models: Groups,
    at: Option<Origin>,
    request: &Sample,
    host: &dyn Host,
) -> Result<Answers> {
    let mut all = answer(
        models.clone(),
        at,
        &request.queries,
        &|_, _, _| Ok(Vec::new()),
        host,
    )?;
    let by = models.by().len();
    for own in all.groups.chunk_by_mut(|a, b| a.key[..by] == b.key[..by]) {
        let model = models.get(&own[0].key[..by]).ok_or(Error::UnknownGroup)?;
        let each = own
            .iter()
            .map(|own| Ok((&own.key[by][..], own.asked.queries()?)))
            .collect::<Result<Vec<_>>>()?;
        let draw = if request.prior {
            Model::sample_outputs_prior
        } else {
            Model::sample_outputs
        };
        let values = draw(
            model,
            &each,
            request.draws.get(),
            group_seed(request.seed, &own[0].key[..by]),
        )?;
        own.iter_mut()
            .zip(values)
            .for_each(|(own, values)| own.columns = draw_columns(&values));
    }
    Ok(all)
}

/// Draws of whole functions, which are independent from group to group. For counts they are rates, and for classes probabilities.
///
/// # Errors
/// As [`predict`].
pub fn sample(
    models: Groups,
    at: Option<Origin>,
    request: &Sample,
    host: &dyn Host,
) -> Result<Answers> {
    if models.columns().outputs.is_some() {
        return sample_outputs(models, at, request, host);
    }
    answer(
        models,
        at,
        &request.queries,
        &|model, asked, _| draws(request, model, asked),
        host,
    )
}
