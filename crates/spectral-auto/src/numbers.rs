//! Numbers in the model file. JSON has none that is not finite, so those are written as words.
//!
//! Reading goes through `serde_json::Value`, which knows the form that numbers take when another crate in the program
//! has turned on serde_json's `arbitrary_precision`.

use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value;

/// Any `f64`. Version 1 wrote `null` for one that was not finite, which is read as NaN.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Number(#[serde(with = "self")] pub f64);

pub fn serialize<S: Serializer>(value: &f64, serializer: S) -> Result<S::Ok, S::Error> {
    if value.is_finite() || !serializer.is_human_readable() {
        serializer.serialize_f64(*value)
    } else {
        serializer.collect_str(value)
    }
}

pub fn deserialize<'a, D: Deserializer<'a>>(deserializer: D) -> Result<f64, D::Error> {
    if !deserializer.is_human_readable() {
        return f64::deserialize(deserializer);
    }
    let value = Value::deserialize(deserializer)?;
    let number = match &value {
        Value::Null => Some(f64::NAN),
        Value::String(word) => word.parse().ok().filter(|number: &f64| !number.is_finite()),
        other => other.as_f64(),
    };
    number.ok_or_else(|| D::Error::custom(format!("{value} is not a number")))
}

/// Reads a type whose enums hold their tags inside. serde buffers those, and would take a number's text for a map.
pub fn through_value<'a, D: Deserializer<'a>, T: DeserializeOwned>(
    deserializer: D,
) -> Result<T, D::Error> {
    let mut value = Value::deserialize(deserializer)?;
    respell(&mut value);
    serde_json::from_value(value).map_err(D::Error::custom)
}

/// Gives each fraction the one spelling that serde_json passes on as an `f64`.
fn respell(value: &mut Value) {
    match value {
        Value::Array(values) => values.iter_mut().for_each(respell),
        Value::Object(fields) => fields.values_mut().for_each(respell),
        Value::Number(number) if number.is_f64() => *value = number.as_f64().into(),
        _ => {}
    }
}
