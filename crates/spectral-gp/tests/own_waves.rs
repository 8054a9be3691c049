//! A user's own feature map reaches the Fourier solver as the built-in ones do.

mod common;

use common::*;
use spectral_core::{Domain, FeatureMap, WaveFrequencies, WaveMixing, Waves};
use spectral_gp::{Gp, Solver};

const FREQUENCIES: [f64; 2] = [1.3, 3.0];
const CENTER: f64 = 0.2;

/// A constant and two tones, each wave with its own deviation.
struct Tones {
    domain: Domain,
    sds: Vec<f64>,
}

impl FeatureMap for Tones {
    fn rank(&self) -> usize {
        5
    }

    fn domain(&self) -> Option<&Domain> {
        Some(&self.domain)
    }

    fn write_features(&self, x: &[f64], out: &mut [f64]) {
        let [slow, fast] = FREQUENCIES.map(|w| w * (x[0] - CENTER));
        let waves = [fast.sin(), slow.sin(), 1.0, slow.cos(), fast.cos()];
        for ((out, wave), sd) in out.iter_mut().zip(waves).zip(&self.sds) {
            *out = sd * wave;
        }
    }

    fn waves(&self) -> Option<Waves<'_>> {
        Some(Waves {
            domain: &self.domain,
            center: &[CENTER],
            frequencies: WaveFrequencies::List(&FREQUENCIES),
            mixing: WaveMixing::Diagonal(&self.sds),
        })
    }
}

fn process(sds: &[f64], solver: Solver) -> Gp {
    let tones = Tones {
        domain: (-1.0..=1.0).into(),
        sds: sds.to_vec(),
    };
    Gp::from_features(tones).solver(solver)
}

#[test]
fn the_fourier_solver_agrees_with_the_exact_one() {
    let data = scattered(200, 1);
    let predict = |solver| {
        let posterior = process(&[0.3, 0.9, 0.5, 1.4, 0.7], solver)
            .condition(&data)
            .unwrap();
        assert_eq!(posterior.report().solver, solver);
        let prediction = posterior.predict(&[-0.9, 0.1, 0.8]).unwrap();
        [prediction.mean, prediction.variance_obs].concat()
    };
    assert_close(
        &predict(Solver::Fourier),
        &predict(Solver::Exact),
        1e-8,
        "prediction",
    );
}

#[test]
fn a_description_that_contradicts_itself_is_refused() {
    let outcome = process(&[1.0; 4], Solver::Fourier).condition(&scattered(20, 1));
    let message = outcome.err().unwrap().to_string();
    assert!(message.contains("one for each wave"), "{message}");
}
