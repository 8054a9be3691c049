//! Days of the calendar on which the rows stand apart, such as the first of each month or a holiday.

use std::collections::{BTreeMap, BTreeSet};

use spectral_core::internal::quantile;

use super::left_out::{LeftOut, SD_PER_MEDIAN};
use super::problem::Problem;
use super::trial::Trial;
use crate::error::Result;
use crate::time::{Day, date};

/// A rule must pick this many dates, so that it is more than an outlier. The rows must cover the second number.
const FEWEST_DATES: usize = 3;
const FEWEST_ALL_DATES: usize = 60;
/// They must also lie on most dates, or a rule would only stand in for the season.
const MOST_DAYS_PER_DATE: f64 = 2.5;
/// No one date counts for more than this many deviations.
const LARGEST_SCORE: f64 = 4.0;
/// A rule is tried if it promises this many nats beyond the cost of picking it.
const LEAST_PROMISE: f64 = 3.0;
const MOST_DAYS: usize = 60;

impl Problem<'_, '_> {
    /// Each date's total score among the rows that are left out, in the dates' usual deviations.
    fn daily_scores(&self, present: &Trial, epoch: i64) -> Result<Vec<(jiff::civil::Date, f64)>> {
        let mut totals = BTreeMap::new();
        for (&place, score) in present.places.iter().zip(LeftOut::new(present)?.scores) {
            if let Some(date) = date(epoch, self.x(place)) {
                *totals.entry(date).or_insert(0.0) += score;
            }
        }
        let usual = SD_PER_MEDIAN * quantile(totals.values().map(|total: &f64| total.abs()), 0.5);
        Ok(totals
            .into_iter()
            .map(|(date, total)| (date, total / usual.max(f64::MIN_POSITIVE)))
            .collect())
    }

    /// The trial with every promising rule that lies apart from the better ones.
    pub(super) fn with_days(&self, present: &Trial) -> Result<Option<Trial>> {
        let range = self.data.domain().width(0);
        let is_open = self.options.is_default()
            && self.data.dim() == 1
            && self.jury().is_none()
            && !present.treatment.family.is_discrete();
        let may_cover = range >= FEWEST_ALL_DATES as f64
            && range <= MOST_DAYS_PER_DATE * self.order.len() as f64;
        let Some(epoch) = self.columns.x[0].epoch.filter(|_| is_open && may_cover) else {
            return Ok(None);
        };
        let scores = self.daily_scores(present, epoch)?;
        if range > MOST_DAYS_PER_DATE * scores.len() as f64 {
            return Ok(None);
        }
        let mut picks: BTreeMap<Day, Vec<usize>> = BTreeMap::new();
        for (index, &(date, _)) in scores.iter().enumerate() {
            Day::all_of(date)
                .into_iter()
                .for_each(|day| picks.entry(day).or_default().push(index));
        }
        picks.retain(|day, dates| {
            dates.len() >= FEWEST_DATES && !present.treatment.days.contains(day)
        });
        let promise = |day: Day, dates: &[usize], largest: f64| {
            let total: f64 = dates
                .iter()
                .map(|&index| scores[index].1.clamp(-largest, largest))
                .sum();
            0.5 * total * total / dates.len() as f64 - day.rivals().ln()
        };
        let mut promising: Vec<(Day, Vec<usize>)> = picks
            .into_iter()
            .filter(|(day, dates)| promise(*day, dates, LARGEST_SCORE) > LEAST_PROMISE)
            .collect();
        promising.sort_by(|a, b| {
            promise(b.0, &b.1, f64::INFINITY).total_cmp(&promise(a.0, &a.1, f64::INFINITY))
        });

        // A date that stands apart pulls on its neighbours' scores, so they wait for the next round.
        let mut days = present.treatment.days.clone();
        let mut claimed = BTreeSet::new();
        for (day, dates) in promising {
            let free: Vec<usize> = dates
                .iter()
                .copied()
                .filter(|index| !claimed.contains(index))
                .collect();
            if 2 * free.len() > dates.len()
                && promise(day, &free, LARGEST_SCORE) > LEAST_PROMISE
                && days.len() < MOST_DAYS
            {
                days.push(day);
                claimed.extend(dates.iter().flat_map(|&index| {
                    [-7, -2, -1, 0, 1, 2, 7].map(|shift| index.wrapping_add_signed(shift))
                }));
            }
        }
        if days == present.treatment.days {
            return Ok(None);
        }
        days.sort_unstable();
        self.refitted(
            present,
            present.treatment.changed(|rival| rival.days = days),
        )
        .map(Some)
    }
}
