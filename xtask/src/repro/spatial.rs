//! Maps and images.

use std::time::Instant;

use anyhow::Result;
use spectral_baselines::mixture_start;
use spectral_core::internal::{linspace, tensor_points};
use spectral_core::{Curve, Kernel, Points, Trainable};
use spectral_gp::{Data, Gp, Lbfgs, Trend};
use spectral_kernels::{
    Gsm, GsmComponent, MixtureComponent, Rbf, Separable, SparseSpectrum, SpectralMixture,
};
use spectral_plot::{Figure, Image, Palette, Panel};

use super::Setting;
use crate::data::{Split, read, standardised};
use crate::report::Outcome;

pub fn land_temperature(setting: &Setting) -> Result<Outcome> {
    let mut outcome = Outcome::new(
        "The satellite temperatures of Heaton et al. (2019)",
        "The default model with no options: 105,569 rows to train, and 42,740 held out under clouds.",
    );
    let Some(split) = setting
        .split("land_temperature", "lon,lat")?
        .filter(|_| !setting.quick)
    else {
        let how = "export the satellite data of github.com/finnlindgren/heatoncomparison as DIR/land_temperature.train.csv and .test.csv (see data/README.md), and pass --data DIR without --quick";
        outcome.absent("mae", None, how);
        return Ok(outcome);
    };
    let start = Instant::now();
    let model = spectral_auto::fit(split.train.x(), split.train.y())?;
    let scores = model.score(&split.test)?;
    for (id, value) in [
        ("mae", scores.mae),
        ("rmse", scores.rmse),
        ("crps", scores.crps),
        ("coverage", scores.coverage95),
        ("seconds", start.elapsed().as_secs_f64()),
    ] {
        outcome.value(id, None, value);
    }
    let [across, up] = [0, 1].map(|axis| {
        (
            split.train.domain().lower(axis),
            split.train.domain().upper(axis),
        )
    });
    let estimate = model.predict(Points::new(
        &tensor_points(&[linspace(across.0, across.1, 500), linspace(up.0, up.1, 300)]),
        2,
    )?)?;
    let map = |(title, values): (&str, &Vec<f64>)| {
        Panel::new(title, "lon", "lat")
            .image(Image::from_fn(300, 500, |i, j| values[j * 300 + i]).spanning(across, up))
    };
    outcome.figures.push(
        Figure::default().row(
            300.0,
            [
                ("Mean", &estimate.mean),
                ("Standard deviation", &estimate.sd),
            ]
            .map(map)
            .into(),
        ),
    );
    Ok(outcome)
}

const SIDE: usize = 128;

/// Components along one axis of the image: the periodogram's strongest peaks, and one for the fine grain.
fn axis_start(train: &Data, axis: usize) -> Result<Vec<MixtureComponent>> {
    let line = Data::from_vecs(train.x().axis(axis).collect(), 1, train.y().to_vec())?;
    let peaks = mixture_start(&line, 4)?
        .into_iter()
        .map(|peak| MixtureComponent::new(0.2, 0.4, peak.frequency[0].abs()));
    Ok(peaks
        .chain([MixtureComponent::new(0.2, 0.04, 5.0)])
        .collect())
}

/// A GSM kernel that starts as the fitted spectral mixture of an axis, with room to vary.
fn loosened(mixture: &SpectralMixture) -> Result<Box<dyn Kernel>> {
    let nyquist = std::f64::consts::PI * (SIDE - 1) as f64 / 2.0;
    let curve = |lengthscale, sd| Curve::new(-1.0..=1.0, lengthscale, sd);
    let curves = [curve(0.5, 0.5)?, curve(0.5, 0.3)?, curve(1.0, 0.1)?];
    let component = |c: &MixtureComponent| GsmComponent {
        variance: c.variance,
        lengthscale: c.lengthscales[0],
        frequency: c.frequency[0].abs().clamp(0.1, 0.99 * nyquist),
        curves: curves.clone(),
    };
    Ok(Box::new(Gsm::new(
        &mixture
            .components()
            .iter()
            .map(component)
            .collect::<Vec<_>>(),
        nyquist,
    )?))
}

pub fn texture(setting: &Setting) -> Result<Outcome> {
    let note = "A cross 16 pixels wide and a border of 8 are hidden in a brick texture, which stands in for the paper's images. Each kernel is a product over the axes with five components, on the Kronecker solver. Its noise is chosen on stripes hidden within the training pixels, since the likelihood prefers almost none and then extrapolates wildly. Errors are over the hidden pixels, in standard deviations of the image.";
    let mut outcome = Outcome::new("Figure 4 of Remes et al. (2017), on another texture", note);
    let image = standardised(&read(
        &crate::root().join("data/brick.csv"),
        "row,col",
        "grey",
    )?)?;
    let all = Data::from_vecs(
        image
            .x()
            .as_slice()
            .iter()
            .map(|pixel| 2.0 * pixel / (SIDE - 1) as f64 - 1.0)
            .collect(),
        2,
        image.y().to_vec(),
    )?;
    let hidden = |row: usize| {
        image
            .x()
            .point(row)
            .iter()
            .any(|pixel| !(8.0..120.0).contains(pixel) || (56.0..72.0).contains(pixel))
    };
    let split = Split::by(&all, hidden)?;
    let picture = |title: &str, value: &dyn Fn(usize) -> f64| {
        Panel::new(title, "column", "row").image(
            Image::from_fn(SIDE, SIDE, |i, j| value(i * SIDE + j))
                .spanning([0.0, 127.0], [0.0, 127.0])
                .palette(Palette::Grey {
                    black: -2.0,
                    white: 3.5,
                }),
        )
    };
    let mut panels = vec![
        picture("The image", &|row| all.y()[row]),
        picture("Trained on", &|row| {
            if hidden(row) { f64::NAN } else { all.y()[row] }
        }),
    ];
    // Two more crosses, hidden within the training pixels, choose each kernel's noise.
    let pixel = |x: &f64| (0.5 * (x + 1.0) * (SIDE - 1) as f64).round();
    let inner = Split::by(&split.train, |row| {
        split
            .train
            .x()
            .point(row)
            .iter()
            .map(pixel)
            .any(|at| (26.0..38.0).contains(&at) || (90.0..102.0).contains(&at))
    })?;
    let mut fill = |name: &str, kernel: Box<dyn Kernel>| {
        let optimizer = Lbfgs::default()
            .min_gain(0.1)
            .max_iterations(setting.pick(120, 5));
        let gp = Gp::new(kernel)
            .trend(Trend::Constant)
            .restarts(0, 1)
            .optimizer(optimizer)
            .hold("noise_sd");
        let trial = |noise_sd: f64| {
            Ok((
                inner
                    .score(&gp.clone().noise_sd(noise_sd).fit(&inner.train)?)?
                    .rmse,
                noise_sd,
            ))
        };
        let trials = [0.1, 0.3, 0.6, 1.0, 2.0]
            .into_iter()
            .map(trial)
            .collect::<Result<Vec<_>>>()?;
        let noise_sd = trials
            .into_iter()
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .map_or(0.3, |best| best.1);
        let posterior = gp.noise_sd(noise_sd).fit(&split.train)?;
        outcome
            .value(format!("{name}_rmse"), None, split.score(&posterior)?.rmse)
            .remark(format!("noise {noise_sd}"));
        let mean = posterior.predict_mean(all.x())?;
        panels.push(picture(name, &|row| mean[row]));
        Ok::<_, anyhow::Error>(posterior.gp().kernel().raw_values())
    };
    let starts = [axis_start(&split.train, 0)?, axis_start(&split.train, 1)?];
    let mut mixtures = [
        SpectralMixture::new(&starts[0])?,
        SpectralMixture::new(&starts[1])?,
    ];
    let fitted = fill(
        "sm",
        Box::new(Separable::new(
            mixtures
                .iter()
                .map(|mixture| Box::new(mixture.clone()) as _)
                .collect(),
        )?),
    )?;
    mixtures
        .iter_mut()
        .zip(fitted.chunks(fitted.len() / 2))
        .for_each(|(mixture, raw)| mixture.set_raw_values(raw));
    fill(
        "gsm",
        Box::new(Separable::new(
            mixtures.iter().map(loosened).collect::<Result<_>>()?,
        )?),
    )?;
    let tones = |start: &Vec<MixtureComponent>| {
        Ok(Box::new(SparseSpectrum::new(
            1.0,
            &start.iter().map(|c| c.frequency[0]).collect::<Vec<_>>(),
        )?) as _)
    };
    fill(
        "ss",
        Box::new(Separable::new(
            starts.iter().map(tones).collect::<Result<_>>()?,
        )?),
    )?;
    fill("rbf", Box::new(Rbf::anisotropic(1.0, &[0.05, 0.05])?))?;
    let second = panels.split_off(3);
    outcome
        .figures
        .push(Figure::default().row(240.0, panels).row(240.0, second));
    Ok(outcome)
}
