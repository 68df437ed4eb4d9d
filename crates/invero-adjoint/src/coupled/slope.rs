//! The equations for the rate of a subsystem whose state is known.

use std::ops::Range;

use invero_solvers::Variable::{Rate, State};
use invero_solvers::{At, Function, Lazy, Result, SparseMatrix, Structure, Variable, Vector};

use super::composed::Composed;

/// A subsystem's residual with its exact couplings, as a function of the system's state followed by a predicted rate.
///
/// An equation with no rate in it, such as a Dirichlet value, cannot give one. It is replaced: its unknown keeps the predicted rate.
pub(super) struct Slope {
    equations: Composed,
    /// The subsystem's place in the system's state, and the size of that.
    own: Range<usize>,
    size: usize,
    is_algebraic: Lazy<Vec<bool>>,
}

impl Slope {
    pub fn new(equations: Composed, own: Range<usize>, size: usize) -> Self {
        Self { equations, own, size, is_algebraic: Lazy::default() }
    }

    /// For each equation, whether it has no rate in it. The first point that is asked about settles that.
    pub fn is_algebraic(&self, at: &At<'_>) -> Result<&[bool]> {
        let find = || {
            let mass = self.equations.columns(at, Rate, self.own.clone())?;
            Ok((0..mass.rows()).map(|i| mass.row(i).all(|entry| entry.1 == 0.0)).collect())
        };
        self.is_algebraic.try_get(find).map(Vec::as_slice)
    }

    /// Some `columns` of the Jacobian. That for the rate holds no zeros, since a mass matrix may be far sparser than its pattern.
    pub fn columns(&self, at: &At<'_>, variable: Variable, columns: Range<usize>) -> Result<SparseMatrix> {
        let is_algebraic = self.is_algebraic(at)?;
        let matrix = self.equations.columns(at, variable, columns.clone())?;
        SparseMatrix::from_rows(matrix.rows(), matrix.columns(), |i, row| {
            let replacement = match variable {
                _ if !is_algebraic[i] => {
                    return row.extend(matrix.row(i).filter(|entry| variable != Rate || entry.1 != 0.0));
                }
                Rate => (self.own.start + i, 1.0),
                State => (self.size + self.own.start + i, -1.0),
                _ => return,
            };
            row.extend(
                columns.contains(&replacement.0).then(|| (replacement.0 - columns.start, replacement.1)),
            );
        })
    }
}

impl Function for Slope {
    fn outputs(&self) -> usize {
        self.own.len()
    }

    fn size(&self, variable: Variable) -> usize {
        if variable == Rate { self.size } else { self.equations.size(variable) }
    }

    fn structure(&self) -> Structure {
        self.equations.structure().depending_on(State).depending_on(Rate)
    }

    fn value(&self, at: &At<'_>) -> Result<Vector> {
        let mut value = self.equations.value(at)?;
        for (i, _) in self.is_algebraic(at)?.iter().enumerate().filter(|row| *row.1) {
            value[i] = at.rate[self.own.start + i] - at.state[self.size + self.own.start + i];
        }
        Ok(value)
    }

    fn jacobian(&self, at: &At<'_>, variable: Variable) -> Result<SparseMatrix> {
        self.columns(at, variable, 0..self.size(variable))
    }

    fn curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> Result<SparseMatrix> {
        let kept = |(&weight, &is_algebraic): (&f64, &bool)| if is_algebraic { 0.0 } else { weight };
        let weights: Vec<f64> = weights.iter().zip(self.is_algebraic(at)?).map(kept).collect();
        self.equations.curvature(at, &weights, rows, columns)
    }
}
