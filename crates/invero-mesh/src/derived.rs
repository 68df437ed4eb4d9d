//! Meshes made from other meshes.

use std::convert::identity;

use crate::{Error, Facet, Lattice, Mesh, Position, Result, Shape};

impl Mesh {
    /// The mesh with every edge halved. The children of cell `c` follow those of `c − 1`.
    pub fn refined(&self) -> Result<Self> {
        let shape = self.shape();
        let lattice = Lattice::new(self, 2)?;
        let nodes = shape.nodes(2);
        let tiles = shape.tiles(2);
        let cells = lattice
            .cells
            .chunks(nodes.len())
            .flat_map(|own| tiles.iter().flatten().map(|&node| own[node]))
            .collect();
        let on_side = |side: &[usize], node: usize| {
            let weights = shape.weights(nodes[node].map(|k| k as f64 / 2.0));
            side.iter().map(|&vertex| weights[vertex]).sum::<f64>() == 1.0
        };
        let pieces = |outer: &&[usize]| -> Vec<Facet> {
            let side = |tile: &[usize]| {
                shape.sides().iter().position(|side| side.iter().all(|&v| on_side(outer, tile[v])))
            };
            tiles
                .iter()
                .enumerate()
                .filter_map(|(cell, tile)| side(tile).map(|side| Facet { cell, side }))
                .collect()
        };
        let pieces: Vec<_> = shape.sides().iter().map(pieces).collect();
        let count = tiles.len();
        self.pass_names(
            self.pass_curvature(Self::new(shape, lattice.positions, cells)?, |child, local| {
                let corners = tiles[child % count].iter().zip(shape.weights(local));
                let along =
                    |axis: usize| corners.clone().map(|(&n, w)| w * nodes[n][axis] as f64 / 2.0).sum();
                self.position(child / count, [0, 1, 2].map(along))
            })?,
            |cell| cell * count..(cell + 1) * count,
            |facet| {
                pieces[facet.side]
                    .iter()
                    .map(move |piece| Facet { cell: facet.cell * count + piece.cell, ..*piece })
            },
            identity,
        )
    }

    /// The mesh with every node moved by `map`.
    pub fn mapped(&self, map: impl Fn(Position) -> Position) -> Result<Self> {
        let moved = Self::new(
            self.shape(),
            self.vertices().iter().map(|&x| map(x)).collect(),
            self.cells().to_vec(),
        )?;
        let moved = self.pass_curvature(moved, |cell, local| map(self.position(cell, local)))?;
        self.pass_names(moved, Some, Some, map)
    }

    /// The mesh of the cells whose centre passes `test`.
    pub fn restricted(&self, test: impl Fn(Position) -> bool) -> Result<Self> {
        self.with_cells(&(0..self.cell_count()).filter(|&cell| test(self.centre(cell))).collect::<Vec<_>>())
    }

    /// The mesh of the cells `kept`, which must ascend.
    pub fn with_cells(&self, kept: &[usize]) -> Result<Self> {
        if !kept.is_sorted_by(|a, b| a < b) || kept.last().is_some_and(|&cell| cell >= self.cell_count()) {
            return Err(Error::Invalid(format!(
                "the cells to keep must ascend, and stay below {}",
                self.cell_count()
            )));
        }
        let part =
            self.submesh(self.shape(), kept.iter().flat_map(|&cell| self.cell(cell)).copied().collect())?;
        let part = self.pass_curvature(part, |cell, local| self.position(kept[cell], local))?;
        let renumbered = |cell: usize| kept.binary_search(&cell).ok();
        self.pass_names(
            part,
            renumbered,
            |facet| renumbered(facet.cell).map(|cell| Facet { cell, ..facet }),
            identity,
        )
    }

    /// A named boundary as a mesh of its own. Its cells are the boundary's facets, in their order.
    pub fn boundary_mesh(&self, name: &str) -> Result<Self> {
        if self.shape() == Shape::Interval {
            return Err(Error::Invalid(format!("boundary {name:?} is made of points, which are not a mesh")));
        }
        let facets = self.boundary(name)?;
        let cells = facets.iter().flat_map(|&facet| self.facet_vertices(facet)).collect();
        self.pass_curvature(self.submesh(self.shape().facet(), cells)?, |cell, local| {
            self.position(facets[cell].cell, self.shape().on_side(facets[cell].side, local))
        })
    }

    /// Curves `heir` if this mesh is curved. `position` is as for [`Self::curved`].
    fn pass_curvature(&self, heir: Self, position: impl Fn(usize, Position) -> Position) -> Result<Self> {
        if self.degree() > 1 { heir.curved(self.degree(), position) } else { Ok(heir) }
    }

    fn submesh(&self, shape: Shape, cells: Vec<u32>) -> Result<Self> {
        let mut used = cells.clone();
        used.sort_unstable();
        used.dedup();
        let cells =
            cells.iter().map(|&vertex| used.partition_point(|&other| other < vertex) as u32).collect();
        Self::new(shape, used.iter().map(|&vertex| self.vertices()[vertex as usize]).collect(), cells)
    }

    /// Gives `heir` this mesh's named parts, through maps from each cell, facet and point to its heirs.
    fn pass_names<C: IntoIterator<Item = usize>, F: IntoIterator<Item = Facet>>(
        &self,
        mut heir: Self,
        cells: impl Fn(usize) -> C,
        facets: impl Fn(Facet) -> F,
        points: impl Fn(Position) -> Position,
    ) -> Result<Self> {
        for (name, position) in self.named_points() {
            heir = heir.with_point(name, points(position));
        }
        for (name, members) in self.regions() {
            heir = heir.with_region(name, members.iter().flat_map(|&cell| cells(cell)))?;
        }
        for (name, members) in self.boundaries() {
            heir = heir.with_boundary(name, members.iter().flat_map(|&facet| facets(facet)))?;
        }
        Ok(heir)
    }
}
