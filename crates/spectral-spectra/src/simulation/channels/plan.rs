//! How far the waves go, and where they lie.

use std::f64::consts::{PI, TAU};

use faer::Mat;
use rayon::prelude::*;
use spectral_core::checks::{check_matrix_size, check_size};
use spectral_core::linalg::{complex_outer, max_abs};
use spectral_core::{CrossSpectrum, Result};

use super::draw::{ByChannels, Channel, Voice};
use super::mixing::Mixing;
use super::source::{Shapes, Source, sharp};
use super::tail::{Beyond, Meetings, Tail};
use crate::integral::family::Target;
use crate::integral::rule::Rule;
use crate::lattice::Steps;
use crate::simulation::band::Part;
use crate::simulation::nodes::Nodes;
use crate::simulation::simulator::{Simulator, Way};
use crate::simulation::waves::{Sum, max_waves};

/// The shares of the tolerance for the tail, for the quadrature, and for the sum of the waves.
const TAIL_SHARE: f64 = 0.5;
const WAVE_SHARE: f64 = 0.05;
const SUM_SHARE: f64 = 0.125;
/// The highest wave is a whole multiple of Nyquist's frequency, where the tail is the nearest to white. That grows by this factor
/// while the channels have no more than so many waves in all, and each no more than the third number for each point or the fourth.
const LADDER: f64 = 1.4;
const ALL_WAVES: f64 = (1 << 25) as f64;
const WAVES_FOR_POINT: f64 = 32.0;
const FEWEST_WAVES: f64 = (1 << 14) as f64;
/// The waves follow so many of the channels' spectra, beside the breakpoints that those name.
const FOLLOWED: usize = 4;

pub(super) struct Planner<'a> {
    pub cross: &'a dyn CrossSpectrum,
    pub sources: Vec<Source>,
    pub channels: Vec<Channel>,
    pub x: &'a [f64],
    pub steps: Option<Steps>,
    /// The longest lag between two delayed points.
    pub reach: f64,
    pub tolerance: f64,
    pub is_periodic: bool,
}

impl Planner<'_> {
    /// The highest frequency, and the coherence beyond it.
    fn top(&self, meetings: &Meetings) -> Result<(f64, Mat<f64>)> {
        let points = self.x.len() as f64;
        let nyquist = PI / self.steps.map_or(self.reach / points, |own| own.step);
        let waves = nyquist * self.reach / PI;
        let most = max_waves(1, WAVE_SHARE * self.tolerance);
        check_size(
            "the steps that the points and the delays span",
            2.0 * waves,
            most,
            "use fewer points or shorter delays",
        )?;
        let most = (ALL_WAVES / self.channels.len() as f64)
            .min((WAVES_FOR_POINT * points).max(FEWEST_WAVES))
            .min(0.5 * most as f64);
        let mut multiple = 1.0_f64;
        loop {
            let beyond = |own: &Source| Beyond::new(own, multiple * nyquist, self.tolerance);
            let coherence = beyond(&self.sources[0])?.coherence(self.cross, &self.sources[0])?;
            let followed = self
                .sources
                .iter()
                .step_by(self.sources.len().div_ceil(FOLLOWED));
            let errors = followed.map(|own| Ok(beyond(own)?.error(own, meetings, &coherence)));
            let next = (LADDER * multiple).ceil();
            if max_abs(errors.collect::<Result<Vec<_>>>()?) <= TAIL_SHARE * self.tolerance
                || next * waves.max(1.0) > most
            {
                return Ok((multiple * nyquist, coherence));
            }
            multiple = next;
        }
    }

    /// The rising frequencies and their weights, and the error of that quadrature.
    fn waves(&self, top: f64) -> Result<(Vec<f64>, Vec<f64>, f64)> {
        if let Some(steps) = self.steps.filter(|_| self.is_periodic) {
            let spacing = TAU / (steps.step * steps.count as f64);
            let weight = |k: usize| {
                spacing * (top / spacing - k as f64 + 0.5).min(if k == 0 { 0.5 } else { 1.0 })
            };
            let all = (0..=(top / spacing + 0.25) as usize)
                .map(|k| ((k as f64 * spacing).min(top), 2.0 * weight(k)));
            let (frequencies, weights) = all.unzip();
            return Ok((frequencies, weights, 0.0));
        }
        let tolerance = WAVE_SHARE * self.tolerance;
        let shapes = Shapes {
            sources: &self.sources,
            cross: self.cross,
            top,
        };
        let rule = Rule::new(
            &shapes,
            Target {
                tolerance: 0.1 * tolerance,
                least_mass: 1.0,
            },
        )?;
        let nodes = Nodes::new(&rule, &[self.reach], tolerance, max_waves(1, tolerance));
        let nodes = nodes.ok_or(spectral_core::Error::Unsupported(
            "the channels need too many waves: use fewer points",
        ))?;
        let mut all: Vec<(f64, f64)> = nodes.frequencies.into_iter().zip(nodes.weights).collect();
        all.sort_by(|a, b| a.0.total_cmp(&b.0));
        all.retain(|own| own.0 <= top);
        all.extend(all.is_empty().then_some((top, 0.0)));
        let (frequencies, weights) = all.into_iter().unzip();
        Ok((frequencies, weights, rule.error + tolerance))
    }

    pub fn simulator(self) -> Result<Simulator> {
        let delays: Vec<f64> = self.channels.iter().map(|own| own.delay).collect();
        let meetings = Meetings::new(self.x, self.steps, &delays, self.is_periodic);
        let (top, coherence) = self.top(&meetings)?;
        let (frequencies, weights, error) = self.waves(top)?;
        let modes: usize = self.sources.iter().map(|own| own.modes.count()).sum();
        check_matrix_size(2 * frequencies.len(), modes.max(self.channels.len()))?;
        let voice = |source: &Source| {
            let mut amplitudes = source
                .part(Part::Below(sharp(top)))
                .finite_amplitudes((&frequencies).into())?;
            for mode in 0..amplitudes.ncols() {
                let waves = amplitudes.col_as_slice_mut(mode).iter_mut().zip(&weights);
                waves.for_each(|(own, weight)| *own *= weight.sqrt());
            }
            let (beyond, modes) = (Beyond::new(source, top, self.tolerance)?, &source.modes);
            let (of_waves, white) = (
                complex_outer(amplitudes.transpose(), amplitudes.transpose()),
                beyond.band.covariance(),
            );
            let whole = Mat::from_fn(modes.count(), modes.count(), |r, s| {
                of_waves[(r, s)].re + white[(r, s)]
            });
            let white = modes.variances(&white).into_iter().map(f64::sqrt).collect();
            let error = modes.error + beyond.error(source, &meetings, &coherence);
            Ok((
                Voice {
                    amplitudes,
                    loadings: modes.loadings.clone(),
                    white,
                },
                (modes.variances(&whole), error),
            ))
        };
        let (voices, found): (Vec<Voice>, Vec<(Vec<f64>, f64)>) =
            self.sources.par_iter().map(voice).collect::<Result<_>>()?;

        let mut shares = vec![0.0; frequencies.len()];
        for (voice, source) in voices.iter().zip(&self.sources) {
            let (own, count) = (&voice.amplitudes, voices.len() * source.modes.count());
            for mode in 0..own.ncols() {
                let powers = own
                    .col_as_slice(mode)
                    .iter()
                    .map(|own| own.norm_sqr() / source.variance / count as f64);
                shares
                    .iter_mut()
                    .zip(powers)
                    .for_each(|(share, own)| *share += own);
            }
        }
        let mixing = Mixing::new(self.cross, &frequencies, &shares, self.tolerance)?;
        let tolerance = SUM_SHARE * self.tolerance;
        let sum = match self.steps {
            Some(steps) => Sum::on_steps(&frequencies, steps, self.x, tolerance),
            None => Sum::new((&frequencies).into(), self.x.to_vec(), tolerance)?,
        };
        let shares_of_white = voices
            .iter()
            .zip(&self.sources)
            .map(|(own, source)| max_abs(own.white.iter().copied()).powi(2) / source.variance);
        let white_share = max_abs(shares_of_white);
        let of_channel = |own: &Channel| {
            found[own.voice].0[own.first..]
                .iter()
                .copied()
                .cycle()
                .take(self.x.len())
        };
        Ok(Simulator {
            len: self.channels.len() * self.x.len(),
            variances: self.channels.iter().flat_map(of_channel).collect(),
            error: error + tolerance + mixing.error() + max_abs(found.iter().map(|own| own.1)),
            white_share,
            way: Way::Channels(Box::new(ByChannels {
                tail: Tail::new(meetings, &coherence, top, tolerance / white_share)?,
                channels: self.channels,
                voices,
                frequencies,
                mixing,
                sum,
            })),
        })
    }
}
