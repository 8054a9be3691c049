//! A candidate for the default model: its shape, its values, and what its complexity costs.

use std::f64::consts::PI;

use spectral_core::{Curve, Result, Trainable};
use spectral_gp::{Gp, Trend};
use spectral_kernels::{Band, Sum};

use crate::structure::{BandShape, CurveShape, Roughness, Shape, Structure};

/// The evidence that one more scalar must bring, in nats.
pub(crate) const SCALAR: f64 = 2.0;

/// A cycle that keeps its phase this far, a hundred times the range of the data, is as steady as any.
pub(crate) const LONGEST_COHERENCE: f64 = 200.0;

/// A curve's values, and its Occam factor once that has been measured.
#[derive(Clone, Debug, Default)]
pub(crate) struct Bend {
    pub coefficients: Vec<f64>,
    pub occam: Option<f64>,
}

impl Bend {
    pub fn new(curve: &Curve) -> Self {
        Self { coefficients: curve.coefficients().to_vec(), occam: None }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct BandDraft {
    pub shape: BandShape,
    pub lengthscale: f64,
    pub variances: Vec<f64>,
    pub frequency: f64,
    pub sweep: f64,
    pub envelope: Bend,
    pub phase: Bend,
}

impl BandDraft {
    pub fn background(roughness: Roughness, variance: f64, lengthscale: f64) -> Self {
        let shape = BandShape { roughness, harmonics: Vec::new(), sweep: false, envelope: None, phase: None };
        Self {
            shape,
            lengthscale,
            variances: vec![variance],
            frequency: 0.0,
            sweep: 0.0,
            envelope: Bend::default(),
            phase: Bend::default(),
        }
    }

    pub fn cycle(frequency: f64, variance: f64, lengthscale: f64) -> Self {
        let mut band = Self { frequency, ..Self::background(Roughness::Matern32, variance, lengthscale) };
        band.shape.harmonics.push(1);
        band
    }

    pub fn is_cycle(&self) -> bool {
        !self.shape.harmonics.is_empty()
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

    pub fn set_envelope(&mut self, envelope: Option<(CurveShape, Curve)>) {
        (self.shape.envelope, self.envelope) =
            envelope.map_or_else(Default::default, |(shape, curve)| (Some(shape), Bend::new(&curve)));
    }

    pub fn set_phase(&mut self, phase: Option<(CurveShape, Curve)>) {
        (self.shape.phase, self.phase) =
            phase.map_or_else(Default::default, |(shape, curve)| (Some(shape), Bend::new(&curve)));
    }

    fn raw(&self) -> impl Iterator<Item = f64> {
        let logs = std::iter::once(&self.lengthscale).chain(&self.variances).map(|value| value.ln());
        let angles =
            self.is_cycle().then_some(self.frequency).into_iter().chain(self.shape.sweep.then_some(self.sweep));
        logs.chain(angles).chain(self.envelope.coefficients.iter().chain(&self.phase.coefficients).copied())
    }

    pub fn absorb(&mut self, raw: &mut impl Iterator<Item = f64>) {
        let is_cycle = self.is_cycle();
        std::iter::once(&mut self.lengthscale)
            .chain(&mut self.variances)
            .zip(&mut *raw)
            .for_each(|(value, raw)| *value = raw.exp());
        let angles =
            is_cycle.then_some(&mut self.frequency).into_iter().chain(self.shape.sweep.then_some(&mut self.sweep));
        angles
            .chain(&mut self.envelope.coefficients)
            .chain(&mut self.phase.coefficients)
            .zip(raw)
            .for_each(|(value, raw)| *value = raw);
    }

    pub fn band(&self) -> Result<Band> {
        // The lengthscale at construction sets the step of the frequency.
        let mut band = self.shape.band(self.lengthscale.min(2.0))?;
        band.set_raw_values(&self.raw().collect::<Vec<_>>());
        Ok(band)
    }

    fn states(&self) -> usize {
        (self.shape.roughness as usize + 1) * (2 * self.shape.harmonics.len()).max(1)
    }

    /// A frequency costs the log of the number of places where a peak this narrow could have been.
    fn penalty(&self, limit: f64) -> f64 {
        let coherence = self.lengthscale.min(2.0);
        let place = if self.is_cycle() { (limit * coherence / PI).max(2.0).ln() } else { 0.0 };
        let sweep = if self.shape.sweep { SCALAR + (self.sweep.abs() * coherence).ln_1p() } else { 0.0 };
        let bends = [(&self.envelope, self.shape.envelope), (&self.phase, self.shape.phase)];
        let curves: f64 =
            bends.iter().filter(|bend| bend.1.is_some()).map(|bend| 1.0 + bend.0.occam.unwrap_or(0.0)).sum();
        // Real cycles seldom skip harmonics, and a weak lower "fundamental" would misstate the period.
        let skipped = self.shape.harmonics.iter().max().map_or(0, |&top| top as usize - self.variances.len());
        SCALAR * (1 + self.variances.len()) as f64 + skipped as f64 + place + sweep + curves
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Draft {
    /// The first is the background, at frequency zero.
    pub bands: Vec<BandDraft>,
    pub noise_sd: f64,
    pub noise_shape: Option<CurveShape>,
    pub noise: Bend,
    pub trend: Trend,
    /// The highest frequency that the rows can tell.
    pub limit: f64,
    /// The log marginal likelihood plus the curves' log priors, once fitted.
    pub objective: f64,
}

impl Draft {
    pub fn new(background: BandDraft, noise_sd: f64, trend: Trend, limit: f64) -> Self {
        Self {
            bands: vec![background],
            noise_sd,
            noise_shape: None,
            noise: Bend::default(),
            trend,
            limit,
            objective: f64::NEG_INFINITY,
        }
    }

    /// A lengthscale far below what the rows can tell.
    pub fn shortest(&self) -> f64 {
        (0.05 / self.limit).min(0.1)
    }

    pub fn structure(&self) -> Structure {
        Structure {
            shape: Shape::Sum { parts: self.bands.iter().map(|band| Shape::Band(band.shape.clone())).collect() },
            noise_curve: self.noise_shape,
        }
    }

    pub fn raw(&self) -> Vec<f64> {
        self.bands
            .iter()
            .flat_map(BandDraft::raw)
            .chain([self.noise_sd.ln()])
            .chain(self.noise.coefficients.iter().copied())
            .collect()
    }

    pub fn absorb(&mut self, raw: &[f64]) {
        let mut raw = raw.iter().copied();
        self.bands.iter_mut().for_each(|band| band.absorb(&mut raw));
        self.noise_sd = raw.next().map_or(self.noise_sd, f64::exp);
        self.noise.coefficients.iter_mut().zip(raw).for_each(|(value, raw)| *value = raw);
    }

    pub fn set_noise(&mut self, noise: Option<(CurveShape, Curve)>) {
        (self.noise_shape, self.noise) =
            noise.map_or_else(Default::default, |(shape, curve)| (Some(shape), Bend::new(&curve)));
    }

    pub fn gp(&self) -> Result<Gp> {
        let bands = self.bands.iter().map(|band| Ok(Box::new(band.band()?) as _)).collect::<Result<_>>()?;
        let gp = Gp::new(Sum::new(bands)?).noise_sd(self.noise_sd).trend(self.trend);
        let Some(mut curve) = self.noise_shape.map(CurveShape::curve).transpose()? else { return Ok(gp) };
        curve.set_raw_values(&self.noise.coefficients);
        Ok(gp.noise_curve(curve))
    }

    /// Each curve, with the place of its coefficients among the raw values.
    pub fn bends(&mut self) -> Vec<(std::ops::Range<usize>, &mut Bend)> {
        let (mut bends, mut end) = (Vec::new(), 0);
        for band in &mut self.bands {
            end += band.raw().count();
            let middle = end - band.phase.coefficients.len();
            bends.extend([
                (middle - band.envelope.coefficients.len()..middle, &mut band.envelope),
                (middle..end, &mut band.phase),
            ]);
        }
        bends.push((end + 1..end + 1 + self.noise.coefficients.len(), &mut self.noise));
        bends.into_iter().filter(|bend| !bend.0.is_empty()).collect()
    }

    pub fn states(&self) -> usize {
        self.bands.iter().map(BandDraft::states).sum()
    }

    /// The Laplace evidence. Until every curve's Occam factor is measured, it is an upper bound.
    pub fn evidence(&self) -> f64 {
        let noise = self.noise_shape.map_or(0.0, |_| 1.0 + self.noise.occam.unwrap_or(0.0));
        self.objective - noise - self.bands.iter().map(|band| band.penalty(self.limit)).sum::<f64>()
    }
}
