//! The ways in which a table says that it has no value.

use super::number;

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
/// Codes that are not all nines: the ends of whole-number types, and the fill values of netCDF and of GIS.
const OTHER_CODES: [f64; 14] = [
    -888.0,
    -8888.0,
    -7777.0,
    -32768.0,
    -32767.0,
    32767.0,
    65535.0,
    -2_147_483_648.0,
    1e20,
    1e30,
    -1e30,
    -1e34,
    9.96921e36,
    -3.402_823_5e38,
];
/// A code can be judged only beside this many other values.
const FEWEST_VALUES: usize = 4;
/// A negative code is far if it lies this many of their standard deviations below them all.
const FAR_DEVIATIONS: f64 = 3.0;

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
        self.numbers.contains(&value)
    }
}

/// Whether a value is a conventional code: -99, -99.99, -999, 999.9, 9999 and so on, or one of the others.
pub(super) fn is_code(value: f64) -> bool {
    let size = value.abs();
    // No code has more than four decimals, which rules out most values at once.
    let units = size * 1e4;
    if size < 9.9 || (size < 1e10 && (units - (units + 0.5) as i64 as f64).abs() > 1e-12 * units) {
        return false;
    }
    // One more in the last place makes a power of ten of a number that is all nines.
    let is_round = |sum: f64| (sum / 10f64.powi(sum.log10().round() as i32) - 1.0).abs() < 1e-13;
    let fewest = if value < 0.0 { 99.5 } else { 999.5 };
    let leads_with_nines = size < 1e10 && size / 10f64.powi(size.log10() as i32) > 9.89;
    let is_nines = leads_with_nines
        && [1.0, 0.1, 0.01, 0.001, 0.0001]
            .iter()
            .any(|unit| (size + unit) / unit > fewest && is_round(size + unit));
    let is_near = |code: &f64| {
        if code.abs() < 1e10 {
            value == *code
        } else {
            (value / code - 1.0).abs() < 1e-6
        }
    };
    is_nines || OTHER_CODES.iter().any(is_near)
}

fn standard_deviation(values: &[f64]) -> f64 {
    let count = values.len().max(1) as f64;
    let mean = values.iter().map(|value| value / count).sum::<f64>();
    (values
        .iter()
        .map(|value| (value - mean).powi(2))
        .sum::<f64>()
        / count)
        .sqrt()
}

/// The codes among `values` that lie far from all the others, in rising order.
pub(super) fn far_codes(values: impl Iterator<Item = f64> + Clone) -> Vec<f64> {
    let mut codes: Vec<f64> = values.clone().filter(|&value| is_code(value)).collect();
    codes.sort_by(f64::total_cmp);
    codes.dedup();
    if codes.is_empty() {
        return codes;
    }
    let others: Vec<f64> = values
        .filter(|value| {
            codes
                .binary_search_by(|code| code.total_cmp(value))
                .is_err()
        })
        .collect();
    let lowest = others.iter().copied().fold(f64::INFINITY, f64::min);
    let highest = others.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let spread = standard_deviation(&others);
    // Real values often have a long upper tail, so a positive code has to lie further off than a negative one.
    codes.retain(|&code| {
        let is_below = code < lowest
            && (code < 0.0 && lowest >= 0.0 || lowest - code > FAR_DEVIATIONS * spread);
        others.len() >= FEWEST_VALUES && (is_below || code - highest > highest - lowest)
    });
    codes
}
