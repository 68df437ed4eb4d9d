//! The keys of the unknown fields and their priors.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::choice::choice;
use super::typed::Typed;

/// An entry of `[fields]`.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[serde(deny_unknown_fields, default)]
pub struct FieldKeys {
    pub degree: Option<usize>,
    pub region: Option<String>,
    pub boundary: Option<String>,
    pub outside: Option<Typed>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub fixed: BTreeMap<String, Typed>,
    pub prior: Option<PriorKeys>,
    pub start: Option<Typed>,
    pub scale: Option<f64>,
    pub lower_bound: Option<Typed>,
    pub upper_bound: Option<Typed>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct PriorKeys {
    #[serde(default)]
    pub kind: PriorKind,
    pub gamma: Option<Typed>,
    pub delta: Option<Typed>,
    pub variance: Option<f64>,
    pub correlation_length: Option<f64>,
    pub anisotropy: Option<Vec<Vec<Typed>>>,
    pub robin: Option<bool>,
    pub mean: Option<Typed>,
}

choice!(PriorKind: Bilaplacian, Laplacian);
