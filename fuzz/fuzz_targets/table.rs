//! Any bytes give an error or finite rows.
#![no_main]

use std::sync::LazyLock;

use clap::Parser;
use spectral_cli::table::{Dialect, Selection, Table};

#[derive(Parser)]
struct Flags {
    #[command(flatten)]
    dialect: Dialect,
}

static DIALECTS: LazyLock<[Dialect; 3]> = LazyLock::new(|| {
    [
        "",
        "--clock local --dates ymd --missing 0",
        "--where 1=b --dates weeks --decimal comma",
    ]
    .map(|flags| Flags::parse_from(["fuzz"].into_iter().chain(flags.split_whitespace())).dialect)
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // The length picks the flags, so that a seed file is an input as it stands.
    let x = ["2".to_string()];
    let selection = match bytes.len() % 4 {
        0 | 1 => Selection::Flags {
            x: &[],
            y: None,
            sigma: None,
        },
        2 => Selection::Flags {
            x: &x,
            y: Some("4"),
            sigma: None,
        },
        _ => Selection::Flags {
            x: &x,
            y: Some("1"),
            sigma: Some("3"),
        },
    };
    if let Ok(table) = Table::read(bytes, &DIALECTS[bytes.len() % 3], &selection) {
        assert_eq!(table.lines.len(), table.y.len());
        table.into_data().unwrap();
    }
});
