//! What the sections of a file hold.

use std::collections::{BTreeSet, HashMap};

use super::curved::Element;
use crate::listing::Listing;

/// The warning for a file that pairs some of its sides.
pub const PERIODIC: &str = "its $Periodic section is not applied: those sides are ordinary boundaries";

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Version {
    Two,
    FourZero,
    #[default]
    FourOne,
}

#[derive(Default)]
pub(super) struct Content {
    pub version: Version,
    pub listing: Listing,
    /// The elements of the listing with all their nodes, if those are wanted.
    pub whole_elements: Option<Vec<Element>>,
    /// The physical groups of each entity, by dimension and tag.
    pub entities: HashMap<(i64, i64), Vec<i64>>,
    pub is_periodic: bool,
    /// The number of partitions, if the file says.
    pub partition_count: Option<usize>,
    /// The partitions that it has elements of, each with their dimension.
    pub partitions: BTreeSet<(usize, i64)>,
}

impl Content {
    /// The partition that it holds, if it holds the cells of only one and may be one file of several.
    pub fn piece(&self) -> Option<i64> {
        let dimension = self.listing.dimension();
        let mut own = self.partitions.iter().filter(|own| own.0 == dimension);
        own.next().filter(|_| own.next().is_none() && self.partition_count != Some(1)).map(|own| own.1)
    }

    /// Adds another file of the same partitioned mesh.
    pub fn join(&mut self, other: Self) {
        let nodes = &mut self.listing.nodes;
        nodes.extend(other.listing.nodes);
        nodes.sort_by_key(|node| node.0);
        nodes.dedup();
        self.listing.elements.extend(other.listing.elements);
        if let Some(elements) = &mut self.whole_elements {
            elements.extend(other.whole_elements.into_iter().flatten());
        }
        self.listing.names.extend(other.listing.names);
    }

    /// How the mesh may differ from what its author meant.
    pub fn warnings(&self) -> Vec<String> {
        let Listing { names, nodes, elements } = &self.listing;
        let mut warnings = Vec::new();
        if self.is_periodic {
            warnings.push(PERIODIC.to_owned());
        }
        if !names.is_empty() && elements.iter().all(|elements| elements.groups.is_empty()) {
            warnings.push("it names physical groups, but no element is in one; save it without SaveAll, or in format 4.1".to_owned());
        }
        let dimension = self.listing.dimension();
        let is_spread = |axis: usize| nodes.iter().any(|node| node.1[axis] != nodes[0].1[axis]);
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
