//! Table 3 of Samo and Roberts (2015): kernels fitted to that of time-inverted fractional Brownian motion.

use anyhow::{Context, Result};
use rayon::prelude::*;
use spectral_core::internal::{linspace, mean_and_variance};
use spectral_core::linalg::entries;
use spectral_core::{Generator, Kernel, Mat, Trainable};
use spectral_gp::{Lbfgs, fit_kernel};
use spectral_kernels::*;
use spectral_plot::{Colour, Figure, Panel};

use super::Setting;
use crate::report::Outcome;

const FAMILIES: [&str; 5] = ["s_se", "ss", "ns_se", "ns_ma12", "ns_ma32"];
/// The paper's grid, as far as it states it.
const FIRST_X: f64 = 0.01;
const MESH: f64 = 0.02;
const POINTS: usize = 50;

fn random_kernel(family: &str, scale: f64, rng: &mut Generator) -> Result<Box<dyn Kernel>> {
    let mut between = |low: f64, high: f64| low * (high / low).powf(rng.uniform());
    let mut pair = |_| {
        let length = between(0.005, 3.0);
        PairComponent::new(
            scale * between(0.1, 1.0) / length.min(1.0),
            length,
            [between(0.05, 2.0) / length, between(0.05, 2.0) / length],
        )
    };
    let pairs: Vec<PairComponent> = (0..5).map(&mut pair).collect();
    let separable =
        |smoothness| GeneralizedSpectral::new(GeneralizedForm::Separable, smoothness, &pairs);
    Ok(match family {
        "s_se" => Box::new(SpectralMixture::new(
            &pairs
                .iter()
                .map(|p| MixtureComponent::new(p.variance, p.lengthscales[0], p.frequencies[0][0]))
                .collect::<Vec<_>>(),
        )?),
        "ss" => Box::new(SparseSpectrum::new(
            scale,
            &pairs
                .iter()
                .map(|p| p.frequencies[0][0])
                .collect::<Vec<_>>(),
        )?),
        "ns_se" => Box::new(separable(Smoothness::Gaussian)?),
        "ns_ma12" => Box::new(separable(Smoothness::Half)?),
        _ => Box::new(separable(Smoothness::ThreeHalves)?),
    })
}

/// The kernel to be fitted, on the grid without its first few points.
struct Target {
    x: Vec<f64>,
    matrix: Mat<f64>,
    mean: f64,
}

impl Target {
    fn new(hurst: f64, dropped: usize) -> Result<Self> {
        let x = linspace(FIRST_X, FIRST_X + MESH * (POINTS - 1) as f64, POINTS).split_off(dropped);
        let matrix =
            reference::inverted_fractional_brownian(hurst)?.matrix((&x).into(), (&x).into());
        let mean = entries(matrix.as_ref()).sum::<f64>() / (x.len() * x.len()) as f64;
        Ok(Self { x, matrix, mean })
    }

    /// The error of the best Toeplitz matrix, which no stationary kernel can beat.
    fn stationary_floor(&self) -> f64 {
        let n = self.x.len();
        let squares = |lag: usize| {
            let diagonal: Vec<f64> = (lag..n).map(|i| self.matrix[(i, i - lag)]).collect();
            mean_and_variance(&diagonal).1 * (n - lag) as f64
        };
        (squares(0) + 2.0 * (1..n).map(squares).sum::<f64>()).sqrt() / n as f64 / self.mean
    }

    /// A first round starts afresh. Each later one draws one component anew, and keeps the rest of the best.
    fn fit(&self, family: &str, setting: &Setting) -> Result<(f64, Box<dyn Kernel>)> {
        let mut best: Option<(f64, Box<dyn Kernel>)> = None;
        for round in 0..setting.pick(if family.starts_with("ns") { 8 } else { 1 }, 1) {
            let attempt = |seed: u64| {
                let mut kernel =
                    random_kernel(family, self.mean, &mut Generator::new(100 * round + seed))
                        .ok()?;
                if let Some((_, best)) = &best {
                    let mut raw = best.raw_values();
                    let at = 4 * (seed as usize % 5);
                    raw[at..at + 4].copy_from_slice(&kernel.raw_values()[at..at + 4]);
                    kernel.set_raw_values(&raw);
                }
                let optimizer = Lbfgs::default()
                    .max_iterations(setting.pick(400, 15))
                    .min_gain(1e-3);
                let error =
                    fit_kernel(&mut *kernel, &self.x, self.matrix.as_ref(), optimizer).ok()?;
                Some((error / self.mean, kernel))
            };
            let tried: Vec<_> = (0..setting.pick(6, 2))
                .into_par_iter()
                .filter_map(attempt)
                .collect();
            best = best
                .into_iter()
                .chain(tried)
                .min_by(|a, b| a.0.total_cmp(&b.0));
        }
        best.with_context(|| format!("no start of {family} could be fitted"))
    }
}

pub fn run(setting: &Setting) -> Result<Outcome> {
    let note = "Root mean square errors over the kernel's mean, on x = 0.01, 0.03, …, 0.99, with five components and the best of a seeded search by that same error. The paper heads two columns NS-MA12; the second is taken to be Matérn-3/2. matched_start is the first x from which a stationary kernel could reach the published figure, and the row after it repeats a nonstationary fit from there.";
    let mut outcome = Outcome::new("Table 3 of Samo and Roberts (2015)", note);
    let mut panels = Vec::new();
    for (name, hurst, published) in [
        ("h02", 0.2, [0.22, 0.26, 0.09, 0.08, 0.08]),
        ("h05", 0.5, [0.48, 0.49, 0.09, 0.07, 0.08]),
        ("h08", 0.8, [0.37, 0.37, 0.10, 0.09, 0.08]),
    ] {
        let target = Target::new(hurst, 0)?;
        let x = &target.x;
        outcome
            .value(
                format!("{name}_stationary_floor"),
                None,
                target.stationary_floor(),
            )
            .remark("the best Toeplitz matrix");
        let mut panel = Panel::new(&format!("h = {hurst}"), "x", "k(x, 0.49)").dots(
            "true",
            Colour::Grey,
            x,
            target.matrix.col_as_slice(24),
        );
        for (colour, (family, published)) in FAMILIES.into_iter().zip(published).enumerate() {
            let (error, kernel) = target.fit(family, setting)?;
            outcome
                .value(format!("{name}_{family}"), Some(published), error)
                .judge(0.005);
            panel = panel.line(
                family,
                Colour::nth(colour),
                x,
                kernel.matrix(x.into(), (&x[24..25]).into()).col_as_slice(0),
            );
        }
        panels.push(panel);
        let shorter: Vec<Target> = (0..POINTS - 2)
            .map(|dropped| Target::new(hurst, dropped))
            .collect::<Result<_>>()?;
        let matched = shorter
            .iter()
            .find(|target| target.stationary_floor() <= published[0])
            .context("no start matches")?;
        outcome.value(format!("{name}_matched_start"), None, matched.x[0]);
        outcome
            .value(
                format!("{name}_matched_ns_ma12"),
                Some(published[3]),
                matched.fit("ns_ma12", setting)?.0,
            )
            .judge(0.005);
    }
    outcome.figures.push(Figure::default().row(320.0, panels));
    Ok(outcome)
}
