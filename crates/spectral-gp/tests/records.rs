//! Rows in records, against each record solved by itself.

mod common;

use common::{assert_close, assert_gradient};
use spectral_core::Generator;
use spectral_core::internal::linspace;
use spectral_features::{FourierBasis, Summary};
use spectral_gp::family::Poisson;
use spectral_gp::{Data, Gp, Solver, Trend};
use spectral_kernels::{Lsk, Matern, Rbf, Smoothness};

/// Six records on one grid, three with points of their own, and one of a single row.
fn records() -> Vec<Data> {
    let mut rng = Generator::new(1);
    let mut record = |index: usize| {
        let x: Vec<f64> = match index {
            ..6 => linspace(-1.0, 1.0, 20),
            6..9 => (0..5 * index).map(|_| rng.within(-1.0..1.0)).collect(),
            _ => vec![0.3],
        };
        let phase = 3.0 * rng.normal();
        let y = x
            .iter()
            .map(|x| (4.0 * x + phase).sin() + 0.2 * rng.normal());
        Data::new(&x, &y.collect::<Vec<_>>()).unwrap()
    };
    (0..10).map(&mut record).collect()
}

/// Their rows, last first.
fn joined(records: &[Data]) -> Data {
    let numbered = |(index, own): (usize, &Data)| {
        own.clone()
            .with_records(vec![7 * index; own.rows()])
            .unwrap()
    };
    let each = records.iter().enumerate().map(numbered);
    let all = each
        .reduce(|all, own| all.followed_by(&own).unwrap())
        .unwrap();
    all.select(&Vec::from_iter((0..all.rows()).rev())).unwrap()
}

fn apart(gp: &Gp, records: &[Data]) -> f64 {
    let gp = gp.clone().solver(Solver::Exact);
    let each = records.iter().map(|own| gp.condition(own).unwrap());
    each.map(|own| own.log_marginal_likelihood()).sum()
}

#[test]
fn the_likelihood_is_the_sum_over_the_records_under_each_solver() {
    let matern = Gp::new(Matern::new(Smoothness::ThreeHalves, 1.0, 0.4).unwrap());
    let density = Gp::from_density(Lsk::new(1.0).unwrap());
    let with_errors = |own: &Data| {
        let errors = own.x().axis(0).map(|x| 0.1 + x * x).collect();
        own.clone().with_sigma(errors).unwrap()
    };
    for records in [records(), records().iter().map(with_errors).collect()] {
        for (gp, solver) in [
            (&matern, Solver::Auto),
            (&matern, Solver::Exact),
            (&matern, Solver::StateSpace),
            (&density, Solver::Auto),
        ] {
            let gp = gp.clone().noise_sd(0.3).trend(Trend::None).solver(solver);
            let rows = joined(&records);
            let found = gp.condition(&rows).unwrap().log_marginal_likelihood();
            assert_close(&[found], &[apart(&gp, &records)], 1e-6, "likelihood");
            let with_trend = gp.clone().trend(Trend::Linear).likelihood(&rows).unwrap();
            assert_gradient(&with_trend, &gp.raw_values(), 1e-4);
        }
    }
}

#[test]
fn summaries_train_as_their_rows_do() {
    let (records, gp) = (records(), Gp::new(Rbf::new(1.0, 0.5).unwrap()));
    let summary = |own: &Data| {
        let mut summary = Summary::new(FourierBasis::padded(-1.0..=1.0, 60).unwrap()).unwrap();
        summary.add(own.x(), own.y()).unwrap();
        summary
    };
    let summaries: Vec<Summary> = records.iter().map(summary).collect();
    let summed = gp.train_summaries(&summaries, None).unwrap().gp;
    let whole = gp.train(&joined(&records), None).unwrap().gp;
    assert_close(
        &summed.raw_values(),
        &whole.raw_values(),
        0.03,
        "parameters",
    );
    assert!(gp.train_summaries(&[], None).is_err());
}

#[test]
fn a_family_is_refused() {
    let rows = Data::new(&[0.0, 1.0, 0.0], &[1.0, 2.0, 0.0]).unwrap();
    let gp = Gp::new(Rbf::new(1.0, 0.5).unwrap()).family(Poisson);
    let error = gp.condition(&rows.with_records(vec![0, 0, 1]).unwrap());
    assert!(error.unwrap_err().to_string().contains("Gaussian noise"));
}
