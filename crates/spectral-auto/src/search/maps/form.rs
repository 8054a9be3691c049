//! A map's scales and their values, in a form that is easy to change.

use spectral_core::Result;
use spectral_gp::{Gp, Trend};

use crate::estimate::Estimate;
use crate::structure::{Roughness, Shape, Structure, TerrainShape};

/// Scales whose log lengths differ by more than this leave room for a third.
const FAR_APART: f64 = 2.5;

#[derive(Clone)]
pub(super) struct Scale {
    pub shape: TerrainShape,
    pub log_variance: f64,
    /// For each axis.
    pub log_lengths: Vec<f64>,
    pub shear: f64,
}

impl Scale {
    /// The log of its mean lengthscale along the first two axes.
    pub fn log_length(&self) -> f64 {
        0.5 * (self.log_lengths[0] + self.log_lengths[1])
    }

    pub fn moved(&self, roughness: Roughness, log_variance: f64, log_length: f64) -> Self {
        Self {
            shape: TerrainShape {
                roughness,
                ..self.shape.clone()
            },
            log_variance: self.log_variance + log_variance,
            log_lengths: self
                .log_lengths
                .iter()
                .map(|own| own + log_length)
                .collect(),
            shear: self.shear,
        }
    }

    /// Its raw values, but for an envelope's.
    pub fn raw(&self) -> Vec<f64> {
        let length = |index: usize| {
            self.log_lengths[self
                .shape
                .axes
                .iter()
                .position(|&own| own == index)
                .unwrap_or(0)]
        };
        let lengths = (0..self.shape.lengthscales()).map(length);
        std::iter::once(self.log_variance)
            .chain(lengths)
            .chain(self.shape.is_sheared.then_some(self.shear))
            .collect()
    }
}

/// A stationary model.
#[derive(Clone)]
pub(super) struct Form {
    pub scales: Vec<Scale>,
    /// The log noise, and any parameter of the family.
    pub scatter: Vec<f64>,
    pub trend: Trend,
    /// It has the family and the noise's floor.
    pub base: Structure,
}

impl Form {
    /// There is none unless every part is a Matérn kernel.
    pub fn of(estimate: &Estimate, dim: usize) -> Option<Self> {
        let mut end = 0;
        let scale = |(shape, places): (&Shape, std::ops::Range<usize>)| {
            let shape = match shape {
                &Shape::Radial { roughness } => TerrainShape {
                    roughness,
                    axes: (0..dim).collect(),
                    is_sheared: false,
                    envelope: None,
                },
                Shape::Terrain(shape) => shape.clone(),
                _ => return None,
            };
            end = places.end;
            let raw = &estimate.raw[places];
            let shear = if shape.is_sheared {
                raw[1 + shape.lengthscales()]
            } else {
                0.0
            };
            Some(Scale {
                log_variance: raw[0],
                log_lengths: shape.axes.iter().map(|index| raw[1 + index]).collect(),
                shear,
                shape,
            })
        };
        let scales = estimate
            .structure
            .parts(dim)
            .map(scale)
            .collect::<Option<_>>()?;
        Some(Self {
            scales,
            scatter: estimate.raw[end..].to_vec(),
            trend: estimate.trend,
            base: estimate.structure.clone(),
        })
    }

    pub fn changed(&self, change: impl FnOnce(&mut Self)) -> Self {
        let mut rival = self.clone();
        change(&mut rival);
        rival
    }

    pub fn dim(&self) -> usize {
        self.scales[0].shape.axes.len()
    }

    /// Whether it needs more than kernels along the axes.
    pub fn is_turned(&self) -> bool {
        self.scales
            .iter()
            .any(|scale| scale.shape.is_sheared || scale.shape.lengthscales() < self.dim())
    }

    pub fn shape(&self) -> Shape {
        let shape = |scale: &Scale| match self.is_turned() || scale.shape.envelope.is_some() {
            true => Shape::Terrain(scale.shape.clone()),
            false => Shape::Radial {
                roughness: scale.shape.roughness,
            },
        };
        match &self.scales[..] {
            [only] => shape(only),
            all => Shape::Sum {
                parts: all.iter().map(shape).collect(),
            },
        }
    }

    pub fn estimate(&self) -> Estimate {
        let raw = self
            .scales
            .iter()
            .flat_map(Scale::raw)
            .chain(self.scatter.iter().copied())
            .collect();
        Estimate::new(
            Structure {
                shape: self.shape(),
                ..self.base.clone()
            },
            self.trend,
            raw,
        )
    }

    pub fn gp(&self) -> Result<Gp> {
        let Estimate { structure, raw, .. } = self.estimate();
        Ok(structure
            .gp(self.dim(), &raw)?
            .trend(self.trend)
            .restarts(0, 1))
    }
}

/// One scale as two: a shorter one with the same detail, and a smoother one with most of the variance.
pub(super) fn split(form: &Form) -> Option<Form> {
    let [only] = &form.scales[..] else {
        return None;
    };
    let own = only.shape.roughness;
    let shorter = (-1.5_f64).min(-1.5 - only.log_length());
    let detail = only.moved(own, 2.0 * own.smoothness().nu().min(1.5) * shorter, shorter);
    let smoother = if own == Roughness::Matern12 {
        Roughness::Matern32
    } else {
        own
    };
    Some(form.changed(|rival| {
        rival.scales = vec![
            only.moved(smoother, -0.2, -0.5 * f64::from(smoother != own)),
            detail,
        ]
    }))
}

/// Two scales far apart, with a rough one between them. A gap is filled from distances that neither describes.
pub(super) fn bridged(form: &Form) -> Option<Form> {
    let [first, second] = &form.scales[..] else {
        return None;
    };
    let (long, short) = if first.log_length() > second.log_length() {
        (first, second)
    } else {
        (second, first)
    };
    let apart = long.log_length() - short.log_length();
    let middle = short.moved(Roughness::Matern12, -0.5, 0.5 * apart);
    (apart > FAR_APART).then(|| {
        form.changed(|rival| {
            rival.scales = vec![
                long.clone(),
                middle,
                short.moved(short.shape.roughness, -0.3, -0.1),
            ]
        })
    })
}
