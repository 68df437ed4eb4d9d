//! The check of a user's function finds each kind of mistake, and no other.

use invero_solvers::Variable::{Parameter, State};
use invero_solvers::{
    At, Function, Mistake, Result, SparseMatrix, Structure, Variable, Vector, check_function,
};

/// `r = (1 + t) eᵐ u − 1`, entry by entry, with the named part wrong.
struct Faulty(&'static str);

impl Faulty {
    fn diagonal(&self, part: &str, entry: impl Fn(usize) -> f64) -> Result<SparseMatrix> {
        let factor = if self.0 == part { 1.01 } else { 1.0 };
        SparseMatrix::from_diagonal(
            &(0..if self.0 == "shape" { 2 } else { 3 }).map(|i| factor * entry(i)).collect::<Vec<_>>(),
        )
    }
}

impl Function for Faulty {
    fn outputs(&self) -> usize {
        3
    }
    fn size(&self, variable: Variable) -> usize {
        if matches!(variable, State | Parameter) { 3 } else { 0 }
    }
    fn structure(&self) -> Structure {
        let timeless = Structure::default().coupling(State, Parameter).coupling(Parameter, Parameter);
        match self.0 {
            "structure" => Structure::affine_in(&[State]).varying_in_time(State),
            "time" => timeless.varying_in_time(Parameter),
            _ => timeless.varying_in_time(State).varying_in_time(Parameter),
        }
    }
    fn value(&self, at: &At<'_>) -> Result<Vector> {
        let length = if self.0 == "value" { 2 } else { 3 };
        Ok(Vector::from_fn(length, |i, _| (1.0 + at.time) * at.parameter[i].exp() * at.state[i] - 1.0))
    }
    fn jacobian(&self, at: &At<'_>, variable: Variable) -> Result<SparseMatrix> {
        let part = if variable == Parameter { "jacobian" } else { "-" };
        self.diagonal(part, |i| {
            (1.0 + at.time) * at.parameter[i].exp() * if variable == State { 1.0 } else { at.state[i] }
        })
    }
    fn curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> Result<SparseMatrix> {
        let part = if rows == columns { "curvature" } else { "-" };
        self.diagonal(part, |i| {
            weights[i]
                * (1.0 + at.time)
                * at.parameter[i].exp()
                * if rows == columns { at.state[i] } else { 1.0 }
        })
    }
    fn gradient(&self, at: &At<'_>, weights: &[f64], variable: Variable) -> Result<Vector> {
        let diagonal = self.jacobian(at, variable)?.diagonal();
        let sign = if self.0 == "gradient" && variable == State { -1.0 } else { 1.0 };
        Ok(Vector::from_fn(diagonal.len(), |i, _| sign * diagonal[i] * weights[i]))
    }
}

#[test]
fn each_mistake_is_found_on_its_own_in_any_units() {
    for unit in [1.0, 1e9] {
        let state = [0.7, -1.3, 2.0].map(|entry| entry * unit);
        let at = At::new(&state, &[0.2, -0.4, 0.9]).at_time(0.5);
        let found = |part| check_function(&Faulty(part), &at).unwrap();
        assert_eq!(found("nothing"), []);
        assert!(matches!(found("value")[..], [Mistake::Value(_)]));
        assert!(matches!(found("jacobian")[..], [Mistake::Jacobian(Parameter, _)]));
        assert!(matches!(found("gradient")[..], [Mistake::Gradient(State, _)]));
        assert!(matches!(found("curvature")[..], [Mistake::Curvature([Parameter, Parameter], _)]));
        assert_eq!(found("time"), [Mistake::Structure("varying_in_time(State)".into())]);
        assert!(found("structure").contains(&Mistake::Structure("coupling(State, Parameter)".into())));
        assert_eq!(found("shape")[0].to_string(), "the Jacobian for the State is 2 by 2, not 3 by 3");
    }
}
