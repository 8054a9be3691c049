//! A spectrum that some channels have, and the family of them all.

use faer::Mat;
use spectral_core::{CrossSpectrum, Error, Points, Result};

use crate::cross::coherence::fault;
use crate::integral::family::{Family, Sample};
use crate::simulation::band::{Cut, Filtered, Part};
use crate::simulation::modes::Modes;

/// The waves follow the shapes of at most so many modes of each spectrum.
const SHAPES: usize = 4;

/// A spectrum that some channels have.
pub(super) struct Source {
    /// Any loadings are for all the points, at one delay after another.
    pub modes: Modes,
    /// The largest variance.
    pub variance: f64,
}

/// A cut with no width.
pub(super) fn sharp(top: f64) -> Cut {
    Cut {
        start: top,
        width: 0.0,
        ..Cut::first(1.0, 0.5, true)
    }
}

impl Source {
    pub fn part(&self, part: Part) -> Filtered<'_> {
        Filtered {
            modes: &self.modes,
            part,
        }
    }
}

/// What the waves must integrate: each spectrum below a frequency over its variance, and the first times a few coherences.
pub(super) struct Shapes<'a> {
    pub sources: &'a [Source],
    pub cross: &'a dyn CrossSpectrum,
    pub top: f64,
}

impl Family for Shapes<'_> {
    fn dim(&self) -> usize {
        1
    }

    fn breakpoints(&self) -> Vec<f64> {
        let own = self
            .sources
            .iter()
            .flat_map(|own| own.modes.form().breakpoints());
        let mut all: Vec<f64> = own.chain(self.cross.breakpoints()).map(f64::abs).collect();
        all.retain(|own| own.is_normal() && *own < self.top);
        all.push(self.top);
        all.sort_by(f64::total_cmp);
        all.dedup();
        all
    }

    fn is_sampled(&self) -> bool {
        false
    }

    fn members(&self, w: Points, _: Sample) -> Result<Mat<f64>> {
        let mut all: Vec<Vec<f64>> = Vec::new();
        for source in self.sources {
            let own = source.part(Part::Below(sharp(self.top))).amplitudes(w)?;
            let power = |mode: usize| {
                own.col_as_slice(mode)
                    .iter()
                    .map(|own| own.norm_sqr() / source.variance)
                    .collect()
            };
            all.extend((0..own.ncols().min(SHAPES)).map(power));
        }
        let last = self.cross.outputs() - 1;
        for other in [last.min(1), last / 2, last] {
            let coherent = |(&power, w): (&f64, &[f64])| {
                let [both, first, second] = [(0, other), (0, 0), (other, other)]
                    .map(|(i, j)| self.cross.density(i, j, w[0].abs()));
                let own = (both.re + both.im) / first.re.sqrt() / second.re.sqrt();
                // One that is at fault is named when it is factored.
                if own.abs() < 2.0 { power * own } else { 0.0 }
            };
            all.push(all[0].iter().zip(w.iter()).map(coherent).collect());
        }
        Ok(Mat::from_fn(w.len(), all.len(), |i, j| all[j][i]))
    }

    fn fault(&self, w: &[f64], _: Sample) -> Error {
        let mut each = self
            .sources
            .iter()
            .map(|own| own.part(Part::Whole).finite_amplitudes(w.into()));
        each.find_map(Result::err)
            .unwrap_or_else(|| fault("too large to integrate", w[0]))
    }
}
