//! Figure 5 of Jawaid et al. (2026).

use anyhow::Result;
use rayon::prelude::*;
use spectral_auto::{Model, ModelKind, Options};
use spectral_baselines::DensityRecipe;
use spectral_cli::plot::Figure;
use spectral_core::Grid;
use spectral_gp::{Gp, Posterior, Scores};
use spectral_kernels::{DensityNetwork, NetworkOutput, Rbf};

use super::{Setting, model_panel, posterior_panel};
use crate::data::{Split, read, standardised};
use crate::report::Outcome;

type SeededFit<'a> = &'a (dyn Fn(u64) -> Result<Posterior> + Sync);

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
    let gaps = [
        1620.0..1650.0,
        1700.0..1720.0,
        1780.0..1800.0,
        1850.0..1870.0,
        1930.0..1950.0,
    ];
    Split::by(&data, |row| {
        gaps.iter().any(|gap| gap.contains(&data.x().point(row)[0]))
    })
    .map(Some)
}

/// The paper's recipe as far as it is stated, on x scaled so that its grid covers the rows' bandwidth.
fn paper_network(split: &Split, seed: u64, steps: usize) -> Result<Posterior> {
    let cutoff =
        spectral_baselines::bandwidth(&split.train)?[0].min(99.0 * std::f64::consts::TAU / 3.0);
    let network = DensityNetwork::builder(&[cutoff])
        .output(NetworkOutput::Complex)
        .random_embedding(256, 15.0)
        .seed(seed)
        .build()?;
    let recipe = DensityRecipe::new(network, Grid::symmetric(&[cutoff], &[99])?, -1.2..=1.2);
    Ok(recipe
        .training(spectral_baselines::Training::default().steps(steps))
        .fit(&split.train, None)?
        .gp
        .condition(&split.train)?)
}

fn one_series(outcome: &mut Outcome, setting: &Setting, name: &str, split: &Split) -> Result<()> {
    let centred = split.centred()?;
    let seeds = 0..setting.pick(10, 1);
    let mut figure = Figure::default();
    let mut record =
        |method: &str, published: Option<[f64; 2]>, scores: Vec<Scores>, cause: &str| {
            let published = published.filter(|_| name == "solar");
            let all = |pick: fn(&Scores) -> f64| scores.iter().map(pick).collect::<Vec<_>>();
            outcome
                .median(
                    format!("{name}_{method}_nlpd"),
                    published.map(|p| p[0]),
                    &all(|s| s.nlpd),
                )
                .judge_median(0.02, cause);
            outcome
                .median(
                    format!("{name}_{method}_mae"),
                    published.map(|p| p[1]),
                    &all(|s| s.mae),
                )
                .judge_median(0.01, cause);
            outcome.median(
                format!("{name}_{method}_coverage"),
                None,
                &all(|s| s.coverage95),
            );
        };
    let train = &centred.train;
    let long = Gp::new(Rbf::new(1.0, 0.2)?).noise_sd(0.5).restarts(0, 1);
    let fits: [(&str, _, &str, SeededFit); 4] = [
        (
            "rbf",
            Some([-0.09, 0.18]),
            "the global optimum has a short lengthscale, and forgets the level inside a gap.",
            &|seed| Ok(spectral_baselines::rbf(train)?.seed(seed).fit(train)?),
        ),
        (
            "rbf_local",
            Some([-0.09, 0.18]),
            "the paper's optimum, but perhaps not its held-out intervals.",
            &|_| Ok(long.fit(train)?),
        ),
        (
            "nnk",
            Some([-0.07, 0.20]),
            "perhaps other held-out intervals than the paper's.",
            &|seed| Ok(spectral_baselines::nnk(train)?.seed(seed).fit(train)?),
        ),
        (
            "network_unstopped",
            Some([-0.43, 0.13]),
            "2,000 steps fit the rows closely, and leave almost no variance in the gaps.",
            &|seed| paper_network(&centred, seed, setting.pick(2000, 30)),
        ),
    ];
    for (method, published, cause, fit) in fits {
        let posteriors = seeds
            .clone()
            .into_par_iter()
            .map(fit)
            .collect::<Result<Vec<_>>>()?;
        record(
            method,
            published,
            posteriors
                .iter()
                .map(|posterior| centred.score(posterior))
                .collect::<Result<_>>()?,
            cause,
        );
        let title = format!(
            "{name}, {method}, seed 0 (log p = {:.1})",
            posteriors[0].log_marginal_likelihood()
        );
        figure = figure.row(
            210.0,
            vec![posterior_panel(&title, &centred, &posteriors[0])?],
        );
    }
    let stopped = |seed| {
        Model::fit(
            &split.train,
            &Options::default().model(ModelKind::Network).seed(seed),
            None,
        )
    };
    let models = seeds
        .into_par_iter()
        .map(stopped)
        .collect::<Result<Vec<_>, _>>()?;
    let cause = "its 16 functions are fitted to the rows, and the gaps inherit their certainty but not their accuracy.";
    record(
        "network",
        Some([-0.43, 0.13]),
        models
            .iter()
            .map(|model| model.score(&split.test))
            .collect::<Result<_, _>>()?,
        cause,
    );
    outcome.figures.push(figure.row(
        210.0,
        vec![model_panel(
            &format!("{name}, network stopped early, seed 0"),
            split,
            &models[0],
        )?],
    ));
    Ok(())
}

pub fn run(setting: &Setting) -> Result<Outcome> {
    let note = "Medians over ten seeds. The paper does not state its held-out intervals, so the splits may differ. Its RBF result is a local optimum (rbf_local), not the global one (rbf). network_unstopped is its recipe, and network is `--model network`, which stops early on held-out stretches of the training rows.";
    let mut outcome = Outcome::new(
        "Figure 5 of Jawaid et al. (2026), and the same on sunspots",
        note,
    );
    match split(setting)? {
        Some(split) => one_series(&mut outcome, setting, "solar", &split)?,
        None => outcome.absent("solar_network_nlpd", Some(-0.43), HOW),
    }
    one_series(
        &mut outcome,
        setting,
        "sunspots",
        &setting.bundled("sunspots")?,
    )?;
    Ok(outcome)
}
