//! What the model file has of several outputs, or of stations.

use serde::{Deserialize, Serialize};
use spectral_core::checks::check_equal;
use spectral_outputs::Process;

use super::arrays::{checksum, damaged};
use super::format::File;
use super::records::RunsFile;
use crate::error::Result;
use crate::model::Model;
use crate::options::Columns;
use crate::outputs::{Frame, Joint, Notes, View};
use crate::warning::Warning;

/// It goes with a model that is the stand-in.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct OutputsFile<'a> {
    column: Option<String>,
    sigma_column: Option<String>,
    y_columns: Vec<String>,
    sigma_columns: Vec<String>,
    /// The index of the output that the model predicts, if it is one's.
    chosen: Option<usize>,
    frame: Frame,
    notes: Notes,
    process: Process,
    /// The outputs that share nothing, each with its own model.
    #[serde(borrow)]
    alone: Vec<(usize, File<'a, Warning>)>,
    #[serde(borrow)]
    rows: RunsFile<'a>,
    checksum: u32,
}

impl<'a> OutputsFile<'a> {
    pub fn new(model: &'a Model) -> Option<Self> {
        let View { joint, output, .. } = model.outputs_view()?;
        let (columns, rows) = (
            joint.columns.clone(),
            RunsFile::new(&joint.rows, joint.count()),
        );
        Some(Self {
            column: columns.outputs,
            sigma_column: columns.sigma,
            y_columns: columns.y_columns,
            sigma_columns: columns.sigma_columns,
            chosen: *output,
            frame: joint.frame.clone(),
            notes: joint.notes.clone(),
            process: joint.posterior.process().clone(),
            alone: joint
                .alone
                .iter()
                .enumerate()
                .filter_map(|(index, own)| Some((index, File::new(own.as_ref()?))))
                .collect(),
            checksum: checksum(rows.arrays()),
            rows,
        })
    }

    /// The bytes that its rows take.
    pub fn size(&self) -> usize {
        self.alone
            .iter()
            .map(|own| own.1.size())
            .chain(self.rows.arrays().map(|own| own.size()))
            .sum()
    }

    pub fn into_model(self, stand_in: Model) -> Result<Model> {
        if checksum(self.rows.arrays()) != self.checksum {
            return Err(damaged("its outputs do not match their checksum"));
        }
        let (
            count,
            Notes {
                names,
                listed,
                outliers,
                ..
            },
        ) = (self.process.outputs(), &self.notes);
        let frame = self.frame.checked(count)?;
        let named = if frame.time_axis().is_some() {
            0
        } else {
            count
        };
        check_equal("the outputs' names", named, names.len())?;
        check_equal("the outputs that are listed", named, listed.len())?;
        check_equal("the inputs", frame.dim(), stand_in.dim())?;
        let mut indices = listed
            .iter()
            .chain(&self.chosen)
            .chain(self.alone.iter().map(|own| &own.0));
        if !(indices.all(|&own| own < named)
            && names.is_sorted_by(|a, b| a < b)
            && self.notes.delays.len() < named.max(1)
            && outliers
                .iter()
                .all(|own| own.0 < count && own.1.x.len() == frame.dim()))
        {
            return Err(damaged("its outputs are out of order"));
        }
        let columns = Columns {
            covariates: frame.covariates.clone(),
            sigma: self.sigma_column,
            outputs: self.column,
            y_columns: self.y_columns,
            sigma_columns: self.sigma_columns,
            ..stand_in.columns().clone()
        };
        let rows = self.rows.decode(frame.dim())?;
        let mut joint = Joint::new(columns, frame, self.notes, rows, self.process, stand_in)?;
        for (index, own) in self.alone {
            joint.alone[index] = Some(own.into_model(|warning| warning)?);
        }
        Ok(View::of(joint.into(), self.chosen))
    }
}
