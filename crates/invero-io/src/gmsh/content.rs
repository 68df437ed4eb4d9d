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
    pub is_periodic: bool,
}

impl Content {
    /// How the mesh may differ from what its author meant.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        if self.is_periodic {
            warnings
                .push("its $Periodic section is not applied: those sides are ordinary boundaries".to_owned());
        }
        if !self.names.is_empty() && self.elements.iter().all(|elements| elements.groups.is_empty()) {
            warnings.push("it names physical groups, but no element is in one; save it without SaveAll, or in format 4.1".to_owned());
        }
        let present = self.elements.iter().filter(|elements| !elements.corners.is_empty());
        let dimension = present.map(|elements| elements.shape.dimension()).max().unwrap_or(0);
        let is_spread = |axis: usize| self.nodes.iter().any(|node| node.1[axis] != self.nodes[0].1[axis]);
        let is_in_plane = dimension == 1 && (1..3).any(is_spread);
        if (1..3).contains(&dimension)
            && (is_in_plane || self.entities.keys().any(|entity| entity.0 > dimension as i64))
        {
            let [cells, domain] = [["lines", "surface"], ["faces", "volume"]][dimension - 1];
            warnings.push(format!(
                "it holds only {cells}, which are taken as its cells; if it is the mesh of a {domain}, that needs a physical group too, or Gmsh leaves it out"
            ));
        }
        warnings
    }
}
