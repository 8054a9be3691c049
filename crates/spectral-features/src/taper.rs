use std::f64::consts::TAU;

use faer::Mat;
use num_complex::Complex64;
use spectral_core::linalg::max_abs;
use spectral_core::{Domain, Error, Kernel, Points, Result};

use crate::FourierBasis;
use crate::fft::{Fft, over_modes};
use crate::lags::{BETWEEN, Planned, fewest_steps, finite_kernel};

/// A spectrum for any kernel on a line. Tapered to zero outside the domain, its process is smooth and periodic, so its
/// values at evenly spaced nodes give its Fourier coefficients.
#[derive(Clone, Debug)]
pub struct Taper {
    basis: FourierBasis,
    nodes: Vec<f64>,
    window: Vec<f64>,
    pitch: f64,
}

impl Taper {
    /// The taper is 1 on the basis's domain, to within `tolerance`, and falls to 0 over the rest of the period.
    ///
    /// # Errors
    /// Unless the basis is regular and on a line.
    pub fn new(basis: FourierBasis, tolerance: f64) -> Result<Self> {
        let Some((&[spacing], &[steps])) = basis.spacing_and_steps() else {
            return Err(Error::Unsupported(
                "this kernel has a Fourier form only on a regular grid in one dimension",
            ));
        };
        let period = TAU / spacing;
        let width = basis.domain().width(0);
        let center = basis.domain().center()[0];
        if period <= width {
            return Err(Error::Aliasing { estimate: 1.0 });
        }
        let pitch = period / basis.size() as f64;
        let padding = 0.5 * (period - width);
        let steepness = 2.0 * (-tolerance.ln()).sqrt() / padding;
        let offsets = over_modes(&[steps], 0.0, |_, _, k| k as f64 * pitch);
        let window = offsets
            .iter()
            .map(|x| 0.5 * libm::erfc(steepness * (x.abs() - 0.5 * (width + padding))))
            .collect();
        Ok(Self {
            basis,
            nodes: offsets.iter().map(|x| center + x).collect(),
            window,
            pitch,
        })
    }

    /// The taper of least error for `kernel` on a given basis.
    ///
    /// # Errors
    /// Unless the basis is regular and on a line, and the kernel is finite there.
    pub fn best(kernel: &dyn Kernel, basis: &FourierBasis) -> Result<Planned<Self>> {
        let plan = |tolerance: f64| {
            Self::new(basis.clone(), tolerance).and_then(|grid| {
                Ok(Planned {
                    error: grid.error(kernel)?,
                    grid,
                })
            })
        };
        [1e-4, 1e-6, 1e-8, 1e-10, 1e-12, 1e-14]
            .into_iter()
            .try_fold(plan(1e-2)?, |best, tolerance| {
                plan(tolerance).map(|next| if next.error < best.error { next } else { best })
            })
    }

    /// The smallest grid that meets `tolerance`, or else the best with at most `limit` waves.
    ///
    /// # Errors
    /// If the kernel is not finite on the domain.
    pub fn plan(
        kernel: &dyn Kernel,
        domain: &Domain,
        tolerance: f64,
        limit: usize,
    ) -> Result<Planned<Self>> {
        let build =
            |steps: usize| Self::new(FourierBasis::padded(domain.clone(), steps)?, tolerance);
        let (steps, error) = fewest_steps(16, (limit.max(3) - 1) / 2, tolerance, |steps| {
            build(steps)?.error(kernel)
        })?;
        Ok(Planned {
            grid: build(steps)?,
            error,
        })
    }

    /// Its waves.
    pub fn basis(&self) -> &FourierBasis {
        &self.basis
    }

    /// The nodes, one for each wave, over a whole period.
    pub fn nodes(&self) -> &[f64] {
        &self.nodes
    }

    /// T, which takes a function's values at the nodes to its tapered coefficients.
    pub fn transform(&self) -> Mat<f64> {
        let mut t = self.basis.columns(Points::whole(&self.nodes, 1));
        let size = self.nodes.len();
        for (j, window) in self.window.iter().enumerate() {
            t.col_as_slice_mut(j)
                .iter_mut()
                .for_each(|t| *t *= 2.0 * window / size as f64);
            t[(size / 2, j)] *= 0.5;
        }
        t
    }

    /// The error in `kernel`: twice that of interpolating one argument, with the other at probe points.
    ///
    /// # Errors
    /// If the kernel is not finite on the domain.
    pub fn error(&self, kernel: &dyn Kernel) -> Result<f64> {
        let size = self.nodes.len();
        let domain = self.basis.domain();
        let anchors = domain.probes(46);
        let between = self
            .nodes
            .iter()
            .map(|x| x + BETWEEN * self.pitch)
            .collect::<Vec<_>>();
        let [known, wanted] =
            [&self.nodes, &between].map(|x| kernel.matrix(x.into(), (&anchors).into()));
        let signed = |k: usize| {
            if 2 * k < size {
                k as f64
            } else {
                k as f64 - size as f64
            }
        };
        let turns: Vec<Complex64> = (0..size)
            .map(|k| Complex64::cis(TAU * BETWEEN * signed(k) / size as f64) / size as f64)
            .collect();
        let fft = Fft::new(&[size]);
        let mut error = 0.0_f64;
        for j in 0..anchors.len() {
            finite_kernel(known.col_as_slice(j))?;
            let mut line: Vec<Complex64> = known
                .col_as_slice(j)
                .iter()
                .zip(&self.window)
                .map(|(k, w)| (k * w).into())
                .collect();
            fft.apply(&mut line);
            line.iter_mut()
                .zip(&turns)
                .for_each(|(value, turn)| *value = value.conj() * turn);
            fft.apply(&mut line);
            let inside = (0..size).filter(|&i| domain.contains(&between[i..=i]));
            error = max_abs(inside.map(|i| line[i].re - wanted[(i, j)]).chain([error]));
            // Nodes too far apart can miss a narrow kernel altogether, which only its value at the anchor shows.
            let waves = self.cardinal(anchors[j]);
            let own: f64 = waves
                .zip(known.col_as_slice(j))
                .zip(&self.window)
                .map(|((c, k), w)| c * k * w)
                .sum();
            error = error.max((own - kernel.eval(&anchors[j..=j], &anchors[j..=j])).abs());
        }
        Ok(2.0 * error / max_abs(kernel.diagonal((&anchors).into())).max(f64::MIN_POSITIVE))
    }

    /// Each node's weight in the trigonometric interpolant at `x`.
    fn cardinal(&self, x: f64) -> impl Iterator<Item = f64> {
        let size = self.nodes.len() as f64;
        self.nodes.iter().map(move |node| {
            let angle = 0.5 * TAU * (x - node) / self.pitch;
            if angle == 0.0 {
                1.0
            } else {
                angle.sin() / (size * (angle / size).sin())
            }
        })
    }
}
