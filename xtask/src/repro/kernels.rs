//! The experiments of Samo and Roberts (2015) and Remes et al. (2017), and the spectra of the stationary kernels.

use std::f64::consts::TAU;

use anyhow::Result;
use rayon::prelude::*;
use spectral_core::internal::{linspace, quantile};
use spectral_core::{FeatureMap, Kernel, Mat, SpectralDensity, kernel_fn};
use spectral_features::RandomFeatures;
use spectral_gp::{Data, Gp, relative_error};
use spectral_kernels::*;
use spectral_plot::{Colour, Figure, Panel, Scale};

use super::{Setting, posterior_panel};
use crate::data::{Split, noisy};
use crate::report::Outcome;

pub fn chirp(setting: &Setting) -> Result<Outcome> {
    let note = "Ten draws of 200 rows. A draw's error is the median over x of the relative error in μ(x), and the row is the median of those. The paper shows one draw and gives no number.";
    let mut outcome = Outcome::new("Section 5.1 of Remes et al. (2017)", note);
    let x = linspace(-1.0, 1.0, 200);
    let cycles = |x: f64| 1.0 + (1.0 - x).powi(2);
    let truth = Gp::new(kernel_fn(move |x, y| {
        (-0.5 * ((x - y) * 1f64.exp()).powi(2)).exp()
            * (TAU * (cycles(x) * x - cycles(y) * y)).cos()
    }));
    let fit = |seed: u64| {
        let data = Data::new(&x, &noisy(&truth.sample(&x, 1, seed)?, 0.1f64.sqrt(), seed))?;
        let (kernel, gp) = spectral_baselines::fit_gsm(&data, 1, seed)?;
        Ok((
            x.iter()
                .map(|&x| kernel.at(x)[0].frequency[0] / TAU)
                .collect::<Vec<f64>>(),
            gp,
            data,
        ))
    };
    let fits = (0..setting.pick(10, 1))
        .into_par_iter()
        .map(fit)
        .collect::<Result<Vec<_>>>()?;
    let errors: Vec<f64> = fits
        .iter()
        .map(|fit| {
            quantile(
                x.iter()
                    .zip(&fit.0)
                    .map(|(&x, learned)| (learned / cycles(x) - 1.0).abs()),
                0.5,
            )
        })
        .collect();
    outcome.median("frequency_error", None, &errors);
    let panel = fits.iter().enumerate().fold(
        Panel::new("Frequency", "x", "μ(x), in cycles"),
        |panel, (i, fit)| panel.line(if i == 0 { "learned" } else { "" }, Colour::Sky, &x, &fit.0),
    );
    let (_, gp, data) = &fits[0];
    let prediction = gp.condition(data)?.predict(&x)?;
    let sd: Vec<f64> = prediction.variance.iter().map(|v| v.sqrt()).collect();
    let first = Panel::new("The first draw", "x", "y")
        .band(
            "95% for the function",
            Colour::Blue,
            &x,
            &prediction.mean,
            &sd,
        )
        .line("mean", Colour::Blue, &x, &prediction.mean)
        .dots("data", Colour::Grey, &x, data.y());
    outcome.figures.push(Figure::default().row(
        340.0,
        vec![
            first,
            panel.line(
                "true",
                Colour::Black,
                &x,
                &x.iter().map(|&x| cycles(x)).collect::<Vec<_>>(),
            ),
        ],
    ));
    Ok(outcome)
}

pub fn smoothness(setting: &Setting) -> Result<Outcome> {
    let note = "The paper's option prices and temperature anomalies are not available, so its comparison runs on bundled data, with five components, and no published figure applies.";
    let mut outcome = Outcome::new(
        "Tables 1 and 2 of Samo and Roberts (2015), on other data",
        note,
    );
    let mut figure = Figure::default();
    let envelopes = [
        ("s_se", Smoothness::Gaussian),
        ("s_ma52", Smoothness::FiveHalves),
        ("s_ma32", Smoothness::ThreeHalves),
        ("s_ma12", Smoothness::Half),
    ];
    for name in ["nile", "sunspots"].into_iter().take(setting.pick(2, 1)) {
        let split: Split = setting.bundled(name)?.centred(1.0)?;
        let fits = spectral_baselines::fit_generalized_mixture(
            &split.train,
            5,
            &envelopes.map(|envelope| envelope.1),
        )?;
        let label = |smoothness| {
            envelopes
                .iter()
                .find(|envelope| envelope.1 == smoothness)
                .map_or("", |envelope| envelope.0)
        };
        let plain = spectral_baselines::rbf(&split.train)?.fit(&split.train)?;
        for (rank, (method, posterior)) in fits
            .iter()
            .map(|fit| (label(fit.0), &fit.1))
            .chain([("se", &plain)])
            .enumerate()
        {
            outcome
                .value(
                    format!("{name}_{method}_log_likelihood"),
                    None,
                    posterior.log_marginal_likelihood(),
                )
                .remark(if rank == 0 { "chosen by evidence" } else { "" });
            outcome.value(
                format!("{name}_{method}_rmse"),
                None,
                split.score(posterior)?.rmse,
            );
        }
        figure = figure.row(
            250.0,
            vec![posterior_panel(
                &format!("{name}, {}", label(fits[0].0)),
                &split,
                &fits[0].1,
            )?],
        );
    }
    outcome.figures.push(figure);
    Ok(outcome)
}

pub fn spectra(setting: &Setting) -> Result<Outcome> {
    let note = "A Matérn density falls as ω^−(2ν + 1) on a line; the slopes are measured between ω = 1,000 and 2,000. The random features' slope is that of log error against log m.";
    let mut outcome = Outcome::new(
        "Spectra of the stationary kernels, and the convergence of random features",
        note,
    );
    let w = linspace(0.0, 12.0, 300);
    let values = |density: &dyn SpectralDensity, w: &[f64]| {
        w.iter()
            .map(|&w| density.density(&[w], &[w]).re)
            .collect::<Vec<f64>>()
    };
    let mut shapes = Panel::new("Smoothness, at lengthscale 0.5", "ω", "S(ω)")
        .scales(Scale::Linear, Scale::Log)
        .line("RBF", Colour::Purple, &w, &values(&Rbf::new(1.0, 0.5)?, &w));
    for (colour, (name, smoothness)) in [
        ("matern12", Smoothness::Half),
        ("matern32", Smoothness::ThreeHalves),
        ("matern52", Smoothness::FiveHalves),
    ]
    .into_iter()
    .enumerate()
    {
        let kernel = Matern::new(smoothness, 1.0, 0.5)?;
        let tail = values(&kernel, &[1e3, 2e3]);
        outcome
            .value(
                format!("{name}_tail_slope"),
                None,
                (tail[1] / tail[0]).log2(),
            )
            .remark(format!("theory: {}", -2.0 * smoothness.nu() - 1.0));
        shapes = shapes.line(name, Colour::nth(colour), &w, &values(&kernel, &w));
    }
    let mut lengths = Panel::new("RBF lengthscales", "ω", "S(ω)");
    for (colour, lengthscale) in [0.3, 0.5, 1.0, 2.0].into_iter().enumerate() {
        lengths = lengths.line(
            &format!("{lengthscale}"),
            Colour::nth(colour),
            &w,
            &values(&Rbf::new(1.0, lengthscale)?, &w),
        );
    }
    let mixture = SpectralMixture::new(&[
        MixtureComponent::new(0.5, 1.1, 0.3 * TAU),
        MixtureComponent::new(0.5, 1.1, 1.5 * TAU),
    ])?;
    let x = linspace(-3.0, 3.0, 100);
    let rbf = Rbf::new(1.0, 1.0)?;
    let counts = [10.0, 50.0, 200.0, 1000.0, 5000.0];
    let (truth, mut convergence): (Mat<f64>, _) = (
        rbf.matrix((&x).into(), (&x).into()),
        Panel::new(
            "Random features of an RBF kernel",
            "frequencies m",
            "relative error",
        )
        .scales(Scale::Log, Scale::Log),
    );
    for (colour, (name, form)) in ["paired", "random_phase"]
        .into_iter()
        .zip([RandomFeatures::paired, RandomFeatures::random_phase])
        .enumerate()
    {
        let seeds = setting.pick(40, 4);
        let error = |count: f64, seed| {
            Ok(relative_error(
                form(&rbf, count as usize, seed)?
                    .kernel_matrix((&x).into(), (&x).into())?
                    .as_ref(),
                truth.as_ref(),
            )?)
        };
        let errors = counts
            .iter()
            .map(|&count| {
                Ok((0..seeds)
                    .map(|seed| error(count, seed))
                    .sum::<Result<f64>>()?
                    / seeds as f64)
            })
            .collect::<Result<Vec<_>>>()?;
        outcome.value(
            format!("rff_{name}_slope"),
            Some(-0.5),
            (errors[4] / errors[0]).ln() / (counts[4] / counts[0]).ln(),
        );
        convergence = convergence.line(name, Colour::nth(colour), &counts, &errors);
    }
    let second = vec![
        Panel::new("A spectral mixture", "ω", "S(ω)").line(
            "",
            Colour::Blue,
            &w,
            &values(&mixture, &w),
        ),
        convergence.line(
            "1/√m",
            Colour::Black,
            &counts,
            &counts.map(|m| m.powf(-0.5)),
        ),
    ];
    outcome.figures.push(
        Figure::default()
            .row(300.0, vec![shapes, lengths])
            .row(300.0, second),
    );
    Ok(outcome)
}
