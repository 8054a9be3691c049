//! How pairs of outputs move together at each frequency, and by what angle one leads in a cycle.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use spectral_core::internal::{arg_max, halton, linspace, quantile};
use spectral_core::{Complex64, Error as Numeric};
use spectral_outputs::Shape;

use super::joint::Joint;
use super::rows::by_output;
use crate::error::Result;

/// A cycle's phase is looked at on so many points.
const PHASE_POINTS: usize = 64;
/// A coherence is given at so many frequencies, for at most the second number of pairs.
const FREQUENCIES: usize = 400;
const SHOWN_PAIRS: usize = 6;

/// How two outputs move together at each frequency.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Coherence {
    /// The two, in words.
    pub pair: String,
    /// In cycles for each unit of x. They rise by even ratios, and include those of the cycles.
    pub frequencies: Vec<f64>,
    /// The size of their cross-spectrum, over the root of their own spectra's product. The noise counts in those.
    pub coherence: Vec<f64>,
    /// The angle in degrees by which the first leads.
    pub phase: Vec<f64>,
}

/// A cycle's own curve in each output, as complex amplitudes at some common points.
///
/// One that keeps its phase is a single draw. Its matrix then stays near its prior, whose angles are zero, however well
/// the rows fix the curves.
pub(super) struct Phasors(Vec<Complex64>);

impl Phasors {
    /// The radians by which the first output leads, apart from any delay.
    pub fn lead(&self, first: usize, second: usize) -> f64 {
        let of = |output: usize| self.0[output * PHASE_POINTS..].iter().take(PHASE_POINTS);
        let cross: Complex64 = of(first).zip(of(second)).map(|(a, b)| a * b.conj()).sum();
        cross.arg()
    }
}

impl Joint {
    /// Those of a term, if it is a cycle whose outputs may differ in phase.
    pub(super) fn phasors(&self, term: usize) -> Result<Option<Phasors>> {
        let (process, domain) = (
            self.posterior.process(),
            self.posterior.cells().data().domain(),
        );
        let own = &process.terms()[term];
        let (
            Shape::Cycle {
                has_angles: true, ..
            },
            Some((frequency, _)),
        ) = (own.shape(), own.frequency())
        else {
            return Ok(None);
        };
        let (mut x, mut outputs) = (Vec::new(), Vec::new());
        for output in 0..self.count() {
            for point in 0..PHASE_POINTS {
                let at =
                    domain.lower(0) + halton(point, 0) * domain.width(0) + process.delay(output);
                x.extend([at, at + FRAC_PI_2 / frequency]);
                outputs.extend([output; 2]);
            }
        }
        let curve = self.term_at(term, &x, &outputs)?.mean;
        // A quarter of a period later, a cosine has become minus a sine.
        let amplitudes = curve.chunks(2).map(|own| Complex64::new(own[0], -own[1]));
        Ok(Some(Phasors(amplitudes.collect())))
    }

    /// The first output with some others. Among stations, the one with the most rows, with others from the nearest to the furthest of its block.
    fn shown_pairs(&self) -> Result<(usize, Vec<(usize, String)>)> {
        let process = self.posterior.process();
        let Some(network) = &self.frame.network else {
            let (first, names) = (self.notes.listed[0], &self.notes.names);
            let near = process.neighbourhood(first)?;
            let others = self.notes.listed[1..]
                .iter()
                .filter(|own| near.outputs().contains(own))
                .take(SHOWN_PAIRS);
            return Ok((
                first,
                others
                    .map(|&own| (own, format!("{} and {}", names[first], names[own])))
                    .collect(),
            ));
        };
        let first = arg_max(
            by_output(&self.rows, self.count())
                .iter()
                .map(|own| own.len() as f64),
        );
        let (places, unit) = (
            network.axes.places(&network.places)?,
            network.axes.units()[0],
        );
        let distance = |own: usize| {
            unit * (0..3)
                .map(|axis| (places[own][axis] - places[first][axis]).powi(2))
                .sum::<f64>()
                .sqrt()
        };
        let mut others: Vec<usize> = process
            .neighbourhood(first)?
            .outputs()
            .iter()
            .copied()
            .filter(|&own| own != first)
            .collect();
        others.sort_by(|&a, &b| distance(a).total_cmp(&distance(b)));
        let mut ranks = Vec::from([0, others.len() / 2, others.len().saturating_sub(1)]);
        ranks.dedup();
        let words = |own: usize| {
            let decimals = (2.0 - distance(own).log10().floor()).clamp(0.0, 12.0) as usize;
            format!(
                "{:.decimals$}{} apart",
                distance(own),
                if network.axes.is_on_sphere() {
                    " km"
                } else {
                    ""
                }
            )
        };
        Ok((
            first,
            ranks
                .into_iter()
                .filter_map(|rank| others.get(rank))
                .map(|&own| (own, words(own)))
                .collect(),
        ))
    }

    pub(super) fn coherences(&self) -> Result<Vec<Coherence>> {
        if self.frame.axes.dim() > 1 {
            return Err(
                Numeric::Unsupported("a coherence against frequency needs one input").into(),
            );
        }
        let ((first, others), process) = (self.shown_pairs()?, self.posterior.process());
        let (near, each) = (
            process.neighbourhood(first)?,
            by_output(&self.rows, self.count()),
        );
        let gap = |output: usize| {
            let mut x = self.posterior.cells().data().x().select(&each[output]);
            x.sort_by(f64::total_cmp);
            quantile(
                x.windows(2)
                    .map(|own| own[1] - own[0])
                    .filter(|&own| own > 0.0),
                0.5,
            )
            .min(0.5)
        };
        let mut w: Vec<f64> = linspace(PI.ln(), (PI / gap(first)).ln(), FREQUENCIES)
            .into_iter()
            .map(f64::exp)
            .collect();
        w.extend(
            process
                .terms()
                .iter()
                .filter_map(|own| Some(own.frequency()?.0)),
        );
        w.sort_by(f64::total_cmp);
        let floor = |output: usize| process.noise(output) * gap(output) / TAU;
        let terms = 0..process.terms().len();
        let phasors: Vec<_> = terms
            .clone()
            .map(|term| self.phasors(term))
            .collect::<Result<_>>()?;
        let of_pair = |(second, pair): (usize, String)| {
            // Each cycle's part of the cross-spectrum is turned to the angle of its curves.
            let turn = |term: usize| match &phasors[term] {
                Some(own) => Complex64::cis(
                    own.lead(first, second) - near.covariance(term, first, second).arg(),
                ),
                None => Complex64::ONE,
            };
            let turns: Vec<Complex64> = terms.clone().map(turn).collect();
            let cross = |w: f64| -> Complex64 {
                let part = |term: usize| turns[term] * near.term_density(term, first, second, w);
                terms.clone().map(part).sum()
            };
            let floors = [first, second].map(floor);
            let power = |w: f64| {
                (near.density(first, first, w).re + floors[0])
                    * (near.density(second, second, w).re + floors[1])
            };
            let all: Vec<_> = w.iter().map(|&w| cross(w) / power(w).sqrt()).collect();
            Coherence {
                pair,
                frequencies: w
                    .iter()
                    .map(|own| own / TAU / self.frame.axes.scale[0])
                    .collect(),
                coherence: all.iter().map(|own| own.norm()).collect(),
                phase: all.iter().map(|own| own.arg().to_degrees()).collect(),
            }
        };
        Ok(others.into_iter().map(of_pair).collect())
    }
}
