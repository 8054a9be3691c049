//! A summary with fewer waves, and a summary as plain numbers.

use faer::Mat;
use spectral_core::checks::{check_equal, check_finite, require};
use spectral_core::linalg::entries;
use spectral_core::{Error, Result};

use super::{Gram, Summary};
use crate::FourierBasis;
use crate::fft::over_modes;

/// The rows, the origin and Σ log λ come before the sums.
const SCALARS: usize = 3;

impl Summary {
    /// The summary that a lattice with the same period and fewer `steps` would have given.
    ///
    /// # Errors
    /// Unless the basis is a lattice with at least so many steps on each axis.
    pub fn truncated(&self, steps: &[usize]) -> Result<Self> {
        let (spacing, own) = self
            .basis
            .spacing_and_steps()
            .ok_or(Error::Unsupported("only a lattice can be truncated"))?;
        check_equal("step counts, one for each axis", own.len(), steps.len())?;
        for (&fewer, &own) in steps.iter().zip(own) {
            require(
                "the steps",
                fewer as f64,
                fewer <= own,
                "must be at most the summary's",
            )?;
        }
        let places = |multiple: usize| {
            let steps: Vec<usize> = steps.iter().map(|steps| multiple * steps).collect();
            over_modes(&steps, 0, |at, axis, k| {
                at * (2 * multiple * own[axis] + 1)
                    + (multiple * own[axis]).saturating_add_signed(k as isize)
            })
        };
        let basis = FourierBasis::lattice(
            self.basis.center().to_vec(),
            self.basis.domain().clone(),
            spacing.to_vec(),
            steps.to_vec(),
        )?;
        let Self {
            basis, mut gram, ..
        } = Self::new(basis)?;
        if let (Gram::Sums { sums, .. }, Gram::Sums { sums: all, .. }) = (&mut gram, &self.gram) {
            let doubled = places(2);
            sums.iter_mut()
                .zip(&doubled[doubled.len() / 2..])
                .for_each(|(sum, place)| *sum = all[place + 1 - all.len()]);
        }
        let kept = places(1);
        let projections = Mat::from_fn(kept.len(), self.projections.ncols(), |i, j| {
            self.projections[(kept[i], j)]
        });
        Ok(Self {
            basis,
            gram,
            projections,
            moments: self.moments.clone(),
            ..*self
        })
    }

    /// All that it knows of the rows, to store or send. [`from_numbers`](Self::from_numbers) reads them in any later release.
    pub fn to_numbers(&self) -> Vec<f64> {
        let mut numbers = vec![self.rows as f64, self.origin, self.log_precision];
        numbers.extend(entries(self.moments.as_ref()).chain(entries(self.projections.as_ref())));
        match &self.gram {
            Gram::Sums { sums, .. } => numbers.extend(sums.iter().flat_map(|sum| [sum.re, sum.im])),
            Gram::Matrix(matrix) => numbers.extend(entries(matrix.as_ref())),
        }
        numbers
    }

    /// A summary again, from its basis and its [numbers](Self::to_numbers).
    ///
    /// # Errors
    /// If the numbers are not finite, or are not those of such a basis.
    pub fn from_numbers(basis: FourierBasis, numbers: &[f64]) -> Result<Self> {
        check_finite("a summary's numbers", numbers, 1)?;
        // The numbers bound the memory that a damaged basis could claim.
        require(
            "a summary's waves",
            basis.size() as f64,
            basis.size() < numbers.len(),
            "must be fewer than its numbers",
        )?;
        let mut summary = Self::new(basis)?;
        check_equal(
            "a summary's numbers",
            summary.to_numbers().len(),
            numbers.len(),
        )?;
        require(
            "a summary's rows",
            numbers[0],
            numbers[0] >= 0.0 && numbers[0].fract() == 0.0,
            "must be a count",
        )?;
        summary.rows = numbers[0] as usize;
        summary.origin = numbers[1];
        summary.log_precision = numbers[2];
        let mut rest = numbers[SCALARS..].iter().copied();
        let mut next = || rest.next().unwrap_or_default();
        let mut fill = |matrix: &mut Mat<f64>| {
            (0..matrix.ncols()).for_each(|j| matrix.col_as_slice_mut(j).fill_with(&mut next))
        };
        fill(&mut summary.moments);
        fill(&mut summary.projections);
        match &mut summary.gram {
            Gram::Sums { sums, .. } => {
                sums.fill_with(|| num_complex::Complex64::new(next(), next()))
            }
            Gram::Matrix(matrix) => fill(matrix),
        }
        Ok(summary)
    }
}
