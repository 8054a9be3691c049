//! Seeded series of the kinds that people bring, on which the default model is developed.

use std::f64::consts::TAU;

use anyhow::Result;
use spectral_core::Generator;
use spectral_gp::{Data, Gp};
use spectral_kernels::{Band, Matern, Smoothness};

use crate::data::{Split, standardised};

pub const KINDS: [&str; 10] = [
    "noise",
    "smooth",
    "rough",
    "seasonal",
    "wandering",
    "burst",
    "chirp",
    "uneven_noise",
    "tones",
    "steps",
];

/// A problem of the kind `KINDS[seed % 10]`. Gaps, scattered rows or the end are held out.
pub fn generate(seed: u64) -> Result<Split> {
    of_size(seed, None)
}

/// The same with so many rows in all, and not the seed's own 80 to 600.
pub fn of_size(seed: u64, rows: Option<usize>) -> Result<Split> {
    let (mut rng, mut noise_rng) = (Generator::new(seed), Generator::new(!seed));
    let mut between = |low: f64, high: f64| low * (high / low).powf(rng.uniform());
    let n = rows.unwrap_or(between(80.0, 600.0) as usize);
    let even = between(1.0, 4.0) < 2.5;
    let mut x: Vec<f64> = (0..n)
        .map(|i| {
            if even {
                i as f64 / n as f64
            } else {
                between(1.0, 2.0).log2()
            }
        })
        .collect();
    x.sort_by(f64::total_cmp);
    let noise_sd = between(0.08, 0.6);
    let cycles = between(5.0, n as f64 / 10.0);
    let phase = between(1.0, 7.0);
    let place = between(0.25, 0.75);
    let length = between(0.03, 0.3);
    let growth = between(1.0, 4.0);
    let slope = between(0.5, 5.0);
    let draw = |gp: Gp| Ok::<_, anyhow::Error>(gp.sample(&x, 1, seed)?.col_as_slice(0).to_vec());
    let smooth = draw(Gp::new(Matern::new(Smoothness::FiveHalves, 1.0, length)?))?;
    let rough = draw(Gp::new(Matern::new(Smoothness::Half, 1.0, length)?))?;
    // An RBF envelope lies outside the family that the default model searches.
    let wandering = draw(Gp::new(Band::cycle(
        Smoothness::Gaussian,
        (growth + 1.0) / cycles,
        TAU * cycles,
        &[(1, 1.0)],
    )?))?;
    let value = |(i, &x): (usize, &f64)| {
        let angle = TAU * cycles * x + phase;
        let z = noise_sd * noise_rng.normal();
        match KINDS[seed as usize % 10] {
            "noise" => z,
            "smooth" => smooth[i] + z,
            "rough" => rough[i] + 0.5 * z,
            "seasonal" => {
                slope * x
                    + 0.2 * smooth[i]
                    + (1.0 + (growth - 1.0) * x) * (angle.sin().exp() - 1.27)
                    + z
            }
            "wandering" => wandering[i] + 0.5 * smooth[i] + z,
            "burst" => {
                slope * x + 3.0 * (-0.5 * ((x - place) / 0.06).powi(2)).exp() * angle.sin() + z
            }
            "chirp" => {
                (TAU * cycles * (0.3 * x + 0.5 * x.powf(1.0 + 0.5 * growth)) + phase).sin() + z
            }
            "uneven_noise" => {
                smooth[i] + z * (0.3 + 2.0 * (-0.5 * ((x - place) / 0.2).powi(2)).exp())
            }
            "tones" => angle.sin() + 0.6 * (0.618 * angle).sin() + 2.0 * z,
            _ => 2.0 * f64::from(x > place) - f64::from(x > 0.4 * place) + z,
        }
    };
    let data = standardised(&Data::new(
        &x,
        &x.iter().enumerate().map(value).collect::<Vec<_>>(),
    )?)?;
    Split::by(&data, |row| match seed / 10 % 3 {
        0 => row * 40 / n % 5 == 2,
        1 => row % 4 == 1,
        _ => row * 100 / n >= 92 || row * 60 / n % 8 == 3,
    })
}
