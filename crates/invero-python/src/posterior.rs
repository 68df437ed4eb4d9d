//! The posterior of a case, as `posterior.npz` holds it.

use std::path::PathBuf;
use std::sync::Arc;

use invero::case::{self, Context};
use pyo3::prelude::*;

use crate::arrays::Matrix;
use crate::call::{self, run};
use crate::gaussian::Gaussian;
use crate::output::save;
use crate::space::Layout;

#[pyclass(frozen, module = "invero._core")]
pub struct Posterior(pub Arc<case::Posterior>);

#[pymethods]
impl Posterior {
    #[staticmethod]
    fn read(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        run(py, move || Ok(Self(Arc::new(case::Posterior::read(&path)?))))
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        let posterior = self.0.clone();
        save(py, path, move |out| posterior.write(out))
    }

    fn gaussian(&self) -> Gaussian {
        self.0.laplace.clone().into()
    }

    fn layout(&self) -> Layout {
        let unknowns = &self.0.unknowns;
        let mut layout = Layout::default();
        let mut first = 0;
        for (number, (space, _)) in unknowns.fields().enumerate() {
            let name = unknowns.field_names.get(number).map_or("m", String::as_str);
            layout.fields.push((name.to_owned(), first, space.clone()));
            first += space.size();
        }
        layout.constants =
            unknowns.constants.iter().map(|constant| (constant.name.clone(), constant.is_log)).collect();
        layout
    }

    /// By default they are those after the run's last, for its seed.
    fn sample(
        &self,
        py: Python<'_>,
        count: usize,
        first: Option<usize>,
        seed: Option<u64>,
    ) -> PyResult<Samples> {
        let mut posterior = self.0.clone();
        if let Some(seed) = seed {
            Arc::make_mut(&mut posterior).seed = seed;
        }
        let first = first.unwrap_or(posterior.samples_drawn);
        let numbers = first..first.saturating_add(count);
        run(py, move || {
            let values = case::Samples::draw(&posterior, numbers.clone(), &Context::new())?.values().into();
            Ok(Samples { posterior, numbers, values })
        })
    }
}

#[pyclass(frozen, module = "invero._core")]
pub struct Samples {
    posterior: Arc<case::Posterior>,
    numbers: std::ops::Range<usize>,
    values: Matrix,
}

#[pymethods]
impl Samples {
    fn values(&self) -> Matrix {
        self.values.clone()
    }

    /// The library's samples borrow their posterior, and so are not kept. The same numbers give the same samples.
    fn write(&self, py: Python<'_>, folder: PathBuf) -> PyResult<()> {
        let posterior = self.posterior.clone();
        let numbers = self.numbers.clone();
        call::write(py, move || Ok(case::Samples::draw(&posterior, numbers, &Context::new())?.write(folder)?))
    }
}
