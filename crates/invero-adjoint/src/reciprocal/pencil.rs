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
        let matrices = [stiffness, mass];
        matrices.iter().try_for_each(|matrix| Error::check_finite("the matrix", matrix.values()))?;
        if !are_symmetric(&matrices, &is_prescribed) {
            return Err(unfit("the equation is not symmetric"));
        }
        Ok(Self { matrices, is_prescribed })
    }
}

/// Whether both `matrices`, which have one pattern, are symmetric among the unknowns that are not prescribed.
fn are_symmetric(matrices: &Pair<SparseMatrix>, is_prescribed: &[bool]) -> bool {
    let pattern = matrices[0].pattern();
    let roots =
        matrices.each_ref().map(|own| Vec::from_iter(own.diagonal().iter().map(|entry| entry.abs().sqrt())));
    // The rows are taken in order, so the mirror of an entry is always at or past the last one found in its row.
    let mut next: Vec<usize> = (0..pattern.rows()).map(|j| pattern.span(j).start).collect();
    let mut mirror = |i: usize, j: usize| {
        let rest = &pattern.row(j)[next[j] - pattern.span(j).start..];
        let passed = rest.iter().take_while(|&&column| (column as usize) < i).count();
        next[j] += passed;
        (rest.get(passed) == Some(&(i as u32))).then_some(next[j])
    };
    (0..pattern.rows()).filter(|&i| !is_prescribed[i]).all(|i| {
        let entries = pattern.span(i).zip(pattern.row(i).iter().map(|&j| j as usize));
        entries.filter(|&(_, j)| !is_prescribed[j]).all(|(place, j)| {
            let mirror = mirror(i, j);
            matrices.iter().zip(&roots).all(|(matrix, roots)| {
                let gap = matrix.values()[place] - mirror.map_or(0.0, |mirror| matrix.values()[mirror]);
                gap.abs() <= ASYMMETRY * roots[i] * roots[j]
            })
        })
    })
}
