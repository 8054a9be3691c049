//! Exact copies count once, and honest repeats as often as they come.

use spectral_auto::{Data, Model, ModelKind, Options};
use spectral_core::Generator;

/// A wave in noise of 0.3, with so many repeats at each of 40 places, and rounded to a step.
fn rows(repeats: usize, step: f64) -> Data {
    let x: Vec<f64> = (0..40 * repeats)
        .map(|row| (row / repeats) as f64)
        .collect();
    let noise = Generator::new(3).normals(x.len());
    let value =
        |(x, z): (&f64, f64)| step * ((6.0 + 3.0 * (0.3 * x).sin() + 0.3 * z) / step).round();
    Data::new(&x, &x.iter().zip(noise).map(value).collect::<Vec<_>>()).unwrap()
}

fn with_copies(data: &Data, copied: impl Iterator<Item = usize>) -> Data {
    data.select(&(0..data.rows()).chain(copied).collect::<Vec<_>>())
        .unwrap()
}

fn fit(data: &Data) -> Model {
    Model::fit(data, &Options::default().model(ModelKind::Matern52), None).unwrap()
}

#[test]
fn a_file_that_is_pasted_onto_itself_gives_the_same_fit() {
    for (repeats, step) in [(1, 1e-6), (1, 1.0), (3, 1e-6), (3, 1.0)] {
        let data = rows(repeats, step);
        let report = fit(&with_copies(&data, 0..data.rows())).report();
        assert_eq!(
            report.parameters,
            fit(&data).report().parameters,
            "{repeats}, {step}"
        );
        assert!(
            report
                .warnings
                .concat()
                .contains(&format!("{} rows are exact copies", data.rows()))
        );
    }
}

#[test]
fn one_row_twice_gives_the_same_default_fit() {
    let data = rows(1, 1e-3);
    let [plain, doubled] = [&data, &with_copies(&data, 7..8)]
        .map(|own| Model::fit(own, &Options::default(), None).unwrap());
    assert_eq!(
        plain.predict(&[45.0]).unwrap().mean,
        doubled.predict(&[45.0]).unwrap().mean
    );
    assert!(
        doubled
            .report()
            .warnings
            .concat()
            .contains("1 row is an exact copy")
    );
}

#[test]
fn an_overlap_is_found_beside_a_row_that_was_corrected() {
    let data = with_copies(&rows(1, 1e-3), 20..40);
    let mut y = data.y().to_vec();
    y[59] += 0.2;
    assert_eq!(fit(&data.with_y(y).unwrap()).report().rows, 41);
}

#[test]
fn rounded_values_and_classes_repeat_honestly() {
    for (repeats, step) in [(2, 0.1), (2, 1.0), (5, 2.0), (50, 0.01), (4, 12.0)] {
        assert_eq!(
            fit(&rows(repeats, step)).report().rows,
            40 * repeats,
            "{repeats}, {step}"
        );
    }
}

#[test]
fn an_outlier_keeps_its_place_among_the_rows_as_given() {
    let data = rows(1, 1e-3)
        .select(&(0..10).chain(0..40).collect::<Vec<_>>())
        .unwrap();
    let mut y = data.y().to_vec();
    y[30] = 900.0;
    let report = Model::fit(&data.with_y(y).unwrap(), &Options::default(), None)
        .unwrap()
        .report();
    assert_eq!(
        report
            .outliers
            .iter()
            .map(|own| own.row)
            .collect::<Vec<_>>(),
        [Some(30)]
    );
}
