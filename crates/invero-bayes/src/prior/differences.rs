//! Priors that keep edges: heavy tails on the differences between neighbours.

use std::sync::Arc;

use invero_solvers::{
    Analysis, Block, Error, Iterative, Operator, Ordering, Result, SparseMatrix, Vector, random,
};

use super::Prior;
use super::field::{Assembled, FieldPrior, Solves};

/// The distribution of a scaled difference `x`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Tails {
    /// The density `exp(−|x|)`. The MAP point is that of total variation.
    Laplace,
    /// The density `1/(1 + x²)`, under which a large jump costs hardly more than a small one. The posterior may have many modes.
    Cauchy,
}

/// The prior `Π p(aₖ |slopeₖ|) · N(m; m₀, diag(σ²))`, where `p` has the given [`Tails`] and `k` runs over points of the mesh.
///
/// Differences leave the level of a field free, so a wide Gaussian holds that. Both kinds of tails are mixtures of Gaussians
/// over a precision `tₖ` for each difference (Park and Casella, 2008), and [chains](crate::mcmc::Hierarchy) sample those
/// precisions too. So nothing is smoothed.
///
/// Unlike an [`Elliptic`](crate::Elliptic) prior, it depends on the mesh.
#[doc(alias("total variation", "edge-preserving"))]
pub struct DifferencePrior {
    /// The scaled slopes `aₖ slopeₖ`: those of all points along one axis, then the next axis. Under them is `diag(1/σ)`.
    root: SparseMatrix,
    points: usize,
    tails: Tails,
    mean: Vector,
    analysis: Analysis,
}

impl DifferencePrior {
    /// From the matrices that give each component of the slope at the points, as [`Space::slopes`](invero_fem::Space::slopes)
    /// makes them, and the factors `a`. For total variation with the weight `α`, those are `α` times the points' weights.
    ///
    /// The slopes are those of `m − mean`, and `deviations` is `σ`.
    ///
    /// # Errors
    /// `Size` for sizes that do not agree, and `Invalid` for a factor or deviation that is not positive.
    pub fn new(
        slopes: &[SparseMatrix],
        factors: &[f64],
        tails: Tails,
        mean: Vector,
        deviations: &Vector,
    ) -> Result<Self> {
        let size = mean.len();
        let points = factors.len();
        Error::check_finite("the prior mean", mean.as_slice())?;
        Error::check_size("the list of deviations", size, deviations.len())?;
        for matrix in slopes {
            Error::check_size("the list of factors", matrix.rows(), points)?;
            Error::check_size("a row of slopes", size, matrix.columns())?;
        }
        factors.iter().try_for_each(|&factor| Error::check_positive("the factor of a slope", factor))?;
        deviations.iter().try_for_each(|&own| Error::check_positive("a prior standard deviation", own))?;
        let rows = points * slopes.len();
        let root = SparseMatrix::from_rows(rows + size, size, |i, row| match i.checked_sub(rows) {
            Some(node) => row.push((node, deviations[node].recip())),
            None => {
                row.extend(slopes[i / points].row(i % points).map(|(j, own)| (j, own * factors[i % points])))
            }
        })?;
        let analysis = Analysis::new(root.transpose().times(&root)?.pattern(), Ordering::Automatic)?;
        Ok(Self { root, points, tails, mean, analysis })
    }

    /// Its tails.
    pub fn tails(&self) -> Tails {
        self.tails
    }

    /// The number of rows of the root that are slopes.
    fn slope_rows(&self) -> usize {
        self.root.rows() - self.mean.len()
    }

    /// `xₖ = aₖ |slopeₖ|` at each point.
    fn differences(&self, parameter: &Vector) -> Result<Vector> {
        Error::check_size("the parameter", self.mean.len(), parameter.len())?;
        let slopes = self.root.apply_to(&(parameter - &self.mean))?;
        let mut squares = Vector::zeros(self.points);
        (0..self.slope_rows()).for_each(|i| squares[i % self.points] += slopes[i] * slopes[i]);
        Ok(squares.map(f64::sqrt))
    }

    /// A Gaussian prior that has the edges of `estimate`, for the Laplace approximation that chains start from.
    ///
    /// # Errors
    /// `Size` for an estimate of another size.
    pub fn near(&self, estimate: &Vector) -> Result<Arc<dyn Prior>> {
        // Where the estimate is flat, samples have differences of about 1.
        let precision = |x: f64| match self.tails {
            Tails::Laplace => x.max(1.0).recip(),
            Tails::Cauchy => 2.0 / (1.0 + x.max(1.0).powi(2)),
        };
        self.given(&self.differences(estimate)?.map(precision))
    }

    /// The Gaussian `∝ exp(−½ Σ tₖ xₖ²) · N(m; m₀, diag(σ²))` for the `precisions` `t`.
    pub(crate) fn given(&self, precisions: &Vector) -> Result<Arc<dyn Prior>> {
        Error::check_size("the list of precisions", self.points, precisions.len())?;
        let factor = |i: usize| if i < self.slope_rows() { precisions[i % self.points].sqrt() } else { 1.0 };
        let root = self.root.clone().rows_scaled(&(0..self.root.rows()).map(factor).collect::<Vec<_>>())?;
        let matrix = root.transpose().times(&root)?;
        let size = self.mean.len();
        let identity = |i: usize, row: &mut Vec<(usize, f64)>| {
            row.extend(matrix.row(i).map(|(j, _)| (j, f64::from(i == j))));
        };
        let mass = SparseMatrix::from_rows(size, size, identity)?;
        let assembled = Assembled { matrix, mass, root, iterative: Iterative::new() };
        let analysis = Some(self.analysis.clone());
        Ok(Arc::new(FieldPrior::new(
            self.mean.clone(),
            assembled,
            Block::default(),
            false,
            Solves::factored_if(analysis),
        )?))
    }

    /// An exact draw of the precisions, given the parameter.
    pub(crate) fn draw_precisions(&self, parameter: &Vector, seed: u64) -> Result<Vector> {
        let normal = random::normal(self.points, 0..1, seed);
        let uniform = random::uniform(self.points, 1..2, seed);
        Ok(self.differences(parameter)?.map_with_location(|k, _, x| match self.tails {
            Tails::Laplace => inverse_gaussian(x, normal[k], uniform[k]),
            // An exponential of the rate (1 + x²)/2.
            Tails::Cauchy => -2.0 * (-uniform[k]).ln_1p() / (1.0 + x * x),
        }))
    }
}

/// A draw of the inverse Gaussian distribution with the mean `1/x` and the shape 1, by the method of Michael, Schucany and
/// Haas (1976). It is written in `x`, which may be 0.
fn inverse_gaussian(x: f64, normal: f64, uniform: f64) -> f64 {
    let square = normal * normal;
    let lesser = 2.0 / (2.0 * x + square + (square * (square + 4.0 * x)).sqrt());
    if uniform * (1.0 + x * lesser) <= 1.0 { lesser } else { (x * x * lesser).recip() }
}
