//! Draws of the modes on a lattice, by circulant embedding (Wood and Chan, 1994; Dietrich and Newsam, 1997).

use std::ops::Range;
use std::sync::Arc;

use faer::Mat;
use num_complex::Complex64;
use rayon::prelude::*;
use realfft::{ComplexToReal, RealFftPlanner};
use spectral_core::internal::{arg_max, ranges, vectorized};
use spectral_core::{Points, Result};
use spectral_features::internal::Fft;

use super::band::{Band, Filtered};
use super::modes::Modes;
use super::noise::Noise;
use super::torus::{Folded, Torus};

/// Slabs are taken in blocks of about so many frequencies. Each has its own rank, and its own random numbers.
const BLOCK: usize = 512;
/// A thread takes at least so many blocks.
const BLOCKS_FOR_THREAD: usize = 16;
/// So many neighbouring lines are gathered together for the last transform.
const LINES: usize = 16;

/// The roots of the modes' cross-spectra in some slabs.
struct Block {
    slabs: Range<usize>,
    /// One for each independent noise. It holds a real part for each mode and kept frequency, and then any imaginary one.
    layers: Vec<Vec<f64>>,
    /// What the roots leave out of the largest covariance.
    lost: f64,
    /// Their share of the modes' covariance.
    covariance: Vec<f64>,
}

pub(super) struct Embedding {
    torus: Torus,
    modes: usize,
    blocks: Vec<Block>,
    /// Where each frequency of a slab is kept.
    places: Vec<usize>,
    /// The cells of a slab that lie on the lattice.
    used: Vec<usize>,
    slab_fft: Fft,
    last_fft: Arc<dyn ComplexToReal<f64>>,
}

/// What an embedding is made from.
pub(super) struct Sources<'a> {
    pub modes: &'a Modes,
    /// The part whose kernel is wrapped round the torus.
    pub band: &'a Band,
    /// A part that is taken at the torus's own frequencies.
    pub sampled: Option<Filtered<'a>>,
    /// The roots may leave out this much of a covariance between the modes.
    pub negligible: f64,
}

impl Embedding {
    pub fn new(torus: Torus, sources: &Sources) -> Result<Self> {
        let Sources {
            modes,
            band,
            sampled,
            ..
        } = *sources;
        let pairs = modes.pairs();
        let is_complex = !torus.is_even && modes.count() > 1;
        let folded = (!band.is_empty())
            .then(|| Folded::new(band, &torus, &pairs, is_complex))
            .transpose()?;
        let places = torus.places();
        let mut copies = vec![0.0; torus.kept_slab()];
        places.iter().for_each(|&place| copies[place] += 1.0);
        let last = torus.circles[0];
        let cell: f64 = torus
            .circles
            .iter()
            .map(|circle| circle.spacing())
            .product();
        let smallest = sources.negligible / (places.len() * last.period) as f64;

        let block = |slabs: Range<usize>| {
            let columns = pairs.len() * if is_complex { 2 } else { 1 };
            let mut spectra = match &folded {
                Some(folded) => folded.spectra(slabs.clone()),
                None => Mat::zeros(slabs.len() * copies.len(), columns),
            };
            if let Some(sampled) = sampled {
                let w = torus.frequencies(slabs.clone());
                let values = sampled.finite_amplitudes(Points::whole(&w, torus.circles.len()))?;
                for column in 0..columns {
                    let [r, s] = pairs[column % pairs.len()].map(|mode| values.col_as_slice(mode));
                    for (sum, (r, s)) in spectra
                        .col_as_slice_mut(column)
                        .iter_mut()
                        .zip(r.iter().zip(s))
                    {
                        let cross = cell * r * s.conj();
                        *sum += if column < pairs.len() {
                            cross.re
                        } else {
                            cross.im
                        };
                    }
                }
            }
            let slab_copies: Vec<f64> = slabs.clone().map(|k| last.copies(k)).collect();
            let counts = Counts {
                slab: &slab_copies,
                place: &copies,
            };
            Ok(match modes.count() {
                1 => Block::of_one(slabs, spectra.col_as_slice(0), counts),
                _ => Block::of_several(slabs, &spectra, &pairs, counts, smallest),
            })
        };
        let all = ranges(last.half(), BLOCK / copies.len()).into_par_iter();
        let blocks = all.map(block).collect::<Result<_>>()?;

        let others = &torus.circles[1..];
        let used = others.iter().fold(vec![0], |cells, circle| {
            let along = |cell: usize| {
                (0..circle.steps.count).map(move |index| cell * circle.period + index)
            };
            cells.into_iter().flat_map(along).collect()
        });
        Ok(Self {
            modes: modes.count(),
            blocks,
            places,
            used,
            slab_fft: Fft::new(
                &others
                    .iter()
                    .map(|circle| circle.period)
                    .collect::<Vec<_>>(),
            ),
            last_fft: RealFftPlanner::new().plan_fft_inverse(last.period),
            torus,
        })
    }

    /// A bound on the error that the roots make in a covariance between the modes.
    pub fn lost(&self) -> f64 {
        self.blocks.iter().map(|block| block.lost).sum()
    }

    /// The modes' covariance at one place.
    pub fn covariance(&self) -> Mat<f64> {
        let entry = |r: usize, s: usize| {
            self.blocks
                .iter()
                .map(|block| block.covariance[r * (r + 1) / 2 + s])
                .sum()
        };
        Mat::from_fn(self.modes, self.modes, |r, s| entry(r.max(s), r.min(s)))
    }

    /// Calls `take` with each mode's values on the lattice, and gives back the last.
    pub fn draw(
        &self,
        generator: &mut impl Noise,
        mut take: impl FnMut(usize, &[f64]),
    ) -> Vec<f64> {
        let streams: Vec<_> = self.blocks.iter().map(|_| generator.split()).collect();
        if self.places.len() == 1 && self.modes > 1 {
            return self.draw_on_line(streams, take);
        }
        let blocks = self
            .blocks
            .par_iter()
            .zip(streams)
            .with_min_len(BLOCKS_FOR_THREAD);
        let slabs: Vec<Vec<Complex64>> = blocks
            .map(|(block, mut stream)| self.draw_slabs(block, &mut stream))
            .collect();
        let count = self.torus.circles[0].steps.count;
        let mut values = vec![0.0; self.used.len() * count];
        for mode in 0..self.modes {
            let groups = values.par_chunks_mut(LINES * count).enumerate();
            groups.for_each_init(
                || self.line_buffers(),
                |buffers, (group, out)| {
                    self.finish_lines(&slabs, mode, group * LINES, buffers, out)
                },
            );
            take(mode, &values);
        }
        values
    }

    /// On a line the modes take turns in one buffer, which stays in the cache.
    fn draw_on_line(
        &self,
        streams: Vec<impl Noise>,
        mut take: impl FnMut(usize, &[f64]),
    ) -> Vec<f64> {
        let mut noise = Vec::with_capacity(
            self.blocks
                .iter()
                .map(|block| block.layers.len() * block.slabs.len())
                .sum(),
        );
        for (block, mut stream) in self.blocks.iter().zip(streams) {
            noise.extend(
                (0..block.layers.len() * block.slabs.len())
                    .map(|_| Complex64::new(stream.normal(), stream.normal())),
            );
        }
        let LineBuffers {
            mut spectra,
            mut values,
            mut scratch,
        } = self.line_buffers();
        let count = self.torus.circles[0].steps.count;
        for mode in 0..self.modes {
            let mut unused = &noise[..];
            for block in &self.blocks {
                let own;
                (own, unused) = unused.split_at(block.layers.len() * block.slabs.len());
                vectorized(
                    #[inline(always)]
                    || block.write_mode(mode, self.modes, own, &mut spectra[block.slabs.clone()]),
                );
            }
            self.transform_line(&mut spectra, &mut values, &mut scratch);
            take(mode, &values[..count]);
        }
        values.truncate(count);
        values
    }

    fn transform_line(
        &self,
        spectrum: &mut [Complex64],
        values: &mut [f64],
        scratch: &mut [Complex64],
    ) {
        // The slabs that are their own opposites give their real parts.
        let last = self.torus.circles[0];
        for k in [0, last.half() - 1]
            .into_iter()
            .filter(|&k| last.copies(k) == 1.0)
        {
            spectrum[k].im = 0.0;
        }
        // It fails only on lengths that differ from its own, or on the parts that were just set to zero.
        let _ = self
            .last_fft
            .process_with_scratch(spectrum, values, scratch);
    }

    /// For each mode, a block's slabs transformed, at the cells that are used.
    fn draw_slabs(&self, block: &Block, generator: &mut impl Noise) -> Vec<Complex64> {
        let slab = self.places.len();
        let size = block.slabs.len() * slab;
        let kept = block.slabs.len() * self.torus.kept_slab();
        let mut sums = vec![Complex64::ZERO; self.modes * size];
        let mut noise = vec![Complex64::ZERO; size];
        for layer in &block.layers {
            noise.fill_with(|| Complex64::new(generator.normal(), generator.normal()));
            for (index, roots) in layer.chunks(kept).enumerate() {
                if index == self.modes {
                    noise.iter_mut().for_each(|noise| *noise *= Complex64::I);
                }
                self.add_waves(
                    &mut sums[(index % self.modes) * size..][..size],
                    roots,
                    &noise,
                );
            }
        }
        if slab == 1 {
            return sums;
        }
        sums.chunks_mut(slab)
            .for_each(|slab| self.slab_fft.apply(slab));
        if self.used.len() == slab {
            return sums;
        }
        let mut used = Vec::with_capacity(sums.len() / slab * self.used.len());
        for slab in sums.chunks(slab) {
            used.extend(self.used.iter().map(|&cell| slab[cell]));
        }
        used
    }

    fn add_waves(&self, sums: &mut [Complex64], roots: &[f64], noise: &[Complex64]) {
        if roots.len() == noise.len() {
            return vectorized(
                #[inline(always)]
                || {
                    for ((sum, root), noise) in sums.iter_mut().zip(roots).zip(noise) {
                        *sum += root * noise;
                    }
                },
            );
        }
        let slabs = sums
            .chunks_mut(self.places.len())
            .zip(noise.chunks(self.places.len()));
        for ((sums, noise), roots) in slabs.zip(roots.chunks(self.torus.kept_slab())) {
            for ((sum, noise), &place) in sums.iter_mut().zip(noise).zip(&self.places) {
                *sum += roots[place] * noise;
            }
        }
    }

    fn line_buffers(&self) -> LineBuffers {
        LineBuffers {
            spectra: vec![
                Complex64::ZERO;
                LINES.min(self.used.len()) * self.torus.circles[0].half()
            ],
            values: self.last_fft.make_output_vec(),
            scratch: self.last_fft.make_scratch_vec(),
        }
    }

    /// Transforms some neighbouring lines along the last axis.
    fn finish_lines(
        &self,
        slabs: &[Vec<Complex64>],
        mode: usize,
        first: usize,
        buffers: &mut LineBuffers,
        out: &mut [f64],
    ) {
        let last = self.torus.circles[0];
        let (half, used) = (last.half(), self.used.len());
        let lines = out.len() / last.steps.count;
        for (block, values) in self.blocks.iter().zip(slabs) {
            let own = &values[mode * block.slabs.len() * used..][..block.slabs.len() * used];
            if used == 1 {
                buffers.spectra[block.slabs.clone()].copy_from_slice(own);
                continue;
            }
            for (k, slab) in block.slabs.clone().zip(own.chunks(used)) {
                for (line, value) in slab[first..][..lines].iter().enumerate() {
                    buffers.spectra[line * half + k] = *value;
                }
            }
        }
        for (spectrum, out) in buffers
            .spectra
            .chunks_mut(half)
            .zip(out.chunks_mut(last.steps.count))
        {
            self.transform_line(spectrum, &mut buffers.values, &mut buffers.scratch);
            out.copy_from_slice(&buffers.values[..out.len()]);
        }
    }
}

struct LineBuffers {
    spectra: Vec<Complex64>,
    values: Vec<f64>,
    scratch: Vec<Complex64>,
}

/// How many frequencies of the whole torus a kept one stands for: its slab's count times its place's.
#[derive(Clone, Copy)]
struct Counts<'a> {
    slab: &'a [f64],
    place: &'a [f64],
}

impl Block {
    /// On a line: one of so many modes' spectrum, from the noise of each layer in turn.
    #[inline(always)]
    fn write_mode(
        &self,
        mode: usize,
        modes: usize,
        noise: &[Complex64],
        spectrum: &mut [Complex64],
    ) {
        let size = spectrum.len();
        if self.layers.is_empty() {
            spectrum.fill(Complex64::ZERO);
        }
        for (index, (layer, noise)) in self.layers.iter().zip(noise.chunks(size)).enumerate() {
            let waves = spectrum.iter_mut().zip(noise).zip(&layer[mode * size..]);
            if index == 0 {
                waves.for_each(|((sum, noise), root)| *sum = root * noise);
            } else {
                waves.for_each(|((sum, noise), root)| *sum += root * noise);
            }
            let imaginary = layer.get((modes + mode) * size..).unwrap_or_default();
            for ((sum, noise), root) in spectrum.iter_mut().zip(noise).zip(imaginary) {
                *sum += root * Complex64::new(-noise.im, noise.re);
            }
        }
    }

    /// A slab and its opposite are drawn as twice the real part of one, which therefore takes half the variance.
    fn of_one(slabs: Range<usize>, spectrum: &[f64], counts: Counts) -> Self {
        let (mut lost, mut variance) = (0.0, 0.0);
        let mut roots = Vec::with_capacity(spectrum.len());
        for (values, &copies) in spectrum.chunks(counts.place.len()).zip(counts.slab) {
            let share = copies.recip();
            roots.extend(values.iter().map(|value| (share * value.max(0.0)).sqrt()));
            for (value, count) in values.iter().zip(counts.place) {
                lost += copies * count * (-value).max(0.0);
                variance += copies * count * value.max(0.0);
            }
        }
        let layers = if variance > 0.0 {
            vec![roots]
        } else {
            Vec::new()
        };
        Self {
            slabs,
            layers,
            lost,
            covariance: vec![variance],
        }
    }

    /// By a pivoted Cholesky factor at each frequency, which leaves out variances below `smallest`.
    fn of_several(
        slabs: Range<usize>,
        spectra: &Mat<f64>,
        pairs: &[[usize; 2]],
        counts: Counts,
        smallest: f64,
    ) -> Self {
        let modes = pairs[pairs.len() - 1][0] + 1;
        let (kept, parts) = (spectra.nrows(), spectra.ncols() / pairs.len());
        let by_frequency = spectra.transpose().to_owned();
        let mut block = Self {
            slabs,
            layers: Vec::new(),
            lost: 0.0,
            covariance: vec![0.0; pairs.len()],
        };
        let mut left = vec![Complex64::ZERO; pairs.len()];
        let mut root = vec![Complex64::ZERO; modes];
        let pair = |r: usize, s: usize| r * (r + 1) / 2 + s;
        for i in 0..kept {
            let copies = counts.slab[i / counts.place.len()];
            let count = copies * counts.place[i % counts.place.len()];
            let own = by_frequency.col_as_slice(i);
            for (index, left) in left.iter_mut().enumerate() {
                *left = Complex64::new(
                    own[index],
                    own.get(pairs.len() + index).copied().unwrap_or(0.0),
                );
            }
            for layer in 0..modes {
                let pivot = arg_max((0..modes).map(|r| left[pair(r, r)].re));
                let variance = left[pair(pivot, pivot)].re;
                if variance <= smallest {
                    break;
                }
                let scale = variance.sqrt().recip();
                for r in 0..modes {
                    root[r] = scale
                        * if r >= pivot {
                            left[pair(r, pivot)]
                        } else {
                            left[pair(pivot, r)].conj()
                        };
                }
                // Where rounding has made the matrix indefinite, a further layer would only add to its error.
                if root.iter().any(|root| root.norm_sqr() > 2.0 * variance) {
                    break;
                }
                for (index, &[r, s]) in pairs.iter().enumerate() {
                    let cross = root[r] * root[s].conj();
                    left[index] -= cross;
                    block.covariance[index] += count * cross.re;
                }
                if layer == block.layers.len() {
                    block.layers.push(vec![0.0; parts * modes * kept]);
                }
                let share = copies.sqrt().recip();
                for (index, slot) in block.layers[layer][i..]
                    .iter_mut()
                    .step_by(kept)
                    .enumerate()
                {
                    *slot = share
                        * if index < modes {
                            root[index].re
                        } else {
                            root[index - modes].im
                        };
                }
            }
            block.lost += count * left.iter().map(|left| left.l1_norm()).fold(0.0, f64::max);
        }
        block
    }
}
