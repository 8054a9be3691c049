//! What the options ask of the search: its rows, its starts and its moves.

use spectral_core::{Parameter, Progress, Unit};
use spectral_gp::{Data, Solver, Transform, Trend};
use spectral_search::moves::{
    self, Families, Fields, Levels, SetAside, Slopes, Steps, Transforms, Turns,
};
use spectral_search::terms::{
    self, Mean, Noise, Period, SMOOTHNESSES, Scale, Scatter, Season, Transformed,
};
use spectral_search::{Average, Candidate, Layout, Move, Part, Rows, Search};

use super::effects::{Given, LOGARITHM_COST, Logarithms, SpecialDays};
use super::learned::{LearnedDensity, Shaped};
use super::members::{Known, MAP_INPUTS, roughness};
use super::problem::Problem;
use super::treatment::{Chosen, Prepared, Treatment};
use super::written::written_parts;
use crate::error::Result;
use crate::extensions::Borrowed;
use crate::family::FamilyKind;
use crate::scaling::Scaling;
use crate::search::HeldValues;
use crate::structure::{BandShape, Roughness, Shape};
use crate::time::NAMED_PERIODS;
use crate::warning::Warning;

/// On fewer rows a level cannot be told from noise, and on fewer than the second number nothing else can.
const FEWEST_LEVEL_ROWS: usize = 6;
const FEWEST_SEARCHED_ROWS: usize = 10;
/// Fewer rows of a map cannot show a direction.
const FEWEST_TURNED_ROWS: usize = 20;
/// A level forgets over some tens of the bulk's range, so it cannot reach strays that lie more than this many away.
const MOST_LEVEL_RANGES: f64 = 20.0;
/// A near tie with heavy tails must go to the Gaussian, their limit.
const STUDENT_LOG_PRIOR: f64 = -2.0;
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
pub(crate) enum Scope {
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
    problem: &'a Problem<'a, 'b>,
    /// What the search does not choose.
    pub treatment: Treatment,
    pub plain: Prepared,
    pub rows: Rows,
    pub known: Vec<Known>,
    /// Each family with each of its transforms.
    choices: Vec<(FamilyKind, Transform)>,
    /// The parameters that are held, with sizes in the units of y or its transform.
    held: Vec<(String, f64)>,
}

impl<'a, 'b> Plan<'a, 'b> {
    pub fn new(problem: &'a Problem<'a, 'b>, log_inputs: &[usize]) -> Result<Self> {
        let choices = problem.choices()?;
        let mut treatment = problem.plainest();
        (treatment.family, treatment.transform) = choices[0];
        treatment.log_inputs.extend(log_inputs);
        treatment.in_steps = treatment.log_inputs.is_empty() && problem.counts_steps();
        let plain = problem.prepare(&treatment, None)?;

        let order: Vec<usize> = problem.order.iter().map(|&row| row as usize).collect();
        let given = problem.data.select(&order)?;
        let x = plain.rows.x().as_slice();
        let x = plain
            .specification
            .for_kernel(x)
            .unwrap_or_else(|| x.to_vec());
        let mut data = Data::from_vecs(
            x,
            plain.specification.scaling.kernel_dim(),
            given.y().to_vec(),
        )?;
        if let Some(errors) = given.sigma() {
            data = data.with_sigma(errors.to_vec())?;
        }
        if let Some(exposure) = given.exposure() {
            data = data.with_exposure(exposure.to_vec())?;
        }
        let mut covariates = given.covariates().into_iter().map(<[f64]>::to_vec);
        let values = problem.values();
        let mut rows = Rows::new(covariates.try_fold(data, Data::with_covariate)?)?
            .with_resolution(if values.are_counts {
                1.0
            } else {
                values.resolution
            });
        if values.are_tied && problem.options.is_default() && problem.data.sigma().is_none() {
            rows = rows.rounded();
        }
        if problem.chooses_family()
            && values.are_counts
            && values.low <= super::problem::LARGEST_LOW_COUNT
        {
            rows = rows.counted();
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

    fn layout(&self) -> &Layout {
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
    fn with_held_values(mut self, scope: Scope) -> Result<Self> {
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
        for family in self.families().into_iter().filter_map(FamilyKind::family) {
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

    fn holding(&self, part: Part) -> Part {
        let is_own =
            |held: &&(String, f64)| part.parameters().iter().any(|own| own.name() == held.0);
        let own: Vec<_> = self.held.iter().filter(is_own).collect();
        own.into_iter()
            .fold(part.clone(), |part, held| part.holding(&held.0, held.1))
    }

    /// Those among the choices, and heavy tails if the evidence may take them up.
    fn families(&self) -> Vec<FamilyKind> {
        let mut all: Vec<FamilyKind> = self.choices.iter().map(|own| own.0).collect();
        all.dedup();
        let is_short =
            self.layout().rows < FEWEST_LARGE_COUNTS && self.problem.values().low > SMALL_COUNT;
        all.retain(|own| !(is_short && own.is_discrete() && !self.choices[0].0.is_discrete()));
        if self.problem.may_have_tails() && all[0] == FamilyKind::Gaussian {
            all.push(FamilyKind::StudentT);
        }
        all
    }

    fn scatter(&self, kind: FamilyKind) -> Result<Option<Part>> {
        let is_large = self.problem.values().low > LARGE_COUNT;
        let log_prior = match kind {
            FamilyKind::Poisson if is_large => LARGE_POISSON_LOG_PRIOR,
            FamilyKind::NegativeBinomial if is_large => LARGE_DISPERSED_LOG_PRIOR,
            FamilyKind::StudentT => STUDENT_LOG_PRIOR,
            _ => 0.0,
        };
        let part = |family| {
            Ok(self.holding(Part::new(Scatter::new(
                &kind.to_string(),
                family?,
                log_prior,
            ))?))
        };
        kind.family().map(part).transpose()
    }

    /// All but the function, under a family and a transform.
    fn rest(&self, (family, transform): (FamilyKind, Transform)) -> Result<Candidate> {
        let given = Given::new(&self.plain, self.treatment.log_covariates.clone());
        let mut parts = vec![Part::new(given)?.required()];
        parts.extend(self.scatter(family)?);
        if !family.is_discrete() {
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
        let is_small = self.problem.values().low <= SMALL_COUNT && !self.choices[0].0.is_discrete();
        let counts = self
            .choices
            .iter()
            .find(|own| is_small && own.0.is_discrete());
        std::iter::once(self.choices[0]).chain(counts.copied())
    }

    /// Whether the user's options leave room for a level that wanders.
    fn may_wander(&self) -> bool {
        let options = self.problem.options;
        let values = self.problem.values();
        options.is_default()
            && options.trend.is_none()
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
    fn axes(&self) -> Vec<usize> {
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

    fn starts(&self, scope: Scope) -> Result<Vec<Vec<Candidate>>> {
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
            if self.may_wander() && !choice.0.is_discrete() {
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

    /// The moves for a function of several inputs.
    fn map_moves(&self) -> Vec<Box<dyn Move>> {
        let (problem, options) = (self.problem, self.problem.options);
        let mut all: Vec<Box<dyn Move>> = vec![
            Box::new(moves::Roughnesses),
            Box::new(moves::Splits),
            Box::new(moves::Simplify),
        ];
        // In space, a plane through a small region of the sphere would hold a bowl, which is no trend.
        if options.trend.is_none() && !options.sphere {
            all.push(Box::new(Slopes));
        }
        let is_free =
            options.is_default() && options.solver == Solver::Auto && options.tolerance.is_none();
        let has_rows = self.layout().rows >= FEWEST_TURNED_ROWS && problem.can_choose();
        if !(is_free && has_rows && problem.data.dim() <= MAP_INPUTS) {
            return all;
        }
        let sphere = self.plain.specification.scaling.sphere.as_ref();
        // Over a region, up goes with east. Over the whole globe, contours may only stretch along the parallels.
        let space = match sphere.map(|own| own.is_regional) {
            None => [0, 1, 2],
            Some(true) => [0, 1, 0],
            Some(false) => [0, 0, 1],
        };
        all.push(Box::new(Turns {
            plain: self.axes(),
            turned: space
                .into_iter()
                .chain([2])
                .take(self.layout().dim)
                .collect(),
            is_sheared: sphere.is_none_or(|own| own.is_regional),
        }));
        let dim = 2 + usize::from(options.sphere);
        all.push(Box::new(Fields { dim }));
        all
    }

    fn moves(&'a self, scope: Scope) -> Result<Vec<Box<dyn Move + 'a>>> {
        let (problem, plain) = (self.problem, &self.plain);
        let mut all: Vec<Box<dyn Move>> = Vec::new();
        if scope == Scope::Start {
            return Ok(all);
        }
        let families = self.families();
        all.push(Box::new(Families {
            noise: Some(self.holding(Part::new(Noise)?)),
            has_gaussian: families.contains(&FamilyKind::Gaussian),
            others: families
                .iter()
                .filter_map(|&own| self.scatter(own).transpose())
                .collect::<Result<_>>()?,
        }));
        let first = self.choices.iter().filter(|own| own.0 == self.choices[0].0);
        all.push(Box::new(Transforms(first.map(|own| own.1).collect())));
        all.push(Box::new(Logarithms { problem, plain }));
        if problem.looks_for_wild_rows() {
            all.push(Box::new(SetAside));
        }
        if scope == Scope::Treatment {
            return Ok(all);
        }
        all.extend(
            problem
                .options
                .extensions
                .moves
                .iter()
                .map(|own| Box::new(Borrowed(&**own)) as _),
        );
        if self.layout().dim > 1 {
            all.extend(self.map_moves());
            return Ok(all);
        }
        if self.may_wander() {
            all.push(Box::new(Levels));
        }
        if self.layout().rows < FEWEST_SEARCHED_ROWS || problem.data.domain().width(0) == 0.0 {
            return Ok(all);
        }
        let calendar = self.known.iter().filter(|own| !own.is_given);
        all.extend(moves::stationary(calendar.map(|own| own.period).collect()));
        all.extend(moves::nonstationary());
        all.push(Box::new(moves::Modulations));
        all.push(Box::new(moves::NoiseCurves));
        if problem.options.trend.is_none() {
            all.push(Box::new(Slopes));
        }
        if problem.looks_for_steps() {
            let place = |at: &f64| {
                problem
                    .order
                    .partition_point(|&row| problem.data.x().point(row as usize)[0] < *at)
            };
            let given = problem.options.steps.iter().flatten().map(place).collect();
            all.push(Box::new(Steps { given }));
        }
        if let Some(epoch) = problem.columns.x[0]
            .epoch
            .filter(|_| problem.options.is_default())
        {
            all.push(Box::new(SpecialDays {
                problem,
                plain,
                epoch,
            }));
        }
        let is_free =
            problem.options.spectrum.is_none() && problem.options.extensions.terms.is_empty();
        if is_free && problem.options.is_default() && problem.options.solver == Solver::Auto {
            let scaling = &plain.specification.scaling;
            all.push(Box::new(LearnedDensity { problem, scaling }));
        }
        Ok(all)
    }

    fn run(&self, scope: Scope) -> Result<Average> {
        let mut search = Search::new(&self.rows)
            .seed(self.problem.options.seed)
            .with_moves(self.moves(scope)?);
        search = self
            .starts(scope)?
            .into_iter()
            .fold(search, Search::with_start);
        search = self
            .known
            .iter()
            .map(|own| own.period)
            .fold(search, Search::with_period_in_view);
        let reporter = self.problem.reporter;
        let mut observer = |own: Progress| reporter.report(own.stage, own.step, own.objective);
        Ok(search.run(Some(&mut observer))?)
    }
}

/// The best treatment under one Matérn kernel, and the places of a sample if the rows are many.
pub(super) fn guide(problem: &Problem) -> Result<(Chosen, Option<Vec<usize>>)> {
    let plan = Plan::new(problem, &[])?.with_held_values(Scope::Treatment)?;
    let mut average = plan.run(Scope::Treatment)?;
    average.members.truncate(1);
    let mut members = problem.members(&average, &plan.treatment, &plan.known)?;
    Ok((members.remove(0), plan.rows.sample()))
}

/// The members of the default model.
pub(super) fn searched(problem: &Problem) -> Result<Vec<Chosen>> {
    // An input's logarithm changes the meaning of every length, so it is settled first.
    let mut log_inputs = Vec::new();
    let evidence = |log_inputs: &[usize]| {
        let plan = Plan::new(problem, log_inputs)?;
        Ok::<_, crate::Error>(
            plan.run(Scope::Start)?.members[0].evidence - LOGARITHM_COST * log_inputs.len() as f64,
        )
    };
    for axis in problem.wide_inputs() {
        let more = [&log_inputs[..], &[axis]].concat();
        if evidence(&more).is_ok_and(|own| own > evidence(&log_inputs).unwrap_or(f64::MIN)) {
            log_inputs = more;
        }
    }
    let scope = match problem.is_sparse() {
        true => Scope::Treatment,
        false => Scope::Everything,
    };
    let plan = Plan::new(problem, &log_inputs)?.with_held_values(scope)?;
    let mut members = problem.members(&plan.run(scope)?, &plan.treatment, &plan.known)?;
    let solver = problem.options.solver;
    let own = if problem.data.dim() == 1 {
        Solver::StateSpace
    } else {
        Solver::Exact
    };
    if ![Solver::Auto, own].contains(&solver) {
        let all = members.iter_mut();
        all.for_each(|own| {
            own.estimate
                .warnings
                .push(Warning::SolverNotInSearch { solver })
        });
    }
    Ok(members)
}
