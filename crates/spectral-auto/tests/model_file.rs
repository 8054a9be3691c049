//! The model file: exact round trips, the files of earlier releases, and damage.

use std::path::PathBuf;

use proptest::prelude::*;
use spectral_auto::{Data, Error, Model, ModelKind, Options};

const AT: [f64; 3] = [2.5, 17.25, 39.0];

fn fixture(name: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "tests", "fixtures", "v1", name]
        .iter()
        .collect()
}

fn bytes(model: &Model) -> Vec<u8> {
    let mut bytes = Vec::new();
    model.write(&mut bytes).unwrap();
    bytes
}

#[test]
fn files_of_format_1_open_and_predict_as_they_did() {
    let expected: serde_json::Map<String, serde_json::Value> =
        serde_json::from_slice(&std::fs::read(fixture("expected.json")).unwrap()).unwrap();
    let is_in_format_1 = |kind: &&ModelKind| **kind != ModelKind::Density;
    assert!(
        ModelKind::ALL
            .iter()
            .filter(is_in_format_1)
            .all(|kind| expected.contains_key(kind.name()))
    );
    for (name, expected) in expected {
        let model = Model::load(fixture(&format!("{name}.json"))).unwrap();
        let at: Vec<f64> = AT.iter().flat_map(|&x| vec![x; model.dim()]).collect();
        let found = model
            .predict(spectral_auto::Points::new(&at, model.dim()).unwrap())
            .unwrap();
        let expected: Vec<f64> = serde_json::from_value(expected).unwrap();
        assert_eq!(expected.len(), 9);
        for (found, expected) in [found.mean, found.sd, found.sd_obs]
            .concat()
            .into_iter()
            .zip(expected)
        {
            assert!(
                (found - expected).abs() < 1e-7 * (1.0 + expected.abs()),
                "{name}: {found} against {expected}"
            );
        }
        assert_eq!(
            bytes(&Model::read(&bytes(&model)[..]).unwrap()),
            bytes(&model)
        );
    }
}

#[test]
fn files_of_format_1_keep_their_solver_and_their_predictions() {
    let expected: serde_json::Map<String, serde_json::Value> =
        serde_json::from_slice(&std::fs::read(fixture("expected_features.json")).unwrap()).unwrap();
    assert_eq!(expected.len(), 10);
    for (name, expected) in expected {
        let numbers =
            |key: &str| serde_json::from_value::<Vec<f64>>(expected[key].clone()).unwrap();
        let released = Model::load(fixture(&format!("{name}.json"))).unwrap();
        let migrated = Model::read(&bytes(&released)[..]).unwrap();
        assert_eq!(released.report(), migrated.report());
        for model in [released, migrated] {
            assert_eq!(
                model.report().solver.to_string(),
                expected["solver"],
                "{name}"
            );
            let found = model
                .predict(spectral_auto::Points::new(&numbers("at"), model.dim()).unwrap())
                .unwrap();
            for (key, found) in [
                ("mean", found.mean),
                ("sd", found.sd),
                ("sd_obs", found.sd_obs),
            ] {
                assert_eq!(found.len(), numbers(key).len());
                // The iterative solver approximates deviations by grouping rows. Release 0.1 left the grouping of tied
                // rows to the standard library, and they now go by their order.
                let tolerance = if name == "iterative_tied" && key != "mean" {
                    1e-5
                } else {
                    1e-7
                };
                for (found, expected) in found.into_iter().zip(numbers(key)) {
                    assert!(
                        (found - expected).abs() < tolerance * (1.0 + expected.abs()),
                        "{name} {key}: {found} against {expected}"
                    );
                }
            }
        }
    }
}

#[test]
fn numbers_that_are_not_finite_are_kept() {
    let mut file: serde_json::Value =
        serde_json::from_slice(&std::fs::read(fixture("rbf.json")).unwrap()).unwrap();
    file["fit"]["log_marginal_likelihood"] = serde_json::Value::Null;
    file["fit"]["kernel_error"] = "inf".into();
    file["fit"]["slopes"] = serde_json::json!([["-inf", 0.5]]);
    let released = Model::read(file.to_string().as_bytes()).unwrap();
    let report = Model::read(&bytes(&released)[..]).unwrap().report();
    assert!(report.log_marginal_likelihood.is_nan() && report.kernel_error == f64::INFINITY);
    assert_eq!(
        (report.slopes[0].mean, report.slopes[0].sd),
        (f64::NEG_INFINITY, 0.5)
    );
}

#[test]
fn a_round_trip_is_exact() {
    let x: Vec<f64> = (0..50).map(|i| f64::from(i) * 0.8).collect();
    let data = Data::new(
        &x,
        &x.iter()
            .map(|x| x.sin() + 0.2 * (x * x * 9.0).cos())
            .collect::<Vec<_>>(),
    )
    .unwrap();
    for options in [
        Options::default(),
        Options::default()
            .model(ModelKind::Matern12)
            .set("noise_sd", 0.0),
        Options::default().model(ModelKind::Fsdn),
    ] {
        let model = Model::fit(&data, &options, None).unwrap();
        let copy = Model::read(&bytes(&model)[..]).unwrap();
        assert_eq!(
            (copy.predict(&AT).unwrap(), copy.report()),
            (model.predict(&AT).unwrap(), model.report())
        );
    }
}

#[test]
fn each_kind_of_bad_file_gets_its_own_error() {
    let text = std::fs::read_to_string(fixture("auto.json")).unwrap();
    let read = |text: &str| Model::read(text.as_bytes()).unwrap_err();
    assert!(
        ["", "x,y\n1,2\n", "{\"a\": 1}"]
            .iter()
            .all(|text| matches!(read(text), Error::ForeignFile))
    );
    assert!(matches!(
        read(&text.replace("\"version\": 1", "\"version\": 7")),
        Error::NewerFile(7)
    ));
    assert!(
        read(&text[..text.len() / 2])
            .to_string()
            .contains("cut short")
    );
    for (from, to) in [
        ("\"rows\": ", "\"rows\": 1"),
        ("\"sweep\": false", "\"sweep\": true"),
        ("\"y\": \"", "\"y\": \"AAAA"),
        ("\"y_scale\": ", "\"y_scale\": -"),
    ] {
        assert!(
            text.contains(from) && matches!(read(&text.replace(from, to)), Error::DamagedFile(_)),
            "{to}"
        );
    }
}

#[test]
fn a_failed_save_leaves_the_old_file_whole() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("model.json");
    let model = Model::load(fixture("rbf.json")).unwrap();
    model.save(&path).unwrap();
    let failed = spectral_auto::replace_file(&path, |file| {
        std::io::Write::write_all(file, b"half a file")?;
        Err(std::io::Error::other("the disk is full").into())
    });
    assert!(failed.is_err() && std::fs::read(&path).unwrap() == bytes(&model));
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 1);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1500, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn damaged_files_never_panic(kind in 0..6usize, edits in prop::collection::vec((0.0..1.0f64, 0..3usize, "[-0-9e.\\[\\]\",a]{0,3}|99999999|1e308|null"), 1..3)) {
        let mut text = std::fs::read_to_string(fixture(["auto.json", "sm.json", "gsm.json", "periodic.json", "map.json", "nnk.json"][kind])).unwrap();
        for (place, length, new) in edits {
            // Edits go to the digits before the arrays, where no checksum stands guard.
            let digits: Vec<usize> = text[..text.find("\"parameters\"").unwrap_or(100)].match_indices(|c: char| c.is_ascii_digit()).map(|at| at.0).collect();
            let at = digits[(place * digits.len() as f64) as usize];
            text.replace_range(at..at + length, &new);
        }
        if let Ok(model) = Model::read(text.as_bytes()) {
            model.report();
            if let Ok(estimate) = model.predict(spectral_auto::Points::new(&vec![2.5; model.dim()], model.dim()).unwrap()) {
                prop_assert!(!estimate.mean[0].is_nan() && !estimate.sd[0].is_nan());
            }
        }
    }
}
