//! Nonuniform transforms in up to three dimensions, by spreading with the "exponential of a semicircle" window of
//! Barnett, Magland and af Klinteberg (2019).

use std::f64::consts::TAU;

use num_complex::Complex64;
use rayon::prelude::*;
use spectral_core::Points;
use spectral_core::internal::{add_scaled, ranges, vectorized};

use crate::FourierBasis;
use crate::fft::{Fft, fast_size, over_modes, wrapped_modes};
use crate::mesh::{Mesh, Stencil};

const MAX_NODES: f64 = 8e7;

pub(crate) struct Nufft {
    /// Nodes in a period, for each axis.
    shape: Vec<usize>,
    /// A period and a stencil's overhang, so that spreading never wraps.
    mesh: Mesh,
    width: usize,
    center: Vec<f64>,
    /// Periods in a unit of x.
    rate: Vec<f64>,
    /// Each wave's place in the transform, and the factor that undoes the window there.
    modes: Vec<(usize, Complex64)>,
    fft: Fft,
}

fn window(width: usize, offset: f64) -> f64 {
    let z = 2.0 * offset / width as f64;
    (2.3 * width as f64 * ((1.0 - z * z).max(0.0).sqrt() - 1.0)).exp()
}

/// One over the window's transform at wave k of `size`, with the shift of a stencil that starts at its point's node.
fn corrections(width: usize, size: usize, steps: usize) -> Vec<Complex64> {
    const NODES: usize = 4;
    let samples: Vec<f64> = (0..=NODES * width / 2)
        .map(|j| window(width, j as f64 / NODES as f64))
        .collect();
    let correction = |k: usize| {
        let angle = TAU * k as f64 / size as f64;
        // The trapezoid rule, summed by Clenshaw's recurrence.
        let cosine = (angle / NODES as f64).cos();
        let (b1, b2) = samples[1..]
            .iter()
            .rev()
            .fold((0.0, 0.0), |(b1, b2), s| (s + 2.0 * cosine * b1 - b2, b1));
        Complex64::from_polar(
            NODES as f64 / (samples[0] + 2.0 * (cosine * b1 - b2)),
            angle * (1.0 - 0.5 * width as f64),
        )
    };
    (0..steps + 1)
        .into_par_iter()
        .with_min_len(1 << 12)
        .map(correction)
        .collect()
}

impl Nufft {
    /// A plan for `count` points, or `None` if direct sums are cheaper or the only way.
    pub fn new(basis: &FourierBasis, tolerance: f64, count: usize) -> Option<Self> {
        let (spacing, steps) = basis
            .spacing_and_steps()
            .filter(|lattice| lattice.1.len() <= 3)?;
        let width = ((2.0 - tolerance.log10()).ceil() as usize).clamp(4, 16);
        let shape: Vec<usize> = steps
            .iter()
            .map(|m| fast_size((4 * m + 2).max(2 * width)))
            .collect();
        let nodes: f64 = shape.iter().map(|&size| (size + width) as f64).product();
        let cost = 20.0 * nodes
            + count as f64 * (10.0 * width as f64 + (width as f64).powi(steps.len() as i32) / 4.0);
        if nodes > MAX_NODES || cost > count as f64 * basis.size() as f64 * 2.0 {
            return None;
        }
        let axes: Vec<_> = shape
            .iter()
            .zip(steps)
            .map(|(&size, &m)| corrections(width, size, m))
            .collect();
        let factors = over_modes(steps, Complex64::ONE, |factor, axis, k| {
            let own = axes[axis][k.unsigned_abs() as usize];
            factor * if k < 0 { own.conj() } else { own }
        });
        Some(Self {
            mesh: Mesh::new(
                &shape.iter().map(|size| size + width).collect::<Vec<_>>(),
                &vec![width; shape.len()],
            ),
            width,
            center: basis.center().to_vec(),
            rate: spacing.iter().map(|spacing| spacing / TAU).collect(),
            modes: wrapped_modes(steps, &shape)
                .into_iter()
                .zip(factors)
                .collect(),
            fft: Fft::new(&shape),
            shape,
        })
    }

    #[inline(always)]
    fn place(&self, x: &[f64], stencil: &mut Stencil) {
        self.mesh.place(stencil, |axis, taps| {
            let position =
                (x[axis] - self.center[axis]) * self.rate[axis] * self.shape[axis] as f64;
            let first = position.floor() - position + 1.0 - 0.5 * self.width as f64;
            taps.iter_mut()
                .enumerate()
                .for_each(|(i, tap)| *tap = window(self.width, first + i as f64));
            (position.floor() as i64).rem_euclid(self.shape[axis] as i64) as usize
        });
    }

    /// For each of `channels` weightings, Σⱼ weight(j, channel) · exp(iω·(xⱼ − center)) at every index of the basis.
    pub fn sums(
        &self,
        x: Points,
        channels: usize,
        weight: impl Fn(usize, usize) -> f64 + Sync,
    ) -> Vec<Vec<Complex64>> {
        let size = self.mesh.size();
        let share = |rows: std::ops::Range<usize>| {
            let mut values = vec![0.0; channels * size];
            let mut stencil = Stencil::default();
            vectorized(
                #[inline(always)]
                || {
                    for row in rows {
                        self.place(x.point(row), &mut stencil);
                        for (channel, values) in values.chunks_mut(size).enumerate() {
                            self.mesh.spread(values, &stencil, weight(row, channel));
                        }
                    }
                },
            );
            values
        };
        let rows = x.len().div_ceil(rayon::current_num_threads()).max(size / 8);
        let shares: Vec<Vec<f64>> = ranges(x.len(), rows).into_par_iter().map(share).collect();
        let merged = shares.into_iter().reduce(|mut all, share| {
            add_scaled(&mut all, 1.0, &share);
            all
        });
        let wrapped = self.mesh.wrapped(&self.shape);
        let transform = |values: &[f64]| {
            let mut period = vec![Complex64::ZERO; self.shape.iter().product()];
            wrapped
                .iter()
                .zip(values)
                .for_each(|(&at, value)| period[at].re += value);
            self.fft.apply(&mut period);
            self.modes
                .iter()
                .map(|&(at, factor)| period[at] * factor)
                .collect()
        };
        merged
            .unwrap_or_else(|| vec![0.0; channels * size])
            .par_chunks(size)
            .map(transform)
            .collect()
    }

    /// The real part of Σ weight · exp(iω·(x − center)) at each point.
    pub fn eval(&self, weights: &[Complex64], x: Points) -> Vec<f64> {
        let mut period = vec![Complex64::ZERO; self.shape.iter().product()];
        self.modes
            .iter()
            .zip(weights)
            .for_each(|(&(at, factor), weight)| period[at] = weight * factor);
        self.fft.apply(&mut period);
        let values: Vec<f64> = self
            .mesh
            .wrapped(&self.shape)
            .iter()
            .map(|&at| period[at].re)
            .collect();
        let at = |stencil: &mut Stencil, x: &[f64]| {
            self.place(x, stencil);
            self.mesh.gather(&values, stencil)
        };
        x.as_slice()
            .par_chunks(x.dim())
            .with_min_len(1 << 10)
            .map_init(Stencil::default, at)
            .collect()
    }
}

/// As [`Nufft::sums`], by whichever way is cheapest.
pub(crate) fn sums(
    basis: &FourierBasis,
    tolerance: f64,
    x: Points,
    channels: usize,
    weight: impl Fn(usize, usize) -> f64 + Sync,
) -> Vec<Vec<Complex64>> {
    if let Some(plan) = Nufft::new(basis, tolerance, x.len()) {
        return plan.sums(x, channels, weight);
    }
    let mut sums = vec![vec![Complex64::ZERO; basis.size()]; channels];
    for (row, x) in x.iter().enumerate() {
        let waves = basis.exponentials(x);
        for (channel, sums) in sums.iter_mut().enumerate() {
            let weight = weight(row, channel);
            sums.iter_mut()
                .zip(&waves)
                .for_each(|(sum, wave)| *sum += weight * wave);
        }
    }
    sums
}
