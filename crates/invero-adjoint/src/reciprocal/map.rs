//! The map itself.

use std::sync::{Arc, Mutex, PoisonError, Weak};

use invero_solvers::{
    Error, Lazy, LinearSolver, Mistake, Residual, Result, SparseMatrix, Team, Variable, Vector,
};

use super::fields::Fields;
use super::plan::Plan;
use super::shifts::Shifts;
use super::solution::Solved;
use super::transfer::{Mixing, Transfer};
use crate::local::{Context, Model, Role, Scope};
use crate::{Counts, Forward, Solution};

/// Solves once for a unit source at each of some points, and makes all readings and their whole Jacobian from those fields.
///
/// The residual is `K(m) u + M(m) u̇`, with symmetric matrices, no sources, and zero where it is prescribed. A reading
/// combines couplings `pₐᵀ Σₖ wₖ (K + sₖ M)⁻¹ p_b` between points. The [`Shifts`] make that a steady field, the field of a
/// point source in three dimensions, or the response to a source that is switched on.
///
/// A forward solve takes a factorization for each shift, and a block solve with a column for each point. Gradients and
/// Gauss-Newton Hessians take no solve at all. So this suits surveys, whose readings far outnumber their points.
///
/// [`Solution::state`] takes the number of a reading, and gives the field of that reading's sources.
pub struct Reciprocal {
    model: Arc<Model>,
    plan: Arc<Plan>,
    /// The latest solution. While it is still in use, asking for it again costs nothing, nor does its Jacobian.
    latest: Mutex<Weak<Solved>>,
}

impl Reciprocal {
    /// The map with these `readings`. `points` has a row `pᵀ` for each point, which is both what a sensor there reads
    /// of the state, and the load of a unit source there.
    ///
    /// # Errors
    /// `Invalid` if the residual is not linear in the state, if its matrices vary in time or by experiment, or if a reading
    /// names a point or a sum that does not exist. A solve fails in the same way if the residual is not symmetric or has a source.
    pub fn new(
        residual: impl Residual + 'static,
        points: SparseMatrix,
        shifts: Shifts,
        readings: &[Transfer],
    ) -> Result<Self> {
        let model = Model::new(Arc::new(residual), Arc::new(points.clone()), false)?;
        if model.part(Role::Residual).solve_scope() == Scope::Point || points.rows() == 0 {
            return Err(Error::Invalid(
                "reciprocity needs a point, and an equation that is linear in the state with coefficients that do not change in time"
                    .into(),
            ));
        }
        let mixing = Mixing::new(points.rows(), &shifts, readings)?;
        let plan = Plan {
            points,
            shifts,
            readings: readings.to_vec(),
            mixing,
            team: Team::default(),
            colouring: Lazy::default(),
        };
        Ok(Self { model: Arc::new(model), plan: Arc::new(plan), latest: Mutex::default() })
    }

    /// The same map with another linear solver than [`Automatic`](invero_solvers::Automatic).
    pub fn with_solver(&self, solver: impl LinearSolver + 'static) -> Self {
        let model = Model { solver: Arc::new(solver), ..self.model.renewed() };
        Self { model: Arc::new(model), plan: self.plan.clone(), latest: Mutex::default() }
    }

    /// This rank's term of the map, for a [`Summed`](crate::Summed) one: that of its share of the shifts, if it gets any. It
    /// then holds only their factors and fields. The ranks must make the same calls of their terms, as a sum does.
    pub fn part(&self, team: &Team) -> Result<Option<Self>> {
        let Plan { points, shifts, readings, .. } = &*self.plan;
        // A term has two shifts if it can, since their couplings show whether the matrices are positive definite.
        let terms = team.size().min(shifts.values.len() / 2).max(1);
        if team.rank() >= terms {
            return Ok(None);
        }
        let own: Vec<usize> = (team.rank()..shifts.values.len()).step_by(terms).collect();
        let shifts = Shifts {
            values: own.iter().map(|&k| shifts.values[k]).collect(),
            weights: shifts.weights.select_rows(&own),
        };
        let mixing = Mixing::new(points.rows(), &shifts, readings)?;
        let plan = Plan {
            points: points.clone(),
            shifts,
            readings: readings.clone(),
            mixing,
            team: if terms == team.size() { team.clone() } else { Team::default() },
            colouring: Lazy::default(),
        };
        Ok(Some(Self {
            model: Arc::new(self.model.renewed()),
            plan: Arc::new(plan),
            latest: Mutex::default(),
        }))
    }
}

impl Forward for Reciprocal {
    fn parameter_parts(&self) -> Vec<usize> {
        self.model.residual.parameter_parts()
    }

    fn mistakes(&self, parameter: &Vector) -> Result<Vec<Mistake>> {
        self.model.mistakes(parameter, Some(1.0))
    }

    fn size(&self, variable: Variable) -> usize {
        self.model.size(variable)
    }

    fn readings(&self) -> usize {
        self.plan.readings.len()
    }

    fn is_affine(&self) -> bool {
        self.model.is_affine_in(&[Variable::Parameter])
    }

    fn auxiliary(&self) -> &Vector {
        &self.model.auxiliary
    }

    fn solve_at(
        &self,
        parameter: &Vector,
        auxiliary: &Vector,
        _: Option<&dyn Solution>,
    ) -> Result<Arc<dyn Solution>> {
        let latest = || self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        let known = latest().upgrade();
        if let Some(known) = known.filter(|known| known.is_at(parameter, auxiliary)) {
            return Ok(known);
        }
        let context = Context::new(&self.model, parameter, auxiliary)?;
        let solved = Arc::new(Solved::new(Fields::new(&self.plan, context)?));
        *latest() = Arc::downgrade(&solved);
        Ok(solved)
    }

    fn counts(&self) -> Counts {
        self.model.counter.with(|counts| *counts)
    }
}
