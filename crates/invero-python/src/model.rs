//! A model that is written in Python, as a forward map.
//!
//! `invero._model` calls the user's functions, and checks the shapes and the values that they return.

use std::sync::Arc;

use invero::adjoint::{Adjoint, Counts, Forward, Solution};
use invero::solvers::dense::{as_block, as_vector};
use invero::solvers::{Block, Error, Operator, Result, Variable, Vector};
use pyo3::prelude::*;

use crate::arrays::{Matrix, Values};
use crate::call::ask;

pub struct Model {
    /// Takes a parameter to its readings, and to an object with the derivatives there.
    solve: Arc<Py<PyAny>>,
    size: usize,
    readings: usize,
    has_second_derivative: bool,
    auxiliary: Vector,
}

impl Model {
    pub fn new(solve: Py<PyAny>, size: usize, readings: usize, has_second_derivative: bool) -> Self {
        Self { solve: Arc::new(solve), size, readings, has_second_derivative, auxiliary: Vector::zeros(0) }
    }
}

impl Forward for Model {
    fn size(&self, variable: Variable) -> usize {
        if variable == Variable::Parameter { self.size } else { 0 }
    }

    fn readings(&self) -> usize {
        self.readings
    }

    fn is_affine(&self) -> bool {
        false
    }

    fn auxiliary(&self) -> &Vector {
        &self.auxiliary
    }

    fn solve_at(
        &self,
        parameter: &Vector,
        _: &Vector,
        _: Option<&dyn Solution>,
    ) -> Result<Arc<dyn Solution>> {
        Error::check_size("the parameter", self.size, parameter.len())?;
        Error::check_finite("the parameter", parameter.as_slice())?;
        let solve = self.solve.clone();
        let parameter = Values::from(parameter);
        let (readings, point): (Values, Py<PyAny>) =
            ask(move |py| solve.call1(py, (parameter,))?.extract(py))?;
        let has_second_derivative = self.has_second_derivative;
        Ok(Arc::new(Solved { point: Arc::new(point), readings: readings.0, has_second_derivative }))
    }

    fn counts(&self) -> Counts {
        Counts::default()
    }
}

struct Solved {
    point: Arc<Py<PyAny>>,
    readings: Vector,
    has_second_derivative: bool,
}

impl Solved {
    /// Calls a method of the point that takes and gives a block, for a derivative with respect to `variable`.
    fn apply(&self, method: &'static str, variable: Variable, block: &Block) -> Result<Block> {
        if variable != Variable::Parameter {
            return Err(Error::Invalid("a Python model has no auxiliary inputs".into()));
        }
        let point = self.point.clone();
        let block = Matrix::from(block);
        Ok(ask(move |py| point.call_method1(py, method, (block,))?.extract::<Matrix>(py))?.0)
    }
}

impl Solution for Solved {
    fn readings(&self) -> &Vector {
        &self.readings
    }

    /// It shows no other state than its readings.
    fn state(&self, _experiment: usize) -> &Vector {
        &self.readings
    }

    fn tangent(&self, from: Variable, directions: &Block) -> Result<Block> {
        self.apply("tangent", from, directions)
    }

    fn pullback(&self, to: Variable, weights: &Block) -> Result<Block> {
        self.apply("pullback", to, weights)
    }

    fn transposed_jacobian(&self, _: Variable, _accuracy: f64) -> Result<Block> {
        let point = self.point.clone();
        Ok(ask(move |py| point.call_method0(py, "transposed_jacobian")?.extract::<Matrix>(py))?.0)
    }

    fn adjoint(self: Arc<Self>, weights: &Vector) -> Result<Box<dyn Adjoint>> {
        Ok(Box::new(Weighted { solved: self, weights: weights.clone() }))
    }
}

struct Weighted {
    solved: Arc<Solved>,
    weights: Vector,
}

impl Adjoint for Weighted {
    fn gradient(&self, to: Variable) -> Result<Vector> {
        self.solved.pullback(to, &as_block(self.weights.clone())).map(as_vector)
    }

    /// With no second derivative, this is Gauss-Newton's Hessian.
    fn hessian(
        &self,
        _: Variable,
        _: Variable,
        directions: &Block,
        precision: &dyn Operator,
        accuracy: f64,
    ) -> Result<Block> {
        let first = self.solved.gauss_newton(directions, precision, accuracy)?;
        if !self.solved.has_second_derivative {
            return Ok(first);
        }
        let point = self.solved.point.clone();
        let arguments = (Values::from(&self.weights), Matrix::from(directions));
        Ok(first + ask(move |py| point.call_method1(py, "second", arguments)?.extract::<Matrix>(py))?.0)
    }
}
