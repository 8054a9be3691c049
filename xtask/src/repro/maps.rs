//! The default model on other people's maps, and on generated ones.

use std::time::Instant;

use anyhow::Result;
use spectral_auto::{Background, Data, Model, Options, Points, Scores};
use spectral_core::Generator;
use spectral_core::internal::mean_and_variance;
use spectral_core::linalg::dot;
use spectral_gp::Gp;
use spectral_kernels::{Smoothness, Terrain};

use super::Setting;
use crate::competitions::{HOW, split};
use crate::data::Split;
use crate::report::{Outcome, peak_megabytes};

struct Map {
    file: &'static str,
    x: &'static str,
    y: &'static str,
    aims: &'static [(&'static str, f64)],
}

const MAPS: [Map; 4] = [
    Map {
        file: "land_temperature",
        x: "lon,lat",
        y: "y",
        aims: &[("mae", 1.12), ("rmse", 1.55)],
    },
    Map {
        file: "maps/argo2016",
        x: "lon,lat",
        y: "temp100",
        aims: &[("nlpd", 1.30)],
    },
    Map {
        file: "maps/north_american_rainfall",
        x: "lon,lat",
        y: "precip",
        aims: &[("nlpd", 6.88)],
    },
    Map {
        file: "maps/sic97",
        x: "x,y",
        y: "rainfall",
        aims: &[("rmse", 59.0)],
    },
];
/// Longitudes are turned by this many degrees, and then brought within ±180.
const TURN: f64 = 137.5;

fn scores(split: &Split, is_on_sphere: bool) -> Result<Scores> {
    Ok(
        Model::fit(&split.train, &Options::default().sphere(is_on_sphere), None)?
            .score(&split.test)?,
    )
}

fn turned(data: &Data) -> Result<Data> {
    Ok(data.with_x(
        data.x()
            .iter()
            .flat_map(|point| {
                [
                    (point[0] + TURN + 180.0).rem_euclid(360.0) - 180.0,
                    point[1],
                ]
            })
            .collect(),
    )?)
}

pub fn run(setting: &Setting) -> Result<Outcome> {
    let note = "Held-out scores of the default model, on the sphere where the inputs are longitude and latitude. The seconds are for the fit and the scores, and the memory is the process's so far.";
    let mut outcome = Outcome::new("The default model on four maps", note);
    for Map { file, x, y, aims } in MAPS {
        let name = file.trim_start_matches("maps/");
        let Some(split) = split(setting.data.as_deref(), file, x, y)?
            .filter(|split| !setting.quick || split.train.rows() < 2000)
        else {
            outcome.absent(format!("{name}_nlpd"), None, HOW);
            continue;
        };
        let start = Instant::now();
        let own = scores(&split, x == "lon,lat")?;
        let figures = [
            ("nlpd", own.nlpd),
            ("mae", own.mae),
            ("rmse", own.rmse),
            ("coverage", own.coverage95),
            ("seconds", start.elapsed().as_secs_f64()),
        ];
        for (figure, value) in figures
            .into_iter()
            .chain(peak_megabytes().map(|held| ("megabytes", held)))
        {
            let row = outcome.value(format!("{name}_{figure}"), None, value);
            aims.iter()
                .filter(|aim| aim.0 == figure)
                .for_each(|aim| row.aim(aim.1));
        }
        if x == "lon,lat" && name != file {
            let other = scores(
                &Split {
                    train: turned(&split.train)?,
                    test: turned(&split.test)?,
                },
                true,
            )?;
            outcome
                .value(
                    format!("{name}_nlpd_change_when_turned"),
                    None,
                    (other.nlpd - own.nlpd).abs(),
                )
                .aim(0.02);
        }
    }
    Ok(outcome)
}

/// The strength of a field on a rectangle 2 wide and 1 high: a bump, and a slope.
fn envelope(x: &[f64], [across, up]: [f64; 2]) -> f64 {
    (1.4 * (-((x[0] - across).powi(2) + (x[1] - up).powi(2)) / 0.25).exp() - 0.4 * x[0]).exp()
}

/// A turned Matérn-3/2 field at random places times a strength, with half its rows held out.
fn field(rows: usize, degrees: f64, seed: u64, strength: impl Fn(&[f64]) -> f64) -> Result<Split> {
    let mut places = Generator::new(seed);
    let x: Vec<f64> = (0..2 * rows)
        .flat_map(|_| [2.0 * places.uniform(), places.uniform()])
        .collect();
    let points = Points::new(&x, 2)?;
    let draw = Gp::new(Terrain::turned(
        Smoothness::ThreeHalves,
        1.0,
        [0.2, 0.07],
        degrees,
    )?)
    .sample(points, 1, seed)?;
    let noise = Generator::new(!seed).normals(points.len());
    let y: Vec<f64> = points
        .iter()
        .enumerate()
        .map(|(i, x)| strength(x) * draw[(i, 0)] + 0.1 * noise[i])
        .collect();
    Split::by(&Data::new(points, &y)?, |row| row % 2 == 1)
}

fn correlation(a: &[f64], b: &[f64]) -> f64 {
    let [(mean_a, variance_a), (mean_b, variance_b)] = [a, b].map(mean_and_variance);
    (dot(a, b) / a.len() as f64 - mean_a * mean_b) / (variance_a * variance_b).sqrt()
}

pub fn generated(setting: &Setting) -> Result<Outcome> {
    let note = "Turned Matérn-3/2 fields. Those with an envelope have 1,200 rows, and their calm and rough parts are the held-out thirds where it is weakest and strongest. The stationary ones have 200 to 1,150 rows.";
    let mut outcome = Outcome::new("The default model on generated maps", note);
    let mut figures: [Vec<f64>; 4] = Default::default();
    for seed in 0..setting.pick(5, 1) {
        let degrees = 20.0 + 35.0 * seed as f64;
        let strength = |x: &[f64]| envelope(x, [0.4 + 0.25 * seed as f64, 0.3 + 0.1 * seed as f64]);
        let Split { train, test } = field(setting.pick(1200, 500), degrees, seed, strength)?;
        let model = Model::fit(&train, &Options::default(), None)?;
        let backgrounds = model.report().backgrounds;
        let strongest = backgrounds
            .iter()
            .max_by(|a, b| a.level.typical.total_cmp(&b.level.typical));
        // Contours that lie along an axis need no turning.
        let direction = |own: &Background| {
            own.ellipse.map_or(
                90.0 * f64::from(own.lengthscales[1] > own.lengthscales[0]),
                |found| found.degrees,
            )
        };
        let error = strongest.map_or(90.0, |own| {
            ((direction(own) - degrees + 90.0).rem_euclid(180.0) - 90.0).abs()
        });
        let truth: Vec<f64> = test.x().iter().map(strength).collect();
        let mut order: Vec<usize> = (0..truth.len()).collect();
        order.sort_by(|&a, &b| truth[a].total_cmp(&truth[b]));
        let coverage =
            |rows: &[usize]| Ok::<_, anyhow::Error>(model.score(&test.select(rows)?)?.coverage95);
        let own = [
            error,
            correlation(&model.local(test.x())?.strength, &truth),
            coverage(&order[..order.len() / 3])?,
            coverage(&order[2 * order.len() / 3..])?,
        ];
        figures
            .iter_mut()
            .zip(own)
            .for_each(|(all, own)| all.push(own));
    }
    for (name, values) in [
        "direction_error",
        "envelope_correlation",
        "calm_coverage",
        "rough_coverage",
    ]
    .into_iter()
    .zip(&figures)
    {
        outcome.median(name, None, values);
    }
    let is_stationary = |seed: u64| {
        let report = Model::fit(
            &field(
                200 + 50 * seed as usize,
                9.0 * seed as f64,
                100 + seed,
                |_| 1.0,
            )?
            .train,
            &Options::default(),
            None,
        )?
        .report();
        Ok(f64::from(
            report.noise.range.is_none()
                && report
                    .backgrounds
                    .iter()
                    .all(|own| own.level.range.is_none()),
        ))
    };
    let draws = setting.pick(20, 2);
    outcome
        .value(
            "reported_as_stationary",
            None,
            (0..draws).map(is_stationary).sum::<Result<f64>>()?,
        )
        .remark(format!("of {draws}"));
    Ok(outcome)
}
