//! Models that are learnt from snapshots.

use std::path::PathBuf;
use std::sync::Arc;

use invero::case::{self, Context};
use invero::io::saved::{self, ModelKind};
use invero::rom::{Derivatives, Inference, Integrator, Term, Trajectory, Tuning};
use pyo3::prelude::*;

use crate::arrays::Matrix;
use crate::basis::Basis;
use crate::call::{self, run};
use crate::data::Data;
use crate::failure::{Failure, Result, unknown};
use crate::output::{Overview, save};

#[pyclass(frozen, module = "invero._core")]
pub struct Reduction(pub Arc<case::Reduction>);

#[pymethods]
impl Reduction {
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

    fn basis(&self) -> Basis {
        Basis::masked(self.0.basis(), self.0.mask())
    }

    /// The model, with its error on each trajectory.
    fn model(&self) -> Option<(ReducedModel, Vec<f64>)> {
        self.0.model().map(|model| (ReducedModel(Arc::new(model.clone())), self.0.training_errors().to_vec()))
    }

    fn prediction(&self) -> Option<Matrix> {
        self.0.prediction().map(Matrix::from)
    }
}

/// Which class reads a saved model.
#[pyfunction]
pub fn model_kind(py: Python<'_>, path: PathBuf) -> PyResult<&'static str> {
    run(py, move || match ModelKind::of(&path)? {
        ModelKind::System => Ok("system"),
        ModelKind::Parametric => Ok("parametric"),
        ModelKind::Certified => Err(Failure::input("a certified reduced basis is read only from Rust")),
        _ => Ok("learnt"),
    })
}

/// The coordinates of one trajectory, with any inputs, parameters and rates.
#[derive(FromPyObject)]
struct Course(Matrix, Option<Matrix>, Vec<f64>, Option<Matrix>);

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Form {
    terms: Vec<String>,
    /// The terms that each parameter multiplies.
    affine: Vec<Vec<String>>,
    is_discrete: bool,
    derivatives: String,
    /// The weight of each term, or none if they are to be searched for.
    weights: Option<Vec<(String, f64)>>,
    step: f64,
}

fn term(name: &str) -> Result<Term> {
    match name {
        "constant" => Ok(Term::Constant),
        "linear" => Ok(Term::Linear),
        "quadratic" => Ok(Term::Quadratic),
        "cubic" => Ok(Term::Cubic),
        "input" => Ok(Term::Input),
        "state-input" => Ok(Term::StateInput),
        other => unknown(other),
    }
}

impl Form {
    fn inference(&self) -> Result<Inference> {
        let mut inference =
            Inference::new(&self.terms.iter().map(|name| term(name)).collect::<Result<Vec<_>>>()?);
        for (parameter, names) in self.affine.iter().enumerate() {
            for name in names {
                inference = inference.affine(term(name)?, parameter);
            }
        }
        let derivatives = match self.derivatives.as_str() {
            "forward-1" => Derivatives::Forward1,
            "backward-1" => Derivatives::Backward1,
            "central-2" => Derivatives::Central2,
            "central-4" => Derivatives::Central4,
            "central-6" => Derivatives::Central6,
            other => return unknown(other),
        };
        Ok(if self.is_discrete { inference.discrete() } else { inference.derivatives(derivatives) })
    }
}

impl Course {
    fn trajectory(&self) -> Trajectory {
        let Self(states, inputs, parameters, rates) = self;
        let mut trajectory = Trajectory::new(states.0.clone()).with_parameters(parameters);
        trajectory = inputs.iter().map(|own| own.0.clone()).fold(trajectory, Trajectory::with_inputs);
        rates.iter().map(|own| own.0.clone()).fold(trajectory, Trajectory::with_targets)
    }
}

#[pyclass(frozen, module = "invero._core")]
pub struct ReducedModel(Arc<saved::ReducedModel>);

#[pymethods]
impl ReducedModel {
    /// The model by Operator Inference, with its error on each trajectory. That is infinite where it blows up.
    #[staticmethod]
    fn learn(py: Python<'_>, basis: &Basis, courses: Vec<Course>, form: Form) -> PyResult<(Self, Vec<f64>)> {
        let mask = basis.mask.clone();
        let basis = basis.basis.clone();
        run(py, move || {
            let trajectories: Vec<Trajectory> = courses.iter().map(Course::trajectory).collect();
            let regression = form.inference()?.prepare(&trajectories, form.step).map_err(Failure::input)?;
            let model = match &form.weights {
                None => regression.search(&Tuning::relative())?.0,
                Some(weights) => {
                    let weights = weights.iter().map(|(name, weight)| Ok((term(name)?, *weight)));
                    let weights = weights.collect::<Result<Vec<_>>>()?;
                    regression
                        .fit(|term| weights.iter().find(|own| own.0 == term).map_or(0.0, |own| own.1))?
                }
            };
            let error =
                |own: &Trajectory| own.replay_error(&model, Integrator::Automatic).unwrap_or(f64::INFINITY);
            let errors = trajectories.iter().map(error).collect();

            // Unless it is told otherwise, it predicts the first trajectory.
            let Course(states, inputs, parameters, _) = &courses[0];
            let end = (states.0.ncols() - 1) as f64 * form.step;
            let mut saved = saved::ReducedModel::new((*basis).clone(), model, states.0.column(0).into(), end);
            saved.mask = mask.unwrap_or(saved.mask);
            saved.inputs = inputs.as_ref().map_or(saved.inputs, |own| own.0.clone());
            saved.parameters.clone_from(parameters);
            Ok((Self(Arc::new(saved)), errors))
        })
    }

    #[staticmethod]
    fn read(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        run(py, move || Ok(Self(Arc::new(saved::ReducedModel::read(&path)?))))
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        let model = self.0.clone();
        save(py, path, move |out| model.write(out))
    }

    fn basis(&self) -> Basis {
        Basis::masked(&self.0.basis, &self.0.mask)
    }

    fn step(&self) -> f64 {
        self.0.model.step()
    }

    fn is_discrete(&self) -> bool {
        self.0.model.is_discrete()
    }

    /// The sizes of the state, the parameter and the inputs; the variables of each monomial; and their coefficients.
    fn polynomial(&self) -> ([usize; 3], Vec<Vec<usize>>, Matrix) {
        let polynomial = self.0.model.polynomial();
        (polynomial.sizes(), polynomial.monomials(), polynomial.coefficients().into())
    }

    fn predict(&self, py: Python<'_>, scenario: Scenario) -> PyResult<Forecast> {
        let model = self.0.clone();
        run(py, move || {
            let forecast = scenario.forecast()?;
            let predicted = forecast.run(&model, &Context::new())?;
            let coordinates = predicted.coordinates().into();
            let warnings = predicted.warnings();
            Ok(Forecast { model, forecast, coordinates, warnings })
        })
    }
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Scenario {
    end: Option<f64>,
    initial: Option<Py<Data>>,
    inputs: Option<Py<Data>>,
    parameters: Option<Vec<f64>>,
    integrator: String,
}

impl Scenario {
    fn forecast(&self) -> Result<case::Forecast> {
        let data = |own: &Py<Data>| own.get().0.clone();
        let mut forecast = case::Forecast::new().with_integrator(match self.integrator.as_str() {
            "automatic" => Integrator::Automatic,
            "explicit" => Integrator::Explicit,
            "stiff" => Integrator::Stiff,
            other => return unknown(other),
        });
        forecast = self.end.into_iter().fold(forecast, case::Forecast::until);
        forecast = self.initial.iter().map(data).fold(forecast, case::Forecast::starting_from);
        forecast = self.inputs.iter().map(data).fold(forecast, case::Forecast::with_inputs);
        Ok(self.parameters.as_deref().into_iter().fold(forecast, case::Forecast::with_parameters))
    }
}

#[pyclass(frozen, module = "invero._core")]
pub struct Forecast {
    model: Arc<saved::ReducedModel>,
    forecast: case::Forecast,
    coordinates: Matrix,
    warnings: Vec<String>,
}

#[pymethods]
impl Forecast {
    fn coordinates(&self) -> Matrix {
        self.coordinates.clone()
    }

    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }

    /// The library's prediction borrows its model, and so is not kept. It is quickly made again.
    fn write(&self, py: Python<'_>, folder: PathBuf) -> PyResult<()> {
        let model = self.model.clone();
        let forecast = self.forecast.clone();
        call::write(py, move || Ok(forecast.run(&model, &Context::new())?.write(folder)?))
    }
}
