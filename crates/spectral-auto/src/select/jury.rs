//! The rows on which treatments are weighed: all of them if they are few, and otherwise a sample.

use spectral_core::internal::{arg_max, is_sampled, quantile};
use spectral_gp::Data;

/// The most rows in a sample on a line.
pub(super) const SEARCH_ROWS: usize = 4000;
/// With several inputs each solve is dense, so the sample is no larger than this.
const DENSE_ROWS: usize = 500;
/// Three quarters of a sample lie in this many groups of neighbours, which show the noise. The rest are scattered.
const GROUPS: usize = 8;
/// A row that differs from its neighbours by this many times the usual may be wild, so it joins the sample with the second
/// number of rows on each side. More such rows than the third number are a kind of noise, which any sample shows.
const SUSPECT_RATIO: f64 = 15.0;
const SUSPECT_NEIGHBOURS: usize = 4;
const MOST_SUSPECTS: usize = 100;
const USUAL_QUANTILE: f64 = 0.75;

/// Rising places in the canonical `order`, or `None` for all.
pub(super) fn sample(data: &Data, order: &[u32]) -> Option<Vec<usize>> {
    let n = order.len();
    let size = if data.dim() == 1 {
        SEARCH_ROWS
    } else {
        DENSE_ROWS
    };
    if n <= size {
        return None;
    }
    let each = 3 * size / 4 / GROUPS;
    let mut places: Vec<usize> = (0..n)
        .filter(|&place| is_sampled(place, 0.25 * size as f64 / n as f64))
        .collect();
    for group in 0..GROUPS {
        let start = group * (n - each) / (GROUPS - 1);
        if data.dim() == 1 {
            places.extend(start..start + each);
        } else {
            places.extend(nearest(data, order, start + each / 2, each));
        }
    }
    places.extend(suspects(data, order));
    places.extend(witnesses(data, order));
    places.sort_unstable();
    places.dedup();
    Some(places)
}

fn nearest(data: &Data, order: &[u32], center: usize, count: usize) -> Vec<usize> {
    let point = |place: usize| data.x().point(order[place] as usize);
    let distance = |place: usize| -> f64 {
        let offsets = point(place).iter().zip(point(center)).enumerate();
        offsets
            .map(|(axis, (a, b))| {
                ((a - b) / data.domain().width(axis).max(f64::MIN_POSITIVE)).powi(2)
            })
            .sum()
    };
    let mut all: Vec<(f64, usize)> = (0..order.len())
        .map(|place| (distance(place), place))
        .collect();
    all.select_nth_unstable_by(count, |a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
    all[..count].iter().map(|near| near.1).collect()
}

fn suspects(data: &Data, order: &[u32]) -> Vec<usize> {
    let n = order.len();
    let y = |place: usize| data.y()[order[place] as usize];
    let change = |place: usize| (y(place) - y(place - 1)).abs();
    let usual = quantile((1..n).step_by(n / 10_000 + 1).map(change), USUAL_QUANTILE);
    let far: Vec<usize> = (1..n)
        .filter(|&place| change(place) > SUSPECT_RATIO * usual)
        .take(2 * MOST_SUSPECTS + 1)
        .collect();
    if far.len() > 2 * MOST_SUSPECTS {
        return Vec::new();
    }
    let reach = if data.dim() == 1 {
        SUSPECT_NEIGHBOURS
    } else {
        1
    };
    far.into_iter()
        .flat_map(|place| place.saturating_sub(reach)..n.min(place + reach))
        .collect()
}

/// Rows that keep the covariates apart: each one's extremes, and the first of each value where those are few.
fn witnesses(data: &Data, order: &[u32]) -> Vec<usize> {
    let mut places = Vec::new();
    for values in data.covariates() {
        let ordered = || order.iter().map(|&row| values[row as usize]);
        places.extend([arg_max(ordered()), arg_max(ordered().map(|value| -value))]);
        if ordered().all(|value| value.fract() == 0.0 && (0.0..=DENSE_ROWS as f64).contains(&value))
        {
            let mut is_seen = [false; DENSE_ROWS + 1];
            let firsts = ordered()
                .enumerate()
                .filter(|row| !std::mem::replace(&mut is_seen[row.1 as usize], true));
            places.extend(firsts.map(|row| row.0));
        }
    }
    places
}
