//! Views of a fitted model's prior, for plots.

use std::f64::consts::{PI, TAU};

use spectral_core::internal::{dot, linspace};
use spectral_core::{Complex64, Error, Mat};
use spectral_features::local_spectrum;

use super::types::Cycle;
use crate::error::Result;
use crate::posterior::Model;

/// Values on a regular grid, in the data's units.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Surface {
    /// The first and last coordinates along the columns.
    pub across: (f64, f64),
    /// The first and last coordinates along the rows.
    pub up: (f64, f64),
    /// The values.
    pub values: Mat<f64>,
}

impl Model {
    fn on_a_line(&self) -> Result<(f64, f64)> {
        if self.dim() > 1 {
            return Err(Error::Unsupported("this view needs a model with one input").into());
        }
        Ok((
            self.scaling().position(0, -1.0),
            self.scaling().position(0, 1.0),
        ))
    }

    /// An angular frequency, in the model's units, that covers its cycles and most of its power.
    fn highest_frequency(&self) -> f64 {
        let report = self.report();
        let kernel = self.gp.kernel();
        let fastest = |cycle: &Cycle| {
            f64::from(cycle.harmonics.last().copied().unwrap_or(1))
                / cycle.period_range.map_or(cycle.period, |range| range.0)
        };
        let cycles = 1.4
            * TAU
            * self.scaling().x_scale[0]
            * report.cycles.iter().map(fastest).fold(0.0, f64::max);
        let faded = |step: &f64| {
            [-0.6, 0.0, 0.6].iter().any(|&x| {
                kernel.eval(&[x], &[x + step])
                    < 0.7 * (kernel.eval(&[x], &[x]) * kernel.eval(&[x + step], &[x + step])).sqrt()
            })
        };
        let fading = (0..60)
            .map(|i| 1e-6 * 1.238_f64.powi(i))
            .find(faded)
            .unwrap_or(0.4);
        if cycles > 0.0 {
            cycles.max(20.0)
        } else {
            (3.0 / fading).clamp(20.0, PI * self.rows.rows().max(8) as f64)
        }
    }

    /// The prior's power against x (across) and cycles for each unit of x (up).
    ///
    /// # Errors
    /// If the model has more than one input.
    pub fn local_spectrum(&self) -> Result<Surface> {
        let across = self.on_a_line()?;
        let top = self.highest_frequency();
        let power = local_spectrum(
            self.gp.kernel(),
            &linspace(-1.0, 1.0, 120),
            &linspace(0.0, top, 160),
            (50.0 / top).min(0.12),
        )?;
        let x_scale = self.scaling().x_scale[0];
        let y_scale = self.scaling().y_scale;
        Ok(Surface {
            across,
            up: (0.0, top / TAU / x_scale),
            values: power * (2.0 * TAU * x_scale * y_scale * y_scale),
        })
    }

    /// The prior's covariance k(x, x′).
    ///
    /// # Errors
    /// If the model has more than one input.
    pub fn kernel_surface(&self) -> Result<Surface> {
        let range = self.on_a_line()?;
        let x = linspace(-1.0, 1.0, 300);
        Ok(Surface {
            across: range,
            up: range,
            values: self.gp.kernel().matrix((&x).into(), (&x).into())
                * self.scaling().y_scale.powi(2),
        })
    }

    /// The size of the prior's spectral density s(f, f′) over the data's range, relative to its peak, against cycles
    /// for each unit of x. It is smoothed by a Hann window, and shows at most 150 cycles over that range.
    ///
    /// # Errors
    /// If the model has more than one input.
    pub fn density_surface(&self) -> Result<Surface> {
        self.on_a_line()?;
        let top = self.highest_frequency().min(150.0 * PI);
        let x = linspace(-1.0, 1.0, 900);
        let kernel = self.gp.kernel().matrix((&x).into(), (&x).into());
        let w = linspace(0.0, top, 200);
        let wave = |shift: f64| {
            Mat::from_fn(x.len(), w.len(), |i, j| {
                (0.5 * PI * x[i]).cos().powi(2) * (w[j] * x[i] + shift).cos()
            })
        };
        let [cos, sin] = [0.0, -0.5 * PI].map(wave);
        let [k_cos, k_sin] = [&cos, &sin]
            .map(|wave| spectral_core::internal::product(kernel.as_ref(), wave.as_ref()));
        let size = Mat::from_fn(w.len(), w.len(), |i, j| {
            let pair = |a: &Mat<f64>, b: &Mat<f64>| dot(a.col_as_slice(i), b.col_as_slice(j));
            Complex64::new(
                pair(&cos, &k_cos) + pair(&sin, &k_sin),
                pair(&cos, &k_sin) - pair(&sin, &k_cos),
            )
            .norm()
        });
        let range = (0.0, top / TAU / self.scaling().x_scale[0]);
        Ok(Surface {
            across: range,
            up: range,
            values: &size / size.norm_max().max(f64::MIN_POSITIVE),
        })
    }
}
