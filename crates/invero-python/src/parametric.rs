//! The reduced model of a case over ranges of its constants.

use std::path::PathBuf;
use std::sync::Arc;

use invero::case::{self, Context};
use pyo3::prelude::*;

use crate::call::{self, run};
use crate::output::Overview;
use crate::simulation::Simulation;

#[pyclass(frozen, module = "invero._core")]
pub struct ParametricReduction(pub Arc<case::ParametricReduction>);

#[pymethods]
impl ParametricReduction {
    fn overview(&self, py: Python<'_>) -> PyResult<Overview> {
        let own = self.0.clone();
        run(py, move || Ok(Overview::new(&own, own.summary(), own.warnings())))
    }

    fn report(&self, py: Python<'_>) -> PyResult<String> {
        let own = self.0.clone();
        run(py, move || Ok(own.report()))
    }

    fn write(&self, py: Python<'_>, folder: PathBuf) -> PyResult<()> {
        let own = self.0.clone();
        call::write(py, move || Ok(own.write(folder)?))
    }

    fn model(&self) -> ParametricModel {
        ParametricModel(Owner::Trained(self.0.clone()))
    }
}

#[pyclass(frozen, module = "invero._core")]
pub struct ParametricModel(Owner);

#[derive(Clone)]
enum Owner {
    Trained(Arc<case::ParametricReduction>),
    Read(Arc<case::ParametricModel>),
}

impl Owner {
    fn model(&self) -> &case::ParametricModel {
        match self {
            Self::Trained(reduction) => reduction.model(),
            Self::Read(model) => model,
        }
    }
}

#[pymethods]
impl ParametricModel {
    #[staticmethod]
    fn read(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        run(py, move || Ok(Self(Owner::Read(Arc::new(case::ParametricModel::read(&path, &Context::new())?)))))
    }

    fn names(&self) -> Vec<&str> {
        self.0.model().names()
    }

    fn predict(&self, py: Python<'_>, values: Vec<(String, f64)>) -> PyResult<Simulation> {
        let owner = self.0.clone();
        run(py, move || {
            let values: Vec<_> = values.iter().map(|(name, value)| (name.as_str(), *value)).collect();
            Ok(Simulation::predicted(owner.model().predict(&values, &Context::new())?))
        })
    }
}
