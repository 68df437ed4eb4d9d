use invero_solvers::krylov::{Solution, Stopping, bicgstab, cg, fgmres, gmres, lsqr, minres};
use invero_solvers::precondition::{Jacobi, Triangular};
use invero_solvers::{Block, Cholesky, Error, FnOperator, Identity, Operator, Result, SparseMatrix, random};
use proptest::prelude::*;

use crate::{grid, relative, seeded};

type Solver = fn(&dyn Operator, &dyn Operator, &Block, Stopping) -> Result<Solution>;

const SYMMETRIC: [Solver; 2] = [cg, minres];
const GENERAL: [Solver; 3] =
    [bicgstab, |a, m, b, stop| gmres(a, m, b, 12, stop), |a, m, b, stop| fgmres(a, m, b, 12, stop)];

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn every_method_matches_dense_algebra(side in 1..9_usize, columns in 0..11_usize, seed in 0..999_u64, drift in prop_oneof![Just(0.0), 0.1..0.8]) {
        let matrix = grid([side, 5, 2], 0.7, drift, seed);
        // The columns differ in size and in difficulty, and one is zero.
        let b = random::normal(10 * side, 0..columns, seed)
            .map_with_location(|i, j, value| if j == 1 || j == 2 && i > 0 { 0.0 } else { value * 1e50_f64.powi(j as i32 - 5) });
        let expected = matrix.to_dense().lu().solve(&b).unwrap();
        for solver in GENERAL.iter().chain(SYMMETRIC.iter().filter(|_| drift == 0.0)) {
            for stopping in [Stopping::new(1e-11, 5000), Stopping::estimated(1e-11, 5000)] {
                let solution = solver(&matrix, &Jacobi::new(&matrix).unwrap(), &b, stopping).unwrap();
                prop_assert_eq!(solution.residuals.len(), solution.iterations + 1);
                for j in 0..columns {
                    prop_assert!((solution.x.column(j) - expected.column(j)).amax() <= 1e-8 * expected.column(j).amax());
                }
            }
        }
    }

    #[test]
    fn lsqr_finds_the_shortest_least_squares_solution(rows in 1..25_usize, columns in 1..25_usize, rank in 1..12_usize, damping in prop_oneof![Just(0.0), 0.1..3.0]) {
        let matrix = random::normal(rows, 0..rank, 1) * random::normal(rank, 0..columns, 2);
        let b = random::normal(rows, 0..3, 3);
        let normal = matrix.tr_mul(&matrix) + Block::identity(columns, columns) * damping * damping;
        let expected = normal.pseudo_inverse(1e-9).unwrap() * matrix.tr_mul(&b);
        prop_assert!(relative(&lsqr(&matrix, &b, damping, Stopping::new(1e-12, 500)).unwrap().x, &expected) < 1e-6);
    }
}

#[test]
fn a_good_preconditioner_saves_iterations() {
    let matrix = grid([20, 20, 1], 0.05, 0.0, 1);
    let b = random::normal(400, 0..4, 2);
    let near = Cholesky::new(&grid([20, 20, 1], 0.1, 0.0, 1)).unwrap();
    for solver in SYMMETRIC.iter().chain(&GENERAL) {
        let count = |preconditioner| {
            solver(&matrix, preconditioner, &b, Stopping::new(1e-10, 9000)).unwrap().iterations
        };
        assert!(count(&near) <= 12 && count(&Identity(400)) > 80);
    }
}

#[test]
fn minres_solves_indefinite_systems_and_flexible_gmres_takes_an_inner_iteration() {
    let matrix = grid([12, 12, 1], -2.0, 0.0, 1);
    let b = random::normal(144, 0..2, 2);
    let solution = minres(&matrix, &Identity(144), &b, Stopping::new(1e-10, 2000)).unwrap();
    assert!(relative(&matrix.apply(&solution.x).unwrap(), &b) < 1e-10);

    let matrix = grid([12, 12, 1], 0.1, 0.5, 1);
    let sweep = Triangular::gauss_seidel(&matrix).unwrap();
    let inner = FnOperator::new(144, |b| Ok(bicgstab(&matrix, &sweep, b, Stopping::new(0.1, 99))?.x));
    let solution = fgmres(&matrix, &inner, &b, 30, Stopping::new(1e-10, 12)).unwrap();
    assert!(relative(&matrix.apply(&solution.x).unwrap(), &b) < 1e-10);
}

#[test]
fn each_failure_has_its_own_error_with_the_history() {
    let b = random::normal(400, 0..1, 2);
    let identity = Identity(400);
    let stopping = Stopping::new(1e-8, 500);
    let definite = grid([20, 20, 1], 0.1, 0.0, 1);
    let indefinite = grid([20, 20, 1], -2.0, 0.0, 1);
    let failure = cg(&indefinite, &identity, &b, stopping).unwrap_err();
    assert!(matches!(&failure, Error::Indefinite { what: "matrix", residuals, .. } if residuals.len() > 1));
    let negative = definite.clone().scaled(-1.0);
    assert!(matches!(
        minres(&definite, &negative, &b, stopping),
        Err(Error::Indefinite { what: "preconditioner", .. })
    ));

    for solver in SYMMETRIC.iter().chain(&GENERAL) {
        let failure = solver(&definite, &identity, &b, Stopping::new(1e-8, 3)).unwrap_err();
        assert!(
            matches!(&failure, Error::NotConverged { residuals, .. } if residuals.len() == 4),
            "{failure}"
        );
        let failure = solver(&definite, &Cholesky::new(&definite).unwrap(), &b, Stopping::new(1e-30, 9999))
            .unwrap_err();
        assert!(matches!(&failure, Error::Stagnation { residuals, .. } if residuals.len() < 99), "{failure}");
        assert!(solver(&definite, &Identity(3), &b, stopping).is_err_and(|failure| !failure.is_numerical()));
        assert!(matches!(
            solver(&definite, &identity, &(&b * f64::NAN), stopping),
            Err(Error::NotFinite { .. })
        ));
    }
    let zero = SparseMatrix::zeros(400, 400).unwrap();
    for solver in GENERAL.iter().chain([&SYMMETRIC[1]]) {
        assert!(matches!(solver(&zero, &identity, &b, stopping), Err(Error::Breakdown { .. })));
    }
    // Restarted GMRES gains nothing on a cyclic shift.
    let shift = SparseMatrix::from_triplets(400, 400, (0..400).map(|i| ((i + 1) % 400, i, 1.0))).unwrap();
    let failure = gmres(&shift, &identity, &Block::identity(400, 1), 10, stopping).unwrap_err();
    assert!(matches!(&failure, Error::Stagnation { residuals, .. } if *residuals == [1.0; 11]), "{failure}");
    assert!(
        lsqr(&FnOperator::new(400, |x| Ok(x.clone())), &b, 0.0, stopping)
            .unwrap_err()
            .to_string()
            .contains("transpose")
    );
}
