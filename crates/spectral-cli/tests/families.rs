//! Counts, classes, transforms, covariates and level shifts, through the command.

mod common;

use common::{Folder, fit_and_score, number, numbers};

#[test]
fn growth_and_decay_are_modelled_by_their_logarithms() {
    let folder = Folder::with_cases();
    let (report, scores) = fit_and_score(&folder, "growth", "");
    assert!(
        report["transform"] == "log"
            && number(&scores["coverage95"]) > 0.85
            && number(&scores["rmse"]) < 150.0
    );
    let (_, scores) = fit_and_score(&folder, "decay_positive", "");
    assert!(number(&scores["rmse"]) < 4.0);
    let line = "predict m.json --at decay_positive.test.csv --quantiles 0.001,.5";
    assert!(
        folder
            .run(line)
            .starts_with("ds,mean,sd,sd_obs,q0.001,q.5\n")
    );
    let [mean, lowest, median] = [1, 4, 5].map(|column| numbers(&folder, line, column));
    assert!((0..30).all(|row| 0.0 < lowest[row]
        && lowest[row] < median[row]
        && median[row] < 1.01 * mean[row]));
}

#[test]
fn wild_rows_are_set_aside_and_named() {
    let folder = Folder::with_cases();
    let (report, scores) = fit_and_score(&folder, "two_spikes", "");
    assert!(
        report["warnings"].to_string().contains("lines 62 and 133")
            && number(&scores["nlpd"]) < 2.0
    );
    assert!((numbers(&folder, "predict m.json --at two_spikes.test.csv", 3)[0] - 2.0).abs() < 0.3);
    assert!(
        folder
            .run("info m.json")
            .contains("2 set aside, at 2024-03-01 and 2024-05-11")
    );
    let (report, scores) = fit_and_score(&folder, "one_outlier", "");
    assert!(report["warnings"].to_string().contains("line 46 ") && number(&scores["rmse"]) < 7.0);
    assert!((number(&report["slopes"][0]["slope"]) - 0.0164).abs() < 0.001);
    let plain = folder.json("fit one_outlier.csv --family gaussian --transform none --json");
    assert_eq!(plain["outliers"], serde_json::json!([]));
}

#[test]
fn a_level_shift_is_no_trend() {
    let folder = Folder::with_cases();
    for flags in ["", "--step-at 2023-05-01"] {
        let (report, scores) = fit_and_score(&folder, "level_shift", flags);
        let steps = report["steps"].as_array().unwrap();
        assert!(
            steps.len() == 1
                && steps[0]["at"] == "2023-05-01"
                && (number(&steps[0]["value"]) - 100.0).abs() < 1.0
        );
        assert!(report["trend"] == "constant" && number(&scores["nlpd"]) < 2.0);
        assert!(
            numbers(&folder, "predict m.json --at level_shift.test.csv", 3)
                .iter()
                .all(|&sd| sd < 3.0)
        );
    }
    folder.assert_says("fit level_shift.csv --step-at 2030-01-01", 1, "both sides");
}

#[test]
fn two_rows_after_zeros_set_no_wild_scale() {
    let folder = Folder::with_cases();
    folder.run("fit zeros_then.csv -o m.json");
    let sds = numbers(&folder, "predict m.json --from 30 --to 600 --count 571", 3);
    assert!(sds.iter().all(|sd| (2.0..200.0).contains(sd)), "{sds:?}");
}

#[test]
fn an_input_that_spans_decades_is_modelled_by_its_logarithm() {
    let folder = Folder::with_cases();
    for flags in ["", "--log-x lr --model rbf"] {
        let (report, scores) = fit_and_score(
            &folder,
            "log_input",
            &format!("--x lr,width --y loss {flags}"),
        );
        assert!(
            report["log_x"][0] == "lr"
                && number(&scores["rmse"]) < 0.02
                && (number(&report["noise"]["sd"]) - 0.01).abs() < 0.003
        );
    }
    folder.write("q.csv", b"lr,width\n0.01,100\n0,100\n");
    folder.assert_says(
        "predict m.json --at q.csv",
        1,
        "line 3: 'lr' must be above zero",
    );
    folder.assert_says(
        "fit log_input.csv --x lr --y loss --log-x width",
        2,
        "'width'",
    );
}

#[test]
fn text_among_the_inputs_is_a_category() {
    let folder = Folder::with_cases();
    folder.write("q.csv", b"solvent,temp\nwater,70\nethanol,70\nacetone,70\n");
    for flags in [
        "--x temp,solvent",
        "--x temp --covariates solvent --model matern52",
    ] {
        let report = folder.json(&format!(
            "fit category.csv {flags} --y yield -o m.json --json --plot m.svg"
        ));
        assert_eq!(report["effects"][1]["name"], "solvent=water");
        let line = "predict m.json --at q.csv";
        assert_eq!(folder.column(line, 1), ["water", "ethanol", "acetone"]);
        let means = numbers(&folder, line, 2);
        assert!(
            means
                .iter()
                .zip([60.0, 72.0, 52.0])
                .all(|(mean, truth)| (mean - truth).abs() < 1.5),
            "{means:?}"
        );
    }
    folder.write("new.csv", b"solvent,temp\nwater,70\nhexane,70\n");
    folder.assert_says(
        "predict m.json --at new.csv",
        1,
        "line 3, column 1 ('solvent'): 'hexane' is a category that training never saw",
    );
    folder.write("bare.csv", b"temp\n70\n");
    folder.assert_says("predict m.json --at bare.csv", 1, "covariate 'solvent'");
    folder.assert_says(
        "sample m.json --from 0 --to 1 --count 2",
        1,
        "covariate 'solvent'",
    );
}

fn table(header: &str, row: impl Fn(u32) -> String) -> String {
    (0..40).fold(format!("{header}\n"), |text, index| {
        text + &row(index) + "\n"
    })
}

#[test]
fn a_level_stays_text_in_the_output() {
    let text = table("t,kind,y", |t| {
        format!(
            "{t},{},{}",
            ["\"=a,b\"", "none"][t as usize % 2],
            f64::from(t * 7 % 5) + 0.5
        )
    });
    let folder = Folder::with(&[("a.csv", &text)]);
    folder.run("fit a.csv --x t,kind --y y -o m.json");
    let output = folder.run("predict m.json --at a.csv");
    assert!(
        output.contains("\n0,\"'=a,b\",") && output.contains("\n1,none,"),
        "{output}"
    );
}

#[test]
fn two_labels_are_classes() {
    let is_one = |t: u32| (t >= 20) != (t % 9 == 4);
    for (zero, one, flags) in [
        ("no", "Yes", ""),
        ("FALSE", "TRUE", " --model rbf"),
        ("cat", "dog", ""),
        ("-1", "1", " --family bernoulli"),
    ] {
        let text = table("t,y", |t| {
            format!("{t},{}", if is_one(t) { one } else { zero })
        });
        let folder = Folder::with(&[("a.csv", &text), ("b.csv", &format!("{text}40,maybe\n"))]);
        assert!(
            folder
                .run(&format!("fit a.csv -o m.json --plot m.svg{flags}"))
                .contains(&format!("'{one}' is 1"))
        );
        let means = numbers(&folder, "predict m.json --from 8 --to 35 --count 2", 1);
        assert!(means[0] < 0.3 && means[1] > 0.7);
        assert!(number(&folder.json("score m.json a.csv --json")["nlpd"]) < 0.5);
        folder.assert_says(
            "score m.json b.csv",
            1,
            "line 42, column 2 ('y'): 'maybe' is not a number, and would be a third class",
        );
    }
}

#[test]
fn counts_have_an_exposure_and_whole_quantiles() {
    let text = table("t,n,people", |t| {
        format!(
            "{t},{},{}",
            (1 + t % 3) * (2 + t * 7 % 4),
            100 * (1 + t % 3)
        )
    });
    let folder = Folder::with(&[("a.csv", &text)]);
    assert_eq!(
        folder.json(
            "fit a.csv --x t --y n --exposure people --model matern32 -o m.json --json --plot m.svg"
        )["family"],
        "poisson"
    );
    let line = "predict m.json --at a.csv --quantiles 0.9";
    assert!(
        (numbers(&folder, line, 2)[2] - 10.5).abs() < 1.0 && numbers(&folder, line, 5)[2] == 15.0
    );
    folder.assert_says(
        "predict m.json --from 0 --to 1 --count 2",
        0,
        "exposure of 1",
    );
    folder.write(
        "more.csv",
        &[&folder.read("a.csv")[..], b"50,3,2\n"].concat(),
    );
    assert!(
        folder
            .run("update m.json more.csv -o m.json")
            .contains("now holds 41")
    );
}

#[test]
fn values_that_a_model_cannot_take_are_named_by_their_line() {
    let with = |bad: &str| {
        table("t,y,c,twice,same", |t| {
            format!(
                "{t},{},{},{},7",
                if t == 5 { bad } else { "1" },
                t % 4,
                2 * (t % 4)
            )
        })
    };
    for (bad, flags, words) in [
        ("-2", "--family poisson", "line 7: 'y' must be a count"),
        (
            "2.5",
            "--family negative-binomial",
            "line 7: 'y' must be a count",
        ),
        ("0", "--transform log", "line 7: 'y' must be above zero"),
        ("-1", "--transform sqrt", "line 7: 'y' must not be negative"),
        ("2", "--covariates same", "'same' has one value"),
        ("2", "--covariates c,twice", "'twice' is collinear"),
        (
            "2",
            "--exposure c",
            "line 2: the exposure must be above zero",
        ),
        (
            "2",
            "--exposure same --family gaussian",
            "an exposure needs",
        ),
        ("2", "--family poisson --transform log", "no transform"),
        ("2", "--family poisson --sigma same", "no noise"),
    ] {
        Folder::with(&[("a.csv", &with(bad))]).assert_says(
            &format!("fit a.csv --x t --y y {flags}"),
            1,
            words,
        );
    }
    let three = table("t,y", |t| format!("{t},{}", t % 3));
    let folder = Folder::with(&[("a.csv", &three)]);
    folder.assert_says(
        "fit a.csv --family bernoulli",
        1,
        "line 4: 'y' must be one of two classes",
    );
    folder.assert_says(
        "predict m.json --at a.csv --quantiles 1",
        2,
        "between 0 and 1",
    );
}
