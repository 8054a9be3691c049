//! From rows in the data's units to a fitted [`Model`].

use std::cell::RefCell;
use std::ops::ControlFlow;

use spectral_core::internal::{check_equal, unknown_name};
use spectral_core::{Error as Numeric, Observer, Parameter, Progress, Unit};
use spectral_gp::internal::{check_conflicts, tame_rows};
use spectral_gp::{Data, Gp, Stop, Trained, Trend};

use crate::model::{Model, Record};
use crate::scaling::{Scaling, canonical_order};
use crate::structure::Structure;
use crate::{Column, Columns, Error, ModelKind, Options, Result};

/// What a model's own fitting finds, in the model's units.
#[derive(Clone)]
pub(crate) struct Found {
    pub structure: Structure,
    pub trend: Trend,
    pub raw: Vec<f64>,
    /// Draws of the raw values from their approximate posterior, where there are any.
    pub draws: Vec<Vec<f64>>,
    /// The raw values' standard deviations, where they are known.
    pub deviations: Vec<f64>,
    pub notes: Vec<String>,
}

impl Found {
    pub fn new(structure: Structure, trend: Trend, raw: Vec<f64>) -> Self {
        Self { structure, trend, raw, draws: Vec::new(), deviations: Vec::new(), notes: Vec::new() }
    }

    pub fn trained(structure: Structure, trend: Trend, trained: &Trained) -> Self {
        let mut found = Self::new(structure, trend, trained.gp.raw_values());
        found.notes.extend(trained.noise_at_bound.then(|| NOISELESS.into()));
        found.notes.extend(
            (trained.stop == Stop::IterationLimit)
                .then(|| "the optimiser ran out of iterations, so a better fit may exist".into()),
        );
        found
    }
}

pub(crate) const NOISELESS: &str =
    "the noise reached its lower bound, 1e-4 of y's spread: the model passes through the rows";

/// The parameters that the user holds, in the model's units.
#[derive(Clone, Copy)]
pub(crate) struct Holds<'a> {
    pub values: &'a [(String, f64)],
    pub scaling: &'a Scaling,
}

impl Holds<'_> {
    /// Whether `name` means `parameter`: exactly, or as short for every axis's or the first part's.
    fn means(name: &str, parameter: &Parameter) -> bool {
        let own = parameter.name().strip_prefix("part1.").unwrap_or(parameter.name());
        let on_axis = matches!(parameter.unit(), Unit::Length(axis) if own == format!("{name}_{}", axis + 1) || own == format!("axis{}.{name}", axis + 1));
        parameter.name() == name || own == name || on_axis
    }

    /// The name and value of each held parameter among `parameters`.
    pub fn among(&self, parameters: &[Parameter]) -> spectral_core::Result<Vec<(String, f64)>> {
        let mut held = Vec::new();
        for (name, value) in self.values {
            let before = held.len();
            for parameter in parameters.iter().filter(|parameter| Self::means(name, parameter)) {
                let valid = value.is_finite()
                    && (!parameter.is_positive() || *value > 0.0 || (name == "noise_sd" && *value == 0.0));
                spectral_core::internal::require(name, *value, valid, "must be finite, and positive if it is a scale")?;
                held.push((parameter.name().to_string(), value / self.scaling.factor(parameter)));
            }
            if held.len() == before {
                let named = parameters.iter().filter(|parameter| parameter.unit() != Unit::Coefficient);
                let valid = named.map(|parameter| parameter.name().trim_start_matches("part1."));
                return Err(unknown_name("parameter", name, valid));
            }
        }
        Ok(held)
    }

    pub fn apply(&self, gp: Gp) -> spectral_core::Result<Gp> {
        if self.values.is_empty() {
            return Ok(gp);
        }
        self.among(&gp.parameters())?
            .into_iter()
            .try_fold(gp, |gp, (name, value)| Ok(gp.with_value(&name, value)?.hold(name)))
    }

    pub fn has(&self, name: &str) -> bool {
        self.values.iter().any(|held| held.0 == name)
    }
}

/// Everything that a model's fitting needs.
pub(crate) struct Job<'a, 'b> {
    /// In the model's units, and in rising order.
    pub data: &'a Data,
    pub options: &'a Options,
    pub holds: Holds<'a>,
    observer: RefCell<Option<Observer<'b>>>,
    stopped: std::cell::Cell<bool>,
}

impl Job<'_, '_> {
    pub fn trend(&self) -> Trend {
        self.options.trend.unwrap_or(Trend::Constant)
    }

    /// Tells the observer, and remembers if it asks to stop.
    pub fn report(&self, stage: &str, step: usize, objective: f64) -> ControlFlow<()> {
        if self
            .observer
            .borrow_mut()
            .as_mut()
            .is_some_and(|observer| observer(Progress::new(stage, step, objective)).is_break())
        {
            self.stopped.set(true);
        }
        if self.stopped.get() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    /// The model with the user's trend, solver, tolerance, seed and held parameters.
    pub fn configure(&self, gp: Gp) -> spectral_core::Result<Gp> {
        let gp = gp.trend(self.trend()).solver(self.options.solver).seed(self.options.seed);
        self.holds.apply(self.options.tolerance.map_or(gp.clone(), |tolerance| gp.tolerance(tolerance)))
    }

    pub fn train(&self, gp: &Gp, stage: &str) -> spectral_core::Result<Trained> {
        gp.train(self.data, Some(&mut |progress| self.report(stage, progress.step, progress.objective)))
    }
}

/// The rows with y rounded to well within the least noise that is learned, and x far more finely.
///
/// Long optimisations over many parameters magnify the last digits of their input, and those digits depend on the data's
/// units. Such models learn from these rows, and are then conditioned on the true ones.
fn rounded(rows: &Data) -> spectral_core::Result<Data> {
    let to_bits = |values: &[f64], bits: i32| -> Vec<f64> {
        values.iter().map(|value| (value * 2f64.powi(bits)).round() / 2f64.powi(bits) + 0.0).collect()
    };
    let data = Data::from_vecs(to_bits(rows.x().as_slice(), 30), rows.dim(), to_bits(rows.y(), 12))?;
    rows.sigma().map_or(Ok(data.clone()), |errors| data.with_sigma(errors.to_vec()))
}

pub(crate) fn fit(data: &Data, options: &Options, observer: Option<Observer>) -> Result<Model> {
    let name = |axis: usize| Column::new(if data.dim() == 1 { "x".into() } else { format!("x{}", axis + 1) }, None);
    let columns =
        options.columns.clone().unwrap_or_else(|| Columns::new((0..data.dim()).map(name).collect(), "y", None));
    check_equal("names of inputs", data.dim(), columns.x.len())?;
    options.tolerance.map(spectral_core::internal::check_tolerance).transpose()?;
    let flat = (0..data.dim()).find(|&axis| data.domain().width(axis) == 0.0);
    if let Some(axis) = flat.filter(|_| data.dim() > 1) {
        return Err(Error::ConstantInput(columns.x[axis].name.clone()));
    }
    if data.rows() < 3 && !options.held.iter().any(|held| held.0 == "noise_sd") {
        return Err(Numeric::TooLittleData(
            "telling signal from noise takes at least three rows, unless noise_sd is set",
        )
        .into());
    }
    if options.held.iter().any(|(name, value)| name == "noise_sd" && *value == 0.0) {
        check_conflicts(data)?;
    }
    let order = canonical_order(data)?;
    let spectral =
        matches!(options.kind, ModelKind::Auto | ModelKind::SpectralMixture | ModelKind::Gsm | ModelKind::Periodic);
    let scaling = Scaling::new(data, &order, options.trend != Some(Trend::None), spectral)?;
    let rows = scaling.rows(data, &order)?;
    drop(order);
    let holds = Holds { values: &options.held, scaling: &scaling };
    let has_network =
        matches!(options.kind, ModelKind::DeepKernel | ModelKind::NeuralGsm | ModelKind::Network | ModelKind::Fsdn);
    // Starting values ignore the known errors, so a wild row is left out of learning. The posterior has every row.
    let tame = tame_rows(&rows).map_or(Ok(rows.clone()), |tame| rows.select(&tame))?;
    let training = if has_network || options.kind == ModelKind::Gsm { rounded(&tame)? } else { tame };
    let job = Job { data: &training, options, holds, observer: observer.into(), stopped: false.into() };
    let mut found = crate::named::find(&job)?;
    let _ = job.report("computing the posterior", 0, f64::NAN);
    found.notes.extend(job.stopped.get().then(|| "the fit was stopped early".into()));
    found.notes.extend(flat.map(|_| "x has one value throughout, so nothing is known of how y changes with it".into()));
    found.notes.extend(
        data.y()
            .iter()
            .all(|&y| y == data.y()[0])
            .then(|| "y has one value throughout, so its scale is unknown".into()),
    );
    found.notes.extend(
        (data.rows() < 10).then(|| "with fewer than ten rows, the parameters and error bars are unreliable".into()),
    );
    found.notes.extend(has_network.then(|| "a network's error bars ignore the uncertainty in its weights, and are often too narrow: score it on other rows".into()));
    let (kind, solver, tolerance) = (options.kind, options.solver, options.tolerance);
    Model::assemble(kind, columns, scaling.clone(), found, solver, tolerance, rows.clone(), Record::default())?
        .examined()
}
