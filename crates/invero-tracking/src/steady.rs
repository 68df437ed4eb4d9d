//! The steady state on a fixed mesh, by pseudo-transient continuation.

use invero_fem::{Formulation, Pde, PdeBuilder, Space};
use invero_mesh::Mesh;
use invero_solvers::{
    self as solvers, At, Direct, Function, Interrupt, LinearSolver, Residual, SparseMatrix, Variable, Vector,
    none_if_numerical,
};

use crate::{Error, Result, Solution};

/// The most steps in pseudo-time.
const MAX_STEPS: usize = 400;

/// The residual that ends the steps, relative to the fluxes.
const TOLERANCE: f64 = 1e-11;

/// The discontinuous Galerkin equations on one mesh.
pub(crate) struct Steady<'a> {
    pub equations: &'a dyn Formulation,
    pub pde: Pde,
    pub interrupt: &'a Interrupt,
}

/// Where the steps in pseudo-time ended.
pub(crate) struct Relaxed {
    pub state: Vector,
    /// The scaled residual at the start and after each step.
    pub residuals: Vec<f64>,
}

impl Relaxed {
    /// The state, if it is steady.
    pub fn converged(self) -> solvers::Result<Vector> {
        if self.residuals.last().is_some_and(|&residual| residual <= TOLERANCE) {
            return Ok(self.state);
        }
        Err(solvers::Error::NotConverged {
            method: "pseudo-transient continuation",
            residuals: self.residuals,
        })
    }
}

/// The solution of degree 0, which smears every shock but cannot oscillate. It is only a start, so it need not have converged.
pub(crate) fn first_order(
    equations: &dyn Formulation,
    mesh: &Mesh,
    interrupt: &Interrupt,
) -> Result<Solution> {
    if !mesh.shape().is_simplex() || mesh.dimension() != mesh.shape().dimension() {
        return Err(Error::Invalid(
            "the mesh must have intervals on a line, triangles in a plane, or tetrahedra".into(),
        ));
    }
    let space = Space::discontinuous(mesh, 0)?;
    let mut pde = PdeBuilder::new(mesh);
    equations.declare(&mut pde, &space);
    let steady = Steady { equations, pde: pde.build()?, interrupt };
    let guess = steady.pde.initial_state(&At::new(&[], &[]))?;
    Ok(Solution::from_nodal(&space, steady.relax(guess, &[])?.state.as_slice())?)
}

impl Steady<'_> {
    /// Takes backward Euler steps `(Λ/c + J) δ = r`, where `Λ` has the size of the Jacobian's diagonal in each row. The Courant
    /// number `c` grows while the steps are good, so that they end as Newton's method.
    pub fn relax(&self, mut state: Vector, parameter: &[f64]) -> Result<Relaxed> {
        let mut courant = 1.0;
        let scales = self.equations.scales();
        let nodes = state.len() / scales.len().max(1);
        solvers::Error::check_size("the state", nodes * scales.len(), state.len())?;
        let solver = self.interrupt.watching(Direct::new());
        let Some(mut residual) = self.residual(&state, parameter, nodes)? else {
            return Err(Error::Invalid(
                "the first guess or a boundary value is not a physical state, or has no finite flux".into(),
            ));
        };
        let mut residuals = Vec::new();
        for _ in 0..MAX_STEPS {
            let jacobian = self.pde.jacobian(&At::new(state.as_slice(), parameter), Variable::State)?;
            // In scaled states, the largest entry of a node's rows is the speed of its waves times an area.
            let mut speeds = vec![0.0_f64; nodes];
            for i in 0..state.len() {
                let scaled =
                    jacobian.row(i).map(|(j, entry)| entry.abs() * scales[j / nodes] / scales[i / nodes]);
                speeds[i % nodes] = scaled.fold(speeds[i % nodes], f64::max);
            }
            let mean_speed = speeds.iter().sum::<f64>() / nodes as f64;
            let size = |vector: &Vector| {
                let squares = vector.iter().enumerate().map(|(i, entry)| (entry / scales[i / nodes]).powi(2));
                (squares.sum::<f64>() / state.len() as f64).sqrt() / mean_speed
            };
            let before = size(&residual);
            residuals.push(before);
            if before <= TOLERANCE || courant < 1e-6 {
                break;
            }
            let inertia: Vec<f64> = (0..state.len()).map(|i| speeds[i % nodes] / courant).collect();
            let matrix = jacobian.plus(1.0, &SparseMatrix::from_diagonal(&inertia)?)?;
            let step =
                none_if_numerical(solver.prepare(&matrix).and_then(|inverse| inverse.apply_to(&residual)))?;
            let trial = step.map(|step| &state - step);
            let value =
                trial.as_ref().map(|trial| self.residual(trial, parameter, nodes)).transpose()?.flatten();
            match trial.zip(value) {
                Some((trial, value)) if size(&value) < 2.0 * before => {
                    courant *= (1.5 * before / size(&value)).clamp(0.75, 10.0);
                    state = trial;
                    residual = value;
                }
                _ => courant /= 4.0,
            }
        }
        Ok(Relaxed { state, residuals })
    }

    /// The residual, if the state is physical at every node.
    fn residual(&self, state: &Vector, parameter: &[f64], nodes: usize) -> Result<Option<Vector>> {
        let at_node = |node: usize| Vec::from_iter(state.iter().skip(node).step_by(nodes).copied());
        if !(0..nodes).all(|node| self.equations.admits(&at_node(node))) {
            return Ok(None);
        }
        let residual = self.pde.value(&At::new(state.as_slice(), parameter))?;
        Ok(residual.iter().all(|entry| entry.is_finite()).then_some(residual))
    }
}
