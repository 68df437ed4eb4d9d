//! The discrete model as the solvers see it: a function of a few vectors, with derivatives.

use std::sync::Arc;

use crate::{Coarsening, Error, Halo, Operator, Result, SparseMatrix, Vector, dense};

/// A vector that a [`Function`] can be differentiated against.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Variable {
    /// The solution `u`.
    State,
    /// Its time derivative `u̇`.
    Rate,
    /// The unknown `m` that is estimated.
    Parameter,
    /// Inputs `θ` that are not estimated, but whose influence may be asked for.
    Auxiliary,
}

impl Variable {
    /// Every variable.
    pub const ALL: &[Self] = &[Self::State, Self::Rate, Self::Parameter, Self::Auxiliary];
}

/// The arguments of a [`Function`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct At<'a> {
    /// The solution `u`.
    pub state: &'a [f64],
    /// Its time derivative `u̇`. It is empty in a steady problem, and then stands for zero.
    pub rate: &'a [f64],
    /// The unknown `m`.
    pub parameter: &'a [f64],
    /// The auxiliary inputs `θ`.
    pub auxiliary: &'a [f64],
    /// The time.
    pub time: f64,
    /// Which experiment, counted from 0.
    pub experiment: usize,
}

impl<'a> At<'a> {
    /// A steady point of the first experiment, with no auxiliary inputs.
    pub fn new(state: &'a [f64], parameter: &'a [f64]) -> Self {
        Self { state, rate: &[], parameter, auxiliary: &[], time: 0.0, experiment: 0 }
    }

    /// The same point with other values for one variable.
    pub fn with(self, variable: Variable, values: &'a [f64]) -> Self {
        match variable {
            Variable::State => Self { state: values, ..self },
            Variable::Rate => Self { rate: values, ..self },
            Variable::Parameter => Self { parameter: values, ..self },
            Variable::Auxiliary => Self { auxiliary: values, ..self },
        }
    }

    /// The same point at another time.
    pub fn at_time(self, time: f64) -> Self {
        Self { time, ..self }
    }

    /// The same point in another experiment.
    pub fn in_experiment(self, experiment: usize) -> Self {
        Self { experiment, ..self }
    }

    /// The values of one variable.
    pub fn get(&self, variable: Variable) -> &'a [f64] {
        match variable {
            Variable::State => self.state,
            Variable::Rate => self.rate,
            Variable::Parameter => self.parameter,
            Variable::Auxiliary => self.auxiliary,
        }
    }
}

/// Which derivatives of a [`Function`] may be other than zero, so that solvers can skip the rest.
///
/// Claiming too much only costs time. Claiming too little gives wrong answers, which
/// [`check_structure`](crate::check_structure) looks for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Structure {
    depends: [bool; 4],
    couples: [[bool; 4]; 4],
    varies_in_time: [bool; 4],
    varies_by_experiment: [bool; 4],
}

impl Structure {
    /// Anything may depend on anything.
    pub fn general() -> Self {
        let all = [true; 4];
        Self { depends: all, couples: [all; 4], varies_in_time: all, varies_by_experiment: all }
    }

    /// Affine in the given variables, with constant Jacobians, and independent of the others.
    pub fn affine_in(variables: &[Variable]) -> Self {
        variables.iter().fold(Self::default(), |structure, &variable| structure.depending_on(variable))
    }

    /// Adds a dependence on `variable`.
    pub fn depending_on(mut self, variable: Variable) -> Self {
        self.depends[variable as usize] = true;
        self
    }

    /// Adds the second derivative with respect to `a` and `b`.
    pub fn coupling(mut self, a: Variable, b: Variable) -> Self {
        self.couples[a as usize][b as usize] = true;
        self.couples[b as usize][a as usize] = true;
        self.depending_on(a).depending_on(b)
    }

    /// Lets the Jacobian for `variable` depend on the time itself.
    pub fn varying_in_time(mut self, variable: Variable) -> Self {
        self.varies_in_time[variable as usize] = true;
        self.depending_on(variable)
    }

    /// Lets the Jacobian for `variable` depend on the experiment itself.
    pub fn varying_by_experiment(mut self, variable: Variable) -> Self {
        self.varies_by_experiment[variable as usize] = true;
        self.depending_on(variable)
    }

    /// Adds all that `other` has, as a sum of two functions does.
    pub fn with(self, other: Self) -> Self {
        let either = |a: [bool; 4], b: [bool; 4]| std::array::from_fn(|k| a[k] || b[k]);
        Self {
            depends: either(self.depends, other.depends),
            couples: std::array::from_fn(|k| either(self.couples[k], other.couples[k])),
            varies_in_time: either(self.varies_in_time, other.varies_in_time),
            varies_by_experiment: either(self.varies_by_experiment, other.varies_by_experiment),
        }
    }

    /// Whether the function depends on `variable`.
    pub fn depends_on(&self, variable: Variable) -> bool {
        self.depends[variable as usize]
    }

    /// Whether the second derivative with respect to `a` and `b` may be other than zero.
    pub fn couples(&self, a: Variable, b: Variable) -> bool {
        self.couples[a as usize][b as usize]
    }

    /// Whether the Jacobian for `variable` depends on the time itself.
    pub fn varies_in_time(&self, variable: Variable) -> bool {
        self.varies_in_time[variable as usize]
    }

    /// Whether the Jacobian for `variable` depends on the experiment itself.
    pub fn varies_by_experiment(&self, variable: Variable) -> bool {
        self.varies_by_experiment[variable as usize]
    }

    /// Whether the function is affine in the given variables together, with the others held.
    pub fn is_affine_in(&self, variables: &[Variable]) -> bool {
        variables.iter().all(|&a| variables.iter().all(|&b| !self.couples(a, b)))
    }
}

/// A twice differentiable vector function of the [`Variable`]s: a residual, or an observation.
///
/// Jacobians should keep one pattern from call to call, zeros included, so that its analysis is reused.
pub trait Function: Send + Sync {
    /// The length of the value.
    fn outputs(&self) -> usize;

    /// The length of `variable`.
    fn size(&self, variable: Variable) -> usize;

    /// Which derivatives exist. Those that it rules out are never asked for.
    fn structure(&self) -> Structure {
        Structure::general()
    }

    /// The value `f`.
    fn value(&self, at: &At<'_>) -> Result<Vector>;

    /// The Jacobian `∂f/∂variable`.
    fn jacobian(&self, at: &At<'_>, variable: Variable) -> Result<SparseMatrix>;

    /// The second derivative of `weightsᵀ f`, with a row per entry of `rows` and a column per entry of `columns`.
    fn curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> Result<SparseMatrix>;

    /// The gradient of `weightsᵀ f`. Override it if that is cheaper than forming the Jacobian.
    fn gradient(&self, at: &At<'_>, weights: &[f64], variable: Variable) -> Result<Vector> {
        let weights = dense::as_block(Vector::from_column_slice(weights));
        self.jacobian(at, variable)?.apply_transposed(&weights).map(dense::as_vector)
    }
}

/// The equations `r(u, u̇, m, θ, t) = 0` of a model, one per entry of the state.
pub trait Residual: Function {
    /// The number of experiments: separate solutions that share the parameter.
    fn experiments(&self) -> usize {
        1
    }

    /// The state at the start of time, or the first guess of a steady solve.
    ///
    /// `at` has no state. Unless it is affine in the parameter and the auxiliary inputs, give
    /// [`Residual::initial_curvature`] too, and declare that coupling in the [`Structure`].
    fn initial_state(&self, _at: &At<'_>) -> Result<Vector> {
        Ok(Vector::zeros(self.size(Variable::State)))
    }

    /// The Jacobian of the initial state, if that depends on `variable`.
    fn initial_jacobian(&self, _at: &At<'_>, _variable: Variable) -> Result<Option<SparseMatrix>> {
        Ok(None)
    }

    /// The second derivative of `weightsᵀ` times the initial state, if that is not affine.
    fn initial_curvature(
        &self,
        _at: &At<'_>,
        _weights: &[f64],
        _rows: Variable,
        _columns: Variable,
    ) -> Result<Option<SparseMatrix>> {
        Ok(None)
    }

    /// The residual at `at`, whose state and rate are zero, less any terms that are the same at all times and in all
    /// experiments.
    ///
    /// Give it if it is much cheaper than [`Function::value`]. The steps of a linear model then take their residuals
    /// from it and from the Jacobians, and assemble nothing else.
    fn varying_load(&self, _at: &At<'_>) -> Result<Option<Vector>> {
        Ok(None)
    }

    /// The sizes of the fields that the parameter is made of, in their order, if it is made of any.
    fn parameter_parts(&self) -> Vec<usize> {
        Vec::new()
    }

    /// The sizes of the parts of the state that have units of their own, in their order, if it has several.
    fn state_parts(&self) -> Vec<usize> {
        Vec::new()
    }

    /// What multigrid should know of the state.
    fn coarsening(&self) -> Result<Coarsening> {
        Ok(Coarsening::default())
    }

    /// The equations `rows` alone, at a cost that does not grow with the number of the others, if the model can give that.
    /// Reduced models then evaluate only a few of its equations.
    fn excerpt(&self, _rows: &[usize]) -> Result<Option<Excerpt>> {
        Ok(None)
    }

    /// How the state is divided among ranks, if this is one rank's part of a residual.
    fn division(&self) -> Option<&Division> {
        None
    }
}

/// Where one rank's part of a [`Residual`] lies in the whole.
///
/// Its state and its equations are the entries that the rank owns, and its matrices have [halos](SparseMatrix::with_halos). Its
/// parameter and auxiliary input are the entries that it reads, and a derivative in those is this rank's term of a sum.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Division {
    /// That of the state.
    pub halo: Arc<Halo>,
    /// The length of the whole state.
    pub size: usize,
    /// The matrices that take the whole parameter, and the whole auxiliary input, to this rank's.
    pub inputs: [SparseMatrix; 2],
}

impl Division {
    /// The division with these parts.
    pub fn new(halo: Arc<Halo>, size: usize, inputs: [SparseMatrix; 2]) -> Self {
        Self { halo, size, inputs }
    }
}

/// Some equations of a [`Residual`], as a function of the few entries of the state that they read.
///
/// Where its outputs are numbered as its state is, its Jacobian should also have the whole column of each of those equations'
/// own unknowns. Adjoint equations can then be sampled too.
#[derive(Clone)]
#[non_exhaustive]
#[doc(alias("sample mesh", "hyper-reduction"))]
pub struct Excerpt {
    /// It takes those entries of the state and of its rate, and the whole parameter and auxiliary input.
    pub function: Arc<dyn Function>,
    /// For each equation that was asked for, the output of the function that equals it.
    pub rows: Vec<usize>,
    /// For each entry of the function's state, the entry of the whole state that it is.
    pub states: Vec<usize>,
}

impl Excerpt {
    /// The excerpt with these parts.
    pub fn new(function: Arc<dyn Function>, rows: Vec<usize>, states: Vec<usize>) -> Self {
        Self { function, rows, states }
    }
}

/// A matrix is the linear function of the state that it defines.
impl Function for SparseMatrix {
    fn outputs(&self) -> usize {
        self.rows()
    }

    fn size(&self, variable: Variable) -> usize {
        if variable == Variable::State { self.columns() } else { 0 }
    }

    fn structure(&self) -> Structure {
        Structure::affine_in(&[Variable::State])
    }

    fn value(&self, at: &At<'_>) -> Result<Vector> {
        self.apply_to(&Vector::from_column_slice(at.state))
    }

    fn jacobian(&self, at: &At<'_>, variable: Variable) -> Result<SparseMatrix> {
        if variable == Variable::State {
            Ok(self.clone())
        } else {
            Self::zeros(self.rows(), at.get(variable).len())
        }
    }

    fn curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> Result<SparseMatrix> {
        Error::check_size("the list of weights", self.rows(), weights.len())?;
        Self::zeros(at.get(rows).len(), at.get(columns).len())
    }
}

impl<T: Function + ?Sized> Function for Arc<T> {
    fn outputs(&self) -> usize {
        (**self).outputs()
    }

    fn size(&self, variable: Variable) -> usize {
        (**self).size(variable)
    }

    fn structure(&self) -> Structure {
        (**self).structure()
    }

    fn value(&self, at: &At<'_>) -> Result<Vector> {
        (**self).value(at)
    }

    fn jacobian(&self, at: &At<'_>, variable: Variable) -> Result<SparseMatrix> {
        (**self).jacobian(at, variable)
    }

    fn curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> Result<SparseMatrix> {
        (**self).curvature(at, weights, rows, columns)
    }

    fn gradient(&self, at: &At<'_>, weights: &[f64], variable: Variable) -> Result<Vector> {
        (**self).gradient(at, weights, variable)
    }
}

impl<T: Residual + ?Sized> Residual for Arc<T> {
    fn experiments(&self) -> usize {
        (**self).experiments()
    }

    fn initial_state(&self, at: &At<'_>) -> Result<Vector> {
        (**self).initial_state(at)
    }

    fn initial_jacobian(&self, at: &At<'_>, variable: Variable) -> Result<Option<SparseMatrix>> {
        (**self).initial_jacobian(at, variable)
    }

    fn initial_curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> Result<Option<SparseMatrix>> {
        (**self).initial_curvature(at, weights, rows, columns)
    }

    fn varying_load(&self, at: &At<'_>) -> Result<Option<Vector>> {
        (**self).varying_load(at)
    }

    fn parameter_parts(&self) -> Vec<usize> {
        (**self).parameter_parts()
    }

    fn state_parts(&self) -> Vec<usize> {
        (**self).state_parts()
    }

    fn coarsening(&self) -> Result<Coarsening> {
        (**self).coarsening()
    }

    fn excerpt(&self, rows: &[usize]) -> Result<Option<Excerpt>> {
        (**self).excerpt(rows)
    }

    fn division(&self) -> Option<&Division> {
        (**self).division()
    }
}
