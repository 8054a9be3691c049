//! Tables as people save them. The first lines settle the layout, and the rest stream through.

mod bulk;
mod cells;
mod columns;
mod comments;
mod conditions;
mod dates;
mod dialect;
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

pub use self::columns::{Group, Table};
pub(crate) use self::dialect::Clock;
pub use self::dialect::Dialect;
pub use self::frame::{Cells, Frame};
pub(crate) use self::open::Origin;
pub use self::select::{Roles, Selection};
pub(crate) use self::tally::counted;
