//! The regularized least-squares cost of an inverse problem.

use std::sync::{Arc, Mutex, PoisonError};

use invero_optim::{
    Fit, Hessian, LeastSquares, Linearization, Mixed, Objective, Parametric, Regularization, WholeJacobian,
};
use invero_solvers::Variable::{self, Auxiliary, Parameter};
use invero_solvers::dense::{self, as_block, as_vector};
use invero_solvers::{Block, BlockLayout, DividedBlock, Error, Lazy, Mistake, Operator, Result, Vector};

use crate::noise::Curvature;
use crate::preconditioner::inverse_hessian;
use crate::{Adjoint, Forward, Noise, Solution};

/// Readings that come out of a solve are good to about this fraction of their size.
const READING_ACCURACY: f64 = 1e-12;

/// The most rows and entries of a Jacobian that is formed for a preconditioner, and its relative error.
const MOST_READINGS: usize = 600;
const MOST_ENTRIES: usize = 1 << 25;
const ROUGH_JACOBIAN: f64 = 1e-3;

/// The cost `½ ‖F(m) − d‖²_Γ⁻¹ + ½ ‖m − mean‖²_R`, whose minimizer is the MAP point.
///
/// The [`Noise`] may replace the first term. Its Riesz map is `R⁻¹`. Clones share their data.
#[derive(Clone)]
pub struct Problem(Arc<Parts>, BlockLayout);

struct Parts {
    forward: Box<dyn Forward>,
    data: Vector,
    noise: Noise,
    regularization: Arc<dyn Regularization>,
    resolution: f64,
}

impl Problem {
    /// The problem of fitting `data`, one number per reading of `forward`.
    pub fn new(
        forward: impl Forward + 'static,
        data: Vector,
        noise: Noise,
        regularization: Arc<dyn Regularization>,
    ) -> Result<Self> {
        Error::check_size("the data", forward.readings(), data.len())?;
        Error::check_finite("the data", data.as_slice())?;
        Error::check_size("the noise", forward.readings(), noise.shape().0)?;
        Error::check_size("the prior", forward.size(Parameter), regularization.mean().len())?;
        check_order(&forward.parameter_parts(), &regularization.parts())?;
        noise.check(&data)?;
        // The residuals of readings that are twice the data have the size of the data.
        let resolution = (READING_ACCURACY * noise.residuals(&(&data * 2.0), &data)?.norm()).powi(2);
        Ok(Self(
            Arc::new(Parts { forward: Box::new(forward), data, noise, regularization, resolution }),
            BlockLayout::default(),
        ))
    }

    /// The same data, noise and regularization with another `forward` map, such as a coarser model.
    pub fn with_forward(&self, forward: impl Forward + 'static) -> Result<Self> {
        let problem =
            Self::new(forward, self.data().clone(), self.noise().clone(), self.shared_regularization())?;
        Ok(problem.with_layout(&self.1))
    }

    /// The same problem with the tall blocks of its algorithms in this `layout`: the directions that Newton-CG remembers, the
    /// Jacobian, the probes, and the eigenvectors of its Laplace approximation.
    pub fn with_layout(self, layout: &BlockLayout) -> Self {
        Self(self.0, layout.clone())
    }

    /// The forward map `F`.
    pub fn forward(&self) -> &dyn Forward {
        &*self.0.forward
    }

    /// The data `d`.
    pub fn data(&self) -> &Vector {
        &self.0.data
    }

    pub(crate) fn shared_regularization(&self) -> Arc<dyn Regularization> {
        self.0.regularization.clone()
    }

    /// The noise `Γ`.
    pub fn noise(&self) -> &Noise {
        &self.0.noise
    }
}

/// Refuses a prior whose parts overlap the model's `fields`, with neither lying within the other.
fn check_order(fields: &[usize], parts: &[usize]) -> Result<()> {
    let ranges = |sizes: &[usize]| -> Vec<[usize; 2]> {
        sizes.iter().scan(0, |end, size| Some([std::mem::replace(end, *end + size), *end])).collect()
    };
    let straddles = |a: [usize; 2], b: [usize; 2]| a[0] < b[0] && b[0] < a[1] && a[1] < b[1];
    let of_parts = ranges(parts);
    if ranges(fields).into_iter().any(|a| of_parts.iter().any(|&b| straddles(a, b) || straddles(b, a))) {
        return Err(Error::Invalid(format!(
            "the parts of the prior have the sizes {parts:?}, but the model's parameters {fields:?}; give them in the model's order"
        )));
    }
    Ok(())
}

impl Objective for Problem {
    type Point = Evaluation;

    fn evaluate(&self, parameter: &Vector, near: Option<&Evaluation>) -> Result<Evaluation> {
        self.evaluate_at(parameter, self.forward().auxiliary(), near)
    }

    fn precondition(&self, gradients: &Block) -> Result<Block> {
        self.0.regularization.covariance(gradients)
    }

    fn resolution(&self) -> f64 {
        self.0.resolution
    }

    fn is_quadratic(&self) -> bool {
        self.forward().is_affine() && self.noise().is_gaussian()
    }

    fn is_log_posterior(&self) -> bool {
        true
    }

    fn mistakes(&self, parameter: &Vector) -> Result<Vec<Mistake>> {
        self.forward().mistakes(parameter)
    }

    fn layout(&self) -> BlockLayout {
        self.1.available()
    }
}

impl Parametric for Problem {
    fn evaluate_at(
        &self,
        parameter: &Vector,
        auxiliary: &Vector,
        near: Option<&Evaluation>,
    ) -> Result<Evaluation> {
        let Parts { forward, data, noise, regularization, .. } = &*self.0;
        let solution = forward.solve_at(parameter, auxiliary, near.map(|near| &*near.solution))?;
        let (misfit, weights) = noise.misfit(solution.readings(), data)?;
        let deviation = as_block(parameter - regularization.mean());
        let penalty_gradient = regularization.precision(&deviation)?;
        Ok(Evaluation {
            problem: self.clone(),
            parameter: parameter.clone(),
            auxiliary: auxiliary.clone(),
            misfit,
            penalty: 0.5 * deviation.dot(&penalty_gradient),
            penalty_gradient: as_vector(penalty_gradient),
            solution,
            weights,
            adjoint: Lazy::default(),
            gradient: Lazy::default(),
        })
    }
}

/// A [`Problem`] at one parameter. The adjoint is solved when it is first needed.
pub struct Evaluation {
    problem: Problem,
    parameter: Vector,
    auxiliary: Vector,
    solution: Arc<dyn Solution>,
    misfit: f64,
    penalty: f64,
    /// The gradient of the misfit in the readings.
    weights: Vector,
    penalty_gradient: Vector,
    adjoint: Lazy<Box<dyn Adjoint>>,
    gradient: Lazy<Vector>,
}

impl Evaluation {
    /// The problem.
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// The solution of the forward problem.
    pub fn solution(&self) -> &dyn Solution {
        &*self.solution
    }

    /// The data term of the cost.
    pub fn misfit(&self) -> f64 {
        self.misfit
    }

    /// The norm of the scaled residuals, which noise alone makes the root of their number. Under a Huber misfit an
    /// outlier counts only up to the threshold.
    pub fn noise_norm(&self) -> Result<f64> {
        self.problem.noise().discrepancy(self.solution.readings(), self.problem.data())
    }

    /// The regularization term of the cost.
    pub fn regularization(&self) -> f64 {
        self.penalty
    }

    pub(crate) fn regularization_gradient(&self) -> &Vector {
        &self.penalty_gradient
    }

    fn adjoint(&self) -> Result<&dyn Adjoint> {
        self.adjoint.try_get(|| self.solution.clone().adjoint(&self.weights)).map(|adjoint| &**adjoint)
    }

    /// The Hessian of the misfit alone, applied to each column of `directions`.
    pub fn misfit_hessian(&self, kind: Hessian, directions: &Block) -> Result<Block> {
        self.rough_misfit_hessian(kind, directions, 0.0)
    }

    /// The projection `Qᵀ H Q` of that Hessian onto the columns of `basis`, if tangent solves alone give it. They do for the
    /// Gauss-Newton Hessian, and for the full one of a steady model that is linear in its state.
    pub fn projected_misfit_hessian(&self, kind: Hessian, basis: &Block) -> Result<Option<Block>> {
        self.misfit_hessian_on(kind, &basis.clone().into())
    }

    /// The same for a `basis` in any layout.
    pub fn misfit_hessian_on(&self, kind: Hessian, basis: &DividedBlock) -> Result<Option<Block>> {
        let adjoint = self.adjoint_for(kind)?;
        let readings = self.weights.len();
        let (size, count) = basis.shape();
        // The changes of all readings along all columns are held at once.
        if adjoint.is_some_and(|adjoint| !adjoint.has_half_hessian())
            || readings > 4 * size.max(MOST_READINGS)
        {
            return Ok(None);
        }
        let curved_rows = adjoint.map_or(0, |_| size);
        let changes = Mutex::new(dense::zeros(readings, count));
        let curved = basis.map(curved_rows, |numbers, whole| {
            let both = self.problem.forward().team().by_groups(
                readings + curved_rows,
                numbers.len(),
                |columns| {
                    let directions = dense::columns(whole, columns);
                    match adjoint {
                        Some(adjoint) => {
                            adjoint.half_hessian(&directions).map(|both| dense::stacked(both.into()))
                        }
                        None => self.solution.tangent(Parameter, &directions),
                    }
                },
            )?;
            let mut changes = changes.lock().unwrap_or_else(PoisonError::into_inner);
            changes.columns_range_mut(numbers).copy_from(&both.rows(0, readings));
            Ok(both.remove_rows(0, readings))
        })?;
        let changes =
            basis.layout().workers().sum(changes.into_inner().unwrap_or_else(PoisonError::into_inner))?;
        let mut projected = dense::inner_products(&changes, &self.curvature(kind)?.apply(&changes)?);
        if adjoint.is_some() {
            projected += basis.inner_products(&curved)?;
        }
        Ok(Some((projected.transpose() + projected) * 0.5))
    }

    /// The adjoint, if this `kind` of Hessian has second derivatives of the model.
    fn adjoint_for(&self, kind: Hessian) -> Result<Option<&dyn Adjoint>> {
        (kind == Hessian::Full && !self.problem.is_quadratic()).then(|| self.adjoint()).transpose()
    }

    fn curvature(&self, kind: Hessian) -> Result<Curvature<'_>> {
        self.problem.noise().curvature(self.solution.readings(), self.problem.data(), kind)
    }

    pub(crate) fn rough_misfit_hessian(
        &self,
        kind: Hessian,
        directions: &Block,
        accuracy: f64,
    ) -> Result<Block> {
        let noise = &self.curvature(kind)?;
        let adjoint = self.adjoint_for(kind)?;
        self.problem.forward().team().by_groups(self.parameter.len(), directions.ncols(), |columns| {
            let directions = dense::columns(directions, columns);
            match adjoint {
                Some(adjoint) => adjoint.hessian(Parameter, Parameter, &directions, noise, accuracy),
                None => self.solution.gauss_newton(&directions, noise, accuracy),
            }
        })
    }

    /// The block `G = Jᵀ L⁻ᵀ`, with a column per reading, for which `G Gᵀ` is the Gauss-Newton Hessian of the misfit.
    /// The solves may have the relative error `accuracy`.
    pub fn gauss_newton_root(&self, accuracy: f64) -> Result<Block> {
        self.divided_root(accuracy, &BlockLayout::default())?.gathered()
    }

    /// The same with its rows in a `layout`.
    pub fn divided_root(&self, accuracy: f64, layout: &BlockLayout) -> Result<DividedBlock> {
        let curvature = self.curvature(Hessian::GaussNewton)?;
        Ok(self
            .solution
            .divided_jacobian(Parameter, accuracy, layout)?
            .map_rows(|own| curvature.root_columns(own)))
    }

    /// That [root](Self::gauss_newton_root) `G` times a block with a row per reading, by one adjoint solve for each column.
    pub fn root_times(&self, weights: &Block) -> Result<Block> {
        self.solution.pullback(Parameter, &self.curvature(Hessian::GaussNewton)?.root_times(weights)?)
    }

    /// `Gᵀ` times `directions` of the parameter, by one tangent solve for each.
    pub fn transposed_root_times(&self, directions: &Block) -> Result<Block> {
        let changes = self.solution.tangent(Parameter, directions)?;
        Ok(self.curvature(Hessian::GaussNewton)?.root_columns(changes.transpose()).transpose())
    }

    /// The gradient and the Gauss-Newton Hessian of the cost along `directions`, from tangent solves alone.
    pub(crate) fn along(&self, directions: &Block) -> Result<(Vector, Block)> {
        let jacobian = self.solution.tangent(Parameter, directions)?;
        let gradient = jacobian.tr_mul(&self.weights) + directions.tr_mul(&self.penalty_gradient);
        let misfit = jacobian.tr_mul(&self.curvature(Hessian::GaussNewton)?.apply(&jacobian)?);
        let penalty = directions.tr_mul(&self.problem.0.regularization.precision(directions)?);
        Ok((gradient, misfit + penalty))
    }

    /// The inverse of the Gauss-Newton Hessian under `regularization`, if it costs at most `budget` Hessian actions.
    pub(crate) fn inverse_hessian(
        &self,
        regularization: Arc<dyn Regularization>,
        budget: usize,
    ) -> Result<Option<Box<dyn Operator>>> {
        let readings = self.weights.len();
        let solves = self.solution.jacobian_solves(Parameter);
        // A Hessian action is two single solves, and in a block each costs about a sixth as much.
        let price = 2 + solves / 12 + readings / 50;
        if price > budget || readings > MOST_READINGS || readings * self.parameter.len() > MOST_ENTRIES {
            return Ok(None);
        }
        inverse_hessian(self.divided_root(ROUGH_JACOBIAN, &self.problem.layout())?, regularization).map(Some)
    }

    fn second_derivative(&self, to: Variable, from: Variable, changes: &Block) -> Result<Block> {
        let adjoint = self.adjoint()?;
        let noise = self.curvature(Hessian::Full)?;
        self.problem.forward().team().by_groups(self.problem.forward().size(to), changes.ncols(), |columns| {
            adjoint.hessian(to, from, &dense::columns(changes, columns), &noise, 0.0)
        })
    }
}

impl Mixed for Evaluation {
    fn auxiliary(&self) -> &Vector {
        &self.auxiliary
    }

    fn mixed(&self, changes: &Block) -> Result<Block> {
        self.second_derivative(Parameter, Auxiliary, changes)
    }

    fn mixed_transposed(&self, directions: &Block) -> Result<Block> {
        self.second_derivative(Auxiliary, Parameter, directions)
    }
}

impl Linearization for Evaluation {
    fn parameter(&self) -> &Vector {
        &self.parameter
    }

    fn cost(&self) -> f64 {
        self.misfit + self.penalty
    }

    fn gradient(&self) -> Result<Vector> {
        self.gradient.try_get(|| Ok(self.adjoint()?.gradient(Parameter)? + &self.penalty_gradient)).cloned()
    }

    fn hessian(&self, kind: Hessian, directions: &Block) -> Result<Block> {
        self.rough_hessian(kind, directions, 0.0)
    }

    fn release(&self) {
        self.solution.release();
    }

    fn preconditioner(&self, budget: usize) -> Result<Option<Box<dyn Operator>>> {
        self.inverse_hessian(self.problem.0.regularization.clone(), budget)
    }

    fn rough_hessian(&self, kind: Hessian, directions: &Block, accuracy: f64) -> Result<Block> {
        let misfit = || self.rough_misfit_hessian(kind, directions, accuracy);
        let (misfit, penalty) = rayon::join(misfit, || self.problem.0.regularization.precision(directions));
        Ok(misfit? + penalty?)
    }
}

impl WholeJacobian for Evaluation {
    fn scaled_jacobian(&self) -> Result<Block> {
        self.gauss_newton_root(0.0)
    }

    fn scaled_change(&self, other: &Self) -> Result<Vector> {
        let change = self.problem.noise().residuals(other.solution.readings(), self.solution.readings())?;
        Ok(self.curvature(Hessian::GaussNewton)?.weighted(change))
    }
}

/// The noise gives the norm of the data, and the regularization that of the parameter.
impl LeastSquares for Problem {
    type Fit = Evaluation;

    fn fit(&self, parameter: &Vector, near: Option<&Evaluation>) -> Result<Evaluation> {
        self.evaluate(parameter, near)
    }

    fn penalty(&self) -> &dyn Regularization {
        &*self.0.regularization
    }
}

impl Fit for Evaluation {
    fn discrepancy(&self) -> f64 {
        (2.0 * self.misfit).sqrt()
    }

    fn misfit_gradient(&self) -> Result<Vector> {
        self.adjoint()?.gradient(Parameter)
    }

    fn gauss_newton(&self, directions: &Block) -> Result<Block> {
        self.misfit_hessian(Hessian::GaussNewton, directions)
    }
}
