//! The rows and the options of one fit, and the treatments that they leave open.

use spectral_core::Error as Numeric;
use spectral_core::checks::unknown_name;
use spectral_core::internal::Lazy;

use spectral_gp::{Data, Side, Transform, Trend};

use spectral_search::Units;

use super::treatment::{Prepared, Treatment};
use super::values::{Values, spans_decades};
use crate::design::{Design, Gap};
use crate::error::Result;
use crate::family::FamilyKind;
use crate::options::{Columns, ModelKind, Options};
use crate::scaling::{Centering, Range, Scaling, Warp, check_logarithm};
use crate::search::Reporter;
use crate::specification::Specification;
use crate::sphere::Sphere;
use crate::time::Cadence;

/// With fewer rows the evidence cannot tell one treatment from another.
const FEWEST_ROWS: usize = 12;
/// Whole numbers that are nearly all above this are rounded amounts more often than counts, and the two hardly differ.
pub(super) const LARGEST_LOW_COUNT: f64 = 500.0;
/// A hurdle is weighed if this share of the values are zero, and at least the second number are above it.
const HURDLE_ZEROS: f64 = 0.1;
const FEWEST_POSITIVE: f64 = 6.0;
/// Rows that are this many mean spacings apart have a gap between them.
const GAP_SPACINGS: f64 = 2.5;
/// With several inputs, each of the many solves that heavy tails need takes seconds above this many rows.
const MOST_SPATIAL_ROWS_FOR_TAILS: usize = 3000;
/// Over a smaller ratio of a covariate, a power law is all but an exponential.
const POWER_LAW_RATIO: f64 = 3.0;

/// More rows keep their x as it is. Finding their cadence would take longer than their fit.
const MOST_COUNTED_ROWS: usize = 1_000_000;

pub(crate) struct Problem<'a, 'b> {
    pub(super) data: &'a Data,
    pub(super) options: &'a Options,
    pub(super) reporter: &'a Reporter<'b>,
    /// The index of the row at each place in the canonical order.
    pub order: Vec<u32>,
    pub(super) columns: Columns,
    /// The inputs and the covariates whose logarithm was asked for.
    log_inputs: Vec<usize>,
    log_covariates: Vec<usize>,
    values: Lazy<Values>,
    cadence: Lazy<Option<Cadence>>,
}

/// The indices of the named inputs, and of the named covariates.
fn logarithms(names: &[String], columns: &Columns) -> Result<[Vec<usize>; 2]> {
    let inputs = columns
        .x
        .iter()
        .map(|x| x.epoch.is_none().then_some(&x.name[..]));
    let covariates = columns
        .covariates
        .iter()
        .map(|own| own.levels.is_empty().then_some(&own.name[..]));
    let numbers: Vec<Option<&str>> = inputs.chain(covariates).collect();
    if let Some(unknown) = names.iter().find(|name| !numbers.contains(&Some(name))) {
        return Err(
            unknown_name("column of numbers", unknown, numbers.into_iter().flatten()).into(),
        );
    }
    let named = |numbers: &[Option<&str>]| {
        (0..numbers.len())
            .filter(|&index| names.iter().any(|name| numbers[index] == Some(name)))
            .collect()
    };
    let (inputs, covariates) = numbers.split_at(columns.x.len());
    Ok([named(inputs), named(covariates)])
}

impl<'a, 'b> Problem<'a, 'b> {
    pub fn new(
        data: &'a Data,
        order: Vec<u32>,
        options: &'a Options,
        columns: Columns,
        reporter: &'a Reporter<'b>,
    ) -> Result<Self> {
        let [log_inputs, log_covariates] =
            logarithms(options.logarithms.as_deref().unwrap_or_default(), &columns)?;
        for &axis in &log_inputs {
            check_logarithm(&columns.x[axis].name, data.x().axis(axis))?;
        }
        let is_inside = |at: f64| data.domain().lower(0) < at && at <= data.domain().upper(0);
        if !options.steps.iter().flatten().copied().all(is_inside) {
            return Err(
                Numeric::TooLittleData("a level shift needs rows on both sides of it").into(),
            );
        }
        Ok(Self {
            data,
            options,
            reporter,
            order,
            log_covariates,
            columns,
            log_inputs,
            values: Lazy::default(),
            cadence: Lazy::default(),
        })
    }

    /// The first input's values, each once and rising.
    pub(super) fn places(&self) -> Vec<f64> {
        let mut x: Vec<f64> = (0..self.order.len()).map(|place| self.x(place)).collect();
        x.dedup();
        x
    }

    /// The steps that rows on a line keep to, if any.
    pub(super) fn cadence(&self) -> Option<&Cadence> {
        let is_line = self.data.dim() == 1 && self.log_inputs.is_empty();
        self.cadence
            .get_or(|| {
                is_line
                    .then(|| Cadence::find(&self.places(), self.columns.x[0].epoch))
                    .flatten()
            })
            .as_ref()
    }

    /// The periods that were given, but that the rows' spacing cannot show.
    pub fn hidden_periods(&self) -> impl Iterator<Item = f64> {
        self.options
            .periods
            .iter()
            .copied()
            .filter(|&period| self.cadence().is_some_and(|cadence| cadence.hides(period)))
    }

    /// The others, each once and rising.
    pub(super) fn given_periods(&self) -> Vec<f64> {
        let mut periods = self.options.periods.clone();
        periods.retain(|&period| self.hidden_periods().all(|hidden| hidden != period));
        periods.sort_by(f64::total_cmp);
        periods.dedup();
        periods
    }

    pub(super) fn values(&self) -> Values {
        *self.values.get_or(|| {
            let of = |are_limits: bool| {
                (0..self.order.len())
                    .filter(move |&place| {
                        (self.data.side(self.order[place] as usize) != Side::At) == are_limits
                    })
                    .map(|place| self.y(place))
            };
            Values::new(&of(false).collect::<Vec<_>>()).with_limits(of(true))
        })
    }

    /// The value at a place in the canonical order.
    pub(super) fn y(&self, place: usize) -> f64 {
        self.data.y()[self.order[place] as usize]
    }

    /// The first input there.
    pub(super) fn x(&self, place: usize) -> f64 {
        self.data.x().point(self.order[place] as usize)[0]
    }

    /// Whether there are rows enough, and variety enough, for the evidence to decide anything.
    pub(super) fn can_choose(&self) -> bool {
        self.data.rows() >= FEWEST_ROWS
            && (0..self.data.dim()).any(|axis| self.data.domain().width(axis) > 0.0)
            && self.values().least < self.values().most
    }

    pub(super) fn chooses_family(&self) -> bool {
        self.options.settled(self.options.family).is_none() && self.can_choose()
    }

    pub(super) fn looks_for_steps(&self) -> bool {
        let is_wanted = self
            .options
            .steps
            .as_ref()
            .is_none_or(|given| !given.is_empty());
        self.options.is_default()
            && is_wanted
            && self.data.dim() == 1
            && self.can_choose()
            && !self.values().are_sparse
    }

    pub(super) fn looks_for_wild_rows(&self) -> bool {
        let family = self.options.settled(self.options.family);
        matches!(family, None | Some(FamilyKind::StudentT))
            && self.can_choose()
            && !self.values().are_tied
    }

    fn chooses_logarithms(&self) -> bool {
        self.options.is_default() && self.options.logarithms.is_none() && self.can_choose()
    }

    /// The covariates whose logarithm is worth trying: those that span decades, and on a logarithmic scale, where that
    /// makes a power law, any that is positive and varies widely.
    pub(super) fn wide_covariates(&self, is_logarithmic: bool) -> Vec<usize> {
        let covariates = self.data.covariates();
        let is_wide = |&index: &usize| {
            let values = || covariates[index].iter().copied();
            let lower = values().fold(f64::INFINITY, f64::min);
            let upper = values().fold(0.0, f64::max);
            let may_be_power = is_logarithmic && lower > 0.0 && upper > POWER_LAW_RATIO * lower;
            may_be_power || spans_decades(values(), lower, upper, self.data.rows())
        };
        let is_open = |_: &usize| self.chooses_logarithms();
        (0..covariates.len())
            .filter(is_open)
            .filter(is_wide)
            .collect()
    }

    pub(super) fn choices(&self) -> Result<Vec<(FamilyKind, Transform)>> {
        Ok(self
            .treatments()?
            .iter()
            .map(|own| (own.family, own.transform))
            .collect())
    }

    /// With the logarithms that were asked for, and nothing else.
    pub(super) fn plainest(&self) -> Treatment {
        Treatment {
            log_inputs: self.log_inputs.clone(),
            log_covariates: self.log_covariates.clone(),
            ..Treatment::default()
        }
    }

    pub(super) fn chooses_transform(&self) -> bool {
        self.options.settled(self.options.transform).is_none()
    }

    pub(super) fn may_have_tails(&self) -> bool {
        let is_affordable = self.data.dim() == 1 || self.data.rows() <= MOST_SPATIAL_ROWS_FOR_TAILS;
        self.chooses_family() && !self.values().are_tied && is_affordable
    }

    /// The hurdle that suits the values.
    fn hurdle(&self) -> FamilyKind {
        if self.values().are_counts {
            FamilyKind::Hurdle
        } else {
            FamilyKind::HurdleOfAmounts
        }
    }

    /// That hurdle, if the evidence may take it up.
    pub(super) fn possible_hurdle(&self) -> Option<FamilyKind> {
        let (options, values) = (self.options, self.values());
        let is_open = self.chooses_family()
            && !options.is_mapped
            && options.spectrum.is_none()
            && options.trend != Some(Trend::None)
            && options
                .settled(options.transform)
                .is_none_or(|own| own == Transform::None)
            && self.data.sigma().is_none()
            && !self.holds("noise_sd");
        let has_zeros = values.least == 0.0
            && values.zero_share >= HURDLE_ZEROS
            && (1.0 - values.zero_share) * self.data.rows() as f64 >= FEWEST_POSITIVE;
        (is_open && has_zeros && !values.are_binary()).then(|| self.hurdle())
    }

    /// Whether a covariate's effect may be curved.
    pub(super) fn may_bend(&self) -> bool {
        self.options.is_default() && !self.options.has_straight_effects && self.can_choose()
    }

    /// Whether the default model measures x in the steps of the rows' cadence.
    pub(super) fn counts_steps(&self) -> bool {
        let has_periods = |cadence: &Cadence| {
            let periods = self.given_periods();
            periods
                .iter()
                .all(|&period| cadence.steps_in(period).is_some())
        };
        self.options.kind == ModelKind::Auto
            && self.options.spectrum.is_none()
            && self.order.len() <= MOST_COUNTED_ROWS
            && self
                .cadence()
                .is_some_and(|own| !own.is_jittered() && has_periods(own))
    }

    /// Whether the default model must make do with one Matérn kernel, no larger than the values.
    pub(super) fn is_sparse(&self) -> bool {
        let options = self.options;
        let lacks_noise = options
            .settled(options.family)
            .is_some_and(FamilyKind::lacks_noise);
        let is_empty = || lacks_noise && self.values().least == self.values().most;
        options.kind == ModelKind::Auto
            && self.data.records().is_none()
            && (is_empty()
                || (options.is_default() && self.data.dim() == 1 && self.values().are_sparse))
    }

    /// The inputs whose logarithm is worth trying.
    pub(super) fn wide_inputs(&self) -> Vec<usize> {
        if !self.chooses_logarithms()
            || !self.options.periods.is_empty()
            || self.options.sphere
            || self.options.spectrum.is_some()
        {
            return Vec::new();
        }
        let domain = self.data.domain();
        let is_wide = |&axis: &usize| {
            self.columns.x[axis].epoch.is_none()
                && spans_decades(
                    self.data.x().axis(axis),
                    domain.lower(axis),
                    domain.upper(axis),
                    self.data.rows(),
                )
        };
        (0..self.data.dim()).filter(is_wide).collect()
    }

    /// The families to weigh, Student-t apart, which is tried only where the residuals call for it.
    fn families(&self) -> Vec<FamilyKind> {
        use FamilyKind::{Bernoulli, Gaussian, NegativeBinomial, Poisson};
        let options = self.options;
        let has_exposure = self.data.exposure().is_some();
        let is_transformed = options
            .settled(options.transform)
            .is_some_and(|given| given != Transform::None);
        match options.settled(options.family) {
            Some(FamilyKind::Hurdle) => vec![self.hurdle()],
            Some(given) => vec![given],
            None if self.columns.classes.is_some() => vec![Bernoulli],
            None if has_exposure && self.can_choose() => vec![Poisson, NegativeBinomial],
            None if has_exposure => vec![Poisson],
            None if is_transformed
                || options.is_mapped
                || options.spectrum.is_some()
                || self.data.sigma().is_some()
                || !self.can_choose() =>
            {
                vec![Gaussian]
            }
            None if self.values().are_binary() => vec![Bernoulli],
            // A mean of zero, which the user may ask for, is no mean for a count.
            None if self.values().are_counts
                && self.values().low <= LARGEST_LOW_COUNT
                && options.trend != Some(Trend::None) =>
            {
                vec![Gaussian, Poisson, NegativeBinomial]
            }
            None => vec![Gaussian],
        }
    }

    fn transforms(&self, family: FamilyKind) -> Result<Vec<Transform>> {
        let given = self.options.settled(self.options.transform);
        if family.lacks_noise() && given.is_some_and(|given| given != Transform::None) {
            return Err(Numeric::Unsupported("counts and classes take no transform").into());
        }
        // Known errors, a spectrum and a mean of zero are statements about y itself.
        let is_open = given.is_none()
            && !family.lacks_noise()
            && self.options.spectrum.is_none()
            && self.data.sigma().is_none()
            && self.options.trend != Some(Trend::None)
            && self.can_choose()
            && self.values().may_be_transformed();
        Ok(match is_open {
            true if self.values().least > 0.0 => {
                vec![Transform::None, Transform::Log, Transform::Sqrt]
            }
            true => vec![Transform::None, Transform::Sqrt],
            false => vec![given.unwrap_or_default()],
        })
    }

    /// Each family with each of its transforms, the plainest first.
    pub(super) fn treatments(&self) -> Result<Vec<Treatment>> {
        let name = format!("'{}'", self.columns.y);
        let mut treatments = Vec::new();
        for family in self.families() {
            self.data.check_support(&name, family.support())?;
            if self.data.exposure().is_some() && !family.support().has_log_link() {
                return Err(Numeric::Unsupported(
                    "an exposure needs the poisson or negative-binomial family, or a hurdle",
                )
                .into());
            }
            if family.lacks_noise() && (self.data.sigma().is_some() || self.holds("noise_sd")) {
                return Err(Numeric::Unsupported("counts and classes have no noise, so they take neither known errors nor noise_sd").into());
            }
            for transform in self.transforms(family)? {
                transform.check(&name, self.data.y())?;
                treatments.push(Treatment {
                    family,
                    transform,
                    log_inputs: self.log_inputs.clone(),
                    log_covariates: self.log_covariates.clone(),
                    ..Treatment::default()
                });
            }
        }
        Ok(treatments)
    }

    /// What each treatment does to the rows before they are scaled.
    pub fn warps(&self) -> Result<Vec<Warp>> {
        Ok(self
            .treatments()?
            .iter()
            .map(|own| self.warp(own))
            .collect())
    }

    /// The design of the covariates alone, with the logarithms that were asked for.
    pub fn covariate_design(&self) -> Result<Design> {
        Design::new(self.data, &self.columns.covariates, &self.log_covariates)
    }

    fn warp(&self, treatment: &Treatment) -> Warp {
        let resolution = match treatment.transform {
            Transform::None => 0.0,
            _ if self.values().are_counts => 1.0,
            _ => self.values().resolution,
        };
        Warp {
            log_inputs: treatment.log_inputs.clone(),
            transform: treatment.transform,
            resolution,
        }
    }

    pub(super) fn holds(&self, name: &str) -> bool {
        self.options.held.iter().any(|held| held.0 == name)
    }

    fn scaling(&self, treatment: &Treatment) -> Result<Scaling> {
        let centering = match self.options.trend {
            _ if treatment.family.lacks_noise() => Centering::Unscaled,
            Some(Trend::None) => Centering::Zero,
            _ => Centering::Mean,
        };
        let range = if self.options.kind.looks_for_cycles() {
            Range::Bulk
        } else {
            Range::Whole
        };
        let warp = self.warp(treatment);
        Ok(Scaling::new(
            self.data,
            &self.order,
            centering,
            range,
            warp,
        )?)
    }

    pub(super) fn design(&self, treatment: &Treatment) -> Result<Design> {
        let mut design = Design::new(
            self.data,
            &self.columns.covariates,
            &treatment.log_covariates,
        )?;
        design.bend(self.data, &treatment.knots)?;
        design
            .steps
            .extend(self.options.steps.iter().flatten().chain(&treatment.steps));
        design.days.clone_from(&treatment.days);
        design.epoch = self.columns.x[0].epoch.unwrap_or(0);
        design.steps.sort_by(f64::total_cmp);
        for (step, at) in design
            .steps
            .iter()
            .enumerate()
            .filter(|step| treatment.steps.contains(step.1))
        {
            let place = self
                .order
                .partition_point(|&row| self.data.x().point(row as usize)[0] < *at);
            let from = self.x(place.saturating_sub(1));
            if at - from > GAP_SPACINGS * self.data.domain().width(0) / self.order.len() as f64 {
                design.gaps.push(Gap { step, from });
            }
        }
        design.checked(&self.columns.covariates)
    }

    /// y has the given `units`, or else those of its spread.
    pub(super) fn prepare(&self, treatment: &Treatment, units: Option<Units>) -> Result<Prepared> {
        let sphere = self
            .options
            .sphere
            .then(|| Sphere::new(self.data.x(), &self.order));
        let mut scaling = Scaling {
            sphere,
            ..self.scaling(treatment)?
        };
        if let Some(units) = units {
            (scaling.y_center, scaling.y_scale) = (units.center, units.scale);
        }
        Ok(Prepared {
            rows: scaling.rows(self.data, &self.order)?,
            wild: treatment.wild.clone(),
            specification: Specification {
                kind: self.options.kind,
                columns: self.columns.clone(),
                scaling,
                design: self.design(treatment)?,
                cadence: treatment
                    .in_steps
                    .then(|| self.cadence().cloned())
                    .flatten(),
                sets_aside: self.looks_for_wild_rows(),
                solver: self.options.solver,
                tolerance: self.options.tolerance,
            },
        })
    }
}
