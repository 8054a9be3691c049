//! The jobs whose rows are counts and classes.

use anyhow::{Result, ensure};
use spectral_auto::{Data, FamilyKind, Model, ModelKind, Options};
use spectral_core::Generator;
use spectral_gp::Gp;
use spectral_gp::family::{Bernoulli, Family};
use spectral_kernels::{Matern, Smoothness};

use super::contest::Contest;
use super::matched::{sorted, uniform};
use super::{Bench, timed};
use crate::data::count;
use crate::report::peak_megabytes;

/// A million counts about a rate that changes every few hundred rows, and about one that changes every 25,000.
pub fn poisson_million(bench: &mut Bench) -> Result<()> {
    let x = sorted(uniform(1_000_000, 1));
    for (id, lengthscale) in [("poisson_million", 5e-4), ("poisson_million_smooth", 0.05)] {
        let draw =
            Gp::new(Matern::new(Smoothness::ThreeHalves, 0.5, lengthscale)?).sample(&x, 1, 2)?;
        let mut rng = Generator::new(3);
        let y: Vec<f64> = draw
            .col_as_slice(0)
            .iter()
            .map(|f| count((f + 0.5).exp(), &mut rng))
            .collect();
        let data = Data::new(&x, &y)?;
        let options = Options::default()
            .model(ModelKind::Matern32)
            .family(FamilyKind::Poisson);
        let (time, model) = timed(|| Ok(Model::fit(&data, &options, None)?))?;
        let report = model.report();
        let ratio = report.backgrounds[0].lengthscales[0] / lengthscale;
        ensure!(
            (0.6..1.6).contains(&ratio),
            "{id} found {ratio} times the lengthscale"
        );
        let memory = peak_megabytes().map_or(String::new(), |held| {
            format!("; the process has held {held:.0} MB at most")
        });
        bench.record(
            id,
            time,
            None,
            format!(
                "{} solver, {ratio:.2} times the true lengthscale{memory}",
                report.solver
            ),
        );
    }
    Ok(())
}

/// Two classes with a curved and blurred boundary.
fn classes(rows: usize, seed: u64) -> Result<Data> {
    let x = uniform(2 * rows, seed);
    let mut rng = Generator::new(!seed);
    let label = |x: &[f64]| {
        f64::from(
            rng.uniform() < Bernoulli.mean(4.0 * (3.0 * x[0]).sin() * (4.0 * x[1]).cos() + x[1]),
        )
    };
    let y = x.chunks(2).map(label).collect();
    Ok(Data::from_vecs(x, 2, y)?)
}

/// Each side learns an RBF kernel with a lengthscale for each axis, and scores other rows.
pub fn classify(bench: &mut Bench) -> Result<()> {
    let train = classes(2000, 1)?;
    let test = classes(2000, 2)?;
    let options = Options::default()
        .model(ModelKind::Rbf)
        .family(FamilyKind::Bernoulli);
    let contest = Contest {
        id: "classify",
        peer: ("classify", "scikit-learn"),
        arrays: &[
            train.x().as_slice(),
            train.y(),
            test.x().as_slice(),
            test.y(),
        ],
        runs: 1,
        // The two approximations differ, so this much of the log loss is a tie.
        allowed: 1e-3,
    };
    let ours = || timed(|| Ok(vec![Model::fit(&train, &options, None)?.score(&test)?.nlpd]));
    bench.contest(&contest, ours, |ours, theirs| Ok(ours[0] - theirs[0]))
}
