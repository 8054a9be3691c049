//! A candidate with another kind of slow variation: a level that wanders, a background, or none.

use spectral_core::Result;
use spectral_kernels::Smoothness;

use super::band::Band;
use super::level::{Flat, Level, START_SIZE, ShortMemory};
use super::scatter::Noise;
use super::season::Season;
use crate::{Candidate, Layout, Part};

/// Whether a part is a level, its short memory, or stands for their absence.
pub fn is_level(part: &Part) -> bool {
    part.as_term::<Level>().is_some()
        || part.as_term::<ShortMemory>().is_some()
        || part.as_term::<Flat>().is_some()
}

fn without_slow_parts(candidate: &Candidate) -> Candidate {
    let is_background = |part: &Part| {
        part.as_term()
            .is_some_and(|own: &Band| !own.is_cycle() && own.modulation.is_none())
    };
    candidate.without(|_, part| is_background(part) || is_level(part))
}

/// The candidate with no level that wanders, and no background.
///
/// # Errors
/// If a term cannot be built.
pub fn flattened(candidate: &Candidate) -> Result<Candidate> {
    let rest = without_slow_parts(candidate);
    Ok(std::iter::once(Part::new(Flat)?)
        .chain(rest.parts().iter().cloned())
        .collect())
}

/// The candidate with a level that wanders, in place of any backgrounds.
///
/// # Errors
/// If the rows have no spacing.
pub fn with_level(candidate: &Candidate, layout: &Layout) -> Result<Candidate> {
    let step = layout.mean_step();
    let rest = without_slow_parts(candidate);
    // Beside other parts, the noise has been fitted, and gives the scale.
    let has_parts = rest.find::<Band>().count() + rest.find::<Season>().count() > 0;
    let noise = rest.part::<Noise>().map(|own| own.value("noise_sd"));
    let sd = noise.filter(|&sd| has_parts && sd > 0.0);
    let factor = sd.map_or(1.0, |sd| 0.5 * sd / START_SIZE.exp());
    let own = [Part::new(Level { step })?, Part::new(ShortMemory { step })?];
    let own = own.into_iter().map(|part| part.scaled(factor));
    Ok(own.chain(rest.parts().iter().cloned()).collect())
}

/// The candidate with a long, a middling or a short background first, in place of any level that wanders.
///
/// # Errors
/// If the rows have no spacing.
pub fn with_backgrounds(candidate: &Candidate, layout: &Layout) -> Result<Vec<Candidate>> {
    let rest = candidate.without(|_, part| is_level(part));
    let noise = rest
        .part::<Noise>()
        .map_or(0.0, |own| own.value("noise_sd"));
    let mut starts = Vec::new();
    for lengthscale in [0.5, (0.5 * layout.spacing).sqrt(), 3.0 * layout.spacing] {
        for (variance, noise_sd) in [
            (0.1, 0.9),
            (1.0, 0.4),
            (1.0, 0.1),
            (0.3, 1.5 * noise),
            (noise * noise, noise),
        ] {
            let own =
                Band::background(Smoothness::ThreeHalves).part(variance.max(1e-8), lengthscale)?;
            let rest = rest.changing::<Noise>(|part| part.with_value("noise_sd", noise_sd));
            starts.push(
                std::iter::once(own)
                    .chain(rest.parts().iter().cloned())
                    .collect(),
            );
        }
    }
    Ok(starts)
}
