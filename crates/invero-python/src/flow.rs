//! The solution of a conservation law.

use std::path::PathBuf;
use std::sync::Arc;

use invero::case;
use pyo3::prelude::*;

use crate::arrays::{Table, table};
use crate::call::{self, run};
use crate::failure::Result;
use crate::output::Overview;

#[pyclass(frozen, module = "invero._core")]
pub struct Flow(pub Arc<case::Flow>);

impl Flow {
    fn with<T: Send + 'static>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&case::Flow) -> Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let flow = self.0.clone();
        run(py, move || work(&flow))
    }
}

#[pymethods]
impl Flow {
    fn overview(&self, py: Python<'_>) -> PyResult<Overview> {
        self.with(py, |flow| Ok(Overview::new(flow, flow.summary(), flow.warnings())))
    }

    fn report(&self, py: Python<'_>) -> PyResult<String> {
        self.with(py, |flow| Ok(flow.report()?))
    }

    fn write(&self, py: Python<'_>, folder: PathBuf) -> PyResult<()> {
        let flow = self.0.clone();
        call::write(py, move || Ok(flow.write(folder)?))
    }

    fn vtu(&self, py: Python<'_>) -> PyResult<Vec<u8>> {
        self.with(py, |flow| {
            let mut bytes = Vec::new();
            flow.write_states(&mut bytes)?;
            Ok(bytes)
        })
    }

    fn table(&self, py: Python<'_>) -> PyResult<Option<Table>> {
        self.with(py, |flow| Ok(flow.table().map(table)))
    }

    /// Each quantity at these pairs of a place and a time, with NaN where it has not been solved for.
    fn at(&self, py: Python<'_>, points: Vec<(f64, f64)>) -> PyResult<Vec<(&'static str, Vec<f64>)>> {
        self.with(py, move |flow| {
            let found: Vec<Option<Vec<f64>>> = points.iter().map(|&(x, t)| flow.at(x, t)).collect();
            let column =
                |k: usize| found.iter().map(|own| own.as_ref().map_or(f64::NAN, |own| own[k])).collect();
            Ok(flow.quantities().iter().enumerate().map(|(k, &name)| (name, column(k))).collect())
        })
    }
}
