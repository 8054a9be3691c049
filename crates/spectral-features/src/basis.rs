use std::collections::BTreeMap;
use std::f64::consts::TAU;
use std::sync::Arc;

use faer::Mat;
use num_complex::Complex64;
use spectral_core::checks::{check_equal, check_size, positive, validate_grid};
use spectral_core::internal::tensor_points;
use spectral_core::linalg::dot;
use spectral_core::{Domain, FeatureMap, FrequencyGrid, Points, Result, WaveFrequencies, Waves};

use crate::fft::over_modes;

pub(crate) const MAX_WAVES: usize = 1 << 24;

/// Real waves on a domain: a constant, and a cosine and a sine for each of H frequencies.
///
/// The 2H + 1 functions are laid out about the constant, at index H: index H + j is cos ωⱼ·(x − center), and H − j is
/// sin ωⱼ·(x − center). On a regular lattice of frequencies, sums over data and evaluation use fast transforms.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct FourierBasis {
    domain: Domain,
    center: Vec<f64>,
    layout: Layout,
}

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
enum Layout {
    Lattice {
        spacing: Vec<f64>,
        steps: Vec<usize>,
    },
    /// The frequency at each index, negative below the middle.
    List(Arc<Vec<f64>>),
}

impl Layout {
    /// These frequencies, after their negatives and zero.
    fn about_zero(positive: Points) -> Self {
        let negative = positive.iter().rev().flatten().map(|w| -w);
        let all = negative
            .chain(vec![0.0; positive.dim()])
            .chain(positive.as_slice().iter().copied());
        Self::List(Arc::new(all.collect()))
    }
}

impl FourierBasis {
    /// Waves with the given period on each axis, of up to `steps` cycles in it, centred on the domain.
    ///
    /// # Errors
    /// If the domain or a period is invalid, their dimensions differ, or there would be too many
    /// waves.
    pub fn regular(domain: impl Into<Domain>, period: &[f64], steps: &[usize]) -> Result<Self> {
        let domain = domain.into();
        domain.validate()?;
        check_equal("periods, one for each axis", domain.dim(), period.len())?;
        check_equal("step counts, one for each axis", domain.dim(), steps.len())?;
        let spacing = period
            .iter()
            .map(|&period| Ok(TAU / positive("period", period)?))
            .collect::<Result<_>>()?;
        Self::lattice(domain.center(), domain, spacing, steps.to_vec())
    }

    /// A basis for `domain` with `steps` cycles on each axis, whose period is 1.5 times the domain's width.
    ///
    /// Any kernel on a line can be trained from a [`Summary`](crate::Summary) in this basis, if `steps` resolves it.
    ///
    /// # Errors
    /// If the domain is invalid, or there would be too many waves.
    pub fn padded(domain: impl Into<Domain>, steps: usize) -> Result<Self> {
        let domain = domain.into();
        let period: Vec<f64> = (0..domain.dim())
            .map(|axis| 1.5 * domain.width(axis))
            .collect();
        Self::regular(domain, &period, &vec![steps; period.len()])
    }

    pub(crate) fn lattice(
        center: Vec<f64>,
        domain: Domain,
        spacing: Vec<f64>,
        steps: Vec<usize>,
    ) -> Result<Self> {
        let size = steps.iter().map(|&m| 2.0 * m as f64 + 1.0).product();
        check_size(
            "the number of waves",
            size,
            MAX_WAVES,
            "use fewer steps, a looser tolerance or random features",
        )?;
        Ok(Self {
            domain,
            center,
            layout: Layout::Lattice { spacing, steps },
        })
    }

    /// The waves of a grid, centred on the origin, and the quadrature weight of the signed frequency at each index.
    pub(crate) fn from_grid(
        grid: &dyn FrequencyGrid,
        domain: impl Into<Domain>,
    ) -> Result<(Self, Vec<f64>)> {
        let domain = domain.into();
        let w = grid.frequencies();
        domain.validate()?;
        validate_grid(grid)?;
        check_equal("the grid's dimension", domain.dim(), w.dim())?;
        let center = vec![0.0; w.dim()];
        let (basis, places): (Self, Vec<usize>) = match grid.spacing() {
            Some(spacing) => {
                let index = |w: f64, axis: usize| (w / spacing[axis]).round();
                let reach = |axis| {
                    w.axis(axis)
                        .map(|w| index(w, axis).abs() as usize)
                        .max()
                        .unwrap_or(0)
                };
                let steps: Vec<usize> = (0..w.dim()).map(reach).collect();
                let basis = Self::lattice(center, domain, spacing.to_vec(), steps.clone())?;
                let place = |w: &[f64]| {
                    (0..w.len()).fold(0, |at, a| {
                        at * (2 * steps[a] + 1) + (index(w[a], a) + steps[a] as f64) as usize
                    })
                };
                (basis, w.iter().map(place).collect())
            }
            None => Self::list(center, domain, w.iter()),
        };
        let mut weights = vec![0.0; basis.size()];
        let last = basis.size() - 1;
        for (place, weight) in places.into_iter().zip(grid.weights()) {
            weights[place] += 0.5 * weight;
            weights[last - place] += 0.5 * weight;
        }
        Ok((basis, weights))
    }

    /// A basis for any frequencies, and the index of each one's cosine. Opposite and equal frequencies share a wave.
    pub(crate) fn list<'a>(
        center: Vec<f64>,
        domain: Domain,
        w: impl Iterator<Item = &'a [f64]>,
    ) -> (Self, Vec<usize>) {
        let mut seen = BTreeMap::new();
        let mut positive = Vec::<Vec<f64>>::new();
        let mut number = |w: &[f64]| {
            let Some(sign) = w.iter().find(|&&w| w != 0.0).map(|w| w.signum()) else {
                return 0;
            };
            let w: Vec<f64> = w.iter().map(|w| sign * w + 0.0).collect();
            *seen
                .entry(w.iter().map(|w| w.to_bits()).collect::<Vec<_>>())
                .or_insert_with(|| {
                    positive.push(w);
                    positive.len()
                })
        };
        let numbers: Vec<usize> = w.map(&mut number).collect();
        let layout = Layout::about_zero(Points::whole(&positive.concat(), center.len()));
        let places = numbers
            .iter()
            .map(|number| positive.len() + number)
            .collect();
        (
            Self {
                domain,
                center,
                layout,
            },
            places,
        )
    }

    pub(crate) fn from_waves(waves: &Waves) -> Result<Self> {
        let domain = waves.domain.clone();
        let dim = domain.dim();
        domain.validate()?;
        check_equal("coordinates of the waves' centre", dim, waves.center.len())?;
        let center = waves.center.to_vec();
        match waves.frequencies {
            WaveFrequencies::Lattice { spacing, steps } => {
                check_equal("spacings, one for each axis", dim, spacing.len())?;
                check_equal("step counts, one for each axis", dim, steps.len())?;
                let spacing = spacing.iter().map(|&own| positive("spacing", own));
                Self::lattice(
                    center,
                    domain,
                    spacing.collect::<Result<_>>()?,
                    steps.to_vec(),
                )
            }
            WaveFrequencies::List(positive) => {
                let layout = Layout::about_zero(Points::new(positive, dim)?);
                Ok(Self {
                    domain,
                    center,
                    layout,
                })
            }
        }
    }

    pub(crate) fn wave_frequencies(&self) -> WaveFrequencies<'_> {
        match &self.layout {
            Layout::Lattice { spacing, steps } => WaveFrequencies::Lattice { spacing, steps },
            Layout::List(all) => WaveFrequencies::List(&all[(all.len() + self.center.len()) / 2..]),
        }
    }

    /// The same waves, on another domain.
    ///
    /// # Errors
    /// If the domain is invalid or has another dimension.
    pub fn on(&self, domain: impl Into<Domain>) -> Result<Self> {
        let domain = domain.into();
        domain.validate()?;
        check_equal("the domain's dimension", self.center.len(), domain.dim())?;
        Ok(Self {
            domain,
            ..self.clone()
        })
    }

    /// Whether it has the frequencies of `other`, in the same order.
    pub fn has_frequencies_of(&self, other: &Self) -> bool {
        self.layout == other.layout && self.center.len() == other.center.len()
    }

    /// The number of functions, 2H + 1.
    pub fn size(&self) -> usize {
        match &self.layout {
            Layout::Lattice { steps, .. } => steps.iter().map(|m| 2 * m + 1).product(),
            Layout::List(all) => all.len() / self.center.len(),
        }
    }

    /// The box in which the waves are used.
    pub fn domain(&self) -> &Domain {
        &self.domain
    }

    /// The point at which every phase is zero.
    pub fn center(&self) -> &[f64] {
        &self.center
    }

    /// On a lattice, Δω and the largest multiple of it, for each axis.
    pub fn spacing_and_steps(&self) -> Option<(&[f64], &[usize])> {
        match &self.layout {
            Layout::Lattice { spacing, steps } => Some((spacing, steps)),
            Layout::List(_) => None,
        }
    }

    /// The angular frequency at each index, one after another. Those below the middle are negated.
    pub fn frequencies(&self) -> Vec<f64> {
        match &self.layout {
            Layout::List(all) => all.to_vec(),
            Layout::Lattice { spacing, steps } => {
                let axis =
                    |(&dw, &m): (&f64, &usize)| over_modes(&[m], 0.0, |_, _, k| k as f64 * dw);
                tensor_points(&spacing.iter().zip(steps).map(axis).collect::<Vec<_>>())
            }
        }
    }

    /// The domain, widened at its start and at its end by shares of the length that the period has to spare. Waves
    /// that are not on a lattice have no period, and keep their domain.
    pub fn widened_domain(&self, before: f64, after: f64) -> Domain {
        let Some((spacing, _)) = self.spacing_and_steps() else {
            return self.domain.clone();
        };
        let range = |(axis, spacing): (usize, &f64)| {
            let spare = (TAU / spacing - self.domain.width(axis)).max(0.0);
            self.domain.lower(axis) - before * spare..=self.domain.upper(axis) + after * spare
        };
        spacing
            .iter()
            .enumerate()
            .map(range)
            .collect::<Vec<_>>()
            .into()
    }

    pub(crate) fn centered(self, center: Vec<f64>) -> Self {
        Self { center, ..self }
    }

    /// The lattice that holds every product of two of these waves, and each index's distance from its middle.
    pub(crate) fn doubled(&self) -> Option<(Self, Vec<usize>)> {
        let (spacing, steps) = self.spacing_and_steps()?;
        let offsets = over_modes(steps, 0, |at, axis, k| {
            at * (4 * steps[axis] as i64 + 1) + k
        });
        let layout = Layout::Lattice {
            spacing: spacing.to_vec(),
            steps: steps.iter().map(|m| 2 * m).collect(),
        };
        Some((
            Self {
                layout,
                ..self.clone()
            },
            offsets
                .iter()
                .map(|at| at.unsigned_abs() as usize)
                .collect(),
        ))
    }

    /// exp(iω·(x − center)) at each index.
    pub(crate) fn exponentials(&self, x: &[f64]) -> Vec<Complex64> {
        let offset: Vec<f64> = x
            .iter()
            .zip(&self.center)
            .map(|(x, center)| x - center)
            .collect();
        match &self.layout {
            Layout::List(all) => all
                .chunks(x.len())
                .map(|w| Complex64::cis(dot(w, &offset)))
                .collect(),
            Layout::Lattice { spacing, steps } => {
                let axes: Vec<_> = (0..x.len())
                    .map(|axis| powers(spacing[axis] * offset[axis], steps[axis]))
                    .collect();
                over_modes(steps, Complex64::ONE, |value, axis, k| {
                    let power = axes[axis][k.unsigned_abs() as usize];
                    value * if k < 0 { power.conj() } else { power }
                })
            }
        }
    }
}

/// exp(ik·angle) for k up to `last`. Fresh starts keep rounding from building up.
fn powers(angle: f64, last: usize) -> Vec<Complex64> {
    let turn = Complex64::cis(angle);
    let mut value = Complex64::ONE;
    let next = |k: usize| {
        value = if k.is_multiple_of(16) {
            Complex64::cis(angle * k as f64)
        } else {
            value * turn
        };
        value
    };
    (0..=last).map(next).collect()
}

/// Turns sums against exp(iω·x) into sums against the real waves.
pub(crate) fn write_real(exponentials: &[Complex64], out: &mut [f64]) {
    let middle = exponentials.len() / 2;
    for (index, (out, value)) in out.iter_mut().zip(exponentials).enumerate() {
        *out = if index < middle { -value.im } else { value.re };
    }
}

/// Turns weights on exp(iω·x) into coefficients of the real waves.
#[inline(always)]
pub(crate) fn mix_signs(
    index: usize,
    size: usize,
    weight: impl Fn(usize) -> Complex64,
) -> Complex64 {
    let mirror = size - 1 - index;
    match index.cmp(&mirror) {
        std::cmp::Ordering::Greater => weight(index) + weight(mirror),
        std::cmp::Ordering::Equal => weight(index),
        std::cmp::Ordering::Less => Complex64::I * (weight(mirror) - weight(index)),
    }
}

/// Turns coefficients of the real waves into weights on exp(iω·x).
#[inline(always)]
pub(crate) fn signed_weight(
    index: usize,
    size: usize,
    coefficient: impl Fn(usize) -> Complex64,
) -> Complex64 {
    let mirror = size - 1 - index;
    match index.cmp(&mirror) {
        std::cmp::Ordering::Greater => {
            0.5 * (coefficient(index) - Complex64::I * coefficient(mirror))
        }
        std::cmp::Ordering::Equal => coefficient(index),
        std::cmp::Ordering::Less => 0.5 * (coefficient(mirror) + Complex64::I * coefficient(index)),
    }
}

/// The adjoint of [`mix_signs`], which carries derivatives from the real waves back to exp(iω·x).
#[inline(always)]
pub(crate) fn unmix_signs(
    index: usize,
    size: usize,
    derivative: impl Fn(usize) -> Complex64,
) -> Complex64 {
    signed_weight(index, size, derivative) * if 2 * index + 1 == size { 1.0 } else { 2.0 }
}

impl FeatureMap for FourierBasis {
    fn rank(&self) -> usize {
        self.size()
    }

    fn input_dim(&self) -> usize {
        self.center.len()
    }

    fn domain(&self) -> Option<&Domain> {
        Some(&self.domain)
    }

    fn write_features(&self, x: &[f64], out: &mut [f64]) {
        write_real(&self.exponentials(x), out);
    }
}

impl FourierBasis {
    /// The waves with a *column* for each point, whether or not it lies in the domain.
    pub fn columns(&self, x: spectral_core::Points) -> Mat<f64> {
        let mut out = Mat::zeros(self.size(), x.len());
        x.iter()
            .enumerate()
            .for_each(|(index, x)| self.write_features(x, out.col_as_slice_mut(index)));
        out
    }
}

spectral_core::deserialize_checked!(FourierBasis { domain: Domain, center: Vec<f64>, layout: Layout } if |basis| {
    let dim = basis.domain.dim();
    let is_whole = match &basis.layout {
        Layout::Lattice { spacing, steps } => {
            let size: f64 = steps.iter().map(|&m| 2.0 * m as f64 + 1.0).product();
            spacing.len() == dim && steps.len() == dim && spacing.iter().all(|&dw| dw > 0.0) && size <= MAX_WAVES as f64
        }
        Layout::List(all) => dim > 0 && all.len() % (2 * dim) == dim,
    };
    is_whole && basis.center.len() == dim && basis.domain.validate().is_ok()
});
