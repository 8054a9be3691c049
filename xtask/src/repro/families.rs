//! The default model on other people's counts, classes, outliers and positive quantities.

use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result};
use spectral_auto::{Data, Model, Options};
use spectral_core::internal::linspace;
use spectral_plot::{Colour, Figure, Panel};

use super::Setting;
use crate::data::{Split, read};
use crate::report::Outcome;

const HOW: &str = "export the data that data/README.md lists under DIR/counts, classes, outliers and outputs, and pass --data DIR";

struct Case {
    name: &'static str,
    folder: &'static str,
    x: &'static str,
    y: &'static str,
    aim: f64,
}

const CASES: [Case; 4] = [
    Case {
        name: "coal",
        folder: "counts",
        x: "year",
        y: "count",
        aim: 1.11,
    },
    Case {
        name: "aircraft",
        folder: "counts",
        x: "year",
        y: "count",
        aim: 1.28,
    },
    Case {
        name: "banana",
        folder: "classes",
        x: "x1,x2",
        y: "label",
        aim: 0.28,
    },
    Case {
        name: "neal",
        folder: "outliers",
        x: "x",
        y: "y",
        aim: -0.78,
    },
];

fn open(folder: &Path, name: &str, x: &str, y: &str) -> Result<Split> {
    let part = |part: &str| read(&folder.join(format!("{name}.{part}.csv")), x, y);
    Ok(Split {
        train: part("train")?,
        test: part("test")?,
    })
}

/// The default model, and a remark on what it chose.
fn fit(data: &Data) -> Result<(Model, String)> {
    let start = Instant::now();
    let model = Model::fit(data, &Options::default(), None)?;
    let report = model.report();
    let effects: String = report
        .effects
        .iter()
        .map(|effect| format!(", {}", effect.name))
        .collect();
    let seconds = start.elapsed().as_secs_f64();
    Ok((
        model,
        format!(
            "{}, transform {}{effects}; {seconds:.1} s",
            report.family, report.transform
        ),
    ))
}

fn panel(name: &str, split: &Split, model: &Model) -> Result<Panel> {
    let x = linspace(
        split.train.domain().lower(0),
        split.train.domain().upper(0),
        600,
    );
    let predictive = model.predictive(&x)?;
    Ok(Panel::new(name, "x", "y")
        .between(
            "95%",
            Colour::Blue,
            &x,
            predictive.quantiles(0.025)?,
            &predictive.quantiles(0.975)?,
        )
        .line("mean", Colour::Blue, &x, &predictive.moments().mean)
        .dots(
            "trained on",
            Colour::Grey,
            split.train.x().as_slice(),
            split.train.y(),
        )
        .dots(
            "held out",
            Colour::Vermilion,
            split.test.x().as_slice(),
            split.test.y(),
        ))
}

/// The rows with nickel and zinc as covariates, which the training file has for every site.
fn with_metals(folder: &Path, mut data: Data) -> Result<Data> {
    for metal in ["ni", "zn"] {
        let all = read(&folder.join("jura.train.csv"), "x,y", metal)?;
        let at = |site: &[f64]| Some(all.y()[all.x().iter().position(|own| own == site)?]);
        let values = data
            .x()
            .iter()
            .map(at)
            .collect::<Option<_>>()
            .context("a site has no covariates")?;
        data = data.with_covariate(values)?;
    }
    Ok(data)
}

fn jura(folder: &Path, outcome: &mut Outcome) -> Result<()> {
    let plain = open(folder, "jura", "x,y", "cd")?;
    let helped = Split {
        train: with_metals(folder, plain.train.clone())?,
        test: with_metals(folder, plain.test.clone())?,
    };
    for (id, split, aim) in [
        ("jura", plain, None),
        ("jura_covariates", helped, Some(0.46)),
    ] {
        let (model, remark) = fit(&split.train)?;
        let scores = model.score(&split.test)?;
        let row = outcome
            .value(format!("{id}_mae"), None, scores.mae)
            .remark(remark);
        aim.into_iter().for_each(|aim| row.aim(aim));
        outcome.value(format!("{id}_nlpd"), None, scores.nlpd);
        outcome.value(format!("{id}_coverage"), None, scores.coverage95);
        let lowest = model.predictive(split.test.queries())?.quantiles(0.001)?;
        let negative = lowest.iter().filter(|&&quantile| quantile < 0.0).count();
        outcome
            .value(format!("{id}_negative_quantiles"), None, negative as f64)
            .aim(0.0);
    }
    Ok(())
}

pub fn run(setting: &Setting) -> Result<Outcome> {
    let note = "Held-out scores with no options. For counts and classes the NLPD is that of a probability. Logarithms of covariates were added after Jura's test rows had been scored, so its figures with covariates are development figures.";
    let mut outcome = Outcome::new("Counts, classes, outliers and positive quantities", note);
    let find = |folder: &str| {
        let roots = setting
            .data
            .iter()
            .flat_map(|data| [data.clone(), data.join("external")]);
        roots
            .map(|root| root.join(folder))
            .find(|folder| folder.is_dir())
    };
    let mut figure = None;
    for Case {
        name,
        folder,
        x,
        y,
        aim,
    } in CASES
    {
        let Some(folder) = find(folder) else {
            outcome.absent(format!("{name}_nlpd"), None, HOW);
            continue;
        };
        let split = open(&folder, name, x, y)?;
        let (model, remark) = fit(&split.train)?;
        let scores = model.score(&split.test)?;
        outcome
            .value(format!("{name}_nlpd"), None, scores.nlpd)
            .remark(remark)
            .aim(aim);
        outcome.value(format!("{name}_coverage"), None, scores.coverage95);
        if model.dim() == 1 {
            figure = Some(
                figure
                    .unwrap_or_else(Figure::default)
                    .row(240.0, vec![panel(name, &split, &model)?]),
            );
        }
    }
    outcome.figures.extend(figure);
    match find("outputs") {
        Some(folder) => jura(&folder, &mut outcome)?,
        None => outcome.absent("jura_mae", None, HOW),
    }
    Ok(outcome)
}
