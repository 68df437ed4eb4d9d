//! What a mesh file lists.

use std::collections::HashMap;

use invero_mesh::Position;

use super::kind::Kind;

/// Elements of one kind in the same groups.
pub(crate) struct Elements {
    pub kind: Kind,
    pub groups: Vec<i64>,
    /// The node tags of the corners.
    pub corners: Vec<i64>,
}

#[derive(Default)]
pub(crate) struct Listing {
    /// Those of the groups, by dimension and tag. A group with none is called by its tag.
    pub names: HashMap<(i64, i64), String>,
    /// Each with its tag.
    pub nodes: Vec<(i64, Position)>,
    pub elements: Vec<Elements>,
}

impl Listing {
    /// The corners of the elements of this kind in these groups, for more to be added after all others.
    pub fn corners_of(&mut self, kind: Kind, groups: &[i64]) -> &mut Vec<i64> {
        if self.elements.last().is_none_or(|last| last.kind != kind || last.groups != groups) {
            self.elements.push(Elements { kind, groups: groups.to_vec(), corners: Vec::new() });
        }
        let last = self.elements.len() - 1;
        &mut self.elements[last].corners
    }

    /// The highest dimension of any element, which is that of the cells.
    pub fn dimension(&self) -> usize {
        let present = self.elements.iter().filter(|elements| !elements.corners.is_empty());
        present.map(|elements| elements.kind.dimension()).max().unwrap_or(0)
    }
}
