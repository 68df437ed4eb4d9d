//! The keys that state the model: its names, equation and time steps.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use indexmap::IndexMap;
use serde::de::{self, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

use super::choice::choice;
use super::typed::{Formulas, Typed};

pub(super) fn number<const N: usize>() -> usize {
    N
}

#[derive(Debug, Default, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct ValueKeys {
    pub value: Option<f64>,
    pub sigma: Option<f64>,
    pub regions: Option<BTreeMap<String, f64>>,
    pub default: Option<f64>,
    pub file: Option<PathBuf>,
    pub column: Option<String>,
    /// Whose rows are meant, in a table of several fields.
    pub field: Option<String>,
}

/// An entry of `[values]`: a table, or a number that stands for its `value`.
#[derive(Debug, Serialize)]
pub struct NamedValue(pub ValueKeys);

impl<'de> Deserialize<'de> for NamedValue {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either;
        impl<'de> Visitor<'de> for Either {
            type Value = ValueKeys;
            fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.write_str("a number, or a table with `regions` or `file`")
            }
            fn visit_f64<E: de::Error>(self, number: f64) -> Result<ValueKeys, E> {
                Ok(ValueKeys { value: Some(number), ..ValueKeys::default() })
            }
            fn visit_i64<E: de::Error>(self, number: i64) -> Result<ValueKeys, E> {
                self.visit_f64(number as f64)
            }
            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<ValueKeys, A::Error> {
                ValueKeys::deserialize(de::value::MapAccessDeserializer::new(map))
            }
        }
        deserializer.deserialize_any(Either).map(Self)
    }
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct UnknownKeys {
    pub guess: f64,
    #[serde(default)]
    pub log: bool,
    pub sigma: Option<f64>,
    #[serde(alias = "lower")]
    pub lower_bound: Option<f64>,
    #[serde(alias = "upper")]
    pub upper_bound: Option<f64>,
    pub unit: Option<String>,
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct ModelKeys {
    pub kind: ModelKind,
    #[serde(default = "number::<2>")]
    pub state_degree: usize,
    #[serde(default = "number::<1>")]
    pub parameter_degree: usize,
    pub quadrature_degree: Option<usize>,
    pub storage: Option<Typed>,
    pub flux: Option<Vec<Typed>>,
    pub diffusivity: Option<Typed>,
    pub velocity: Option<Vec<Typed>>,
    pub velocity_file: Option<PathBuf>,
    pub stabilization: Option<Stabilization>,
    pub source: Option<Typed>,
    pub initial: Option<Formulas>,
    #[serde(default)]
    pub dirichlet: Vec<BoundaryKeys>,
    #[serde(default, alias = "traction")]
    pub neumann: Vec<BoundaryKeys>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub sources: Vec<SourceKeys>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub fixed: BTreeMap<String, Typed>,
    pub mean: Option<Formulas>,
    pub reference: Option<ReferenceKeys>,
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    pub states: IndexMap<String, StateKeys>,
    pub shear_modulus: Option<Typed>,
    pub young: Option<Typed>,
    pub poisson: Option<Typed>,
    pub plane: Option<Plane>,
    pub viscosity: Option<Typed>,
    pub force: Option<Vec<Typed>>,
    pub pressure_degree: Option<usize>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub slip: Vec<String>,
}

/// One state of a system, with its equation.
#[derive(Debug, Default, Deserialize, Serialize)]
#[serde(deny_unknown_fields, default)]
pub struct StateKeys {
    pub vector: bool,
    #[serde(alias = "state_degree")]
    pub degree: Option<usize>,
    pub storage: Option<Formulas>,
    pub flux: Option<Vec<Formulas>>,
    pub source: Option<Formulas>,
    pub initial: Option<Formulas>,
    pub dirichlet: Vec<BoundaryKeys>,
    pub neumann: Vec<BoundaryKeys>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub slip: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub sources: Vec<SourceKeys>,
    pub mean: Option<Formulas>,
    pub reference: Option<ReferenceKeys>,
}

/// The value of a state at one point, which sets its level.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct ReferenceKeys {
    pub at: Vec<f64>,
    pub value: Formulas,
}

impl ModelKeys {
    /// Whether the formulas of the equation may have the states and the fields.
    pub fn is_typed(&self) -> bool {
        matches!(self.kind, ModelKind::Formula | ModelKind::Transport) || self.is_system()
    }

    /// Whether it has other states than the one scalar `u`.
    pub fn is_system(&self) -> bool {
        matches!(self.kind, ModelKind::System | ModelKind::Elasticity | ModelKind::Stokes)
    }
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct ExperimentKeys {
    pub file: PathBuf,
    pub column: Option<String>,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct SourceKeys {
    pub at: Option<Vec<Typed>>,
    pub point: Option<String>,
    pub rate: Option<Formulas>,
    pub start: Option<Typed>,
    pub stop: Option<Typed>,
    pub schedule: Option<Vec<[f64; 2]>>,
}

choice!(ModelKind: Diffusion, Transport, Formula, ReactionCoefficient, DiffusionCoefficient, Resistivity, System, Elasticity, Stokes);
choice!(Plane: Strain, Stress);
choice!(Stabilization: None, Gls);

#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct TimeKeys {
    pub scheme: Option<SchemeKind>,
    pub step: Option<f64>,
    pub growth: Option<f64>,
    pub largest_step: Option<f64>,
    pub times: Option<Vec<f64>>,
    pub end: Option<f64>,
    #[serde(default)]
    pub periodic: bool,
    pub memory_mb: Option<usize>,
    pub stored_states: Option<usize>,
}

impl TimeKeys {
    /// Whether the steps are left to be chosen from the readings' times.
    pub fn is_automatic(&self) -> bool {
        self.step.is_none() && self.times.is_none()
    }

    pub fn scheme(&self) -> SchemeKind {
        self.scheme.unwrap_or(if self.is_automatic() { SchemeKind::Dirk3 } else { SchemeKind::Dirk2 })
    }
}

choice!(SchemeKind: Dirk2, ImplicitEuler, CrankNicolson, Dirk3, Laplace);

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct BoundaryKeys {
    pub boundary: String,
    /// The axis, if the condition is for one component of a vector.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub component: Option<String>,
    pub value: Formulas,
}
