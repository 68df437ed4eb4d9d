//! A cheap test of the Laplace approximation.

use invero_adjoint::Evaluation;
use invero_optim::{Bounds, Linearization, Objective};
use invero_solvers::dense::{self, as_block, as_vector};
use invero_solvers::{Block, Error, Operator, Result, Variable, Vector, none_if_numerical, random};

use crate::{Laplace, Prior};

/// The most solves. A probe takes three and their sum one more. The rest go to draws, which take two each.
const SOLVES: usize = 48;

/// The most probes of the change of the Jacobian.
const PROBES: usize = 10;

/// They leave out the eigenvectors below this eigenvalue, along which the data hardly narrow the prior.
const THRESHOLD: f64 = 0.05;

/// The step of their differences, as a fraction of the prior's deviation.
const DIFFERENCE: f64 = 1e-3;

/// How far the true posterior may be from its Laplace approximation `N(μ, C)`.
///
/// Importance weights cannot tell in many dimensions: a draw that misses the readings by many sigmas gets no weight, even where a
/// small change of the field would mend that. So this estimates the two leading errors themselves, through the eigenvectors `v`.
///
/// - **The valley of good fits bends.** Each draw `μ + x` is solved for, and gets one Gauss-Newton step towards the readings that
///   the linearized model gave it: `δ = −Σ v (vᵀ Jᵀ (w(μ + x) − w(μ)) − λ vᵀR x) / (1 + λ)`. Here `w` is the gradient of the misfit
///   in the readings, and `J` the Jacobian at `μ`.
/// - **Its width changes.** More of the posterior lies where it is wide, which shifts the mean by `s = −C ∇(½ ln det H)`, for the
///   Gauss-Newton Hessian `H`. Random probes estimate that trace.
///
/// For a Gaussian posterior both are zero. It takes 48 solves at most, of which under half are forward ones. It is an estimate and no
/// bound, and cannot see a second mode far from `μ`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Verdict {
    /// For each entry of the parameter, the root mean square of `δ + s`: the error that its standard deviation leaves out.
    pub displacement: Vector,
    /// The draws that were solved for. A linear problem needs none.
    pub draws: usize,
    /// Those at which the model failed. They count towards nothing else.
    pub failures: usize,
}

impl Verdict {
    /// Error bars seem to hold up to this [factor](Self::factors). The test is rough, so that is less than chains are allowed.
    pub const ALLOWED: f64 = 1.08;

    /// For each entry, by what factor its standard deviation is too small. Panics if `deviations` have another length.
    pub fn factors(&self, deviations: &Vector) -> Vector {
        self.displacement.component_div(deviations).map(|own| own.hypot(1.0))
    }

    /// The factor of a whole field: that of the node that is worse than 95% of its nodes. With no nodes it is 1.
    pub fn factor_of_field(mut factors: Vec<f64>) -> f64 {
        let Some(last) = factors.len().checked_sub(1) else { return 1.0 };
        *factors.select_nth_unstable_by((0.95 * last as f64) as usize, f64::total_cmp).1
    }

    /// Tests the approximation `laplace` at the MAP point `point`. A draw beyond the `bounds` is moved onto them, and that move
    /// is part of its `δ`.
    ///
    /// # Errors
    /// `Size` if the two are of different problems, and those of the forward map, unless they are numerical and at a draw.
    pub fn new(point: &Evaluation, laplace: &Laplace, bounds: Option<&Bounds>, seed: u64) -> Result<Self> {
        let size = laplace.mean().len();
        Error::check_size("the Laplace approximation", point.parameter().len(), size)?;
        if point.problem().is_quadratic() && bounds.is_none() {
            return Ok(Self { displacement: Vector::zeros(size), draws: 0, failures: 0 });
        }
        let values = laplace.eigenpairs().values();
        let informed: Vec<usize> = (0..values.len()).filter(|&k| values[k] > THRESHOLD).collect();
        let pairs = (SOLVES - 3 * informed.len().min(PROBES) - 1) / 4;
        let draws = 2 * pairs;
        let mut steps = corrections(point, laplace, &laplace.deviations(0..pairs, seed)?, bounds)?;
        let failures = draws - steps.ncols();
        if failures == draws {
            return Ok(Self { displacement: Vector::zeros(size), draws, failures });
        }
        let shift = shift(point, laplace, &informed, random::split(seed, 0))?;
        steps.column_iter_mut().for_each(|mut step| step += &shift);
        let displacement = steps.component_mul(&steps).column_mean().map(f64::sqrt);
        Ok(Self { displacement, draws, failures })
    }
}

/// `δ` for each of the `deviations` with either sign, if the model can be solved there.
fn corrections(
    point: &Evaluation,
    laplace: &Laplace,
    deviations: &Block,
    bounds: Option<&Bounds>,
) -> Result<Block> {
    let problem = point.problem();
    let wanted = dense::side_by_side(deviations, &-deviations);
    let weights_of = |readings: &Vector| problem.noise().misfit(readings, problem.data()).map(|own| own.1);
    let at_mean = weights_of(point.solution().readings())?;
    let solve = |k: usize| {
        let draw = laplace.mean() + wanted.column(k);
        let draw = bounds.map(|bounds| bounds.nearest(&draw)).transpose()?.unwrap_or(draw);
        let solution = problem.forward().solve(&draw, Some(point.solution()));
        let weights = none_if_numerical(solution.and_then(|solution| weights_of(solution.readings())))?;
        Ok(weights.map(|weights| (k, (draw - laplace.mean(), weights - &at_mean))))
    };
    let solved = problem.forward().team().map(wanted.ncols(), solve)?.into_iter().flatten();
    let (numbers, (offsets, changes)): (Vec<usize>, (Vec<Vector>, Vec<Vector>)) = solved.unzip();
    if numbers.is_empty() {
        return Ok(dense::zeros(wanted.nrows(), 0));
    }

    let offsets = Block::from_columns(&offsets);
    let pairs = laplace.eigenpairs();
    let gradients = point.solution().pullback(Variable::Parameter, &Block::from_columns(&changes))?;
    let slopes = pairs.divided_vectors().inner_products_with(&gradients)?;
    let coordinates =
        pairs.divided_duals().inner_products_with(&offsets)?.map_with_location(|k, j, coordinate| {
            let value = pairs.values()[k];
            (value * coordinate - slopes[(k, j)]) / (1.0 + value)
        });
    Ok(pairs.divided_vectors().times(&coordinates).gathered()? + offsets - wanted.select_columns(&numbers))
}

/// `s`. With `H = G Gᵀ + R`, the gradient of `½ ln det H` is the mean of `Σ G′[x] Gᵀ y` over any probes with `E[Σ x yᵀ] = C`.
///
/// A draw of `N(0, C)` for both would do, but its noise grows with the largest eigenvalue. Here `x` is as wide as the prior, and
/// `y` so narrow that every eigenvector counts alike.
fn shift(point: &Evaluation, laplace: &Laplace, informed: &[usize], seed: u64) -> Result<Vector> {
    let pairs = laplace.eigenpairs();
    let size = laplace.mean().len();
    let count = informed.len().min(PROBES);
    if count == 0 {
        return Ok(Vector::zeros(size));
    }
    // The eigenvectors are dealt out to the probes in turn, so that neighbours, whose cross terms are largest, never share one.
    let signs = random::signs(informed.len(), 0..1, seed);
    let probes = |scale: fn(f64) -> f64| {
        let mut mixing = dense::zeros(pairs.values().len(), count);
        for (turn, &k) in informed.iter().enumerate() {
            mixing[(k, turn % count)] = signs[turn] * scale(pairs.values()[k]);
        }
        pairs.divided_vectors().times(&mixing).gathered()
    };
    let wide = probes(|value| (value / (1.0 + value)).sqrt())?;
    let narrow = probes(|value| (value * (1.0 + value)).sqrt().recip())?;

    let weights = point.transposed_root_times(&narrow)?;
    let moved = |k: usize| {
        let there = point.problem().evaluate(&(laplace.mean() + wide.column(k) * DIFFERENCE), Some(point))?;
        there.root_times(&dense::columns(&weights, k..k + 1)).map(as_vector)
    };
    let moved = Block::from_columns(&point.problem().forward().team().map(count, moved)?);
    let change = moved.column_sum() - as_vector(point.root_times(&as_block(weights.column_sum()))?);
    laplace.apply_to(&(change / -DIFFERENCE))
}
