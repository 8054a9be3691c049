//! Where in a table something is.

use std::fmt;

/// How a table's rows are numbered in messages.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Numbering {
    /// By the lines of a file, from 1.
    #[default]
    Lines,
    /// By the rows of a frame, from 0.
    Rows,
}

impl Numbering {
    /// "line" or "row".
    pub fn noun(self) -> &'static str {
        match self {
            Self::Lines => "line",
            Self::Rows => "row",
        }
    }

    /// The place with this number.
    pub fn place(self, number: usize) -> Place {
        Place {
            numbering: self,
            number,
        }
    }
}

/// A line of a file, or a row of a frame. It displays as "line 7".
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    /// Which of the two.
    pub numbering: Numbering,
    /// Its number.
    pub number: usize,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} {}", self.numbering.noun(), self.number)
    }
}

pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
