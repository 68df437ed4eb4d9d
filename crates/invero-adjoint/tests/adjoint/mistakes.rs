//! A user's function that is not what it declares.

use invero_adjoint::{Steady, check_derivatives};
use invero_optim::Objective;
use invero_solvers::Variable::{Parameter, State};
use invero_solvers::{
    At, Function, Residual, Result, SparseMatrix, Structure, Variable, Vector, check_function, random,
};

use crate::rod::{NODES, Radiometer, Rod};
use crate::{noise, problem};

/// `r = eᵐ u − 1`, with a structure and a width of its Jacobians that may be wrong.
struct Declared(Structure, usize);

impl Function for Declared {
    fn outputs(&self) -> usize {
        1
    }
    fn size(&self, variable: Variable) -> usize {
        usize::from(matches!(variable, State | Parameter))
    }
    fn structure(&self) -> Structure {
        self.0
    }
    fn value(&self, at: &At<'_>) -> Result<Vector> {
        Ok(vec![at.parameter[0].exp() * at.state[0] - 1.0].into())
    }
    fn jacobian(&self, at: &At<'_>, variable: Variable) -> Result<SparseMatrix> {
        let factor = if variable == State { 1.0 } else { at.state[0] };
        SparseMatrix::from_triplets(1, self.1, [(0, 0, at.parameter[0].exp() * factor)])
    }
    fn curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> Result<SparseMatrix> {
        let factor = match (rows, columns) {
            (State, State) => 0.0,
            (Parameter, Parameter) => at.state[0],
            _ => 1.0,
        };
        SparseMatrix::from_diagonal(&[weights[0] * at.parameter[0].exp() * factor])
    }
}

impl Residual for Declared {}

fn steady(residual: Declared) -> Steady {
    Steady::new(residual, SparseMatrix::from_diagonal(&[1.0]).unwrap()).unwrap()
}

#[test]
fn a_structure_that_claims_too_little_fails_the_check_by_name() {
    let checked = |structure| {
        check_derivatives(
            &problem(steady(Declared(structure, 1))),
            &Vector::zeros(1),
            &random::normal(1, 0..2, 1),
        )
        .unwrap()
    };
    assert!(checked(Structure::general()).passed());
    for structure in [Structure::affine_in(&[State]), Structure::default()] {
        let check = checked(structure);
        assert!(
            !check.passed() && check.to_string().contains("structure lacks `depending_on(Parameter)`"),
            "{check}"
        );
    }
}

#[test]
fn a_jacobian_of_the_wrong_shape_is_named() {
    let error =
        problem(steady(Declared(Structure::general(), 2))).evaluate(&Vector::zeros(1), None).err().unwrap();
    assert_eq!(error.to_string(), "the Jacobian of the Residual for the State is 1 by 2, but must be 1 by 1");
}

#[test]
fn sound_functions_have_no_mistakes() {
    let state = noise(NODES, 1);
    let rate = noise(NODES, 2);
    let parameter = noise(NODES + 1, 3);
    let at = At::new(state.as_slice(), parameter.as_slice())
        .with(Variable::Auxiliary, &[5.0])
        .at_time(0.3)
        .in_experiment(1);
    assert_eq!(
        check_function(&Rod { cubic: 4.0, experiments: 2 }, &at.with(Variable::Rate, rate.as_slice()))
            .unwrap(),
        []
    );
    assert_eq!(check_function(&Radiometer, &at).unwrap(), []);
}
