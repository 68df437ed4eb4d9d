use invero_solvers::eigen::{Eigenpairs, Randomized, Rank};
use invero_solvers::estimate::{low_rank_diagonal, stochastic_diagonal};
use invero_solvers::{Block, Cholesky, Team, Vector, dense, random};

use crate::{grid, relative};

/// A pencil with the given eigenvalues and otherwise zeros: `A`, `B`, and `B V`.
fn pencil(values: &[f64]) -> (Block, invero_solvers::SparseMatrix, Block) {
    let b = grid([14, 14, 1], 0.01, 0.0, 1);
    let duals = b.to_dense().cholesky().unwrap().l() * dense::qr(&random::normal(196, 0..values.len(), 2)).0;
    (&duals * Block::from_diagonal(&Vector::from_column_slice(values)) * duals.transpose(), b, duals)
}

fn solve(values: &[f64], rank: Rank, passes: usize) -> Vector {
    let (a, b, _) = pencil(values);
    let mut solver = Randomized::new(rank);
    solver.passes = passes;
    let pairs = solver.solve(&a, &Cholesky::new(&b).unwrap()).unwrap();
    let count = pairs.values().len();
    assert!((pairs.vectors().transpose() * pairs.duals() - Block::identity(count, count)).norm() < 1e-10);
    assert!((b.to_dense() * pairs.vectors() - pairs.duals()).norm() <= 1e-9 * pairs.duals().norm());
    pairs.values().clone()
}

#[test]
fn each_pass_sharpens_a_decaying_spectrum() {
    let values: Vec<f64> = (1..150).map(|k| 1e4 / f64::from(k).powi(4)).collect();
    let error = |passes| {
        let found = solve(&values, Rank::Fixed(20), passes);
        (0..10).map(|k| (found[k] / values[k] - 1.0).abs()).fold(0.0, f64::max)
    };
    assert!(error(1) < 0.3 && error(2) < 1e-3 && error(3) < 1e-6, "{} {} {}", error(1), error(2), error(3));
}

#[test]
fn low_rank_and_negative_eigenvalues_are_survived() {
    for passes in [1, 2] {
        let found = solve(&[50.0, 2.0, -0.5, -30.0], Rank::Fixed(10), passes);
        assert!((found[0] - 50.0).abs() < 1e-7 && (found[1] - 2.0).abs() < 1e-7);
        assert!(found.iter().skip(2).all(|value| value.abs() < 1e-7));
        let all = solve(&[50.0, 2.0, -0.5, -30.0], Rank::Fixed(500), passes);
        assert!(all.len() == 196 && (all[195] + 30.0).abs() < 1e-5);
        assert_eq!(solve(&[0.0], Rank::Fixed(3), passes).as_slice(), [0.0; 3]);
    }
}

#[test]
fn a_threshold_chooses_the_rank() {
    let values: Vec<f64> = (0..150).map(|k| 1e5 * 0.8_f64.powi(k)).collect();
    let expected = values.iter().filter(|&&value| value > 0.1).count();
    assert_eq!(solve(&values, Rank::Above { threshold: 0.1, most: 1000 }, 2).len(), expected);
    assert_eq!(solve(&values, Rank::Above { threshold: 0.1, most: 7 }, 2).len(), 7);
}

#[test]
fn an_outer_product_has_exact_eigenpairs() {
    let (_, b, duals) = pencil(&[1.0; 3]);
    let root =
        duals * Block::from_row_slice(3, 4, &[3.0, 0.0, 0.0, 4.0, 0.0, 2.0, 0.0, 0.0, 0.0, 0.0, 0.1, 0.0]);
    let pairs =
        Eigenpairs::of_outer_product(root, &Cholesky::new(&b).unwrap(), Rank::Fixed(9), Team::ALONE).unwrap();
    assert!((pairs.values() - Vector::from_vec(vec![25.0, 4.0, 0.01])).norm() < 1e-10);
}

#[test]
fn diagonal_estimates_approach_the_diagonal() {
    let inverse = grid([14, 14, 1], 0.05, 0.0, 1).to_dense().try_inverse().unwrap();
    let covariance = &inverse * &inverse;
    let error = |estimate| relative(&dense::as_block(estimate), &dense::as_block(covariance.diagonal()));
    let few = stochastic_diagonal(&covariance, 100, 1);
    let many = stochastic_diagonal(&covariance, 40_000, 1);
    let few = error(few.unwrap());
    let many = error(many.unwrap());
    assert!(many < 0.1 && many < few / 3.0, "{few} {many}");
    assert!(error(low_rank_diagonal(&covariance, 80, 1).unwrap()) < 0.01);
}
