//! The terms and moves that need the data's own units: covariates with their logarithms and curves, and days of the calendar.

use std::collections::{BTreeMap, BTreeSet};

use spectral_core::internal::quantile;
use spectral_core::{Error, Result};
use spectral_gp::{Data, Transform};
use spectral_search::{Fitted, Form, Move, Part, Proposal, Rows, Term};

use super::problem::Problem;
use super::treatment::{Prepared, Treatment};
use crate::design::Design;
use crate::scaling::Scaling;
use crate::time::{Day, date};

/// Chance gives a logarithm this much evidence less than once in twenty times.
pub(super) const LOGARITHM_COST: f64 = 3.0;
/// A curve costs this much beside its coefficients. It has one of these numbers of knots, and so many rows for each.
const BEND_COST: f64 = 2.0;
const KNOTS: [usize; 6] = [0, 3, 5, 8, 12, 18];
const ROWS_PER_KNOT: usize = 8;
/// A curve is tried with up to so many of those numbers beyond its present one.
const KNOTS_AHEAD: usize = 3;
/// The form of an effect matters only if it is this many of its deviations from zero.
const CLEAR_EFFECT: f64 = 3.0;
/// A rule must pick this many dates, so that it is more than an outlier. The rows must cover the second number.
const FEWEST_DATES: usize = 3;
const FEWEST_ALL_DATES: usize = 60;
/// They must also lie on most dates, or a rule would only stand in for the season.
const MOST_DAYS_PER_DATE: f64 = 2.5;
/// No one date counts for more than this many deviations.
const LARGEST_SCORE: f64 = 4.0;
/// A normal variable's standard deviation, over its median size.
const SD_PER_MEDIAN: f64 = 1.4826;
/// A rule is tried if it promises this many nats beyond the cost of picking it.
const LEAST_PROMISE: f64 = 3.0;
const MOST_DAYS: usize = 60;

/// A design's columns, at any of the rows.
#[derive(Clone)]
struct Columns {
    design: Design,
    scaling: Scaling,
    rows: Data,
}

impl Columns {
    fn new(design: Design, plain: &Prepared) -> Self {
        Self {
            design,
            scaling: plain.specification.scaling.clone(),
            rows: plain.rows.clone(),
        }
    }

    fn at(&self, places: &[usize]) -> Result<Vec<Vec<f64>>> {
        if self.design.width() == 0 {
            return Ok(Vec::new());
        }
        let columns = self
            .design
            .columns(&self.scaling, &self.rows.select(places)?.queries());
        columns.map_err(numeric)
    }
}

fn numeric(error: crate::Error) -> Error {
    match error {
        crate::Error::Numeric(error) => error,
        _ => Error::Unsupported("the covariates cannot take that form"),
    }
}

/// The covariates and the level shifts that were given.
pub(super) struct Given {
    /// The covariates that enter by their logarithm.
    pub logarithms: Vec<usize>,
    /// The number of knots of each whose effect is curved.
    pub knots: BTreeMap<usize, usize>,
    /// The number of those that are not in their plain form, less the number that would be without their logarithm.
    warped: i32,
    columns: Columns,
}

impl Given {
    pub fn new(plain: &Prepared, logarithms: Vec<usize>) -> Self {
        Self {
            logarithms,
            knots: BTreeMap::new(),
            warped: 0,
            columns: Columns::new(plain.specification.design.clone(), plain),
        }
    }
}

/// The present model with its covariates in another form. It promises what that gains with the parameters held.
fn reformed(
    fitted: &Fitted,
    (problem, plain): (&Problem, &Prepared),
    treatment: Treatment,
    warped: i32,
) -> Result<Proposal> {
    let (index, given) = fitted
        .candidate()
        .find::<Given>()
        .next()
        .ok_or(Error::Unsupported("there are no covariates"))?;
    let columns = Columns::new(problem.design(&treatment).map_err(numeric)?, plain);
    let term = Given {
        logarithms: treatment.log_covariates,
        knots: treatment.knots,
        warped,
        columns,
    };
    let cost = BEND_COST * (term.knots.len() as f64 - given.knots.len() as f64);
    let candidate = fitted
        .candidate()
        .replacing(index, fitted.candidate().parts()[index].replaced(term)?);
    let held = fitted
        .under(candidate.clone())?
        .posterior()
        .log_marginal_likelihood();
    Ok(Proposal::new(
        candidate,
        held - fitted.posterior().log_marginal_likelihood() - cost,
    ))
}

impl Given {
    fn treatment(&self, problem: &Problem) -> Treatment {
        Treatment {
            log_covariates: self.logarithms.clone(),
            knots: self.knots.clone(),
            ..problem.plainest()
        }
    }
}

impl Term for Given {
    fn name(&self) -> String {
        format!(
            "covariates, with logarithms of {:?}, knots {:?} and {} warped",
            self.logarithms, self.knots, self.warped
        )
    }

    fn form(&self) -> Result<Form> {
        Ok(Form::Effects)
    }

    fn log_prior(&self) -> f64 {
        -LOGARITHM_COST * f64::from(self.warped) - BEND_COST * self.knots.len() as f64
    }

    fn columns(&self, _: &Rows, places: &[usize]) -> Result<Vec<Vec<f64>>> {
        self.columns.at(places)
    }
}

/// Takes the logarithm of a covariate whose effect is clear.
pub(super) struct Logarithms<'a, 'b> {
    pub problem: &'a Problem<'a, 'b>,
    pub plain: &'a Prepared,
}

impl Move for Logarithms<'_, '_> {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        let Some((_, given)) = fitted.candidate().find::<Given>().next() else {
            return Ok(Vec::new());
        };
        let problem = self.problem;
        let is_logarithmic =
            fitted.transform() == Transform::Log || fitted.support().has_log_link();
        // Where the model itself took y's logarithm, a linear effect has become exponential, and explodes beyond the values
        // that were seen. So there the power law is the plain form, and costs nothing.
        let is_plain = fitted.transform() == Transform::Log && problem.chooses_transform();
        let effects = fitted.posterior().effects();
        let columns = given.columns.design.components(&problem.columns.covariates);
        let is_clear = |&own: &usize| {
            let column = columns[own].1.start;
            let sd = |_: &f64| effects.covariance[(column, column)].sqrt();
            effects
                .mean
                .get(column)
                .is_some_and(|mean| is_plain || mean.abs() > CLEAR_EFFECT * sd(mean))
        };
        let open = problem.wide_covariates(is_logarithmic).into_iter();
        let mut proposals = Vec::new();
        for covariate in open
            .filter(|own| !given.logarithms.contains(own))
            .filter(is_clear)
        {
            let mut treatment = given.treatment(problem);
            treatment.log_covariates.push(covariate);
            treatment.knots.remove(&covariate);
            let warped = if is_plain {
                given.warped - 1
            } else {
                given.warped + 1
            };
            proposals.push(reformed(fitted, (problem, self.plain), treatment, warped)?);
        }
        Ok(proposals)
    }
}

/// Curves a covariate's effect, or gives its curve more or fewer knots.
pub(super) struct Bends<'a, 'b> {
    pub problem: &'a Problem<'a, 'b>,
    pub plain: &'a Prepared,
}

impl Move for Bends<'_, '_> {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        let Some((_, given)) = fitted.candidate().find::<Given>().next() else {
            return Ok(Vec::new());
        };
        let numbers = self
            .problem
            .columns
            .covariates
            .iter()
            .enumerate()
            .filter(|own| own.1.levels.is_empty());
        let best = |(covariate, _): (usize, _)| {
            let present = KNOTS
                .partition_point(|own| *own < given.knots.get(&covariate).copied().unwrap_or(0));
            let near = (present.saturating_sub(1)..KNOTS.len().min(present + KNOTS_AHEAD + 1))
                .filter(|&own| own != present);
            let proposal = |knots: usize| {
                let mut treatment = given.treatment(self.problem);
                treatment.knots.insert(covariate, knots);
                treatment.knots.retain(|_, own| *own > 0);
                // A covariate may have too few values for so many knots.
                reformed(fitted, (self.problem, self.plain), treatment, given.warped).ok()
            };
            let allowed = near
                .map(|own| KNOTS[own])
                .filter(|knots| ROWS_PER_KNOT * knots <= fitted.places().len());
            allowed
                .filter_map(proposal)
                .max_by(|a, b| a.promise().total_cmp(&b.promise()))
        };
        Ok(numbers.filter_map(best).collect())
    }
}

/// Days of the calendar on which the rows stand apart, such as the first of each month or a holiday.
pub(super) struct Days(Columns);

impl Days {
    pub fn days(&self) -> &[Day] {
        &self.0.design.days
    }
}

impl Term for Days {
    fn name(&self) -> String {
        format!("days {:?}", self.days())
    }

    fn form(&self) -> Result<Form> {
        Ok(Form::Effects)
    }

    fn log_prior(&self) -> f64 {
        self.days().iter().map(|day| -day.rivals().ln()).sum()
    }

    fn columns(&self, _: &Rows, places: &[usize]) -> Result<Vec<Vec<f64>>> {
        self.0.at(places)
    }
}

/// Adds every promising rule for days that lies apart from the better ones.
pub(super) struct SpecialDays<'a, 'b> {
    pub problem: &'a Problem<'a, 'b>,
    pub plain: &'a Prepared,
    pub epoch: i64,
}

impl SpecialDays<'_, '_> {
    /// Each date's total score among the rows that are left out, in the dates' usual deviations. There are none unless
    /// the rows lie on most of many dates.
    fn daily_scores(&self, fitted: &Fitted) -> Result<Vec<(jiff::civil::Date, f64)>> {
        let places = fitted.places();
        let range = self.problem.x(places[places.len() - 1]) - self.problem.x(places[0]);
        let covers = |count: usize| {
            range >= FEWEST_ALL_DATES as f64 && range <= MOST_DAYS_PER_DATE * count as f64
        };
        if !covers(places.len()) || fitted.support().lacks_noise() {
            return Ok(Vec::new());
        }
        let mut totals = BTreeMap::new();
        for (&place, score) in places.iter().zip(fitted.left_out()?) {
            if let Some(date) = date(self.epoch, self.problem.x(place)) {
                *totals.entry(date).or_insert(0.0) += score;
            }
        }
        let usual = SD_PER_MEDIAN * quantile(totals.values().map(|total: &f64| total.abs()), 0.5);
        let is_dense = covers(totals.len());
        let scores = totals.into_iter().filter(|_| is_dense);
        Ok(scores
            .map(|(date, total)| (date, total / usual.max(f64::MIN_POSITIVE)))
            .collect())
    }
}

impl Move for SpecialDays<'_, '_> {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        let scores = self.daily_scores(fitted)?;
        let present = fitted
            .candidate()
            .find::<Days>()
            .next()
            .map_or(&[][..], |own| own.1.days());
        let mut picks: BTreeMap<Day, Vec<usize>> = BTreeMap::new();
        for (index, &(date, _)) in scores.iter().enumerate() {
            for day in Day::all_of(date) {
                picks.entry(day).or_default().push(index);
            }
        }
        let promise = |day: Day, dates: &[usize], largest: f64| {
            let total: f64 = dates
                .iter()
                .map(|&index| scores[index].1.clamp(-largest, largest))
                .sum();
            0.5 * total * total / dates.len() as f64 - day.rivals().ln()
        };
        picks.retain(|day, dates| {
            dates.len() >= FEWEST_DATES
                && !present.contains(day)
                && promise(*day, dates, LARGEST_SCORE) > LEAST_PROMISE
        });
        let mut promising: Vec<(Day, Vec<usize>)> = picks.into_iter().collect();
        promising.sort_by(|a, b| {
            promise(b.0, &b.1, f64::INFINITY).total_cmp(&promise(a.0, &a.1, f64::INFINITY))
        });

        // A date that stands apart pulls on its neighbours' scores, so they wait for the next round.
        let mut design = Design::default();
        (design.days, design.epoch) = (present.to_vec(), self.epoch);
        let (mut claimed, mut total) = (BTreeSet::new(), 0.0);
        for (day, dates) in promising {
            let free: Vec<usize> = dates
                .iter()
                .copied()
                .filter(|index| !claimed.contains(index))
                .collect();
            if 2 * free.len() > dates.len()
                && promise(day, &free, LARGEST_SCORE) > LEAST_PROMISE
                && design.days.len() < MOST_DAYS
            {
                design.days.push(day);
                total += promise(day, &free, f64::INFINITY);
                let around = |&index: &usize| {
                    [-7, -2, -1, 0, 1, 2, 7].map(|shift| index.wrapping_add_signed(shift))
                };
                claimed.extend(dates.iter().flat_map(around));
            }
        }
        if design.days == present {
            return Ok(Vec::new());
        }
        design.days.sort_unstable();
        let days = Part::new(Days(Columns::new(design, self.plain)))?;
        Ok(vec![Proposal::new(
            fitted.candidate().without_any::<Days>().with(days),
            total,
        )])
    }
}
