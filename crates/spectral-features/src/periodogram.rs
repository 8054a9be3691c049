use std::f64::consts::{PI, TAU};

use spectral_core::checks::{check_equal, check_finite, check_size, positive};
use spectral_core::internal::quantile;
use spectral_core::{Domain, Error, Points, Result};

use crate::FourierBasis;
use crate::nufft::{self, Nufft};

/// The error in a sum, relative to the sum of its terms' sizes.
const TOLERANCE: f64 = 1e-7;

/// The highest angular frequency that the coordinates `x` can tell from its aliases.
///
/// If they lie on or near a lattice, with or without gaps, this is its Nyquist frequency. Uneven coordinates have no
/// sharp limit, and get one cycle for each median gap.
///
/// # Errors
/// If `x` is not finite, or has fewer than two distinct values.
pub fn frequency_limit(x: &[f64]) -> Result<f64> {
    check_finite("x", x, 1)?;
    let mut sorted = x.to_vec();
    sorted.sort_unstable_by(f64::total_cmp);
    let gaps: Vec<f64> = sorted
        .windows(2)
        .map(|pair| pair[1] - pair[0])
        .filter(|&gap| gap > 0.0)
        .collect();
    if gaps.is_empty() {
        return Err(Error::TooLittleData(
            "a frequency needs at least two distinct x",
        ));
    }
    let [short, median] = [0.1, 0.5].map(|fraction| quantile(gaps.iter().copied(), fraction));
    let sample = || gaps.iter().step_by(gaps.len() / 4096 + 1);
    let on_lattice = |step: &f64| {
        sample().map(|gap| (TAU * gap / step).cos()).sum::<f64>() > 0.6 * sample().count() as f64
    };
    Ok([median, short]
        .into_iter()
        .find(on_lattice)
        .map_or(TAU / median, |step| PI / step))
}

/// The least-squares periodogram of Lomb (1976) and Scargle (1982), which is right for uneven x, in any dimension.
///
/// Its power is half the sum of squares that a sinusoid explains. White noise of variance σ² has mean power σ², and a
/// tone of variance v has power nv/2.
#[derive(Clone, Debug)]
pub struct Periodogram {
    steps: Vec<usize>,
    frequencies: Vec<f64>,
    power: Vec<f64>,
}

impl Periodogram {
    /// The periodogram of y about its mean, up to the angular frequency `cutoff` on each axis.
    ///
    /// # Errors
    /// If the rows are invalid, or the cutoff is not positive or needs too many frequencies.
    pub fn new<'a>(x: impl Into<Points<'a>>, y: &[f64], cutoff: &[f64]) -> Result<Self> {
        Self::of_points(x.into(), y, cutoff)
    }

    /// It is not generic, so that its loops are compiled here and not at the caller's level of optimisation.
    fn of_points(x: Points, y: &[f64], cutoff: &[f64]) -> Result<Self> {
        let domain = Domain::around(x)?;
        domain.validate()?;
        check_equal("y values, one for each point", x.len(), y.len())?;
        check_equal("cutoffs, one for each axis", x.dim(), cutoff.len())?;
        check_finite("y", y, 1)?;
        let cycles = |axis: usize| Ok(positive("cutoff", cutoff[axis])? * domain.width(axis) / TAU);
        let cycles: Vec<f64> = (0..x.dim()).map(cycles).collect::<Result<_>>()?;
        let size = |oversampling: f64| {
            cycles
                .iter()
                .map(|cycles| 2.0 * oversampling * cycles + 3.0)
                .product::<f64>()
        };
        let oversampling = [8.0, 4.0]
            .into_iter()
            .find(|&o| size(o) < 1e5 * (12.0 - o) / 4.0)
            .unwrap_or(2.0);
        check_size(
            "the periodogram's frequencies",
            size(oversampling),
            1 << 23,
            "lower the cutoff",
        )?;
        let steps: Vec<usize> = cycles
            .iter()
            .map(|cycles| ((oversampling * cycles) as usize).max(1))
            .collect();
        let basis = |scale: f64| {
            let period: Vec<f64> = (0..x.dim())
                .map(|axis| scale * oversampling * domain.width(axis))
                .collect();
            FourierBasis::regular(domain.clone(), &period, &steps)
        };
        let plain = basis(1.0)?;

        let n = y.len() as f64;
        let mean = y[0] + y.iter().map(|value| value - y[0]).sum::<f64>() / n;
        let [signal, window] = match Nufft::new(&plain, TOLERANCE, x.len()) {
            Some(plan) => plan.sums_and_window(x, |row| y[row] - mean),
            None => [
                nufft::sums(&plain, TOLERANCE, x, 1, |row, _| y[row] - mean),
                nufft::sums(&basis(0.5)?, TOLERANCE, x, 1, |_, _| 1.0),
            ]
            .map(|mut sums| sums[0].split_off(plain.size() / 2)),
        };
        let power = signal
            .iter()
            .zip(window)
            .map(|(u, t)| match n * n - t.norm_sqr() {
                // Where the sine and cosine coincide on the points, one of them is all that can be fitted.
                determinant if determinant < 0.01 * n * n => 0.5 * u.norm_sqr() / n,
                determinant => (n * u.norm_sqr() - (t.conj() * u * u).re) / determinant,
            });
        Ok(Self {
            power: power.collect(),
            frequencies: plain.frequencies().split_off(plain.size() / 2 * x.dim()),
            steps,
        })
    }

    /// The angular frequencies, from the origin over half of frequency space.
    pub fn frequencies(&self) -> Points<'_> {
        Points::whole(&self.frequencies, self.steps.len())
    }

    /// The power at each frequency.
    pub fn power(&self) -> &[f64] {
        &self.power
    }

    /// The `count` highest local maxima away from the origin, as a frequency and a power, highest first.
    pub fn peaks(&self, count: usize) -> Vec<(Vec<f64>, f64)> {
        let dim = self.steps.len();
        let strides: Vec<usize> = (0..dim)
            .map(|axis| self.steps[axis + 1..].iter().map(|m| 2 * m + 1).product())
            .collect();
        let around = |at: usize, stride: usize| {
            [
                self.power[at.abs_diff(stride)],
                self.power.get(at + stride).copied().unwrap_or(0.0),
            ]
        };
        let is_peak = |&at: &usize| {
            strides.iter().all(|&stride| {
                around(at, stride)
                    .iter()
                    .all(|&other| other <= self.power[at])
            })
        };
        let mut peaks: Vec<usize> = (1..self.power.len()).filter(is_peak).collect();
        peaks.sort_unstable_by(|&a, &b| self.power[b].total_cmp(&self.power[a]).then(a.cmp(&b)));
        let refined = |&at: &usize| {
            let mut frequency = self.frequencies().point(at).to_vec();
            for (axis, &stride) in strides
                .iter()
                .enumerate()
                .filter(|(_, stride)| at + **stride < self.power.len())
            {
                // The top of a parabola through the amplitudes.
                let [below, above] = around(at, stride).map(f64::sqrt);
                let top = self.power[at].sqrt();
                let shift =
                    0.5 * (above - below) / (2.0 * top - below - above).max(f64::MIN_POSITIVE);
                frequency[axis] += shift * self.frequencies().point(stride)[axis];
            }
            (frequency, self.power[at])
        };
        peaks.iter().take(count).map(refined).collect()
    }
}
