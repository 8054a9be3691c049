//! A search's rows, and the candidates from which it starts.

use spectral_core::{Parameter, Unit};
use spectral_gp::{Data, Side, Solver, Transform, Trend};
use spectral_search::terms::{
    self, Mean, Noise, Offset, Period, SMOOTHNESSES, Scale, Scatter, Season, Transformed,
};
use spectral_search::{Candidate, Layout, Part, Rows};

use crate::error::Result;
use crate::family::FamilyKind;
use crate::scaling::Scaling;
use crate::search::HeldValues;
use crate::select::effects::Given;
use crate::select::learned::Shaped;
use crate::select::members::{Known, roughness};
use crate::select::problem::Problem;
use crate::select::treatment::{Prepared, Treatment};
use crate::select::written::written_parts;
use crate::structure::{BandShape, Roughness, Shape};
use crate::time::NAMED_PERIODS;

/// On fewer rows a level cannot be told from noise.
const FEWEST_LEVEL_ROWS: usize = 6;
/// A level forgets over some tens of the bulk's range, so it cannot reach strays that lie more than this many away.
const MOST_LEVEL_RANGES: f64 = 20.0;
/// A near tie with heavy tails must go to the Gaussian, their limit.
const STUDENT_LOG_PRIOR: f64 = -2.0;
/// One with a hurdle must go to the plainer family likewise.
const HURDLE_LOG_PRIOR: f64 = -2.0;
/// Counts are large if nine in ten are above this, and small if a tenth are at most the second number.
const LARGE_COUNT: f64 = 30.0;
const SMALL_COUNT: f64 = 5.0;
/// Fewer counts that are not small cannot show how they scatter, and a link would only make their trend exponential.
const FEWEST_LARGE_COUNTS: usize = 40;
/// Large counts are all but Gaussian on some scale, and that model can do more, such as let its noise vary.
const LARGE_POISSON_LOG_PRIOR: f64 = -1.5;
const LARGE_DISPERSED_LOG_PRIOR: f64 = -5.0;

/// How much of the default model a search may use.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scope {
    /// One Matérn kernel, with nothing else changed.
    Start,
    /// One Matérn kernel, under which the family, the transform and wild rows are weighed.
    Treatment,
    Everything,
}

/// A Matérn kernel on each axis, as the Kronecker solver needs it.
fn product(roughness: Roughness, dim: usize) -> Shape {
    let axes = vec![Shape::Radial { roughness }; dim];
    Shape::Product { axes }
}

/// A search's rows, and the way to them from the data's units.
pub(super) struct Plan<'a, 'b> {
    pub problem: &'a Problem<'a, 'b>,
    /// What the search does not choose.
    pub treatment: Treatment,
    pub plain: Prepared,
    pub rows: Rows,
    pub known: Vec<Known>,
    /// Each family with each of its transforms.
    pub choices: Vec<(FamilyKind, Transform)>,
    /// The parameters that are held, with sizes in the units of y or its transform.
    held: Vec<(String, f64)>,
}

impl<'a, 'b> Plan<'a, 'b> {
    /// The `treatment` says how the inputs are measured.
    pub fn new(problem: &'a Problem<'a, 'b>, mut treatment: Treatment) -> Result<Self> {
        let choices = problem.choices()?;
        (treatment.family, treatment.transform) = choices[0];
        let plain = problem.prepare(&treatment, None)?;

        let order: Vec<usize> = problem.order.iter().map(|&row| row as usize).collect();
        let given = problem.data.select(&order)?;
        let x = plain.rows.x().as_slice();
        let x = plain
            .specification
            .for_kernel(x)
            .unwrap_or_else(|| x.to_vec());
        let data = Data::from_vecs(
            x,
            plain.specification.scaling.kernel_dim(),
            given.y().to_vec(),
        )?
        .with_details_of(&given)?;
        let values = problem.values();
        let mut rows = Rows::new(data)?.with_resolution(if values.are_counts {
            1.0
        } else {
            values.resolution
        });
        if values.are_tied && problem.options.is_default() && problem.data.sigma().is_none() {
            rows = rows.rounded();
        }
        if problem.chooses_family()
            && values.are_counts
            && values.low <= crate::select::problem::LARGEST_LOW_COUNT
        {
            rows = rows.counted();
        }
        if problem.possible_hurdle().is_some() {
            rows = rows.with_mass_at_zero();
        }
        let has_floor = given
            .censoring()
            .is_some_and(|all| all.contains(&Side::Below));
        if has_floor && choices.iter().any(|own| own.1 == Transform::Log) {
            rows = rows.of_amounts();
        }
        let mut plan = Self {
            problem,
            treatment,
            plain,
            known: Vec::new(),
            rows,
            choices,
            held: Vec::new(),
        };
        plan.known = plan.known_periods();
        Ok(plan)
    }

    pub fn layout(&self) -> &Layout {
        self.rows.layout()
    }

    /// The periods that were given, and those that dates propose.
    fn known_periods(&self) -> Vec<Known> {
        let specification = &self.plain.specification;
        let is_dated = self.problem.columns.x[0].epoch.is_some();
        let given = self
            .problem
            .given_periods()
            .into_iter()
            .map(|own| (own, true));
        let named = NAMED_PERIODS
            .iter()
            .filter(|_| is_dated)
            .map(|own| (own.1, false));
        let known = |(period, is_given): (f64, bool)| {
            let counted = match &specification.cadence {
                Some(cadence) => cadence.steps_in(period)? * cadence.mean_step(),
                None => period,
            };
            let own = counted / specification.scaling.x_scale[0];
            let is_seen = self.layout().step.is_none_or(|step| own >= 1.99 * step);
            (is_given || is_seen).then_some(Known {
                period: own,
                stretch: period / counted,
                is_given,
            })
        };
        given.chain(named).filter_map(known).collect()
    }

    /// Reads the user's held values as those of the first background, the noise and the family.
    pub fn with_held_values(mut self, scope: Scope) -> Result<Self> {
        let scaling = &Scaling {
            y_scale: 1.0,
            ..self.plain.specification.scaling.clone()
        };
        let first = match self.layout().dim {
            1 if scope == Scope::Everything => {
                Shape::Band(BandShape::background(Roughness::Matern32))
            }
            dim if self.is_on_grid() => product(Roughness::Matern32, dim),
            dim => Shape::radial(Roughness::Matern32, dim, self.problem.options.sphere),
        };
        let mut parameters = first.kernel(self.layout().dim, 0)?.parameters();
        parameters.extend(Part::new(Noise)?.parameters().iter().cloned());
        for family in self
            .families()
            .into_iter()
            .filter_map(|own| own.family(&[]))
        {
            parameters.extend(family?.parameters());
        }
        let spectrum = self.problem.options.spectrum.as_ref();
        let is_spectrums =
            |name: &String| spectrum.is_some_and(|own| own.parameters().contains(name));
        for own in self
            .problem
            .options
            .held
            .iter()
            .filter(|own| !is_spectrums(&own.0))
        {
            let values = std::slice::from_ref(own);
            match (HeldValues { values, scaling }).among(&parameters) {
                // A first Matérn lacks most of the parameters of the model that it stands for.
                Err(spectral_core::Error::UnknownName { .. }) if scope != Scope::Everything => {}
                found => self.held.extend(found?),
            }
        }
        Ok(self)
    }

    pub fn holding(&self, part: Part) -> Part {
        let is_own =
            |held: &&(String, f64)| part.parameters().iter().any(|own| own.name() == held.0);
        let own: Vec<_> = self.held.iter().filter(is_own).collect();
        own.into_iter()
            .fold(part.clone(), |part, held| part.holding(&held.0, held.1))
    }

    /// Those among the choices, and heavy tails if the evidence may take them up.
    pub fn families(&self) -> Vec<FamilyKind> {
        let mut all: Vec<FamilyKind> = self.choices.iter().map(|own| own.0).collect();
        all.dedup();
        let is_short =
            self.layout().rows < FEWEST_LARGE_COUNTS && self.problem.values().low > SMALL_COUNT;
        all.retain(|own| !(is_short && own.lacks_noise() && !self.choices[0].0.lacks_noise()));
        if self.problem.may_have_tails() && all[0] == FamilyKind::Gaussian {
            all.push(FamilyKind::StudentT);
        }
        all
    }

    pub fn scatter(&self, kind: FamilyKind) -> Result<Option<Part>> {
        let is_large = self.problem.values().low > LARGE_COUNT;
        let log_prior = match kind {
            FamilyKind::Poisson if is_large => LARGE_POISSON_LOG_PRIOR,
            FamilyKind::NegativeBinomial if is_large => LARGE_DISPERSED_LOG_PRIOR,
            FamilyKind::StudentT => STUDENT_LOG_PRIOR,
            FamilyKind::Hurdle | FamilyKind::HurdleOfAmounts => HURDLE_LOG_PRIOR,
            _ => 0.0,
        };
        let part = |family| {
            Ok(self.holding(Part::new(Scatter::new(
                &kind.to_string(),
                family?,
                log_prior,
            ))?))
        };
        kind.family(self.rows.data().y()).map(part).transpose()
    }

    /// All but the function, under a family and a transform.
    fn rest(&self, (family, transform): (FamilyKind, Transform)) -> Result<Candidate> {
        let given = Given::new(&self.plain, self.treatment.log_covariates.clone());
        let mut parts = vec![Part::new(given)?.required()];
        parts.extend(self.scatter(family)?);
        if self.layout().records > 1 {
            parts.push(Part::new(Offset)?);
        }
        if !family.lacks_noise() {
            parts.push(self.holding(Part::new(Noise)?));
        }
        if transform != Transform::None {
            parts.push(Part::new(Transformed(transform))?);
        }
        match self.problem.options.trend.unwrap_or(Trend::Constant) {
            Trend::None => {}
            trend => parts.push(Part::new(Mean(trend))?),
        }
        Ok(parts.into_iter().collect())
    }

    /// The choices from which the search starts. Small counts are too far from a Gaussian to be reached from one.
    fn first_choices(&self) -> impl Iterator<Item = (FamilyKind, Transform)> {
        let is_small = self.problem.values().low <= SMALL_COUNT && !self.choices[0].0.lacks_noise();
        let counts = self
            .choices
            .iter()
            .find(|own| is_small && own.0.lacks_noise());
        std::iter::once(self.choices[0]).chain(counts.copied())
    }

    /// Whether the user's options leave room for a level that wanders.
    pub fn may_wander(&self) -> bool {
        let options = self.problem.options;
        let values = self.problem.values();
        options.is_default()
            && (options.trend.is_none() || self.layout().records > 1)
            && options.solver == Solver::Auto
            && self.layout().rows >= FEWEST_LEVEL_ROWS
            && values.least < values.most
            && (f64::MIN_POSITIVE..MOST_LEVEL_RANGES * Layout::RANGE)
                .contains(&self.rows.data().domain().width(0))
    }

    fn is_on_grid(&self) -> bool {
        self.problem.options.solver == Solver::Kronecker && self.layout().dim > 1
    }

    /// For each coordinate, the index of its lengthscale. On the sphere, all of space shares one.
    pub fn axes(&self) -> Vec<usize> {
        let shared = if self.problem.options.sphere { 2 } else { 0 };
        (0..self.layout().dim)
            .map(|axis| axis.saturating_sub(shared))
            .collect()
    }

    fn shaped(&self, shape: Shape, largest_sd: Option<f64>) -> Result<Part> {
        Ok(Part::new(Shaped {
            shape,
            dim: self.layout().dim,
            log_prior: 0.0,
            largest_sd,
        })?)
    }

    /// The kernels from which a search starts, unless that is the default's on a line.
    fn first_kernels(&self, family: FamilyKind) -> Result<Vec<Part>> {
        let (problem, dim) = (self.problem, self.layout().dim);
        let radial = |roughness| Shape::radial(roughness, dim, problem.options.sphere);
        if problem.is_sparse() {
            // The function is rough, and no larger than the values.
            let largest = match family.support().has_log_link() {
                true => problem.values().most.ln_1p().max(1.0),
                false => 1.0,
            };
            Ok(vec![
                self.shaped(radial(Roughness::Matern12), Some(largest))?,
            ])
        } else if self.is_on_grid() {
            let each = |own| self.shaped(product(roughness(own), dim), None);
            SMOOTHNESSES.into_iter().map(each).collect()
        } else if dim == 1 {
            Ok(vec![self.shaped(radial(Roughness::Matern32), None)?])
        } else {
            Ok(vec![Part::new(Scale::new(SMOOTHNESSES[1], self.axes()))?])
        }
    }

    /// A kernel beside the rest, from a few lengthscales.
    fn at_each_length(&self, kernel: Part, rest: &Candidate) -> Vec<Candidate> {
        let (part, layout) = (self.holding(kernel), self.layout());
        let start = |lengthscale: f64, noise_sd: f64| {
            let is_length = |own: &Parameter| f64::from(matches!(own.unit(), Unit::Length(_)));
            let raw = part
                .parameters()
                .iter()
                .map(|own| is_length(own) * lengthscale.ln());
            let rest = rest.changing::<Noise>(|own| own.with_value("noise_sd", noise_sd));
            let first = part.clone().with_raw_values(&raw.collect::<Vec<_>>());
            std::iter::once(first)
                .chain(rest.parts().iter().cloned())
                .collect()
        };
        let lengthscales = [0.7, (0.7 * layout.spacing).sqrt(), 4.0 * layout.spacing];
        lengthscales
            .into_iter()
            .flat_map(|own| [0.1, 0.5].map(|noise| start(own, noise)))
            .collect()
    }

    pub fn starts(&self, scope: Scope) -> Result<Vec<Vec<Candidate>>> {
        let mut starts = Vec::new();
        for choice in self.first_choices() {
            let mut rest = self.rest(choice)?;
            for term in &self.problem.options.extensions.terms {
                rest = rest.with(Part::shared(term.clone())?.required());
            }
            if scope != Scope::Everything || self.layout().dim > 1 {
                let kernels = self.first_kernels(choice.0)?.into_iter();
                starts.extend(kernels.map(|own| self.at_each_length(own, &rest)));
                continue;
            }
            for known in self.known.iter().filter(|own| own.is_given) {
                rest = rest.with(
                    Part::new(Season::held(known.period, Period::Known, self.layout()))?.required(),
                );
            }
            let versions = written_parts(self.problem, &self.plain, choice.0)?;
            let with_versions = |all: Vec<Candidate>| match &versions[..] {
                [] => all,
                _ => all
                    .iter()
                    .flat_map(|own| versions.iter().map(|part| own.with(part.clone())))
                    .collect(),
            };
            if self.may_wander() && !choice.0.lacks_noise() {
                starts.push(with_versions(vec![terms::with_level(
                    &rest,
                    self.layout(),
                )?]));
            }
            let held = |own: Candidate| match self.held.is_empty() {
                true => own,
                false => own.replacing(0, self.holding(own.parts()[0].clone()).required()),
            };
            let backgrounds = terms::with_backgrounds(&rest, self.layout())?;
            starts.push(with_versions(backgrounds.into_iter().map(held).collect()));
        }
        Ok(starts)
    }
}
