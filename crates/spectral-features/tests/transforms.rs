//! Summaries, polynomials and spectra of data, against direct sums.

use std::f64::consts::{PI, TAU};

use proptest::prelude::*;
use spectral_core::internal::halton;
use spectral_core::linalg::{column, max_abs, max_difference, product};
use spectral_core::{Error, FeatureMap, Generator, Mat, MonteCarloGrid, Points, SpectralDensity};
use spectral_features::Instructions;
use spectral_features::*;

const PATHS: [Instructions; 3] = [
    Instructions::Best,
    Instructions::Avx2,
    Instructions::Portable,
];

/// Points in [2, 5] on each axis, both ends included.
fn scattered(count: usize, dim: usize) -> Vec<f64> {
    (0..count * dim)
        .map(|i| {
            2.0 + 3.0
                * if i < 2 * dim {
                    (i / dim) as f64
                } else {
                    halton(i / dim, i % dim)
                }
        })
        .collect()
}

fn bases() -> Vec<FourierBasis> {
    let grid = MonteCarloGrid::uniform(&[9.0], 20, 0).unwrap();
    let uneven = waves::Quadrature::from_grid(&grid, 2.0..=5.0)
        .unwrap()
        .basis()
        .clone();
    let lattices = [(1, 60), (2, 9), (3, 4)]
        .map(|(dim, steps)| FourierBasis::padded(vec![2.0..=5.0; dim], steps).unwrap());
    lattices.into_iter().chain([uneven]).collect()
}

#[test]
fn summaries_match_direct_sums_at_every_tolerance() {
    for (basis, n) in bases()
        .into_iter()
        .flat_map(|basis| [(basis.clone(), 3001), (basis, 37)])
    {
        let dim = basis.input_dim();
        let x = scattered(n, dim);
        let y = Generator::new(1).normals(n);
        let precisions: Vec<f64> = (0..n).map(|i| 0.5 + halton(i, 4)).collect();
        let waves = basis.features(Points::whole(&x, dim)).unwrap();
        let weighted = Mat::from_fn(basis.size(), n, |k, i| waves[(i, k)] * precisions[i]);
        let gram = product(weighted.as_ref(), waves.as_ref());
        for (tolerance, path) in [1e-3, 1e-6, 1e-9, 1e-12]
            .into_iter()
            .flat_map(|t| PATHS.map(|path| (t, path)))
        {
            let mut summary = Summary::new(basis.clone())
                .unwrap()
                .with_tolerance(tolerance)
                .unwrap()
                .with_instructions(path);
            summary
                .add_weighted(Points::whole(&x, dim), &y, &precisions)
                .unwrap();
            let value = |i: usize, j: usize| {
                [y[i] - summary.origin(), 1.0]
                    .get(j)
                    .copied()
                    .unwrap_or_else(|| (x[i * dim + j - 2] - 3.5) / 1.5)
            };
            let values = Mat::from_fn(n, dim + 2, value);
            let allowed = tolerance * n as f64;
            let moments = product(
                Mat::from_fn(dim + 2, n, |j, i| values[(i, j)] * precisions[i]).as_ref(),
                values.as_ref(),
            );
            assert!(
                max_difference(summary.gram().unwrap().as_ref(), gram.as_ref()) < allowed,
                "{dim} {n} {tolerance}"
            );
            assert!(
                max_difference(
                    summary.projections(),
                    product(weighted.as_ref(), values.as_ref()).as_ref()
                ) < allowed
            );
            assert!(max_difference(summary.moments(), moments.as_ref()) < allowed);
        }
    }
}

#[test]
fn crowded_planes_match_direct_sums_on_every_path() {
    let basis = FourierBasis::padded(vec![2.0..=5.0; 2], 2).unwrap();
    // From too few points to a cell for the fast path, to several batches in each.
    for n in [2, 90, 700, 2500, 60_001] {
        let x = scattered(n, 2);
        let y = Generator::new(6).normals(n);
        let waves = basis.features(Points::whole(&x, 2)).unwrap();
        let gram = product(waves.transpose(), waves.as_ref());
        for path in PATHS {
            let mut summary = Summary::new(basis.clone()).unwrap().with_instructions(path);
            summary.add(Points::whole(&x, 2), &y).unwrap();
            let values = Mat::from_fn(n, 4, |i, j| match j {
                0 => y[i] - summary.origin(),
                1 => 1.0,
                _ => (x[2 * i + j - 2] - 3.5) / 1.5,
            });
            let projections = product(waves.transpose(), values.as_ref());
            let moments = product(values.transpose(), values.as_ref());
            let errors = [
                max_difference(summary.gram().unwrap().as_ref(), gram.as_ref()),
                max_difference(summary.projections(), projections.as_ref()),
                max_difference(summary.moments(), moments.as_ref()),
            ];
            assert!(
                max_abs(errors) < 1e-12 * n as f64,
                "{n} {path:?} {errors:?}"
            );

            let mut outside = x.clone();
            outside[n] = 5.5;
            assert!(summary.add(Points::whole(&outside, 2), &y).is_err());
            assert_eq!(summary.rows(), n);
        }
    }
}

#[test]
fn a_truncated_summary_is_that_of_fewer_waves_and_survives_as_numbers() {
    for (fine, coarse) in [(vec![30], vec![7]), (vec![6, 5], vec![2, 4])] {
        let dim = fine.len();
        let x = scattered(400, dim);
        let summary = |steps: &[usize]| {
            let basis =
                FourierBasis::regular(vec![2.0..=5.0; dim], &vec![4.5; dim], steps).unwrap();
            let mut summary = Summary::new(basis).unwrap();
            summary
                .add(Points::whole(&x, dim), &Generator::new(8).normals(400))
                .unwrap();
            summary
        };
        let numbers = summary(&fine).truncated(&coarse).unwrap().to_numbers();
        let direct = summary(&coarse);
        assert!(max_difference(column(&numbers), column(&direct.to_numbers())) < 1e-9);
        let restore = |numbers: &[f64]| Summary::from_numbers(direct.basis().clone(), numbers);
        assert_eq!(restore(&numbers).unwrap().to_numbers(), numbers);
        assert!(restore(&numbers[1..]).is_err() && direct.truncated(&fine).is_err());
    }
}

#[test]
fn unweighted_rows_match_direct_sums_in_any_order() {
    let basis = FourierBasis::padded(2.0..=5.0, 3).unwrap();
    let shuffled = scattered(200_003, 1);
    let mut sorted = shuffled.clone();
    let y = Generator::new(4).normals(shuffled.len());
    sorted.sort_by(f64::total_cmp);
    for x in [shuffled, sorted] {
        let truth = product(basis.features((&x).into()).unwrap().transpose(), column(&y));
        for path in PATHS {
            let mut summary = Summary::new(basis.clone()).unwrap().with_instructions(path);
            summary.add(&x, &y).unwrap();
            assert!(
                max_difference(column(&summary.projection()), truth.as_ref())
                    < 1e-13 * x.len() as f64,
                "{path:?}"
            );
        }
    }
}

#[test]
fn polynomials_match_direct_sums_at_every_tolerance() {
    for (basis, n) in bases()
        .into_iter()
        .flat_map(|basis| [(basis.clone(), 3001), (basis, 700)])
    {
        let x = scattered(n, basis.input_dim());
        let coefficients = Generator::new(2).normals(basis.size());
        let x = Points::whole(&x, basis.input_dim());
        let truth = product(basis.features(x).unwrap().as_ref(), column(&coefficients));
        for (tolerance, path) in [1e-3, 1e-6, 1e-9, 1e-12]
            .into_iter()
            .flat_map(|t| PATHS.map(|path| (t, path)))
        {
            let polynomial = TrigPolynomial::new(basis.clone(), coefficients.clone()).unwrap();
            let values = polynomial
                .with_tolerance(tolerance)
                .unwrap()
                .with_instructions(path)
                .eval(x)
                .unwrap();
            assert!(
                max_difference(column(&values), truth.as_ref())
                    < tolerance * coefficients.iter().map(|c| c.abs()).sum::<f64>()
            );
        }
    }
}

#[test]
fn a_bad_row_is_named_and_changes_nothing() {
    let mut summary = Summary::new(FourierBasis::padded(2.0..=5.0, 8).unwrap()).unwrap();
    let x = scattered(2000, 1);
    let y = vec![1.0; 2000];
    let with = |values: &[f64], bad: f64| [&values[..1500], &[bad], &values[1501..]].concat();
    assert_eq!(
        summary.add(&with(&x, f64::NAN), &y),
        Err(Error::NonFinite {
            what: "x",
            index: 1500
        })
    );
    assert_eq!(
        summary.add(&x, &with(&y, f64::INFINITY)),
        Err(Error::NonFinite {
            what: "y",
            index: 1500
        })
    );
    assert!(matches!(
        summary.add(&with(&x, 5.5), &y),
        Err(Error::OutsideDomain { index: 1500, .. })
    ));
    assert_eq!((summary.rows(), summary.moments().norm_max()), (0, 0.0));
}

#[test]
fn the_periodogram_finds_the_true_frequency_and_not_its_alias() {
    let even: Vec<f64> = (0..200).map(f64::from).collect();
    let uneven: Vec<f64> = Generator::new(3)
        .normals(200)
        .iter()
        .map(|z| 200.0 * (1e3 * z).abs().fract())
        .collect();
    assert!((frequency_limit(&even).unwrap() - PI).abs() < 1e-12);
    for (x, cycles) in [(&even, 0.2), (&uneven, 0.2), (&uneven, 0.8)] {
        let y: Vec<f64> = x.iter().map(|x| (TAU * cycles * x + 1.0).sin()).collect();
        let (frequency, power) = Periodogram::new(x, &y, &[frequency_limit(x).unwrap()])
            .unwrap()
            .peaks(1)
            .remove(0);
        assert!((frequency[0] / TAU - cycles).abs() < 1e-4 && (power / 50.0 - 1.0).abs() < 0.1);
    }
}

#[test]
fn the_ridge_follows_a_chirp() {
    let x: Vec<f64> = (0..1000).map(|i| f64::from(i) / 100.0).collect();
    let y: Vec<f64> = x.iter().map(|x| (10.0 * x + x * x).sin()).collect();
    let spectrogram = Spectrogram::new(&x, &y, 0.5, 60.0).unwrap();
    let errors: Vec<f64> = spectrogram
        .ridge()
        .iter()
        .zip(spectrogram.centers())
        .map(|(top, x)| top.0 - 10.0 - 2.0 * x)
        .collect();
    assert!(max_abs(errors[2..errors.len() - 2].iter().copied()) < 0.2);
}

#[test]
fn a_stationary_local_spectrum_is_the_density() {
    let kernel = spectral_kernels::Rbf::new(2.0, 0.3).unwrap();
    let power = local_spectrum(&kernel, &[7.0], &[0.0, 3.0], 6.0).unwrap();
    assert!((0..2).all(|i| {
        (power[(i, 0)] / kernel.density(&[3.0 * i as f64], &[3.0 * i as f64]).re - 1.0).abs() < 0.01
    }));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 32, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_merged_summary_equals_the_whole(n in 2..4000usize, share in 0.0..1.0f64, kind in 0..4usize, level in -1e6..1e6f64) {
        let basis = bases().remove(kind);
        let x = scattered(n, basis.input_dim());
        let cut = (share * n as f64) as usize;
        let x = Points::whole(&x, basis.input_dim());
        let y = Generator::new(4).normals(n).iter().map(|z| level + z).collect::<Vec<f64>>();
        let summarise = |rows: std::ops::Range<usize>| {
            let mut summary = Summary::new(basis.clone()).unwrap();
            summary.add(x.slice(rows.clone()), &y[rows]).unwrap();
            summary
        };
        let whole = summarise(0..n);
        let mut merged = summarise(0..cut);
        merged.merge(&summarise(cut..n)).unwrap();
        let about = |s: &Summary| s.projections().subcols(0, 1) + (s.origin() - level) * s.projections().subcols(1, 1);
        let squares = |s: &Summary| s.moments()[(0, 0)] - s.moments()[(0, 1)].powi(2) / n as f64;
        prop_assert_eq!(merged.rows(), n);
        prop_assert!(max_difference(merged.gram().unwrap().as_ref(), whole.gram().unwrap().as_ref()) < 1e-12 * n as f64);
        prop_assert!(max_difference(about(&merged).as_ref(), about(&whole).as_ref()) < 1e-11 * n as f64);
        prop_assert!((squares(&merged) - squares(&whole)).abs() < 1e-11 * n as f64);
    }
}
