//! Forecasts, calendars, groups and the periods of stars, through the command.

mod common;

use common::Folder;
use jiff::ToSpan;
use jiff::civil::{Date, Weekday, date};
use serde_json::Value;

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

fn column(csv: &str, index: usize) -> Vec<&str> {
    csv.lines()
        .skip(1)
        .map(|line| line.split(',').nth(index).unwrap())
        .collect()
}

fn wiggle(i: usize) -> f64 {
    (7.7 * (i * i) as f64).sin()
}

#[test]
fn stars_have_their_periods() {
    let folder = Folder::with_cases();
    let report = folder.json("fit rrlyr.csv --x hjd --y mag --sigma err --json -o m.json");
    assert!((number(&report["cycles"][0]["period"]) - 0.5673).abs() < 1e-4);
    assert_eq!(
        report["cycles"][0]["harmonics"],
        serde_json::json!([1, 2, 3])
    );
    assert!(number(&report["noise"]["sd"]) < 0.03);
    folder.run("plot m.json --show folded -o folded.svg");
    assert!(
        String::from_utf8(folder.read("folded.svg"))
            .unwrap()
            .contains("Folded at a period of 0.567")
    );

    let report = folder.json("fit contact_binary.csv --x mjd --y mag --sigma err --json");
    assert!(
        [0.3412, 0.1706]
            .iter()
            .any(|period| (number(&report["cycles"][0]["period"]) - period).abs() < 1e-4)
    );
    assert!(number(&report["noise"]["sd"]) < 0.04);
}

#[test]
fn opening_hours_have_a_day_and_a_week() {
    let folder = Folder::with_cases();
    let report = folder.json("fit shop_hours.csv -o m.json --json");
    for (cycle, period) in [(0, 1.0), (1, 7.0)] {
        assert!((number(&report["cycles"][cycle]["period"]) - period).abs() < 1e-6);
    }
    // The mean of each weekday and hour has 4.5.
    assert!(number(&folder.json("score m.json shop_hours.test.csv --json")["rmse"]) < 4.8);
    assert_eq!(
        column(&folder.run("predict m.json --ahead 11"), 0)[9..],
        ["2024-04-01T17:00:00", "2024-04-02T08:00:00"]
    );
}

#[test]
fn the_first_of_the_month_has_its_own_effect() {
    let folder = Folder::with_cases();
    let report = folder.json("fit first_of_month.csv -o m.json --json");
    assert!((number(&report["noise"]["sd"]) - 3.0).abs() < 0.3);
    assert_eq!(report["effects"][0]["name"], "day 1 of the month");
    assert!(number(&folder.json("score m.json first_of_month.test.csv --json")["rmse"]) < 4.0);
    let forecast = folder.run("predict m.json --at first_of_month.test.csv");
    let truth = String::from_utf8(folder.read("first_of_month.test.csv")).unwrap();
    let rows = column(&truth, 0)
        .into_iter()
        .zip(column(&truth, 1))
        .zip(column(&forecast, 1));
    let errors: Vec<f64> = rows
        .filter(|row| row.0.0.ends_with("-01"))
        .map(|row| row.0.1.parse::<f64>().unwrap() - row.1.parse::<f64>().unwrap())
        .collect();
    assert!(
        errors.len() == 4 && errors.iter().all(|error| error.abs() < 10.0),
        "{errors:?}"
    );
}

#[test]
fn steps_ahead_follow_the_calendar() {
    let folder = Folder::with_cases();
    let forecast = folder.run("forecast month_start.csv --ahead 12 --plot f.svg");
    assert!(forecast.starts_with("month,mean,sd,sd_obs,q0.025,q0.5,q0.975\n"));
    assert_eq!(
        column(&forecast, 0),
        (1..=12)
            .map(|month| format!("2023-{month:02}-01"))
            .collect::<Vec<_>>()
    );

    let after = |places: Vec<String>| {
        let rows: String = places
            .iter()
            .enumerate()
            .map(|(i, x)| format!("{x},{}\n", wiggle(i)))
            .collect();
        folder.write("t.csv", format!("t,y\n{rows}").as_bytes());
        column(&folder.run("forecast t.csv --ahead 3 --model matern32"), 0).join(" ")
    };
    let ends = |months: i32, count: usize| {
        date(2020, 3, 1)
            .series(months.months())
            .take(count)
            .map(|day| day.last_of_month().to_string())
            .collect()
    };
    assert_eq!(after(ends(1, 46)), "2024-01-31 2024-02-29 2024-03-31");
    assert_eq!(after(ends(3, 15)), "2023-12-31 2024-03-31 2024-06-30");
    let is_open = |day: &Date| {
        !matches!(day.weekday(), Weekday::Saturday | Weekday::Sunday) && *day != date(2024, 1, 15)
    };
    assert_eq!(
        after(
            date(2024, 1, 1)
                .series(1.day())
                .filter(is_open)
                .take(28)
                .map(|day| day.to_string())
                .collect()
        ),
        "2024-02-09 2024-02-12 2024-02-13"
    );
    assert_eq!(
        after(
            date(2020, 1, 1)
                .series(4.weeks())
                .take(14)
                .map(|day| day.to_string())
                .collect()
        ),
        "2021-01-27 2021-02-24 2021-03-24"
    );
    assert_eq!(
        after(
            (0..20)
                .map(|i| format!("{:.1}", 0.1 * f64::from(i)))
                .collect()
        ),
        "2 2.1 2.2"
    );
}

#[test]
fn groups_are_fitted_apart_and_a_failure_spares_the_rest() {
    let row = |i: usize| {
        format!(
            "north,{i},{}\n=south,{i},{}\n",
            100.0 + wiggle(i),
            -(i as f64) + wiggle(i + 50)
        )
    };
    let folder = Folder::with(&[
        (
            "all.csv",
            &format!(
                "shop,t,y\n{}new,1,5\n",
                (1..=30).map(row).collect::<String>()
            ),
        ),
        (
            "more.csv",
            "shop,t,y\n=south,31,-31\nnorth,31,100\n=south,32,-32\n",
        ),
    ]);
    let output = folder
        .command("fit all.csv --by shop -o m.json --json --plot all.svg")
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("error: shop=new: "));
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(report["groups"][1]["group"]["shop"], "=south");
    let alone = folder.json("fit all.csv --x t --y y --where shop=north --json");
    assert_eq!(report["groups"][0]["parameters"], alone["parameters"]);

    let forecast = folder.run("predict m.json --ahead 2");
    assert!(forecast.starts_with("shop,t,mean,"));
    assert_eq!(
        column(&forecast, 0),
        ["north", "north", "'=south", "'=south"]
    );
    let asked = folder.run("predict m.json --at more.csv");
    for (mean, truth) in column(&asked, 2).iter().zip([-31.0, 100.0, -32.0]) {
        assert!((mean.parse::<f64>().unwrap() - truth).abs() < 2.0);
    }
    assert_eq!(
        folder.json("score m.json more.csv --json")["groups"][0]["n"],
        2
    );
    assert!(
        folder
            .run("update m.json more.csv -o m.json")
            .contains("holds 63")
    );
    assert_eq!(
        column(&folder.run("predict m.json --ahead 1"), 1),
        ["32", "33"]
    );
}

#[test]
fn a_backtest_beats_the_naive_forecast_on_a_rising_season() {
    let folder = Folder::with_cases();
    let test = folder.json("backtest month_start.csv --ahead 12 --folds 2 --period year --json");
    assert_eq!(
        (&test["n"], &test["season"], &test["origins"][1]),
        (&24.into(), &12.into(), &"2021-12-01".into())
    );
    assert!(number(&test["mase"]) < 0.7 * number(&test["naive_mase"]));
    assert_eq!(
        folder
            .command("fit rrlyr.csv --x hjd --y mag --period week")
            .output()
            .unwrap()
            .status
            .code(),
        Some(2)
    );
}
