//! The fit of many records. A first, rough pass settles the transform and tells how each record differs from the rest. The
//! mean is fitted to the rows without those differences, and the base and the population to what that leaves.

use spectral_core::internal::{Lazy, quantile};
use spectral_core::linalg::add_scaled;
use spectral_core::{Error as Numeric, Observer, Progress};
use spectral_gp::{Data, Transform, Trend};
use spectral_records::{Population, Settings};
use spectral_search::Term;
use spectral_search::terms::Transformed;

use super::cohort::{CENSORED, Cohort, Frame};
use super::nodes::Nodes;
use super::rows::Records;
use super::stage::{Effort, Trainer, in_base_units, sample};
use super::view::View;
use crate::design::Design;
use crate::error::{Error, Result};
use crate::family::FamilyKind;
use crate::fit::{check, columns};
use crate::limits::OnBounds;
use crate::model::Model;
use crate::options::{Choice, Columns, Covariate, ModelKind, Options};
use crate::posterior::Member;
use crate::scaling::canonical_order;
use crate::search::Reporter;
use crate::select::Problem;
use crate::warning::Warning;

/// The rough pass has so many features, learns from about the second number of rows, and averages at least the third at a node.
const ROUGH_FEATURES: usize = 16;
const ROUGH_ROWS: usize = 30_000;
const ROUGH_NODE_ROWS: usize = 4;
/// Sparse records that differ widely leave the rough pass, and so the mean, in doubt. While its deviation is above this share
/// of the noise's, the mean and the population are fitted again, up to so many times in all.
const MEAN_DOUBT: f64 = 0.7;
const MOST_ROUNDS: usize = 3;
/// With fewer nodes, the mean's own noise cannot be learned.
const FEWEST_NODES: usize = 3;

/// The rough pass under one transform.
struct Rough {
    frame: Frame,
    /// The rows and their columns, less their rough means.
    centred: Data,
    base: Member,
    population: Population,
    evidence: f64,
}

impl Rough {
    fn new(frame: Frame, rows: &Records, nodes: &Nodes, trainer: &Trainer) -> Result<Self> {
        let (warped, _) = frame.warped(&rows.data)?;
        let plain = warped
            .with_y(nodes.centred(rows, warped.y()))?
            .without_covariates();
        let columns = warped.covariates().into_iter();
        let mut columns = columns.map(|own| nodes.centred(rows, own));
        let centred = columns.try_fold(plain, Data::with_covariate)?;
        let places = sample(rows, ROUGH_ROWS, ROUGH_ROWS / FEWEST_NODES);
        let learned = |effects: &[f64]| -> Result<(Member, Population)> {
            let base = trainer.base(&less_effects(&centred, effects)?, None, Effort::OneKernel)?;
            let own = in_base_units(&base.specification, &centred.select(&places)?)?;
            let settings = Settings::default().features(ROUGH_FEATURES);
            let population = trainer.population(&base, &own, settings)?;
            Ok((base, population))
        };
        let (mut base, mut population) = learned(&[])?;
        if !centred.covariates().is_empty() {
            (base, population) = learned(&effects(&base, &population))?;
        }
        let (warp, unit) = (&frame.warp, base.scaling().y_scale.ln());
        let jacobian = places
            .iter()
            .map(|&row| warp.log_jacobian(rows.data.y()[row]) - unit);
        let prior = match warp.transform {
            Transform::None => 0.0,
            own => Transformed(own).log_prior(),
        };
        Ok(Self {
            evidence: population.evidence() + jacobian.sum::<f64>() + prior,
            frame,
            centred,
            base,
            population,
        })
    }
}

/// A population's effects on the transform's scale.
fn effects(base: &Member, population: &Population) -> Vec<f64> {
    let all = population.effects().into_iter();
    all.map(|own| own.0 * base.scaling().y_scale).collect()
}

fn less_effects(rows: &Data, effects: &[f64]) -> Result<Data> {
    let mut y = rows.y().to_vec();
    for (effect, column) in effects.iter().zip(rows.covariates()) {
        add_scaled(&mut y, -effect, column);
    }
    Ok(rows.with_y(y)?)
}

/// One row for each node: the weighted mean of some values there, with its error where the values' scatter tells that.
fn node_rows(nodes: &Nodes, values: &[f64], weights: &[f64], shared: &[Vec<f64>]) -> Result<Data> {
    let means = nodes.weighted_means(values, weights);
    let square = |row: usize| weights[row] * (values[row] - means[nodes.of_row[row]]).powi(2);
    let scatter = match values.len() - means.len() {
        0 => 0.0,
        freedom => (0..values.len()).map(square).sum::<f64>() / freedom as f64,
    };
    let totals = nodes.sums(weights.iter().copied()).into_iter();
    let errors = totals.map(|total| (scatter / total).sqrt());
    let data = Data::new(&nodes.x, &means)?.with_sigma(errors.collect())?;
    let mut columns = shared.iter().map(|own| nodes.means(own));
    Ok(columns.try_fold(data, Data::with_covariate)?)
}

/// The options that are about the mean.
fn mean_options(options: &Options, frame: &Frame, nodes: usize) -> Options {
    let Columns { x, y, .. } = &frame.columns;
    let names = frame.design.effects(&frame.columns.covariates).into_iter();
    let shared = names.zip(&frame.is_shared).filter(|own| *own.1);
    let covariates = shared.map(|own| Covariate::new(own.0.0)).collect();
    let is_logarithmic = |names: &Vec<String>| names.contains(&x[0].name);
    let own = Options {
        trend: options.trend,
        steps: options.steps.clone(),
        periods: options.periods.clone(),
        ..Options::default().seed(options.seed)
    };
    let own = own
        .log_x(
            options
                .logarithms
                .iter()
                .filter(|own| is_logarithmic(own))
                .map(|_| &x[0].name),
        )
        .columns(Columns::new(x.clone(), y, None).with_covariates(covariates))
        .family(FamilyKind::Gaussian)
        .transform(Transform::None)
        .straight_effects(true);
    match nodes < FEWEST_NODES {
        true => own.set("noise_sd", 0.0),
        false => own,
    }
}

fn check_options(data: &Data, options: &Options, columns: &Columns) -> Result<()> {
    let is_counted = matches!(options.family, Choice::Given(own) if own != FamilyKind::Gaussian);
    let refusals = [
        (
            data.dim() > 1,
            "records take one input: give the others as covariates",
        ),
        (
            is_counted || columns.classes.is_some() || columns.exposure.is_some(),
            "records take Gaussian noise, on the scale of y or of its transform: fit counts and classes by group",
        ),
        (
            options.kind != ModelKind::Auto && !options.kind.is_one_kernel(),
            "records take the auto, rbf, Matérn or nnk model, or a spectrum",
        ),
        (options.without_rows, "a model of records needs their rows"),
        (data.censoring().is_some(), CENSORED),
    ];
    if let Some((_, reason)) = refusals.into_iter().find(|own| own.0) {
        return Err(Numeric::Unsupported(reason).into());
    }
    if data.domain().width(0) == 0.0 {
        return Err(Error::ConstantInput(columns.x[0].name.clone()));
    }
    check(data, options, columns)
}

/// The frames that differ in their transform.
fn frames(
    given: &Records,
    (rows, nodes): (&Records, &Nodes),
    options: &Options,
    columns: Columns,
    reporter: &Reporter,
) -> Result<Vec<Frame>> {
    let options = &options.clone().family(FamilyKind::Gaussian);
    let order = canonical_order(&given.data)?;
    let problem = Problem::new(&given.data, order, options, columns.clone(), reporter)?;
    let (warps, design): (_, Design) = (problem.warps()?, problem.covariate_design()?);
    let all = design.covariate_columns(&rows.data.queries())?;
    let x = rows.data.x().as_slice();
    let is_shared: Vec<bool> = all.iter().map(|own| nodes.is_shared(x, own)).collect();
    let plain = rows.data.clone().without_covariates();
    let expanded = all.into_iter().try_fold(plain, Data::with_covariate)?;
    design.check_independent(&expanded, Trend::Constant, &columns.covariates)?;
    let frame = |warp| Frame {
        columns: columns.clone(),
        warp,
        design: design.clone(),
        is_shared: is_shared.clone(),
    };
    Ok(warps.into_iter().map(frame).collect())
}

/// A population, and what the mean that it was learned about leaves of the rows, in its units.
struct Stage {
    base: Member,
    population: Population,
    residuals: Data,
}

impl Stage {
    /// The noise's typical standard deviation, on the transform's scale.
    fn noise(&self) -> f64 {
        let base = quantile(self.base.gp.noise_sd_at(&[-0.5, 0.0, 0.5]), 0.5);
        let known = self
            .residuals
            .sigma()
            .map_or(0.0, |all| quantile(all.iter().copied(), 0.5));
        self.base.scaling().y_scale * base.hypot(known)
    }

    /// The mean of the rows without what their records add, and the stage about that.
    fn next(
        &self,
        frame: &Frame,
        (rows, nodes): (&Records, &Nodes),
        options: &Options,
        trainer: &Trainer,
    ) -> Result<(Model, Self)> {
        let (unit, effects) = (
            self.base.scaling().y_scale,
            effects(&self.base, &self.population),
        );
        let deviations = self.population.deviations(&self.residuals)?;
        let (warped, shared) = frame.warped(&rows.data)?;
        let mut values = less_effects(&warped, &effects)?.y().to_vec();
        add_scaled(&mut values, -unit, &deviations.values);
        let noise = unit * quantile(self.base.gp.noise_sd_at(&[-0.5, 0.0, 0.5]), 0.5);
        let error = |row: usize| {
            warped
                .sigma()
                .map_or(0.0, |all| all[row].min(1e100) / noise)
        };
        let weight = |row: usize| (deviations.noise_scales[row] * error(row).hypot(1.0)).powi(-2);
        let weights: Vec<f64> = (0..values.len()).map(weight).collect();
        let mut observer = |own: Progress| {
            trainer
                .reporter
                .report("fitting the mean", own.step, own.objective)
        };
        let mean = Model::fit(
            &node_rows(nodes, &values, &weights, &shared)?,
            &mean_options(options, frame, nodes.x.len()),
            Some(&mut observer),
        )?;

        let residuals = frame.residuals(&mean, &rows.data)?;
        let (settings, scales) = match options.is_default() {
            true => (Settings::default(), Some(&deviations.scales[..])),
            false => (Settings::default().held(), None),
        };
        let base = trainer.base(&less_effects(&residuals, &effects)?, scales, Effort::Search)?;
        let residuals = in_base_units(&base.specification, &residuals)?;
        let population = trainer.population(&base, &residuals, settings)?;
        Ok((
            mean,
            Self {
                base,
                population,
                residuals,
            },
        ))
    }
}

fn cohort(
    given: &Records,
    options: &Options,
    columns: Columns,
    reporter: &Reporter,
) -> Result<Cohort> {
    let rows = given.sorted()?;
    let (nodes, rough_nodes) = (Nodes::new(&rows, 1), Nodes::new(&rows, ROUGH_NODE_ROWS));
    let trainer = Trainer::new(&rows, options, &columns, reporter)?;
    let mut frames = frames(given, (&rows, &nodes), options, columns, reporter)?.into_iter();
    let first = frames
        .next()
        .ok_or(Numeric::Unsupported("there is no transform"))?;
    let mut rough = Rough::new(first, &rows, &rough_nodes, &trainer)?;
    for rival in frames.flat_map(|own| Rough::new(own, &rows, &rough_nodes, &trainer)) {
        if rival.evidence > rough.evidence {
            rough = rival;
        }
    }

    let Rough {
        frame,
        centred,
        base,
        population,
        ..
    } = rough;
    let mut stage = Stage {
        residuals: in_base_units(&base.specification, &centred)?,
        base,
        population,
    };
    // Where most records have a row at most nodes, the errors in what they add cancel in the mean.
    let are_full = 2 * rows.data.rows() > nodes.x.len() * rows.labels.len();
    let mut rounds = 1..;
    let mean = loop {
        let mean;
        (mean, stage) = stage.next(&frame, (&rows, &nodes), options, &trainer)?;
        let doubt = quantile(mean.predict(mean.data()?.queries())?.sd, 0.5);
        if are_full || doubt < MEAN_DOUBT * stage.noise() || rounds.next() == Some(MOST_ROUNDS) {
            break mean;
        }
    };
    let Stage {
        mut base,
        population,
        residuals,
    } = stage;
    base.note_copies(given.data.rows() - rows.data.rows());
    base.estimate
        .warnings
        .extend(reporter.was_stopped().then_some(Warning::StoppedEarly));
    let own = Cohort {
        frame,
        rows,
        mean,
        base,
        population,
        residuals: Lazy::default(),
        largest: Lazy::default(),
    };
    own.residuals.get_or(|| Ok(residuals));
    Ok(own)
}

impl Model {
    /// Fits many records of one process on a line: a mean curve, and the covariance of what each record adds to it.
    ///
    /// The model predicts a new record, and [`record`](Self::record) gives that of a known one. The default learns a free
    /// covariance about a base that it searches for. A named kernel or a spectrum is the covariance as it stands. One
    /// record is fitted as any rows are, with a warning.
    ///
    /// ```
    /// use spectral_auto::{Data, Model, Options, Records};
    ///
    /// // Thirty lines, each with a slope of its own. The last is seen only at its start.
    /// let mut rng = spectral_core::Generator::new(1);
    /// let slopes = rng.normals(30);
    /// let rows: Vec<(usize, f64)> = (0..294).map(|row| (row / 10, (row % 10) as f64)).collect();
    /// let x: Vec<f64> = rows.iter().map(|row| row.1).collect();
    /// let y: Vec<f64> = rows.iter().map(|&(own, x)| slopes[own] * x + 0.05 * rng.normal()).collect();
    /// let records = Records::new(Data::new(&x, &y)?, rows.iter().map(|row| row.0.to_string()))?;
    ///
    /// let model = Model::fit_records(&records, &Options::default(), None)?;
    /// let end = model.record("29")?.predict(&[9.0])?;
    /// assert!((end.mean[0] - 9.0 * slopes[29]).abs() < 0.5);
    /// # Ok::<(), spectral_auto::Error>(())
    /// ```
    ///
    /// # Errors
    /// If there are several inputs, the options name a family or a model that records do not take, and as [`fit`](Self::fit).
    pub fn fit_records(
        rows: &Records,
        options: &Options,
        observer: Option<Observer>,
    ) -> Result<Self> {
        if let Some(limits) = options.limits.filter(|_| rows.labels.len() > 1) {
            let fit = |data, options: &Options| {
                Self::fit_records(
                    &Records {
                        data,
                        labels: rows.labels.clone(),
                    },
                    options,
                    observer,
                )
            };
            return Self::fit_within(limits, &rows.data, options, (OnBounds::Moved, None), fit);
        }
        let mut columns = columns(&rows.data, options);
        columns.records.get_or_insert("record".into());
        if let [label] = &rows.labels[..] {
            let data = rows.data.clone().without_records();
            let mut model = Self::fit(&data, &options.clone().columns(columns), observer)?;
            model.members[0]
                .1
                .estimate
                .warnings
                .push(Warning::OneRecord);
            model.only_record = Some(label.clone());
            return Ok(model);
        }
        check_options(&rows.data, options, &columns)?;
        let cohort = cohort(rows, options, columns, &Reporter::new(observer))?;
        Ok(View::of(cohort.into(), None))
    }
}
