use crate::error::Result;
use crate::table::columns::Table;
use crate::table::records::Records;

/// An opened file.
pub(in crate::table) struct Source<'a> {
    pub records: &'a mut dyn Records,
    /// Whether the records are the file's own lines. Otherwise they are cells with commas between them.
    pub is_text: bool,
    pub warnings: Vec<String>,
}

/// What reads a source, for as long as its format keeps it open.
pub(in crate::table) type Consumer<'a> = &'a mut dyn FnMut(Source) -> Result<Table>;
