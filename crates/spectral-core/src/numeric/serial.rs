//! Serialised forms for what serde, or JSON, lacks. Use each module through `#[serde(with = "…")]`.
#![allow(clippy::missing_errors_doc, reason = "only serde calls these")]

/// A matrix, as its shape and its entries by columns.
pub mod matrix {
    use faer::{Mat, MatRef};
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    #[derive(Serialize, Deserialize)]
    struct Stored {
        rows: usize,
        columns: usize,
        values: Vec<f64>,
    }

    /// Writes that form.
    pub fn serialize<S: Serializer>(matrix: &Mat<f64>, serializer: S) -> Result<S::Ok, S::Error> {
        let values = matrix
            .col_iter()
            .flat_map(|column| column.iter().copied())
            .collect();
        Stored {
            rows: matrix.nrows(),
            columns: matrix.ncols(),
            values,
        }
        .serialize(serializer)
    }

    /// Reads that form.
    pub fn deserialize<'a, D: Deserializer<'a>>(deserializer: D) -> Result<Mat<f64>, D::Error> {
        let Stored {
            rows,
            columns,
            values,
        } = Stored::deserialize(deserializer)?;
        if rows.checked_mul(columns) != Some(values.len())
            || rows.max(columns) > crate::numeric::checks::MAX_ENTRIES
        {
            return Err(D::Error::custom(
                "a matrix's entries do not match its shape",
            ));
        }
        Ok(MatRef::from_column_major_slice(&values, rows, columns).to_owned())
    }
}

/// A number that may be +∞, which JSON cannot hold. It is then stored as nothing.
pub mod unbounded {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    /// Writes that form.
    pub fn serialize<S: Serializer>(value: &f64, serializer: S) -> Result<S::Ok, S::Error> {
        (*value != f64::INFINITY)
            .then_some(*value)
            .serialize(serializer)
    }

    /// Reads that form.
    pub fn deserialize<'a, D: Deserializer<'a>>(deserializer: D) -> Result<f64, D::Error> {
        Ok(Option::deserialize(deserializer)?.unwrap_or(f64::INFINITY))
    }
}

/// A range whose ends may be infinite.
pub mod range {
    use std::ops::RangeInclusive;

    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    /// Writes that form.
    pub fn serialize<S: Serializer>(
        range: &RangeInclusive<f64>,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        [*range.start(), *range.end()]
            .map(|end| end.is_finite().then_some(end))
            .serialize(serializer)
    }

    /// Reads that form.
    pub fn deserialize<'a, D: Deserializer<'a>>(
        deserializer: D,
    ) -> Result<RangeInclusive<f64>, D::Error> {
        let [lower, upper] = <[Option<f64>; 2]>::deserialize(deserializer)?;
        Ok(lower.unwrap_or(f64::NEG_INFINITY)..=upper.unwrap_or(f64::INFINITY))
    }
}
