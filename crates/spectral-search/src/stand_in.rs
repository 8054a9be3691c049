//! Cheaper rows on which a search starts. It then goes on with better ones, so that a stand-in changes little but the time.

use std::ops::Range;

use spectral_core::internal::{arg_max, halton, is_sampled, quantile};
use spectral_gp::Data;

use crate::lattice::Lattice;
use crate::rows::{Rows, bulk};

/// The most rows that a search starts on: uneven ones on a line, the last steps of a lattice, and with several inputs.
pub(crate) const LINE_ROWS: usize = 4000;
const LATTICE_STEPS: f64 = 8000.0;
const DENSE_ROWS: usize = 500;
/// With several inputs it goes on to at most so many, in whole patches with the second number to an axis. The third share
/// lies between them.
const MAP_ROWS: usize = 20_000;
const PATCHES: f64 = 12.0;
const SCATTERED_SHARE: f64 = 0.25;
/// The last steps hold at least this many of the longest period that is known.
const KNOWN_PERIODS: f64 = 2.2;
/// A row that lies further than this share of a step from its place has moved.
const SAME_PLACE: f64 = 1e-9;
/// Known errors are taken as even noise if the largest adds no more than this factor to the variance of the least and the noise.
const EVEN_ERRORS: f64 = 2.0;
/// Three quarters of a sample lie in this many groups of neighbours, which show the noise. The rest are scattered.
const GROUPS: usize = 10;
/// A row that differs from its neighbours by this many times the usual may be wild, so it joins a sample with the second
/// number of rows on each side. More such rows than the third number are a kind of noise, which any sample shows.
const SUSPECT_RATIO: f64 = 15.0;
const SUSPECT_NEIGHBOURS: usize = 4;
const MOST_SUSPECTS: usize = 100;

/// Some of the rows, perhaps moved a little.
#[derive(Clone, Debug)]
pub(crate) struct StandIn {
    /// Their rising places among all.
    pub places: Vec<usize>,
    /// The lattice that they are moved to. Their known errors are then taken as even.
    pub lattice: Option<Lattice>,
    /// The angular frequency above which the rows are known to hold only noise.
    pub limit: f64,
    /// With several inputs, whether a row may be solved from its neighbours.
    pub is_local: bool,
}

fn differences(y: &[f64]) -> impl Iterator<Item = f64> {
    let pairs = y.windows(2).step_by(y.len() / 10_000 + 1);
    pairs.map(|pair| (pair[1] - pair[0]).abs())
}

impl StandIn {
    pub fn of(places: impl IntoIterator<Item = usize>) -> Self {
        Self {
            places: places.into_iter().collect(),
            lattice: None,
            limit: f64::INFINITY,
            is_local: true,
        }
    }

    /// Whether it is the rows themselves.
    pub fn is_whole(&self, rows: &Rows) -> bool {
        let data = rows.data();
        let is_in_place = |lattice: Lattice| {
            let is_near = |x: f64| (lattice.snapped(x) - x).abs() <= SAME_PLACE * lattice.step;
            data.sigma().is_none() && data.x().axis(0).all(is_near)
        };
        self.places.len() == data.rows() && self.lattice.is_none_or(is_in_place)
    }

    /// One row for each of a lattice's last steps, on which seasons of any richness are quick.
    pub fn on_lattice(rows: &Rows, longest_period: f64) -> Option<Self> {
        let (data, lattice) = (rows.data(), rows.lattice?);
        if let Some(errors) = data.sigma() {
            let noise = quantile(differences(data.y()), 0.5);
            let [least, most] = [0.0, 1.0].map(|at| quantile(errors.iter().copied(), at));
            if most.hypot(noise) > EVEN_ERRORS.sqrt() * least.hypot(noise) {
                return None;
            }
        }
        let x = data.x().as_slice();
        let Range { start, end: last } = bulk(x);
        let length = (LATTICE_STEPS * lattice.step).max(KNOWN_PERIODS * longest_period);
        let start = (x[last.checked_sub(1)?] - length).max(x[start]);
        let mut first = x.partition_point(|&x| x < start);
        let mut places = Vec::new();
        for own in x[first..last].chunk_by(|&a, &b| lattice.cell(a) == lattice.cell(b)) {
            // Rows at one x may be in the order of their values, so the pick must not always be the first.
            places.push(first + places.len() % own.len());
            first += own.len();
        }
        Some(Self {
            lattice: Some(lattice),
            ..Self::of(places)
        })
    }

    /// The best rows that a search goes on to.
    pub fn last(rows: &Rows) -> Self {
        match rows.layout.dim {
            1 => Self::of(0..rows.layout.rows),
            _ => Self::of(rows.patches(MAP_ROWS)),
        }
    }
}

impl Rows {
    /// The rising places of about `count` rows, in patches that keep their density and thinly between them.
    pub fn patches(&self, count: usize) -> Vec<usize> {
        let data = self.data();
        let share = count as f64 / data.rows() as f64;
        let is_kept = |&row: &usize| {
            let cells = data.x().point(row).iter().take(3);
            let patch = cells.fold(0, |patch, x| {
                31 * patch + (0.5 * PATCHES * (x + 1.0)) as usize
            });
            share >= 1.0
                || is_sampled(patch, (1.0 - SCATTERED_SHARE) * share)
                || is_sampled(row, SCATTERED_SHARE * share)
        };
        with_special_rows(data, (0..data.rows()).filter(is_kept).collect())
    }

    /// The rising places of the rows on which a search starts: groups of neighbours, scattered rows, and any that are special.
    /// There are none if the rows are few, or come in records.
    pub fn sample(&self) -> Option<Vec<usize>> {
        let data = self.data();
        let count = data.rows();
        let size = if data.dim() == 1 {
            LINE_ROWS
        } else {
            DENSE_ROWS
        };
        if count <= size || data.records().is_some() {
            return None;
        }
        let each = 3 * size / 4 / GROUPS;
        let share = 0.25 * size as f64 / count as f64;
        let mut places: Vec<usize> = (0..count).filter(|&own| is_sampled(own, share)).collect();
        for group in 0..GROUPS {
            // Groups at even intervals would look like a period. The first and the last stay at the ends.
            let is_inner = f64::from(group % (GROUPS - 1) != 0);
            let place = group as f64 + is_inner * (halton(group, 0) - 0.5);
            let start = (place * (count - each) as f64) as usize / (GROUPS - 1);
            if data.dim() == 1 {
                places.extend(start..start + each);
            } else {
                places.extend(nearest(data, start + each / 2, each));
            }
        }
        Some(with_special_rows(data, places))
    }
}

fn with_special_rows(data: &Data, mut places: Vec<usize>) -> Vec<usize> {
    places.extend(suspects(data));
    places.extend(witnesses(data));
    places.sort_unstable();
    places.dedup();
    places
}

fn nearest(data: &Data, center: usize, count: usize) -> Vec<usize> {
    let distance = |place: usize| -> f64 {
        let pairs = data.x().point(place).iter().zip(data.x().point(center));
        pairs.map(|(a, b)| (a - b).powi(2)).sum()
    };
    let mut all: Vec<(f64, usize)> = (0..data.rows()).map(|own| (distance(own), own)).collect();
    all.select_nth_unstable_by(count, |a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
    all[..count].iter().map(|near| near.1).collect()
}

fn suspects(data: &Data) -> Vec<usize> {
    let y = data.y();
    let bar = SUSPECT_RATIO * quantile(differences(y), 0.75);
    let is_far = |&place: &usize| (y[place] - y[place - 1]).abs() > bar;
    let far = (1..y.len()).filter(is_far).take(2 * MOST_SUSPECTS + 1);
    let far: Vec<usize> = far.collect();
    let reach = if data.dim() == 1 {
        SUSPECT_NEIGHBOURS
    } else {
        1
    };
    let around = |&place: &usize| place.saturating_sub(reach)..y.len().min(place + reach);
    let few = far.iter().filter(|_| far.len() <= 2 * MOST_SUSPECTS);
    few.flat_map(around).collect()
}

/// Rows that keep the covariates apart: each one's extremes, and the first of each value where those are few.
fn witnesses(data: &Data) -> Vec<usize> {
    let mut places = Vec::new();
    for values in data.covariates() {
        let all = || values.iter().copied();
        places.extend([arg_max(all()), arg_max(all().map(|value| -value))]);
        if all().all(|value| value.fract() == 0.0 && (0.0..=DENSE_ROWS as f64).contains(&value)) {
            let mut is_seen = [false; DENSE_ROWS + 1];
            let is_first =
                |&row: &usize| !std::mem::replace(&mut is_seen[values[row] as usize], true);
            places.extend((0..values.len()).filter(is_first));
        }
    }
    places
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rows_between_patches_come_from_every_line_of_a_grid() {
        const SIDE: usize = 256;
        let place = |index: usize| 2.0 * index as f64 / SIDE as f64 - 1.0;
        let x = (0..SIDE * SIDE).flat_map(|row| [place(row / SIDE), place(row % SIDE)]);
        let data = Data::from_vecs(x.collect(), 2, vec![0.0; SIDE * SIDE]).unwrap();
        let kept = Rows::new(data).unwrap().patches(8000);
        let in_line = |line: usize| kept.iter().filter(|&&row| row % SIDE == line).count();
        assert!((0..SIDE).all(|line| (4..SIDE / 2).contains(&in_line(line))));
    }
}
