//! Files from loggers, agencies, spreadsheets and data frames, each with its right result.
#![cfg(all(feature = "gzip", feature = "xlsx", feature = "parquet"))]

mod common;

use common::Folder;
use serde_json::Value;

#[track_caller]
fn assert_near(found: &Value, expected: f64, within: f64) {
    let found = found.as_f64().unwrap_or(f64::NAN);
    assert!(
        (found - expected).abs() <= within,
        "{found} is not {expected}"
    );
}

#[test]
fn each_file_gives_its_rows_its_period_and_its_warning() {
    let folder = Folder::with_cases();
    let cases = [
        ("wave_99.csv", 272, None, "28 rows with 99 in 'wvht'"),
        ("pandas_index.parquet --x year --y y", 60, None, "[]"),
        ("pandas_index.parquet", 60, None, "[]"),
        ("past_midnight.xlsx", 60, None, "[]"),
        ("blank_sheet.xlsx", 60, None, "was read"),
        ("padded.csv.gz", 60, None, "[]"),
        (
            "masked_cells.ecsv --x mjd --y mag",
            115,
            Some(6.32),
            "missing value",
        ),
        (
            "logger_toa5.dat --x TIMESTAMP --y AirTC_Avg",
            285,
            Some(1.0),
            "3 rows with a missing",
        ),
        (
            "buoy.txt --time YY,MM,DD,hh,mm --y WTMP",
            272,
            Some(1.0),
            "28 rows with 999",
        ),
        (
            "scope_sequence.csv --x X --y CH1",
            600,
            Some(40.0),
            "text above",
        ),
        ("stamp12.csv", 528, Some(1.0), "read as dates"),
        ("months_across.csv --wide", 177, Some(365.25), "'J-D'"),
        (
            "years_across.csv --wide --where 2=EAS",
            41,
            None,
            "left out",
        ),
        (
            "three_series.csv --x ds --y y --model rbf",
            360,
            None,
            "--by unique_id",
        ),
    ];
    for (arguments, rows, period, warning) in cases {
        let report = folder.json(&format!("fit {arguments} --json"));
        assert_eq!(report["n"], rows, "{arguments}");
        assert!(
            report["warnings"].to_string().contains(warning),
            "{arguments}: {}",
            report["warnings"]
        );
        if let Some(period) = period {
            assert_near(&report["cycles"][0]["period"], period, 0.01 * period);
        }
    }
}

#[test]
fn each_file_is_forecast_at_its_next_step() {
    let folder = Folder::with_cases();
    let cases = [
        ("stamp12.csv", "2019-07-05", Some((12.96, 0.3))),
        ("year_day.csv", "2019-01-", None),
        ("pandas_periods.parquet", "2020-01-01", None),
        ("before_1900.xlsx", "1860-01-01", None),
        (
            "year_month.csv --time year,month --y sales",
            "2019-01-01",
            Some((173.4, 2.8)),
        ),
        (
            "date_and_time.csv --time Date,Time --y kWh",
            "2022-07-29T01:00:00",
            Some((0.396, 0.03)),
        ),
        ("months_across.csv --wide", "2019-10-01", Some((158.3, 2.7))),
        (
            "years_across.csv --wide --where 2=EAS",
            "2021",
            Some((91.05, 0.3)),
        ),
        ("dollars.csv", "2022-01-01", Some((5983.0, 81.0))),
    ];
    for (arguments, step, expected) in cases {
        let output = folder.run(&format!("forecast {arguments} --ahead 1"));
        let cells: Vec<&str> = output.lines().nth(1).unwrap().split(',').collect();
        assert!(cells[0].starts_with(step), "{arguments}: {output}");
        if let Some((mean, within)) = expected {
            assert_near(&cells[1].parse::<f64>().unwrap().into(), mean, within);
        }
    }
}

#[test]
fn exports_that_overlap_are_fitted_as_one() {
    let folder = Folder::with_cases();
    let report = folder.json("fit overlap.csv -o m.json --json");
    assert!(
        report["warnings"]
            .to_string()
            .contains("24 rows are exact copies")
    );
    assert_near(&report["noise"]["sd"], 0.41, 0.03);
    assert_near(
        &folder.json("score m.json overlap.test.csv --json")["coverage95"],
        0.91,
        0.04,
    );
}

#[test]
fn places_are_the_same_in_either_order_and_in_degrees_and_minutes() {
    let folder = Folder::with_cases();
    let fit = |arguments: &str| {
        folder.json(&format!(
            "fit {arguments} --y temp --sphere --model matern32 --json"
        ))
    };
    let right = fit("lat_first.csv --x lon,lat");
    assert_eq!(
        fit("lat_first.csv --x lat,lon")["parameters"],
        right["parameters"]
    );
    let likelihood = right["log_marginal_likelihood"].as_f64().unwrap();
    assert_near(
        &fit("degrees_minutes.csv --x lon,lat")["log_marginal_likelihood"],
        likelihood,
        0.1,
    );
}

#[test]
fn a_parquet_file_keeps_its_zone() {
    let folder = Folder::with_cases();
    folder.run("fit zoned.csv --clock local -o m.json");
    let [text, parquet] = ["csv", "parquet"]
        .map(|ending| folder.json(&format!("score m.json zoned.{ending} --json")));
    assert_near(&parquet["mae"], text["mae"].as_f64().unwrap(), 1e-6);
}

#[test]
fn half_floats_are_numbers_and_uuids_and_merged_cells_name_groups() {
    let folder = Folder::with_cases();
    let effects =
        &folder.json("fit half_floats.parquet --x x --y y --covariates c --json")["effects"];
    assert!(effects.as_array().unwrap().len() == 1 && effects[0]["name"] == "c");

    let groups = |file: &str| {
        folder.json(&format!("fit {file} --x x --y y --by g --model rbf --json"))["groups"].take()
    };
    let merged = groups("merged_cells.xlsx");
    assert!(merged[0]["n"] == 30 && merged[1]["n"] == 30 && merged[2].is_null());
    let named = groups("uuid_groups.parquet");
    let lengths = |group: &Value| {
        group["group"]["g"]
            .as_str()
            .unwrap()
            .split('-')
            .map(str::len)
            .collect::<Vec<_>>()
    };
    assert!(lengths(&named[0]) == [8, 4, 4, 4, 12] && lengths(&named[1]) == [8, 4, 4, 4, 12]);
}

#[test]
fn later_commands_join_a_time_as_the_fit_did_and_a_wide_table_names_its_flag() {
    let folder = Folder::with_cases();
    folder.run("fit date_and_time.csv --time Date,Time -o m.json");
    assert_eq!(
        folder.json("score m.json date_and_time.csv --json")["n"],
        384
    );
    let ahead = folder.run("predict m.json --ahead 2 -o ahead.csv");
    assert!(
        ahead.is_empty()
            && folder.run("predict m.json --at ahead.csv").into_bytes() == folder.read("ahead.csv")
    );
    for file in ["months_across.csv", "years_across.csv"] {
        folder.assert_says(&format!("fit {file}"), 2, "give --wide");
    }
}

#[test]
fn a_folder_of_parts_is_one_table() {
    let folder = Folder::with_cases();
    for part in ["gauge=a%2Fb/part.0", "gauge=c/part.0"] {
        std::fs::create_dir_all(folder.0.path().join("all").join(part).parent().unwrap()).unwrap();
        folder.write(&format!("all/{part}"), &folder.read("levels.parquet"));
    }
    folder.write("all/_SUCCESS", b"");
    let whole = folder.json("fit levels.csv --x 2 --y 4 --model rbf --json");
    let groups = &folder.json("fit all --x 2 --y 4 --by gauge --model rbf --json")["groups"];
    assert!(groups[0]["group"]["gauge"] == "a/b" && groups[1]["group"]["gauge"] == "c");
    assert!(groups[0]["parameters"] == whole["parameters"] && groups[1]["n"] == whole["n"]);

    folder.write("all/gauge=c/part.1", &folder.read("numbered.parquet"));
    folder.assert_says(
        "fit all --x 2 --y 4",
        1,
        "part.1: its columns are not those of the first",
    );
    folder.write("all/notes.txt", b"x");
    folder.assert_says("fit all --x 2 --y 4", 1, "'notes.txt' is none");
}
