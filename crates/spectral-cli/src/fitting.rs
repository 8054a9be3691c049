//! From the flags of `fit` to a model for each group.

use spectral_auto::{Column, Data, Error, FamilyKind, Groups, Model, NumericError, Options};

use crate::args::{Choice, Fit};
use crate::error::{Failure, Result};
use crate::grouped::{Ledger, Part, parts};
use crate::output::warn;
use crate::queries::{coordinate, read};
use crate::table::{Frame, Origin, Roles, Selection, Table};
use crate::watch::{Event, Watch};
use crate::words::listed;

/// A job that is asked to stop starts no groups beyond these.
const GROUPS_AT_ONCE: usize = 256;

fn is_none(flag: &[String]) -> bool {
    flag == ["none"]
}

/// Two numbers other than 0 and 1 are labels, where classes were asked for. The larger stands for 1.
fn number_classes(table: &mut Table) {
    let least = table.y.iter().copied().fold(f64::INFINITY, f64::min);
    let most = table.y.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    if least < most
        && [least, most] != [0.0, 1.0]
        && table.y.iter().all(|&y| y == least || y == most)
    {
        table.columns.classes = Some([least, most].map(|class| class.to_string()));
        table.y.iter_mut().for_each(|y| *y = f64::from(*y == most));
    }
}

/// The columns that `--log-x` names.
pub(crate) fn logarithms(arguments: &Fit) -> &[String] {
    if is_none(&arguments.log_x) {
        &[]
    } else {
        &arguments.log_x
    }
}

/// A suggestion for inputs that are named like longitude and latitude.
fn sphere_hint(inputs: &[Column]) -> Option<String> {
    let named = |names: &[&str]| {
        inputs.iter().find(|x| {
            x.name
                .to_lowercase()
                .split(|c: char| !c.is_alphabetic())
                .any(|word| names.contains(&word))
        })
    };
    let longitude = named(&["lon", "long", "lng", "longitude", "decimallongitude"])?;
    let latitude = named(&["lat", "latitude", "decimallatitude"])?;
    Some(format!(
        "'{}' and '{}' are taken as flat; for degrees on the globe, give them first, in that order, with --sphere",
        longitude.name, latitude.name
    ))
}

pub(crate) fn options(arguments: &Fit, table: &Table) -> Result<Options> {
    let mut options = Options::default()
        .model(arguments.model)
        .solver(arguments.solver)
        .seed(arguments.seed)
        .sphere(arguments.sphere)
        .without_rows(arguments.without_rows)
        .columns(table.columns.clone());
    for (name, value) in &arguments.set {
        options = options.set(name, *value);
    }
    options = arguments.trend.into_iter().fold(options, Options::trend);
    options = arguments
        .tolerance
        .into_iter()
        .fold(options, Options::tolerance);
    if let Some(Choice(family)) = arguments.family {
        options = options.family(family);
    } else if table.columns.classes.is_some() || table.columns.exposure.is_some() {
        // Labels and exposures mean nothing under Gaussian noise, whatever the model.
        options = options.family(None);
    }
    if let Some(Choice(transform)) = arguments.transform {
        options = options.transform(transform);
    }
    if !arguments.log_x.is_empty() {
        options = options.log_x(&table.logarithms);
    }
    if is_none(&arguments.step_at) {
        options = options.step_at(&[]);
    } else if !arguments.step_at.is_empty() {
        let place =
            |text: &String| Ok(coordinate(text, &table.columns.x[0], &arguments.dialect)?.0);
        options = options.step_at(
            &arguments
                .step_at
                .iter()
                .map(place)
                .collect::<Result<Vec<f64>>>()?,
        );
    }
    let period = |text: &String| {
        table.columns.x[0]
            .period(text)
            .map_err(|error| Failure::Usage(error.to_string()))
    };
    Ok(options.periods(
        &arguments
            .period
            .iter()
            .map(period)
            .collect::<Result<Vec<f64>>>()?,
    ))
}

fn fit_all(sets: &[Data], options: &Options, watch: Watch) -> Vec<spectral_auto::Result<Model>> {
    let _ = watch(Event::Groups(sets.len()));
    let fitted = match sets {
        [only] => vec![Model::fit(
            only,
            options,
            Some(&mut |progress| watch(Event::Stage(progress))),
        )],
        _ => sets
            .chunks(GROUPS_AT_ONCE)
            .take_while(|_| watch(Event::Working).is_continue())
            .flat_map(|sets| {
                Groups::fit_each(sets, options, |done| {
                    watch(done.map_or(Event::Working, |_| Event::GroupDone))
                })
            })
            .collect(),
    };
    let _ = watch(Event::Finished);
    fitted
}

/// A warning for the outliers that are set aside, and one for those that heavy tails discount.
fn outlier_warnings(model: &Model, lines: &[u32]) -> Vec<String> {
    let outliers = model.report().outliers;
    let warning = |(set_aside, fate): (bool, &str)| {
        let own = outliers
            .iter()
            .filter(|outlier| outlier.set_aside == set_aside);
        let mut lines: Vec<u32> = own
            .filter_map(|outlier| lines.get(outlier.row?).copied())
            .collect();
        lines.sort_unstable();
        let subject = if lines.len() == 1 { "line" } else { "lines" };
        let verb = if lines.len() == 1 {
            "is an outlier"
        } else {
            "are outliers"
        };
        (!lines.is_empty()).then(|| {
            format!(
                "{subject} {} {verb}, {fate}; --family gaussian takes every row as it is",
                listed(&lines)
            )
        })
    };
    [
        (true, "so far off as to be set aside"),
        (false, "given little weight"),
    ]
    .into_iter()
    .filter_map(warning)
    .collect()
}

/// The rows and the options that the flags name.
pub(crate) struct Job {
    pub parts: Vec<Part>,
    pub options: Options,
    pub x: Column,
    pub ledger: Ledger,
    /// About the table. They have been printed.
    warnings: Vec<String>,
}

impl Job {
    pub fn read(arguments: &Fit, frame: Option<&Frame>) -> Result<Self> {
        let roles = Roles {
            sigma: arguments.sigma.as_deref(),
            covariates: &arguments.covariates,
            exposure: arguments.exposure.as_deref(),
            by: &arguments.by,
            logarithms: logarithms(arguments),
        };
        let selection = Selection::Flags {
            x: &arguments.x,
            y: arguments.y.as_deref(),
            roles,
        };
        let mut table = read(
            Origin::new(&arguments.data, frame),
            &arguments.dialect,
            &selection,
        )?;
        match arguments.family.and_then(|choice| choice.0) {
            Some(FamilyKind::Bernoulli) if table.columns.classes.is_none() => {
                number_classes(&mut table)
            }
            Some(family) if family != FamilyKind::Bernoulli && table.columns.classes.is_some() => {
                return Err(Failure::Data(format!(
                    "'{}' holds labels, which the {family} family cannot take",
                    table.columns.y
                )));
            }
            _ => {}
        }
        if let Some(hint) = sphere_hint(&table.columns.x).filter(|_| !arguments.sphere) {
            warn(&hint);
            table.warnings.push(hint);
        }
        let by: Vec<String> = table.by.iter().map(|own| own.0.name.clone()).collect();
        Ok(Self {
            options: options(arguments, &table)?,
            x: table.columns.x[0].clone(),
            ledger: Ledger::new(&by),
            warnings: std::mem::take(&mut table.warnings),
            parts: parts(table)?,
        })
    }
}

/// The models of the groups that could be fitted.
pub(crate) struct Fitted {
    pub groups: Groups,
    pub ledger: Ledger,
    /// For each model, the warnings about its rows, which have been printed.
    pub warnings: Vec<Vec<String>>,
}

pub(crate) fn fit(arguments: &Fit, frame: Option<&Frame>, watch: Watch) -> Result<Fitted> {
    let Job {
        parts,
        options,
        mut ledger,
        warnings,
        ..
    } = Job::read(arguments, frame)?;
    let sets: Vec<Data> = parts.iter().map(|part| part.data.clone()).collect();
    let explained = |(part, fit): (Part, spectral_auto::Result<Model>)| {
        let failure = |error: Error| match error {
            Error::Numeric(NumericError::InvalidValue { ref name, .. })
                if arguments.set.iter().any(|set| set.0 == *name) =>
            {
                Failure::Usage(error.to_string())
            }
            other => Failure::at_lines(other, &part.lines),
        };
        let result = fit
            .map(|model| (outlier_warnings(&model, &part.lines), model))
            .map_err(failure);
        (part.key, result)
    };
    let fits = ledger.successes(
        parts
            .into_iter()
            .zip(fit_all(&sets, &options, watch))
            .map(explained)
            .collect(),
    )?;
    ledger.warn(fits.iter().map(|(key, own)| (key, own.0.clone())));
    let (warnings, models) = fits
        .into_iter()
        .map(|(key, (own, model))| ([warnings.clone(), own].concat(), (key, model)))
        .unzip();
    Ok(Fitted {
        groups: Groups::new(ledger.by.clone(), models)?,
        ledger,
        warnings,
    })
}
