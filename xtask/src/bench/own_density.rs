//! Densities as a user would write them: three parameters, and no gradient code.

use std::f64::consts::{PI, TAU};

use anyhow::{Result, ensure};
use spectral_core::{Complex64, Generator, Parameter, SpectralDensity, Structure, Trainable};
use spectral_features::RegularFeatures;
use spectral_gp::{Data, Gp};

use super::{Bench, median};

const ROWS: usize = 1_000_000;
const NOISE_SD: f64 = 0.3;

#[derive(Clone, Copy)]
enum Form {
    /// Silverman's locally stationary density, which is dense.
    Silverman,
    /// A stationary pair of Gaussian peaks at ±b, of width a.
    Peaks,
}

#[derive(Clone)]
struct OwnDensity {
    form: Form,
    variance: f64,
    a: f64,
    b: f64,
}

impl Trainable for OwnDensity {
    fn parameters(&self) -> Vec<Parameter> {
        vec![
            Parameter::positive("variance", self.variance),
            Parameter::positive("a", self.a),
            Parameter::positive("b", self.b),
        ]
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        *self = Self {
            form: self.form,
            variance: raw[0].exp(),
            a: raw[1].exp(),
            b: raw[2].exp(),
        };
    }
}

impl SpectralDensity for OwnDensity {
    fn density(&self, w: &[f64], w2: &[f64]) -> Complex64 {
        let Self {
            form,
            variance,
            a,
            b,
        } = *self;
        let shape = match form {
            Form::Silverman => {
                let beta = 0.25 * a + b;
                let exponent =
                    -(w[0] - w2[0]).powi(2) / (4.0 * a) - (w[0] + w2[0]).powi(2) / (16.0 * beta);
                exponent.exp() / (4.0 * PI * (a * beta).sqrt())
            }
            Form::Peaks => {
                let peak = |center: f64| (-0.5 * ((w[0] - center) / a).powi(2)).exp();
                (peak(b) + peak(-b)) / (2.0 * a * TAU.sqrt())
            }
        };
        (variance * shape).into()
    }

    fn structure(&self) -> Structure {
        match self.form {
            Form::Silverman => Structure::Dense,
            Form::Peaks => Structure::Diagonal,
        }
    }
}

/// The whole fit and its posterior, from parameters of 1, on rows drawn from each density.
pub fn own_density(bench: &mut Bench) -> Result<()> {
    let x: Vec<f64> = super::matched::uniform(ROWS, 0)
        .iter()
        .map(|u| 4.0 * u)
        .collect();
    for (id, form, a, b) in [
        ("own_density", Form::Silverman, 0.4, 3.0),
        ("own_density_stationary", Form::Peaks, 0.8, 6.0),
    ] {
        let truth = OwnDensity {
            form,
            variance: 2.0,
            a,
            b,
        };
        let path = RegularFeatures::builder(&truth)
            .domain(-4.0..=4.0)
            .tolerance(1e-9)
            .build()?
            .sample(1)
            .eval(&x)?;
        let y: Vec<f64> = path
            .iter()
            .zip(Generator::new(2).normals(ROWS))
            .map(|(f, z)| f + NOISE_SD * z)
            .collect();
        let data = Data::new(&x, &y)?;
        let gp = Gp::from_density(OwnDensity {
            form,
            variance: 1.0,
            a: 1.0,
            b: 1.0,
        });
        let time = median(3, || Ok(gp.fit(&data)?))?;
        let at_truth = Gp::from_density(truth)
            .noise_sd(NOISE_SD)
            .condition(&data)?
            .log_marginal_likelihood();
        let gain = gp.fit(&data)?.log_marginal_likelihood() - at_truth;
        ensure!(
            gain > 0.0,
            "{id} ended {:.2} nats below the true parameters",
            -gain
        );
        bench.record(
            id,
            time,
            None,
            format!("{gain:.1} nats above the true parameters"),
        );
    }
    Ok(())
}
