//! A shape that repeats, and slowly changes.

use std::f64::consts::TAU;
use std::sync::Arc;

use spectral_core::{Kernel, Parameter, Result};
use spectral_kernels::Sum;

use super::level::START_SIZE;
use crate::{Form, Layout, Prior, Term};

/// The mean and the standard deviation of each logarithm.
const SIZE: (f64, f64) = (1.0, 1.5);
const COHERENT_CYCLES: (f64, f64) = (4.7, 1.3);
const DECAY: (f64, f64) = (0.25, 0.6);
const PASSING_SIZE: (f64, f64) = (-1.0, 1.0);
/// A period that no calendar sets is that of some mechanism, which may be far steadier and have any shape.
const FREE_COHERENT_CYCLES: (f64, f64) = (5.5, 2.0);
const FREE_DECAY: (f64, f64) = (0.4, 0.9);
/// The log of the cycles for which the part that passes lasts.
const PASSING_CYCLES: f64 = 1.0;
/// In one fit, a free period turns the phase of the highest harmonic by at most this many radians over the rows.
const MOST_RADIANS: f64 = 25.0;
/// The log priors of a period of the calendar, of any other whole number of steps, and of a free one. The second also pays the
/// log of its steps, and the third for the narrowness of its peak.
const CALENDAR_LOG_PRIOR: f64 = 0.0;
const CONVENTIONAL_LOG_PRIOR: f64 = -1.0;
const WHOLE_LOG_PRIOR: f64 = -4.0;
const FREE_LOG_PRIOR: f64 = -2.0;
/// The steps in a year, a week or a day, at the spacings that people use.
const CONVENTIONAL: [usize; 12] = [4, 7, 12, 24, 48, 52, 96, 144, 168, 288, 336, 672];
/// No season has more harmonics than a week of five-minute steps, and a longer one has the second number.
const MOST_HARMONICS: usize = 1008;
const MOST_YEARLY_HARMONICS: usize = 200;
/// A season at uneven rows starts with at most so many.
const FIRST_UNEVEN_HARMONICS: usize = 6;

/// Where a season's period comes from.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Period {
    /// The user or the calendar names it.
    Known,
    /// It is this whole number of the rows' steps.
    Steps(usize),
    /// It is learned.
    Free,
}

/// A season. With a period that is held, it is the sum of one that lasts and one that passes within a few cycles.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Season {
    period: f64,
    source: Period,
    harmonics: usize,
}

impl Season {
    /// With every harmonic up to `harmonics`. A free period starts as given.
    pub fn new(period: f64, source: Period, harmonics: usize) -> Self {
        Self {
            period,
            source,
            harmonics: harmonics.clamp(1, MOST_HARMONICS),
        }
    }

    /// With every harmonic that even steps can show, and at uneven rows with the first few.
    pub fn held(period: f64, source: Period, layout: &Layout) -> Self {
        let harmonics = match layout.step {
            Some(step) => match (0.5 * period / step + 0.01) as usize {
                every @ ..=MOST_HARMONICS => every,
                _ => MOST_YEARLY_HARMONICS,
            },
            None => FIRST_UNEVEN_HARMONICS,
        };
        Self::new(period, source, harmonics)
    }

    /// Whether people use a period of so many steps.
    pub fn is_conventional(steps: usize) -> bool {
        CONVENTIONAL.contains(&steps)
    }

    /// Its period, or where that started if it is free.
    pub fn period(&self) -> f64 {
        self.period
    }

    /// Where that comes from.
    pub fn source(&self) -> Period {
        self.source
    }

    /// The number of its harmonics.
    pub fn harmonics(&self) -> usize {
        self.harmonics
    }
}

impl Term for Season {
    fn name(&self) -> String {
        let kind = if self.source == Period::Free {
            "free "
        } else {
            ""
        };
        let Self {
            period, harmonics, ..
        } = self;
        format!("{kind}season of {period:.2e} with {harmonics} harmonics")
    }

    fn form(&self) -> Result<Form> {
        let part = |size: f64, decay: f64, cycles: f64| -> Result<Box<dyn Kernel>> {
            let variance = (2.0 * (size + START_SIZE)).exp();
            let coherence = self.period * cycles.exp();
            let own = spectral_kernels::Season::new(
                self.period,
                self.harmonics,
                variance,
                decay,
                coherence,
            );
            Ok(Box::new(own?))
        };
        let lasting = part(SIZE.0, DECAY.0.exp(), COHERENT_CYCLES.0)?;
        Ok(Form::Kernel(match self.source {
            Period::Free => lasting,
            _ => Box::new(Sum::new(vec![
                lasting,
                part(PASSING_SIZE.0, 1.0, PASSING_CYCLES)?,
            ])?),
        }))
    }

    fn log_prior(&self) -> f64 {
        match self.source {
            Period::Known => CALENDAR_LOG_PRIOR,
            Period::Steps(steps) if Self::is_conventional(steps) => CONVENTIONAL_LOG_PRIOR,
            Period::Steps(steps) => WHOLE_LOG_PRIOR - (steps as f64).ln(),
            Period::Free => FREE_LOG_PRIOR,
        }
    }

    fn prior(&self, parameter: &Parameter, _: &[Parameter], layout: &Layout) -> Prior {
        let is_free = self.source == Period::Free;
        let (cycles, decay) = match is_free {
            true => (FREE_COHERENT_CYCLES, FREE_DECAY),
            false => (COHERENT_CYCLES, DECAY),
        };
        let name = parameter.name();
        match name.strip_prefix("part1.").unwrap_or(name) {
            "variance" => Prior::size(parameter, SIZE.0, SIZE.1),
            "part2.variance" => Prior::size(parameter, PASSING_SIZE.0, PASSING_SIZE.1),
            "coherence" => Prior::normal(cycles.0 + self.period.ln(), cycles.1),
            "decay" if self.harmonics > 1 => Prior::normal(decay.0, decay.1).within(-4.5..=3.0),
            "period" if is_free => {
                let radian = self.period / Layout::RANGE / TAU;
                let reach = MOST_RADIANS * radian / (self.harmonics as f64).sqrt();
                let step = radian / (self.harmonics as f64).sqrt();
                Prior::flat((layout.rows as f64).ln(), step)
                    .within(parameter.raw() - reach..=parameter.raw() + reach)
            }
            _ => Prior::held(),
        }
    }

    fn cheaper(&self) -> Option<Arc<dyn Term>> {
        let fewer = Self::new(self.period, self.source, 3 * self.harmonics / 4);
        (self.harmonics > 1).then(|| Arc::new(fewer) as _)
    }
}
