//! The inverse P of a symmetric Toeplitz matrix, in the form of Gohberg and Semencul (1972):
//!
//! P = UUᵀ − WWᵀ, where U and W are lower triangular and Toeplitz.
//!
//! U's first column u is the longest prediction error filter over its deviation, and W's is w = (0, uₙ₋₁, …, u₁). Products
//! with both are one complex convolution with u + iw.

use spectral_core::internal::vectorized;
use spectral_core::{Complex64, Error, Result};
use spectral_features::internal::{Fft, fast_size};

/// An innovation variance this small, relative to the variance, is rounding.
const SMALLEST_INNOVATION: f64 = 1e-14;
/// A reflection below this changes nothing, and its products would be slow subnormal numbers.
const SMALLEST_REFLECTION: f64 = 1e-60;
/// One product costs about as much as moving a column of P along by this many places.
const WALKED_PLACES: usize = 60;
const LANES: usize = 8;

pub(super) struct Inverse {
    u: Vec<f64>,
    w: Vec<f64>,
    /// Of the matrix itself.
    pub log_det: f64,
    fft: Fft,
    /// The transform of u + iw.
    spectrum: Vec<Complex64>,
}

/// Mixes the filter with its mirror image, and returns the new mirror image's product with `next`.
#[inline(always)]
fn reflect(filter: &mut [f64], mirror: &mut [f64], reflection: f64, next: &[f64]) -> f64 {
    let (next, next_rest) = next[..filter.len()].as_chunks::<LANES>();
    let (filter, filter_rest) = filter.as_chunks_mut::<LANES>();
    let (mirror, mirror_rest) = mirror.as_chunks_mut::<LANES>();
    let mut sums = [0.0; LANES];
    for ((filter, mirror), next) in filter.iter_mut().zip(mirror).zip(next) {
        let (own, other, next) = (*filter, *mirror, *next);
        for lane in 0..LANES {
            filter[lane] = own[lane] + reflection * other[lane];
        }
        for lane in 0..LANES {
            mirror[lane] = other[lane] + reflection * own[lane];
            sums[lane] += mirror[lane] * next[lane];
        }
    }
    let mut rest = 0.0;
    for ((own, other), next) in filter_rest.iter_mut().zip(mirror_rest).zip(next_rest) {
        (*own, *other) = (*own + reflection * *other, *other + reflection * *own);
        rest += *other * next;
    }
    rest + sums.iter().sum::<f64>()
}

/// The recursion of Levinson (1947) and Durbin (1960). Each order's mirrored filter and error variance go to `visit`.
#[inline(always)]
fn durbin(covariances: &[f64], mut visit: impl FnMut(&[f64], f64)) -> Result<Vec<f64>> {
    let size = covariances.len();
    let padded = [covariances, &[0.0]].concat();
    let mut filter = vec![0.0; size];
    let mut mirror = vec![0.0; size];
    (filter[0], mirror[size - 1]) = (1.0, 1.0);
    let mut variance = covariances[0];
    let mut excess = padded[1];
    for order in 0..size {
        let mirror = &mut mirror[size - 1 - order..];
        if order > 0 {
            let reflection = -excess / variance;
            let reflection = if reflection.abs() < SMALLEST_REFLECTION {
                0.0
            } else {
                reflection
            };
            excess = reflect(&mut filter[..=order], mirror, reflection, &padded[1..]);
            variance *= (1.0 - reflection) * (1.0 + reflection);
        }
        if !(variance > SMALLEST_INNOVATION * covariances[0]
            && variance.is_finite()
            && variance > 0.0)
        {
            return Err(Error::NotPositiveDefinite);
        }
        visit(mirror, variance);
    }
    let sd = variance.sqrt();
    Ok(filter.iter().map(|tap| tap / sd).collect())
}

/// The sum of the logarithms of positive numbers, with far fewer logarithms taken.
fn log_product(values: &[f64]) -> f64 {
    let (sum, product) = values
        .iter()
        .fold((0.0, 1.0), |(sum, product): (f64, f64), value| {
            match product * value {
                next @ 1e-150..1e150 => (sum, next),
                _ => (sum + product.ln() + value.ln(), 1.0),
            }
        });
    sum + product.ln()
}

/// Each value's error given those before it, over its deviation.
pub(super) fn whiten(covariances: &[f64], values: &[f64]) -> Result<Vec<f64>> {
    let mut errors = Vec::with_capacity(values.len());
    vectorized(
        #[inline(always)]
        || {
            durbin(
                covariances,
                #[inline(always)]
                |mirror, variance| {
                    errors.push(spectral_core::linalg::dot(mirror, values) / variance.sqrt())
                },
            )
        },
    )?;
    Ok(errors)
}

impl Inverse {
    /// From the matrix's first column.
    pub fn new(covariances: &[f64]) -> Result<Self> {
        let mut variances = Vec::with_capacity(covariances.len());
        let u = vectorized(
            #[inline(always)]
            || durbin(covariances, |_, variance| variances.push(variance)),
        )?;
        let w: Vec<f64> = std::iter::once(0.0)
            .chain(u[1..].iter().rev().copied())
            .collect();
        let length = 8 * fast_size(u.len().div_ceil(4));
        let mut inverse = Self {
            u,
            w,
            log_det: log_product(&variances),
            fft: Fft::new(&[length]),
            spectrum: vec![Complex64::ZERO; length],
        };
        inverse.spectrum = inverse.transform(inverse.taps());
        Ok(inverse)
    }

    fn size(&self) -> usize {
        self.u.len()
    }

    fn taps(&self) -> impl Iterator<Item = Complex64> {
        self.u
            .iter()
            .zip(&self.w)
            .map(|(&u, &w)| Complex64::new(u, w))
    }

    fn transform(&self, values: impl Iterator<Item = Complex64>) -> Vec<Complex64> {
        let mut padded = Vec::with_capacity(self.spectrum.len());
        padded.extend(values);
        padded.resize(self.spectrum.len(), Complex64::ZERO);
        self.fft.apply(&mut padded);
        padded
    }

    /// From the transforms of a and b, Σₖ aₖ bₖ₊ⱼ for each j.
    fn correlation(&self, first: &[Complex64], second: &[Complex64]) -> Vec<Complex64> {
        let scale = 1.0 / first.len() as f64;
        let opposite = second[..1].iter().chain(second[1..].iter().rev());
        let mut sums = self.transform(first.iter().zip(opposite).map(|(a, b)| a * b * scale));
        sums.truncate(self.size());
        sums
    }

    /// Uᵀy + iWᵀy. The real part of the sum of its squares is yᵀPy.
    pub fn halves(&self, values: &[f64]) -> Vec<Complex64> {
        self.correlation(
            &self.spectrum,
            &self.transform(values.iter().map(Complex64::from)),
        )
    }

    /// Py.
    pub fn times(&self, values: &[f64]) -> Vec<f64> {
        let halves = self.transform(self.halves(values).into_iter());
        let scale = 1.0 / halves.len() as f64;
        let sums = self.transform(
            halves
                .iter()
                .zip(&self.spectrum)
                .map(|(a, b)| (a * b).conj()),
        );
        sums[..self.size()]
            .iter()
            .map(|sum| scale * sum.re)
            .collect()
    }

    /// P's column at a place, from the one before it (Trench, 1964).
    #[inline(always)]
    fn move_along(&self, before: &[f64], place: usize, out: &mut [f64]) {
        let (by_u, by_w) = (self.u[place], self.w[place]);
        out[0] = by_u * self.u[0];
        let taps = self.u[1..].iter().zip(&self.w[1..]);
        for ((out, before), (u, w)) in out[1..].iter_mut().zip(before).zip(taps) {
            *out = before + by_u * u - by_w * w;
        }
    }

    /// Visits P's columns at rising places.
    pub fn columns(&self, places: &[usize], mut visit: impl FnMut(usize, &[f64])) {
        let [mut column, mut moved] = [(); 2].map(|()| vec![0.0; self.size()]);
        let mut next = 0;
        for (index, &place) in places.iter().enumerate() {
            if place - next > WALKED_PLACES {
                column.fill(0.0);
                column[place] = 1.0;
                column = self.times(&column);
            } else {
                for at in next..=place {
                    vectorized(
                        #[inline(always)]
                        || self.move_along(&column, at, &mut moved),
                    );
                    std::mem::swap(&mut column, &mut moved);
                }
            }
            next = place + 1;
            visit(index, &column);
        }
    }

    pub fn diagonal(&self) -> Vec<f64> {
        let running = |sum: &mut f64, tap: Complex64| {
            *sum += (tap * tap).re;
            Some(*sum)
        };
        self.taps().scan(0.0, running).collect()
    }

    /// The sum along each diagonal of ZZᵀ − P, from the main one outwards.
    pub fn diagonal_sums<'a>(&self, z: impl Iterator<Item = &'a [f64]>) -> Vec<f64> {
        let z: Vec<&[f64]> = z.collect();
        let mut power = vec![0.0; self.spectrum.len()];
        // Two real columns make one complex one, whose power is even in its sum.
        for pair in z.chunks(2) {
            let both = (0..self.size())
                .map(|i| Complex64::new(pair[0][i], pair.get(1).map_or(0.0, |second| second[i])));
            power
                .iter_mut()
                .zip(self.transform(both))
                .for_each(|(power, value)| *power += value.norm_sqr());
        }
        let own = self.transform(power.iter().map(Complex64::from));
        let tapered = self.transform(
            self.taps()
                .enumerate()
                .map(|(k, tap)| tap * (self.size() - k) as f64),
        );
        let inverse = self.correlation(&self.spectrum, &tapered);
        own.iter()
            .zip(inverse)
            .map(|(own, inverse)| own.re / power.len() as f64 - inverse.re)
            .collect()
    }

    /// For each place, the sum of P's entries from there on in both directions.
    pub fn corner_sums(&self) -> Vec<f64> {
        let size = self.size();
        let mut later: Complex64 = self.taps().sum();
        let mut down = 0.0;
        let mut sums = self.diagonal();
        for (place, tap) in self.taps().enumerate() {
            // The sum down a column from the diagonal is that of the column before, moved along its diagonals.
            down += (tap * later).re - self.u[0] * self.w[place];
            later -= tap;
            sums[place] = 2.0 * down - sums[place];
        }
        (1..size)
            .rev()
            .for_each(|place| sums[place - 1] += sums[place]);
        sums
    }
}
