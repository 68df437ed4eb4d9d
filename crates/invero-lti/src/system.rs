//! The full system, with sparse `E` and `A`.

use invero_solvers::Variable::{Rate, State};
use invero_solvers::{
    self as solvers, At, Block, Direct, Function, Interrupt, Inverse, LinearSolver, Operator, SparseMatrix,
    Variable, dense,
};
use std::sync::Arc;

use crate::complex::{self, Complex, ComplexBlock, complexified};
use crate::error::{Error, Result};
use crate::resolvent::Pencil;
use crate::state_space::StateSpace;

/// The system `E ẋ = A x + B u`, `y = C x + D u`, with the transfer function `G(s) = C (s E − A)⁻¹ B + D`.
#[derive(Clone, Debug)]
#[doc(alias("LTI", "descriptor system"))]
pub struct LinearSystem {
    e: SparseMatrix,
    a: SparseMatrix,
    b: Block,
    c: Block,
    d: Block,
    pub(crate) interrupt: Interrupt,
}

/// Refuses an entry that is not finite, and names its place.
fn check_entries(name: &str, mut entries: impl Iterator<Item = (usize, usize, f64)>) -> Result<()> {
    match entries.find(|entry| !entry.2.is_finite()) {
        Some((i, j, value)) => {
            Err(Error::invalid(format!("row {i}, column {j} of {name} is {value} (counting from 0)")))
        }
        None => Ok(()),
    }
}

fn sparse_entries(matrix: &SparseMatrix) -> impl Iterator<Item = (usize, usize, f64)> {
    (0..matrix.rows()).flat_map(move |i| matrix.row(i).map(move |(j, value)| (i, j, value)))
}

fn dense_entries(matrix: &Block) -> impl Iterator<Item = (usize, usize, f64)> {
    matrix.iter().enumerate().map(|(k, &value)| (k % matrix.nrows(), k / matrix.nrows(), value))
}

/// The inverse of the matrix called `name`.
pub(crate) fn invert(name: &'static str, matrix: &SparseMatrix, solver: &Direct) -> Result<Arc<dyn Inverse>> {
    if let Some(state) = (0..matrix.rows()).find(|&i| matrix.row(i).all(|entry| entry.1 == 0.0)) {
        return Err(Error::Singular { matrix: name, state });
    }
    solver.prepare(matrix).map_err(|failure| match failure {
        solvers::Error::Singular { unknown } => Error::Singular { matrix: name, state: unknown },
        other => other.into(),
    })
}

impl LinearSystem {
    /// The system with `E = I` and `D = 0`.
    ///
    /// # Errors
    /// `Shape` if the matrices do not fit each other. Empty matrices and entries that are not finite are refused.
    pub fn new(a: SparseMatrix, b: Block, c: Block) -> Result<Self> {
        let states = a.rows();
        Error::check_shape("A", (states, states), a.shape())?;
        Error::check_shape("B", (states, b.ncols()), b.shape())?;
        Error::check_shape("C", (c.nrows(), states), c.shape())?;
        if b.is_empty() || c.is_empty() {
            return Err(Error::invalid("a system needs at least one state, one input and one output"));
        }
        check_entries("A", sparse_entries(&a))?;
        check_entries("B", dense_entries(&b))?;
        check_entries("C", dense_entries(&c))?;
        let d = dense::zeros(c.nrows(), b.ncols());
        Ok(Self {
            e: SparseMatrix::from_diagonal(&vec![1.0; states])?,
            a,
            b,
            c,
            d,
            interrupt: Interrupt::default(),
        })
    }

    /// The same with a flag that ends the iterations for its low-rank Gramians, and those of IRKA on them.
    pub fn with_interrupt(self, interrupt: &Interrupt) -> Self {
        Self { interrupt: interrupt.clone(), ..self }
    }

    /// The same with this `E`.
    pub fn with_mass(self, e: SparseMatrix) -> Result<Self> {
        Error::check_shape("E", self.a.shape(), e.shape())?;
        check_entries("E", sparse_entries(&e))?;
        Ok(Self { e, ..self })
    }

    /// The same with this `D`.
    pub fn with_feedthrough(self, d: Block) -> Result<Self> {
        Error::check_shape("D", self.d.shape(), d.shape())?;
        check_entries("D", dense_entries(&d))?;
        Ok(Self { d, ..self })
    }

    /// The system for small departures from a steady state `at` of the `residual` `r(x, ẋ, u) = 0`, whose `outputs` are
    /// `y(x, u)`. The inputs `u` are the entries of the variable `input`.
    ///
    /// `E = ∂r/∂ẋ`, `A = −∂r/∂x`, `B = −∂r/∂u`, `C = ∂y/∂x` and `D = ∂y/∂u`. States that Dirichlet conditions
    /// prescribe are [eliminated](Self::without_prescribed_states).
    ///
    /// # Errors
    /// If the residual has no rate or the outputs have one, if `input` is the state or its rate, or if it is empty.
    pub fn linearize(
        residual: &dyn Function,
        outputs: &dyn Function,
        at: &At<'_>,
        input: Variable,
    ) -> Result<Self> {
        if matches!(input, State | Rate) || !residual.structure().depends_on(Rate) {
            return Err(Error::invalid(
                "the residual must depend on the rate, and the inputs be its parameter or its auxiliary variable",
            ));
        }
        let at_rest = vec![0.0; at.state.len()];
        let at = at.with(Rate, if at.rate.is_empty() { &at_rest } else { at.rate });
        let derivative = |function: &dyn Function, variable: Variable| -> Result<SparseMatrix> {
            if function.structure().depends_on(variable) && function.size(variable) > 0 {
                Ok(function.jacobian(&at, variable)?)
            } else {
                Ok(SparseMatrix::zeros(function.outputs(), at.get(variable).len())?)
            }
        };
        if derivative(outputs, Rate)?.values().iter().any(|&value| value != 0.0) {
            return Err(Error::invalid("the outputs must not depend on the rate"));
        }
        let a = derivative(residual, State)?.scaled(-1.0);
        Self::new(a, -derivative(residual, input)?.to_dense(), derivative(outputs, State)?.to_dense())?
            .with_mass(derivative(residual, Rate)?)?
            .with_feedthrough(derivative(outputs, input)?.to_dense())?
            .without_prescribed_states()
    }

    /// The system with the same transfer function and no equations `0 = aₖₖ xₖ + bₖ u`, as Dirichlet conditions leave.
    ///
    /// Those states are `xₚ = G u`. The others become `x + H u`, with `H = E⁻¹ Eₚ G`, which takes `u̇` out of their equations.
    ///
    /// # Errors
    /// `Singular` if that needs an `E⁻¹` that does not exist.
    pub fn without_prescribed_states(self) -> Result<Self> {
        let is_prescribed = |&k: &usize| {
            self.e.row(k).all(|entry| entry.1 == 0.0)
                && self.a.row(k).all(|(j, value)| j == k || value == 0.0)
                && self.a.get(k, k) != 0.0
        };
        let (prescribed, free): (Vec<usize>, Vec<usize>) = (0..self.order()).partition(is_prescribed);
        if prescribed.is_empty() || free.is_empty() {
            return Ok(self);
        }
        let restricted = |matrix: &SparseMatrix| {
            SparseMatrix::from_rows(free.len(), free.len(), |i, row| {
                row.extend(
                    matrix.row(free[i]).filter_map(|(j, value)| Some((free.binary_search(&j).ok()?, value))),
                );
            })
        };
        let e = restricted(&self.e)?;

        // The full state is the new one plus `lift · u`: G in the prescribed rows, and −H in the others.
        let mut lift = dense::zeros(self.order(), self.b.ncols());
        for &k in &prescribed {
            lift.set_row(k, &(self.b.row(k) / -self.a.get(k, k)));
        }
        let inertia = self.e.apply(&lift)?.select_rows(&free);
        if inertia.amax() > 0.0 {
            let shift = invert("E", &e, &Direct::new())?.solve(inertia)?;
            free.iter().enumerate().for_each(|(i, &k)| lift.set_row(k, &-shift.row(i)));
        }
        Ok(Self {
            interrupt: self.interrupt.clone(),
            e,
            a: restricted(&self.a)?,
            b: (self.a.apply(&lift)? + &self.b).select_rows(&free),
            c: self.c.select_columns(&free),
            d: self.d + &self.c * lift,
        })
    }

    /// The mass matrix.
    pub fn e(&self) -> &SparseMatrix {
        &self.e
    }

    /// The state matrix.
    pub fn a(&self) -> &SparseMatrix {
        &self.a
    }

    /// The input matrix.
    pub fn b(&self) -> &Block {
        &self.b
    }

    /// The output matrix.
    pub fn c(&self) -> &Block {
        &self.c
    }

    /// The feedthrough.
    pub fn d(&self) -> &Block {
        &self.d
    }

    /// The number of states.
    pub fn order(&self) -> usize {
        self.a.rows()
    }

    /// The transfer function at each of the `points`, by one sparse factorization each.
    ///
    /// # Errors
    /// If a point is a pole.
    pub fn responses(&self, points: &[Complex]) -> Result<Vec<ComplexBlock>> {
        let pencil = Pencil::new(&self.e, &self.a)?;
        let response = |&s: &Complex| {
            let states = pencil.resolvent(s)?.apply(&complexified(&self.b), false)?;
            Ok(complex::product(&complexified(&self.c), &states) + complexified(&self.d))
        };
        points.iter().map(response).collect()
    }

    /// The Petrov-Galerkin projection `Wᵀ E V ẋ = Wᵀ A V x + Wᵀ B u`, `y = C V x + D u`, with the `test` vectors `W`
    /// and the `trial` vectors `V`.
    pub(crate) fn projected(&self, test: &Block, trial: &Block) -> Result<StateSpace> {
        StateSpace::with_mass(
            dense::inner_products(test, &self.e.apply(trial)?),
            dense::inner_products(test, &self.a.apply(trial)?),
            dense::inner_products(test, &self.b),
            dense::inner_products(&self.c.transpose(), trial),
            self.d.clone(),
        )
    }
}
