//! What Arrow and pandas note beside the columns, as Parquet itself cannot say it.

use std::collections::HashMap;

use base64::Engine;
use parquet::file::metadata::FileMetaData;
use polars_arrow_format::ipc::planus::ReadAsRoot;
use polars_arrow_format::ipc::{MessageHeaderRef, MessageRef, TypeRef};
use serde_json::Value;

use crate::read::formats::binary::shortened;
use crate::read::splitter::MAX_COLUMNS;

/// An index of evenly spaced whole numbers, which pandas stores as no column.
pub(super) struct RangeIndex {
    pub name: String,
    pub start: i64,
    pub step: i64,
}

#[derive(Default)]
pub(super) struct Notes {
    /// By the name of a column, its time zone.
    pub zones: HashMap<String, String>,
    /// And the frequency of its periods, such as `M` or `Q-DEC`.
    pub frequencies: HashMap<String, String>,
    pub index: Option<RangeIndex>,
}

fn range_index(index: &Value, rows: i64) -> Option<RangeIndex> {
    let [start, stop, step] = ["start", "stop", "step"].map(|key| index[key].as_i64());
    let (start, step) = (start?, step?);
    // A part of a frame may carry the whole frame's note.
    let beyond = start
        .checked_add(step.checked_mul(rows)?)?
        .checked_sub(stop?)?;
    let name = index["name"].as_str()?.into();
    (beyond.checked_div(step)? == 0).then_some(RangeIndex { name, start, step })
}

impl Notes {
    /// A note that cannot be read is passed over, as other readers do.
    pub fn of(file: &FileMetaData) -> Self {
        let note = |key: &str| {
            file.key_value_metadata()?
                .iter()
                .find(|own| own.key == key)?
                .value
                .as_deref()
        };
        let mut notes = Self::default();
        if let Some(pandas) = note("pandas").and_then(|text| serde_json::from_str(text).ok()) {
            notes.add_pandas(&pandas, file.num_rows());
        }
        note("ARROW:schema").and_then(|text| notes.add_arrow(text));
        notes
    }

    fn add_pandas(&mut self, pandas: &Value, rows: i64) {
        self.index = range_index(&pandas["index_columns"][0], rows);
        for column in pandas["columns"].as_array().into_iter().flatten() {
            let name = column["field_name"].as_str().unwrap_or_default();
            let zone = column["metadata"]["timezone"].as_str();
            self.zones
                .extend(zone.map(|zone| (name.into(), zone.into())));
            let frequency = column["numpy_type"]
                .as_str()
                .and_then(|own| own.strip_prefix("period[")?.strip_suffix(']'));
            self.frequencies
                .extend(frequency.map(|own| (name.into(), own.into())));
        }
    }

    fn add_arrow(&mut self, text: &str) -> Option<()> {
        let bytes = base64::engine::general_purpose::STANDARD
            .decode(text)
            .ok()?;
        // A mark and a length come before the message.
        let message = bytes.strip_prefix(&[0xff; 4]).unwrap_or(&bytes).get(4..)?;
        let MessageHeaderRef::Schema(schema) =
            MessageRef::read_as_root(message).ok()?.header().ok()??
        else {
            return None;
        };
        for field in schema.fields().ok()??.iter().take(MAX_COLUMNS).flatten() {
            if let (Ok(Some(name)), Ok(Some(TypeRef::Timestamp(kind)))) =
                (field.name(), field.type_())
                && let Ok(Some(zone)) = kind.timezone()
            {
                self.zones.insert(shortened(name), shortened(zone));
            }
        }
        Some(())
    }
}
