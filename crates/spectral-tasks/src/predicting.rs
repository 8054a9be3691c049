//! The job that predicts.

use spectral_auto::{Groups, Model};
use spectral_options::option;
use spectral_table::Origin;

use crate::answers::{Answers, Numbers, numbers};
use crate::asked::Asked;
use crate::error::{Error, Result};
use crate::host::Host;
use crate::notice::Notice;
use crate::questions::Questions;
use crate::requests::{Predict, Totals};
use crate::totals::totals;

fn predictions(
    request: &Predict,
    model: &Model,
    asked: &Asked,
    notices: &mut Vec<Notice>,
) -> Result<Vec<Numbers>> {
    let (at, errors) = (asked.queries()?, asked.errors_of(model));
    let mut whole = model
        .predict(at.clone())
        .map_err(|error| asked.places.blame(error))?;
    whole
        .sd_obs
        .iter_mut()
        .zip(errors.unwrap_or_default())
        .for_each(|(sd, error)| *sd = sd.hypot(*error));
    let mut columns = vec![
        numbers("mean", whole.mean),
        numbers("sd", whole.sd),
        numbers("sd_obs", whole.sd_obs),
    ];
    if !(request.quantiles.is_empty() && request.above.is_empty() && errors.is_none()) {
        let predictive = match errors {
            Some(own) => model.predictive_with_errors(at.clone(), own),
            None => model.predictive(at.clone()),
        };
        let predictive = predictive.map_err(|error| asked.places.blame(error))?;
        for level in &request.quantiles {
            columns.push(numbers(
                format!("q{}", level.text),
                predictive.quantiles(level.probability)?,
            ));
        }
        for threshold in &request.above {
            columns.push(numbers(
                format!("above{}", threshold.text),
                predictive.above(threshold.value)?,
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

impl Predict {
    /// Whether it asks for totals.
    pub(crate) fn checked_totals(&self) -> Result<bool> {
        let Totals {
            sum,
            average,
            per,
            each,
        } = self.totals;
        let first = |given: [(bool, _); 2]| {
            given
                .into_iter()
                .find_map(|(is_given, name)| is_given.then_some(name))
        };
        let total = first([
            (sum, option!(Totals.sum)),
            (average, option!(Totals.average)),
        ]);
        let parts = first([
            (self.components, option!(Predict.components)),
            (self.derivative, option!(Predict.derivative)),
        ]);
        match (
            total,
            parts,
            first([
                (per.is_some(), option!(Totals.per)),
                (each, option!(Totals.each)),
            ]),
        ) {
            _ if sum && average => Err(Error::Exclusive([
                option!(Totals.sum),
                option!(Totals.average),
            ])),
            (Some(total), Some(parts), _) => Err(Error::Exclusive([total, parts])),
            (None, _, Some(option)) => Err(Error::NeedsTotal(option)),
            _ => Ok(total.is_some()),
        }
    }

    /// Its answers for points that are laid out. Totals of records need the `models` of them all.
    pub(crate) fn answered(
        &self,
        questions: Questions,
        models: &Groups,
        host: &dyn Host,
    ) -> Result<Answers> {
        match self.checked_totals()? {
            true => totals(questions, models, self),
            false => questions.answered(
                &|model, asked, notices| predictions(self, model.value, asked, notices),
                host,
            ),
        }
    }
}

/// The mean and its standard deviations, at the request's points or those of the table `at`, or for their totals.
///
/// # Errors
/// If the queries are invalid or too many, or no group's model can answer them. A total fails if any of its groups does.
pub fn predict(
    models: Groups,
    at: Option<Origin>,
    request: &Predict,
    host: &dyn Host,
) -> Result<Answers> {
    request.checked_totals()?;
    let questions = Questions::new(
        models.clone(),
        at,
        &request.queries,
        request.known_errors,
        host,
    )?;
    request.answered(questions, &models, host)
}
