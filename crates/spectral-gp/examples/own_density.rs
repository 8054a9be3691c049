//! Learns the parameters of a nonstationary density from 100,000 rows, then saves the model and loads it again.

use std::f64::consts::PI;

use serde::{Deserialize, Serialize};
use spectral_core::testing::check_real_density;
use spectral_core::{Complex64, Parameter, SpectralDensity, Trainable, Unit};
use spectral_features::{FourierBasis, Summary};
use spectral_gp::{Gp, SavedGp};

/// Activity that is strongest at `center`, and dies away within about 1 on both sides.
#[derive(Clone, Serialize, Deserialize)]
struct Burst {
    variance: f64,
    center: f64,
    /// The spread of its frequencies, beyond what its short life gives it.
    bandwidth: f64,
}

impl SpectralDensity for Burst {
    fn density(&self, w: &[f64], w2: &[f64]) -> Complex64 {
        let difference = w[0] - w2[0];
        let mean = 0.5 * (w[0] + w2[0]);
        let spread = 0.25 + self.bandwidth.powi(2);
        let exponent = Complex64::new(
            -0.25 * (difference.powi(2) + mean.powi(2) / spread),
            -difference * self.center,
        );
        self.variance * exponent.exp() / (4.0 * PI * spread.sqrt())
    }
}

impl Trainable for Burst {
    fn parameters(&self) -> Vec<Parameter> {
        vec![
            Parameter::positive("variance", self.variance).with_unit(Unit::Variance),
            Parameter::real("center", self.center),
            Parameter::positive("bandwidth", self.bandwidth),
        ]
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        *self = Self {
            variance: raw[0].exp(),
            center: raw[1],
            bandwidth: raw[2].exp(),
        };
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let density = Burst {
        variance: 1.0,
        center: 0.0,
        bandwidth: 1.0,
    };
    check_real_density(&density, 10.0)?;

    let signal = |x: f64| (4.0 * x).sin() * (-0.5 * (x - 1.5).powi(2)).exp();
    let x: Vec<f64> = (0..100_000)
        .map(|i| f64::from(i) / 10_000.0 - 5.0)
        .collect();
    let y: Vec<f64> = x
        .iter()
        .map(|&x| signal(x) + 0.3 * (1e6 * x * x).sin())
        .collect();

    // `fit` would take the rows as they are. A summary keeps them out of the saved model.
    let mut summary = Summary::new(FourierBasis::padded(-5.0..=5.0, 80)?)?;
    summary.add(&x, &y)?;
    let posterior = Gp::from_density(density.clone()).fit_summary(&summary)?;
    for parameter in posterior.gp().parameters() {
        println!("{:10} {:.3}", parameter.name(), parameter.value());
    }
    assert!((posterior.gp().value("center")? - 1.5).abs() < 0.3);

    let text = serde_json::to_string(&SavedGp::new(density, &posterior))?;
    let loaded = serde_json::from_str::<SavedGp<Burst>>(&text)?.load(Gp::from_density)?;
    let mean = loaded.predict(&[2.0])?.mean[0];
    println!(
        "from {} bytes, f(2) = {mean:.3}, and in truth {:.3}",
        text.len(),
        signal(2.0)
    );
    assert_eq!(mean, posterior.predict(&[2.0])?.mean[0]);
    assert!((mean - signal(2.0)).abs() < 0.02);
    Ok(())
}
