//! Meshes of layers between two surfaces, as for a glacier or an aquifer.

use crate::{Error, Facet, Mesh, Position, Result, Shape};

/// The vertices above each vertex of a base mesh, from the bottom up. Where the thickness is zero they are all one.
struct Columns(Vec<Vec<u32>>);

impl Columns {
    /// The vertices at one `level` above some `base` vertices.
    fn at(&self, base: &[u32], level: usize) -> Vec<u32> {
        base.iter().map(|&vertex| self.0[vertex as usize][level]).collect()
    }

    /// The cells that fill one `layer` above a cell or a facet of the base.
    fn fill(&self, base: &[u32], layer: usize, is_simplex: bool) -> Vec<Vec<u32>> {
        if !is_simplex {
            return vec![[self.at(base, layer), self.at(base, layer + 1)].concat()];
        }
        // A prism is cut in the order of its base's vertex numbers, so that neighbours cut their common side alike.
        let mut sorted = base.to_vec();
        sorted.sort_unstable();
        let simplex = |last: usize| {
            let mut top = self.at(&sorted[last..], layer + 1);
            top.reverse();
            [self.at(&sorted[..=last], layer), top].concat()
        };
        let has_thickness =
            |&last: &usize| self.0[sorted[last] as usize][layer] != self.0[sorted[last] as usize][layer + 1];
        (0..sorted.len()).rev().filter(has_thickness).map(simplex).collect()
    }
}

impl Mesh {
    /// The mesh of `layers` equal layers over this one, along the next axis. `span` gives the heights of the bottom and of
    /// the top above a vertex.
    ///
    /// Intervals become triangles or quadrilaterals, triangles become tetrahedra, and quadrilaterals hexahedra. With
    /// triangles or tetrahedra the thickness may fall to zero at some vertices, where the layers then meet.
    ///
    /// The new boundaries are `bottom` and `top`. Regions are kept, and a named boundary becomes the wall above it; the
    /// `bottom` and `top` of a flat box become `front` and `back`, as in a solid box.
    ///
    /// ```
    /// use invero_mesh::{Mesh, Shape};
    ///
    /// let line = Mesh::unit_box(Shape::Interval, &[10])?;
    /// let wedge = line.extruded(Shape::Triangle, 4, |[x, _, _]| [0.0, 1.0 - x])?;
    /// assert_eq!(wedge.boundary("left")?.len(), 4);
    /// # Ok::<(), invero_mesh::Error>(())
    /// ```
    ///
    /// # Errors
    /// `Invalid` for another `shape`, a base that is not flat, no layers, a top under its bottom, or a cell of the base with
    /// no thickness at all.
    pub fn extruded(&self, shape: Shape, layers: usize, span: impl Fn(Position) -> [f64; 2]) -> Result<Self> {
        let axis = self.shape().dimension();
        if shape == Shape::Point || shape.facet() != self.shape() || self.dimension() > axis || layers == 0 {
            return Err(Error::Invalid(format!(
                "a mesh of the shape {:?} along {} axes cannot be extruded to {layers} layers of the shape {shape:?}",
                self.shape(),
                self.dimension()
            )));
        }

        let mut vertices = Vec::new();
        let mut columns = Columns(Vec::new());
        for &position in self.vertices() {
            let [bottom, top] = span(position);
            if !(top > bottom || top == bottom && shape.is_simplex()) {
                return Err(Error::Invalid(format!(
                    "at {:?} the top ({top}) does not lie above the bottom ({bottom})",
                    &position[..axis]
                )));
            }
            let first = vertices.len();
            let highest = if top > bottom { layers } else { 0 };
            for level in 0..=highest {
                let mut vertex = position;
                vertex[axis] = bottom + (top - bottom) * level as f64 / layers as f64;
                vertices.push(vertex);
            }
            columns.0.push((0..=layers).map(|level| (first + level.min(highest)) as u32).collect());
        }

        let stack = |base: &[u32]| -> Vec<Vec<u32>> {
            (0..layers).flat_map(|layer| columns.fill(base, layer, shape.is_simplex())).collect()
        };
        let mut cells = Vec::new();
        // The cells above base cell `c` are those from `firsts[c]` to `firsts[c + 1]`.
        let mut firsts = vec![0];
        for cell in 0..self.cell_count() {
            let own = stack(self.cell(cell));
            if own.is_empty() {
                let centre = self.centre(cell);
                return Err(Error::Invalid(format!("the cell at {:?} has no thickness", &centre[..axis])));
            }
            firsts.push(firsts[cell] + own.len());
            cells.extend(own.into_iter().flatten());
        }

        let mut mesh = Self::new(shape, vertices, cells)?;
        for (name, level) in [("bottom", 0), ("top", layers)] {
            let lids = (0..self.cell_count()).map(|cell| columns.at(self.cell(cell), level));
            let facets: Vec<Facet> = lids.filter_map(|lid| mesh.find_facet(&lid)).collect();
            mesh = mesh.with_boundary(name, facets)?;
        }
        for (name, members) in self.boundaries() {
            let walls =
                members.iter().flat_map(|&facet| stack(&self.facet_vertices(facet).collect::<Vec<_>>()));
            let facets: Vec<Facet> = walls.filter_map(|wall| mesh.find_facet(&wall)).collect();
            let name = match name {
                "bottom" => "front",
                "top" => "back",
                other => other,
            };
            if !facets.is_empty() {
                mesh = mesh.with_boundary(name, facets)?;
            }
        }
        for (name, members) in self.regions() {
            mesh = mesh.with_region(name, members.iter().flat_map(|&cell| firsts[cell]..firsts[cell + 1]))?;
        }
        Ok(mesh)
    }
}
