//! Randomized solvers for the leading eigenpairs of `A v = λ B v`, with `A` symmetric and `B`
//! positive definite (Saibaba, Lee and Kitanidis, 2016; Villa, Petra and Ghattas, 2021).
//!
//! Only the actions of `A` and of `B⁻¹` are needed. `A` may be indefinite or of low rank.

use std::borrow::Cow;
use std::ops::Range;

use crate::dense::{self, inner_products, product, symmetric_eigen};
use crate::{Block, Error, Operator, Orthonormal, Result, Team, Vector, random};

/// Up to this eigenvalue, those near 1 beside it survive being squared into a Gram matrix or subtracted from it.
const MODERATE: f64 = 1e10;

/// A symmetric eigensolver leaves errors of about this fraction of the largest eigenvalue.
const ROUNDING: f64 = 1e-13;

/// Eigenvalues, largest first, with eigenvectors `V` for which `Vᵀ B V = I`.
#[derive(Clone, Debug)]
pub struct Eigenpairs {
    values: Vector,
    basis: Orthonormal,
}

impl Eigenpairs {
    /// Eigenpairs that were found earlier, from their values, vectors `V` and duals `B V`.
    pub fn new(values: Vector, vectors: Block, duals: Block) -> Result<Self> {
        Error::check_size("the list of eigenvectors", values.len(), vectors.ncols())?;
        Error::check_size("the list of duals", values.len(), duals.ncols())?;
        Error::check_size("a dual", vectors.nrows(), duals.nrows())?;
        [values.as_slice(), vectors.as_slice(), duals.as_slice()]
            .into_iter()
            .try_for_each(|own| Error::check_finite("the eigenpairs", own))?;
        Ok(Self { values, basis: Orthonormal::from_parts(vectors, duals) })
    }

    /// The exact eigenpairs for `A = G Gᵀ`, given the block `G`. Zero eigenvalues are left out. The `team` shares the dense algebra.
    ///
    /// Above 10¹⁰ they come from the singular values of `G` itself, so that those near 1 stay accurate up to about 10²⁶.
    pub fn of_outer_product(root: Block, b_inverse: &dyn Operator, rank: Rank, team: &Team) -> Result<Self> {
        let team = team.available();
        // The eigenvalues are those of the small matrix Gᵀ B⁻¹ G, and the vectors are combinations of B⁻¹ G.
        let solved = image(team, b_inverse, &root)?;
        let root = team.own_rows(root);
        let (values, mut mixing) = symmetric_eigen(&team.sum(inner_products(&root, &solved))?)?;
        if values.iter().any(|&value| value > MODERATE) {
            drop(solved);
            let basis = range_basis(team, b_inverse, &root)?;
            let (mixing, singular, _) = dense::svd(&team.sum(inner_products(basis.vectors(), &root))?)?;
            let nonzero = singular.iter().take_while(|&&value| value > 0.01 * ROUNDING * singular[0]).count();
            let values = singular.map(|value| value * value);
            return leading(team, basis.into_parts(), &values, &mixing, rank.count(&values).min(nonzero));
        }
        let nonzero = values.iter().take_while(|&&value| value > ROUNDING * values[0]).count();
        (0..nonzero).for_each(|j| mixing.column_mut(j).unscale_mut(values[j].sqrt()));
        leading(team, [solved, root], &values, &mixing, rank.count(&values).min(nonzero))
    }

    /// Applies `(B + A)⁻¹ = B⁻¹ − Σ λ/(1 + λ) v vᵀ`, for the part of `A` that these pairs hold. Every `λ` must be above −1.
    ///
    /// That difference cancels for large `λ`. It is then applied as `S B⁻¹ Sᵀ`, with `S = I − Σ (1 − 1/√(1 + λ)) v (B v)ᵀ`,
    /// which stays positive definite.
    pub fn inverse_of_sum(&self, b_inverse: &dyn Operator, x: &Block) -> Result<Block> {
        let vectors = self.vectors();
        let duals = self.duals();
        Error::check_size("the operand", vectors.nrows(), x.nrows())?;
        // Takes `left diag(weight(λ)) rightᵀ x` from `sum`.
        let subtract = |mut sum: Block, left: &Block, right: &Block, x: &Block, weight: fn(f64) -> f64| {
            let coefficients =
                inner_products(right, x).map_with_location(|k, _, entry| entry * weight(self.values[k]));
            dense::add_scaled(&mut sum, -1.0, &product(left, &coefficients));
            sum
        };
        if self.values.iter().all(|&value| value <= MODERATE) {
            return Ok(subtract(b_inverse.apply(x)?, vectors, vectors, x, |value| value / (1.0 + value)));
        }
        let shrinking = |value: f64| 1.0 - (1.0 + value).sqrt().recip();
        let middle = b_inverse.apply(&subtract(x.clone(), duals, vectors, x, shrinking))?;
        Ok(subtract(middle.clone(), vectors, duals, &middle, shrinking))
    }

    /// The eigenvalues `λ`.
    pub fn values(&self) -> &Vector {
        &self.values
    }

    /// The eigenvectors `V`, as columns.
    pub fn vectors(&self) -> &Block {
        self.basis.vectors()
    }

    /// The block `B V`, whose transpose takes a vector to its coefficients in `V`.
    pub fn duals(&self) -> &Block {
        self.basis.duals()
    }
}

/// How many eigenpairs to keep.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Rank {
    /// This many, or all if there are fewer.
    Fixed(usize),
    /// Those above a threshold.
    Above {
        /// The smallest eigenvalue of interest.
        threshold: f64,
        /// The most to look for.
        most: usize,
    },
}

impl Rank {
    /// The largest number that this rule can keep.
    pub fn most(self) -> usize {
        let (Self::Fixed(most) | Self::Above { most, .. }) = self;
        most
    }

    fn count(self, values: &Vector) -> usize {
        match self {
            Self::Fixed(rank) => rank.min(values.len()),
            Self::Above { threshold, most } => {
                values.iter().take(most).take_while(|&&value| value > threshold).count()
            }
        }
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
        let size = a.shape().0;
        let team = team.available();
        Error::check_size("the inner product", size, b_inverse.shape().0)?;
        if self.passes == 0 {
            return Err(Error::Invalid("the eigensolver needs at least one pass".into()));
        }
        let limit = self.rank.most().saturating_add(self.oversampling).min(size);
        let mut count =
            if matches!(self.rank, Rank::Fixed(_)) { limit } else { limit.min(self.oversampling + 16) };

        // Step 1: sketch the range, Y = A Ω. Blocks are the bulk of the memory, so each is let go as soon as nothing
        // can need it; only the single-pass method keeps Ω.
        let draw = |columns: Range<usize>| -> Result<Sketch> {
            let omega = probes(columns)?;
            let images = image(team, a, &omega)?;
            let kept = if self.passes == 1 { omega } else { dense::zeros(size, 0) };
            Ok(Sketch { images, probes: team.own_rows(kept) })
        };
        let mut sketch = draw(0..count)?;
        loop {
            // Step 2: a basis Q of B⁻¹ Y, with Qᵀ B Q = I.
            let mut basis = range_basis(team, b_inverse, &sketch.images)?;
            if self.passes > 1 && count == limit {
                sketch.images = dense::zeros(size, 0);
            }

            // Step 3: T = Qᵀ A Q. A single pass fits it to T (B Q)ᵀ Ω = Qᵀ Y, with no further action of A.
            let projected = if self.passes == 1 {
                fit_symmetric(
                    &team.sum(inner_products(basis.duals(), &sketch.probes))?,
                    &team.sum(inner_products(basis.vectors(), &sketch.images))?,
                )?
            } else {
                for _ in 2..self.passes {
                    basis = range_basis(team, b_inverse, &image_of_rows(team, a, basis.vectors())?)?;
                }
                projection(team, a, basis.vectors())?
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
                return leading(team, basis.into_parts(), &values, &mixing, self.rank.count(&values));
            }
            let more = draw(count..limit.min(2 * count))?;
            sketch.images = dense::side_by_side(&sketch.images, &more.images);
            sketch.probes = dense::side_by_side(&sketch.probes, &more.probes);
            count = sketch.images.ncols();
        }
    }
}

/// This rank's rows of some probes `Ω`, and of their images `A Ω`.
struct Sketch {
    probes: Block,
    images: Block,
}

/// This rank's rows of the image of a block that all ranks hold.
fn image(team: &Team, operator: &dyn Operator, whole: &Block) -> Result<Block> {
    let image = operator.apply(whole)?;
    Error::check_finite("the operator's image", image.as_slice()).map(|()| team.own_rows(image))
}

/// The same for a block of which each rank holds its rows.
fn image_of_rows(team: &Team, operator: &dyn Operator, own: &Block) -> Result<Block> {
    image(team, operator, &*whole(team, own)?)
}

/// A block, from each rank's rows.
fn whole<'a>(team: &Team, own: &'a Block) -> Result<Cow<'a, Block>> {
    Ok(if team.size() == 1 { Cow::Borrowed(own) } else { Cow::Owned(team.stack(own.clone())?) })
}

/// `Qᵀ A Q`, from this rank's rows of `Q`.
fn projection(team: &Team, operator: &dyn Operator, own: &Block) -> Result<Block> {
    let basis = whole(team, own)?;
    match operator.projected(&basis)? {
        Some(projected) => Ok(projected),
        None => team.sum(inner_products(own, &image(team, operator, &basis)?)),
    }
}

/// The eigenpairs with the first `count` of `values`. Their vectors and duals are combinations of `own`, which are this
/// rank's rows of some vectors and of their duals, with the coefficients in the columns of `mixing`.
fn leading(
    team: &Team,
    own: [Block; 2],
    values: &Vector,
    mixing: &Block,
    count: usize,
) -> Result<Eigenpairs> {
    let mixing = dense::columns(mixing, 0..count);
    let [vectors, duals] = own.map(|own| team.stack(product(&own, &mixing)));
    let mut vectors = vectors?;
    let mut duals = duals?;
    // The signs follow from the vectors alone, so that they are the same on any number of ranks.
    let compass = random::uniform(vectors.nrows(), 0..1, 0);
    for (k, _) in inner_products(&vectors, &compass).iter().enumerate().filter(|side| *side.1 < 0.0) {
        vectors.column_mut(k).neg_mut();
        duals.column_mut(k).neg_mut();
    }
    Ok(Eigenpairs {
        values: values.rows(0, count).into_owned(),
        basis: Orthonormal::from_parts(vectors, duals),
    })
}

/// This rank's rows of a `B`-orthonormal basis whose span contains that of `B⁻¹ sketch`.
fn range_basis(team: &Team, b_inverse: &dyn Operator, sketch: &Block) -> Result<Orthonormal> {
    Orthonormal::spanning_solutions(sketch, |own| image_of_rows(team, b_inverse, own), team)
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
