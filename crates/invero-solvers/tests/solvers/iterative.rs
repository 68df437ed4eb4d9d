use invero_solvers::krylov::{Stopping, cg, gmres};
use invero_solvers::{
    Cholesky, Direct, Error, Identity, Newton, NonlinearSystem, Operator, Result, SparseMatrix, Vector,
    random,
};

use crate::{grid, relative};

#[test]
fn cg_solves_blocks_and_profits_from_a_preconditioner() {
    let matrix = grid([20, 20, 1], 0.05, 0.0, 1);
    let mut b = random::normal(400, 0..4, 2);
    b.column_mut(1).fill(0.0);
    let stopping = Stopping::new(1e-11, 1000);
    let plain = cg(&matrix, &Identity(400), &b, stopping).unwrap();
    let helped = cg(&matrix, &Cholesky::new(&grid([20, 20, 1], 0.1, 0.0, 1)).unwrap(), &b, stopping).unwrap();
    assert!(relative(&matrix.apply(&plain.x).unwrap(), &b) < 1e-10);
    assert!(relative(&helped.x, &plain.x) < 1e-9);
    assert!(helped.iterations <= 12 && plain.iterations > 100);
}

#[test]
fn failures_are_errors() {
    let (b, identity) = (random::normal(400, 0..1, 2), Identity(400));
    let result = cg(&grid([20, 20, 1], -2.0, 0.0, 1), &identity, &b, Stopping::new(1e-8, 500));
    assert!(matches!(result, Err(Error::NotPositiveDefinite { .. })));
    let result = cg(&grid([20, 20, 1], 0.1, 0.0, 1), &identity, &b, Stopping::new(1e-8, 3));
    assert!(matches!(result, Err(Error::NotConverged { residuals, .. }) if residuals.len() == 4));
    let result = gmres(&SparseMatrix::zeros(400, 400).unwrap(), &identity, &b, 5, Stopping::new(1e-8, 9));
    assert!(matches!(result, Err(Error::NotConverged { residuals, .. }) if residuals[9] == 1.0));
}

#[test]
fn gmres_solves_unsymmetric_blocks_across_restarts() {
    let (matrix, b) = (grid([15, 15, 1], 1.0, 0.8, 1), random::normal(225, 0..3, 2));
    for restart in [10, 300] {
        let solution = gmres(&matrix, &Identity(225), &b, restart, Stopping::new(1e-11, 2000)).unwrap();
        assert!(relative(&solution.x, &matrix.to_dense().lu().solve(&b).unwrap()) < 1e-9);
    }
}

/// One equation, as its value and slope.
struct Scalar(fn(f64) -> (f64, f64));

impl NonlinearSystem for Scalar {
    fn residual(&self, state: &Vector) -> Result<Vector> {
        Ok(state.map(|u| self.0(u).0))
    }
    fn jacobian(&self, state: &Vector) -> Result<SparseMatrix> {
        SparseMatrix::from_diagonal(&[self.0(state[0]).1])
    }
}

#[test]
fn damping_rescues_newton_where_full_steps_diverge_or_leave_the_domain() {
    let solve = |system, guess| {
        Newton::default().solve(&Scalar(system), &Direct::new(), Vector::from_element(1, guess), None)
    };
    let root = solve(|u| ((u - 1.0).atan(), 1.0 / (1.0 + (u - 1.0).powi(2))), 20.0).unwrap();
    assert!((root[0] - 1.0).abs() < 1e-11);
    let root = solve(|u| (u.ln() - 1.0, 1.0 / u), 100.0).unwrap();
    assert!((root[0] - 1.0_f64.exp()).abs() < 1e-10);
    let message = solve(|u| (u * u + 1.0, 2.0 * u), 0.7).unwrap_err().to_string();
    assert!(message.contains("did not converge: the residual is 1.0"), "{message}");
}
