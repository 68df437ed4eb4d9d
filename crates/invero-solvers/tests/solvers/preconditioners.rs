use invero_solvers::krylov::{Stopping, cg, gmres, minres};
use invero_solvers::precondition::{Chebyshev, Jacobi, Multigrid, SaddlePoint, Triangular};
use invero_solvers::{Block, Cholesky, Coarsening, Identity, Operator, SparseMatrix, random};
use proptest::prelude::*;

use crate::{grid, relative, seeded};

fn all(matrix: &SparseMatrix) -> [Box<dyn Operator>; 5] {
    [
        Box::new(Jacobi::new(matrix).unwrap()),
        Box::new(Triangular::gauss_seidel(matrix).unwrap()),
        Box::new(Triangular::incomplete_lu(matrix).unwrap()),
        Box::new(Chebyshev::new(matrix.clone(), 6).unwrap()),
        Box::new(Multigrid::new(matrix, &Coarsening::default()).unwrap()),
    ]
}

fn passes_dot_product_test(operator: &dyn Operator, tolerance: f64) -> bool {
    let [x, y] = [1, 2].map(|seed| random::normal(operator.shape().0, 0..3, seed));
    relative(&y.tr_mul(&operator.apply(&x).unwrap()), &operator.apply_transposed(&y).unwrap().tr_mul(&x))
        < tolerance
}

proptest! {
    #![proptest_config(seeded(10))]

    #[test]
    fn transposes_pass_the_dot_product_test(side in 2..40_usize, seed in 0..999_u64) {
        for (k, operator) in all(&grid([side, 30, 2], 0.1, 0.3, seed)).iter().enumerate() {
            prop_assert!(passes_dot_product_test(&**operator, if k == 4 { 1e-4 } else { 1e-11 }), "{k}");
        }
    }

    #[test]
    fn an_incomplete_factorization_is_exact_on_the_pattern(side in 1..7_usize, seed in 0..999_u64, drift in prop_oneof![Just(0.0), Just(0.2)]) {
        let matrix = grid([side, 4, 2], 0.5, drift, seed);
        let n = 8 * side;
        let factor = if drift == 0.0 { Triangular::incomplete_cholesky(&matrix) } else { Triangular::incomplete_lu(&matrix) };
        let product = factor.unwrap().apply(&Block::identity(n, n)).unwrap().try_inverse().unwrap();
        prop_assert!((0..n).all(|i| matrix.row(i).all(|(j, value)| (product[(i, j)] - value).abs() < 1e-9)));
    }
}

#[test]
fn each_saves_iterations_in_the_order_of_its_strength() {
    let matrix = grid([60, 60, 1], 1e-3, 0.0, 1);
    let b = random::normal(3600, 0..1, 2);
    let count = |preconditioner: &dyn Operator| {
        cg(&matrix, preconditioner, &b, Stopping::new(1e-8, 9999)).unwrap().iterations
    };
    let counts: Vec<_> =
        [count(&Identity(3600))].into_iter().chain(all(&matrix).iter().map(|own| count(&**own))).collect();
    assert!(counts.is_sorted_by(|a, b| a > b) && counts[5] < 25, "{counts:?}");
}

#[test]
fn incomplete_cholesky_shifts_past_a_negative_pivot_and_refuses_other_matrices() {
    // Kershaw's matrix is positive definite, yet its plain incomplete factorization is not.
    let off = [(0, 1, -2.0), (1, 2, -2.0), (2, 3, -2.0), (0, 3, 2.0)];
    let entries =
        off.into_iter().flat_map(|(i, j, a)| [(i, j, a), (j, i, a)]).chain((0..4).map(|i| (i, i, 3.0)));
    let factor =
        Triangular::incomplete_cholesky(&SparseMatrix::from_triplets(4, 4, entries).unwrap()).unwrap();
    assert!(factor.apply(&Block::identity(4, 4)).unwrap().cholesky().is_some());
    let message = |matrix| Triangular::incomplete_cholesky(&matrix).unwrap_err().to_string();
    assert!(message(grid([3, 3, 1], 1.0, 0.2, 1)).contains("symmetric"));
    assert!(message(SparseMatrix::from_diagonal(&[1.0, 0.0]).unwrap()).contains("row 1"));
}

#[test]
fn exact_blocks_solve_a_saddle_point_system_in_two_or_three_steps() {
    let top = grid([8, 8, 1], 0.3, 0.0, 1);
    let ties = random::normal(64, 0..9, 2);
    let mut whole = Block::zeros(73, 73);
    whole.view_mut((0, 0), (64, 64)).copy_from(&top.to_dense());
    whole.view_mut((0, 64), (64, 9)).copy_from(&ties);
    whole.view_mut((64, 0), (9, 64)).copy_from(&ties.transpose());
    let inverse = || Cholesky::new(&top).unwrap();
    let schur = ties.tr_mul(&inverse().apply(&ties).unwrap()).try_inverse().unwrap();
    let b = random::normal(73, 0..2, 3);
    let stopping = Stopping::new(1e-9, 50);

    assert_eq!(
        minres(&whole, &SaddlePoint::diagonal(inverse(), schur.clone()), &b, stopping).unwrap().iterations,
        3
    );
    let coupling =
        SparseMatrix::from_rows(64, 9, |i, row| row.extend((0..9).map(|j| (j, ties[(i, j)])))).unwrap();
    let triangular = SaddlePoint::triangular(inverse(), schur, coupling).unwrap();
    assert_eq!(gmres(&whole, &triangular, &b, 9, stopping).unwrap().iterations, 2);
    assert!(passes_dot_product_test(&triangular, 1e-11));
}
