//! Boundary and initial values that are expressions of the parameter and the auxiliary inputs.

use std::sync::Arc;

use invero_mesh::Location;
use invero_solvers::{self as solvers, At, Function, SparseMatrix, Structure, Variable, Vector};

use super::renumbering::Renumbering;
use crate::fields::Fields;
use crate::pointwise::Pointwise;
use crate::{Error, Observation, Points, Result};

/// A vector as long as the state, whose entries are expressions at the nodes of some rows, and zero in the others.
///
/// It is an observation with a reading for each row, so it has an observation's derivatives.
#[derive(Default)]
pub(super) struct NodalValues {
    values: Option<Observation>,
    parts: Vec<Part>,
}

/// An expression, and the rows that it is taken at with the places of their nodes.
struct Part {
    expression: Arc<dyn Pointwise>,
    nodes: Vec<(usize, Location)>,
}

impl NodalValues {
    /// Adds `expression` at the given rows, each with the place of its node.
    pub fn add(
        &mut self,
        fields: &Fields,
        expression: Arc<dyn Pointwise>,
        nodes: &[(usize, Location)],
    ) -> Result<()> {
        if nodes.is_empty() {
            return Ok(());
        }
        let points = Points::located(&fields.mesh, nodes.iter().map(|node| node.1).collect());
        let to_rows = nodes.iter().enumerate().map(|(point, node)| (node.0, point, 1.0));
        let to_rows = SparseMatrix::from_triplets(fields.size(Variable::State), nodes.len(), to_rows)?;
        let own = Observation::of_form(fields, &points, expression.clone(), to_rows, false)?;
        if own.structure().depends_on(Variable::State) {
            return Err(Error::Invalid("a boundary or initial value cannot depend on the state".into()));
        }
        self.values = Some(match self.values.take() {
            Some(earlier) => earlier.plus(own)?,
            None => own,
        });
        self.parts.push(Part { expression, nodes: nodes.to_vec() });
        Ok(())
    }

    /// The cells in which it is taken for the rows that `count`.
    pub fn cells<'a>(&'a self, counts: &'a dyn Fn(usize) -> bool) -> impl Iterator<Item = usize> + 'a {
        self.parts.iter().flat_map(|part| &part.nodes).filter(|node| counts(node.0)).map(|node| node.1.cell)
    }

    /// The values in the rows that `count` and whose cells a cut keeps, for its `fields`.
    pub fn cut(&self, fields: &Fields, places: &Renumbering, counts: &dyn Fn(usize) -> bool) -> Result<Self> {
        let mut cut = Self::default();
        for Part { expression, nodes } in &self.parts {
            let moved = |&(row, at): &(usize, Location)| {
                Some((places.entry(Variable::State, row)?, Location { cell: places.cell(at.cell)?, ..at }))
            };
            let kept: Vec<_> = nodes.iter().filter(|node| counts(node.0)).filter_map(moved).collect();
            cut.add(fields, expression.clone(), &kept)?;
        }
        Ok(cut)
    }

    pub fn describe(&self, structure: Structure) -> Structure {
        self.values.as_ref().map_or(structure, |values| values.describe(structure))
    }

    /// Runs `work` on the observation, if there is one and it `is_needed`. `at` need have no state.
    fn evaluate<T>(
        &self,
        at: &At<'_>,
        is_needed: impl FnOnce(Structure) -> bool,
        work: impl FnOnce(&Observation, &At<'_>) -> solvers::Result<T>,
    ) -> solvers::Result<Option<T>> {
        let Some(values) = self.values.as_ref().filter(|values| is_needed(values.structure())) else {
            return Ok(None);
        };
        let unread = vec![0.0; values.size(Variable::State)];
        work(values, &at.with(Variable::State, &unread)).map(Some)
    }

    /// The vector, unless it is zero.
    pub fn value(&self, at: &At<'_>) -> solvers::Result<Option<Vector>> {
        self.evaluate(at, |_| true, Function::value)
    }

    /// Its Jacobian, unless that is zero.
    pub fn jacobian(&self, at: &At<'_>, variable: Variable) -> solvers::Result<Option<SparseMatrix>> {
        self.evaluate(
            at,
            |structure| structure.depends_on(variable),
            |values, at| values.jacobian(at, variable),
        )
    }

    /// The second derivative of `weightsᵀ` times it, unless that is zero.
    pub fn curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> solvers::Result<Option<SparseMatrix>> {
        let is_needed = |structure: Structure| structure.couples(rows, columns);
        self.evaluate(at, is_needed, |values, at| values.curvature(at, weights, rows, columns))
    }
}

/// The sum of two matrices, either of which may be absent for being zero.
pub(super) fn sum(
    first: Option<SparseMatrix>,
    second: Option<SparseMatrix>,
) -> solvers::Result<Option<SparseMatrix>> {
    match (first, second) {
        (Some(first), Some(second)) => first.plus(1.0, &second).map(Some),
        (first, second) => Ok(first.or(second)),
    }
}
