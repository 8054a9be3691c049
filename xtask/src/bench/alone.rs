//! The jobs that have no peer.

use std::f64::consts::TAU;

use anyhow::{Result, ensure};
use spectral_auto::{Model, ModelKind, Options};
use spectral_core::internal::{linspace, tensor_points};
use spectral_core::{Curve, Generator, Kernel};
use spectral_features::{Instructions, ProductFeatures, RegularFeatures};
use spectral_gp::{Data, Gp};
use spectral_kernels::{Gsm, GsmComponent, Rbf, Separable, Silverman};

use super::matched::{summarise, training_step, uniform, waves};
use super::{Bench, median, timed};

/// How cost grows with the rows and with the frequencies.
pub fn scaling(bench: &mut Bench) -> Result<()> {
    let data = waves(10_000_000)?;
    let x = data.x().as_slice();
    let y = data.y();
    for (rows, steps) in [
        (10_000, 127),
        (100_000, 127),
        (1_000_000, 127),
        (1_000_000, 31),
        (1_000_000, 511),
        (1_000_000, 2047),
        (1_000_000, 32_767),
    ] {
        bench.record(
            format!("summary_n{rows}_m{steps}"),
            median(7, || {
                summarise(&x[..rows], &y[..rows], steps, Instructions::Best)
            })?,
            None,
            "",
        );
    }
    for steps in [31, 127, 511] {
        let gp = Gp::new(Rbf::new(1.0, 3.0 / steps as f64)?);
        let likelihood = gp.summary_likelihood(&summarise(x, y, steps, Instructions::Best)?)?;
        let raw = gp.raw_values();
        bench.record(
            format!("gradient_m{steps}"),
            median(7, || Ok(likelihood.value_and_gradient(&raw)?))?,
            None,
            "a stationary kernel, from a summary",
        );
    }
    let small = waves(1000)?;
    let large = waves(1_000_000)?;
    let mut times = Vec::new();
    for _ in 0..5 {
        times.push([training_step(&small)?.0, training_step(&large)?.0]);
    }
    let [small, large] = [0, 1]
        .map(|side| spectral_core::internal::quantile(times.iter().map(|pair| pair[side]), 0.5));
    bench.record("network_step_n1000", small, None, "");
    bench.record(
        "network_step_n1000000",
        large,
        None,
        format!("{:.2} times the step at 1,000 rows", large / small),
    );
    Ok(())
}

/// A trend and a cycle with a harmonic, whose amplitude grows, in noise of 0.3.
fn seasonal(rows: usize, cycles: f64) -> Result<Data> {
    let x = linspace(0.0, 1.0, rows);
    let value = |(x, z): (&f64, f64)| {
        (5.0 * x).sin()
            + (1.0 + x) * ((TAU * cycles * x).sin() + 0.4 * (2.0 * TAU * cycles * x).cos())
            + 0.3 * z
    };
    Ok(Data::new(
        &x,
        &x.iter()
            .zip(Generator::new(1).normals(rows))
            .map(value)
            .collect::<Vec<_>>(),
    )?)
}

/// Times a whole fit, and checks that it left only the noise of 0.3 unexplained.
fn whole_fit(bench: &mut Bench, id: &str, kind: ModelKind, data: &Data) -> Result<()> {
    let (time, model) = timed(|| Ok(Model::fit(data, &Options::default().model(kind), None)?))?;
    let report = model.report();
    let periods: Vec<String> = report
        .cycles
        .iter()
        .map(|cycle| format!("{:.1}", cycle.period.recip()))
        .collect();
    bench.record(
        id,
        time,
        None,
        format!(
            "{} solver, noise {:.3}, cycles [{}] {}",
            report.solver,
            report.noise.typical,
            periods.join(", "),
            report.warnings.join("; ")
        ),
    );
    ensure!(
        (report.noise.typical - 0.3).abs() < 0.04,
        "{id} did not find the structure"
    );
    Ok(())
}

pub fn default_model(bench: &mut Bench) -> Result<()> {
    [(500, 25.0), (3000, 300.0), (1_000_000, 36.0)]
        .into_iter()
        .try_for_each(|(rows, cycles)| {
            whole_fit(
                bench,
                &format!("default_n{rows}"),
                ModelKind::Auto,
                &seasonal(rows, cycles)?,
            )
        })
}

pub fn gsm(bench: &mut Bench) -> Result<()> {
    let x = uniform(1_000_000, 1);
    let y = x
        .iter()
        .zip(Generator::new(2).normals(x.len()))
        .map(|(x, z)| (1.0 + 0.5 * x) * (60.0 * x + 15.0 * x * x).sin() + 0.3 * z)
        .collect();
    whole_fit(
        bench,
        "gsm_n1000000",
        ModelKind::Gsm,
        &Data::from_vecs(x, 1, y)?,
    )
}

pub fn many_cycles(bench: &mut Bench) -> Result<()> {
    let data = seasonal(200_000, 20_000.0)?;
    whole_fit(bench, "many_cycles_default", ModelKind::Auto, &data)?;
    whole_fit(bench, "many_cycles_sm", ModelKind::SpectralMixture, &data)
}

pub fn scattered(bench: &mut Bench) -> Result<()> {
    let x = uniform(2_000_000, 1);
    let y = x
        .chunks(2)
        .zip(Generator::new(2).normals(1_000_000))
        .map(|(x, z)| (6.0 * x[0] + 3.0 * x[1] * x[1]).sin() + (5.0 * x[1]).cos() * x[0] + 0.3 * z)
        .collect();
    whole_fit(
        bench,
        "scattered_n1000000",
        ModelKind::Auto,
        &Data::from_vecs(x, 2, y)?,
    )
}

fn five_components() -> Result<Gsm> {
    let curve = Curve::new(-1.0..=1.0, 0.5, 0.5)?;
    let component = |frequency| GsmComponent {
        variance: 0.2,
        lengthscale: 0.4,
        frequency,
        curves: [(); 3].map(|()| curve.clone()),
    };
    Ok(Gsm::new(
        &[1.0, 5.0, 12.0, 25.0, 40.0].map(component),
        70.0,
    )?)
}

pub fn grids(bench: &mut Bench) -> Result<()> {
    let x = tensor_points(&[48, 84, 101].map(|size| linspace(-1.0, 1.0, size)));
    let gp = Gp::new(Separable::new(vec![
        Box::new(five_components()?)
            as Box<dyn Kernel>;
        3
    ])?);
    let likelihood = gp.likelihood(&Data::from_vecs(
        x,
        3,
        Generator::new(1).normals(48 * 84 * 101),
    )?)?;
    let raw: Vec<f64> = gp.raw_values();
    let remark = format!("{} solver, {} parameters", likelihood.solver(), raw.len());
    bench.record(
        "kronecker_gsm",
        median(5, || Ok(likelihood.value_and_gradient(&raw)?))?,
        None,
        remark,
    );
    let axis = linspace(-1.0, 1.0, 1024);
    let draw = || {
        let across = RegularFeatures::builder(&Silverman::new(1.0, 400.0)?)
            .domain(-1.0..=1.0)
            .tolerance(1e-9)
            .build()?;
        let up = RegularFeatures::from_kernel(&five_components()?, -1.0..=1.0, 1e-9)?;
        Ok(ProductFeatures::new(vec![Box::new(across), Box::new(up)])?
            .sample(1)
            .eval_grid(&[&axis, &axis])?)
    };
    bench.record("draw_1024x1024", median(5, draw)?, None, "set-up included");
    Ok(())
}

pub fn density(bench: &mut Bench) -> Result<()> {
    for (rows, cycles) in [(400, 40.0), (1_000_000, 36.0)] {
        whole_fit(
            bench,
            &format!("density_n{rows}"),
            ModelKind::Density,
            &seasonal(rows, cycles)?,
        )?;
    }
    Ok(())
}
