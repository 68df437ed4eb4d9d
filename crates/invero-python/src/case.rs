//! A case, and what can be done with it.

use std::path::PathBuf;
use std::sync::Arc;

use invero::case::{self, Context, RunError, Template};
use pyo3::prelude::*;

use crate::call::{self, Call, run};
use crate::data::Data;
use crate::failure::Failure;
use crate::flow::Flow;
use crate::inference::Inference;
use crate::learnt::Reduction;
use crate::linear::SystemReduction;
use crate::parametric::ParametricReduction;
use crate::problem::{Derivatives, Problem};
use crate::progress::Observer;
use crate::simulation::Simulation;

/// It never changes: each change gives a new one.
#[pyclass(frozen, module = "invero._core")]
pub struct Case(case::Case);

/// The threads and the observer of a call.
#[derive(FromPyObject)]
struct Settings(Option<usize>, Observer);

impl Settings {
    fn start(self) -> (Call, Context) {
        let Self(threads, observer) = self;
        let call = Call::new(threads);
        let context = Context::new()
            .with_interrupt(&call.interrupt)
            .with_observer(move |event| observer.observe(event));
        (call, context)
    }
}

impl Case {
    fn attempt<T: Send + 'static>(
        &self,
        py: Python<'_>,
        settings: Settings,
        work: fn(&case::Case, &Context) -> case::Result<T>,
    ) -> PyResult<(T, Call)> {
        let (call, context) = settings.start();
        let case = self.0.clone();
        Ok((call.run(py, move || Ok(work(&case, &context)?))?, call))
    }
}

#[pymethods]
impl Case {
    #[staticmethod]
    fn read(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        run(py, move || Ok(Self(case::Case::read(path)?)))
    }

    #[staticmethod]
    fn parse(py: Python<'_>, text: String) -> PyResult<Self> {
        run(py, move || Ok(Self(case::Case::parse(&text)?)))
    }

    fn set(&self, py: Python<'_>, key: String, value: String) -> PyResult<Self> {
        let mut case = self.0.clone();
        run(py, move || Ok(case.set(&key, &value).map(|()| Self(case))?))
    }

    fn attach(&self, name: PathBuf, data: &Data) -> Self {
        let mut case = self.0.clone();
        case.attach(name, data.0.clone());
        Self(case)
    }

    fn mentions(&self, name: PathBuf) -> bool {
        self.0.mentions(name)
    }

    fn observe_at(&self, data: &Data) -> PyResult<Self> {
        let mut case = self.0.clone();
        case.observe_at(data.0.clone()).map_err(Failure::from)?;
        Ok(Self(case))
    }

    fn has_system(&self) -> bool {
        self.0.has_system()
    }

    fn has_ranges(&self) -> bool {
        self.0.has_ranges()
    }

    /// The results, and why they fall short if they do. They are also written to `out`, which holds the checkpoints.
    fn run(
        &self,
        py: Python<'_>,
        settings: Settings,
        out: Option<PathBuf>,
        resume: bool,
    ) -> PyResult<(Inference, Option<String>)> {
        let (call, context) = settings.start();
        let context = out.iter().fold(context, Context::with_checkpoints).resuming(resume);
        let case = self.0.clone();
        // It holds the folder until the results are written.
        let _claim = context.clone();
        let (inference, shortfall) = call.run(py, move || match case.run(&context) {
            Ok(inference) => Ok((Arc::new(inference), None)),
            Err(RunError::NotConverged { reason, last, .. }) => Ok((last.into(), Some(reason))),
            Err(error) => Err(case::Error::from(error).into()),
        })?;
        let inference = Inference { inference, call };
        out.into_iter().try_for_each(|folder| inference.write(py, folder))?;
        Ok((inference, shortfall))
    }

    fn check(&self, py: Python<'_>, settings: Settings) -> PyResult<(Option<Derivatives>, Vec<String>)> {
        let (checked, _) = self.attempt(py, settings, case::Case::check)?;
        Ok((checked.derivatives.as_ref().map(Derivatives::from), checked.warnings))
    }

    fn build(&self, py: Python<'_>, settings: Settings) -> PyResult<(Problem, Vec<String>)> {
        let build =
            |case: &case::Case, context: &Context| case.build(context).map(|setup| (setup.prior(), setup));
        let ((prior, setup), call) = self.attempt(py, settings, build)?;
        Ok((Problem::of_case(setup.problem().clone(), prior, &setup, call), setup.warnings().to_vec()))
    }

    fn simulate(&self, py: Python<'_>, settings: Settings) -> PyResult<Simulation> {
        Ok(Simulation::new(self.attempt(py, settings, case::Case::simulate)?.0))
    }

    /// The flow, and why it falls short if it does.
    fn track(&self, py: Python<'_>, settings: Settings) -> PyResult<(Flow, Option<String>)> {
        let track = |case: &case::Case, context: &Context| match case.track(context) {
            Ok(flow) => Ok((Flow(Arc::new(flow)), None)),
            Err(RunError::NotConverged { reason, last, .. }) => Ok((Flow(last.into()), Some(reason))),
            Err(error) => Err(error.into()),
        };
        Ok(self.attempt(py, settings, track)?.0)
    }

    fn reduce(&self, py: Python<'_>, settings: Settings) -> PyResult<Reduction> {
        Ok(Reduction(Arc::new(self.attempt(py, settings, case::Case::reduce)?.0)))
    }

    fn reduce_system(&self, py: Python<'_>, settings: Settings) -> PyResult<SystemReduction> {
        Ok(SystemReduction(Arc::new(self.attempt(py, settings, case::Case::reduce_system)?.0)))
    }

    fn reduce_parametric(&self, py: Python<'_>, settings: Settings) -> PyResult<ParametricReduction> {
        Ok(ParametricReduction(Arc::new(self.attempt(py, settings, case::Case::reduce_parametric)?.0)))
    }
}

/// The name of each template, and what it is.
#[pyfunction]
pub fn templates() -> Vec<(&'static str, &'static str)> {
    Template::ALL.iter().map(|template| (template.name, template.about)).collect()
}

#[pyfunction]
pub fn write_template(py: Python<'_>, name: String, folder: PathBuf) -> PyResult<()> {
    call::write(py, move || Ok(Template::named(&name)?.write(folder).map(drop)?))
}
