//! A lattice inside a periodic one, and the spectrum that a band's kernel has there.
//!
//! The kernel is taken at the lattice's own lags, so every frequency beyond Nyquist's is folded in exactly.
//!
//! A spectrum is kept for the frequencies that are not negative on the last axis. That axis changes slowest, and the
//! other axes make a *slab*.

use std::ops::Range;

use faer::{Mat, MatRef};
use num_complex::Complex64;
use rayon::prelude::*;
use spectral_core::checks::{MAX_ENTRIES, check_memory, check_size};
use spectral_core::internal::{ranges, vectorized};
use spectral_core::linalg::{kronecker_apply, product};
use spectral_core::{Points, Result};
use spectral_features::internal::{Fft, fast_size};

use super::band::Band;
use crate::integral::rule::Axis;
use crate::integral::skeleton::Norm;
use crate::lattice::Steps;

/// A tensor's reach is bounded at so many lags on each axis.
const BOUNDED_LAGS: usize = 64;
/// Lags are looked at so many at a time.
const BLOCK: usize = 1024;
pub(super) const ADVICE: &str = "ask for fewer points, or a looser tolerance";

/// One axis.
#[derive(Clone, Copy, Debug)]
pub(super) struct Circle {
    pub steps: Steps,
    /// The steps in one turn.
    pub period: usize,
    /// The kernel is taken up to so many steps, and is zero beyond.
    pub reach: usize,
}

impl Circle {
    /// The shortest on which no copy of the kernel reaches the lattice. A kernel that reaches `limit` is mirrored there.
    pub fn around(steps: Steps, reach: usize, limit: usize) -> Self {
        let even = |least: usize| 2 * fast_size(least.div_ceil(2));
        match steps.count {
            1 => Self {
                steps,
                period: 1,
                reach: 0,
            },
            count if reach < limit => Self {
                steps,
                period: even(count + reach),
                reach,
            },
            _ => Self {
                steps,
                period: even(2 * limit),
                reach: even(2 * limit) / 2,
            },
        }
    }

    pub fn half(self) -> usize {
        self.period / 2 + 1
    }

    /// How many frequencies one of the half stands for.
    pub fn copies(self, k: usize) -> f64 {
        if k == 0 || 2 * k == self.period {
            1.0
        } else {
            2.0
        }
    }

    pub fn spacing(self) -> f64 {
        std::f64::consts::TAU / (self.period as f64 * self.steps.step)
    }

    /// Adds the value at a lag, and that at its opposite, to one period.
    #[inline]
    fn wrap(self, period: &mut [Complex64], lag: usize, value: Complex64, opposite: Complex64) {
        let share = if lag == 0 || lag == self.reach {
            0.5
        } else {
            1.0
        } / self.period as f64;
        let at = if lag < self.period {
            lag
        } else {
            lag % self.period
        };
        period[at] += share * value;
        period[if at == 0 { 0 } else { self.period - at }] += share * opposite;
    }
}

/// The steps along each axis from which a band's covariances stay below `level`, or the limits if they do not.
pub(super) fn reaches(band: &Band, axes: &[Steps], limits: &[usize], level: f64) -> Vec<usize> {
    if band.is_empty() {
        return vec![0; axes.len()];
    }
    let in_steps =
        |axis: usize, lag: f64| ((lag / axes[axis].step).ceil() as usize).min(limits[axis]);
    let lengths: Vec<f64> = axes
        .iter()
        .zip(limits)
        .map(|(axis, &limit)| axis.step * limit as f64)
        .collect();
    if band.rule.axes.len() > 1 {
        let along = |axis: usize| {
            let step = lengths[axis] / BOUNDED_LAGS as f64;
            let last = (0..=BOUNDED_LAGS)
                .rev()
                .find(|&k| band.bound(axis, step * k as f64) > level);
            in_steps(axis, step * (last.unwrap_or(0) + 2) as f64)
        };
        return (0..axes.len()).map(along).collect();
    }
    let count: usize = limits.iter().sum();
    let step = Norm::Length.of(&lengths) / count.max(1) as f64;
    let last_in = |block: Range<usize>| {
        let lags = block.clone().flat_map(|k| {
            (0..axes.len()).map(move |axis| if axis == 0 { step * k as f64 } else { 0.0 })
        });
        let values = band.largest_covariances(Points::whole(&lags.collect::<Vec<_>>(), axes.len()));
        Some(block.start + values.iter().rposition(|&value| value > level)?)
    };
    let last = ranges(count + 1, BLOCK).into_iter().rev().find_map(last_in);
    (0..axes.len())
        .map(|axis| in_steps(axis, step * (last.unwrap_or(0) + 1) as f64))
        .collect()
}

pub(super) struct Torus {
    /// The last axis, and then the others in their order.
    pub circles: Vec<Circle>,
    /// Whether the spectrum is even on every axis. A slab is then kept only where no frequency is negative.
    pub is_even: bool,
}

impl Torus {
    pub fn new(mut circles: Vec<Circle>, is_even: bool) -> Result<Self> {
        circles.rotate_right(1);
        let cells: f64 = circles.iter().map(|circle| circle.period as f64).product();
        check_size(
            "the cells of a draw, with its margins",
            cells,
            2 * MAX_ENTRIES,
            ADVICE,
        )?;
        check_memory("a draw", 2 * cells as usize, ADVICE)?;
        Ok(Self { circles, is_even })
    }

    /// How many frequencies are kept on one of the circles.
    fn kept(&self, circle: usize) -> usize {
        if circle == 0 || self.is_even {
            self.circles[circle].half()
        } else {
            self.circles[circle].period
        }
    }

    /// How many frequencies are kept in a slab.
    pub fn kept_slab(&self) -> usize {
        (1..self.circles.len())
            .map(|circle| self.kept(circle))
            .product()
    }

    /// Where each frequency of a whole slab is kept.
    pub fn places(&self) -> Vec<usize> {
        (1..self.circles.len()).fold(vec![0], |places, circle| {
            let (period, kept) = (self.circles[circle].period, self.kept(circle));
            let along = move |place: usize| {
                (0..period).map(move |k| place * kept + if k < kept { k } else { period - k })
            };
            places.into_iter().flat_map(along).collect()
        })
    }

    /// The frequencies that are kept in some slabs.
    pub fn frequencies(&self, slabs: Range<usize>) -> Vec<f64> {
        let along = |index: usize| {
            let circle = self.circles[index];
            let signed = |k: usize| {
                if k < circle.half() {
                    k as f64
                } else {
                    k as f64 - circle.period as f64
                }
            };
            let kept = if index == 0 {
                slabs.clone()
            } else {
                0..self.kept(index)
            };
            kept.map(|k| signed(k) * circle.spacing()).collect()
        };
        let axes: Vec<Vec<f64>> = (0..self.circles.len()).map(along).collect();
        let mut w = Vec::with_capacity(axes.len() * slabs.len() * self.kept_slab());
        for &last in &axes[0] {
            match &axes[1..] {
                [] => w.push(last),
                [first] => first.iter().for_each(|&first| w.extend([first, last])),
                others => others[0].iter().for_each(|&first| {
                    others[1]
                        .iter()
                        .for_each(|&second| w.extend([first, second, last]))
                }),
            }
        }
        w
    }
}

/// A band's cross-spectra on a torus.
pub(super) struct Folded {
    /// The weight of each node at each frequency: one matrix, or for a tensor one for each circle.
    weights: Vec<Weights>,
    /// A column for the real part of each pair's cross-spectrum at the nodes, and then for any imaginary part.
    cores: Mat<f64>,
    slab: usize,
}

/// A row-major matrix.
struct Weights {
    values: Vec<f64>,
    nodes: usize,
}

impl Weights {
    fn rows(&self, rows: Range<usize>) -> MatRef<'_, f64> {
        MatRef::from_row_major_slice(
            &self.values[rows.start * self.nodes..rows.end * self.nodes],
            rows.len(),
            self.nodes,
        )
    }
}

impl Folded {
    /// Gives the imaginary parts too, if `is_complex`.
    pub fn new(band: &Band, torus: &Torus, pairs: &[[usize; 2]], is_complex: bool) -> Result<Self> {
        let rule = &band.rule;
        let count = rule.nodes().len();
        let dim = torus.circles.len();
        let axis_of = |circle: usize| &rule.axes[(circle + dim - 1) % dim];
        let last_rank = if rule.is_radial {
            count
        } else {
            2 * axis_of(0).nodes.len()
        };
        let cores = Mat::from_fn(
            count,
            pairs.len() * if is_complex { 2 } else { 1 },
            |row, column| {
                // A rule's last axis changes fastest, and a torus's slowest.
                let others = count / last_rank;
                let value = band.cross(
                    (row % others) * last_rank + row / others,
                    pairs[column % pairs.len()],
                );
                if column < pairs.len() {
                    value.re
                } else {
                    value.im
                }
            },
        );
        let weights = match rule.is_radial {
            true => vec![radial_weights(&rule.axes[0], torus)?],
            false => (0..dim)
                .map(|circle| {
                    axis_weights(axis_of(circle), torus.circles[circle], torus.kept(circle))
                })
                .collect::<Result<_>>()?,
        };
        Ok(Self {
            weights,
            cores,
            slab: torus.kept_slab(),
        })
    }

    /// A row for each frequency that is kept in some slabs, and a column for each of the cores.
    pub fn spectra(&self, slabs: Range<usize>) -> Mat<f64> {
        if let [weights] = &self.weights[..] {
            let rows = slabs.start * self.slab..slabs.end * self.slab;
            return match weights.nodes {
                1 => Mat::from_fn(rows.len(), self.cores.ncols(), |i, j| {
                    weights.values[rows.start + i] * self.cores[(0, j)]
                }),
                _ => product(weights.rows(rows), self.cores.as_ref()),
            };
        }
        let mut matrices = vec![self.weights[0].rows(slabs.clone())];
        matrices.extend(
            self.weights[1..]
                .iter()
                .map(|weights| weights.rows(0..weights.values.len() / weights.nodes)),
        );
        let columns: Vec<Vec<f64>> = (0..self.cores.ncols())
            .map(|j| kronecker_apply(&matrices, self.cores.col_as_slice(j)))
            .collect();
        Mat::from_fn(slabs.len() * self.slab, columns.len(), |i, j| columns[j][i])
    }
}

fn check_weights(count: f64) -> Result<()> {
    check_size(
        "the entries of a draw's spectrum",
        count,
        MAX_ENTRIES,
        ADVICE,
    )?;
    check_memory("a draw's spectrum", 3 * count as usize, ADVICE)
}

/// For one axis of a tensor, with its positive nodes and then its negative ones.
fn axis_weights(axis: &Axis, circle: Circle, kept: usize) -> Result<Weights> {
    let rank = axis.nodes.len();
    check_weights(2.0 * rank as f64 * circle.period.max(circle.reach) as f64)?;
    let mut at_lags = vec![0.0; 2 * rank * (circle.reach + 1)];
    (at_lags.par_chunks_mut(2 * rank).enumerate())
        .for_each(|(lag, out)| axis.write(lag as f64 * circle.steps.step, out));
    let fft = Fft::new(&[circle.period]);
    let mut values = vec![0.0; kept * 2 * rank];
    for q in 0..rank {
        let mut period = vec![Complex64::ZERO; circle.period];
        for (lag, own) in at_lags.chunks(2 * rank).enumerate() {
            let weight = Complex64::new(own[q], own[rank + q]);
            circle.wrap(&mut period, lag, weight.conj(), weight);
        }
        fft.apply(&mut period);
        for k in 0..kept {
            values[2 * rank * k + q] = period[k].re;
            values[2 * rank * k + rank + q] = period[(circle.period - k) % circle.period].re;
        }
    }
    Ok(Weights {
        values,
        nodes: 2 * rank,
    })
}

fn radial_weights(axis: &Axis, torus: &Torus) -> Result<Weights> {
    let nodes = axis.nodes.len();
    check_weights(
        torus
            .circles
            .iter()
            .map(|circle| circle.half().max(circle.reach + 1) as f64)
            .product::<f64>()
            * nodes as f64,
    )?;
    let squares = torus.circles.iter().fold(vec![0.0], |squares, circle| {
        let along = |square: f64| {
            (0..=circle.reach).map(move |lag| square + (lag as f64 * circle.steps.step).powi(2))
        };
        squares.into_iter().flat_map(along).collect()
    });
    let mut values = vec![0.0; squares.len() * nodes];
    values
        .par_chunks_mut(BLOCK * nodes)
        .zip(squares.par_chunks(BLOCK))
        .for_each(|(values, squares)| {
            vectorized(
                #[inline(always)]
                || {
                    for (out, square) in values.chunks_mut(nodes).zip(squares) {
                        axis.write(square.sqrt(), out);
                    }
                },
            );
        });
    // Each pass transforms the slowest axis and makes it the fastest, so the nodes end up slowest.
    for &circle in &torus.circles {
        values = cosine_transform(&values, circle);
    }
    Ok(Weights {
        values: transposed(values, nodes),
        nodes,
    })
}

/// Transforms even functions of the lag along a tensor's slowest axis, which becomes its fastest.
fn cosine_transform(values: &[f64], circle: Circle) -> Vec<f64> {
    /// Neighbours in memory are read together.
    const LINES: usize = 16;
    let lines = values.len() / (circle.reach + 1);
    let fft = Fft::new(&[circle.period]);
    let mut out = vec![0.0; lines * circle.half()];
    out.par_chunks_mut(LINES * circle.half())
        .enumerate()
        .for_each(|(group, out)| {
            // Two real lines share one complex transform.
            let count = out.len() / circle.half();
            let mut periods = vec![Complex64::ZERO; count.div_ceil(2) * circle.period];
            for (lag, row) in values.chunks(lines).enumerate() {
                for (period, two) in periods
                    .chunks_mut(circle.period)
                    .zip(row[group * LINES..][..count].chunks(2))
                {
                    let value = Complex64::new(two[0], two.get(1).copied().unwrap_or(0.0));
                    circle.wrap(period, lag, value, value);
                }
            }
            fft.apply(&mut periods);
            for (line, out) in out.chunks_mut(circle.half()).enumerate() {
                for (out, value) in out.iter_mut().zip(&periods[line / 2 * circle.period..]) {
                    *out = if line % 2 == 0 { value.re } else { value.im };
                }
            }
        });
    out
}

/// Makes the slowest axis, of this length, the fastest.
fn transposed(values: Vec<f64>, length: usize) -> Vec<f64> {
    let rest = values.len() / length;
    if length == 1 {
        values
    } else {
        (0..values.len())
            .map(|i| values[(i % length) * rest + i / length])
            .collect()
    }
}
