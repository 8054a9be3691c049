//! Tables as people save them. The first lines settle the layout, and the rest stream through.

mod bulk;
mod cells;
mod comments;
mod conditions;
mod dates;
mod formats;
mod frame;
mod gathered;
mod labels;
mod layout;
mod markup;
mod missing;
mod number;
mod open;
mod reader;
mod records;
mod select;
mod splitter;
mod tally;
mod values;

pub use frame::{Cells, Frame};
pub use open::Origin;
pub use select::Selection;
