//! Each move, alone in a search, finds what it is for.

use std::f64::consts::TAU;

use spectral_core::internal::{halton, linspace};
use spectral_core::{Generator, Points};
use spectral_gp::family::{Gamma, Hurdle, Poisson, StudentT};
use spectral_gp::{Data, Gp, Transform, Trend};
use spectral_kernels::{Smoothness, Terrain};

use super::*;
use crate::terms::{
    Band, Flat, Level, Mean, Noise, NoiseCurve, NoiseField, Period, Scale, Scatter, Season, Step,
    Transformed, WildRows,
};
use crate::{Candidate, Part, Rows, Search, Term};

const ROWS: usize = 301;
const STEP: f64 = 2.0 / (ROWS - 1) as f64;

/// Each value is a function of its x and of a standard normal number.
fn rows_at(x: &[f64], value: impl Fn(f64, f64) -> f64) -> Rows {
    let mut rng = Generator::new(1);
    let y: Vec<f64> = x.iter().map(|&x| value(x, rng.normal())).collect();
    Rows::new(Data::new(x, &y).unwrap()).unwrap()
}

fn rows(value: impl Fn(f64, f64) -> f64) -> Rows {
    rows_at(&linspace(-1.0, 1.0, ROWS), value)
}

fn part(term: impl Term) -> Part {
    Part::new(term).unwrap()
}

fn background(lengthscale: f64) -> Part {
    Band::background(Smoothness::ThreeHalves)
        .part(0.5, lengthscale)
        .unwrap()
}

fn cycle(frequency: f64) -> Part {
    Band::cycle(frequency).part(0.5, 1.0).unwrap()
}

/// The best candidate, from these parts with a constant trend and noise.
fn searched(rows: &Rows, parts: &[Part], own: impl Move) -> Candidate {
    let rest = [part(Noise), part(Mean(Trend::Constant))];
    let start = parts.iter().cloned().chain(rest).collect();
    let search = Search::new(rows).with_start(vec![start]).with_move(own);
    search.run(None).unwrap().members.swap_remove(0).candidate
}

/// The last band's part and term.
fn last_band(found: &Candidate) -> (&Part, &Band) {
    let (index, band) = found.find::<Band>().last().unwrap();
    (&found.parts()[index], band)
}

fn season(found: &Candidate) -> (&Part, &Season) {
    let part = found
        .part::<Season>()
        .unwrap_or_else(|| panic!("{found:?}"));
    (part, part.as_term().unwrap())
}

fn assert_near(found: f64, expected: f64, share: f64) {
    assert!(
        (found / expected - 1.0).abs() < share,
        "{found} is not {expected}"
    );
}

/// 1 over this share of each period, and otherwise 0.
fn pulse(x: f64, period: f64, share: f64) -> f64 {
    f64::from(((x + 1.0) / period + 1e-9).fract() < share)
}

#[test]
fn cycles_finds_a_tone() {
    let found = searched(&rows(|x, z| (83.0 * x).sin() + z), &[part(Flat)], Cycles);
    assert_near(last_band(&found).0.value("frequency"), 83.0, 0.01);
}

#[test]
fn harmonics_adds_the_third() {
    let rows = rows(|x, z| (40.0 * x).sin() + 0.4 * (120.0 * x).sin() + 0.3 * z);
    let found = searched(&rows, &[part(Flat), cycle(40.0)], Harmonics);
    assert_eq!(last_band(&found).1.harmonics, [1, 3]);
}

#[test]
fn seasons_finds_a_whole_period_and_prefers_the_calendars() {
    let rows = rows(|x, z| pulse(x, 9.0 * STEP, 0.2) + 0.3 * z);
    let found = searched(&rows, &[part(Flat)], Seasons::default());
    assert_eq!(season(&found).1.source(), Period::Steps(9));
    let calendar = vec![9.0 * STEP, 50.0 * STEP];
    let found = searched(&rows, &[part(Flat)], Seasons { calendar });
    assert_eq!(season(&found).1.source(), Period::Known);
    assert_eq!(found.find::<Season>().count(), 1);
}

#[test]
fn periods_divides_a_multiple_of_the_true_one() {
    let rows = rows(|x, z| pulse(x, 22.0 / 3.0 * STEP, 0.5) + 0.1 * z);
    let start = Season::held(22.0 * STEP, Period::Steps(22), rows.layout());
    let found = searched(&rows, &[part(Flat), part(start)], Periods);
    assert_near(season(&found).0.value("period"), 22.0 / 3.0 * STEP, 0.002);
}

#[test]
fn folding_finds_narrow_dips() {
    let x = linspace(-1.0, 1.0, 900);
    let found = searched(
        &rows_at(&x, |x, z| z - 3.0 * pulse(x, 0.2317, 0.05)),
        &[part(Flat)],
        Folding,
    );
    assert_near(season(&found).0.value("period"), 0.2317, 0.005);
}

#[test]
fn scan_finds_a_cycle_far_faster_than_uneven_rows() {
    let mut rng = Generator::new(2);
    let mut x: Vec<f64> = (0..80).map(|_| rng.within(-1.0..1.0)).collect();
    x.sort_by(f64::total_cmp);
    let found = searched(
        &rows_at(&x, |x, z| (9000.0 * x).sin() + 0.2 * z),
        &[background(0.5)],
        Scan,
    );
    assert_near(last_band(&found).0.value("frequency"), 9000.0, 1e-4);
}

#[test]
fn ridges_finds_a_chirp() {
    let rows = rows(|x, z| (150.0 * x + 50.0 * x * x).sin() + 0.4 * z);
    let found = searched(&rows, &[part(Flat)], Ridges);
    assert_near(last_band(&found).0.value("sweep"), 100.0, 0.05);
}

#[test]
fn phases_finds_a_slow_sweep() {
    let rows = rows(|x, z| (100.0 * x + 3.0 * x * x).sin() + 0.3 * z);
    let found = searched(&rows, &[part(Flat), cycle(100.0)], Phases);
    assert_near(last_band(&found).0.value("sweep"), 6.0, 0.2);
}

#[test]
fn envelopes_finds_a_growing_cycle() {
    let rows = rows(|x, z| (1.5 * x).exp() * (60.0 * x).sin() + 0.1 * z);
    let found = searched(&rows, &[part(Flat), cycle(60.0)], Envelopes);
    let (part, band) = last_band(&found);
    let kernel = band.kernel_at(part).unwrap();
    assert_near(
        kernel.strength(0.5) / kernel.strength(-0.5),
        1.5_f64.exp(),
        0.3,
    );
}

#[test]
fn noise_curves_finds_growing_noise_and_leaves_even_noise() {
    let has_curve = |growth: f64| {
        let found = searched(
            &rows(|x, z| (growth * x).exp() * z),
            &[part(Flat)],
            NoiseCurves,
        );
        found.part::<NoiseCurve>().is_some()
    };
    assert!(has_curve(0.8) && !has_curve(0.0));
}

#[test]
fn modulations_finds_a_strength_that_repeats() {
    let x = linspace(-1.0, 1.0, 800);
    let found = searched(
        &rows_at(&x, |x, z| (0.7 * (47.0 * x).cos()).exp() * z),
        &[part(Flat)],
        Modulations,
    );
    assert_near(
        last_band(&found).0.value("modulation_frequency"),
        47.0,
        0.01,
    );
}

#[test]
fn levels_tells_a_walk_from_a_line_in_noise() {
    let sum = std::cell::Cell::new(0.0);
    let walk = rows(|_, z| sum.replace(sum.get() + z));
    assert!(
        searched(&walk, &[background(0.3)], Levels)
            .part::<Level>()
            .is_some()
    );
    let line = searched(&rows(|x, z| x + z), &[background(0.3)], Levels);
    assert!(line.part::<Flat>().is_some(), "{line:?}");
    assert_eq!(
        line.find().next().map(|own: (_, &Mean)| own.1.0),
        Some(Trend::Linear)
    );
}

#[test]
fn slopes_takes_a_slope_only_where_there_is_one() {
    for (slope, trend) in [(0.5, Trend::Linear), (0.0, Trend::Constant)] {
        let found = searched(&rows(|x, z| slope * x + z), &[part(Flat)], Slopes);
        assert_eq!(
            found.find().next().map(|own: (_, &Mean)| own.1.0),
            Some(trend)
        );
    }
}

#[test]
fn second_scale_adds_fine_detail() {
    let detail = std::cell::Cell::new(0.0);
    let rows = rows(|x, z| 30.0 * (4.0 * x).sin() + detail.replace(0.7 * detail.get() + z));
    let found = searched(&rows, &[background(0.5)], SecondScale);
    assert_eq!(found.find::<Band>().count(), 2, "{found:?}");
}

#[test]
fn smoothnesses_smooths_a_smooth_curve() {
    let found = searched(
        &rows(|x, z| (6.0 * x).sin() + 0.01 * z),
        &[background(0.3)],
        Smoothnesses,
    );
    assert_eq!(last_band(&found).1.smoothness, Smoothness::FiveHalves);
}

#[test]
fn simplify_merges_a_harmonic_and_drops_an_idle_cycle() {
    let rows = rows(|x, z| (40.0 * x).sin() + 0.5 * (80.0 * x).sin() + 0.3 * z);
    let found = searched(
        &rows,
        &[part(Flat), cycle(40.0), cycle(80.0), cycle(213.0)],
        Simplify,
    );
    assert_eq!(found.find::<Band>().count(), 1, "{found:?}");
    assert_eq!(last_band(&found).1.harmonics, [1, 2]);
}

#[test]
fn simplify_takes_a_smoothly_changing_season_for_a_band() {
    let wave = |x: f64, z: f64| {
        (5.0 * x).cos() * (60.0 * x).sin() + (7.0 * x).sin() * (60.0 * x).cos() + 0.05 * z
    };
    let season = part(Season::new(TAU / 60.0, Period::Free, 3));
    let found = searched(&rows(wave), &[part(Flat), season], Simplify);
    assert!(found.part::<Season>().is_none());
    assert_near(last_band(&found).0.value("frequency"), 60.0, 0.1);
}

#[test]
fn steps_places_a_shift() {
    let rows = rows(|x, z| 5.0 * f64::from(x > 0.201) + z);
    let found = searched(&rows, &[part(Flat)], Steps::default());
    let places: Vec<usize> = found.find().map(|own: (_, &Step)| own.1.place()).collect();
    assert_eq!(places, [181]);
}

#[test]
fn set_aside_takes_a_wild_row_and_leaves_a_pattern() {
    let wild = |period: f64| {
        let rows = rows(|x, z| z + 1000.0 * pulse(x + 3.0 * STEP, period * STEP, 0.5 / period));
        let found = searched(&rows, &[part(Flat)], SetAside);
        found
            .find()
            .next()
            .map(|own: (_, &WildRows)| own.1.places().to_vec())
    };
    assert_eq!((wild(200.0), wild(50.0)), (Some(vec![197]), None));
}

#[test]
fn transforms_takes_the_logarithm_of_growth() {
    let all = Transforms(vec![Transform::None, Transform::Log, Transform::Sqrt]);
    let found = searched(
        &rows(|x, z| (2.0 * x + 0.3 * z).exp()),
        &[background(0.5)],
        all,
    );
    assert_eq!(
        found.find().next().map(|own: (_, &Transformed)| own.1.0),
        Some(Transform::Log)
    );
}

#[test]
fn families_tells_tails_counts_and_the_gaussian_apart() {
    let family = |rows: Rows, other: Scatter| {
        let families = Families {
            noise: Some(part(Noise)),
            has_gaussian: true,
            others: vec![part(other)],
        };
        let found = searched(&rows, &[background(0.5)], families);
        found.part::<Scatter>().is_some()
    };
    let tails = || Scatter::new("tails", Box::new(StudentT::new(4.0).unwrap()), -2.0);
    assert!(family(rows(|_, z| z * z * z + z), tails()) && !family(rows(|_, z| z), tails()));

    let rng = std::cell::RefCell::new(Generator::new(3));
    let count = |x: f64, _| {
        let rate = (1.5 * (TAU * x).sin()).exp();
        let mut time = 0.0;
        let mut arrives = || {
            time -= rng.borrow_mut().uniform().ln();
            (time < rate).then_some(())
        };
        std::iter::from_fn(&mut arrives).count() as f64
    };
    assert!(family(
        rows(count).counted(),
        Scatter::new("counts", Box::new(Poisson), 0.0)
    ));
}

#[test]
fn hurdles_gives_zeros_their_own_probability() {
    let family = Hurdle::new(Gamma::new(1.0).unwrap(), 1.0, 5.0).unwrap();
    let hurdle = part(Scatter::new("hurdle", Box::new(family), 0.0));
    let amounts = rows(|_, z| if z > 0.3 { 4.0 + z } else { 0.0 })
        .with_resolution(0.01)
        .with_mass_at_zero();
    assert!(
        searched(&amounts, &[background(0.5)], Hurdles(hurdle))
            .part::<Scatter>()
            .is_some()
    );
}

#[test]
fn octaves_parts_an_early_low_band_from_a_late_high_one() {
    let x = linspace(-1.0, 1.0, 900);
    let draw = |band: Part, seed| {
        let kernel = band.as_term::<Band>().unwrap().kernel_at(&band).unwrap();
        Gp::new(kernel).sample(&x, 1, seed).unwrap()
    };
    let low = draw(background(0.02), 1);
    let high = draw(Band::cycle(500.0).part(0.1, 0.008).unwrap(), 2);
    let burst = |x: f64| (-4.0 * x * x).exp();
    let value =
        |row: usize| low[(row, 0)] * burst(x[row] + 0.4) + high[(row, 0)] * burst(x[row] - 0.4);
    let rows = Rows::new(Data::new(&x, &(0..x.len()).map(value).collect::<Vec<_>>()).unwrap());
    let changing = Band::background(Smoothness::ThreeHalves)
        .changed(|own| own.envelope = Some(curves::LONG_BURST));
    let found = searched(
        &rows.unwrap(),
        &[changing.part(0.5, 0.02).unwrap()],
        Octaves,
    );
    let rise = |(_, part, band): (usize, &Part, &Band)| {
        let kernel = band.kernel_at(part).unwrap();
        kernel.strength(0.4) / kernel.strength(-0.4)
    };
    let rises: Vec<f64> = common::bands(&found).map(rise).collect();
    let (is_late, is_early) = (|own: &f64| *own > 3.0, |own: &f64| *own < 0.33);
    assert!(
        rises.iter().any(is_late) && rises.iter().any(is_early),
        "{rises:?}"
    );
}

/// A Matérn field with lengths along and across a direction, at 300 places.
fn field(smoothness: Smoothness, lengths: [f64; 2], seed: u64) -> (Vec<f64>, Vec<f64>) {
    let place = |row: usize| [0, 1].map(|axis| 2.0 * halton(row, axis) - 1.0);
    let x: Vec<f64> = (1..=300).flat_map(place).collect();
    let gp = Gp::new(Terrain::turned(smoothness, 1.0, lengths, 45.0).unwrap());
    let draw = gp.sample(Points::new(&x, 2).unwrap(), 1, seed).unwrap();
    (x, draw.col_as_slice(0).to_vec())
}

/// What a move makes of one fairly smooth scale, where the noise has this size at each place.
fn mapped((x, mut y): (Vec<f64>, Vec<f64>), noise: fn(&[f64]) -> f64, own: impl Move) -> Candidate {
    let mut rng = Generator::new(9);
    y.iter_mut()
        .zip(x.chunks(2))
        .for_each(|(y, x)| *y += noise(x) * rng.normal());
    let rows = Rows::new(Data::from_vecs(x, 2, y).unwrap()).unwrap();
    searched(
        &rows,
        &[part(Scale::new(Smoothness::ThreeHalves, vec![0, 1]))],
        own,
    )
}

fn first_scale(found: &Candidate) -> &Scale {
    found.find::<Scale>().next().unwrap().1
}

#[test]
fn roughnesses_goes_either_way() {
    for truth in [Smoothness::Half, Smoothness::Gaussian] {
        let found = mapped(field(truth, [0.4, 0.4], 1), |_| 0.01, Roughnesses);
        assert_eq!(first_scale(&found).smoothness, truth);
    }
}

#[test]
fn turns_only_where_the_contours_do() {
    for (lengths, is_turned) in [([0.8, 0.2], true), ([0.4, 0.4], false)] {
        let turns = Turns {
            plain: vec![0, 1],
            turned: vec![0, 1],
            is_sheared: true,
        };
        let found = mapped(field(Smoothness::ThreeHalves, lengths, 1), |_| 0.05, turns);
        assert_eq!(first_scale(&found).is_sheared, is_turned);
    }
}

#[test]
fn splits_finds_a_second_scale() {
    let (x, mut y) = field(Smoothness::ThreeHalves, [0.2, 0.2], 1);
    let slow = x.chunks(2).map(|x| 30.0 * (5.0 * x[0]).sin());
    y.iter_mut().zip(slow).for_each(|(y, slow)| *y += slow);
    let found = mapped((x, y), |_| 0.01, Splits);
    assert!(found.find::<Scale>().count() > 1, "{found:?}");
}

#[test]
fn fields_only_where_the_noise_changes() {
    let has_field = |noise| {
        let found = mapped(
            field(Smoothness::ThreeHalves, [1.0, 1.0], 1),
            noise,
            Fields { dim: 2 },
        );
        found.part::<NoiseField>().is_some()
    };
    assert!(has_field(|x| 0.2 * (1.5 * x[0]).exp()) && !has_field(|_| 0.2));
}

#[test]
fn own_cycles_finds_a_tone_whose_phase_differs_between_records() {
    let points = linspace(-1.0, 1.0, 60);
    let x: Vec<f64> = (0..720).map(|row| points[row / 12]).collect();
    let mut rng = Generator::new(1);
    let phases = rng.normals(12);
    let value = |row: usize| (37.0 * x[row] + 9.0 * phases[row % 12]).sin() + rng.normal();
    let data = Data::new(&x, &(0..720).map(value).collect::<Vec<_>>()).unwrap();
    let data = data.with_records((0..720).map(|row| row % 12).collect());
    let found = searched(&Rows::new(data.unwrap()).unwrap(), &[part(Flat)], OwnCycles);
    assert_near(last_band(&found).0.value("frequency"), 37.0, 0.02);
}
