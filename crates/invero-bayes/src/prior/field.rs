//! A prior on a field, as factored matrices.

use std::ops::Range;

use invero_optim::Regularization;
use invero_solvers::simd::dot;
use invero_solvers::{
    Analysis, Block, Cholesky, Error, Inverse, Lazy, Operator, Ordering, Result, SparseMatrix, Vector, dense,
    random,
};

use crate::Prior;

/// A prior whose precision is `A` or `A M⁻¹ A`, made by [`Elliptic`](crate::Elliptic).
pub struct FieldPrior {
    mean: Vector,
    matrix: SparseMatrix,
    factor: Cholesky,
    mass: SparseMatrix,
    /// Present if the precision is `A M⁻¹ A`.
    mass_factor: Option<Cholesky>,
    /// `G`, such that `A⁻¹ Gᵀ` takes white noise to a sample.
    root: SparseMatrix,
    /// The covariance on the pattern of `A`.
    selected: Lazy<SparseMatrix>,
}

impl FieldPrior {
    pub(super) fn new(
        mean: Vector,
        matrix: &SparseMatrix,
        mass: SparseMatrix,
        root: SparseMatrix,
        is_squared: bool,
    ) -> Result<Self> {
        let analysis = Analysis::new(matrix.pattern(), Ordering::Automatic)?;
        let factor = analysis.cholesky(matrix).map_err(|failure| match failure {
            Error::Singular { .. } => {
                Error::Invalid("the prior is singular: delta is negligible beside gamma on this mesh".into())
            }
            other => other,
        })?;
        let mass_factor = is_squared.then(|| analysis.cholesky(&mass)).transpose()?;
        Ok(Self { mean, matrix: matrix.clone(), factor, mass, mass_factor, root, selected: Lazy::default() })
    }

    fn selected(&self) -> Result<&SparseMatrix> {
        self.selected.try_get(|| match self.mass_factor {
            Some(_) => self.factor.selected_sandwich(&self.mass),
            None => self.factor.selected_inverse(),
        })
    }
}

impl Regularization for FieldPrior {
    fn mean(&self) -> &Vector {
        &self.mean
    }

    fn precision(&self, directions: &Block) -> Result<Block> {
        let once = self.matrix.apply(directions)?;
        match &self.mass_factor {
            Some(mass) => self.matrix.apply(&mass.solve(once)?),
            None => Ok(once),
        }
    }

    fn covariance(&self, gradients: &Block) -> Result<Block> {
        let once = self.factor.apply(gradients)?;
        if self.mass_factor.is_some() { self.factor.solve(self.mass.apply(&once)?) } else { Ok(once) }
    }
}

impl Prior for FieldPrior {
    fn deviations(&self, columns: Range<usize>, seed: u64) -> Result<Block> {
        dense::by_groups(self.mean.len(), columns.len(), |group| {
            let noise = random::normal(
                self.root.rows(),
                columns.start + group.start..columns.start + group.end,
                seed,
            );
            self.factor.solve(self.root.apply_transposed(&noise)?)
        })
    }

    fn variance(&self) -> Result<Vector> {
        Ok(Vector::from_vec(self.selected()?.diagonal()))
    }

    fn trace(&self) -> Result<f64> {
        Ok(dot(self.selected()?.values(), self.mass.values()))
    }

    fn log_determinant(&self) -> f64 {
        let own = self.factor.log_determinant();
        self.mass_factor.as_ref().map_or(-own, |mass| mass.log_determinant() - 2.0 * own)
    }

    fn mass(&self, x: &Block) -> Result<Block> {
        self.mass.apply(x)
    }
}
