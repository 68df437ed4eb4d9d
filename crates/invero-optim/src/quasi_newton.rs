//! The limited-memory BFGS approximation of an inverse Hessian, with single and block updates.

use std::collections::VecDeque;
use std::sync::Arc;

use invero_solvers::dense::{self, axpy, column, column_mut, dot, inner_products, product, symmetric_eigen};
use invero_solvers::{Block, Error, Operator, Result, Vector};

/// Within a block, a combination with less than this fraction of the largest curvature repeats the others.
const DEPENDENT: f64 = 1e-8;

/// What has been learnt of a Hessian: steps with the changes of gradient that they caused.
///
/// On top of a positive definite `initial` inverse it gives one that is symmetric and positive definite
/// too, and that takes each change of the last update to its step. Newton-CG, L-BFGS and continuation
/// all use it. Clones share their vectors.
///
/// A step `s` with the change `y` turns the inverse `E` into `(I − ρ s yᵀ) E (I − ρ y sᵀ) + ρ s sᵀ`, where `ρ = 1 / sᵀy`.
///
/// # References
/// Morales and Nocedal (2000) for its use as a preconditioner, and Hart et al. for the block update; see `docs/references.md`.
#[derive(Clone, Debug)]
pub struct QuasiNewton {
    /// Oldest first.
    pairs: VecDeque<Arc<SecantPair>>,
    capacity: usize,
}

/// A step `s`, the change `y` of the gradient that it caused, and the curvature `sᵀy`.
#[derive(Debug)]
struct SecantPair {
    step: Vector,
    change: Vector,
    curvature: f64,
}

impl QuasiNewton {
    /// An approximation that keeps up to `capacity` pairs, and then forgets the oldest.
    pub fn new(capacity: usize) -> Self {
        Self { pairs: VecDeque::new(), capacity }
    }

    /// The number of vectors that it holds: two for each pair.
    pub fn stored_vectors(&self) -> usize {
        2 * self.pairs.len()
    }

    /// Makes the approximation take `change` to `step`. A pair whose curvature is not positive is skipped,
    /// and the result says so.
    pub fn update(&mut self, step: Vector, change: Vector) -> bool {
        let curvature = dot(step.as_slice(), change.as_slice());
        let is_positive = curvature > 0.0 && curvature.is_normal();
        self.pairs.extend(is_positive.then(|| Arc::new(SecantPair { step, change, curvature })));
        if self.pairs.len() > self.capacity {
            self.pairs.pop_front();
        }
        is_positive
    }

    /// Makes it take each column of `images` to that of `steps`, for images under one symmetric Hessian
    /// (Hart, Alexanderian and van Bloemen Waanders, equation 3.6).
    ///
    /// The steps are turned into conjugate ones, for which the block update is a run of single ones.
    /// Combinations with no positive curvature are left out. If more than `rank` remain, those stay
    /// along which the approximation on `initial` is most wrong.
    pub fn update_block(
        &mut self,
        steps: &Block,
        images: &Block,
        rank: usize,
        initial: &dyn Operator,
    ) -> Result<()> {
        Error::check_size("the block of images", steps.len(), images.len())?;
        let curvatures = inner_products(steps, images);
        let rank = rank.min(self.capacity);
        // Conjugate combinations of the steps, from the eigenvectors of the scaled SᵀH S.
        let scales = curvatures.diagonal().map(|entry| if entry > 0.0 { entry.sqrt().recip() } else { 0.0 });
        let (values, vectors) =
            symmetric_eigen(&curvatures.map_with_location(|i, j, entry| scales[i] * entry * scales[j]))?;
        let count = values.iter().take_while(|&&value| value > DEPENDENT * values[0]).count();
        let mut mixing =
            Block::from_fn(values.len(), count, |i, k| scales[i] * vectors[(i, k)] / values[k].sqrt());
        if count > rank && rank > 0 {
            // Where the approximation E is exact, yᵀE y = 1. Keep the combinations for which it is furthest from 1.
            let images = product(images, &mixing);
            let (values, vectors) =
                symmetric_eigen(&inner_products(&images, &self.apply(&images, initial)?))?;
            let mut order: Vec<usize> = (0..count).collect();
            order.sort_by(|&a, &b| values[b].abs().ln().abs().total_cmp(&values[a].abs().ln().abs()));
            mixing *= vectors.select_columns(&order[..rank]);
        }
        let mixing = dense::columns(&mixing, 0..count.min(rank));
        for (step, image) in product(steps, &mixing).column_iter().zip(product(images, &mixing).column_iter())
        {
            self.update(step.into(), image.into());
        }
        Ok(())
    }

    /// Applies the approximation that is built on `initial`, by the two-loop recursion.
    pub fn apply(&self, gradients: &Block, initial: &dyn Operator) -> Result<Block> {
        Error::check_size(
            "a gradient",
            self.pairs.front().map_or(gradients.nrows(), |pair| pair.step.len()),
            gradients.nrows(),
        )?;
        // From the newest pair to the oldest: α = sᵀq / sᵀy, and q −= α y.
        let mut rest = gradients.clone();
        let mut alphas = Vec::new();
        for SecantPair { step, change, curvature } in self.pairs.iter().rev().map(|pair| &**pair) {
            for k in 0..rest.ncols() {
                let alpha = dot(step.as_slice(), column(&rest, k)) / curvature;
                axpy(-alpha, change.as_slice(), column_mut(&mut rest, k));
                alphas.push(alpha);
            }
        }
        // And back: β = yᵀd / sᵀy, and d += (α − β) s.
        let mut directions = initial.apply(&rest)?;
        for SecantPair { step, change, curvature } in self.pairs.iter().map(|pair| &**pair) {
            for k in (0..rest.ncols()).rev() {
                let alpha = alphas.pop().unwrap_or_default();
                let beta = dot(change.as_slice(), column(&directions, k)) / curvature;
                axpy(alpha - beta, step.as_slice(), column_mut(&mut directions, k));
            }
        }
        Ok(directions)
    }

    pub(crate) fn apply_to(&self, gradient: Vector, initial: &dyn Operator) -> Result<Vector> {
        self.apply(&dense::as_block(gradient), initial).map(dense::as_vector)
    }
}
