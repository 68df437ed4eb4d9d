//! Proper orthogonal decomposition.
//!
//! Each method finds its own factorization `X ≈ Q R` with a thin `Q`. The decomposition of the small
//! `R`, in the inner product, then gives the modes.

mod complex;
mod sketched;
mod streaming;

use std::borrow::Cow;
use std::ops::Range;

use invero_solvers::dense::{self, inner_products, product, svd};
use invero_solvers::{Block, Error, Operator, Result, Team, Vector, random};
pub use streaming::StreamingPod;

use crate::Basis;
use crate::view::SnapshotView;

/// The Gram matrix gives the modes whose singular values are above this fraction of the largest.
const GRAM_RANGE: f64 = 2e-6;

/// The further vectors that the inexact methods carry.
const SPARE: usize = 10;

/// The snapshots that the inner product is applied to at a time.
const WEIGHTED: usize = 32;

/// How many modes to keep.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Truncation {
    /// This many, or all that the data have.
    Rank(usize),
    /// The fewest that hold this fraction of the sum of the squared singular values.
    Energy(f64),
    /// The fewest that reproduce the snapshots to this relative error.
    Error(f64),
}

impl Truncation {
    fn check(self) -> Result<()> {
        match self {
            Self::Rank(1..) => Ok(()),
            Self::Energy(fraction) | Self::Error(fraction) if fraction > 0.0 && fraction <= 1.0 => Ok(()),
            _ => Err(Error::Invalid(format!(
                "a rank must be at least 1, and a fraction above 0 and at most 1: {self:?}"
            ))),
        }
    }

    /// The number wanted, which exceeds that of `values` if the energy `missing` from them is too much.
    fn count(self, values: &[f64], missing: f64) -> usize {
        let discarded = match self {
            Self::Rank(rank) => return rank,
            Self::Energy(kept) => 1.0 - kept,
            Self::Error(error) => error * error,
        };
        let allowed = discarded * (missing + dense::dot(values, values));
        let mut tail = missing;
        let is_spare = |value: &&f64| {
            tail += *value * *value;
            tail <= allowed
        };
        if missing > allowed {
            values.len() + 1
        } else {
            values.len() - values.iter().rev().take_while(is_spare).count()
        }
    }
}

/// How the decomposition is computed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum PodMethod {
    /// Subspace iteration from a sketch of the rows, where few modes of many snapshots are wanted and it proves as accurate as
    /// the Gram matrix. Otherwise that, where it resolves the wanted modes, and else the accurate method.
    #[default]
    Automatic,
    /// By QR: singular values are right to about ten rounding errors of the largest.
    Accurate,
    /// By the Gram matrix, refined against the snapshots. It stops at 2·10⁻⁶ of the largest singular value.
    Gram,
    /// By random probes with two power iterations, for a rank far below the number of snapshots.
    Randomized {
        /// The seed of the probes.
        seed: u64,
    },
}

/// Settings of the decomposition of snapshots, which are the columns of a block.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Pod<'a> {
    /// How many modes to keep.
    pub truncation: Truncation,
    /// How to compute them.
    pub method: PodMethod,
    /// Whether to take off the mean snapshot.
    pub center: bool,
    /// The numbers of rows of the variables that are stacked in a snapshot. If given, each is divided by
    /// its root mean square after centring, so that all count alike.
    pub variables: &'a [usize],
    /// The symmetric positive definite matrix of the inner product, such as a mass matrix.
    pub inner_product: Option<&'a dyn Operator>,
    /// The ranks among which the rows are divided, in their order. Each gives its own rows of the snapshots, of the
    /// variables and of the inner product, and gets its own rows of the basis.
    pub team: &'a Team,
}

/// Orthonormal vectors `Q · mixing`, with singular values.
struct Ritz {
    q: Block,
    mixing: Block,
    values: Vector,
}

/// What is taken off the snapshots, and what each row is then divided by.
struct Normalization {
    mean: Vector,
    scales: Option<Vector>,
}

impl Normalization {
    /// From the mean of each row, and the mean square about it.
    fn new(mean: Vector, squares: impl FnOnce() -> Vector, pod: &Pod<'_>) -> Result<Self> {
        if pod.variables.is_empty() {
            return Ok(Self { mean, scales: None });
        }
        Error::check_size("the stack of variables", mean.len(), pod.variables.iter().sum())?;
        let mut scales = squares();
        let mut first = 0;
        for &rows in pod.variables {
            let parts =
                pod.team.gather((rows, (scales.rows(first, rows).sum(), mean.rows(first, rows).amax())))?;
            let (count, sum, level) =
                parts.into_iter().fold((0, 0.0, 0.0_f64), |all, (count, (sum, level))| {
                    (all.0 + count, all.1 + sum, all.2.max(level))
                });
            let size = (sum / count as f64).sqrt();
            // A variable that is constant to rounding must not be blown up into noise.
            scales.rows_mut(first, rows).fill(if size > 1e-13 * level { size } else { level.max(1.0) });
            first += rows;
        }
        Ok(Self { mean, scales: Some(scales) })
    }
}

/// The columns in groups, to each of which the inner product is applied at once.
fn groups(count: usize) -> impl Iterator<Item = Range<usize>> {
    (0..count).step_by(WEIGHTED).map(move |first| first..count.min(first + WEIGHTED))
}

impl Pod<'_> {
    /// The automatic method in the Euclidean inner product, with no centring or scaling.
    pub fn new(truncation: Truncation) -> Self {
        Self {
            truncation,
            method: PodMethod::Automatic,
            center: false,
            variables: &[],
            inner_product: None,
            team: Team::ALONE,
        }
    }

    /// Decomposes the snapshots `X`, after any centring and scaling.
    ///
    /// The modes are the leading left singular vectors `V` of `X`, orthonormal in the inner product `M`. Among all bases of their
    /// rank they minimize `Σⱼ ‖xⱼ − V VᵀM xⱼ‖²`, which is then the sum of the squares of the other singular values.
    ///
    /// # Errors
    /// `Invalid` if there are no snapshots or the truncation is out of range. Entries that are not finite are refused, as is an
    /// inner product that is not positive definite. Too few modes in the data are no error: see [`Basis::note`].
    ///
    /// # References
    /// Ghattas and Willcox (2021); see `docs/references.md`.
    pub fn compute(&self, snapshots: &Block) -> Result<Basis> {
        self.compute_view(snapshots.into())
    }

    /// The same for snapshots that are borrowed, in any order and precision.
    ///
    /// If they have over four times as many rows as columns, no copy of them is made, unless the accurate method is needed
    /// with an inner product or for most of the modes.
    ///
    /// # Errors
    /// As for [`Self::compute`].
    pub fn compute_view(&self, snapshots: SnapshotView<'_>) -> Result<Basis> {
        self.truncation.check()?;
        snapshots.check_entries("the snapshots")?;
        let (rows, count) = snapshots.shape();
        let height = self.height(rows)?;
        if height == 0 || count == 0 {
            return Err(Error::Invalid(format!("there are {count} snapshots of size {rows}")));
        }
        if let Some(shape) = self.inner_product.map(Operator::shape).filter(|&shape| shape != (rows, rows)) {
            return Err(Error::Invalid(format!(
                "the inner product is {shape:?}, but the snapshots have {rows} rows"
            )));
        }
        let mean = if self.center { snapshots.row_means() } else { Vector::zeros(rows) };
        let squares = || snapshots.normalized(&mean, None).row_squares() / count as f64;
        let normalization = Normalization::new(mean.clone(), squares, self)?;
        let x = snapshots.normalized(&normalization.mean, normalization.scales.as_ref());

        let is_tall = height > 4 * count;
        let quick = match self.method {
            PodMethod::Randomized { seed } => Some(self.by_probes(x, seed)?),
            PodMethod::Gram => self.by_gram(x)?,
            PodMethod::Automatic if is_tall => match self.by_sketch(x)? {
                None => self.by_gram(x)?,
                found => found,
            },
            _ => None,
        };
        let wants_most = matches!(self.truncation, Truncation::Rank(rank) if rank > count / 2);
        let (ritz, missing) = match quick {
            Some(found) => found,
            None if is_tall && self.inner_product.is_none() && !wants_most => self.by_triangle(x)?,
            None => {
                let (q, r) = self.team.qr(&x.to_block())?;
                (self.ritz(q, &r)?, 0.0)
            }
        };
        self.finish(&ritz, missing, normalization, count)
    }

    /// The rows of all ranks.
    fn height(&self, own: usize) -> Result<usize> {
        Ok(self.team.gather(own)?.into_iter().sum())
    }

    /// `aᵀ b` over the rows of all ranks.
    fn inner_products(&self, a: &Block, b: &Block) -> Result<Block> {
        self.team.sum(inner_products(a, b))
    }

    /// The sum of the squared norms of the columns, in the inner product.
    fn energy(&self, x: SnapshotView<'_>) -> Result<f64> {
        let own = match self.inner_product {
            None => x.row_squares().sum(),
            Some(inner) => groups(x.ncols())
                .map(|columns| x.columns(columns).to_block())
                .map(|group| Ok(dense::dot(group.as_slice(), inner.apply(&group)?.as_slice())))
                .sum::<Result<f64>>()?,
        };
        Ok(self.team.gather(own)?.into_iter().sum())
    }

    /// `Xᵀ M X` over the rows of all ranks.
    fn gram(&self, x: SnapshotView<'_>) -> Result<Block> {
        let Some(inner) = self.inner_product else { return self.team.sum(x.gram()) };
        let count = x.ncols();
        let mut gram = dense::zeros(count, count);
        for columns in groups(count) {
            let first = columns.start;
            let weighted = inner.apply(&x.columns(columns).to_block())?;
            let upper = x.columns(first..count).projected_on(&weighted);
            gram.view_mut((first, first), upper.shape()).copy_from(&upper);
        }
        gram.fill_lower_triangle_with_upper_triangle();
        self.team.sum(gram)
    }

    fn weighted<'x>(&self, x: &'x Block) -> Result<Cow<'x, Block>> {
        self.inner_product.map_or(Ok(Cow::Borrowed(x)), |inner| inner.apply(x).map(Cow::Owned))
    }

    /// The decomposition of `q r`, for `q` with orthonormal columns.
    fn ritz(&self, q: Block, r: &Block) -> Result<Ritz> {
        if self.inner_product.is_none() {
            return svd(r).map(|(mixing, values, _)| Ritz { q, mixing, values });
        }
        let (lower, inverse) =
            dense::cholesky("the inner product", self.inner_products(&q, &*self.weighted(&q)?)?)?;
        svd(&inner_products(&lower, r)).map(|(left, values, _)| Ritz {
            q,
            mixing: inner_products(&inverse, &left),
            values,
        })
    }

    /// Nothing if the automatic method needs more than this can give.
    fn by_gram(&self, x: SnapshotView<'_>) -> Result<Option<(Ritz, f64)>> {
        let (squares, vectors) = dense::symmetric_eigen(&self.gram(x)?)?;
        let values = squares.map(|square| square.max(0.0).sqrt());
        let resolved = values.iter().take_while(|&&value| value > GRAM_RANGE * values[0]).count();
        let wanted = self.truncation.count(values.as_slice(), 0.0).min(values.len());
        let is_too_fine = matches!(self.truncation, Truncation::Error(error) if error < GRAM_RANGE);
        if self.method == PodMethod::Automatic && (wanted > resolved || is_too_fine) {
            return Ok(None);
        }
        // Projecting the snapshots themselves squares the error of the singular values.
        let kept = wanted.min(resolved).max(1);
        let (q, r) = self.team.qr(&x.times(&dense::columns(&vectors, 0..kept)))?;
        Ok(Some((self.ritz(q, &r)?, squares.iter().skip(kept).sum::<f64>().max(0.0))))
    }

    /// The accurate method with no `Q`, which has the size of the snapshots: `R` alone has their right singular vectors.
    fn by_triangle(&self, x: SnapshotView<'_>) -> Result<(Ritz, f64)> {
        let triangle = dense::triangle(&dense::stacked(self.team.gather(x.triangle())?));
        let (_, values, right) = svd(&triangle)?;
        let kept = self.truncation.count(values.as_slice(), 0.0).saturating_add(2).min(values.len());
        let (q, r) = self.team.qr(&x.times(&dense::columns(&right, 0..kept)))?;
        Ok((self.ritz(q, &r)?, values.iter().skip(kept).map(|value| value * value).sum()))
    }

    fn by_probes(&self, x: SnapshotView<'_>, seed: u64) -> Result<(Ritz, f64)> {
        let most = self.height(x.nrows())?.min(x.ncols());
        let total = self.energy(x)?;
        let mut count =
            if let Truncation::Rank(rank) = self.truncation { rank.saturating_add(SPARE) } else { 3 * SPARE }
                .min(most);
        loop {
            let mut q = self.team.qr(&x.times(&random::normal(x.ncols(), 0..count, seed)))?.0;
            for _ in 0..2 {
                let images = self.team.sum(x.projected_on(&*self.weighted(&q)?))?.transpose();
                q = self.team.qr(&x.times(&dense::qr(&images).0))?.0;
            }
            let r = self.team.sum(x.projected_on(&q))?;
            let ritz = self.ritz(q, &r)?;
            let missing =
                if count == most { 0.0 } else { (total - ritz.values.norm_squared()).max(1e-15 * total) };
            if count == most
                || self.truncation.count(ritz.values.as_slice(), missing).saturating_add(SPARE) <= count
            {
                return Ok((ritz, missing));
            }
            count = most.min(2 * count);
        }
    }

    fn finish(
        &self,
        ritz: &Ritz,
        missing: f64,
        normalization: Normalization,
        snapshots: usize,
    ) -> Result<Basis> {
        let values = ritz.values.as_slice();
        let Normalization { mean, scales } = normalization;
        // Rounding errors are relative to the snapshots as they were before centring.
        let level = dense::as_block(
            scales.as_ref().map_or_else(|| mean.clone(), |scales| mean.component_div(scales)),
        );
        let size =
            values.first().unwrap_or(&0.0).hypot((self.energy((&level).into())? * snapshots as f64).sqrt());
        let floor = 2.0 * f64::EPSILON * (self.height(mean.len())?.max(snapshots) as f64).sqrt() * size;
        let wanted = self.truncation.count(values, missing);
        let present = values.iter().take_while(|&&value| value > floor).count();
        let rank = wanted.max(1).min(present);

        // Fix the signs: the largest entry of each mode is positive.
        let mut modes = product(&ritz.q, &dense::columns(&ritz.mixing, 0..rank));
        let larger = |a: f64, b: f64| if b.abs() > a.abs() { b } else { a };
        let peaks = self.team.gather(
            modes.column_iter().map(|mode| mode.iter().copied().fold(0.0, larger)).collect::<Vec<_>>(),
        )?;
        for (k, mut mode) in modes.column_iter_mut().enumerate() {
            mode *= peaks.iter().map(|own| own[k]).fold(0.0, larger).signum();
        }

        // Undo the scaling. The duals M V take a state to its coordinates.
        let mut duals = self.inner_product.map(|inner| inner.apply(&modes)).transpose()?;
        if let Some(scales) = &scales {
            duals
                .get_or_insert_with(|| modes.clone())
                .column_iter_mut()
                .for_each(|mut dual| dual.component_div_assign(scales));
            modes.column_iter_mut().for_each(|mut mode| mode.component_mul_assign(scales));
        }
        let mut basis = Basis::unchecked(mean, modes, duals, Vector::from_column_slice(&values[..rank]))?;
        basis.team = self.team.clone();
        let discarded = missing + dense::dot(&values[rank..], &values[rank..]);
        let whole = discarded + basis.singular_values().norm_squared();
        basis.relative_error = if discarded > 0.0 { (discarded / whole).sqrt() } else { 0.0 };
        basis.note = (rank < wanted).then(|| match self.method {
            PodMethod::Gram => format!(
                "the Gram matrix resolves only {rank} modes, too few for {:?}; use the accurate method",
                self.truncation
            ),
            _ => format!("only {rank} modes stand above rounding error, too few for {:?}", self.truncation),
        });
        Ok(basis)
    }
}
