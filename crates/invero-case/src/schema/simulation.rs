//! The keys of `[simulate]` and `[truth]`.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use serde::de::{self, IntoDeserializer, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

use super::typed::Typed;

#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields, default)]
pub struct SimulateKeys {
    pub noise: bool,
    pub seed: u64,
    pub refine: usize,
    pub frames: usize,
    pub snapshots: Option<usize>,
}

impl Default for SimulateKeys {
    fn default() -> Self {
        Self { noise: false, seed: 1, refine: 0, frames: 51, snapshots: None }
    }
}

/// The true value of an unknown or a field.
#[derive(Debug, Serialize)]
#[serde(untagged)]
pub enum TruthKeys {
    Formula(Typed),
    Table(TruthTable),
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct TruthTable {
    /// The number of a sample of the prior.
    pub draw: Option<u64>,
    pub file: Option<PathBuf>,
    pub column: Option<String>,
    pub regions: Option<BTreeMap<String, f64>>,
    pub default: Option<f64>,
}

impl<'de> Deserialize<'de> for TruthKeys {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either;
        impl<'de> Visitor<'de> for Either {
            type Value = TruthKeys;
            fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.write_str("a number, a formula in quotes, or a table with `draw`, `file` or `regions`")
            }
            fn visit_str<E: de::Error>(self, text: &str) -> Result<TruthKeys, E> {
                Ok(TruthKeys::Formula(Typed::new(text)))
            }
            fn visit_f64<E: de::Error>(self, number: f64) -> Result<TruthKeys, E> {
                Typed::deserialize(number.into_deserializer()).map(TruthKeys::Formula)
            }
            fn visit_i64<E: de::Error>(self, number: i64) -> Result<TruthKeys, E> {
                Typed::deserialize(number.into_deserializer()).map(TruthKeys::Formula)
            }
            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<TruthKeys, A::Error> {
                TruthTable::deserialize(de::value::MapAccessDeserializer::new(map)).map(TruthKeys::Table)
            }
        }
        deserializer.deserialize_any(Either)
    }
}
