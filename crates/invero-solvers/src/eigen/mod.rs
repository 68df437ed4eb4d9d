//! Randomized solvers for the leading eigenpairs of `A v = λ B v`, with `A` symmetric and `B`
//! positive definite (Saibaba, Lee and Kitanidis, 2016; Villa, Petra and Ghattas, 2021).
//!
//! Only the actions of `A` and of `B⁻¹` are needed. `A` may be indefinite or of low rank.

mod basis;
mod pairs;
mod rank;

use std::ops::Range;

use basis::Basis;
pub use pairs::Eigenpairs;
pub use rank::Rank;

use crate::dense::{self, inner_products, product, symmetric_eigen};
use crate::{Block, BlockLayout, DividedBlock, Error, Operator, Result, Team, random};

/// The problem `A v = λ B v`, on blocks whose rows may be divided among ranks. All its blocks have one layout.
pub trait Pencil {
    /// The length of `v`.
    fn size(&self) -> usize;

    /// The given columns of an endless random block. Those with covariance `B⁻¹` are best.
    fn probes(&self, columns: Range<usize>) -> Result<DividedBlock>;

    /// `A x`.
    fn apply(&self, x: &DividedBlock) -> Result<DividedBlock>;

    /// `B⁻¹ x`.
    fn solve(&self, x: &DividedBlock) -> Result<DividedBlock>;

    /// `Qᵀ A Q` for the columns of `basis`, if that is cheaper than applying `A` to them.
    fn projected(&self, _basis: &DividedBlock) -> Result<Option<Block>> {
        Ok(None)
    }
}

/// A pencil whose operators take whole blocks on every rank.
struct OfWhole<'a> {
    a: &'a dyn Operator,
    b_inverse: &'a dyn Operator,
    probes: &'a dyn Fn(Range<usize>) -> Result<Block>,
    layout: BlockLayout,
}

impl Pencil for OfWhole<'_> {
    fn size(&self) -> usize {
        self.a.shape().0
    }

    fn probes(&self, columns: Range<usize>) -> Result<DividedBlock> {
        (self.probes)(columns).map(|whole| DividedBlock::of_whole(&self.layout, whole))
    }

    fn apply(&self, x: &DividedBlock) -> Result<DividedBlock> {
        basis::image_of_whole(self.a, x)
    }

    fn solve(&self, x: &DividedBlock) -> Result<DividedBlock> {
        basis::image_of_whole(self.b_inverse, x)
    }

    fn projected(&self, basis: &DividedBlock) -> Result<Option<Block>> {
        self.a.projected(&*basis::whole(basis)?)
    }
}

/// Settings of the randomized eigensolver for `A v = λ B v`.
///
/// It applies `A` to random probes `Ω`, finds a `B`-orthonormal basis `Q` of `B⁻¹ A Ω`, and solves the small
/// eigenproblem of `Qᵀ A Q`. The cost is `passes · (rank + oversampling)` actions of `A`, less what
/// [`Operator::projected`] saves in the last pass.
///
/// # References
/// Saibaba, Lee and Kitanidis (2016); Villa, Petra and Ghattas (2021). See `docs/references.md`.
#[doc(alias("doublePassG", "singlePassG"))]
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Randomized {
    /// How many eigenpairs to keep.
    pub rank: Rank,
    /// How many more probes than that to use.
    pub oversampling: usize,
    /// How often `A` acts on the probes: 1 for the single-pass method, 2 for the more accurate
    /// double-pass method, and more for power iterations, which help when the spectrum decays slowly.
    pub passes: usize,
    /// The seed of the probes.
    pub seed: u64,
}

impl Randomized {
    /// The double-pass method with 20 extra probes.
    pub fn new(rank: Rank) -> Self {
        Self { rank, oversampling: 20, passes: 2, seed: 0 }
    }

    /// Solves with white noise as probes.
    pub fn solve(&self, a: &dyn Operator, b_inverse: &dyn Operator) -> Result<Eigenpairs> {
        self.solve_with_probes(
            a,
            b_inverse,
            &|columns| Ok(random::normal(a.shape().0, columns, self.seed)),
            Team::ALONE,
        )
    }

    /// Solves with the given columns of an endless random block as probes.
    ///
    /// Probes with covariance `B⁻¹` are best: the error then depends on the eigenvalues alone.
    /// The `team` shares the dense algebra by rows. The operators get whole blocks on every rank.
    ///
    /// # Errors
    /// `NotPositiveDefinite` if `B` is not, `NotFinite` if an operator gives NaN, and `Invalid` for zero passes.
    pub fn solve_with_probes(
        &self,
        a: &dyn Operator,
        b_inverse: &dyn Operator,
        probes: &dyn Fn(Range<usize>) -> Result<Block>,
        team: &Team,
    ) -> Result<Eigenpairs> {
        Error::check_size("the inner product", a.shape().0, b_inverse.shape().0)?;
        let layout = BlockLayout::solving_together(team.available());
        self.solve_pencil(&OfWhole { a, b_inverse, probes, layout })?.gathered()
    }

    /// Solves with every tall block in the layout of the `pencil`, the eigenvectors included.
    ///
    /// # Errors
    /// As for [`Self::solve_with_probes`].
    pub fn solve_pencil(&self, pencil: &dyn Pencil) -> Result<Eigenpairs> {
        if self.passes == 0 {
            return Err(Error::Invalid("the eigensolver needs at least one pass".into()));
        }
        let limit = self.rank.most().saturating_add(self.oversampling).min(pencil.size());
        let mut count =
            if matches!(self.rank, Rank::Fixed(_)) { limit } else { limit.min(self.oversampling + 16) };
        let image = |x: &DividedBlock| pencil.apply(x).and_then(basis::finite);
        let range_basis = |sketch: DividedBlock| Basis::spanning_solutions(sketch, &|x| pencil.solve(x));

        // Step 1: sketch the range, Y = A Ω. Blocks are the bulk of the memory, so each is let go as soon as nothing
        // can need it; only the single-pass method keeps Ω.
        let draw = |columns: Range<usize>| -> Result<Sketch> {
            let omega = pencil.probes(columns)?;
            let images = image(&omega)?;
            let probes =
                if self.passes == 1 { omega } else { omega.map_rows(|own| dense::zeros(own.nrows(), 0)) };
            Ok(Sketch { images, probes })
        };
        let mut sketch = draw(0..count)?;
        loop {
            // Step 2: a basis Q of B⁻¹ Y, with Qᵀ B Q = I.
            let is_spent = self.passes > 1 && count == limit;
            let mut basis = range_basis(if is_spent {
                std::mem::take(&mut sketch.images)
            } else {
                sketch.images.clone()
            })?;

            // Step 3: T = Qᵀ A Q. A single pass fits it to T (B Q)ᵀ Ω = Qᵀ Y, with no further action of A.
            let projected = if self.passes == 1 {
                fit_symmetric(
                    &basis.duals.inner_products(&sketch.probes)?,
                    &basis.vectors.inner_products(&sketch.images)?,
                )?
            } else {
                for _ in 2..self.passes {
                    let images = image(&basis.vectors)?;
                    drop(basis);
                    basis = range_basis(images)?;
                }
                match pencil.projected(&basis.vectors)? {
                    Some(projected) => projected,
                    None => basis.vectors.inner_products(&image(&basis.vectors)?)?,
                }
            };

            // Step 4: T = S Λ Sᵀ, and V = Q S. Under a threshold, double the probes until enough are to spare.
            let (values, mixing) = symmetric_eigen(&projected)?;
            let found = match self.rank {
                Rank::Above { threshold, .. } => {
                    values.iter().filter(|value| value.abs() > threshold).count()
                }
                Rank::Fixed(_) => count,
            };
            if count == limit || found + self.oversampling.max(1) <= count {
                drop(sketch);
                return Eigenpairs::leading(basis, &values, &mixing, self.rank.count(&values));
            }
            drop(basis);
            let more = draw(count..limit.min(2 * count))?;
            sketch.images = sketch.images.map_rows(|own| dense::side_by_side(&own, more.images.own()));
            sketch.probes = sketch.probes.map_rows(|own| dense::side_by_side(&own, more.probes.own()));
            count = sketch.images.shape().1;
        }
    }
}

/// Some probes `Ω`, and their images `A Ω`.
struct Sketch {
    probes: DividedBlock,
    images: DividedBlock,
}

/// The symmetric `T` that minimizes `‖T W − Z‖`, which solves `T W Wᵀ + W Wᵀ T = Z Wᵀ + W Zᵀ`.
fn fit_symmetric(w: &Block, z: &Block) -> Result<Block> {
    let (values, vectors) = symmetric_eigen(&product(w, &w.transpose()))?;
    let half = product(&inner_products(&vectors, z), &inner_products(w, &vectors));
    let solved = Block::from_fn(values.len(), values.len(), |i, j| {
        let sum = values[i] + values[j];
        if sum > 1e-15 * values[0] { (half[(i, j)] + half[(j, i)]) / sum } else { 0.0 }
    });
    Ok(product(&product(&vectors, &solved), &vectors.transpose()))
}
