//! The mesh and its named parts.

use std::sync::{Arc, OnceLock};

use crate::tree::Tree;
use crate::{Error, Position, Result, Shape};

/// A side of a cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Facet {
    /// The cell.
    pub cell: usize,
    /// Its side, as an index into [`Shape::sides`].
    pub side: usize,
}

/// A facet between two cells, as a side of each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct InteriorFacet {
    /// The side of the cell that comes first.
    pub near: Facet,
    /// The side of the other cell.
    pub far: Facet,
}

/// A conforming mesh. Its edges are straight unless it has been [curved](Mesh::curved). Clones share their data.
#[derive(Clone, Debug)]
pub struct Mesh(Arc<Data>);

#[derive(Clone, Debug)]
struct Data {
    shape: Shape,
    dimension: usize,
    bounds: [Position; 2],
    vertices: Vec<Position>,
    cells: Vec<u32>,
    curvature: Option<Curvature>,
    boundaries: Vec<(String, Vec<Facet>)>,
    regions: Vec<(String, Vec<usize>)>,
    points: Vec<(String, Vec<Position>)>,
    /// The cells around each vertex, in compressed rows.
    around: OnceLock<(Vec<usize>, Vec<u32>)>,
    exterior: OnceLock<Vec<Facet>>,
    tree: OnceLock<Tree>,
}

/// The polynomial maps of the cells.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Curvature {
    pub degree: usize,
    /// The nodes of the reference cell.
    pub reference: Vec<[usize; 3]>,
    pub positions: Vec<Position>,
    /// The nodes of all cells, one cell after another.
    pub cells: Vec<u32>,
}

impl Mesh {
    /// The mesh whose `cells` list their vertices in turn, in the order of [`Shape`].
    ///
    /// Either orientation will do. Every vertex must belong to a cell.
    pub fn new(shape: Shape, vertices: Vec<Position>, cells: Vec<u32>) -> Result<Self> {
        let corners = shape.vertex_count();
        if shape == Shape::Point || cells.is_empty() || !cells.len().is_multiple_of(corners) {
            return Err(Error::Invalid(format!(
                "{} vertex numbers do not make cells of shape {shape:?}",
                cells.len()
            )));
        }
        let mut used = vec![false; vertices.len()];
        for &vertex in &cells {
            let missing =
                || Error::Invalid(format!("a cell has vertex {vertex}, but there are {}", vertices.len()));
            *used.get_mut(vertex as usize).ok_or_else(missing)? = true;
        }
        if let Some(vertex) = used.iter().position(|&used| !used) {
            return Err(Error::Invalid(format!("vertex {vertex} belongs to no cell")));
        }
        if let Some(vertex) = vertices.iter().position(|x| x.iter().any(|x| !x.is_finite())) {
            return Err(Error::Invalid(format!("vertex {vertex} is at {:?}", vertices[vertex])));
        }
        Self::assembled(shape, vertices, cells, None)
    }

    fn assembled(
        shape: Shape,
        vertices: Vec<Position>,
        cells: Vec<u32>,
        curvature: Option<Curvature>,
    ) -> Result<Self> {
        let nodes = curvature.as_ref().map_or(&vertices, |curvature| &curvature.positions);
        let bounds = crate::tree::bounds(nodes.iter().copied());
        let extent = [0, 1, 2].map(|axis| bounds[1][axis] - bounds[0][axis]);
        let spread = (0..3).rfind(|&axis| extent[axis] > 1e-12 * extent[0].max(extent[1]).max(extent[2]));
        let mesh = Self(Arc::new(Data {
            shape,
            dimension: shape.dimension().max(spread.map_or(0, |axis| axis + 1)),
            bounds,
            vertices,
            cells,
            curvature,
            boundaries: Vec::new(),
            regions: Vec::new(),
            points: Vec::new(),
            around: OnceLock::new(),
            exterior: OnceLock::new(),
            tree: OnceLock::new(),
        }));
        match mesh.first_degenerate() {
            Some(cell) => {
                Err(Error::Degenerate { cell, corner: mesh.vertices()[mesh.cell(cell)[0] as usize] })
            }
            None => Ok(mesh),
        }
    }

    /// The same cells and names with other vertices, and with maps of `degree` through the nodes at `positions`.
    pub(crate) fn with_geometry(
        &self,
        vertices: Vec<Position>,
        degree: usize,
        positions: Vec<Position>,
        cells: Vec<u32>,
    ) -> Result<Self> {
        let shape = self.shape();
        let curvature =
            (degree > 1).then(|| Curvature { degree, reference: shape.nodes(degree), positions, cells });
        let mut mesh = Self::assembled(shape, vertices, self.cells().to_vec(), curvature)?;
        let data = Arc::make_mut(&mut mesh.0);
        data.boundaries.clone_from(&self.0.boundaries);
        data.regions.clone_from(&self.0.regions);
        data.points.clone_from(&self.0.points);
        Ok(mesh)
    }

    /// Adds facets to the boundary called `name`. They may lie inside the mesh, as a river does.
    pub fn with_boundary(mut self, name: &str, facets: impl IntoIterator<Item = Facet>) -> Result<Self> {
        let facets: Vec<Facet> = facets.into_iter().collect();
        if let Some(facet) =
            facets.iter().find(|f| f.cell >= self.cell_count() || f.side >= self.shape().sides().len())
        {
            return Err(Error::Invalid(format!("boundary {name:?} has {facet:?}, which the mesh does not")));
        }
        extend(&mut Arc::make_mut(&mut self.0).boundaries, name, facets);
        Ok(self)
    }

    /// Adds the outer facets whose centre passes `test` to the boundary called `name`.
    pub fn with_boundary_where(self, name: &str, test: impl Fn(Position) -> bool) -> Result<Self> {
        let shape = self.shape();
        let centre =
            |facet: &Facet| self.position(facet.cell, shape.on_side(facet.side, shape.facet().centre()));
        let facets: Vec<Facet> =
            self.exterior().iter().copied().filter(|facet| test(centre(facet))).collect();
        if facets.is_empty() {
            return Err(Error::Invalid(format!("no outer facet passes the test for boundary {name:?}")));
        }
        self.with_boundary(name, facets)
    }

    /// Adds cells to the region called `name`.
    pub fn with_region(mut self, name: &str, cells: impl IntoIterator<Item = usize>) -> Result<Self> {
        let cells: Vec<usize> = cells.into_iter().collect();
        if let Some(cell) = cells.iter().find(|&&cell| cell >= self.cell_count()) {
            return Err(Error::Invalid(format!("region {name:?} has cell {cell}, which the mesh does not")));
        }
        extend(&mut Arc::make_mut(&mut self.0).regions, name, cells);
        Ok(self)
    }

    /// Adds the cells whose centre passes `test` to the region called `name`.
    pub fn with_region_where(self, name: &str, test: impl Fn(Position) -> bool) -> Result<Self> {
        let cells: Vec<usize> = (0..self.cell_count()).filter(|&cell| test(self.centre(cell))).collect();
        if cells.is_empty() {
            return Err(Error::Invalid(format!("no cell passes the test for region {name:?}")));
        }
        self.with_region(name, cells)
    }

    /// Adds a position to the points called `name`, such as a well. It need not be a vertex.
    pub fn with_point(mut self, name: &str, position: Position) -> Self {
        let points = &mut Arc::make_mut(&mut self.0).points;
        match points.iter_mut().find(|group| group.0 == name) {
            Some((_, positions)) if positions.contains(&position) => {}
            Some((_, positions)) => positions.push(position),
            None => points.push((name.to_owned(), vec![position])),
        }
        self
    }

    /// The shape of every cell.
    #[inline]
    pub fn shape(&self) -> Shape {
        self.0.shape
    }

    /// The number of leading coordinates in use. For a curve or a surface it exceeds that of the cells.
    #[inline]
    pub fn dimension(&self) -> usize {
        self.0.dimension
    }

    /// The lowest and the highest corner of the box around the mesh.
    pub fn bounds(&self) -> [Position; 2] {
        self.0.bounds
    }

    /// The positions of the vertices.
    #[inline]
    pub fn vertices(&self) -> &[Position] {
        &self.0.vertices
    }

    /// The degree of the cells' maps, which is 1 unless the mesh is [curved](Self::curved).
    #[inline]
    pub fn degree(&self) -> usize {
        self.curvature().map_or(1, |curvature| curvature.degree)
    }

    /// Whether every cell is an affine image of the reference cell, as a straight simplex is.
    #[inline]
    pub fn is_affine(&self) -> bool {
        self.shape().is_simplex() && self.curvature().is_none()
    }

    /// The points that the cells' maps go through, in the order of the [`Lattice`](crate::Lattice) of their degree.
    #[inline]
    pub fn nodes(&self) -> &[Position] {
        self.curvature().map_or(self.vertices(), |curvature| &curvature.positions)
    }

    /// The [nodes](Self::nodes) of a cell, in the order of [`Shape::nodes`].
    #[inline]
    pub fn cell_nodes(&self, cell: usize) -> &[u32] {
        match self.curvature() {
            Some(Curvature { reference, cells, .. }) => &cells[cell * reference.len()..][..reference.len()],
            None => self.cell(cell),
        }
    }

    #[inline]
    pub(crate) fn curvature(&self) -> Option<&Curvature> {
        self.0.curvature.as_ref()
    }

    /// The number of cells.
    pub fn cell_count(&self) -> usize {
        self.0.cells.len() / self.shape().vertex_count()
    }

    /// The vertices of all cells, one cell after another.
    #[inline]
    pub fn cells(&self) -> &[u32] {
        &self.0.cells
    }

    /// The vertices of a cell.
    #[inline]
    pub fn cell(&self, cell: usize) -> &[u32] {
        let corners = self.shape().vertex_count();
        &self.0.cells[cell * corners..][..corners]
    }

    /// The vertices of a facet.
    pub fn facet_vertices(&self, facet: Facet) -> impl Iterator<Item = u32> + Clone + '_ {
        let vertices = self.cell(facet.cell);
        self.shape().sides()[facet.side].iter().map(|&corner| vertices[corner])
    }

    /// The facet with these vertices in any order, seen from its first cell.
    pub fn find_facet(&self, vertices: &[u32]) -> Option<Facet> {
        if vertices.len() != self.shape().facet().vertex_count()
            || vertices[0] as usize >= self.vertices().len()
        {
            return None;
        }
        let sides = self.shape().sides().len();
        let mut candidates =
            self.cells_around(vertices[0]).flat_map(|cell| (0..sides).map(move |side| Facet { cell, side }));
        candidates.find(|&facet| self.facet_vertices(facet).all(|vertex| vertices.contains(&vertex)))
    }

    /// The facets that belong to one cell only.
    pub fn exterior(&self) -> &[Facet] {
        self.0.exterior.get_or_init(|| {
            let mut exterior = Vec::new();
            self.visit_facets(|sides| exterior.extend((sides.len() == 1).then_some(sides[0].1)));
            exterior.sort_unstable();
            exterior
        })
    }

    /// The facets that lie between two cells, each once.
    pub fn interior(&self) -> Vec<InteriorFacet> {
        let mut interior = Vec::new();
        self.visit_facets(|sides| {
            if let &[(_, a), (_, b)] = sides {
                interior.push(InteriorFacet { near: a.min(b), far: a.max(b) });
            }
        });
        interior.sort_unstable();
        interior
    }

    /// Calls `visit` for each facet with the sides of the cells that have it, each beside its sorted vertices.
    fn visit_facets(&self, mut visit: impl FnMut(&[([u32; 4], Facet)])) {
        let sides = self.shape().sides().len();
        let mut keyed = Vec::new();
        // Each facet is met at its lowest vertex, once per cell that has it.
        for vertex in 0..self.vertices().len() as u32 {
            keyed.clear();
            for facet in
                self.cells_around(vertex).flat_map(|cell| (0..sides).map(move |side| Facet { cell, side }))
            {
                if self.facet_vertices(facet).min() == Some(vertex) {
                    let mut key = [0; 4];
                    key.iter_mut().zip(self.facet_vertices(facet)).for_each(|(key, vertex)| *key = vertex);
                    key.sort_unstable();
                    keyed.push((key, facet));
                }
            }
            keyed.sort_unstable_by_key(|entry| entry.0);
            keyed.chunk_by(|a, b| a.0 == b.0).for_each(&mut visit);
        }
    }

    /// The facets of a named boundary.
    pub fn boundary(&self, name: &str) -> Result<&[Facet]> {
        find(&self.0.boundaries, "boundary", name)
    }

    /// The cells of a named region.
    pub fn region(&self, name: &str) -> Result<&[usize]> {
        find(&self.0.regions, "region", name)
    }

    /// The positions of the points called `name`.
    pub fn points(&self, name: &str) -> Result<&[Position]> {
        find(&self.0.points, "point", name)
    }

    /// Every named point.
    pub(crate) fn named_points(&self) -> impl Iterator<Item = (&str, Position)> {
        self.0
            .points
            .iter()
            .flat_map(|(name, positions)| positions.iter().map(|&position| (name.as_str(), position)))
    }

    /// Every named boundary.
    pub fn boundaries(&self) -> impl Iterator<Item = (&str, &[Facet])> {
        self.0.boundaries.iter().map(|(name, facets)| (name.as_str(), facets.as_slice()))
    }

    /// Every named region.
    pub fn regions(&self) -> impl Iterator<Item = (&str, &[usize])> {
        self.0.regions.iter().map(|(name, cells)| (name.as_str(), cells.as_slice()))
    }

    /// Whether the two have the same cells and nodes, whatever their named parts.
    pub fn same_cells(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || (self.0.cells == other.0.cells && self.nodes() == other.nodes())
    }

    /// The tree for point location, which `make` builds on the first call.
    pub(crate) fn tree_or(&self, make: impl FnOnce() -> Tree) -> &Tree {
        self.0.tree.get_or_init(make)
    }

    fn cells_around(&self, vertex: u32) -> impl Iterator<Item = usize> + '_ {
        let (offsets, cells) = self.0.around.get_or_init(|| {
            let mut offsets = vec![0; self.vertices().len() + 1];
            self.cells().iter().for_each(|&vertex| offsets[vertex as usize + 1] += 1);
            (1..offsets.len()).for_each(|v| offsets[v] += offsets[v - 1]);
            let mut next = offsets.clone();
            let mut cells = vec![0; self.cells().len()];
            for (cell, vertices) in self.cells().chunks(self.shape().vertex_count()).enumerate() {
                for &vertex in vertices {
                    cells[next[vertex as usize]] = cell as u32;
                    next[vertex as usize] += 1;
                }
            }
            (offsets, cells)
        });
        cells[offsets[vertex as usize]..offsets[vertex as usize + 1]].iter().map(|&cell| cell as usize)
    }
}

fn extend<T: Ord>(parts: &mut Vec<(String, Vec<T>)>, name: &str, members: Vec<T>) {
    if members.is_empty() {
        return;
    }
    let index = parts.iter().position(|part| part.0 == name).unwrap_or_else(|| {
        parts.push((name.to_owned(), Vec::new()));
        parts.len() - 1
    });
    let list = &mut parts[index].1;
    list.extend(members);
    list.sort_unstable();
    list.dedup();
}

fn find<'a, T>(parts: &'a [(String, Vec<T>)], kind: &'static str, name: &str) -> Result<&'a [T]> {
    let known = || parts.iter().map(|part| part.0.clone()).collect();
    let part = parts.iter().find(|part| part.0 == name);
    part.map(|part| part.1.as_slice()).ok_or_else(|| Error::UnknownName {
        kind,
        name: name.to_owned(),
        known: known(),
    })
}
