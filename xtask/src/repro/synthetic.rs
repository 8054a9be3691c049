//! Table 3 of Jawaid et al. (2026).

use anyhow::Result;
use rand::RngExt;
use rayon::prelude::*;
use spectral_baselines::{DensityRecipe, Training};
use spectral_cli::plot::Figure;
use spectral_core::internal::{linspace, mean_and_variance, rng};
use spectral_core::{Grid, Kernel, Mat};
use spectral_gp::{Data, Gp, Posterior, kl_divergence, relative_error};
use spectral_kernels::{DensityNetwork, Lsk, NetworkOutput};

use super::{Setting, posterior_panel};
use crate::data::{Split, noisy};
use crate::report::Outcome;

const METHODS: [&str; 6] = ["rbf", "nnk", "ngsm", "dkl", "real", "complex"];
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

/// The predictive distribution of the held-out observations.
fn predictive(posterior: &Posterior, split: &Split) -> Result<(Vec<f64>, Mat<f64>)> {
    let (mean, mut covariance) = posterior.predict_joint(split.test.x())?;
    posterior
        .gp()
        .noise_sd_at(split.test.x())
        .iter()
        .enumerate()
        .for_each(|(i, sd)| covariance[(i, i)] += sd * sd);
    Ok((mean, covariance))
}

pub fn run(setting: &Setting) -> Result<Outcome> {
    let note = "Means over ten data sets. The kernel's error is taken at the test points, and the divergence is KL(true posterior ‖ model) of the noisy test values; the paper states neither choice. The default model is a seventh method.";
    let mut outcome = Outcome::new("Table 3 of Jawaid et al. (2026)", note);
    let cases: [(&str, Box<dyn Kernel>, f64, f64); 2] = [
        ("lsk", Box::new(Lsk::new(0.5)?), 5.0, 1e-3),
        (
            "hmk",
            Box::new(super::approximation::paper_hmk()?),
            2.0,
            1e-2,
        ),
    ];
    for ((name, kernel, reach, noise), published) in cases.into_iter().zip(PUBLISHED) {
        let truth = Gp::new(kernel).noise_sd(noise.sqrt());
        let draw = |seed: u64| {
            let mut rng = rng(seed);
            let x = [
                linspace(-reach, reach, 35),
                (0..50).map(|_| rng.random_range(-reach..reach)).collect(),
            ]
            .concat();
            Split::by(
                &Data::new(
                    &x,
                    &noisy(&truth.sample(&x, 1, seed + 100)?, noise.sqrt(), seed),
                )?,
                |row| row >= 35,
            )
        };
        let splits = (0..setting.pick(10, 2))
            .map(draw)
            .collect::<Result<Vec<_>>>()?;
        let exact = splits
            .iter()
            .map(|split| truth.condition(&split.train))
            .collect::<Result<Vec<_>, _>>()?;
        let mut panels = Vec::new();
        outcome
            .mean(
                format!("{name}_truth_nlpd"),
                None,
                &splits
                    .iter()
                    .zip(&exact)
                    .map(|(split, exact)| Ok(split.score(exact)?.nlpd))
                    .collect::<Result<Vec<_>>>()?,
            )
            .remark("the true kernel, as a floor");
        for (method, published) in METHODS.into_iter().zip(published) {
            let measure = |(seed, split): (usize, &Split)| {
                let posterior = fit(method, &split.train, seed as u64, setting.pick(2000, 60))?;
                let x = split.test.x();
                let error = relative_error(
                    posterior.gp().kernel().matrix(x, x).as_ref(),
                    truth.kernel().matrix(x, x).as_ref(),
                )?;
                let p = predictive(&exact[seed], split)?;
                let q = predictive(&posterior, split)?;
                Ok((
                    [
                        error,
                        split.score(&posterior)?.nlpd,
                        kl_divergence((&p.0, p.1.as_ref()), (&q.0, q.1.as_ref()))?,
                    ],
                    posterior,
                ))
            };
            let results = splits
                .par_iter()
                .enumerate()
                .map(measure)
                .collect::<Result<Vec<_>>>()?;
            for (index, metric) in ["error", "nlpd", "kl"].into_iter().enumerate() {
                let values: Vec<f64> = results.iter().map(|result| result.0[index]).collect();
                let cause = [
                    "one draw hardly constrains the prior's variance, and some fits inflate it.",
                    "it fits 35 rows too closely, and is overconfident between them.",
                    "it is overconfident between the rows.",
                ][index];
                let row = outcome.mean(
                    format!("{name}_{method}_{metric}"),
                    Some(published[2 * index]),
                    &values,
                );
                // One wild fit widens an interval until it overlaps anything, so most rows are judged by their mean.
                if metric == "nlpd" && ["real", "complex"].contains(&method) {
                    row.judge(published[2 * index + 1], cause);
                } else {
                    row.judge_median(published[2 * index + 1], cause);
                }
            }
            panels.push(posterior_panel(
                &format!("{name}, {method}"),
                &splits[0],
                &results[0].1,
            )?);
        }
        default_model(&mut outcome, name, &truth, &splits, &exact)?;
        let second = panels.split_off(3);
        outcome
            .figures
            .push(Figure::default().row(250.0, panels).row(250.0, second));
    }
    Ok(outcome)
}

fn default_model(
    outcome: &mut Outcome,
    name: &str,
    truth: &Gp,
    splits: &[Split],
    exact: &[Posterior],
) -> Result<()> {
    let measure = |(split, exact): (&Split, &Posterior)| {
        let model = spectral_auto::fit(split.train.x(), split.train.y())?;
        let x = split.test.x();
        // Its distributions are mixtures over its parameters, so their moments come from draws.
        let moments = |draws: Mat<f64>| {
            let means: Vec<f64> = (0..x.len())
                .map(|i| draws.row(i).sum() / draws.ncols() as f64)
                .collect();
            let centred = Mat::from_fn(x.len(), draws.ncols(), |i, j| draws[(i, j)] - means[i]);
            spectral_core::internal::product(centred.as_ref(), centred.transpose())
                / draws.ncols() as f64
        };
        let error = relative_error(
            moments(model.sample_prior(x, 10_000, 0)?).as_ref(),
            truth.kernel().matrix(x, x).as_ref(),
        )?;
        let estimate = model.predict(x)?;
        let mut covariance = moments(model.sample(x, 10_000, 0)?);
        let p = predictive(exact, split)?;
        (0..x.len()).for_each(|i| {
            covariance[(i, i)] += estimate.sd_obs[i].powi(2) - estimate.sd[i].powi(2)
        });
        Ok([
            error,
            model.score(&split.test)?.nlpd,
            kl_divergence((&p.0, p.1.as_ref()), (&estimate.mean, covariance.as_ref()))?,
        ])
    };
    let results = splits
        .iter()
        .zip(exact)
        .map(measure)
        .collect::<Result<Vec<_>>>()?;
    for (index, metric) in ["error", "nlpd", "kl"].into_iter().enumerate() {
        outcome.mean(
            format!("{name}_default_{metric}"),
            None,
            &results
                .iter()
                .map(|result| result[index])
                .collect::<Vec<_>>(),
        );
    }
    Ok(())
}
