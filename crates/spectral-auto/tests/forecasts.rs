//! Series that wander, seasons, averages and backtests.

use std::f64::consts::TAU;

use spectral_auto::{
    Column, Columns, Data, Error, Groups, Model, ModelKind, Options, Warning, backtest,
};
use spectral_core::Generator;
use spectral_core::internal::mean_and_variance;

fn steps(count: usize) -> Vec<f64> {
    (1..=count).map(|step| step as f64).collect()
}

fn walk(count: usize, seed: u64) -> Vec<f64> {
    Generator::new(seed)
        .normals(count)
        .iter()
        .scan(0.0, |level, z| {
            *level += z;
            Some(*level)
        })
        .collect()
}

/// Positive, with a yearly season in proportion to a level that wanders.
fn months(count: usize, seed: u64) -> Data {
    let noise = Generator::new(!seed).normals(count);
    let value = |(i, level): (usize, &f64)| {
        (5.0 + 0.03 * level + 0.2 * (TAU * i as f64 / 12.0).sin().exp() + 0.03 * noise[i]).exp()
    };
    Data::new(
        &steps(count),
        &walk(count, seed)
            .iter()
            .enumerate()
            .map(value)
            .collect::<Vec<_>>(),
    )
    .unwrap()
}

#[test]
fn a_random_walk_is_forecast_flat_and_ever_wider() {
    let mut ratios = Vec::new();
    for seed in 0..5 {
        let y = walk(300, seed);
        let model = spectral_auto::fit(&steps(300), &y).unwrap();
        let forecast = model.predict(&model.ahead(16).unwrap()).unwrap();
        assert!((forecast.mean[0] - y[299]).abs() < 0.8, "{seed}");
        ratios.push(forecast.sd_obs[15] / 4.0);
    }
    assert!(
        (0.8..1.3).contains(&mean_and_variance(&ratios).0),
        "{ratios:?}"
    );
}

#[test]
fn a_weekly_season_of_any_shape_is_found_and_repeated() {
    let shape = Generator::new(1).normals(168);
    let noise = Generator::new(2).normals(840);
    let y: Vec<f64> = (0..840).map(|i| shape[i % 168] + 0.2 * noise[i]).collect();
    let model = spectral_auto::fit(&steps(840), &y).unwrap();
    let cycle = &model.report().cycles[0];
    assert!(
        (cycle.period - 168.0).abs() < 1e-6 && cycle.harmonics.len() > 30,
        "{cycle:?}"
    );
    let forecast = model.predict(&model.ahead(168).unwrap()).unwrap().mean;
    let errors: Vec<f64> = forecast.iter().zip(&shape).map(|(a, b)| a - b).collect();
    assert!(mean_and_variance(&errors).1.sqrt() < 0.15);
}

#[test]
fn an_average_agrees_with_its_draws_its_parts_and_its_file() {
    let model = spectral_auto::fit(months(48, 3).x(), months(48, 3).y()).unwrap();
    let members = model.report().members;
    assert!(
        members.len() > 1
            && (members.iter().map(|own| own.weight).sum::<f64>() - 1.0).abs() < 1e-12
    );
    let x = model.ahead(6).unwrap();
    let whole = model.predict(&x).unwrap();
    let draws = model.sample(&x, 4000, 1).unwrap();
    let (_, covariance) = model.predict_joint(&x).unwrap();
    let parts = model.predict_components(&x).unwrap();
    for i in 0..6 {
        let (mean, variance) = mean_and_variance(&draws.row(i).iter().copied().collect::<Vec<_>>());
        assert!(
            (mean - whole.mean[i]).abs() < 0.1 * whole.sd[i]
                && (variance.sqrt() / whole.sd[i] - 1.0).abs() < 0.08
        );
        assert!((covariance[(i, i)].sqrt() / whole.sd_obs[i] - 1.0).abs() < 1e-9);
        assert!(
            (parts.iter().map(|part| part.1.mean[i]).sum::<f64>() / whole.mean[i] - 1.0).abs()
                < 1e-12
        );
    }
    let mut bytes = Vec::new();
    model.write(&mut bytes).unwrap();
    let opened = Model::read(&bytes[..]).unwrap();
    assert_eq!(
        (opened.predict(&x).unwrap(), opened.report()),
        (whole, model.report())
    );
    // A row off the lattice takes another solver.
    let updated = model
        .update(&Data::new(&[48.5], &model.predict(&[48.5]).unwrap().mean).unwrap())
        .unwrap();
    assert!(updated.predict(&[48.5]).unwrap().sd[0] < model.predict(&[48.5]).unwrap().sd[0]);
}

#[test]
fn a_known_period_is_kept_exactly_and_more_are_found() {
    let noise = Generator::new(4).normals(240);
    for jitter in [0.0, 0.45] {
        let x: Vec<f64> = steps(240)
            .iter()
            .map(|x| x + jitter * (7.7 * x * x).sin())
            .collect();
        let y: Vec<f64> = x
            .iter()
            .zip(&noise)
            .map(|(x, z)| 2.0 * (TAU * x / 12.0).sin() + (TAU * x / 5.3).cos() + 0.3 * z)
            .collect();
        let data = Data::new(&x, &y).unwrap();
        let cycles = Model::fit(&data, &Options::default().periods(&[12.0]), None)
            .unwrap()
            .report()
            .cycles;
        assert!(
            (cycles[0].period - 12.0).abs() < 1e-6 && cycles[0].period_sd.is_none(),
            "{cycles:?}"
        );
        assert!(
            (cycles[1].period - 5.3).abs() < 4.0 * cycles[1].period_sd.unwrap(),
            "{cycles:?}"
        );
        assert!(
            Model::fit(
                &data,
                &Options::default().model(ModelKind::Rbf).periods(&[12.0]),
                None
            )
            .is_err()
        );
    }
    let report = Model::fit(&months(30, 1), &Options::default().periods(&[1.0]), None)
        .unwrap()
        .report();
    assert!(
        report
            .diagnostics
            .contains(&Warning::HiddenPeriod { period: 1.0 })
    );
}

#[test]
fn nightly_visits_leave_aliases_until_the_hour_varies() {
    let noise = Generator::new(5).normals(60);
    let aliases = |hours: f64| {
        let x: Vec<f64> = (0..60)
            .map(|i| {
                (5.0 * f64::from(i) + 2.0 * (1.3 * f64::from(i * i)).sin()).round()
                    + hours / 48.0 * (3.1 * f64::from(i * i)).sin()
            })
            .collect();
        let y: Vec<f64> = x
            .iter()
            .zip(&noise)
            .map(|(x, z)| (TAU * x / 0.4137).sin() + 0.2 * z)
            .collect();
        let cycle = spectral_auto::fit(&x, &y)
            .unwrap()
            .report()
            .cycles
            .remove(0);
        std::iter::once(cycle.period)
            .chain(cycle.aliases.iter().map(|alias| alias.period))
            .collect::<Vec<_>>()
    };
    let is_true = |period: &f64| (period - 0.4137).abs() < 1e-3;
    let (narrow, wide) = (aliases(0.3), aliases(8.0));
    assert!(narrow.len() > 1 && narrow.iter().any(is_true), "{narrow:?}");
    assert!(wide.len() == 1 && is_true(&wide[0]), "{wide:?}");
}

#[test]
fn a_backtest_scores_the_naive_forecast_as_by_hand() {
    let data = months(72, 6);
    let test = backtest(&data, &Options::default().periods(&[12.0]), 12, 1).unwrap();
    let y = data.y();
    let change = |rows: std::ops::Range<usize>| {
        rows.clone().map(|i| (y[i] - y[i - 12]).abs()).sum::<f64>() / rows.len() as f64
    };
    assert_eq!(
        (test.season, &test.origins[..], test.scores.rows),
        (12, &[60.0][..], 12)
    );
    assert!((test.naive_mase.unwrap() - change(60..72) / change(12..60)).abs() < 1e-12);
    assert!(backtest(&data, &Options::default(), 12, 6).is_err());
}

#[test]
fn groups_share_a_file_that_one_model_cannot_open() {
    let model = |seed: u64| {
        (
            vec![format!("s{seed}")],
            Model::fit(&months(24, seed), &Options::default(), None).unwrap(),
        )
    };
    let groups = Groups::new(vec!["series".into()], vec![model(1), model(2)]).unwrap();
    let mut bytes = Vec::new();
    groups.write(&mut bytes).unwrap();
    assert_eq!(
        Groups::read(&bytes[..])
            .unwrap()
            .get(&["s2"])
            .unwrap()
            .report(),
        model(2).1.report()
    );
    assert!(matches!(Model::read(&bytes[..]), Err(Error::GroupedFile)));
    assert!(Groups::new(vec!["series".into()], vec![model(1), model(1)]).is_err());
}

#[test]
fn the_first_of_each_month_gets_an_effect_of_its_own() {
    // Days count from the start of 1970, and neither that year nor the next has a leap day.
    let lengths = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31].repeat(2);
    let firsts = lengths
        .iter()
        .flat_map(|&days| (0..days).map(|day| f64::from(day == 0)));
    let mut rng = Generator::new(1);
    let y: Vec<f64> = firsts
        .map(|is_first| 5.0 * is_first + rng.normal())
        .collect();
    let x: Vec<f64> = (0..y.len()).map(|day| day as f64).collect();
    let columns = Columns::new(vec![Column::new("date", Some(0))], "y", None);
    let options = Options::default().columns(columns);
    let effects = Model::fit(&Data::new(&x, &y).unwrap(), &options, None)
        .unwrap()
        .report()
        .effects;
    assert!(
        effects.len() == 1 && (effects[0].value - 5.0).abs() < 0.6,
        "{effects:?}"
    );
}
