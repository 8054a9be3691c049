//! Where each term's states lie, and how they move.

use faer::MatMut;
use spectral_core::internal::vectorized;
use spectral_core::{Mat, MatRef};

use crate::cells::Sites;
use crate::system::{Part, System};

/// A matrix among the states of one Matérn process: its value, and its derivatives over powers of its rate.
pub(crate) type Small = [[f64; 3]; 3];

const THIRD: f64 = 1.0 / 3.0;
/// The covariance of those states, and the matrix of their differential equation, for each order from 1.
pub(crate) const STATIONARY: [Small; 3] = [
    [[1.0, 0.0, 0.0], [0.0; 3], [0.0; 3]],
    [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0; 3]],
    [[1.0, 0.0, -THIRD], [0.0, THIRD, 0.0], [-THIRD, 0.0, 1.0]],
];
pub(super) const DRIFT: [Small; 3] = [
    [[-1.0, 0.0, 0.0], [0.0; 3], [0.0; 3]],
    [[0.0, 1.0, 0.0], [-1.0, -2.0, 0.0], [0.0; 3]],
    [[0.0, 1.0, 0.0], [0.0, 0.0, 1.0], [-1.0, -3.0, -3.0]],
];

/// How they move over a distance, which is given times the rate.
pub(crate) fn transition(order: usize, s: f64) -> Small {
    // The cap keeps a vast distance from making ∞ · 0.
    let s = s.min(700.0);
    let h = 0.5 * s * s;
    let polynomial = match order {
        1 => STATIONARY[0],
        2 => [[1.0 + s, s, 0.0], [-s, 1.0 - s, 0.0], [0.0; 3]],
        _ => [
            [1.0 + s + h, s + 2.0 * h, h],
            [-h, 1.0 + s - 2.0 * h, s - h],
            [h - s, 2.0 * h - 3.0 * s, 1.0 - 2.0 * s + h],
        ],
    };
    // Anything smaller would end in subnormal numbers, which are slow.
    let decay = if s > 100.0 { 0.0 } else { (-s).exp() };
    polynomial.map(|row| row.map(|own| own * decay))
}

pub(super) fn view(values: &[f64], rows: usize) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(values, rows, values.len() / rows)
}

pub(super) fn view_mut(values: &mut [f64], rows: usize) -> MatMut<'_, f64> {
    let columns = values.len() / rows;
    MatMut::from_column_major_slice_mut(values, rows, columns)
}

/// The states of one process of a term: each of its orders for every channel in turn.
pub(super) struct Group {
    pub part: usize,
    /// The index of the process in its term.
    pub process: usize,
    pub start: usize,
    pub channels: usize,
    pub order: usize,
    pub rate: f64,
}

impl Group {
    pub fn end(&self) -> usize {
        self.start + self.order * self.channels
    }
}

/// A state that an output is read from, with a loading.
pub(super) struct Tap {
    pub group: usize,
    /// The channel and the state of the first output.
    pub channel: usize,
    pub state: usize,
}

pub(super) struct States {
    pub groups: Vec<Group>,
    /// One for each process of each term, in order.
    pub taps: Vec<Tap>,
    pub size: usize,
    /// Their covariance before any row.
    pub stationary: Vec<f64>,
}

/// Replaces `order` equal runs by their mixtures.
#[inline(always)]
fn mix(values: &mut [f64], a: &Small, order: usize) {
    let (first, rest) = values.split_at_mut(values.len() / order);
    let (second, third) = rest.split_at_mut(if order == 1 { 0 } else { first.len() });
    match order {
        1 => first.iter_mut().for_each(|own| *own *= a[0][0]),
        2 => {
            for (u, v) in first.iter_mut().zip(second) {
                (*u, *v) = (a[0][0] * *u + a[0][1] * *v, a[1][0] * *u + a[1][1] * *v);
            }
        }
        _ => {
            for ((u, v), w) in first.iter_mut().zip(second).zip(third) {
                let row = |i: usize| a[i][0] * *u + a[i][1] * *v + a[i][2] * *w;
                (*u, *v, *w) = (row(0), row(1), row(2));
            }
        }
    }
}

/// The transition A over one gap, or its transpose.
pub(super) struct Move<'a> {
    groups: Vec<(&'a Group, Small)>,
    size: usize,
}

impl Move<'_> {
    /// Multiplies some columns.
    pub fn columns(&self, values: &mut [f64]) {
        vectorized(
            #[inline(always)]
            || {
                for column in values.chunks_exact_mut(self.size) {
                    for (group, a) in &self.groups {
                        mix(&mut column[group.start..group.end()], a, group.order);
                    }
                }
            },
        );
    }

    /// Makes AMAᵀ of a matrix M.
    pub fn both_sides(&self, values: &mut [f64]) {
        self.columns(values);
        vectorized(
            #[inline(always)]
            || {
                for (group, a) in &self.groups {
                    mix(
                        &mut values[group.start * self.size..group.end() * self.size],
                        a,
                        group.order,
                    );
                }
            },
        );
    }
}

impl States {
    pub fn new(system: &System) -> Self {
        let (mut groups, mut taps, mut size) = (Vec::<Group>::new(), Vec::new(), 0);
        for (part, own) in system.parts.iter().enumerate() {
            for (process, markov) in own.processes().unwrap_or_default().into_iter().enumerate() {
                let channel = process % own.shape.width() * system.outputs;
                if channel == 0 {
                    let (channels, order, rate) =
                        (own.matrix.nrows(), markov.order(), markov.rate());
                    groups.push(Group {
                        part,
                        process,
                        start: size,
                        channels,
                        order,
                        rate,
                    });
                    size += order * channels;
                }
                let group = groups.len() - 1;
                taps.push(Tap {
                    group,
                    channel,
                    state: groups[group].start + channel,
                });
            }
        }
        let mut stationary = vec![0.0; size * size];
        for own in &groups {
            let (matrix, count, channels) = (
                &system.parts[own.part].matrix,
                own.end() - own.start,
                own.channels,
            );
            let entry = |i: usize, j: usize| {
                STATIONARY[own.order - 1][i / channels][j / channels]
                    * matrix[(i % channels, j % channels)]
            };
            let mut block =
                view_mut(&mut stationary, size).submatrix_mut(own.start, own.start, count, count);
            block.copy_from(Mat::from_fn(count, count, entry));
        }
        Self {
            groups,
            taps,
            size,
            stationary,
        }
    }

    /// The loading of each tap, for one site after another.
    pub fn loadings(&self, parts: &[Part], sites: &Sites) -> Vec<f64> {
        let each: Vec<Mat<f64>> = parts.iter().map(|own| own.loadings(sites)).collect();
        let of_site = |site: usize| {
            each.iter()
                .flat_map(move |own| own.row(site).iter().copied())
        };
        (0..sites.len()).flat_map(of_site).collect()
    }

    pub fn moved(&self, gap: f64, is_transposed: bool) -> Move<'_> {
        let of_group = |own: &Group| {
            let a = transition(own.order, own.rate * gap);
            if is_transposed {
                [0, 1, 2].map(|i| a.map(|row| row[i]))
            } else {
                a
            }
        };
        let moving = self.groups.iter().filter(|own| own.rate * gap > 0.0);
        Move {
            groups: moving.map(|own| (own, of_group(own))).collect(),
            size: self.size,
        }
    }
}
