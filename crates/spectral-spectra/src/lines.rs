//! A spectrum on lines as a matrix among the frequencies that it couples: its checks, and its root as an amplitude.

use std::sync::Arc;

use faer::Mat;
use num_complex::Complex64;
use spectral_core::checks::{check_finite, describe_frequency, invalid};
use spectral_core::linalg::{complex_outer, dot, eigen, entries, max_abs};
use spectral_core::{EvolutionarySpectrum, LineSpectrum, Points, Result};

use crate::form::DEFECT;
use crate::integral::rule::Rule;

/// Cycle frequencies that differ by less than this share of the largest are the same.
const SAME_CYCLE: f64 = 1e-9;
/// The root is worked out among so many frequencies, one count after another, until it settles.
const SIZES: [usize; 4] = [9, 17, 33, 65];
/// The checks, and the root's settling, are seen on at most so many frequencies.
const CHECKED: usize = 256;

/// The frequencies ν + β that the lines couple to ν, directly or in a few hops.
struct Coupling {
    spectrum: Arc<dyn LineSpectrum>,
    /// The offsets β, from zero outward. With each comes its opposite.
    offsets: Vec<Vec<f64>>,
    /// For each pair of offsets that a line joins: the two, and the line.
    joins: Vec<[usize; 3]>,
}

impl Coupling {
    /// With whole hops, until there are `size` offsets or more.
    fn new(spectrum: &Arc<dyn LineSpectrum>, size: usize) -> Self {
        let cycles = spectrum.cycle_frequencies();
        let rounding = SAME_CYCLE * max_abs(cycles.iter().copied());
        let cycles = Points::whole(&cycles, spectrum.frequency_dim());
        let moved = |offset: &[f64], cycle: &[f64]| -> Vec<f64> {
            offset.iter().zip(cycle).map(|(a, b)| a + b).collect()
        };
        let find = |offsets: &[Vec<f64>], sought: &[f64]| {
            offsets.iter().position(|offset| {
                offset
                    .iter()
                    .zip(sought)
                    .all(|(a, b)| (a - b).abs() <= rounding)
            })
        };
        let mut offsets = vec![vec![0.0; cycles.dim()]];
        let mut newest = 0..1;
        while offsets.len() < size && !newest.is_empty() {
            for from in newest.clone() {
                for cycle in cycles.iter() {
                    let next = moved(&offsets[from], cycle);
                    if find(&offsets, &next).is_none() {
                        offsets.push(next);
                    }
                }
            }
            newest = newest.end..offsets.len();
        }
        let pairs =
            (0..offsets.len()).flat_map(|column| (0..cycles.len()).map(move |line| (column, line)));
        let joins = pairs.filter_map(|(column, line)| {
            Some([
                find(&offsets, &moved(&offsets[column], cycles.point(line)))?,
                column,
                line,
            ])
        });
        Self {
            spectrum: spectrum.clone(),
            joins: joins.collect(),
            offsets,
        }
    }

    fn frequency(&self, w: &[f64], offset: usize) -> Vec<f64> {
        w.iter()
            .zip(&self.offsets[offset])
            .map(|(w, offset)| w + offset)
            .collect()
    }

    /// s(ν + β, ν + β′), as the real matrix that acts as it does. One that is real already is half the size.
    fn matrix(&self, w: &[f64]) -> Mat<f64> {
        let size = self.offsets.len();
        let mut matrix = Mat::<Complex64>::zeros(size, size);
        let mut is_real = true;
        for &[row, column, line] in &self.joins {
            matrix[(row, column)] += self.spectrum.density(line, &self.frequency(w, row));
            is_real &= matrix[(row, column)].im == 0.0;
        }
        let real_size = if is_real { size } else { 2 * size };
        Mat::from_fn(real_size, real_size, |i, j| {
            let value = matrix[(i % size, j % size)];
            [[value.re, -value.im], [value.im, value.re]][i / size][j / size]
        })
    }

    /// The column of the matrix's root that belongs to ν.
    fn root_column(&self, w: &[f64]) -> Vec<Complex64> {
        let size = self.offsets.len();
        let Ok(found) = eigen(self.matrix(w).as_ref()) else {
            return vec![f64::NAN.into(); size];
        };
        let vectors = &found.vectors;
        let scaled: Vec<f64> = found
            .values
            .iter()
            .enumerate()
            .map(|(k, value)| value.max(0.0).sqrt() * vectors[(0, k)])
            .collect();
        let entry = |i: usize| match i < vectors.nrows() {
            true => vectors.row(i).iter().zip(&scaled).map(|(a, b)| a * b).sum(),
            false => 0.0,
        };
        (0..size)
            .map(|i| Complex64::new(entry(i), entry(size + i)))
            .collect()
    }
}

/// Some of a rule's frequencies, and the measure that each stands for.
fn checked_frequencies(rule: &Rule) -> Vec<(Vec<f64>, f64)> {
    let (w, weights) = rule.samples();
    let stride = weights.len().div_ceil(CHECKED).max(1) | 1;
    let all = w.chunks(rule.dim).zip(weights).step_by(stride);
    all.map(|(w, weight)| (w.to_vec(), weight * stride as f64))
        .collect()
}

/// Fails unless the lines are finite in number and place, and hold ω = ω′.
pub(crate) fn check_cycles(spectrum: &dyn LineSpectrum) -> Result<()> {
    let cycles = spectrum.cycle_frequencies();
    check_finite("a cycle frequency", &cycles, spectrum.frequency_dim())?;
    if Points::new(&cycles, spectrum.frequency_dim())?
        .iter()
        .any(|cycle| cycle.iter().all(|&part| part == 0.0))
    {
        Ok(())
    } else {
        Err(invalid(
            "spectrum",
            "it needs a line with a cycle frequency of zero, which holds its variance",
        ))
    }
}

/// Fails unless the spectrum is Hermitian and positive semi-definite, among the frequencies near those of its rule.
pub(crate) fn check_definite(spectrum: &Arc<dyn LineSpectrum>, rule: &Rule) -> Result<()> {
    let coupling = Coupling::new(spectrum, SIZES[0]);
    let size = coupling.offsets.len();
    for (w, weight) in checked_frequencies(rule) {
        let matrix = coupling.matrix(&w);
        let allowed = DEFECT * max_abs(entries(matrix.as_ref())).max(rule.mass() / weight);
        let mut pairs = (0..matrix.nrows()).flat_map(|i| (0..i).map(move |j| (i, j)));
        if let Some((i, j)) =
            pairs.find(|&(i, j)| (matrix[(i, j)] - matrix[(j, i)]).abs() > allowed)
        {
            let [first, second] =
                [i, j].map(|index| describe_frequency(&coupling.frequency(&w, index % size)));
            return Err(invalid(
                "spectrum",
                format!("it is not Hermitian at the pair {first} and {second}"),
            ));
        }
        if let Some(i) = (0..size).find(|&i| matrix[(i, i)] < -allowed) {
            return Err(invalid(
                "spectrum",
                format!(
                    "it is negative at {}",
                    describe_frequency(&coupling.frequency(&w, i))
                ),
            ));
        }
        if eigen(matrix.as_ref())?.values[0] < -allowed {
            let at = describe_frequency(&w);
            return Err(invalid(
                "spectrum",
                format!(
                    "it is not positive semi-definite: its other lines are too strong around {at}"
                ),
            ));
        }
    }
    Ok(())
}

/// The same process, with the amplitude A(x, ν) = Σ exp(iβ·x) √s(ν + β, ν): a sum of tones.
pub(crate) struct Root {
    coupling: Coupling,
    /// About the error in its covariance, as a share of the variance.
    pub error: f64,
}

impl Root {
    pub fn new(spectrum: &Arc<dyn LineSpectrum>, rule: &Rule, tolerance: f64) -> Self {
        let checked = checked_frequencies(rule);
        let columns = |coupling: &Coupling| -> Vec<_> {
            checked
                .iter()
                .map(|(w, _)| coupling.root_column(w))
                .collect()
        };
        let mut root = Self {
            coupling: Coupling::new(spectrum, SIZES[0]),
            error: 1.0,
        };
        let mut before = columns(&root.coupling);
        for size in &SIZES[1..] {
            let coupling = Coupling::new(spectrum, *size);
            let after = columns(&coupling);
            let (mut change, mut variance) = (0.0, 0.0);
            for ((before, after), (_, weight)) in before.iter().zip(&after).zip(&checked) {
                for (i, value) in after.iter().enumerate() {
                    change +=
                        weight * (value - before.get(i).unwrap_or(&Complex64::ZERO)).norm_sqr();
                    variance += weight * value.norm_sqr();
                }
            }
            root.error = 2.0 * (change / variance).sqrt();
            if root.error <= tolerance {
                break;
            }
            (root.coupling, before) = (coupling, after);
        }
        root
    }
}

impl EvolutionarySpectrum for Root {
    fn power(&self, x: &[f64], w: &[f64]) -> f64 {
        self.amplitude(x, w).norm_sqr()
    }

    fn amplitude(&self, x: &[f64], w: &[f64]) -> Complex64 {
        self.amplitudes(Points::whole(x, x.len()), Points::whole(w, w.len()))[(0, 0)]
    }

    fn amplitudes(&self, x: Points, w: Points) -> Mat<Complex64> {
        use rayon::prelude::*;
        let offsets = &self.coupling.offsets;
        let columns: Vec<_> = w
            .as_slice()
            .par_chunks(w.dim())
            .map(|w| self.coupling.root_column(w))
            .collect();
        let roots = Mat::from_fn(w.len(), offsets.len(), |i, b| columns[i][b]);
        let tones = Mat::from_fn(x.len(), offsets.len(), |j, b| {
            Complex64::cis(-dot(&offsets[b], x.point(j)))
        });
        complex_outer(roots.as_ref(), tones.as_ref())
    }

    fn frequency_dim(&self) -> usize {
        self.coupling.spectrum.frequency_dim()
    }

    fn breakpoints(&self) -> Vec<f64> {
        let named = self.coupling.spectrum.breakpoints();
        let shifted = |at: f64| {
            self.coupling
                .offsets
                .iter()
                .map(move |offset| at + offset[0])
        };
        named.into_iter().flat_map(shifted).collect()
    }
}
