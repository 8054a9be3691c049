use faer::MatRef;
use num_complex::Complex64;
use rayon::prelude::*;
use spectral_core::checks::{check_equal, check_finite, check_tolerance};
use spectral_core::linalg::dot;
use spectral_core::{FeatureMap, Points, Result};

use crate::FourierBasis;
use crate::basis::signed_weight;
use crate::cells::WaveTable;
use crate::nufft::Nufft;
use crate::vector::Instructions;

/// A sum of the waves in a [`FourierBasis`]. A draw from a process is one, so it can be evaluated later, anywhere in
/// its domain.
#[derive(Clone, Debug, PartialEq)]
pub struct TrigPolynomial {
    basis: FourierBasis,
    coefficients: Vec<f64>,
    tolerance: f64,
    instructions: Instructions,
}

impl TrigPolynomial {
    /// The sum with one coefficient for each function of `basis`.
    ///
    /// # Errors
    /// Unless there is one finite coefficient for each wave.
    pub fn new(basis: FourierBasis, coefficients: Vec<f64>) -> Result<Self> {
        check_equal(
            "coefficients, one for each wave",
            basis.size(),
            coefficients.len(),
        )?;
        check_finite("a coefficient", &coefficients, 1)?;
        Ok(Self::from_parts(basis, coefficients))
    }

    pub(crate) fn from_parts(basis: FourierBasis, coefficients: Vec<f64>) -> Self {
        Self {
            basis,
            coefficients,
            tolerance: 1e-13,
            instructions: Instructions::Best,
        }
    }

    /// φ(x)ᵀ A φ(x), where A covers the waves at `indices` of a lattice. It has twice their degree.
    ///
    /// Gives `None` unless the basis is a lattice that has those waves, and A is of their size.
    pub fn quadratic_form(basis: &FourierBasis, indices: &[usize], a: MatRef<f64>) -> Option<Self> {
        if a.shape() != (indices.len(), indices.len())
            || indices.iter().any(|&index| index >= basis.size())
        {
            return None;
        }
        let (doubled, offsets) = basis.doubled()?;
        let mut coefficients = vec![0.0; doubled.size()];
        let middle = doubled.size() / 2;
        for (column, &k) in indices.iter().enumerate() {
            for (row, &j) in indices.iter().enumerate() {
                let half = 0.5 * a[(row, column)];
                let sum = offsets[j] + offsets[k];
                let gap = offsets[j].abs_diff(offsets[k]);
                let j_is_sine = j < basis.size() / 2;
                let k_is_sine = k < basis.size() / 2;
                if j_is_sine == k_is_sine {
                    coefficients[middle + gap] += half;
                    coefficients[middle + sum] += if j_is_sine { -half } else { half };
                } else {
                    coefficients[middle - sum] += half;
                    if gap > 0 {
                        coefficients[middle - gap] += if (offsets[j] > offsets[k]) == j_is_sine {
                            half
                        } else {
                            -half
                        };
                    }
                }
            }
        }
        Some(Self::from_parts(doubled, coefficients))
    }

    /// Sets the error allowed in a value, relative to the sum of the coefficients' sizes. The default is 1e-13.
    ///
    /// # Errors
    /// If the tolerance is out of range.
    pub fn with_tolerance(self, tolerance: f64) -> Result<Self> {
        Ok(Self {
            tolerance: check_tolerance(tolerance)?,
            ..self
        })
    }

    /// Limits the vector instructions used.
    pub fn with_instructions(self, instructions: Instructions) -> Self {
        Self {
            instructions,
            ..self
        }
    }

    /// Its waves.
    pub fn basis(&self) -> &FourierBasis {
        &self.basis
    }

    /// Its coefficients.
    pub fn coefficients(&self) -> &[f64] {
        &self.coefficients
    }

    fn signed_weights(&self) -> Vec<Complex64> {
        let size = self.coefficients.len();
        (0..size)
            .map(|index| signed_weight(index, size, |at| self.coefficients[at].into()))
            .collect()
    }

    /// Its values. A point outside the domain is an error, as the waves would only repeat themselves there.
    ///
    /// # Errors
    /// If a point is not finite, has another dimension, or lies outside the domain.
    pub fn eval<'a>(&self, x: impl Into<Points<'a>>) -> Result<Vec<f64>> {
        self.eval_points(x.into())
    }

    fn eval_points(&self, x: Points) -> Result<Vec<f64>> {
        self.basis.domain().check(x)?;
        if x.len() > 4 * self.basis.size() + 500
            && let Some(table) = WaveTable::new(
                &self.basis,
                std::slice::from_ref(self),
                self.tolerance,
                |_, v| [v[0], 0.0],
            )
        {
            let mut values = vec![0.0; x.len()];
            let share = |(x, values): (&[f64], &mut [f64])| {
                table.eval_into(x, values, &mut vec![0.0; x.len()], self.instructions);
            };
            x.as_slice()
                .par_chunks(1 << 14)
                .zip(values.par_chunks_mut(1 << 14))
                .for_each(share);
            return Ok(values);
        }
        if let Some(plan) = Nufft::new(&self.basis, self.tolerance, x.len()) {
            return Ok(plan.eval(&self.signed_weights(), x));
        }
        let direct = |waves: &mut Vec<f64>, x: &[f64]| {
            self.basis.write_features(x, waves);
            dot(waves, &self.coefficients)
        };
        Ok(x.as_slice()
            .par_chunks(x.dim())
            .with_min_len(64)
            .map_init(|| vec![0.0; self.basis.size()], direct)
            .collect())
    }
}

impl WaveTable {
    /// Tabulates `combine(x, the polynomials' values)` on the domain of `finest`, whose waves must resolve the result.
    ///
    /// Gives `None` unless those waves are a lattice on a line, of modest size, that holds every polynomial's.
    pub fn new(
        finest: &FourierBasis,
        polynomials: &[TrigPolynomial],
        tolerance: f64,
        combine: impl FnMut(f64, &[f64]) -> [f64; 2],
    ) -> Option<Self> {
        fn lattice(basis: &FourierBasis) -> Option<(&[f64], &[f64])> {
            basis
                .spacing_and_steps()
                .map(|(spacing, _)| (spacing, basis.center()))
        }
        let is_held =
            |own: &FourierBasis| lattice(own) == lattice(finest) && own.size() <= finest.size();
        if !polynomials
            .iter()
            .all(|polynomial| is_held(&polynomial.basis))
        {
            return None;
        }
        let weights: Vec<Vec<Complex64>> = polynomials
            .iter()
            .map(TrigPolynomial::signed_weights)
            .collect();
        Self::from_weights(finest, &weights, tolerance, combine)
    }
}
