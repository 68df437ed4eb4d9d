//! Meshes, tables and matrices that stand for the files of a case.

use std::path::PathBuf;

use invero::io::survey::Survey;
use invero::io::{Table, VtuFile, gmsh};
use invero::mesh::{self, Shape};
use invero::solvers::{Pattern, SparseMatrix};
use invero::{case, solvers};
use pyo3::prelude::*;

use crate::arrays::{Indices, Matrix, Values};
use crate::call::run;
use crate::failure::{Failure, Result, unknown};

/// Each shape with meshio's name for it, and the place in VTK's order of each of our vertices. That map is its own inverse.
const SHAPES: [(Shape, &str, &[usize]); 6] = [
    (Shape::Point, "vertex", &[0]),
    (Shape::Interval, "line", &[0, 1]),
    (Shape::Triangle, "triangle", &[0, 1, 2]),
    (Shape::Quadrilateral, "quad", &[0, 1, 3, 2]),
    (Shape::Tetrahedron, "tetra", &[0, 1, 2, 3]),
    (Shape::Hexahedron, "hexahedron", &[0, 1, 3, 2, 4, 5, 7, 6]),
];

fn shape_named(name: &str) -> Result<Shape> {
    SHAPES.iter().find(|own| own.1 == name).map_or_else(|| unknown(name), |own| Ok(own.0))
}

pub fn name_of(shape: Shape) -> &'static str {
    SHAPES.iter().find(|own| own.0 == shape).map_or("", |own| own.1)
}

/// The vertices of cells in VTK's order if they are in ours, and in ours if they are in VTK's.
pub fn reordered(shape: Shape, cells: &[usize]) -> Vec<usize> {
    let order = SHAPES.iter().find(|own| own.0 == shape).map_or(&[0][..], |own| own.2);
    cells.chunks_exact(order.len()).flat_map(|cell| order.iter().map(|&k| cell[k])).collect()
}

fn narrowed(indices: &[usize]) -> Result<Vec<u32>> {
    let narrow = |&index: &usize| {
        u32::try_from(index).map_err(|_| Failure::input(format_args!("the index {index} is too large")))
    };
    indices.iter().map(narrow).collect()
}

#[pyclass(frozen, module = "invero._core")]
pub struct Mesh(pub mesh::Mesh);

#[pymethods]
impl Mesh {
    /// The `cells` and the facets of each boundary list their vertices end to end.
    #[new]
    fn new(
        py: Python<'_>,
        cell_type: &str,
        points: Matrix,
        cells: Indices,
        boundaries: Vec<(String, Indices)>,
        regions: Vec<(String, Indices)>,
    ) -> PyResult<Self> {
        let shape = shape_named(cell_type)?;
        run(py, move || {
            let mut mesh =
                mesh::Mesh::new(shape, points.positions(), narrowed(&reordered(shape, &cells.0))?)?;
            for (name, vertices) in boundaries {
                let find = |vertices: &[u32]| {
                    let problem =
                        || format!("boundary {name:?}: no cell has a side with the points {vertices:?}");
                    mesh.find_facet(vertices).ok_or_else(|| Failure::input(problem()))
                };
                let vertices = narrowed(&vertices.0)?;
                let facets =
                    vertices.chunks(shape.facet().vertex_count()).map(find).collect::<Result<Vec<_>>>()?;
                mesh = mesh.with_boundary(&name, facets)?;
            }
            for (name, cells) in regions {
                mesh = mesh.with_region(&name, cells.0)?;
            }
            Ok(Self(mesh))
        })
    }

    #[staticmethod]
    fn new_box(
        py: Python<'_>,
        cell_type: &str,
        cells: Vec<usize>,
        lower: Vec<f64>,
        upper: Vec<f64>,
    ) -> PyResult<Self> {
        let shape = shape_named(cell_type)?;
        run(py, move || Ok(Self(mesh::Mesh::new_box(shape, &cells, &lower, &upper)?)))
    }

    /// The mesh of a file, and its warnings.
    #[staticmethod]
    fn read(py: Python<'_>, path: PathBuf) -> PyResult<(Self, Vec<String>)> {
        run(py, move || {
            if path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("vtu")) {
                let file = VtuFile::read(&path)?;
                return Ok((Self(file.mesh), file.warnings));
            }
            let (mesh, warnings) = gmsh::read_with_warnings(&path)?;
            Ok((Self(mesh), warnings))
        })
    }

    fn cell_type(&self) -> &'static str {
        name_of(self.0.shape())
    }

    fn points(&self) -> Matrix {
        Matrix::of_positions(self.0.vertices(), self.0.dimension())
    }

    fn cells(&self) -> Indices {
        let cells: Vec<usize> = self.0.cells().iter().map(|&vertex| vertex as usize).collect();
        Indices(reordered(self.0.shape(), &cells))
    }

    fn boundaries(&self) -> Vec<(&str, Indices)> {
        let vertices = |facets: &[mesh::Facet]| {
            let all = facets.iter().flat_map(|&facet| self.0.facet_vertices(facet));
            Indices(reordered(self.0.shape().facet(), &all.map(|vertex| vertex as usize).collect::<Vec<_>>()))
        };
        self.0.boundaries().map(|(name, facets)| (name, vertices(facets))).collect()
    }

    fn regions(&self) -> Vec<(&str, Indices)> {
        self.0.regions().map(|(name, cells)| (name, Indices(cells.to_vec()))).collect()
    }
}

#[pyclass(frozen, module = "invero._core")]
pub struct Data(pub case::Data);

#[pymethods]
impl Data {
    #[staticmethod]
    fn file(path: PathBuf) -> Self {
        Self(path.into())
    }

    #[staticmethod]
    fn mesh(mesh: &Mesh) -> Self {
        Self(mesh.0.clone().into())
    }

    #[staticmethod]
    fn array(array: Matrix) -> Self {
        Self(array.0.into())
    }

    /// From the name and the cells of each column, as a file has them.
    #[staticmethod]
    fn table(py: Python<'_>, columns: Vec<(String, Vec<String>)>) -> PyResult<Self> {
        run(py, move || {
            let cells: Vec<Vec<&str>> =
                columns.iter().map(|own| own.1.iter().map(String::as_str).collect()).collect();
            let columns: Vec<_> =
                columns.iter().zip(&cells).map(|(own, cells)| (own.0.as_str(), &cells[..])).collect();
            Ok(Self(Table::from_columns(&columns, &[])?.into()))
        })
    }

    /// From compressed rows, with ascending columns.
    #[staticmethod]
    fn sparse(
        py: Python<'_>,
        columns: usize,
        offsets: Indices,
        indices: Indices,
        values: Values,
    ) -> PyResult<Self> {
        run(py, move || {
            let pattern = Pattern::new(columns, offsets.0, narrowed(&indices.0)?)?;
            Ok(Self(SparseMatrix::new(pattern.into(), values.0.data.into())?.into()))
        })
    }

    /// From the text of a file in the unified data format.
    #[staticmethod]
    fn survey(py: Python<'_>, text: String) -> PyResult<Self> {
        run(py, move || Ok(Self(Survey::parse(text.as_bytes())?.into())))
    }
}

impl Data {
    pub fn operator(&self) -> Result<&dyn solvers::Operator> {
        match &self.0 {
            case::Data::Array(block) => Ok(block),
            case::Data::Sparse(matrix) => Ok(matrix),
            _ => Err(Failure::input("a full or a sparse matrix is needed")),
        }
    }
}
