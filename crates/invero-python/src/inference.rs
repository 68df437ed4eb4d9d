//! The results of a run.

use std::path::PathBuf;
use std::sync::Arc;

use invero::case;
use pyo3::prelude::*;

use crate::arrays::{Matrix, Table, Values, table};
use crate::call::{self, Call};
use crate::chains::Chains;
use crate::failure::Result;
use crate::output::Overview;
use crate::posterior::Posterior;
use crate::problem::Problem;
use crate::space::Layout;

#[pyclass(frozen, module = "invero._core")]
pub struct Inference {
    pub inference: Arc<case::Inference>,
    /// That of the run, whose interrupt its solver watches.
    pub call: Call,
}

impl Inference {
    fn with<T: Send + 'static>(
        &self,
        py: Python<'_>,
        work: fn(&case::Inference) -> Result<T>,
    ) -> PyResult<T> {
        let inference = self.inference.clone();
        self.call.run(py, move || work(&inference))
    }
}

#[pymethods]
impl Inference {
    fn overview(&self, py: Python<'_>) -> PyResult<Overview> {
        self.with(py, |own| Ok(Overview::new(own, own.summary()?, own.warnings())))
    }

    fn report(&self, py: Python<'_>) -> PyResult<String> {
        self.with(py, |own| Ok(own.report()?))
    }

    pub fn write(&self, py: Python<'_>, folder: PathBuf) -> PyResult<()> {
        let inference = self.inference.clone();
        self.call.interrupt.lower();
        call::write(py, move || Ok(inference.write(folder)?))
    }

    fn vtu(&self, py: Python<'_>) -> PyResult<Vec<u8>> {
        self.with(py, |own| {
            let mut bytes = Vec::new();
            own.write_fields(&mut bytes)?;
            Ok(bytes)
        })
    }

    fn layout(&self) -> Layout {
        Layout::of(self.inference.setup())
    }

    fn parameter(&self) -> Values {
        self.inference.parameter().into()
    }

    fn state(&self) -> Values {
        self.inference.state().into()
    }

    fn columns(&self, py: Python<'_>) -> PyResult<Vec<(String, Values)>> {
        self.with(py, |own| {
            Ok(own.columns().into_iter().map(|(name, values)| (name, values.into())).collect())
        })
    }

    fn fit(&self, py: Python<'_>) -> PyResult<Table> {
        self.with(py, |own| Ok(table(own.fit()?)))
    }

    fn correlations(&self, py: Python<'_>) -> PyResult<Matrix> {
        self.with(py, |own| Ok(Matrix(own.correlations())))
    }

    fn placed_sensors(&self) -> Matrix {
        Matrix::of_positions(
            self.inference.placed_sensors(),
            self.inference.setup().state_space().mesh().dimension(),
        )
    }

    fn posterior(&self) -> Option<Posterior> {
        self.inference.posterior().map(|posterior| Posterior(Arc::new(posterior.clone())))
    }

    fn chains(&self) -> Option<(Chains, Vec<String>)> {
        self.inference.chains().map(|(chains, names)| (Chains(Arc::new(chains.clone())), names.to_vec()))
    }

    fn problem(&self, py: Python<'_>) -> PyResult<Problem> {
        let prior = self.with(py, |own| Ok(own.setup().prior()))?;
        Ok(Problem::of_case(
            self.inference.problem().clone(),
            prior,
            self.inference.setup(),
            self.call.clone(),
        ))
    }
}
