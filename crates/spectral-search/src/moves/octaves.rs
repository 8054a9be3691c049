//! Broad bands that each come and go in their own time, as the high and the low frequencies of an earthquake do.

use std::f64::consts::{PI, TAU};

use spectral_core::Result;
use spectral_core::internal::mean;
use spectral_features::Spectrogram;
use spectral_kernels::Smoothness;

use super::common::{LOWEST_FREQUENCY, bands};
use crate::terms::Band;
use crate::{Candidate, Fitted, Move, Part, Proposal};

/// The spectrogram's window, and how many of those apart its columns are independent.
const WINDOW: f64 = 0.04;
const INDEPENDENT_WINDOWS: f64 = 2.5;
/// What each of those must bring, and what the band costs besides.
const STRETCH_COST: f64 = 1.0;
const BAND_COST: f64 = 8.0;
/// The present bands have made a compromise, which hides part of the gain. So it counts this many times.
const HIDDEN_FACTOR: f64 = 2.0;
/// A band reaches from its frequency over this factor to that times it. The lowest lies so many times above the window's own width.
const REACH: f64 = 2.0;
const LOWEST_WINDOWS: f64 = 2.0;
/// The new band keeps its phase for so many radians, and starts with these shares of the old one's variance.
const RADIANS: f64 = 3.0;
const SHARES: [f64; 4] = [0.5, 0.1, 1e-2, 1e-4];
/// The old band may give way by growing this much shorter, with its highest frequencies as they were.
const SHRINKAGE: f64 = 0.6;
/// The error in the logarithm of a stretch's amplitude.
const LOG_ERROR: f64 = 0.5;

/// Beside a broad band whose strength changes, adds one for the two octaves whose strength it follows worst.
#[derive(Clone, Copy, Debug)]
pub struct Octaves;

/// The mean power about a frequency at each of a spectrogram's centres, and what following that would gain.
fn levels(spectrogram: &Spectrogram, frequency: f64, usual: f64) -> (Vec<f64>, f64) {
    let (all, power) = (spectrogram.frequencies(), spectrogram.power());
    let [from, to] =
        [REACH.recip(), REACH].map(|own| all.partition_point(|&w| w < own * frequency));
    let level =
        |time: usize| (from..to).map(|own| power[(own, time)]).sum::<f64>() / (to - from) as f64;
    let centers = spectrogram.centers();
    let levels: Vec<f64> = (0..centers.len())
        .map(|own| (level(own) / usual).max(1e-3))
        .collect();
    let stretch = INDEPENDENT_WINDOWS * WINDOW;
    let waves = (all[to - 1] - all[from]) * stretch / TAU;
    let gains: Vec<f64> = levels
        .iter()
        .map(|own| waves * (own - 1.0 - own.ln()) - STRETCH_COST)
        .collect();
    let stretches = (centers[centers.len() - 1] - centers[0]) / stretch;
    (levels, HIDDEN_FACTOR * stretches * mean(&gains) - BAND_COST)
}

impl Move for Octaves {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        let present = fitted.candidate();
        let variance = |part: &Part| Band::variances(part).sum::<f64>();
        let broad = bands(present).filter(|own| !own.2.is_cycle() || own.2.is_broad(own.1));
        let changing =
            broad.filter_map(|(index, part, band)| Some((index, part, band, band.envelope?)));
        let Some((index, part, band, prior)) =
            changing.max_by(|a, b| variance(a.1).total_cmp(&variance(b.1)))
        else {
            return Ok(Vec::new());
        };
        let own = fitted.innovations()?;
        let limit = own.limit.min(PI * own.x.len() as f64 / own.range());
        let spectrogram = Spectrogram::new(&own.x, &own.values, WINDOW, limit)?;
        let power = spectrogram.power();
        let usual = power.sum() / (power.nrows() * power.ncols()) as f64;
        let lowest = LOWEST_FREQUENCY.max(LOWEST_WINDOWS / WINDOW);
        let frequencies = std::iter::successors(Some(lowest), |own| Some(own * REACH.sqrt()));
        let each = frequencies
            .take_while(|&own| own < 0.5 * limit)
            .map(|own| (own, levels(&spectrogram, own, usual)));
        let Some((frequency, (levels, promise))) = each.max_by(|a, b| a.1.1.total_cmp(&b.1.1))
        else {
            return Ok(Vec::new());
        };

        let logs: Vec<f64> = levels.iter().map(|own| 0.5 * own.ln()).collect();
        let change = prior
            .curve()?
            .through(spectrogram.centers(), &logs, LOG_ERROR)?;
        let mut curve = part.coefficients("envelope");
        spectral_core::linalg::add_scaled(&mut curve, 1.0, change.coefficients());
        let new = Band::cycle(frequency).changed(|own| {
            (own.smoothness, own.envelope) = (Smoothness::FiveHalves, Some(prior));
        });
        let new = new
            .part(variance(part), RADIANS / frequency)?
            .with_coefficients("envelope", &curve);
        let shorter = part
            .clone()
            .with_value("lengthscale", SHRINKAGE * part.value("lengthscale"));
        let yielded =
            present.replacing(index, shorter.scaled(SHRINKAGE.powf(band.smoothness.nu())));
        let with_new =
            |host: &Candidate| SHARES.map(|own| host.with(new.clone().scaled(own.sqrt())));
        let starts = [present, &yielded].into_iter().flat_map(with_new);
        Ok(vec![Proposal::likeliest_of(starts.collect(), promise)])
    }
}
