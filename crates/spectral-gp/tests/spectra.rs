//! Spectra with edges, tails, changing shapes and lines are kernels like any other: they join, train, solve and save.

use std::f64::consts::PI;

use serde::{Deserialize, Serialize};
use spectral_core::internal::linspace;
use spectral_core::linalg::max_abs;
use spectral_core::{
    Complex64, EvolutionarySpectrum, Generator, Kernel, LineSpectrum, Parameter, SpectralDensity,
    Structure, Trainable,
};
use spectral_gp::{Data, Gp, SavedGp, Solver};
use spectral_kernels::{Matern, Periodic, Product, Smoothness, Sum};
use spectral_spectra::{
    DensityKernel, EvolutionaryKernel, LineKernel, Simulation, Simulator, one_sided_fn,
};

/// Noise with the kernel exp(−|τ| / length). As an evolutionary spectrum or as lines, it is multiplied by 1 + depth cos x.
#[derive(Clone, Serialize, Deserialize)]
struct Rough {
    length: f64,
    depth: f64,
}

impl Rough {
    fn at(&self, w: f64) -> f64 {
        self.length / PI / (1.0 + (self.length * w).powi(2))
    }
}

impl Trainable for Rough {
    fn parameters(&self) -> Vec<Parameter> {
        vec![
            Parameter::positive("length", self.length),
            Parameter::real("depth", self.depth),
        ]
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        (self.length, self.depth) = (raw[0].exp(), raw[1]);
    }
}

impl SpectralDensity for Rough {
    fn density(&self, w: &[f64], w2: &[f64]) -> Complex64 {
        (self.at(w[0]) * f64::from(w == w2)).into()
    }

    fn structure(&self) -> Structure {
        Structure::Diagonal
    }
}

impl EvolutionarySpectrum for Rough {
    fn power(&self, x: &[f64], w: &[f64]) -> f64 {
        (1.0 + self.depth * x[0].cos()).powi(2) * self.at(w[0])
    }
}

impl LineSpectrum for Rough {
    fn cycle_frequencies(&self) -> Vec<f64> {
        vec![-2.0, -1.0, 0.0, 1.0, 2.0]
    }

    fn density(&self, line: usize, w: &[f64]) -> Complex64 {
        let tone = |m: i32| {
            [1.0, 0.5 * self.depth]
                .get(m.unsigned_abs() as usize)
                .copied()
                .unwrap_or(0.0)
        };
        (-1..=1)
            .map(|m| tone(m) * tone(m + 2 - line as i32) * self.at(w[0] - f64::from(m)))
            .sum::<f64>()
            .into()
    }
}

const TRUTH: Rough = Rough {
    length: 0.5,
    depth: 0.6,
};
const START: Rough = Rough {
    length: 1.5,
    depth: 0.2,
};

fn observed(x: &[f64], simulator: Simulator) -> Data {
    let noise = Generator::new(5).normals(x.len());
    let y: Vec<f64> = simulator
        .draw(1, 0)
        .unwrap()
        .iter()
        .zip(noise)
        .map(|(f, noise)| f + 0.1 * noise)
        .collect();
    Data::new(x, &y).unwrap()
}

fn exponential(length: f64) -> Matern {
    Matern::new(Smoothness::Half, 1.0, length).unwrap()
}

#[test]
fn a_density_with_a_heavy_tail_reaches_its_kernels_optimum() {
    let x = linspace(0.0, 60.0, 400);
    let data = observed(&x, Simulation::stationary(TRUTH).at(&x).unwrap());
    let expected = Gp::new(exponential(1.5))
        .hold("variance")
        .train(&data, None)
        .unwrap();
    let found = Gp::from_density(START)
        .hold("depth")
        .tolerance(1e-9)
        .train(&data, None)
        .unwrap();
    assert!(
        (found.objective - expected.objective).abs() < 1e-3,
        "{} against {}",
        found.objective,
        expected.objective
    );
}

#[test]
fn a_density_adds_and_multiplies_on_every_solver_that_takes_a_stationary_kernel() {
    let x = linspace(0.0, 90.0, 700);
    let data = observed(&x, Simulation::stationary(TRUTH).at(&x).unwrap());
    let joined = |rough: &dyn Fn(f64) -> Box<dyn Kernel>| {
        let season = Product::new(vec![
            rough(9.0),
            Box::new(Periodic::new(1.0, 3.0, 1.0).unwrap()),
        ])
        .unwrap();
        Gp::new(Sum::new(vec![rough(2.0), Box::new(season)]).unwrap()).noise_sd(0.5)
    };
    let queries = [0.31, 44.4, 91.0];
    let expected = joined(&|length| Box::new(exponential(length)))
        .solver(Solver::Exact)
        .condition(&data)
        .unwrap()
        .predict(&queries)
        .unwrap();
    let gp = joined(&|length| Box::new(DensityKernel::new(Rough { length, depth: 0.0 }).unwrap()));
    for (solver, allowed) in [
        (Solver::Exact, 1e-9),
        (Solver::Toeplitz, 1e-8),
        (Solver::Iterative, 1e-3),
        (Solver::Neighbours, 0.02),
        (Solver::Fourier, 0.1),
    ] {
        let found = gp
            .clone()
            .solver(solver)
            .condition(&data)
            .unwrap()
            .predict(&queries)
            .unwrap();
        let error = max_abs(found.mean.iter().zip(&expected.mean).map(|(a, b)| a - b));
        assert!(error < allowed, "{solver}: {error:e}");
    }
}

#[test]
fn many_draws_of_a_flat_band_keep_their_variance() {
    let x = linspace(0.0, 4000.0, 20_001);
    let draws = Gp::from_density(one_sided_fn(|f| f64::from(0.5 < f && f < 1.5)))
        .sample(&x, 20, 1)
        .unwrap();
    let variance = draws.squared_norm_l2() / (20.0 * x.len() as f64);
    assert!((variance - 1.0).abs() < 0.012, "{variance}");
}

#[test]
fn a_density_of_infinite_variance_is_named() {
    let data = Data::new(&[0.0, 1.0, 2.0], &[1.0, 2.0, 0.0]).unwrap();
    let error = |density: fn(f64) -> f64| {
        Gp::from_density(one_sided_fn(density))
            .condition(&data)
            .unwrap_err()
            .to_string()
    };
    assert!(error(|f| 1.0 / (1.0 + f)).contains("from its tail"));
    assert!(error(|f| 1.0 / (f * f)).contains("pole at zero"));
}

fn learned_and_saved<K: Kernel + Clone + Serialize + for<'a> Deserialize<'a> + 'static>(
    mut kernel: K,
    data: &Data,
) -> (f64, Vec<f64>) {
    let posterior = Gp::new(kernel.clone()).restarts(0, 1).fit(data).unwrap();
    kernel.set_raw_values(&posterior.gp().kernel().raw_values());
    let text = serde_json::to_string(&SavedGp::new(kernel, &posterior)).unwrap();
    let loaded = serde_json::from_str::<SavedGp<K>>(&text)
        .unwrap()
        .load(Gp::new)
        .unwrap();
    let [before, after] = [&posterior, &loaded].map(|own| own.predict(&[7.7, 61.0]).unwrap().mean);
    assert!(max_abs(before.iter().zip(after).map(|(a, b)| a - b)) < 1e-8);
    (posterior.gp().value("depth").unwrap(), before)
}

#[test]
fn a_modulated_noise_is_learned_alike_as_an_evolutionary_spectrum_and_as_lines() {
    let x = linspace(0.0, 60.0, 450);
    let data = observed(&x, Simulation::evolutionary(TRUTH).at(&x).unwrap());
    let (depth, means) =
        learned_and_saved(EvolutionaryKernel::new(START, 0.0..=60.0).unwrap(), &data);
    let (other_depth, other_means) = learned_and_saved(LineKernel::new(START).unwrap(), &data);
    assert!(
        (depth - 0.6).abs() < 0.1 && (depth - other_depth).abs() < 1e-3,
        "{depth} and {other_depth}"
    );
    assert!(max_abs(means.iter().zip(other_means).map(|(a, b)| a - b)) < 1e-3);
}
