//! The fast path for many points on a plane.
//!
//! Points are sorted by the cell of the mesh that they lie in. A cell needs only the sums of their powers, which stay in
//! registers, and the window then spreads those once for the whole cell.

use std::ops::Range;

use num_complex::Complex64;
use rayon::prelude::*;
use spectral_core::internal::{add_scaled, ranges, vectorized};

use crate::FourierBasis;
use crate::nufft::Nufft;
use crate::window::{Taps, WIDEST};

/// Powers along each axis. They meet any tolerance down to the second number.
const TERMS: usize = 12;
const FINEST_TOLERANCE: f64 = 1e-13;
/// With fewer points to a cell, spreading each by itself is cheaper.
const POINTS_PER_CELL: f64 = 3.0;
/// Rows in one thread's share of the first pass, rows that are sorted at once, and rows whose powers are held at once.
const SHARE: usize = 1 << 19;
const SORTED: usize = 1 << 16;
const BATCH: usize = 48;
/// Strips of cells in one thread's share of the second pass.
const STRIPS: usize = 16;
/// The columns of a summary: y, 1 and the two coordinates.
const COLUMNS: usize = 4;

type Moments = [[f64; COLUMNS]; COLUMNS];

/// The cells along one axis that the domain touches.
#[derive(Clone, Copy)]
struct Axis {
    lower: f64,
    upper: f64,
    center: f64,
    /// Cells in a unit of x.
    density: f64,
    first: f64,
    cells: usize,
}

impl Axis {
    /// A coordinate in cells from the first.
    #[inline(always)]
    fn position(self, x: f64) -> f64 {
        (x - self.center) * self.density - self.first
    }

    /// A position's coordinate, where the domain runs from −1 to 1.
    #[inline(always)]
    fn column(self, position: f64) -> f64 {
        let start = self.position(self.lower);
        (position - start) * (2.0 / (self.position(self.upper) - start)) - 1.0
    }

    /// The weights of a cell's nodes, times that coordinate.
    #[inline(always)]
    fn sloped(self, cell: usize, [plain, by_place]: &[Taps; 2]) -> [[f64; WIDEST]; TERMS] {
        let middle = self.column(cell as f64 + 0.5);
        let half = 1.0 / ((self.upper - self.lower) * self.density);
        let mut taps = [[0.0; WIDEST]; TERMS];
        for (term, taps) in taps.iter_mut().enumerate() {
            add_scaled(taps, middle, &plain.0[term]);
            add_scaled(taps, half, &by_place.0[term]);
        }
        taps
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Rows<'a> {
    pub x: &'a [[f64; 2]],
    pub y: &'a [f64],
    pub precisions: Option<&'a [f64]>,
    pub origin: f64,
}

/// A point's place in its cell from −1 to 1, and its λy and λ.
#[derive(Clone, Copy, Default)]
struct Point {
    place: [f64; 2],
    weights: [f64; 2],
}

/// Some rows by their strip, as offsets from the first, and their part of YᵀΛY.
struct Dealt {
    first: usize,
    strips: Vec<Vec<u32>>,
    moments: Moments,
}

/// Σ λy sᵖ tᵠ, and then Σ λ sᵖ tᵠ, with a row for each p.
type Powers = [[f64; TERMS]; 2 * TERMS];

#[inline(always)]
fn powers(t: f64) -> [f64; TERMS] {
    let square = t * t;
    let low = [1.0, t, square, square * t];
    let fourth = square * square;
    let mut all = [0.0; TERMS];
    for i in 0..4 {
        all[i] = low[i];
        all[4 + i] = low[i] * fourth;
        all[8 + i] = low[i] * (fourth * fourth);
    }
    all
}

/// The powers of a batch of points.
struct Batch {
    across: [[f64; 2 * TERMS]; BATCH],
    along: [[f64; TERMS]; BATCH],
}

impl Batch {
    #[inline(always)]
    fn sums(&mut self, cell: &[Point]) -> Powers {
        /// So many rows of the sums fill the registers.
        const HELD: usize = 4;
        let mut sums = [[0.0; TERMS]; 2 * TERMS];
        for points in cell.chunks(BATCH) {
            for ((point, across), along) in points.iter().zip(&mut self.across).zip(&mut self.along)
            {
                let own = powers(point.place[0]);
                for p in 0..TERMS {
                    across[p] = point.weights[0] * own[p];
                    across[TERMS + p] = point.weights[1] * own[p];
                }
                *along = powers(point.place[1]);
            }
            for (block, sums) in sums.as_chunks_mut::<HELD>().0.iter_mut().enumerate() {
                let mut held = *sums;
                for (across, along) in self.across[..points.len()].iter().zip(&self.along) {
                    let across = &across.as_chunks::<HELD>().0[block];
                    for p in 0..HELD {
                        for q in 0..TERMS {
                            held[p][q] = across[p].mul_add(along[q], held[p][q]);
                        }
                    }
                }
                *sums = held;
            }
        }
        sums
    }
}

/// Adds each row of `sums` times the taps to its own line of `lines`, from a node on.
#[inline(always)]
fn spread(sums: &[[f64; TERMS]], taps: &[[f64; WIDEST]], lines: &mut [f64], node: usize) {
    let length = lines.len() / TERMS;
    for (sums, line) in sums.iter().zip(lines.chunks_mut(length)) {
        let mut own = [0.0; WIDEST];
        for (sum, taps) in sums.iter().zip(&taps[..TERMS]) {
            for tap in 0..WIDEST {
                own[tap] = sum.mul_add(taps[tap], own[tap]);
            }
        }
        add_scaled(&mut line[node..node + WIDEST], 1.0, &own);
    }
}

pub(crate) struct Plane {
    plan: Nufft,
    axes: [Axis; 2],
    /// The window, and the same times the place in the cell.
    taps: [Taps; 2],
}

impl Plane {
    /// A plan for a lattice on a plane, if so many points pay for it.
    pub fn new(basis: &FourierBasis, tolerance: f64, count: usize) -> Option<Self> {
        let domain = basis.domain();
        if domain.dim() != 2 || tolerance < FINEST_TOLERANCE || count < basis.size() {
            return None;
        }
        let plan = Nufft::new(basis, tolerance, count)?;
        let axes = [0, 1].map(|axis| {
            let center = plan.center[axis];
            let density = plan.rate[axis] * plan.shape[axis] as f64;
            let first = ((domain.lower(axis) - center) * density).floor();
            let cells =
                (((domain.upper(axis) - center) * density - first) as usize).saturating_add(1);
            Axis {
                lower: domain.lower(axis),
                upper: domain.upper(axis),
                center,
                density,
                first,
                cells,
            }
        });
        let is_dense =
            count as f64 >= POINTS_PER_CELL * axes[0].cells as f64 * axes[1].cells as f64;
        is_dense.then(|| Self {
            taps: [0, 1].map(|power| Taps::new(plan.width, TERMS, power)),
            plan,
            axes,
        })
    }

    /// Nothing if a point lies outside the domain.
    fn deal(&self, rows: Rows, share: Range<usize>) -> Option<Dealt> {
        let [across, along] = self.axes;
        let expected = share.len() / across.cells * 9 / 8;
        let mut strips: Vec<Vec<u32>> = (0..across.cells)
            .map(|_| Vec::with_capacity(expected))
            .collect();
        let mut moments = [[0.0; COLUMNS]; COLUMNS];
        let scale = |axis: Axis| 2.0 / (axis.upper - axis.lower);
        let scales = self.axes.map(scale);
        vectorized(
            #[inline(always)]
            || {
                for row in share.clone() {
                    let [a, b] = rows.x[row];
                    if !(across.lower <= a
                        && a <= across.upper
                        && along.lower <= b
                        && b <= along.upper)
                    {
                        return None;
                    }
                    strips[across.position(a) as usize].push((row - share.start) as u32);
                    let columns = [
                        rows.y[row] - rows.origin,
                        1.0,
                        (a - across.lower) * scales[0] - 1.0,
                        (b - along.lower) * scales[1] - 1.0,
                    ];
                    let precision = rows.precisions.map_or(1.0, |all| all[row]);
                    for i in 0..COLUMNS {
                        add_scaled(&mut moments[i], precision * columns[i], &columns);
                    }
                }
                Some(Dealt {
                    first: share.start,
                    strips,
                    moments,
                })
            },
        )
    }

    /// Sorts some rows of a strip by their cell, and gives the end of each cell's.
    #[inline(always)]
    fn sort(
        &self,
        rows: Rows,
        members: &[usize],
        [read, sorted]: &mut [Vec<Point>; 2],
    ) -> Vec<usize> {
        // A loop that only reads keeps many of these far-flung loads under way at once.
        read.clear();
        read.extend(members.iter().map(|&row| Point {
            place: rows.x[row],
            weights: [rows.y[row], rows.precisions.map_or(1.0, |all| all[row])],
        }));
        let mut next = vec![0; self.axes[1].cells + 1];
        for point in read.iter() {
            next[1 + self.axes[1].position(point.place[1]) as usize] += 1;
        }
        for cell in 1..next.len() {
            next[cell] += next[cell - 1];
        }
        sorted.resize(read.len(), Point::default());
        for &Point {
            place,
            weights: [y, precision],
        } in read.iter()
        {
            let [a, b] = [
                self.axes[0].position(place[0]),
                self.axes[1].position(place[1]),
            ];
            let slot = &mut next[b as usize];
            sorted[*slot] = Point {
                place: [2.0 * (a - a.floor()) - 1.0, 2.0 * (b - b.floor()) - 1.0],
                weights: [precision * (y - rows.origin), precision],
            };
            *slot += 1;
        }
        next.pop();
        next
    }

    /// Each column's mesh, over the nodes that these strips reach.
    fn meshes(&self, rows: Rows, dealt: &[Dealt], strips: Range<usize>) -> [Vec<f64>; COLUMNS] {
        let length = self.axes[1].cells + WIDEST;
        let mut meshes = [(); COLUMNS].map(|()| vec![0.0; (strips.len() + WIDEST) * length]);
        let mut buffers = [Vec::new(), Vec::new()];
        let mut batch = Batch {
            across: [[0.0; 2 * TERMS]; BATCH],
            along: [[0.0; TERMS]; BATCH],
        };
        let mut members = Vec::new();
        let plain = &self.taps[0].0[..];
        vectorized(
            #[inline(always)]
            || {
                for strip in strips.clone() {
                    members.clear();
                    for share in dealt {
                        members.extend(
                            share.strips[strip]
                                .iter()
                                .map(|&row| share.first + row as usize),
                        );
                    }
                    let [mut by_y, mut by_one, mut by_second] =
                        [(); 3].map(|()| vec![0.0; TERMS * length]);
                    for members in members.chunks(SORTED) {
                        let mut start = 0;
                        for (cell, end) in self
                            .sort(rows, members, &mut buffers)
                            .into_iter()
                            .enumerate()
                        {
                            if end > start {
                                let sums = batch.sums(&buffers[1][start..end]);
                                spread(&sums[..TERMS], plain, &mut by_y, cell);
                                spread(&sums[TERMS..], plain, &mut by_one, cell);
                                spread(
                                    &sums[TERMS..],
                                    &self.axes[1].sloped(cell, &self.taps),
                                    &mut by_second,
                                    cell,
                                );
                            }
                            start = end;
                        }
                    }
                    let sloped = self.axes[0].sloped(strip, &self.taps);
                    for (mesh, (lines, taps)) in meshes.iter_mut().zip([
                        (&by_y, plain),
                        (&by_one, plain),
                        (&by_one, &sloped[..]),
                        (&by_second, plain),
                    ]) {
                        for (tap, nodes) in mesh
                            .chunks_mut(length)
                            .skip(strip - strips.start)
                            .take(self.plan.width)
                            .enumerate()
                        {
                            for (line, taps) in lines.chunks(length).zip(taps) {
                                add_scaled(nodes, taps[tap], line);
                            }
                        }
                    }
                }
            },
        );
        meshes
    }

    /// YᵀΛY, and each column's sums at every index of the basis. There are none if a row is bad.
    pub fn sums(&self, rows: Rows) -> Option<(Moments, Vec<Vec<Complex64>>)> {
        let dealt: Vec<Dealt> = ranges(rows.y.len(), SHARE)
            .into_par_iter()
            .map(|share| self.deal(rows, share))
            .collect::<Option<_>>()?;
        let mut moments = [[0.0; COLUMNS]; COLUMNS];
        dealt.iter().for_each(|share| {
            add_scaled(
                moments.as_flattened_mut(),
                1.0,
                share.moments.as_flattened(),
            )
        });
        if !moments[0][0].is_finite() {
            return None;
        }
        let parts: Vec<_> = ranges(self.axes[0].cells, STRIPS)
            .into_par_iter()
            .with_max_len(1)
            .map(|strips| (strips.start, self.meshes(rows, &dealt, strips)))
            .collect();
        let wrapped = |axis: usize, node: usize| {
            (self.axes[axis].first + node as f64).rem_euclid(self.plan.shape[axis] as f64) as usize
        };
        let along: Vec<usize> = (0..self.axes[1].cells + WIDEST)
            .map(|node| wrapped(1, node))
            .collect();
        let column = |column: usize| {
            let lines = parts
                .iter()
                .flat_map(|(start, meshes)| (*start..).zip(meshes[column].chunks(along.len())));
            self.plan.transform(lines.flat_map(|(node, line)| {
                let start = wrapped(0, node) * self.plan.shape[1];
                along
                    .iter()
                    .zip(line)
                    .map(move |(at, &value)| (start + at, value.into()))
            }))
        };
        Some((moments, (0..COLUMNS).into_par_iter().map(column).collect()))
    }
}
