//! The equations of all parts, one below another.

use std::sync::Arc;

use invero_solvers::{At, Function, Result, SparseMatrix, Structure, Variable, Vector};

use super::composed::{reads, total};

/// Functions of the same variables, with their outputs in turn.
#[derive(Clone)]
pub(super) struct Rows(pub Vec<Arc<dyn Function>>);

impl Function for Rows {
    fn outputs(&self) -> usize {
        self.0.iter().map(|part| part.outputs()).sum()
    }

    fn size(&self, variable: Variable) -> usize {
        self.0.iter().map(|part| part.size(variable)).max().unwrap_or(0)
    }

    fn structure(&self) -> Structure {
        self.0.iter().fold(Structure::default(), |whole, part| whole.with(part.structure()))
    }

    fn value(&self, at: &At<'_>) -> Result<Vector> {
        let parts = self.0.iter().map(|part| part.value(at)).collect::<Result<Vec<_>>>()?;
        Ok(Vec::from_iter(parts.iter().flatten().copied()).into())
    }

    fn jacobian(&self, at: &At<'_>, variable: Variable) -> Result<SparseMatrix> {
        let of_part = |part: &Arc<dyn Function>| match reads(&**part, variable) {
            true => part.jacobian(at, variable),
            false => SparseMatrix::zeros(part.outputs(), 0),
        };
        let parts = self.0.iter().map(of_part).collect::<Result<Vec<_>>>()?;
        let rows: Vec<_> = parts.iter().flat_map(|part| (0..part.rows()).map(move |i| (part, i))).collect();
        SparseMatrix::from_rows(rows.len(), self.size(variable), |i, row| {
            row.extend(rows[i].0.row(rows[i].1))
        })
    }

    fn curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> Result<SparseMatrix> {
        invero_solvers::Error::check_size("the list of weights", self.outputs(), weights.len())?;
        let mut terms = Vec::new();
        let mut first = 0;
        for part in &self.0 {
            if part.structure().couples(rows, columns) {
                terms.push(part.curvature(at, &weights[first..][..part.outputs()], rows, columns)?);
            }
            first += part.outputs();
        }
        total(terms, [self.size(rows), self.size(columns)])
    }
}
