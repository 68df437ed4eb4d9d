//! The limited-memory BFGS approximation of an inverse Hessian, with single and block updates.

use std::collections::VecDeque;
use std::sync::Arc;

use invero_solvers::dense::{self, as_block, as_vector, axpy, column, column_mut, dot, symmetric_eigen};
use invero_solvers::{Block, BlockLayout, DividedBlock, Error, Operator, Result, Vector};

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
    layout: BlockLayout,
}

/// This rank's rows of a step `s` and of the change `y` of the gradient that it caused, and the curvature `sᵀy`.
#[derive(Debug)]
struct SecantPair {
    step: Vector,
    change: Vector,
    curvature: f64,
}

impl QuasiNewton {
    /// An approximation that keeps up to `capacity` pairs, and then forgets the oldest.
    pub fn new(capacity: usize) -> Self {
        Self::divided(capacity, BlockLayout::default())
    }

    /// The same with each rank keeping only its rows of the pairs. The ranks then make every call together.
    pub(crate) fn divided(capacity: usize, layout: BlockLayout) -> Self {
        Self { pairs: VecDeque::new(), capacity, layout }
    }

    pub(crate) fn layout(&self) -> &BlockLayout {
        &self.layout
    }

    /// Forgets all pairs.
    pub(crate) fn clear(&mut self) {
        self.pairs.clear();
    }

    /// The number of vectors that it holds: two for each pair.
    pub fn stored_vectors(&self) -> usize {
        2 * self.pairs.len()
    }

    /// Makes the approximation take `change` to `step`. A pair whose curvature is not positive is skipped,
    /// and the result says so.
    pub fn update(&mut self, step: Vector, change: Vector) -> bool {
        let curvature = dot(step.as_slice(), change.as_slice());
        let [step, change] =
            [step, change].map(|whole| as_vector(self.layout.team().own_rows(as_block(whole))));
        self.push(SecantPair { step, change, curvature })
    }

    fn push(&mut self, pair: SecantPair) -> bool {
        let is_positive = pair.curvature > 0.0 && pair.curvature.is_normal();
        self.pairs.extend(is_positive.then(|| Arc::new(pair)));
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
        let [steps, images] =
            [steps, images].map(|whole| DividedBlock::of_whole(&self.layout, whole.clone()));
        self.update_divided(steps, images, rank, initial)
    }

    /// The same for blocks in its own layout.
    pub(crate) fn update_divided(
        &mut self,
        steps: DividedBlock,
        images: DividedBlock,
        rank: usize,
        initial: &dyn Operator,
    ) -> Result<()> {
        let curvatures = steps.inner_products(&images)?;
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
            let images = images.times(&mixing);
            let (values, vectors) =
                symmetric_eigen(&images.inner_products(&self.apply_divided(images.clone(), initial)?)?)?;
            let mut order: Vec<usize> = (0..count).collect();
            order.sort_by(|&a, &b| values[b].abs().ln().abs().total_cmp(&values[a].abs().ln().abs()));
            mixing *= vectors.select_columns(&order[..rank]);
        }
        let mixing = dense::columns(&mixing, 0..count.min(rank));
        let [steps, images] = [steps, images].map(|block| block.times(&mixing));
        for k in 0..mixing.ncols() {
            let [step, change] =
                [&steps, &images].map(|block| Vector::from_column_slice(column(block.own(), k)));
            let curvature = self.products(&step, &as_block(change.clone()))?[0];
            self.push(SecantPair { step, change, curvature });
        }
        Ok(())
    }

    /// The inner product of a vector with each column of a block, from this rank's rows of both.
    fn products(&self, vector: &Vector, block: &Block) -> Result<Block> {
        self.layout
            .team()
            .sum(Block::from_fn(block.ncols(), 1, |k, _| dot(vector.as_slice(), column(block, k))))
    }

    /// Applies the approximation that is built on `initial`, by the two-loop recursion.
    pub fn apply(&self, gradients: &Block, initial: &dyn Operator) -> Result<Block> {
        if self.pairs.is_empty() {
            return initial.apply(gradients);
        }
        self.apply_divided(DividedBlock::of_whole(&self.layout, gradients.clone()), initial)?.gathered()
    }

    fn apply_divided(&self, gradients: DividedBlock, initial: &dyn Operator) -> Result<DividedBlock> {
        let size = gradients.shape().0;
        let mut rest = gradients.into_own();
        Error::check_size(
            "a gradient",
            self.pairs.front().map_or(rest.nrows(), |pair| pair.step.len()),
            rest.nrows(),
        )?;

        // From the newest pair to the oldest: α = sᵀq / sᵀy, and q −= α y.
        let mut all_alphas = Vec::new();
        for SecantPair { step, change, curvature } in self.pairs.iter().rev().map(|pair| &**pair) {
            let alphas = self.products(step, &rest)? / *curvature;
            (0..rest.ncols()).for_each(|k| axpy(-alphas[k], change.as_slice(), column_mut(&mut rest, k)));
            all_alphas.push(alphas);
        }
        // The initial inverse may be one that the ranks apply together.
        let together = BlockLayout::solving_together(self.layout.team());
        let mut directions =
            DividedBlock::new(&together, size, rest)?.map(size, |_, whole| initial.apply(whole))?.into_own();
        // And back: β = yᵀd / sᵀy, and d += (α − β) s.
        for (pair, alphas) in self.pairs.iter().zip(all_alphas.iter().rev()) {
            let betas = self.products(&pair.change, &directions)? / pair.curvature;
            for k in 0..directions.ncols() {
                axpy(alphas[k] - betas[k], pair.step.as_slice(), column_mut(&mut directions, k));
            }
        }
        DividedBlock::new(&self.layout, size, directions)
    }

    pub(crate) fn apply_to(&self, gradient: Vector, initial: &dyn Operator) -> Result<Vector> {
        self.apply(&as_block(gradient), initial).map(as_vector)
    }
}
