//! The cost of an inverse problem, with its derivatives and the methods that work on it.

use std::sync::{Arc, Mutex, PoisonError};

use invero::adjoint::{self, DerivativeCheck, Evaluation, Noise, check_derivatives};
use invero::bayes::Prior;
use invero::case::Setup;
use invero::optim::{Bounds, Hessian, LeastSquares, Linearization, Objective};
use invero::solvers::{Error, Variable, Vector};
use pyo3::prelude::*;

use crate::arrays::{Matrix, Values};
use crate::call::{Call, run};
use crate::chains::{self, Chains, Plan};
use crate::failure::{Failure, Result};
use crate::gaussian::Gaussian;
use crate::minimum::{self, Approximated, Found, Search};
use crate::model::Model;
use crate::space::Layout;

#[pyclass(frozen, module = "invero._core")]
pub struct Problem {
    parts: Arc<Parts>,
    layout: Layout,
    /// For a case, its solver watches the interrupt of this.
    call: Call,
}

struct Parts {
    problem: adjoint::Problem,
    prior: Option<Arc<dyn Prior>>,
    bounds: Option<Bounds>,
    /// An optimizer asks for the cost, the gradient and many Hessian actions at one parameter.
    last: Mutex<Option<Arc<Evaluation>>>,
}

impl Parts {
    fn at(&self, parameter: &Vector) -> Result<Arc<Evaluation>> {
        let last = || self.last.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(point) = last().clone().filter(|point| point.parameter() == parameter) {
            return Ok(point);
        }
        Error::check_size("the parameter", self.problem.penalty().mean().len(), parameter.len())?;
        Error::check_finite("the parameter", parameter.as_slice())?;
        // Its factors are freed first. There is no warm start, so that a value depends on its parameter alone.
        *last() = None;
        let point = Arc::new(self.problem.evaluate(parameter, None)?);
        *last() = Some(point.clone());
        Ok(point)
    }

    fn prior(&self) -> Result<Arc<dyn Prior>> {
        let problem = "this needs a Gaussian prior on the whole parameter; give each unknown a `sigma`, or run the case";
        self.prior.clone().ok_or_else(|| Failure::input(problem))
    }
}

/// The result of a Taylor test.
#[derive(IntoPyObject)]
pub struct Derivatives {
    passed: bool,
    gradient_order: f64,
    hessian_order: f64,
    asymmetry: f64,
    text: String,
}

impl From<&DerivativeCheck> for Derivatives {
    fn from(check: &DerivativeCheck) -> Self {
        let &DerivativeCheck { gradient_order, hessian_order, asymmetry, .. } = check;
        Self { passed: check.passed(), gradient_order, hessian_order, asymmetry, text: check.to_string() }
    }
}

/// The standard deviation of each reading, or their covariance.
#[derive(FromPyObject)]
enum Errors {
    Independent(Values),
    Correlated(Matrix),
}

impl Problem {
    pub fn of_case(
        problem: adjoint::Problem,
        prior: Option<Arc<dyn Prior>>,
        setup: &Setup,
        call: Call,
    ) -> Self {
        let parts = Parts { problem, prior, bounds: setup.bounds().cloned(), last: Mutex::default() };
        Self { parts: Arc::new(parts), layout: Layout::of(setup), call }
    }

    fn with<T: Send + 'static>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&Parts) -> Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let parts = self.parts.clone();
        self.call.run(py, move || work(&parts))
    }
}

#[pymethods]
impl Problem {
    #[new]
    fn new(
        py: Python<'_>,
        solve: Py<PyAny>,
        has_second_derivative: bool,
        data: Values,
        errors: Errors,
        prior: &Gaussian,
        bounds: Option<(Values, Values)>,
    ) -> PyResult<Self> {
        let prior = prior.gaussian.clone();
        let model = Model::new(solve, prior.mean().len(), data.0.len(), has_second_derivative);
        let build = move || {
            let noise = match errors {
                Errors::Independent(sigmas) => Noise::independent(sigmas.0)?,
                Errors::Correlated(covariance) => Noise::correlated(covariance.0)?,
            };
            let problem = adjoint::Problem::new(model, data.0, noise, prior.clone())?;
            let bounds = bounds.map(|(lower, upper)| Bounds::new(lower.0, upper.0)).transpose()?;
            Ok::<_, Error>(Parts { problem, prior: Some(prior), bounds, last: Mutex::default() })
        };
        let parts = run(py, move || build().map_err(Failure::input))?;
        Ok(Self { parts: Arc::new(parts), layout: Layout::default(), call: Call::default() })
    }

    fn layout(&self) -> Layout {
        self.layout.clone()
    }

    fn start(&self) -> Values {
        self.parts.problem.penalty().mean().into()
    }

    fn data(&self) -> Values {
        self.parts.problem.data().into()
    }

    fn prior(&self) -> Option<Gaussian> {
        self.parts.prior.clone().map(Gaussian::from)
    }

    fn bounds(&self) -> Option<(Values, Values)> {
        self.parts.bounds.as_ref().map(|bounds| (bounds.lower().into(), bounds.upper().into()))
    }

    /// The misfit and the regularization.
    fn costs(&self, py: Python<'_>, at: Values) -> PyResult<(f64, f64)> {
        self.with(py, move |parts| parts.at(&at.0).map(|point| (point.misfit(), point.regularization())))
    }

    fn gradient(&self, py: Python<'_>, at: Values) -> PyResult<Values> {
        self.with(py, move |parts| Ok(Values(parts.at(&at.0)?.gradient()?)))
    }

    fn hessian(
        &self,
        py: Python<'_>,
        at: Values,
        directions: Matrix,
        is_gauss_newton: bool,
    ) -> PyResult<Matrix> {
        let kind = if is_gauss_newton { Hessian::GaussNewton } else { Hessian::Full };
        self.with(py, move |parts| Ok(Matrix(parts.at(&at.0)?.hessian(kind, &directions.0)?)))
    }

    fn precondition(&self, py: Python<'_>, gradients: Matrix) -> PyResult<Matrix> {
        self.with(py, move |parts| Ok(Matrix(parts.problem.precondition(&gradients.0)?)))
    }

    fn forward(&self, py: Python<'_>, at: Values) -> PyResult<Values> {
        self.with(py, move |parts| Ok(parts.at(&at.0)?.solution().readings().into()))
    }

    fn residuals(&self, py: Python<'_>, at: Values) -> PyResult<Values> {
        self.with(py, move |parts| {
            let point = parts.at(&at.0)?;
            Ok(Values(-parts.problem.noise().residuals(point.solution().readings(), parts.problem.data())?))
        })
    }

    fn tangent(&self, py: Python<'_>, at: Values, directions: Matrix) -> PyResult<Matrix> {
        self.with(py, move |parts| {
            Ok(Matrix(parts.at(&at.0)?.solution().tangent(Variable::Parameter, &directions.0)?))
        })
    }

    fn pullback(&self, py: Python<'_>, at: Values, weights: Matrix) -> PyResult<Matrix> {
        self.with(py, move |parts| {
            Ok(Matrix(parts.at(&at.0)?.solution().pullback(Variable::Parameter, &weights.0)?))
        })
    }

    fn transposed_jacobian(&self, py: Python<'_>, at: Values) -> PyResult<Matrix> {
        self.with(py, move |parts| {
            invero::solvers::check_memory("the Jacobian", 16 * at.0.len() * parts.problem.data().len())?;
            Ok(Matrix(parts.at(&at.0)?.solution().transposed_jacobian(Variable::Parameter, 0.0)?))
        })
    }

    /// The Taylor test along two draws from the prior. Unless the Hessian `is_exact`, its order does not count.
    fn check_derivatives(
        &self,
        py: Python<'_>,
        at: Values,
        is_exact: bool,
        seed: u64,
    ) -> PyResult<Derivatives> {
        self.with(py, move |parts| {
            let mut check =
                check_derivatives(&parts.problem, &at.0, &parts.prior()?.deviations(0..2, seed)?)?;
            let mut derivatives = Derivatives::from(&check);
            if !is_exact {
                check.hessian_order = f64::INFINITY;
                derivatives.passed = check.passed();
            }
            Ok(derivatives)
        })
    }

    fn minimize(&self, py: Python<'_>, search: Search) -> PyResult<Found> {
        self.with(py, move |parts| Ok(search.minimize(&parts.problem, parts.bounds.as_ref())?.0))
    }

    /// The minimization, and the approximation if that has converged.
    fn laplace(
        &self,
        py: Python<'_>,
        search: Search,
        rank: Option<usize>,
        seed: u64,
    ) -> PyResult<(Found, Option<Approximated>)> {
        self.with(py, move |parts| {
            let prior = parts.prior()?;
            let bounds = parts.bounds.as_ref();
            let (found, minimum) = search.minimize(&parts.problem, bounds)?;
            let approximate = |minimum| minimum::approximate(minimum, prior, bounds, rank, seed);
            Ok((found, minimum.map(approximate).transpose()?))
        })
    }

    fn sample(&self, py: Python<'_>, plan: Plan) -> PyResult<Chains> {
        let interrupt = self.call.interrupt.clone();
        self.with(py, move |parts| {
            chains::sample(&parts.problem, parts.prior()?, parts.bounds.as_ref(), &plan, &interrupt)
        })
    }
}
