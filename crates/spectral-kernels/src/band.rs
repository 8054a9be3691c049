use faer::{Col, Mat, MatRef};
use spectral_core::checks::require;
use spectral_core::internal::{exp, turns, vectorized};
use spectral_core::linalg::{add_scaled, dot, inner_product};
use spectral_core::{
    Curve, Error, Kernel, MarkovProcess, Parameter, Points, Result, StateSpaceForm,
    StateSpaceWeights, Trainable, Unit,
};

use crate::Smoothness;
use crate::parameters::{not_empty, positive, real, set_curve, set_list, values};
use crate::terms::{Side, Terms, scaled_points};

/// The exponential takes no larger logarithm.
const LARGEST_LOG: f64 = 709.0;

/// A band of the spectrum on a line, whose strength and frequency may drift:
///
/// k(x, x′) = a(x) a(x′) · ρ(|x − x′| / lengthscale) · Σₕ varianceₕ cos(h (θ(x) − θ(x′))).
///
/// The sum is over harmonics h, log a is the envelope, and θ(x) = frequency · x + sweep · x²/2 + phase(x). With a
/// half-integer Matérn ρ it has a state-space form, so a sum of bands is solved exactly in linear time.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Band {
    smoothness: Smoothness,
    /// Empty for a band at frequency zero.
    harmonics: Vec<u32>,
    /// The lengthscale, a variance for each harmonic, then the frequency and the sweep where they exist.
    scalars: Vec<Parameter>,
    envelope: Option<Curve>,
    phase: Option<Curve>,
}

impl Band {
    /// A band at frequency zero, which without an envelope is a Matérn kernel.
    ///
    /// # Errors
    /// If a variance or a length is not positive and finite.
    pub fn background(smoothness: Smoothness, variance: f64, lengthscale: f64) -> Result<Self> {
        let scalars = vec![
            positive("lengthscale", lengthscale, Unit::Length(0))?,
            positive("variance", variance, Unit::Variance)?,
        ];
        Ok(Self {
            smoothness: smoothness.checked()?,
            harmonics: Vec::new(),
            scalars,
            envelope: None,
            phase: None,
        })
    }

    /// A cycle at an angular `frequency`, with the multiple and the variance of each harmonic. The fundamental is 1.
    ///
    /// # Errors
    /// If there are no harmonics, or a variance or the lengthscale is not positive and finite.
    pub fn cycle(
        smoothness: Smoothness,
        lengthscale: f64,
        frequency: f64,
        harmonics: &[(u32, f64)],
    ) -> Result<Self> {
        not_empty("the number of harmonics", harmonics)?;
        let mut scalars = vec![positive("lengthscale", lengthscale, Unit::Length(0))?];
        for &(multiple, variance) in harmonics {
            require(
                "a harmonic's multiple",
                multiple.into(),
                multiple > 0,
                "must be at least 1",
            )?;
            scalars.push(positive(
                &format!("variance_{multiple}"),
                variance,
                Unit::Variance,
            )?);
        }
        scalars
            .push(real("frequency", frequency, Unit::Frequency(0))?.with_step(0.3 / lengthscale));
        let harmonics = harmonics.iter().map(|harmonic| harmonic.0).collect();
        Ok(Self {
            smoothness: smoothness.checked()?,
            harmonics,
            scalars,
            envelope: None,
            phase: None,
        })
    }

    /// Lets the log amplitude follow a curve.
    pub fn with_envelope(self, envelope: Curve) -> Self {
        Self {
            envelope: Some(envelope),
            ..self
        }
    }

    /// Adds a curve to a cycle's phase, in radians.
    ///
    /// # Errors
    /// If the band is no cycle.
    pub fn with_phase(self, phase: Curve) -> Result<Self> {
        self.need_cycle()?;
        Ok(Self {
            phase: Some(phase),
            ..self
        })
    }

    /// Lets a cycle's angular frequency rise by `sweep` for each unit of x.
    ///
    /// # Errors
    /// If the band is no cycle, or `sweep` is not finite.
    pub fn with_sweep(mut self, sweep: f64) -> Result<Self> {
        self.need_cycle()?;
        self.scalars.truncate(self.frequency_index() + 1);
        self.scalars.push(real("sweep", sweep, Unit::None)?);
        Ok(self)
    }

    fn need_cycle(&self) -> Result<()> {
        if self.harmonics.is_empty() {
            Err(Error::Unsupported("a band at frequency zero has no phase"))
        } else {
            Ok(())
        }
    }

    fn frequency_index(&self) -> usize {
        1 + self.harmonics.len().max(1)
    }

    /// The standard deviation of the band at `x`.
    pub fn strength(&self, x: f64) -> f64 {
        let variance: f64 = values(&self.scalars[1..self.frequency_index()])
            .iter()
            .sum();
        variance.sqrt() * self.gain(x)
    }

    /// θ(x), in radians.
    pub fn angle(&self, x: f64) -> f64 {
        self.angle_without_phase()(x) + self.phase.as_ref().map_or(0.0, |phase| phase.eval(x))
    }

    fn angle_without_phase(&self) -> impl Fn(f64) -> f64 {
        let [frequency, sweep] = [0, 1].map(|at| {
            self.scalars
                .get(self.frequency_index() + at)
                .map_or(0.0, Parameter::raw)
        });
        move |x| (frequency + 0.5 * sweep * x) * x
    }

    fn gain(&self, x: f64) -> f64 {
        self.envelope
            .as_ref()
            .map_or(1.0, |envelope| envelope.eval(x).exp())
    }

    fn add_loading_gradient(&self, x: &[f64], h: MatRef<f64>, dh: MatRef<f64>, out: &mut [f64]) {
        let width = if self.harmonics.is_empty() { 1 } else { 2 };
        for index in 0..h.ncols() / width {
            out[1 + index] += 0.5
                * inner_product(
                    h.subcols(width * index, width),
                    dh.subcols(width * index, width),
                );
        }
        let (scalars, curves) = out.split_at_mut(self.scalars.len());
        let (envelope_out, phase_out) =
            curves.split_at_mut(self.envelope.as_ref().map_or(0, |c| c.coefficients().len()));
        // Each point's sum over some pairs of a loading and a weight, each with a factor.
        let sums = |pairs: &mut dyn Iterator<Item = (usize, usize, f64)>| {
            let mut sums = Col::<f64>::zeros(x.len());
            for (own, other, factor) in pairs {
                faer::zip!(&mut sums, h.col(own), dh.col(other))
                    .for_each(|faer::unzip!(sum, h, dh)| *sum += factor * h * dh);
            }
            sums.iter().copied().collect::<Vec<f64>>()
        };
        if let Some(envelope) = &self.envelope {
            envelope.add_gradients(
                x,
                &sums(&mut (0..h.ncols()).map(|j| (j, j, 1.0))),
                envelope_out,
            );
        }
        if self.harmonics.is_empty() {
            return;
        }
        let turned = |(j, &multiple): (usize, &u32)| {
            [
                (2 * j, 2 * j + 1, f64::from(multiple)),
                (2 * j + 1, 2 * j, -f64::from(multiple)),
            ]
        };
        let by_angle = sums(&mut self.harmonics.iter().enumerate().flat_map(turned));
        scalars[self.frequency_index()] += dot(&by_angle, x);
        if let Some(sweep) = scalars.get_mut(self.frequency_index() + 1) {
            *sweep += by_angle
                .iter()
                .zip(x)
                .map(|(own, x)| 0.5 * own * x * x)
                .sum::<f64>();
        }
        if let Some(phase) = &self.phase {
            phase.add_gradients(x, &by_angle, phase_out);
        }
    }
}

impl Trainable for Band {
    fn parameters(&self) -> Vec<Parameter> {
        let curves = [("envelope", &self.envelope), ("phase", &self.phase)];
        let coefficients = curves
            .into_iter()
            .flat_map(|(name, curve)| curve.iter().flat_map(|c| c.named_parameters(name)));
        self.scalars.iter().cloned().chain(coefficients).collect()
    }

    fn raw_values(&self) -> Vec<f64> {
        let curves = self
            .envelope
            .iter()
            .chain(&self.phase)
            .flat_map(Curve::coefficients);
        self.scalars
            .iter()
            .map(Parameter::raw)
            .chain(curves.copied())
            .collect()
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        let rest = set_list(&mut self.scalars, raw);
        self.envelope
            .iter_mut()
            .chain(&mut self.phase)
            .fold(rest, |raw, curve| set_curve(curve, raw));
    }
}

impl StateSpaceForm for Band {
    fn processes(&self) -> Vec<MarkovProcess> {
        let process = self.smoothness.process(self.scalars[0].value());
        process.map_or_else(Vec::new, |process| {
            vec![process; (2 * self.harmonics.len()).max(1)]
        })
    }

    fn loadings(&self, x: &[f64]) -> Mat<f64> {
        let amplitudes: Vec<f64> = self.scalars[1..self.frequency_index()]
            .iter()
            .map(|p| p.value().sqrt())
            .collect();
        let mut gains = self
            .envelope
            .as_ref()
            .map_or_else(|| vec![1.0; x.len()], |own| own.values(x));
        if self.envelope.is_some() {
            vectorized(
                #[inline(always)]
                || {
                    for gain in &mut gains {
                        *gain = exp(gain.clamp(-LARGEST_LOG, LARGEST_LOG));
                    }
                },
            );
        }
        let mut loadings = Mat::zeros(x.len(), (2 * self.harmonics.len()).max(1));
        if self.harmonics.is_empty() {
            add_scaled(loadings.col_as_slice_mut(0), amplitudes[0], &gains);
            return loadings;
        }
        let mut angles = self
            .phase
            .as_ref()
            .map_or_else(|| vec![0.0; x.len()], |own| own.values(x));
        let angle = self.angle_without_phase();
        angles
            .iter_mut()
            .zip(x)
            .for_each(|(own, &x)| *own += angle(x));
        for (j, (&multiple, amplitude)) in self.harmonics.iter().zip(&amplitudes).enumerate() {
            for (column, wave) in (2 * j..).zip(turns(&angles, multiple.into())) {
                let each = loadings
                    .col_as_slice_mut(column)
                    .iter_mut()
                    .zip(wave)
                    .zip(&gains);
                each.for_each(|((loading, wave), gain)| *loading = amplitude * gain * wave);
            }
        }
        loadings
    }

    fn add_state_space_gradient(&self, weights: &StateSpaceWeights, gradient: &mut [f64]) {
        gradient[0] += weights.lengthscale_weights.iter().sum::<f64>();
        self.add_loading_gradient(
            weights.x,
            weights.loadings,
            weights.loading_weights,
            gradient,
        );
    }
}

impl Terms for Band {
    fn smoothness(&self) -> Smoothness {
        self.smoothness
    }

    fn sides(&self, x: Points) -> Vec<Side> {
        vec![Side::new(
            scaled_points(x, &[self.scalars[0].value()]),
            self.loadings(x.as_slice()),
        )]
    }

    fn pull_back(&self, x: Points, sides: &[Side], gradients: &[Side], out: &mut [f64]) {
        out[0] += sides[0].lengthscale_gradient(&gradients[0], 0);
        self.add_loading_gradient(
            x.as_slice(),
            sides[0].u.as_ref(),
            gradients[0].u.as_ref(),
            out,
        );
    }
}

impl Kernel for Band {
    kernel_from_terms!();
    fn correlation_beyond(&self, _axis: usize, distance: f64) -> f64 {
        self.smoothness.beyond(distance / self.scalars[0].value())
    }

    fn input_dim(&self) -> Option<usize> {
        Some(1)
    }

    fn is_stationary(&self) -> bool {
        self.envelope.is_none()
            && self.phase.is_none()
            && self.scalars.len() <= self.frequency_index() + 1
    }

    fn state_space_form(&self) -> Option<&dyn StateSpaceForm> {
        self.smoothness.process(1.0).map(|_| self as _)
    }
}

stored_kernel!(Band {
    smoothness: Smoothness, harmonics: Vec<u32>, scalars: Vec<Parameter>, envelope: Option<Curve>, phase: Option<Curve>
} if |band| {
    let angles = if band.harmonics.is_empty() { 0..=0 } else { 1..=2 };
    let found = band.scalars.len().checked_sub(band.frequency_index());
    band.smoothness.checked().is_ok() && found.is_some_and(|found| angles.contains(&found))
});
