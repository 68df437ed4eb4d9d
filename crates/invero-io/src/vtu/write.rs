//! Writes fields on meshes.

use std::io::Write;

use invero_mesh::{Lattice, Mesh, Position, Shape};

use crate::Result;
use crate::error::malformed;
use crate::grid::{Grid, GridField};
use crate::text::escape;

/// Fields on the nodes or the cells of a mesh.
///
/// Cells of higher degree are cut into linear ones through their nodes, so no value is lost.
pub struct Vtu<'a> {
    /// The one that takes new fields is the last.
    parts: Vec<Part<'a>>,
}

/// One mesh with its fields.
struct Part<'a> {
    shape: Shape,
    points: Vec<Position>,
    connectivity: Vec<u32>,
    /// The pieces that each cell of the mesh is cut into.
    pieces: usize,
    fields: Vec<Field<'a>>,
}

struct Field<'a> {
    name: String,
    is_cellwise: bool,
    /// One for a scalar, and three for a vector. One that is empty is zero.
    components: Vec<&'a [f64]>,
    /// The key by which its values are asked for, if it is a scalar whose values are not at hand.
    promise: Option<usize>,
}

/// Gives the values of a promised field by its key.
type Fetch<'a> = dyn Fn(usize) -> Result<Vec<f64>> + 'a;

impl Part<'_> {
    fn cell_count(&self) -> usize {
        self.connectivity.len() / self.shape.vertex_count()
    }

    /// The number of its cells before they are cut, or of its nodes.
    fn places(&self, is_cellwise: bool) -> usize {
        if is_cellwise { self.cell_count() / self.pieces } else { self.points.len() }
    }

    /// Appends the values of its own field that is `like` another, tuple by tuple. They are NaN if it has none.
    fn push_values(&self, like: &Field<'_>, fetch: &Fetch<'_>, out: &mut Vec<f64>) -> Result<()> {
        let own = self.fields.iter().find(|own| own.name == like.name && own.is_cellwise == like.is_cellwise);
        let fetched = own.and_then(|own| own.promise).map(fetch).transpose()?;
        let places = self.places(like.is_cellwise);
        if let Some(values) = fetched.as_ref().filter(|values| values.len() != places) {
            malformed!("field {:?} has {} values for {places} places", like.name, values.len());
        }
        let components = match &fetched {
            Some(values) => vec![values.as_slice()],
            None => own.map_or(Vec::new(), |own| own.components.clone()),
        };
        let copies = if like.is_cellwise { self.pieces } else { 1 };
        let width = like.components.len();
        out.extend((0..places * copies * width).map(|k| match components.get(k % width) {
            Some(component) => component.get(k / width / copies).copied().unwrap_or(0.0),
            None => f64::NAN,
        }));
        Ok(())
    }

    /// VTK's number for its shape.
    fn code(&self) -> u8 {
        match (self.shape.dimension(), self.shape.is_simplex()) {
            (1, _) => 3,
            (2, true) => 5,
            (2, false) => 9,
            (_, true) => 10,
            (_, false) => 12,
        }
    }
}

impl<'a> Vtu<'a> {
    /// A file whose points are the nodes of `degree`, numbered as in a space of that degree.
    pub fn new(mesh: &Mesh, degree: usize) -> Result<Self> {
        let shape = mesh.shape();
        let lattice = Lattice::new(mesh, degree)?;
        let tiles = shape.tiles(degree);
        let mut connectivity = Vec::new();
        for nodes in lattice.cells.chunks(lattice.cells.len() / mesh.cell_count()) {
            for tile in &tiles {
                let start = connectivity.len();
                connectivity.extend(tile.iter().map(|&node| nodes[node]));
                orient(shape, &mut connectivity[start..], &lattice.positions);
            }
        }
        let part =
            Part { shape, points: lattice.positions, connectivity, pieces: tiles.len(), fields: Vec::new() };
        Ok(Self { parts: vec![part] })
    }

    fn add(
        &mut self,
        name: &str,
        is_cellwise: bool,
        mut components: Vec<&'a [f64]>,
        width: usize,
    ) -> Result<()> {
        let last = self.parts.len() - 1;
        let part = &mut self.parts[last];
        let count = part.places(is_cellwise);
        let noun = if is_cellwise { "cells" } else { "nodes" };
        if let Some(values) = components.iter().find(|values| values.len() != count) {
            malformed!("field {name:?} has {} values for {count} {noun}", values.len());
        } else if components.len() > width {
            malformed!(
                "field {name:?} has {} components, but a vector has at most {width}",
                components.len()
            );
        }
        components.resize(width, &[]);
        part.fields.push(Field { name: name.to_owned(), is_cellwise, components, promise: None });
        Ok(())
    }

    /// Adds a field with one value per node.
    pub fn point_data(&mut self, name: &str, values: &'a [f64]) -> Result<()> {
        self.add(name, false, vec![values], 1)
    }

    /// Adds a vector field with up to three `components`, each with one value per node.
    pub fn point_vectors(&mut self, name: &str, components: &[&'a [f64]]) -> Result<()> {
        self.add(name, false, components.to_vec(), 3)
    }

    /// Adds a field with one value per cell of the mesh.
    pub fn cell_data(&mut self, name: &str, values: &'a [f64]) -> Result<()> {
        self.add(name, true, vec![values], 1)
    }

    /// Adds a scalar field on the cells or the nodes, whose values [`Self::write_with`] asks for by `key` when their turn comes.
    pub fn promise(&mut self, name: &str, is_cellwise: bool, key: usize) {
        let field = Field { name: name.to_owned(), is_cellwise, components: vec![&[]], promise: Some(key) };
        let last = self.parts.len() - 1;
        self.parts[last].fields.push(field);
    }

    /// The file with the mesh and the fields of `other` too, such as those on a boundary. A field is NaN on a mesh that
    /// does not have it. Fields that are added later belong to the mesh of `other`.
    pub fn and(mut self, other: Self) -> Self {
        self.parts.extend(other.parts);
        self
    }

    /// Writes the file.
    pub fn write(&self, out: &mut dyn Write) -> Result<()> {
        self.write_with(out, &|_| malformed!("a promised field has no values"))
    }

    /// The same with the values that `fetch` gives for the key of each [promised](Self::promise) field, one at a time.
    pub fn write_with(&self, out: &mut dyn Write, fetch: &dyn Fn(usize) -> Result<Vec<f64>>) -> Result<()> {
        let parts = &self.parts;
        let mut grid = Grid::default();
        for part in parts {
            for cell in part.connectivity.chunks(part.shape.vertex_count()) {
                grid.connectivity.extend(cell.iter().map(|&node| grid.points.len() + node as usize));
                grid.offsets.push(grid.connectivity.len());
                grid.types.push(part.code());
            }
            grid.points.extend(&part.points);
        }
        let mut written = std::collections::HashSet::new();
        let fields = parts.iter().flat_map(|part| &part.fields);
        let mut fields: Vec<_> = fields.filter(|own| written.insert((&own.name, own.is_cellwise))).collect();
        fields.sort_by_key(|field| field.is_cellwise);
        let made = |field: &Field<'_>| {
            let mut values = Vec::new();
            parts.iter().try_for_each(|part| part.push_values(field, fetch, &mut values))?;
            Ok(GridField {
                name: field.name.clone(),
                is_cellwise: field.is_cellwise,
                width: field.components.len(),
                values: values.into(),
            })
        };
        grid.write_in_order(out, &mut fields.into_iter().map(made))
    }
}

/// Writes a `.pvd` file, which ParaView plays as a film: for each frame, its time and the path of its VTU file from there.
pub fn write_time_series(out: &mut dyn Write, frames: &[(f64, String)]) -> Result<()> {
    writeln!(out, r#"<?xml version="1.0"?>"#)?;
    writeln!(out, r#"<VTKFile type="Collection" version="1.0"><Collection>"#)?;
    for (time, file) in frames {
        writeln!(out, r#"<DataSet timestep="{time:?}" file="{}"/>"#, escape(file))?;
    }
    Ok(writeln!(out, "</Collection></VTKFile>")?)
}

/// Puts corners in VTK's order: around each face, and with positive volume.
fn orient(shape: Shape, corners: &mut [u32], points: &[Position]) {
    if shape.dimension() == 3 {
        let ends = if shape.is_simplex() { [1, 2, 3] } else { [1, 2, 4] };
        let [a, b, c] = ends
            .map(|end| [0, 1, 2].map(|k| points[corners[end] as usize][k] - points[corners[0] as usize][k]));
        if (0..3)
            .map(|k| a[k] * (b[(k + 1) % 3] * c[(k + 2) % 3] - b[(k + 2) % 3] * c[(k + 1) % 3]))
            .sum::<f64>()
            < 0.0
        {
            corners.chunks_mut(4).for_each(|face| face.swap(1, 2));
        }
    }
    if !shape.is_simplex() {
        corners.chunks_mut(4).for_each(|face| face.swap(2, 3));
    }
}
