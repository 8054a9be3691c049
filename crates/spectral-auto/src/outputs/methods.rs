//! What only a model of several outputs can do.

use std::any::Any;

use spectral_core::{Error as Numeric, Generator, Mat};
use spectral_gp::{Queries, Scores};

use super::coherence::Coherence;
use super::joint::{Asked, Joint, sliced};
use super::rows::{Outputs, by_output};
use super::view::View;
use crate::error::Result;
use crate::limits::OnBounds;
use crate::model::Model;
use crate::posterior::{Drawing, Scored};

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
            .unwrap_or_else(|| self.clone())
            .within(self.mapping))
    }

    /// Draws of some outputs together, each at points of its own. The same column of each matrix is one draw of them all.
    ///
    /// # Errors
    /// As [`output`](Self::output) and [`draw`](Self::draw).
    pub fn draw_outputs(
        &self,
        each: &[(&str, Queries)],
        drawing: Drawing,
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
            joint.sample(&shared, drawing)?
        }
        .into_iter();
        let of_output = |(&index, (name, queries)): (&usize, &(&str, Queries))| {
            let seed = Generator::new(drawing.seed ^ (index as u64) << 32).seed();
            let plain = match &joint.alone[index] {
                Some(own) => own.draw(queries.clone(), Drawing { seed, ..drawing })?,
                None => together.next().unwrap_or_else(Mat::new),
            };
            self.output(name)?.limited_draws(queries, plain, drawing)
        };
        indices.iter().zip(each).map(of_output).collect()
    }

    /// The scores of each output that has some of these rows, in the order in which the model lists them.
    ///
    /// # Errors
    /// As [`output`](Self::output) and [`score`](Self::score).
    pub fn score_outputs(&self, rows: &Outputs) -> Result<Vec<(String, Scores)>> {
        self.scored_outputs(rows)?
            .into_iter()
            .map(|(name, own)| Ok((name, own.scores()?)))
            .collect()
    }

    /// The same outputs' rows, each with the distribution that is predicted for it.
    ///
    /// # Errors
    /// As [`score_outputs`](Self::score_outputs).
    pub fn scored_outputs(&self, rows: &Outputs) -> Result<Vec<(String, Scored)>> {
        let joint = self.joint()?;
        let given = rows.listed(&joint.notes.names)?.data;
        let rows = self.mapping.map_or(Ok(given.clone()), |own| {
            own.rows(&given, &joint.columns.y, OnBounds::Moved)
        })?;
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
            let scored = match &joint.alone[index] {
                Some(own) => own.scored(&data),
                None => joint.with_floor(|_| index, &data).and_then(|data| {
                    let predictive = joint.observed(
                        Some(index),
                        sliced(&all, each[index].iter().copied()),
                        Some(&data),
                    )?;
                    Ok(Scored::new(data, predictive))
                }),
            };
            let mut scored = scored.map_err(|error| error.among(&each[index]))?;
            if let Some(mapping) = self.mapping {
                scored = mapping.scored(scored, given.select(&each[index])?.without_records())?;
            }
            Ok((joint.notes.names[index].clone(), scored))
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
        let each = by_output(&joint.rows, joint.count());
        let of_output = |&index: &usize| {
            let name = &joint.notes.names[index];
            Ok((name.clone(), self.output(name)?.leave_one_out()?))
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
        let (data, mapping) = self
            .plain_rows_of(&rows.listed(&joint.notes.names)?.data, |own| {
                self.output(&joint.notes.names[own])
            })?;
        Ok(View::of(joint.updated(&data)?.into(), None).within(mapping))
    }

    /// The coherence and the phase of its first output with a few others. For stations, those of a near, a middling and a far pair.
    ///
    /// # Errors
    /// Unless it is a model of several outputs on a line, or of stations.
    pub fn coherences(&self) -> Result<Vec<Coherence>> {
        self.joint()?.coherences()
    }
}
