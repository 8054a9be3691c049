//! What only a model of several outputs can do.

use std::any::Any;

use spectral_core::{Error as Numeric, Generator, Mat};
use spectral_gp::{Queries, Scores};

use super::describe::Coherence;
use super::joint::{Asked, Joint, sliced};
use super::rows::{Outputs, by_output};
use super::view::View;
use crate::error::Result;
use crate::model::{Model, Origin};

impl Model {
    pub(crate) fn outputs_view(&self) -> Option<&View> {
        (&**self.composite.as_ref()? as &dyn Any).downcast_ref()
    }

    fn joint(&self) -> Result<&Joint> {
        let lack = Numeric::Unsupported("this needs a model of several outputs");
        Ok(&self.outputs_view().ok_or(lack)?.joint)
    }

    /// The names of its outputs as they were listed, if it is a model of several.
    pub fn outputs(&self) -> Vec<&str> {
        let whole = self.outputs_view().filter(|own| own.output.is_none());
        whole
            .iter()
            .flat_map(|own| {
                own.joint
                    .notes
                    .listed
                    .iter()
                    .map(|&index| &own.joint.notes.names[index][..])
            })
            .collect()
    }

    /// If places among its inputs were taken for stations, the input that is time.
    pub fn time_axis(&self) -> Option<usize> {
        self.joint().ok()?.frame.time_axis()
    }

    /// The model of one output, which predicts from the rows of them all.
    ///
    /// # Errors
    /// Unless it is a model of several outputs, of which one has that name.
    pub fn output(&self, name: &str) -> Result<Self> {
        let index = self.joint()?.index(name)?;
        let view = self
            .outputs_view()
            .map(|own| View::of(own.joint.clone(), Some(index)));
        let paced = |mut own: Self| {
            own.paced_by.clone_from(&self.composite);
            own
        };
        Ok(self.joint()?.alone[index]
            .clone()
            .map(paced)
            .or(view)
            .unwrap_or_else(|| self.clone()))
    }

    fn drawn(
        &self,
        each: &[(&str, Queries)],
        draws: usize,
        seed: u64,
        origin: Origin,
    ) -> Result<Vec<Mat<f64>>> {
        let joint = self.joint()?;
        let indices: Vec<usize> = each
            .iter()
            .map(|own| joint.index(own.0))
            .collect::<Result<_>>()?;
        let shared = indices
            .iter()
            .zip(each)
            .filter(|own| joint.alone[*own.0].is_none());
        let shared: Vec<_> = shared.map(|(&index, own)| (Some(index), &own.1)).collect();
        let mut together = if shared.is_empty() {
            Vec::new()
        } else {
            joint.sample(&shared, draws, seed, origin)?
        }
        .into_iter();
        let of_output = |(&index, (_, queries)): (&usize, &(&str, Queries))| {
            let seed = Generator::new(seed ^ (index as u64) << 32).seed();
            match (&joint.alone[index], origin) {
                (Some(own), Origin::Posterior) => own.sample(queries.clone(), draws, seed),
                (Some(own), Origin::Prior) => own.sample_prior(queries.clone(), draws, seed),
                _ => Ok(together.next().unwrap_or_else(Mat::new)),
            }
        };
        indices.iter().zip(each).map(of_output).collect()
    }

    /// Draws of some outputs together, each at points of its own. The same column of each matrix is one draw of them all.
    ///
    /// # Errors
    /// As [`output`](Self::output) and [`sample`](Self::sample).
    pub fn sample_outputs(
        &self,
        each: &[(&str, Queries)],
        draws: usize,
        seed: u64,
    ) -> Result<Vec<Mat<f64>>> {
        self.drawn(each, draws, seed, Origin::Posterior)
    }

    /// The same from the prior, about the fitted trends.
    ///
    /// # Errors
    /// As [`sample_outputs`](Self::sample_outputs).
    pub fn sample_outputs_prior(
        &self,
        each: &[(&str, Queries)],
        draws: usize,
        seed: u64,
    ) -> Result<Vec<Mat<f64>>> {
        self.drawn(each, draws, seed, Origin::Prior)
    }

    /// The scores of each output that has some of these rows, in the order in which the model lists them.
    ///
    /// # Errors
    /// As [`output`](Self::output) and [`score`](Self::score).
    pub fn score_outputs(&self, rows: &Outputs) -> Result<Vec<(String, Scores)>> {
        let joint = self.joint()?;
        let rows = rows.listed(&joint.notes.names)?.data;
        let (each, mut asked) = (by_output(&rows, joint.count()), Asked::default());
        asked.extend(&joint.asked(Some(0), &rows.queries())?);
        asked.outputs = rows.records().unwrap_or_default().to_vec();
        let all = joint.unscaled(
            joint.posterior.predict(&asked.questions()?)?,
            &asked.outputs,
            true,
        );
        let of_output = |&index: &usize| {
            let data = rows.select(&each[index])?.without_records();
            let scores = match &joint.alone[index] {
                Some(own) => own.score(&data),
                None => joint.with_floor(|_| index, &data).and_then(|data| {
                    let function = sliced(&all, each[index].iter().copied());
                    Ok(joint
                        .observed(Some(index), function, Some(&data))?
                        .scores(data.y())?)
                }),
            };
            Ok((
                joint.notes.names[index].clone(),
                scores.map_err(|error| error.among(&each[index]))?,
            ))
        };
        joint
            .notes
            .listed
            .iter()
            .filter(|&&own| !each[own].is_empty())
            .map(of_output)
            .collect()
    }

    /// The same for its own rows, each predicted from all the others of every output.
    ///
    /// # Errors
    /// Unless it is a model of several outputs.
    pub fn leave_one_out_of_outputs(&self) -> Result<Vec<(String, Scores)>> {
        let joint = self.joint()?;
        let (all, each) = (joint.left_out()?, by_output(&joint.rows, joint.count()));
        let of_output = |&index: &usize| {
            let scores = joint.alone[index].as_ref().map_or_else(
                || joint.left_out_scores(Some(index), &all, &each[index]),
                Self::leave_one_out,
            );
            Ok((joint.notes.names[index].clone(), scores?))
        };
        joint
            .notes
            .listed
            .iter()
            .filter(|&&own| !each[own].is_empty())
            .map(of_output)
            .collect()
    }

    /// The model with more rows of any of its outputs, and the same parameters.
    ///
    /// # Errors
    /// As [`output`](Self::output) and [`update`](Self::update).
    pub fn update_outputs(&self, rows: &Outputs) -> Result<Self> {
        let joint = self.joint()?;
        Ok(View::of(
            joint
                .updated(&rows.listed(&joint.notes.names)?.data)?
                .into(),
            None,
        ))
    }

    /// The coherence and the phase of its first output with a few others. For stations, those of a near, a middling and a far pair.
    ///
    /// # Errors
    /// Unless it is a model of several outputs on a line, or of stations.
    pub fn coherences(&self) -> Result<Vec<Coherence>> {
        self.joint()?.coherences()
    }
}
