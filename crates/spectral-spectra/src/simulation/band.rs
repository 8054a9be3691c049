//! The part of the modes' spectrum below or above a smooth cut.
//!
//! What makes a kernel reach far is roughness in its spectrum, at a pole or an edge. Above a cut beyond these, the kernel
//! dies away within the points, and an FFT draws it exactly. Below the cut, Gauss nodes are few.

use faer::Mat;
use num_complex::Complex64;
use spectral_core::linalg::{max_abs, product};
use spectral_core::{Error, Generator, Points, Result};

use super::modes::Modes;
use crate::form::write_member;
use crate::integral::family::{Family, Sample, Target};
use crate::integral::rule::Rule;

/// An error function that falls from 1 at `start` to 0 at `start` + `width`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cut {
    pub start: f64,
    pub width: f64,
    /// Its argument at the two ends.
    pub steepness: f64,
    /// Its value there.
    pub at_ends: f64,
    /// Whether it is in a frequency's length, or else in each of its parts.
    pub is_round: bool,
}

impl Cut {
    /// The narrowest cut from zero whose own kernel has fallen to `level` at the lag `reach`.
    pub fn first(reach: f64, level: f64, is_round: bool) -> Self {
        let steepness = (-level.ln()).sqrt();
        Self {
            start: 0.0,
            width: 4.0 * steepness * steepness / reach,
            steepness,
            at_ends: libm::erf(steepness),
            is_round,
        }
    }

    /// A cut this many times further out.
    pub fn further(self, factor: f64) -> Self {
        /// A cut that is wider than it must be has a shorter kernel, for few more waves.
        const WIDTH_SHARE: f64 = 0.125;
        let end = factor * self.end();
        let width = self.width.max(WIDTH_SHARE * end);
        Self {
            start: end - width,
            width,
            ..self
        }
    }

    pub fn end(self) -> f64 {
        self.start + self.width
    }

    /// The share that lies above the cut.
    fn above(self, w: &[f64]) -> f64 {
        let at = |size: f64| match size {
            _ if size <= self.start => 0.0,
            _ if size >= self.end() => 1.0,
            _ => {
                0.5 - 0.5
                    * libm::erf(self.steepness * (1.0 - 2.0 * (size - self.start) / self.width))
                    / self.at_ends
            }
        };
        if self.is_round {
            at(w.iter().map(|part| part * part).sum::<f64>().sqrt())
        } else {
            w.iter()
                .map(|w| at(w.abs()))
                .fold(0.0, |above, own| above + own * (1.0 - above))
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Part {
    Whole,
    Below(Cut),
    Above(Cut),
}

/// One part of the modes' spectrum.
#[derive(Clone, Copy)]
pub(super) struct Filtered<'a> {
    pub modes: &'a Modes,
    pub part: Part,
}

impl Filtered<'_> {
    /// A row for each frequency, and a column for each mode.
    pub fn amplitudes(self, w: Points) -> Result<Mat<Complex64>> {
        let mut values = self.modes.amplitudes(w)?;
        let gains: Vec<f64> = match self.part {
            Part::Whole => return Ok(values),
            Part::Below(cut) => w.iter().map(|w| (1.0 - cut.above(w)).sqrt()).collect(),
            Part::Above(cut) => w.iter().map(|w| cut.above(w).sqrt()).collect(),
        };
        for r in 0..values.ncols() {
            for (value, &gain) in values.col_as_slice_mut(r).iter_mut().zip(&gains) {
                *value = if gain == 0.0 {
                    Complex64::ZERO
                } else {
                    *value * gain
                };
            }
        }
        Ok(values)
    }

    /// The same, where a value that is not finite is an error.
    pub fn finite_amplitudes(self, w: Points) -> Result<Mat<Complex64>> {
        let mut values = self.amplitudes(w)?;
        for r in 0..values.ncols() {
            for (value, w) in values
                .col_as_slice_mut(r)
                .iter_mut()
                .zip(w.iter())
                .filter(|(value, _)| !value.is_finite())
            {
                // A single point holds no mass, and many formulas have a pole or 0/0 at this one.
                if w.iter().any(|&part| part != 0.0) {
                    return Err(self.modes.fault(w));
                }
                *value = Complex64::ZERO;
            }
        }
        Ok(values)
    }
}

impl Family for Filtered<'_> {
    fn dim(&self) -> usize {
        self.modes.form().dim()
    }

    fn breakpoints(&self) -> Vec<f64> {
        let mut all = self.modes.form().breakpoints();
        if let Part::Below(cut) | Part::Above(cut) = self.part {
            all.extend(
                [cut.start, cut.end()]
                    .into_iter()
                    .filter(|at| at.is_normal()),
            );
        }
        all
    }

    fn is_sampled(&self) -> bool {
        self.modes.count() > 1
    }

    fn members(&self, w: Points, sample: Sample) -> Result<Mat<f64>> {
        let values = self.amplitudes(w)?;
        let mut pairs = self.modes.pairs();
        let generator = &mut Generator::new(sample.seed);
        while pairs.len() > sample.count {
            pairs.swap_remove(generator.index(0..pairs.len()));
        }
        let mut members = Mat::zeros(w.len(), pairs.len());
        for (index, [r, s]) in pairs.into_iter().enumerate() {
            write_member(
                members.col_as_slice_mut(index),
                values.col_as_slice(r),
                values.col_as_slice(s),
            );
        }
        Ok(members)
    }

    fn fault(&self, w: &[f64], _: Sample) -> Error {
        self.modes.fault(w)
    }
}

/// A part, with the rule that integrates it.
pub(super) struct Band {
    pub rule: Rule,
    /// The modes' amplitudes at all its nodes.
    pub at_nodes: Mat<Complex64>,
}

impl Band {
    pub fn new(filtered: Filtered, target: Target) -> Result<Self> {
        let rule = Rule::new(&filtered, target)?;
        Ok(Self {
            at_nodes: filtered.finite_amplitudes(rule.nodes())?,
            rule,
        })
    }

    pub fn is_empty(&self) -> bool {
        self.rule.nodes().is_empty()
    }

    /// The cross-spectrum of two modes at one node.
    pub fn cross(&self, node: usize, [r, s]: [usize; 2]) -> Complex64 {
        self.at_nodes[(node, r)] * self.at_nodes[(node, s)].conj()
    }

    /// The covariance of each pair of modes, with a column for each lag.
    fn covariances(&self, pairs: &[[usize; 2]], lags: Points) -> Mat<f64> {
        let half = self.rule.half_nodes().len();
        let cores = Mat::from_fn(pairs.len(), self.rule.width(), |pair, node| {
            match node.checked_sub(half) {
                None => self.cross(node, pairs[pair]).re,
                Some(node) => -self.cross(node, pairs[pair]).im,
            }
        });
        let mut weights = Mat::zeros(self.rule.width(), lags.len());
        for (j, lag) in lags.iter().enumerate() {
            self.rule.write(lag, weights.col_as_slice_mut(j));
        }
        product(cores.as_ref(), weights.as_ref())
    }

    /// The modes' covariance at one place.
    pub fn covariance(&self) -> Mat<f64> {
        let count = self.at_nodes.ncols();
        let pairs: Vec<[usize; 2]> = (0..count * count)
            .map(|pair| [pair / count, pair % count])
            .collect();
        let values = self.covariances(
            &pairs,
            Points::whole(&vec![0.0; self.rule.dim], self.rule.dim),
        );
        Mat::from_fn(count, count, |r, s| values[(r * count + s, 0)])
    }

    /// The largest covariance between two modes at each lag.
    pub fn largest_covariances(&self, lags: Points) -> Vec<f64> {
        let count = self.at_nodes.ncols();
        let all = (0..count * count).map(|pair| [pair / count, pair % count]);
        let pairs: Vec<[usize; 2]> = all
            .filter(|[r, s]| s <= r || !self.rule.is_radial)
            .collect();
        let values = self.covariances(&pairs, lags);
        (0..lags.len())
            .map(|j| max_abs(values.col_as_slice(j).iter().copied()))
            .collect()
    }

    /// For a tensor, a bound on each mode's covariance at this lag along one axis, whatever the lags along the others.
    pub fn bound(&self, axis: usize, lag: f64) -> f64 {
        let axes = &self.rule.axes;
        let rank = axes[axis].nodes.len();
        let mut own = vec![0.0; 2 * rank];
        axes[axis].write(lag, &mut own);
        let masses = |others: &[crate::integral::rule::Axis]| {
            others.iter().fold(vec![1.0], |all: Vec<f64>, other| {
                all.iter()
                    .flat_map(|mass| {
                        other
                            .masses
                            .repeat(2)
                            .into_iter()
                            .map(move |own| mass * own)
                    })
                    .collect()
            })
        };
        let (before, after) = (masses(&axes[..axis]), masses(&axes[axis + 1..]));
        let of_mode = |r: usize| {
            let mut total = 0.0;
            for (block, mass) in self
                .at_nodes
                .col_as_slice(r)
                .chunks(2 * rank * after.len())
                .zip(&before)
            {
                let mut sums = vec![Complex64::ZERO; after.len()];
                for (q, values) in block.chunks(after.len()).enumerate() {
                    let weight = Complex64::new(
                        own[q % rank],
                        own[rank + q % rank] * if q < rank { 1.0 } else { -1.0 },
                    );
                    sums.iter_mut()
                        .zip(values)
                        .for_each(|(sum, value)| *sum += weight * value.norm_sqr());
                }
                total += mass
                    * sums
                        .iter()
                        .zip(&after)
                        .map(|(sum, mass)| mass * sum.l1_norm())
                        .sum::<f64>();
            }
            total
        };
        max_abs((0..self.at_nodes.ncols()).map(of_mode))
    }
}
