//! What a mesher leaves when the parts of a geometry were not joined.

use crate::geometry::{dot, minus};
use crate::{Mesh, Position};

/// The cells are probed this fraction of the way from a facet to their centre, on either side of the facet.
const DEPTH: f64 = 0.01;

/// Signs that a mesh is not what its author meant. Each can also be intended, as a slit or an island is.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Flaws {
    /// The number of parts that share no vertex.
    pub parts: usize,
    /// A place where cells touch without sharing their nodes, so that nothing flows between them.
    pub seam: Option<Position>,
    /// A place that lies in two cells.
    pub overlap: Option<Position>,
}

impl Mesh {
    /// Counts the parts, and looks along the exterior facets for seams and overlaps.
    pub fn flaws(&self) -> Flaws {
        let mut flaws = Flaws { parts: self.count_parts(), ..Flaws::default() };
        let shape = self.shape();
        for facet in self.exterior() {
            let middle = self.position(facet.cell, shape.on_side(facet.side, shape.facet().centre()));
            let inward = minus(self.centre(facet.cell), middle);
            let is_in_another_cell = |depth: f64| {
                let probe = [0, 1, 2].map(|axis| middle[axis] + depth * inward[axis]);
                let tolerance = 0.01 * DEPTH * dot(inward, inward).sqrt();
                let holds = |cell: usize| cell != facet.cell && self.approach(cell, probe).0 <= tolerance;
                self.find_cell(probe, 0.0, holds).is_some()
            };
            if is_in_another_cell(DEPTH) {
                flaws.overlap.get_or_insert(middle);
            } else if is_in_another_cell(-DEPTH) {
                flaws.seam.get_or_insert(middle);
            }
        }
        flaws
    }

    /// Joins the vertices of each cell in a union-find forest, and counts the trees that have a cell.
    fn count_parts(&self) -> usize {
        fn root(parents: &mut [u32], mut vertex: u32) -> u32 {
            while parents[vertex as usize] != vertex {
                parents[vertex as usize] = parents[parents[vertex as usize] as usize];
                vertex = parents[vertex as usize];
            }
            vertex
        }
        let mut parents: Vec<u32> = (0..self.vertices().len() as u32).collect();
        for corners in (0..self.cell_count()).map(|cell| self.cell(cell)) {
            let first = root(&mut parents, corners[0]);
            for &corner in &corners[1..] {
                let other = root(&mut parents, corner);
                parents[other as usize] = first;
            }
        }
        let roots = (0..self.cell_count()).map(|cell| root(&mut parents, self.cell(cell)[0]));
        roots.collect::<std::collections::BTreeSet<_>>().len()
    }
}
