//! The limited-memory BFGS approximation of an inverse Hessian, with single and block updates.

use std::collections::VecDeque;
use std::sync::Arc;

use invero_solvers::dense::{self, axpy, column, column_mut, dot, inner_products, product, symmetric_eigen};
use invero_solvers::{Block, Error, Operator, Result, Vector};

/// Within a block, a combination with less than this share of the largest curvature repeats the others.
const DEPENDENT: f64 = 1e-8;

/// What has been learnt of a Hessian: steps with the changes of gradient that they caused.
///
/// On top of a positive definite `initial` inverse it gives one that is symmetric and positive definite
/// too, and that takes each change of the last update to its step. Newton-CG, L-BFGS and continuation
/// all use it. Clones share their vectors.
#[derive(Clone, Debug)]
pub struct QuasiNewton {
    /// Oldest first, each with its curvature.
    pairs: VecDeque<Arc<(Vector, Vector, f64)>>,
    capacity: usize,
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
        self.pairs.extend(is_positive.then(|| Arc::new((step, change, curvature))));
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
        let scales = curvatures.diagonal().map(|entry| if entry > 0.0 { entry.sqrt().recip() } else { 0.0 });
        let (values, vectors) =
            symmetric_eigen(&curvatures.map_with_location(|i, j, entry| scales[i] * entry * scales[j]))?;
        let count = values.iter().take_while(|&&value| value > DEPENDENT * values[0]).count();
        let mut mixing =
            Block::from_fn(values.len(), count, |i, k| scales[i] * vectors[(i, k)] / values[k].sqrt());
        if count > rank && rank > 0 {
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
            self.pairs.front().map_or(gradients.nrows(), |pair| pair.0.len()),
            gradients.nrows(),
        )?;
        let mut rest = gradients.clone();
        let mut shares = Vec::new();
        for (step, change, curvature) in self.pairs.iter().rev().map(|pair| &**pair) {
            for k in 0..rest.ncols() {
                shares.push(dot(step.as_slice(), column(&rest, k)) / curvature);
                axpy(-shares[shares.len() - 1], change.as_slice(), column_mut(&mut rest, k));
            }
        }
        let mut directions = initial.apply(&rest)?;
        for (step, change, curvature) in self.pairs.iter().map(|pair| &**pair) {
            for k in (0..rest.ncols()).rev() {
                let excess = shares.pop().unwrap_or_default()
                    - dot(change.as_slice(), column(&directions, k)) / curvature;
                axpy(excess, step.as_slice(), column_mut(&mut directions, k));
            }
        }
        Ok(directions)
    }

    pub(crate) fn apply_to(&self, gradient: Vector, initial: &dyn Operator) -> Result<Vector> {
        self.apply(&dense::as_block(gradient), initial).map(dense::as_vector)
    }
}
