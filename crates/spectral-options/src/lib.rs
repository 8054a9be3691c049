//! Options that are declared once. A command line makes flags of them and Python keywords, and an error that holds an
//! option is worded for whichever is in use.
//!
//! ```
//! use spectral_options::{Options, Reader, options};
//!
//! options! {
//!     /// What to smooth by.
//!     pub struct Smooth {
//!         /// Rows in the window
//!         window: u64 => Reader::whole("N", 1..=999).or("5"),
//!         /// Leave out these columns
//!         skip: Vec<String> => Reader::text("COL[,COL…]").split_at_commas(),
//!     }
//! }
//!
//! let smooth = Smooth::from_texts([("skip", vec!["a,b".into()])])?;
//! assert_eq!((smooth.window, smooth.skip.len()), (5, 2));
//!
//! let error = Smooth::from_texts([("window", vec!["0".into()])]).unwrap_err();
//! assert_eq!(error.to_string(), "invalid value '0' for `window`: it must be a whole number from 1 to 999");
//! # Ok::<(), spectral_options::Error>(())
//! ```

mod declaration;
mod entry;
mod error;
mod macros;
mod reader;
mod spelling;

pub use declaration::{Choice, Declaration, Form, Options};
pub use entry::Part;
#[doc(hidden)]
pub use entry::{Entry, Field};
pub use error::Error;
pub use reader::Reader;
pub use spelling::{Message, Name, Neutral, Spelling};
