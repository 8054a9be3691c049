//! The moves that the options and the rows allow.

use spectral_gp::Solver;
use spectral_search::moves::{
    self, Families, Fields, Levels, SetAside, Slopes, Steps, Transforms, Turns,
};
use spectral_search::terms::Noise;
use spectral_search::{Move, Part};

use super::setup::{Plan, Scope};
use crate::error::Result;
use crate::extensions::Borrowed;
use crate::family::FamilyKind;
use crate::select::effects::{Bends, Logarithms, SpecialDays};
use crate::select::learned::LearnedDensity;
use crate::select::members::MAP_INPUTS;

/// On fewer rows nothing but a level can be told from noise.
const FEWEST_SEARCHED_ROWS: usize = 10;
/// Fewer rows of a map cannot show a direction.
const FEWEST_TURNED_ROWS: usize = 20;

impl<'a> Plan<'a, '_> {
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

    pub fn moves(&'a self, scope: Scope) -> Result<Vec<Box<dyn Move + 'a>>> {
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
        if let Some(hurdle) = problem.possible_hurdle() {
            all.extend(
                self.scatter(hurdle)?
                    .map(|own| Box::new(moves::Hurdles(own)) as _),
            );
        }
        all.push(Box::new(Logarithms { problem, plain }));
        if problem.looks_for_wild_rows() {
            all.push(Box::new(SetAside));
        }
        if scope == Scope::Treatment {
            return Ok(all);
        }
        if problem.may_bend() {
            all.push(Box::new(Bends { problem, plain }));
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
        let calendar = calendar.map(|own| own.period).collect();
        if self.layout().records > 1 {
            all.extend(moves::for_records(calendar));
            return Ok(all);
        }
        all.extend(moves::stationary(calendar));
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
}
