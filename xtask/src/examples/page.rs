//! The commands, printed results and pictures of a page of the manual.

use std::ops::Range;

use anyhow::{Context, Result};

/// How a page may spell the command.
const SPELLINGS: [&str; 2] = ["spectral ", "cargo run --release --bin spectral -- "];

/// A block of `sh`.
#[derive(Debug, PartialEq)]
pub struct Block {
    /// The arguments of each call of the command. Other programs are passed over.
    pub calls: Vec<Vec<String>>,
    /// Where the page shows what they print: inside a block of `text` that follows at once.
    pub printed: Option<Range<usize>>,
}

/// The arguments of each line that calls the command.
pub fn calls(script: &str) -> Result<Vec<Vec<String>>> {
    let script = script.replace("\\\n", " ");
    let arguments = |line: &'_ str| {
        let rest = SPELLINGS
            .iter()
            .find_map(|own| line.trim_start().strip_prefix(own))?;
        Some(shlex::split(rest).with_context(|| format!("a quote is left open in: {line}")))
    };
    script.lines().filter_map(arguments).collect()
}

pub fn blocks(page: &str) -> Result<Vec<Block>> {
    const PRINTED: &str = "```\n\n```text\n";
    let inside = |start: usize| {
        let length = page[start..].find("```").context("a block has no end")?;
        anyhow::Ok(start..start + length)
    };
    let block = |(at, fence): (usize, &str)| {
        let script = inside(at + fence.len())?;
        let is_shown = page[script.end..].starts_with(PRINTED);
        Ok(Block {
            printed: is_shown
                .then(|| inside(script.end + PRINTED.len()))
                .transpose()?,
            calls: calls(&page[script])?,
        })
    };
    page.match_indices("```sh\n").map(block).collect()
}

/// The paths of its pictures, from the page's own folder.
pub fn pictures(page: &str) -> impl Iterator<Item = &str> {
    let lines = page.lines().filter(|line| line.starts_with("!["));
    lines.filter_map(|line| line.rsplit_once("](")?.1.strip_suffix(')'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_page_gives_its_calls_results_and_pictures() {
        let page = "```sh\npip install .\nspectral fit 'a b.csv' \\\n  --json\n```\n\n```text\nold\n```\n\n\
            ![A fit (of a)](in/fit.png)\n\n```sh\nspectral info m\n```\n\nWords.\n\n```text\nnot printed\n```\n";
        let all = blocks(page).unwrap();
        assert_eq!(all[0].calls, [["fit", "a b.csv", "--json"]]);
        assert_eq!(&page[all[0].printed.clone().unwrap()], "old\n");
        assert_eq!((all.len(), &all[1].printed), (2, &None));
        assert_eq!(Vec::from_iter(pictures(page)), ["in/fit.png"]);
        assert!(calls("spectral fit 'open").is_err());
    }
}
