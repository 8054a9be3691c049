//! A family of your own: waiting times with an exponential distribution, whose mean is exp(f).

use spectral_core::{Result, Trainable};
use spectral_gp::family::{Family, Guess, Support};
use spectral_gp::{Data, Gp, Trend};
use spectral_kernels::{Matern, Smoothness};

#[derive(Clone)]
struct Exponential;

impl Trainable for Exponential {}

impl Family for Exponential {
    fn support(&self) -> Support {
        Support::Positive
    }

    fn log_density(&self, y: f64, f: f64) -> f64 {
        -f - y * (-f).exp()
    }

    fn cumulative(&self, y: f64, f: f64) -> f64 {
        -(-y * (-f).exp()).exp_m1()
    }

    fn mean(&self, f: f64) -> f64 {
        f.exp()
    }

    fn variance(&self, f: f64) -> f64 {
        (2.0 * f).exp()
    }

    fn guess(&self, y: f64) -> Guess {
        Guess {
            mean: y.ln(),
            variance: 1.0,
        }
    }
}

fn main() -> Result<()> {
    spectral_gp::testing::check_family(&Exponential)?;

    let x: Vec<f64> = (0..2000).map(|i| f64::from(i) / 200.0).collect();
    let uniform = |i: usize| (0.5 + 0.618_033_988_75 * i as f64).fract();
    let waits: Vec<f64> = x
        .iter()
        .enumerate()
        .map(|(i, x)| -x.sin().exp() * uniform(i).ln())
        .collect();

    let kernel = Matern::new(Smoothness::FiveHalves, 1.0, 1.0)?;
    let gp = Gp::new(kernel).trend(Trend::Constant).family(Exponential);
    let next = gp.fit(&Data::new(&x, &waits)?)?.predictive(&[1.5])?;
    let median = next.quantiles(0.5)?[0];
    let truth = 1.5_f64.sin().exp() * std::f64::consts::LN_2;
    println!("The median wait at 1.5 is {median:.2}, and in truth {truth:.2}");
    assert!((median / truth - 1.0).abs() < 0.1);
    Ok(())
}
