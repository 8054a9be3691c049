//! Text packed by gzip.

use std::io::{Error, Read, Result};

use flate2::read::MultiGzDecoder;

use super::limits::check_expansion;

/// Counts the bytes that pass through it.
struct Counted<R> {
    inner: R,
    bytes: u64,
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> Result<usize> {
        let count = self.inner.read(buffer)?;
        self.bytes += count as u64;
        Ok(count)
    }
}

pub(super) struct Unpacked<R>(Counted<MultiGzDecoder<Counted<R>>>);

impl<R: Read> Unpacked<R> {
    pub fn new(packed: R) -> Self {
        let inner = MultiGzDecoder::new(Counted {
            inner: packed,
            bytes: 0,
        });
        Self(Counted { inner, bytes: 0 })
    }
}

impl<R: Read> Read for Unpacked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> Result<usize> {
        let count = self
            .0
            .read(buffer)
            .map_err(|error| Error::other(format!("the gzip data are damaged: {error}")))?;
        check_expansion(self.0.inner.get_ref().bytes, self.0.bytes)?;
        Ok(count)
    }
}
