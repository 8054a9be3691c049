//! Learns the period and the decay of a ringing signal, through a feature map.

use std::f64::consts::TAU;

use spectral_core::testing::check_feature_map;
use spectral_core::{FeatureMap, Parameter, Result, Trainable, Unit};
use spectral_gp::{Data, Gp};

/// A damped wave of unknown strength and phase.
#[derive(Clone)]
struct Ringing {
    period: f64,
    decay: f64,
}

impl FeatureMap for Ringing {
    fn rank(&self) -> usize {
        2
    }

    fn write_features(&self, x: &[f64], out: &mut [f64]) {
        let envelope = (-self.decay * x[0]).exp();
        let (sin, cos) = (TAU * x[0] / self.period).sin_cos();
        out.copy_from_slice(&[envelope * cos, envelope * sin]);
    }
}

impl Trainable for Ringing {
    fn parameters(&self) -> Vec<Parameter> {
        vec![
            Parameter::positive("period", self.period).with_unit(Unit::Period(0)),
            Parameter::positive("decay", self.decay),
        ]
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        *self = Self {
            period: raw[0].exp(),
            decay: raw[1].exp(),
        };
    }
}

fn main() -> Result<()> {
    let features = Ringing {
        period: 1.0,
        decay: 1.0,
    };
    check_feature_map(&features, 0.0..=10.0)?;

    let x: Vec<f64> = (0..5000).map(|i| f64::from(i) / 500.0).collect();
    let signal = |x: f64| (-0.4 * x).exp() * (TAU * x / 1.2 + 1.0).cos();
    let y: Vec<f64> = x
        .iter()
        .map(|&x| signal(x) + 0.1 * (1e5 * x * x).sin())
        .collect();

    let posterior = Gp::from_trainable_features(features).fit(&Data::new(&x, &y)?)?;
    let period = posterior.gp().value("period")?;
    let decay = posterior.gp().value("decay")?;
    println!("period {period:.3}, decay {decay:.3}");
    assert!((period - 1.2).abs() < 0.01 && (decay - 0.4).abs() < 0.02);
    Ok(())
}
