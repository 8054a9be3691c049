//! The job that draws from a model.

use spectral_auto::{Drawing, Groups, Mat, Model};
use spectral_table::Origin;

use crate::answers::{Answers, Numbers, numbers};
use crate::asked::Asked;
use crate::error::{Error, Result};
use crate::grouped::Keyed;
use crate::host::Host;
use crate::questions::{Questions, group_seed};
use crate::requests::Sample;

impl Sample {
    fn drawing(&self, key: &[String]) -> Drawing {
        Drawing::new(self.draws.get(), group_seed(self.seed, key))
            .prior(self.prior)
            .observations(self.observations)
    }
}

fn draw_columns(values: &Mat<f64>) -> Vec<Numbers> {
    (0..values.ncols())
        .map(|draw| {
            numbers(
                format!("draw_{}", draw + 1),
                values.col_as_slice(draw).to_vec(),
            )
        })
        .collect()
}

fn draws(
    request: &Sample,
    Keyed { key, value: model }: Keyed<&Model>,
    asked: &Asked,
) -> Result<Vec<Numbers>> {
    let values = model.draw(asked.queries()?, request.drawing(&key));
    Ok(draw_columns(
        &values.map_err(|error| asked.places.blame(error))?,
    ))
}

/// The outputs of each group are drawn together, once their points are laid out.
fn with_draws_of_outputs(mut all: Answers, models: &Groups, request: &Sample) -> Result<Answers> {
    let by = models.by().len();
    for own in all.groups.chunk_by_mut(|a, b| a.key[..by] == b.key[..by]) {
        let model = models.get(&own[0].key[..by]).ok_or(Error::UnknownGroup)?;
        let each = own
            .iter()
            .map(|own| Ok((&own.key[by][..], own.asked.queries()?)))
            .collect::<Result<Vec<_>>>()?;
        let values = model.draw_outputs(&each, request.drawing(&own[0].key[..by]))?;
        own.iter_mut()
            .zip(values)
            .for_each(|(own, values)| own.columns = draw_columns(&values));
    }
    Ok(all)
}

/// Draws of whole functions or of observations, which are independent from group to group. The function of counts is their
/// rate, and that of classes their probability.
///
/// # Errors
/// As [`predict`](crate::predict).
pub fn sample(
    models: Groups,
    at: Option<Origin>,
    request: &Sample,
    host: &dyn Host,
) -> Result<Answers> {
    let outputs = models.columns().outputs.is_some().then(|| models.clone());
    let questions = Questions::new(models, at, &request.queries, false, host)?;
    match outputs {
        Some(models) => with_draws_of_outputs(
            questions.answered(&|_, _, _| Ok(Vec::new()), host)?,
            &models,
            request,
        ),
        None => questions.answered(&|model, asked, _| draws(request, model, asked), host),
    }
}
