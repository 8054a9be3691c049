use crate::error::Result;
use crate::read::records::Records;
use crate::table::Table;
use crate::warning::Warning;

/// An opened file.
pub(in crate::read) struct Source<'a> {
    pub records: &'a mut dyn Records,
    /// Whether the records are the file's own lines. Otherwise they are cells with commas between them.
    pub is_text: bool,
    /// Columns that the format adds, and which are taken only by their name or for want of others.
    pub spare: Vec<usize>,
    /// The columns that the format itself makes the inputs.
    pub inputs: Vec<String>,
    pub warnings: Vec<Warning>,
}

/// What reads a source, for as long as its format keeps it open.
pub(in crate::read) type Consumer<'a> = &'a mut dyn FnMut(Source) -> Result<Table>;
