//! One draw of all the channels.

use faer::Mat;
use num_complex::Complex64;
use rayon::prelude::*;
use spectral_core::Result;

use super::mixing::{Coefficients, Mixing};
use super::tail::Tail;
use crate::simulation::noise::Noise;
use crate::simulation::waves::Sum;

/// A spectrum on the waves and at the points.
pub(super) struct Voice {
    /// A row for each wave, and a column for each mode.
    pub amplitudes: Mat<Complex64>,
    pub loadings: Option<Mat<f64>>,
    /// The white noise's standard deviation for each row of those, or one for all.
    pub white: Vec<f64>,
}

pub(super) struct Channel {
    pub voice: usize,
    /// The row of its voice's loadings at which its points start.
    pub first: usize,
    pub delay: f64,
}

pub(in crate::simulation) struct ByChannels {
    pub(super) channels: Vec<Channel>,
    pub(super) voices: Vec<Voice>,
    pub(super) frequencies: Vec<f64>,
    pub(super) mixing: Mixing,
    pub(super) sum: Sum,
    pub(super) tail: Tail,
}

impl ByChannels {
    fn coefficients(
        &self,
        index: usize,
        mixed: &[Coefficients],
        noise: &mut impl Noise,
    ) -> Vec<Complex64> {
        let mut all = Vec::with_capacity(self.frequencies.len());
        for (waves, mixed) in mixed {
            match mixed {
                Some(own) => {
                    let [re, im] =
                        [index, self.channels.len() + index].map(|column| own.col_as_slice(column));
                    all.extend(re.iter().zip(im).map(|(&re, &im)| Complex64::new(re, im)));
                }
                None => all.extend(
                    waves
                        .clone()
                        .map(|_| Complex64::new(noise.normal(), noise.normal())),
                ),
            }
        }
        let delay = self.channels[index].delay;
        if delay != 0.0 {
            all.iter_mut()
                .zip(&self.frequencies)
                .for_each(|(own, w)| *own *= Complex64::cis(-w * delay));
        }
        all
    }

    /// `len` values in all, of one channel after another.
    pub fn draw(&self, len: usize, noise: &mut impl Noise) -> Result<Vec<f64>> {
        let (mixed, shared) = (
            self.mixing.draw(&self.frequencies, noise),
            self.tail.shared(noise),
        );
        let streams: Vec<_> = self.channels.iter().map(|_| noise.split()).collect();
        let mut all = vec![0.0; len];
        let each = all
            .par_chunks_mut(len / self.channels.len())
            .zip(streams)
            .enumerate();
        each.try_for_each(|(index, (values, mut noise))| {
            let Channel { voice, first, .. } = self.channels[index];
            let (voice, coefficients) = (
                &self.voices[voice],
                self.coefficients(index, &mixed, &mut noise),
            );
            let white = self.tail.values(index, shared.as_ref(), &mut noise);
            let sds = voice.white[first..].iter().cycle();
            values
                .iter_mut()
                .zip(white)
                .zip(sds)
                .for_each(|((value, white), sd)| *value = white * sd);
            for mode in 0..voice.amplitudes.ncols() {
                let waves = voice
                    .amplitudes
                    .col_as_slice(mode)
                    .iter()
                    .zip(&coefficients);
                let loadings = voice
                    .loadings
                    .as_ref()
                    .map_or(&[1.0][..], |own| &own.col_as_slice(mode)[first..]);
                let own = self.sum.of(waves.map(|(amplitude, own)| amplitude * own))?;
                values
                    .iter_mut()
                    .zip(own)
                    .zip(loadings.iter().cycle())
                    .for_each(|((value, own), loading)| *value += own * loading);
            }
            Ok::<_, spectral_core::Error>(())
        })?;
        Ok(all)
    }
}
