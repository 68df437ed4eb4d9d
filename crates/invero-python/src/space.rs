//! The nodes and the cells of a field.

use invero::case::{self, Setup};
use invero::fem;
use invero::mesh::Position;
use invero::solvers::{Error, Vector};
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::arrays::{Indices, Matrix, Values};
use crate::call::run;
use crate::data::{Mesh, name_of, reordered};

#[pyclass(frozen, module = "invero._core")]
pub struct Space(pub fem::Space);

/// A field or a state: its name, its first entry in the whole vector, and its space.
type Part = (String, usize, fem::Space);

/// What the entries of a parameter and of a state stand for.
#[derive(Clone, Default)]
pub struct Layout {
    pub fields: Vec<Part>,
    pub states: Vec<Part>,
    /// The last entries of the parameter: each name, and whether the entry is the logarithm.
    pub constants: Vec<(String, bool)>,
    pub window: Option<[Position; 2]>,
    pub axes: Vec<&'static str>,
}

impl Layout {
    pub fn of(setup: &Setup) -> Self {
        let parts = |parts: &[case::Part]| {
            parts.iter().map(|part| (part.name.clone(), part.range.start, part.space.clone())).collect()
        };
        Self {
            fields: parts(setup.fields()),
            states: parts(setup.states()),
            constants: setup
                .unknown_names()
                .into_iter()
                .map(str::to_owned)
                .zip(setup.unknown_logarithms())
                .collect(),
            window: setup.window(),
            axes: setup.axes().to_vec(),
        }
    }
}

impl<'py> IntoPyObject<'py> for Layout {
    type Target = PyTuple;
    type Output = Bound<'py, PyTuple>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        let parts = |parts: Vec<Part>| -> Vec<_> {
            parts.into_iter().map(|(name, first, space)| (name, first, Space(space))).collect()
        };
        let window = self.window.map(|corners| Matrix::of_positions(&corners, 3));
        (parts(self.fields), parts(self.states), self.constants, window, self.axes).into_pyobject(py)
    }
}

/// Straight cells through all nodes of a space, for drawing.
#[derive(IntoPyObject)]
struct Tiles {
    cell_type: &'static str,
    points: Matrix,
    cells: Indices,
    /// The node whose value each point has. It is empty if the values are on the cells.
    nodes: Indices,
}

#[pymethods]
impl Space {
    #[new]
    fn new(py: Python<'_>, mesh: &Mesh, degree: usize) -> PyResult<Self> {
        let mesh = mesh.0.clone();
        run(py, move || Ok(Self(fem::Space::new(&mesh, degree)?)))
    }

    fn size(&self) -> usize {
        self.0.size()
    }

    fn degree(&self) -> usize {
        self.0.degree()
    }

    fn mesh(&self) -> Mesh {
        Mesh(self.0.mesh().clone())
    }

    fn nodes(&self) -> Matrix {
        Matrix::of_positions(self.0.nodes(), self.0.mesh().dimension())
    }

    /// The values at `points`, which are NaN outside the mesh.
    fn evaluate(&self, py: Python<'_>, coefficients: Values, points: Matrix) -> PyResult<Values> {
        let space = self.0.clone();
        run(py, move || {
            Error::check_size("the field", space.size(), coefficients.0.len())?;
            let value = |position| space.value_at(coefficients.0.as_slice(), position).unwrap_or(f64::NAN);
            Ok(Values(Vector::from_vec(points.positions().into_iter().map(value).collect())))
        })
    }

    fn tiles(&self, py: Python<'_>) -> PyResult<Tiles> {
        let space = self.0.clone();
        run(py, move || {
            let mesh = space.mesh();
            // Nodes that periodicity has joined are apart in this one.
            let plain = fem::Space::new(mesh, space.degree().max(1))?;
            let tiles = mesh.shape().tiles(plain.degree());
            let mut cells = Vec::new();
            let mut nodes = vec![0; if space.degree() == 0 { 0 } else { plain.size() }];
            for cell in 0..mesh.cell_count() {
                let points = plain.cell_unknowns(cell);
                cells.extend(tiles.iter().flatten().map(|&k| points[k] as usize));
                if space.degree() > 0 {
                    let pairs = points.iter().zip(space.cell_unknowns(cell));
                    pairs.for_each(|(&point, &node)| nodes[point as usize] = node as usize);
                }
            }
            Ok(Tiles {
                cell_type: name_of(mesh.shape()),
                points: Matrix::of_positions(plain.nodes(), mesh.dimension()),
                cells: Indices(reordered(mesh.shape(), &cells)),
                nodes: Indices(nodes),
            })
        })
    }
}
