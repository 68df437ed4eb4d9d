use invero_solvers::{Direct, Newton, NonlinearSystem, Result, SparseMatrix, Vector};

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
