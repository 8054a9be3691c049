//! Views of a fitted model's prior, for plots.

use std::f64::consts::{PI, TAU};

use spectral_core::internal::{linspace, mean_and_variance};
use spectral_core::linalg::dot;
use spectral_core::{Complex64, Error, Generator, Kernel, Mat, Trainable};
use spectral_features::local_spectrum;
use spectral_kernels::{EvolutionaryDensity, Sum};

use super::types::Cycle;
use crate::error::Result;
use crate::posterior::Member;

/// A learned spectrum is shown at this many positions and frequencies, and its spread is that of this many draws.
const LEARNED_POSITIONS: usize = 120;
const LEARNED_FREQUENCIES: usize = 320;
const SPREAD_DRAWS: usize = 100;
/// It is shown up to where it falls below this share of its peak, or of the second share of the noise.
const VISIBLE_SHARE: f64 = 1e-6;
const VISIBLE_SHARE_OF_NOISE: f64 = 0.3;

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

impl Member {
    /// The kernel, without a level that wanders, which would dwarf the rest.
    pub fn shown_kernel(&self) -> Box<dyn Kernel + '_> {
        let rest = self.gp.kernel().parts().into_iter().skip(1).collect();
        match Sum::new(rest) {
            Ok(rest) if self.estimate.structure.wanders() => Box::new(rest),
            _ => dyn_clone::clone_box(self.gp.kernel()),
        }
    }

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
        if let Some(top) = self
            .learned_density()
            .and_then(|density| self.visible_band(&density))
        {
            return top;
        }
        let report = self.report();
        let kernel = self.shown_kernel();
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
            (3.0 / fading).clamp(20.0, PI * self.rows.count().max(8) as f64)
        }
    }

    fn visible_band(&self, density: &EvolutionaryDensity) -> Option<f64> {
        let w = linspace(0.0, density.cutoff(), 8 * LEARNED_FREQUENCIES);
        let logs = density
            .log_spectrum(&linspace(-1.0, 1.0, LEARNED_POSITIONS), &w)
            .ok()?;
        let noise = self.gp.value("noise_sd").ok()?.powi(2) / (PI * self.rows.count() as f64);
        let least = (VISIBLE_SHARE * logs.as_ref().max()?.exp())
            .max(VISIBLE_SHARE_OF_NOISE * noise)
            .ln();
        let last = (0..w.len()).rfind(|&k| logs.col(k).max().is_some_and(|log| log > least));
        Some(last.map_or(w[w.len() - 1], |k| {
            (1.3 * w[k]).max(20.0).min(density.cutoff())
        }))
    }

    /// A learned density's L(x, ω) up to `top`, with a row for each frequency.
    fn learned_logs(density: &EvolutionaryDensity, top: f64) -> Result<Mat<f64>> {
        let x = linspace(-1.0, 1.0, LEARNED_POSITIONS);
        Ok(density
            .log_spectrum(&x, &linspace(0.0, top, LEARNED_FREQUENCIES))?
            .transpose()
            .to_owned())
    }

    pub fn local_spectrum_sd(&self) -> Result<Option<Surface>> {
        let across = self.on_a_line()?;
        let Some(mut density) = self.learned_density() else {
            return Ok(None);
        };
        let top = self.highest_frequency();
        let mean = density.raw_values();
        let mut rng = Generator::new(0);
        let draw = |_| {
            let offsets = rng
                .normals(mean.len())
                .into_iter()
                .zip(&self.estimate.deviations);
            let raw: Vec<f64> = mean
                .iter()
                .zip(offsets)
                .map(|(mean, (z, sd))| mean + z * sd)
                .collect();
            density.set_raw_values(&raw);
            Self::learned_logs(&density, top)
        };
        let draws: Vec<Mat<f64>> = (0..SPREAD_DRAWS).map(draw).collect::<Result<_>>()?;
        let sd = |i: usize, j: usize| {
            let logs: Vec<f64> = draws.iter().map(|draw| draw[(i, j)]).collect();
            mean_and_variance(&logs).1.sqrt()
        };
        Ok(Some(Surface {
            across,
            up: (0.0, top / TAU / self.scaling().x_scale[0]),
            values: Mat::from_fn(LEARNED_FREQUENCIES, LEARNED_POSITIONS, sd),
        }))
    }

    pub fn local_spectrum(&self, kernel: &dyn Kernel) -> Result<Surface> {
        let across = self.on_a_line()?;
        let top = self.highest_frequency();
        if let Some(shape) = self.written() {
            let highest = top / TAU / self.scaling().x_scale[0];
            // Zero itself may be a pole.
            let up = (highest / LEARNED_FREQUENCIES as f64, highest);
            let (x, f) = (
                linspace(-1.0, 1.0, LEARNED_POSITIONS),
                linspace(up.0, up.1, LEARNED_FREQUENCIES),
            );
            return Ok(Surface {
                across,
                up,
                values: self.written_densities(shape, (&x).into(), (&f).into())?,
            });
        }
        let power = match self.learned_density() {
            Some(density) => Self::learned_logs(&density, top)?.map(|log| log.exp()),
            None => local_spectrum(
                kernel,
                &linspace(-1.0, 1.0, 120),
                &linspace(0.0, top, 160),
                (50.0 / top).min(0.12),
            )?,
        };
        let x_scale = self.scaling().x_scale[0];
        let y_scale = self.scaling().y_scale;
        Ok(Surface {
            across,
            up: (0.0, top / TAU / x_scale),
            values: power * (2.0 * TAU * x_scale * y_scale * y_scale),
        })
    }

    pub fn kernel_surface(&self, kernel: &dyn Kernel) -> Result<Surface> {
        let range = self.on_a_line()?;
        let x = linspace(-1.0, 1.0, 300);
        Ok(Surface {
            across: range,
            up: range,
            values: kernel.matrix((&x).into(), (&x).into()) * self.scaling().y_scale.powi(2),
        })
    }

    pub fn density_surface(&self, kernel: &dyn Kernel) -> Result<Surface> {
        self.on_a_line()?;
        let top = self.highest_frequency().min(150.0 * PI);
        let x = linspace(-1.0, 1.0, 900);
        let kernel = kernel.matrix((&x).into(), (&x).into());
        let w = linspace(0.0, top, 200);
        let wave = |shift: f64| {
            Mat::from_fn(x.len(), w.len(), |i, j| {
                (0.5 * PI * x[i]).cos().powi(2) * (w[j] * x[i] + shift).cos()
            })
        };
        let [cos, sin] = [0.0, -0.5 * PI].map(wave);
        let [k_cos, k_sin] =
            [&cos, &sin].map(|wave| spectral_core::linalg::product(kernel.as_ref(), wave.as_ref()));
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
