use invero_rom::{Equations, Reduced};
use invero_solvers::{At, Block, Error, Result, Variable, Vector};

/// `ln q₀ = 1`, which has no value for `q₀ ≤ 0`, and `slope · q₁ = 0`.
struct Logarithm {
    slope: f64,
}

impl Equations for Logarithm {
    fn value(&self, at: &At<'_>) -> Result<Vector> {
        let value = [at.state[0].ln() - 1.0, self.slope * at.state[1]];
        Error::check_finite("the logarithm", &value)?;
        Ok(Vector::from_column_slice(&value))
    }

    fn jacobian(&self, at: &At<'_>, _: Variable) -> Result<Block> {
        Ok(Block::from_diagonal(&vec![at.state[0].recip(), self.slope].into()))
    }
}

#[test]
fn a_trial_outside_the_domain_is_damped_as_in_the_full_solve() {
    let root = Reduced::new(Logarithm { slope: 1.0 }).solve(&vec![100.0, 1.0].into(), &[], &[]).unwrap();
    assert!((root[0] - 1_f64.exp()).abs() < 1e-10);
}

#[test]
fn a_singular_model_names_the_coordinate_that_it_leaves_open() {
    let failure = Reduced::new(Logarithm { slope: 0.0 }).solve(&vec![2.0, 1.0].into(), &[], &[]).unwrap_err();
    assert!(matches!(failure, Error::Singular { unknown: 1 }), "{failure}");
}
