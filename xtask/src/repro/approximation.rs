//! Section 4.1 of Jawaid et al. (2026).

use std::f64::consts::TAU;

use anyhow::Result;
use spectral_core::internal::{linspace, ranges};
use spectral_core::linalg::{inner_product, product};
use spectral_core::{Complex64, FeatureMap, Grid, Kernel, Mat, SpectralDensity};
use spectral_features::{RandomFeatures, RegularFeatures};
use spectral_kernels::{Hmk, Lsk, Silverman};
use spectral_plot::{Colour, Figure, Image, Palette, Panel, Scale};

use super::{Setting, square_image};
use crate::report::Outcome;

type Part = fn(Complex64) -> f64;

pub fn paper_hmk() -> Result<Hmk> {
    Ok(Hmk::new(
        1.0,
        &[TAU, -TAU],
        &[[2.0, 0.0], [0.0, 0.5], [0.0, -0.5], [2.0, 0.0]].map(|[re, im]| Complex64::new(re, im)),
    )?)
}

/// The paper's points: `count` of them, a thousandth apart.
fn paper_points(count: usize) -> Vec<f64> {
    (0..count).map(|i| 1e-3 * i as f64).collect()
}

/// The relative error in the Frobenius norm, a strip of the matrix at a time.
fn error(features: &dyn FeatureMap, kernel: &dyn Kernel, x: &[f64]) -> Result<f64> {
    let all = features.features(x.into())?;
    let mut squares = [0.0; 2];
    for rows in ranges(x.len(), 250) {
        let truth = kernel.matrix(x.into(), x[rows.clone()].into());
        let misfit = product(
            all.as_ref(),
            all.subrows(rows.start, rows.len()).transpose(),
        ) - &truth;
        squares
            .iter_mut()
            .zip([misfit, truth])
            .for_each(|(sum, matrix)| *sum += inner_product(matrix.as_ref(), matrix.as_ref()));
    }
    Ok((squares[0] / squares[1]).sqrt())
}

fn lsk_features(lsk: &Lsk, cutoff: f64, count: usize, x: &[f64]) -> Result<RegularFeatures> {
    Ok(RegularFeatures::builder(lsk)
        .domain(0.0..=x[x.len() - 1])
        .grid(&Grid::half(cutoff, count)?)
        .cosine()
        .allow_aliasing()
        .build()?)
}

fn kernel_panels(
    features: &RegularFeatures,
    kernel: &dyn Kernel,
    range: (f64, f64),
) -> Result<Vec<Panel>> {
    let x = linspace(range.0, range.1, 200);
    let truth = kernel.matrix((&x).into(), (&x).into());
    let approximation = features.kernel_matrix((&x).into(), (&x).into())?;
    let misfit = Mat::from_fn(200, 200, |i, j| {
        (truth[(i, j)] - approximation[(i, j)]).abs()
    });
    let panel = |(title, values, palette)| {
        Panel::new(title, "x", "x′").image(square_image(&values, range).palette(palette))
    };
    Ok([
        ("True kernel", truth, Palette::Diverging),
        ("Approximation", approximation, Palette::Diverging),
        ("Absolute error", misfit, Palette::Sequential),
    ]
    .map(panel)
    .into())
}

fn density_panel(title: &str, density: &dyn SpectralDensity, cutoff: f64, part: Part) -> Panel {
    let w = linspace(-cutoff, cutoff, 200);
    let s = density.density_matrix((&w).into(), (&w).into());
    Panel::new(title, "ω", "ω′").image(
        Image::from_fn(200, 200, |i, j| part(s[(j, i)]))
            .spanning([-cutoff, cutoff], [-cutoff, cutoff])
            .palette(Palette::Diverging),
    )
}

pub fn approximation(setting: &Setting) -> Result<Outcome> {
    let note = "The LSK's plateau comes from the cutoff of 5, not from m. The rows ending in _auto are largest errors relative to the largest variance, on grids chosen for 1e-12.";
    let mut outcome = Outcome::new("Table 2 and Figures 2 and 3 of Jawaid et al. (2026)", note);
    let lsk = Lsk::new(1.0)?;
    let hmk = paper_hmk()?;
    let x = paper_points(2500);
    let table = [
        (20, 0.102, 107.2, 13.4),
        (50, 0.085, 109.9, 5.6),
        (200, 0.077, 105.8, 4.4),
        (500, 0.076, 106.8, 1.8),
        (2000, 0.076, 107.1, 1.6),
    ];
    for (m, published, ..) in table {
        let measured = error(&lsk_features(&lsk, 5.0, m, &x)?, &lsk, &x)?;
        outcome
            .value(format!("lsk_m{m}"), Some(published / 100.0), measured)
            .judge(2e-4 * published);
    }
    for (m, _, published, interval) in table {
        let errors = (0..setting.pick(10, 1))
            .map(|seed| error(&RandomFeatures::nonstationary(&lsk, m, seed)?, &lsk, &x));
        outcome
            .mean(
                format!("rff_m{m}"),
                Some(published / 100.0),
                &errors.collect::<Result<Vec<_>>>()?,
            )
            .judge(interval / 100.0);
    }
    let wide = linspace(-2.99, 2.99, 599);
    let largest = |features: &RegularFeatures, kernel: &dyn Kernel, x: &[f64]| {
        let truth = kernel.matrix(x.into(), x.into());
        Ok::<_, anyhow::Error>((
            (features.kernel_matrix(x.into(), x.into())? - &truth).norm_max(),
            truth.norm_max(),
        ))
    };
    let fixed = RegularFeatures::builder(&hmk)
        .domain(-2.99..=2.99)
        .grid(&Grid::half(20.0, 100)?)
        .build()?;
    outcome
        .value("hmk_max_abs", Some(1e-5), largest(&fixed, &hmk, &wide)?.0)
        .judge(0.0);
    let silverman = Silverman::new(1.0, 4.0)?;
    let cases: [(&str, &dyn Kernel, &dyn SpectralDensity, _); 3] = [
        ("lsk", &lsk, &lsk, &x),
        ("hmk", &hmk, &hmk, &wide),
        ("silverman", &silverman, &silverman, &wide),
    ];
    for (name, kernel, density, x) in cases {
        let features = RegularFeatures::builder(density)
            .domain(x[0]..=x[x.len() - 1])
            .tolerance(1e-12)
            .build()?;
        let (misfit, variance) = largest(&features, kernel, x)?;
        outcome
            .value(format!("{name}_auto"), None, misfit / variance)
            .remark(format!("rank {}", features.rank()));
        outcome.value(
            format!("{name}_auto_frequencies"),
            None,
            features.report().frequencies as f64,
        );
    }
    let mut panels = kernel_panels(&lsk_features(&lsk, 5.0, 20, &x)?, &lsk, (0.0, 2.499))?;
    let first = vec![
        density_panel("LSK: spectral density", &lsk, 5.0, |s| s.re),
        panels.remove(0),
    ];
    let parts: [(&str, Part); 3] = [
        ("HMK: real part", |s| s.re),
        ("Imaginary part", |s| s.im),
        ("Size", |s| s.norm()),
    ];
    let densities = parts
        .map(|(title, part)| density_panel(title, &hmk, 12.0, part))
        .into();
    outcome.figures = vec![
        Figure::default().row(390.0, first).row(390.0, panels),
        Figure::default()
            .row(240.0, densities)
            .row(240.0, kernel_panels(&fixed, &hmk, (-2.99, 2.99))?),
    ];
    Ok(outcome)
}

pub fn ablation(setting: &Setting) -> Result<Outcome> {
    let note = "The paper gives curves and no numbers. With the cutoff at 5 the error levels off in m; with m = 100 it falls with the cutoff until rounding.";
    let mut outcome = Outcome::new("Figure 4 of Jawaid et al. (2026)", note);
    let lsk = Lsk::new(1.0)?;
    let counts = [10.0, 20.0, 40.0, 80.0, 160.0, 320.0];
    let cutoffs = [2.0, 4.0, 6.0, 8.0, 10.0, 12.0];
    let mut by_count =
        Panel::new("Cutoff 5", "features m", "relative error").scales(Scale::Log, Scale::Log);
    let mut by_cutoff =
        Panel::new("m = 100", "cutoff", "relative error").scales(Scale::Linear, Scale::Log);
    for (colour, n) in [1000, 2000, 4000, 8000]
        .into_iter()
        .enumerate()
        .take(setting.pick(4, 2))
    {
        let x = paper_points(n);
        let mut measure = |id: String, cutoff: f64, count: f64| {
            let measured = error(&lsk_features(&lsk, cutoff, count as usize, &x)?, &lsk, &x)?;
            outcome.value(id, None, measured);
            Ok(measured)
        };
        let errors = counts
            .iter()
            .map(|&m| measure(format!("n{n}_m{m}"), 5.0, m))
            .collect::<Result<Vec<_>>>()?;
        by_count = by_count.line(&format!("n = {n}"), Colour::nth(colour), &counts, &errors);
        let errors = cutoffs
            .iter()
            .map(|&cutoff| measure(format!("n{n}_cutoff{cutoff}"), cutoff, 100.0))
            .collect::<Result<Vec<_>>>()?;
        by_cutoff = by_cutoff.line(&format!("n = {n}"), Colour::nth(colour), &cutoffs, &errors);
    }
    outcome
        .figures
        .push(Figure::default().row(340.0, vec![by_count, by_cutoff]));
    Ok(outcome)
}
