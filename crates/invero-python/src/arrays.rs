//! NumPy's arrays as vectors and blocks, and back. What goes to Python is moved, not copied.

use invero::case::Columns;
use invero::mesh::Position;
use invero::rom::SnapshotView;
use invero::solvers::{Block, FromNdarray, ToNdarray, Vector};
use numpy::{Element, IntoPyArray, PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::failure::{Failure, Result};

/// An array of doubles with one axis.
#[derive(Clone)]
pub struct Values(pub Vector);

/// One with two axes.
#[derive(Clone)]
pub struct Matrix(pub Block);

/// An array of 64-bit integers with one axis, none of which is negative.
#[derive(Clone)]
pub struct Indices(pub Vec<usize>);

impl From<&[f64]> for Values {
    fn from(values: &[f64]) -> Self {
        Self(Vector::from_column_slice(values))
    }
}

impl From<&Vector> for Values {
    fn from(values: &Vector) -> Self {
        Self(values.clone())
    }
}

impl From<&Block> for Matrix {
    fn from(block: &Block) -> Self {
        Self(block.clone())
    }
}

impl Matrix {
    /// A row for each position, with its first coordinates.
    pub fn of_positions(positions: &[Position], dimension: usize) -> Self {
        Self(Block::from_fn(positions.len(), dimension, |i, axis| positions[i][axis]))
    }

    /// The rows as positions, with zeros for the coordinates that they lack.
    pub fn positions(&self) -> Vec<Position> {
        let position = |i: usize| [0, 1, 2].map(|axis| self.0.get((i, axis)).copied().unwrap_or(0.0));
        (0..self.0.nrows()).map(position).collect()
    }
}

impl FromPyObject<'_, '_> for Values {
    type Error = PyErr;

    fn extract(array: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        Ok(Self(array.extract::<PyReadonlyArray1<'_, f64>>()?.as_array().to_dense()))
    }
}

impl FromPyObject<'_, '_> for Matrix {
    type Error = PyErr;

    fn extract(array: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        Ok(Self(array.extract::<PyReadonlyArray2<'_, f64>>()?.as_array().to_dense()))
    }
}

impl FromPyObject<'_, '_> for Indices {
    type Error = PyErr;

    fn extract(array: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        let array = array.extract::<PyReadonlyArray1<'_, i64>>()?;
        let index = |&own: &i64| {
            usize::try_from(own).map_err(|_| Failure::input(format_args!("the index {own} is negative")))
        };
        Ok(Self(array.as_array().iter().map(index).collect::<Result<_>>()?))
    }
}

impl<'py> IntoPyObject<'py> for Values {
    type Target = PyArray1<f64>;
    type Output = Bound<'py, Self::Target>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        Ok(self.0.into_array().into_pyarray(py))
    }
}

impl<'py> IntoPyObject<'py> for Matrix {
    type Target = PyArray2<f64>;
    type Output = Bound<'py, Self::Target>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        Ok(self.0.into_array().into_pyarray(py))
    }
}

impl<'py> IntoPyObject<'py> for Indices {
    type Target = PyArray1<i64>;
    type Output = Bound<'py, Self::Target>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        Ok(PyArray1::from_iter(py, self.0.into_iter().map(|index| index as i64)))
    }
}

/// The columns of text and of numbers of a table.
pub type Table = (Vec<(String, Vec<String>)>, Vec<(String, Values)>);

pub fn table(columns: Columns) -> Table {
    let numbers = columns.numbers.into_iter().map(|(name, cells)| (name, Values(cells.into())));
    (columns.labels, numbers.collect())
}

/// A large array, which stays where NumPy has it.
#[derive(FromPyObject)]
pub enum Snapshots {
    Double(Py<PyArray2<f64>>),
    Single(Py<PyArray2<f32>>),
}

impl Snapshots {
    /// Does `work` on a view of it, without the interpreter lock. The array is kept alive even if the call is abandoned.
    pub fn with_view<T: Send>(&self, work: impl FnOnce(SnapshotView<'_>) -> Result<T> + Send) -> Result<T> {
        fn borrow<'py, E: Element>(
            array: &Py<PyArray2<E>>,
            py: Python<'py>,
        ) -> Result<PyReadonlyArray2<'py, E>> {
            array.bind(py).try_readonly().map_err(Failure::input)
        }
        let detached = |py: Python<'_>, view: SnapshotView<'_>| py.detach(move || work(view));
        Python::attach(|py| match self {
            Self::Double(array) => detached(py, borrow(array, py)?.as_array().into()),
            Self::Single(array) => detached(py, borrow(array, py)?.as_array().into()),
        })
    }
}
