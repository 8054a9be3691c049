//! Rows that are exact copies of others, as where two exports overlap. Taken as data, they drive the noise to nothing.

use std::cmp::Ordering;

use rayon::prelude::*;
use spectral_gp::Data;

use crate::error::Result;
use crate::scaling::GATHERED;

/// Where every repeat is a copy, chance is no explanation if it is less likely than this. The bar is low, as a copy
/// adds next to nothing even where it is honest.
const UNLIKELY: f64 = 0.1;

/// Where some repeats differ, ties are honest up to this many times the pairs that are one step of rounding apart. That
/// allows for noise down to a twentieth of a step.
const TIES_PER_NEAR_MISS: f64 = 20.0;

/// They are also honest up to this many times their share among neighbouring rows.
const TIES_PER_NEIGHBOURING: f64 = 4.0;

/// If this many distinct rows all come an even number of times, or a multiple of any other, the whole was pasted.
const FEWEST_PASTED: usize = 12;

fn common_divisor(a: usize, b: usize) -> usize {
    if b == 0 { a } else { common_divisor(b, a % b) }
}

/// The rows by their indices, in terms of which copies are defined.
struct Rows<'a> {
    data: &'a Data,
    /// The covariates and the exposure.
    others: Vec<&'a [f64]>,
}

impl<'a> Rows<'a> {
    fn new(data: &'a Data) -> Self {
        let others = data.covariates().into_iter().chain(data.exposure());
        Self {
            data,
            others: others.collect(),
        }
    }

    fn y(&self, row: u32) -> f64 {
        self.data.y()[row as usize]
    }

    /// By all that the model is told of a row but its value. Rows that are equal in this are repeats.
    fn by_setting(&self, a: u32, b: u32) -> Ordering {
        let setting = |row: u32| {
            let others = self.others.iter().map(move |all| &all[row as usize]);
            self.data.x().point(row as usize).iter().chain(others)
        };
        setting(a)
            .partial_cmp(setting(b))
            .unwrap_or(Ordering::Equal)
    }

    fn are_copies(&self, a: u32, b: u32) -> bool {
        let errors = self.data.sigma();
        self.y(a) == self.y(b)
            && self.data.side(a as usize) == self.data.side(b as usize)
            && errors.is_none_or(|all| all[a as usize] == all[b as usize])
            && self.by_setting(a, b).is_eq()
    }

    /// The least difference between two values.
    fn step(&self) -> f64 {
        let mut y = self.data.y().to_vec();
        y.par_sort_unstable_by(f64::total_cmp);
        y.windows(2)
            .map(|pair| pair[1] - pair[0])
            .filter(|&step| step > 0.0)
            .fold(f64::INFINITY, f64::min)
    }
}

/// What the pairs of rows show, each count among the repeats of one setting.
#[derive(Default)]
struct Evidence {
    pairs: f64,
    ties: f64,
    near_misses: f64,
    /// The settings that have a copy.
    tied_settings: usize,
    distinct_rows: usize,
    /// What divides the number of every distinct row.
    divisor: usize,
    /// The chance that two rows at neighbouring settings have one value.
    chance: f64,
}

impl Evidence {
    fn new(rows: &Rows, settings: &[&[u32]]) -> Self {
        let pairs = |count: usize| 0.5 * (count * (count - 1)) as f64;
        let step = rows.step();
        let mut own = Self::default();
        for repeats in settings {
            let runs: Vec<&[u32]> = repeats.chunk_by(|&a, &b| rows.are_copies(a, b)).collect();
            own.pairs += pairs(repeats.len());
            own.tied_settings += usize::from(runs.len() < repeats.len());
            own.distinct_rows += runs.len();
            for run in &runs {
                own.ties += pairs(run.len());
                own.divisor = common_divisor(own.divisor, run.len());
            }
            let near = runs
                .windows(2)
                .filter(|pair| rows.y(pair[1][0]) - rows.y(pair[0][0]) < 1.5 * step);
            own.near_misses += near
                .map(|pair| (pair[0].len() * pair[1].len()) as f64)
                .sum::<f64>();
        }
        let middle = |repeats: &[u32]| rows.y(repeats[repeats.len() / 2]);
        let equal = settings
            .windows(2)
            .filter(|pair| middle(pair[0]) == middle(pair[1]))
            .count();
        own.chance = (equal as f64 + 0.5) / settings.len() as f64;
        own
    }

    /// Of so many equal rows, how many count.
    fn honest(&self, count: usize) -> usize {
        if self.ties == self.pairs {
            let is_unlikely = self.chance.powf(self.tied_settings as f64) < UNLIKELY;
            return if is_unlikely { 1 } else { count };
        }
        if self.divisor > 1 && self.distinct_rows >= FEWEST_PASTED {
            return count / self.divisor;
        }
        let expected = (TIES_PER_NEAR_MISS * self.near_misses)
            .max(TIES_PER_NEIGHBOURING * self.chance * self.pairs);
        if self.ties > expected { 1 } else { count }
    }
}

/// The rising indices of the copies that chance cannot explain. Of equal rows, the first ones stay.
///
/// `order` is the canonical one, in which equal rows are neighbours.
pub(crate) fn copies(data: &Data, order: &[u32]) -> Result<Vec<usize>> {
    let (rows, y) = (Rows::new(data), data.y());
    // The values alone tell most rows apart, in a loop so short that its scattered reads overlap.
    let is_copy = |pair: &[u32]| {
        y[pair[0] as usize] == y[pair[1] as usize] && rows.are_copies(pair[0], pair[1])
    };
    if !order.par_windows(2).with_min_len(GATHERED).any(is_copy) {
        return Ok(Vec::new());
    }
    // The passes below read neighbours, so those are put side by side.
    let given: Vec<usize> = order.iter().map(|&row| row as usize).collect();
    let sorted = data.select(&given)?;
    let rows = Rows::new(&sorted);
    let mut order: Vec<u32> = (0..given.len() as u32).collect();
    order.sort_by(|&a, &b| rows.by_setting(a, b));
    let settings: Vec<&[u32]> = order
        .chunk_by(|&a, &b| rows.by_setting(a, b).is_eq())
        .collect();
    let evidence = Evidence::new(&rows, &settings);
    let mut copies = Vec::new();
    for equal in order.chunk_by_mut(|&a, &b| rows.are_copies(a, b)) {
        equal.sort_unstable_by_key(|&row| given[row as usize]);
        copies.extend(
            equal[evidence.honest(equal.len())..]
                .iter()
                .map(|&row| given[row as usize]),
        );
    }
    copies.par_sort_unstable();
    Ok(copies)
}
