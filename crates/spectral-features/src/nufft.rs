//! Nonuniform transforms in up to three dimensions, by spreading the points over a mesh.

use std::f64::consts::TAU;

use num_complex::Complex64;
use rayon::prelude::*;
use spectral_core::Points;
use spectral_core::internal::{ranges, vectorized};
use spectral_core::linalg::{add_scaled, max_abs};

use crate::FourierBasis;
use crate::fft::{Fft, fast_size, over_modes, wrapped_modes};
use crate::mesh::{Mesh, Stencil};
use crate::window::{Taps, WIDEST, corrections};

const MAX_NODES: f64 = 8e7;
/// Planning for more nodes takes long enough to share between threads.
const SHARED_PLAN_NODES: f64 = 5e4;

pub(crate) struct Nufft {
    /// Nodes in a period, for each axis.
    pub shape: Vec<usize>,
    /// A period and a stencil's overhang, so that spreading never wraps.
    mesh: Mesh,
    pub width: usize,
    taps: Taps,
    pub center: Vec<f64>,
    /// Periods in a unit of x.
    pub rate: Vec<f64>,
    /// Each wave's place in the transform, and the factor that undoes the window there.
    modes: Vec<(usize, Complex64)>,
    fft: Fft,
}

impl Nufft {
    /// A plan for `count` points, or `None` if direct sums are cheaper or the only way.
    pub fn new(basis: &FourierBasis, tolerance: f64, count: usize) -> Option<Self> {
        let (spacing, steps) = basis
            .spacing_and_steps()
            .filter(|lattice| lattice.1.len() <= 3)?;
        let width = ((2.0 - tolerance.log10()).ceil() as usize).clamp(4, WIDEST);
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
        let modes = || {
            let axes: Vec<_> = shape
                .iter()
                .zip(steps)
                .map(|(&size, &m)| corrections(width, size, m))
                .collect();
            let factors = over_modes(steps, Complex64::ONE, |factor, axis, k| {
                let own = axes[axis][k.unsigned_abs() as usize];
                factor * if k < 0 { own.conj() } else { own }
            });
            wrapped_modes(steps, &shape)
                .into_iter()
                .zip(factors)
                .collect()
        };
        let fft = || Fft::new(&shape);
        let (fft, modes) = if nodes > SHARED_PLAN_NODES {
            rayon::join(fft, modes)
        } else {
            (fft(), modes())
        };
        Some(Self {
            mesh: Mesh::new(
                &shape.iter().map(|size| size + width).collect::<Vec<_>>(),
                &vec![width; shape.len()],
            ),
            width,
            taps: Taps::new(width, Taps::terms_for(tolerance), 0),
            center: basis.center().to_vec(),
            rate: spacing.iter().map(|spacing| spacing / TAU).collect(),
            modes,
            fft,
            shape,
        })
    }

    /// A coordinate's first node, and its place in the cell from −1 to 1, for frequencies `multiple` times the basis's.
    ///
    /// It has no branch or conversion, so a loop over it becomes vector code.
    #[inline(always)]
    fn locator(&self, axis: usize, multiple: f64) -> impl Fn(f64) -> (f64, f64) {
        let size = self.shape[axis] as f64;
        let center = self.center[axis];
        let rate = multiple * self.rate[axis];
        #[inline(always)]
        move |x| {
            let periods = (x - center) * rate;
            let position = periods * size;
            let cell = position.floor();
            let node = cell - size * periods.floor();
            // Rounding can put a point at the very end of a period into the next.
            (
                if node < size { node } else { 0.0 },
                2.0 * (position - cell) - 1.0,
            )
        }
    }

    #[inline(always)]
    fn place(&self, x: &[f64], multiple: f64, stencil: &mut Stencil) {
        self.mesh.place(
            stencil,
            #[inline(always)]
            |axis, taps| {
                let (node, t) = self.locator(axis, multiple)(x[axis]);
                taps.copy_from_slice(&self.taps.at::<WIDEST>(t)[..self.width]);
                node as u32 as usize
            },
        );
    }

    /// On a line, one channel's stencil is a whole number of vectors.
    #[inline(always)]
    fn spread_line<const N: usize>(
        &self,
        x: &[f64],
        multiple: f64,
        weight: impl Fn(usize) -> f64,
        values: &mut [f64],
    ) {
        const BATCH: usize = 64;
        /// Sorted points would each wait for the stencil of the one before, so they are taken in turn from so many runs.
        const RUNS: usize = 8;
        let run = x.len().div_ceil(RUNS);
        let locate = self.locator(0, multiple);
        let [mut nodes, mut places, mut weights] = [[0.0; BATCH]; 3];
        let mut taps = [[0.0; N]; BATCH];
        // Several short loops keep more points under way at once than one long loop can.
        for first in (0..run).step_by(BATCH / RUNS) {
            let mut count = 0;
            for step in first..run.min(first + BATCH / RUNS) {
                for row in (0..RUNS)
                    .map(|index| index * run + step)
                    .filter(|&row| row < x.len())
                {
                    (places[count], weights[count]) = (x[row], weight(row));
                    count += 1;
                }
            }
            for (node, place) in nodes.iter_mut().zip(&mut places) {
                (*node, *place) = locate(*place);
            }
            for (taps, &t) in taps.iter_mut().zip(&places[..count]) {
                *taps = self.taps.at::<N>(t);
            }
            for ((taps, &node), &weight) in taps.iter().zip(&nodes).zip(&weights[..count]) {
                let node = node as u32 as usize;
                let own = &mut values[node..node + N];
                for tap in 0..N {
                    own[tap] = taps[tap].mul_add(weight, own[tap]);
                }
            }
        }
    }

    /// A mesh for each channel, one after another.
    fn spread(
        &self,
        x: Points,
        multiple: f64,
        channels: usize,
        weight: impl Fn(usize, usize) -> f64 + Sync,
    ) -> Vec<f64> {
        let size = self.mesh.size();
        let share = |rows: std::ops::Range<usize>| {
            let mut values = vec![0.0; channels * size + WIDEST];
            let mut stencil = Stencil::default();
            vectorized(
                #[inline(always)]
                || {
                    if x.dim() == 1 && channels == 1 {
                        let x = x.slice(rows.clone()).as_slice();
                        let weight = |row: usize| weight(rows.start + row, 0);
                        return match self.width {
                            ..=12 => self.spread_line::<12>(x, multiple, weight, &mut values),
                            _ => self.spread_line::<WIDEST>(x, multiple, weight, &mut values),
                        };
                    }
                    for row in rows {
                        self.place(x.point(row), multiple, &mut stencil);
                        for (channel, values) in values.chunks_mut(size).take(channels).enumerate()
                        {
                            self.mesh.spread(values, &stencil, weight(row, channel));
                        }
                    }
                },
            );
            values.truncate(channels * size);
            values
        };
        // A share of fewer rows would spend more on its own mesh than on them.
        let rows = x
            .len()
            .div_ceil(rayon::current_num_threads())
            .max(if x.dim() == 1 { 4 * size } else { size / 8 });
        let shares: Vec<Vec<f64>> = ranges(x.len(), rows).into_par_iter().map(share).collect();
        let merged = shares.into_iter().reduce(|mut all, share| {
            add_scaled(&mut all, 1.0, &share);
            all
        });
        merged.unwrap_or_else(|| vec![0.0; channels * size])
    }

    /// The sums at every index of the basis, from a mesh's values with the place of each in one period.
    pub fn transform(&self, nodes: impl Iterator<Item = (usize, Complex64)>) -> Vec<Complex64> {
        let mut period = vec![Complex64::ZERO; self.shape.iter().product()];
        nodes.for_each(|(at, value)| period[at] += value);
        self.fft.apply(&mut period);
        self.modes
            .iter()
            .map(|&(at, factor)| period[at] * factor)
            .collect()
    }

    /// For each of `channels` weightings, Σⱼ weight(j, channel) · exp(iω·(xⱼ − center)) at every index of the basis.
    pub fn sums(
        &self,
        x: Points,
        channels: usize,
        weight: impl Fn(usize, usize) -> f64 + Sync,
    ) -> Vec<Vec<Complex64>> {
        let wrapped = self.mesh.wrapped(&self.shape);
        let transform = |values: &[f64]| {
            self.transform(
                wrapped
                    .iter()
                    .zip(values)
                    .map(|(&at, &value)| (at, value.into())),
            )
        };
        self.spread(x, 1.0, channels, weight)
            .par_chunks(self.mesh.size())
            .map(transform)
            .collect()
    }

    /// From the middle of the basis on, the sums with these weights, and those with unit weights at twice the frequency.
    ///
    /// Both meshes are real, so they share one transform.
    pub fn sums_and_window(
        &self,
        x: Points,
        weight: impl Fn(usize) -> f64 + Sync,
    ) -> [Vec<Complex64>; 2] {
        let with_size = |mesh: Vec<f64>| (max_abs(mesh.iter().copied()), mesh);
        let ((signal_size, signal), (window_size, window)) = rayon::join(
            || with_size(self.spread(x, 1.0, 1, |row, _| weight(row))),
            || with_size(self.spread(x, 2.0, 1, |_, _| 1.0)),
        );
        // Neither may drown the other in rounding.
        let scale = (signal_size / window_size).max(1e-300);
        let values = signal
            .into_iter()
            .zip(window)
            .map(|(signal, window)| Complex64::new(signal / scale, window));
        let both = self.transform(self.mesh.wrapped(&self.shape).into_iter().zip(values));
        let pairs = || {
            both[both.len() / 2..]
                .iter()
                .zip(both[..=both.len() / 2].iter().rev())
        };
        [
            pairs()
                .map(|(own, mirror)| 0.5 * scale * (own + mirror.conj()))
                .collect(),
            pairs()
                .map(|(own, mirror)| 0.5 * Complex64::I * (mirror.conj() - own))
                .collect(),
        ]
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
            vectorized(
                #[inline(always)]
                || {
                    self.place(x, 1.0, stencil);
                    self.mesh.gather(&values, stencil)
                },
            )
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
