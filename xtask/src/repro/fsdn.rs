//! The tables of the paper on factorised spectral density networks.

use anyhow::Result;
use rayon::prelude::*;
use spectral_auto::{ModelKind, Options};
use spectral_baselines::{DensityFit, DensityRecipe, Training};
use spectral_core::internal::{linspace, mean, mean_and_variance};
use spectral_core::linalg::eigen;
use spectral_core::{Generator, Grid, Kernel, Mat, MonteCarloGrid, SpectralDensity};
use spectral_gp::{Data, Gp, Trend, relative_error};
use spectral_kernels::{BivariateMixture, Lsk, PairComponent, reference};
use spectral_plot::{Figure, Palette, Panel};

use super::fitted::Fitted;
use super::synthetic::scaled_truth;
use super::{Setting, square_image};
use crate::data::noisy;
use crate::report::Outcome;

const ROWS: usize = 50;
const NOISE_SD: f64 = 0.1;

/// The choices that the paper leaves open, or that its authors' public scripts make otherwise.
#[derive(Clone, Copy)]
struct Protocol {
    /// The rows span ± this.
    reach: f64,
    cutoff: f64,
    rate: f64,
    clip: Option<f64>,
    monte_carlo: bool,
}

const AS_PUBLISHED: Protocol = Protocol {
    reach: 5.0,
    cutoff: 8.0,
    rate: 0.01,
    clip: None,
    monte_carlo: false,
};

/// Each changes one choice, but for the last, which takes the three of the scripts together.
const VARIANTS: [(&str, Protocol); 5] = [
    (
        "slow",
        Protocol {
            rate: 0.001,
            ..AS_PUBLISHED
        },
    ),
    (
        "narrow",
        Protocol {
            reach: 3.0,
            ..AS_PUBLISHED
        },
    ),
    (
        "low_cutoff",
        Protocol {
            cutoff: 4.0,
            ..AS_PUBLISHED
        },
    ),
    (
        "clipped",
        Protocol {
            clip: Some(1.0),
            ..AS_PUBLISHED
        },
    ),
    (
        "scripts",
        Protocol {
            reach: 3.0,
            cutoff: 4.0,
            clip: Some(1.0),
            ..AS_PUBLISHED
        },
    ),
];

fn network(data: &Data, seed: u64, protocol: Protocol, steps: usize) -> Result<DensityFit> {
    let cutoff = [protocol.cutoff];
    let domain = -protocol.reach..=protocol.reach;
    let recipe = if protocol.monte_carlo {
        DensityRecipe::fsdn(
            &cutoff,
            MonteCarloGrid::uniform(&cutoff, 50, seed)?,
            domain,
            seed,
        )?
    } else {
        DensityRecipe::fsdn(&cutoff, Grid::trapezoid(&cutoff, &[49])?, domain, seed)?
    };
    let training = Training::default()
        .amsgrad(false)
        .steps(steps)
        .learning_rate(protocol.rate)
        .patience(150)
        .hold("noise_sd");
    let training = protocol.clip.into_iter().fold(training, Training::clip);
    Ok(recipe
        .noise_sd(NOISE_SD)
        .training(training)
        .fit(data, None)?)
}

fn bivariate(data: &Data, seed: u64) -> Result<Gp> {
    let mut rng = Generator::new(seed);
    let variance = mean_and_variance(data.y()).1 / 20.0;
    let components: Vec<_> = (0..5)
        .map(|_| {
            (
                PairComponent::new(variance, 1.5, [(); 2].map(|()| rng.within(0.0..3.0))),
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

/// Seeded draws from one kernel.
struct Draws {
    x: Vec<f64>,
    truth: Mat<f64>,
    rows: Vec<Data>,
}

impl Draws {
    #[expect(clippy::borrowed_box, reason = "the box is what can be cloned")]
    fn new(kernel: &Box<dyn Kernel>, reach: f64, count: u64) -> Result<Self> {
        let x = linspace(-reach, reach, ROWS);
        let gp = Gp::new(kernel.clone());
        let draw = |seed: u64| {
            Ok(Data::new(
                &x,
                &noisy(&gp.sample(&x, 1, seed)?, NOISE_SD, seed),
            )?)
        };
        let rows = (0..count).map(draw).collect::<Result<_>>()?;
        Ok(Self {
            truth: kernel.matrix((&x).into(), (&x).into()),
            x,
            rows,
        })
    }

    fn each<T: Send>(&self, fit: impl Fn(&Data, u64) -> Result<T> + Sync) -> Result<Vec<T>> {
        self.rows
            .par_iter()
            .enumerate()
            .map(|(seed, data)| fit(data, seed as u64))
            .collect()
    }

    fn kernel_of(&self, gp: &Gp) -> Mat<f64> {
        gp.kernel().matrix((&self.x).into(), (&self.x).into())
    }

    fn error(&self, kernel: &Mat<f64>) -> Result<f64> {
        Ok(relative_error(kernel.as_ref(), self.truth.as_ref())?)
    }

    fn errors(&self, fit: impl Fn(&Data, u64) -> Result<Gp> + Sync) -> Result<Vec<f64>> {
        self.each(|data, seed| self.error(&self.kernel_of(&fit(data, seed)?)))
    }
}

/// The density's error, and Table 2.
fn silverman_rows(
    outcome: &mut Outcome,
    draws: &Draws,
    fits: &[DensityFit],
    errors: &[f64],
) -> Result<()> {
    let w = linspace(0.05, AS_PUBLISHED.cutoff, 50);
    let real = |density: &dyn SpectralDensity, scale: f64| {
        let s = density.density_matrix((&w).into(), (&w).into());
        Mat::from_fn(50, 50, |i, j| scale * s[(i, j)].re)
    };
    let truth = real(&Lsk::new(0.5)?, 1.0);
    let error = |fit: &DensityFit| relative_error(real(&fit.network, 0.5).as_ref(), truth.as_ref());
    let density_errors: Vec<f64> = fits.iter().map(error).collect::<Result<_, _>>()?;
    outcome
        .median("silverman_s_error", Some(0.46), &density_errors)
        .judge(0.0);
    let rbf = draws.errors(|data, seed| {
        Ok(spectral_baselines::rbf(data)?
            .seed(seed)
            .train(data, None)?
            .gp)
    })?;
    outcome.median("table2_gp", Some(0.82), &rbf).judge(0.0);
    outcome
        .median("table2_remes", Some(1.74), &draws.errors(bivariate)?)
        .judge(0.0);
    outcome
        .median("table2_fsdn", Some(0.205), errors)
        .judge(0.0);
    Ok(())
}

fn quadrature_rows(
    outcome: &mut Outcome,
    draws: &Draws,
    errors: &[f64],
    steps: usize,
) -> Result<()> {
    outcome
        .median("quadrature_trapezoid", Some(1.30), errors)
        .judge(0.0);
    let protocol = Protocol {
        monte_carlo: true,
        ..AS_PUBLISHED
    };
    let errors = draws.errors(|data, seed| Ok(network(data, seed, protocol, steps)?.gp))?;
    outcome
        .median("quadrature_monte_carlo", Some(3.52), &errors)
        .judge(0.0);
    outcome
        .value(
            "matern_lowest_eigenvalue",
            None,
            eigen(draws.truth.as_ref())?.values[0],
        )
        .remark(
            "equation (29) lacks Paciorek's normalisation, so its definiteness is checked here",
        );
    Ok(())
}

pub fn run(setting: &Setting) -> Result<Outcome> {
    let note = "Medians over ten draws of 50 rows on [−5, 5], with a cutoff of 8; the paper states neither, and reports single draws. The density is compared at positive frequencies, after matching the paper's scaling. The endings of k_error name a change: slow is a tenth of the learning rate, narrow has rows on [−3, 3], low_cutoff is 4, clipped cuts the gradient's norm to 1, and scripts has the last three together, as the authors' public scripts do. scaled_truth is the true kernel with only its size learned.";
    let mut outcome = Outcome::new(
        "Tables 1 and 2 of the F-SDN paper, and its two quadratures",
        note,
    );
    let steps = setting.pick(1000, 40);
    let count = setting.pick(10, 2);
    let cases: [(&str, Box<dyn Kernel>, [f64; 3]); 3] = [
        ("silverman", Box::new(Lsk::new(0.5)?), [0.12, 1.0, 1000.0]),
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
    for (name, kernel, [error, scale_ratio, epochs]) in cases {
        let draws = Draws::new(&kernel, AS_PUBLISHED.reach, count)?;
        let fits = draws.each(|data, seed| network(data, seed, AS_PUBLISHED, steps))?;
        let errors = draws.errors(|_, seed| Ok(fits[seed as usize].gp.clone()))?;
        outcome
            .median(format!("{name}_k_error"), Some(error), &errors)
            .judge(0.0);
        for (variant, protocol) in VARIANTS {
            let errors = Draws::new(&kernel, protocol.reach, count)?
                .errors(|data, seed| Ok(network(data, seed, protocol, steps)?.gp))?;
            outcome.median(format!("{name}_k_error_{variant}"), None, &errors);
        }
        let floor = draws
            .errors(|data, _| Ok(scaled_truth(kernel.clone(), NOISE_SD, data)?.gp().clone()))?;
        outcome.median(format!("{name}_scaled_truth_k_error"), None, &floor);
        let learned = draws.each(|data, seed| {
            let options = Options::default()
                .model(ModelKind::Density)
                .trend(Trend::None)
                .seed(seed);
            Fitted::with_options(data, &options)?.kernel(data.x())
        })?;
        let learned_errors: Vec<f64> = learned
            .iter()
            .map(|kernel| draws.error(kernel))
            .collect::<Result<_>>()?;
        outcome
            .median(
                format!("{name}_density_k_error"),
                Some(error),
                &learned_errors,
            )
            .judge(0.0);
        let ratios = draws.each(|data, seed| {
            let variances = fits[seed as usize].gp.kernel().diagonal(data.x());
            Ok(mean(&variances) / mean_and_variance(data.y()).1)
        })?;
        outcome.median(format!("{name}_scale_ratio"), Some(scale_ratio), &ratios);
        let taken: Vec<f64> = fits.iter().map(|fit| fit.report.steps as f64).collect();
        outcome.median(format!("{name}_epochs"), Some(epochs), &taken);
        match name {
            "silverman" => silverman_rows(&mut outcome, &draws, &fits, &errors)?,
            "matern" => quadrature_rows(&mut outcome, &draws, &errors, steps)?,
            _ => {}
        }
        let panel = |(title, values): (&str, Mat<f64>)| {
            let range = (-AS_PUBLISHED.reach, AS_PUBLISHED.reach);
            Panel::new(&format!("{name}: {title}"), "x", "x′")
                .image(square_image(&values, range).palette(Palette::Diverging))
        };
        let kernels = [
            ("true", draws.truth.clone()),
            ("F-SDN, draw 0", draws.kernel_of(&fits[0].gp)),
            ("density, draw 0", learned[0].clone()),
        ];
        figure = figure.row(240.0, kernels.map(panel).into());
    }
    outcome.figures.push(figure);
    Ok(outcome)
}
