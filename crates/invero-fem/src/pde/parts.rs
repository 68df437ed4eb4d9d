//! Which rank each cell belongs to.

use invero_mesh::Mesh;
use invero_solvers::{Pattern, Team, partition};

use crate::Result;

/// The cells of a mesh, divided among the ranks of a team.
#[derive(Clone, Default)]
pub(super) struct Parts {
    pub team: Team,
    /// The rank of each cell. A single rank needs none.
    ranks: Vec<u32>,
}

impl Parts {
    /// Partitions the graph in which two cells are joined if they share a facet. Every rank finds the same parts by itself.
    pub fn new(mesh: &Mesh, team: Team) -> Result<Self> {
        if team.size() == 1 {
            return Ok(Self::default());
        }
        let order = mesh.spatial_order();
        let mut places = vec![0; order.len()];
        (0..).zip(order).for_each(|(place, &cell)| places[cell as usize] = place);

        let pairs =
            mesh.interior().into_iter().map(|facet| [places[facet.near.cell], places[facet.far.cell]]);
        let mut edges: Vec<[u32; 2]> = pairs.flat_map(|[a, b]| [[a, b], [b, a]]).collect();
        edges.sort_unstable();
        edges.dedup();
        let offsets = (0..=order.len()).map(|place| edges.partition_point(|edge| (edge[0] as usize) < place));
        let graph = Pattern::new(order.len(), offsets.collect(), edges.iter().map(|edge| edge[1]).collect())?;
        let labels = partition(&graph, team.size())?;
        Ok(Self { team, ranks: places.iter().map(|&place| labels[place as usize]).collect() })
    }

    pub fn rank_of(&self, cell: usize) -> usize {
        self.ranks.get(cell).map_or(0, |&rank| rank as usize)
    }

    pub fn is_own(&self, cell: usize) -> bool {
        self.rank_of(cell) == self.team.rank()
    }

    /// The same for the mesh of some `cells`.
    pub fn of_cells(&self, cells: &[usize]) -> Self {
        Self {
            team: self.team.clone(),
            ranks: cells.iter().filter_map(|&cell| self.ranks.get(cell).copied()).collect(),
        }
    }
}
