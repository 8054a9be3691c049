use crate::FourierBasis;

/// A regular grid's errors in the kernel, relative to its largest variance in the domain.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct GridErrors {
    /// From periodic copies of the kernel.
    pub aliasing: f64,
    /// From the spectrum beyond the cutoff.
    pub truncation: f64,
}

impl GridErrors {
    /// Their sum.
    pub fn total(self) -> f64 {
        self.aliasing + self.truncation
    }
}

/// The grid behind a set of features, and its errors relative to the kernel's largest variance in the domain.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct GridReport {
    /// The number of frequencies, counting ω and −ω once.
    pub frequencies: usize,
    /// Δω on each axis. It is empty unless the grid is regular.
    pub spacing: Vec<f64>,
    /// The largest frequency on each axis. It is empty unless the grid is regular.
    pub cutoff: Vec<f64>,
    /// The error from periodic copies of the kernel, where it can be estimated.
    pub aliasing: Option<f64>,
    /// The error from the spectrum beyond the cutoff, where it can be estimated.
    pub truncation: Option<f64>,
}

impl GridReport {
    pub(crate) fn new(basis: &FourierBasis, errors: Option<GridErrors>) -> Self {
        let (spacing, steps) = basis.spacing_and_steps().unwrap_or_default();
        Self {
            frequencies: basis.size() / 2 + 1,
            spacing: spacing.to_vec(),
            cutoff: spacing
                .iter()
                .zip(steps)
                .map(|(spacing, &m)| spacing * m as f64)
                .collect(),
            aliasing: errors.as_ref().map(|errors| errors.aliasing),
            truncation: errors.map(|errors| errors.truncation),
        }
    }
}
