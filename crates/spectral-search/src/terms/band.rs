//! A band of the spectrum: a background or a cycle, whose strength and frequency may change.

use std::f64::consts::{PI, TAU};

use spectral_core::{Curve, Parameter, Result, Trainable};
use spectral_kernels::{Modulated, Smoothness};

use crate::{Form, Layout, Part, Prior, Term};

/// The log priors of a background, of a cycle, of each harmonic that it has or skips, of a sweep, of a curve and of a strength
/// that repeats. Each parameter pays besides for how far the rows narrow its prior.
const BACKGROUND_LOG_PRIOR: f64 = -1.0;
const CYCLE_LOG_PRIOR: f64 = -2.0;
const HARMONIC_LOG_PRIOR: f64 = -1.0;
const SWEEP_LOG_PRIOR: f64 = -1.0;
pub(super) const CURVE_LOG_PRIOR: f64 = -1.0;
const MODULATION_LOG_PRIOR: f64 = -2.0;
/// The mean and the deviation of the log lengthscale of a background, and of a cycle.
const BACKGROUND_LENGTH: (f64, f64) = (-1.2, 2.5);
const CYCLE_LENGTH: (f64, f64) = (1.5, 3.0);
/// A cycle that keeps its phase this far, a hundred times the rows' range, is as steady as any.
const LONGEST_COHERENCE: f64 = 200.0;
/// A cycle keeps its phase for at least this many radians, or it would be a background.
const FEWEST_RADIANS: f64 = 2.5;
/// In one fit its frequency may fall to this share, but not below the second: about a cycle and a half in the rows.
const FREQUENCY_FALL: f64 = 0.6;
const LOWEST_FREQUENCY: f64 = 5.0;
/// A frequency from a scan might have lain anywhere in so many e-folds. It keeps its phase for the second number of radians,
/// and for the third number of the rows' spacings.
const SCANNED_E_FOLDS: f64 = 10.0;
const FEWEST_SCANNED_RADIANS: f64 = 13.0;
const FEWEST_SCANNED_SPACINGS: f64 = 20.0;
/// The mean and the deviation of the log variance of a fundamental that was added below a cycle, relative to that cycle's.
/// A much weaker one would misstate the period for next to no gain.
const FUNDAMENTAL: (f64, f64) = (-1.0, 1.2);
/// Few cycles have a fundamental that is weaker than one of its harmonics at all.
const LOWERED_LOG_PRIOR: f64 = -3.0;
/// A sweep's deviation, as a share of the frequency for each unit of x.
const SWEEP_SHARE: f64 = 0.4;

/// The prior of a [`Curve`] over the rows' range.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CurvePrior {
    /// The distance over which it changes.
    pub lengthscale: f64,
    /// Its standard deviation.
    pub sd: f64,
    /// That of a steady rise from the middle to the end, or 0.
    pub ramp: f64,
}

impl CurvePrior {
    /// From its fields, in order.
    pub const fn new(lengthscale: f64, sd: f64, ramp: f64) -> Self {
        Self {
            lengthscale,
            sd,
            ramp,
        }
    }

    /// The zero curve under it.
    ///
    /// # Errors
    /// If the lengthscale or the deviation is not positive.
    pub fn curve(self) -> Result<Curve> {
        let curve = Curve::new(-1.0..=1.0, self.lengthscale, self.sd)?;
        if self.ramp == 0.0 {
            Ok(curve)
        } else {
            curve.with_ramp(self.ramp)
        }
    }
}

/// Where a cycle's frequency comes from.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Origin {
    /// It lies within what the rows' spacing can tell.
    Found,
    /// A scan of uneven rows, far above their usual spacing.
    Scanned,
    /// It is known, and held.
    Given,
}

/// A strength that repeats.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Modulation {
    /// Its angular frequency, at the start.
    pub frequency: f64,
    /// The number of harmonics in its logarithm.
    pub harmonics: usize,
}

/// A band, as [`spectral_kernels::Band`] has it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Band {
    /// A Matérn smoothness of 1/2, 3/2 or 5/2.
    pub smoothness: Smoothness,
    /// The multiples of its frequency that it has. A background has none.
    pub harmonics: Vec<u32>,
    /// Its angular frequency, at the start.
    pub frequency: f64,
    /// Where that comes from.
    pub origin: Origin,
    /// Whether its frequency changes at a steady rate.
    pub sweeps: bool,
    /// The prior of the logarithm of its strength, if that changes.
    pub envelope: Option<CurvePrior>,
    /// That of its phase.
    pub phase: Option<CurvePrior>,
    /// Its strength, if that repeats.
    pub modulation: Option<Modulation>,
}

impl Band {
    /// Variation without a cycle.
    pub fn background(smoothness: Smoothness) -> Self {
        Self {
            smoothness,
            harmonics: Vec::new(),
            frequency: 0.0,
            origin: Origin::Found,
            sweeps: false,
            envelope: None,
            phase: None,
            modulation: None,
        }
    }

    /// A cycle at an angular frequency.
    pub fn cycle(frequency: f64) -> Self {
        Self {
            harmonics: vec![1],
            frequency,
            ..Self::background(Smoothness::ThreeHalves)
        }
    }

    /// A copy with one change.
    #[must_use]
    pub fn changed(&self, change: impl FnOnce(&mut Self)) -> Self {
        let mut own = self.clone();
        change(&mut own);
        own
    }

    /// Whether it has a frequency.
    pub fn is_cycle(&self) -> bool {
        !self.harmonics.is_empty()
    }

    /// As a part, with each harmonic at this variance.
    ///
    /// # Errors
    /// If it cannot be built.
    pub fn part(self, variance: f64, lengthscale: f64) -> Result<Part> {
        let part = Part::new(self)?.scaled(variance.sqrt());
        Ok(part.with_value("lengthscale", lengthscale))
    }

    /// The variance of each harmonic of a part that is a band, or that of its background.
    pub fn variances(part: &Part) -> impl Iterator<Item = f64> {
        let all = part.parameters().iter();
        all.filter(|own| own.name().starts_with("variance"))
            .map(Parameter::value)
    }

    /// Whether a part that is this band loses its phase within three quarters of a period, and so is a cycle in form only.
    pub fn is_broad(&self, part: &Part) -> bool {
        let radians = part.value("lengthscale") * part.value("frequency").abs();
        self.is_cycle() && !self.sweeps && radians < 0.75 * TAU
    }

    /// Its kernel at a part's values, but for any modulation.
    ///
    /// # Errors
    /// If it cannot be built.
    pub fn kernel_at(&self, part: &Part) -> Result<spectral_kernels::Band> {
        let mut kernel = self.kernel()?;
        kernel.set_raw_values(&part.raw_values());
        Ok(kernel)
    }

    fn kernel(&self) -> Result<spectral_kernels::Band> {
        use spectral_kernels::Band;
        let harmonics: Vec<(u32, f64)> = self.harmonics.iter().map(|&own| (own, 1.0)).collect();
        let mut band = match self.is_cycle() {
            true => Band::cycle(self.smoothness, 1.0, self.frequency, &harmonics)?,
            false => Band::background(self.smoothness, 1.0, BACKGROUND_LENGTH.0.exp())?,
        };
        if self.sweeps {
            band = band.with_sweep(0.0)?;
        }
        if let Some(prior) = self.envelope {
            band = band.with_envelope(prior.curve()?);
        }
        match self.phase {
            Some(prior) => band.with_phase(prior.curve()?),
            None => Ok(band),
        }
    }

    /// The bounds by which a band cannot pose as noise, nor a cycle as background.
    fn lengthscale_prior(&self, frequency: f64, layout: &Layout) -> Prior {
        let longest = match (self.is_cycle(), self.envelope) {
            // Each record is one more look at the slowest variation.
            _ if layout.records > 1 => LONGEST_COHERENCE,
            // The rows cannot tell a background longer than half their range from a polynomial, which would be
            // extrapolated with false confidence. One longer than its envelope would use that as a mean function.
            (false, None) => 0.5 * Layout::RANGE,
            (false, Some(envelope)) => envelope.lengthscale.min(0.25 * Layout::RANGE),
            // A burst that kept its phase would echo beyond the rows, where its envelope returns to the mean.
            (true, Some(envelope)) if envelope.ramp == 0.0 => Layout::RANGE,
            (true, _) => LONGEST_COHERENCE,
        };
        let lasting = |radians: f64, spacings: f64| {
            (radians / frequency.abs())
                .min(1.0)
                .max(spacings * layout.spacing)
        };
        let ((mean, sd), shortest) = match self.origin {
            _ if !self.is_cycle() => (BACKGROUND_LENGTH, layout.spacing),
            Origin::Found => (CYCLE_LENGTH, lasting(FEWEST_RADIANS, 2.0)),
            Origin::Given => (CYCLE_LENGTH, lasting(FEWEST_SCANNED_RADIANS, 2.0)),
            Origin::Scanned => (
                CYCLE_LENGTH,
                lasting(FEWEST_SCANNED_RADIANS, FEWEST_SCANNED_SPACINGS),
            ),
        };
        let shortest = shortest.min(0.99 * longest);
        Prior::normal(mean, sd).within(shortest.ln()..=longest.ln())
    }
}

impl Term for Band {
    fn name(&self) -> String {
        let mut name = format!("Matérn {} ", self.smoothness.nu());
        name += &match self.is_cycle() {
            true => format!(
                "cycle near {:.1e} with {:?}",
                self.frequency, self.harmonics
            ),
            false => "background".into(),
        };
        name += if self.sweeps { ", sweep" } else { "" };
        for (kind, curve) in [("envelope", self.envelope), ("phase", self.phase)] {
            name.extend(curve.map(|own| format!(", {kind} of {}", own.lengthscale)));
        }
        let words = |own: Modulation| {
            format!(
                ", modulated at {:.1e} with {}",
                own.frequency, own.harmonics
            )
        };
        name.extend(self.modulation.map(words));
        name
    }

    fn form(&self) -> Result<Form> {
        Ok(Form::Kernel(match self.modulation {
            Some(own) => {
                let harmonics = vec![[0.0; 2]; own.harmonics];
                Box::new(Modulated::new(self.kernel()?, own.frequency, &harmonics)?)
            }
            None => Box::new(self.kernel()?),
        }))
    }

    fn log_prior(&self) -> f64 {
        // Real cycles seldom skip harmonics, so one that is skipped costs as much as one that is there.
        let own = match self.harmonics.iter().max() {
            Some(&highest) => CYCLE_LOG_PRIOR + HARMONIC_LOG_PRIOR * f64::from(highest - 1),
            None => BACKGROUND_LOG_PRIOR,
        };
        let is_lowered = self.harmonics.first().is_some_and(|&own| own != 1);
        let own = own + LOWERED_LOG_PRIOR * f64::from(is_lowered);
        let curves = self.envelope.iter().chain(&self.phase).count() as f64;
        own + SWEEP_LOG_PRIOR * f64::from(self.sweeps)
            + CURVE_LOG_PRIOR * curves
            + MODULATION_LOG_PRIOR * f64::from(self.modulation.is_some())
    }

    fn prior(&self, parameter: &Parameter, all: &[Parameter], layout: &Layout) -> Prior {
        let value = |name: &str| Parameter::position(all, name).map_or(0.0, |at| all[at].value());
        let step = || value("lengthscale").min(Layout::RANGE).recip();
        let near = parameter.raw() - PI..=parameter.raw() + PI;
        match (parameter.name(), self.origin) {
            ("lengthscale", _) if !self.is_cycle() => self.lengthscale_prior(0.0, layout),
            ("lengthscale", _) => self.lengthscale_prior(value("frequency"), layout),
            ("frequency", Origin::Found) => {
                let lowest = (FREQUENCY_FALL * parameter.raw()).max(LOWEST_FREQUENCY);
                Prior::flat(layout.limit, step())
                    .within(lowest.min(0.99 * layout.limit)..=layout.limit)
            }
            ("frequency", Origin::Scanned) => {
                let width = SCANNED_E_FOLDS * parameter.raw().max(layout.limit);
                Prior::flat(width, step()).within(near)
            }
            ("frequency", Origin::Given) => Prior::held(),
            ("variance_1", _) if self.harmonics[0] != 1 => {
                let strongest = value(&format!("variance_{}", self.harmonics[0])).ln();
                Prior::normal(strongest + FUNDAMENTAL.0, FUNDAMENTAL.1)
            }
            ("sweep", _) => Prior::flat(TAU.sqrt() * SWEEP_SHARE * self.frequency, 2.0 * step()),
            ("modulation_frequency", _) => Prior::flat(layout.limit, 0.5).within(near),
            _ => Prior::by_unit(parameter, layout),
        }
    }
}
