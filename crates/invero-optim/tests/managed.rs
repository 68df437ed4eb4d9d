//! The trust region on formulas, exact and spoilt.

use invero_optim::{Approximation, Bounds, Constraint, Demand, Error, Outputs, Termination, TrustRegion};
use invero_solvers::{self as solvers, Block, Result, Vector};

/// Outputs with a wave on the first, which each refinement halves.
struct Spoilt {
    formula: fn(&Vector) -> Option<Outputs>,
    amplitude: f64,
}

impl Approximation for Spoilt {
    fn evaluate(&mut self, design: &Vector) -> Result<Outputs> {
        let mut outputs = (self.formula)(design).ok_or(solvers::Error::Singular { unknown: 0 })?;
        outputs.values[0] += self.amplitude * (3.0 * design[0]).sin();
        outputs.gradients[0] += 3.0 * self.amplitude * (3.0 * design[0]).cos();
        Ok(outputs)
    }

    fn error(&mut self, demand: &Demand<'_>) -> Result<f64> {
        Ok(3.0 * self.amplitude * demand.trial.map_or(1.0, |trial| (trial - demand.centre).norm()))
    }

    fn refine(&mut self, _: &Demand<'_>) -> Result<bool> {
        self.amplitude /= 2.0;
        Ok(self.amplitude > 0.0)
    }
}

/// It fails outside a box.
fn rosenbrock(m: &Vector) -> Option<Outputs> {
    let x = m[0];
    let valley = m[1] - m[0] * m[0];
    let gradient = vec![2.0 * (x - 1.0) - 400.0 * x * valley, 200.0 * valley];
    (m.amax() < 1.5).then(|| {
        Outputs::new(
            vec![(x - 1.0).powi(2) + 100.0 * valley * valley].into(),
            Block::from_vec(2, 1, gradient),
        )
    })
}

/// Problem 71 of Hock and Schittkowski, in units that are far apart, and with a third output that does not bind.
fn problem_71(m: &Vector) -> Option<Outputs> {
    let sum = m[0] + m[1] + m[2];
    let product = m.product();
    let objective = Vector::from_vec(vec![m[3] * (sum + m[0]), m[0] * m[3], m[0] * m[3] + 1.0, m[0] * sum]);
    let gradients =
        Block::from_columns(&[objective, m.map(|own| 1e6 * product / own), m * 2e-6, m.map(|_| 1.0)]);
    Some(Outputs::new(
        vec![m[0] * m[3] * sum + m[2], 1e6 * product, 1e-6 * m.norm_squared(), m.sum()].into(),
        gradients,
    ))
}

#[test]
fn a_model_is_refined_only_as_far_as_the_tolerance_needs() {
    for (amplitude, tolerance) in [(0.0, 1e-9), (50.0, 1e-3), (50.0, 1e-8)] {
        let mut model = Spoilt { formula: rosenbrock, amplitude };
        let mut method = TrustRegion::default();
        method.tolerances.relative = 0.0;
        method.tolerances.absolute = tolerance;
        method.radius = 10.0;
        let found = method.minimize(&mut model, &vec![-1.2, 1.0].into()).unwrap();
        assert!(rosenbrock(&found.design).unwrap().gradients.norm() <= tolerance, "{found:?}");
        assert!(amplitude == 0.0 || model.amplitude > 1e-3 * tolerance);
    }
}

#[test]
fn bounds_and_both_kinds_of_constraint_hold_at_the_known_optimum() {
    let bounds = Bounds::uniform(4, 1.0, 5.0).unwrap();
    let start = Vector::from_vec(vec![1.0, 5.0, 5.0, 1.0]);
    let mut method = TrustRegion::default();
    method.bounds = Some(&bounds);
    method.constraints = &[Constraint::AtLeast(25e6), Constraint::Equal(40e-6), Constraint::AtMost(20.0)];
    for amplitude in [0.0, 1.0] {
        let found = method.minimize(&mut Spoilt { formula: problem_71, amplitude }, &start).unwrap();
        assert!(
            (&found.design - Vector::from_vec(vec![1.0, 4.742_999_6, 3.821_150_0, 1.379_408_3])).amax()
                < 1e-3,
            "{found:?}"
        );
        let multipliers = found.multipliers.component_mul(&Vector::from_vec(vec![1e6, 1e-6, 1.0]));
        assert!((multipliers - Vector::from_vec(vec![-0.552_29, 0.161_47, 0.0])).amax() < 1e-3, "{found:?}");
    }
    method.constraints = &[Constraint::AtLeast(25e6), Constraint::Equal(40e-6), Constraint::AtMost(5.0)];
    let failure = method.minimize(&mut Spoilt { formula: problem_71, amplitude: 0.0 }, &start).unwrap_err();
    assert!(
        matches!(&failure, Error::NotConverged { report, .. } if report.termination == Termination::Infeasible),
        "{failure}"
    );
    method.constraints = &[];
    assert!(
        method
            .minimize(&mut Spoilt { formula: problem_71, amplitude: 0.0 }, &start)
            .unwrap_err()
            .to_string()
            .contains("outputs")
    );
}
