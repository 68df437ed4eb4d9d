//! The state and the adjoints at one design and one value of the random inputs.

use std::cell::{Cell, OnceCell};
use std::sync::Arc;

use invero_solvers::Variable::{Auxiliary, Parameter, State};
use invero_solvers::dense::{self, as_block, as_vector, inner_products, product};
use invero_solvers::globalization::{Correction, DampedNewton, Rejection};
use invero_solvers::{
    At, Block, Error, Function, LinearSolver, Newton, NonlinearSystem, Operator, Request, Residual, Result,
    SparseMatrix, Vector, Wire,
};

use crate::algebra::singular;
use crate::view::SnapshotView;

/// A minimum-residual solve ends when its next step would remove less than this fraction of the residual.
pub(super) const STATIONARY: f64 = 1e-2;
pub(super) const MOST_ITERATIONS: usize = 40;
pub(super) const MOST_DAMPINGS: usize = 12;

/// A residual's Euclidean norm is nearly blind to smooth errors, which are those that the outputs feel. The basis is smooth, so in the
/// norm that is minimized, the part of a residual that it tests counts this many times over.
pub(super) const EMPHASIS: f64 = 100.0;

/// Residuals below this fraction of the state are rounding error.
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
    /// Of a hyper-reduced solve, its coordinates.
    pub state: Vector,
    /// The coordinates of the adjoints, which only a hyper-reduced solve has.
    pub adjoints: Block,
    /// The outputs, each corrected by its adjoint times the residual.
    pub values: Vector,
    pub gradients: Block,
    /// The norm of the scaled residual, and of each adjoint's, over those of the state and of the adjoint's load.
    pub primal: f64,
    pub dual: Vector,
}

impl Wire for Sample {
    fn pack(self, out: &mut Vec<f64>) {
        (((self.state, self.values), self.gradients), ((self.primal, self.dual), self.adjoints)).pack(out);
    }

    fn unpack(rest: &mut &[f64]) -> Option<Self> {
        Wire::unpack(rest).map(|(((state, values), gradients), ((primal, dual), adjoints))| Self {
            state,
            adjoints,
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

/// A state of the whole equations, with what the inverse of their Jacobian gives.
pub(super) struct Completed {
    pub sample: Sample,
    pub adjoints: Block,
    /// The derivatives of the state in the design, if they were asked for.
    pub sensitivities: Block,
}

fn scaled(mut block: Block, scales: &[f64]) -> Block {
    block
        .as_mut_slice()
        .chunks_mut(scales.len())
        .for_each(|column| column.iter_mut().zip(scales).for_each(|(entry, scale)| *entry *= scale));
    block
}

/// A residual's norm over that of its state or its load, and at most 1.
pub(super) fn ratio(miss: f64, size: f64) -> f64 {
    if miss > 0.0 { miss / size.max(miss) } else { 0.0 }
}

/// The solution of a linear least-squares problem `a x ≈ b`.
pub(super) struct Fitted {
    pub solution: Block,
    /// The norm of `a x`.
    pub explained: f64,
}

pub(super) fn least_squares(a: &Block, b: &Block) -> Result<Fitted> {
    let width = a.ncols();
    if width == 0 {
        return Ok(Fitted { solution: Block::zeros(0, b.ncols()), explained: 0.0 });
    }
    // The normal equations are several times quicker. One correction makes up for their rounding, or shows that it is too large.
    if let Ok((_, root)) = dense::cholesky("the normal equations", SnapshotView::from(a).gram()) {
        let solve = |b: &Block| root.tr_mul(&(&root * inner_products(a, b)));
        let first = solve(b);
        let reached = product(a, &first);
        let correction = solve(&(b - &reached));
        if correction.norm() <= 1e-5 * first.norm() {
            return Ok(Fitted { solution: first + correction, explained: reached.norm() });
        }
    }
    // The triangle of both together holds all that is needed, so no orthogonal factor is formed.
    let triangle = dense::triangle(&dense::side_by_side(a, b));
    let reached = triangle.view((0, width), (width, b.ncols()));
    let solution = triangle.view((0, 0), (width, width)).solve_upper_triangular(&reached);
    Ok(Fitted { solution: solution.ok_or_else(|| singular(a))?, explained: reached.norm() })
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
        let Equations { residual: equations, outputs, scales, .. } = self.equations;
        let at = self.at(&state);
        let mut gradients = self.loads(&state, Parameter)?;
        for (mut gradient, adjoint) in
            gradients.column_iter_mut().zip(adjoints.column_iter()).filter(|pair| pair.1.amax() > 0.0)
        {
            gradient += equations.gradient(&at, adjoint.as_slice(), Parameter)?;
        }
        let values = outputs.value(&at)? + adjoints.tr_mul(residual);
        Error::check_finite("the outputs", values.as_slice())?;
        Error::check_finite("their gradients", gradients.as_slice())?;
        let misses = scaled(jacobian.apply_transposed(adjoints)? + loads, scales);
        let sizes = scaled(loads.clone(), scales);
        Ok(Sample {
            primal: ratio(scaled(as_block(residual.clone()), scales).norm(), state.norm()),
            dual: Vector::from_fn(loads.ncols(), |k, _| {
                ratio(misses.column(k).norm(), sizes.column(k).norm())
            }),
            state,
            adjoints: Block::default(),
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
    pub fn complete(&self, state: Vector, accuracy: f64, with_sensitivities: bool) -> Result<Completed> {
        let residual = self.residual(&state)?;
        let jacobian = self.jacobian(&state)?;
        let loads = self.loads(&state, State)?;
        let inverse = self.equations.solver.prepare(&jacobian)?;
        let adjoints = inverse.solve_as(-&loads, Request::new(true, accuracy))?;
        let sensitivities = match with_sensitivities {
            true => {
                inverse.solve(-self.equations.residual.jacobian(&self.at(&state), Parameter)?.to_dense())?
            }
            false => Block::zeros(state.len(), 0),
        };
        Ok(Completed {
            sample: self.sample(state, &residual, &jacobian, &loads, &adjoints)?,
            adjoints,
            sensitivities,
        })
    }

    /// The minimum-residual state and adjoints in a basis, by the Gauss-Newton method from `guess`.
    pub fn reduced(&self, basis: &Block, tests: &Block, guess: &Vector) -> Result<Sample> {
        let state = as_vector(product(basis, &inner_products(basis, &as_block(guess.clone()))));
        let norm = WeightedNorm { scales: &self.equations.scales, tests };
        let residual = self.residual(&state)?;
        let weighted = norm.weigh(as_block(residual.clone()));
        let mut solve =
            MinimumResidual { place: *self, basis, norm, state, residual, weighted, jacobian: None };
        solve.iterate("the minimum-residual solve", MOST_ITERATIONS)?;

        // Each adjoint p = Φ y minimizes the same norm of Jᵀ p + ∂f/∂u.
        let jacobian = solve.jacobian.map_or_else(|| self.jacobian(&solve.state), Ok)?;
        let loads = self.loads(&solve.state, State)?;
        let adjoints = least_squares(&norm.weigh(jacobian.apply_transposed(basis)?), &norm.weigh(-&loads))?;
        self.sample(solve.state, &solve.residual, &jacobian, &loads, &product(basis, &adjoints.solution))
    }
}

/// The norm `‖W r‖` in which residuals are minimized.
#[derive(Clone, Copy)]
struct WeightedNorm<'a> {
    scales: &'a [f64],
    tests: &'a Block,
}

impl WeightedNorm<'_> {
    /// `W r`: the scaled residuals, below their products with the test directions.
    fn weigh(&self, residuals: Block) -> Block {
        let plain = scaled(residuals, self.scales);
        dense::stacked(vec![inner_products(self.tests, &plain), plain])
    }
}

/// The Gauss-Newton iteration on `‖W r(Φ y)‖`, which is least-squares Petrov-Galerkin projection (LSPG).
struct MinimumResidual<'a> {
    place: Place<'a>,
    basis: &'a Block,
    norm: WeightedNorm<'a>,
    state: Vector,
    residual: Vector,
    /// `W r`.
    weighted: Block,
    /// The Jacobian at the state, once it has been assembled.
    jacobian: Option<SparseMatrix>,
}

impl DampedNewton for MinimumResidual<'_> {
    fn residual_norm(&self) -> f64 {
        self.weighted.norm()
    }

    fn correction(&mut self) -> Result<Correction> {
        let jacobian = self.jacobian.insert(self.place.jacobian(&self.state)?);
        let fitted = least_squares(&self.norm.weigh(jacobian.apply(self.basis)?), &self.weighted)?;
        if !(fitted.explained > (STATIONARY * self.residual_norm()).max(ROUNDING * self.state.norm())) {
            return Ok(Correction::Converged);
        }
        let step = as_vector(product(self.basis, &fitted.solution));
        Ok(Correction::Step { step, max_trials: MOST_DAMPINGS, if_rejected: Rejection::Converged })
    }

    fn try_step(&mut self, step: &Vector, damping: f64) -> Result<bool> {
        let state = &self.state - step * damping;
        let residual = self.place.residual(&state)?;
        let weighted = self.norm.weigh(as_block(residual.clone()));
        let is_lower = weighted.norm() < self.residual_norm();
        if is_lower {
            *self = Self { state, residual, weighted, jacobian: None, ..*self };
        }
        Ok(is_lower)
    }
}
