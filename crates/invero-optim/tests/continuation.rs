//! Sensitivities and continuation on functions whose minimizers are known.

use invero_optim::{
    Continuation, Hessian, Linearization, Mixed, NewtonCg, Objective, Parametric, Predictor, Sensitivity,
};
use invero_solvers::eigen::{Randomized, Rank};
use invero_solvers::{Block, Error, Identity, Operator, Result, Vector, random};

/// The cost, the gradient, the Hessian and the mixed derivative.
type Derivatives = (f64, Vector, Block, Block);

/// A formula in `m` and `θ`, and the nominal `θ`.
struct Function<F>(F, Vector);

struct At(Vector, Vector, Derivatives);

impl<F: Fn(&Vector, &Vector) -> Derivatives + Sync> Objective for Function<F> {
    type Point = At;
    fn evaluate(&self, m: &Vector, near: Option<&At>) -> Result<At> {
        self.evaluate_at(m, &self.1, near)
    }
}

impl<F: Fn(&Vector, &Vector) -> Derivatives + Sync> Parametric for Function<F> {
    fn evaluate_at(&self, m: &Vector, theta: &Vector, _: Option<&At>) -> Result<At> {
        Ok(At(m.clone(), theta.clone(), self.0(m, theta)))
    }
}

impl Linearization for At {
    fn parameter(&self) -> &Vector {
        &self.0
    }
    fn cost(&self) -> f64 {
        self.2.0
    }
    fn gradient(&self) -> Result<Vector> {
        Ok(self.2.1.clone())
    }
    fn hessian(&self, _: Hessian, directions: &Block) -> Result<Block> {
        Ok(&self.2.2 * directions)
    }
}

impl Mixed for At {
    fn auxiliary(&self) -> &Vector {
        &self.1
    }
    fn mixed(&self, changes: &Block) -> Result<Block> {
        Ok(&self.2.3 * changes)
    }
    fn mixed_transposed(&self, directions: &Block) -> Result<Block> {
        Ok(self.2.3.tr_mul(directions))
    }
}

fn number(value: f64) -> Vector {
    Vector::from_element(1, value)
}

fn scalar(formula: fn(f64, f64) -> [f64; 4], theta: f64) -> impl Parametric<Point = At> {
    let derivatives = move |m: &Vector, theta: &Vector| {
        let [cost, gradient, hessian, mixed] = formula(m[0], theta[0]);
        (cost, number(gradient), Block::from_element(1, 1, hessian), Block::from_element(1, 1, mixed))
    };
    Function(derivatives, number(theta))
}

fn minimum(objective: &impl Objective<Point = At>, start: &Vector) -> At {
    let mut newton = NewtonCg::default();
    newton.tolerances.relative = 1e-13;
    newton.minimize(objective, start).unwrap().point
}

fn tight<'a>() -> Continuation<'a> {
    let mut settings = Continuation::default();
    settings.tolerance = 1e-11;
    settings
}

/// Example 2.1 of Hart, Alexanderian and van Bloemen Waanders.
fn sextic(m: f64, theta: f64) -> [f64; 4] {
    let d = m - theta;
    [d.powi(6) + 0.01 * m * m, 6.0 * d.powi(5) + 0.02 * m, 30.0 * d.powi(4) + 0.02, -30.0 * d.powi(4)]
}

#[test]
fn the_example_of_the_paper_is_followed() {
    let objective = scalar(sextic, 1.0);
    let start = minimum(&objective, &number(0.0));
    assert!((start.0[0] - 0.702).abs() < 5e-4);
    let m = tight().follow(&objective, &start, &number(4.0)).unwrap().point.0[0];
    assert!((m + (m / 300.0).powf(0.2) - 4.0).abs() < 1e-9);
}

#[test]
fn the_predictors_have_their_orders() {
    let objective = scalar(sextic, 1.0);
    let start = minimum(&objective, &number(0.0));
    let exact = minimum(&objective.held_at(number(4.0)), &number(3.0));
    for (predictor, order) in [(Predictor::ForwardEuler, 1.0), (Predictor::ModifiedEuler, 2.0)] {
        let [coarse, fine] = [200, 400].map(|steps| {
            let mut settings = tight();
            settings.predictor = predictor;
            settings.steps = steps;
            settings.corrects = false;
            let found = settings.follow(&objective, &start, &number(4.0)).unwrap();
            assert_eq!((found.effort.steps, found.effort.corrections), (steps, 0));
            found.point.0[0] - exact.0[0]
        });
        assert!(((coarse / fine).log2() - order).abs() < 0.05, "{predictor:?}: {coarse} and {fine}");
    }
}

#[test]
fn a_path_ends_where_the_hessian_stops_being_positive() {
    let pitchfork =
        scalar(|m, t| [m.powi(4) / 4.0 + t * m * m / 2.0, m.powi(3) + t * m, 3.0 * m * m + t, m], 1.0);
    let stalled = tight()
        .follow(&pitchfork, &pitchfork.evaluate(&number(0.0), None).unwrap(), &number(-2.0))
        .err()
        .unwrap();
    assert!((0.0..0.01).contains(&stalled.auxiliary[0]) && (stalled.reached - 1.0 / 3.0).abs() < 0.01);
    assert!(matches!(*stalled.cause, Error::NotPositiveDefinite { .. }), "{stalled}");

    // The minimizer is √θ, and there is none below zero.
    let fold = scalar(|m, t| [m.powi(3) / 3.0 - t * m, m * m - t, 2.0 * m, -1.0], 1.0);
    let start = fold.evaluate(&number(1.0), None).unwrap();
    let stalled = tight().follow(&fold, &start, &number(-0.7)).err().unwrap();
    assert!(
        stalled.auxiliary[0].abs() < 0.02
            && (stalled.parameter[0].powi(2) - stalled.auxiliary[0]).abs() < 1e-10,
        "{stalled:?}"
    );

    let ensemble = tight().sample(&fold, &start, &Block::from_vec(1, 3, vec![-1.0, 4.0, 9.0])).unwrap();
    assert!(ensemble.failures.len() == 1 && ensemble.failures[0].0 == 0);
    assert!((ensemble.mean().unwrap()[0] - 2.5).abs() < 1e-9);
    assert!((ensemble.deviation().unwrap()[0] - 0.5_f64.sqrt()).abs() < 1e-9);
}

#[test]
fn a_bad_target_is_named() {
    let objective = scalar(sextic, 1.0);
    for target in [number(f64::NAN), Vector::zeros(2)] {
        let stalled = tight().follow(&objective, &minimum(&objective, &number(0.0)), &target).err().unwrap();
        assert!(stalled.reached == 0.0 && stalled.to_string().contains("the target"), "{stalled}");
    }
}

/// `½ mᵀ A m + quartic Σ m⁴ − mᵀ C θ`, in 30 and 6 unknowns.
fn coupled(quartic: f64) -> impl Parametric<Point = At> {
    let root = random::normal(30, 0..30, 1);
    let c = random::normal(30, 0..6, 2);
    let a = root.tr_mul(&root) + Block::identity(30, 30);
    let derivatives = move |m: &Vector, theta: &Vector| {
        let cost = m.dot(&(&a * m / 2.0 - &c * theta)) + quartic * m.map(|m| m.powi(4)).sum();
        let gradient = &a * m - &c * theta + m.map(|m| 4.0 * quartic * m.powi(3));
        (cost, gradient, &a + Block::from_diagonal(&m.map(|m| 12.0 * quartic * m * m)), -&c)
    };
    Function(derivatives, Vector::from_element(6, 1.0))
}

#[test]
fn an_exact_prediction_is_not_corrected() {
    let objective = coupled(0.0);
    let mut settings = tight();
    settings.cg_tolerance = 1e-12;
    settings.tolerance = 1e-8;
    settings.memory = 7;
    let effort = settings
        .follow(&objective, &minimum(&objective, &Vector::zeros(30)), &Vector::zeros(6))
        .unwrap()
        .effort;
    assert_eq!((effort.steps, effort.corrections, effort.stored_vectors), (1, 0, 14));
}

#[test]
fn samples_are_the_minimizers_of_their_inputs() {
    let objective = coupled(2.0);
    let targets = random::normal(6, 0..5, 3) * 3.0;
    let ensemble = tight().sample(&objective, &minimum(&objective, &Vector::zeros(30)), &targets).unwrap();
    for k in 0..5 {
        let expected = minimum(&objective.held_at(targets.column(k).into()), &Vector::zeros(30));
        assert!((ensemble.minimizers.column(k) - expected.0).norm() < 1e-9);
    }
}

#[test]
fn the_sensitivity_is_the_derivative_of_the_minimizer() {
    let objective = coupled(2.0);
    let identity = Identity(30);
    let start = minimum(&objective, &Vector::zeros(30));
    let mut sensitivity = Sensitivity::new(&start, &identity);
    sensitivity.stopping = invero_solvers::krylov::Stopping::estimated(1e-12, 500);
    let matrix = sensitivity.apply(&Block::identity(6, 6)).unwrap();
    let [far, near] = [0.02, 0.01].map(|h| {
        let change = Vector::from_fn(6, |k, _| h * (k as f64 - 2.0));
        (minimum(&objective.held_at(&start.1 + &change), &Vector::zeros(30)).0 - &start.0 - &matrix * change)
            .norm()
    });
    assert!(((far / near).log2() - 2.0).abs() < 0.1);
    assert!(
        (sensitivity.apply_transposed(&Block::identity(30, 30)).unwrap() - matrix.transpose()).norm() < 1e-9
    );

    let directions = sensitivity.directions(&identity, &Randomized::new(Rank::Fixed(6))).unwrap();
    let norms = Vector::from_fn(6, |k, _| matrix.column(k).norm());
    assert!((&directions.values - matrix.singular_values()).norm() < 1e-8);
    assert!(
        (sensitivity.indices(&identity).unwrap() - &norms).norm() < 1e-8
            && (directions.indices() - norms).norm() < 1e-8
    );
}
