//! Reduced linear systems.

use std::path::PathBuf;
use std::sync::Arc;

use invero::case::{self, Context, Forecast};
use invero::io::saved::{read_system, write_system};
use invero::lti::{self, Complex};
use pyo3::prelude::*;

use crate::arrays::{Matrix, Values};
use crate::call::{self, run};
use crate::data::Data;
use crate::output::{Overview, save};

#[pyclass(frozen, module = "invero._core")]
pub struct SystemReduction(pub Arc<case::SystemReduction>);

#[pymethods]
impl SystemReduction {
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

    fn model(&self) -> StateSpace {
        StateSpace(Arc::new(self.0.model().clone()))
    }

    fn hankel_values(&self) -> Option<Values> {
        self.0.balancing().map(|balancing| balancing.hankel_values().into())
    }

    fn prediction(&self) -> Option<Driven> {
        self.0.prediction().map(|driven| Driven(Arc::new(driven.clone())))
    }
}

#[pyclass(frozen, module = "invero._core")]
pub struct StateSpace(Arc<lti::StateSpace>);

#[pymethods]
impl StateSpace {
    #[staticmethod]
    fn read(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        run(py, move || Ok(Self(Arc::new(read_system(&path)?))))
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        let system = self.0.clone();
        save(py, path, move |out| write_system(out, &system))
    }

    fn matrices(&self) -> Vec<Matrix> {
        [self.0.a(), self.0.b(), self.0.c(), self.0.d()].map(Matrix::from).into()
    }

    fn poles(&self) -> Vec<(f64, f64)> {
        self.0.poles().into_iter().map(|pole| (pole.re, pole.im)).collect()
    }

    /// The real and the imaginary part of the transfer function at each point.
    fn responses(&self, py: Python<'_>, points: Vec<(f64, f64)>) -> PyResult<Vec<(Matrix, Matrix)>> {
        let system = self.0.clone();
        run(py, move || {
            let responses = points.into_iter().map(|(re, im)| system.response(Complex::new(re, im)));
            Ok(responses.map(|own| (Matrix(own.map(|z| z.re)), Matrix(own.map(|z| z.im)))).collect())
        })
    }

    fn predict(
        &self,
        py: Python<'_>,
        inputs: Option<&Data>,
        step: Option<f64>,
        end: Option<f64>,
    ) -> PyResult<Driven> {
        let mut forecast =
            inputs.map(|data| data.0.clone()).into_iter().fold(Forecast::new(), Forecast::with_inputs);
        forecast = step.into_iter().fold(forecast, Forecast::with_step);
        forecast = end.into_iter().fold(forecast, Forecast::until);
        let system = self.0.clone();
        run(py, move || Ok(Driven(Arc::new(forecast.run_system(&system, &Context::new())?))))
    }
}

#[pyclass(frozen, module = "invero._core")]
pub struct Driven(Arc<case::Driven>);

#[pymethods]
impl Driven {
    /// The times, the inputs and the outputs.
    fn arrays(&self) -> (Values, Matrix, Matrix) {
        (self.0.times().into(), self.0.inputs().into(), self.0.outputs().into())
    }

    fn write(&self, py: Python<'_>, folder: PathBuf) -> PyResult<()> {
        let driven = self.0.clone();
        call::write(py, move || Ok(driven.write(folder)?))
    }
}
