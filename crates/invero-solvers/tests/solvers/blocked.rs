use invero_solvers::precondition::BlockIlu;
use invero_solvers::{BlockIterative, BlockSparse, Error, LinearSolver, Operator, SparseMatrix, random};
use proptest::prelude::*;

use crate::{grid, relative, seeded};

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn blocks_multiply_and_solve_as_the_dense_matrix_does(count in 1..20_usize, seed in 0..100_u64) {
        let matrix = grid([4, 3, 3], 1.0, 0.3, seed);
        let groups: Vec<usize> = (0..36).map(|unknown| 3 * (unknown * 7 % count)).collect();
        let blocks = BlockSparse::new(&matrix, &groups).unwrap();
        let dense = matrix.to_dense();
        let x = random::normal(36, 0..3, seed);
        prop_assert!(relative(&blocks.apply(&x).unwrap(), &(&dense * &x)) < 1e-14);
        prop_assert!(relative(&blocks.apply_transposed(&x).unwrap(), &dense.tr_mul(&x)) < 1e-14);

        let factors = BlockIlu::new(blocks).unwrap();
        let y = random::normal(36, 3..6, seed);
        let forward = factors.apply(&x).unwrap().dot(&y);
        prop_assert!((forward - factors.apply_transposed(&y).unwrap().dot(&x)).abs() < 1e-12);

        let inverse = BlockIterative::new(groups).prepare(&matrix).unwrap();
        prop_assert!(relative(&inverse.solve(&dense * &x).unwrap(), &x) < 1e-10);
        prop_assert!(relative(&inverse.solve_transposed(dense.tr_mul(&x)).unwrap(), &x) < 1e-10);
    }
}

#[test]
fn a_chain_of_blocks_is_factored_exactly_and_a_singular_block_is_named() {
    let matrix = grid([12, 1, 1], 0.1, 0.3, 1);
    let groups: Vec<usize> = (0..12).map(|unknown| unknown / 2 * 5 % 6).collect();
    let factors = BlockIlu::new(BlockSparse::new(&matrix, &groups).unwrap()).unwrap();
    let x = random::normal(12, 0..1, 1);
    assert!(relative(&factors.apply(&matrix.apply(&x).unwrap()).unwrap(), &x) < 1e-12);

    let singular = SparseMatrix::from_diagonal(&[1.0, 1.0, 0.0]).unwrap();
    let error = BlockIlu::new(BlockSparse::new(&singular, &[0, 0, 1]).unwrap()).unwrap_err();
    assert!(matches!(error, Error::Singular { unknown: 2 }));
}
