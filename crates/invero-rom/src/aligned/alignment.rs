//! Full solves that find the domain's map together with the state.

use std::sync::Arc;

use invero_solvers::Variable::{Auxiliary, Parameter, State};
use invero_solvers::dense::{self, as_block};
use invero_solvers::{
    At, Block, Error, FnOperator, Inverse, LinearSolver, Newton, Operator, Residual, Result, SparseMatrix,
    Vector, none_if_numerical,
};

use crate::algebra::{pseudo_inverse, singular};

/// How often the way from a known solution is halved before a solve counts as failed.
const MOST_HALVINGS: usize = 8;

/// A solution on the reference domain, with the map that takes it to the physical one.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Aligned {
    /// The physical parameters `μ`.
    pub parameter: Vector,
    /// The parameters `γ` of the map.
    pub map: Vector,
    /// The state `u`.
    pub state: Vector,
    /// Of a reduced solution, an indicator of its relative error: the norm that was minimized, over that of the state. It is no bound.
    /// Of any other, it is zero.
    pub indicator: f64,
}

impl Aligned {
    /// The solution, or a guess of it, with these parts.
    pub fn new(parameter: Vector, map: Vector, state: Vector) -> Self {
        Self { parameter, map, state, indicator: 0.0 }
    }

    pub(super) fn at<T>(&self, work: impl FnOnce(&At<'_>) -> Result<T>) -> Result<T> {
        work(&At::new(self.state.as_slice(), &[self.parameter.as_slice(), self.map.as_slice()].concat()))
    }
}

/// The steady equations `r(u, μ, γ) = 0` of a model on a mapped domain, with the map that keeps its fronts where they are in one
/// reference solution.
///
/// A linear basis needs very many modes for a front that moves with the parameters `μ`. On a reference domain that a map with the
/// parameters `γ` takes to the physical one, the front can stand still, and [a few modes](Self::reduce) are enough. The residual's
/// parameter is `μ` followed by `γ`, as `MeshMotion` of `invero-fem` makes it.
///
/// The map is found by template fitting. Let `T = ∂u/∂γ` at the reference solution `ū`, so that its columns are the shifts of the fronts.
/// Then `u` and `γ` solve `r(u, μ, γ) = 0` and `Tᵀ (u − ū) = 0`.
///
/// # References
/// Zahr (2021), which leaves open how the snapshots are aligned; see `docs/references.md`.
#[derive(Clone)]
#[doc(alias("registration", "feature tracking"))]
pub struct Alignment {
    pub(super) residual: Arc<dyn Residual>,
    solver: Arc<dyn LinearSolver>,
    reference: Aligned,
    /// The inverse of the Jacobian there.
    pub(super) inverse: Arc<dyn Inverse>,
    /// What frees each entry of the state of its part's units.
    pub(super) weights: Vector,
    /// The columns of `T`, orthonormal under those weights and then weighted.
    template: Block,
}

/// `∂r/∂γ`.
pub(super) fn map_jacobian(residual: &dyn Residual, point: &Aligned) -> Result<Block> {
    let whole = point.at(|at| residual.jacobian(at, Parameter))?;
    Ok(whole.block(0..whole.rows(), point.parameter.len()..whole.columns())?.to_dense())
}

pub(super) fn state_jacobian(residual: &dyn Residual, point: &Aligned) -> Result<SparseMatrix> {
    point.at(|at| residual.jacobian(at, State))
}

fn weighted(weights: &Vector, block: &Block) -> Block {
    block.map_with_location(|i, _, entry| entry * weights[i])
}

impl Alignment {
    /// Solves for the reference solution, with the parameters and the map of `guess`. It is best in the middle of the range of `μ`.
    ///
    /// # Errors
    /// `Size` unless the guess fits the residual. `Invalid` if that has auxiliary inputs or several experiments, or if the map's
    /// parameters do not each change the solution in a way of their own. `NotConverged` if Newton's method fails from the guess.
    pub fn new(
        residual: impl Residual + 'static,
        solver: impl LinearSolver + 'static,
        guess: Aligned,
    ) -> Result<Self> {
        Error::check_size("the residual", residual.size(State), residual.outputs())?;
        Error::check_size("the guess of the state", residual.size(State), guess.state.len())?;
        let size = guess.parameter.len() + guess.map.len();
        Error::check_size(
            "the list of the model's and the map's parameters",
            residual.size(Parameter),
            size,
        )?;
        if residual.experiments() != 1
            || residual.size(Auxiliary) > 0
            || guess.map.is_empty()
            || guess.parameter.is_empty()
        {
            return Err(Error::Invalid(
                "an alignment needs one experiment, no auxiliary input, and parameters of both the model and the map".into(),
            ));
        }
        let with = |state: &Vector| Aligned::new(guess.parameter.clone(), guess.map.clone(), state.clone());
        let value = |state: &Vector| with(state).at(|at| residual.value(at));
        let invert = |state: &Vector| {
            Ok(solver.prepare(&state_jacobian(&residual, &with(state))?)? as Arc<dyn Operator>)
        };
        let state = Newton::default().solve_with_inverse(
            "the reference solve",
            &value,
            &invert,
            guess.state.clone(),
        )?;
        let reference = with(&state);

        let inverse = solver.prepare(&state_jacobian(&residual, &reference)?)?;
        let weights = unit_weights(&state, residual.state_parts());
        let shifts = weighted(&weights, &inverse.solve(map_jacobian(&residual, &reference)?)?);
        let (directions, triangle) = dense::qr(&shifts);
        let is_idle = |k: &usize| !(triangle[(*k, *k)].abs() > 1e-8 * shifts.column(*k).norm());
        if let Some(k) = (0..shifts.ncols()).find(is_idle) {
            return Err(Error::Invalid(format!(
                "parameter {k} of the map changes the solution in no way that those before it do not"
            )));
        }
        let template = weighted(&weights, &directions);
        Ok(Self {
            residual: Arc::new(residual),
            solver: Arc::new(solver),
            reference,
            inverse,
            weights,
            template,
        })
    }

    /// The reference solution.
    pub fn reference(&self) -> &Aligned {
        &self.reference
    }

    pub(super) fn check(&self, parameter: &Vector) -> Result<()> {
        Error::check_size("the parameter", self.reference.parameter.len(), parameter.len())?;
        Error::check_finite("the parameter", parameter.as_slice())
    }

    /// Solves the full equations at `parameter`, from a solution `near` it. If that fails, it follows the way there in shorter strides.
    ///
    /// Since the fronts stand still, Newton's method converges from much further away than on a fixed mesh.
    ///
    /// # Errors
    /// What the last Newton solve fails with, as when a front leaves the domain.
    pub fn solve(&self, parameter: &Vector, near: &Aligned) -> Result<Aligned> {
        self.check(parameter)?;
        self.check(&near.parameter)?;
        Error::check_size("the guess of the map", self.reference.map.len(), near.map.len())?;
        Error::check_size("the guess of the state", self.weights.len(), near.state.len())?;
        let mut known = near.clone();
        let mut reached = 0.0;
        let mut stride = 1.0_f64;
        while reached < 1.0 {
            let next = (reached + stride).min(1.0);
            let solved =
                self.newton(Aligned { parameter: near.parameter.lerp(parameter, next), ..known.clone() });
            let is_shortest = stride < 0.5_f64.powi(MOST_HALVINGS as i32);
            match if is_shortest { Some(solved?) } else { none_if_numerical(solved)? } {
                Some(solved) => {
                    known = solved;
                    reached = next;
                }
                None => stride /= 2.0,
            }
        }
        Ok(known)
    }

    /// Newton's method on the state followed by the map.
    fn newton(&self, guess: Aligned) -> Result<Aligned> {
        let size = guess.state.len();
        let maps = guess.map.len();
        let point = |both: &Vector| {
            Aligned::new(
                guess.parameter.clone(),
                both.rows(size, maps).into_owned(),
                both.rows(0, size).into_owned(),
            )
        };
        let joined =
            |first: &Vector, second: &Vector| Vector::from([first.as_slice(), second.as_slice()].concat());
        let residual = |both: &Vector| {
            let point = point(both);
            let misfit = self.template.tr_mul(&(&point.state - &self.reference.state));
            Ok(joined(&point.at(|at| self.residual.value(at))?, &misfit))
        };
        // The bordered matrix is inverted by eliminating the state.
        let invert = |both: &Vector| {
            let point = point(both);
            let inverse = self.solver.prepare(&state_jacobian(&*self.residual, &point)?)?;
            let shifts = inverse.solve(map_jacobian(&*self.residual, &point)?)?;
            let schur = self.template.tr_mul(&shifts);
            let (schur_inverse, rank) = pseudo_inverse(&schur)?;
            if rank < maps {
                return Err(singular(&schur));
            }
            let template = self.template.clone();
            let solve = move |load: &Block| {
                let plain = inverse.solve(load.rows(0, size).into_owned())?;
                let of_map = &schur_inverse * (template.tr_mul(&plain) - load.rows(size, maps));
                Ok(dense::stacked(vec![plain - &shifts * &of_map, of_map]))
            };
            Ok(Arc::new(FnOperator::new(size + maps, solve)) as Arc<dyn Operator>)
        };
        let start = joined(&guess.state, &guess.map);
        Ok(point(&Newton::default().solve_with_inverse("the aligned solve", &residual, &invert, start)?))
    }

    /// `J̄⁻¹ r` under the weights, which is about the error of a state whose residual is `r`.
    pub(super) fn as_error(&self, residuals: Block) -> Result<Block> {
        Ok(weighted(&self.weights, &self.inverse.solve(residuals)?))
    }

    /// The same of the residual at a `point`.
    pub(super) fn error_at(&self, point: &Aligned) -> Result<Block> {
        self.as_error(as_block(point.at(|at| self.residual.value(at))?))
    }
}

/// For each entry of a `state`, the reciprocal of the root mean square of its part.
fn unit_weights(state: &Vector, parts: Vec<usize>) -> Vector {
    let parts = if parts.iter().sum::<usize>() == state.len() { parts } else { vec![state.len()] };
    let mut weights = Vec::new();
    for size in parts {
        let typical = state.rows(weights.len(), size).norm() / (size as f64).sqrt();
        weights.resize(weights.len() + size, if typical > 0.0 { typical.recip() } else { 1.0 });
    }
    weights.into()
}
