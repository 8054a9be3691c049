//! The structure, and the prior of its parameters.
//!
//! Sizes are log standard deviations over one step, and have a prior only relative to each other. The numbers were chosen
//! on forecasts from origins inside the training rows of the M3 and tourism series, all together.

use std::f64::consts::TAU;

use spectral_gp::Trend;

use crate::estimate::Estimate;
use crate::structure::{Roughness, SeasonShape, Shape, Structure};

/// The mean and the standard deviation of a logarithm.
type Normal = (f64, f64);

const NOISE: Normal = (0.0, 1.3);
const WALK: Normal = (0.0, 0.6);
/// These three hold for a series of `USUAL_STEPS`. In a longer one a slope is weaker, and lasts longer.
const DRIFT: Normal = (-1.0, 0.9);
const SLOPE: Normal = (-2.2, 0.95);
const PERSISTENCE: Normal = (1.5, 0.8);
const USUAL_STEPS: f64 = 40.0;
const BACKGROUND: Normal = (0.3, 1.2);
const BACKGROUND_STEPS: Normal = (1.0, 0.8);
const SEASON: Normal = (1.0, 1.5);
const COHERENT_CYCLES: Normal = (4.5, 1.3);
const DECAY: Normal = (0.4, 0.6);
const PASSING_SEASON: Normal = (-1.0, 1.0);
/// The log of the cycles for which the part of a season that passes lasts.
const PASSING_CYCLES: f64 = 1.0;
/// The level's memory, in ranges of the data. No forecast can tell it from for ever.
const MEMORY: f64 = 40.0;
/// A fit starts from sizes about this logarithm, where y has unit spread.
const START_SIZE: f64 = -1.5;
/// No season has more harmonics than a week of five-minute steps, and one that holds shorter seasons has the second number.
const MOST_HARMONICS: usize = 1008;
const MOST_YEARLY_HARMONICS: usize = 200;

/// A season to add.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Season {
    /// The steps in its period.
    pub steps: f64,
    /// As [`SeasonShape`] has them.
    pub stretch: f64,
    pub is_free: bool,
}

/// The prior of one raw value, which is `power` times the logarithm that it describes.
#[derive(Clone, Copy)]
pub(super) struct Term {
    pub index: usize,
    pub power: f64,
    pub mean: f64,
    pub sd: f64,
    pub is_size: bool,
    /// A bound on the logarithm, beside those that every term has.
    pub least: f64,
}

pub(super) struct Prior {
    pub terms: Vec<Term>,
    /// The index of each period that is learned, and the change in its logarithm that turns its phase by a radian.
    pub free_periods: Vec<(usize, f64)>,
    /// The steps in the data's range.
    pub steps: f64,
}

/// The step and the range, in the model's units.
fn spacing(structure: &Structure) -> (f64, f64) {
    match structure.parts(1).next() {
        Some((&Shape::Wander { step, memory }, _)) => (step, memory / MEMORY),
        _ => (1.0, 1.0),
    }
}

impl Prior {
    /// The periods are read from `raw`.
    pub fn new(structure: &Structure, raw: &[f64]) -> Self {
        let (step, range) = spacing(structure);
        let length = (range / step / USUAL_STEPS).ln();
        let size = |index, power, (mean, sd): Normal, shift: f64| Term {
            index,
            power,
            mean: mean + shift,
            sd,
            is_size: true,
            least: f64::NEG_INFINITY,
        };
        let other = |index, normal, shift| Term {
            is_size: false,
            ..size(index, 1.0, normal, shift)
        };
        let mut terms = vec![size(raw.len() - 1, 1.0, NOISE, 0.0)];
        let mut free_periods = Vec::new();
        for (shape, places) in structure.parts(1) {
            let at = places.start;
            match shape {
                Shape::Wander { .. } => terms.extend([
                    size(at, 1.0, WALK, 0.0),
                    size(at + 1, 1.0, SLOPE, -0.5 * length),
                    other(at + 2, PERSISTENCE, 0.5 * length + step.ln()),
                    size(at + 3, 1.0, DRIFT, -length),
                ]),
                Shape::Season(season) => {
                    terms.extend([
                        size(at, 2.0, SEASON, 0.0),
                        other(at + 3, COHERENT_CYCLES, raw[at + 1]),
                    ]);
                    if season.harmonics > 1 {
                        terms.push(other(at + 2, DECAY, 0.0));
                    }
                    if season.is_free {
                        free_periods.push((at + 1, raw[at + 1].exp() / range / TAU));
                    } else {
                        terms.push(size(at + 4, 2.0, PASSING_SEASON, 0.0));
                    }
                }
                _ => terms.extend([
                    size(at, 2.0, BACKGROUND, 0.0),
                    // Any shorter, and it would pose as noise.
                    Term {
                        least: step.ln(),
                        ..other(at + 1, BACKGROUND_STEPS, step.ln())
                    },
                ]),
            }
        }
        Self {
            terms,
            free_periods,
            steps: range / step,
        }
    }

    /// The likeliest common factor of the sizes, as a logarithm, and its precision.
    fn scale(&self, raw: &[f64]) -> (f64, f64) {
        let sizes = || self.terms.iter().filter(|term| term.is_size);
        let precision: f64 = sizes().map(|term| term.sd.powi(-2)).sum();
        let total: f64 = sizes()
            .map(|term| (raw[term.index] / term.power - term.mean) / (term.sd * term.sd))
            .sum();
        (total / precision, precision)
    }

    /// The log density of the raw values with the common factor integrated out, and its gradient. That factor's
    /// logarithm has a flat prior of height 1, and a free period's is flat over what the rows can show.
    pub fn log_density(&self, raw: &[f64]) -> (f64, Vec<f64>) {
        let (scale, precision) = self.scale(raw);
        let mut value =
            0.5 * (TAU / precision).ln() - self.free_periods.len() as f64 * self.steps.ln().ln();
        let mut gradient = vec![0.0; raw.len()];
        for term in &self.terms {
            let z =
                (raw[term.index] / term.power - term.mean - if term.is_size { scale } else { 0.0 })
                    / term.sd;
            value -= 0.5 * z * z + (term.power * term.sd * TAU.sqrt()).ln();
            gradient[term.index] = -z / (term.power * term.sd);
        }
        (value, gradient)
    }

    /// Puts the raw values at these places at the prior's middle, for the given common factor.
    fn centre(&self, raw: &mut [f64], places: std::ops::Range<usize>, scale: f64) {
        for term in self
            .terms
            .iter()
            .filter(|term| places.contains(&term.index))
        {
            raw[term.index] = term.power * (term.mean + if term.is_size { scale } else { 0.0 });
        }
    }
}

/// A start with no season, for so many steps of this length in the model's units.
pub(crate) fn first_estimate(step: f64, steps: f64) -> Estimate {
    let parts = vec![
        Shape::Wander {
            step,
            memory: MEMORY * step * steps,
        },
        Shape::Radial {
            roughness: Roughness::Matern12,
        },
    ];
    let structure = Structure::plain(Shape::Sum { parts });
    let mut raw = vec![0.0; structure.parts(1).last().map_or(0, |part| part.1.end) + 1];
    Prior::new(&structure, &raw).centre(&mut raw, 0..usize::MAX, START_SIZE);
    Estimate::new(structure, Trend::Constant, raw)
}

/// A start with one more season.
pub(crate) fn with_season(present: &Estimate, season: Season) -> Estimate {
    let (step, _) = spacing(&present.structure);
    let (scale, _) = Prior::new(&present.structure, &present.raw).scale(&present.raw);
    let every = (0.5 * season.steps) as usize;
    let harmonics = match every {
        _ if season.is_free => 1,
        ..=MOST_HARMONICS => every,
        _ => MOST_YEARLY_HARMONICS,
    };
    let period = (season.steps * step).ln();
    let mut own = vec![0.0, period, 0.0, 0.0];
    if !season.is_free {
        own.extend([0.0, period, 0.0, period + PASSING_CYCLES]);
    }

    let mut next = Estimate::new(
        present.structure.clone(),
        present.trend,
        present.raw.clone(),
    );
    let noise = next.raw.len() - 1;
    let places = noise..noise + own.len();
    next.raw.splice(noise..noise, own);
    if let Shape::Sum { parts } = &mut next.structure.shape {
        parts.push(Shape::Season(SeasonShape {
            harmonics,
            stretch: season.stretch,
            is_free: season.is_free,
        }));
    }
    Prior::new(&next.structure, &next.raw).centre(
        &mut next.raw,
        places,
        scale - if season.is_free { 2.0 } else { 0.0 },
    );
    next
}

/// The same estimate, with its seasons by falling variance.
pub(crate) fn with_strongest_first(mut estimate: Estimate) -> Estimate {
    let mut parts: Vec<_> = estimate
        .structure
        .parts(1)
        .map(|(shape, places)| (shape.clone(), places))
        .collect();
    let variance = |places: &std::ops::Range<usize>| {
        places
            .clone()
            .step_by(4)
            .map(|index| estimate.raw[index].exp())
            .sum::<f64>()
    };
    parts[2..].sort_by(|a, b| variance(&b.1).total_cmp(&variance(&a.1)));
    let order: Vec<usize> = parts
        .iter()
        .flat_map(|part| part.1.clone())
        .chain([estimate.raw.len() - 1])
        .collect();
    estimate.structure.shape = Shape::Sum {
        parts: parts.into_iter().map(|part| part.0).collect(),
    };
    for values in [&mut estimate.raw, &mut estimate.deviations]
        .into_iter()
        .chain(&mut estimate.draws)
        .filter(|values| !values.is_empty())
    {
        *values = order.iter().map(|&index| values[index]).collect();
    }
    estimate
}
