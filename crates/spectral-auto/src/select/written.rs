//! A spectrum that the user wrote, as one term of the default model.

use spectral_core::Result as Numeric;
use spectral_kernels::Scaled;
use spectral_search::{Form, Part, Term};

use super::problem::Problem;
use super::treatment::Prepared;
use crate::error::Result;
use crate::family::FamilyKind;
use crate::options::{ModelKind, Options};
use crate::search::{HeldValues, Task, find};
use crate::structure::Shape;
use crate::written::WrittenShape;

/// Its kernel is in the units of y, times a `scale` that is held at 1 in those units. So it follows y's spread when rows are set aside.
pub(super) struct Written(WrittenShape);

impl Written {
    /// The shape for y at this spread. Its parameters are the part's, but for the first.
    pub fn shape(&self, y_scale: f64) -> Shape {
        let mut own = self.0.clone();
        own.units.y_scale = y_scale;
        Shape::Written(own)
    }
}

impl Term for Written {
    fn name(&self) -> String {
        "the spectrum".into()
    }

    fn form(&self) -> Numeric<Form> {
        let kernel = self.shape(1.0).kernel(1, 0)?;
        Ok(Form::Kernel(Box::new(Scaled::new(1.0, kernel)?)))
    }

    fn log_prior(&self) -> f64 {
        0.0
    }
}

/// The spectrum as a part, at each of the values from which a search might start: those that it learns by itself, and those
/// that it was given.
pub(super) fn written_parts(
    problem: &Problem,
    plain: &Prepared,
    family: FamilyKind,
) -> Result<Vec<Part>> {
    let Some(spectrum) = &problem.options.spectrum else {
        return Ok(Vec::new());
    };
    let options = Options {
        kind: ModelKind::Spectrum,
        ..problem.options.clone()
    };
    let mut held = options.held.clone();
    held.retain(|own| spectrum.parameters().contains(&own.0));
    let alone = find(&Task {
        data: &plain.specification.solved_rows(&plain.rows, &[])?,
        options: &options,
        held: HeldValues {
            values: &held,
            scaling: &plain.specification.scaling,
        },
        reporter: problem.reporter,
        family,
        given_frequencies: &[],
    })?;
    let Shape::Written(shape) = alone.structure.shape else {
        return Ok(Vec::new());
    };
    let given = Part::new(Written(shape))?.holding("scale", 1.0).required();
    let learned = given
        .clone()
        .with_raw_values(&[&[0.0], &alone.raw[..]].concat());
    Ok(vec![learned, given])
}
