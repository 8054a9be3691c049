//! The tables of the paper on factorised spectral density networks.

use anyhow::Result;
use rand::RngExt;
use rayon::prelude::*;
use spectral_baselines::{DensityFit, DensityRecipe, Training};
use spectral_cli::plot::{Figure, Palette, Panel};
use spectral_core::internal::{eigen, linspace, mean_and_variance, rng};
use spectral_core::{Grid, Kernel, Mat, MonteCarloGrid, SpectralDensity};
use spectral_gp::{Data, Gp, relative_error};
use spectral_kernels::{BivariateMixture, Lsk, PairComponent, reference};

use super::Setting;
use crate::data::noisy;
use crate::report::Outcome;

const CUTOFF: f64 = 8.0;
/// The paper's learning rate.
const RATE: f64 = 0.01;

fn network(
    data: &Data,
    seed: u64,
    monte_carlo: bool,
    steps: usize,
    rate: f64,
) -> Result<DensityFit> {
    let recipe = match monte_carlo {
        true => DensityRecipe::fsdn(
            &[CUTOFF],
            MonteCarloGrid::uniform(&[CUTOFF], 50, seed)?,
            -5.0..=5.0,
            seed,
        )?,
        false => DensityRecipe::fsdn(
            &[CUTOFF],
            Grid::trapezoid(&[CUTOFF], &[49])?,
            -5.0..=5.0,
            seed,
        )?,
    };
    Ok(recipe
        .noise_sd(0.1)
        .training(
            Training::default()
                .amsgrad(false)
                .steps(steps)
                .learning_rate(rate)
                .patience(150)
                .hold("noise_sd"),
        )
        .fit(data, None)?)
}

fn bivariate(data: &Data, seed: u64) -> Result<Gp> {
    let mut rng = rng(seed);
    let variance = mean_and_variance(data.y()).1 / 20.0;
    let components: Vec<_> = (0..5)
        .map(|_| {
            (
                PairComponent::new(variance, 1.5, [(); 2].map(|()| rng.random_range(0.0..3.0))),
                0.5,
            )
        })
        .collect();
    Ok(Gp::new(BivariateMixture::new(&components)?)
        .restarts(1, 20)
        .seed(seed)
        .train(data, None)?
        .gp)
}

pub fn run(setting: &Setting) -> Result<Outcome> {
    let note = "Medians over ten draws of 50 rows on [−5, 5], with a cutoff of 8; the paper states neither, and seems to report single draws. The density is compared at positive frequencies, after matching the paper's scaling. Rows ending in _slow use a tenth of the paper's learning rate.";
    let mut outcome = Outcome::new(
        "Tables 1 and 2 of the F-SDN paper, and its two quadratures",
        note,
    );
    let x = linspace(-5.0, 5.0, 50);
    let lsk = Lsk::new(0.5)?;
    let steps = setting.pick(1000, 40);
    let cases: [(&str, Box<dyn Kernel>, [f64; 3]); 3] = [
        ("silverman", Box::new(lsk.clone()), [0.12, 1.0, 1000.0]),
        (
            "se_varying",
            Box::new(reference::varying_amplitude()),
            [1.51, 0.28, 251.0],
        ),
        (
            "matern",
            Box::new(reference::varying_lengthscale()),
            [1.30, 0.46, 446.0],
        ),
    ];
    let mut figure = Figure::default();
    for (name, kernel, published) in cases {
        let cause = match name {
            "silverman" => {
                "one draw of a rank-1 process does not fix its scale, so the error follows that draw's size."
            }
            _ => {
                "at the paper's learning rate the variance inflates; compare the row ending in _slow."
            }
        };
        let truth = kernel.matrix((&x).into(), (&x).into());
        let draw = |seed: u64| {
            Ok(Data::new(
                &x,
                &noisy(&Gp::new(kernel.clone()).sample(&x, 1, seed)?, 0.1, seed),
            )?)
        };
        let draws = (0..setting.pick(10, 2))
            .map(draw)
            .collect::<Result<Vec<_>>>()?;
        let learned = |gp: &Gp| gp.kernel().matrix((&x).into(), (&x).into());
        let errors = |fit: &(dyn Fn(&Data, u64) -> Result<Gp> + Sync)| {
            draws
                .par_iter()
                .enumerate()
                .map(|(seed, data)| {
                    Ok(relative_error(
                        learned(&fit(data, seed as u64)?).as_ref(),
                        truth.as_ref(),
                    )?)
                })
                .collect::<Result<Vec<_>>>()
        };
        let fits = draws
            .par_iter()
            .enumerate()
            .map(|(seed, data)| network(data, seed as u64, false, steps, RATE))
            .collect::<Result<Vec<_>>>()?;
        let own = errors(&|_, seed| Ok(fits[seed as usize].gp.clone()))?;
        let ratio = |(fit, data): (&DensityFit, &Data)| {
            learned(&fit.gp).diagonal().column_vector().sum() / 50.0 / mean_and_variance(data.y()).1
        };
        outcome
            .median(format!("{name}_k_error"), Some(published[0]), &own)
            .judge_median(0.0, cause);
        outcome.median(
            format!("{name}_k_error_slow"),
            None,
            &errors(&|data, seed| Ok(network(data, seed, false, steps, 0.1 * RATE)?.gp))?,
        );
        outcome.median(
            format!("{name}_scale_ratio"),
            Some(published[1]),
            &fits.iter().zip(&draws).map(ratio).collect::<Vec<_>>(),
        );
        outcome.median(
            format!("{name}_epochs"),
            Some(published[2]),
            &fits
                .iter()
                .map(|fit| fit.report.steps as f64)
                .collect::<Vec<_>>(),
        );
        if name == "silverman" {
            let w = linspace(0.05, CUTOFF, 50);
            let real = |density: &dyn SpectralDensity, scale: f64| {
                let s = density.density_matrix((&w).into(), (&w).into());
                Mat::from_fn(50, 50, |i, j| scale * s[(i, j)].re)
            };
            let density_errors = fits
                .iter()
                .map(|fit| {
                    relative_error(real(&fit.network, 0.5).as_ref(), real(&lsk, 1.0).as_ref())
                })
                .collect::<Result<Vec<_>, _>>()?;
            outcome
                .median("silverman_s_error", Some(0.46), &density_errors)
                .judge_median(0.0, cause);
            outcome
                .median(
                    "table2_gp",
                    Some(0.82),
                    &errors(&|data, seed| {
                        Ok(spectral_baselines::rbf(data)?
                            .seed(seed)
                            .train(data, None)?
                            .gp)
                    })?,
                )
                .judge_median(0.0, cause);
            outcome
                .median("table2_remes", Some(1.74), &errors(&bivariate)?)
                .judge_median(0.0, cause);
            outcome
                .median("table2_fsdn", Some(0.205), &own)
                .judge_median(0.0, cause);
        }
        if name == "matern" {
            outcome
                .median("quadrature_trapezoid", Some(1.30), &own)
                .judge_median(0.0, cause);
            outcome
                .median(
                    "quadrature_monte_carlo",
                    Some(3.52),
                    &errors(&|data, seed| Ok(network(data, seed, true, steps, RATE)?.gp))?,
                )
                .judge_median(0.0, cause);
            outcome
                .value("matern_lowest_eigenvalue", None, eigen(truth.as_ref())?.0[0])
                .remark("equation (29) lacks Paciorek's normalisation, so its definiteness is checked here");
        }
        let panel = |(title, values): (&str, Mat<f64>)| {
            Panel::new(&format!("{name}: {title}"), "x", "x′").image(
                values,
                (-5.0, 5.0),
                (-5.0, 5.0),
                Palette::Diverging,
            )
        };
        figure = figure.row(
            240.0,
            [
                ("true", truth.clone()),
                ("draw 0", learned(&fits[0].gp)),
                ("draw 1", learned(&fits[1].gp)),
            ]
            .map(panel)
            .into(),
        );
    }
    outcome.figures.push(figure);
    Ok(outcome)
}
