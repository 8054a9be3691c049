//! The spectrum of a stationary kernel, from its values on a lattice of lags.

use std::f64::consts::TAU;

use faer::Mat;
use num_complex::Complex64;
use spectral_core::checks::invalid;
use spectral_core::internal::tensor_points;
use spectral_core::linalg::{column, max_abs};
use spectral_core::{Domain, Kernel, Points, Result};

use crate::FourierBasis;
use crate::fft::{Fft, over_modes, wrapped_modes};

/// Errors are measured this far between nodes. No whole multiple of it is whole, so no aliased wave hides.
pub(crate) const BETWEEN: f64 = 0.381_966_011_250_105;

/// Echoes are sought up to this many widths of the domain or the second number of lags, whichever is further. No more
/// than the third number are tried.
const ECHO_WIDTHS: f64 = 4.0;
const FEWEST_ECHO_LAGS: f64 = 16_384.0;
const MOST_ECHO_LAGS: usize = 1 << 20;

/// The peak at lag zero ends where the correlation has fallen to this.
const PEAK_EDGE: f64 = 0.7;

/// A grid, and the error that it makes in a kernel, relative to the largest variance.
#[derive(Clone, Debug)]
pub struct Planned<T> {
    /// The grid.
    pub grid: T,
    /// Its error.
    pub error: f64,
}

/// The fewest steps, to within an eighth and at most `limit`, whose error meets the tolerance. Also returns that error.
pub(crate) fn fewest_steps(
    start: usize,
    limit: usize,
    tolerance: f64,
    error: impl Fn(usize) -> Result<f64>,
) -> Result<(usize, f64)> {
    let mut low = start.min(limit);
    let mut high = start.min(limit);
    let mut reached = error(high)?;
    while reached > tolerance && high < limit {
        (low, high) = (high, (2 * high).min(limit));
        reached = error(high)?;
    }
    while reached <= tolerance && high - low > 1 + high / 8 {
        let middle = low.midpoint(high);
        match error(middle)? {
            error if error <= tolerance => (high, reached) = (middle, error),
            _ => low = middle,
        }
    }
    Ok((high, reached))
}

pub(crate) fn finite_kernel(values: &[f64]) -> Result<()> {
    if values.iter().all(|v| v.is_finite()) {
        Ok(())
    } else {
        Err(invalid("kernel", "it is NaN or infinite"))
    }
}

/// k(τ), for lags on all axes or along one of `dim`.
pub fn at_lags(kernel: &dyn Kernel, lags: &[f64], dim: usize, along: Option<usize>) -> Vec<f64> {
    let spread = along.map(|axis| {
        lags.iter()
            .flat_map(|&lag| (0..dim).map(move |a| if a == axis { lag } else { 0.0 }))
            .collect::<Vec<_>>()
    });
    let origin = vec![0.0; dim];
    let block = |lags: &[f64]| {
        kernel
            .matrix(Points::whole(lags, dim), Points::whole(&origin, dim))
            .col_as_slice(0)
            .to_vec()
    };
    // Each block starts at the origin, from which a stationary kernel then measures.
    spread
        .as_deref()
        .unwrap_or(lags)
        .chunks(dim << 14)
        .flat_map(|lags| block(&[&origin, lags].concat()).into_iter().skip(1))
        .collect()
}

/// The lag along an axis beyond which a stationary kernel's correlation stays below `level`, unless that is more than
/// a thousand times `width`, or cannot be told.
pub fn reach(kernel: &dyn Kernel, dim: usize, axis: usize, width: f64, level: f64) -> Option<f64> {
    let lags: Vec<f64> = (-40 * 24..=10 * 24)
        .map(|step| width * (f64::from(step) / 24.0).exp2())
        .collect();
    let threshold = level * at_lags(kernel, &[0.0], dim, Some(axis))[0];
    let values = at_lags(kernel, &lags, dim, Some(axis));
    let last = values.iter().rposition(|value| value.abs() > threshold);
    let reach = *lags.get(last.map_or(0, |last| last + 3))?;

    // An echo, as of a delay, can hide between those lags. None is narrower than the peak at zero, so finer steps find it.

    let peak = values
        .iter()
        .position(|value| *value < PEAK_EDGE * values[0]);
    let step = lags[peak.unwrap_or(lags.len() - 1)];
    let end = (ECHO_WIDTHS * width).max(FEWEST_ECHO_LAGS * step);
    let is_open = |&lag: &f64| lag < end && kernel.correlation_beyond(axis, lag) > level;
    let finer: Vec<f64> = (1..=MOST_ECHO_LAGS)
        .map(|count| reach + step * count as f64)
        .take_while(is_open)
        .collect();
    if finer.len() == MOST_ECHO_LAGS {
        return None;
    }
    let echo = at_lags(kernel, &finer, dim, Some(axis))
        .iter()
        .rposition(|value| value.abs() > threshold);
    Some(echo.map_or(reach, |last| finer[last] + 2.0 * step))
}

/// The spectrum of any stationary kernel, from its values on a lattice of lags: independent coefficients, whose kernel
/// interpolates the periodic sum of the one given.
#[derive(Clone)]
pub struct LagSpectrum {
    basis: FourierBasis,
    steps: Vec<usize>,
    shape: Vec<usize>,
    /// The distance between nodes on each axis.
    pitch: Vec<f64>,
    fft: Fft,
}

impl LagSpectrum {
    /// Gives `None` unless the basis is a lattice.
    pub fn new(basis: FourierBasis) -> Option<Self> {
        let (spacing, steps) = basis.spacing_and_steps()?;
        let shape: Vec<usize> = steps.iter().map(|m| 2 * m + 1).collect();
        let pitch = spacing
            .iter()
            .zip(&shape)
            .map(|(spacing, &size)| TAU / spacing / size as f64)
            .collect();
        Some(Self {
            steps: steps.to_vec(),
            fft: Fft::new(&shape),
            shape,
            pitch,
            basis,
        })
    }

    /// The smallest grid that meets `tolerance`, or else the best with at most `limit` waves. Its period leaves room for
    /// `reaches` times the kernel's reach. Gives `None` unless the kernel is stationary and dies away.
    ///
    /// # Errors
    /// If the kernel is not finite at some lag.
    pub fn plan(
        kernel: &dyn Kernel,
        domain: &Domain,
        tolerance: f64,
        reaches: f64,
        limit: usize,
    ) -> Result<Option<Planned<Self>>> {
        let dim = domain.dim();
        if !kernel.is_stationary() || dim > 3 {
            return Ok(None);
        }
        let share = tolerance / dim as f64;
        let mut period = Vec::new();
        let mut steps = Vec::new();
        for axis in 0..dim {
            let Some(reach) = reach(kernel, dim, axis, domain.width(axis), 0.25 * share) else {
                return Ok(None);
            };
            period.push(domain.width(axis) + reaches * reach);
            let error = |m: usize| match Self::new(FourierBasis::regular(
                0.0..=domain.width(axis),
                &period[axis..],
                &[m],
            )?) {
                Some(line) => line.measure(|lags| at_lags(kernel, lags, dim, Some(axis))),
                None => Ok(f64::INFINITY),
            };
            steps.push(
                fewest_steps(
                    2,
                    (limit.max(3) - 1) / 2 / 3usize.pow(dim as u32 - 1),
                    share,
                    error,
                )?
                .0
                .max(1),
            );
        }
        let mut best: Option<Planned<Self>> = None;
        // A kernel stretched along a diagonal reaches further than it does along the axes, and needs a longer period.
        for growth in [1.0, 1.5, 2.5]
            .into_iter()
            .take(if dim == 1 { 1 } else { 3 })
        {
            let size: f64 = steps
                .iter()
                .map(|&m| 2.0 * m as f64 * growth + 1.0)
                .product();
            let shrink = (limit as f64 / size).powf(1.0 / dim as f64).min(1.0);
            let steps: Vec<usize> = steps
                .iter()
                .map(|&m| (((m as f64 * growth + 0.5) * shrink - 0.5) as usize).max(1))
                .collect();
            let period: Vec<f64> = period.iter().map(|period| period * growth).collect();
            let Some(grid) = Self::new(FourierBasis::regular(domain.clone(), &period, &steps)?)
            else {
                break;
            };
            let error = grid.error(kernel)?;
            best = best
                .filter(|best| best.error <= error)
                .or(Some(Planned { grid, error }));
            if error <= 2.0 * tolerance || shrink < 1.0 {
                break;
            }
        }
        Ok(best)
    }

    /// Its waves.
    pub fn basis(&self) -> &FourierBasis {
        &self.basis
    }

    /// Every lag of less than a period, shifted by a share of the pitch, and the node that each falls on.
    fn lags(&self, shift: f64) -> (Vec<f64>, Vec<usize>) {
        let steps: Vec<usize> = self.steps.iter().map(|m| 2 * m).collect();
        let axis = |(&m, pitch): (&usize, &f64)| {
            over_modes(&[m], 0.0, |_, _, k| (k as f64 + shift) * pitch)
        };
        (
            tensor_points(&steps.iter().zip(&self.pitch).map(axis).collect::<Vec<_>>()),
            wrapped_modes(&steps, &self.shape),
        )
    }

    /// The variance at each signed frequency, in the order of the transform. Rounding noise is set to zero.
    fn spectrum(&self, kernel: impl Fn(&[f64]) -> Vec<f64>) -> Result<Vec<Complex64>> {
        let (lags, nodes) = self.lags(0.0);
        let size = self.basis.size();
        let values = kernel(&lags);
        let mut period = vec![Complex64::ZERO; size];
        finite_kernel(&values)?;
        nodes
            .iter()
            .zip(&values)
            .for_each(|(&node, value)| period[node].re += value / size as f64);
        self.fft.apply(&mut period);
        let floor = 1e-16 * max_abs(period.iter().map(|p| p.re));
        Ok(period
            .iter()
            .map(|p| {
                if p.re > floor {
                    p.re.into()
                } else {
                    Complex64::ZERO
                }
            })
            .collect())
    }

    fn measure(&self, kernel: impl Fn(&[f64]) -> Vec<f64>) -> Result<f64> {
        let mut period = self.spectrum(&kernel)?;
        let dim = self.steps.len();
        let turns = over_modes(&self.steps, 0.0, |angle, axis, k| {
            angle + TAU * k as f64 * BETWEEN / self.shape[axis] as f64
        });
        wrapped_modes(&self.steps, &self.shape)
            .iter()
            .zip(turns)
            .for_each(|(&at, angle)| period[at] *= Complex64::cis(angle));
        self.fft.apply(&mut period);
        let (lags, nodes) = self.lags(BETWEEN);
        let domain = self.basis.domain();
        // One pitch of slack covers the longest lag, where copies of the kernel arrive first.
        let used = |lag: &[f64]| {
            (0..dim).all(|axis| lag[axis].abs() <= domain.width(axis) + 0.5 * self.pitch[axis])
        };
        let errors = lags
            .chunks(dim)
            .zip(nodes)
            .zip(kernel(&lags))
            .filter(|((lag, _), _)| used(lag));
        Ok(
            max_abs(errors.map(|((_, node), value)| period[node].re - value))
                / kernel(&vec![0.0; dim])[0].max(f64::MIN_POSITIVE),
        )
    }

    /// The error that this grid makes in `kernel`.
    ///
    /// # Errors
    /// If the kernel is not finite at some lag.
    pub fn error(&self, kernel: &dyn Kernel) -> Result<f64> {
        self.measure(|lags| at_lags(kernel, lags, self.steps.len(), None))
    }

    /// The variance of each wave's coefficient.
    ///
    /// # Errors
    /// If the kernel is not finite at some lag.
    pub fn variances(&self, kernel: &dyn Kernel) -> Result<Vec<f64>> {
        let spectrum = self.spectrum(|lags| at_lags(kernel, lags, self.steps.len(), None))?;
        Ok(wrapped_modes(&self.steps, &self.shape)
            .iter()
            .map(|&at| spectrum[at].re * if at == 0 { 1.0 } else { 2.0 })
            .collect())
    }

    /// Adds ∂L/∂θ to `gradient`, from ∂L/∂(each variance).
    pub fn add_gradient(&self, kernel: &dyn Kernel, weights: &[f64], gradient: &mut [f64]) {
        let size = self.basis.size();
        let dim = self.steps.len();
        let mut period = vec![Complex64::ZERO; size];
        for (&at, weight) in wrapped_modes(&self.steps, &self.shape).iter().zip(weights) {
            period[at].re = weight * if at == 0 { 1.0 } else { 2.0 } / size as f64;
        }
        self.fft.apply(&mut period);
        let (lags, nodes) = self.lags(0.0);
        let weights: Vec<f64> = nodes.iter().map(|&node| period[node].re).collect();
        let weights: Mat<f64> = column(&weights).to_owned();
        kernel.add_gradient(
            Points::whole(&lags, dim),
            Points::whole(&vec![0.0; dim], dim),
            weights.as_ref(),
            gradient,
        );
    }
}

spectral_core::debug_with!(LagSpectrum, |spectrum| { basis: spectrum.basis });
