//! Tables as people save them. The first lines settle the layout, and the rest stream through.

mod angles;
mod bulk;
mod cells;
mod comments;
mod conditions;
mod dates;
mod dropped;
mod finish;
mod formats;
mod frame;
mod gathered;
mod header;
mod headings;
mod joined;
mod labels;
mod layout;
mod markup;
mod missing;
mod number;
mod open;
mod outputs;
mod pieces;
mod pooling;
mod reader;
mod records;
mod reshape;
mod select;
mod splitter;
mod stamps;
mod tally;
mod units;
mod values;
mod wide;

pub use frame::{Cells, Frame};
pub use open::Origin;
pub use select::Selection;
