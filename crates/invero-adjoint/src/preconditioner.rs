//! The inverse of the Gauss-Newton Hessian, from the whole Jacobian.

use std::sync::Arc;

use invero_optim::Regularization;
use invero_solvers::dense::{self, product};
use invero_solvers::eigen::{Eigenpairs, Rank};
use invero_solvers::{Block, DividedBlock, FnOperator, Operator, Result};

use crate::threads::both;

/// Along an eigenvalue `λ`, the difference below is `1/λ` of its terms, whose errors are `ε λ` of them. Past this one it could be negative.
const MOST_INFORMED: f64 = 1e7;

/// `(R + G Gᵀ)⁻¹` for the block `root`, which is `G`: by Woodbury's identity, or from the eigenpairs where that would cancel.
pub(crate) fn inverse_hessian(
    root: DividedBlock,
    regularization: Arc<dyn Regularization>,
) -> Result<Box<dyn Operator>> {
    if let Some(inverse) = Woodbury::new(&root, regularization.clone())? {
        return Ok(Box::new(inverse));
    }
    let size = root.shape().0;
    let pairs =
        Eigenpairs::of_divided_outer_product(root, &|x| smoothed(x, &*regularization), Rank::Fixed(size))?;
    let covariance = FnOperator::new(size, move |x: &Block| regularization.covariance(x));
    Ok(Box::new(FnOperator::new(size, move |x: &Block| pairs.inverse_of_sum(&covariance, x))))
}

/// `R⁻¹ x`.
fn smoothed(x: &DividedBlock, regularization: &dyn Regularization) -> Result<DividedBlock> {
    x.map(x.shape().0, |_, columns| regularization.covariance(columns))
}

/// `(R + G Gᵀ)⁻¹ = R⁻¹ − Z (I + Gᵀ Z)⁻¹ Zᵀ`, with `Z = R⁻¹ G`.
struct Woodbury {
    regularization: Arc<dyn Regularization>,
    smoothed: DividedBlock,
    core: Block,
}

impl Woodbury {
    fn new(root: &DividedBlock, regularization: Arc<dyn Regularization>) -> Result<Option<Self>> {
        let smoothed = smoothed(root, &*regularization)?;
        let (values, vectors) = dense::symmetric_eigen(&root.inner_products(&smoothed)?)?;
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
        (self.smoothed.shape().0, self.smoothed.shape().0)
    }

    fn apply(&self, x: &Block) -> Result<Block> {
        let explained =
            || self.smoothed.times(&product(&self.core, &self.smoothed.inner_products_with(x)?)).gathered();
        let (whole, explained) = both(|| self.regularization.covariance(x), explained);
        Ok(whole? - explained?)
    }
}
