//! From rows and options to the fit of several outputs, or of the stations among the inputs.

use spectral_core::checks::{check_equal, positive};
use spectral_core::{Error as Numeric, Observer, Points};
use spectral_gp::{Data, Solver};

use super::fit::{fit, smoothness};
use super::frame::{Axes, CENSORED, Network};
use super::joint::Notes;
use super::rows::{Outputs, by_output};
use super::stations::Stations;
use crate::error::{Error, Result};
use crate::family::FamilyKind;
use crate::fit::{check, columns};
use crate::limits::OnBounds;
use crate::model::{Model, one_function};
use crate::options::{Choice, Columns, ModelKind, Options};
use crate::sphere::check_latitudes;

fn check_options(rows: &Outputs, options: &Options, columns: &Columns) -> Result<()> {
    let (data, has_places) = (&rows.data, !rows.places.is_empty());
    let is_counted = matches!(options.family, Choice::Given(own) if own != FamilyKind::Gaussian);
    let is_set = !options.held.is_empty()
        || options.trend.is_some()
        || options.solver != Solver::Auto
        || options.tolerance.is_some();
    let has_more =
        options.steps.iter().flatten().count() + options.logarithms.iter().flatten().count() > 0;
    let refusals = [
        (data.censoring().is_some(), CENSORED),
        (
            is_counted || columns.classes.is_some() || columns.exposure.is_some(),
            "several outputs take Gaussian noise, on the scale of y or of its transform",
        ),
        (
            (options.kind != ModelKind::Auto && smoothness(options.kind).is_none())
                || options.spectrum.is_some()
                || !options.extensions.is_empty(),
            "several outputs take the auto, rbf or a Matérn model",
        ),
        (
            is_set || has_more || options.without_rows,
            "several outputs take no held values, trend, solver, tolerance, steps or logarithms of inputs, and keep their rows",
        ),
        (
            data.dim() > 1 && (has_places || options.max_delay.is_some()),
            "delays and the places of channels need one input",
        ),
        (
            has_places && options.max_delay.is_some(),
            "stations take no delays",
        ),
    ];
    if let Some((_, reason)) = refusals.into_iter().find(|own| own.0) {
        return Err(Numeric::Unsupported(reason).into());
    }
    options
        .max_delay
        .map(|own| positive("the largest delay", own))
        .transpose()?;
    if data.dim() == 1 && data.domain().width(0) == 0.0 {
        return Err(Error::ConstantInput(columns.x[0].name.clone()));
    }
    let is_on_sphere = options.sphere && !has_places;
    check(data, &options.clone().sphere(is_on_sphere), columns)
}

fn network(
    places: Vec<f64>,
    dim: usize,
    time_axis: Option<usize>,
    options: &Options,
) -> Result<Network> {
    let x = Points::new(&places, dim)?;
    if options.sphere {
        check_latitudes("latitude", x)?;
    }
    Ok(Network {
        time_axis,
        axes: Axes::new(x, options.sphere)?.isotropic(),
        places,
    })
}

impl Model {
    /// Fits the model that `options` name, reporting to an observer meanwhile.
    ///
    /// The default takes places that repeat at many times for stations, if the [columns](Options::columns) or the
    /// [sphere](Options::sphere) tell which input is the time.
    ///
    /// # Errors
    /// If there are too few rows, an input or a covariate is constant, covariates are collinear, a value does not suit
    /// the family or the transform, the options do not suit the model or the data, or no model can be solved.
    pub fn fit(data: &Data, options: &Options, observer: Option<Observer>) -> Result<Self> {
        let columns = columns(one_function(data)?, options);
        let stations =
            Stations::find(data, options, &columns).filter(|_| options.max_delay.is_none());
        if let Some(limits) = options.limits {
            let on_bounds = if stations.is_some() || options.without_rows {
                OnBounds::Moved
            } else {
                OnBounds::Censored
            };
            let fit = |data, options: &Options| Self::fit(&data, options, observer);
            return Self::fit_within(
                limits,
                data,
                options,
                (on_bounds, stations.map(|own| own.time_axis)),
                fit,
            );
        }
        let Some(own) = stations else {
            return Self::fit_function(data, options, observer);
        };
        check(data, &options.clone().periods(&[]), &columns)?;
        options
            .periods
            .iter()
            .try_for_each(|&own| positive("a period", own).map(drop))?;
        let count = own.places.len() / (data.dim() - 1);
        let network = network(own.places, data.dim() - 1, Some(own.time_axis), options)?;
        fit(
            data.clone().with_records(own.of_row)?,
            count,
            columns,
            Notes::default(),
            Some(network),
            (options, observer),
        )
    }

    /// Fits several outputs in one model, so that each helps to predict the others. [`output`](Self::output) gives each one's model.
    ///
    /// ```
    /// use spectral_auto::{Data, Model, Options, Outputs};
    ///
    /// // Two sensors in different units. The second fails after 80 steps.
    /// let mut rng = spectral_core::Generator::new(1);
    /// let walk: Vec<f64> = rng.normals(120).iter().scan(0.0, |sum, step| { *sum += step; Some(*sum) }).collect();
    /// let x: Vec<f64> = (0..200).map(|row| f64::from(row % 120)).collect();
    /// let y: Vec<f64> = (0..200).map(|row| [1.0, 30.0][row / 120] * (walk[row % 120] + 0.1 * rng.normal())).collect();
    /// let rows = Outputs::new(Data::new(&x, &y)?, (0..200).map(|row| ["volts", "amps"][row / 120]))?;
    ///
    /// let model = Model::fit_outputs(&rows, &Options::default(), None)?;
    /// let filled = model.output("amps")?.predict(&[110.0])?;
    /// assert!((filled.mean[0] - 30.0 * walk[110]).abs() < 15.0);
    /// # Ok::<(), spectral_auto::Error>(())
    /// ```
    ///
    /// # Errors
    /// If an output has no rows and no place, the options name what several outputs do not take, and as [`fit`](Self::fit).
    pub fn fit_outputs(
        rows: &Outputs,
        options: &Options,
        observer: Option<Observer>,
    ) -> Result<Self> {
        if let Some(limits) = options.limits {
            let fit = |data, options: &Options| {
                Self::fit_outputs(
                    &Outputs {
                        data,
                        ..rows.clone()
                    },
                    options,
                    observer,
                )
            };
            return Self::fit_within(limits, &rows.data, options, (OnBounds::Moved, None), fit);
        }
        let mut columns = columns(&rows.data, options);
        columns.outputs.get_or_insert("output".into());
        check_equal("names of inputs", rows.data.dim(), columns.x.len())?;
        check_options(rows, options, &columns)?;
        let count = rows.names.len();
        if let Some(empty) = by_output(&rows.data, count)
            .iter()
            .position(Vec::is_empty)
            .filter(|_| rows.places.is_empty())
        {
            return Err(Error::EmptyOutput(rows.names[empty].clone()));
        }
        let mut order: Vec<usize> = (0..count).collect();
        order.sort_by_key(|&own| &rows.names[own]);
        let mut notes = Notes {
            names: order.iter().map(|&own| rows.names[own].clone()).collect(),
            listed: vec![0; count],
            ..Notes::default()
        };
        order
            .iter()
            .enumerate()
            .for_each(|(rank, &own)| notes.listed[own] = rank);
        let places: Vec<f64> = order
            .iter()
            .filter_map(|&own| rows.places.get(own))
            .flatten()
            .copied()
            .collect();
        let network = (!places.is_empty())
            .then(|| network(places, 2, None, options))
            .transpose()?;
        fit(
            rows.listed(&notes.names)?.data,
            count,
            columns,
            notes,
            network,
            (options, observer),
        )
    }
}
