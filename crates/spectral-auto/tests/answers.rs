//! Totals, shares, curved effects and values within limits, from the default model.

mod common;

use common::{fit, named, noisy, wave};
use spectral_auto::{
    Data, Drawing, FamilyKind, Limits, Model, ModelKind, Options, Points, Side, Transform,
};
use spectral_core::Generator;
use spectral_core::internal::{linspace, mean_and_variance, quantile};
use spectral_gp::family::{Bernoulli, Family, Gaussian};

fn steps(count: usize) -> Vec<f64> {
    linspace(0.0, (count - 1) as f64, count)
}

fn reloaded(model: &Model) -> Model {
    let mut bytes = Vec::new();
    model.write(&mut bytes).unwrap();
    Model::read(&bytes[..]).unwrap()
}

#[test]
fn a_gaussian_total_has_its_closed_form() {
    let (x, y) = wave();
    let model = fit(&x, &y, &named(ModelKind::Matern32));
    for count in [1, 7, 200] {
        let at = model.ahead(count).unwrap();
        let ((means, covariance), each) = (
            model.predict_joint(&at).unwrap(),
            model.predict(&at).unwrap(),
        );
        let noise = each.sd_obs[0].powi(2) - each.sd[0].powi(2);
        let between = covariance.sum() - covariance.diagonal().column_vector().sum();
        let variance = between + each.sd.iter().map(|sd| sd * sd).sum::<f64>();
        let (mean, sd) = (
            means.iter().sum::<f64>(),
            (variance + noise * count as f64).sqrt(),
        );
        let total = model.total(&at, 0).unwrap();
        let found = [
            total.mean,
            total.sd,
            total.sd_obs,
            total.quantile(Gaussian.cumulative(1.0, 0.0)).unwrap(),
        ];
        for (found, expected) in found
            .into_iter()
            .zip([mean, variance.sqrt(), sd, mean + sd])
        {
            assert!(
                (found - expected).abs() < 1e-4 * sd,
                "{count}: {found} and {expected}"
            );
        }
        assert!(
            (total.above(mean) - 0.5).abs() < 1e-6
                && (total.average().sd_obs * count as f64 - sd).abs() < 1e-4 * sd
        );
    }
    assert!(model.total(&[0.0; 0], 0).is_err());
}

/// Of 12 points its shape is drawn, and of 420 it is matched to moments that err on the wide side.
#[test]
fn other_totals_are_those_of_many_draws() {
    let (x, mut rng) = (steps(80), Generator::new(3));
    let f = |x: f64| 0.5 * (x / 5.0).sin();
    let counts: Vec<f64> = x.iter().map(|&x| rng.poisson((1.0 + f(x)).exp())).collect();
    let amounts: Vec<f64> = x
        .iter()
        .map(|&x| Bernoulli.draw(f(x), &mut rng) * rng.gamma(2.0, 2.0).unwrap())
        .collect();
    let growth: Vec<f64> = noisy(&x, 0.3, 4, f).into_iter().map(f64::exp).collect();
    let shares: Vec<f64> = growth.iter().map(|own| own / (1.0 + own)).collect();
    let plain = named(ModelKind::Matern32)
        .set("lengthscale", 6.0)
        .set("variance", 0.2);
    let all = [
        fit(&x, &counts, &plain.clone().family(FamilyKind::Poisson)),
        fit(&x, &amounts, &plain.clone().family(FamilyKind::Hurdle)),
        fit(&x, &growth, &plain.clone().transform(Transform::Log)),
        fit(&x, &shares, &plain.bounds(0.0, 1.0)),
    ];
    for (index, model) in all.iter().enumerate() {
        for (count, draws, excess) in [(12, 100_000, 0.02), (420, 5000, 0.08)] {
            let at = model.ahead(count).unwrap();
            let drawn = model
                .draw(&at, Drawing::new(draws, 9).observations(true))
                .unwrap();
            let sums: Vec<f64> = drawn.col_iter().map(|own| own.sum()).collect();
            let ((mean, variance), total) =
                (mean_and_variance(&sums), model.total(&at, 0).unwrap());
            let sd = variance.sqrt();
            assert!(
                (total.mean - mean).abs() < 0.05 * sd
                    && (-0.02..excess).contains(&(total.sd_obs / sd - 1.0)),
                "{index}, {count}: {} and {mean}, {} and {sd}",
                total.mean,
                total.sd_obs
            );
            for level in [0.025, 0.5, 0.975] {
                let value = quantile(sums.iter().copied(), level);
                let above = sums.iter().filter(|&&own| own > value).count() as f64 / draws as f64;
                let allowed = (0.04 + excess) * (level * (1.0 - level)).sqrt();
                assert!(
                    (total.above(value) - above).abs() < allowed,
                    "{index}, {count}, {level}: {}",
                    total.above(value)
                );
            }
        }
    }
}

#[test]
fn shares_are_those_of_a_known_function() {
    let mut rng = Generator::new(1);
    let x: Vec<f64> = (0..3 * 100).map(|_| rng.within(-1.0..1.0)).collect();
    // The first input has a variance of 1/3 alone, and the first two of 4/9 together.
    let y: Vec<f64> = x
        .chunks(3)
        .map(|x| x[0] + 2.0 * x[0] * x[1] + 0.02 * rng.normal())
        .collect();
    let model = Model::fit(
        &Data::new(Points::new(&x, 3).unwrap(), &y).unwrap(),
        &Options::default(),
        None,
    )
    .unwrap();
    let shares = model.importance().unwrap();
    assert!(
        shares
            .iter()
            .zip([1.0, 4.0 / 7.0, 0.0])
            .all(|(own, truth)| (own.1 - truth).abs() < 0.08),
        "{shares:?}"
    );
}

#[test]
fn an_effect_bends_only_where_the_rows_do() {
    let (x, covariate) = (steps(120), Generator::new(2).normals(120));
    let curved = |effect: fn(f64) -> f64, options: Options| {
        let y = noisy(&x, 0.2, 3, |x| {
            (x / 9.0).sin() + effect(covariate[x.round() as usize])
        });
        let rows = Data::new(&x, &y)
            .unwrap()
            .with_covariate(covariate.clone())
            .unwrap();
        let model = Model::fit(&rows, &options, None).unwrap();
        let again = reloaded(&model);
        assert_eq!(
            again.predict(rows.queries()).unwrap().mean,
            model.predict(rows.queries()).unwrap().mean
        );
        model.report().effects[0].is_curved
    };
    assert!(curved(f64::abs, Options::default()) && !curved(|own| own, Options::default()));
    assert!(!curved(f64::abs, Options::default().straight_effects(true)));
}

#[test]
fn values_that_are_cut_off_are_told_from_those_that_level_off() {
    let x = steps(100);
    let plain = noisy(&x, 0.15, 5, |x| 1.3 * (x / 7.0).sin());
    let fitted = |y: Vec<f64>| fit(&x, &y, &named(ModelKind::Matern52).bounds(0.0, 100.0));
    let clipped = fitted(
        plain
            .iter()
            .map(|own| (50.0 + 50.0 * own).clamp(0.0, 100.0))
            .collect(),
    );
    let levelled = fitted(
        plain
            .iter()
            .map(|own| (1000.0 * Bernoulli.mean(6.0 * own)).round() / 10.0)
            .collect(),
    );
    assert!(
        clipped.report().is_clipped
            && !levelled.report().is_clipped
            && levelled.report().censored > 0
    );
    for model in [clipped, levelled] {
        let again = reloaded(&model);
        assert_eq!(
            again.predictive(&[11.0]).unwrap().quantiles(0.9).unwrap(),
            [100.0]
        );
        let draws = again
            .draw(&steps(150), Drawing::new(20, 0).observations(true))
            .unwrap();
        assert!(
            draws
                .col_iter()
                .all(|own| own.iter().all(|own| (0.0..=100.0).contains(own)))
        );
        assert!(model.left_out().unwrap()[0].scores().unwrap().coverage95 > 0.88);
    }
}

#[test]
fn an_angle_may_go_round_and_round_and_noise_does_not_wind_it() {
    let x = steps(150);
    let turning: Vec<f64> = noisy(&x, 10.0, 6, |x| 7.0 * x)
        .iter()
        .map(|own| own.rem_euclid(360.0))
        .collect();
    let model = fit(&x, &turning, &Options::default().wraps(360.0));
    assert!((model.predict(&[160.0]).unwrap().mean[0] - 40.0).abs() < 5.0);
    assert_eq!(
        Limits::suggested(&Data::new(&x, &turning).unwrap(), "y"),
        Some(Limits::Circle { period: 360.0 })
    );

    let mut rng = Generator::new(7);
    let aimless: Vec<f64> = x.iter().map(|_| rng.within(0.0..360.0)).collect();
    let scores = fit(&x, &aimless, &Options::default().wraps(360.0))
        .left_out()
        .unwrap()[0]
        .scores()
        .unwrap();
    assert!(scores.mae > 78.0, "{scores:?}");
}

#[test]
fn the_default_takes_the_hurdle_for_amounts_in_any_units() {
    let (x, mut rng) = (steps(250), Generator::new(8));
    let rain: Vec<f64> = x
        .iter()
        .map(|_| Bernoulli.draw(-0.8, &mut rng) * (rng.gamma(1.0, 60.0).unwrap().ceil() / 10.0))
        .collect();
    for unit in [1.0, 1e-3] {
        let model = fit(
            &x,
            &rain.iter().map(|own| unit * own).collect::<Vec<_>>(),
            &Options::default(),
        );
        let wet = model.predictive(&[250.0]).unwrap().above(0.0).unwrap()[0];
        assert!(
            model.report().family.name() == "hurdle"
                && model.report().cycles.is_empty()
                && (wet - 0.31).abs() < 0.08,
            "{wet}"
        );
    }
}

#[test]
fn censored_rows_give_the_level_and_spread_of_a_censored_regression() {
    let x = steps(200);
    let y = noisy(&x, 1.0, 9, |_| 0.0);
    let sides: Vec<Side> = y
        .iter()
        .map(|&own| if own < 0.3 { Side::Below } else { Side::At })
        .collect();
    let rows = Data::new(&x, &y.iter().map(|own| own.max(0.3)).collect::<Vec<_>>()).unwrap();
    let options = named(ModelKind::Matern32)
        .set("lengthscale", 100.0)
        .set("variance", 1e-4);
    let own = Model::fit(&rows.clone().with_censoring(sides).unwrap(), &options, None)
        .unwrap()
        .predict(&[100.0])
        .unwrap();
    let likelihood = |(mean, sd): (f64, f64)| -> f64 {
        let row = |&y: &f64| match y < 0.3 {
            true => Gaussian.cumulative((0.3 - mean) / sd, 0.0).ln(),
            false => -0.5 * ((y - mean) / sd).powi(2) - sd.ln(),
        };
        y.iter().map(row).sum()
    };
    let grid = linspace(-1.0, 1.0, 101)
        .into_iter()
        .flat_map(|mean| linspace(0.5, 1.5, 51).into_iter().map(move |sd| (mean, sd)));
    let (mean, sd) = grid
        .max_by(|&a, &b| likelihood(a).total_cmp(&likelihood(b)))
        .unwrap();
    assert!(
        (own.mean[0] - mean).abs() < 0.06 && (own.sd_obs[0] - sd).abs() < 0.06,
        "{own:?}, {mean}, {sd}"
    );
    let all = Model::fit(
        &rows.with_censoring(vec![Side::Below; 200]).unwrap(),
        &options,
        None,
    );
    assert!(all.is_err_and(|error| error.to_string().contains("censored")));
}
