//! Maps whose strength changes from place to place.

use spectral_auto::{Data, FamilyKind, Model, Options, Points};
use spectral_core::Generator;
use spectral_core::internal::halton;
use spectral_gp::Gp;
use spectral_kernels::{Matern, Smoothness};

fn map(rows: usize, value: impl Fn(&[f64], f64, f64) -> f64) -> Data {
    let x: Vec<f64> = (1..=rows)
        .flat_map(|i| [halton(i, 0), halton(i, 1)])
        .collect();
    let x = Points::new(&x, 2).unwrap();
    let draw = Gp::new(Matern::new(Smoothness::ThreeHalves, 1.0, 0.12).unwrap())
        .sample(x, 1, 1)
        .unwrap();
    let noise = Generator::new(2).normals(rows);
    Data::new(
        x,
        &(0..rows)
            .map(|i| value(x.point(i), draw[(i, 0)], noise[i]))
            .collect::<Vec<_>>(),
    )
    .unwrap()
}

#[test]
fn error_bars_follow_the_local_strength_and_survive_the_file() {
    let model = Model::fit(
        &map(450, |x, f, z| (2.0 * x[0]).exp() * (f + 0.1 * z)),
        &Options::default(),
        None,
    )
    .unwrap();
    let at = Points::new(&[0.1, 0.5, 0.9, 0.5], 2).unwrap();
    let prediction = model.predict(at).unwrap();
    // The truth is 5.
    for sds in [&prediction.sd_obs, &model.local(at).unwrap().strength] {
        assert!((2.5..9.0).contains(&(sds[1] / sds[0])), "{sds:?}");
    }
    let mut bytes = Vec::new();
    model.write(&mut bytes).unwrap();
    assert_eq!(
        Model::read(&bytes[..]).unwrap().predict(at).unwrap(),
        prediction
    );
}

#[test]
fn a_stationary_field_stays_so_and_has_its_variogram() {
    let model = Model::fit(&map(450, |_, f, z| f + 0.1 * z), &Options::default(), None).unwrap();
    assert!(model.report().noise.range.is_none());
    let variogram = model.variogram().unwrap();
    let s = 3_f64.sqrt() * variogram.distance[4] / 0.12;
    for values in [&variogram.empirical, &variogram.fitted] {
        assert!((values[4] / (1.01 - (1.0 + s) * (-s).exp())).ln().abs() < 0.4);
    }
}

#[test]
fn classes_on_the_sphere_with_a_time_have_probabilities() {
    let x: Vec<f64> = (1..=150)
        .flat_map(|i| {
            [
                150.0 + 60.0 * halton(i, 0),
                40.0 * halton(i, 1),
                halton(i, 2),
            ]
        })
        .collect();
    let y = x
        .chunks(3)
        .zip(Generator::new(1).normals(150))
        .map(|(x, z)| f64::from(x[0] + 8.0 * z > 180.0))
        .collect();
    let model = Model::fit(
        &Data::from_vecs(x, 3, y).unwrap(),
        &Options::default().sphere(true),
        None,
    )
    .unwrap();
    assert_eq!(
        (
            model.report().family,
            model.report().backgrounds[0].lengthscales.len()
        ),
        (FamilyKind::Bernoulli, 3)
    );
    let mean = model
        .predict(Points::new(&[160.0, 20.0, 0.5, -160.0, 20.0, 0.5], 3).unwrap())
        .unwrap()
        .mean;
    assert!(mean[0] < 0.15 && mean[1] > 0.85, "{mean:?}");
}

#[test]
fn ridges_that_the_variogram_misses_draw_a_warning() {
    let cells = include_str!("../../../data/brick.csv").lines().skip(1);
    let rows: Vec<Vec<f64>> = cells
        .map(|line| line.split(',').map(|cell| cell.parse().unwrap()).collect())
        .collect();

    let data = Data::from_vecs(
        rows.iter().flat_map(|row| [row[0], row[1]]).collect(),
        2,
        rows.iter().map(|row| row[2]).collect(),
    );
    let model = Model::fit(&data.unwrap(), &Options::default(), None).unwrap();
    let variogram = model.variogram().unwrap();
    assert!(
        variogram.empirical[2] > 1.6 * variogram.fitted[2],
        "{variogram:?}"
    );
    assert!(
        model
            .report()
            .warnings
            .concat()
            .contains("times the model's")
    );
}
