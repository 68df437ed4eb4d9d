//! What the sections of a file hold.

use std::collections::HashMap;

use invero_mesh::{Position, Shape};

/// Elements of one shape in the same physical groups.
pub(super) struct Elements {
    pub shape: Shape,
    pub groups: Vec<i64>,
    /// The node tags of the corners, in the order of [`Shape`].
    pub corners: Vec<i64>,
}

#[derive(Default)]
pub(super) struct Content {
    /// By dimension and tag.
    pub names: HashMap<(i64, i64), String>,
    /// The physical groups of each entity, by dimension and tag.
    pub entities: HashMap<(i64, i64), Vec<i64>>,
    pub nodes: Vec<(i64, Position)>,
    pub elements: Vec<Elements>,
}
