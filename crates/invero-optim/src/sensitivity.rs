//! How a minimizer moves with the auxiliary inputs, to first order.

use invero_solvers::dense::{self, column, dot};
use invero_solvers::eigen::Randomized;
use invero_solvers::krylov::{Stopping, cg};
use invero_solvers::{Block, FnOperator, Identity, Operator, Result, Vector};

use crate::{Hessian, Mixed};

/// The derivative `−H⁻¹ B` of a minimizer with respect to `θ`, as an operator with a transpose.
///
/// It follows from differentiating `∇ₘJ(m, θ) = 0`, with the Hessian `H = ∂²J/∂m²` and `B = ∂²J/∂m∂θ`. Each column that it is
/// applied to takes one solve with `H` by conjugate gradients.
///
/// # Errors
/// Its actions fail if `H` is not positive definite, as away from a minimizer, or if CG does not converge.
///
/// # References
/// Hart et al.; see `docs/references.md`.
#[doc(alias("HDSA", "post-optimality sensitivity"))]
pub struct Sensitivity<'a> {
    point: &'a dyn Mixed,
    preconditioner: &'a dyn Operator,
    /// When the solves with the Hessian stop.
    pub stopping: Stopping,
}

/// The changes of `θ` that move a minimizer most.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Directions {
    /// The singular values, largest first.
    pub values: Vector,
    /// The changes of `θ`, as orthonormal columns.
    pub inputs: Block,
    /// The change of the minimizer that each causes, whose norm is its singular value.
    pub responses: Block,
}

impl Directions {
    /// The sensitivity indices as far as these directions explain them, which is from below.
    pub fn indices(&self) -> Vector {
        (self.inputs.map(|entry| entry * entry) * self.values.map(|value| value * value)).map(f64::sqrt)
    }
}

impl<'a> Sensitivity<'a> {
    /// The derivative at a minimizer. `preconditioner` approximates the inverse Hessian, as the inverse of the
    /// regularization does, or better the covariance of a Laplace approximation.
    pub fn new(point: &'a dyn Mixed, preconditioner: &'a dyn Operator) -> Self {
        Self { point, preconditioner, stopping: Stopping::estimated(1e-8, 2000) }
    }

    fn solve(&self, loads: &Block) -> Result<Block> {
        let hessian =
            FnOperator::new(loads.nrows(), |directions| self.point.hessian(Hessian::Full, directions));
        Ok(-cg(&hessian, self.preconditioner, loads, self.stopping)?.x)
    }

    /// For each auxiliary input, how far a unit of it moves the minimizer, in the norm whose matrix is `norm`.
    /// It takes a solve with the Hessian for each; with many inputs, use [`Self::directions`].
    pub fn indices(&self, norm: &dyn Operator) -> Result<Vector> {
        let count = self.shape().1;
        let indices = dense::by_groups(1, count, |inputs| {
            let responses =
                self.apply(&Block::from_fn(count, inputs.len(), |i, k| f64::from(i == inputs.start + k)))?;
            let weighted = norm.apply(&responses)?;
            Ok(Block::from_fn(1, inputs.len(), |_, k| {
                dot(column(&responses, k), column(&weighted, k)).sqrt()
            }))
        });
        indices.map(dense::as_vector)
    }

    /// The leading singular triplets by a randomized method, with the minimizer in the norm whose matrix is `norm`.
    pub fn directions(&self, norm: &dyn Operator, solver: &Randomized) -> Result<Directions> {
        let count = self.shape().1;
        let squared =
            FnOperator::new(count, |changes| self.apply_transposed(&norm.apply(&self.apply(changes)?)?));
        let pairs = solver.solve(&squared, &Identity(count))?;
        let values = pairs.values().map(|value| value.max(0.0).sqrt());
        let inputs = pairs.vectors().clone();
        Ok(Directions { values, responses: self.apply(&inputs)?, inputs })
    }
}

impl Operator for Sensitivity<'_> {
    fn shape(&self) -> (usize, usize) {
        (self.point.parameter().len(), self.point.auxiliary().len())
    }

    fn apply(&self, changes: &Block) -> Result<Block> {
        self.solve(&self.point.mixed(changes)?)
    }

    fn apply_transposed(&self, gradients: &Block) -> Result<Block> {
        self.point.mixed_transposed(&self.solve(gradients)?)
    }
}
