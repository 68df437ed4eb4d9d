//! The sum of some groups of local terms, as a vector and as sparse matrices.

use std::sync::Arc;

use invero_solvers::{At, Error, Lazy, Pattern, Result, SparseMatrix, Variable, Vector};

use super::group::{Differentiable, Triplet};

const VARIABLES: usize = Variable::ALL.len();

/// Where the triplets of one derivative go among the values of its matrix. It is found at the first assembly.
struct Layout {
    pattern: Arc<Pattern>,
    positions: Vec<u32>,
}

#[derive(Default)]
pub(super) struct Sum {
    groups: Vec<Box<dyn Differentiable>>,
    jacobians: [Lazy<Layout>; VARIABLES],
    curvatures: [[Lazy<Layout>; VARIABLES]; VARIABLES],
}

impl Sum {
    /// The sum with another group, and so with other patterns.
    pub fn plus(mut self, group: impl Differentiable + 'static) -> Self {
        self.groups.push(Box::new(group));
        Self { groups: self.groups, ..Self::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.groups.is_empty()
    }

    pub fn value(&self, at: &At<'_>, rows: usize) -> Vector {
        let mut sum = Vector::zeros(rows);
        self.groups.iter().flat_map(|group| group.values(at)).for_each(|(row, _, value)| sum[row] += value);
        sum
    }

    pub fn jacobian(&self, at: &At<'_>, variable: Variable, shape: [usize; 2]) -> Result<SparseMatrix> {
        self.assemble(&self.jacobians[variable as usize], shape, |group| group.jacobian(at, variable))
    }

    pub fn curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
        shape: [usize; 2],
    ) -> Result<SparseMatrix> {
        let layout = &self.curvatures[rows as usize][columns as usize];
        self.assemble(layout, shape, |group| group.curvature(at, weights, rows, columns))
    }

    fn assemble(
        &self,
        layout: &Lazy<Layout>,
        [rows, columns]: [usize; 2],
        entries: impl Fn(&dyn Differentiable) -> Vec<Triplet>,
    ) -> Result<SparseMatrix> {
        let parts: Vec<Vec<Triplet>> = self.groups.iter().map(|group| entries(&**group)).collect();
        let triplets = || parts.iter().flatten();
        let layout = layout.try_get(|| -> Result<Layout> {
            let pattern = SparseMatrix::from_triplets(rows, columns, triplets().copied())?.pattern().clone();
            let positions =
                triplets().filter_map(|&(i, j, _)| Some(pattern.position(i, j)? as u32)).collect();
            Ok(Layout { pattern, positions })
        })?;
        Error::check_size("what the local terms add to", layout.positions.len(), triplets().count())?;
        let mut values = vec![0.0; layout.pattern.entries()];
        for (&position, (_, _, value)) in layout.positions.iter().zip(triplets()) {
            values[position as usize] += value;
        }
        SparseMatrix::new(layout.pattern.clone(), values)
    }
}
