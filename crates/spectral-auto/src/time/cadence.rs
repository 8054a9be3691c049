//! The steps that rows keep to, and the map between x and a count of them. These types are part of the model file.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use spectral_core::Result;
use spectral_core::checks::{positive, require};
use spectral_core::internal::{mean, mean_and_variance, quantile};
use spectral_core::linalg::max_abs;

use super::calendar::{Day, YEAR, date, midnight};

const MONTH: f64 = YEAR / 12.0;
/// A row may lie this share of a step from its place, as rounded decimal years or a logger's clock do.
const MOST_JITTER: f64 = 0.1;
/// Weeks that are written as years with three decimals need this slack.
const ROUNDING_SLACK: f64 = 0.05;
/// The step is judged from gaps near this quantile, which is one step even where most rows are missing.
const SHORT_GAP: f64 = 0.1;
/// With more steps than this for each row, rows only seem to keep to them.
const MOST_STEPS_PER_ROW: f64 = 20.0;
/// A timetable closes at least this share of the steps, and has rows at the second share of those that are left.
const LEAST_CLOSED: f64 = 0.1;
const LEAST_OCCUPIED: f64 = 0.85;
/// The timetables that plain numbers may follow: business days, and the hours of a day and of a week.
const PLAIN_TIMETABLES: [f64; 3] = [7.0, 24.0, 168.0];
/// A period this near to a whole number of steps is one.
const WHOLE_SLACK: f64 = 0.01;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
enum Rule {
    Even,
    /// Of each `cycle` of even steps, only these rising ones count.
    Timetable {
        cycle: usize,
        open: Vec<usize>,
    },
    /// A day and a time of day, in every so many months from the `first`, which counts from the year 0.
    Months {
        epoch: i64,
        first: i32,
        months: i32,
        day: Day,
        time: f64,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Cadence {
    /// The place of step 0, and the length of an even step or the mean length of the months'.
    origin: f64,
    step: f64,
    /// A point within this share of a step from a place counts as being there.
    slack: f64,
    rule: Rule,
}

fn gaps(x: &[f64]) -> impl Iterator<Item = f64> {
    x.windows(2).map(|pair| pair[1] - pair[0])
}

fn common_divisor(a: i32, b: i32) -> i32 {
    if b == 0 { a } else { common_divisor(b, a % b) }
}

impl Cadence {
    /// For distinct, rising `x`.
    pub fn find(x: &[f64], epoch: Option<i64>) -> Option<Self> {
        if x.len() < 2 {
            return None;
        }
        let monthly = epoch.and_then(|epoch| Self::monthly(x, epoch));
        let cadence =
            monthly.or_else(|| Some(Self::even(x)?.with_timetable(x, epoch.is_some())))?;
        (cadence.cells(x) <= MOST_STEPS_PER_ROW * x.len() as f64).then_some(cadence)
    }

    /// Steps of the median gap, through the last of two or more rising `x`.
    pub fn guessed(x: &[f64]) -> Self {
        Self {
            origin: x[x.len() - 1],
            step: quantile(gaps(x), 0.5),
            slack: 0.0,
            rule: Rule::Even,
        }
    }

    /// With the slack that the rows need, if they keep to it.
    fn fitted(mut self, x: &[f64]) -> Option<Self> {
        let indices: Vec<f64> = x.iter().map(|&x| self.exact_index(x)).collect();
        let jitter = max_abs(indices.iter().map(|index| index - index.round()));
        self.slack = 1.5 * jitter + 1e-6;
        (jitter <= MOST_JITTER && indices.is_sorted_by(|a, b| a.round() < b.round()))
            .then_some(self)
    }

    fn even(x: &[f64]) -> Option<Self> {
        let short = quantile(gaps(x), SHORT_GAP);
        let single: Vec<f64> = gaps(x)
            .filter(|gap| (0.7..1.5).contains(&(gap / short)))
            .collect();
        let rough = mean(&single);
        let mut indices = vec![0.0];
        gaps(x).for_each(|gap| indices.push(indices[indices.len() - 1] + (gap / rough).round()));
        let (middle, spread) = mean_and_variance(&indices);
        let offsets: Vec<f64> = x.iter().map(|at| at - x[0]).collect();
        let through_ends = offsets[x.len() - 1] / indices[x.len() - 1];
        let errors: Vec<f64> = offsets
            .iter()
            .zip(&indices)
            .map(|(offset, index)| offset - through_ends * index)
            .collect();
        let tilt = errors
            .iter()
            .zip(&indices)
            .map(|(error, index)| error * (index - middle))
            .sum::<f64>()
            / (spread * x.len() as f64);
        let origin = x[0] + (mean(&errors) - tilt * middle);
        Self {
            origin,
            step: through_ends + tilt,
            slack: 0.0,
            rule: Rule::Even,
        }
        .fitted(x)
    }

    fn monthly(x: &[f64], epoch: i64) -> Option<Self> {
        if gaps(x).any(|gap| gap < 0.8 * MONTH) {
            return None;
        }
        let dates: Vec<Date> = x.iter().map(|&x| date(epoch, x)).collect::<Option<_>>()?;
        let count = |date: &Date| 12 * i32::from(date.year()) + i32::from(date.month()) - 1;
        let first = count(&dates[0]);
        let months = dates
            .iter()
            .fold(0, |months, date| {
                common_divisor(months, count(date) - first)
            })
            .max(1);
        let day_at = |fraction: f64| {
            Day::OfMonth(quantile(dates.iter().map(|date| f64::from(date.day())), fraction) as i8)
        };
        let rules = [
            Day::LastOfMonth,
            day_at(1.0),
            Day::LastWorking,
            Day::FirstWorking,
            day_at(0.5),
        ];
        let misses = |rule: &Day| {
            dates
                .iter()
                .filter(|date| rule.in_month(**date) != Some(date.day()))
                .count()
        };
        let day = rules.into_iter().min_by_key(misses)?;
        // Steps of four or of 52 weeks slip through the month, and are even ones.
        if misses(&day) > 0 && Self::even(x).is_some_and(|even| even.slack < 1e-5) {
            return None;
        }
        let time = quantile(
            x.iter()
                .zip(&dates)
                .map(|(x, &date)| x - midnight(epoch, date)),
            0.5,
        );
        let rule = Rule::Months {
            epoch,
            first,
            months,
            day,
            time,
        };
        Self {
            origin: x[0],
            step: MONTH * f64::from(months),
            slack: 0.0,
            rule,
        }
        .fitted(x)
    }

    /// The same without the steps of a day or a week that never have a row, if that accounts for most of the holes.
    fn with_timetable(self, x: &[f64], is_dated: bool) -> Self {
        let cycles = if is_dated {
            vec![1.0 / self.step, 7.0 / self.step]
        } else {
            PLAIN_TIMETABLES.into()
        };
        let cells = self.cells(x);
        let mut best = self.clone();
        for cycle in cycles {
            if (cycle - cycle.round()).abs() > WHOLE_SLACK || cycle < 1.5 || 1.5 * cycle > cells {
                continue;
            }
            let cycle = cycle.round() as usize;
            let mut is_open = vec![false; cycle];
            x.iter()
                .for_each(|&x| is_open[self.index(x).round() as usize % cycle] = true);
            let open = (0..cycle).filter(|&phase| is_open[phase]).collect();
            let rival = Self {
                rule: Rule::Timetable { cycle, open },
                ..self.clone()
            };
            let left = rival.cells(x);
            if left <= (1.0 - LEAST_CLOSED) * best.cells(x)
                && x.len() as f64 >= LEAST_OCCUPIED * left
            {
                best = rival;
            }
        }
        best
    }

    pub fn checked(self) -> Result<Self> {
        positive("a cadence's step", self.step)?;
        let is_valid = match &self.rule {
            Rule::Even => true,
            Rule::Timetable { cycle, open } => {
                open.first() == Some(&0)
                    && open.is_sorted_by(|a, b| a < b)
                    && open.last() < Some(cycle)
            }
            Rule::Months { months, day, .. } => *months > 0 && day.is_monthly(),
        };
        require(
            "a cadence's slack",
            self.slack,
            is_valid && (0.0..0.5).contains(&self.slack),
            "must be below half a step, under a valid rule",
        )?;
        Ok(self)
    }

    /// The steps from the first of the rising `x` to the last, both included.
    pub fn cells(&self, x: &[f64]) -> f64 {
        (self.index(x[x.len() - 1]) - self.index(x[0])).round() + 1.0
    }

    /// Whether the rows lie further from even steps than rounding would put them.
    pub fn is_jittered(&self) -> bool {
        self.rule == Rule::Even && self.slack > ROUNDING_SLACK
    }

    /// The share of the even steps that a timetable closes.
    pub fn closed_share(&self) -> f64 {
        1.0 - self.step / self.mean_step()
    }

    pub fn origin(&self) -> f64 {
        self.origin
    }

    pub fn mean_step(&self) -> f64 {
        match &self.rule {
            Rule::Timetable { cycle, open } => self.step * *cycle as f64 / open.len() as f64,
            _ => self.step,
        }
    }

    /// The place of a whole step. It is NaN beyond the calendar.
    fn position(&self, index: f64) -> f64 {
        match &self.rule {
            Rule::Even => self.origin + self.step * index,
            Rule::Timetable { cycle, open } => {
                let count = open.len() as f64;
                let phase = open[(index.rem_euclid(count) as usize).min(open.len() - 1)];
                self.origin + self.step * (index.div_euclid(count) * *cycle as f64 + phase as f64)
            }
            &Rule::Months {
                epoch,
                first,
                months,
                day,
                time,
            } => {
                let count = f64::from(first) + index * f64::from(months);
                let on = |day: i8| {
                    Date::new(
                        count.div_euclid(12.0) as i16,
                        count.rem_euclid(12.0) as i8 + 1,
                        day,
                    )
                    .ok()
                };
                on(1)
                    .and_then(|start| on(day.in_month(start)?))
                    .map_or(f64::NAN, |date| midnight(epoch, date) + time)
            }
        }
    }

    /// The same without the last digits, which are only rounding.
    pub fn tidy_position(&self, index: f64, is_dated: bool) -> f64 {
        let x = self.position(index);
        let rounding = (1e-9 * self.step).max(2.0 * f64::EPSILON * x.abs());
        let per_unit = if is_dated { 86_400.0 } else { 1.0 };
        let scale = per_unit * 10f64.powi(-(rounding * per_unit).log10().ceil() as i32);
        if scale >= 1.0 && scale.is_finite() {
            (x * scale).round() / scale
        } else {
            x
        }
    }

    fn exact_index(&self, x: f64) -> f64 {
        let even = (x - self.origin) / self.step;
        let before = match &self.rule {
            Rule::Even => return even,
            Rule::Timetable { cycle, open } => {
                let phase = even.rem_euclid(*cycle as f64);
                even.div_euclid(*cycle as f64) * open.len() as f64
                    + open.partition_point(|&open| open as f64 <= phase) as f64
                    - 1.0
            }
            Rule::Months { .. } => even.round() - f64::from(x < self.position(even.round())),
        };
        let [from, to] = [before, before + 1.0].map(|index| self.position(index));
        Some(before + (x - from) / (to - from))
            .filter(|index| index.is_finite())
            .unwrap_or(even)
    }

    /// The count of steps at any x. It is whole near each place, and rises evenly between them.
    pub fn index(&self, x: f64) -> f64 {
        let index = self.exact_index(x);
        let off = index - index.round();
        index.round() + off.signum() * (off.abs() - self.slack).max(0.0) / (1.0 - 2.0 * self.slack)
    }

    /// The steps in a period, if each such period has as many and they are at least two.
    pub fn steps_in(&self, period: f64) -> Option<f64> {
        let mut steps = period / self.mean_step();
        let even = period / self.step;
        if let Rule::Timetable { cycle, open } = &self.rule
            && even < *cycle as f64 - WHOLE_SLACK
        {
            // A day of opening hours, in a week with closed days.
            let length = (even.round() as usize).max(1);
            let count = |start: usize| {
                open.iter()
                    .filter(|&&phase| phase / length == start)
                    .count()
            };
            let is_regular = (even - length as f64).abs() <= WHOLE_SLACK
                && cycle % length == 0
                && (0..cycle / length)
                    .map(count)
                    .all(|own| own == 0 || own == count(0));
            steps = is_regular.then(|| count(0) as f64)?;
        }
        let is_whole = (steps - steps.round()).abs() <= WHOLE_SLACK;
        Some(if is_whole { steps.round() } else { steps }).filter(|&steps| steps >= 2.0)
    }

    /// Whether a period is so short that even steps cannot show it.
    pub fn hides(&self, period: f64) -> bool {
        period / self.step < 2.0 - WHOLE_SLACK
    }
}
