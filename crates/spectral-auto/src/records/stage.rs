//! From what the mean leaves to a base, and to the population about that.

use spectral_core::internal::{arg_max, halton, is_sampled};
use spectral_core::{Parameter, Progress};
use spectral_gp::{Data, Transform, Trend};
use spectral_records::{Population, Settings};

use super::nodes::coverage;
use super::rows::Records;
use crate::error::Result;
use crate::estimate::Estimate;
use crate::family::FamilyKind;
use crate::options::{Choice, Columns, Options};
use crate::posterior::{Member, Record};
use crate::rows::Rows;
use crate::scaling::canonical_order;
use crate::search::Reporter;
use crate::select::{Chosen, Problem, choose, choose_quickly};
use crate::specification::Specification;
use crate::warning::Warning;

/// The base is trained on about so many rows. Records that share their points are cheaper, and give the second number.
const SAMPLE_ROWS: usize = 3000;
const SHARED_SAMPLE_ROWS: usize = 12_000;
/// A raw value that the rows leave open is given an interval that reaches this far.
const WIDEST_REACH: f64 = 8.0;
/// Of a longer record it takes a stretch of so many.
const LONGEST_STRETCH: usize = 600;

/// The rows of an even sample of sorted records, with about so many in all, and at most `longest` of each.
pub(super) fn sample(rows: &Records, count: usize, longest: usize) -> Vec<usize> {
    let stretch = |record: usize| {
        let own = rows.range(record);
        let spare = own.len().saturating_sub(longest);
        let start = own.start + (halton(record, 0) * spare as f64) as usize;
        start..start + own.len() - spare
    };
    let total: usize = (0..rows.labels.len()).map(|own| stretch(own).len()).sum();
    let share = (count as f64 / total as f64).max(3.0 / rows.labels.len() as f64);
    let records = (0..rows.labels.len()).filter(|&own| is_sampled(own, share));
    records.flat_map(stretch).collect()
}

/// What every training of a base has in common.
pub(super) struct Trainer<'a, 'b> {
    options: Options,
    columns: Columns,
    pub reporter: &'a Reporter<'b>,
    /// The rows that it trains on, and the factor that gives back what the mean took of each.
    places: Vec<usize>,
    factors: Vec<f64>,
}

/// How closely a base is looked for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Effort {
    OneKernel,
    Search,
}

impl<'a, 'b> Trainer<'a, 'b> {
    pub fn new(
        rows: &Records,
        options: &Options,
        columns: &Columns,
        reporter: &'a Reporter<'b>,
    ) -> Result<Self> {
        let mut places = sample(rows, SHARED_SAMPLE_ROWS, LONGEST_STRETCH);
        let patterns = rows.data.select(&places)?.patterns()?;
        let distinct: usize = patterns.all().iter().map(|own| own.inputs.rows()).sum();
        if distinct > SAMPLE_ROWS {
            places = sample(rows, SAMPLE_ROWS, LONGEST_STRETCH);
        }
        // Where one record is alone, the mean follows it and leaves nothing.
        let coverage = coverage(rows);
        let is_shared = |row: &usize| coverage[*row] > 1;
        if 2 * places.iter().filter(|row| is_shared(row)).count() > places.len() {
            places.retain(is_shared);
        }
        // The first and the last point give the base its range.
        let x = || rows.data.x().axis(0);
        places.extend([arg_max(x()), arg_max(x().map(|x| -x))]);
        places.sort_unstable();
        places.dedup();
        let factor = |&row: &usize| match coverage[row] as f64 {
            ..2.0 => 1.0,
            count => (count / (count - 1.0)).sqrt(),
        };
        let logarithms = options.logarithms.clone().map(|mut names| {
            names.retain(|own| *own == columns.x[0].name);
            names
        });
        Ok(Self {
            options: Options {
                family: Choice::Given(FamilyKind::Gaussian),
                transform: Choice::Given(Transform::None),
                trend: Some(Trend::None),
                steps: Some(Vec::new()),
                logarithms,
                ..options.clone()
            },
            columns: Columns::new(columns.x.clone(), &columns.y, columns.sigma.clone()),
            factors: places.iter().map(factor).collect(),
            places,
            reporter,
        })
    }

    /// The base for what the mean leaves. Each row is divided by the scale of its record, where those are given.
    pub fn base(&self, residuals: &Data, scales: Option<&[f64]>, effort: Effort) -> Result<Member> {
        let own = residuals.select(&self.places)?.without_covariates();
        let scale = |index: usize| scales.map_or(1.0, |all| all[self.places[index]]);
        let y = (0..own.rows()).map(|i| own.y()[i] * self.factors[i] / scale(i));
        let mut data = own.with_y(y.collect())?;
        if let Some(errors) = own.sigma() {
            data = data.with_sigma((0..own.rows()).map(|i| errors[i] / scale(i)).collect())?;
        }
        let plain = Options {
            family: self.options.family,
            transform: self.options.transform,
            logarithms: Some(self.options.logarithms.clone().unwrap_or_default()),
            ..Options::default().trend(Trend::None)
        };
        let options = match effort {
            Effort::OneKernel => &plain,
            Effort::Search => &self.options,
        };
        let order = canonical_order(&data)?;
        let problem = Problem::new(&data, order, options, self.columns.clone(), self.reporter)?;
        let Chosen {
            prepared,
            mut estimate,
            ..
        } = match effort {
            Effort::OneKernel => choose_quickly(&problem)?,
            Effort::Search => choose(&problem)?.swap_remove(0),
        };
        estimate.draws.clear();
        // The free covariance takes up what the search left.
        estimate.warnings.retain(|own| *own != Warning::WorkLimit);
        if effort == Effort::Search && estimate.deviations.is_empty() {
            estimate.deviations =
                deviations(&prepared.specification, &estimate, &prepared.rows).unwrap_or_default();
        }
        let rows = Rows::Held(prepared.rows.without_records());
        Member::restored(
            prepared.specification,
            estimate,
            rows,
            Vec::new(),
            Record::unsolved(),
        )
    }

    pub fn population(&self, base: &Member, rows: &Data, settings: Settings) -> Result<Population> {
        let mut observer = |own: Progress| self.reporter.report(own.stage, own.step, own.objective);
        Ok(Population::learn(
            &base.gp,
            rows,
            settings,
            Some(&mut observer),
        )?)
    }
}

/// Those of a named model's raw values. The base keeps no records, so they cannot be measured later.
fn deviations(specification: &Specification, estimate: &Estimate, rows: &Data) -> Result<Vec<f64>> {
    let gp = estimate
        .held
        .iter()
        .fold(specification.gp(estimate)?, |gp, name| gp.hold(name));
    let all = gp.intervals(&specification.solved_rows(rows, &[])?, 0)?;
    let sd = |own: Parameter| {
        let reach = all
            .iter()
            .find(|other| other.name == own.name())
            .map_or(0.0, |other| own.to_raw(other.high) - own.raw());
        reach.min(WIDEST_REACH) / 1.96
    };
    Ok(gp.parameters().into_iter().map(sd).collect())
}

/// Points in the data's units, as a base's kernel sees them.
pub(super) fn kernel_points(base: &Specification, x: spectral_core::Points) -> Result<Vec<f64>> {
    Ok(base.scaled(&x.into())?.queries()?.x().as_slice().to_vec())
}

/// What the mean leaves, in a base's units.
pub(super) fn in_base_units(base: &Specification, residuals: &Data) -> Result<Data> {
    let divided = |all: &[f64]| all.iter().map(|own| own / base.scaling.y_scale).collect();
    let data = residuals.with_x(kernel_points(base, residuals.x())?)?;
    let data = data.with_y(divided(residuals.y()))?;
    Ok(match residuals.sigma() {
        Some(errors) => data.with_sigma(divided(errors))?,
        None => data,
    })
}
