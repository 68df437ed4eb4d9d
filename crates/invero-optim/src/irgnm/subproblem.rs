//! The linearized problem of one step, for any weight.
//!
//! It is solved in a growing subspace that all weights share, so a new weight costs few Hessian actions
//! or none. Each new direction is the preconditioned residual, as in conjugate gradients. The
//! preconditioner is the penalty together with the eigenpairs that earlier steps have found.

use invero_solvers::dense::{self, as_block, inner_products, product, symmetric_eigen, zeros};
use invero_solvers::{Block, Error, Result, Vector};

use super::Irgnm;
use crate::{Fit, Regularization};

/// The error that a solution may have in the subproblem's own norm, as a share of the discrepancy.
const TOLERANCE: f64 = 0.03;

/// Eigenpairs are passed on if their value is at least this share of the weight.
const WORTH_KEEPING: f64 = 0.3;

/// Vectors that are orthonormal in the penalty's norm, with their images under its matrix.
struct Basis {
    vectors: Block,
    duals: Block,
}

impl Basis {
    fn empty(size: usize) -> Self {
        Self { vectors: zeros(size, 0), duals: zeros(size, 0) }
    }

    /// What is left of `block` beside these vectors.
    fn remainder(&self, block: Block) -> Block {
        let along = product(&self.vectors, &inner_products(&self.duals, &block));
        block - along
    }
}

/// Approximate eigenpairs of the Hessians of earlier steps.
pub(super) struct Recycled {
    values: Vector,
    vectors: Block,
}

impl Default for Recycled {
    fn default() -> Self {
        Self { values: Vector::zeros(0), vectors: zeros(0, 0) }
    }
}

pub(super) struct Subproblem<'a> {
    penalty: &'a dyn Regularization,
    fit: &'a dyn Fit,
    most: usize,
    /// 1 for the entries that may move, and 0 for those that the bound holds.
    free: Block,
    gradient: Block,
    /// The gradient of the penalty.
    pull: Block,
    earlier: Recycled,
    basis: Basis,
    /// The Hessian applied to the basis, and projected on it.
    images: Block,
    projected: Block,
    /// The two gradients in the basis.
    loads: [Vec<f64>; 2],
    coordinates: Block,
}

impl<'a> Subproblem<'a> {
    pub fn new(
        settings: &Irgnm,
        penalty: &'a dyn Regularization,
        fit: &'a dyn Fit,
        parameter: &Vector,
        earlier: Recycled,
    ) -> Result<Self> {
        let (n, gradient, offset) =
            (parameter.len(), as_block(fit.misfit_gradient()?), as_block(parameter - penalty.mean()));
        Error::check_finite("the gradient", gradient.as_slice())?;
        let is_held =
            |i: usize| settings.lower_bound.is_some_and(|bound| parameter[i] <= bound) && gradient[i] > 0.0;
        let mut this = Self {
            penalty,
            fit,
            most: settings.max_cg_iterations.max(2),
            free: Block::from_fn(n, 1, |i, _| f64::from(!is_held(i))),
            pull: penalty.precision(&offset)?,
            gradient,
            earlier,
            basis: Basis::empty(n),
            images: zeros(n, 0),
            projected: zeros(0, 0),
            loads: Default::default(),
            coordinates: zeros(0, 1),
        };
        this.add(penalty.covariance(&this.gradient.component_mul(&this.free))?)?;
        this.add(offset)?;
        Ok(this)
    }

    /// The curvature along the gradient, or zero if there is no gradient.
    pub fn natural_weight(&self) -> f64 {
        self.projected.get(0).copied().unwrap_or(0.0)
    }

    pub fn actions(&self) -> usize {
        self.images.ncols()
    }

    /// Adds a direction to the subspace, unless it is there already.
    fn add(&mut self, direction: Block) -> Result<bool> {
        let direction = direction.component_mul(&self.free);
        let size = direction.norm();
        let mut rest = self.basis.remainder(direction);
        if rest.norm() < 0.1 * size {
            rest = self.basis.remainder(rest);
        }
        if !(rest.norm() > 1e-10 * size) {
            return Ok(false);
        }
        let dual = self.penalty.precision(&rest)?;
        let length = rest.dot(&dual).sqrt();
        let (vector, k) = (rest / length, self.actions());
        let image = self.fit.gauss_newton(&vector)?;
        Error::check_finite("a Hessian action", image.as_slice())?;
        [&self.gradient, &self.pull]
            .into_iter()
            .zip(&mut self.loads)
            .for_each(|(whole, load)| load.push(vector.dot(whole)));
        for (block, column) in [
            (&mut self.basis.vectors, &vector),
            (&mut self.basis.duals, &(dual / length)),
            (&mut self.images, &image),
        ] {
            block.extend(column.as_slice().iter().copied());
        }
        let border = inner_products(&self.basis.vectors, &image);
        self.projected = Block::from_fn(k + 1, k + 1, |i, j| {
            if i.max(j) == k { border[i.min(j)] } else { self.projected[(i, j)] }
        });
        Ok(true)
    }

    /// Solves for the weight `alpha`. Returns the share of the misfit that the linearized step leaves, or
    /// `None` if that takes too many Hessian actions.
    pub fn solve(&mut self, alpha: f64) -> Result<Option<f64>> {
        let squared = self.fit.discrepancy().powi(2);
        loop {
            let k = self.actions();
            let Some(factor) = (&self.projected + Block::identity(k, k) * alpha).cholesky() else {
                return Ok(None);
            };
            self.coordinates =
                -factor.solve(&Block::from_fn(k, 1, |i, _| self.loads[0][i] + alpha * self.loads[1][i]));
            let misfit_part = product(&self.images, &self.coordinates) + &self.gradient;
            let residual = (misfit_part
                + (product(&self.basis.duals, &self.coordinates) + &self.pull) * alpha)
                .component_mul(&self.free);
            let mut direction = self.penalty.covariance(&residual)?;
            if !self.earlier.values.is_empty() {
                let Recycled { values, vectors } = &self.earlier;
                let shares = inner_products(vectors, &residual)
                    .map_with_location(|i, _, share| share * values[i] / (values[i] + alpha));
                direction -= product(vectors, &shares);
            }
            if residual.dot(&direction) / alpha <= TOLERANCE.powi(2) * squared
                || k < self.most && !self.add(direction)?
            {
                let slope = Block::from_column_slice(k, 1, &self.loads[0]) * 2.0
                    + &self.projected * &self.coordinates;
                return Ok(Some(1.0 + slope.dot(&self.coordinates) / squared));
            } else if k >= self.most {
                return Ok(None);
            }
        }
    }

    /// The last solution.
    pub fn step(&self) -> Vector {
        dense::as_vector(product(
            &self.basis.vectors,
            &self.coordinates.clone().resize_vertically(self.actions(), 0.0),
        ))
    }

    /// The eigenpairs of a Hessian that acts as this one on the subspace, and as the earlier ones beside it.
    pub fn recycle(self, alpha: f64) -> Result<Recycled> {
        // Nyström's approximation from the subspace, plus what the subspace does not explain of the earlier pairs.
        let inverse_root = |matrix: &Block| -> Result<Block> {
            let (values, vectors) = symmetric_eigen(matrix)?;
            let rank = values.iter().take_while(|&&value| value > 1e-12 * values[0]).count();
            Ok(Block::from_fn(values.len(), rank, |i, k| vectors[(i, k)] / values[k].sqrt()))
        };
        let mut root = self.penalty.covariance(&product(&self.images, &inverse_root(&self.projected)?))?;
        let Recycled { values, vectors } = &self.earlier;
        if !values.is_empty() {
            let seen = inner_products(vectors, &self.basis.duals)
                .map_with_location(|i, _, entry| entry * values[i].sqrt());
            let explained = &seen * inverse_root(&seen.tr_mul(&seen))?;
            let (shares, mixing) = symmetric_eigen(
                &(Block::identity(values.len(), values.len()) - &explained * explained.transpose()),
            )?;
            let count = shares.iter().take_while(|&&share| share > 0.5).count();
            root = dense::side_by_side(
                &root,
                &product(
                    vectors,
                    &Block::from_fn(values.len(), count, |i, k| values[i].sqrt() * mixing[(i, k)]),
                ),
            );
        }
        let (values, mixing) = symmetric_eigen(&inner_products(&root, &self.penalty.precision(&root)?))?;
        let count = values
            .iter()
            .take(self.most)
            .take_while(|&&value| value > (WORTH_KEEPING * alpha).max(1e-12 * values[0]))
            .count();
        let vectors =
            product(&root, &Block::from_fn(values.len(), count, |i, k| mixing[(i, k)] / values[k].sqrt()));
        Ok(Recycled { values: values.rows(0, count).into_owned(), vectors })
    }
}
