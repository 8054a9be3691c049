//! The experiments.

mod answers;
mod approximation;
mod bands;
mod calibration;
mod channels;
mod coverage;
mod default;
mod density;
mod families;
mod fitted;
mod forecasts;
mod fsdn;
mod ifbm;
mod kernels;
mod maps;
mod outputs;
mod records;
mod signals;
mod solar;
mod spatial;
mod stars;
mod synthetic;
mod tables;

use std::fs;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use spectral_core::Mat;
use spectral_core::internal::linspace;
use spectral_plot::{Colour, Image, Panel};

use crate::data::Split;
use crate::report::Outcome;

const MOTORCYCLE_HOW: &str = "export mcycle from R's MASS as DIR/motorcycle.train.csv and .test.csv (see data/README.md), and pass --data DIR";

pub struct Setting {
    pub quick: bool,
    /// Whether to record the quick figures' bands, and not to check them.
    pub record: bool,
    pub data: Option<PathBuf>,
}

impl Setting {
    fn pick<T>(&self, full: T, quick: T) -> T {
        if self.quick { quick } else { full }
    }

    /// A split from the bundled data, or from the folder that the user named.
    fn split(&self, name: &str, x: &str) -> Result<Option<Split>> {
        let folders = std::iter::once(crate::root().join("data")).chain(
            self.data
                .iter()
                .flat_map(|data| [data.clone(), data.join("external")]),
        );
        folders
            .map(|folder| Split::open(&folder, name, x))
            .find_map(Result::transpose)
            .transpose()
    }

    /// A split of a series. If it is not at hand, the outcome says how to get it.
    fn split_or_absent(&self, name: &str, outcome: &mut Outcome) -> Result<Option<Split>> {
        let (split, how) = match name {
            "solar" => (solar::split(self)?, solar::HOW),
            _ => (self.split(name, "x")?, MOTORCYCLE_HOW),
        };
        if split.is_none() {
            outcome.absent(format!("{name}_nlpd"), None, how);
        }
        Ok(split)
    }

    fn bundled(&self, name: &str) -> Result<Split> {
        self.split(name, "x")?
            .with_context(|| format!("data/{name}.train.csv is missing"))
    }
}

/// A matrix whose rows and columns span the same range.
fn square_image(values: &Mat<f64>, range: (f64, f64)) -> Image {
    Image::from_fn(values.nrows(), values.ncols(), |i, j| values[(i, j)]).spanning(range, range)
}

/// A split with the mean and band of a fit, from a function that gives means and deviations of observations.
fn fit_panel(
    title: &str,
    split: &Split,
    predict: impl FnOnce(&[f64]) -> Result<(Vec<f64>, Vec<f64>)>,
) -> Result<Panel> {
    let [train, test] = [&split.train, &split.test].map(|data| data.domain());
    let x = linspace(
        train.lower(0).min(test.lower(0)),
        train.upper(0).max(test.upper(0)),
        900,
    );
    let (mean, sd) = predict(&x)?;
    let panel = Panel::new(title, "x", "y")
        .band("95%", Colour::Blue, &x, &mean, &sd)
        .line("mean", Colour::Blue, &x, &mean);
    Ok(panel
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

fn posterior_panel(
    title: &str,
    split: &Split,
    posterior: &spectral_gp::Posterior,
) -> Result<Panel> {
    fit_panel(title, split, |x| {
        Ok(posterior
            .predict(x)
            .map(|p| (p.mean, p.variance_obs.iter().map(|v| v.sqrt()).collect()))?)
    })
}

fn model_panel(title: &str, split: &Split, model: &spectral_auto::Model) -> Result<Panel> {
    fit_panel(title, split, |x| {
        Ok(model
            .predict(x)
            .map(|estimate| (estimate.mean, estimate.sd_obs))?)
    })
}

type Experiment = fn(&Setting) -> Result<Outcome>;

const EXPERIMENTS: [(&str, Experiment); 31] = [
    ("approximation", approximation::approximation),
    ("ablation", approximation::ablation),
    ("synthetic", synthetic::run),
    ("solar", solar::run),
    ("fsdn", fsdn::run),
    ("ifbm", ifbm::run),
    ("chirp", kernels::chirp),
    ("smoothness", kernels::smoothness),
    ("spectra", kernels::spectra),
    ("default", default::splits),
    ("generated", default::generated),
    ("forecasts", forecasts::run),
    ("stars", stars::run),
    ("stars-in-bands", stars::in_bands),
    ("signals", signals::run),
    ("coverage", coverage::coverage),
    ("density", density::splits),
    ("density-generated", density::generated),
    ("families", families::run),
    ("families-generated", calibration::run),
    ("maps", maps::run),
    ("maps-generated", maps::generated),
    ("tables", tables::run),
    ("records", records::splits),
    ("records-generated", records::generated),
    ("outputs", outputs::outputs),
    ("stations", outputs::stations),
    ("outputs-generated", channels::run),
    ("answers", answers::run),
    ("land-temperature", spatial::land_temperature),
    ("texture", spatial::texture),
];

pub fn run(names: &[String], setting: &Setting) -> Result<()> {
    let folder = crate::root().join("target/repro");
    fs::create_dir_all(&folder)?;
    let mut bands = bands::Bands::load()?;
    let mut breaches = Vec::new();
    for (name, experiment) in crate::chosen(&EXPERIMENTS, names)? {
        let start = Instant::now();
        let mut outcome =
            experiment(setting).with_context(|| format!("in the experiment '{name}'"))?;
        outcome.notes.push(format!(
            "It took {:.0} s{}.",
            start.elapsed().as_secs_f64(),
            setting.pick("", ", with --quick, so its figures are only rough")
        ));
        println!("{}", outcome.text(name));
        if setting.record {
            bands.record(name, &outcome);
            bands.save()?;
        } else if setting.quick && setting.data.is_none() {
            breaches.extend(bands.breaches(name, &outcome));
        }
        fs::write(folder.join(format!("{name}.json")), outcome.json())?;
        fs::write(folder.join(format!("{name}.html")), outcome.html(name))?;
        (1..)
            .zip(&outcome.figures)
            .try_for_each(|(number, figure)| {
                anyhow::Ok(fs::write(
                    folder.join(format!("{name}-{number}.png")),
                    figure.png()?.bytes,
                )?)
            })?;
    }
    // The page keeps the latest run of every experiment.
    let sections: String = EXPERIMENTS
        .iter()
        .filter_map(|(name, _)| fs::read_to_string(folder.join(format!("{name}.html"))).ok())
        .collect();
    let style = "body{font:15px sans-serif;max-width:980px;margin:auto}td,th{padding:1px 10px;text-align:left}tr:nth-child(even){background:#f3f3f3}";
    let heading = "<h1>Reproductions</h1><p>Errors are fractions. A spread is half a 95% interval for a mean, and half the range for a median.</p>";
    fs::write(
        folder.join("index.html"),
        format!(
            "<!doctype html><meta charset=\"utf-8\"><title>Reproductions</title><style>{style}</style>\n{heading}\n{sections}"
        ),
    )?;
    println!("The page is target/repro/index.html");
    ensure!(
        breaches.is_empty(),
        "{}\nIf that was meant, run again with --record.",
        breaches.join("\n")
    );
    Ok(())
}
