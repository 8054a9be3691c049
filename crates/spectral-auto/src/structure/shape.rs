//! The shapes of kernels.

use std::sync::Arc;

use serde::{Deserialize, Serialize, Serializer};
use spectral_core::checks::check_size;
use spectral_core::{Curve, Domain, Field, FrequencyGrid, Kernel, Parameter, Points, Result};
use spectral_kernels as kernels;
use spectral_kernels::{
    DensityNetwork, EvolutionaryDensity, MixtureComponent, NetworkOutput, Smoothness, SpectrumLayer,
};
use spectral_search::{Form, Term, terms};

use crate::written::WrittenShape;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Roughness {
    Matern12,
    Matern32,
    Matern52,
    Rbf,
}

impl Roughness {
    pub fn smoothness(self) -> Smoothness {
        [
            Smoothness::Half,
            Smoothness::ThreeHalves,
            Smoothness::FiveHalves,
            Smoothness::Gaussian,
        ][self as usize]
    }
}

/// The prior of a [`Curve`] on [−1, 1].
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct CurvePrior {
    pub lengthscale: f64,
    pub sd: f64,
    pub ramp: f64,
}

impl CurvePrior {
    pub const fn new(lengthscale: f64, sd: f64, ramp: f64) -> Self {
        Self {
            lengthscale,
            sd,
            ramp,
        }
    }

    pub fn curve(self) -> Result<Curve> {
        terms::CurvePrior::from(self).curve()
    }
}

impl From<CurvePrior> for terms::CurvePrior {
    fn from(own: CurvePrior) -> Self {
        Self::new(own.lengthscale, own.sd, own.ramp)
    }
}

impl From<terms::CurvePrior> for CurvePrior {
    fn from(own: terms::CurvePrior) -> Self {
        Self::new(own.lengthscale, own.sd, own.ramp)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct BandShape {
    pub roughness: Roughness,
    /// Empty for a band at frequency zero.
    pub harmonics: Vec<u32>,
    pub sweep: bool,
    pub envelope: Option<CurvePrior>,
    pub phase: Option<CurvePrior>,
}

impl BandShape {
    pub fn background(roughness: Roughness) -> Self {
        Self {
            roughness,
            harmonics: Vec::new(),
            sweep: false,
            envelope: None,
            phase: None,
        }
    }

    /// Whether a band of this shape is a cycle that loses its phase within three quarters of a period.
    pub fn is_broad(&self, lengthscale: f64, frequency: f64) -> bool {
        !self.harmonics.is_empty()
            && !self.sweep
            && lengthscale * frequency.abs() < 0.75 * std::f64::consts::TAU
    }

    /// Whether, with these parameters, it is reported as a cycle.
    pub fn is_cycle(&self, parameters: &[Parameter]) -> bool {
        !self.harmonics.is_empty()
            && !self.is_broad(
                parameters[0].value(),
                parameters[1 + self.harmonics.len()].value(),
            )
    }

    pub fn band(&self, lengthscale: f64) -> Result<kernels::Band> {
        let smoothness = self.roughness.smoothness();
        let harmonics = self.harmonics.iter().map(|&h| (h, 1.0)).collect::<Vec<_>>();
        let mut band = if harmonics.is_empty() {
            kernels::Band::background(smoothness, 1.0, lengthscale)?
        } else {
            kernels::Band::cycle(smoothness, lengthscale, 1.0, &harmonics)?
        };
        if self.sweep {
            band = band.with_sweep(0.0)?;
        }
        if let Some(envelope) = self.envelope {
            band = band.with_envelope(envelope.curve()?);
        }
        self.phase
            .map_or(Ok(band.clone()), |phase| band.with_phase(phase.curve()?))
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kernel", rename_all = "snake_case", deny_unknown_fields)]
pub(crate) enum Shape {
    Radial {
        roughness: Roughness,
    },
    Periodic,
    Mixture {
        components: usize,
    },
    Gsm {
        components: usize,
        nyquist: f64,
        curves: [CurvePrior; 3],
    },
    Nnk,
    Deep {
        hidden: Vec<usize>,
        features: usize,
    },
    /// Each component's variance, lengthscales and angular frequencies, which the network's outputs multiply.
    NeuralGsm {
        hidden: Vec<usize>,
        levels: Vec<(f64, Vec<f64>, Vec<f64>)>,
    },
    Band(BandShape),
    Sum {
        parts: Vec<Shape>,
    },
    Product {
        axes: Vec<Shape>,
    },
    Density(DensityShape),
    Evolutionary(EvolutionaryShape),
    /// With a slope and a drift. It comes first in its sum.
    Wander {
        step: f64,
        memory: f64,
    },
    Season(SeasonShape),
    Terrain(TerrainShape),
    Written(WrittenShape),
    /// A band whose strength repeats, with so many harmonics in its logarithm.
    Modulated {
        band: BandShape,
        harmonics: usize,
    },
    /// Each record's own level.
    Offset,
    #[serde(skip_deserializing)]
    Own(OwnTerm),
}

/// A user's term, which no file can hold.
#[derive(Clone)]
pub(crate) struct OwnTerm(pub Arc<dyn Term>);

impl PartialEq for OwnTerm {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Serialize for OwnTerm {
    fn serialize<S: Serializer>(&self, _: S) -> std::result::Result<S::Ok, S::Error> {
        let reason = format!(
            "the term '{}' is your own code, which no file can hold",
            self.0.name()
        );
        Err(serde::ser::Error::custom(reason))
    }
}

spectral_core::debug_with!(OwnTerm, |own| { name: own.0.name() });

/// The sum of a season that lasts and one that passes, with one period.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SeasonShape {
    pub harmonics: usize,
    /// Its period along x, over that in even steps. It is below 1 for a day of opening hours in a week with closed days.
    pub stretch: f64,
    /// Whether its period is learned. Then it has no part that passes.
    pub is_free: bool,
}

/// The prior of a [`Field`].
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct FieldPrior {
    pub dim: usize,
    pub levels: usize,
    pub sd: f64,
}

impl From<terms::FieldPrior> for FieldPrior {
    fn from(terms::FieldPrior { dim, levels, sd }: terms::FieldPrior) -> Self {
        Self { dim, levels, sd }
    }
}

impl FieldPrior {
    pub fn field(self) -> Result<Field> {
        Field::new(self.dim, self.levels, self.sd)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct TerrainShape {
    pub roughness: Roughness,
    /// The index of each axis's lengthscale.
    pub axes: Vec<usize>,
    pub is_sheared: bool,
    pub envelope: Option<FieldPrior>,
}

impl TerrainShape {
    pub fn lengthscales(&self) -> usize {
        self.axes
            .iter()
            .max()
            .map_or(0, |last| last.saturating_add(1))
            .min(self.axes.len())
    }

    fn kernel(&self) -> Result<kernels::Terrain> {
        let mut kernel = kernels::Terrain::new(
            self.roughness.smoothness(),
            1.0,
            &vec![0.3; self.lengthscales()],
            &self.axes,
        )?;
        if self.is_sheared {
            kernel = kernel.with_shear(0.0)?;
        }
        self.envelope.map_or(Ok(kernel.clone()), |prior| {
            kernel.with_envelope(prior.field()?)
        })
    }
}

/// An evolutionary density on [−1, 1].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct EvolutionaryShape {
    pub cutoff: f64,
    pub frequencies: usize,
    pub layers: Vec<LayerPrior>,
}

impl EvolutionaryShape {
    pub fn density(&self) -> Result<EvolutionaryDensity> {
        let layers: Vec<SpectrumLayer> = self.layers.iter().map(LayerPrior::layer).collect();
        EvolutionaryDensity::with_layers(-1.0..=1.0, self.cutoff, self.frequencies, &layers)
    }
}

/// A [`SpectrumLayer`], as the file holds it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct LayerPrior {
    sd: f64,
    peaks: f64,
    position_step: Option<f64>,
    frequency_step: Option<f64>,
    frequency_share: f64,
}

impl LayerPrior {
    pub fn new(layer: &SpectrumLayer) -> Self {
        Self {
            sd: layer.sd,
            peaks: layer.peaks,
            position_step: layer.position_step,
            frequency_step: layer.frequency_step,
            frequency_share: layer.frequency_share,
        }
    }

    fn layer(&self) -> SpectrumLayer {
        let mut layer = SpectrumLayer::new(self.sd).with_peaks(self.peaks);
        layer.position_step = self.position_step;
        layer.frequency_step = self.frequency_step;
        layer.frequency_share = self.frequency_share;
        layer
    }
}

/// A density network on its grid.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct DensityShape {
    pub mirrored: bool,
    pub hidden: Vec<usize>,
    pub rank: usize,
    pub input_scale: f64,
    pub embedding: Vec<f64>,
    pub cutoff: Vec<f64>,
    pub frequencies: Vec<f64>,
    pub weights: Vec<f64>,
    pub spacing: Option<Vec<f64>>,
    /// The model holds from minus this to this, on each axis.
    pub reach: Vec<f64>,
}

impl FrequencyGrid for DensityShape {
    fn frequencies(&self) -> Points<'_> {
        Points::whole(&self.frequencies, self.cutoff.len())
    }

    fn weights(&self) -> &[f64] {
        &self.weights
    }

    fn spacing(&self) -> Option<&[f64]> {
        self.spacing.as_deref()
    }
}

impl DensityShape {
    pub fn network(&self, seed: u64) -> Result<DensityNetwork> {
        let (output, prior_sd) = if self.mirrored {
            (NetworkOutput::Mirrored, None)
        } else {
            (NetworkOutput::Complex, Some(1.0))
        };
        let builder = DensityNetwork::builder(&self.cutoff)
            .hidden(&self.hidden)
            .activation(kernels::Activation::Elu)
            .rank(self.rank);
        builder
            .output(output)
            .input_scale(self.input_scale)
            .embedding(&self.embedding)
            .prior_sd(prior_sd)
            .seed(seed)
            .build()
    }

    pub fn domain(&self) -> Domain {
        self.reach
            .iter()
            .map(|&reach| -reach..=reach)
            .collect::<Vec<_>>()
            .into()
    }
}

fn few(count: usize) -> Result<usize> {
    check_size("a model's components", count as f64, 1000, "use fewer").map(|()| count)
}

pub(crate) fn gsm(
    components: usize,
    nyquist: f64,
    curves: &[CurvePrior; 3],
) -> Result<kernels::Gsm> {
    let curves = [curves[0].curve()?, curves[1].curve()?, curves[2].curve()?];
    let component = kernels::GsmComponent {
        variance: 1.0,
        lengthscale: 1.0,
        frequency: 0.5 * nyquist,
        curves,
    };
    kernels::Gsm::new(&vec![component; few(components)?], nyquist)
}

impl Shape {
    /// One Matérn kernel, with a lengthscale for each input. On the sphere, all of space shares one.
    pub fn radial(roughness: Roughness, dim: usize, is_on_sphere: bool) -> Self {
        let axes = (0..dim).map(|axis| usize::from(axis >= 3)).collect();
        if is_on_sphere {
            Self::Terrain(TerrainShape {
                roughness,
                axes,
                is_sheared: false,
                envelope: None,
            })
        } else {
            Self::Radial { roughness }
        }
    }

    /// Whether its process has no derivative.
    pub fn is_rough(&self) -> bool {
        match self {
            Self::Radial { roughness } | Self::Terrain(TerrainShape { roughness, .. }) => {
                *roughness == Roughness::Matern12
            }
            Self::Band(band) | Self::Modulated { band, .. } => {
                band.roughness == Roughness::Matern12
            }
            // A written spectrum may have any tail.
            Self::Wander { .. } | Self::Written(_) | Self::Own(_) => true,
            Self::Sum { parts: shapes } | Self::Product { axes: shapes } => {
                shapes.iter().any(Self::is_rough)
            }
            _ => false,
        }
    }

    pub fn kernel(&self, dim: usize, seed: u64) -> Result<Box<dyn Kernel>> {
        let each = |shapes: &[Shape], dim| {
            shapes
                .iter()
                .map(|shape| shape.kernel(dim, seed))
                .collect::<Result<Vec<_>>>()
        };
        Ok(match self {
            Self::Radial { roughness } => Box::new(kernels::Matern::anisotropic(
                roughness.smoothness(),
                1.0,
                &vec![0.3; dim],
            )?),
            Self::Periodic => Box::new(kernels::Periodic::new(1.0, 1.0, 1.0)?),
            Self::Mixture { components } => {
                let component = MixtureComponent {
                    variance: 1.0,
                    lengthscales: vec![1.0; dim],
                    frequency: vec![1.0; dim],
                };
                Box::new(kernels::SpectralMixture::new(&vec![
                    component;
                    few(*components)?
                ])?)
            }
            Self::Gsm {
                components,
                nyquist,
                curves,
            } => Box::new(gsm(*components, *nyquist, curves)?),
            Self::Nnk => Box::new(kernels::Nnk::new(1.0, 10.0, 100.0)?),
            Self::Deep { hidden, features } => {
                Box::new(kernels::DeepKernel::new(dim, hidden, *features, seed)?)
            }
            Self::NeuralGsm { hidden, levels } => {
                let component = |(variance, lengthscales, frequency)| MixtureComponent {
                    variance,
                    lengthscales,
                    frequency,
                };
                Box::new(kernels::NeuralGsm::new(
                    &levels.iter().cloned().map(component).collect::<Vec<_>>(),
                    hidden,
                    0.1,
                    seed,
                )?)
            }
            Self::Band(shape) => Box::new(shape.band(1.0)?),
            Self::Modulated { band, harmonics } => {
                let zeros = vec![[0.0; 2]; few(*harmonics)?];
                Box::new(kernels::Modulated::new(band.band(1.0)?, 1.0, &zeros)?)
            }
            Self::Offset => Box::new(terms::Offset::kernel()?),
            Self::Own(term) => match term.0.form()? {
                Form::Kernel(kernel) => kernel,
                _ => return Err(spectral_core::Error::Unsupported("the term has no kernel")),
            },
            Self::Sum { parts } => Box::new(kernels::Sum::new(each(parts, dim)?)?),
            Self::Product { axes } => Box::new(kernels::Separable::new(each(axes, 1)?)?),
            Self::Evolutionary(shape) => Box::new(shape.density()?),
            Self::Terrain(shape) => Box::new(shape.kernel()?),
            Self::Written(shape) => shape.kernel(shape.bound()?),
            &Self::Wander { step, memory } => Box::new(
                kernels::Wander::new(1.0, step, memory)?
                    .with_slope(1.0, 1.0)?
                    .with_drift(1.0)?,
            ),
            Self::Season(shape) => {
                let one = Box::new(kernels::Season::new(1.0, shape.harmonics, 1.0, 1.0, 1.0)?);
                if shape.is_free {
                    one
                } else {
                    Box::new(kernels::Sum::new(vec![one.clone(), one])?)
                }
            }
            Self::Density(_) => {
                return Err(spectral_core::Error::Unsupported(
                    "a density network cannot be part of another kernel",
                ));
            }
        })
    }
}
