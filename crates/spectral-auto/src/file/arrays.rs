//! Arrays of numbers as base64 text.

use std::borrow::Cow;
use std::convert::Infallible;
use std::fmt;

use base64::Engine;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use spectral_core::checks::check_equal;
use spectral_features::Summary;

use crate::error::{Error, Result};
use crate::rows::{Summarised, Waves};

/// The numbers in one piece of text. It is a multiple of 3, so that only the last piece is padded.
const PIECE: usize = 3 << 10;

/// The standard alphabet, in vector code where there is any.
fn engine() -> impl Engine {
    #[cfg(any(
        target_arch = "x86_64",
        all(target_arch = "aarch64", target_feature = "neon")
    ))]
    return base64::engine::Simd::standard(base64::engine::general_purpose::PAD);
    #[cfg(not(any(
        target_arch = "x86_64",
        all(target_arch = "aarch64", target_feature = "neon")
    )))]
    base64::engine::general_purpose::STANDARD
}

pub(crate) fn damaged(cause: impl fmt::Display) -> Error {
    Error::DamagedFile(cause.to_string())
}

pub(crate) fn checksum<'a>(arrays: impl Iterator<Item = &'a Array<'a>>) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    for array in arrays {
        let Ok(()) = array.for_each_piece(|piece| {
            hasher.update(piece.as_bytes());
            Ok::<_, Infallible>(())
        });
    }
    hasher.finalize()
}

/// Text that was read, or numbers that become text piece by piece as they are written.
pub(crate) enum Array<'a> {
    Text(Cow<'a, str>),
    Numbers(Cow<'a, [f64]>),
}

impl<'a> From<&'a [f64]> for Array<'a> {
    fn from(numbers: &'a [f64]) -> Self {
        Self::Numbers(numbers.into())
    }
}

impl Array<'_> {
    pub fn for_each_piece<E>(
        &self,
        mut each: impl FnMut(&str) -> std::result::Result<(), E>,
    ) -> std::result::Result<(), E> {
        let numbers = match self {
            Self::Text(text) => return each(text),
            Self::Numbers(numbers) => numbers,
        };
        let mut bytes: Vec<[u8; 8]> = Vec::new();
        let (mut text, engine) = (String::new(), engine());
        numbers.chunks(PIECE).try_for_each(|piece| {
            bytes.clear();
            bytes.extend(piece.iter().map(|number| number.to_le_bytes()));
            text.clear();
            engine.encode_string(bytes.as_flattened(), &mut text);
            each(&text)
        })
    }

    /// The bytes of its text.
    pub fn size(&self) -> usize {
        match self {
            Self::Text(text) => text.len(),
            Self::Numbers(numbers) => numbers.len() * 32 / 3,
        }
    }

    pub fn decode(&self) -> Result<Vec<f64>> {
        let text = match self {
            Self::Text(text) => text,
            Self::Numbers(numbers) => return Ok(numbers.to_vec()),
        };
        let (mut values, engine) = (Vec::with_capacity(text.len() * 3 / 32), engine());
        for piece in text.as_bytes().chunks(PIECE * 32 / 3) {
            let bytes = engine.decode(piece).map_err(damaged)?;
            let (whole, []) = bytes.as_chunks() else {
                return Err(damaged("an array ends inside a number"));
            };
            values.extend(whole.iter().map(|bytes| f64::from_le_bytes(*bytes)));
        }
        Ok(values)
    }
}

impl fmt::Display for Array<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.for_each_piece(|piece| f.write_str(piece))
    }
}

impl Serialize for Array<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de: 'a, 'a> Deserialize<'de> for Array<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(transparent)]
        struct Borrowed<'a>(#[serde(borrow)] Cow<'a, str>);
        Ok(Self::Text(Borrowed::deserialize(deserializer)?.0))
    }
}

/// A summary of points with `dim` coordinates.
pub(crate) fn summarised(waves: Waves, dim: usize, numbers: &Array) -> Result<Summarised> {
    check_equal("a summary's axes", dim, waves.steps.len())?;
    Ok(Summarised {
        summary: Summary::from_numbers(waves.basis()?, &numbers.decode()?)?,
        waves,
    })
}
