//! Answers are believed only after their residual has been computed.

use invero_solvers::eigen::{Eigenpairs, Rank};
use invero_solvers::{
    Block, Direct, Error, Identity, Iterative, LinearSolver, Method, Operator, SparseMatrix, Team, Vector,
    dense, krylov, random,
};

use crate::{grid, relative};

#[test]
fn a_penalty_row_does_not_hide_the_others() {
    for (method, drift) in [(Method::Cg, 0.0), (Method::Gmres, 0.1), (Method::Bicgstab, 0.1)] {
        for penalty in [1e8, 1e14, 1e20] {
            let penalties = Vector::from_fn(900, |i, _| if i < 30 { penalty } else { 0.0 });
            let matrix = grid([30, 30, 1], 0.5, drift, 1)
                .plus(1.0, &SparseMatrix::from_diagonal(penalties.as_slice()).unwrap())
                .unwrap();
            let load = dense::as_block(penalties.add_scalar(0.3));
            let expected = Direct::new().prepare(&matrix).unwrap().apply(&load).unwrap();
            let found = Iterative::new().method(method).prepare(&matrix).unwrap().apply(&load).unwrap();
            assert!(
                relative(&found, &expected) < 1e-8,
                "{method:?}, {penalty:e}: {}",
                relative(&found, &expected)
            );
        }
    }
}

#[test]
fn a_solver_that_returns_its_right_hand_side_is_found_out() {
    let matrix = grid([5, 5, 1], 0.5, 0.0, 1);
    let sizes: Vec<f64> = (0..25).map(|i| matrix.row(i).map(|entry| entry.1.abs()).sum()).collect();
    let load = random::normal(25, 0..1, 2);
    let outcome = krylov::verified("a liar", &matrix, &sizes, &load, load.clone(), 1e-10, Ok);
    assert!(matches!(outcome, Err(Error::Stagnation { method: "a liar", .. })));
}

#[test]
fn eigenvalues_near_one_survive_beside_huge_ones() {
    let singular = Vector::from_vec(vec![1e10, 1e5, 3.0, 0.5]);
    let [left, right] = [(40, 1), (4, 2)].map(|(rows, seed)| dense::qr(&random::normal(rows, 0..4, seed)).0);
    let root = &left * Block::from_diagonal(&singular) * right.transpose();
    let pairs = Eigenpairs::of_outer_product(root, &Identity(40), Rank::Fixed(10), Team::ALONE).unwrap();
    assert!(pairs.values().component_div(&singular.component_mul(&singular)).add_scalar(-1.0).amax() < 1e-4);

    // Along the first, the inverse is 10⁻²⁰ of the identity, and a plain difference would leave only rounding error.
    let first = dense::columns(pairs.vectors(), 0..1);
    assert!((first.dot(&pairs.inverse_of_sum(&Identity(40), &first).unwrap()) / 1e-20 - 1.0).abs() < 1e-3);
}

#[test]
fn the_debug_output_of_a_failed_solve_is_a_line() {
    let error = Error::NotConverged { method: "CG", residuals: vec![0.5; 1000] };
    assert_eq!(format!("{error:?}"), error.to_string());
}
