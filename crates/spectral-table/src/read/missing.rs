//! The ways in which a table says that it has no value.

use super::number;
use crate::codes::is_same_code;

const WORDS: [&str; 28] = [
    "", "na", "nan", "-nan", "n/a", "n.a.", "n.a", "n.d.", "<na>", "nat", "null", "none",
    "missing", "\\n", "-", "--", "---", "–", "—", ".", "..", "...", "…", ":", "?", "*", "**",
    "***",
];
/// Spreadsheets' error values that do not end in a mark, in their usual languages.
const ERROR_VALUES: [&str; 7] = [
    "#N/A",
    "#NV",
    "#N/D",
    "#N/B",
    "#Н/Д",
    "#I/T",
    "#GETTING_DATA",
];

/// Whether the cell is `#DIV/0!`, `#NAME?`, `Err:502`, a row of hashes or the like.
pub(super) fn is_error_value(cell: &str) -> bool {
    let Some(name) = cell.strip_prefix('#') else {
        return cell
            .strip_prefix("Err:")
            .is_some_and(|code| code.parse::<u16>().is_ok());
    };
    let is_shouted = name.len() > 2
        && name
            .chars()
            .all(|c| !c.is_lowercase() && !c.is_whitespace());
    (is_shouted && name.ends_with(['!', '?']))
        || ERROR_VALUES
            .iter()
            .any(|known| cell.eq_ignore_ascii_case(known))
}

/// The spellings of a missing value: the usual ones, and any more that the user or the format names.
#[derive(Clone, Default)]
pub(super) struct Missing {
    words: Vec<String>,
    numbers: Vec<f64>,
    /// Whether conventional codes that lie far off are data.
    pub keeps_codes: bool,
}

impl Missing {
    pub fn new(spellings: &[String]) -> Self {
        let (none, words): (Vec<String>, Vec<String>) = spellings
            .iter()
            .map(|word| word.trim().to_string())
            .partition(|word| word == "none");
        Self {
            numbers: words
                .iter()
                .filter_map(|word| number::readings(word).into_iter().flatten().next())
                .collect(),
            words,
            keeps_codes: !none.is_empty(),
        }
    }

    /// Whether the user has named no spelling.
    pub fn is_usual(&self) -> bool {
        self.words.is_empty()
    }

    pub fn is_text(&self, cell: &str) -> bool {
        let is_among = |word: &str| cell.eq_ignore_ascii_case(word);
        if self.words.iter().any(|word| is_among(word)) {
            return true;
        }
        if cell.ends_with(|c: char| c.is_ascii_digit()) && !cell.starts_with('E') {
            return false;
        }
        let is_flagged = cell
            .strip_prefix(':')
            .is_some_and(|flag| number::is_flag(flag.trim_start()));
        let is_too_wide = cell.len() > 2 && cell.bytes().all(|byte| byte == b'#');
        WORDS.into_iter().any(is_among) || is_flagged || is_too_wide || is_error_value(cell)
    }

    /// Whether the user named this number, however it is spelled in the table.
    pub fn is_number(&self, value: f64) -> bool {
        self.numbers.iter().any(|&code| is_same_code(value, code))
    }
}
