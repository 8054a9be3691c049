use faer::Mat;
use spectral_core::checks::{finite, require};
use spectral_core::linalg::dot;
use spectral_core::{Field, Kernel, Parameter, Points, Result, Trainable, Unit};

use crate::Smoothness;
use crate::parameters::{axis_name, not_empty, positive, set_list};
use crate::terms::{Side, Terms};

/// The point of the unit sphere at a longitude and a latitude in degrees. Its third coordinate is the polar one.
///
/// Any kernel on such points is valid on the globe, and has no seam. Its distances are chords.
pub fn on_sphere(longitude: f64, latitude: f64) -> [f64; 3] {
    let (east, greenwich) = longitude.rem_euclid(360.0).to_radians().sin_cos();
    let (north, across) = latitude.to_radians().sin_cos();
    [across * greenwich, across * east, north]
}

/// One scale of a map: a Matérn field whose contours may be turned ellipses, and whose strength may change with place.
///
/// k(x, x′) = `variance` · exp(e(x) + e(x′)) · ρ(|z − z′|), where e is the envelope, and z is x in lengthscales, with
/// `shear` times its second coordinate added to its first. A [`Sum`](crate::Sum) of several has a local scale that changes too.
///
/// ```
/// use spectral_core::Kernel;
/// use spectral_kernels::{Smoothness, Terrain};
///
/// let ridges = Terrain::turned(Smoothness::Half, 1.0, [4.0, 1.0], 30.0)?;
/// let along = [4.0 * 30_f64.to_radians().cos(), 2.0];
/// assert!((ridges.eval(&[0.0, 0.0], &along) - (-1.0_f64).exp()).abs() < 1e-12);
/// # Ok::<(), spectral_core::Error>(())
/// ```
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Terrain {
    smoothness: Smoothness,
    /// For each axis, the index of its lengthscale.
    axes: Vec<usize>,
    /// The variance, the lengthscales and any shear.
    parameters: Vec<Parameter>,
    envelope: Option<Field>,
}

impl Terrain {
    /// Each axis takes the lengthscale at its entry of `axes`. So `[0, 0, 0, 1]` suits points [`on_sphere`] with a time.
    ///
    /// # Errors
    /// If a variance or a length is not positive and finite, or `axes` does not use exactly those lengthscales.
    pub fn new(
        smoothness: Smoothness,
        variance: f64,
        lengthscales: &[f64],
        axes: &[usize],
    ) -> Result<Self> {
        not_empty("the number of axes", axes)?;
        let count = lengthscales.len();
        let is_used = axes.iter().all(|&index| index < count)
            && (0..count).all(|index| axes.contains(&index));
        require(
            "the number of lengthscales",
            count as f64,
            is_used,
            "must be the number that the axes use",
        )?;
        let mut parameters = vec![positive("variance", variance, Unit::Variance)?];
        for (index, &length) in lengthscales.iter().enumerate() {
            let axis = axes.iter().position(|&own| own == index).unwrap_or(0);
            parameters.push(positive(
                &axis_name("lengthscale", index, count),
                length,
                Unit::Length(axis),
            )?);
        }
        Ok(Self {
            smoothness: smoothness.checked()?,
            axes: axes.to_vec(),
            parameters,
            envelope: None,
        })
    }

    /// On the plane, with lengthscales along and across a direction, in degrees from the first axis towards the second.
    ///
    /// # Errors
    /// If a variance or a length is not positive and finite, or the direction is not finite.
    pub fn turned(
        smoothness: Smoothness,
        variance: f64,
        [along, across]: [f64; 2],
        degrees: f64,
    ) -> Result<Self> {
        Self::new(smoothness, variance, &[along, across], &[0, 1])?;
        let (sin, cos) = finite("the direction", degrees)?.to_radians().sin_cos();
        let first = (cos / along).hypot(sin / across).recip();
        let second = along * across / first;
        Self::new(smoothness, variance, &[first, second], &[0, 1])?
            .with_shear(first * second * sin * cos * (along.powi(-2) - across.powi(-2)))
    }

    /// Lets its contours turn in the plane of the first two axes.
    ///
    /// # Errors
    /// If it has one axis, or the shear is not finite.
    pub fn with_shear(mut self, shear: f64) -> Result<Self> {
        require(
            "the number of axes",
            self.axes.len() as f64,
            self.axes.len() > 1,
            "must be at least 2 for a shear",
        )?;
        self.parameters.truncate(self.shear_index());
        self.parameters
            .push(Parameter::real("shear", finite("shear", shear)?));
        Ok(self)
    }

    /// Multiplies the process by exp(`envelope`).
    ///
    /// # Errors
    /// If the field has more coordinates than the kernel.
    pub fn with_envelope(self, envelope: Field) -> Result<Self> {
        require(
            "an envelope's dimension",
            envelope.dim() as f64,
            envelope.dim() <= self.axes.len(),
            "must be at most the kernel's",
        )?;
        Ok(Self {
            envelope: Some(envelope),
            ..self
        })
    }

    fn shear_index(&self) -> usize {
        2 + self.axes.iter().copied().max().unwrap_or(0)
    }

    fn shear(&self) -> Option<f64> {
        self.parameters.get(self.shear_index()).map(Parameter::raw)
    }
}

impl Trainable for Terrain {
    fn parameters(&self) -> Vec<Parameter> {
        let envelope = self
            .envelope
            .iter()
            .flat_map(|field| field.named_parameters("envelope"));
        self.parameters.iter().cloned().chain(envelope).collect()
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        let rest = set_list(&mut self.parameters, raw);
        self.envelope
            .iter_mut()
            .for_each(|field| field.set_raw_values(rest));
    }
}

impl Terms for Terrain {
    fn smoothness(&self) -> Smoothness {
        self.smoothness
    }

    fn sides(&self, x: Points) -> Vec<Side> {
        let rates: Vec<f64> = self
            .axes
            .iter()
            .map(|&index| self.parameters[1 + index].value().recip())
            .collect();
        let mut z = Mat::from_fn(x.len(), rates.len(), |i, axis| {
            x.point(i)[axis] * rates[axis]
        });
        if let Some(shear) = self.shear() {
            (0..x.len()).for_each(|i| z[(i, 0)] += shear * z[(i, 1)]);
        }
        let sd = self.parameters[0].value().sqrt();
        let strength = |i: usize| {
            self.envelope
                .as_ref()
                .map_or(sd, |field| sd * field.eval(x.point(i)).exp())
        };
        vec![Side::new(z, Mat::from_fn(x.len(), 1, |i, _| strength(i)))]
    }

    fn pull_back(&self, x: Points, sides: &[Side], gradients: &[Side], out: &mut [f64]) {
        let (side, gradient) = (&sides[0], &gradients[0]);
        out[0] += side.variance_gradient(gradient);
        for (axis, index) in self.axes.iter().enumerate() {
            out[1 + index] += side.lengthscale_gradient(gradient, axis);
        }
        if let Some(shear) = self.shear() {
            // The sheared part of the first coordinate belongs to the second's lengthscale.
            let by_shear = dot(side.z.col_as_slice(1), gradient.z.col_as_slice(0));
            out[self.shear_index()] += by_shear;
            out[1 + self.axes[0]] += shear * by_shear;
            out[1 + self.axes[1]] -= shear * by_shear;
        }
        if let Some(field) = &self.envelope {
            let own = &mut out[self.parameters.len()..];
            x.iter().enumerate().for_each(|(i, x)| {
                field.add_gradient(x, side.amplitude_gradient(gradient, i), own)
            });
        }
    }
}

impl Kernel for Terrain {
    kernel_from_terms!();
    fn correlation_beyond(&self, axis: usize, distance: f64) -> f64 {
        // A lag on the second axis can undo some of one on the first.
        let stretch = self
            .shear()
            .filter(|_| axis == 0)
            .map_or(1.0, |shear| shear.hypot(1.0));
        self.smoothness
            .beyond(distance / (stretch * self.parameters[1 + self.axes[axis]].value()))
    }

    fn input_dim(&self) -> Option<usize> {
        Some(self.axes.len())
    }

    fn is_stationary(&self) -> bool {
        self.envelope.is_none()
    }
}

stored_kernel!(Terrain { smoothness: Smoothness, axes: Vec<usize>, parameters: Vec<Parameter>, envelope: Option<Field> } if |kernel| {
    let dim = kernel.axes.len();
    dim > 0 && kernel.axes.iter().all(|&index| index < dim) && kernel.smoothness.checked().is_ok()
        && (kernel.shear_index()..=kernel.shear_index() + usize::from(dim > 1)).contains(&kernel.parameters.len())
        && kernel.envelope.as_ref().is_none_or(|field| field.dim() <= dim)
});
