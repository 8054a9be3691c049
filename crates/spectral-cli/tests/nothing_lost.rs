//! No row, column or update is lost without a word, and users' text stays text.

mod common;

use common::Folder;

/// A slow wave in noise, a row for each of `x`, after some leading cells.
fn rows(leading: &str, x: std::ops::Range<i32>, level: f64) -> String {
    let row = |x: f64| {
        format!(
            "{leading}{x},{:.4}\n",
            level + (0.3 * x).sin() + 0.2 * (7.7 * x * x + level).sin()
        )
    };
    x.map(f64::from).map(row).collect()
}

fn series() -> Folder {
    let folder = Folder::with(&[("d.csv", &format!("x,y\n{}", rows("", 0..60, 5.0)))]);
    folder.run("fit d.csv -o m.json");
    folder
}

fn grouped(labels: &[&str]) -> Folder {
    let groups: String = labels
        .iter()
        .map(|label| rows(&format!("{label},"), 0..30, 5.0))
        .collect();
    Folder::with(&[("d.csv", &format!("g,x,y\n{groups}"))])
}

#[test]
fn each_group_has_its_own_draws_whatever_the_other_groups() {
    let draws = |labels: &[&str]| {
        let folder = grouped(labels);
        folder.run("fit d.csv --by g --model rbf -o m.json");
        let output = folder.run("sample m.json --ahead 1 --draws 400");
        let row = |line: &str| {
            line.split(',')
                .skip(2)
                .map(|cell| cell.parse().unwrap())
                .collect::<Vec<f64>>()
        };
        output.lines().skip(1).map(row).collect::<Vec<_>>()
    };
    let both = draws(&["a", "b"]);
    let mean = |own: &[f64]| own.iter().sum::<f64>() / 400.0;
    let covariance = |a: &[f64], b: &[f64]| {
        a.iter()
            .zip(b)
            .map(|(x, y)| (x - mean(a)) * (y - mean(b)))
            .sum::<f64>()
    };
    assert!(covariance(&both[0], &both[1]).abs() < 0.15 * covariance(&both[0], &both[0]));
    assert_eq!(draws(&["b"])[0], both[1]);
}

#[test]
fn labels_that_look_like_comments_or_formulas_are_groups_and_read_back() {
    for labels in [
        &["margin", "% margin", "#go", "-1", "=x", "a\u{1b}[2J"][..],
        &["% a", "% b"],
    ] {
        let folder = grouped(labels);
        folder.run("fit d.csv --by g --model rbf -o m.json");
        let ahead = folder.run("predict m.json --ahead 1");
        assert_eq!(ahead.lines().count(), labels.len() + 1);
        folder.write("ahead.csv", ahead.as_bytes());
        assert_eq!(folder.run("predict m.json --at ahead.csv"), ahead);
    }
}

#[test]
fn a_group_with_only_missing_values_is_named() {
    let folder = grouped(&["a"]);
    folder.write(
        "d.csv",
        &[&folder.read("d.csv")[..], b"b,1,NA\nb,2,\nc,1,-999\n"].concat(),
    );
    folder.assert_says(
        "fit d.csv --by g --model rbf",
        0,
        "only missing values: g=b; g=c",
    );
}

#[test]
fn control_characters_never_reach_the_terminal() {
    let text = format!(
        "g,x\u{1b}[2J,y\u{9b}1m\n{}b\u{7},1,1\n",
        rows("a\u{1b}]0;,", 0..30, 5.0)
    );
    let folder = Folder::with(&[("d.csv", &text)]);
    for line in [
        "fit d.csv --by g -o m.json",
        "info m.json --json",
        "predict m.json --ahead 1",
        "score m.json",
        "fit d.csv --y z",
    ] {
        let output = folder.command(line).output().unwrap();
        let shown = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(
            shown.contains(r"\u001b") && shown.chars().all(|c| c == '\n' || !c.is_control()),
            "{line}: {shown:?}"
        );
    }
}

#[test]
fn an_input_named_like_an_answer_keeps_a_column_of_its_own() {
    let folder = Folder::with(&[("d.csv", &format!("mean,y\n{}", rows("", 0..30, 5.0)))]);
    folder.run("fit d.csv -o m.json");
    let ahead = folder.run("predict m.json --ahead 2");
    assert!(ahead.starts_with("mean (input),mean,sd,sd_obs\n30,"));
    folder.write("ahead.csv", ahead.as_bytes());
    assert_eq!(folder.run("predict m.json --at ahead.csv"), ahead);
}

#[test]
fn answers_replace_their_queries_only_where_nothing_is_lost() {
    let folder = series();
    let data = folder.read("d.csv");
    folder.assert_says(
        "predict m.json --at d.csv -o ./d.csv",
        2,
        "its columns 'y' would be lost",
    );
    folder.assert_says("sample m.json --at d.csv -o d.csv", 2, "'y'");
    assert_eq!(folder.read("d.csv"), data);
    folder.write("q.csv", b"x\n1\nNA\n");
    folder.assert_says("predict m.json --at q.csv -o q.csv", 2, "some of its lines");
    folder.write("q.csv", b"x\n1\n2\n");
    folder.run("predict m.json --at q.csv -o q.csv");
    folder.run("predict m.json --at q.csv -o q.csv --quantiles 0.5");
    assert!(
        folder
            .read("q.csv")
            .starts_with(b"x,mean,sd,sd_obs,q0.5\n1,")
    );
}

#[test]
fn updates_at_once_all_land() {
    let folder = series();
    let start = |x: i32| {
        folder.write(
            &format!("{x}.csv"),
            format!("x,y\n{}", rows("", x..x + 1, 5.0)).as_bytes(),
        );
        let mut command = folder.command(&format!("update m.json {x}.csv -o m.json"));
        command.stdout(std::process::Stdio::null()).spawn().unwrap()
    };
    let running: Vec<_> = (60..66).map(start).collect();
    assert!(
        running
            .into_iter()
            .all(|mut own| own.wait().unwrap().success())
    );
    assert_eq!(folder.json("info m.json --json")["n"], 66);
}

#[test]
fn an_update_treats_codes_wild_rows_and_copies_as_a_fit_does() {
    let folder = series();
    let next = |model: &str| {
        folder.column(&format!("predict {model} --from 61 --to 61 --count 1"), 1)[0]
            .parse::<f64>()
            .unwrap()
    };
    let cases = [
        ("60,-999\n".into(), 1, "every row has a missing value"),
        (
            format!("59.5,-99.98999786\n{}", rows("", 59..60, 5.0)),
            0,
            "-99.99 in 'y'",
        ),
        ("60,480\n".into(), 0, "set aside"),
        (rows("", 0..60, 5.0), 0, "60 rows are exact copies"),
    ];
    for (new, status, words) in cases {
        folder.write("new.csv", format!("x,y\n{new}").as_bytes());
        folder.assert_says("update m.json new.csv -o n.json", status, words);
        assert!(
            status != 0 || (next("n.json") - next("m.json")).abs() < 1e-6,
            "{words}"
        );
    }
    folder.run("fit d.csv --family gaussian -o m.json");
    folder.write("new.csv", b"x,y\n60,480\n");
    folder.run("update m.json new.csv -o n.json");
    assert!(next("n.json") > 20.0);

    folder.run("fit d.csv --without-rows -o m.json");
    folder.write("new.csv", b"x,y\n30.5,-999\n31.5,5\n");
    folder.assert_says("update m.json new.csv -o n.json", 0, "-999 in 'y'");
}

#[cfg(target_os = "linux")]
#[test]
fn a_solver_that_needs_too_much_memory_names_its_size_and_another() {
    let folder = Folder::with(&[("d.csv", &format!("x,y\n{}", rows("", 0..15_000, 5.0)))]);
    let line = "ulimit -v 1700000 && exec \"$0\" fit d.csv --model rbf --solver exact";
    let mut capped = std::process::Command::new("sh");
    let output = capped
        .args(["-c", line, env!("CARGO_BIN_EXE_spectral")])
        .current_dir(folder.0.path())
        .output()
        .unwrap();
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.code() == Some(1)
            && message.contains("1800 MB")
            && message.contains("iterative"),
        "{message}"
    );
}
