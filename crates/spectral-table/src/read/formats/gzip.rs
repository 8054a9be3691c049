//! Text packed by gzip.

use std::io::{BufRead, BufReader, Error, Read, Result};

use flate2::bufread::GzDecoder;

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

/// Passes over the zeros with which tapes and archivers pad a file, and says whether anything follows.
fn has_more(packed: &mut impl BufRead) -> Result<bool> {
    loop {
        let buffer = packed.fill_buf()?;
        match buffer.iter().take_while(|&&byte| byte == 0).count() {
            0 => return Ok(!buffer.is_empty()),
            zeros => packed.consume(zeros),
        }
    }
}

pub(super) struct Unpacked<R> {
    /// A file may be several members, one after another.
    member: Option<GzDecoder<BufReader<Counted<R>>>>,
    bytes: u64,
}

impl<R: Read> Unpacked<R> {
    pub fn new(packed: R) -> Self {
        Self {
            member: Some(GzDecoder::new(BufReader::new(Counted {
                inner: packed,
                bytes: 0,
            }))),
            bytes: 0,
        }
    }
}

impl<R: Read> Read for Unpacked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> Result<usize> {
        while let Some(member) = self.member.as_mut().filter(|_| !buffer.is_empty()) {
            let count = member
                .read(buffer)
                .map_err(|error| Error::other(format!("the gzip data are damaged: {error}")))?;
            self.bytes += count as u64;
            check_expansion(member.get_ref().get_ref().bytes, self.bytes)?;
            if count > 0 {
                return Ok(count);
            }
            let goes_on = has_more(member.get_mut())?;
            self.member = self
                .member
                .take()
                .filter(|_| goes_on)
                .map(|ended| GzDecoder::new(ended.into_inner()));
        }
        Ok(0)
    }
}
