//! The generated tables of the worked examples. Each example says what the truth was, and this is where that stands.

use std::f64::consts::TAU;
use std::path::Path;

use anyhow::Result;
use spectral_core::{Generator, Points};
use spectral_formula::Spectrum;
use spectral_table::{Detail, Times};

/// The days from 1970 to 2024-01-01, a Monday.
const NEW_YEAR: f64 = 19_723.0;

/// The lines of `NAME.csv`, and of `NAME.test.csv` for the rows that an example is checked against.
struct Split {
    seen: Vec<String>,
    hidden: Vec<String>,
}

impl Split {
    fn new(header: &str) -> Self {
        Self {
            seen: vec![header.into()],
            hidden: vec![header.into()],
        }
    }

    fn push(&mut self, is_hidden: bool, line: String) {
        match is_hidden {
            true => self.hidden.push(line),
            false => self.seen.push(line),
        }
    }
}

/// A draw of the spectrum that `formula` writes, at points of `dim` coordinates.
fn draw(formula: &str, x: &[f64], dim: usize, rng: &mut Generator) -> Result<Vec<f64>> {
    let simulation = Spectrum::parse(formula)?.simulation(dim)?;
    Ok(simulation.at(Points::new(x, dim)?)?.draw(rng.seed(), 0)?)
}

fn steps(count: u32) -> Vec<f64> {
    (0..count).map(f64::from).collect()
}

/// Two years of daily counts, with a weekly pattern and slow swings. The last December is hidden.
fn orders(rng: &mut Generator) -> Result<Split> {
    const WEEK: [f64; 7] = [0.8, 0.85, 0.9, 1.0, 1.35, 1.6, 0.5];
    let (mut table, days) = (Split::new("date,orders"), steps(731));
    let swings = draw("von-karman(0.15, 60)", &days, 1, rng)?;
    for (day, swing) in swings.iter().enumerate() {
        let orders = rng.poisson(12.0 * WEEK[day % 7] * swing.exp());
        let date = Times::default().date(NEW_YEAR + day as f64);
        table.push(day >= 700, format!("{date},{orders}"));
    }
    Ok(table)
}

/// A star that brightens quickly and fades slowly, seen on some nights of three seasons.
fn star(rng: &mut Generator) -> Result<Split> {
    const PERIOD: f64 = 0.5672;
    const HARMONICS: [f64; 4] = [0.33, 0.16, 0.09, 0.04];
    let mut table = Split::new("mjd,magnitude,error");
    for night in (0..1100).filter(|night| night % 365 < 180) {
        if rng.uniform() < 0.15 {
            let time = 60_000.0 + f64::from(night) + rng.within(0.1..0.4);
            let waves = HARMONICS.iter().zip(1..);
            let wave = waves.map(|(size, k)| size * (TAU * f64::from(k) * time / PERIOD).sin());
            let error = rng.within(0.02..0.06);
            let magnitude = 16.0 - wave.sum::<f64>() + error * rng.normal();
            table.push(false, format!("{time:.4},{magnitude:.3},{error:.3}"));
        }
    }
    Ok(table)
}

/// A self-affine surface as a matrix with three round holes, whose cells are the hidden rows.
fn surface(rng: &mut Generator) -> Result<Split> {
    const SIDE: u32 = 48;
    const HOLES: [(f64, f64, f64); 3] = [(12.0, 14.0, 6.0), (34.0, 30.0, 4.0), (18.0, 38.0, 2.5)];
    let cells = (0..SIDE * SIDE).flat_map(|cell| [cell % SIDE, cell / SIDE].map(f64::from));
    let x: Vec<f64> = cells.collect();
    let heights = draw("self-affine(1, 0.8, 0.04)", &x, 2, rng)?;
    let mut table = Split::new("x1,x2,y");
    let mut texts = Vec::new();
    for (&[x1, x2], height) in x.as_chunks().0.iter().zip(heights) {
        let text = format!("{:.2}", height + 0.03 * rng.normal());
        let is_lost = HOLES
            .iter()
            .any(|&(across, down, radius)| (x1 - across).hypot(x2 - down) < radius);
        table
            .hidden
            .extend(is_lost.then(|| format!("{x1},{x2},{text}")));
        texts.push(if is_lost { "NA".into() } else { text });
    }
    table.seen = texts
        .chunks(SIDE as usize)
        .map(|row| row.join(","))
        .collect();
    Ok(table)
}

/// A log-normal field whose patches are three times as long as wide, and point 30° north of east.
fn soil(rng: &mut Generator) -> Result<Split> {
    let places: Vec<[f64; 2]> = (0..600)
        .map(|_| [rng.within(0.0..12.0), rng.within(0.0..8.0)])
        .collect();
    let (sin, cos) = 30_f64.to_radians().sin_cos();
    let turned =
        |&[east, north]: &[f64; 2]| [(cos * east + sin * north) / 3.0, cos * north - sin * east];
    let x: Vec<f64> = places.iter().flat_map(turned).collect();
    let field = draw("2.6 / (1 + 13 * f^2)^2.5", &x, 2, rng)?;
    let mut table = Split::new("east,north,lead");
    for (row, ([east, north], value)) in places.iter().zip(field).enumerate() {
        let lead = 50.0 * (value + 0.15 * rng.normal()).exp();
        table.push(row >= 400, format!("{east:.2},{north:.2},{lead:.1}"));
    }
    Ok(table)
}

/// Heights by the first model of Preece and Baines (1978), at uneven visits. The first child's are hidden from 11 on.
fn growth(rng: &mut Generator) -> Result<Split> {
    let mut table = Split::new("child,age,height");
    for child in 1..=80 {
        let [adult, spurt, timing] =
            [(174.0, 6.5), (12.0, 0.3), (14.0, 0.9)].map(|(mean, sd)| mean + sd * rng.normal());
        let mut age = rng.within(2.0..4.0);
        while age < 19.0 {
            let rates = (1.54 * (age / timing - 1.0)).exp() + (1.2 * (age - timing)).exp();
            let height = adult - 2.0 * spurt / rates + 0.5 * rng.normal();
            table.push(
                child == 1 && age > 11.0,
                format!("{child},{age:.1},{height:.1}"),
            );
            age += rng.within(0.8..2.4);
        }
    }
    Ok(table)
}

/// Three hourly temperatures that share the day and the weather. The second is lost for three days.
fn sensors(rng: &mut Generator) -> Result<Split> {
    let (mut table, hours) = (Split::new("time,roof,yard,cellar"), steps(14 * 24));
    table.hidden = vec!["time,yard".into()];
    let weather = draw("damped-oscillator(3, 0.012, 0.7)", &hours, 1, rng)?;
    for (hour, weather) in hours.into_iter().zip(weather) {
        let day = |lag: f64| (TAU * (hour - 9.0 - lag) / 24.0).sin();
        let [roof, yard, cellar] = [
            15.0 + weather + 4.0 * day(0.0),
            14.0 + 0.8 * weather + 2.5 * day(1.0),
            11.0 + 0.3 * weather + 0.5 * day(5.0),
        ]
        .map(|value| format!("{:.1}", value + 0.3 * rng.normal()));
        let time = Times::default().spell(NEW_YEAR + 121.0 + hour / 24.0, Detail::Moment, None);
        let is_lost = (192.0..264.0).contains(&hour);
        table
            .hidden
            .extend(is_lost.then(|| format!("{time},{yard}")));
        let yard = if is_lost { "" } else { &yard };
        table.seen.push(format!("{time},{roof},{yard},{cellar}"));
    }
    Ok(table)
}

/// Writes every table into `folder`.
pub fn write(folder: &Path) -> Result<()> {
    type Maker = fn(&mut Generator) -> Result<Split>;
    let makers: [(&str, Maker); 6] = [
        ("orders", orders),
        ("star", star),
        ("surface", surface),
        ("soil", soil),
        ("growth", growth),
        ("sensors", sensors),
    ];
    for (name, make) in makers {
        let Split { seen, hidden } = make(&mut Generator::new(1))?;
        for (ending, lines) in [("csv", seen), ("test.csv", hidden)] {
            if lines.len() > 1 {
                std::fs::write(
                    folder.join(format!("{name}.{ending}")),
                    lines.join("\n") + "\n",
                )?;
            }
        }
    }
    Ok(())
}
