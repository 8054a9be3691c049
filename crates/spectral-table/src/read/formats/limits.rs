//! How far a compressed file may expand.

/// Any file may expand to this many bytes.
const ALLOWANCE: u64 = 32 << 20;
/// Beyond that, it may be this many times its own size. Real tables shrink by 3 to 30 times, and bombs by a thousand.
const RATIO: u64 = 100;

/// Fails if so many bytes are too many to have come from so few.
pub(super) fn check_expansion(packed: u64, unpacked: u64) -> std::io::Result<()> {
    if unpacked <= ALLOWANCE.saturating_add(packed.saturating_mul(RATIO)) {
        return Ok(());
    }
    Err(std::io::Error::other(format!(
        "it expands beyond the limit of {RATIO} times its size: if it is sound, save it as plain CSV"
    )))
}
