//! Defines a complex-valued spectral density, checks it, and approximates and simulates its process.

use std::f64::consts::PI;

use spectral_core::testing::check_real_density;
use spectral_core::{Complex64, FeatureMap, Result, density_fn};
use spectral_features::RegularFeatures;

fn main() -> Result<()> {
    // A burst of activity around x = 1. Moving it away from the origin is what makes the density complex.
    let density = density_fn(|w, w2| {
        let lag = w - w2;
        let mean = 0.5 * (w + w2);
        Complex64::new(-lag * lag / 4.0 - mean * mean / 16.0, -lag).exp() / (8.0 * PI)
    });
    check_real_density(&density, 10.0)?;

    let features = RegularFeatures::builder(&density)
        .domain(-2.0..=4.0)
        .tolerance(1e-9)
        .build()?;
    println!("{:#?}\nrank {}", features.report(), features.rank());

    let x = [-1.0, 0.5, 1.0, 1.5, 3.0];
    let approximation = features.kernel_matrix((&x).into(), (&[1.0]).into())?;
    let path = features.sample(7).eval(&x)?;
    println!(
        "{:>6} {:>13} {:>13} {:>8}",
        "x", "k(x, 1)", "closed form", "a draw"
    );
    for (i, x) in x.into_iter().enumerate() {
        let exact = (-4.25 * (x - 1.0) * (x - 1.0)).exp();
        println!(
            "{x:6.1} {:13.10} {exact:13.10} {:8.4}",
            approximation[(i, 0)],
            path[i]
        );
    }
    Ok(())
}
