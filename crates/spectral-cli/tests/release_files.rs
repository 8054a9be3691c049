//! Model files of format 2, each beside the predictions that it gave when it was written. They are never regenerated.

mod common;

use std::path::Path;

use common::Folder;

/// As many as the releases of format 2 wrote.
const FIXTURES: usize = 47;

fn cells(csv: &str) -> Vec<&str> {
    csv.lines().flat_map(|line| line.split(',')).collect()
}

#[test]
fn files_of_format_2_open_and_predict_as_they_did() {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/v2");
    let mut models: Vec<_> = (std::fs::read_dir(fixtures).unwrap())
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|end| end == "json"))
        .collect();
    models.sort();
    assert!(models.len() >= FIXTURES, "a fixture has gone");
    for model in models {
        let name = model.file_name().unwrap().display();
        let read = |extension| std::fs::read_to_string(model.with_extension(extension)).unwrap();
        let expected = read("csv");
        let folder = Folder::with(&[("model.json", &read("json")), ("at.csv", &expected)]);
        let found = folder.run("predict model.json --at at.csv --quantiles 0.1");
        assert_eq!(cells(&found).len(), cells(&expected).len(), "{name}");
        for (found, expected) in cells(&found).into_iter().zip(cells(&expected)) {
            let is_same = match (found.parse::<f64>(), expected.parse::<f64>()) {
                (Ok(found), Ok(expected)) => {
                    (found - expected).abs() < 1e-5 * (1.0 + expected.abs())
                }
                _ => found == expected,
            };
            assert!(is_same, "{name}: {found} against {expected}");
        }
    }
}
