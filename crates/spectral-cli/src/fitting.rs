//! From the flags of `fit` to a model.

use std::ops::ControlFlow;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use spectral_auto::{Data, Error, FamilyKind, Model, NumericError, Options};

use crate::args::{Choice, Fit};
use crate::error::{Failure, Result};
use crate::output::warn;
use crate::queries::{coordinate, read};
use crate::table::{Roles, Selection, Table};
use crate::words::listed;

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

fn options(arguments: &Fit, table: &Table) -> Result<Options> {
    let mut options = Options::default()
        .model(arguments.model)
        .solver(arguments.solver)
        .seed(arguments.seed)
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
    Ok(options)
}

fn fit_with_progress(data: &Data, options: &Options) -> spectral_auto::Result<Model> {
    // The spinner hides itself unless standard error is a terminal.
    let spinner = ProgressBar::new_spinner().with_style(
        ProgressStyle::with_template("{spinner} {elapsed} {msg}")
            .unwrap_or(ProgressStyle::default_spinner()),
    );
    spinner.enable_steady_tick(Duration::from_millis(120));
    let mut show = |progress: spectral_auto::Progress| {
        spinner.set_message(if progress.step > 0 {
            format!("{} (step {})", progress.stage, progress.step)
        } else {
            progress.stage.into()
        });
        ControlFlow::Continue(())
    };
    let fitted = Model::fit(data, options, Some(&mut show));
    spinner.finish_and_clear();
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

/// The model, and the warnings about its table, which have been printed.
pub(crate) fn fit(arguments: &Fit) -> Result<(Model, Vec<String>)> {
    let roles = Roles {
        sigma: arguments.sigma.as_deref(),
        covariates: &arguments.covariates,
        exposure: arguments.exposure.as_deref(),
        logarithms: if is_none(&arguments.log_x) {
            &[]
        } else {
            &arguments.log_x
        },
    };
    let selection = Selection::Flags {
        x: &arguments.x,
        y: arguments.y.as_deref(),
        roles,
    };
    let mut table = read(&arguments.data, &arguments.dialect, &selection)?;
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
    let options = options(arguments, &table)?;
    let mut warnings = std::mem::take(&mut table.warnings);
    let lines = table.lines.clone();
    let model = fit_with_progress(&table.into_data()?, &options).map_err(|error| match error {
        Error::Numeric(NumericError::InvalidValue { ref name, .. })
            if arguments.set.iter().any(|set| set.0 == *name) =>
        {
            Failure::Usage(error.to_string())
        }
        other => Failure::at_lines(other, &lines),
    })?;
    let about_outliers = outlier_warnings(&model, &lines);
    about_outliers.iter().for_each(|warning| warn(warning));
    warnings.extend(about_outliers);
    Ok((model, warnings))
}
