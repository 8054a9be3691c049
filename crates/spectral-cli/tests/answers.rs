//! Totals, chances, rows' scores, intervals, future covariates and values within limits, through the command.

mod common;

use common::{Folder, fit_and_score, number, numbers};

fn root_mean_square(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    (a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>() / a.len() as f64).sqrt()
}

#[test]
fn a_curved_effect_is_forecast_from_a_table_of_the_future() {
    let folder = Folder::with_cases();
    let flags = "--x time --y load --covariates temp";
    let (report, scores) = fit_and_score(&folder, "heating", flags);
    assert!(report["effects"][0]["curved"] == true && number(&scores["rmse"]) < 2.1);
    assert!(number(&report["importance"]["temp"]) > 0.2);
    let forecast = numbers(
        &folder,
        &format!("forecast heating.csv {flags} --future heating.test.csv"),
        2,
    );
    let loads = numbers(&folder, "score m.json heating.test.csv --rows", 2);
    assert!((root_mean_square(&forecast, &loads) - number(&scores["rmse"])).abs() < 1e-6);
    folder.run("plot m.json --show effects -o e.svg");
    assert!(
        String::from_utf8(folder.read("e.svg"))
            .unwrap()
            .contains("temp: ")
    );
}

#[test]
fn a_future_table_must_have_each_step_and_covariate() {
    let rows: String = (0..30)
        .map(|t| format!("{t},{},{}\n", 2 * (t * t % 7) + t % 2, t * t % 7))
        .collect();
    let folder = Folder::with(&[
        ("a.csv", &format!("t,y,c\n{rows}")),
        ("gap.csv", "t,c\n30,1\n32,1\n"),
        ("bare.csv", "t\n30\n"),
        ("good.csv", "t,c\n31,5\n30,0\n"),
    ]);
    let line = "forecast a.csv --x t --y y --covariates c";
    folder.assert_says(&format!("{line} --future gap.csv"), 1, "step 31");
    folder.assert_says(&format!("{line} --future bare.csv"), 1, "'c'");
    assert!(
        folder
            .outcome(&format!("{line} --ahead 2"))
            .1
            .contains("--future")
    );
    assert!(
        root_mean_square(
            &numbers(&folder, &format!("{line} --future good.csv"), 2),
            &[0.5, 10.5]
        ) < 0.8
    );
    assert!(
        number(&folder.json("backtest a.csv --x t --y y --covariates c --ahead 2 --json")["mae"])
            < 1.0
    );
}

#[test]
fn a_share_keeps_to_its_bounds() {
    let folder = Folder::with_cases();
    assert!(number(&fit_and_score(&folder, "percent_cap", "--bounds 0,100").1["rmse"]) < 1.0);
    assert!(
        numbers(&folder, "predict m.json --ahead 99 --quantiles 0.999", 4)
            .iter()
            .all(|own| (80.0..=100.0).contains(own))
    );
    folder.assert_says("fit percent_cap.csv", 0, "--bounds 0,100");
    folder.assert_says("fit percent_cap.csv --bounds 0,50", 1, "line 38");
}

#[test]
fn a_wind_about_north_has_no_shifts() {
    let folder = Folder::with_cases();
    let (report, scores) = fit_and_score(&folder, "wind_north", "--wraps 360");
    assert!(
        report["steps"] == serde_json::json!([])
            && report["outliers"] == serde_json::json!([])
            && number(&scores["rmse"]) < 4.0
    );
    assert!(
        numbers(&folder, "sample m.json --ahead 40 --observations", 1)
            .iter()
            .all(|own| (0.0..360.0).contains(own))
    );
    assert!(
        folder
            .outcome("predict m.json --ahead 3 --sum")
            .1
            .contains("angles have no sum")
    );
    folder.assert_says("fit wind_north.csv", 0, "--wraps 360");
}

#[test]
fn values_below_a_limit_are_used() {
    let folder = Folder::with_cases();
    folder.write("at.csv", b"date\n2019-10-01\n");
    folder.write(
        "all.csv",
        b"t,well,lead\n1,a,<2\n2,a,<2\n3,a,<1\n4,a,<2\n5,a,<2\n6,a,<2\n",
    );
    let report = folder.json("fit below_limit.csv -o m.json --json");
    assert!(report["n"] == 120 && report["censored"] == 36);
    assert!((0.25..0.45).contains(&numbers(&folder, "predict m.json --at at.csv", 1)[0]));
    folder.assert_says("fit all.csv", 1, "'lead' is censored");
}

#[test]
fn intermittent_demand_has_its_own_upper_quantiles() {
    let folder = Folder::with_cases();
    assert!(folder.json("fit intermittent.csv -o m.json --json")["family"] == "hurdle");
    let line = "predict m.json --ahead 1 --quantiles 0.9,0.99";
    assert!(
        (numbers(&folder, line, 4)[0] - 5.0).abs() <= 1.0
            && (numbers(&folder, line, 5)[0] - 12.0).abs() <= 2.0
    );
    let line = "predict m.json --ahead 70 --sum --per month --above 50";
    assert!(
        folder
            .run(line)
            .starts_with("date,mean,sd,sd_obs,above50,count\n2024-01-01,")
    );
    assert_eq!(numbers(&folder, line, 5), [31.0, 29.0, 10.0]);
    let days = numbers(&folder, "predict m.json --ahead 31", 1);
    assert!((numbers(&folder, line, 1)[0] / days.iter().sum::<f64>() - 1.0).abs() < 1e-9);
}

#[test]
fn a_lengthscale_has_the_interval_of_its_profile_and_quantiles_take_known_errors() {
    let folder = Folder::with_cases();
    let line = "fit quasar.csv --x mjd --y mag --sigma err --model matern12 --json";
    let report = folder.json(&format!("{line} -o m.json"));
    for end in report["intervals"]["lengthscale"].as_array().unwrap() {
        let held = folder.json(&format!("{line} --set lengthscale={end}"));
        let fall =
            number(&report["log_marginal_likelihood"]) - number(&held["log_marginal_likelihood"]);
        assert!(
            (fall - 1.92).abs() < 0.1 && held["intervals"]["lengthscale"].is_null(),
            "{end}: {fall}"
        );
    }
    let line = "predict m.json --at quasar.csv --quantiles 0.975 --known-errors";
    let [mean, sd, upper] = [1, 3, 4].map(|column| numbers(&folder, line, column)[0]);
    assert!(
        (upper - mean - 1.96 * sd).abs() < 1e-4
            && sd > 1.3 * numbers(&folder, "predict m.json --at quasar.csv", 3)[0]
    );
}

#[test]
fn totals_go_across_groups_and_records_but_not_across_outputs() {
    let folder = Folder::with_cases();
    for (flag, rows) in [("--by", 1), ("--records", 1), ("--outputs", 3)] {
        folder.run(&format!(
            "fit three_series.csv --x ds --y y {flag} unique_id -o m.json"
        ));
        let each = numbers(&folder, "predict m.json --ahead 4", 2);
        let sums = numbers(
            &folder,
            "predict m.json --ahead 4 --sum",
            1 + usize::from(rows > 1),
        );
        assert!(
            sums.len() == rows
                && (sums.iter().sum::<f64>() / each.iter().sum::<f64>() - 1.0).abs() < 1e-9,
            "{flag}"
        );
        assert_eq!(
            folder.column("predict m.json --ahead 4 --average --each", 0),
            ["A", "B", "C"]
        );
        let tails = numbers(&folder, "score m.json --rows", 6);
        assert!(
            (tails.iter().sum::<f64>() / tails.len() as f64 - 0.5).abs() < 0.1,
            "{flag}"
        );
    }
    folder.assert_says("predict m.json --ahead 4 --per month", 2, "--sum");
}

#[test]
fn an_odd_row_has_a_small_tail_and_keeps_its_line() {
    let rows: String = (0..40).map(|t| format!("{t},{}\n", t * t % 5)).collect();
    let folder = Folder::with(&[
        ("a.csv", &format!("t,y\n{rows}")),
        ("b.csv", "t,y\n41,2\n42,\n40,30\n"),
    ]);
    folder.run("fit a.csv --model matern32 -o m.json");
    let line = "score m.json b.csv --rows";
    assert!(folder.run(line).starts_with("line,t,y,mean,sd_obs,tail\n"));
    let tails = numbers(&folder, line, 5);
    assert!(folder.column(line, 0) == ["2", "4"] && tails[0] > 0.2 && tails[1] < 1e-6);
}
