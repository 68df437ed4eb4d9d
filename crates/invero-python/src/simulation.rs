//! The results of solving a case forward.

use std::path::PathBuf;
use std::sync::Arc;

use invero::case;
use pyo3::prelude::*;

use crate::arrays::{Matrix, Table, Values, table};
use crate::call::{self, run};
use crate::failure::Result;
use crate::output::Overview;
use crate::space::Layout;

#[pyclass(frozen, module = "invero._core")]
pub struct Simulation(Solved);

#[derive(Clone)]
enum Solved {
    Full(Arc<case::Simulation>),
    Reduced(Arc<case::ParametricPrediction>),
}

impl Solved {
    fn simulation(&self) -> &case::Simulation {
        match self {
            Self::Full(simulation) => simulation,
            Self::Reduced(prediction) => prediction.simulation(),
        }
    }
}

impl Simulation {
    pub fn new(simulation: case::Simulation) -> Self {
        Self(Solved::Full(Arc::new(simulation)))
    }

    pub fn predicted(prediction: case::ParametricPrediction) -> Self {
        Self(Solved::Reduced(Arc::new(prediction)))
    }

    fn with<T: Send + 'static>(&self, py: Python<'_>, work: fn(&Solved) -> Result<T>) -> PyResult<T> {
        let solved = self.0.clone();
        run(py, move || work(&solved))
    }
}

#[pymethods]
impl Simulation {
    fn overview(&self, py: Python<'_>) -> PyResult<Overview> {
        self.with(py, |solved| match solved {
            Solved::Full(own) => Ok(Overview::new(own, own.summary(), own.warnings())),
            Solved::Reduced(own) => Ok(Overview::new(own, own.summary(), own.warnings())),
        })
    }

    fn report(&self, py: Python<'_>) -> PyResult<String> {
        self.with(py, |solved| match solved {
            Solved::Full(own) => Ok(own.report()?),
            Solved::Reduced(own) => Ok(own.report()?),
        })
    }

    fn write(&self, py: Python<'_>, folder: PathBuf) -> PyResult<()> {
        let solved = self.0.clone();
        call::write(py, move || match solved {
            Solved::Full(own) => Ok(own.write(folder)?),
            Solved::Reduced(own) => Ok(own.write(folder)?),
        })
    }

    fn vtu(&self, py: Python<'_>) -> PyResult<Vec<u8>> {
        self.with(py, |solved| {
            let mut bytes = Vec::new();
            solved.simulation().write_states(&mut bytes)?;
            Ok(bytes)
        })
    }

    fn layout(&self) -> Layout {
        Layout::of(self.0.simulation().setup())
    }

    fn parameter(&self) -> Values {
        self.0.simulation().parameter().into()
    }

    fn table(&self, py: Python<'_>) -> PyResult<Option<Table>> {
        self.with(py, |solved| Ok(solved.simulation().table().map(table)))
    }

    /// Those of each experiment.
    fn snapshots(&self) -> Vec<Matrix> {
        (0..).map_while(|experiment| self.0.simulation().snapshots(experiment)).map(Matrix::from).collect()
    }
}
