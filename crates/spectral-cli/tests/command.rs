//! The command, as a user runs it.

mod common;

use std::io::Read;
use std::process::Stdio;

use common::Folder;

fn table(header: &str, rows: i32, row: impl Fn(f64) -> String) -> String {
    std::iter::once(header.to_string())
        .chain((0..rows).map(|i| row(f64::from(i))))
        .map(|line| line + "\n")
        .collect()
}

fn wave(header: &str) -> String {
    table(header, 60, |i| {
        format!("{},{}", i - 30.0, (0.5 * i).sin() + 0.2 * (i * i).sin())
    })
}

fn bundled(name: &str) -> String {
    std::fs::read_to_string(format!("{}/../../data/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

#[test]
fn sunspots_have_their_cycle() {
    let folder = Folder::with(&[("in.csv", &bundled("sunspots.csv"))]);
    let report = folder.json("fit in.csv -o m.json --plot fit.svg --json");
    assert!(
        report["cycles"]
            .as_array()
            .unwrap()
            .iter()
            .any(|cycle| (cycle["period"].as_f64().unwrap() - 11.0).abs() < 0.5)
    );
    assert_eq!(folder.json("info m.json --json"), report);
    assert!(
        (0.9..0.99).contains(
            &folder.json("score m.json --json")["coverage95"]
                .as_f64()
                .unwrap()
        )
    );
    folder.run("plot m.json -o all.png");
    assert!(
        folder.read("all.png").starts_with(b"\x89PNG")
            && folder.read("fit.svg").starts_with(b"<svg")
    );
    let [exact, fourier] = ["exact", "fourier"]
        .map(|solver| folder.json(&format!("fit in.csv --model rbf --solver {solver} --json")));
    assert_eq!(fourier["solver"], "fourier");
    assert!(
        (exact["log_marginal_likelihood"].as_f64().unwrap()
            - fourier["log_marginal_likelihood"].as_f64().unwrap())
        .abs()
            < 1e-3
    );
}

#[test]
fn dates_go_in_and_come_out() {
    let folder = Folder::with(&[("in.csv", &bundled("co2.csv"))]);
    let report = folder.json("fit in.csv --model matern32 --set lengthscale=400 -o m.json --json");
    assert!(report["n"] == 2225 && report["warnings"].to_string().contains("59 rows"));
    assert!((report["parameters"]["lengthscale"].as_f64().unwrap() - 400.0).abs() < 1e-9);
    let first = |line: &str| {
        folder
            .run(line)
            .lines()
            .map(|row| row.split(',').next().unwrap().to_string())
            .collect::<Vec<_>>()
    };
    assert_eq!(
        first("predict m.json --from 2000-02-28 --to 2000-03-01 --count 3"),
        ["date", "2000-02-28", "2000-02-29", "2000-03-01"]
    );
    assert_eq!(
        first("sample m.json --from 2000-02-28 --to 2000-02-29 --count 3")[2],
        "2000-02-28T12:00:00"
    );
}

#[test]
fn a_new_process_predicts_exactly_what_the_library_did() {
    let folder = Folder::with(&[("at.csv", "other,X\n0,4.1\n0,-7.3\n")]);
    let x: Vec<f64> = (-30..30).map(f64::from).collect();
    let model = spectral_auto::fit(
        &x,
        &x.iter()
            .map(|x| (0.5 * x).sin() + 0.2 * (x * x * x).sin())
            .collect::<Vec<_>>(),
    )
    .unwrap();
    model.save(folder.0.path().join("m.json")).unwrap();
    let text = folder.run("predict m.json --at at.csv --components --derivative");
    let expected = model.predict(&[4.1, -7.3]).unwrap();
    assert!(text.starts_with(
        "x,mean,sd,sd_obs,trend,trend_sd,background_1,background_1_sd,cycle_1,cycle_1_sd,derivative,derivative_sd\n"
    ));
    let last: Vec<f64> = text
        .lines()
        .last()
        .unwrap()
        .split(',')
        .map(|cell| cell.parse().unwrap())
        .collect();
    assert_eq!(
        last[..4],
        [-7.3, expected.mean[1], expected.sd[1], expected.sd_obs[1]]
    );
}

#[test]
fn every_subcommand_works_on_a_map() {
    let map = table("lon,lat,h,e", 225, |i| {
        format!(
            "{},{},{},0.05",
            i % 15.0,
            (i / 15.0).floor(),
            (0.4 * (i % 15.0)).sin() + i / 100.0 + 0.1 * (i * i).sin()
        )
    });
    let folder = Folder::with(&[("in.csv", &map)]);
    for flags in [
        "--solver kronecker",
        "--model gsm",
        "--model fsdn",
        "--model matern32 --solver iterative",
        "--sigma e",
    ] {
        folder.run(&format!("fit in.csv --x lon,lat --y h -o m.json {flags}"));
        assert!(
            folder.json("score m.json in.csv --json")["rmse"]
                .as_f64()
                .unwrap()
                < 0.2,
            "{flags}"
        );
    }
    assert_eq!(
        folder
            .run("predict m.json --from -1,0 --to 3,4 --count 3,2 --derivative")
            .lines()
            .count(),
        7
    );
    assert!(
        folder
            .run("sample m.json --from 0,0 --to 3,4 --count 2 --draws 2")
            .starts_with("lon,lat,draw_1,draw_2\n0,0,")
    );
    folder.write(
        "more.csv",
        &[&folder.read("in.csv")[..], b"0.51,0.52,0.3,0.05\n"].concat(),
    );
    folder.assert_says(
        "update m.json more.csv -o m.json",
        0,
        "225 rows are exact copies",
    );
    assert_eq!(folder.json("info m.json --json")["n"], 226);
    folder.run("plot m.json -o map.svg");
    assert!(
        String::from_utf8(folder.read("map.svg"))
            .unwrap()
            .contains("standard deviation")
    );
}

#[test]
fn names_stay_text() {
    let folder = Folder::with(&[("in.csv", &wave("=1+1,<b>&"))]);
    folder.run("fit in.csv --model rbf -o m.json --plot fit.svg");
    folder.run("predict m.json --from 0 --to 1 --count 2 -o out.csv");
    let svg = String::from_utf8(folder.read("fit.svg")).unwrap();
    assert!(
        svg.contains("&lt;b&gt;&amp;")
            && !svg.contains("<b>")
            && folder.read("out.csv").starts_with(b"'=1+1,mean")
    );
    assert_eq!(
        folder.run("predict m.json --at out.csv").as_bytes(),
        folder.read("out.csv")
    );
}

#[test]
fn mistakes_get_their_status_and_the_valid_choices() {
    let folder = Folder::with(&[
        ("in.csv", &wave("t,v")),
        ("twice.csv", "t,v\n1,1\n2,3\n\n1,2\n"),
        ("sigma.csv", "t,v,e\n1,1,1\n2,3,-1\n"),
    ]);
    folder.run("fit in.csv --model rbf -o m.json");
    let cases = [
        ("fit in.csv --y w", 2, "1 't', 2 'v'"),
        ("fit in.csv --model matern", 2, "matern32"),
        (
            "fit in.csv --model rbf --set length=1",
            2,
            "variance, lengthscale, noise_sd",
        ),
        ("fit in.csv --set variance=-1", 2, "positive"),
        ("fit in.csv --plot fit.jpg", 2, ".svg or .png"),
        ("fit in.csv -o in.csv", 2, "overwritten"),
        ("fit absent.csv", 1, "absent.csv"),
        ("fit twice.csv --set noise_sd=0", 1, "lines 2 and 5"),
        ("fit sigma.csv --x t --y v --sigma e", 1, "line 3, column 3"),
        ("info in.csv", 1, "not a spectral model"),
        (
            "predict m.json --from 0 --to 1 --count 99999999999",
            2,
            "limit",
        ),
        (
            "sample m.json --from 0 --to 1 --count 1000000 --draws 100000",
            1,
            "limit",
        ),
        ("predict m.json --from 0 --to 1", 2, "--count"),
    ];
    for (line, status, cause) in cases {
        let output = folder.command(line).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() == Some(status)
                && message.contains(cause)
                && output.stdout.is_empty(),
            "{line}: {message}"
        );
    }
    for name in [
        "fit", "predict", "sample", "score", "update", "plot", "info",
    ] {
        assert!(
            folder
                .run(&format!("{name} --help"))
                .contains(&format!("  spectral {name} "))
        );
    }
}

#[test]
fn standard_input_works_and_a_closed_pipe_ends_quietly() {
    let folder = Folder::with(&[("in.csv", &wave("t,v"))]);
    let input = std::fs::File::open(folder.0.path().join("in.csv")).unwrap();
    assert!(
        folder
            .command("fit - --model rbf -o m.json")
            .stdin(input)
            .output()
            .unwrap()
            .status
            .success()
    );
    let mut child = folder
        .command("predict m.json --from 0 --to 1 --count 100000")
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child
        .stdout
        .take()
        .unwrap()
        .read_exact(&mut [0; 10])
        .unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty());
}
