//! The keys of `[mesh]`.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use serde::de::{self, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

use super::choice::choice;
use super::typed::Typed;

#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct MeshKeys {
    pub file: Option<PathBuf>,
    pub r#box: Option<BoxKeys>,
    pub graded: Option<GradedKeys>,
    pub generate: Option<GenerateKeys>,
    #[serde(default)]
    pub refine: usize,
    pub refine_state: Option<usize>,
    #[serde(default)]
    pub coordinates: Coordinates,
    /// Pairs of boundaries that are joined.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub periodic: Vec<[String; 2]>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub regions: BTreeMap<String, Typed>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub boundaries: BTreeMap<String, Typed>,
    /// Known once the file has been read.
    #[serde(skip)]
    pub upright: Option<Upright>,
}

/// A plane mesh whose file has it along z, and which is laid into the plane of the first two axes.
#[derive(Clone, Copy, Debug)]
pub struct Upright {
    /// The other axis that it lies along in the file: 0 or 1.
    pub along: usize,
    /// What the case calls its two axes.
    pub names: [&'static str; 2],
}

choice!(Coordinates: Cartesian, Axisymmetric);

impl MeshKeys {
    pub fn is_axisymmetric(&self) -> bool {
        self.coordinates == Coordinates::Axisymmetric
    }

    /// Whether the mesh is made to reach far beyond the sensors, in place of an endless domain.
    pub fn is_unbounded(&self) -> bool {
        self.graded.is_some() || self.generate.as_ref().is_some_and(|keys| keys.outline.is_none())
    }

    /// What formulas and tables call the three axes.
    pub fn axes(&self) -> [&'static str; 3] {
        match self.upright {
            _ if self.is_axisymmetric() => ["r", "z", ""],
            Some(Upright { names: [first, second], .. }) => [first, second, ""],
            None => ["x", "y", "z"],
        }
    }
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct GradedKeys {
    pub start: Option<f64>,
    pub far: Option<f64>,
    pub growth: Option<f64>,
}

#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct BoxKeys {
    pub cells: Vec<usize>,
    pub lower: Option<Vec<f64>>,
    pub upper: Option<Vec<f64>>,
    pub shape: Option<CellShape>,
}

choice!(CellShape: Interval, Triangle, Quadrilateral, Tetrahedron, Hexahedron);

#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct GenerateKeys {
    pub outline: Option<Corners>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub holes: BTreeMap<String, Corners>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub regions: BTreeMap<String, Corners>,
    pub water_level: Option<f64>,
    pub far: Option<f64>,
    pub size: Option<f64>,
    pub growth: Option<f64>,
    pub largest_size: Option<f64>,
    pub smallest_angle: Option<f64>,
}

/// The corners of a polygon: a table of them, or a list.
#[derive(Debug, Serialize)]
#[serde(untagged)]
pub enum Corners {
    File(PathBuf),
    Listed(Vec<[f64; 2]>),
}

impl<'de> Deserialize<'de> for Corners {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either;
        impl<'de> Visitor<'de> for Either {
            type Value = Corners;
            fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.write_str("the name of a table with the columns x and y, or a list of corners [x, y]")
            }
            fn visit_str<E: de::Error>(self, name: &str) -> Result<Corners, E> {
                Ok(Corners::File(name.into()))
            }
            fn visit_seq<A: SeqAccess<'de>>(self, corners: A) -> Result<Corners, A::Error> {
                Vec::deserialize(de::value::SeqAccessDeserializer::new(corners)).map(Corners::Listed)
            }
        }
        deserializer.deserialize_any(Either)
    }
}
