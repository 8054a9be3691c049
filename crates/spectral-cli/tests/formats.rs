//! One table in every format, and damaged or oversized files of each.
#![cfg(all(feature = "gzip", feature = "xlsx", feature = "parquet"))]

mod common;

use std::io::{Cursor, Write};

use common::Folder;

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    packed.write_all(bytes).unwrap();
    packed.finish().unwrap()
}

/// A workbook with other bytes in one of its parts.
fn with_part(workbook: &[u8], name: &str, bytes: &[u8]) -> Vec<u8> {
    let mut old = zip::ZipArchive::new(Cursor::new(workbook)).unwrap();
    let mut new = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for index in 0..old.len() {
        let part = old.by_index(index).unwrap();
        if part.name_raw() != name.as_bytes() {
            new.raw_copy_file(part).unwrap();
        }
    }
    new.start_file(name, zip::write::SimpleFileOptions::default())
        .unwrap();
    new.write_all(bytes).unwrap();
    new.finish().unwrap().into_inner()
}

#[test]
fn every_format_gives_the_same_model() {
    let folder = Folder::with_cases();
    folder.write("levels.csv.gz", &gzip(&folder.read("levels.csv")));
    let model = |name: &str, x: &str, y: &str| {
        folder.run(&format!("fit {name} --x {x} --y {y} --model matern32 -o -"))
    };
    for x in ["day", "at"] {
        for name in [
            "levels.csv.gz",
            "levels.xlsx",
            "levels.parquet",
            "levels_zstd.parquet",
        ] {
            assert!(
                model(name, x, "level") == model("levels.csv", x, "level"),
                "{name} against {x}"
            );
        }
    }
    for y in ["exact", "single"] {
        assert!(
            model("levels.parquet", "day", y)
                .replace(&format!("\"y_column\": \"{y}"), "\"y_column\": \"level")
                == model("levels.csv", "day", "level"),
            "{y}"
        );
    }
}

#[test]
fn names_that_are_numbers_are_no_row() {
    let report = Folder::with_cases().json("fit numbered.parquet --model rbf --json");
    assert!(report["n"] == 4 && report["y"] == "column_1", "{report}");
}

#[test]
fn a_sheet_can_be_chosen() {
    let folder = Folder::with_cases();
    folder.assert_says(
        "fit levels.xlsx --x day --y level --model rbf",
        0,
        "the sheet 'Levels' was read",
    );
    for sheet in ["other", "2"] {
        assert_eq!(
            folder.json(&format!(
                "fit levels.xlsx --sheet {sheet} --model rbf --json"
            ))["n"],
            5
        );
    }
    folder.assert_says(
        "fit levels.xlsx --sheet 3",
        2,
        "the sheets are 'Levels', 'Other'",
    );
    folder.assert_says("fit levels.csv --sheet 1", 2, "workbook");
}

#[cfg(target_os = "linux")]
#[test]
fn damaged_and_oversized_files_are_refused_within_a_gigabyte() {
    let folder = Folder::with_cases();
    let workbook = folder.read("levels.xlsx");
    let sheet = "xl/worksheets/sheet1.xml";
    let far_corner = r#"<worksheet><sheetData><row r="1"><c r="A1"><v>1</v></c></row><row r="1048576"><c r="XFD1048576"><v>1</v></c></row></sheetData></worksheet>"#;
    let half = |bytes: Vec<u8>| bytes[..bytes.len() / 2].to_vec();
    // The first page then claims two gigabytes.
    let mut lying = folder.read("levels.parquet");
    lying[7..12].copy_from_slice(&[0xfe, 0xff, 0xff, 0xff, 0x0f]);
    let cases = [
        (half(gzip(&folder.read("levels.csv"))), "damaged"),
        (gzip(&b"1,2,3,4\n".repeat(1 << 17)).repeat(2000), "limit"),
        (gzip(&workbook), "packed again"),
        (half(workbook.clone()), "Excel"),
        (with_part(&workbook, sheet, &vec![b' '; 60 << 20]), "limit"),
        (with_part(&workbook, sheet, far_corner.as_bytes()), "limit"),
        (half(folder.read("levels.parquet")), "Parquet"),
        (lying, "damaged"),
        (folder.read("oversized.parquet"), "limit"),
    ];
    for (bytes, cause) in cases {
        folder.write("bad", &bytes);
        let mut capped = std::process::Command::new("sh");
        capped.args([
            "-c",
            "ulimit -v 1000000 && exec \"$0\" fit bad --x 2 --y 4",
            env!("CARGO_BIN_EXE_spectral"),
        ]);
        let output = capped.current_dir(folder.0.path()).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() == Some(1) && message.contains(cause),
            "{cause}: {message}"
        );
    }
}
