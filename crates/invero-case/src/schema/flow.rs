//! The keys of a conservation law whose shocks are tracked. `docs/shock-tracking.md` describes them.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use serde::de::{self, IntoDeserializer, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

use super::choice::choice;
use super::typed::Typed;

#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct FlowKeys {
    pub format_version: Option<usize>,
    #[serde(default)]
    pub values: BTreeMap<String, f64>,
    pub mesh: LineKeys,
    pub time: SpanKeys,
    pub model: LawKeys,
    #[serde(default)]
    pub tracking: TrackingKeys,
    pub observations: Option<PlaceKeys>,
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct LineKeys {
    #[serde(rename = "box")]
    pub line: IntervalKeys,
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct IntervalKeys {
    pub cells: Vec<usize>,
    pub lower: Option<Vec<f64>>,
    pub upper: Option<Vec<f64>>,
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct SpanKeys {
    pub end: f64,
    pub steps: usize,
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct LawKeys {
    pub kind: LawKind,
    pub flux: Option<Typed>,
    pub source: Option<Typed>,
    pub gamma: Option<f64>,
    pub initial: BTreeMap<String, Typed>,
    pub left: Option<EndKeys>,
    pub right: Option<EndKeys>,
}

impl LawKeys {
    pub fn formulas(&self) -> impl Iterator<Item = &Typed> {
        let ends = self.left.iter().chain(&self.right).filter_map(|end| match end {
            EndKeys::Given(formulas) => Some(formulas),
            EndKeys::Named(_) => None,
        });
        ends.chain([&self.initial]).flat_map(BTreeMap::values).chain(&self.flux).chain(&self.source)
    }
}

choice!(LawKind: ConservationLaw, Euler);
choice!(EndKind: Outflow, Wall);

/// The condition at one end.
#[derive(Debug, Serialize)]
#[serde(untagged)]
pub enum EndKeys {
    Named(EndKind),
    Given(BTreeMap<String, Typed>),
}

impl<'de> Deserialize<'de> for EndKeys {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either;
        impl<'de> Visitor<'de> for Either {
            type Value = EndKeys;
            fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.write_str("\"outflow\", \"wall\", or a table with a formula for each state")
            }
            fn visit_str<E: de::Error>(self, word: &str) -> Result<EndKeys, E> {
                EndKind::deserialize(word.into_deserializer()).map(EndKeys::Named)
            }
            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<EndKeys, A::Error> {
                BTreeMap::deserialize(de::value::MapAccessDeserializer::new(map)).map(EndKeys::Given)
            }
        }
        deserializer.deserialize_any(Either)
    }
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields, default)]
pub struct TrackingKeys {
    pub degree: usize,
    pub mesh_degree: usize,
    pub slabs: usize,
    pub max_cells: usize,
    pub error_goal: f64,
    pub optimality: f64,
    pub feasibility: f64,
    pub max_iterations: usize,
}

impl Default for TrackingKeys {
    fn default() -> Self {
        let invero_tracking::Tracking {
            degree,
            mesh_degree,
            max_cells,
            optimality,
            feasibility,
            max_iterations,
            ..
        } = invero_tracking::Tracking::new(2, 2);
        Self {
            degree,
            mesh_degree,
            slabs: 1,
            max_cells,
            error_goal: 4e-3,
            optimality,
            feasibility,
            max_iterations,
        }
    }
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct PlaceKeys {
    pub file: PathBuf,
}
