//! How messages name options in Python.

use spectral_options::{Name, Spelling, option};
use spectral_tasks::{AT, Queries};

/// Options as they are written in a call.
pub struct AsKeywords;

fn keyword(name: Name) -> &'static str {
    let grid = [
        option!(Queries.from),
        option!(Queries.to),
        option!(Queries.count),
    ];
    match name {
        AT => "x",
        _ if grid.contains(&name) => "grid",
        _ => name.as_str(),
    }
}

impl Spelling for AsKeywords {
    fn option(&self, name: Name) -> String {
        format!("{}=", keyword(name))
    }

    fn setting(&self, name: Name, value: &str) -> String {
        format!("{}=\"{value}\"", keyword(name))
    }
}
