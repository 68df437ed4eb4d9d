//! The state and the adjoints at one design and one value of the random inputs.

use std::cell::{Cell, OnceCell};
use std::sync::Arc;

use invero_solvers::Variable::{Auxiliary, Parameter, State};
use invero_solvers::dense::{self, as_block, as_vector, inner_products, product};
use invero_solvers::{
    At, Block, Error, Function, LinearSolver, Newton, NonlinearSystem, Operator, Request, Residual, Result,
    SparseMatrix, Vector, Wire,
};

use crate::algebra::gram;

/// A minimum-residual solve ends when its next step would remove less than this share of the residual.
const STATIONARY: f64 = 1e-2;
const MOST_ITERATIONS: usize = 40;

/// A residual's Euclidean norm is nearly blind to smooth errors, which are those that the outputs feel. The basis is smooth, so in the
/// norm that is minimized, the part of a residual that it tests counts this many times over.
const EMPHASIS: f64 = 100.0;

/// Residuals below this share of the state are rounding error.
pub(super) const ROUNDING: f64 = 1e-13;

pub(super) struct Equations {
    pub residual: Arc<dyn Residual>,
    pub outputs: Arc<dyn Function>,
    pub solver: Arc<dyn LinearSolver>,
    /// What each equation is multiplied by, so that its residual has the units of the state. Empty until the first solve.
    pub scales: Vec<f64>,
}

/// The equations at a design and at random inputs.
#[derive(Clone, Copy)]
pub(super) struct Place<'a> {
    pub equations: &'a Equations,
    pub design: &'a Vector,
    pub inputs: &'a Vector,
}

/// What a solve finds, exactly or not.
pub(super) struct Sample {
    pub state: Vector,
    /// The outputs, each corrected by its adjoint times the residual.
    pub values: Vector,
    pub gradients: Block,
    /// The norm of the scaled residual, and of each adjoint's, over those of the state and of the adjoint's load.
    pub primal: f64,
    pub dual: Vector,
}

impl Wire for Sample {
    fn pack(self, out: &mut Vec<f64>) {
        (((self.state, self.values), self.gradients), (self.primal, self.dual)).pack(out);
    }

    fn unpack(rest: &mut &[f64]) -> Option<Self> {
        Wire::unpack(rest).map(|(((state, values), gradients), (primal, dual))| Self {
            state,
            values,
            gradients,
            primal,
            dual,
        })
    }
}

impl NonlinearSystem for Place<'_> {
    fn residual(&self, state: &Vector) -> Result<Vector> {
        self.equations.residual.value(&self.at(state))
    }

    fn jacobian(&self, state: &Vector) -> Result<SparseMatrix> {
        self.equations.residual.jacobian(&self.at(state), State)
    }
}

/// The equations, noting where Newton's method takes its first step to.
struct Watched<'a> {
    place: Place<'a>,
    visits: Cell<usize>,
    first: OnceCell<Vector>,
}

impl NonlinearSystem for Watched<'_> {
    fn residual(&self, state: &Vector) -> Result<Vector> {
        if self.visits.replace(self.visits.get() + 1) == 1 {
            self.first.get_or_init(|| state.clone());
        }
        self.place.residual(state)
    }

    fn jacobian(&self, state: &Vector) -> Result<SparseMatrix> {
        self.place.jacobian(state)
    }
}

/// A state from Newton's method.
pub(super) struct Reached {
    pub state: Vector,
    /// What the first step missed it by, if that is well above the solve's own error. It shows how the solutions curve.
    pub bend: Option<Vector>,
}

fn scaled(mut block: Block, scales: &[f64]) -> Block {
    block
        .as_mut_slice()
        .chunks_mut(scales.len())
        .for_each(|column| column.iter_mut().zip(scales).for_each(|(entry, scale)| *entry *= scale));
    block
}

/// The `x` that minimizes `‖a x − b‖`, and the norm of `a x`.
fn least_squares(a: &Block, b: &Block) -> Result<(Block, f64)> {
    if a.ncols() == 0 {
        return Ok((Block::zeros(0, b.ncols()), 0.0));
    }
    // The normal equations are several times quicker. One correction makes up for their rounding, or shows that it is too large.
    if let Ok((_, root)) = dense::cholesky("the normal equations", gram(a, a)) {
        let solve = |b: &Block| root.tr_mul(&(&root * inner_products(a, b)));
        let first = solve(b);
        let reached = product(a, &first);
        let correction = solve(&(b - &reached));
        if correction.norm() <= 1e-5 * first.norm() {
            return Ok((first + correction, reached.norm()));
        }
    }
    // The triangle of both together holds all that is needed, so no orthogonal factor is formed.
    let (triangle, width) = (dense::triangle(&dense::side_by_side(a, b)), a.ncols());
    let reached = triangle.view((0, width), (width, b.ncols()));
    let solved = triangle.view((0, 0), (width, width)).solve_upper_triangular(&reached);
    Ok((solved.ok_or(Error::Singular { unknown: 0 })?, reached.norm()))
}

impl Equations {
    /// Directions whose products with a scaled residual are those of `basis` with the plain one, mixed to be orthogonal and
    /// of the length `EMPHASIS`.
    pub fn tests(&self, basis: &Block) -> Block {
        if basis.is_empty() {
            return basis.clone();
        }
        dense::qr(&basis.map_with_location(|i, _, entry| entry / self.scales[i])).0 * EMPHASIS
    }
}

impl Place<'_> {
    pub fn at<'b>(&'b self, state: &'b Vector) -> At<'b> {
        At::new(state.as_slice(), self.design.as_slice()).with(Auxiliary, self.inputs.as_slice())
    }

    pub fn first_guess(&self) -> Result<Vector> {
        self.equations.residual.initial_state(&self.at(&Vector::zeros(0)))
    }

    /// The gradient of each output in `variable`, as a column.
    fn loads(&self, state: &Vector, variable: invero_solvers::Variable) -> Result<Block> {
        let outputs = &self.equations.outputs;
        if !outputs.structure().depends_on(variable) || outputs.size(variable) == 0 {
            return Ok(dense::zeros(self.at(state).get(variable).len(), outputs.outputs()));
        }
        Ok(outputs.jacobian(&self.at(state), variable)?.to_dense().transpose())
    }

    fn sample(
        &self,
        state: Vector,
        residual: &Vector,
        jacobian: &SparseMatrix,
        loads: &Block,
        adjoints: &Block,
    ) -> Result<Sample> {
        let (Equations { residual: equations, outputs, scales, .. }, at) = (self.equations, self.at(&state));
        let mut gradients = self.loads(&state, Parameter)?;
        for (mut gradient, adjoint) in
            gradients.column_iter_mut().zip(adjoints.column_iter()).filter(|pair| pair.1.amax() > 0.0)
        {
            gradient += equations.gradient(&at, adjoint.as_slice(), Parameter)?;
        }
        let values = outputs.value(&at)? + adjoints.tr_mul(residual);
        Error::check_finite("the outputs", values.as_slice())?;
        Error::check_finite("their gradients", gradients.as_slice())?;
        let (misses, sizes) =
            (scaled(jacobian.apply_transposed(adjoints)? + loads, scales), scaled(loads.clone(), scales));
        let ratio = |miss: f64, size: f64| if miss > 0.0 { miss / size.max(miss) } else { 0.0 };
        Ok(Sample {
            primal: ratio(scaled(as_block(residual.clone()), scales).norm(), state.norm()),
            dual: Vector::from_fn(loads.ncols(), |k, _| {
                ratio(misses.column(k).norm(), sizes.column(k).norm())
            }),
            state,
            values,
            gradients,
        })
    }

    /// Newton's method on the whole equations, to the relative `tolerance` or else to rounding.
    pub fn state(&self, guess: Vector, tolerance: Option<f64>) -> Result<Reached> {
        let mut newton = Newton::default();
        newton.tolerance = tolerance.unwrap_or(newton.tolerance);
        let watched = Watched { place: *self, visits: Cell::new(0), first: OnceCell::new() };
        let state = newton.solve(&watched, &*self.equations.solver, guess, None)?;
        let bend = watched.first.into_inner().map(|first| first - &state);
        Ok(Reached { bend: bend.filter(|bend| bend.norm() > 1e4 * newton.tolerance * state.norm()), state })
    }

    /// The scaled change of the residual with each design variable. For a boundary control, that is its boundary values.
    pub fn design_loads(&self, state: &Vector) -> Result<Block> {
        Ok(scaled(
            self.equations.residual.jacobian(&self.at(state), Parameter)?.to_dense(),
            &self.equations.scales,
        ))
    }

    /// The sample at a state, with the adjoints of the whole equations to the relative `accuracy`.
    pub fn complete(&self, state: Vector, accuracy: f64) -> Result<(Sample, Block)> {
        let (residual, jacobian, loads) =
            (self.residual(&state)?, self.jacobian(&state)?, self.loads(&state, State)?);
        let adjoints =
            self.equations.solver.prepare(&jacobian)?.solve_as(-&loads, Request::new(true, accuracy))?;
        Ok((self.sample(state, &residual, &jacobian, &loads, &adjoints)?, adjoints))
    }

    /// The state and the adjoints with the least residuals in a basis, by the Gauss-Newton method from `guess`.
    pub fn reduced(&self, basis: &Block, tests: &Block, guess: &Vector) -> Result<Sample> {
        let measure = |residuals: Block| {
            let plain = scaled(residuals, &self.equations.scales);
            dense::stacked(vec![inner_products(tests, &plain), plain])
        };
        let weigh = |residual: &Vector| measure(as_block(residual.clone()));
        let mut state = as_vector(product(basis, &inner_products(basis, &as_block(guess.clone()))));
        let (mut residual, mut residuals) = (self.residual(&state)?, Vec::new());
        while residuals.len() < MOST_ITERATIONS {
            let (jacobian, size) = (self.jacobian(&state)?, weigh(&residual).norm());
            Error::check_finite("the residual", &[size])?;
            residuals.push(size);
            let (step, removed) = least_squares(&measure(jacobian.apply(basis)?), &weigh(&residual))?;
            let (mut step, mut next) = (as_vector(product(basis, &step)), None);
            for _ in 0..if removed > (STATIONARY * size).max(ROUNDING * state.norm()) { 12 } else { 0 } {
                let trial = &state - &step;
                next = self
                    .residual(&trial)
                    .ok()
                    .filter(|residual| weigh(residual).norm() < size)
                    .map(|residual| (trial, residual));
                if next.is_some() {
                    break;
                }
                step *= 0.5;
            }
            let Some(next) = next else {
                let loads = self.loads(&state, State)?;
                let shares = least_squares(&measure(jacobian.apply_transposed(basis)?), &measure(-&loads))?.0;
                return self.sample(state, &residual, &jacobian, &loads, &product(basis, &shares));
            };
            (state, residual) = next;
        }
        Err(Error::NotConverged { method: "the minimum-residual solve", residuals })
    }
}
