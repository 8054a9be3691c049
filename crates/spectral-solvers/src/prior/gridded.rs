//! A density on a fixed grid. It is waves for the Fourier solver, and a kernel for all the others.

use std::f64::consts::TAU;
use std::sync::Arc;

use faer::{Mat, MatRef};
use spectral_core::internal::{Lazy, ranges};
use spectral_core::linalg::{add_product, column_norms, dot, entries, product};
use spectral_core::{
    DensityWeights, Domain, Kernel, Parameter, Points, Result, SpectralDensity, Structure,
    Trainable,
};
use spectral_features::waves::{Factor, Quadrature, WaveTable, WaveWeights};
use spectral_features::{FourierBasis, Instructions, Summary, TrigPolynomial};

use super::interface::{Prior, WaveForm};

/// Points whose waves are held at once.
const BATCH: usize = 512;
/// A stationary kernel is tabulated to the first of these for which the table is of modest size.
const TABLE_TOLERANCES: [f64; 2] = [1e-13, 1e-10];
/// Errors are measured down to this while the parameters move.
const MONITORED_PRECISION: f64 = 1e-12;

/// A density with parameters, as a trait object.
pub(super) trait LearnedDensity: SpectralDensity + Trainable {
    fn add_gradient(&self, weights: &DensityWeights, gradient: &mut [f64]);
}

impl<D: SpectralDensity + Trainable> LearnedDensity for D {
    fn add_gradient(&self, weights: &DensityWeights, gradient: &mut [f64]) {
        self.add_density_gradient(weights, gradient);
    }
}

dyn_clone::clone_trait_object!(LearnedDensity);

/// What is known of the process beyond the domain of its waves, where they would only repeat themselves.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Beyond {
    Unknown,
    /// A stationary kernel has died away within half a period, and any other process has died away altogether.
    Uncorrelated,
}

/// A grid, and where it holds.
#[derive(Clone, Debug)]
pub(super) struct Layout {
    pub quadrature: Quadrature,
    pub beyond: Beyond,
    /// The error in the kernel, as planned.
    pub error: f64,
    /// Where that was measured, if the grid would be chosen again for other parameters.
    pub monitored: Option<Domain>,
}

#[derive(Clone)]
pub(super) struct GriddedDensity {
    density: Box<dyn LearnedDensity>,
    layout: Arc<Layout>,
    derived: Arc<Derived>,
}

/// What follows from the present parameters.
#[derive(Default)]
struct Derived {
    factor: Lazy<Result<Factor>>,
    by_lag: Lazy<Result<ByLag>>,
}

/// A stationary kernel as a function of the lag.
struct ByLag {
    polynomial: TrigPolynomial,
    table: Option<WaveTable>,
}

impl GriddedDensity {
    pub fn new(density: Box<dyn LearnedDensity>, layout: Layout) -> Self {
        Self {
            density,
            layout: Arc::new(layout),
            derived: Arc::default(),
        }
    }

    /// The waves, with a column for each point.
    fn waves(&self, x: Points) -> Mat<f64> {
        let mut waves = self.basis().columns(x);
        if self.layout.beyond == Beyond::Uncorrelated && !self.is_stationary() {
            for (column, x) in x.iter().enumerate() {
                if !self.basis().domain().contains(x) {
                    waves.col_as_slice_mut(column).fill(0.0);
                }
            }
        }
        waves
    }

    fn features(&self, x: Points) -> Result<Mat<f64>> {
        Ok(self.factor()?.transposed_times(self.waves(x).as_ref()))
    }

    /// Sets to zero the entries for pairs of points so far apart that a stationary kernel has died away.
    fn clear_distant_pairs(&self, x: Points, x2: Points, matrix: &mut Mat<f64>) {
        let Some((spacing, _)) = self.basis().spacing_and_steps() else {
            return;
        };
        if self.layout.beyond == Beyond::Unknown || !self.is_stationary() {
            return;
        }
        for (j, b) in x2.iter().enumerate() {
            for (i, a) in x.iter().enumerate() {
                if (0..a.len()).any(|axis| (a[axis] - b[axis]).abs() * spacing[axis] > 0.5 * TAU) {
                    matrix[(i, j)] = 0.0;
                }
            }
        }
    }

    /// For a stationary density on a regular grid on a line, the waves as functions of the lag.
    fn lag_basis(&self) -> Option<FourierBasis> {
        let (&[spacing], steps) = self
            .basis()
            .spacing_and_steps()
            .filter(|_| self.is_stationary())?
        else {
            return None;
        };
        let period = TAU / spacing;
        FourierBasis::regular(0.0..=0.5 * period, &[period], steps).ok()
    }

    fn by_lag(&self, basis: &FourierBasis) -> Result<&ByLag> {
        let tabulate = || {
            let ones = Mat::ones(basis.size(), 1);
            let sds = self.factor()?.times(ones.as_ref());
            let middle = basis.size() / 2;
            // k(τ) = Σ variance · cos ωτ, and the basis measures its phases from a quarter of the period.
            let at_zero = basis.columns((&[0.0]).into());
            let coefficient =
                |wave: usize| sds[(middle + wave.abs_diff(middle), 0)].powi(2) * at_zero[(wave, 0)];
            let polynomial =
                TrigPolynomial::new(basis.clone(), (0..basis.size()).map(coefficient).collect())?;
            let table = TABLE_TOLERANCES.into_iter().find_map(|tolerance| {
                WaveTable::new(
                    basis,
                    std::slice::from_ref(&polynomial),
                    tolerance,
                    |_, values| [values[0], 0.0],
                )
            });
            Ok(ByLag { polynomial, table })
        };
        self.derived
            .by_lag
            .get_or(tabulate)
            .as_ref()
            .map_err(Clone::clone)
    }

    fn try_matrix(&self, x: Points, x2: Points) -> Result<Mat<f64>> {
        let mut matrix = Mat::zeros(x.len(), x2.len());
        if let Some(basis) = self.lag_basis() {
            let lags = folded_lags(&basis, x, x2);
            let values = match self.by_lag(&basis)? {
                ByLag {
                    table: Some(table), ..
                } => {
                    let mut values = vec![0.0; lags.len()];
                    table.eval_into(
                        &lags,
                        &mut values,
                        &mut vec![0.0; lags.len()],
                        Instructions::Best,
                    );
                    values
                }
                ByLag { polynomial, .. } => polynomial.eval(&lags)?,
            };
            matrix.copy_from(MatRef::from_column_major_slice(&values, x.len(), x2.len()));
        } else {
            let right = self.features(x2)?;
            for rows in ranges(x.len(), BATCH) {
                let left = self.features(x.slice(rows.clone()))?;
                add_product(
                    matrix.subrows_mut(rows.start, rows.len()),
                    1.0,
                    left.transpose(),
                    right.as_ref(),
                );
            }
        }
        self.clear_distant_pairs(x, x2, &mut matrix);
        Ok(matrix)
    }

    /// Weights on the waves, from weights on the kernel matrix.
    fn wave_weights(&self, x: Points, x2: Points, weights: MatRef<f64>) -> Result<WaveWeights> {
        let mut weights = weights.to_owned();
        self.clear_distant_pairs(x, x2, &mut weights);
        let size = self.basis().size();
        if let Some(basis) = self.lag_basis() {
            let at_zero = basis.columns((&[0.0]).into());
            let lags = folded_lags(&basis, x, x2);
            let mut sums = Summary::new(basis)?;
            sums.add(&lags, &entries(weights.as_ref()).collect::<Vec<_>>())?;
            let by_wave = sums
                .projection()
                .into_iter()
                .zip(at_zero.col_as_slice(0))
                .map(|(sum, wave)| sum * wave);
            return Ok(WaveWeights::Diagonal(by_wave.collect()));
        }
        // With the waves B and B′ at the two sets of points, ∂L/∂P is the symmetric part of (BW)B′ᵀ.
        let mut left = Mat::zeros(size, x2.len());
        for rows in ranges(x.len(), BATCH) {
            let waves = self.waves(x.slice(rows.clone()));
            add_product(
                left.as_mut(),
                1.0,
                waves.as_ref(),
                weights.subrows(rows.start, rows.len()),
            );
        }
        let right = self.waves(x2);
        Ok(match (self.structure(), self.factor()?) {
            (Structure::Diagonal, _) => {
                let [left, right] = [left, right].map(|side| side.transpose().to_owned());
                WaveWeights::Diagonal(
                    (0..size)
                        .map(|j| dot(left.col_as_slice(j), right.col_as_slice(j)))
                        .collect(),
                )
            }
            (Structure::Factored, Factor::Dense(c)) => {
                let half = |a: &Mat<f64>, b: &Mat<f64>| {
                    product(a.as_ref(), product(b.transpose(), c.as_ref()).as_ref())
                };
                WaveWeights::Factored(half(&left, &right) + half(&right, &left))
            }
            _ => {
                let half = product(left.as_ref(), right.transpose());
                WaveWeights::Dense(0.5 * (&half + half.transpose()))
            }
        })
    }
}

/// The lag of each pair, by columns, brought into the first half of the period.
fn folded_lags(basis: &FourierBasis, x: Points, x2: Points) -> Vec<f64> {
    let half = basis.domain().upper(0);
    let fold = |lag: f64| {
        if lag <= half {
            lag
        } else {
            (lag - 2.0 * half * (0.5 * lag / half).round())
                .abs()
                .min(half)
        }
    };
    x2.as_slice()
        .iter()
        .flat_map(|b| x.as_slice().iter().map(move |a| fold((a - b).abs())))
        .collect()
}

impl Trainable for GriddedDensity {
    fn parameters(&self) -> Vec<Parameter> {
        self.density.parameters()
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        self.density.set_raw_values(raw);
        self.derived = Arc::default();
    }

    fn raw_values(&self) -> Vec<f64> {
        self.density.raw_values()
    }
}

impl Prior for GriddedDensity {
    fn kernel(&self) -> &dyn Kernel {
        self
    }

    fn domain(&self) -> Option<&Domain> {
        (self.layout.beyond == Beyond::Unknown).then(|| self.basis().domain())
    }

    fn wave_form(&self) -> Option<&dyn WaveForm> {
        Some(self)
    }

    fn planned_error(&self) -> f64 {
        self.layout.error
    }

    fn present_error(&self) -> Result<f64> {
        let Some(domain) = &self.layout.monitored else {
            return Ok(self.layout.error);
        };
        let errors = self
            .layout
            .quadrature
            .errors(&*self.density, domain, MONITORED_PRECISION)?;
        Ok(errors.unwrap_or_default().total())
    }
}

impl WaveForm for GriddedDensity {
    fn basis(&self) -> &FourierBasis {
        self.layout.quadrature.basis()
    }

    fn factor(&self) -> Result<&Factor> {
        self.derived
            .factor
            .get_or(|| self.layout.quadrature.factor(&*self.density))
            .as_ref()
            .map_err(Clone::clone)
    }

    fn structure(&self) -> Structure {
        self.density.structure()
    }

    fn add_wave_gradient(&self, weights: &WaveWeights, gradient: &mut [f64]) -> Result<()> {
        self.layout
            .quadrature
            .pull_back(&*self.density, weights, |weights| {
                self.density.add_gradient(weights, gradient)
            })
    }
}

/// A kernel's methods cannot fail, so they give NaN where the density is invalid.
impl Kernel for GriddedDensity {
    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        self.matrix(Points::whole(x, x.len()), Points::whole(x2, x2.len()))[(0, 0)]
    }

    fn input_dim(&self) -> Option<usize> {
        Some(self.density.frequency_dim())
    }

    fn matrix(&self, x: Points, x2: Points) -> Mat<f64> {
        self.try_matrix(x, x2)
            .unwrap_or_else(|_| Mat::full(x.len(), x2.len(), f64::NAN))
    }

    fn diagonal(&self, x: Points) -> Vec<f64> {
        let variances = |x: Points| {
            self.features(x)
                .map_or_else(|_| vec![f64::NAN; x.len()], |u| column_norms(&u))
        };
        if self.is_stationary() {
            return variances(Points::whole(self.basis().center(), x.dim())).repeat(x.len());
        }
        ranges(x.len(), BATCH)
            .into_iter()
            .flat_map(|rows| variances(x.slice(rows)))
            .collect()
    }

    fn add_gradient(&self, x: Points, x2: Points, weights: MatRef<f64>, gradient: &mut [f64]) {
        if self
            .wave_weights(x, x2, weights)
            .and_then(|weights| self.add_wave_gradient(&weights, gradient))
            .is_err()
        {
            gradient.fill(f64::NAN);
        }
    }

    fn correlation_beyond(&self, axis: usize, distance: f64) -> f64 {
        let has_died = |(spacing, _): (&[f64], &[usize])| distance * spacing[axis] > 0.5 * TAU;
        let is_cleared = self.layout.beyond == Beyond::Uncorrelated && self.is_stationary();
        f64::from(!(is_cleared && self.basis().spacing_and_steps().is_some_and(has_died)))
    }

    fn is_stationary(&self) -> bool {
        self.density.structure() == Structure::Diagonal
    }
}
