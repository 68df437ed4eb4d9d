//! The algebra of the quasi-Newton updates.

use invero_optim::QuasiNewton;
use invero_solvers::{Block, Identity, Vector, random};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const SIZE: usize = 12;

fn hessian(seed: u64) -> Block {
    let root = random::normal(SIZE, 0..SIZE, seed);
    root.tr_mul(&root) + Block::identity(SIZE, SIZE)
}

/// The approximation as a matrix, which must be symmetric and positive definite.
fn checked(approximation: &QuasiNewton) -> Block {
    let matrix = approximation.apply(&Block::identity(SIZE, SIZE), &Identity(SIZE)).unwrap();
    assert!(
        (&matrix - matrix.transpose()).norm() < 1e-10 * matrix.norm() && matrix.clone().cholesky().is_some()
    );
    matrix
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn single_updates_keep_their_secant_equation(seed in 0..1000_u64, capacity in 1..8_usize) {
        let mut approximation = QuasiNewton::new(capacity);
        for (k, step) in random::normal(SIZE, 0..6, seed).column_iter().enumerate() {
            let change = hessian(seed + 1 + k as u64) * step;
            prop_assert!(approximation.update(step.into(), change.clone()));
            prop_assert!((checked(&approximation) * change - step).norm() < 1e-10 * step.norm());
            prop_assert_eq!(approximation.stored_vectors(), 2 * capacity.min(k + 1));
        }
    }

    #[test]
    fn block_updates_equal_their_formula(seed in 0..1000_u64, columns in 1..8_usize) {
        let mut approximation = QuasiNewton::new(100);
        let mut expected = Block::identity(SIZE, SIZE);
        for k in 1..4 {
            let steps = random::normal(SIZE, 0..columns, seed + k);
            let images = hessian(seed + 10 * k) * &steps;
            approximation.update_block(&steps, &images, 100, &Identity(SIZE)).unwrap();
            let scaled = &steps * steps.tr_mul(&images).try_inverse().unwrap();
            let projector = Block::identity(SIZE, SIZE) - &scaled * images.transpose();
            expected = &projector * expected * projector.transpose() + scaled * steps.transpose();
            let found = checked(&approximation);
            prop_assert!((&found - &expected).norm() < 1e-9 * expected.norm() && (found * images - steps).norm() < 1e-8);
        }
    }

    #[test]
    fn filtering_drops_repeats_and_negative_curvature(seed in 0..1000_u64, rank in 0..8_usize, shift in 0.0..20.0) {
        let steps = random::normal(SIZE, 0..5, seed) * random::normal(5, 0..9, seed + 1);
        let mut approximation = QuasiNewton::new(100);
        let indefinite = hessian(seed + 2) - Block::identity(SIZE, SIZE) * shift;
        approximation.update_block(&steps, &(indefinite * &steps), rank, &Identity(SIZE)).unwrap();
        checked(&approximation);
        prop_assert!(approximation.stored_vectors() <= 2 * rank.min(5));
    }
}

#[test]
fn an_update_with_bad_curvature_is_skipped() {
    let mut approximation = QuasiNewton::new(5);
    let step = Vector::from_element(SIZE, 1.0);
    for factor in [-1.0, 0.0, f64::NAN, f64::INFINITY] {
        assert!(!approximation.update(step.clone(), &step * factor));
    }
    assert_eq!(checked(&approximation), Block::identity(SIZE, SIZE));
}
