//! The jobs that have a peer.

use std::hint::black_box;
use std::ops::ControlFlow;
use std::time::Instant;

use anyhow::{Result, ensure};
use rayon::prelude::*;
use spectral_auto::{Model, ModelKind, Options};
use spectral_baselines::{DensityRecipe, Training};
use spectral_core::internal::{linspace, quantile};
use spectral_core::linalg::max_abs;
use spectral_core::{Generator, Grid, Kernel, Points, Trainable};
use spectral_features::{FourierBasis, Instructions, Periodogram, RegularFeatures, Summary};
use spectral_gp::{Data, Gp, Solver, Trend};
use spectral_kernels::{DensityNetwork, MixtureComponent, Rbf, SpectralMixture};

use super::contest::Contest;
use super::{Bench, median, timed};
use crate::data::Split;

const POINTS: usize = 10_000_000;

pub fn uniform(count: usize, seed: u64) -> Vec<f64> {
    let mut rng = Generator::new(seed);
    (0..count).map(|_| rng.within(-1.0..1.0)).collect()
}

pub fn sorted(mut values: Vec<f64>) -> Vec<f64> {
    values.par_sort_unstable_by(f64::total_cmp);
    values
}

/// Two waves and noise, at shuffled points in [−1, 1].
pub fn waves(count: usize) -> Result<Data> {
    let x = uniform(count, 1);
    let y = x
        .iter()
        .zip(Generator::new(2).normals(count))
        .map(|(x, z)| (7.0 * x).sin() + 0.5 * (23.0 * x).cos() + 0.3 * z)
        .collect();
    Ok(Data::from_vecs(x, 1, y)?)
}

pub fn largest(ours: &[f64], theirs: &[f64]) -> Result<f64> {
    ensure!(
        ours.len() == theirs.len(),
        "the results have different lengths"
    );
    Ok(max_abs(
        ours.iter()
            .zip(theirs)
            .map(|(a, b)| (a - b) / (1.0 + b.abs())),
    ))
}

pub fn summarise(
    x: &[f64],
    y: &[f64],
    steps: usize,
    instructions: Instructions,
) -> Result<Summary> {
    let mut summary = Summary::new(FourierBasis::padded(-1.0..=1.0, steps)?)?
        .with_tolerance(1e-12)?
        .with_instructions(instructions);
    summary.add(x, y)?;
    Ok(summary)
}

pub fn summary(bench: &mut Bench) -> Result<()> {
    let data = waves(POINTS)?;
    let x = data.x().as_slice();
    let y = data.y();
    let ours = || {
        let (time, summary) = timed(|| summarise(x, y, 127, Instructions::Best))?;
        let by_y = summary.projection();
        Ok((
            time,
            (0..=127)
                .flat_map(|k| [summary.projections()[(127 + k, 1)], by_y[127 + k]])
                .map(|sum| sum / POINTS as f64)
                .collect(),
        ))
    };
    bench.contest(
        &Contest {
            id: "summary",
            peer: ("summary", "FINUFFT"),
            arrays: &[x, y],
            runs: 21,
            allowed: 1e-11,
        },
        ours,
        largest,
    )?;
    let read = || {
        Ok(black_box(
            x.par_chunks(1 << 16)
                .zip(y.par_chunks(1 << 16))
                .map(|(x, y)| spectral_core::linalg::dot(x, y))
                .sum::<f64>(),
        ))
    };
    bench.record(
        "summary_read_only",
        median(9, read)?,
        None,
        "just reading x and y",
    );
    let in_order = sorted(x.to_vec());
    for (id, x, instructions) in [
        ("summary_warm", x, Instructions::Best),
        ("summary_sorted", &in_order[..], Instructions::Best),
        ("summary_avx2", x, Instructions::Avx2),
        ("summary_portable", x, Instructions::Portable),
    ] {
        bench.record(
            id,
            median(9, || summarise(x, y, 127, instructions))?,
            None,
            "",
        );
    }
    Ok(())
}

/// 129 × 129 waves. Their Gram matrix takes twice as many frequencies each way, on both sides.
pub fn summary_2d(bench: &mut Bench) -> Result<()> {
    const STEPS: usize = 64;
    let x = uniform(2 * POINTS, 1);
    let y: Vec<f64> = x
        .chunks(2)
        .zip(Generator::new(2).normals(POINTS))
        .map(|(x, z)| (7.0 * x[0] + 3.0 * x[1]).sin() + 0.3 * z)
        .collect();
    let ours = || {
        let (time, summary) = timed(|| {
            let mut summary = Summary::new(FourierBasis::padded([-1.0..=1.0, -1.0..=1.0], STEPS)?)?
                .with_tolerance(1e-12)?;
            summary.add(Points::new(&x, 2)?, &y)?;
            Ok(summary)
        })?;
        let by_y = summary.projection();
        let cosines = (by_y.len() / 2..by_y.len())
            .flat_map(|wave| [summary.projections()[(wave, 1)], by_y[wave]]);
        Ok((time, cosines.map(|sum| sum / POINTS as f64).collect()))
    };
    bench.contest(
        &Contest {
            id: "summary_2d",
            peer: ("summary_2d", "FINUFFT"),
            arrays: &[&x, &y, &[STEPS as f64]],
            runs: 5,
            allowed: 1e-11,
        },
        ours,
        largest,
    )
}

pub fn periodogram(bench: &mut Bench) -> Result<()> {
    const FREQUENCIES: f64 = 1e5;
    let x = sorted(uniform(1_000_000, 1));
    let y: Vec<f64> = x
        .iter()
        .zip(Generator::new(2).normals(x.len()))
        .map(|(x, z)| 0.1 * (7e4 * x).sin() + z)
        .collect();
    // So fine a periodogram has two frequencies for each cycle in the data.
    let spacing = 0.5 / (x[x.len() - 1] - x[0]);
    let ours = || {
        let (time, own) = timed(|| {
            Ok(Periodogram::new(
                &x,
                &y,
                &[std::f64::consts::TAU * spacing * (FREQUENCIES + 0.5)],
            )?)
        })?;
        Ok((time, own.power()[1..].to_vec()))
    };
    bench.contest(
        &Contest {
            id: "periodogram",
            peer: ("periodogram", "nifty-ls"),
            arrays: &[&x, &y, &[spacing, FREQUENCIES]],
            runs: 9,
            allowed: 1e-4,
        },
        ours,
        largest,
    )
}

/// An exponential kernel and a linear trend, with the means and variances of the held-out cells.
pub fn fit_map(bench: &mut Bench) -> Result<()> {
    let (id, split) = match crate::competitions::split(
        bench.data.as_deref(),
        "land_temperature",
        "lon,lat",
        "y",
    )? {
        Some(split) => ("fit_map", split),
        None => {
            let x = uniform(300_000, 1);
            let field = Gp::new(spectral_kernels::Matern::new(
                spectral_kernels::Smoothness::Half,
                1.0,
                0.1,
            )?)
            .sample(Points::new(&x, 2)?, 1, 2)?;
            (
                "fit_map_generated",
                Split::by(
                    &Data::from_vecs(x, 2, crate::data::noisy(&field, 0.1, 3))?,
                    |row| row % 3 == 0,
                )?,
            )
        }
    };
    let Split { train, test } = &split;
    let options = Options::default()
        .model(ModelKind::Matern12)
        .trend(Trend::Linear)
        .solver(Solver::Neighbours);
    let rmse = |mean: &[f64]| {
        (mean
            .iter()
            .zip(test.y())
            .map(|(mean, y)| (mean - y).powi(2))
            .sum::<f64>()
            / test.rows() as f64)
            .sqrt()
    };
    let contest = Contest {
        id,
        peer: ("fit_map", "GPBoost"),
        arrays: &[train.x().as_slice(), train.y(), test.x().as_slice()],
        runs: 3,
        allowed: 0.0,
    };
    // Our RMSE must be no higher.
    bench.contest(
        &contest,
        || {
            timed(|| {
                Ok(Model::fit(train, &options, None)?
                    .predict(test.queries())?
                    .mean)
            })
        },
        |ours, theirs| {
            eprintln!(
                "Our RMSE is {:.3}, and the peer's {:.3}",
                rmse(ours),
                rmse(theirs)
            );
            Ok(rmse(ours) - rmse(theirs))
        },
    )
}

pub fn predict(bench: &mut Bench) -> Result<()> {
    let data = waves(100_000)?;
    let x = uniform(POINTS, 3);
    let posterior = Gp::new(Rbf::new(1.0, 0.03)?)
        .noise_sd(0.3)
        .condition_summary(&summarise(
            data.x().as_slice(),
            data.y(),
            127,
            Instructions::Best,
        )?)?;
    // The peer gets the same two polynomials, through their values over one period.
    let nodes = posterior.predict(
        &(0..512)
            .map(|i| 3.0 * f64::from(i) / 512.0 - 1.5)
            .collect::<Vec<_>>(),
    )?;
    let mut mean = vec![0.0; POINTS];
    let mut variance = vec![0.0; POINTS];
    let ours = || {
        Ok((
            timed(|| Ok(posterior.predict_into(&x, &mut mean, &mut variance)?))?.0,
            [&mean[..200], &variance[..200]].concat(),
        ))
    };
    bench.contest(
        &Contest {
            id: "predict",
            peer: ("predict", "FINUFFT"),
            arrays: &[&x, &nodes.mean, &nodes.variance],
            runs: 9,
            allowed: 1e-10,
        },
        ours,
        largest,
    )?;
    let copy = || {
        x.par_chunks(1 << 15)
            .zip(mean.par_chunks_mut(1 << 15))
            .zip(variance.par_chunks_mut(1 << 15))
            .for_each(|((x, mean), variance)| {
                x.iter()
                    .zip(mean)
                    .zip(variance)
                    .for_each(|((x, mean), variance)| (*mean, *variance) = (x + 1.0, x + 2.0));
            });
        Ok(())
    };
    bench.record(
        "predict_copy_only",
        median(9, copy)?,
        None,
        "just reading x and writing two arrays",
    );
    let in_order = sorted(x.clone());
    for (id, x, instructions) in [
        ("predict_warm", &x, Instructions::Best),
        ("predict_sorted", &in_order, Instructions::Best),
        ("predict_avx2", &x, Instructions::Avx2),
        ("predict_portable", &x, Instructions::Portable),
    ] {
        let posterior = posterior.clone().with_instructions(instructions);
        bench.record(
            id,
            median(9, || {
                Ok(posterior.predict_into(x, &mut mean, &mut variance)?)
            })?,
            None,
            "",
        );
    }
    Ok(())
}

fn network() -> Result<DensityNetwork> {
    Ok(DensityNetwork::builder(&[40.0]).variance(1e-3).build()?)
}

/// The median time of a training step, and the objective before the first.
pub fn training_step(data: &Data) -> Result<(f64, Vec<f64>)> {
    let recipe = DensityRecipe::new(network()?, Grid::symmetric(&[40.0], &[127])?, -1.0..=1.0)
        .training(Training::default().steps(200).hold("variance"));
    let mut steps = Vec::new();
    recipe.fit(
        data,
        Some(&mut |progress| {
            steps.push((Instant::now(), progress.objective));
            ControlFlow::Continue(())
        }),
    )?;
    Ok((
        quantile(
            steps
                .windows(2)
                .map(|pair| (pair[1].0 - pair[0].0).as_secs_f64()),
            0.5,
        ),
        vec![steps[0].1],
    ))
}

pub fn network_step(bench: &mut Bench, id: &str, rows: usize) -> Result<()> {
    let data = waves(rows)?;
    let raw = network()?.raw_values();
    bench.contest(
        &Contest {
            id,
            peer: ("network_step", "PyTorch"),
            arrays: &[data.x().as_slice(), data.y(), &raw],
            runs: 11,
            allowed: 1e-7,
        },
        || training_step(&data),
        largest,
    )
}

fn exact(
    bench: &mut Bench,
    peer: (&str, &'static str),
    kernel: impl Kernel + 'static,
) -> Result<()> {
    let data = waves(2000)?;
    let gp = Gp::new(kernel).noise_sd(0.3).solver(Solver::Exact);
    let likelihood = gp.likelihood(&data)?;
    let raw = gp.raw_values();
    let ours = || {
        timed(|| {
            Ok(likelihood
                .value_and_gradient(&raw)
                .map(|(value, gradient)| [vec![value], gradient].concat())?)
        })
    };
    bench.contest(
        &Contest {
            id: peer.0,
            peer,
            arrays: &[data.x().as_slice(), data.y(), &raw],
            runs: 11,
            allowed: 1e-6,
        },
        ours,
        largest,
    )
}

/// So many multiply-adds, in enough independent sums to keep the processor full.
struct MultiplyAdds(usize);

impl pulp::WithSimd for MultiplyAdds {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, simd: S) {
        let half = simd.splat_f64s(black_box(0.5));
        let mut sums = black_box([half; 12]);
        for _ in 0..self.0 / (sums.len() * S::F64_LANES) {
            for i in 0..sums.len() {
                sums[i] = simd.mul_add_e_f64s(sums[i], half, half);
            }
        }
        black_box(sums);
    }
}

pub fn exact_rbf(bench: &mut Bench) -> Result<()> {
    exact(bench, ("exact_rbf", "scikit-learn"), Rbf::new(1.0, 0.1)?)?;
    // The factor and the inverse take n³ operations, and a multiply-add counts as two.
    let share = || pulp::Arch::new().dispatch(MultiplyAdds(2000_usize.pow(3) / 4));
    let limit = median(11, || Ok(rayon::join(share, share)))?;
    bench.record(
        "exact_multiply_only",
        limit,
        None,
        "as many operations, all in registers",
    );
    Ok(())
}

pub fn exact_sm(bench: &mut Bench) -> Result<()> {
    exact(
        bench,
        ("exact_sm", "GPyTorch"),
        SpectralMixture::new(&[2.0, 7.0, 15.0, 23.0].map(|w| MixtureComponent::new(0.3, 0.5, w)))?,
    )
}

pub fn simulate(bench: &mut Bench) -> Result<()> {
    let x = linspace(0.0, 200.0, 100_000);
    let ours = || {
        let (time, draw) = timed(|| {
            Ok(RegularFeatures::builder(&Rbf::new(1.0, 1.0)?)
                .domain(0.0..=200.0)
                .tolerance(1e-9)
                .build()?
                .sample(1)
                .eval(&x)?)
        })?;
        Ok((
            time,
            [0, 500]
                .map(|lag| {
                    draw.iter()
                        .zip(&draw[lag..])
                        .map(|(a, b)| a * b)
                        .sum::<f64>()
                        / 1e5
                })
                .into(),
        ))
    };
    // The draws differ, so their covariances at lags 0 and 1 agree only to sampling error.
    bench.contest(
        &Contest {
            id: "simulate",
            peer: ("simulate", "GSTools"),
            arrays: &[&x],
            runs: 5,
            allowed: 0.25,
        },
        ours,
        largest,
    )
}

pub fn fit_rust(bench: &mut Bench) -> Result<()> {
    let split = Split::by(&waves(2000)?, |row| row >= 1000)?;
    let gp = Gp::new(Rbf::new(1.0, 0.3)?).trend(Trend::Constant);
    let ours = || {
        let (time, posterior) = timed(|| Ok(gp.fit(&split.train)?))?;
        Ok((time, posterior.predict_mean(split.test.x())?))
    };
    // The peer cannot learn its noise, so it is given the ratio that we learn.
    let learned: Vec<f64> = gp
        .train(&split.train, None)?
        .gp
        .parameters()
        .iter()
        .map(|p| p.value())
        .collect();
    let arrays = [
        split.train.x().as_slice(),
        split.train.y(),
        split.test.x().as_slice(),
        &[learned[2] * learned[2] / learned[0]],
    ];
    bench.contest(
        &Contest {
            id: "fit_rust",
            peer: ("fit_rust", "egobox-gp"),
            arrays: &arrays,
            runs: 3,
            allowed: 0.02,
        },
        ours,
        largest,
    )
}
