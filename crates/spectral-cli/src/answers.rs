//! The subcommands that answer queries: `predict`, `sample` and `forecast`.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Mutex;

use spectral_auto::{Groups, Model};

use crate::args::Queries;
use crate::asked::{Answer, Asked, write_csv};
use crate::error::Result;
use crate::geotiff::{self, Grid};
use crate::grouped::{Found, Key, Ledger, paired};
use crate::output::warn;
use crate::queries::{Wanted, ahead};
use crate::table::Frame;
use crate::words;

type Numbers = Vec<(String, Vec<f64>)>;

/// Every group's answer.
pub struct Answers {
    /// With their values in the grouping columns.
    pub groups: Vec<(Key, Answer)>,
    /// Whether one table gave each group its own points.
    pub keeps_lines: bool,
    /// The GeoTIFF that they are meant for, if any.
    grid: Option<Grid>,
}

impl Answers {
    pub(crate) fn write(&self, output: Option<&Path>, by: &[String]) -> Result<()> {
        match self.grid.zip(output) {
            Some((grid, path)) => grid.write(path, &self.groups[0].1),
            None => write_csv(output, by, &self.groups, self.keeps_lines),
        }
    }
}

pub(crate) enum Question {
    Predict(Prediction),
    Sample(Draws),
}

/// Asks each group's model at its points.
pub(crate) fn answer(
    groups: Groups,
    question: &Question,
    queries: &Queries,
    frame: Option<&Frame>,
    output: Option<&Path>,
    ledger: &mut Ledger,
) -> Result<Answers> {
    let first = &groups.models()[0].1;
    let raster = output.filter(|path| geotiff::is_named(path) && first.dim() > 1);
    let grid = raster
        .map(|_| {
            Grid::new(
                queries,
                first.dim(),
                !groups.by().is_empty(),
                first.report().sphere,
            )
        })
        .transpose()?;
    let wanted = Wanted::new(&groups, queries, frame)?;
    let keeps_lines = matches!(wanted, Wanted::ByGroup(..));
    let steps = if let Wanted::Ahead(_, count) = wanted {
        Some(count)
    } else {
        None
    };
    let mut models = groups.into_models();
    let jobs: Vec<(Key, (Found, Asked))> = match wanted {
        Wanted::ByGroup(all, groups) => paired(
            &mut models,
            groups
                .into_iter()
                .map(|group| (group.key, all.select(&group.rows))),
        ),
        Wanted::Points(asked) | Wanted::Ahead(asked, _) => {
            let copies = std::iter::repeat_n(asked, models.len());
            models
                .into_iter()
                .zip(copies)
                .map(|((key, model), asked)| (key, (Ok(model), asked)))
                .collect()
        }
    };
    let all_warnings = Mutex::new(BTreeSet::new());
    let answers = ledger.each(jobs, |(model, mut asked)| {
        let model = model?;
        let mut warnings = Vec::new();
        if let Some(count) = steps {
            asked = ahead(&model, &asked, count)?;
            if !model.is_evenly_spaced() {
                warnings.push(
                    "the rows are not evenly spaced, so the steps ahead are their median gap"
                        .into(),
                );
            }
        }
        let columns = match question {
            Question::Predict(prediction) => prediction.columns(&model, &asked, &mut warnings)?,
            Question::Sample(draws) => draws.columns(&model, &asked)?,
        };
        all_warnings
            .lock()
            .iter_mut()
            .for_each(|all| all.extend(warnings.drain(..)));
        Ok(Answer { asked, columns })
    })?;
    all_warnings
        .into_inner()
        .iter()
        .flatten()
        .for_each(|warning| warn(warning));
    Ok(Answers {
        groups: answers,
        keeps_lines,
        grid,
    })
}

/// The columns of `predict`.
#[derive(Default)]
pub(crate) struct Prediction {
    pub quantiles: Vec<(String, f64)>,
    pub components: bool,
    pub derivative: bool,
}

impl Prediction {
    fn columns(&self, model: &Model, asked: &Asked, warnings: &mut Vec<String>) -> Result<Numbers> {
        let at = asked.queries()?;
        let whole = model
            .predict(at.clone())
            .map_err(|error| asked.blame(error))?;
        let mut columns = vec![
            ("mean".into(), whole.mean),
            ("sd".into(), whole.sd),
            ("sd_obs".into(), whole.sd_obs),
        ];
        if !self.quantiles.is_empty() {
            let predictive = model.predictive(at.clone())?;
            for (name, level) in &self.quantiles {
                columns.push((format!("q{name}"), predictive.quantiles(*level)?));
            }
        }
        let mut extras = if self.components {
            model.predict_components(at.clone())?
        } else {
            Vec::new()
        };
        for (axis, input) in asked.inputs.iter().enumerate().filter(|_| self.derivative) {
            if let Some(distance) = model.derivative_distance(axis) {
                warnings.push(format!(
                    "the model is too rough to have a derivative, so the slope is over {} of {}",
                    words::figure(distance),
                    input.name
                ));
            }
            let name = if asked.inputs.len() == 1 {
                "derivative".into()
            } else {
                format!("derivative_{}", input.name)
            };
            extras.push((name, model.predict_derivative(at.clone(), axis)?));
        }
        columns.extend(
            extras
                .into_iter()
                .flat_map(|(name, own)| [(name.clone(), own.mean), (format!("{name}_sd"), own.sd)]),
        );
        Ok(columns)
    }
}

/// The columns of `sample`.
pub(crate) struct Draws {
    pub count: usize,
    pub prior: bool,
    pub seed: u64,
}

impl Draws {
    fn columns(&self, model: &Model, asked: &Asked) -> Result<Numbers> {
        let &Self { count, prior, seed } = self;
        let values = if prior {
            model.sample_prior(asked.queries()?, count, seed)
        } else {
            model.sample(asked.queries()?, count, seed)
        };
        let values = values.map_err(|error| asked.blame(error))?;
        Ok((0..count)
            .map(|draw| {
                (
                    format!("draw_{}", draw + 1),
                    values.col_as_slice(draw).to_vec(),
                )
            })
            .collect())
    }
}
