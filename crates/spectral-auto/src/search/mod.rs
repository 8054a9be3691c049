//! The default model on a line: a sum of bands, grown one step at a time while the evidence rises.

mod draft;
mod propose;
mod simplify;
mod uncertainty;
mod view;
mod workbench;

use rayon::prelude::*;
use spectral_core::{Error, Result};
use spectral_features::frequency_limit;
use spectral_gp::{Data, Solver, Trend};

pub(crate) use self::draft::{BandDraft, Draft, LONGEST_COHERENCE, SCALAR};
use self::propose::Leftover;
use self::view::{Bins, SEARCH_ROWS, thinned};
use self::workbench::Workbench;
use crate::diagnose::leftover_structure;
use crate::fit::{Found, Holds, Job, NOISELESS};
use crate::structure::Roughness;

/// What the search may add.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(crate) enum Scope {
    Stationary,
    Drifting,
    Everything,
}

struct Search<'a, 'b> {
    job: &'a Job<'a, 'b>,
    bench: Workbench<'a>,
    /// The rows whose residuals suggest new cycles. There may be more of them than are fitted.
    watched: Data,
    scope: Scope,
    noise_may_vary: bool,
    draft: Draft,
    steps: usize,
}

impl Search<'_, '_> {
    /// Takes the best of the rivals if it beats the draft, and says whether it did.
    fn contest(&mut self, stage: &str, rivals: impl FnOnce(&Self) -> Vec<Draft>) -> bool {
        self.steps += 1;
        if self.job.report(stage, self.steps, self.draft.evidence()).is_break() || self.bench.spent() {
            return false;
        }
        let best = self.bench.best(&self.draft, rivals(self));
        best.map(|best| self.draft = best).is_some()
    }

    fn background(&mut self) -> Result<()> {
        let (bench, start) = (&self.bench, &self.draft);
        let starts =
            [Roughness::Matern32, Roughness::Matern52, Roughness::Matern12].into_iter().flat_map(|roughness| {
                [(0.5, 0.6), ((0.5 * bench.gap).sqrt(), 0.3), (3.0 * bench.gap, 0.1)].map(|(lengthscale, noise_sd)| {
                    Draft::new(BandDraft::background(roughness, 1.0, lengthscale), noise_sd, start.trend, start.limit)
                })
            });
        let fits: Vec<Result<Draft>> =
            starts.collect::<Vec<_>>().into_par_iter().map(|draft| bench.fit(draft, 60, 0.01)).collect();
        let best = fits.into_iter().reduce(|best, next| match (&best, &next) {
            (Ok(old), Ok(new)) if new.objective > old.objective + 0.5 => next,
            (Err(_), _) => next,
            _ => best,
        });
        self.draft = best.unwrap_or(Err(Error::NotPositiveDefinite))?;
        Ok(())
    }

    fn leftover(&self, draft: &Draft) -> Option<Leftover> {
        let residuals = self.bench.gp(draft).ok()?.condition(&self.watched).ok()?.residuals().ok()?;
        Some(Leftover::new(&self.watched, &residuals))
    }

    fn additions(&self) -> Vec<Draft> {
        let (bench, draft) = (&self.bench, &self.draft);
        let Some(own) = self.leftover(draft) else { return Vec::new() };
        // A short background can swallow a cycle whole, so look also at what a stiff one would leave.
        let mut stiff = draft.clone();
        (stiff.bands[0], stiff.noise_sd) = (BandDraft::background(Roughness::Matern32, 1.0, 1.0), 0.5);
        stiff.set_noise(None);
        let stiff =
            (draft.bands[0].lengthscale < 0.3 && draft.bands.len() <= 2).then(|| self.leftover(&stiff)).flatten();
        let leftovers: Vec<&Leftover> = std::iter::once(&own).chain(&stiff).collect();
        let few = bench.data.rows() > SEARCH_ROWS;
        let mut rivals =
            [propose::cycles(bench, draft, &leftovers, if few { 1 } else { 2 }), propose::harmonics(bench, draft)]
                .concat();
        if self.scope >= Scope::Drifting && !few && self.watched.rows() <= 50_000 && draft.bands.len() <= 3 {
            rivals.extend(propose::ridges(bench, draft, leftovers[leftovers.len() - 1]));
        }
        rivals
    }

    /// Offers the freedoms that matter most as soon as a band exists, lest more cycles be added to mimic them.
    fn loosen(&mut self, index: usize) -> bool {
        let drifting = self.scope >= Scope::Drifting;
        let envelope =
            drifting && self.contest("letting strength vary", |s| propose::envelopes(&s.bench, &s.draft, index));
        let phase = drifting && self.contest("letting frequency drift", |s| propose::phases(&s.bench, &s.draft, index));
        envelope | phase
    }

    fn grow(&mut self) -> bool {
        let mut grew = false;
        loop {
            let before = self.draft.bands.len();
            if !self.contest("looking for cycles", Self::additions) {
                return grew;
            }
            if self.draft.bands.len() > before && before <= 2 && self.bench.data.rows() <= SEARCH_ROWS {
                self.loosen(before);
            }
            // A broad cycle is often a stand-in, and more would follow it unless it gave way now.
            if self.draft.bands.len() > before && self.draft.bands[before].is_broad() {
                self.contest("simplifying", |s| simplify::stand_ins(&s.draft, before, s.noise_may_vary).collect());
            }
            grew = true;
        }
    }

    fn prune(&mut self) {
        while self.contest("simplifying", |s| simplify::rivals(&s.draft, s.noise_may_vary)) {}
    }

    fn refine(&mut self) -> bool {
        let mut changed =
            self.noise_may_vary && self.contest("letting noise vary", |s| propose::noises(&s.bench, &s.draft));
        changed |= self.contest("trying a second scale", |s| propose::second_scale(&s.bench, &s.draft));
        if self.scope == Scope::Everything && self.job.options.trend.is_none() {
            self.contest("weighing a trend", |s| propose::other_trend(&s.draft));
        }
        for index in 0..self.draft.bands.len() {
            changed |= self.loosen(index);
            self.contest("choosing smoothness", |s| propose::roughnesses(&s.draft, index));
        }
        self.prune();
        changed
    }
}

/// The searched draft, with the rows that it was last fitted to and the bins that they came from.
struct Outcome<'a> {
    draft: Draft,
    bench: Workbench<'a>,
    bins: Option<Bins>,
    exhausted: bool,
}

fn search<'a>(job: &'a Job<'a, '_>, scope: Scope, holds: Holds<'a>, bins: Option<Bins>) -> Result<Outcome<'a>> {
    let watched = bins.as_ref().map_or(job.data, |bins| &bins.means).clone();
    let limit = frequency_limit(watched.x().as_slice()).unwrap_or(1.0);
    let budget =
        1e9 * (watched.rows() as f64 / 60.0).clamp(9.0, if watched.rows() > SEARCH_ROWS { 25.0 } else { 45.0 });
    let bench = Workbench::new(thinned(&watched)?, &watched, holds, budget);
    let noise_may_vary = scope == Scope::Everything && bins.is_none() && !holds.has("noise_sd");
    let draft = Draft::new(BandDraft::background(Roughness::Matern32, 1.0, 1.0), 0.5, job.trend(), limit);
    let mut search = Search { job, bench, watched: watched.clone(), scope, noise_may_vary, draft, steps: 0 };
    search.background()?;
    if watched.rows() >= 10 && watched.domain().width(0) > 0.0 && watched.y().iter().any(|&y| y != watched.y()[0]) {
        search.grow();
        for _ in 0..2 {
            if !(search.refine() & search.grow()) {
                break;
            }
        }
        search.prune();
    }
    let exhausted = search.bench.spent();
    if watched.rows() > SEARCH_ROWS {
        // All the rows settle the values, and may show weak cycles that the sample could not.
        let _ = job.report("refining on all rows", search.steps, search.draft.evidence());
        search.bench = Workbench::new(watched.clone(), &watched, holds, 2e10);
        search.draft = search.bench.fit(search.draft, 60, 0.05)?;
        let residuals = search.bench.gp(&search.draft)?.condition(&watched)?.residuals()?;
        if scope == Scope::Everything && leftover_structure(watched.x().as_slice(), &residuals, 0.05).is_some() {
            search.grow();
        }
    } else if job.report("polishing", search.steps, search.draft.evidence()).is_continue() {
        search.draft = search.bench.fit(search.draft, if watched.rows() > 1000 { 80 } else { 400 }, 1e-6)?;
    }
    Ok(Outcome { draft: search.draft, bench: search.bench, bins, exhausted })
}

/// A draft from which another kind of model can start.
pub(crate) fn sketch(job: &Job, scope: Scope) -> Result<Draft> {
    let Outcome { mut draft, bins, .. } =
        search(job, scope, Holds { values: &[], ..job.holds }, Bins::find(job.data, 0)?)?;
    bins.map(|bins| bins.restore_noise(&mut draft, false)).transpose()?;
    Ok(draft)
}

pub(crate) fn default_model(job: &Job) -> Result<Found> {
    let mut bins = Bins::find(job.data, 0)?;
    loop {
        let count = bins.as_ref().map(|bins| bins.count);
        let found = searched(job, bins)?;
        // Short bins hide weak correlation from their own test, so the finished model has the last word.
        match count {
            Some(count) if leaves_structure(job, &found)? => bins = Bins::find(job.data, count)?,
            _ => return Ok(found),
        }
    }
}

/// Whether the residuals of an unbroken run of rows are more than noise.
fn leaves_structure(job: &Job, found: &Found) -> Result<bool> {
    let start = job.data.rows().saturating_sub(100_000) / 2;
    let rows = job.data.select(&(start..job.data.rows() - start).collect::<Vec<_>>())?;
    let gp = found.structure.gp(1, &found.raw)?.trend(found.trend).solver(Solver::StateSpace);
    Ok(leftover_structure(rows.x().as_slice(), &gp.condition(&rows)?.residuals()?, 0.05).is_some())
}

fn searched(job: &Job, bins: Option<Bins>) -> Result<Found> {
    // The noise of a bin's mean is not the noise that the user holds.
    let values: Vec<(String, f64)> =
        job.holds.values.iter().filter(|held| bins.is_none() || held.0 != "noise_sd").cloned().collect();
    let Outcome { mut draft, bench, bins, exhausted } =
        search(job, Scope::Everything, Holds { values: &values, ..job.holds }, bins)?;
    let noiseless =
        bins.is_none() && draft.noise_sd < 1.1e-4 && !job.holds.has("noise_sd") && job.data.sigma().is_none();
    let (mut deviations, draws) =
        uncertainty::laplace(&bench, &draft, job.options.seed, job.data.rows() <= SEARCH_ROWS)?;
    bins.map(|bins| bins.restore_noise(&mut draft, !job.holds.has("noise_sd"))).transpose()?;
    let raw = job.holds.apply(draft.gp()?)?.raw_values();
    deviations.resize(raw.len(), 0.0);
    let mut found = Found {
        deviations,
        draws,
        ..Found::new(draft.structure(), if draft.trend == Trend::Linear { Trend::Linear } else { job.trend() }, raw)
    };
    found.notes.extend(noiseless.then(|| NOISELESS.into()));
    found.notes.extend(
        exhausted
            .then(|| "the search reached its work limit, so the data may hold more structure than it found".into()),
    );
    Ok(found)
}
