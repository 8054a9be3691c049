//! The way from rows in the data's units to a fitted [`Model`]: their treatment and structure, then the posterior.

use spectral_core::checks::{check_equal, check_tolerance, positive};
use spectral_core::{Error as NumericError, Observer};
use spectral_gp::{Data, Side};

use crate::copies::copies;
use crate::digest::Extent;
use crate::error::{Error, Result};
use crate::family::{FamilyKind, START_DISPERSION};
use crate::model::{Model, one_function};
use crate::options::{Choice, Columns, Covariate, ModelKind, Options};
use crate::posterior::Member;
use crate::scaling::canonical_order;
use crate::search::Reporter;
use crate::select::{Chosen, Problem, choose};
use crate::specification::all_but;
use crate::sphere::check_latitudes;
use crate::warning::Warning;

/// With fewer rows, signal cannot be told from noise at all; with fewer than the second, only poorly.
const FEWEST_ROWS: usize = 3;
const FEW_ROWS: usize = 10;

impl Model {
    /// Fits the rows as those of one function of x.
    pub(crate) fn fit_function(
        data: &Data,
        options: &Options,
        observer: Option<Observer>,
    ) -> Result<Self> {
        let columns = columns(one_function(data)?, options);
        check(data, options, &columns)?;
        if options.max_delay.is_some() {
            return Err(NumericError::Unsupported("a delay is between several outputs").into());
        }
        let order = canonical_order(data)?;
        // Copies can do no harm to a noise that is given, and may be meant.
        let learns_noise = options.held.iter().all(|(name, _)| name != "noise_sd");
        let copies = if learns_noise {
            copies(data, &order)?
        } else {
            Vec::new()
        };
        if copies.is_empty() || data.rows() - copies.len() < FEWEST_ROWS {
            return Self::fit_distinct(data, order, options, columns, observer);
        }
        let kept = all_but(data.rows(), &copies);
        let distinct = data.select(&kept)?;
        let fitted = Self::fit_distinct(
            &distinct,
            canonical_order(&distinct)?,
            options,
            columns,
            observer,
        );
        let mut model = fitted.map_err(|error| error.among(&kept))?;
        for (_, member) in &mut model.members {
            member.note_copies(copies.len());
            member
                .record
                .outliers
                .iter_mut()
                .for_each(|outlier| outlier.row = outlier.row.map(|row| kept[row]));
        }
        Ok(model)
    }

    fn fit_distinct(
        data: &Data,
        order: Vec<u32>,
        options: &Options,
        columns: Columns,
        observer: Option<Observer>,
    ) -> Result<Self> {
        if options.without_rows {
            return Self::fit_digest(
                &Extent::new(data),
                options,
                |digest| digest.with_rows(data),
                observer,
            );
        }
        let options = &with_dispersion_held(data, options);
        let reporter = Reporter::new(observer);
        let problem = Problem::new(data, order, options, columns, &reporter)?;
        let chosen = choose(&problem)?;
        let _ = reporter.report("computing the posterior", 0, f64::NAN);
        let member = |Chosen {
                          weight,
                          prepared,
                          mut estimate,
                      }| {
            if reporter.was_stopped() {
                estimate.warnings.push(Warning::StoppedEarly);
            }
            estimate
                .warnings
                .extend(warnings(data, options.kind, estimate.structure.family));
            estimate.warnings.extend(
                problem
                    .hidden_periods()
                    .map(|period| Warning::HiddenPeriod { period }),
            );
            let mut member = Member::conditioned(
                prepared.specification,
                estimate,
                prepared.rows,
                prepared.wild,
            )?;
            member.note_held(&options.held);
            for outlier in &mut member.record.outliers {
                outlier.row = outlier.row.map(|place| problem.order[place] as usize);
            }
            Ok((weight, member))
        };
        let mut model = Self::averaging(chosen.into_iter().map(member).collect::<Result<_>>()?);
        let misfit = model.leader().variogram_misfit();
        model.members[0].1.estimate.warnings.extend(misfit);
        if options.kind == ModelKind::Auto && data.dim() == 1 {
            model.members[0].1.record.part_sds = model.leader().part_sds()?;
        }
        Ok(model)
    }
}

/// Counts that are all zero cannot tell a low rate from a wide dispersion.
fn with_dispersion_held(data: &Data, options: &Options) -> Options {
    let family = FamilyKind::NegativeBinomial;
    let is_empty = options.family == Choice::Given(family) && data.y().iter().all(|&y| y == 0.0);
    let mut options = options.clone();
    if is_empty {
        options
            .held
            .insert(0, ("dispersion".into(), START_DISPERSION));
    }
    options
}

/// The user's names, and plain ones for whatever they leave out.
pub(crate) fn columns(data: &Data, options: &Options) -> Columns {
    let mut columns = options
        .columns
        .clone()
        .unwrap_or_else(|| Columns::plain(data.dim()));
    if columns.covariates.is_empty() {
        columns.covariates = (1..=data.covariates().len())
            .map(|number| Covariate::new(format!("c{number}")))
            .collect();
    }
    columns.exposure = data
        .exposure()
        .map(|_| columns.exposure.take().unwrap_or("exposure".into()));
    columns
}

pub(crate) fn check(data: &Data, options: &Options, columns: &Columns) -> Result<()> {
    check_equal("names of inputs", data.dim(), columns.x.len())?;
    check_equal(
        "names of covariates",
        data.covariates().len(),
        columns.covariates.len(),
    )?;
    if data.censoring().is_some_and(|all| !all.contains(&Side::At)) {
        return Err(Error::AllCensored(columns.y.clone()));
    }
    options.tolerance.map(check_tolerance).transpose()?;
    options
        .periods
        .iter()
        .try_for_each(|&period| positive("a period", period).map(drop))?;
    let is_searched = options.kind == ModelKind::Auto && !options.without_rows;
    let is_term = is_searched && data.dim() == 1;
    if options.spectrum.is_some() && options.kind != ModelKind::Spectrum && !is_term {
        return Err(NumericError::Unsupported(
            "a spectrum is the whole model, or on a line one term of the default's",
        )
        .into());
    }
    if !(options.extensions.is_empty() || is_searched) {
        return Err(NumericError::Unsupported("terms and moves are for the default model").into());
    }
    if options.sphere {
        let takes_sphere = options.kind == ModelKind::Auto
            || (options.kind.is_one_kernel()
                && ![ModelKind::Nnk, ModelKind::Spectrum].contains(&options.kind));
        if !(takes_sphere && (2..=3).contains(&data.dim())) {
            return Err(NumericError::Unsupported("the sphere needs longitude, latitude and at most a time, and the auto, rbf or a Matérn model").into());
        }
        if options
            .logarithms
            .iter()
            .flatten()
            .any(|name| columns.x[..2].iter().any(|x| x.name == *name))
        {
            return Err(
                NumericError::Unsupported("longitude and latitude take no logarithm").into(),
            );
        }
        check_latitudes(&columns.x[1].name, data.x())?;
    }
    let takes_periods =
        data.dim() == 1 && options.kind.looks_for_cycles() && options.kind != ModelKind::Density;
    if !(options.periods.is_empty() || takes_periods) {
        return Err(NumericError::Unsupported(
            "a known period needs one input, and the auto, periodic, sm or gsm model",
        )
        .into());
    }
    // Rows along one meridian or one parallel still lie on the globe.
    let is_flat = |axis: usize| data.domain().width(axis) == 0.0;
    let is_constant =
        |&axis: &usize| is_flat(axis) && !(options.sphere && axis < 2 && !is_flat(1 - axis));
    if data.dim() > 1
        && let Some(axis) = (0..data.dim()).find(is_constant)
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

fn warnings(data: &Data, kind: ModelKind, family: FamilyKind) -> impl Iterator<Item = Warning> {
    let constant = match family {
        FamilyKind::Bernoulli => Some(Warning::OneClass),
        _ if family.lacks_noise() => (data.y()[0] == 0.0).then_some(Warning::NoEvents),
        _ => Some(Warning::ConstantValues),
    };
    let conditions = [
        (
            data.dim() == 1 && data.domain().width(0) == 0.0,
            Warning::ConstantInput,
        ),
        (data.rows() < FEW_ROWS, Warning::FewRows),
        (kind.has_network(), Warning::OverconfidentNetwork),
    ];
    conditions
        .into_iter()
        .filter(|(holds, _)| *holds)
        .map(|(_, warning)| warning)
        .chain(constant.filter(|_| data.y().iter().all(|&y| y == data.y()[0])))
}
