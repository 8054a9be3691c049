//! What the formats that are not text share.

use std::cell::Cell;
use std::io::Read;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use crate::error::{Error, Limit, Result};

/// Their index comes last, so they are read whole, up to this many bytes.
const MAX_BYTES: u64 = 1 << 31;
/// A cell of text is cut to this many characters, since only names and labels are needed from it.
const LONGEST_TEXT: usize = 256;

/// Only so many of its bytes are looked at, as one huge text may stand in every row.
pub(in crate::read) const TELLING_BYTES: usize = 1 << 12;

pub(in crate::read) fn whole(source: &mut dyn Read) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    source.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(Error::TooLarge(Limit::File(MAX_BYTES)));
    }
    Ok(bytes)
}

/// Texts that differ only beyond the cut stay distinct, by a checksum.
pub(in crate::read) fn shortened(text: &str) -> String {
    match text.char_indices().nth(LONGEST_TEXT) {
        Some((cut, _)) => format!(
            "{}…{:08x}",
            &text[..cut],
            crc32fast::hash(&text.as_bytes()[..text.len().min(TELLING_BYTES)])
        ),
        None => text.into(),
    }
}

thread_local! {
    static IS_DECODING: Cell<bool> = const { Cell::new(false) };
}

/// Calls a decoder. Some damage makes one panic, which here becomes an error like its others.
pub(in crate::read) fn decode<T, E: std::fmt::Display>(
    format: &'static str,
    call: impl FnOnce() -> std::result::Result<T, E>,
) -> Result<T> {
    static QUIET_HOOK: Once = Once::new();
    QUIET_HOOK.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !IS_DECODING.get() {
                usual(panic);
            }
        }));
    });
    IS_DECODING.set(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(call));
    IS_DECODING.set(false);
    let cause = match outcome {
        Ok(Ok(value)) => return Ok(value),
        Ok(Err(error)) => shortened(&error.to_string()),
        Err(_) => "its parts disagree".into(),
    };
    Err(Error::Damaged { format, cause })
}
