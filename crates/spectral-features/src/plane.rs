//! The fast path for many points on a plane.
//!
//! Points are sorted by the cell of the mesh that they lie in. A cell needs only the sums of their powers, which stay in
//! registers, and the window then spreads those once for the whole cell.

mod powers;

use std::ops::Range;

use num_complex::Complex64;
use pulp::{Simd, WithSimd};
use rayon::prelude::*;
use spectral_core::internal::ranges;
use spectral_core::linalg::add_scaled;

use self::powers::{Across, Batch, Point, TERMS, add_products};
use crate::FourierBasis;
use crate::nufft::Nufft;
use crate::vector::{Instructions, Prefetch};
use crate::window::{Taps, WIDEST};

/// The powers meet any tolerance down to this.
const FINEST_TOLERANCE: f64 = 1e-13;
/// With fewer points to a cell, spreading each by itself is cheaper.
const POINTS_PER_CELL: f64 = 3.0;
/// Rows in one thread's share of the first pass.
const SHARE: usize = 1 << 19;
/// So many rows stay in the nearest cache, to be read twice.
const BLOCK: usize = 256;
/// Points go to more places than the processor can follow, so each place is asked for this many points ahead.
const AHEAD: usize = 3;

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

/// A position's cell, and its place there from −1 to 1.
#[inline(always)]
fn split(position: f64) -> (usize, f64) {
    let cell = position as i32;
    (cell as usize, 2.0 * (position - f64::from(cell)) - 1.0)
}

impl Axis {
    #[inline(always)]
    fn holds(self, x: f64) -> bool {
        self.lower <= x && x <= self.upper
    }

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

impl Rows<'_> {
    #[inline(always)]
    fn precision(self, row: usize) -> f64 {
        self.precisions.map_or(1.0, |all| all[row])
    }
}

/// Some rows by their strip, with their place along it in cells, and their part of YᵀΛY.
struct Dealt {
    strips: Vec<Vec<Point>>,
    moments: Moments,
}

/// The first pass over some rows.
struct Deal<'a> {
    plane: &'a Plane,
    rows: Rows<'a>,
    share: Range<usize>,
}

impl WithSimd for Deal<'_> {
    type Output = Option<Dealt>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) -> Self::Output {
        self.plane.deal(self.rows, self.share)
    }
}

/// The second pass over some strips.
struct Spread<'a> {
    plane: &'a Plane,
    dealt: &'a [Dealt],
    strips: Range<usize>,
}

impl WithSimd for Spread<'_> {
    type Output = [Vec<f64>; COLUMNS];

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        self.plane.meshes(simd, self.dealt, self.strips)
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
    #[inline(always)]
    fn deal(&self, rows: Rows, share: Range<usize>) -> Option<Dealt> {
        let [across, along] = self.axes;
        let expected = share.len() / across.cells * 9 / 8;
        let mut strips: Vec<Vec<Point>> = (0..across.cells)
            .map(|_| Vec::with_capacity(expected))
            .collect();
        let mut moments = [[0.0; COLUMNS]; COLUMNS];
        let prefetch = Prefetch::new();
        for block in ranges(share.len(), BLOCK) {
            let block = share.start + block.start..share.start + block.end;
            for row in block.clone() {
                let [a, b] = rows.x[row];
                if !(across.holds(a) && along.holds(b)) {
                    return None;
                }
                let precision = rows.precision(row);
                let (strip, s) = split(across.position(a));
                let strip = &mut strips[strip];
                prefetch.line(strip.as_ptr().wrapping_add(strip.len() + AHEAD));
                strip.push(Point {
                    place: [s, along.position(b)],
                    weights: [precision * (rows.y[row] - rows.origin), precision],
                });
            }
            add_scaled(
                moments.as_flattened_mut(),
                1.0,
                self.moments(rows, block).as_flattened(),
            );
        }
        Some(Dealt { strips, moments })
    }

    /// Some rows' part of YᵀΛY. A loop of its own keeps the sums in registers.
    #[inline(always)]
    fn moments(&self, rows: Rows, block: Range<usize>) -> Moments {
        let [across, along] = self.axes;
        let scales = self.axes.map(|axis| 2.0 / (axis.upper - axis.lower));
        let mut moments = [[0.0; COLUMNS]; COLUMNS];
        for row in block {
            let [a, b] = rows.x[row];
            let columns = [
                rows.y[row] - rows.origin,
                1.0,
                (a - across.lower) * scales[0] - 1.0,
                (b - along.lower) * scales[1] - 1.0,
            ];
            let weighted = columns.map(|column| rows.precision(row) * column);
            for i in 0..COLUMNS {
                add_scaled(&mut moments[i], columns[i], &weighted);
            }
        }
        moments
    }

    /// Sorts the points of a strip by their cell, and gives the end of each cell's.
    #[inline(always)]
    fn sort(&self, dealt: &[Dealt], strip: usize, sorted: &mut Vec<Point>) -> Vec<usize> {
        let mut next = vec![0; self.axes[1].cells + 1];
        for share in dealt {
            for point in &share.strips[strip] {
                next[1 + split(point.place[1]).0] += 1;
            }
        }
        for cell in 1..next.len() {
            next[cell] += next[cell - 1];
        }
        sorted.resize(next.pop().unwrap_or(0), Point::default());
        let prefetch = Prefetch::new();
        for share in dealt {
            for &(mut point) in &share.strips[strip] {
                let cell;
                (cell, point.place[1]) = split(point.place[1]);
                prefetch.line(sorted.as_ptr().wrapping_add(next[cell] + AHEAD));
                sorted[next[cell]] = point;
                next[cell] += 1;
            }
        }
        next
    }

    /// Each column's mesh, over the nodes that these strips reach.
    #[inline(always)]
    fn meshes<S: Simd>(
        &self,
        simd: S,
        dealt: &[Dealt],
        strips: Range<usize>,
    ) -> [Vec<f64>; COLUMNS] {
        let length = self.axes[1].cells + WIDEST;
        let mut meshes = [(); COLUMNS].map(|()| vec![0.0; (strips.len() + WIDEST) * length]);
        let mut sorted = Vec::new();
        let mut batch = Batch::new();
        let mut line = vec![0.0; length];
        let plain = &self.taps[0].0[..];
        for strip in strips.clone() {
            // The window spreads each cell's sums along the strip, and then the strip's across.
            let [mut level, mut by_second] = [(); 2].map(|()| vec![Across::default(); length]);
            let mut start = 0;
            for (cell, end) in self.sort(dealt, strip, &mut sorted).into_iter().enumerate() {
                if end > start {
                    let sums = batch.sums(simd, &sorted[start..end]);
                    let sloped = self.axes[1].sloped(cell, &self.taps);
                    add_products(simd, &mut level[cell..], plain, &sums);
                    add_products(simd, &mut by_second[cell..], &sloped, &sums);
                }
                start = end;
            }
            let sloped = self.axes[0].sloped(strip, &self.taps);
            for (mesh, (sums, weight, taps)) in meshes.iter_mut().zip([
                (&level, 0, plain),
                (&level, 1, plain),
                (&level, 1, &sloped[..]),
                (&by_second, 1, plain),
            ]) {
                for (power, taps) in taps.iter().enumerate() {
                    for (value, sums) in line.iter_mut().zip(sums) {
                        *value = sums.get(weight, power);
                    }
                    let nodes = mesh.chunks_mut(length).skip(strip - strips.start);
                    for (nodes, &tap) in nodes.zip(&taps[..self.plan.width]) {
                        add_scaled(nodes, tap, &line);
                    }
                }
            }
        }
        meshes
    }

    /// YᵀΛY, and each column's sums at every index of the basis. There are none if a row is bad.
    pub fn sums(
        &self,
        rows: Rows,
        instructions: Instructions,
    ) -> Option<(Moments, Vec<Vec<Complex64>>)> {
        let dealt: Vec<Dealt> = ranges(rows.y.len(), SHARE)
            .into_par_iter()
            .map(|share| {
                instructions.arch().dispatch(Deal {
                    plane: self,
                    rows,
                    share,
                })
            })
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
            .map(|strips| {
                (
                    strips.start,
                    instructions.arch().dispatch(Spread {
                        plane: self,
                        dealt: &dealt,
                        strips,
                    }),
                )
            })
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
