//! POD and DEIM.

use std::sync::Arc;

use invero::io::saved::Mask;
use invero::rom::{self, Pod, PodMethod, Selection, Truncation};
use pyo3::prelude::*;

use crate::arrays::{Indices, Matrix, Snapshots, Values};
use crate::call::run;
use crate::data::Data;
use crate::failure::{Failure, unknown};

#[pyclass(frozen, module = "invero._core")]
pub struct Basis {
    pub basis: Arc<rom::Basis>,
    /// The rows of a full state that it has, if it does not have all.
    pub mask: Option<Mask>,
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct PodSettings {
    rank: Option<usize>,
    energy: Option<f64>,
    error: Option<f64>,
    center: bool,
    variables: Vec<usize>,
    inner_product: Option<Py<Data>>,
    method: String,
    seed: u64,
}

impl Basis {
    pub fn masked(basis: &rom::Basis, mask: &Mask) -> Self {
        Self { basis: Arc::new(basis.clone()), mask: (mask.kept().len() < mask.rows()).then(|| mask.clone()) }
    }
}

#[pymethods]
impl Basis {
    #[staticmethod]
    fn pod(py: Python<'_>, snapshots: Snapshots, settings: PodSettings) -> PyResult<Self> {
        run(py, move || {
            let mut pod = Pod::new(match (settings.rank, settings.energy, settings.error) {
                (Some(rank), None, None) => Truncation::Rank(rank),
                (None, Some(energy), None) => Truncation::Energy(energy),
                (None, None, Some(error)) => Truncation::Error(error),
                _ => return Err(Failure::input("give one of `rank`, `energy` and `error`")),
            });
            pod.center = settings.center;
            pod.variables = &settings.variables;
            pod.inner_product =
                settings.inner_product.as_ref().map(|data| data.get().operator()).transpose()?;
            pod.method = match settings.method.as_str() {
                "automatic" => PodMethod::Automatic,
                "accurate" => PodMethod::Accurate,
                "gram" => PodMethod::Gram,
                "randomized" => PodMethod::Randomized { seed: settings.seed },
                other => return unknown(other),
            };
            // Here a singular or an indefinite matrix is the caller's own.
            let basis = snapshots.with_view(|view| pod.compute_view(view).map_err(Failure::input))?;
            Ok(Self { basis: Arc::new(basis), mask: None })
        })
    }

    fn modes(&self) -> Matrix {
        self.basis.modes().into()
    }

    fn mean(&self) -> Values {
        self.basis.mean().into()
    }

    fn singular_values(&self) -> Values {
        self.basis.singular_values().into()
    }

    fn relative_error(&self) -> f64 {
        self.basis.relative_error()
    }

    fn note(&self) -> Option<&str> {
        self.basis.note()
    }

    /// The number of rows of a full state, and those that it has.
    fn mask(&self) -> Option<(usize, Indices)> {
        self.mask.as_ref().map(|mask| (mask.rows(), Indices(mask.kept().to_vec())))
    }

    fn compress(&self, py: Python<'_>, states: Snapshots) -> PyResult<Matrix> {
        let basis = self.basis.clone();
        run(py, move || states.with_view(|view| Ok(Matrix(basis.compress_view(view)?))))
    }

    fn expand(&self, py: Python<'_>, coordinates: Matrix) -> PyResult<Matrix> {
        let basis = self.basis.clone();
        run(py, move || Ok(Matrix(basis.expand(&coordinates.0)?)))
    }
}

#[pyclass(frozen, module = "invero._core")]
pub struct Deim(Arc<rom::Deim>);

#[pymethods]
impl Deim {
    #[new]
    fn new(py: Python<'_>, basis: &Basis, is_greedy: bool, oversampling: usize) -> PyResult<Self> {
        let selection = match oversampling {
            _ if is_greedy => Selection::Greedy,
            0 => Selection::Pivoted,
            extra => Selection::Oversampled(extra),
        };
        let basis = basis.basis.clone();
        run(py, move || Ok(Self(Arc::new(rom::Deim::of((*basis).clone(), selection)?))))
    }

    fn points(&self) -> Indices {
        Indices(self.0.points().to_vec())
    }

    fn interpolate(&self, py: Python<'_>, values: Matrix) -> PyResult<Matrix> {
        let deim = self.0.clone();
        run(py, move || Ok(Matrix(deim.interpolate(&values.0)?)))
    }

    fn project(&self, py: Python<'_>, test: Matrix) -> PyResult<Matrix> {
        let deim = self.0.clone();
        run(py, move || Ok(Matrix(deim.project(&test.0)?)))
    }
}
