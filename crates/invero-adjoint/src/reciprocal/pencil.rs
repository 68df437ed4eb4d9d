//! The matrices `K` and `M` of a linear residual.

use invero_solvers::Variable::{Rate, State};
use invero_solvers::{Error, Result, SparseMatrix};

use crate::local::{Context, Role};

/// Mirrored entries may differ by this fraction of their diagonals.
const ASYMMETRY: f64 = 1e-9;

/// Something of `K`, and the same of `M`.
pub(super) type Pair<T> = [T; 2];

/// `K` and `M` at one parameter, on one pattern.
pub(super) struct Pencil {
    pub matrices: Pair<SparseMatrix>,
    /// Whether an unknown is prescribed, and so has no equation but its own.
    pub is_prescribed: Vec<bool>,
}

fn unfit(problem: &str) -> Error {
    Error::Invalid(format!("reciprocity does not hold, or does not help: {problem}"))
}

impl Pencil {
    pub fn new(context: &Context) -> Result<Self> {
        let model = &context.model;
        let zero = vec![0.0; model.size(State)];
        let at = context.at(&zero, 0.0, 0).with(Rate, &zero);
        let load = model.residual.value(&at)?;
        Error::check_finite("the residual", load.as_slice())?;
        if load.iter().any(|&entry| entry != 0.0) {
            return Err(unfit("the equation has a source or a boundary value of its own"));
        }
        let stiffness = model.jacobian(Role::Residual, &at, State)?;
        let mass = if model.part(Role::Residual).structure.depends_on(Rate) {
            model.jacobian(Role::Residual, &at, Rate)?
        } else {
            stiffness.clone().scaled(0.0)
        };
        let stiffness = stiffness.plus(0.0, &mass)?;
        let mass = stiffness.clone().scaled(0.0).plus(1.0, &mass)?;

        let is_alone = |i: usize| stiffness.row(i).all(|(j, value)| j == i || value == 0.0);
        let is_prescribed: Vec<bool> =
            (0..zero.len()).map(|i| is_alone(i) && mass.row(i).all(|entry| entry.1 == 0.0)).collect();
        for matrix in [&stiffness, &mass] {
            Error::check_finite("the matrix", matrix.values())?;
            let diagonal = matrix.diagonal();
            let is_mirrored = |i: usize, (j, value): (usize, f64)| {
                let scale = (diagonal[i] * diagonal[j]).abs().sqrt();
                is_prescribed[j] || (value - matrix.get(j, i)).abs() <= ASYMMETRY * scale
            };
            if !(0..zero.len()).all(|i| is_prescribed[i] || matrix.row(i).all(|entry| is_mirrored(i, entry)))
            {
                return Err(unfit("the equation is not symmetric"));
            }
        }
        Ok(Self { matrices: [stiffness, mass], is_prescribed })
    }
}
