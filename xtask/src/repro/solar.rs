//! Figure 5 of Jawaid et al. (2026).

use std::ops::ControlFlow;

use anyhow::Result;
use rayon::prelude::*;
use spectral_auto::ModelKind;
use spectral_baselines::{DensityRecipe, Training};
use spectral_core::{FrequencyGrid, Grid, Points, Progress};
use spectral_gp::{Data, Gp};
use spectral_kernels::{Activation, DensityNetwork, NetworkOutput, Rbf};
use spectral_plot::Figure;

use super::Setting;
use super::fitted::Fitted;
use crate::data::{Split, read, standardised};
use crate::report::Outcome;

/// The authors map x to ± this, and cut the spectrum off at the second number.
const REACH: f64 = 5.0;
const CUTOFF: f64 = 32.0;
const GAPS: [std::ops::Range<f64>; 5] = [
    1620.0..1650.0,
    1700.0..1720.0,
    1780.0..1800.0,
    1850.0..1870.0,
    1930.0..1950.0,
];
/// The paper's network is also scored after so many steps.
const TRAINING_STEPS: [usize; 5] = [250, 500, 1000, 2000, 4000];
/// The short ids of the two figures that answer the paper's, with their methods.
const HEADLINES: [(&str, &str); 2] = [
    ("network_joint_nlpd", "network_unstopped"),
    ("density_joint_nlpd", "density"),
];
/// Each method, with its published joint NLPD and MAE.
const METHODS: [(&str, Option<[f64; 2]>); 7] = [
    ("rbf", Some([-0.09, 0.18])),
    ("rbf_local", Some([-0.09, 0.18])),
    ("nnk", Some([-0.07, 0.20])),
    ("network_unstopped", Some([-0.43, 0.13])),
    ("network", None),
    ("density", Some([-0.43, 0.13])),
    ("default", None),
];

pub const HOW: &str = "save https://raw.githubusercontent.com/jameshensman/VFF/459be5b480bba49e8c15dc7daeca5fd1ddd762df/experiments/solar/solar_data.txt as DIR/solar_irradiance.txt, and pass --data DIR";

/// The record of Lean (2004), without the five intervals that Hensman et al. (2018) hold out.
pub fn split(setting: &Setting) -> Result<Option<Split>> {
    let Some(path) = setting
        .data
        .as_ref()
        .map(|data| data.join("solar_irradiance.txt"))
        .filter(|path| path.exists())
    else {
        return setting.split("solar", "x");
    };
    let data = standardised(&read(&path, "1", "3")?)?;
    Split::by(&data, |row| {
        GAPS.iter().any(|gap| gap.contains(&data.x().point(row)[0]))
    })
    .map(Some)
}

/// The same as the authors' public script has it, with open intervals and y standardised by the training rows.
fn authors_split(split: &Split) -> Result<Split> {
    let mut rows: Vec<(f64, f64)> = [&split.train, &split.test]
        .into_iter()
        .flat_map(|data| data.x().axis(0).zip(data.y().iter().copied()))
        .collect();
    rows.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (x, y): (Vec<f64>, Vec<f64>) = rows.into_iter().unzip();
    let is_held_out = |row: usize| {
        GAPS.iter()
            .any(|gap| gap.start < x[row] && x[row] < gap.end)
    };
    Split::by(&Data::new(&x, &y)?, is_held_out)?
        .standardised()?
        .centred(REACH)
}

/// The authors' grid, whose zero frequency has half the weight of the others.
struct AuthorsGrid {
    even: Grid,
    weights: Vec<f64>,
}

impl AuthorsGrid {
    fn new() -> Result<Self> {
        let even = Grid::symmetric(&[CUTOFF], &[99])?;
        let mut weights = even.weights().to_vec();
        weights[even.weights().len() / 2] *= 0.5;
        Ok(Self { even, weights })
    }
}

impl FrequencyGrid for AuthorsGrid {
    fn frequencies(&self) -> Points<'_> {
        self.even.frequencies()
    }

    fn weights(&self) -> &[f64] {
        &self.weights
    }

    fn spacing(&self) -> Option<&[f64]> {
        self.even.spacing()
    }
}

/// The network and its training, as the authors' public script has them, with the least loss that it reached.
fn authors_network(data: &Data, seed: u64, steps: usize) -> Result<(Fitted, f64)> {
    let network = DensityNetwork::builder(&[CUTOFF])
        .output(NetworkOutput::Complex)
        .activation(Activation::Relu)
        .kaiming(0.05)
        .random_embedding(256, 15.0)
        // Their features have twice the variance of ours, for the same outputs.
        .variance(2.0)
        .free_biases(true)
        .seed(seed)
        .build()?;
    let mut loss = f64::INFINITY;
    let mut observer = |progress: Progress| {
        loss = loss.min(-progress.objective);
        ControlFlow::Continue(())
    };
    let fit = DensityRecipe::new(network, AuthorsGrid::new()?, -1.2 * REACH..=1.2 * REACH)
        .noise_sd(1.0)
        .match_variance(false)
        .training(
            Training::default()
                .steps(steps)
                .clip(1.0)
                .log_variance(true),
        )
        .fit(data, Some(&mut observer))?;
    Ok((fit.gp.condition(data)?.into(), loss))
}

/// How that network's score moves as its training goes on.
fn along_training(outcome: &mut Outcome, split: &Split, seeds: u64) -> Result<()> {
    for steps in TRAINING_STEPS {
        let one = |seed| {
            let (fit, loss) = authors_network(&split.train, seed, steps)?;
            Ok((loss, fit.joint_nlpd(split)?))
        };
        let (losses, scores): (Vec<f64>, Vec<f64>) =
            (0..seeds).into_par_iter().map(one).collect::<Result<_>>()?;
        outcome.median(format!("solar_network_{steps}_steps_loss"), None, &losses);
        outcome.median(
            format!("solar_network_{steps}_steps_joint_nlpd"),
            None,
            &scores,
        );
    }
    Ok(())
}

fn fit(method: &str, data: &Data, seed: u64, setting: &Setting) -> Result<Fitted> {
    Ok(match method {
        "rbf" => spectral_baselines::rbf(data)?.seed(seed).fit(data)?.into(),
        "rbf_local" => Gp::new(Rbf::new(1.0, 1.0)?)
            .noise_sd(0.5)
            .restarts(0, 1)
            .fit(data)?
            .into(),
        "nnk" => spectral_baselines::nnk(data)?.seed(seed).fit(data)?.into(),
        "network_unstopped" => authors_network(data, seed, setting.pick(2000, 30))?.0,
        "network" => Fitted::named(data, ModelKind::Network, seed)?,
        "density" => Fitted::named(data, ModelKind::Density, seed)?,
        _ => Fitted::named(data, ModelKind::Auto, seed)?,
    })
}

fn one_series(
    outcome: &mut Outcome,
    setting: &Setting,
    name: &str,
    split: &Split,
    seeds: u64,
) -> Result<()> {
    let mut figure = Figure::default();
    for (method, published) in METHODS {
        let published = published.filter(|_| name == "solar");
        let fits: Vec<Fitted> = (0..seeds)
            .into_par_iter()
            .map(|seed| fit(method, &split.train, seed, setting))
            .collect::<Result<_>>()?;
        let joint: Vec<f64> = fits
            .iter()
            .map(|fit| fit.joint_nlpd(split))
            .collect::<Result<_>>()?;
        let scores: Vec<_> = fits
            .iter()
            .map(|fit| fit.score(split))
            .collect::<Result<_>>()?;
        let all =
            |pick: fn(&spectral_gp::Scores) -> f64| scores.iter().map(pick).collect::<Vec<_>>();
        let id = |metric: &str| format!("{name}_{method}_{metric}");
        outcome
            .median(id("joint_nlpd"), published.map(|p| p[0]), &joint)
            .judge(0.005);
        outcome.median(id("nlpd"), None, &all(|s| s.nlpd));
        outcome
            .median(id("mae"), published.map(|p| p[1]), &all(|s| s.mae))
            .judge(0.005);
        outcome.median(id("coverage"), None, &all(|s| s.coverage95));
        if let Some((headline, _)) = HEADLINES
            .iter()
            .find(|headline| headline.1 == method && name == "solar")
        {
            outcome
                .median(*headline, published.map(|p| p[0]), &joint)
                .judge(0.005);
        }
        figure = figure.row(
            210.0,
            vec![fits[0].panel(&format!("{name}, {method}, seed 0"), split)?],
        );
    }
    outcome.figures.push(figure);
    Ok(())
}

pub fn run(setting: &Setting) -> Result<Outcome> {
    let note = "Medians over ten seeds on solar, by the protocol of the authors' public script, and over three on the sunspots. The published NLPD is joint: the log density of all the test rows together, over their number. rbf_local starts from a long lengthscale and has no restarts. network_unstopped is the paper's network by that protocol, and network_joint_nlpd repeats its figure. network, density and default are the command's models.";
    let mut outcome = Outcome::new(
        "Figure 5 of Jawaid et al. (2026), and the same on sunspots",
        note,
    );
    match split(setting)? {
        Some(split) => {
            let split = authors_split(&split)?;
            one_series(&mut outcome, setting, "solar", &split, setting.pick(10, 1))?;
            if setting.pick(true, false) {
                along_training(&mut outcome, &split, 10)?;
            }
        }
        None => {
            for id in HEADLINES
                .iter()
                .map(|headline| headline.0)
                .chain(["solar_network_nlpd"])
            {
                outcome.absent(id, id.contains("joint").then_some(-0.43), HOW);
            }
        }
    }
    let sunspots = setting.bundled("sunspots")?.centred(REACH)?;
    one_series(
        &mut outcome,
        setting,
        "sunspots",
        &sunspots,
        setting.pick(3, 1),
    )?;
    Ok(outcome)
}
