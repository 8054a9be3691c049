//! The kernel of a cross-spectrum.

use std::sync::Arc;

use faer::Mat;
use spectral_core::internal::Lazy;
use spectral_core::{CrossSpectrum, Kernel, Parameter, Points, Result, Trainable};

use super::pairs::Pairs;
use crate::cross::entries::Entries;
use crate::integral::rule::Rule;

const TOLERANCE: f64 = 1e-12;

/// A cross-spectrum of up to 64 outputs as a kernel. A point is x and then the index of its output, so that outputs need not share
/// their rows. Its error is about 1e-11 of the two standard deviations' product, and it is NaN for an index that no output has.
///
/// ```
/// use spectral_core::{Complex64, CrossSpectrum, Kernel, Trainable};
/// use spectral_spectra::CrossKernel;
///
/// /// The second output echoes the first, three units later.
/// #[derive(Clone)]
/// struct Echo;
/// impl Trainable for Echo {}
/// impl CrossSpectrum for Echo {
///     fn outputs(&self) -> usize { 2 }
///     fn density(&self, i: usize, j: usize, w: f64) -> Complex64 {
///         (if i == j { 1.0 } else { 0.8 } / std::f64::consts::PI / (1.0 + w * w)).into()
///     }
///     fn delay(&self, output: usize) -> f64 { 3.0 * output as f64 }
/// }
///
/// assert!((CrossKernel::new(Echo)?.eval(&[5.0, 0.0], &[8.0, 1.0]) - 0.8).abs() < 1e-9);
/// # Ok::<(), spectral_core::Error>(())
/// ```
#[derive(Clone)]
pub struct CrossKernel<S> {
    spectrum: S,
    rule: Arc<Lazy<Result<Rule>>>,
}

impl<S> std::fmt::Debug for CrossKernel<S> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("CrossKernel").finish_non_exhaustive()
    }
}

impl<S: CrossSpectrum + Trainable + Clone + 'static> CrossKernel<S> {
    /// The kernel of a cross-spectrum.
    ///
    /// # Errors
    /// If it breaks a rule. The error says which, and where.
    pub fn new(spectrum: S) -> Result<Self> {
        let own = Self {
            spectrum,
            rule: Arc::default(),
        };
        own.error().map(|_| own)
    }

    /// Its spectrum, at the present parameters.
    pub fn inner(&self) -> &S {
        &self.spectrum
    }

    /// An estimate of its error.
    ///
    /// # Errors
    /// If the spectrum is invalid at its present parameters. The kernel is then NaN.
    pub fn error(&self) -> Result<f64> {
        Ok(self.rule()?.error)
    }

    fn rule(&self) -> Result<&Rule> {
        let rule = || Entries::rule(Arc::new(self.spectrum.clone()), TOLERANCE);
        self.rule.get_or(rule).as_ref().map_err(Clone::clone)
    }
}

/// For each output, its rows and their x less its delay.
fn by_output(spectrum: &dyn CrossSpectrum, x: Points) -> Vec<(Vec<usize>, Vec<f64>)> {
    let mut all = vec![(Vec::new(), Vec::new()); spectrum.outputs()];
    for (row, point) in x.iter().enumerate() {
        if let &[x, output] = point
            && output == output as usize as f64
            && let Some((rows, places)) = all.get_mut(output as usize)
        {
            rows.push(row);
            places.push(x - spectrum.delay(output as usize));
        }
    }
    all
}

fn fill(matrix: &mut Mat<f64>, spectrum: &dyn CrossSpectrum, rule: &Rule, x: Points, x2: Points) {
    let [left, right] = [x, x2].map(|own| by_output(spectrum, own));
    for (i, (rows, x)) in left.iter().enumerate().filter(|own| !own.1.0.is_empty()) {
        for (j, (columns, x2)) in right.iter().enumerate().filter(|own| !own.1.0.is_empty()) {
            let values = || {
                rule.half_nodes()
                    .as_slice()
                    .iter()
                    .map(|&w| spectrum.density(i, j, w))
            };
            let parts = values()
                .map(|own| own.re)
                .chain(values().map(|own| -own.im));
            let pairs = Pairs {
                rule,
                x: x.into(),
                x2: x2.into(),
            };
            let own = pairs.stationary_matrix(&Vec::from_iter(parts.take(rule.width())));
            for (b, &column) in columns.iter().enumerate() {
                rows.iter()
                    .enumerate()
                    .for_each(|(a, &row)| matrix[(row, column)] = own[(a, b)]);
            }
        }
    }
}

impl<S: CrossSpectrum + Trainable + Clone + 'static> Trainable for CrossKernel<S> {
    fn parameters(&self) -> Vec<Parameter> {
        self.spectrum.parameters()
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        if raw != self.spectrum.raw_values() {
            self.spectrum.set_raw_values(raw);
            self.rule = Arc::default();
        }
    }
}

impl<S: CrossSpectrum + Trainable + Clone + 'static> Kernel for CrossKernel<S> {
    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        self.matrix(Points::whole(x, x.len()), Points::whole(x2, x2.len()))[(0, 0)]
    }

    fn input_dim(&self) -> Option<usize> {
        Some(2)
    }

    fn matrix(&self, x: Points, x2: Points) -> Mat<f64> {
        let mut matrix = Mat::full(x.len(), x2.len(), f64::NAN);
        if let Ok(rule) = self.rule() {
            fill(&mut matrix, &self.spectrum, rule, x, x2);
        }
        matrix
    }
}

/// It is stored as its spectrum.
#[cfg(feature = "serde")]
mod stored {
    use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

    use super::{CrossKernel, CrossSpectrum, Trainable};

    impl<S: Serialize> Serialize for CrossKernel<S> {
        fn serialize<W: Serializer>(&self, serializer: W) -> Result<W::Ok, W::Error> {
            self.spectrum.serialize(serializer)
        }
    }

    impl<'a, S: Deserialize<'a> + CrossSpectrum + Trainable + Clone + 'static> Deserialize<'a>
        for CrossKernel<S>
    {
        fn deserialize<R: Deserializer<'a>>(deserializer: R) -> Result<Self, R::Error> {
            Self::new(S::deserialize(deserializer)?).map_err(R::Error::custom)
        }
    }
}
