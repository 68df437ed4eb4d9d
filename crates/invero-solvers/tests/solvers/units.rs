//! Coupled systems whose parts differ in size by many decades.

use invero_solvers::krylov::Stopping;
use invero_solvers::{
    Balanced, Block, Direct, Iterative, LinearSolver, Newton, NonlinearSystem, Operator, Result,
    SparseMatrix, Vector, random,
};
use proptest::prelude::*;

use crate::{relative, seeded};

const PRIMAL: usize = 60;
const CONSTRAINTS: usize = 20;

/// A saddle point whose first unknown is prescribed, with each row and column of a part times that part's unit.
fn saddle(units: [f64; 2]) -> SparseMatrix {
    let mut entries = vec![(0, 0, 1.0)];
    for i in 1..PRIMAL {
        let neighbours = [(i - 1, -1.0), (i, 2.5), (i + 1, -1.2)].into_iter().filter(|own| own.0 < PRIMAL);
        entries.extend(neighbours.map(|(j, value)| (i, j, value * units[0] * units[0])));
    }
    for (k, (offset, value)) in (0..CONSTRAINTS).flat_map(|k| [(k, (1, 1.0)), (k, (2, -0.5))]) {
        let value = value * units[0] * units[1];
        entries.extend([(PRIMAL + k, 3 * k + offset, value), (3 * k + offset, PRIMAL + k, value)]);
    }
    SparseMatrix::from_triplets(PRIMAL + CONSTRAINTS, PRIMAL + CONSTRAINTS, entries).unwrap()
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn a_balanced_solve_is_as_good_in_any_units(exponents in [-14..14, -14..14], seed in 0..100_u64) {
        let units = exponents.map(|exponent: i32| 10_f64.powi(exponent));
        let matrix = saddle(units);
        let in_units = |x: &Block, power: i32| x.map_with_location(|i, _, entry| entry * units[usize::from(i >= PRIMAL)].powi(power));
        let mut wanted = random::normal(matrix.rows(), 0..2, seed);
        wanted.row_mut(0).fill(0.0);
        let x = in_units(&wanted, -1);
        let parts = vec![PRIMAL, CONSTRAINTS];
        let solvers: [Box<dyn LinearSolver>; 2] = [
            Box::new(Balanced::new(Direct::new(), parts.clone())),
            Box::new(Balanced::new(Iterative::new().stopping(Stopping::estimated(1e-12, 500)), parts)),
        ];
        for solver in solvers {
            let inverse = solver.prepare(&matrix).unwrap();
            let found = inverse.solve(matrix.apply(&x).unwrap()).unwrap();
            prop_assert!(relative(&in_units(&found, 1), &wanted) < 1e-8);
            // The transposed problem's first unknown is a reaction, in other units.
            let mut found = inverse.solve_transposed(matrix.apply_transposed(&x).unwrap()).unwrap();
            found.row_mut(0).fill(0.0);
            prop_assert!(relative(&in_units(&found, 1), &wanted) < 1e-8);
        }
    }
}

/// `T² = 300²`, a trace `c` with `(c / 10⁻¹⁵)³ = 8`, and a third unknown that is nothing but the rounding of the first.
struct Trace;

impl NonlinearSystem for Trace {
    fn residual(&self, u: &Vector) -> Result<Vector> {
        Ok(Vector::from_vec(vec![
            u[0] * u[0] - 9e4,
            (1e15 * u[1]).powi(3) - 8.0,
            u[2] + (u[0] / 7.0 * 7.0 - u[0]),
        ]))
    }

    fn jacobian(&self, u: &Vector) -> Result<SparseMatrix> {
        SparseMatrix::from_diagonal(&[2.0 * u[0], 3e45 * u[1] * u[1], 1.0])
    }

    fn parts(&self) -> Vec<usize> {
        vec![1; 3]
    }
}

#[test]
fn newton_converges_in_a_part_that_is_lost_in_the_norm_of_the_whole() {
    let guess = Vector::from_vec(vec![301.0, 4e-14, 0.0]);
    let root = Newton::default().solve(&Trace, &Direct::new(), guess, None).unwrap();
    assert!(
        (root[0] - 300.0).abs() < 1e-9 && (root[1] / 2e-15 - 1.0).abs() < 1e-9 && root[2].abs() < 1e-12,
        "{root}"
    );
}
