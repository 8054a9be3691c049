//! The way from rows in the data's units to a fitted [`Model`]: scaling, then search, then the posterior.

use spectral_core::internal::{check_equal, check_tolerance};
use spectral_core::{Error as NumericError, Observer};
use spectral_gp::Data;

use crate::error::{Error, Result};
use crate::options::{Column, Columns, ModelKind, Options};
use crate::posterior::{Model, Specification};
use crate::scaling::{Centering, Range, Scaling, canonical_order};
use crate::search::{HeldValues, Task, find};
use crate::warning::Warning;

/// With fewer rows, signal cannot be told from noise at all; with fewer than the second, only poorly.
const FEWEST_ROWS: usize = 3;
const FEW_ROWS: usize = 10;
/// Models with many parameters learn from x and y rounded to this many binary places. For y that is well within the
/// least noise that is learned.
const X_BITS: i32 = 30;
const Y_BITS: i32 = 12;

impl Model {
    /// Fits the model that `options` name, reporting to an observer meanwhile.
    ///
    /// # Errors
    /// If there are too few rows, an input is constant, the options do not suit the model or the
    /// data, or no model can be solved.
    pub fn fit(data: &Data, options: &Options, observer: Option<Observer>) -> Result<Self> {
        let columns = options
            .columns
            .clone()
            .unwrap_or_else(|| default_columns(data.dim()));
        check(data, options, &columns)?;
        let (scaling, rows) = scale(data, options)?;

        let training = training_rows(&rows, options.kind)?;
        let task = Task::new(
            &training,
            options,
            HeldValues {
                values: &options.held,
                scaling: &scaling,
            },
            observer,
        );
        let mut estimate = find(&task)?;
        let _ = task.report("computing the posterior", 0, f64::NAN);
        if task.was_stopped() {
            estimate.warnings.push(Warning::StoppedEarly);
        }
        estimate.warnings.extend(warnings(data, options.kind));

        let Options {
            kind,
            solver,
            tolerance,
            ..
        } = *options;
        Self::conditioned(
            Specification {
                kind,
                columns,
                scaling,
                solver,
                tolerance,
            },
            estimate,
            rows,
        )
    }
}

fn default_columns(dim: usize) -> Columns {
    let input = |axis: usize| {
        Column::new(
            if dim == 1 {
                "x".into()
            } else {
                format!("x{}", axis + 1)
            },
            None,
        )
    };
    Columns::new((0..dim).map(input).collect(), "y", None)
}

fn check(data: &Data, options: &Options, columns: &Columns) -> Result<()> {
    check_equal("names of inputs", data.dim(), columns.x.len())?;
    options.tolerance.map(check_tolerance).transpose()?;
    if data.dim() > 1
        && let Some(axis) = (0..data.dim()).find(|&axis| data.domain().width(axis) == 0.0)
    {
        return Err(Error::ConstantInput(columns.x[axis].name.clone()));
    }
    let held_noise = || {
        options
            .held
            .iter()
            .filter(|(name, _)| name == "noise_sd")
            .map(|&(_, value)| value)
    };
    if data.rows() < FEWEST_ROWS && held_noise().next().is_none() {
        let reason = "telling signal from noise takes at least three rows, unless noise_sd is set";
        return Err(NumericError::TooLittleData(reason).into());
    }
    if held_noise().any(|sd| sd == 0.0) {
        data.check_noiseless()?;
    }
    Ok(())
}

/// The scaling, and the rows in the model's units and in rising order.
fn scale(data: &Data, options: &Options) -> Result<(Scaling, Data)> {
    let order = canonical_order(data)?;
    let centering = if options.trend == Some(spectral_gp::Trend::None) {
        Centering::Zero
    } else {
        Centering::Mean
    };
    let range = if options.kind.looks_for_cycles() {
        Range::Bulk
    } else {
        Range::Whole
    };
    let scaling = Scaling::new(data, &order, centering, range)?;
    let rows = scaling.rows(data, &order)?;
    Ok((scaling, rows))
}

/// The rows that a model learns from. Its posterior has all the true ones.
///
/// Starting values ignore the known errors, so a wild row with a huge error is left out. Long optimisations over many
/// parameters magnify the last digits of their input, which depend on the data's units, so those digits are dropped.
fn training_rows(rows: &Data, kind: ModelKind) -> spectral_core::Result<Data> {
    let rows = rows.informative()?;
    if !kind.has_many_parameters() {
        return Ok(rows);
    }
    let round = |values: &[f64], bits: i32| -> Vec<f64> {
        values
            .iter()
            .map(|value| (value * 2f64.powi(bits)).round() / 2f64.powi(bits) + 0.0)
            .collect()
    };
    let rounded = Data::from_vecs(
        round(rows.x().as_slice(), X_BITS),
        rows.dim(),
        round(rows.y(), Y_BITS),
    )?;
    match rows.sigma() {
        Some(errors) => rounded.with_sigma(errors.to_vec()),
        None => Ok(rounded),
    }
}

fn warnings(data: &Data, kind: ModelKind) -> impl Iterator<Item = Warning> {
    let conditions = [
        (data.domain().width(0) == 0.0, Warning::ConstantInput),
        (
            data.y().iter().all(|&y| y == data.y()[0]),
            Warning::ConstantValues,
        ),
        (data.rows() < FEW_ROWS, Warning::FewRows),
        (kind.has_network(), Warning::OverconfidentNetwork),
    ];
    conditions
        .into_iter()
        .filter(|(holds, _)| *holds)
        .map(|(_, warning)| warning)
}
