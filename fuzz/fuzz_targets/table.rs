//! Any bytes give an error or finite rows.
#![no_main]

use std::sync::LazyLock;

use clap::Parser;
use spectral_cli::table::{Dialect, Roles, Selection, Table};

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
    let covariates = ["1".to_string()];
    let selection = match bytes.len() % 4 {
        0 | 1 => Selection::Flags {
            x: &[],
            y: None,
            roles: Roles::default(),
        },
        2 => Selection::Flags {
            x: &x,
            y: Some("4"),
            roles: Roles {
                covariates: &covariates[..bytes.len() / 4 % 2],
                ..Roles::default()
            },
        },
        _ => Selection::Flags {
            x: &x,
            y: Some("1"),
            roles: Roles {
                sigma: Some("3"),
                ..Roles::default()
            },
        },
    };
    if let Ok(table) = Table::read(bytes, &DIALECTS[bytes.len() % 3], &selection) {
        assert_eq!(table.lines.len(), table.y.len());
        table.into_data().unwrap();
    }
});
