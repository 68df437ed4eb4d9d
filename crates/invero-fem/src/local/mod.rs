//! A discretization of your own, written as a sum of small local terms and differentiated automatically.

mod group;
mod sum;
mod term;

use group::Group;
use invero_solvers::{self as solvers, At, Function, Residual, SparseMatrix, Structure, Variable, Vector};
use sum::Sum;
pub use term::{Entries, Equations, LocalTerm};

use crate::{Error, Result, sizes};

/// The residual `r(u, u̇, m, θ, t) = Σₖ rₖ` of any discretization, from its [`LocalTerm`]s `rₖ`.
///
/// The terms are written once, over [`Scalar`](crate::Scalar). Their sparsity, their [`Structure`], and exact Jacobians and
/// second derivatives are made from that, so this is a [`Residual`] like a [`Pde`](crate::Pde). It needs no mesh.
///
/// ```
/// use invero_fem::local::{Entries, Equations, LocalResidual, LocalTerm};
/// use invero_fem::Scalar;
/// use invero_solvers::{At, Function, Variable};
///
/// /// A pipe between two tanks, whose log-conductance is estimated.
/// struct Pipe(usize, usize);
///
/// impl LocalTerm for Pipe {
///     fn add_to<S: Scalar>(&self, at: &Entries<S>, equations: &mut Equations<S>) {
///         let Self(from, to) = *self;
///         let flow = at.parameter(0).exp() * (at.state(from) - at.state(to));
///         equations.add(from, flow);
///         equations.add(to, -flow);
///     }
/// }
///
/// let network = LocalResidual::new(3, 1).with_terms([Pipe(0, 1), Pipe(1, 2)])?;
/// let jacobian = network.jacobian(&At::new(&[0.0; 3], &[0.0]), Variable::State)?;
/// assert_eq!(jacobian.diagonal(), [1.0, 2.0, 1.0]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct LocalResidual {
    states: usize,
    parameters: usize,
    auxiliary: usize,
    experiments: usize,
    structure: Structure,
    terms: Sum,
    initial_values: Vector,
    initial_terms: Sum,
}

impl LocalResidual {
    /// The residual with no terms yet, of this many states and parameters. It has an equation for each state.
    pub fn new(states: usize, parameters: usize) -> Self {
        Self {
            states,
            parameters,
            auxiliary: 0,
            experiments: 1,
            structure: Structure::default(),
            terms: Sum::default(),
            initial_values: Vector::zeros(states),
            initial_terms: Sum::default(),
        }
    }

    /// The same with `count` more auxiliary inputs. Declare them before the terms that read them.
    pub fn with_auxiliary(self, count: usize) -> Self {
        Self { auxiliary: self.auxiliary + count, ..self }
    }

    /// The same with `count` experiments, which differ through [`Entries::signal`].
    pub fn with_experiments(self, count: usize) -> Self {
        Self { experiments: count, ..self }
    }

    /// The same with more terms. Call it once for each type of term.
    ///
    /// # Errors
    /// `Invalid` if a term reads an entry, or adds to an equation, that there is not.
    pub fn with_terms<T: LocalTerm>(self, terms: impl IntoIterator<Item = T>) -> Result<Self> {
        let group = self.traced(terms)?;
        Ok(Self { structure: group.describe(self.structure), terms: self.terms.plus(group), ..self })
    }

    /// The same with this state at the start of time, or as the first guess of a steady solve. It is zero by default.
    ///
    /// # Errors
    /// `Solver` if it has the wrong size, or is not finite.
    pub fn with_initial_state(self, values: Vector) -> Result<Self> {
        solvers::Error::check_size("the initial state", self.states, values.len())?;
        solvers::Error::check_finite("the initial state", values.as_slice())?;
        Ok(Self { initial_values: values, ..self })
    }

    /// The same with terms that add to the initial state, as where that is estimated.
    ///
    /// # Errors
    /// As for [`Self::with_terms`], and `Invalid` if a term reads the state or its rate.
    pub fn with_initial_terms<T: LocalTerm>(self, terms: impl IntoIterator<Item = T>) -> Result<Self> {
        let group = self.traced(terms)?;
        if group.reads().any(|(_, variable, _)| matches!(variable, Variable::State | Variable::Rate)) {
            return Err(Error::Invalid("an initial value cannot depend on the state".into()));
        }
        // The structure speaks of an initial state only where that is not affine.
        let own = group.describe(Structure::default());
        let is_affine = own.is_affine_in(Variable::ALL);
        let structure = if is_affine { self.structure } else { group.describe(self.structure) };
        Ok(Self { structure, initial_terms: self.initial_terms.plus(group), ..self })
    }

    fn traced<T: LocalTerm>(&self, terms: impl IntoIterator<Item = T>) -> Result<Group<T>> {
        let group = Group::new(terms.into_iter().collect());
        let name = std::any::type_name::<T>();
        if let Some((number, variable, index)) =
            group.reads().find(|&(_, variable, index)| index >= self.size(variable))
        {
            return Err(Error::Invalid(format!(
                "term {number} of the type {name} reads entry {index} of the {variable:?}, which has {} entries",
                self.size(variable)
            )));
        } else if let Some((number, row)) = group.first_beyond(self.states) {
            return Err(Error::Invalid(format!(
                "term {number} of the type {name} adds to equation {row}, but there are {}",
                self.states
            )));
        }
        Ok(group)
    }

    fn check(&self, at: &At<'_>) -> solvers::Result<()> {
        sizes::check_point(at, |variable| self.size(variable))
    }

    fn check_inputs(&self, at: &At<'_>) -> solvers::Result<()> {
        sizes::check_inputs(at, |variable| self.size(variable))
    }

    fn curvature_of(
        &self,
        sum: &Sum,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> solvers::Result<SparseMatrix> {
        solvers::Error::check_size("the list of weights", self.states, weights.len())?;
        sum.curvature(at, weights, rows, columns, [self.size(rows), self.size(columns)])
    }
}

impl Function for LocalResidual {
    fn outputs(&self) -> usize {
        self.states
    }

    fn size(&self, variable: Variable) -> usize {
        match variable {
            Variable::State | Variable::Rate => self.states,
            Variable::Parameter => self.parameters,
            Variable::Auxiliary => self.auxiliary,
            _ => 0,
        }
    }

    fn structure(&self) -> Structure {
        self.structure
    }

    fn value(&self, at: &At<'_>) -> solvers::Result<Vector> {
        self.check(at)?;
        Ok(self.terms.value(at, self.states))
    }

    fn jacobian(&self, at: &At<'_>, variable: Variable) -> solvers::Result<SparseMatrix> {
        self.check(at)?;
        self.terms.jacobian(at, variable, [self.states, self.size(variable)])
    }

    fn curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> solvers::Result<SparseMatrix> {
        self.check(at)?;
        self.curvature_of(&self.terms, at, weights, rows, columns)
    }
}

impl Residual for LocalResidual {
    fn experiments(&self) -> usize {
        self.experiments
    }

    fn initial_state(&self, at: &At<'_>) -> solvers::Result<Vector> {
        self.check_inputs(at)?;
        Ok(self.initial_terms.value(at, self.states) + &self.initial_values)
    }

    fn initial_jacobian(&self, at: &At<'_>, variable: Variable) -> solvers::Result<Option<SparseMatrix>> {
        if self.initial_terms.is_empty() {
            return Ok(None);
        }
        self.check_inputs(at)?;
        let jacobian = self.initial_terms.jacobian(at, variable, [self.states, self.size(variable)])?;
        Ok((!jacobian.values().is_empty()).then_some(jacobian))
    }

    fn initial_curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> solvers::Result<Option<SparseMatrix>> {
        if self.initial_terms.is_empty() {
            return Ok(None);
        }
        self.check_inputs(at)?;
        let curvature = self.curvature_of(&self.initial_terms, at, weights, rows, columns)?;
        Ok((!curvature.values().is_empty()).then_some(curvature))
    }
}
