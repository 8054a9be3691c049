use std::ops::Range;
use std::sync::Arc;

use spectral_core::{Curve, Field, Parameter, Trainable, Unit};
use spectral_solvers::Noise;

use super::data::Data;
use super::family::{Family, Gaussian, Support};

/// A known error is cut to this, so that its square stays finite.
const LARGEST_ERROR: f64 = 1e100;

/// How y scatters about f. A row's variance is sd² · exp(2 curve(x) + 2 field(x)) + floor² + jitter + its known error squared.
///
/// Under a family of real values that is the square of its scale. Other families have no use for it, and sd is zero.
#[derive(Clone, Default)]
pub(crate) struct NoiseModel {
    pub sd: f64,
    pub curve: Option<Curve>,
    pub field: Option<Field>,
    pub floor: f64,
    pub jitter: f64,
    pub family: Option<Arc<dyn Family>>,
}

impl NoiseModel {
    pub fn parameters(&self) -> Vec<Parameter> {
        let level = Parameter::positive("noise_sd", self.sd).with_unit(Unit::Deviation);
        let coefficients = self
            .curve
            .iter()
            .flat_map(|curve| curve.named_parameters("noise_curve"));
        let own = self.family.iter().flat_map(|family| family.parameters());
        std::iter::once(level)
            .chain(coefficients)
            .chain(
                self.field
                    .iter()
                    .flat_map(|field| field.named_parameters("noise_field")),
            )
            .chain(own)
            .collect()
    }

    pub fn support(&self) -> Support {
        self.family
            .as_ref()
            .map_or(Support::Real, |family| family.support())
    }

    /// The family that sites are matched to. Gaussian noise needs none, unless some rows are censored.
    pub fn matched_family(&self, data: Option<&Data>) -> Option<&(dyn Family + 'static)> {
        self.family
            .as_deref()
            .or(data.and_then(Data::censoring).map(|_| &Gaussian as _))
    }

    /// Whether the function must pass through the rows that have no known error.
    pub fn is_absent(&self) -> bool {
        self.sd == 0.0 && self.floor == 0.0 && self.family.is_none()
    }

    /// The number of its parameters.
    pub fn count(&self) -> usize {
        self.scale_count()
            + self
                .family
                .as_ref()
                .map_or(0, |family| family.raw_values().len())
    }

    /// The number before the family's own.
    pub fn scale_count(&self) -> usize {
        self.field_start()
            + self
                .field
                .as_ref()
                .map_or(0, |field| field.coefficients().len())
    }

    /// Whether its level changes with x.
    pub fn varies(&self) -> bool {
        self.curve.is_some() || self.field.is_some()
    }

    fn field_start(&self) -> usize {
        1 + self
            .curve
            .as_ref()
            .map_or(0, |curve| curve.coefficients().len())
    }

    pub fn with_raw_values(&self, raw: &[f64]) -> Self {
        let mut moved = Self {
            sd: raw[0].exp(),
            ..self.clone()
        };
        if let Some(curve) = &mut moved.curve {
            curve.set_raw_values(&raw[1..self.field_start()]);
        }
        if let Some(field) = &mut moved.field {
            field.set_raw_values(&raw[self.field_start()..self.scale_count()]);
        }
        if let Some(family) = &self.family {
            let mut family = dyn_clone::clone_box(&**family);
            family.set_raw_values(&raw[self.scale_count()..]);
            moved.family = Some(family.into());
        }
        moved
    }

    /// The variance at a point, without known errors.
    pub fn at(&self, x: &[f64]) -> f64 {
        self.learned_at(x) + self.floor * self.floor
    }

    fn learned_at(&self, x: &[f64]) -> f64 {
        self.sd
            * self.sd
            * self
                .curve
                .as_ref()
                .map_or(1.0, |curve| (2.0 * curve.eval(x[0])).exp())
            * self
                .field
                .as_ref()
                .map_or(1.0, |field| (2.0 * field.eval(x)).exp())
    }

    /// Whether all rows share one variance.
    pub fn is_even(&self, data: Option<&Data>) -> bool {
        !self.varies()
            && self.matched_family(data).is_none()
            && data.and_then(Data::sigma).is_none()
    }

    /// The learned part of the variance at each of some rows.
    fn learned(&self, data: &Data, rows: Range<usize>) -> Vec<f64> {
        let x = data.x().slice(rows);
        let mut all = vec![self.sd * self.sd; x.len()];
        if let Some(curve) = &self.curve {
            let logs = curve.values(&Vec::from_iter(x.axis(0)));
            all.iter_mut()
                .zip(logs)
                .for_each(|(own, log)| *own *= (2.0 * log).exp());
        }
        if let Some(field) = &self.field {
            all.iter_mut()
                .zip(x.iter())
                .for_each(|(own, x)| *own *= (2.0 * field.eval(x)).exp());
        }
        all
    }

    pub fn variances(&self, data: &Data, rows: Range<usize>) -> Vec<f64> {
        let mut all = self.learned(data, rows.clone());
        let rest = self.floor * self.floor + self.jitter;
        match data.sigma() {
            Some(errors) => all
                .iter_mut()
                .zip(&errors[rows])
                .for_each(|(own, error)| *own += rest + error.min(LARGEST_ERROR).powi(2)),
            None => all.iter_mut().for_each(|own| *own += rest),
        }
        all
    }

    /// The noise of the rows, or of a summary.
    pub fn for_solver(&self, data: Option<&Data>) -> Noise {
        match data.filter(|_| !self.is_even(data)) {
            Some(data) => Noise::PerRow(self.variances(data, 0..data.rows()).into()),
            None => Noise::Even(self.sd * self.sd + self.floor * self.floor + self.jitter),
        }
    }

    /// The gradient for the level, the curve and the field, from that for the variances that it gave.
    pub fn gradient(&self, data: Option<&Data>, by_variance: &[f64]) -> Vec<f64> {
        let mut gradient = vec![0.0; self.scale_count()];
        let Some(data) = data.filter(|_| self.varies()) else {
            gradient[0] = 2.0 * self.sd * self.sd * by_variance.iter().sum::<f64>();
            return gradient;
        };
        let mut by_log_sd = self.learned(data, 0..data.rows());
        by_log_sd
            .iter_mut()
            .zip(by_variance)
            .for_each(|(own, weight)| *own *= 2.0 * weight);
        gradient[0] = by_log_sd.iter().sum();
        if let Some(curve) = &self.curve {
            curve.add_gradients(
                &Vec::from_iter(data.x().axis(0)),
                &by_log_sd,
                &mut gradient[1..],
            );
        }
        if let Some(field) = &self.field {
            for (x, &weight) in data.x().iter().zip(&by_log_sd) {
                field.add_gradient(x, weight, &mut gradient[self.field_start()..]);
            }
        }
        gradient
    }
}
