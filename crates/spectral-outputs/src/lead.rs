//! The lead is the term whose matrix the others are shrunk toward.

use spectral_core::linalg::{entries, inner_product};
use spectral_core::{Mat, MatRef};

use crate::base::Belief;
use crate::coupling::widened;
use crate::process::Process;
use crate::term::{Shape, Term};

/// A spread starts at no less than this.
const LEAST_SPREAD: f64 = 0.1;

impl Term {
    /// The prior of how far it follows the lead. Levels and effects do not.
    pub(crate) fn following(&self) -> Belief {
        match self.shape {
            Shape::Level | Shape::Effect(_) => Belief::held(0.0),
            _ => Belief::normal(0.8, 0.3),
        }
    }

    pub(crate) fn can_lead(&self) -> bool {
        !self.departures.is_empty() && self.shape.width() == 1
    }

    pub(crate) fn departure(&self, block: usize) -> Option<MatRef<'_, f64>> {
        let own = self.departures.get(block)?;
        Some(MatRef::from_column_major_slice(
            own,
            own.len().isqrt(),
            own.len().isqrt(),
        ))
    }
}

impl Process {
    pub(crate) fn lead(&self) -> Option<usize> {
        self.terms
            .iter()
            .position(|own| own.follows.is_none() && own.can_lead())
    }

    /// The lead's X, at a term's width.
    pub(crate) fn led(&self, term: &Term, block: usize) -> Option<Mat<f64>> {
        Some(widened(
            self.terms[self.lead()?].departure(block)?,
            term.shape.width(),
        ))
    }

    /// A term's X, unless it is zero.
    pub(crate) fn logarithm(&self, term: &Term, block: usize) -> Option<Mat<f64>> {
        let mean = term
            .follows
            .filter(|&own| own != 0.0)
            .and_then(|own| Some(self.led(term, block)? * own));
        mean.into_iter()
            .chain(term.departure(block).map(|own| own.to_owned()))
            .reduce(|a, b| a + b)
    }

    /// The same free matrices, with another lead or none.
    pub(crate) fn with_lead(&self, lead: Option<usize>) -> Self {
        let logarithms = |term: &Term| {
            Vec::from_iter(
                (0..term.departures.len()).filter_map(|block| self.logarithm(term, block)),
            )
        };
        let (mut own, of_lead) = (
            self.clone(),
            lead.map_or(Vec::new(), |own| logarithms(&self.terms[own])),
        );
        for (index, term) in own
            .terms
            .iter_mut()
            .enumerate()
            .filter(|own| !own.1.departures.is_empty())
        {
            let (mut all, Belief { mean, sd, bounds }) = (logarithms(term), term.following());
            let led: Vec<Mat<f64>> = of_lead
                .iter()
                .map(|own| widened(own.as_ref(), term.shape.width()))
                .collect();
            let inner = |a: &[Mat<f64>], b: &[Mat<f64>]| {
                a.iter()
                    .zip(b)
                    .map(|(a, b)| inner_product(a.as_ref(), b.as_ref()))
                    .sum::<f64>()
            };
            let weight = 2.0 * (term.spread / sd).powi(2);
            term.follows = (lead != Some(index)).then(|| {
                ((inner(&all, &led) + weight * mean) / (inner(&led, &led) + weight))
                    .clamp(bounds[0], bounds[1])
            });
            all.iter_mut()
                .zip(&led)
                .for_each(|(own, led)| *own -= led * term.follows.unwrap_or(0.0));
            let count: usize = term.departures.iter().map(Vec::len).sum();
            term.spread = (inner(&all, &all) / count as f64)
                .sqrt()
                .max(0.5 * term.spread)
                .max(LEAST_SPREAD);
            term.departures = all
                .iter()
                .map(|own| entries(own.as_ref()).collect())
                .collect();
        }
        own
    }
}
