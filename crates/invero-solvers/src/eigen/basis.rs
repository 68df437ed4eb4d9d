//! Bases that are orthonormal in the inner product `B`, found from its inverse alone.

use std::borrow::Cow;

use crate::dense::symmetric_eigen;
use crate::{Block, DividedBlock, Error, Operator, Result};

/// Vectors `Q` with `Qᵀ B Q = I`, and their duals `B Q`.
#[derive(Clone, Debug)]
pub(super) struct Basis {
    pub vectors: DividedBlock,
    pub duals: DividedBlock,
}

impl Basis {
    /// One whose span contains that of `B⁻¹ sketch`.
    ///
    /// Gram-Schmidt would need `B`, which for a prior is dearer and worse conditioned than its inverse. So this works on
    /// the duals, and makes them orthonormal through the eigenvectors of their Gram matrix.
    pub fn spanning_solutions(
        sketch: DividedBlock,
        b_inverse: &dyn Fn(&DividedBlock) -> Result<DividedBlock>,
    ) -> Result<Self> {
        // Householder vectors are independent even if the sketch is not, and they keep the spread of
        // the eigenvalues out of the Gram matrix.
        let q = sketch.layout().team().qr(sketch.own())?.0;
        let duals = sketch.map_rows(|_| q);
        let mut basis = Self { vectors: finite(b_inverse(&duals)?)?, duals };
        for _ in 0..2 {
            let gram = basis.duals.inner_products(&basis.vectors)?;
            if let Some(&curvature) = gram.diagonal().iter().find(|&&entry| !(entry > 0.0)) {
                return Err(Error::NotPositiveDefinite { curvature });
            }
            let scales = gram.diagonal().map(|entry| entry.sqrt().recip());
            let scaled = gram.map_with_location(|i, j, entry| entry * scales[i] * scales[j]);
            let (values, axes) = symmetric_eigen(&scaled)?;
            let kept = values.iter().take_while(|&&value| value > 1e-15 * values[0]).count();
            basis = basis.mixed(&Block::from_fn(values.len(), kept, |i, j| {
                scales[i] * axes[(i, j)] / values[j].sqrt()
            }));
            // A well conditioned Gram matrix needs no second pass.
            if kept == 0 || values[kept - 1] > 1e-4 * values[0] {
                break;
            }
        }
        Ok(basis)
    }

    /// Both blocks times `mixing`. One is let go before the other is multiplied.
    pub fn mixed(self, mixing: &Block) -> Self {
        let [vectors, duals] = [self.vectors, self.duals].map(|block| block.times(mixing));
        Self { vectors, duals }
    }
}

/// An operator's `image`, unless it has an entry that is not finite.
pub(super) fn finite(image: DividedBlock) -> Result<DividedBlock> {
    image.layout().team().check_finite("the operator's image", image.own().as_slice()).map(|()| image)
}

/// All of a block, on every rank.
pub(super) fn whole(block: &DividedBlock) -> Result<Cow<'_, Block>> {
    Ok(match block.layout().team().size() {
        1 => Cow::Borrowed(block.own()),
        _ => Cow::Owned(block.columns(0..block.shape().1)?),
    })
}

/// The image under an operator that takes whole blocks on every rank.
pub(super) fn image_of_whole(operator: &dyn Operator, x: &DividedBlock) -> Result<DividedBlock> {
    Ok(DividedBlock::of_whole(x.layout(), operator.apply(&*whole(x)?)?))
}
