//! A kernel's shape with the noise and the family.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use spectral_core::checks::{check_equal, check_size};
use spectral_core::{Result, Trainable};
use spectral_features::RegularFeatures;
use spectral_gp::Gp;

use super::shape::{CurvePrior, FieldPrior, Shape};
use crate::family::FamilyKind;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Structure {
    pub shape: Shape,
    pub noise_curve: Option<CurvePrior>,
    #[serde(default)]
    pub noise_floor: f64,
    #[serde(
        default,
        serialize_with = "crate::by_name::serialize",
        deserialize_with = "FamilyKind::deserialize_stored"
    )]
    pub family: FamilyKind,
    #[serde(default)]
    pub noise_field: Option<FieldPrior>,
    /// Whether it is solved from neighbouring rows.
    #[serde(default)]
    pub is_local: bool,
}

impl Structure {
    pub fn plain(shape: Shape) -> Self {
        Self {
            shape,
            noise_curve: None,
            noise_floor: 0.0,
            family: FamilyKind::Gaussian,
            noise_field: None,
            is_local: false,
        }
    }

    /// Whether its first part is a level that wanders.
    pub fn wanders(&self) -> bool {
        matches!(&self.shape, Shape::Sum { parts } if matches!(parts.first(), Some(Shape::Wander { .. })))
    }

    /// Whether it has a level that wanders or a season, which only the exact solvers for a line take well.
    pub fn is_seasonal_or_wanders(&self) -> bool {
        let is_season = |own: &Shape| matches!(own, Shape::Season(_));
        self.wanders() || matches!(&self.shape, Shape::Sum { parts } if parts.iter().any(is_season))
    }

    /// The shape of each of the kernel's parts, with its place among the parameters.
    pub fn parts(&self, dim: usize) -> impl Iterator<Item = (&Shape, Range<usize>)> {
        let shapes = match &self.shape {
            Shape::Sum { parts } => parts,
            shape => std::slice::from_ref(shape),
        };
        shapes.iter().scan(0, move |end, shape| {
            let start = *end;
            *end += shape
                .kernel(dim, 0)
                .map_or(0, |kernel| kernel.raw_values().len());
            Some((shape, start..*end))
        })
    }

    /// The name of each part of a model with this structure.
    pub fn part_names(&self, gp: &Gp) -> Vec<String> {
        let parameters = gp.parameters();
        let kind = |(shape, places): (&Shape, Range<usize>)| match shape {
            Shape::Band(band) | Shape::Modulated { band, .. }
                if band.is_cycle(&parameters[places.clone()]) =>
            {
                "cycle"
            }
            Shape::Season(_) => "cycle",
            Shape::Band(_) | Shape::Modulated { .. } | Shape::Radial { .. } | Shape::Terrain(_) => {
                "background"
            }
            _ => "component",
        };
        let mut kinds: Vec<&str> = self
            .parts(gp.kernel().input_dim().unwrap_or(1))
            .map(kind)
            .collect();
        kinds.resize(gp.kernel().parts().len().max(1), "component");
        let number = |index: usize| {
            kinds[..=index]
                .iter()
                .filter(|&&kind| kind == kinds[index])
                .count()
        };
        (0..kinds.len())
            .map(|index| format!("{}_{}", kinds[index], number(index)))
            .collect()
    }

    /// The model with the given raw values: the kernel's or network's, log noise, the noise curve's or field's, and the family's.
    pub fn gp(&self, dim: usize, raw: &[f64]) -> Result<Gp> {
        let (gp, raw) = match &self.shape {
            Shape::Density(shape) => {
                let mut network = shape.network(0)?;
                let count = network.raw_values().len();
                let own = 1 + self.family.parameters().len();
                check_equal("raw values, one for each parameter", count + own, raw.len())?;
                check_size(
                    "the grid's frequencies",
                    shape.weights.len() as f64,
                    1 << 14,
                    "use a smaller grid",
                )?;
                network.set_raw_values(raw);
                (
                    Gp::from_features(
                        RegularFeatures::builder(&network)
                            .domain(shape.domain())
                            .grid(shape)
                            .allow_aliasing()
                            .build()?,
                    ),
                    &raw[count..],
                )
            }
            shape => (Gp::new(shape.kernel(dim, 0)?), raw),
        };
        check_equal(
            "the model's dimension",
            dim,
            gp.kernel().input_dim().unwrap_or(dim),
        )?;
        let mut gp = self.family.apply(gp.noise_floor(self.noise_floor), &[])?;
        if let Some(prior) = self.noise_field {
            gp = gp.noise_field(prior.field()?);
        }
        self.noise_curve
            .map_or(Ok(gp.clone()), |curve| Ok(gp.noise_curve(curve.curve()?)))?
            .with_raw_values(raw)
    }
}
