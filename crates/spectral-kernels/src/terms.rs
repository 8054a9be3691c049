//! The form that most kernels share, with its one vectorised implementation:
//!
//! k(x, x′) = Σ over terms of (u(x)·u(x′)) ρ(|z(x) − z(x′)|),
//!
//! where ρ is a Matérn correlation, optionally with a lengthscale that varies as in Paciorek and Schervish (2004). A
//! kernel says what u, z and that lengthscale are at each point, and carries gradients from them to its parameters.

use std::borrow::Cow;
use std::ops::Range;

use faer::{Mat, MatRef};
use rayon::prelude::*;
use spectral_core::internal::{ranges, vectorized};
use spectral_core::linalg::{add_scaled, dot};
use spectral_core::{Kernel, Points};

use crate::Smoothness;

/// Matrix entries in one thread's share of the work.
const SHARE: usize = 1 << 17;
/// Of a symmetric matrix, a column is worked out from the last multiple of this above its diagonal, a whole number of vectors.
const TILE: usize = 8;

/// One term's values at a set of points, or the gradient with respect to them.
#[derive(Clone, Debug)]
pub(crate) struct Side {
    pub z: Mat<f64>,
    pub u: Mat<f64>,
    /// Squared lengthscales, or nothing if they do not vary. A gradient is with respect to log lengthscales.
    pub lengths: Vec<f64>,
}

impl Side {
    pub fn new(z: Mat<f64>, u: Mat<f64>) -> Self {
        Self {
            z,
            u,
            lengths: Vec::new(),
        }
    }

    /// Loadings `amplitude` · (cos, sin) of `phase`, from a function that gives both.
    pub fn wave(z: Mat<f64>, polar: impl Fn(usize) -> (f64, f64)) -> Self {
        let mut u = Mat::zeros(z.nrows(), 2);
        for i in 0..z.nrows() {
            let (amplitude, phase) = polar(i);
            (u[(i, 0)], u[(i, 1)]) = (amplitude * phase.cos(), amplitude * phase.sin());
        }
        Self::new(z, u)
    }

    fn zeros_like(&self) -> Self {
        let zeros = |m: &Mat<f64>| Mat::zeros(m.nrows(), m.ncols());
        Self {
            z: zeros(&self.z),
            u: zeros(&self.u),
            lengths: vec![0.0; self.lengths.len()],
        }
    }

    fn add(mut self, other: &Self) -> Self {
        self.z += &other.z;
        self.u += &other.u;
        add_scaled(&mut self.lengths, 1.0, &other.lengths);
        self
    }

    /// ∂L/∂(log amplitude) at a point.
    pub fn amplitude_gradient(&self, gradient: &Self, i: usize) -> f64 {
        (0..self.u.ncols())
            .map(|r| self.u[(i, r)] * gradient.u[(i, r)])
            .sum()
    }

    /// ∂L/∂phase at a point of a [`wave`](Self::wave).
    pub fn phase_gradient(&self, gradient: &Self, i: usize) -> f64 {
        self.u[(i, 0)] * gradient.u[(i, 1)] - self.u[(i, 1)] * gradient.u[(i, 0)]
    }

    /// ∂L/∂(log variance), where the variance scales the whole term.
    pub fn variance_gradient(&self, gradient: &Self) -> f64 {
        0.5 * (0..self.u.ncols())
            .map(|r| dot(self.u.col_as_slice(r), gradient.u.col_as_slice(r)))
            .sum::<f64>()
    }

    /// ∂L/∂(log lengthscale), where the lengthscale divides one column of z.
    pub fn lengthscale_gradient(&self, gradient: &Self, axis: usize) -> f64 {
        -dot(self.z.col_as_slice(axis), gradient.z.col_as_slice(axis))
    }
}

pub(crate) trait Terms: Kernel {
    fn smoothness(&self) -> Smoothness;
    fn sides(&self, x: Points) -> Vec<Side>;
    fn pull_back(&self, x: Points, sides: &[Side], gradients: &[Side], out: &mut [f64]);
}

/// A stationary kernel measures from a nearby origin, so that a large offset in x costs no precision.
fn recentred<'a>(kernel: &impl Terms, x: Points<'a>, origin: Points) -> Cow<'a, [f64]> {
    match origin.iter().next() {
        Some(origin) if kernel.is_stationary() => x
            .as_slice()
            .iter()
            .zip(origin.iter().cycle())
            .map(|(x, o)| x - o)
            .collect(),
        _ => Cow::Borrowed(x.as_slice()),
    }
}

/// Which entries of a matrix are worked out.
#[derive(Clone, Copy, PartialEq)]
enum Entries {
    All,
    /// Those of a symmetric one from about the diagonal down.
    Lower,
}

impl Entries {
    fn between(x: Points, x2: Points) -> Self {
        if x.len() > TILE && x == x2 {
            Self::Lower
        } else {
            Self::All
        }
    }

    #[inline(always)]
    fn first_row(self, column: usize) -> usize {
        if self == Self::Lower {
            column / TILE * TILE
        } else {
            0
        }
    }
}

/// The pieces of one column of one term, from some row down.
struct Column {
    first: usize,
    squares: Vec<f64>,
    values: Vec<f64>,
    slopes: Vec<f64>,
    loadings: Vec<f64>,
    /// 2 / (ℓ² + ℓ′²), where lengthscales vary.
    stretch: Vec<f64>,
}

impl Column {
    fn new(n: usize) -> Self {
        let zeros = || vec![0.0; n];
        Self {
            first: 0,
            squares: zeros(),
            values: zeros(),
            slopes: zeros(),
            loadings: zeros(),
            stretch: zeros(),
        }
    }

    /// Moves its start down to a row.
    #[inline(always)]
    fn start_at(&mut self, first: usize) {
        let length = self.squares.len() + self.first - first;
        for piece in [
            &mut self.squares,
            &mut self.values,
            &mut self.slopes,
            &mut self.loadings,
            &mut self.stretch,
        ] {
            piece.truncate(length);
        }
        self.first = first;
    }

    #[inline(always)]
    fn fill(&mut self, smoothness: Smoothness, a: &Side, b: &Side, j: usize) {
        let first = self.first;
        if a.z.ncols() == 0 {
            self.squares.fill(0.0);
        }
        for axis in 0..a.z.ncols() {
            let other = b.z[(j, axis)];
            for (square, z) in self
                .squares
                .iter_mut()
                .zip(&a.z.col_as_slice(axis)[first..])
            {
                *square = (z - other).mul_add(z - other, if axis == 0 { 0.0 } else { *square });
            }
        }
        if let Some(&other) = b.lengths.get(j) {
            for ((square, stretch), length) in self
                .squares
                .iter_mut()
                .zip(&mut self.stretch)
                .zip(&a.lengths[first..])
            {
                *stretch = 2.0 / (length + other);
                *square *= *stretch;
            }
        }
        smoothness.fill(&self.squares, &mut self.values, &mut self.slopes);
        if let Some(&other) = b.lengths.get(j) {
            for _ in 0..a.z.ncols() {
                let inputs = a.lengths[first..].iter().zip(&self.stretch);
                for ((value, slope), (length, stretch)) in
                    self.values.iter_mut().zip(&mut self.slopes).zip(inputs)
                {
                    let overlap = ((length * other).sqrt() * stretch).sqrt();
                    (*value, *slope) = (*value * overlap, *slope * overlap);
                }
            }
        }
        for r in 0..a.u.ncols() {
            let other = b.u[(j, r)];
            for (loading, u) in self.loadings.iter_mut().zip(&a.u.col_as_slice(r)[first..]) {
                *loading = u.mul_add(other, if r == 0 { 0.0 } else { *loading });
            }
        }
    }

    /// Consumes the filled column, adding to the gradients of both sides.
    #[inline(always)]
    fn back(&mut self, weights: &[f64], [a, b]: [&Side; 2], j: usize, [da, db]: [&mut Side; 2]) {
        let first = self.first;
        for (((value, slope), weight), loading) in self
            .values
            .iter_mut()
            .zip(&mut self.slopes)
            .zip(weights)
            .zip(&self.loadings)
        {
            (*value, *slope) = (*value * weight, *slope * weight * loading);
        }
        for r in 0..a.u.ncols() {
            add_scaled(
                &mut da.u.col_as_slice_mut(r)[first..],
                b.u[(j, r)],
                &self.values,
            );
            db.u[(j, r)] += dot(&self.values, &a.u.col_as_slice(r)[first..]);
        }
        if let Some(&other) = b.lengths.get(j) {
            let half_dim = 0.5 * a.z.ncols() as f64;
            for i in 0..weights.len() {
                let whole = half_dim * self.values[i] * self.loadings[i];
                let shared = (whole + self.slopes[i] * self.squares[i]) * self.stretch[i];
                da.lengths[first + i] += whole - shared * a.lengths[first + i];
                db.lengths[j] += whole - shared * other;
                self.slopes[i] *= self.stretch[i];
            }
        }
        for axis in 0..a.z.ncols() {
            let other = b.z[(j, axis)];
            let rows = a.z.col_as_slice(axis)[first..].iter().zip(&self.slopes);
            for ((out, lag), (z, slope)) in da.z.col_as_slice_mut(axis)[first..]
                .iter_mut()
                .zip(&mut self.squares)
                .zip(rows)
            {
                *lag = 2.0 * (z - other);
                *out = lag.mul_add(*slope, *out);
            }
            db.z[(j, axis)] -= dot(&self.squares, &self.slopes);
        }
    }
}

pub(crate) fn matrix(kernel: &impl Terms, x: Points, x2: Points) -> Mat<f64> {
    let sides = |at: Points| kernel.sides(Points::whole(&recentred(kernel, at, x), x.dim()));
    let left = sides(x);
    let right = (x != x2).then(|| sides(x2));
    fill_matrix(
        kernel.smoothness(),
        &left,
        right.as_ref().unwrap_or(&left),
        Entries::between(x, x2),
        Mat::zeros(x.len(), x2.len()),
    )
}

fn fill_matrix(
    smoothness: Smoothness,
    a: &[Side],
    b: &[Side],
    entries: Entries,
    mut out: Mat<f64>,
) -> Mat<f64> {
    let n = out.nrows();
    let width = SHARE / out.nrows().max(1) + 1;
    let share = |start: usize, mut block: faer::MatMut<f64>| {
        let mut column = Column::new(n);
        vectorized(
            #[inline(always)]
            || {
                for j in 0..block.ncols() {
                    let Some(out) = block.as_mut().col_mut(j).try_as_col_major_mut() else {
                        continue;
                    };
                    column.start_at(entries.first_row(start + j));
                    let out = &mut out.as_slice_mut()[column.first..];
                    for (a, b) in a.iter().zip(b) {
                        column.fill(smoothness, a, b, start + j);
                        for ((out, value), loading) in
                            out.iter_mut().zip(&column.values).zip(&column.loadings)
                        {
                            *out += value * loading;
                        }
                    }
                }
            },
        );
    };
    if out.ncols() <= width {
        share(0, out.as_mut());
    } else {
        out.par_col_chunks_mut(width)
            .enumerate()
            .for_each(|(index, block)| share(index * width, block));
    }
    if entries == Entries::Lower {
        for j in TILE..n {
            let (left, right) = out.as_mut().split_at_col_mut(entries.first_row(j));
            let above = left.ncols();
            right
                .col_mut(j - above)
                .subrows_mut(0, above)
                .copy_from(left.as_ref().row(j).transpose());
        }
    }
    out
}

pub(crate) fn diagonal(kernel: &impl Terms, x: Points) -> Vec<f64> {
    let sides = kernel.sides(x);
    (0..x.len())
        .map(|i| {
            sides
                .iter()
                .map(|side| side.amplitude_gradient(side, i))
                .sum()
        })
        .collect()
}

pub(crate) fn add_gradient(
    kernel: &impl Terms,
    x: Points,
    x2: Points,
    weights: MatRef<f64>,
    out: &mut [f64],
) {
    let left = recentred(kernel, x, x);
    let right = recentred(kernel, x2, x);
    let (x, x2) = (
        Points::whole(&left, x.dim()),
        Points::whole(&right, x.dim()),
    );
    let a = kernel.sides(x);
    let b = if x == x2 { a.clone() } else { kernel.sides(x2) };
    let pairs = a
        .iter()
        .zip(&b)
        .map(|(a, b)| side_gradients(kernel.smoothness(), a, b, Entries::between(x, x2), weights));
    let (da, db): (Vec<Side>, Vec<Side>) = pairs.unzip();
    if x == x2 {
        let both: Vec<Side> = da.into_iter().zip(&db).map(|(da, db)| da.add(db)).collect();
        kernel.pull_back(x, &a, &both, out);
    } else {
        kernel.pull_back(x, &a, &da, out);
        kernel.pull_back(x2, &b, &db, out);
    }
}

fn side_gradients(
    smoothness: Smoothness,
    a: &Side,
    b: &Side,
    entries: Entries,
    weights: MatRef<f64>,
) -> (Side, Side) {
    let n = weights.nrows();
    let share = |columns: Range<usize>| {
        let mut da = a.zeros_like();
        let mut db = b.zeros_like();
        let mut column = Column::new(n);
        let mut copy: Vec<f64> = Vec::new();
        vectorized(
            #[inline(always)]
            || {
                for j in columns {
                    let first = entries.first_row(j);
                    column.start_at(first);
                    let own = weights.col(j).subrows(first, n - first);
                    let weights = match own.try_as_col_major().filter(|_| entries == Entries::All) {
                        Some(weights) => weights.as_slice(),
                        None => {
                            copy.clear();
                            copy.extend(own.iter());
                            if entries == Entries::Lower {
                                // An entry below the diagonal's tile stands for its mirror image too.
                                for (weight, mirror) in copy
                                    .iter_mut()
                                    .zip(weights.row(j).subcols(first, n - first).iter())
                                    .skip(TILE)
                                {
                                    *weight += mirror;
                                }
                            }
                            &copy
                        }
                    };
                    column.fill(smoothness, a, b, j);
                    column.back(weights, [a, b], j, [&mut da, &mut db]);
                }
            },
        );
        (da, db)
    };
    let width = (SHARE / n.max(1) + 1).max(weights.ncols() / 16);
    let shares: Vec<(Side, Side)> = ranges(weights.ncols(), width)
        .into_par_iter()
        .map(share)
        .collect();
    shares
        .iter()
        .fold((a.zeros_like(), b.zeros_like()), |(da, db), share| {
            (da.add(&share.0), db.add(&share.1))
        })
}

/// The evaluating methods of `Kernel`, for a type that implements [`Terms`].
macro_rules! kernel_from_terms {
    () => {
        fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
            use spectral_core::Points;
            crate::terms::matrix(self, Points::whole(x, x.len()), Points::whole(x2, x2.len()))
                [(0, 0)]
        }
        fn matrix(&self, x: spectral_core::Points, x2: spectral_core::Points) -> faer::Mat<f64> {
            crate::terms::matrix(self, x, x2)
        }
        fn diagonal(&self, x: spectral_core::Points) -> Vec<f64> {
            crate::terms::diagonal(self, x)
        }
        fn add_gradient(
            &self,
            x: spectral_core::Points,
            x2: spectral_core::Points,
            weights: faer::MatRef<f64>,
            gradient: &mut [f64],
        ) {
            crate::terms::add_gradient(self, x, x2, weights, gradient);
        }
        stored_as_itself!();
    };
}

/// The points divided by a lengthscale for each axis, or by one for all.
pub(crate) fn scaled_points(x: Points, lengthscales: &[f64]) -> Mat<f64> {
    Mat::from_fn(x.len(), x.dim(), |i, axis| {
        x.point(i)[axis] / lengthscales[axis.min(lengthscales.len() - 1)]
    })
}
