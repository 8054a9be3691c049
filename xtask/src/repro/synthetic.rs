//! Table 3 of Jawaid et al. (2026).

use anyhow::Result;
use rayon::prelude::*;
use spectral_auto::{ModelKind, Options};
use spectral_baselines::{DensityRecipe, Training};
use spectral_core::internal::{linspace, mean_and_variance};
use spectral_core::{Generator, Grid, Kernel};
use spectral_gp::{Data, Gp, Posterior, Trend, kl_divergence, relative_error};
use spectral_kernels::{DensityNetwork, Lsk, NetworkOutput, Scaled};
use spectral_plot::Figure;

use super::Setting;
use super::fitted::Fitted;
use crate::data::{Split, noisy};
use crate::report::Outcome;

const METHODS: [&str; 6] = ["rbf", "nnk", "ngsm", "dkl", "real", "complex"];
/// The real network, which has the best published figures.
const BEST_METHOD: usize = 4;
/// For each kernel and method: the error, NLPD and KL divergence, each with its interval.
const PUBLISHED: [[[f64; 6]; 6]; 2] = [
    [
        [0.942, 0.037, -1.94, 0.08, 6.3, 2.6],
        [1.482, 0.648, -1.94, 0.08, 5.7, 2.2],
        [0.961, 0.062, -1.84, 0.14, 8.4, 2.1],
        [3.735, 2.937, -0.40, 0.55, 30.4, 5.0],
        [0.777, 0.172, -1.95, 0.07, 6.5, 4.2],
        [0.815, 0.149, -1.85, 0.14, 8.5, 4.0],
    ],
    [
        [1.345, 0.296, 0.03, 0.68, 704.0, 653.5],
        [1.0, 0.0, 1.46, 0.25, 4075.7, 2017.3],
        [0.568, 0.172, -0.35, 0.25, 13.4, 2.5],
        [3.094, 0.55, 1.49, 1.22, 39.0, 6.8],
        [0.575, 0.141, -0.56, 0.15, 10.7, 2.9],
        [0.769, 0.089, -0.55, 0.17, 10.3, 2.5],
    ],
];

fn fit(method: &str, data: &Data, seed: u64, steps: usize) -> Result<Posterior> {
    let training = Training::default().steps(steps);
    let reach = data.domain().upper(0);
    let gp = match method {
        "rbf" => return Ok(spectral_baselines::rbf(data)?.seed(seed).fit(data)?),
        "nnk" => return Ok(spectral_baselines::nnk(data)?.seed(seed).fit(data)?),
        "ngsm" => {
            training
                .train(&spectral_baselines::neural_gsm(data, seed)?, data, None)?
                .0
        }
        "dkl" => {
            training
                .train(&spectral_baselines::deep_kernel(data, seed)?, data, None)?
                .0
        }
        _ => {
            let output = if method == "real" {
                NetworkOutput::Real
            } else {
                NetworkOutput::Complex
            };
            let network = DensityNetwork::builder(&[10.0])
                .input_scale(10.0 * reach)
                .output(output)
                .seed(seed)
                .build()?;
            let recipe =
                DensityRecipe::new(network, Grid::symmetric(&[10.0], &[127])?, -reach..=reach);
            recipe
                .noise_sd(0.3 * mean_and_variance(data.y()).1.sqrt())
                .training(training)
                .fit(data, None)?
                .gp
        }
    };
    Ok(gp.condition(data)?)
}

pub(super) struct Case {
    pub name: &'static str,
    kernel: Box<dyn Kernel>,
    pub noise_sd: f64,
    pub reach: f64,
}

impl Case {
    pub fn truth(&self) -> Gp {
        Gp::new(self.kernel.clone()).noise_sd(self.noise_sd)
    }
}

pub(super) fn cases() -> Result<[Case; 2]> {
    Ok([
        Case {
            name: "lsk",
            kernel: Box::new(Lsk::new(0.5)?),
            noise_sd: 1e-3_f64.sqrt(),
            reach: 5.0,
        },
        Case {
            name: "hmk",
            kernel: Box::new(super::approximation::paper_hmk()?),
            noise_sd: 0.1,
            reach: 2.0,
        },
    ])
}

/// The models that the paper lacks. They get its zero mean.
fn own_model(method: &str, case: &Case, data: &Data, seed: u64) -> Result<Fitted> {
    let options = Options::default().seed(seed).trend(Trend::None);
    match method {
        "truth" => Ok(case.truth().condition(data)?.into()),
        "scaled_truth" => Ok(scaled_truth(case.kernel.clone(), case.noise_sd, data)?.into()),
        "density" => Fitted::with_options(data, &options.model(ModelKind::Density)),
        _ => Fitted::with_options(data, &options),
    }
}

/// The true kernel and noise, with only the kernel's overall size learned from the rows.
pub fn scaled_truth(
    kernel: impl Kernel + 'static,
    noise_sd: f64,
    data: &Data,
) -> Result<Posterior> {
    let scaled = Gp::new(Scaled::new(1.0, kernel)?).noise_sd(noise_sd);
    let parameters = scaled.parameters();
    let held = parameters
        .iter()
        .skip(1)
        .fold(scaled, |gp, parameter| gp.hold(parameter.name()));
    Ok(held.fit(data)?)
}

fn draw(truth: &Gp, reach: f64, seed: u64) -> Result<Split> {
    let mut rng = Generator::new(seed);
    let test = (0..50).map(|_| rng.within(-reach..reach)).collect();
    let x = [linspace(-reach, reach, 35), test].concat();
    let y = noisy(
        &truth.sample(&x, 1, seed + 100)?,
        truth.value("noise_sd")?,
        seed,
    );
    Split::by(&Data::new(&x, &y)?, |row| row >= 35)
}

/// The kernel's error, the joint NLPD, the divergence from the true posterior, and the pointwise NLPD.
fn measure(fit: &Fitted, truth: &Gp, split: &Split) -> Result<[f64; 4]> {
    let x = split.test.x();
    let own = fit.predictive(x)?;
    let exact = Fitted::from(truth.condition(&split.train)?).predictive(x)?;
    Ok([
        relative_error(
            fit.kernel(x)?.as_ref(),
            truth.kernel().matrix(x, x).as_ref(),
        )?,
        fit.joint_nlpd(split)?,
        kl_divergence((&own.0, own.1.as_ref()), (&exact.0, exact.1.as_ref()))?,
        fit.score(split)?.nlpd,
    ])
}

pub fn run(setting: &Setting) -> Result<Outcome> {
    let note = "Means over ten data sets, measured as in the authors' public script: the kernel's error at the test points, the joint NLPD, and KL(model ‖ true posterior). Every row misses if it lies above the published interval. density is set against the best published method, and its kernel error against that method's mean. scaled_truth is the true kernel with only its size learned.";
    let mut outcome = Outcome::new("Table 3 of Jawaid et al. (2026)", note);
    for (case, published) in cases()?.iter().zip(PUBLISHED) {
        let Case { name, reach, .. } = *case;
        let truth = case.truth();
        let splits: Vec<Split> = (0..setting.pick(10, 2))
            .map(|seed| draw(&truth, reach, seed))
            .collect::<Result<_>>()?;
        let mut best = published[BEST_METHOD];
        best[1] = 0.0;
        let papers = METHODS.into_iter().zip(published.map(Some));
        let others = [
            ("density", Some(best)),
            ("default", None),
            ("truth", None),
            ("scaled_truth", None),
        ];
        let mut panels = Vec::new();
        for (method, published) in papers.chain(others) {
            let fit_one = |(seed, split): (usize, &Split)| {
                let fitted = if METHODS.contains(&method) {
                    fit(method, &split.train, seed as u64, setting.pick(2000, 60))?.into()
                } else {
                    own_model(method, case, &split.train, seed as u64)?
                };
                Ok((measure(&fitted, &truth, split)?, fitted))
            };
            let results: Vec<([f64; 4], Fitted)> = splits
                .par_iter()
                .enumerate()
                .map(fit_one)
                .collect::<Result<_>>()?;
            // The paper's NLPD is joint, but the pointwise one is held to it too.
            for (index, (metric, column)) in
                [("error", 0), ("joint_nlpd", 2), ("kl", 4), ("nlpd", 2)]
                    .into_iter()
                    .enumerate()
            {
                if method == "truth" && column != 2 {
                    continue;
                }
                let values: Vec<f64> = results.iter().map(|result| result.0[index]).collect();
                outcome
                    .mean(
                        format!("{name}_{method}_{metric}"),
                        published.map(|p| p[column]),
                        &values,
                    )
                    .judge(published.map_or(0.0, |p| p[column + 1]));
            }
            panels.push(
                results[0]
                    .1
                    .panel(&format!("{name}, {method}"), &splits[0])?,
            );
        }
        let mut panels = panels.into_iter();
        let row = |figure: Figure, _| figure.row(250.0, panels.by_ref().take(3).collect());
        outcome.figures.push((0..3).fold(Figure::default(), row));
    }
    Ok(outcome)
}
