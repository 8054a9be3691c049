//! A member in a few words, which tell it from the others of an average.

use spectral_core::{Parameter, Unit};
use spectral_gp::Trend;

use crate::posterior::Member;
use crate::structure::{Roughness, Shape};

/// A background with less of y's variance stands for none.
const FAINT_VARIANCE: f64 = 1e-11;

fn smoothness(roughness: Roughness) -> &'static str {
    ["rough", "fairly smooth", "smooth", "very smooth"][roughness as usize]
}

impl Member {
    /// Its level or its backgrounds, and its trend if that slopes.
    pub(crate) fn name(&self) -> String {
        let structure = &self.estimate.structure;
        if structure.wanders() {
            return "a level that wanders".into();
        }
        let words = |shape: &Shape| match shape {
            Shape::Radial { roughness } => Some(smoothness(*roughness).to_string()),
            Shape::Terrain(own) if own.is_sheared => {
                Some(format!("turned {}", smoothness(own.roughness)))
            }
            Shape::Terrain(own) => Some(smoothness(own.roughness).into()),
            Shape::Band(band) | Shape::Modulated { band, .. } if band.harmonics.is_empty() => {
                Some(smoothness(band.roughness).into())
            }
            _ => None,
        };
        let parts = structure.parts(self.scaling().kernel_dim());
        let parameters = self.gp.parameters();
        let is_faint =
            |own: &Parameter| own.unit() == Unit::Variance && own.value() < FAINT_VARIANCE;
        let shown = parts.filter(|part| !parameters[part.1.clone()].iter().any(is_faint));
        let backgrounds: Vec<String> = shown.filter_map(|part| words(part.0)).collect();
        let trend = if self.estimate.trend == Trend::Linear {
            " about a linear trend"
        } else {
            ""
        };
        match &backgrounds[..] {
            [] if matches!(structure.shape, Shape::Sum { .. }) => {
                format!("no background{}", trend.replace("about", "but"))
            }
            [] => format!("the {} model{trend}", self.specification.kind),
            all => format!("a {} background{trend}", all.join(" and a ")),
        }
    }
}
