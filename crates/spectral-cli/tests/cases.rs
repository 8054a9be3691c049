//! Files as agencies, observatories and spreadsheets write them, through the command.

mod common;

use common::Folder;
use serde_json::Value;

fn number(value: &Value) -> f64 {
    value
        .as_f64()
        .unwrap_or_else(|| panic!("{value} is no number"))
}

fn warnings(report: &Value) -> String {
    report["warnings"].to_string()
}

#[test]
fn each_file_gives_its_rows_its_period_and_its_warning() {
    let folder = Folder::with_cases();
    let year = |within: f64| Some((365.25, within));
    let cases = [
        ("hash_labels.csv --x t --y y", 24, None, "[]"),
        ("spreadsheet_errors.csv --x t --y y", 24, None, "[]"),
        (
            "spreadsheet_errors.csv --x t --y ratio",
            20,
            None,
            "4 rows with a missing value",
        ),
        ("quote_in_comment.csv", 24, None, "[]"),
        (
            "year_first_dates.csv --dates ymd",
            24,
            None,
            "two-digit years",
        ),
        ("gauge_rdb.txt --x datetime --y 4", 200, None, "[]"),
        (
            "gauge_rdb.txt",
            200,
            None,
            "x is 'datetime' and y is '1001_00060_00003'",
        ),
        (
            "ipac.txt --x TIME --y FLUX --sigma ERR",
            300,
            Some((1.70, 0.01)),
            "[]",
        ),
        ("week_iso.csv", 156, year(3.0), "[]"),
        ("week_int.csv", 156, year(3.0), "a year and a week"),
        ("month_m.csv", 96, year(0.3), "[]"),
        ("month_excel.csv", 96, year(0.3), "two-digit years"),
        ("month_int.csv", 96, year(0.3), "a year and a month"),
        (
            "eurostat_flags.csv",
            94,
            year(1.0),
            "2 rows with a missing value",
        ),
        ("short_offset.csv", 24, None, "[]"),
        (
            "sentinel_co2.txt --x 3 --y 4",
            175,
            Some((1.0, 0.01)),
            "5 rows with -99.99",
        ),
        (
            "sentinel_co2.txt --x 3 --y 4 --missing -99.990",
            175,
            None,
            "5 rows with a missing value",
        ),
        (
            "sentinel_co2.txt --x 3 --y 4 --missing none --model matern32",
            180,
            None,
            "",
        ),
        ("replicates.csv", 119, None, "[]"),
    ];
    for (arguments, rows, period, warning) in cases {
        let report = folder.json(&format!("fit {arguments} --json"));
        assert_eq!(report["n"], rows, "{arguments}");
        assert!(
            warnings(&report).contains(warning),
            "{arguments}: {}",
            warnings(&report)
        );
        if let Some((period, within)) = period {
            assert!(
                (number(&report["cycles"][0]["period"]) - period).abs() < within,
                "{arguments}: {report}"
            );
        }
    }
    folder.assert_says("fit year_first_dates.csv", 1, "--dates ymd");
}

#[test]
fn every_spelling_of_months_and_weeks_gives_one_fit() {
    let folder = Folder::with_cases();
    let evidence = |name: &str| {
        folder.json(&format!("fit {name}.csv --model matern32 --json"))["log_marginal_likelihood"]
            .clone()
    };
    for name in ["month_m", "month_excel", "month_int"] {
        assert_eq!(evidence(name), evidence("month_start"), "{name}");
    }
    assert_eq!(evidence("week_int"), evidence("week_iso"));
}

#[test]
fn a_code_that_was_skipped_is_filled_in() {
    let folder = Folder::with_cases();
    folder.run("fit sentinel_co2.txt --x 3 --y 4 -o m.json");
    let mean: f64 = folder.column("predict m.json --from 2000.292 --to 2000.292 --count 1", 1)[0]
        .parse()
        .unwrap();
    assert!((mean - 373.1).abs() < 0.2, "{mean}");
}

#[test]
fn six_digits_stay_six_digits() {
    let folder = Folder::with_cases();
    folder.run("fit month_int.csv --model matern32 -o m.json");
    assert_eq!(
        folder.column("predict m.json --from 202211 --to 202302 --count 4", 0),
        ["202211", "202212", "202301", "202302"]
    );
    folder.write("at.csv", b"month\n202301\n202302.5\n2023-03-01\n");
    assert_eq!(
        folder.column("sample m.json --at at.csv", 0),
        ["202301", "202302.5", "202303"]
    );
    assert_eq!(
        folder.json("score m.json month_int.csv --json"),
        folder.json("score m.json month_start.csv --json")
    );
    folder.assert_says(
        "predict m.json --from 202213 --to 202302 --count 4",
        2,
        "not a year and a month",
    );
    folder.run("fit week_int.csv --model matern32 -o w.json");
    assert_eq!(
        folder.column("predict w.json --from 202052 --to 202101 --count 3", 0),
        ["202052", "202053", "202101"]
    );
    folder.run("fit month_int.csv --model matern32 --dates none -o n.json");
    assert_eq!(
        folder.column("predict n.json --from 202212 --to 202214 --count 3", 0),
        ["202212", "202213", "202214"]
    );
}

#[test]
fn cycles_can_follow_the_local_clock() {
    let folder = Folder::with_cases();
    folder.assert_says(
        "fit dst.csv --model matern32 -o utc.json",
        0,
        "--clock local",
    );
    let noon = "--from 2024-04-05T12:00+02:00 --to 2024-04-05T12:00+02:00 --count 1";
    assert_eq!(
        folder.column(&format!("predict utc.json {noon}"), 0),
        ["2024-04-05T10:00:00"]
    );
    assert_eq!(
        folder.column(&format!("predict utc.json {noon} --clock utc"), 0),
        ["2024-04-05T10:00:00Z"]
    );
    folder.assert_says(
        &format!("predict utc.json {noon} --clock local"),
        2,
        "other clock",
    );

    assert!(
        !warnings(&folder.json("fit dst.csv --clock local -o m.json --json")).contains("--clock")
    );
    assert!(number(&folder.json("score m.json dst.test.csv --json")["rmse"]) < 2.5);
    let across = folder.column(
        "predict m.json --from 2024-03-30T12:00 --to 2024-03-31T12:00 --count 2",
        0,
    );
    assert_eq!(
        across,
        ["2024-03-30T12:00:00+01:00", "2024-03-31T12:00:00+02:00"]
    );
    folder.write(
        "at.csv",
        b"time\n2024-10-27T02:30+02:00\n2024-10-27T02:30+01:00\n",
    );
    assert_eq!(
        folder.column("predict m.json --at at.csv", 0),
        ["2024-10-27T02:30:00+02:00", "2024-10-27T02:30:00+01:00"]
    );
}

#[test]
fn the_calendar_reaches_its_last_day() {
    let folder = Folder::with_cases();
    folder.run("fit month_start.csv --model matern32 -o m.json");
    assert_eq!(
        folder.column(
            "predict m.json --from 9999-12-30 --to 9999-12-31 --count 2",
            0
        ),
        ["9999-12-30", "9999-12-31"]
    );
}

#[test]
fn where_picks_rows() {
    let folder = Folder::with_cases();
    let rows = |flags: &str| {
        folder.json(&format!(
            "fit levels.csv --x day --y level --model rbf --json {flags}"
        ))["n"]
            .clone()
    };
    assert_eq!(rows("--where site=#a"), 29);
    assert_eq!(
        rows("--where day=2021-01-01 --where day=2021-01-04 --where day=2021-01-07"),
        3
    );
    folder.assert_says(
        "fit levels.csv --x day --y level --where site=z",
        1,
        "values such as '#a', 'b, \"c\"'",
    );
    folder.assert_says(
        "fit levels.csv --x day --y level --where place=z",
        2,
        "no column 'place'",
    );
}

#[test]
fn the_help_lists_a_commands_own_flags_first() {
    for (command, flag) in [
        ("predict", "--components"),
        ("sample", "--draws"),
        ("predict", "--output"),
    ] {
        let help = Folder::with(&[]).run(&format!("{command} --help"));
        assert!(
            help.find(flag).unwrap() < help.find("Reading tables").unwrap(),
            "{help}"
        );
    }
}

#[test]
fn a_png_warns_of_characters_that_no_font_has() {
    // The character is one that Unicode will never assign.
    let folder = Folder::with(&[("in.csv", "t,y\u{fdd0}\n1,1\n2,3\n3,2\n4,5\n")]);
    folder.assert_says(
        "fit in.csv --model rbf --plot fit.png",
        0,
        "no font here has",
    );
    assert!(
        !folder
            .outcome("fit in.csv --model rbf --plot fit.svg")
            .1
            .contains("font")
    );
}
