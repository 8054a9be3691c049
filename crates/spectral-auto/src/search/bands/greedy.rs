//! The order in which rivals are offered.

use rayon::prelude::*;
use spectral_core::{Error, Result};
use spectral_features::frequency_limit;
use spectral_gp::Data;

use super::bins::{Bins, NoiseShape, SEARCH_ROWS, thinned};
use super::candidate::{Candidate, CandidateBand, Origin};
use super::fitter::{Effort, Fitter};
use super::propose::{self, Residuals};
use super::{ridges, scan, simplify};
use crate::estimate::PartAlias;
use crate::residuals::{NOTABLE_CORRELATION, pattern};
use crate::search::held::HeldValues;
use crate::search::task::Task;
use crate::structure::Roughness;

/// On fewer rows, only a background is fitted.
const FEWEST_ROWS: usize = 10;
const FIRST_FIT: Effort = Effort {
    iterations: 60,
    min_gain: 0.01,
};
/// Of the first backgrounds, a later one must win by this many nats, so Matérn-3/2 takes the near ties.
const FIRST_MARGIN: f64 = 0.5;
/// The last fit: up to the given rows, above them, and where the search saw only a sample.
const POLISH_ROWS: usize = 1000;
const POLISH: Effort = Effort {
    iterations: 400,
    min_gain: 1e-6,
};
const SHORT_POLISH: Effort = Effort {
    iterations: 80,
    min_gain: 1e-6,
};
const ALL_ROWS_FIT: Effort = Effort {
    iterations: 60,
    min_gain: 0.05,
};
/// The search may do a billion of the filter's operations for each so many rows, within these bounds in billions. A
/// search on a sample gets less, as all the rows then have a budget of their own.
const ROWS_PER_BILLION: f64 = 60.0;
const LEAST_BUDGET: f64 = 9.0;
const BRIEF_BUDGET: f64 = 1.5;
const MOST_BUDGET: f64 = 45.0;
const MOST_SAMPLE_BUDGET: f64 = 25.0;
const ALL_ROWS_BUDGET: f64 = 2e10;
/// Refining and growing take turns this often at most.
const ROUNDS: usize = 2;
/// A background shorter than this can swallow a cycle whole.
const SHORT_BACKGROUND: f64 = 0.3;
/// The first bands matter most, so only up to this many get the dearer kinds of attention.
const FIRST_BANDS: usize = 2;
/// More uneven rows than this follow each other closely enough for the usual search.
pub(crate) const SCANNED_ROWS: usize = 20_000;
/// A cycle that keeps its phase this far, a quarter of the range, has a period sharp enough to have aliases.
const SHARP_COHERENCE: f64 = 0.5;
/// An alias with these odds replaces the strongest cycle.
const LIKELIER_ALIAS: f64 = 20.0;
/// Spectrograms of more rows take too long.
const RIDGE_ROWS: usize = 50_000;

/// What the search may add.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(in crate::search) enum Scope {
    Stationary,
    Drifting,
    Everything,
}

pub(super) struct Search<'a, 'b> {
    task: &'a Task<'a, 'b>,
    pub fitter: Fitter<'a>,
    /// The rows whose residuals suggest new cycles. There may be more of them than are fitted.
    watched: Data,
    scope: Scope,
    noise: NoiseShape,
    pub best: Candidate,
    steps: usize,
    /// For uneven rows, the frequency up to which they are scanned.
    scan_limit: Option<f64>,
    /// Whether the budget ran out before the search was done.
    pub is_exhausted: bool,
}

impl<'a, 'b> Search<'a, 'b> {
    pub fn run(
        task: &'a Task<'a, 'b>,
        scope: Scope,
        held: HeldValues<'a>,
        bins: Option<&Bins>,
    ) -> Result<Self> {
        let watched = bins.map_or(task.data, |bins| &bins.means).clone();
        let is_sampled = watched.rows() > SEARCH_ROWS;
        let most = if is_sampled {
            MOST_SAMPLE_BUDGET
        } else {
            MOST_BUDGET
        };
        let budget = 1e9
            * if task.is_brief {
                BRIEF_BUDGET
            } else {
                (watched.rows() as f64 / ROWS_PER_BILLION).clamp(LEAST_BUDGET, most)
            };
        let fitter = Fitter::new(thinned(&watched)?, &watched, held, budget);
        let best = first_background(
            &fitter,
            task,
            frequency_limit(watched.x().as_slice()).unwrap_or(1.0),
        )?;
        let noise_may_vary = scope == Scope::Everything && bins.is_none() && !held.has("noise_sd");
        let noise = if noise_may_vary {
            NoiseShape::MayVary
        } else {
            NoiseShape::Even
        };
        let varies =
            watched.domain().width(0) > 0.0 && watched.y().iter().any(|&y| y != watched.y()[0]);
        let is_scanned = varies
            && !task.is_evenly_spaced
            && bins.is_none()
            && (FEWEST_ROWS..=SCANNED_ROWS).contains(&watched.rows());
        let scan_limit = is_scanned
            .then(|| scan::limit(watched.x().as_slice(), best.limit))
            .flatten();
        let mut search = Self {
            scan_limit,
            task,
            fitter,
            watched,
            scope,
            noise,
            best,
            steps: 0,
            is_exhausted: false,
        };
        search.add_given_cycles()?;
        if search.watched.rows() >= FEWEST_ROWS && varies {
            search.scan();
            search.grow();
            for _ in 0..ROUNDS {
                let was_refined = search.refine();
                let has_grown = search.grow();
                if !(was_refined && has_grown) {
                    break;
                }
            }
            search.prune();
            search.take_likelier_alias();
        }
        search.is_exhausted = search.fitter.is_spent();
        if is_sampled {
            search.finish_on_all_rows()?
        } else {
            search.polish()?
        }
        search.sort_cycles();
        Ok(search)
    }

    fn add_given_cycles(&mut self) -> Result<()> {
        for known in self.task.known.iter().filter(|known| known.is_given) {
            let starts = propose::known_cycles(&self.fitter, &self.best, &[*known]);
            let fits = starts
                .into_iter()
                .map(|start| self.fitter.fit(start, FIRST_FIT))
                .collect::<Result<Vec<_>>>()?;
            self.best = fits
                .into_iter()
                .max_by(|a, b| a.objective.total_cmp(&b.objective))
                .unwrap_or(self.best.clone());
        }
        Ok(())
    }

    /// Adds fast cycles for as long as they win, each with its harmonics before the next.
    fn scan(&mut self) {
        let Some(limit) = self.scan_limit else { return };
        let rivals = |s: &Self| {
            let residuals = s
                .residuals(&s.best)
                .into_iter()
                .chain(s.stiff_residuals().filter(|_| s.best.bands.len() == 1));
            residuals
                .flat_map(|residuals| scan::rivals(&s.fitter, &s.best, &residuals, limit))
                .collect()
        };
        while self.contest("scanning short periods", rivals) {
            while self.contest("adding harmonics", |s| {
                propose::harmonics(&s.fitter, &s.best)
            }) {}
        }
    }

    /// The greedy search may have built on an alias. If the scan finds another far likelier, it starts again from that.
    fn take_likelier_alias(&mut self) {
        self.sort_cycles();
        let is_likelier = |alias: &PartAlias| alias.part == 1 && alias.odds > LIKELIER_ALIAS;
        let Some(limit) = self
            .scan_limit
            .filter(|_| self.aliases().iter().any(is_likelier))
        else {
            return;
        };
        let mut rest = self.without(1);
        rest.set_noise(None);
        let rival = self.residuals(&rest).and_then(|residuals| {
            scan::rivals(&self.fitter, &rest, &residuals, limit)
                .into_iter()
                .next()
        });
        if let Some(fitted) = rival.and_then(|rival| self.fitter.fit(rival, FIRST_FIT).ok()) {
            self.best = fitted;
            while self.contest("adding harmonics", |s| {
                propose::harmonics(&s.fitter, &s.best)
            }) {}
        }
    }

    /// The best candidate, with one band taken as noise.
    fn without(&self, part: usize) -> Candidate {
        self.best.changed(|rest| {
            rest.noise_sd = rest
                .noise_sd
                .hypot(rest.bands.remove(part).variance().sqrt())
        })
    }

    /// Puts the strongest cycle first, unless the user holds a parameter by the number of its part.
    fn sort_cycles(&mut self) {
        let x = spectral_core::internal::linspace(-1.0, 1.0, 201);
        let power = |band: &CandidateBand| {
            band.band().map_or(0.0, |band| {
                x.iter().map(|&x| band.strength(x).powi(2)).sum()
            })
        };
        if self
            .task
            .held
            .values
            .iter()
            .all(|held| !held.0.starts_with("part"))
        {
            self.best.bands[1..].sort_by(|a, b| power(b).total_cmp(&power(a)));
        }
    }

    /// The aliases of the strongest cycles that were found in uneven rows.
    pub fn aliases(&self) -> Vec<PartAlias> {
        let is_sharp = |band: &CandidateBand| {
            band.is_narrow()
                && !band.is_held()
                && !band.shape.sweep
                && band.shape.phase.is_none()
                && (band.origin == Origin::Scanned || band.lengthscale > SHARP_COHERENCE)
        };
        let own = |(part, band): (usize, &CandidateBand)| {
            Some(scan::aliases(
                &self.residuals(&self.without(part))?,
                part,
                band.frequency,
                self.scan_limit?,
            ))
        };
        let sharp = self
            .best
            .bands
            .iter()
            .enumerate()
            .filter(|band| self.scan_limit.is_some() && is_sharp(band.1));
        sharp.take(FIRST_BANDS).filter_map(own).flatten().collect()
    }

    /// All the rows settle the values, and may show weak cycles that the sample could not.
    fn finish_on_all_rows(&mut self) -> Result<()> {
        let _ = self
            .task
            .report("refining on all rows", self.steps, self.best.evidence());
        self.fitter = Fitter::new(
            self.watched.clone(),
            &self.watched,
            self.fitter.held,
            ALL_ROWS_BUDGET,
        );
        self.best = self.fitter.fit(self.best.clone(), ALL_ROWS_FIT)?;
        let residuals = self
            .fitter
            .gp(&self.best)?
            .condition(&self.watched)?
            .residuals()?;
        if self.scope == Scope::Everything
            && pattern(self.watched.x().as_slice(), &residuals, NOTABLE_CORRELATION).is_some()
        {
            self.grow();
        }
        Ok(())
    }

    fn polish(&mut self) -> Result<()> {
        if self
            .task
            .report("polishing", self.steps, self.best.evidence())
            .is_continue()
        {
            let effort = if self.watched.rows() > POLISH_ROWS {
                SHORT_POLISH
            } else {
                POLISH
            };
            self.best = self.fitter.fit(self.best.clone(), effort)?;
        }
        Ok(())
    }

    /// Takes the best of the rivals if it beats the present model, and says whether it did.
    fn contest(&mut self, stage: &str, rivals: impl FnOnce(&Self) -> Vec<Candidate>) -> bool {
        self.steps += 1;
        if self
            .task
            .report(stage, self.steps, self.best.evidence())
            .is_break()
            || self.fitter.is_spent()
        {
            return false;
        }
        let Some(winner) = self.fitter.best(&self.best, rivals(self)) else {
            return false;
        };
        self.best = winner;
        true
    }

    fn residuals(&self, candidate: &Candidate) -> Option<Residuals> {
        let values = self
            .fitter
            .gp(candidate)
            .ok()?
            .condition(&self.watched)
            .ok()?
            .residuals()
            .ok()?;
        Some(Residuals::new(&self.watched, &values))
    }

    /// The residuals under a long background, where a short one might have swallowed a cycle.
    fn stiff_residuals(&self) -> Option<Residuals> {
        let bands = &self.best.bands;
        if bands[0].lengthscale >= SHORT_BACKGROUND || bands.len() > FIRST_BANDS {
            return None;
        }
        self.residuals(&self.best.changed(|stiff| {
            stiff.bands[0] = CandidateBand::background(Roughness::Matern32, 1.0, 1.0);
            stiff.noise_sd = 0.5;
            stiff.set_noise(None);
        }))
    }

    fn additions(&self) -> Vec<Candidate> {
        let Self { fitter, best, .. } = self;
        let Some(own) = self.residuals(best) else {
            return Vec::new();
        };
        let mut residuals = vec![own];
        residuals.extend(self.stiff_residuals());
        let has_many_rows = fitter.data.rows() > SEARCH_ROWS;
        let mut rivals =
            propose::cycles(fitter, best, &residuals, if has_many_rows { 1 } else { 2 });
        rivals.extend(propose::harmonics(fitter, best));
        rivals.extend(propose::known_cycles(fitter, best, self.task.known));
        let is_affordable = !has_many_rows
            && self.watched.rows() <= RIDGE_ROWS
            && best.bands.len() <= FIRST_BANDS + 1;
        if self.scope >= Scope::Drifting && is_affordable {
            rivals.extend(ridges::rivals(
                fitter,
                best,
                &residuals[residuals.len() - 1],
            ));
        }
        rivals
    }

    /// Offers a band an envelope and a drifting phase, and says whether it took either.
    fn offer_curves(&mut self, band: usize) -> bool {
        if self.scope < Scope::Drifting {
            return false;
        }
        let has_envelope = self.contest("letting strength vary", |s| {
            propose::envelopes(&s.fitter, &s.best, band)
        });
        let has_drift = self.contest("letting frequency drift", |s| {
            propose::phases(&s.fitter, &s.best, band)
        });
        has_envelope || has_drift
    }

    /// Adds cycles and harmonics for as long as they win, and says whether any did.
    fn grow(&mut self) -> bool {
        let mut has_grown = false;
        loop {
            let newest = self.best.bands.len();
            if !self.contest("looking for cycles", Self::additions) {
                return has_grown;
            }
            has_grown = true;
            if self.best.bands.len() == newest {
                continue;
            }
            // A new band gets its curves at once, lest more cycles be added to mimic them.
            if newest <= FIRST_BANDS && self.fitter.data.rows() <= SEARCH_ROWS {
                self.offer_curves(newest);
            }
            // A broad cycle is often a stand-in, and more would follow it unless it gave way now.
            if self.best.bands[newest].is_broad() {
                self.contest("simplifying", |s| {
                    simplify::stand_ins(&s.best, newest, s.noise).collect()
                });
            }
        }
    }

    fn prune(&mut self) {
        while self.contest("simplifying", |s| simplify::rivals(&s.best, s.noise)) {}
    }

    /// Offers everything but new cycles, and says whether the residuals may have changed much.
    fn refine(&mut self) -> bool {
        let mut has_changed = false;
        if self.noise == NoiseShape::MayVary {
            has_changed |= self.contest("letting noise vary", |s| {
                propose::noises(&s.fitter, &s.best)
            });
        }
        has_changed |= self.contest("trying a second scale", |s| {
            propose::second_scale(&s.fitter, &s.best)
        });
        if self.scope == Scope::Everything && self.task.options.trend.is_none() {
            self.contest("weighing a trend", |s| propose::other_trend(&s.best));
        }
        for band in 0..self.best.bands.len() {
            has_changed |= self.offer_curves(band);
            self.contest("choosing smoothness", |s| {
                propose::roughnesses(&s.best, band)
            });
        }
        self.prune();
        has_changed
    }
}

/// The best single background, from a long, a middling and a short start at each smoothness.
fn first_background(fitter: &Fitter, task: &Task, limit: f64) -> Result<Candidate> {
    let scales = [
        (0.5, 0.6),
        ((0.5 * fitter.spacing).sqrt(), 0.3),
        (3.0 * fitter.spacing, 0.1),
    ];
    let mut starts = Vec::new();
    for roughness in [
        Roughness::Matern32,
        Roughness::Matern52,
        Roughness::Matern12,
    ] {
        for (lengthscale, noise_sd) in scales {
            starts.push(Candidate::new(
                CandidateBand::background(roughness, 1.0, lengthscale),
                noise_sd,
                task.trend(),
                limit,
            ));
        }
    }
    let fits: Vec<Result<Candidate>> = starts
        .into_par_iter()
        .map(|start| fitter.fit(start, FIRST_FIT))
        .collect();
    let best = fits.into_iter().reduce(|best, next| match (best, next) {
        (Ok(best), Ok(next)) if next.objective > best.objective + FIRST_MARGIN => Ok(next),
        (Ok(best), _) => Ok(best),
        (Err(_), next) => next,
    });
    best.unwrap_or(Err(Error::NotPositiveDefinite))
}
