use std::f64::consts::{PI, TAU};

use faer::{Mat, MatRef};
use rayon::prelude::*;
use spectral_core::checks::{
    check_equal, check_finite, check_kernel_points, check_matrix_size, check_size, positive,
};
use spectral_core::internal::{arg_max, linspace, quantile};
use spectral_core::linalg::{entries, max_abs};
use spectral_core::{Domain, Kernel, Result};

use crate::{FourierBasis, nufft};

/// A window ends this many standard deviations from its centre.
const WINDOW: f64 = 3.5;

/// Power against x and frequency, from Gaussian windows over data that may be uneven.
///
/// White noise of variance σ² has mean power σ².
#[derive(Clone, Debug)]
pub struct Spectrogram {
    centers: Vec<f64>,
    frequencies: Vec<f64>,
    power: Mat<f64>,
}

impl Spectrogram {
    /// Windows of standard deviation `window`, about that far apart, up to the angular frequency `cutoff`.
    ///
    /// # Errors
    /// If the rows are invalid, or the window or cutoff is not positive.
    pub fn new(x: &[f64], y: &[f64], window: f64, cutoff: f64) -> Result<Self> {
        let domain = Domain::around(x.into())?;
        check_equal("y values, one for each point", x.len(), y.len())?;
        check_finite("y", y, 1)?;
        let frames = (domain.width(0) / positive("window", window)?).ceil() + 1.0;
        let steps = (2.0 * positive("cutoff", cutoff)? * window).ceil();
        check_size(
            "the spectrogram's cells",
            frames * (steps + 1.0),
            1 << 25,
            "lower the cutoff",
        )?;
        let mut rows: Vec<(f64, f64)> = x.iter().copied().zip(y.iter().copied()).collect();
        rows.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let basis = FourierBasis::regular(
            -WINDOW * window..=WINDOW * window,
            &[2.0 * TAU * window],
            &[steps as usize],
        )?;
        let frame = |center: &f64| -> Vec<f64> {
            let [from, to] = [-WINDOW, WINDOW]
                .map(|side| rows.partition_point(|row| row.0 < center + side * window));
            let (offsets, y): (Vec<f64>, Vec<f64>) = rows[from..to]
                .iter()
                .map(|row| (row.0 - center, row.1))
                .unzip();
            let weights: Vec<f64> = offsets
                .iter()
                .map(|offset| (-0.5 * (offset / window).powi(2)).exp())
                .collect();
            let mean = weights.iter().zip(&y).map(|(w, y)| w * y).sum::<f64>()
                / weights.iter().sum::<f64>();
            // A window that holds less than one row's weight lies in a gap, and fades out.
            let energy = weights.iter().map(|w| w * w).sum::<f64>().max(1.0);
            let sums = nufft::sums(&basis, 1e-5, (&offsets).into(), 1, |row, _| {
                weights[row] * (y[row] - mean)
            });
            sums[0][basis.size() / 2..]
                .iter()
                .map(|sum| sum.norm_sqr() / energy)
                .collect()
        };
        let centers = linspace(domain.lower(0), domain.upper(0), frames as usize);
        let columns: Vec<Vec<f64>> = centers.par_iter().map(frame).collect();
        let frequencies = basis.frequencies().split_off(basis.size() / 2);
        Ok(Self {
            power: Mat::from_fn(frequencies.len(), centers.len(), |i, j| columns[j][i]),
            centers,
            frequencies,
        })
    }

    /// The windows' centres.
    pub fn centers(&self) -> &[f64] {
        &self.centers
    }

    /// The angular frequencies.
    pub fn frequencies(&self) -> &[f64] {
        &self.frequencies
    }

    /// The power, with a row for each frequency and a column for each window.
    pub fn power(&self) -> MatRef<'_, f64> {
        self.power.as_ref()
    }

    /// The strongest smooth track: an angular frequency and its power, for each window.
    pub fn ridge(&self) -> Vec<(f64, f64)> {
        const JUMP: usize = 8;
        let (bins, frames) = self.power.shape();
        let floor = quantile(entries(self.power()), 0.5)
            .max(1e-3 * max_abs(entries(self.power())))
            .max(f64::MIN_POSITIVE);
        let mut scores = vec![0.0; bins];
        let mut origins = Vec::new();
        for frame in 0..frames {
            let reached =
                |bin: usize, from: usize| scores[from] - 0.04 * (bin.abs_diff(from) as f64).powi(2);
            let origin = |bin: usize| {
                let first = bin.saturating_sub(JUMP);
                first + arg_max((first..bins.min(bin + JUMP + 1)).map(|from| reached(bin, from)))
            };
            let from: Vec<usize> = (0..bins).map(origin).collect();
            scores = (0..bins)
                .map(|bin| reached(bin, from[bin]) + (self.power[(bin, frame)] / floor).ln_1p())
                .collect();
            origins.push(from);
        }
        let mut bin = arg_max(scores);
        let mut track = vec![(0.0, 0.0); frames];
        for frame in (0..frames).rev() {
            // A Gaussian window makes a tone's log power a parabola.
            let level = |bin: usize| (self.power[(bin.min(bins - 1), frame)] + 1e-6 * floor).ln();
            let below = level(bin.abs_diff(1));
            let top = level(bin);
            let above = level(bin + 1);
            let shift =
                (0.5 * (above - below) / (2.0 * top - below - above).max(1e-9)).clamp(-0.5, 0.5);
            track[frame] = (
                (bin as f64 + shift).max(0.0) * self.frequencies[1],
                self.power[(bin, frame)],
            );
            bin = origins[frame][bin];
        }
        track
    }
}

/// A model's power against frequency and x: the mean spectrogram of its process, with Gaussian windows of standard
/// deviation `window`. The result has a row for each angular frequency and a column for each x.
///
/// For a stationary kernel it is the spectral density, blurred by the window.
///
/// # Errors
/// If the points are not finite, or the window is not positive.
pub fn local_spectrum(
    kernel: &dyn Kernel,
    x: &[f64],
    frequencies: &[f64],
    window: f64,
) -> Result<Mat<f64>> {
    check_kernel_points(kernel, x.into())?;
    check_finite("a frequency", frequencies, 1)?;
    check_matrix_size(x.len(), frequencies.len())?;
    let count = (3.0 * WINDOW * positive("window", window)? * max_abs(frequencies.iter().copied())
        / PI)
        .ceil()
        + 32.0;
    check_size(
        "the nodes in a window",
        count,
        4096,
        "use a narrower window or lower frequencies",
    )?;
    let offsets = linspace(-WINDOW * window, WINDOW * window, count as usize);
    let weights: Vec<f64> = offsets
        .iter()
        .map(|offset| (-0.5 * (offset / window).powi(2)).exp())
        .collect();
    let pitch = offsets[1] - offsets[0];
    let count = offsets.len();
    let scale = pitch / (TAU * weights.iter().map(|w| w * w).sum::<f64>());
    let column = |x: &f64| -> Vec<f64> {
        let nodes: Vec<f64> = offsets.iter().map(|offset| x + offset).collect();
        let k = kernel.matrix((&nodes).into(), (&nodes).into());
        let mut by_lag = vec![0.0; count];
        for j in 0..count {
            (0..count).for_each(|i| by_lag[i.abs_diff(j)] += weights[i] * weights[j] * k[(i, j)]);
        }
        let power = |w: &f64| {
            by_lag
                .iter()
                .enumerate()
                .map(|(lag, sum)| sum * (w * pitch * lag as f64).cos())
                .sum::<f64>()
        };
        frequencies
            .iter()
            .map(|w| (scale * power(w)).max(0.0))
            .collect()
    };
    let columns: Vec<Vec<f64>> = x.par_iter().map(column).collect();
    Ok(Mat::from_fn(frequencies.len(), x.len(), |i, j| {
        columns[j][i]
    }))
}
