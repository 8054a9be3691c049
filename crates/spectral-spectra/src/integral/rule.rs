//! A quadrature rule whose weights depend on the lag: ∫ P(ω) exp(iω·τ) dω ≈ Σ P(ω_q) W_q(τ), for each P of a family.

use faer::Mat;
use spectral_core::checks::require;
use spectral_core::internal::{halton, tensor_points};
use spectral_core::linalg::{add_product, max_abs};
use spectral_core::{Generator, Points, Result};

use super::family::{Family, Sample, Target};
use super::legendre::NODES;
use super::line::{Line, Path, row_sizes};
use super::panels::{Panels, Resolved};
use super::scan::{Scan, first_points, widths};
use super::skeleton::{Norm, Skeleton, weighted};
use super::table::LagTable;
use super::transform::{Transform, Wave};

/// A family is sampled by so many members, one count after another, until others follow from them.
const SAMPLES: [usize; 3] = [192, 768, 2304];
/// So many others are tried.
const FRESH_MEMBERS: usize = 96;
/// They may lie this many times further from the skeleton than those that it was made for. The table of lags has the
/// same slack, as it must not chase the panels' own error.
const SLACK: f64 = 8.0;
/// Each fibre or direction takes so many members of a sampled family.
const MEMBERS_ON_PATH: usize = 4;
/// Isotropy, and the reach of a spectrum that lacks it, are judged on so many directions besides the axes.
const DIRECTIONS: usize = 12;
/// A tensor's cost is the product of its axes' ranks, so it is not asked for a smaller error than this.
const FINEST_TENSOR: f64 = 1e-9;
/// The most nodes on an axis, by the number of axes.
const MAX_RANKS: [usize; 3] = [400, 128, 40];
/// The most panels that are added to an axis, by the number of axes.
const MAX_SPLITS: [usize; 3] = [2048, 192, 96];

/// A rule over the positive numbers.
pub(crate) struct Axis {
    /// The nodes.
    pub nodes: Vec<f64>,
    /// The integral of the size of each node's interpolating function.
    pub masses: Vec<f64>,
    /// Where they are among the panels' nodes.
    rows: Vec<usize>,
    table: LagTable,
    /// The mass against which errors are judged.
    mass: f64,
    error: f64,
}

impl Axis {
    fn new(line: &Line, wave: Wave, target: Target, axes: usize) -> Result<Self> {
        let breakpoints = line.family.breakpoints();
        let Resolved {
            panels,
            values,
            mass,
            error,
        } = Resolved::new(line, &breakpoints, target, MAX_SPLITS[axes - 1])?;
        let (at, weights) = (panels.nodes(), panels.weights());
        let allowed = target.tolerance.max(error) * mass;
        let skeleton = Skeleton::new(
            weighted(values.as_ref(), &weights),
            Norm::Sum,
            allowed,
            MAX_RANKS[axes - 1],
        );
        let interpolation = skeleton.interpolation(at.len());
        // The line's values hold the measure of a ring, which belongs in the weights.
        let measure = |row: usize| match wave {
            Wave::Radial(_) => line.paths[0].weight * at[row].powi(line.power),
            Wave::Both => 1.0,
        };
        let rows = skeleton.rows;
        let functions = Mat::from_fn(at.len(), rows.len(), |i, q| {
            interpolation[(i, q)] * (weights[rows[q]] / weights[i]) * measure(rows[q])
        });
        let members = Mat::from_fn(rows.len(), rows.len(), |q, j| {
            values[(rows[q], skeleton.columns[j])] / measure(rows[q])
        });
        let mass_of = |q: usize| {
            functions
                .col(q)
                .iter()
                .zip(&weights)
                .map(|(value, weight)| value.abs() * weight)
                .sum()
        };
        Ok(Self {
            nodes: rows.iter().map(|&row| at[row]).collect(),
            masses: (0..rows.len()).map(mass_of).collect(),
            rows,
            table: LagTable::new(
                Transform {
                    panels,
                    wave,
                    functions,
                },
                members,
                allowed.max(SLACK * target.tolerance * mass),
            ),
            mass,
            error: error.max(skeleton.left / mass.max(f64::MIN_POSITIVE)),
        })
    }

    pub fn panels(&self) -> &Panels {
        &self.table.transform.panels
    }

    /// The error of interpolating other members.
    fn error_in(&self, line: &Line) -> Result<f64> {
        let at = self.panels().nodes();
        let mut values = line.values(&at)?;
        if let Some(bad) = row_sizes(&values).iter().position(|size| size.is_nan()) {
            return Err(line.fault(at[bad]));
        }
        let measure = |q: usize| self.table.transform.functions[(self.rows[q], q)];
        let at_nodes = Mat::from_fn(self.rows.len(), values.ncols(), |q, j| {
            values[(self.rows[q], j)] / measure(q)
        });
        add_product(
            values.as_mut(),
            -1.0,
            self.table.transform.functions.as_ref(),
            at_nodes.as_ref(),
        );
        let left = weighted(values.as_ref(), &self.panels().weights());
        Ok(
            max_abs((0..left.ncols()).map(|j| Norm::Sum.of(left.col_as_slice(j))))
                / self.mass.max(f64::MIN_POSITIVE),
        )
    }

    /// Writes each node's weight at a lag: all the real parts, and then on an axis of a tensor all the imaginary ones.
    #[inline(always)]
    pub fn write(&self, lag: f64, out: &mut [f64]) {
        self.table.write(lag.abs(), out);
        if lag < 0.0 {
            out[self.nodes.len()..]
                .iter_mut()
                .for_each(|sine| *sine = -*sine);
        }
    }
}

/// A rule over all frequencies.
pub(crate) struct Rule {
    pub dim: usize,
    /// Whether the family depends on a frequency's length alone. There is then one axis, and the weights are real.
    pub is_radial: bool,
    pub axes: Vec<Axis>,
    /// The nodes. A tensor has each axis's with a plus and then with a minus, and the last axis changes fastest.
    nodes: Vec<f64>,
    /// The error in a member's transform, as a share of the largest member's mass.
    pub error: f64,
}

impl Rule {
    pub fn new(family: &dyn Family, target: Target) -> Result<Self> {
        let dim = family.dim();
        require(
            "the dimension of a spectrum",
            dim as f64,
            (1..=3).contains(&dim),
            "must be 1, 2 or 3",
        )?;
        let first = first_points(&family.breakpoints());
        if is_isotropic(family, &first, &widths(&first), target)? {
            let rule = Self::radial(family, target)?;
            let panels = rule.axes[0].panels();
            if is_isotropic(family, &panels.nodes(), &panels.weights(), target)? {
                return Ok(rule);
            }
        }
        Self::tensor(family, target)
    }

    fn radial(family: &dyn Family, target: Target) -> Result<Self> {
        let dim = family.dim();
        let line = |sample| Line {
            family,
            paths: vec![Path::ray(unit(dim, 0), sample)],
            power: dim as i32 - 1,
        };
        let mut round = 0;
        loop {
            let (own, fresh) = samples(round);
            let axis = Axis::new(&line(own), Wave::Radial(dim), target, 1)?;
            let missed = if family.is_sampled() {
                axis.error_in(&line(fresh))?
            } else {
                0.0
            };
            round += 1;
            if is_settled(&axis, missed, target, 1) || round == SAMPLES.len() {
                let nodes = axis
                    .nodes
                    .iter()
                    .flat_map(|&r| unit(dim, 0).into_iter().map(move |part| r * part));
                return Ok(Self {
                    dim,
                    is_radial: true,
                    nodes: nodes.collect(),
                    error: axis.error.max(missed).max(SLACK * target.tolerance),
                    axes: vec![axis],
                });
            }
        }
    }

    /// Each axis is resolved on fibres through places on the others: first at every scale, and then at their own nodes.
    fn tensor(family: &dyn Family, mut target: Target) -> Result<Self> {
        let dim = family.dim();
        let mut others: Vec<Places> = Vec::new();
        if dim > 1 {
            target.tolerance = target.tolerance.max(FINEST_TENSOR);
            let rays = rays(family, directions(dim));
            let places = match Scan::new(&rays, &family.breakpoints(), target)? {
                Some(scan) => Places {
                    at: scan.at,
                    weights: scan.widths,
                },
                None => Places::default(),
            };
            others = vec![places; dim];
        }
        let mut round = 0;
        loop {
            let (own, fresh) = samples(round);
            let mut axes = Vec::new();
            for axis in 0..dim {
                let found =
                    Axis::new(&fibres(family, axis, &others, own), Wave::Both, target, dim)?;
                if dim > 1 && !found.nodes.is_empty() {
                    others[axis] = Places {
                        at: found.panels().nodes(),
                        weights: found.panels().weights(),
                    };
                }
                axes.push(found);
            }
            let mut error = 0.0;
            let mut is_done = true;
            for (index, axis) in axes.iter().enumerate() {
                let is_sampled = dim > 1 || family.is_sampled();
                let missed = if is_sampled {
                    axis.error_in(&fibres(family, index, &others, fresh))?
                } else {
                    0.0
                };
                error += axis.error.max(missed).max(SLACK * target.tolerance);
                is_done &= is_settled(axis, missed, target, dim) && (dim == 1 || round > 0);
            }
            round += 1;
            if is_done || round == SAMPLES.len() {
                let signed = |axis: &Axis| {
                    [1.0, -1.0]
                        .iter()
                        .flat_map(|sign| axis.nodes.iter().map(move |r| sign * r))
                        .collect()
                };
                return Ok(Self {
                    dim,
                    is_radial: false,
                    nodes: tensor_points(&axes.iter().map(signed).collect::<Vec<_>>()),
                    axes,
                    error,
                });
            }
        }
    }

    pub fn nodes(&self) -> Points<'_> {
        Points::whole(&self.nodes, self.dim)
    }

    /// The nodes that a family with P(−ω) = conj P(ω) needs: of a tensor, those that are positive on the first axis.
    pub fn half_nodes(&self) -> Points<'_> {
        let all = self.nodes();
        all.slice(
            0..if self.is_radial {
                all.len()
            } else {
                all.len() / 2
            },
        )
    }

    /// The largest member's mass, or about that for a tensor.
    pub fn mass(&self) -> f64 {
        self.axes[0].mass
    }

    /// Frequencies on which the family's members can be told apart, and the measure that each stands for.
    pub fn samples(&self) -> (Vec<f64>, Vec<f64>) {
        if self.axes.len() > 1 {
            let masses: Vec<Vec<f64>> =
                self.axes.iter().map(|axis| axis.masses.repeat(2)).collect();
            let weights = tensor_points(&masses)
                .chunks(self.dim)
                .map(|masses| masses.iter().product())
                .collect();
            return (self.nodes.clone(), weights);
        }
        let panels = self.axes[0].panels();
        let (at, weights) = (panels.nodes(), panels.weights());
        let ray = Path::ray(unit(self.dim, 0), samples(0).0);
        let measure = |(r, weight): (&f64, f64)| weight * ray.weight * r.powi(self.dim as i32 - 1);
        (ray.at(&at), at.iter().zip(weights).map(measure).collect())
    }

    /// How many numbers [`write`](Self::write) gives.
    pub fn width(&self) -> usize {
        self.nodes().len()
    }

    /// Writes the weights of the [`half_nodes`](Self::half_nodes) at a lag: all the real parts, and then for a tensor all
    /// the imaginary ones. The integral is the real part of the sum.
    #[inline(always)]
    pub fn write(&self, lag: &[f64], out: &mut [f64]) {
        if self.is_radial {
            let length = match lag {
                [only] => only.abs(),
                _ => lag.iter().map(|part| part * part).sum::<f64>().sqrt(),
            };
            return self.axes[0].write(length, out);
        }
        let mut own = [0.0; 2 * MAX_RANKS[0]];
        let (re, im) = out.split_at_mut(out.len() / 2);
        if re.is_empty() {
            return;
        }
        (re[0], im[0]) = (2.0, 0.0);
        let mut filled = 1;
        for (index, axis) in self.axes.iter().enumerate().rev() {
            let rank = axis.nodes.len();
            axis.write(lag[index], &mut own[..2 * rank]);
            let count = if index == 0 { rank } else { 2 * rank };
            // The first block is the source of them all, so it is written last.
            for q in (0..count).rev() {
                let cos = own[q % rank];
                let sin = own[rank + q % rank] * if q < rank { 1.0 } else { -1.0 };
                for i in 0..filled {
                    let (a, b) = (re[i], im[i]);
                    re[q * filled + i] = a * cos - b * sin;
                    im[q * filled + i] = a * sin + b * cos;
                }
            }
            filled *= count;
        }
    }
}

/// Whether a larger sample could not do better.
fn is_settled(axis: &Axis, missed: f64, target: Target, axes: usize) -> bool {
    missed <= SLACK * target.tolerance.max(axis.error) || axis.nodes.len() == MAX_RANKS[axes - 1]
}

/// The members that a round builds on, and the others that it is tried on.
fn samples(round: usize) -> (Sample, Sample) {
    let seed = 2 * round as u64;
    (
        Sample {
            seed,
            count: SAMPLES[round],
        },
        Sample {
            seed: seed + 1,
            count: FRESH_MEMBERS,
        },
    )
}

fn unit(dim: usize, axis: usize) -> Vec<f64> {
    (0..dim).map(|other| f64::from(other == axis)).collect()
}

/// Directions that avoid the axes and the diagonals.
fn directions(dim: usize) -> Vec<Vec<f64>> {
    let direction = |index: usize| {
        let parts: Vec<f64> = (0..dim).map(|axis| halton(index, axis) - 0.487).collect();
        let length = Norm::Length.of(&parts);
        parts.iter().map(|part| part / length).collect()
    };
    (0..if dim == 1 { 2 } else { DIRECTIONS })
        .map(direction)
        .collect()
}

fn rays(family: &dyn Family, directions: Vec<Vec<f64>>) -> Line<'_> {
    let sample = Sample {
        seed: 0,
        count: MEMBERS_ON_PATH,
    };
    Line {
        family,
        paths: directions
            .into_iter()
            .map(|direction| Path::ray(direction, sample))
            .collect(),
        power: family.dim() as i32 - 1,
    }
}

/// Whether the members are the same in every direction that is tried, at these distances.
fn is_isotropic(family: &dyn Family, at: &[f64], weights: &[f64], target: Target) -> Result<bool> {
    /// A length worked out from its parts is rounded, and a steep spectrum magnifies that.
    const ROUNDING: f64 = 1e-11;
    let dim = family.dim();
    let all: Vec<Vec<f64>> = (0..dim)
        .map(|axis| unit(dim, axis))
        .chain(directions(dim))
        .collect();
    let paths = all.len();
    let values = rays(family, all).values(at)?;
    let members = values.ncols() / paths;
    let sizes = row_sizes(&values);
    let (mut mass, mut difference) = (0.0, 0.0);
    for i in 0..at.len() {
        let apart = |j: usize| values[(i, j)] - values[(i, j % members)];
        if sizes[i].is_finite() {
            mass += weights[i] * sizes[i];
            difference += weights[i] * max_abs((members..values.ncols()).map(apart));
        } else if (0..values.ncols())
            .all(|j| values[(i, j)].is_finite() || values[(i, j % members)].is_finite())
        {
            // It is at fault in some directions only.
            return Ok(false);
        }
    }
    Ok(difference <= target.tolerance.max(ROUNDING) * mass.max(target.least_mass))
}

/// Positive coordinates on one axis, and the width that each stands for.
#[derive(Clone, Default)]
struct Places {
    at: Vec<f64>,
    weights: Vec<f64>,
}

/// The lines along `axis`, in both directions, through places on the other axes.
fn fibres<'a>(family: &'a dyn Family, axis: usize, others: &[Places], sample: Sample) -> Line<'a> {
    let dim = family.dim();
    let generator = &mut Generator::new(sample.seed);
    let count = if dim == 1 { 1 } else { sample.count / 2 };
    let mut paths = Vec::new();
    for index in 0..count {
        let mut origin = vec![0.0; dim];
        let mut weight = 1.0;
        for other in (0..dim).filter(|&other| other != axis && !others[other].at.is_empty()) {
            let Places { at, weights } = &others[other];
            // The first of the other axes is covered evenly.
            let is_first = other == usize::from(axis == 0);
            let share = if is_first {
                (index as f64 + generator.uniform()) / count as f64
            } else {
                generator.uniform()
            };
            let place = ((share * at.len() as f64) as usize).min(at.len() - 1);
            origin[other] = generator.sign() * at[place];
            weight *= NODES as f64 * weights[place];
        }
        let sample = match dim {
            1 => sample,
            _ => Sample {
                seed: generator.seed(),
                count: MEMBERS_ON_PATH / 2,
            },
        };
        for sign in [1.0, -1.0] {
            let direction = unit(dim, axis).iter().map(|part| sign * part).collect();
            paths.push(Path {
                origin: origin.clone(),
                direction,
                weight,
                sample,
            });
        }
    }
    Line {
        family,
        paths,
        power: 0,
    }
}
