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
    /// Its slow variation, and whatever else sets it apart from the `leader`.
    pub(crate) fn name(&self, leader: &Self) -> String {
        let pairs = self.features().into_iter().zip(leader.features());
        let words = |((name, count), _): ((&str, usize), _)| match count {
            0 => format!("no {name}"),
            1 => format!("one {name}"),
            _ => format!("{count} {name}s"),
        };
        let mut others: Vec<String> = pairs.filter(|own| own.0 != own.1).map(words).collect();
        if self.family() != leader.family() {
            others.push(format!("the {} family", self.family()));
        }
        let own = self.slow_variation();
        let (shape, leading) = (
            &self.estimate.structure.shape,
            &leader.estimate.structure.shape,
        );
        if others.is_empty() && own == leader.slow_variation() && shape != leading {
            others.push("a cycle of another form".into());
        }
        match others.is_empty() {
            true => own,
            false => format!("{own} with {}", others.join(" and ")),
        }
    }

    /// How many it has of each thing that a search may add.
    fn features(&self) -> [(&'static str, usize); 8] {
        let (structure, design) = (&self.estimate.structure, &self.specification.design);
        let parts = || {
            structure
                .parts(self.scaling().kernel_dim())
                .map(|part| part.0)
        };
        let count = |has: fn(&Shape) -> bool| parts().filter(|own| has(own)).count();
        let has_curve = structure.noise_curve.is_some() || structure.noise_field.is_some();
        let is_cycle = |own: &Shape| match own {
            Shape::Band(band) | Shape::Modulated { band, .. } => !band.harmonics.is_empty(),
            own => matches!(own, Shape::Season(_)),
        };
        [
            ("cycle", count(is_cycle)),
            (
                "envelope",
                count(|own| matches!(own, Shape::Band(band) if band.envelope.is_some())),
            ),
            (
                "modulation",
                count(|own| matches!(own, Shape::Modulated { .. })),
            ),
            ("change in the noise", usize::from(has_curve)),
            ("level shift", design.steps.len()),
            ("special day", design.days.len()),
            ("logged covariate", design.logarithms()),
            ("wild row", self.wild.len()),
        ]
    }

    /// Its level or its backgrounds, and its trend if that slopes.
    fn slow_variation(&self) -> String {
        let structure = &self.estimate.structure;
        if structure.wanders() {
            return "a level that wanders".into();
        }
        let words = |shape: &Shape| match shape {
            Shape::Radial { roughness } => Some(smoothness(*roughness).to_string()),
            Shape::Terrain(own) if own.is_sheared => {
                Some(format!("turned {}", smoothness(own.roughness)))
            }
            Shape::Terrain(own) if own.axes.starts_with(&[0, 0, 1]) => {
                Some(format!("stretched {}", smoothness(own.roughness)))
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
