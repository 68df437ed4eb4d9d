//! Residuals from local terms, against differences and a hand-written Jacobian.

use invero_fem::Scalar;
use invero_fem::local::{Entries, Equations, LocalResidual, LocalTerm};
use invero_solvers::Variable::{Auxiliary, Parameter, Rate, State};
use invero_solvers::{At, Block, Function, Residual, Vector, check_function, random};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// A linear flow between two states, which may be the same one.
struct Link(usize, usize);

impl LocalTerm for Link {
    fn add_to<S: Scalar>(&self, at: &Entries<S>, equations: &mut Equations<S>) {
        let flow = at.parameter(self.0 % 3).exp() * (at.state(self.0) - 0.5 * at.state(self.1));
        equations.add(self.0, flow);
        equations.add(self.1, -flow);
    }
}

/// A term that couples everything.
struct Tangle(usize);

impl LocalTerm for Tangle {
    fn add_to<S: Scalar>(&self, at: &Entries<S>, equations: &mut Equations<S>) {
        let u = at.state(self.0);
        let mut sum = (1.0 + u * u).powf(at.parameter(0)) * at.rate((self.0 + 1) % 5);
        sum += at.auxiliary(0).sin() * u * at.signal(|time, experiment| time + experiment as f64);
        sum -= (u + 10.0).select(u * at.time(), u * u);
        equations.add(self.0, sum);
    }
}

/// A source that varies in time and by experiment.
struct Well;

impl LocalTerm for Well {
    fn add_to<S: Scalar>(&self, at: &Entries<S>, equations: &mut Equations<S>) {
        equations.add(1, at.signal(|time, experiment| time * experiment as f64));
    }
}

/// The initial value `u₂ = m₁²`.
struct Start;

impl LocalTerm for Start {
    fn add_to<S: Scalar>(&self, at: &Entries<S>, equations: &mut Equations<S>) {
        equations.add(2, at.parameter(1).powi(2));
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 12, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn every_derivative_and_the_structure_match_differences(
        links in prop::collection::vec((0_usize..5, 0_usize..5), 1..12),
        seed in 0_u64..100,
    ) {
        let linear = LocalResidual::new(5, 3).with_auxiliary(1).with_experiments(2);
        let linear = linear.with_terms(links.iter().map(|&(a, b)| Link(a, b))).unwrap().with_terms([Well]).unwrap();
        let values = random::normal(14, 0..1, seed);
        let values = values.as_slice();
        let at = At::new(&values[..5], &values[5..8]).with(Rate, &values[8..13]).with(Auxiliary, &values[13..]);
        let at = at.at_time(0.7).in_experiment(1);
        prop_assert!(check_function(&linear, &at).unwrap().is_empty());
        let structure = linear.structure();
        prop_assert!(structure.is_affine_in(&[State, Rate]) && !structure.varies_in_time(State));

        let tangled = linear.with_terms((0..5).map(Tangle)).unwrap();
        let mistakes = check_function(&tangled, &at).unwrap();
        prop_assert!(mistakes.is_empty(), "{mistakes:?}");
    }
}

#[test]
fn a_jacobian_is_the_one_written_by_hand() {
    let residual =
        LocalResidual::new(2, 1).with_terms([Link(0, 1), Link(0, 1)]).unwrap().with_terms([Well]).unwrap();
    let parameter = [3_f64.ln()];
    let at = At::new(&[1.0, 4.0], &parameter).at_time(2.0).in_experiment(5);
    assert!((residual.value(&at).unwrap() - Vector::from_vec(vec![-6.0, 16.0])).amax() < 1e-14);
    let expected = Block::from_row_slice(2, 2, &[6.0, -3.0, -6.0, 3.0]);
    assert!((residual.jacobian(&at, State).unwrap().to_dense() - expected).amax() < 1e-14);
}

#[test]
fn an_initial_state_may_depend_on_the_parameter() {
    let residual = LocalResidual::new(3, 2).with_initial_state(Vector::from_element(3, 1.0)).unwrap();
    let residual = residual.with_initial_terms([Start]).unwrap();
    let at = At::new(&[], &[0.0, 3.0]);
    assert_eq!(residual.initial_state(&at).unwrap().as_slice(), [1.0, 1.0, 10.0]);
    assert_eq!(residual.initial_jacobian(&at, Parameter).unwrap().unwrap().get(2, 1), 6.0);
    assert!(residual.initial_jacobian(&at, Auxiliary).unwrap().is_none());
    let curvature = residual.initial_curvature(&at, &[0.0, 0.0, 5.0], Parameter, Parameter).unwrap().unwrap();
    assert_eq!(curvature.get(1, 1), 10.0);
    assert!(residual.structure().couples(Parameter, Parameter));
}

#[test]
fn a_term_out_of_range_is_named() {
    let refusal = |built: invero_fem::Result<LocalResidual>| built.err().unwrap().to_string();
    let message = refusal(LocalResidual::new(3, 3).with_terms([Link(0, 1), Link(2, 3)]));
    assert!(
        message.contains("term 1 of the type") && message.contains("Link reads entry 3 of the State"),
        "{message}"
    );
    assert!(
        refusal(LocalResidual::new(1, 0).with_terms([Well])).contains("adds to equation 1, but there are 1")
    );
    assert!(
        refusal(LocalResidual::new(3, 3).with_initial_terms([Link(0, 1)]))
            .contains("cannot depend on the state")
    );
    assert!(LocalResidual::new(3, 3).value(&At::new(&[0.0; 2], &[0.0; 3])).is_err());
}
