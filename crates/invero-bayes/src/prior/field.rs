//! A prior on a field, as assembled matrices.

use std::ops::Range;
use std::sync::Arc;

use invero_optim::Regularization;
use invero_solvers::dense::dot;
use invero_solvers::{
    Analysis, Block, Cholesky, Error, Inverse, Iterative, Lazy, LinearSolver, Operator, Preconditioner,
    Result, SparseMatrix, Vector, dense, random,
};

use crate::Prior;

/// A prior whose precision is `A` or `A M⁻¹ A`, made by [`Elliptic`](crate::Elliptic).
pub struct FieldPrior {
    mean: Vector,
    coefficients: Block,
    matrix: SparseMatrix,
    inverse: Arc<dyn Inverse>,
    mass: SparseMatrix,
    /// Present if the precision is `A M⁻¹ A`.
    mass_inverse: Option<Arc<dyn Inverse>>,
    /// The factor of `A`. Where the solves are iterative, it is made only if an exact variance is asked for.
    factor: Lazy<Arc<Cholesky>>,
    log_determinant: Option<f64>,
    /// `G`, such that `A⁻¹ Gᵀ` takes white noise to a sample.
    root: SparseMatrix,
    /// The covariance on the pattern of `A`.
    selected: Lazy<SparseMatrix>,
}

/// How a prior solves.
pub(super) enum Solves {
    Factors(Analysis),
    /// With this solver for `A`.
    Iterations(Iterative),
}

impl FieldPrior {
    pub(super) fn new(
        mean: Vector,
        [matrix, mass, root]: [SparseMatrix; 3],
        (coefficients, is_squared): (Block, bool),
        solves: Solves,
    ) -> Result<Self> {
        let explain = |failure| match failure {
            Error::Singular { .. } => {
                Error::Invalid("the prior is singular: delta is negligible beside gamma on this mesh".into())
            }
            other => other,
        };
        let (inverse, mass_inverse, factor, log_determinant) = match solves {
            Solves::Factors(analysis) => {
                let factor = Arc::new(analysis.cholesky(&matrix).map_err(explain)?);
                let (mass, own) =
                    (is_squared.then(|| analysis.cholesky(&mass)).transpose()?, factor.log_determinant());
                let log_determinant = mass.as_ref().map_or(-own, |mass| mass.log_determinant() - 2.0 * own);
                let mass = mass.map(|mass| Arc::new(mass) as Arc<dyn Inverse>);
                (factor.clone() as Arc<dyn Inverse>, mass, factor.into(), Some(log_determinant))
            }
            Solves::Iterations(solver) => {
                let mass = is_squared
                    .then(|| Iterative::new().preconditioner(Preconditioner::GaussSeidel).prepare(&mass));
                (solver.prepare(&matrix).map_err(explain)?, mass.transpose()?, Lazy::default(), None)
            }
        };
        Ok(Self {
            mean,
            coefficients,
            matrix,
            inverse,
            mass,
            mass_inverse,
            factor,
            log_determinant,
            root,
            selected: Lazy::default(),
        })
    }

    /// What defines the prior besides its space and mean: the coefficients of `A`, and whether the precision is `A M⁻¹ A`.
    ///
    /// There is a row per vertex, or one for all. It holds the lower triangle of `γ Θ` by rows, then `δ`,
    /// then the Robin coefficient.
    pub fn coefficients(&self) -> (&Block, bool) {
        (&self.coefficients, self.mass_inverse.is_some())
    }

    fn selected(&self) -> Result<&SparseMatrix> {
        let factor = self.factor.try_get(|| Cholesky::new(&self.matrix).map(Arc::new))?;
        self.selected.try_get(|| match self.mass_inverse {
            Some(_) => factor.selected_sandwich(&self.mass),
            None => factor.selected_inverse(),
        })
    }
}

impl Regularization for FieldPrior {
    fn mean(&self) -> &Vector {
        &self.mean
    }

    fn precision(&self, directions: &Block) -> Result<Block> {
        let once = self.matrix.apply(directions)?;
        match &self.mass_inverse {
            Some(mass) => self.matrix.apply(&mass.solve(once)?),
            None => Ok(once),
        }
    }

    fn covariance(&self, gradients: &Block) -> Result<Block> {
        let once = self.inverse.apply(gradients)?;
        if self.mass_inverse.is_some() { self.inverse.solve(self.mass.apply(&once)?) } else { Ok(once) }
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
            self.inverse.solve(self.root.apply_transposed(&noise)?)
        })
    }

    fn variance(&self) -> Result<Vector> {
        Ok(Vector::from_vec(self.selected()?.diagonal()))
    }

    fn trace(&self) -> Result<f64> {
        Ok(dot(self.selected()?.values(), self.mass.values()))
    }

    fn log_determinant(&self) -> Option<f64> {
        self.log_determinant
    }

    fn mass(&self, x: &Block) -> Result<Block> {
        self.mass.apply(x)
    }
}
