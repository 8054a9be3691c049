//! The filter against the dense solver, and the derivatives against differences.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use spectral_core::linalg::{column, entries, max_difference, product};
use spectral_core::{Generator, Mat};
use spectral_gp::Data;
use spectral_kernels::Smoothness;

use crate::blocks::Block;
use crate::coupling::projected;
use crate::objective::Evaluation;
use crate::sample::Sample;
use crate::system::{Asked, Spread};
use crate::{Base, Cells, Posterior, Process, Questions, Shape, Station, dense, filter};

const OUTPUTS: usize = 3;

/// Cells on a grid, of which some are missing and some come twice, with known errors and a covariate.
fn cells(rng: &mut Generator, dim: usize, count: usize) -> Cells {
    let x: Vec<f64> = (0..count * dim)
        .map(|_| rng.index(0..25) as f64 / 12.0 - 1.0)
        .collect();
    let data = Data::from_vecs(x, dim, rng.normals(count)).unwrap();
    let data = data
        .with_sigma((0..count).map(|_| 0.3 * rng.uniform()).collect())
        .unwrap();
    let outputs = (0..count).map(|_| rng.index(0..OUTPUTS)).collect();
    Cells::new(
        data.with_covariate(rng.normals(count)).unwrap(),
        outputs,
        OUTPUTS,
    )
    .unwrap()
}

fn stations(rng: &mut Generator, count: usize) -> Vec<Station> {
    let station = |_| Station {
        place: [rng.normal(), rng.normal(), 0.0],
        size: 0.3 * rng.normal(),
    };
    (0..count).map(station).collect()
}

/// Every kind of term that suits the base and the inputs, with matrices at random.
fn process(rng: &mut Generator, base: Base, dim: usize, has_delays: bool) -> Process {
    let has_angles = base == Base::Apart;
    let mut own = Process::bare(base, dim, OUTPUTS, 1).unwrap();
    own.blocks = vec![Block::whole(OUTPUTS)];
    let mut shapes = [
        Smoothness::Half,
        Smoothness::ThreeHalves,
        Smoothness::FiveHalves,
    ]
    .map(Shape::Background)
    .to_vec();
    for (harmonics, has_angles) in [(vec![1, 3], false), (vec![1], has_angles)]
        .into_iter()
        .filter(|_| dim == 1)
    {
        shapes.push(Shape::Cycle {
            harmonics,
            is_known: false,
            has_angles,
        });
    }
    for shape in shapes.into_iter().chain([Shape::Slope]) {
        own = own
            .with(shape, 0.3, rng.within(0.2..1.0), rng.within(3.0..9.0))
            .unwrap();
    }
    own = own.freed();
    for term in &mut own.terms {
        term.base
            .iter_mut()
            .for_each(|own| *own += 0.3 * rng.normal());
        for departure in &mut term.departures {
            let x = rng.normal_matrix(departure.len().isqrt(), departure.len().isqrt()) * 0.4;
            *departure =
                entries(projected(&x + x.transpose(), term.shape.width()).as_ref()).collect();
        }
    }
    own.delays = rng
        .normals(OUTPUTS * usize::from(has_delays))
        .iter()
        .map(|own| 0.2 * own)
        .collect();
    own
}

proptest! {
    #![proptest_config(Config { cases: 12, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn the_filter_agrees_with_the_dense_solver(seed: u64, has_delays: bool, count in 1_usize..90) {
        let mut rng = Generator::new(seed);
        let (cells, queries) = (cells(&mut rng, 1, count), cells(&mut rng, 1, 12));
        let process = process(&mut rng, Base::Apart, 1, has_delays);
        let (parts, piece) = (process.parts(0).unwrap(), process.piece(&cells, 0, (0..count).collect()));
        let (system, sites) = (process.system(&parts, &piece), &process.piece(&queries, 0, (0..12).collect()).sites);
        let expected = dense::likelihood(&system, &piece.y).unwrap();
        prop_assert!((filter::likelihood(&system, &piece.y).unwrap() - expected).abs() < 1e-8);
        for (spread, only) in [(Spread::Each, None), (Spread::Joint, None), (Spread::Each, Some(6))] {
            let asked = Asked { sites, mixes: &[], only, spread };
            let [own, expected] = [filter::answer, dense::answer].map(|answer| answer(&system, column(&piece.y), &asked).unwrap());
            prop_assert!(max_difference(own.means.as_ref(), expected.means.as_ref()) < 1e-8);
            prop_assert!(max_difference(own.covariance.as_ref(), expected.covariance.as_ref()) < 1e-8);
        }
    }

    #[test]
    fn the_derivatives_match_differences(seed: u64, kind in 0..4) {
        let (mut rng, dim) = (Generator::new(seed), 1 + usize::from(kind == 0));
        let base = if kind == 1 { Base::Stations(stations(&mut rng, OUTPUTS)) } else { Base::Apart };
        let (cells, process) = (cells(&mut rng, dim, 60), process(&mut rng, base, dim, kind == 2));
        let sample = Sample::whole(&process, &cells, 0.1);
        let at = Evaluation::new(&process, &sample).unwrap();
        let slope = |change: &dyn Fn(&mut Process, f64)| {
            let [up, down] = [1e-5, -1e-5].map(|step| {
                let mut own = process.clone();
                change(&mut own, step);
                sample.likelihood(&own).unwrap()
            });
            (up - down) / 2e-5
        };
        for (index, belief) in process.beliefs(0.1).into_iter().enumerate().filter(|own| own.1.sd > 0.0) {
            let expected = slope(&|own, step| {
                let mut raw = own.scalars();
                raw[index] += step;
                own.set_scalars(&raw);
            });
            prop_assert!((at.scalars[index] - expected).abs() < 1e-4 * (1.0 + expected.abs()), "{index} {belief:?}: {} {expected}", at.scalars[index]);
        }
        for (index, term) in process.terms.iter().enumerate().filter(|own| !own.1.departures.is_empty()) {
            let own = &at.matrices[0][index].departure;
            let change = rng.normal_matrix(own.nrows(), own.nrows());
            let change = projected(&change + change.transpose(), term.shape.width());
            let found = spectral_core::linalg::inner_product(own.as_ref(), change.as_ref());
            let change: Vec<f64> = entries(change.as_ref()).collect();
            let expected = slope(&|own, step| spectral_core::linalg::add_scaled(&mut own.terms[index].departures[0], step, &change));
            prop_assert!((found - expected).abs() < 1e-4 * (1.0 + expected.abs()), "{index}: {found} {expected}");
        }
    }
}

#[test]
fn a_tape_in_stretches_gives_the_same_derivatives() {
    let mut rng = Generator::new(1);
    let (count, process) = (6000, process(&mut rng, Base::Apart, 1, true));
    let mut cells = cells(&mut rng, 1, count);
    cells.data = cells
        .data
        .with_x((0..count).map(|row| row as f64 / 100.0).collect())
        .unwrap();
    let sample = Sample::whole(&process, &cells, 0.1);
    let (at, mut moved) = (Evaluation::new(&process, &sample).unwrap(), process.clone());
    moved.noise[0] += 1e-6;
    let expected = (sample.likelihood(&moved).unwrap() - at.value) / 1e-6;
    assert!((at.scalars[at.scalars.len() - 1 - OUTPUTS] / expected - 1.0).abs() < 1e-4);
}

/// A station with no rows is what a new place would be.
#[test]
fn a_new_place_is_a_station_with_no_rows() {
    let mut rng = Generator::new(2);
    let mut all = stations(&mut rng, OUTPUTS + 2);
    all.iter_mut().for_each(|own| own.size = 0.0);
    let (cells, queries) = (cells(&mut rng, 1, 50), cells(&mut rng, 1, 8));
    let few = process(&mut rng, Base::Stations(all[..OUTPUTS].to_vec()), 1, false)
        .in_blocks(vec![Block::whole(OUTPUTS)]);
    let mut more = few.in_blocks(vec![Block::whole(all.len())]);
    more.base = Base::Stations(all.clone());
    more.noise.extend([0.0; 2]);
    let (outputs, places) = (&[3, 4, 3, 4, 0, 3, 4, 1], [all[3].place, all[4].place]);
    let ask = |posterior: Posterior, places: &[[f64; 3]]| {
        let questions = Questions {
            queries: queries.data.queries(),
            outputs,
            places,
        };
        (
            posterior.predict(&questions).unwrap(),
            posterior.covariance(&questions).unwrap(),
        )
    };
    let own = ask(Posterior::new(few, cells.clone()).unwrap(), &places);
    let expected = ask(
        Posterior::new(
            more,
            Cells {
                count: all.len(),
                ..cells
            },
        )
        .unwrap(),
        &[],
    );
    assert!(max_difference(column(&own.0.mean), column(&expected.0.mean)) < 1e-8);
    assert!(
        max_difference(
            column(&own.0.variance_obs),
            column(&expected.0.variance_obs)
        ) < 1e-8
    );
    assert!(max_difference(own.1.as_ref(), expected.1.as_ref()) < 1e-8);
}

#[test]
fn draws_have_the_posterior_and_rows_left_out_their_predictions() {
    let mut rng = Generator::new(3);
    let at_stations = Base::Stations(stations(&mut rng, OUTPUTS));
    for (base, dim) in [(Base::Apart, 1), (Base::Apart, 2), (at_stations, 1)] {
        let places: &[[f64; 3]] = if base == Base::Apart {
            &[]
        } else {
            &[[0.1, 0.2, 0.0]]
        };
        let (cells, queries) = (cells(&mut rng, dim, 20), cells(&mut rng, dim, 5));
        let process = process(&mut rng, base, dim, dim == 1 && places.is_empty());
        let posterior = Posterior::new(process.clone(), cells.clone()).unwrap();
        let outputs = &[0, 1, 2, 2 + places.len(), 2 + places.len()];
        let (questions, count) = (
            Questions {
                queries: queries.data.queries(),
                outputs,
                places,
            },
            20_000,
        );
        let (mean, covariance) = (
            posterior.predict(&questions).unwrap().mean,
            posterior.covariance(&questions).unwrap(),
        );
        let draws = posterior.sample(&questions, count, 1).unwrap();
        let centred = Mat::from_fn(5, count, |i, j| draws[(i, j)] - mean[i]);
        let scatter = product(centred.as_ref(), centred.transpose()) / count as f64;
        assert!(
            max_difference(scatter.as_ref(), covariance.as_ref()) < 0.04 * covariance.norm_max()
        );

        let (rest, first) = (
            cells.select(&Vec::from_iter(1..20)).unwrap(),
            cells.select(&[0]).unwrap(),
        );
        let questions = Questions {
            queries: first.data.queries(),
            outputs: &first.outputs,
            places: &[],
        };
        let (own, expected) = (
            posterior.leave_one_out().unwrap(),
            Posterior::new(process, rest)
                .unwrap()
                .predict(&questions)
                .unwrap(),
        );
        assert!(
            (own.mean[0] - expected.mean[0]).abs() + (own.variance[0] - expected.variance[0]).abs()
                < 1e-8
        );
    }
}

#[test]
fn the_cross_spectrum_integrates_to_the_covariance() {
    let mut rng = Generator::new(4);
    let (mut cells, mut process) = (
        cells(&mut rng, 1, 1),
        process(&mut rng, Base::Apart, 1, true),
    );
    process.terms.retain(|own| !own.shape.is_fixed());
    cells.data = cells.data.with_sigma(vec![1e9]).unwrap();
    let queries = Data::new(&[0.3, 0.0], &[0.0; 2])
        .unwrap()
        .with_covariate(vec![0.0; 2])
        .unwrap();
    let questions = Questions {
        queries: queries.queries(),
        outputs: &[0, 1],
        places: &[],
    };
    let expected = Posterior::new(process.clone(), cells)
        .unwrap()
        .covariance(&questions)
        .unwrap()[(0, 1)];
    let own = process.neighbourhood(0).unwrap();
    let at = |w: f64| 0.04 * (own.density(0, 1, w) * spectral_core::Complex64::cis(0.3 * w)).re;
    let found: f64 = (0..100_000).map(|k| at(0.02 * (f64::from(k) + 0.5))).sum();
    assert!((found - expected).abs() < 1e-4, "{found} {expected}");
}
