use faer::{Mat, MatRef};
use spectral_core::checks::{positive, require};
use spectral_core::internal::{harmonic_sums, turns};
use spectral_core::linalg::add_scaled;
use spectral_core::{
    Kernel, MarkovProcess, Parameter, Points, Result, StateSpaceForm, StateSpaceWeights, Trainable,
    Unit,
};

use crate::parameters::{real, set_list};

/// No rows could show more harmonics of a strength.
const MAX_HARMONICS: usize = 1000;

/// A kernel on a line whose strength repeats, which makes it cyclostationary:
///
/// k(x, x′) = a(x) a(x′) k₀(x, x′), where log a(x) = Σₕ cₕ cos(h · frequency · x) + sₕ sin(h · frequency · x).
///
/// Its parameters are those of k₀, then `modulation_frequency`, and then c₁, s₁, c₂ and so on as `modulation_0` onwards. It has a
/// state-space form if k₀ has one.
#[derive(Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Modulated {
    kernel: Box<dyn Kernel>,
    /// The frequency, and then the coefficients.
    own: Vec<Parameter>,
}

impl Modulated {
    /// With an angular `frequency`, and cₕ and sₕ for each harmonic. A priori those have the deviation h^(−3/2).
    ///
    /// # Errors
    /// If the frequency is not positive, a coefficient is not finite, there are not 1 to 1,000 harmonics, or the kernel
    /// is not for a line.
    pub fn new(
        kernel: impl Kernel + 'static,
        frequency: f64,
        harmonics: &[[f64; 2]],
    ) -> Result<Self> {
        let dim = kernel.input_dim().unwrap_or(1);
        require("the kernel's dimension", dim as f64, dim == 1, "must be 1")?;
        require(
            "the number of harmonics",
            harmonics.len() as f64,
            (1..=MAX_HARMONICS).contains(&harmonics.len()),
            "must be from 1 to 1,000",
        )?;
        let frequency = positive("modulation_frequency", frequency)?;
        let mut own = vec![real("modulation_frequency", frequency, Unit::Frequency(0))?];
        for (index, &value) in harmonics.as_flattened().iter().enumerate() {
            let coefficient = real(&format!("modulation_{index}"), value, Unit::Coefficient)?;
            own.push(coefficient.with_prior_sd(((index / 2 + 1) as f64).powf(-1.5)));
        }
        Ok(Self {
            kernel: Box::new(kernel),
            own,
        })
    }

    /// Each harmonic's multiple, and its cₕ and sₕ.
    fn harmonics(&self) -> impl Iterator<Item = (f64, [f64; 2])> {
        (1..).map(f64::from).zip(
            self.own[1..]
                .chunks_exact(2)
                .map(|pair| [pair[0].raw(), pair[1].raw()]),
        )
    }

    /// a(x).
    pub fn gain(&self, x: f64) -> f64 {
        self.gains(&[x])[0]
    }

    fn gains(&self, x: &[f64]) -> Vec<f64> {
        let mut logs = vec![0.0; x.len()];
        for (multiple, coefficients) in self.harmonics() {
            for (coefficient, wave) in coefficients
                .into_iter()
                .zip(turns(x, multiple * self.own[0].raw()))
            {
                add_scaled(&mut logs, coefficient, &wave);
            }
        }
        logs.into_iter().map(f64::exp).collect()
    }

    /// Adds each point's weight times the derivative of log a there in its own parameters.
    fn add_log_gradient(&self, x: &[f64], weights: &[f64], gradient: &mut [f64]) {
        let (frequency, coefficients) = gradient.split_at_mut(1);
        let levered: Vec<f64> = weights
            .iter()
            .zip(x)
            .map(|(weight, x)| weight * x)
            .collect();
        let count = self.own.len() / 2;
        let [plain, levered] =
            harmonic_sums(x, self.own[0].raw(), [(weights, count), (&levered, count)]);
        for (index, (multiple, [cos, sin])) in self.harmonics().enumerate() {
            coefficients[2 * index] += plain[index].re;
            coefficients[2 * index + 1] += plain[index].im;
            frequency[0] += multiple * (sin * levered[index].re - cos * levered[index].im);
        }
    }

    /// Each entry of a matrix, times a at its row's point and at its column's.
    fn between(&self, x: Points, x2: Points, matrix: MatRef<f64>) -> Mat<f64> {
        let [left, right] = [x, x2].map(|x| self.gains(x.as_slice()));
        Mat::from_fn(left.len(), right.len(), |i, j| {
            left[i] * right[j] * matrix[(i, j)]
        })
    }
}

impl Trainable for Modulated {
    fn parameters(&self) -> Vec<Parameter> {
        [self.kernel.parameters(), self.own.clone()].concat()
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        let (inner, own) = raw.split_at(self.kernel.raw_values().len().min(raw.len()));
        self.kernel.set_raw_values(inner);
        set_list(&mut self.own, own);
    }
}

impl Kernel for Modulated {
    stored_as_itself!();

    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        self.gain(x[0]) * self.gain(x2[0]) * self.kernel.eval(x, x2)
    }

    fn input_dim(&self) -> Option<usize> {
        Some(1)
    }

    fn matrix(&self, x: Points, x2: Points) -> Mat<f64> {
        self.between(x, x2, self.kernel.matrix(x, x2).as_ref())
    }

    fn diagonal(&self, x: Points) -> Vec<f64> {
        let pairs = self
            .kernel
            .diagonal(x)
            .into_iter()
            .zip(self.gains(x.as_slice()));
        pairs.map(|(own, gain)| own * gain * gain).collect()
    }

    fn add_gradient(&self, x: Points, x2: Points, weights: MatRef<f64>, gradient: &mut [f64]) {
        let (inner, own) = gradient.split_at_mut(gradient.len() - self.own.len());
        let mut weights = self.between(x, x2, weights);
        self.kernel.add_gradient(x, x2, weights.as_ref(), inner);
        let values = self.kernel.matrix(x, x2);
        faer::zip!(&mut weights, &values).for_each(|faer::unzip!(weight, value)| *weight *= value);
        for (x, weights) in [(x, weights.as_ref()), (x2, weights.transpose())] {
            self.add_log_gradient(
                x.as_slice(),
                &Vec::from_iter(weights.row_iter().map(|own| own.sum())),
                own,
            );
        }
    }

    fn correlation_beyond(&self, axis: usize, distance: f64) -> f64 {
        self.kernel.correlation_beyond(axis, distance)
    }

    fn state_space_form(&self) -> Option<&dyn StateSpaceForm> {
        self.kernel.state_space_form().map(|_| self as _)
    }
}

fn with_rows_scaled(matrix: MatRef<f64>, factor: impl Fn(usize) -> f64) -> Mat<f64> {
    Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| {
        factor(i) * matrix[(i, j)]
    })
}

/// If the kernel has no state-space form, this one has no processes.
impl StateSpaceForm for Modulated {
    fn processes(&self) -> Vec<MarkovProcess> {
        self.kernel
            .state_space_form()
            .map_or_else(Vec::new, StateSpaceForm::processes)
    }

    fn loadings(&self, x: &[f64]) -> Mat<f64> {
        let Some(inner) = self.kernel.state_space_form() else {
            return Mat::zeros(x.len(), 0);
        };
        let gains = self.gains(x);
        with_rows_scaled(inner.loadings(x).as_ref(), |i| gains[i])
    }

    fn add_state_space_gradient(&self, weights: &StateSpaceWeights, gradient: &mut [f64]) {
        let Some(form) = self.kernel.state_space_form() else {
            return;
        };
        let (inner, own) = gradient.split_at_mut(gradient.len() - self.own.len());
        let by_log =
            |i: usize| weights.loadings.row(i) * weights.loading_weights.row(i).transpose();
        self.add_log_gradient(
            weights.x,
            &Vec::from_iter((0..weights.x.len()).map(by_log)),
            own,
        );
        let gains = self.gains(weights.x);
        let loadings = with_rows_scaled(weights.loadings, |i| gains[i].recip());
        let loading_weights = with_rows_scaled(weights.loading_weights, |i| gains[i]);
        let plain = StateSpaceWeights {
            x: weights.x,
            loadings: loadings.as_ref(),
            loading_weights: loading_weights.as_ref(),
            lengthscale_weights: weights.lengthscale_weights,
        };
        form.add_state_space_gradient(&plain, inner);
    }
}

spectral_core::debug_with!(Modulated, |kernel| { parameters: kernel.parameters() });
stored_kernel!(Modulated { kernel: Box<dyn Kernel>, own: Vec<Parameter> } if |kernel| kernel.own.len() % 2 == 1);
