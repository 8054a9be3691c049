//! A cross-spectrum over the roots of its diagonal, at one frequency.

use faer::Mat;
use num_complex::Complex64;
use spectral_core::checks::{check_equal, describe_frequency, invalid};
use spectral_core::linalg::{Cholesky, max_abs};
use spectral_core::{CrossSpectrum, Error, Result};

/// What is added to the diagonal, in turn, before a coherence is called indefinite.
const JITTERS: [f64; 2] = [1e-11, 1e-7];
/// An imaginary part below this is rounding.
const ROUNDING: f64 = 1e-14;

pub(crate) fn fault(what: &str, w: f64) -> Error {
    invalid(
        "coherence",
        format!("it is {what} at {}", describe_frequency(&[w])),
    )
}

/// One part of each entry, times the scales of its row and its column.
fn scaled(all: &Mat<Complex64>, scales: &[f64], part: impl Fn(&Complex64) -> f64) -> Mat<f64> {
    let mut own = Mat::zeros(scales.len(), scales.len());
    for (j, scale) in scales.iter().enumerate() {
        let entries = own.col_as_slice_mut(j).iter_mut().zip(all.col_as_slice(j));
        entries
            .zip(scales)
            .for_each(|((own, value), other)| *own = part(value) * other * scale);
    }
    own
}

pub(crate) struct Coherence {
    pub re: Mat<f64>,
    /// None if it is real.
    pub im: Option<Mat<f64>>,
}

impl Coherence {
    /// An output that has no power at this frequency is coherent with none.
    pub fn at(spectrum: &dyn CrossSpectrum, w: f64) -> Result<Self> {
        let (count, all) = (spectrum.outputs(), spectrum.densities(w));
        check_equal("rows of a cross-spectrum", count, all.nrows())?;
        check_equal("columns of a cross-spectrum", count, all.ncols())?;
        let scale = |i: usize| match all[(i, i)].re {
            power if power.is_normal() || power.is_nan() => power.sqrt().recip(),
            _ => 0.0,
        };
        let scales: Vec<f64> = (0..count).map(scale).collect();
        let mut re = scaled(&all, &scales, |own| own.re);
        let is_real = (0..count).all(|j| {
            all.col_as_slice(j)
                .iter()
                .fold(true, |all, own| all & (own.im == 0.0))
        });
        let im = (!is_real).then(|| scaled(&all, &scales, |own| own.im));
        if !(re.is_all_finite() && im.as_ref().is_none_or(|own| own.is_all_finite())) {
            return Err(fault("not a number", w));
        }
        (0..count).for_each(|i| re[(i, i)] = 1.0);
        Ok(Self {
            re,
            im: im.filter(|own| own.norm_max() > ROUNDING),
        })
    }

    /// The largest entry off the diagonal.
    pub fn largest(&self) -> f64 {
        let below = |j: usize| max_abs(self.re.col_as_slice(j)[j + 1..].iter().copied());
        max_abs((0..self.re.ncols()).map(below))
            + self.im.as_ref().map_or(0.0, |own| own.norm_max())
    }

    /// How far it lies from the point that is a share of the way between two others.
    pub fn distance(&self, ends: [&Self; 2], share: f64) -> f64 {
        let mut worst = 0.0_f64;
        for j in 0..self.re.ncols() {
            let [own, from, to] = [self, ends[0], ends[1]].map(|own| &own.re.col_as_slice(j)[j..]);
            for ((own, from), to) in own.iter().zip(from).zip(to) {
                worst = worst.max((from + share * (to - from) - own).abs());
            }
        }
        let parts = [(self, -1.0), (ends[0], 1.0 - share), (ends[1], share)].into_iter();
        let im = parts.filter_map(|(own, weight)| Some(own.im.as_ref()? * weight));
        worst + im.reduce(|a, b| a + b).map_or(0.0, |own| own.norm_max())
    }

    /// Its lower triangular root. That of a complex one is for all the real parts of a draw, and then all the imaginary ones.
    pub fn root(&self, w: f64) -> Result<Mat<f64>> {
        let count = self.re.nrows();
        let with = |jitter: f64| {
            let mut own = match &self.im {
                None => self.re.clone(),
                Some(im) => {
                    Mat::from_fn(2 * count, 2 * count, |i, j| match (i / count, j / count) {
                        (1, 0) => im[(i - count, j)],
                        (0, 1) => -im[(i, j - count)],
                        _ => self.re[(i % count, j % count)],
                    })
                }
            };
            (0..own.nrows()).for_each(|i| own[(i, i)] += jitter);
            Cholesky::new(own).ok()
        };
        let factor = JITTERS.into_iter().find_map(with);
        Ok(factor
            .ok_or_else(|| fault("not positive semi-definite", w))?
            .lower())
    }
}
