//! Places that repeat at many times.

use std::collections::HashMap;

use spectral_core::internal::{mean_and_variance, quantile};
use spectral_gp::{Data, Solver};
use spectral_outputs::{Base, Cells, MAX_OUTPUTS, Station};

use super::frame::Network;
use super::rows::by_output;
use crate::error::Result;
use crate::family::FamilyKind;
use crate::options::{Choice, Columns, Options};

/// The names that make an input of plain numbers the time.
const TIME_NAMES: [&str; 8] = ["t", "time", "date", "day", "week", "month", "year", "hour"];
/// Rows are at stations if half of the places have at least so many. With fewer, a map in space and time does as well.
const FEWEST_TIMES: f64 = 8.0;
/// They must also share their times: on average, at least so many rows have each.
const FEWEST_SHARING: f64 = 1.5;
/// A station's size is shrunk toward the usual one as if it had so many more rows, and its logarithm keeps within the second number.
const SIZE_ROWS: f64 = 30.0;
const LARGEST_SIZE: f64 = 3.0;

/// The key of a place. Adding zero makes both zeros one.
pub(crate) fn key(place: impl Iterator<Item = f64>) -> Vec<u64> {
    place.map(|own| (own + 0.0).to_bits()).collect()
}

/// A point's coordinates but for its time.
pub(crate) fn place(point: &[f64], time_axis: usize) -> impl Iterator<Item = f64> {
    point[..time_axis]
        .iter()
        .chain(&point[time_axis + 1..])
        .copied()
}

/// Gives each point its place's index among some places, which it adds to.
pub(super) fn located(
    x: spectral_core::Points,
    time_axis: usize,
    places: &mut Vec<f64>,
) -> Vec<usize> {
    let size = x.dim() - 1;
    let mut known: HashMap<Vec<u64>, usize> = places
        .chunks(size)
        .map(|own| key(own.iter().copied()))
        .zip(0..)
        .collect();
    let index = |point: &[f64]| {
        *known
            .entry(key(place(point, time_axis)))
            .or_insert_with(|| {
                places.extend(place(point, time_axis));
                places.len() / size - 1
            })
    };
    x.iter().map(index).collect()
}

/// Rows at stations.
pub(crate) struct Stations {
    pub time_axis: usize,
    /// Their coordinates, in an order that does not depend on the rows'.
    pub places: Vec<f64>,
    pub of_row: Vec<usize>,
}

impl Stations {
    /// There are none unless the options leave all to the default model.
    pub fn find(data: &Data, options: &Options, columns: &Columns) -> Option<Self> {
        let is_gaussian =
            !matches!(options.family, Choice::Given(own) if own != FamilyKind::Gaussian);
        let is_plain = options.is_default()
            && options.spectrum.is_none()
            && options.extensions.is_empty()
            && options.solver == Solver::Auto;
        let is_unsaid =
            options.trend.is_none() && options.tolerance.is_none() && !options.without_rows;
        let has_none = options.steps.iter().flatten().count()
            + options.logarithms.iter().flatten().count()
            == 0;
        let is_binary = data.y().iter().all(|&own| own == 0.0 || own == 1.0);
        let suits = (2..=4).contains(&data.dim())
            && columns.x.len() == data.dim()
            && data.exposure().is_none()
            && data.censoring().is_none()
            && !is_binary;
        if !(is_gaussian && is_plain && is_unsaid && has_none && suits) {
            return None;
        }
        let is_named = |name: &str| TIME_NAMES.iter().any(|own| own.eq_ignore_ascii_case(name));
        let time_axis = match options.sphere {
            true => Some(2).filter(|_| data.dim() == 3),
            false => columns
                .x
                .iter()
                .rposition(|own| own.epoch.is_some())
                .or(columns.x.iter().rposition(|own| is_named(&own.name))),
        }?;
        let mut times: Vec<f64> = data.x().axis(time_axis).collect();
        times.sort_unstable_by(f64::total_cmp);
        times.dedup();
        if FEWEST_SHARING * times.len() as f64 > data.rows() as f64
            || (times.len() as f64) < FEWEST_TIMES
        {
            return None;
        }
        let (mut places, size) = (Vec::new(), data.dim() - 1);
        let mut counts = vec![0.0; data.rows()];
        located(data.x(), time_axis, &mut places)
            .into_iter()
            .for_each(|own| counts[own] += 1.0);
        counts.truncate(places.len() / size);
        if !(2..=MAX_OUTPUTS).contains(&counts.len()) || quantile(counts, 0.5) < FEWEST_TIMES {
            return None;
        }
        let mut all: Vec<&[f64]> = places.chunks(size).collect();
        all.sort_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
        let mut places = all.concat();
        Some(Self {
            of_row: located(data.x(), time_axis, &mut places),
            time_axis,
            places,
        })
    }
}

/// The base for a network's cells, in which each station has the size of its own rows.
pub(super) fn base(network: &Network, cells: &Cells, rows: &Data) -> Result<Base> {
    let places = network.axes.places(&network.places)?;
    let spread = |rows: Vec<usize>| {
        let values: Vec<f64> = rows.iter().map(|&row| cells.data().y()[row]).collect();
        (values.len() as f64, mean_and_variance(&values).1.sqrt())
    };
    let spreads: Vec<(f64, f64)> = by_output(rows, places.len())
        .into_iter()
        .map(spread)
        .collect();
    let usual = quantile(
        spreads.iter().map(|own| own.1).filter(|&own| own > 0.0),
        0.5,
    );
    let station = |(place, (rows, spread)): ([f64; 3], (f64, f64))| {
        let size =
            (spread / usual).ln().clamp(-LARGEST_SIZE, LARGEST_SIZE) * rows / (rows + SIZE_ROWS);
        Station {
            place,
            size: if size.is_finite() { size } else { 0.0 },
        }
    };
    Ok(Base::Stations(
        places.into_iter().zip(spreads).map(station).collect(),
    ))
}
