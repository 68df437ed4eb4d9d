//! Eigenvalues with their vectors.

use super::basis::{self, Basis};
use super::rank::Rank;
use crate::dense::{self, symmetric_eigen};
use crate::{Block, BlockLayout, DividedBlock, Error, Operator, Result, Team, Vector, random};

/// Up to this eigenvalue, those near 1 beside it survive being squared into a Gram matrix or subtracted from it.
const MODERATE: f64 = 1e10;

/// A symmetric eigensolver leaves errors of about this fraction of the largest eigenvalue.
const ROUNDING: f64 = 1e-13;

/// Eigenvalues, largest first, with eigenvectors `V` for which `Vᵀ B V = I`.
///
/// The vectors are whole, unless they have been found in a [`BlockLayout`] that divides them.
#[derive(Clone, Debug)]
pub struct Eigenpairs {
    values: Vector,
    basis: Basis,
}

impl Eigenpairs {
    /// Eigenpairs that were found earlier, from their values, vectors `V` and duals `B V`.
    pub fn new(values: Vector, vectors: Block, duals: Block) -> Result<Self> {
        Self::divided(values, vectors.into(), duals.into())
    }

    /// The same from blocks that may be divided.
    pub fn divided(values: Vector, vectors: DividedBlock, duals: DividedBlock) -> Result<Self> {
        Error::check_size("the list of eigenvectors", values.len(), vectors.shape().1)?;
        Error::check_size("the list of duals", values.len(), duals.shape().1)?;
        Error::check_size("a dual", vectors.own().nrows(), duals.own().nrows())?;
        [values.as_slice(), vectors.own().as_slice(), duals.own().as_slice()]
            .into_iter()
            .try_for_each(|own| vectors.layout().team().check_finite("the eigenpairs", own))?;
        Ok(Self { values, basis: Basis { vectors, duals } })
    }

    /// The exact eigenpairs for `A = G Gᵀ`, given the block `G`. Zero eigenvalues are left out. The `team` shares the dense algebra.
    ///
    /// Above 10¹⁰ they come from the singular values of `G` itself, so that those near 1 stay accurate up to about 10²⁶.
    pub fn of_outer_product(root: Block, b_inverse: &dyn Operator, rank: Rank, team: &Team) -> Result<Self> {
        let root = DividedBlock::of_whole(&BlockLayout::solving_together(team.available()), root);
        Self::of_divided_outer_product(root, &|x| basis::image_of_whole(b_inverse, x), rank)?.gathered()
    }

    /// The same with every tall block in the layout of `root`, the eigenvectors included.
    pub fn of_divided_outer_product(
        root: DividedBlock,
        b_inverse: &dyn Fn(&DividedBlock) -> Result<DividedBlock>,
        rank: Rank,
    ) -> Result<Self> {
        // The eigenvalues are those of the small matrix Gᵀ B⁻¹ G, and the vectors are combinations of B⁻¹ G.
        let solved = basis::finite(b_inverse(&root)?)?;
        let (values, mut mixing) = symmetric_eigen(&root.inner_products(&solved)?)?;
        if values.iter().any(|&value| value > MODERATE) {
            drop(solved);
            let basis = Basis::spanning_solutions(root.clone(), b_inverse)?;
            let (mixing, singular, _) = dense::svd(&basis.vectors.inner_products(&root)?)?;
            let nonzero = singular.iter().take_while(|&&value| value > 0.01 * ROUNDING * singular[0]).count();
            let values = singular.map(|value| value * value);
            return Self::leading(basis, &values, &mixing, rank.count(&values).min(nonzero));
        }
        let nonzero = values.iter().take_while(|&&value| value > ROUNDING * values[0]).count();
        (0..nonzero).for_each(|j| mixing.column_mut(j).unscale_mut(values[j].sqrt()));
        Self::leading(
            Basis { vectors: solved, duals: root },
            &values,
            &mixing,
            rank.count(&values).min(nonzero),
        )
    }

    /// Those with the first `count` of `values`, whose coefficients in `basis` are the columns of `mixing`.
    pub(super) fn leading(basis: Basis, values: &Vector, mixing: &Block, count: usize) -> Result<Self> {
        // The signs follow from the vectors alone, so that they are the same on any number of ranks.
        let compass = random::uniform(basis.vectors.shape().0, 0..1, 0);
        let bearings = mixing.tr_mul(&basis.vectors.inner_products_with(&compass)?);
        let signed = |_, k: usize, entry: f64| if bearings[k] < 0.0 { -entry } else { entry };
        let mixing = dense::columns(mixing, 0..count).map_with_location(signed);
        Ok(Self { values: values.rows(0, count).into_owned(), basis: basis.mixed(&mixing) })
    }

    /// The same with whole vectors on every rank.
    pub fn gathered(self) -> Result<Self> {
        let Basis { vectors, duals } = self.basis;
        let basis = Basis { vectors: vectors.gathered()?.into(), duals: duals.gathered()?.into() };
        Ok(Self { values: self.values, basis })
    }

    /// Applies `(B + A)⁻¹ = B⁻¹ − Σ λ/(1 + λ) v vᵀ`, for the part of `A` that these pairs hold. Every `λ` must be above −1.
    ///
    /// That difference cancels for large `λ`. It is then applied as `S B⁻¹ Sᵀ`, with `S = I − Σ (1 − 1/√(1 + λ)) v (B v)ᵀ`,
    /// which stays positive definite.
    pub fn inverse_of_sum(&self, b_inverse: &dyn Operator, x: &Block) -> Result<Block> {
        let Basis { vectors, duals } = &self.basis;
        Error::check_size("the operand", vectors.shape().0, x.nrows())?;
        // Takes `left diag(weight(λ)) rightᵀ x` from `sum`.
        let subtract =
            |mut sum: Block, left: &DividedBlock, right: &DividedBlock, x: &Block, weight: fn(f64) -> f64| {
                let coefficients = right
                    .inner_products_with(x)?
                    .map_with_location(|k, _, entry| entry * weight(self.values[k]));
                dense::add_scaled(&mut sum, -1.0, &left.times(&coefficients).gathered()?);
                Ok(sum)
            };
        if self.values.iter().all(|&value| value <= MODERATE) {
            return subtract(b_inverse.apply(x)?, vectors, vectors, x, |value| value / (1.0 + value));
        }
        let shrinking = |value: f64| 1.0 - (1.0 + value).sqrt().recip();
        let middle = b_inverse.apply(&subtract(x.clone(), duals, vectors, x, shrinking)?)?;
        subtract(middle.clone(), vectors, duals, &middle, shrinking)
    }

    /// The eigenvalues `λ`.
    pub fn values(&self) -> &Vector {
        &self.values
    }

    /// The eigenvectors `V`, as columns. If they are divided, these are this rank's rows.
    pub fn vectors(&self) -> &Block {
        self.basis.vectors.own()
    }

    /// The block `B V`, whose transpose takes a vector to its coefficients in `V`. If it is divided, these are this rank's rows.
    pub fn duals(&self) -> &Block {
        self.basis.duals.own()
    }

    /// `V` in any layout.
    pub fn divided_vectors(&self) -> &DividedBlock {
        &self.basis.vectors
    }

    /// `B V` in any layout.
    pub fn divided_duals(&self) -> &DividedBlock {
        &self.basis.duals
    }
}
