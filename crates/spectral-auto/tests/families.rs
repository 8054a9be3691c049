//! What the default model makes of counts, classes, outliers, covariates and level shifts.

use spectral_auto::{
    Column, Columns, Covariate, Data, Error, FamilyKind, Model, ModelKind, NumericError, Options,
    Queries, Transform, Warning,
};
use spectral_core::Generator;
use spectral_core::internal::{halton, linspace, mean_and_variance};
use spectral_core::linalg::max_abs;
use spectral_gp::family::{Bernoulli, Family, NegativeBinomial, Poisson};

fn fit(data: &Data, options: Options) -> Model {
    Model::fit(data, &options, None).unwrap()
}

fn default(data: &Data) -> Model {
    fit(data, Options::default())
}

fn draws(family: &dyn Family, f: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut rng = Generator::new(3);
    let draw = |f: f64| {
        let level = rng.uniform();
        (0..)
            .map(f64::from)
            .find(|&y| family.cumulative(y, f) >= level)
            .unwrap()
    };
    f.map(draw).collect()
}

fn wave(x: f64) -> f64 {
    (5.0 * x).sin()
}

/// Rows about the wave, each changed by a function of its index, its mean and a standard normal number.
fn line(rows: usize, value: impl Fn(usize, f64, f64) -> f64) -> Data {
    let x = linspace(0.0, 1.0, rows);
    let noise = Generator::new(1).normals(rows);
    Data::new(
        &x,
        &(0..rows)
            .map(|row| value(row, wave(x[row]), noise[row]))
            .collect::<Vec<_>>(),
    )
    .unwrap()
}

fn counted(family: &dyn Family, rows: usize, level: f64) -> Data {
    let data = line(rows, |_, f, _| level + 1.5 * f);
    data.with_y(draws(family, data.y().iter().copied()))
        .unwrap()
}

/// Data of each kind, with the family and the transform that made them.
fn kinds() -> Vec<(Data, FamilyKind, Transform)> {
    let tails = |row: usize| if row % 11 == 5 { 12.0 } else { 1.0 };
    vec![
        (
            line(150, |_, f, z| 4.0 + f + 0.2 * z),
            FamilyKind::Gaussian,
            Transform::None,
        ),
        (
            line(150, |_, f, z| (2.0 * f + 0.3 * z).exp()),
            FamilyKind::Gaussian,
            Transform::Log,
        ),
        (
            line(150, |_, f, z| (2.0 + 2.0 * f + 0.4 * z).max(0.0).powi(2)),
            FamilyKind::Gaussian,
            Transform::Sqrt,
        ),
        (
            line(150, |row, f, z| f + 0.1 * tails(row) * z),
            FamilyKind::StudentT,
            Transform::None,
        ),
        (
            counted(&Poisson, 150, 0.0),
            FamilyKind::Poisson,
            Transform::None,
        ),
        (
            counted(&NegativeBinomial::new(1.0).unwrap(), 150, 1.5),
            FamilyKind::NegativeBinomial,
            Transform::None,
        ),
        (
            counted(&Bernoulli, 150, 0.0),
            FamilyKind::Bernoulli,
            Transform::None,
        ),
    ]
}

fn reopened(model: &Model) -> Model {
    let mut bytes = Vec::new();
    model.write(&mut bytes).unwrap();
    Model::read(&bytes[..]).unwrap()
}

#[test]
fn each_kind_is_recognised_and_everything_follows_it() {
    let at = [0.1, 0.31, 0.9];
    for (data, family, transform) in kinds() {
        let what = format!("{family} and {transform}");
        let model = default(&data);
        let report = model.report();
        assert_eq!(
            (report.family, report.transform, report.steps.len()),
            (family, transform, 0)
        );
        let prediction = model.predict(&at).unwrap();

        let again = reopened(&model);
        assert_eq!(
            (again.report(), again.predict(&at).unwrap()),
            (report, prediction.clone()),
            "{what}"
        );
        assert!(
            max_abs(
                again
                    .data()
                    .unwrap()
                    .y()
                    .iter()
                    .zip(data.y())
                    .map(|(a, b)| a - b)
            ) < 1e-9,
            "{what}"
        );

        let components = model.predict_components(&at).unwrap();
        let drawn = model.sample(&at, 3000, 1).unwrap();
        let slope = model.predict_derivative(&at, 0).unwrap();
        let beside = [-0.002, 0.002].map(|step| model.predict(&at.map(|x| x + step)).unwrap().mean);
        for i in 0..at.len() {
            let sum: f64 = components.iter().map(|part| part.1.mean[i]).sum();
            assert!((sum - prediction.mean[i]).abs() < 1e-9, "{what}");
            let (mean, variance) =
                mean_and_variance(&drawn.row(i).iter().copied().collect::<Vec<_>>());
            assert!(
                (mean - prediction.mean[i]).abs() < 0.1 * prediction.sd[i],
                "{what}"
            );
            assert!(
                (variance.sqrt() / prediction.sd[i] - 1.0).abs() < 0.1,
                "{what}"
            );
            assert!(
                (slope.mean[i] - (beside[1][i] - beside[0][i]) / 0.004).abs() < 0.3 * slope.sd[i],
                "{what}"
            );
        }

        let [first, rest] = [0, 1].map(|half| {
            data.select(&(half..150).step_by(2).collect::<Vec<_>>())
                .unwrap()
        });
        let half = fit(
            &first,
            Options::default().family(family).transform(transform),
        );
        let held_out = half.score(&rest).unwrap();
        let left_out = half.update(&rest).unwrap().leave_one_out().unwrap();
        assert!(
            left_out.rows == 150 && left_out.coverage95 > 0.88,
            "{what}: {left_out:?}"
        );
        assert!(
            (left_out.nlpd - model.leave_one_out().unwrap().nlpd).abs() < 0.25,
            "{what}"
        );
        assert!(
            (half.joint_nlpd(&rest).unwrap() - held_out.nlpd).abs() < 0.15,
            "{what}"
        );
    }
}

#[test]
fn every_model_takes_counts_with_a_covariate() {
    let x = linspace(0.0, 1.0, 90);
    let cause = Generator::new(2).normals(90);
    let log_rate = |row: usize| 2.0 + (30.0 * x[row]).sin() + 0.5 * cause[row];
    let data = Data::new(&x, &draws(&Poisson, (0..90).map(log_rate)))
        .unwrap()
        .with_covariate(cause.clone())
        .unwrap();
    for &kind in ModelKind::ALL {
        let model = fit(
            &data,
            Options::default().model(kind).family(FamilyKind::Poisson),
        );
        let effect = &model.report().effects[0];
        let errors = model
            .predict(data.queries())
            .unwrap()
            .mean
            .into_iter()
            .enumerate()
            .map(|(row, mean)| mean.ln() - log_rate(row));
        let error = (errors.map(|error| error * error).sum::<f64>() / 90.0).sqrt();
        // The neural network kernel cannot follow a cycle well.
        let allowed = if kind == ModelKind::Nnk { 0.7 } else { 0.3 };
        assert!(
            (effect.value - 0.5).abs() < 0.15 && error < allowed,
            "{kind}: {effect:?}, error {error}"
        );
    }
}

#[test]
fn a_cycle_in_counts_is_found_and_an_exposure_multiplies_them() {
    let x: Vec<f64> = (0..300).map(f64::from).collect();
    let exposure: Vec<f64> = (0..300)
        .map(|row| 1000.0 + 9000.0 * halton(row, 2))
        .collect();
    let log_mean = |row: usize| -7.0 + 0.7 * (0.9 * x[row]).sin() + exposure[row].ln();
    let data = Data::new(&x, &draws(&Poisson, (0..300).map(log_mean)))
        .unwrap()
        .with_exposure(exposure)
        .unwrap();
    let model = reopened(&default(&data));
    assert!((model.report().cycles[0].period - 6.981).abs() < 0.02);
    let mean = model
        .predict(
            Queries::from(&[310.0, 310.0])
                .with_exposure(&[2000.0, 6000.0])
                .unwrap(),
        )
        .unwrap()
        .mean;
    assert!((mean[1] / mean[0] - 3.0).abs() < 1e-6);
    assert!(((mean[0] / 2000.0).ln() + 7.0 - 0.7 * 279f64.sin()).abs() < 0.2);
}

#[test]
fn one_wild_row_leaves_the_mean_alone() {
    let value = |f: f64, z: f64| f + 0.2 * z;
    let clean = line(120, |_, f, z| value(f, z));
    for (row, options) in [
        (40, Options::default()),
        (119, Options::default()),
        (
            0,
            Options::default()
                .model(ModelKind::Matern52)
                .family(FamilyKind::StudentT),
        ),
    ] {
        let others: Vec<usize> = (0..120).filter(|&other| other != row).collect();
        let expected = fit(&clean.select(&others).unwrap(), options.clone())
            .predict(clean.x())
            .unwrap()
            .mean;
        let model = fit(
            &line(120, |own, f, z| {
                value(f, z - 1000.0 * f64::from(own == row))
            }),
            options,
        );
        let mean = model.predict(clean.x()).unwrap().mean;
        assert!(max_abs(mean.iter().zip(expected).map(|(a, b)| a - b)) < 0.02);
        let outliers = model.report().outliers;
        assert!(outliers.len() == 1 && outliers[0].row == Some(row) && outliers[0].set_aside);

        // Another such row is then no great surprise, and does no harm.
        let more = Data::new(&[0.5, 0.6], &[150.0, wave(0.6)]).unwrap();
        assert!(model.score(&more).unwrap().nlpd < 7.0);
        let updated = model.update(&more).unwrap();
        assert!((updated.predict(&[0.5]).unwrap().mean[0] - wave(0.5)).abs() < 0.15);
    }
}

#[test]
fn wild_rows_and_steps_are_found_among_many_rows_and_on_a_map() {
    let long = line(30_000, |row, f, z| {
        f + 0.2 * (z + 5.0 * f64::from(row >= 11_111) + 1000.0 * f64::from(row == 20_001))
    });
    let report = default(&long).report();
    assert_eq!(
        report
            .outliers
            .iter()
            .map(|outlier| outlier.row)
            .collect::<Vec<_>>(),
        [Some(20_001)]
    );
    assert!(
        report.steps.len() == 1 && (report.steps[0].at * 29_999.0 - 11_111.0).abs() < 2.1,
        "{:?}",
        report.steps
    );

    let x: Vec<f64> = (0..240).map(|i| halton(i / 2, i % 2)).collect();
    let noise = Generator::new(1).normals(120);
    let y = (0..120)
        .map(|row| {
            wave(x[2 * row]) * x[2 * row + 1] + 0.05 * noise[row] + 50.0 * f64::from(row == 9)
        })
        .collect();
    let report = default(&Data::from_vecs(x, 2, y).unwrap()).report();
    assert!(
        report.outliers.len() == 1
            && report.outliers[0].row == Some(9)
            && report.noise.typical < 0.07
    );
}

#[test]
fn on_a_map_scattered_outliers_are_heavy_tails_and_a_noisy_corner_is_not() {
    let x: Vec<f64> = (0..600).map(|i| halton(i / 2, i % 2)).collect();
    let noise = Generator::new(1).normals(300);
    let family = |is_noisy: &dyn Fn(usize) -> bool| {
        let value = |row: usize| {
            wave(x[2 * row]) * x[2 * row + 1] + noise[row] * if is_noisy(row) { 0.4 } else { 0.04 }
        };
        default(&Data::from_vecs(x.clone(), 2, (0..300).map(value).collect()).unwrap())
            .report()
            .family
    };
    assert_eq!(family(&|row| halton(row, 4) < 0.1), FamilyKind::StudentT);
    assert_eq!(
        family(&|row| x[2 * row] + x[2 * row + 1] < 0.6),
        FamilyKind::Gaussian
    );
}

#[test]
fn spikes_that_come_in_step_are_no_outliers() {
    let data = line(140, |row, _, z| 0.1 * z + 30.0 * f64::from(row % 28 == 3));
    assert!(
        default(&data)
            .report()
            .outliers
            .iter()
            .all(|outlier| !outlier.set_aside)
    );
}

#[test]
fn a_shift_is_placed_and_leaves_the_bands_narrow() {
    let data = line(200, |row, f, z| f + 0.2 * (z + 5.0 * f64::from(row >= 70)));
    let x = data.x().as_slice();
    let model = default(&data);
    let [step] = model.report().steps[..] else {
        panic!("{:?}", model.report().steps)
    };
    assert!((x[68]..=x[72]).contains(&step.at) && (step.value - 1.0).abs() < 2.5 * step.sd);
    assert!(max_abs(model.predict(&x[60..80]).unwrap().sd_obs) < 0.25);
    assert!(
        fit(&data, Options::default().step_at(&[]))
            .report()
            .steps
            .is_empty()
    );
    let given = fit(
        &data,
        Options::default().model(ModelKind::Rbf).step_at(&[x[70]]),
    )
    .report()
    .steps;
    assert!(given[0].at == x[70] && (given[0].value - 1.0).abs() < 2.5 * given[0].sd);
}

#[test]
fn a_shift_in_a_gap_may_lie_anywhere_in_it() {
    let all = line(200, |row, f, z| 0.1 * (f + z) + 10.0 * f64::from(row >= 95));
    let (gap, rest): (Vec<usize>, Vec<usize>) = (0..200).partition(|row| (90..110).contains(row));
    let [gap, rest] = [gap, rest].map(|rows| all.select(&rows).unwrap());
    let model = reopened(&default(&rest));
    let middle = model.predict(&[0.5]).unwrap();
    assert!((middle.mean[0] - 5.0).abs() < 0.3 && (middle.sd[0] - 5.0).abs() < 0.2);
    let draws = model.sample(&[0.5], 40, 1).unwrap();
    let high = draws.row(0).iter().filter(|&&draw| draw > 9.0).count();
    assert!((10..30).contains(&high) && draws.row(0).iter().all(|draw| (draw - 5.0).abs() > 4.0));
    assert!(model.joint_nlpd(&gap).unwrap() < model.score(&gap).unwrap().nlpd);
    let updated = model.update(&gap).unwrap();
    assert!(
        updated.report().steps[0].at == all.x().as_slice()[95]
            && updated.score(&gap).unwrap().rmse < 0.15
    );
}

#[test]
fn runs_of_equal_values_leave_some_noise() {
    let rounded = line(200, |_, f, z| 0.5 * (2.0 * (f + 0.05 * z)).round());
    let stuck = line(200, |row, f, z| {
        if (80..130).contains(&row) {
            0.7
        } else {
            f + 0.2 * z
        }
    });
    for (data, least) in [(rounded, 0.14), (stuck, 0.002)] {
        let sds = default(&data).predict(data.x()).unwrap().sd_obs;
        assert!(sds.iter().all(|&sd| sd > least), "{sds:?}");
    }
    for last in [[0.0, 300.0], [2.5, 90.5], [-4.0, -70.0]] {
        let data = line(50, |row, _, _| if row < 48 { 0.0 } else { last[row - 48] });
        let sds = default(&data)
            .predict(&[1.02, 1.1, 1.5, 3.0])
            .unwrap()
            .sd_obs;
        assert!(
            max_abs(sds.iter().copied()) < 2.0 * last[1].abs(),
            "{last:?}: {sds:?}"
        );
    }
}

#[test]
fn empty_counts_and_separated_classes_give_a_finite_fit_with_a_notice() {
    let cause: Vec<f64> = (0..40).map(|row| halton(row, 2)).collect();
    let by_cause = line(40, |row, _, _| f64::from(cause[row] > 0.5))
        .with_covariate(cause)
        .unwrap();
    let cases = [
        (
            line(40, |_, _, _| 0.0),
            FamilyKind::Poisson,
            Warning::NoEvents,
        ),
        (
            line(40, |_, _, _| 0.0),
            FamilyKind::NegativeBinomial,
            Warning::NoEvents,
        ),
        (
            line(40, |_, _, _| 1.0),
            FamilyKind::Bernoulli,
            Warning::OneClass,
        ),
        (
            line(40, |row, _, _| f64::from(row >= 20)),
            FamilyKind::Bernoulli,
            Warning::SeparatedClasses,
        ),
        (by_cause, FamilyKind::Bernoulli, Warning::SeparatedClasses),
    ];
    for (data, family, warning) in cases {
        for kind in [ModelKind::Auto, ModelKind::Rbf] {
            let model = fit(&data, Options::default().model(kind).family(family));
            assert_eq!(
                model.report().diagnostics,
                std::slice::from_ref(&warning),
                "{kind} and {family}"
            );
            let prediction = model.predict(data.queries()).unwrap();
            let misses = prediction
                .mean
                .iter()
                .zip(data.y())
                .map(|(mean, y)| (mean - y).abs());
            assert!(
                misses.sum::<f64>() < 4.0 && max_abs(prediction.sd_obs) < 0.6,
                "{kind} and {family}"
            );
        }
    }
}

#[test]
fn covariates_keep_their_units_and_their_faults_are_named() {
    let dose: Vec<f64> = (0..100).map(|row| 1e6 + 1e3 * halton(row, 2)).collect();
    let site: Vec<f64> = (0..100).map(|row| f64::from(row % 3)).collect();
    let rows = line(100, |row, f, z| {
        f + 0.002 * (dose[row] - 1e6) + [0.0, 1.0, -2.0][row % 3] + 0.1 * z
    });
    let named = |second: Covariate| {
        let columns = Columns::new(vec![Column::new("t", None)], "y", None);
        Options::default().columns(columns.with_covariates(vec![Covariate::new("dose"), second]))
    };
    let with = |second: Vec<f64>| {
        rows.clone()
            .with_covariate(dose.clone())
            .unwrap()
            .with_covariate(second)
            .unwrap()
    };
    let model = fit(
        &with(site),
        named(Covariate::category(
            "site",
            ["a", "b", "c"].map(String::from).into(),
        )),
    );
    for (effect, (name, truth)) in
        model
            .report()
            .effects
            .iter()
            .zip([("dose", 0.002), ("site=b", 1.0), ("site=c", -2.0)])
    {
        assert!(
            effect.name == name
                && (effect.value - truth).abs() < 3.0 * effect.sd
                && effect.sd < 0.05 * f64::abs(truth)
        );
    }
    assert!(matches!(
        model.predict(&[0.5]),
        Err(Error::Numeric(NumericError::Mismatch { .. }))
    ));
    let unseen = Queries::from(&[0.5])
        .with_covariate(&[1e6])
        .unwrap()
        .with_covariate(&[3.0])
        .unwrap();
    assert!(
        model
            .predict(unseen)
            .unwrap_err()
            .to_string()
            .contains("'site'")
    );

    let fault = |second: Vec<f64>| {
        Model::fit(&with(second), &named(Covariate::new("other")), None).unwrap_err()
    };
    assert!(matches!(fault(vec![2.0; 100]), Error::ConstantCovariate(name) if name == "other"));
    assert!(
        matches!(fault(dose.iter().map(|dose| 3.0 - 0.1 * dose).collect()), Error::Collinear(name) if name == "other")
    );
}

#[test]
fn a_held_parameter_or_a_named_model_leaves_the_rows_as_they_are() {
    let data = counted(&Poisson, 80, 0.0);
    let family = |options: Options| fit(&data, options).report().family;
    assert_eq!(
        family(Options::default().set("noise_sd", 1.0)),
        FamilyKind::Gaussian
    );
    assert_eq!(
        family(Options::default().model(ModelKind::Rbf)),
        FamilyKind::Gaussian
    );
    assert_eq!(
        family(Options::default().model(ModelKind::Rbf).family(None)),
        FamilyKind::Poisson
    );
    let held = fit(
        &data,
        Options::default()
            .family(FamilyKind::NegativeBinomial)
            .set("dispersion", 0.25),
    )
    .report();
    assert!(
        held.parameters
            .iter()
            .any(|(name, value)| name == "dispersion" && (value - 0.25).abs() < 1e-12)
    );
}

#[test]
fn a_covariate_that_acts_by_its_logarithm_is_taken_so() {
    let mut rng = Generator::new(1);
    let x: Vec<f64> = (0..150).map(f64::from).collect();
    let dose: Vec<f64> = x.iter().map(|_| rng.within(0.0..9.0).exp()).collect();
    let y: Vec<f64> = dose
        .iter()
        .map(|own| 2.0 * own.ln() - 9.0 + rng.normal())
        .collect();
    let effects = default(&Data::new(&x, &y).unwrap().with_covariate(dose).unwrap())
        .report()
        .effects;
    assert!(
        effects[0].name == "log(c1)" && (effects[0].value - 2.0).abs() < 0.1,
        "{effects:?}"
    );
}
