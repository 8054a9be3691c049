//! From a candidate to a model and its rows.

use std::sync::Arc;

use spectral_core::{Error, Kernel, Parameter, Result, Trainable, Unit};
use spectral_gp::family::{Family, Support};
use spectral_gp::solver::{Cost, LineCosts, Patterns};
use spectral_gp::{Data, Gp, Posterior, Side, Solver, Transform, Trend};
use spectral_kernels::Sum;

use crate::candidate::{Candidate, Role};
use crate::prior::{Prior, size_power};
use crate::rows::{Rows, Units};
use crate::stand_in::StandIn;
use crate::term::Form;

/// Rounding to a step of 1 is noise of this deviation.
const ROUNDING_SD: f64 = 0.288_675;
/// Where neither solver for a line applies, up to so many rows are solved exactly, and more from their neighbours.
const EXACT_ROWS: usize = 1000;
/// The operations of the neighbours' solver, for each row and part.
const NEIGHBOUR_OPERATIONS: f64 = 20_000.0;
/// Where a neighbourhood says too little, the likelihood is that of so many blocks of so many rows, at mixed scales.
const BLOCKS: f64 = 24.0;
const BLOCK_ROWS: f64 = 250.0;
/// A parameter whose width is not known yet moves in steps of at most this share of its prior's.
const FIRST_STEP: f64 = 0.3;
/// Each coefficient of a curve takes so many for each row. Fields have more, but few of them meet any one row.
const COEFFICIENT_OPERATIONS: f64 = 12.0;
const MOST_COEFFICIENTS: usize = 200;
/// A family takes about so many solves for each likelihood.
const FAMILY_SOLVES: f64 = 4.0;

/// What a candidate does to the rows.
#[derive(Default)]
pub(crate) struct Treatment {
    pub transform: Transform,
    pub trend: Trend,
    pub family: Option<Box<dyn Family>>,
    pub aside: Vec<usize>,
}

impl Treatment {
    pub fn of(candidate: &Candidate) -> Result<Self> {
        let mut own = Self::default();
        for part in candidate
            .parts
            .iter()
            .filter(|own| own.role >= Role::Family)
        {
            match part.term.form()? {
                Form::Transform(transform) => own.transform = transform,
                Form::Trend(trend) => own.trend = trend,
                Form::Family(family) => own.family = Some(family),
                Form::Aside(places) => own.aside.extend(places),
                _ => {}
            }
        }
        own.aside.sort_unstable();
        Ok(own)
    }

    pub fn support(&self) -> Support {
        self.family
            .as_ref()
            .map_or(Support::Real, |own| own.support())
    }

    fn keeps(&self, place: usize) -> bool {
        self.aside.binary_search(&place).is_err()
    }

    /// They come from all the rows, so that values mean the same on any stand-in.
    fn units(&self, data: &Data) -> Units {
        if self.support().lacks_noise() {
            return Units::PLAIN;
        }
        let informative = data.informative_rows();
        let counts = |place: &usize| {
            let is_informative = |own: &Vec<usize>| own.binary_search(place).is_ok();
            self.keeps(*place) && informative.as_ref().is_none_or(is_informative)
        };
        let places = (0..data.rows()).filter(counts);
        let values = places.map(|place| self.transform.apply(data.y()[place]));
        Units::of(values.collect(), self.trend != Trend::None)
    }
}

/// A stand-in's rows under a candidate's treatment.
pub(crate) struct Prepared {
    /// y has unit spread, and the covariates are the terms' columns.
    pub data: Data,
    pub places: Vec<usize>,
    pub units: Units,
    pub transform: Transform,
    pub support: Support,
    /// The least noise: that of rounding, and that of known errors that are taken as even.
    pub floor: f64,
    pub rounding: f64,
    pub resolution: f64,
    /// What takes the log density of these values to that of y.
    pub log_jacobian: f64,
    pub is_local: bool,
    costs: Option<LineCosts>,
    patterns: Option<Patterns>,
    /// Which of the terms' columns it has.
    has_column: Vec<bool>,
}

fn columns(rows: &Rows, candidate: &Candidate, places: &[usize]) -> Result<Vec<Vec<f64>>> {
    let mut all = Vec::new();
    for part in candidate.parts.iter().filter(|own| own.role == Role::Rows) {
        all.extend(part.term.columns(rows, places)?);
    }
    Ok(all)
}

impl Prepared {
    pub fn new(rows: &Rows, stand_in: &StandIn, candidate: &Candidate) -> Result<Arc<Self>> {
        let treatment = Treatment::of(candidate)?;
        let (transform, support) = (treatment.transform, treatment.support());
        transform.check("y", rows.data().y())?;
        let units = treatment.units(rows.data());
        let kept = stand_in.places.iter().filter(|&&own| treatment.keeps(own));
        let places: Vec<usize> = kept.copied().collect();
        let given = rows.data().select(&places)?;
        let slope = |y: f64| transform.derivative(y, rows.resolution) / units.scale;
        let y = given.y().iter();
        let y = y.map(|&y| (transform.apply(y) - units.center) / units.scale);
        let x = given.x().as_slice().iter();
        let x = x.map(|&x| stand_in.lattice.map_or(x, |own| own.snapped(x)));
        let mut data = Data::from_vecs(x.collect(), given.dim(), y.collect())?
            .with_details_of(&given)?
            .without_sigma()
            .without_covariates();

        let rounding = rows.rounded_about.filter(|_| !support.lacks_noise());
        let rounding = rounding.map_or(0.0, |middle| {
            let step = transform.apply(middle + rows.resolution) - transform.apply(middle);
            ROUNDING_SD * step / units.scale
        });
        let mut floor = rounding;
        if let Some(errors) = given.sigma() {
            let errors = errors.iter().zip(given.y()).map(|(own, &y)| own * slope(y));
            if stand_in.lattice.is_some() {
                let mean_square = errors.map(|own| own * own).sum::<f64>() / places.len() as f64;
                floor = floor.hypot(mean_square.sqrt());
            } else {
                data = data.with_sigma(errors.collect())?;
            }
        }
        // A limit has a probability, and no density. So has a zero under a hurdle, which is spread over the resolution.
        let log_jacobian = |(row, &y): (usize, &f64)| match given.side(row) {
            Side::At if y == 0.0 && support == Support::NonNegative => -rows.resolution.ln(),
            Side::At => slope(y).ln(),
            _ => 0.0,
        };
        // A column that never changes in a stand-in says nothing there.
        let varies = |own: &Vec<f64>| own.iter().any(|&value| value != own[0]);
        let columns = columns(rows, candidate, &places)?;
        let has_column: Vec<bool> = columns.iter().map(varies).collect();
        data = columns
            .into_iter()
            .filter(varies)
            .try_fold(data, Data::with_covariate)?;
        Ok(Arc::new(Self {
            costs: (data.dim() == 1).then(|| LineCosts::new(data.x().as_slice())),
            patterns: data.records().map(|_| data.patterns()).transpose()?,
            log_jacobian: given.y().iter().enumerate().map(log_jacobian).sum(),
            resolution: rows.resolution,
            is_local: stand_in.is_local,
            data,
            places,
            units,
            transform,
            support,
            floor,
            rounding,
            has_column,
        }))
    }

    /// Any value in the model's units. One below all that the transform takes is far down.
    pub fn scaled(&self, y: f64) -> f64 {
        match self.transform.apply(y) {
            warped if warped.is_finite() => (warped - self.units.center) / self.units.scale,
            _ => -1e100,
        }
    }

    /// Other rows in the same units and with the same columns, whether or not they are set aside.
    pub fn others(&self, rows: &Rows, candidate: &Candidate, places: &[usize]) -> Result<Data> {
        let given = rows.data().select(places)?.without_covariates();
        let Units { center, scale } = self.units;
        let y = given
            .y()
            .iter()
            .map(|&y| (self.transform.apply(y) - center) / scale);
        let mut data = given.with_y(y.collect())?;
        if let Some(errors) = given.sigma() {
            let slope = |y: f64| self.transform.derivative(y, self.resolution) / scale;
            let errors = errors.iter().zip(given.y()).map(|(own, &y)| own * slope(y));
            data = data.with_sigma(errors.collect())?;
        }
        let all = columns(rows, candidate, places)?
            .into_iter()
            .zip(&self.has_column);
        let mut kept = all.filter_map(|(column, has)| has.then_some(column));
        kept.try_fold(data, Data::with_covariate)
    }

    fn cheapest(&self, kernel: &dyn Kernel, parts: f64, noise_is_even: bool) -> (Solver, f64) {
        if let Some(patterns) = &self.patterns {
            return (Solver::Auto, patterns.operations(kernel));
        }
        let costs = match self.costs {
            Some(costs) if !noise_is_even => Some(costs.with_uneven_noise()),
            costs => costs,
        };
        let rows = self.data.rows() as f64;
        match costs.and_then(|costs| costs.least(kernel)) {
            Some(cost) => (cost.solver, cost.operations),
            None if self.data.rows() <= EXACT_ROWS => {
                (Solver::Exact, Cost::dense(rows, parts).operations)
            }
            None if !self.is_local => (
                Solver::Iterative,
                BLOCKS * Cost::dense(BLOCK_ROWS, parts).operations,
            ),
            None => (Solver::Neighbours, rows * parts * NEIGHBOUR_OPERATIONS),
        }
    }
}

/// A candidate as a model. Its parameters are the candidate's, but that counts have a noise of zero besides.
pub(crate) struct Assembly {
    pub gp: Gp,
    pub raw: Vec<f64>,
    pub priors: Vec<Prior>,
    pub widths: Vec<Option<f64>>,
    pub is_coefficient: Vec<bool>,
    /// The raw change in each that matters, by its own account.
    steps: Vec<f64>,
    /// The index of the noise that the candidate lacks, if it does.
    absent_noise: Option<usize>,
    /// The operations in one likelihood with its gradient.
    pub cost: f64,
    pub noise_is_even: bool,
    pub has_family: bool,
}

impl Assembly {
    pub fn new(candidate: &Candidate, rows: &Rows, prepared: &Prepared) -> Result<Self> {
        let mut kernels: Vec<Box<dyn Kernel>> = Vec::new();
        let mut others = Vec::new();
        for part in &candidate.parts {
            match part.term.form()? {
                Form::Kernel(kernel) => kernels.push(kernel),
                other => others.push(other),
            }
        }
        let parts = kernels.len() as f64;
        let kernel = Sum::new(kernels)?;
        let noise_index = kernel.raw_values().len();
        let mut gp = Gp::new(kernel).noise_sd(0.0).noise_floor(prepared.floor);
        let is_censored = prepared.data.censoring().is_some();
        let mut noise_is_even = prepared.data.sigma().is_none() && !is_censored;
        let (mut solves, mut absent_noise) = (
            if is_censored { FAMILY_SOLVES } else { 1.0 },
            Some(noise_index),
        );
        for form in others {
            match form {
                Form::Noise(_) => absent_noise = None,
                Form::NoiseCurve(curve) => (gp, noise_is_even) = (gp.noise_curve(curve), false),
                Form::NoiseField(field) => (gp, noise_is_even) = (gp.noise_field(field), false),
                Form::Family(family) => {
                    (gp, noise_is_even, solves) = (gp.boxed_family(family), false, FAMILY_SOLVES);
                }
                Form::Trend(trend) => gp = gp.trend(trend),
                _ => {}
            }
        }
        if prepared.support.lacks_noise() && absent_noise.is_none() {
            return Err(Error::Unsupported("counts and classes have no noise"));
        }

        let (mut raw, mut priors, mut steps) = (Vec::new(), Vec::new(), Vec::new());
        let (mut widths, mut is_coefficient) = (Vec::new(), Vec::new());
        for part in &candidate.parts {
            for own in &part.parameters {
                let held = part.held.iter().rfind(|held| held.0 == own.name());
                let prior = match held {
                    Some(_) => Prior::held(),
                    None => part.term.prior(own, &part.parameters, rows.layout()),
                };
                let (lower, upper) = prior.bounds().into_inner();
                let held = held.map(|held| held.1 / prepared.units.scale.powf(size_power(own)));
                let start = own.raw().max(lower).min(upper);
                raw.push(held.map_or(start, |value| own.to_raw(value)));
                priors.push(prior);
                steps.push(own.step());
                is_coefficient.push(own.unit() == Unit::Coefficient);
            }
            widths.extend_from_slice(&part.widths);
        }
        if let Some(index) = absent_noise {
            raw.insert(index, f64::NEG_INFINITY);
            priors.insert(index, Prior::held());
            widths.insert(index, None);
            steps.insert(index, 1.0);
            is_coefficient.insert(index, false);
        }
        let (solver, cost) = prepared.cheapest(gp.kernel(), parts, noise_is_even);
        let coefficients = is_coefficient.iter().filter(|&&own| own).count();
        let curves = COEFFICIENT_OPERATIONS
            * (coefficients.min(MOST_COEFFICIENTS) * prepared.data.rows()) as f64;
        Ok(Self {
            gp: gp.solver(solver).with_raw_values(&raw)?,
            raw,
            priors,
            widths,
            is_coefficient,
            steps,
            absent_noise,
            cost: solves * cost + curves,
            noise_is_even,
            has_family: solves > 1.0,
        })
    }

    /// Its posterior. Blocks give none, and a rough one is enough for a search.
    pub fn condition(self, prepared: &Prepared) -> Result<Posterior> {
        match prepared.is_local {
            true => self.gp.condition(&prepared.data),
            false => self.gp.solver(Solver::Neighbours).condition(&prepared.data),
        }
    }

    /// The parameters as an optimiser takes them, each in steps of its width where that is known.
    pub fn parameters(&self) -> Vec<Parameter> {
        let own = |index: usize| {
            let (raw, prior) = (self.raw[index], &self.priors[index]);
            let parameter = Parameter::real("", raw);
            match prior.widest() {
                Some(widest) => parameter.with_bounds(prior.bounds()).with_step(
                    self.widths[index].unwrap_or(self.steps[index].min(FIRST_STEP * widest)),
                ),
                None => parameter.with_bounds(raw..=raw),
            }
        };
        (0..self.raw.len()).map(own).collect()
    }

    /// From one entry for each of the model's parameters to one for each of the candidate's.
    pub fn own<T>(&self, mut all: Vec<T>) -> Vec<T> {
        if let Some(index) = self.absent_noise {
            all.remove(index);
        }
        all
    }
}
