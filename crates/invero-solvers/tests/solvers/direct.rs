use invero_solvers::{
    Analysis, Banded, Block, Cholesky, Direct, Error, Inverse, LinearSolver, Operator, Ordering,
    SparseMatrix, random,
};
use proptest::prelude::*;

use crate::{grid, relative, seeded};

/// Solves both ways for several block widths, and measures the residuals.
fn check(matrix: &SparseMatrix, inverse: &dyn Inverse) {
    for width in [1, 2, 5, 16, 21] {
        let b = random::normal(matrix.rows(), 0..width, 7);
        let error = relative(&matrix.apply(&inverse.apply(&b).unwrap()).unwrap(), &b);
        assert!(error < 1e-10, "{error:e} with {width} columns");
        let error =
            relative(&matrix.apply_transposed(&inverse.solve_transposed(b.clone()).unwrap()).unwrap(), &b);
        assert!(error < 1e-10, "{error:e} with {width} columns, transposed");
    }
}

fn rebuilt(matrix: &SparseMatrix, row: impl Fn(usize) -> Option<Vec<(usize, f64)>>) -> SparseMatrix {
    let fill = |i, out: &mut Vec<_>| out.extend(row(i).unwrap_or_else(|| matrix.row(i).collect()));
    SparseMatrix::from_rows(matrix.rows(), matrix.columns(), fill).unwrap()
}

#[test]
fn large_grids_are_solved_in_every_ordering() {
    for cells in [[3000, 1, 1], [110, 90, 1], [22, 20, 21]] {
        for ordering in [Ordering::Automatic, Ordering::MinimumDegree, Ordering::NestedDissection] {
            let symmetric = grid(cells, 0.1, 0.0, 1);
            let general = grid(cells, 0.1, 0.7, 2);
            let analysis = Analysis::new(symmetric.pattern(), ordering).unwrap();
            check(&symmetric, &analysis.cholesky(&symmetric).unwrap());
            check(&general, &analysis.lu(&general).unwrap());
            check(&symmetric, &*Direct::with_ordering(ordering).prepare(&symmetric).unwrap());
        }
    }
}

#[test]
fn results_do_not_depend_on_the_thread_count() {
    let matrix = grid([20, 20, 20], 0.1, 0.0, 1);
    let b = random::normal(8000, 0..33, 1);
    let solve = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| Cholesky::new(&matrix).unwrap().apply(&b).unwrap())
    };
    assert_eq!(solve(1), solve(3));
}

#[test]
fn dirichlet_rows_do_not_force_an_lu_factorization() {
    let free = grid([30, 30, 1], 0.0, 0.0, 3);
    let matrix = rebuilt(&free, |i| (i < 30).then(|| vec![(i, 2.0)]));
    let inverse = Direct::new().prepare(&matrix).unwrap();
    check(&matrix, &*inverse);
    let lu = Analysis::new(matrix.pattern(), Ordering::Automatic).unwrap().lu(&matrix).unwrap();
    assert_eq!(2 * inverse.bytes(), lu.bytes());
}

#[test]
fn saddle_points_and_permutations_are_solved() {
    let block = grid([20, 20, 1], 0.1, 0.0, 4);
    let mut entries: Vec<_> = (0..400).flat_map(|i| block.row(i).map(move |(j, a)| (i, j, a))).collect();
    for k in 0..150 {
        for (j, a) in [(2 * k, 1.0), (2 * k + 1, -1.0), (2 * k + 20, 0.5)] {
            entries.extend([(400 + k, j, a), (j, 400 + k, a)]);
        }
    }
    let saddle = SparseMatrix::from_triplets(550, 550, entries).unwrap();
    let shift =
        SparseMatrix::from_triplets(300, 300, (0..300).map(|i| (i, (i + 7) % 300, 1.0 + i as f64))).unwrap();
    let indefinite = grid([25, 25, 1], -3.0, 0.0, 5);
    for matrix in [saddle, shift, indefinite] {
        check(&matrix, &*Direct::new().prepare(&matrix).unwrap());
    }
}

#[test]
fn singular_and_indefinite_matrices_are_named() {
    let floating = grid([40, 40, 1], 0.0, 0.0, 6);
    let scales: Vec<f64> = (0..1600).map(|i| 1.0 + (i % 7) as f64).collect();
    let skewed = floating.clone().rows_scaled(&scales).unwrap().transpose();
    let disguised = skewed.clone().rows_scaled(&scales).unwrap();
    let empty_row = rebuilt(&grid([5, 1, 1], 1.0, 0.0, 1), |i| (i == 2).then(Vec::new));
    let twin_rows =
        SparseMatrix::from_triplets(2, 2, [(0, 0, 1.0), (0, 1, 2.0), (1, 0, 1.0), (1, 1, 2.0)]).unwrap();
    for matrix in [floating, skewed, disguised, empty_row, twin_rows] {
        assert!(matches!(Direct::new().prepare(&matrix), Err(Error::Singular { .. })));
    }
    assert!(matches!(Cholesky::new(&grid([9, 9, 1], -1.0, 0.0, 1)), Err(Error::NotPositiveDefinite { .. })));
    assert!(matches!(Cholesky::new(&grid([9, 9, 1], 1.0, 0.1, 1)), Err(Error::Invalid(_))));
    assert!(matches!(Cholesky::new(&grid([9, 9, 1], f64::NAN, 0.0, 1)), Err(Error::NotFinite { .. })));
}

#[test]
fn diagonal_and_empty_matrices_are_solved() {
    let matrix = SparseMatrix::from_diagonal(&[2.0, 4.0, 8.0]).unwrap();
    check(&matrix, &Cholesky::new(&matrix).unwrap());
    let nothing = Cholesky::new(&SparseMatrix::zeros(0, 0).unwrap()).unwrap();
    assert_eq!(nothing.apply(&Block::zeros(0, 2)).unwrap().ncols(), 2);
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn selected_inverses_match_dense_ones(nx in 1..12_usize, ny in 1..10_usize, nz in 1..9_usize, seed: u64) {
        let matrix = grid([nx, ny, nz], 0.3, 0.0, seed);
        let middle = grid([nx, ny, nz], 2.0, 0.0, seed ^ 1);
        let factor = Cholesky::new(&matrix).unwrap();
        let dense = matrix.to_dense().cholesky().unwrap();
        let inverse = dense.inverse();
        let sandwich = &inverse * middle.to_dense() * &inverse;
        let mask = matrix.to_dense().map(|entry| f64::from(entry != 0.0));
        prop_assert!(relative(&factor.selected_inverse().unwrap().to_dense(), &inverse.component_mul(&mask)) < 1e-12);
        let found = factor.selected_sandwich(&middle).unwrap().to_dense();
        prop_assert!(relative(&found, &sandwich.component_mul(&mask)) < 1e-12);
        prop_assert!((factor.log_determinant() - dense.ln_determinant()).abs() < 1e-9);
    }

    #[test]
    fn random_unsymmetric_patterns_are_solved(n in 1..200_usize, seed: u64) {
        let noise = random::normal(n, 0..6, seed);
        let pick = |i: usize, k: usize| (noise[(i, k)].abs() * 1e6) as usize % n;
        let entries = (0..n).flat_map(|i| [(i, i, 5.0), (i, pick(i, 0), noise[(i, 1)]), (pick(i, 2), i, noise[(i, 3)])]);
        let matrix = SparseMatrix::from_triplets(n, n, entries).unwrap();
        check(&matrix, &*Direct::new().prepare(&matrix).unwrap());
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 200, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_band_solves_as_dense_algebra_does(size in 1_usize..130, width in 0_usize..75, stride in 1_usize..3, seed in 0_u64..99) {
        // Every seventh row is prescribed, and with a stride the unknowns come in a poor order.
        let draws = random::normal(size, 0..size, seed);
        let place = |i: usize| if stride == 2 && size % 2 == 1 { 2 * i % size } else { i };
        let pairs = (0..size).flat_map(|i| (0..size).map(move |j| (i, j))).filter(|&(i, j)| i.abs_diff(j) <= if i % 7 == 3 { 0 } else { width });
        let entry = |(i, j): (usize, usize)| (place(i), place(j), draws[(i.max(j), i.min(j))] + if i == j { 40.0 } else { 0.0 });
        let matrix = SparseMatrix::from_triplets(size, size, pairs.map(entry)).unwrap();
        let inverse = Banded::default().prepare(&matrix).unwrap();
        let b = random::normal(size, 0..2, 1);
        prop_assert!((matrix.to_dense() * inverse.solve(b.clone()).unwrap() - &b).amax() < 1e-12);
        prop_assert!((matrix.to_dense().tr_mul(&inverse.solve_transposed(b.clone()).unwrap()) - &b).amax() < 1e-12);
    }
}

#[test]
fn a_band_refuses_what_it_cannot_factor() {
    for (entries, words) in [
        ([2.0, 1.0, 0.5, 2.0], "symmetric"),
        ([1.0, 2.0, 2.0, 1.0], "not positive definite"),
        ([1.0; 4], "singular"),
    ] {
        let matrix = SparseMatrix::from_triplets(2, 2, (0..4).map(|k| (k / 2, k % 2, entries[k]))).unwrap();
        assert!(Banded::default().prepare(&matrix).err().unwrap().to_string().contains(words));
    }
}
