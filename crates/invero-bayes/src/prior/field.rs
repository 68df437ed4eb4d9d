//! A prior on a field, as assembled matrices.

use std::ops::Range;
use std::sync::Arc;

use invero_optim::Regularization;
use invero_solvers::dense::dot;
use invero_solvers::simd::LANES;
use invero_solvers::{
    Analysis, Block, Cholesky, Error, Inverse, Iterative, Lazy, LinearSolver, Operator, Preconditioner,
    Result, SparseMatrix, Vector, dense, random,
};

use crate::Prior;

/// Noise with more rows than this is drawn one column at a time.
const LONG_NOISE: usize = 1 << 20;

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

/// The discretized operator of a prior.
pub(super) struct Assembled {
    /// `A`.
    pub matrix: SparseMatrix,
    /// `M`, on the pattern of `A`.
    pub mass: SparseMatrix,
    /// `G`, with `Gᵀ G = M` if the precision is `A M⁻¹ A`, and otherwise `Gᵀ G = A`.
    pub root: SparseMatrix,
    /// The solver for `A`, if it is not factored.
    pub iterative: Iterative,
}

impl FieldPrior {
    /// With an `analysis` the matrices are factored, and otherwise solved by iteration.
    pub(super) fn new(
        mean: Vector,
        assembled: Assembled,
        coefficients: Block,
        is_squared: bool,
        analysis: Option<Analysis>,
    ) -> Result<Self> {
        let Assembled { matrix, mass, root, iterative } = assembled;
        let explain = |failure| match failure {
            Error::Singular { .. } => {
                Error::Invalid("the prior is singular: delta is negligible beside gamma on this mesh".into())
            }
            other => other,
        };
        let mut factor = Lazy::default();
        let mut log_determinant = None;
        let mut mass_inverse: Option<Arc<dyn Inverse>> = None;
        let inverse: Arc<dyn Inverse> = if let Some(analysis) = analysis {
            let (of_matrix, of_mass) =
                rayon::join(|| analysis.cholesky(&matrix), || is_squared.then(|| analysis.cholesky(&mass)));
            let of_matrix = Arc::new(of_matrix.map_err(explain)?);
            log_determinant = Some(-of_matrix.log_determinant());
            if let Some(of_mass) = of_mass.transpose()? {
                log_determinant = Some(of_mass.log_determinant() - 2.0 * of_matrix.log_determinant());
                mass_inverse = Some(Arc::new(of_mass));
            }
            factor = of_matrix.clone().into();
            of_matrix
        } else {
            if is_squared {
                mass_inverse =
                    Some(Iterative::new().preconditioner(Preconditioner::GaussSeidel).prepare(&mass)?);
            }
            iterative.prepare(&matrix).map_err(explain)?
        };
        let selected = Lazy::default();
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
            selected,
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
            // The noise has a row for each quadrature point, and so is many times as long as a sample.
            let width = if self.root.rows() > LONG_NOISE { 1 } else { LANES };
            let mut loads = dense::zeros(self.mean.len(), 0);
            for first in group.clone().step_by(width) {
                let own = columns.start + first..columns.start + group.end.min(first + width);
                let noise = random::normal(self.root.rows(), own, seed);
                dense::append(&mut loads, &self.root.apply_transposed(&noise)?);
            }
            self.inverse.solve(loads)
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
