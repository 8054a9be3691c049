//! A candidate for the default model: its shape, its values, and what its complexity costs.

use std::f64::consts::PI;

use spectral_core::{Curve, Result, Trainable};
use spectral_gp::{Gp, Trend};
use spectral_kernels::{Band, Sum};

use crate::structure::{BandShape, CurvePrior, Roughness, Shape, Structure};

/// The evidence that one more scalar must bring, in nats.
pub(crate) const PARAMETER_COST: f64 = 2.0;

/// A cycle that keeps its phase this far, a hundred times the range of the data, is as steady as any.
pub(crate) const LONGEST_COHERENCE: f64 = 200.0;

/// The evidence that a curve must bring beyond its Occam factor, for the choice of its prior.
const CURVE_COST: f64 = 1.0;

/// A fundamental pays for having less than one part in this of its strongest harmonic's variance.
const WEAK_FUNDAMENTAL: f64 = 10.0;

/// A scan finds a frequency whose logarithm might have lain anywhere in a range this wide.
const SCANNED_E_FOLDS: f64 = 10.0;
/// The range of the data.
pub(super) const RANGE: f64 = 2.0;

/// A curve's values, and its Occam factor once that has been measured.
#[derive(Clone, Debug, Default)]
pub(crate) struct CurveFit {
    pub coefficients: Vec<f64>,
    pub occam: Option<f64>,
}

impl CurveFit {
    pub fn new(curve: &Curve) -> Self {
        Self {
            coefficients: curve.coefficients().to_vec(),
            occam: None,
        }
    }

    /// The evidence that it must bring, which is none if there is no curve.
    fn cost(&self) -> f64 {
        if self.coefficients.is_empty() {
            0.0
        } else {
            CURVE_COST + self.occam.unwrap_or(0.0)
        }
    }
}

/// Where a cycle's frequency comes from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Origin {
    Found,
    /// A scan of uneven rows, far above their usual spacing.
    Scanned,
    /// These two are held, and the second cannot be dropped.
    Calendar,
    Given,
}

#[derive(Clone, Debug)]
pub(crate) struct CandidateBand {
    pub origin: Origin,
    pub shape: BandShape,
    pub lengthscale: f64,
    pub variances: Vec<f64>,
    pub frequency: f64,
    pub sweep: f64,
    pub envelope: CurveFit,
    pub phase: CurveFit,
}

impl CandidateBand {
    pub fn background(roughness: Roughness, variance: f64, lengthscale: f64) -> Self {
        let shape = BandShape {
            roughness,
            harmonics: Vec::new(),
            sweep: false,
            envelope: None,
            phase: None,
        };
        Self {
            origin: Origin::Found,
            shape,
            lengthscale,
            variances: vec![variance],
            frequency: 0.0,
            sweep: 0.0,
            envelope: CurveFit::default(),
            phase: CurveFit::default(),
        }
    }

    pub fn cycle(frequency: f64, variance: f64, lengthscale: f64) -> Self {
        let mut band = Self {
            frequency,
            ..Self::background(Roughness::Matern32, variance, lengthscale)
        };
        band.shape.harmonics.push(1);
        band
    }

    pub fn is_cycle(&self) -> bool {
        !self.shape.harmonics.is_empty()
    }

    pub fn is_held(&self) -> bool {
        matches!(self.origin, Origin::Calendar | Origin::Given)
    }

    /// Whether it loses its phase so soon that it is a cycle in form only.
    pub fn is_broad(&self) -> bool {
        self.shape.is_broad(self.lengthscale, self.frequency)
    }

    /// Whether it is a cycle that keeps its phase long enough to have harmonics.
    pub fn is_narrow(&self) -> bool {
        self.is_cycle() && !self.is_broad()
    }

    pub fn variance(&self) -> f64 {
        self.variances.iter().sum()
    }

    pub fn set_envelope(&mut self, envelope: Option<(CurvePrior, Curve)>) {
        (self.shape.envelope, self.envelope) = envelope
            .map_or_else(Default::default, |(shape, curve)| {
                (Some(shape), CurveFit::new(&curve))
            });
    }

    pub fn set_phase(&mut self, phase: Option<(CurvePrior, Curve)>) {
        (self.shape.phase, self.phase) = phase.map_or_else(Default::default, |(shape, curve)| {
            (Some(shape), CurveFit::new(&curve))
        });
    }

    /// The raw values, in the order of the band's parameters.
    fn raw(&self) -> Vec<f64> {
        let mut raw = vec![self.lengthscale.ln()];
        raw.extend(self.variances.iter().map(|variance| variance.ln()));
        if self.is_cycle() {
            raw.push(self.frequency);
        }
        if self.shape.sweep {
            raw.push(self.sweep);
        }
        raw.extend(
            self.envelope
                .coefficients
                .iter()
                .chain(&self.phase.coefficients),
        );
        raw
    }

    /// Takes its own raw values from the front of `raw`.
    fn take_raw(&mut self, raw: &mut impl Iterator<Item = f64>) {
        let mut next = || raw.next().unwrap_or(f64::NAN);
        self.lengthscale = next().exp();
        self.variances.fill_with(|| next().exp());
        if self.is_cycle() {
            self.frequency = next();
        }
        if self.shape.sweep {
            self.sweep = next();
        }
        self.envelope.coefficients.fill_with(&mut next);
        self.phase.coefficients.fill_with(&mut next);
    }

    pub fn band(&self) -> Result<Band> {
        // The lengthscale at construction sets the step of the frequency.
        let mut band = self.shape.band(self.lengthscale.min(RANGE))?;
        band.set_raw_values(&self.raw());
        Ok(band)
    }

    fn states(&self) -> usize {
        (self.shape.roughness as usize + 1) * (2 * self.shape.harmonics.len()).max(1)
    }

    /// A frequency costs the log of the number of places where a peak this narrow could have been.
    fn penalty(&self, limit: f64) -> f64 {
        let coherence = self.lengthscale.min(RANGE);
        let place = match self.origin {
            Origin::Found if self.is_cycle() => (limit * coherence / PI).max(2.0).ln(),
            Origin::Scanned => (SCANNED_E_FOLDS * self.frequency.max(limit) * coherence / PI).ln(),
            _ => 0.0,
        };
        let sweep = if self.shape.sweep {
            PARAMETER_COST + (self.sweep.abs() * coherence).ln_1p()
        } else {
            0.0
        };
        let curves = self.envelope.cost() + self.phase.cost();
        // Real cycles seldom skip harmonics, and a weak lower "fundamental" would misstate the period.
        let skipped = self
            .shape
            .harmonics
            .iter()
            .max()
            .map_or(0, |&top| top as usize - self.variances.len());
        let strongest = self.variances.iter().copied().fold(0.0, f64::max);
        let fundamental = self
            .shape
            .harmonics
            .iter()
            .position(|&harmonic| harmonic == 1);
        let weakness = fundamental.map_or(0.0, |at| {
            (strongest / self.variances[at] / WEAK_FUNDAMENTAL)
                .ln()
                .max(0.0)
        });
        PARAMETER_COST * (1 + self.variances.len()) as f64
            + skipped as f64
            + 2.0 * weakness
            + place
            + sweep
            + curves
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Candidate {
    /// The first is the background, at frequency zero.
    pub bands: Vec<CandidateBand>,
    pub noise_sd: f64,
    pub noise_prior: Option<CurvePrior>,
    pub noise: CurveFit,
    pub trend: Trend,
    /// The highest frequency that the rows can tell.
    pub limit: f64,
    /// The log marginal likelihood plus the curves' log priors, once fitted.
    pub objective: f64,
}

impl Candidate {
    pub fn new(background: CandidateBand, noise_sd: f64, trend: Trend, limit: f64) -> Self {
        Self {
            bands: vec![background],
            noise_sd,
            noise_prior: None,
            noise: CurveFit::default(),
            trend,
            limit,
            objective: f64::NEG_INFINITY,
        }
    }

    /// A copy with one change.
    pub fn changed(&self, change: impl FnOnce(&mut Self)) -> Self {
        let mut rival = self.clone();
        change(&mut rival);
        rival
    }

    /// A lengthscale far below what the rows can tell.
    pub fn shortest(&self) -> f64 {
        (0.05 / self.limit).min(0.1)
    }

    pub fn structure(&self) -> Structure {
        let parts = self
            .bands
            .iter()
            .map(|band| Shape::Band(band.shape.clone()))
            .collect();
        Structure {
            noise_curve: self.noise_prior,
            ..Structure::plain(Shape::Sum { parts })
        }
    }

    pub fn raw(&self) -> Vec<f64> {
        self.bands
            .iter()
            .flat_map(CandidateBand::raw)
            .chain([self.noise_sd.ln()])
            .chain(self.noise.coefficients.iter().copied())
            .collect()
    }

    pub fn set_raw(&mut self, raw: &[f64]) {
        let mut raw = raw.iter().copied();
        self.bands
            .iter_mut()
            .for_each(|band| band.take_raw(&mut raw));
        self.noise_sd = raw.next().map_or(self.noise_sd, f64::exp);
        self.noise
            .coefficients
            .iter_mut()
            .zip(raw)
            .for_each(|(value, raw)| *value = raw);
    }

    pub fn set_noise(&mut self, noise: Option<(CurvePrior, Curve)>) {
        (self.noise_prior, self.noise) = noise.map_or_else(Default::default, |(shape, curve)| {
            (Some(shape), CurveFit::new(&curve))
        });
    }

    pub fn gp(&self) -> Result<Gp> {
        let bands = self
            .bands
            .iter()
            .map(|band| Ok(Box::new(band.band()?) as _))
            .collect::<Result<_>>()?;
        let gp = Gp::new(Sum::new(bands)?)
            .noise_sd(self.noise_sd)
            .trend(self.trend);
        let Some(mut curve) = self.noise_prior.map(CurvePrior::curve).transpose()? else {
            return Ok(gp);
        };
        curve.set_raw_values(&self.noise.coefficients);
        Ok(gp.noise_curve(curve))
    }

    /// Each curve, with the place of its coefficients among the raw values.
    pub fn curves(&mut self) -> Vec<(std::ops::Range<usize>, &mut CurveFit)> {
        let mut curves = Vec::new();
        let mut end = 0;
        for band in &mut self.bands {
            end += band.raw().len();
            let middle = end - band.phase.coefficients.len();
            curves.extend([
                (
                    middle - band.envelope.coefficients.len()..middle,
                    &mut band.envelope,
                ),
                (middle..end, &mut band.phase),
            ]);
        }
        curves.push((
            end + 1..end + 1 + self.noise.coefficients.len(),
            &mut self.noise,
        ));
        curves
            .into_iter()
            .filter(|(places, _)| !places.is_empty())
            .collect()
    }

    pub fn states(&self) -> usize {
        self.bands.iter().map(CandidateBand::states).sum()
    }

    /// The Laplace evidence. Until every curve's Occam factor is measured, it is an upper bound.
    pub fn evidence(&self) -> f64 {
        self.objective
            - self.noise.cost()
            - self
                .bands
                .iter()
                .map(|band| band.penalty(self.limit))
                .sum::<f64>()
    }
}
