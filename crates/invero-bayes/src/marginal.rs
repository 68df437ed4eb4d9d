//! The uncertainty of a few constants, whatever field is estimated beside them.

use invero_optim::{Hessian, Linearization};
use invero_solvers::krylov::{Stopping, cg};
use invero_solvers::{Block, Error, FnOperator, Operator, Result, Vector, dense};

/// A combination of constants is undetermined if its precision is below this fraction of their own precisions.
const SINGULAR: f64 = 1e-11;

/// A constant takes part in such a combination if its squared coefficient is above this.
const INVOLVED: f64 = 1e-8;

/// The covariance of the last few entries `θ` of the parameter under the Laplace approximation, with no truncation.
///
/// With the Hessian of the cost parted as `[A B; Bᵀ D]`, it is the inverse of the Schur complement
/// `S = D − Bᵀ A⁻¹ B`. That needs no prior on `θ`, and `S` may be singular.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Marginal {
    /// `S⁻¹`. Along a combination that the cost does not determine it is finite, but huge.
    pub covariance: Block,
    /// For each constant, whether it stays out of every such combination.
    pub is_determined: Vec<bool>,
}

impl Marginal {
    /// The marginal of the last `count` entries at `point`, which should be the MAP point.
    ///
    /// `A⁻¹ B` is found by conjugate gradients, for which `preconditioner` approximates the inverse of the whole Hessian.
    ///
    /// # Errors
    /// `NotPositiveDefinite` or `Indefinite` if the full Hessian is not that of a minimum.
    pub fn new(
        point: &dyn Linearization,
        count: usize,
        kind: Hessian,
        preconditioner: &dyn Operator,
    ) -> Result<Self> {
        let size = point.parameter().len();
        let Some(nodes) = size.checked_sub(count) else {
            return Err(Error::Size { what: "the parameter", expected: count, found: size });
        };
        // The directions W = [−A⁻¹B; I], in which the field follows each constant at least cost.
        let mut directions = Block::from_fn(size, count, |i, k| f64::from(i == nodes + k));
        let mut images = point.hessian(kind, &directions)?;
        let own_precisions = images.rows(nodes, count).diagonal();
        if nodes > 0 {
            let padded = |x: &Block| x.clone().resize_vertically(size, 0.0);
            let cropped = |x: Block| x.resize_vertically(nodes, 0.0);
            let hessian = FnOperator::new(nodes, |x: &Block| point.hessian(kind, &padded(x)).map(cropped));
            let inverse = FnOperator::new(nodes, |x: &Block| preconditioner.apply(&padded(x)).map(cropped));
            let response = cg(&hessian, &inverse, &cropped(images), Stopping::estimated(1e-7, 2000))?.x;
            directions -= padded(&response);
            images = point.hessian(kind, &directions)?;
        }
        // S = Wᵀ H W, whose error is the square of that in W.
        Self::of_precision(&directions.tr_mul(&images), &own_precisions)
    }

    /// Inverts `precision` on the scales of the constants' `own` precisions, so that their units do not matter.
    fn of_precision(precision: &Block, own: &Vector) -> Result<Self> {
        let scales = own.map(|own| if own.abs() > 1e-200 { own.abs().sqrt().recip() } else { 1.0 });
        let scaled = precision.map_with_location(|i, j, entry| scales[i] * entry * scales[j]);
        let (values, vectors) = dense::symmetric_eigen(&scaled)?;
        if let Some(&curvature) = values.iter().find(|&&value| value < -1e-8) {
            return Err(Error::NotPositiveDefinite { curvature });
        }
        let root =
            vectors.map_with_location(|i, k, entry| scales[i] * entry / values[k].max(SINGULAR).sqrt());
        let is_determined =
            |i: usize| (0..values.len()).all(|k| values[k] > SINGULAR || vectors[(i, k)].powi(2) < INVOLVED);
        Ok(Self {
            covariance: &root * root.transpose(),
            is_determined: (0..values.len()).map(is_determined).collect(),
        })
    }

    /// The standard deviation of each constant. It is infinite for one that is not determined.
    pub fn deviations(&self) -> Vector {
        let deviation =
            |i: usize, _| if self.is_determined[i] { self.covariance[(i, i)].sqrt() } else { f64::INFINITY };
        Vector::from_fn(self.is_determined.len(), deviation)
    }

    /// The matrix of their correlations.
    pub fn correlations(&self) -> Block {
        let deviations = self.covariance.diagonal().map(f64::sqrt);
        self.covariance
            .map_with_location(|i, j, entry| (entry / deviations[i] / deviations[j]).clamp(-1.0, 1.0))
    }
}
