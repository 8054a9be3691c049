//! Counting the lines that were not used, so that none goes without a word.

pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// How many lines had one fate, and the first of them.
#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    pub count: usize,
    first: usize,
}

impl Tally {
    pub fn add(&mut self, line: usize) {
        if self.count == 0 {
            self.first = line;
        }
        self.count += 1;
    }

    /// "3 rows `fate`, the first on line 2`advice`", if there were any.
    pub fn warning(self, noun: &str, fate: &str, advice: &str) -> Option<String> {
        (self.count > 0).then(|| {
            format!(
                "{} {fate}, the first on line {}{advice}",
                counted(self.count, noun),
                self.first
            )
        })
    }
}
