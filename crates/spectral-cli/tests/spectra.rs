//! Drawing from spectra and learning them, with the files of those who do.

mod common;

use common::Folder;

const WIND: &str = "simulate --spectrum kaimal --set sigma=2 --set scale=3";

fn numbers(folder: &Folder, line: &str, column: usize) -> Vec<f64> {
    folder
        .column(line, column)
        .iter()
        .map(|cell| cell.parse().unwrap())
        .collect()
}

/// Its header, and its values.
fn npy(bytes: &[u8]) -> (String, Vec<f64>) {
    let start = 10 + usize::from(u16::from_le_bytes([bytes[8], bytes[9]]));
    let values = bytes[start..]
        .as_chunks()
        .0
        .iter()
        .map(|own| f64::from_le_bytes(*own));
    (
        String::from_utf8_lossy(&bytes[10..start]).into(),
        values.collect(),
    )
}

#[test]
fn draws_repeat_and_any_one_can_be_had_alone() {
    let folder = Folder::with(&[]);
    let line = format!("{WIND} --from 0 --to 10 --count 101 --seed 4");
    assert!(
        folder
            .run(&format!("{line} --draws 3"))
            .starts_with("x,draw_1,draw_2,draw_3\n0,")
    );
    let alone = format!("{line} --first-draw 3");
    assert!(folder.run(&alone).starts_with("x,draw_3\n"));
    assert_eq!(
        folder.column(&alone, 1),
        folder.column(&format!("{line} --draws 3"), 3)
    );
    assert_ne!(folder.column(&alone, 1), folder.column(&line, 1));
    let (_, said) = folder.outcome(&line);
    assert!(
        said.lines().count() == 1 && said.contains("variance 4.0000") && said.contains("error of"),
        "{said}"
    );
}

#[test]
fn every_format_holds_the_same_draws_when_they_are_too_many_to_hold() {
    let folder = Folder::with(&[]);
    let line = format!("{WIND} --from 0 --to 7.999 --count 8000 --draws 300");
    for name in ["a.npy", "a.wav", "a.csv"] {
        folder.run(&format!("{line} -o {name}"));
    }
    let (header, values) = npy(&folder.read("a.npy"));
    assert!(
        header.contains("'fortran_order': True") && header.contains("(8000, 300"),
        "{header}"
    );
    let (table, sound) = (
        String::from_utf8(folder.read("a.csv")).unwrap(),
        folder.read("a.wav"),
    );
    let samples = &sound[sound.len() - 4 * values.len()..];
    for (point, draw) in [(0, 0), (17, 299), (7999, 262), (7000, 1)] {
        let expected = values[draw * 8000 + point];
        assert_eq!(
            table
                .lines()
                .nth(point + 1)
                .unwrap()
                .split(',')
                .nth(draw + 1)
                .unwrap()
                .parse(),
            Ok(expected)
        );
        assert_eq!(
            samples.as_chunks().0[point * 300 + draw],
            (expected as f32).to_le_bytes()
        );
    }
}

#[test]
fn a_surface_reads_back_as_a_matrix_from_each_format() {
    let folder = Folder::with(&[]);
    let line = "simulate --spectrum self-affine(1,0.8,0.2) --from 0,0 --to 5.5,3.5 --count 12,8";
    for name in ["s.npy", "s.tif", "s.csv"] {
        folder.run(&format!("{line} -o {name}"));
    }
    let heights = folder.column(line, 2);
    let row = |down: usize| {
        (0..12)
            .map(|across| &heights[8 * across + down][..])
            .collect::<Vec<_>>()
            .join(";")
            .replace('.', ",")
            + "\n"
    };
    folder.write("s.txt", (0..8).map(row).collect::<String>().as_bytes());
    let likelihood = |source: &str| {
        let report = folder.json(&format!(
            "fit {source} --spectrum self-affine(1,0.8,0.2) --set noise_sd=0.01 --json"
        ));
        assert_eq!(report["x"], serde_json::json!(["x1", "x2"]));
        report["log_marginal_likelihood"].as_f64().unwrap()
    };
    let expected = likelihood("s.csv --x x1,x2 --y draw_1");
    for name in ["s.npy", "s.tif", "s.txt"] {
        assert!(
            (likelihood(&format!("{name} --matrix --spacing 0.5")) - expected).abs() < 1e-6,
            "{name}"
        );
    }
    folder.assert_says("fit s.tif", 2, "read it with --matrix");
}

#[test]
fn a_matrix_has_its_holes_filled_and_its_faults_named() {
    let folder = Folder::with(&[
        ("m.csv", "1,2,3,4\n2,,4,5\n3,4,NaN,6\n"),
        ("ragged.csv", "1 2 3\n4 5\n"),
        ("named.csv", "a,b\n1,2\n"),
    ]);
    folder.assert_says(
        "fit m.csv --matrix --spacing 2,10 --model rbf -o m.json",
        0,
        "2 rows with a missing value skipped, the first on line 2",
    );
    let filled = "predict m.json --at m.csv --matrix --spacing 2,10";
    assert_eq!(
        (
            numbers(&folder, filled, 0)[5],
            numbers(&folder, filled, 1)[5]
        ),
        (2.0, 10.0)
    );
    assert!((numbers(&folder, filled, 2)[5] - 3.0).abs() < 0.1);
    folder.assert_says("fit ragged.csv --matrix", 1, "line 2 has 2 cells");
    folder.assert_says("fit named.csv --matrix", 1, "cell 1 of line 1 is 'a'");
    folder.assert_says("fit m.csv --spacing 2", 2, "--spacing goes with --matrix");
}

#[test]
fn ground_motions_and_sounds_are_tables() {
    let record = |counts: &str| {
        format!(
            "A RECORD\nMADE UP, 1/1/2000\nVELOCITY TIME SERIES IN UNITS OF CM/S\n{counts}\n  .1E+01 -2.5E-01-3.0E+00\n 4.0 5.5 0.0\n"
        )
    };
    let files = [
        record("5    0.0200    NPTS, DT"),
        record("NPTS=  5, DT=   .0200 SEC").replace('\n', "\r\n"),
        record("NPTS= 9, DT= .02 SEC"),
    ];
    let folder = Folder::with(&[
        ("old.AT2", &files[0]),
        ("new.AT2", &files[1]),
        ("short.AT2", &files[2]),
    ]);
    let through = |name: &str| {
        folder.run(&format!(
            "fit {name} --model matern12 --set noise_sd=0 -o m.json"
        ));
        let line = format!("predict m.json --at {name}");
        (numbers(&folder, &line, 0), numbers(&folder, &line, 1))
    };
    for name in ["old.AT2", "new.AT2"] {
        let (times, values) = through(name);
        assert_eq!(times, [0.0, 0.02, 0.04, 0.06, 0.08]);
        assert!(
            values
                .iter()
                .zip([1.0, -0.25, -3.0, 4.0, 5.5])
                .all(|(a, b)| (a - b).abs() < 1e-6),
            "{values:?}"
        );
        assert_eq!(folder.json("info m.json --json")["y"], "velocity");
    }
    folder.assert_says("fit short.AT2", 1, "promises 9 values, but it holds 6");

    let line = format!("{WIND} --from 0 --to 0.95 --count 20");
    folder.run(&format!("{line} -o a.wav"));
    let (times, values) = through("a.wav");
    assert_eq!(times[7], 0.35);
    assert!(
        values
            .iter()
            .zip(numbers(&folder, &line, 1))
            .all(|(a, b)| (a - b).abs() < 1e-5)
    );
    folder.write("cut.wav", &folder.read("a.wav")[..90]);
    folder.assert_says("fit cut.wav", 1, "cannot be read as WAV");
    folder.assert_says(
        &format!("{WIND} --from 0 --to 1 --count 8,8 -o a.wav"),
        2,
        "one value for each",
    );
    folder.assert_says(
        &format!("{WIND} --from 0 --to 7 --count 4 -o a.wav"),
        1,
        "whole number of points in each second",
    );
}

#[test]
fn points_and_spectra_come_from_tables() {
    let folder = Folder::with(&[
        ("psd.csv", "Hz,density\n1,0\n2,3\n5,0\n"),
        ("bad.csv", "Hz,density\n1,0\n2,-3\n5,0\n"),
        ("line.csv", "station,t\nA,0.5\nB,0.13\nC,0.5\n"),
        ("plane.csv", "east,north\n0,0\n1,2.7\n"),
    ]);
    folder.assert_says(
        "simulate --spectrum psd.csv --at line.csv",
        0,
        "variance 6.0000",
    );
    let draws = numbers(&folder, "simulate --spectrum psd.csv --at line.csv", 1);
    assert!((draws[0] - draws[2]).abs() < 1e-9 && draws[0] != draws[1]);
    assert!(
        folder
            .run("simulate --spectrum exp(-f^2) --at plane.csv")
            .starts_with("x1,x2,draw_1\n0,0,")
    );
    assert!(
        folder
            .run("simulate --spectrum exp(-f^2) --at plane.csv --x north")
            .starts_with("x,draw_1\n0,")
    );
    folder.assert_says(
        "simulate --spectrum bad.csv --at line.csv",
        1,
        "bad.csv: line 3",
    );
    folder.assert_says(
        "simulate --spectrum psd.csv --at line.csv -o psd.csv",
        2,
        "overwritten",
    );
}

#[test]
fn a_bad_request_says_what_is_wrong() {
    let folder = Folder::with(&[("d.csv", "x,y\n0,1\n1,3\n2,2\n3,5\n4,1\n5,0\n")]);
    let cases = [
        ("jonswp", 2, "no spectrum named 'jonswp'"),
        (
            "jonswap --set hs=1",
            2,
            "needs a value for tp, gamma: give each by --set",
        ),
        ("kaimal --set sigm=1", 2, "no parameter named 'sigm'"),
        ("white --set s0=1", 1, "infinite, from its tail"),
        ("power-law(1,2) --band 0,5", 1, "pole at zero"),
        ("white(1) --band 3", 2, "--band takes two"),
        ("white(1) --band 3,2", 2, "above its lowest"),
        ("cos(f)*exp(-f)", 1, "negative"),
        ("(t-2)*exp(-f)", 1, "and x = 0"),
        ("exp(-f2^2)", 2, "uses f2"),
        ("missing.csv", 1, "missing.csv"),
    ];
    for (spectrum, status, words) in cases {
        folder.assert_says(
            &format!("simulate --spectrum {spectrum} --from 0 --to 5 --count 9"),
            status,
            words,
        );
    }
    folder.assert_says("simulate --spectrum lsk --from 0", 2, "in one way");
    folder.assert_says("fit d.csv --start a=1", 2, "--start goes with --spectrum");
    folder.assert_says(
        "fit d.csv --spectrum kaimal --model rbf",
        2,
        "takes no --model",
    );
    folder.assert_says("fit d.csv --spectrum white", 1, "infinite, from its tail");
    assert!(
        folder
            .run("simulate --help")
            .contains("jonswap(hs, tp, gamma)")
    );
}

/// A draw with a long gap, single rows missing, and noise.
fn record(folder: &Folder, spectrum: &str, rows: usize) {
    let line = format!(
        "simulate --spectrum {spectrum} --from 0 --to {} --count {rows} --seed 2",
        0.02 * (rows - 1) as f64
    );
    let noise = spectral_core::Generator::new(3).normals(rows);
    let kept = numbers(folder, &line, 1)
        .into_iter()
        .enumerate()
        .filter(|(row, _)| row % 11 != 4 && !(300..380).contains(row));
    let lines: String = kept
        .map(|(row, y)| format!("{},{}\n", row as f64 / 50.0, 1e3 * (y + 0.1 * noise[row])))
        .collect();
    folder.write("d.csv", format!("t,y\n{lines}").as_bytes());
}

fn assert_near(report: &serde_json::Value, expected: &[(&str, f64, f64)]) {
    for &(name, value, share) in expected {
        let found = report["parameters"][name].as_f64().unwrap();
        assert!((found / value - 1.0).abs() <= share, "{name} is {found}");
    }
}

#[test]
fn a_stationary_formula_is_learned_with_no_start_and_saved() {
    let folder = Folder::with(&[]);
    record(&folder, "damped-oscillator(2,3,0.1)", 1500);
    let report = folder.json(
        "fit d.csv --spectrum a/((1-(f/f0)^2)^2+(2*zeta*f/f0)^2) --json -o m.json --plot fit.svg",
    );
    assert_near(
        &report,
        &[
            ("f0", 3.0, 0.05),
            ("zeta", 0.1, 0.35),
            ("noise_sd", 100.0, 0.15),
        ],
    );
    assert!(
        String::from_utf8(folder.read("fit.svg"))
            .unwrap()
            .contains("periodogram")
    );
    assert_eq!(
        folder.json("info m.json --json")["parameters"],
        report["parameters"]
    );
    folder.run("plot m.json -o all.svg");
    assert_eq!(
        folder
            .column("sample m.json --from 0 --to 60 --count 3001", 1)
            .len(),
        3001
    );

    let held =
        folder.json("fit d.csv --spectrum damped-oscillator --set f0=3 --start zeta=0.5 --json");
    assert_near(
        &held,
        &[("f0", 3.0, 0.0), ("sigma", 2e3, 0.2), ("zeta", 0.1, 0.35)],
    );
    assert_eq!(
        (&held["model"], &held["spectrum"]),
        (&"spectrum".into(), &"damped-oscillator".into())
    );
}

#[test]
fn an_evolutionary_formula_is_learned_with_a_parameter_of_either_sign() {
    let folder = Folder::with(&[]);
    record(
        &folder,
        "t*exp(-t/6)*damped-oscillator(1,8-0.2*t,0.1)",
        1200,
    );
    let report = folder.json("fit d.csv --spectrum t*exp(-t/decay)*damped-oscillator(s,f0+drift*t,z) --start drift=0 --json -o m.json");
    assert_near(
        &report,
        &[("decay", 6.0, 0.2), ("f0", 8.0, 0.06), ("drift", -0.2, 0.2)],
    );
    let sds = numbers(&folder, "predict m.json --from 6.8 --to 30 --count 2", 2);
    assert!(sds[0] > 2.0 * sds[1] && sds[1] > 0.0, "{sds:?}");
    folder.assert_says("predict m.json --from -2 --to 0 --count 2", 1, "error");
    folder.run("plot m.json -o all.svg");
}

#[test]
fn the_papers_mixture_is_learned_away_from_its_own_values() {
    let folder = Folder::with(&[]);
    folder.run("simulate --spectrum hmk --set a=0.2 --set frequency=2.5 --from -5 --to 5 --count 300 -o d.csv");
    let report = folder.json("fit d.csv --spectrum hmk --set noise_sd=0.01 --json");
    assert_near(&report, &[("a", 0.2, 0.02), ("frequency", 2.5, 0.002)]);
}
