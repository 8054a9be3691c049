//! The command on many records of one process.

mod common;

use common::Folder;
use spectral_core::Generator;

const FIT: &str = "fit rows.csv --x x --y y --records id";

/// Forty ragged records about a line, each with a slope of its own. The eighth lies far from the rest.
fn patients() -> (Folder, Vec<f64>) {
    let mut rng = Generator::new(1);
    let slopes = rng.normals(40);
    let mut text = String::from("id,arm,x,y,dose\n");
    for (record, slope) in slopes.iter().enumerate() {
        let (level, dose) = (rng.normal() + 20.0 * f64::from(record == 7), rng.normal());
        for _ in 0..1 + (7 * record) % 15 {
            let x = rng.within(0.0..10.0);
            let y = level + (2.0 + slope) * x + 3.0 * dose + 0.1 * rng.normal();
            text += &format!("p{record},{},{x},{y},{dose}\n", record % 2);
        }
    }
    (Folder::with(&[("rows.csv", &text)]), slopes)
}

fn numbers(folder: &Folder, line: &str, index: usize) -> Vec<f64> {
    let column = folder.column(line, index);
    column.iter().map(|own| own.parse().unwrap()).collect()
}

#[test]
fn a_known_record_is_completed_and_a_new_one_has_the_spread_of_all() {
    let (folder, slopes) = patients();
    let report = folder.json(&format!(
        "{FIT} --covariates dose -o m.json --json --plot m.svg"
    ));
    assert_eq!(report["records"], 40);
    assert!(report["modes"][0]["share"].as_f64().unwrap() > 0.7);
    assert_eq!(folder.json("info m.json --json")["modes"], report["modes"]);
    // Forty slopes of unit spread leave this much doubt about their mean.
    let sd = report["slopes"][0]["sd"].as_f64().unwrap();
    assert!((0.11..0.25).contains(&sd), "{sd}");

    folder.write("at.csv", b"id,x,dose\np2,2,0\np2,8,0\nnew,8,0\n");
    let predict = "predict m.json --at at.csv";
    assert!(
        folder
            .run(predict)
            .starts_with("id,x,dose,mean,sd,sd_obs\np2,")
    );
    let [mean, sd] = [3, 4].map(|index| numbers(&folder, predict, index));
    assert!(
        ((mean[1] - mean[0]) / 6.0 - 2.0 - slopes[2]).abs() < 0.05,
        "{mean:?}"
    );
    assert!((6.0..12.0).contains(&sd[2]) && sd[1] < 2.0, "{sd:?}");

    folder.write("more.csv", b"id,x,y,dose\nnew,1,5,0\nnew,9,45,0\n");
    folder.run("update m.json more.csv -o m.json");
    assert!((numbers(&folder, predict, 3)[2] - 40.0).abs() < 0.5);
    assert!(folder.run("score m.json").contains("unlike the rest: p7 ("));
}

#[test]
fn new_records_are_drawn_independently() {
    let (folder, _) = patients();
    folder.run(&format!("{FIT} -o m.json"));
    folder.write("at.csv", b"id,x\na,8\nb,8\n");
    let text = folder.run("sample m.json --at at.csv --draws 400");
    let centred = |line: &str| {
        let all: Vec<f64> = line
            .split(',')
            .skip(2)
            .map(|own| own.parse().unwrap())
            .collect();
        let mean = all.iter().sum::<f64>() / 400.0;
        all.iter().map(|own| own - mean).collect::<Vec<_>>()
    };
    let draws: Vec<Vec<f64>> = text.lines().skip(1).map(centred).collect();
    let dot = |i: usize, j: usize| spectral_core::linalg::dot(&draws[i], &draws[j]);
    assert!(dot(0, 1).abs() < 0.2 * dot(0, 0));
}

#[test]
fn groups_one_record_and_empty_labels() {
    let (folder, _) = patients();
    let groups = folder.json(&format!("{FIT} --by arm --json"));
    assert_eq!(groups.to_string().matches("\"records\":20").count(), 2);
    folder.assert_says(&format!("{FIT} --where id=p2"), 0, "one record");
    let text = String::from_utf8(folder.read("rows.csv")).unwrap();
    folder.write("rows.csv", text.replace("p1,", ",").as_bytes());
    folder.assert_says(FIT, 0, "8 rows with a missing value");
    folder.assert_says(&format!("{FIT} --family poisson"), 1, "Gaussian noise");
}

#[test]
fn short_series_share_a_week_that_none_could_show() {
    let (mut rng, week) = (Generator::new(2), [0.0, 0.1, -0.1, 0.0, 0.3, 0.6, -0.5f64]);
    let (mut text, mut sizes) = (String::from("shop,day,sales\n"), Vec::new());
    for shop in 0..60 {
        sizes.push(100.0 * (0.6 * rng.normal()).exp());
        for day in 0..17 {
            let sales = sizes[shop] * (week[day % 7] + 0.1 * rng.normal()).exp();
            text += &format!("{shop},2024-01-{:02},{sales}\n", day + 1);
        }
    }
    let folder = Folder::with(&[("rows.csv", &text)]);
    let line = "forecast rows.csv --x day --y sales --records shop --ahead 7";
    let (shops, means) = (numbers(&folder, line, 0), numbers(&folder, line, 2));
    let error = |row: usize| (means[row] / sizes[shops[row] as usize]).ln() - week[(17 + row) % 7];
    let squares: f64 = (0..420).map(|row| error(row).powi(2)).sum();
    assert!((squares / 420.0).sqrt() < 0.05, "{squares}");
}
