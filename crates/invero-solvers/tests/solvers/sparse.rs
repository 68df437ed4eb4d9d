use invero_solvers::{Block, Operator, SparseMatrix, dense, random};
use nalgebra_sparse::{CscMatrix, CsrMatrix};
use proptest::prelude::*;

use crate::seeded;

fn scattered(rows: usize, columns: usize, seed: u64) -> SparseMatrix {
    let noise = random::normal(rows, 0..columns, seed);
    let entries = (0..rows).flat_map(|i| (0..columns).map(move |j| (i, j))).filter(|&at| noise[at] > 0.5);
    SparseMatrix::from_triplets(rows, columns, entries.map(|(i, j)| (i, j, noise[(i, j)]))).unwrap()
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn sparse_algebra_matches_dense(rows in 1..30_usize, columns in 1..30_usize, width in 0..40_usize, seed: u64) {
        let a = scattered(rows, columns, seed);
        let b = scattered(rows, columns, !seed);
        let x = random::normal(columns, 0..width, 1);
        let y = random::normal(rows, 0..width, 2);
        let close = |found: Block, expected: Block| (found - expected).norm() < 1e-11;
        prop_assert!(close(a.apply(&x).unwrap(), a.to_dense() * &x));
        prop_assert!(close(a.apply_transposed(&y).unwrap(), a.to_dense().transpose() * &y));
        prop_assert!(close(a.times(&b.transpose()).unwrap().to_dense(), a.to_dense() * b.to_dense().transpose()));
        prop_assert!(close(a.clone().plus(2.0, &b).unwrap().to_dense(), a.to_dense() + 2.0 * b.to_dense()));
        let by_columns = CscMatrix::from(&a);
        prop_assert_eq!(invero_solvers::Block::from(&by_columns), a.to_dense());
        prop_assert_eq!(&SparseMatrix::try_from(&by_columns).unwrap(), &a);
        prop_assert_eq!(SparseMatrix::try_from(&CsrMatrix::from(&a)).unwrap(), a);
    }
}

#[test]
fn tall_blocks_of_low_rank_get_orthonormal_bases() {
    let block = dense::product(&random::normal(9001, 0..4, 1), &random::normal(4, 0..11, 2));
    let (q, r) = dense::qr(&block);
    assert!((dense::inner_products(&q, &q) - Block::identity(11, 11)).norm() < 1e-13);
    assert!(crate::relative(&(&q * r), &block) < 1e-14);
}

#[test]
fn entries_outside_the_matrix_are_refused() {
    let message = SparseMatrix::from_triplets(2, 2, [(1, 2, 1.0)]).unwrap_err().to_string();
    assert!(message.contains("(1, 2)"), "{message}");
}

#[test]
fn a_random_column_does_not_depend_on_its_neighbours() {
    assert_eq!(random::normal(5, 0..4, 9).column(3), random::normal(5, 3..4, 9).column(0));
    assert_ne!(random::split(1, 0), random::split(1, 1));
}

#[cfg(feature = "sprs")]
#[test]
fn sprs_matrices_go_in_and_out() {
    let matrix = crate::grid([4, 3, 2], 1.0, 0.3, 1);
    let theirs = sprs::CsMat::from(&matrix);
    assert_eq!(theirs.get(1, 0), Some(&matrix.get(1, 0)));
    assert_eq!(SparseMatrix::try_from(&theirs).unwrap(), matrix);
    assert_eq!(SparseMatrix::try_from(&theirs.to_csc()).unwrap(), matrix);
}
