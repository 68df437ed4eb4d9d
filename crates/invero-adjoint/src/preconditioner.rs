//! The inverse of the Gauss-Newton Hessian, from the whole Jacobian.

use std::sync::Arc;

use invero_optim::Regularization;
use invero_solvers::dense::{self, inner_products, product};
use invero_solvers::eigen::{Eigenpairs, Rank};
use invero_solvers::{Block, FnOperator, Operator, Result, Team};

/// Along an eigenvalue `λ`, the difference below is `1/λ` of its terms, whose errors are `ε λ` of them. Past this one it could be negative.
const MOST_INFORMED: f64 = 1e7;

/// `(R + G Gᵀ)⁻¹` for the block `root`, which is `G`: by Woodbury's identity, or from the eigenpairs where that would cancel.
pub(crate) fn inverse_hessian(
    root: Block,
    regularization: Arc<dyn Regularization>,
) -> Result<Box<dyn Operator>> {
    if let Some(inverse) = Woodbury::new(&root, regularization.clone())? {
        return Ok(Box::new(inverse));
    }
    let size = root.nrows();
    let covariance = FnOperator::new(size, move |x: &Block| regularization.covariance(x));
    let pairs = Eigenpairs::of_outer_product(root, &covariance, Rank::Fixed(size), Team::ALONE)?;
    Ok(Box::new(FnOperator::new(size, move |x: &Block| pairs.inverse_of_sum(&covariance, x))))
}

/// `(R + G Gᵀ)⁻¹ = R⁻¹ − Z (I + Gᵀ Z)⁻¹ Zᵀ`, with `Z = R⁻¹ G`.
struct Woodbury {
    regularization: Arc<dyn Regularization>,
    smoothed: Block,
    core: Block,
}

impl Woodbury {
    fn new(root: &Block, regularization: Arc<dyn Regularization>) -> Result<Option<Self>> {
        let smoothed = regularization.covariance(root)?;
        let (values, vectors) = dense::symmetric_eigen(&inner_products(root, &smoothed))?;
        let core = product(
            &vectors.map_with_location(|_, k, entry| entry / (1.0 + values[k].max(0.0))),
            &vectors.transpose(),
        );
        Ok(values.iter().all(|&value| value < MOST_INFORMED).then_some(Self {
            regularization,
            smoothed,
            core,
        }))
    }
}

impl Operator for Woodbury {
    fn shape(&self) -> (usize, usize) {
        (self.smoothed.nrows(), self.smoothed.nrows())
    }

    fn apply(&self, x: &Block) -> Result<Block> {
        let explained = || product(&self.smoothed, &product(&self.core, &inner_products(&self.smoothed, x)));
        let (whole, explained) = rayon::join(|| self.regularization.covariance(x), explained);
        Ok(whole? - explained)
    }
}
