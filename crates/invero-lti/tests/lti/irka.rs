use invero_lti::{Balancing, Complex, Error, Gramians, Irka};
use invero_solvers::Interrupt;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::{random_system, relative_gap, rod};

#[test]
fn the_optimum_interpolates_at_its_mirrored_poles() {
    // The conditions of Meier and Luenberger, for one input and one output.
    let balancing = Balancing::new(&random_system(20, 1, 1, 4), Gramians::Dense).unwrap();
    let mut irka = Irka::default();
    irka.tolerance = 1e-14;
    let found = irka.reduce(&balancing, 6).unwrap();
    assert!(found.is_converged);
    for pole in found.model.poles() {
        let gap = |s: Complex| relative_gap(&found.model.response(s), &balancing.response(s));
        assert!(gap(-pole) < 1e-5, "{}", gap(-pole));
        // The derivative matches too, so the gap grows with the square of the distance.
        let ratio = gap(-pole + 0.04 * pole.re) / gap(-pole + 0.02 * pole.re);
        assert!((3.5..4.5).contains(&ratio), "{ratio}");
    }
}

#[test]
fn an_interrupt_ends_the_gramians_and_the_search() {
    let interrupt = Interrupt::default();
    let system = rod(700, 10.0).with_interrupt(&interrupt);
    let balancing = Balancing::new(&system, Gramians::Automatic).unwrap();
    interrupt.raise();
    let is_interrupted = |error| matches!(error, Some(Error::Solver(invero_solvers::Error::Interrupted)));
    assert!(is_interrupted(Balancing::new(&system, Gramians::Automatic).err()));
    assert!(is_interrupted(Irka::default().reduce(&balancing, 6).err()));
}

#[test]
fn a_large_system_is_reduced_through_its_low_rank_gramians() {
    let balancing = Balancing::new(&rod(2000, 10.0), Gramians::Automatic).unwrap();
    assert_eq!(balancing.gramians(), Gramians::LowRank);
    let found = Irka::default().reduce(&balancing, 6).unwrap();
    assert!(found.h2_error < 0.9 * balancing.h2_error(&balancing.truncate(6).unwrap()).unwrap());
    assert!(
        Irka::default().reduce(&balancing, 0).is_err() && Irka::default().reduce(&balancing, 1000).is_err()
    );
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 16, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn the_model_is_stable_and_no_worse_than_the_truncation(seed: u64, outputs in 1..4_usize, order in 1..=12_usize) {
        let balancing = Balancing::new(&random_system(12, 2, outputs, seed), Gramians::Dense).unwrap();
        let found = Irka::default().reduce(&balancing, order).unwrap();
        let truncated = balancing.h2_error(&balancing.truncate(order).unwrap()).unwrap();
        prop_assert!(found.model.is_stable() && found.model.order() == order);
        prop_assert!(found.h2_error <= truncated + 1e-12 * balancing.h2_norm());
    }
}
