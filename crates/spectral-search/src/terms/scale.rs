//! One scale of a function of several inputs, and noise that changes over a map.

use spectral_core::{Field, Parameter, Result, Unit};
use spectral_kernels::{Matern, Smoothness, Terrain};

use crate::{Form, Layout, Part, Prior, Term};

/// The log priors of a scale, of contours that turn, and of noise that changes.
const SCALE_LOG_PRIOR: f64 = -1.0;
const TURN_LOG_PRIOR: f64 = -1.0;
const FIELD_LOG_PRIOR: f64 = -3.0;
/// Measured fields are seldom smooth, so on a map each step in smoothness has this one.
const SMOOTHNESS_LOG_PRIOR: f64 = -1.0;
/// With more coordinates the rows are a table, and no map.
const MAP_COORDINATES: usize = 3;
/// The mean and the deviation of the log of its size over the noise's. A simulator's runs have next to none.
const SIZE: (f64, f64) = (1.5, 4.0);
/// The same for a log lengthscale, over the geometric mean of the rows' spacing and their range. Many inputs hardly matter.
const LENGTH: (f64, f64) = (1.0, 2.5);
const SHEAR_SD: f64 = 1.0;
const START_LENGTH: f64 = 0.3;

/// The smoothnesses of a [`Scale`], from the roughest.
pub const SMOOTHNESSES: [Smoothness; 4] = [
    Smoothness::Half,
    Smoothness::ThreeHalves,
    Smoothness::FiveHalves,
    Smoothness::Gaussian,
];

/// The prior of a [`Field`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FieldPrior {
    /// The number of coordinates that it reads.
    pub dim: usize,
    /// The number of its resolutions.
    pub levels: usize,
    /// The standard deviation of each.
    pub sd: f64,
}

impl FieldPrior {
    /// The zero field under it.
    ///
    /// # Errors
    /// As [`Field::new`].
    pub fn field(self) -> Result<Field> {
        Field::new(self.dim, self.levels, self.sd)
    }
}

/// A Matérn field with a lengthscale for each axis, as [`Terrain`] has it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Scale {
    /// One of [`SMOOTHNESSES`].
    pub smoothness: Smoothness,
    /// For each axis, the index of its lengthscale.
    pub axes: Vec<usize>,
    /// Whether its contours turn in the plane of the first two.
    pub is_sheared: bool,
    /// The prior of the logarithm of its strength, if that changes.
    pub envelope: Option<FieldPrior>,
}

impl Scale {
    /// With contours along the axes, and one strength.
    pub fn new(smoothness: Smoothness, axes: Vec<usize>) -> Self {
        Self {
            smoothness,
            axes,
            is_sheared: false,
            envelope: None,
        }
    }

    /// A copy with one change.
    #[must_use]
    pub fn changed(&self, change: impl FnOnce(&mut Self)) -> Self {
        let mut own = self.clone();
        change(&mut own);
        own
    }

    /// Whether it is a plain Matérn kernel, which more solvers take.
    pub fn is_plain(&self) -> bool {
        !self.is_sheared && self.envelope.is_none() && self.lengthscales() == self.axes.len()
    }

    /// The place of its smoothness among [`SMOOTHNESSES`].
    pub fn grade(&self) -> usize {
        let rougher = SMOOTHNESSES.iter();
        rougher.take_while(|&&own| own != self.smoothness).count()
    }

    fn lengthscales(&self) -> usize {
        self.axes.iter().max().map_or(0, |last| last + 1)
    }

    /// The log of a part's lengthscale on each axis.
    pub fn log_lengths(&self, part: &Part) -> Vec<f64> {
        let length = |&index: &usize| part.parameters()[1 + index].raw();
        self.axes.iter().map(length).collect()
    }

    /// A part with every lengthscale multiplied by a factor.
    pub fn stretched(part: &Part, factor: f64) -> Part {
        let is_length = |own: &Parameter| matches!(own.unit(), Unit::Length(_));
        let raw = part.parameters().iter();
        let raw = raw.map(|own| own.raw() + f64::from(is_length(own)) * factor.ln());
        part.clone().with_raw_values(&raw.collect::<Vec<_>>())
    }
}

impl Term for Scale {
    fn name(&self) -> String {
        let turned = if self.is_sheared { "turned " } else { "" };
        let nu = self.smoothness.nu();
        format!("{turned}Matérn {nu} scale on {:?}", self.axes)
    }

    fn form(&self) -> Result<Form> {
        let lengths = vec![START_LENGTH; self.lengthscales()];
        if self.is_plain() {
            let kernel = Matern::anisotropic(self.smoothness, 1.0, &lengths)?;
            return Ok(Form::Kernel(Box::new(kernel)));
        }
        let mut kernel = Terrain::new(self.smoothness, 1.0, &lengths, &self.axes)?;
        if self.is_sheared {
            kernel = kernel.with_shear(0.0)?;
        }
        if let Some(prior) = self.envelope {
            kernel = kernel.with_envelope(prior.field()?)?;
        }
        Ok(Form::Kernel(Box::new(kernel)))
    }

    fn log_prior(&self) -> f64 {
        let is_map = self.lengthscales() <= MAP_COORDINATES;
        SCALE_LOG_PRIOR
            + TURN_LOG_PRIOR * f64::from(self.is_sheared)
            + SMOOTHNESS_LOG_PRIOR * f64::from(is_map) * self.grade() as f64
    }

    fn prior(&self, parameter: &Parameter, _: &[Parameter], layout: &Layout) -> Prior {
        match parameter.unit() {
            Unit::Length(_) => Prior::normal(
                0.5 * (layout.spacing * Layout::RANGE).ln() + LENGTH.0,
                LENGTH.1,
            ),
            Unit::Variance => Prior::size(parameter, SIZE.0, SIZE.1),
            _ if parameter.name() == "shear" => Prior::normal(0.0, SHEAR_SD),
            _ => Prior::by_unit(parameter, layout),
        }
    }
}

/// A change in the noise's size over a map, with the prior of its logarithm.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct NoiseField(pub FieldPrior);

impl Term for NoiseField {
    fn name(&self) -> String {
        format!("noise that changes at {} resolutions", self.0.levels)
    }

    fn form(&self) -> Result<Form> {
        Ok(Form::NoiseField(self.0.field()?))
    }

    fn log_prior(&self) -> f64 {
        FIELD_LOG_PRIOR
    }
}
