//! The settings of a run.

use std::sync::Arc;

use invero_mesh::Position;
use invero_solvers::Interrupt;

use crate::Iteration;
use crate::sliding::Restraints;
use crate::sqp::Goal;

type Observer = Arc<dyn Fn(&Iteration) + Send + Sync>;

/// High-order implicit shock tracking, which moves the facets of a mesh onto the discontinuities of the solution.
///
/// Over the states `u` and the nodes `x` together, it solves
///
/// minimize `½ ‖R(u, x)‖² + ½ κ² ‖R_msh(x)‖²` subject to `r(u, x) = 0`.
///
/// Here `r` is the discontinuous Galerkin residual, `R` the same against polynomials of a higher degree, and `R_msh` the distortion of
/// the cells. The method is SQP with the Gauss-Newton Hessian plus `γ D`, a stiffness matrix of the mesh, and with a line search on the ℓ₁
/// merit function. A step is shortened where it would invert a cell or make a state unphysical. Crushed cells are removed on the way.
///
/// Residuals are measured in the flux through one cell of the first mesh, for a state that is as large as the variation of the
/// solution. So no setting depends on units. `docs/shock-tracking.md` has the details, and the departures from the source.
///
/// # References
/// Zahr (2021); see `docs/references.md`.
#[doc(alias("HOIST", "shock fitting"))]
#[derive(Clone)]
#[non_exhaustive]
pub struct Tracking {
    /// The degree `p` of the states, from 0 to 5.
    pub degree: usize,
    /// The degree `q` of the cells' maps, from 1 to 3.
    pub mesh_degree: usize,
    /// A solution is optimal if `‖∇L‖ ≤ optimality · ‖R‖ + feasibility`, or if `‖R‖ ≤ feasibility`.
    pub optimality: f64,
    /// It is feasible if `‖r‖ ≤ feasibility`.
    pub feasibility: f64,
    /// The most iterations of the last phase, in which the cells are fixed and those two conditions are to be met.
    pub max_iterations: usize,
    /// Cells with large residuals are split while there are fewer than this. By default none is.
    pub max_cells: usize,
    /// No more are split once the [error indicator](crate::Tracked::error_indicator) is below this.
    pub error_goal: f64,
    /// The ratios of `κ` to the root mean square of the cells' enriched residuals. The problem has local minima, so each of these gets
    /// an attempt of its own, in parallel. A large one keeps the cells regular, and a small one lets them reach further.
    pub balances: Vec<f64>,
    /// Stops the run when it is raised.
    pub interrupt: Interrupt,
    pub(crate) restraints: Restraints,
    pub(crate) observer: Option<Observer>,
}

impl Tracking {
    /// The settings for states of `degree` on cells whose maps have `mesh_degree`.
    pub fn new(degree: usize, mesh_degree: usize) -> Self {
        Self {
            degree,
            mesh_degree,
            optimality: 1e-2,
            feasibility: 1e-10,
            max_iterations: 90,
            max_cells: 0,
            error_goal: 0.0,
            balances: vec![1.0, 0.35],
            interrupt: Interrupt::default(),
            restraints: Restraints::default(),
            observer: None,
        }
    }

    pub(crate) fn goal(&self) -> Goal {
        Goal { optimality: self.optimality, feasibility: self.feasibility }
    }

    /// Holds the vertex at `point` in its place. Do so where the boundary's data jump, since a derivative cannot see that.
    ///
    /// An edge of the boundary between two such vertices is held too.
    pub fn with_fixed_point(mut self, point: Position) -> Self {
        self.restraints.points.push(point);
        self
    }

    /// Holds all nodes of the boundary `name`.
    pub fn with_fixed_boundary(mut self, name: &str) -> Self {
        self.restraints.held.push(name.to_owned());
        self
    }

    /// Lets nodes slide along the curved boundary `name`. `project` takes a point near the boundary onto it.
    ///
    /// Nodes slide along flat boundaries by themselves. Those of a curved one are held unless its shape is given here.
    pub fn with_curved_boundary(
        mut self,
        name: &str,
        project: impl Fn(Position) -> Position + Send + Sync + 'static,
    ) -> Self {
        self.restraints.surfaces.push((name.to_owned(), Arc::new(project)));
        self
    }

    /// Calls `observer` at each iterate of every attempt.
    pub fn with_observer(self, observer: impl Fn(&Iteration) + Send + Sync + 'static) -> Self {
        Self { observer: Some(Arc::new(observer)), ..self }
    }
}
