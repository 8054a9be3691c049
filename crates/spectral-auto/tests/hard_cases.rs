//! Inputs that break other Gaussian process tools, under every solver and model that they apply to.

mod common;

use common::*;
use spectral_auto::ModelKind::*;
use spectral_auto::{
    Data, Error, Model, ModelKind, NumericError, Options, Prediction, Solver, Trend,
};
use spectral_core::internal::{linspace, mean_and_variance};
use spectral_core::linalg::max_abs;

const SOLVERS: [Solver; 3] = [Solver::Exact, Solver::Fourier, Solver::Iterative];
/// The models whose correlation dies away with distance.
const FADING: [ModelKind; 8] = [
    Auto,
    Density,
    Rbf,
    Matern12,
    Matern32,
    Matern52,
    SpectralMixture,
    Gsm,
];

/// Every model on its own solver, and the plain kernels on each of theirs.
fn setups() -> Vec<Options> {
    let forced = SOLVERS
        .map(|solver| named(Rbf).solver(solver))
        .into_iter()
        .chain([
            named(Matern32).solver(Solver::StateSpace),
            named(Rbf).solver(Solver::Kronecker),
        ]);
    ModelKind::ALL
        .iter()
        .map(|&kind| named(kind))
        .chain(forced)
        .collect()
}

/// Checks every setup, and names all that fail.
#[track_caller]
fn for_each(
    setups: impl IntoIterator<Item = Options>,
    check: impl Fn(&Options) -> Result<(), String>,
) {
    let failed = |options: Options| {
        check(&options)
            .err()
            .map(|why| format!("{options:?}: {why}"))
    };
    let failures: Vec<String> = setups.into_iter().filter_map(failed).collect();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

fn expect(holds: bool, evidence: impl std::fmt::Debug) -> Result<(), String> {
    if holds {
        Ok(())
    } else {
        Err(format!("{evidence:?}"))
    }
}

fn gap(a: &Prediction, b: &Prediction, offset: f64, scale: f64) -> f64 {
    max_abs((0..a.mean.len()).flat_map(|i| {
        [
            (a.mean[i] - offset) / scale - b.mean[i],
            a.sd[i] / scale - b.sd[i],
            a.sd_obs[i] / scale - b.sd_obs[i],
        ]
    }))
}

#[test]
fn units_and_order_do_not_matter() {
    let (x, y) = wave();
    let at = [3.5, 30.25, 58.0];
    for options in setups() {
        let model = fit(&x, &y, &options);
        let base = model.predict(&at).unwrap();
        let shuffled = |values: &[f64]| (0..60).map(|i| values[i * 37 % 60]).collect::<Vec<f64>>();
        assert_eq!(
            fit(&shuffled(&x), &shuffled(&y), &options)
                .predict(&at)
                .unwrap(),
            base,
            "{options:?}"
        );
        for (x_offset, x_scale, y_offset, y_scale) in [
            (1.7e12, 1.0, 0.0, 1e6),
            (0.0, 1e-9, 0.0, 1e-6),
            (0.0, 1.0, 1e9, 1.0),
        ] {
            let moved = |values: &[f64], offset: f64, scale: f64| {
                values
                    .iter()
                    .map(|v| offset + scale * v)
                    .collect::<Vec<f64>>()
            };
            let other = fit(
                &moved(&x, x_offset, x_scale),
                &moved(&y, y_offset, y_scale),
                &options,
            );
            let error = gap(
                &other.predict(&moved(&at, x_offset, x_scale)).unwrap(),
                &base,
                y_offset,
                y_scale,
            );
            assert!(
                error < 1e-3,
                "{options:?} at {x_offset} {x_scale} {y_offset}: {error}"
            );
        }
    }
}

#[test]
fn every_model_answers_alike_alone_samples_updates_and_never_echoes() {
    let (x, y) = wave();
    for options in setups() {
        let model = fit(&x, &y, &options);
        let alone = model.predict(&[21.3]).unwrap();
        let among = model
            .predict(&[vec![21.3], linspace(0.0, 59.0, 3000)].concat())
            .unwrap();
        assert!(gap(&alone, &among, 0.0, 1.0) < 1e-9, "{options:?}");
        assert!(
            (model
                .predict_components(&[21.3])
                .unwrap()
                .iter()
                .map(|part| part.1.mean[0])
                .sum::<f64>()
                - alone.mean[0])
                .abs()
                < 1e-7,
            "{options:?}"
        );
        assert!(
            (model.predict_derivative(&[21.3], 0).unwrap().mean[0] - 0.5 * 10.65f64.cos()).abs()
                < 0.35,
            "{options:?}"
        );
        let draws = model.sample(&[21.3], 1700, 1).unwrap();
        let (mean, variance) = mean_and_variance(&draws.row(0).iter().copied().collect::<Vec<_>>());
        assert!(
            (mean - alone.mean[0]).abs() < 0.1 * alone.sd[0]
                && (variance.sqrt() / alone.sd[0] - 1.0).abs() < 0.08,
            "{options:?}"
        );
        let updated = model
            .update(&Data::new(&[21.3; 5], &[alone.mean[0]; 5]).unwrap())
            .unwrap();
        assert!(
            updated.predict(&[21.3]).unwrap().sd[0] < alone.sd[0]
                && updated.report().parameters == model.report().parameters
        );
        assert!(
            model.leave_one_out().unwrap().rmse < 0.6 && model.sample_prior(&[1.0], 2, 0).is_ok(),
            "{options:?}"
        );
        let far = model.predict(&[5959.0]);
        assert_eq!(
            matches!(far, Err(Error::Numeric(NumericError::OutsideDomain { .. }))),
            [Network, Fsdn].contains(&model.report().model)
        );
    }
}

#[test]
fn far_queries_get_the_trend_and_the_prior() {
    let (x, y) = wave();
    for options in SOLVERS
        .map(|solver| held(Rbf, 2.0, 0.2).solver(solver))
        .into_iter()
        .chain([held(Matern12, 2.0, 0.2).solver(Solver::StateSpace)])
    {
        let far = fit(&x, &y, &options.trend(Trend::None))
            .predict(&linspace(240.0, 6000.0, 999))
            .unwrap();
        assert!(max_abs(far.mean) < 1e-12 && max_abs(far.sd.iter().map(|sd| sd - 1.0)) < 1e-12);
    }
}

#[test]
fn learned_models_forget_the_data_far_away() {
    let x = linspace(0.0, 59.0, 60);
    let y = noisy(&x, 0.1, 11, |x| {
        (-((x - 20.0) / 4.0).powi(2)).exp() - 2.0 * (-((x - 45.0) / 3.0).powi(2)).exp()
    });
    for_each(
        FADING.map(|kind| named(kind).trend(Trend::None)),
        |options| {
            let model = fit(&x, &y, options);
            let near = model.predict(&[30.0]).unwrap();
            let far = model.predict(&linspace(240.0, 6000.0, 999)).unwrap();
            expect(
                max_abs(far.mean.clone()) < 0.05 && far.sd.iter().all(|&sd| sd > 2.0 * near.sd[0]),
                (max_abs(far.mean), far.sd[0], near),
            )
        },
    );
}

#[test]
fn an_update_equals_a_fit_of_all_rows_with_the_parameters_held() {
    let (x, y) = wave();
    for solver in [Solver::Exact, Solver::Fourier] {
        let options = held(Rbf, 3.0, 0.2).trend(Trend::Linear).solver(solver);
        let updated = fit(&x[..30], &y[..30], &options)
            .update(&Data::new(&x[30..], &y[30..]).unwrap())
            .unwrap();
        let whole = fit(&x, &y, &options);
        assert!(
            gap(
                &updated.predict(&[5.5, 50.5, 70.0]).unwrap(),
                &whole.predict(&[5.5, 50.5, 70.0]).unwrap(),
                0.0,
                1.0
            ) < 1e-8
        );
        assert!(
            (updated.report().log_marginal_likelihood - whole.report().log_marginal_likelihood)
                .abs()
                < 1e-7
        );
    }
}

#[test]
fn repeated_x_fits_unless_the_noise_is_zero() {
    let x = [4.0, 1.0, 2.0, 3.0, 1.0, 5.0];
    let y = [0.1, 0.5, 0.9, 0.7, 0.6, -0.2];
    for options in setups() {
        assert!(fit(&x, &y, &options).predict(&[1.0]).unwrap().sd_obs[0] > 0.0);
    }
    for_each(setups(), |options| {
        let refused = Model::fit(
            &Data::new(&x, &y).unwrap(),
            &options.clone().set("noise_sd", 0.0),
            None,
        );
        expect(
            matches!(
                refused,
                Err(Error::Numeric(NumericError::ConflictingRows {
                    first: 1,
                    second: 4
                }))
            ),
            refused,
        )
    });
}

#[test]
fn degenerate_data_give_a_notice_or_a_typed_error() {
    let cases = [
        (linspace(0.0, 1.0, 20), vec![7.0; 20]),
        (vec![1.0], vec![2.0]),
        (vec![1.0, 1.0 + 1e-12], vec![2.0, 3.0]),
        (vec![2.0; 12], linspace(0.0, 1.0, 12)),
    ];
    for (x, y) in &cases {
        let data = Data::new(x, y).unwrap();
        let check = |options: &Options, may_lack_rows: bool| match Model::fit(&data, options, None)
        {
            Ok(model) => {
                let estimate = model.predict(&x[..1]).unwrap();
                let is_finite = (estimate.mean[0] + estimate.sd[0]).is_finite();
                expect(is_finite && !model.report().warnings.is_empty(), estimate)
            }
            Err(Error::Numeric(NumericError::TooLittleData(_))) if may_lack_rows => Ok(()),
            Err(error) => Err(format!("{x:?}: {error:?}")),
        };
        // Too few rows, or too few places for a model that starts from their frequencies, are the only fair refusals.
        let has_one_place = data.domain().width(0) == 0.0;
        for_each(setups(), |options| {
            check(options, x.len() < 3 || has_one_place)
        });
        for_each(setups(), |options| {
            check(&options.clone().set("noise_sd", 0.5), has_one_place)
        });
    }
    assert!(
        (fit(&cases[0].0, &cases[0].1, &Options::default())
            .predict(&[0.4])
            .unwrap()
            .mean[0]
            - 7.0)
            .abs()
            < 1e-9
    );
    let flat = Model::fit(
        &Data::new(&[[1.0, 5.0], [2.0, 5.0], [3.0, 5.0]], &[1.0, 2.0, 0.0]).unwrap(),
        &Options::default(),
        None,
    );
    assert!(matches!(flat, Err(Error::ConstantInput(name)) if name == "x2"));
}

#[test]
fn bad_numbers_are_named_by_index() {
    let good = [1.0, 2.0, 3.0];
    let bad = |value: f64| [1.0, value, 3.0];
    assert_eq!(
        Data::new(&bad(f64::NAN), &good),
        Err(NumericError::NonFinite {
            what: "x",
            index: 1
        })
    );
    assert_eq!(
        Data::new(&good, &bad(f64::INFINITY)),
        Err(NumericError::NonFinite {
            what: "y",
            index: 1
        })
    );
    let errors = |value: f64| {
        Data::new(&good, &good)
            .unwrap()
            .with_sigma(bad(value).into())
    };
    assert_eq!(
        errors(f64::NAN),
        Err(NumericError::NonFinite {
            what: "sigma",
            index: 1
        })
    );
    assert_eq!(
        errors(-1.0),
        Err(NumericError::Negative {
            what: "sigma",
            index: 1
        })
    );
}

#[test]
fn noiseless_data_have_no_negative_variance_and_jitter_is_reported() {
    let x = linspace(0.0, 5.0, 80);
    let y: Vec<f64> = x.iter().map(|x| x.sin()).collect();
    for options in SOLVERS
        .map(|solver| named(Rbf).solver(solver))
        .into_iter()
        .chain([named(Auto)])
    {
        let model = fit(&x, &y, &options);
        let estimate = model.predict(&x).unwrap();
        assert!(
            estimate.sd.iter().all(|sd| (0.0..1e-3).contains(sd))
                && max_abs(estimate.mean.iter().zip(&y).map(|(a, b)| a - b)) < 1e-3
        );
        assert!(
            model
                .report()
                .warnings
                .iter()
                .any(|warning| warning.contains("lower bound")),
            "{options:?}"
        );
    }
    for_each(setups(), |options| {
        let sd = fit(&x, &y, options).predict(&x).unwrap().sd;
        expect(sd.iter().all(|sd| (0.0..0.2).contains(sd)), max_abs(sd))
    });
    assert!(
        fit(&x, &y, &held(Rbf, 2.0, 0.0))
            .report()
            .warnings
            .iter()
            .any(|warning| warning.contains("jitter"))
    );
}

#[test]
fn distant_clusters_and_strays_are_fitted_with_the_prior_between() {
    let near = linspace(0.0, 20.0, 400);
    for far in [near.iter().map(|x| x + 1e5).collect(), vec![1e5]] {
        let x = [near.clone(), far].concat();
        let y = noisy(&x, 0.1, 2, f64::sin);
        for_each(
            SOLVERS
                .map(|solver| named(Rbf).solver(solver))
                .into_iter()
                .chain(FADING.map(named)),
            |options| {
                let model = fit(&x, &y, options);
                let found = model.predict(&[7.0, 1e5, 5e4]).unwrap();
                let prior = model.sample_prior(&[5e4], 2000, 0).unwrap();
                let prior_sd = mean_and_variance(&prior.row(0).iter().copied().collect::<Vec<_>>())
                    .1
                    .sqrt();
                let between =
                    found.sd[2] > (0.9 * prior_sd).max(0.3) && found.mean[2].abs() < found.sd[2];
                let fitted = (found.mean[0] - 7f64.sin()).abs() < 0.15
                    && (found.mean[1] - 1e5f64.sin()).abs() < 0.3;
                expect(fitted && between, (found, prior_sd))
            },
        );
    }
}

#[test]
fn a_hole_has_the_exact_variance() {
    let x: Vec<f64> = linspace(0.0, 20.0, 1500)
        .into_iter()
        .filter(|x| !(7.0..13.0).contains(x))
        .collect();
    let y = noisy(&x, 0.1, 3, f64::sin);
    let at = linspace(6.0, 14.0, 400);
    let [exact, fourier, iterative] = SOLVERS.map(|solver| {
        fit(&x, &y, &held(Rbf, 1.0, 0.1).solver(solver))
            .predict(&at)
            .unwrap()
    });
    assert!(
        exact.sd[200] > 0.99
            && gap(&fourier, &exact, 0.0, 1.0) < 1e-6
            && gap(&iterative, &exact, 0.0, 1.0) < 5e-3
    );
    for (kind, solver) in [(Matern52, Solver::StateSpace), (Rbf, Solver::Kronecker)] {
        let [exact, other] =
            [Solver::Exact, solver].map(|solver| fit(&x, &y, &held(kind, 1.0, 0.1).solver(solver)));
        assert!(
            gap(
                &other.predict(&at).unwrap(),
                &exact.predict(&at).unwrap(),
                0.0,
                1.0
            ) < 1e-6,
            "{solver}"
        );
    }
}

#[test]
fn a_very_long_lengthscale_keeps_the_likelihood_finite() {
    let x = linspace(0.0, 1.0, 700);
    let y = noisy(&x, 0.1, 4, |x| x);
    let mut summary = spectral_features::Summary::new(
        spectral_features::FourierBasis::regular(0.0..=1.0, &[2e4], &[300]).unwrap(),
    )
    .unwrap();
    summary.add(&x, &y).unwrap();
    let gp = spectral_gp::Gp::new(spectral_kernels::Rbf::new(1.0, 1e3).unwrap());
    let raw = [0.0, 1e3f64.ln(), 0.1f64.ln()];
    let fast = gp
        .summary_likelihood(&summary)
        .unwrap()
        .value_and_gradient(&raw)
        .unwrap();
    let exact = gp
        .solver(Solver::Exact)
        .likelihood(&Data::new(&x, &y).unwrap())
        .unwrap()
        .value_and_gradient(&raw)
        .unwrap();
    assert!(
        (fast.0 - exact.0).abs() < 1e-5
            && max_abs(fast.1.iter().zip(exact.1).map(|(a, b)| a - b)) < 1e-4
    );
}

#[test]
fn repeats_shrink_the_deviation_of_the_function_only() {
    let check = |x: &[f64], options: &Options| {
        let found = fit(x, &noisy(x, 1.0, 7, |x| 3.0 * (x - 3.0).sin()), options)
            .predict(&[3.0])
            .unwrap();
        // A deviation learned from 100 rows is itself uncertain by 7%.
        expect(
            (found.sd[0] - 0.1).abs() < 0.021 && (found.sd_obs[0] - 1.0).abs() < 0.21,
            found,
        )
    };
    let alone = SOLVERS
        .map(|solver| held(Rbf, 1.0, 1.0).solver(solver))
        .into_iter()
        .chain([Auto, Matern32].map(named));
    for_each(alone, |options| check(&[3.0; 100], options));
    for_each(setups(), |options| {
        check(&[vec![3.0; 100], linspace(0.0, 12.0, 24)].concat(), options)
    });
}

#[test]
fn a_wild_row_with_a_huge_error_barely_matters() {
    let (x, y) = wave();
    let wild = Data::new(&[&x[..], &[30.5]].concat(), &[&y[..], &[1e6]].concat()).unwrap();
    let wild = wild
        .with_sigma([vec![0.1; 60], vec![1e9]].concat())
        .unwrap();
    for_each(setups(), |options| {
        let [with, without] = [
            wild.clone(),
            wild.select(&(0..60).collect::<Vec<_>>()).unwrap(),
        ]
        .map(|data| {
            Model::fit(&data, options, None)
                .unwrap()
                .predict(&[30.5])
                .unwrap()
        });
        expect(gap(&with, &without, 0.0, 1.0) < 0.01, (with, without))
    });
}

#[test]
fn a_million_queries_need_no_square_matrix() {
    let x = linspace(0.0, 10.0, 100);
    let at = linspace(-1.0, 11.0, 1_000_000);
    for solver in SOLVERS
        .into_iter()
        .chain([Solver::StateSpace, Solver::Kronecker])
    {
        let estimate = fit(
            &x,
            &noisy(&x, 0.1, 8, f64::sin),
            &held(Matern52, 2.0, 0.1).solver(solver),
        )
        .predict(&at)
        .unwrap();
        assert!(
            (estimate.mean[500_000] - 5f64.sin()).abs() < 0.1 && estimate.sd.len() == 1_000_000
        );
    }
}

#[test]
fn an_exact_line_is_forecast_as_that_line() {
    for (count, start, slope) in [
        (60, 1.0, 1.0),
        (20, 0.0, 3.0),
        (200, 700.0, -2.0),
        (60, 0.25, 0.5),
    ] {
        let x: Vec<f64> = (0..count).map(f64::from).collect();
        let y: Vec<f64> = x.iter().map(|x| start + slope * x).collect();
        let at = f64::from(count + 11);
        let next = spectral_auto::fit(&x, &y).unwrap().predict(&[at]).unwrap();
        assert!(
            (next.mean[0] - start - slope * at).abs() < 0.1 && next.sd_obs[0] < 0.5,
            "{count}, {slope}: {next:?}"
        );
    }
}
