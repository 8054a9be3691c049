//! Products with a stationary kernel: interpolate the rows to a regular mesh, and convolve there by FFT.
//!
//! On an axis where the rows already lie on a lattice, the mesh is that lattice and nothing is interpolated.

use spectral_core::internal::tensor_points;
use spectral_core::linalg::max_abs;
use spectral_core::{Complex64, Domain, Kernel, Points};
use spectral_features::internal::{Fft, Mesh, Stencil, fast_size};
use spectral_features::waves::{at_lags, reach};

/// Nodes in an interpolation, on each axis.
const ORDER: usize = 8;
/// A coordinate within this share of the pitch from a node counts as on it.
const ON_NODE: f64 = 1e-3;

#[derive(Clone, Copy)]
struct Axis {
    start: f64,
    pitch: f64,
    nodes: usize,
    /// How far the rows stray from a lattice, in pitches, if they lie on one.
    lattice: Option<f64>,
}

/// The mesh's error in the kernel, relative to its variance.
#[derive(Default)]
pub(in crate::solver) struct MeshErrors {
    pub between_rows: f64,
    /// Between a row and any point.
    pub anywhere: f64,
}

/// Where the mesh is read.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::solver) enum Readout {
    Rows,
    Anywhere,
}

pub(in crate::solver) struct Toeplitz {
    axes: Vec<Axis>,
    /// The mesh as the rows see it, and as any point does.
    rows: Mesh,
    anywhere: Mesh,
    /// The circulant that embeds the mesh, and each node's place in it.
    shape: Vec<usize>,
    places: Vec<usize>,
    fft: Fft,
}

/// Lagrange weights on the nodes 0, 1, …, at `position`.
#[inline(always)]
fn lagrange(position: f64, taps: &mut [f64]) {
    const SCALES: [f64; ORDER] = [-5040.0, 720.0, -240.0, 144.0, -144.0, 240.0, -720.0, 5040.0];
    let mut left = 1.0;
    let mut right = 1.0;
    for (i, tap) in taps.iter_mut().enumerate() {
        *tap = left * (1.0 / SCALES[i]);
        left *= position - i as f64;
    }
    for (i, tap) in taps.iter_mut().enumerate().rev() {
        *tap *= right;
        right *= position - i as f64;
    }
}

/// The kernel at `count` lags along an axis, which start at `first` pitches.
fn along(
    kernel: &dyn Kernel,
    dim: usize,
    axis: usize,
    pitch: f64,
    first: f64,
    count: u32,
) -> Vec<f64> {
    at_lags(
        kernel,
        &(0..count)
            .map(|node| (f64::from(node) + first) * pitch)
            .collect::<Vec<_>>(),
        dim,
        Some(axis),
    )
}

/// The relative error of interpolating both arguments, measured near lag zero where the kernel bends most.
fn interpolation_error(kernel: &dyn Kernel, dim: usize, axis: usize, pitch: f64) -> f64 {
    const BETWEEN: f64 = 0.438_447;
    let mut taps = [0.0; ORDER];
    let half = (ORDER / 2 - 1) as f64;
    lagrange(half + BETWEEN, &mut taps);
    let known = along(kernel, dim, axis, pitch, -half, 40);
    let wanted = along(kernel, dim, axis, pitch, BETWEEN, 32);
    let errors = known
        .windows(ORDER)
        .zip(wanted)
        .map(|(known, wanted)| spectral_core::linalg::dot(&taps, known) - wanted);
    let own: f64 = (0..ORDER * ORDER)
        .map(|at| {
            taps[at / ORDER]
                * taps[at % ORDER]
                * known[ORDER / 2 - 1 + (at / ORDER).abs_diff(at % ORDER)]
        })
        .sum();
    (2.0 * max_abs(errors)).max((own - known[ORDER / 2 - 1]).abs()) / known[ORDER / 2 - 1]
}

#[derive(Clone, Copy)]
struct Lattice {
    pitch: f64,
    /// How far the coordinates stray from it, in pitches.
    stray: f64,
}

/// The lattice that the coordinates lie on.
fn lattice(values: impl Iterator<Item = f64>) -> Option<Lattice> {
    let mut values: Vec<f64> = values.collect();
    values.sort_unstable_by(f64::total_cmp);
    values.dedup();
    let smallest = values
        .windows(2)
        .map(|pair| pair[1] - pair[0])
        .min_by(f64::total_cmp)?;
    let steps: f64 = values
        .windows(2)
        .map(|pair| ((pair[1] - pair[0]) / smallest).round())
        .sum();
    let pitch = (values[values.len() - 1] - values[0]) / steps;
    let stray = max_abs(
        values
            .iter()
            .map(|value| (value - values[0]) / pitch)
            .map(|at| at - at.round()),
    );
    (stray <= ON_NODE).then_some(Lattice { pitch, stray })
}

impl Toeplitz {
    /// A mesh of at most about `limit` nodes, as coarse as `tolerance` allows.
    pub fn new(
        kernel: &dyn Kernel,
        x: Points,
        domain: &Domain,
        tolerance: f64,
        limit: f64,
    ) -> Self {
        let dim = x.dim();
        let size = |pitches: &[f64]| {
            (0..dim)
                .map(|a| domain.width(a) / pitches[a] + ORDER as f64)
                .product::<f64>()
        };
        let lattices: Vec<_> = (0..dim).map(|axis| lattice(x.axis(axis))).collect();
        let mut pitches: Vec<f64> = (0..dim).map(|axis| domain.width(axis) / 4.0).collect();
        let mut strays = vec![None; dim];
        // The worst axis is refined until the tolerance is met, it lands on its lattice, or the mesh is full.
        loop {
            let error = |axis: usize| {
                if strays[axis].is_some() {
                    0.0
                } else {
                    interpolation_error(kernel, dim, axis, pitches[axis])
                }
            };
            let axis = spectral_core::internal::arg_max((0..dim).map(|axis| {
                error(axis).min(0.1) * (1.0 + 1e-3 * pitches[axis] / domain.width(axis))
            }));
            let mut finer = pitches.clone();
            let landed = lattices[axis].filter(|lattice| lattice.pitch >= 0.4 * pitches[axis]);
            finer[axis] = landed.map_or(0.8 * pitches[axis], |lattice| lattice.pitch);
            if error(axis).is_nan() || error(axis) <= tolerance / dim as f64 || size(&finer) > limit
            {
                break;
            }
            (pitches, strays[axis]) = (finer, landed.map(|lattice| lattice.stray));
        }
        let axis = |a: usize| {
            let nodes = (domain.width(a) / pitches[a]).ceil() as usize + ORDER + 2;
            Axis {
                start: domain.lower(a) - (ORDER / 2) as f64 * pitches[a],
                pitch: pitches[a],
                nodes,
                lattice: strays[a],
            }
        };
        let axes: Vec<Axis> = (0..dim).map(axis).collect();
        let padding = |a: usize| {
            // Off the axis, only the kernel's own word shows that it has died away.
            let is_stated = |reach: &f64| kernel.correlation_beyond(a, 3.0 * reach) <= 1e-15;
            reach(kernel, dim, a, domain.width(a), 1e-15)
                .filter(is_stated)
                .map_or(usize::MAX, |reach| (3.0 * reach / pitches[a]) as usize)
        };
        let shape: Vec<usize> = (0..dim)
            .map(|a| fast_size(axes[a].nodes + axes[a].nodes.min(padding(a))))
            .collect();
        let nodes: Vec<usize> = axes.iter().map(|axis| axis.nodes).collect();
        let widths: Vec<usize> = axes
            .iter()
            .map(|axis| if axis.lattice.is_some() { 1 } else { ORDER })
            .collect();
        let rows = Mesh::new(&nodes, &widths);
        let anywhere = Mesh::new(&nodes, &vec![ORDER; dim]);
        Self {
            places: rows.wrapped(&shape),
            fft: Fft::new(&shape),
            axes,
            rows,
            anywhere,
            shape,
        }
    }

    pub fn errors(&self, kernel: &dyn Kernel) -> MeshErrors {
        let dim = self.axes.len();
        let mut errors = MeshErrors::default();
        for (index, axis) in self.axes.iter().enumerate() {
            let error = interpolation_error(kernel, dim, index, axis.pitch);
            let k = along(kernel, dim, index, axis.pitch, 0.0, 8);
            let steepest = max_abs(k.windows(2).map(|pair| pair[1] - pair[0])) / k[0];
            errors.between_rows += axis.lattice.map_or(error, |stray| 2.0 * stray * steepest);
            errors.anywhere += error;
        }
        errors
    }

    /// The circulant's eigenvalues, divided by its size.
    pub fn spectrum(&self, kernel: &dyn Kernel) -> Vec<f64> {
        let lags = |(axis, &size): (&Axis, &usize)| {
            (0..size)
                .map(|i| (i as f64 - if 2 * i > size { size as f64 } else { 0.0 }) * axis.pitch)
                .collect()
        };
        let lags = tensor_points(
            &self
                .axes
                .iter()
                .zip(&self.shape)
                .map(lags)
                .collect::<Vec<_>>(),
        );
        let dim = self.axes.len();
        let mut values: Vec<Complex64> = at_lags(kernel, &lags, dim, None)
            .into_iter()
            .map(Complex64::from)
            .collect();
        self.fft.apply(&mut values);
        values
            .iter()
            .map(|value| value.re / values.len() as f64)
            .collect()
    }

    #[inline(always)]
    fn place(&self, mesh: &Mesh, x: &[f64], stencil: &mut Stencil) {
        mesh.place(stencil, |a, taps| {
            let position = (x[a] - self.axes[a].start) / self.axes[a].pitch;
            if taps.len() == 1 {
                taps[0] = 1.0;
                return (position + 0.5) as usize;
            }
            let first = (position as usize)
                .saturating_sub(ORDER / 2 - 1)
                .min(self.axes[a].nodes - ORDER);
            lagrange(position - first as f64, taps);
            first
        });
    }

    /// Σⱼ k(node, xⱼ) vⱼ at every node, for one or two vectors v, which share a complex transform.
    pub fn potentials(&self, spectrum: &[f64], x: Points, vectors: &[&[f64]]) -> Vec<Vec<f64>> {
        let mut meshes = vec![vec![0.0; self.rows.size()]; vectors.len()];
        let mut stencil = Stencil::default();
        for (row, x) in x.iter().enumerate() {
            self.place(&self.rows, x, &mut stencil);
            meshes
                .iter_mut()
                .zip(vectors)
                .for_each(|(mesh, vector)| self.rows.spread(mesh, &stencil, vector[row]));
        }
        // Each is brought to unit size, so that neither drowns in the other's rounding.
        let sizes: Vec<f64> = meshes
            .iter()
            .map(|mesh| max_abs(mesh.iter().copied()).max(1e-300))
            .collect();
        let mut values = vec![Complex64::ZERO; spectrum.len()];
        for (node, &place) in self.places.iter().enumerate() {
            values[place] = Complex64::new(
                meshes[0][node] / sizes[0],
                meshes.get(1).map_or(0.0, |mesh| mesh[node] / sizes[1]),
            );
        }
        self.fft.apply(&mut values);
        values
            .iter_mut()
            .zip(spectrum)
            .for_each(|(value, eigenvalue)| *value = value.conj() * eigenvalue);
        self.fft.apply(&mut values);
        for (side, (mesh, size)) in meshes.iter_mut().zip(sizes).enumerate() {
            mesh.iter_mut().zip(&self.places).for_each(|(out, &at)| {
                *out = size
                    * if side == 0 {
                        values[at].re
                    } else {
                        -values[at].im
                    }
            });
        }
        meshes
    }

    /// The potentials at points in the mesh.
    pub fn read(&self, potentials: &[Vec<f64>], x: Points, readout: Readout) -> Vec<Vec<f64>> {
        let mesh = if readout == Readout::Anywhere {
            &self.anywhere
        } else {
            &self.rows
        };
        let mut stencil = Stencil::default();
        let mut out = vec![Vec::with_capacity(x.len()); potentials.len()];
        for x in x.iter() {
            self.place(mesh, x, &mut stencil);
            out.iter_mut()
                .zip(potentials)
                .for_each(|(out, values)| out.push(mesh.gather(values, &stencil)));
        }
        out
    }

    /// Whether a point can be read from the mesh. Between the nodes of a lattice, only a `smooth` kernel's can.
    pub fn covers(&self, x: &[f64], smooth: bool) -> bool {
        self.axes.iter().zip(x).all(|(axis, x)| {
            let position = (x - axis.start) / axis.pitch;
            let on_node = axis.lattice.is_none() || (position - position.round()).abs() <= ON_NODE;
            (smooth || on_node)
                && position >= (ORDER / 2 - 1) as f64
                && position <= (axis.nodes - ORDER / 2) as f64
        })
    }
}
