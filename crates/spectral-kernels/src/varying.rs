//! Kernels whose parameters are smooth functions of the input.

use faer::Mat;
use spectral_core::checks::require;
use spectral_core::{Curve, Kernel, Parameter, Points, Result, Trainable, Unit};

use crate::Smoothness;
use crate::parameters::{logistic, not_empty, positive, real, set_curve, set_list};
use crate::terms::{Side, Terms, scaled_points};

/// A raw level plus a curve.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct Function {
    level: Parameter,
    curve: Curve,
}

impl Function {
    fn eval(&self, x: f64) -> f64 {
        self.level.raw() + self.curve.eval(x)
    }

    fn upper_bound(&self) -> f64 {
        self.level.raw() + self.curve.upper_bound()
    }

    fn parameters(&self) -> Vec<Parameter> {
        let coefficients = self
            .curve
            .named_parameters(&format!("{}_curve", self.level.name()));
        let scaled = coefficients
            .into_iter()
            .map(|p| p.clone().with_step(p.step() * self.level.step()));
        std::iter::once(self.level.clone()).chain(scaled).collect()
    }

    fn set<'a>(&mut self, raw: &'a [f64]) -> &'a [f64] {
        set_curve(
            &mut self.curve,
            set_list(std::slice::from_mut(&mut self.level), raw),
        )
    }

    /// Adds the gradient from a weight at each point, and returns the rest of `out`.
    fn pull_back<'a>(
        &self,
        x: Points,
        weight: impl Fn(usize) -> f64,
        out: &'a mut [f64],
    ) -> &'a mut [f64] {
        let (own, rest) = out.split_at_mut(1 + self.curve.coefficients().len());
        for (i, &x) in x.as_slice().iter().enumerate() {
            let weight = weight(i);
            own[0] += weight;
            self.curve.add_gradient(x, weight, &mut own[1..]);
        }
        rest
    }
}

/// A Matérn kernel on a line whose lengthscale is ℓ(x) = `lengthscale` · exp(curve(x)) (Paciorek and Schervish, 2004):
///
/// `variance` · √(2ℓℓ′ / (ℓ² + ℓ′²)) · ρ(|x − x′| / √((ℓ² + ℓ′²)/2)).
///
/// With a flat curve it is [`Matern`](crate::Matern).
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Paciorek {
    smoothness: Smoothness,
    variance: Parameter,
    lengthscale: Function,
}

impl Paciorek {
    /// The kernel over any Matérn correlation ρ.
    ///
    /// # Errors
    /// If a variance or a length is not positive and finite.
    pub fn new(
        smoothness: Smoothness,
        variance: f64,
        lengthscale: f64,
        curve: Curve,
    ) -> Result<Self> {
        let lengthscale = Function {
            level: positive("lengthscale", lengthscale, Unit::Length(0))?,
            curve,
        };
        Ok(Self {
            smoothness: smoothness.checked()?,
            variance: positive("variance", variance, Unit::Variance)?,
            lengthscale,
        })
    }

    /// The kernel of Gibbs (1997), where ρ is Gaussian.
    ///
    /// # Errors
    /// If a variance or a length is not positive and finite.
    pub fn gibbs(variance: f64, lengthscale: f64, curve: Curve) -> Result<Self> {
        Self::new(Smoothness::Gaussian, variance, lengthscale, curve)
    }

    /// The lengthscale at `x`.
    pub fn lengthscale(&self, x: f64) -> f64 {
        self.lengthscale.eval(x).exp()
    }
}

impl Trainable for Paciorek {
    fn parameters(&self) -> Vec<Parameter> {
        [vec![self.variance.clone()], self.lengthscale.parameters()].concat()
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        self.lengthscale
            .set(set_list(std::slice::from_mut(&mut self.variance), raw));
    }
}

fn squared_lengths(lengthscale: &Function, x: Points) -> Vec<f64> {
    x.as_slice()
        .iter()
        .map(|&x| (2.0 * lengthscale.eval(x)).exp())
        .collect()
}

impl Terms for Paciorek {
    fn smoothness(&self) -> Smoothness {
        self.smoothness
    }

    fn sides(&self, x: Points) -> Vec<Side> {
        let u = Mat::full(x.len(), 1, self.variance.value().sqrt());
        vec![Side {
            z: scaled_points(x, &[1.0]),
            u,
            lengths: squared_lengths(&self.lengthscale, x),
        }]
    }

    fn pull_back(&self, x: Points, sides: &[Side], gradients: &[Side], out: &mut [f64]) {
        out[0] += sides[0].variance_gradient(&gradients[0]);
        self.lengthscale
            .pull_back(x, |i| gradients[0].lengths[i], &mut out[1..]);
    }
}

impl Kernel for Paciorek {
    kernel_from_terms!();
    fn correlation_beyond(&self, _axis: usize, distance: f64) -> f64 {
        self.smoothness
            .beyond(distance / self.lengthscale.upper_bound().exp())
    }

    fn input_dim(&self) -> Option<usize> {
        Some(1)
    }
}

/// The starting state of one component of a [`Gsm`] kernel.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct GsmComponent {
    /// w² where its curve is zero.
    pub variance: f64,
    /// ℓ where its curve is zero.
    pub lengthscale: f64,
    /// The angular frequency μ where its curve is zero.
    pub frequency: f64,
    /// What is added to log w², to log ℓ, and to the logit of μ over the Nyquist frequency.
    pub curves: [Curve; 3],
}

/// The generalised spectral mixture of Remes et al. (2017), on a line:
///
/// Σ w(x) w(x′) · Gibbs(x, x′; ℓ) · cos(μ(x) x − μ(x′) x′).
///
/// The weight w, lengthscale ℓ and frequency μ are functions with whitened Gaussian-process priors, so a fit is a MAP
/// fit. With flat curves it is a [`SpectralMixture`](crate::SpectralMixture). The phase is measured from x = 0, so
/// centre the inputs. For several dimensions, put one for each axis in a [`Separable`](crate::Separable).
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Gsm {
    nyquist: f64,
    components: Vec<[Function; 3]>,
}

impl Gsm {
    /// Frequencies stay between 0 and `nyquist`. All are angular, where the paper counts cycles.
    ///
    /// # Errors
    /// If there are no components, or one is invalid or lies above `nyquist`.
    pub fn new(components: &[GsmComponent], nyquist: f64) -> Result<Self> {
        not_empty("the number of components", components)?;
        spectral_core::checks::positive("nyquist", nyquist)?;
        let component = |(q, c): (usize, &GsmComponent)| {
            let inside = c.frequency > 0.0 && c.frequency < nyquist;
            require(
                "frequency",
                c.frequency,
                inside,
                "must lie strictly between 0 and the Nyquist frequency",
            )?;
            let logit = real(
                &format!("frequency_logit_{q}"),
                (c.frequency / (nyquist - c.frequency)).ln(),
                Unit::None,
            )?;
            let [weight, length, frequency] = c.curves.clone();
            Ok([
                Function {
                    level: positive(&format!("variance_{q}"), c.variance, Unit::Variance)?,
                    curve: weight,
                },
                Function {
                    level: positive(&format!("lengthscale_{q}"), c.lengthscale, Unit::Length(0))?,
                    curve: length,
                },
                Function {
                    level: logit.with_step((0.5 / (c.frequency * c.lengthscale)).min(1.0)),
                    curve: frequency,
                },
            ])
        };
        Ok(Self {
            nyquist,
            components: (1..)
                .zip(components)
                .map(component)
                .collect::<Result<_>>()?,
        })
    }

    /// Each component's w², ℓ and μ at `x`.
    pub fn at(&self, x: f64) -> Vec<crate::MixtureComponent> {
        let local = |[w, l, mu]: &[Function; 3]| {
            crate::MixtureComponent::new(
                w.eval(x).exp(),
                l.eval(x).exp(),
                self.nyquist * logistic(mu.eval(x)),
            )
        };
        self.components.iter().map(local).collect()
    }
}

impl Trainable for Gsm {
    fn parameters(&self) -> Vec<Parameter> {
        self.components
            .iter()
            .flatten()
            .flat_map(Function::parameters)
            .collect()
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        self.components
            .iter_mut()
            .flatten()
            .fold(raw, |raw, function| function.set(raw));
    }
}

impl Terms for Gsm {
    fn smoothness(&self) -> Smoothness {
        Smoothness::Gaussian
    }

    fn sides(&self, x: Points) -> Vec<Side> {
        let side = |[w, l, mu]: &[Function; 3]| {
            let polar = |x: f64| {
                (
                    (0.5 * w.eval(x)).exp(),
                    self.nyquist * logistic(mu.eval(x)) * x,
                )
            };
            Side {
                lengths: squared_lengths(l, x),
                ..Side::wave(scaled_points(x, &[1.0]), |i| polar(x.point(i)[0]))
            }
        };
        self.components.iter().map(side).collect()
    }

    fn pull_back(&self, x: Points, sides: &[Side], gradients: &[Side], mut out: &mut [f64]) {
        for (([w, l, mu], side), gradient) in self.components.iter().zip(sides).zip(gradients) {
            out = w.pull_back(x, |i| 0.5 * side.amplitude_gradient(gradient, i), out);
            out = l.pull_back(x, |i| gradient.lengths[i], out);
            let logit_gradient = |i: usize| {
                let (x, share) = (x.point(i)[0], logistic(mu.eval(x.point(i)[0])));
                side.phase_gradient(gradient, i) * x * self.nyquist * share * (1.0 - share)
            };
            out = mu.pull_back(x, logit_gradient, out);
        }
    }
}

impl Kernel for Gsm {
    kernel_from_terms!();
    fn correlation_beyond(&self, _axis: usize, distance: f64) -> f64 {
        let longest = self
            .components
            .iter()
            .map(|[_, length, _]| length.upper_bound().exp())
            .fold(0.0, f64::max);
        Smoothness::Gaussian.beyond(distance / longest)
    }

    fn input_dim(&self) -> Option<usize> {
        Some(1)
    }

    fn parts(&self) -> Vec<Box<dyn Kernel>> {
        let part = |c: &[Function; 3]| {
            Box::new(Self {
                nyquist: self.nyquist,
                components: vec![c.clone()],
            }) as _
        };
        self.components.iter().map(part).collect()
    }
}

stored_kernel!(Paciorek { smoothness: Smoothness, variance: Parameter, lengthscale: Function } if |kernel| {
    kernel.smoothness.checked().is_ok()
});
stored_kernel!(Gsm { nyquist: f64, components: Vec<[Function; 3]> } if |kernel| !kernel.components.is_empty());
