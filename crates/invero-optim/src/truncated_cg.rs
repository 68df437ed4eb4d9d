//! Conjugate gradients on a quadratic model, cut short as Steihaug (1983) proposed.

use invero_solvers::dense::as_block;
use invero_solvers::{Block, DividedBlock, Error, Operator, Result, Team, Vector};

use crate::QuasiNewton;

/// A direction whose curvature is below this fraction of the preconditioner's teaches nothing reliable.
const FILTER: f64 = 1e-6;

/// The quadratic model `q(s) = gᵀs + ½ sᵀH s`, with a preconditioner `P⁻¹`. Lengths are in the norm `‖s‖² = sᵀP s`.
pub(crate) struct Model<'a> {
    pub gradient: &'a Vector,
    pub hessian: &'a dyn Fn(&Vector) -> Result<Vector>,
    pub preconditioner: &'a dyn Fn(Vector) -> Result<Vector>,
}

/// How many search directions are kept with their images, and the ranks among which their rows are divided.
#[derive(Clone, Copy)]
pub(crate) struct Memory<'a> {
    pub pairs: usize,
    pub team: &'a Team,
}

impl Memory<'_> {
    pub const NONE: Self = Self { pairs: 0, team: Team::ALONE };
}

pub(crate) struct Step {
    pub direction: Vector,
    /// Its length in the preconditioner's norm.
    pub length: f64,
    /// The predicted reduction `−q(s)`.
    pub decrease: f64,
    /// This rank's rows of the last search directions, and of their images under the Hessian.
    pairs: Vec<[Block; 2]>,
    pub iterations: usize,
    /// The curvature that ended the iteration by not being positive.
    pub negative_curvature: Option<f64>,
}

impl Step {
    /// Passes the directions on, as one block update of at most `rank` pairs.
    pub fn teach(&mut self, learnt: &mut QuasiNewton, rank: usize, initial: &dyn Operator) -> Result<()> {
        let pairs = std::mem::take(&mut self.pairs);
        let size = self.direction.len();
        let layout = learnt.layout();
        let [steps, images] = [0, 1].map(|part| {
            let values = pairs.iter().map(|pair| pair[part].as_slice()).collect::<Vec<_>>().concat();
            DividedBlock::new(
                layout,
                size,
                Block::from_vec(layout.team().share(size).len(), pairs.len(), values),
            )
        });
        drop(pairs);
        learnt.update_divided(steps?, images?, rank, initial)
    }
}

impl Model<'_> {
    /// Minimizes until the residual has fallen by `tolerance`, the curvature is not positive, or the
    /// step reaches `radius`.
    ///
    /// It fails with `NotPositiveDefinite` if the preconditioner turns the gradient uphill. The step would be zero, as it is at a minimum.
    pub fn minimize(
        &self,
        tolerance: f64,
        radius: f64,
        max_iterations: usize,
        memory: Memory<'_>,
    ) -> Result<Step> {
        let mut first = None;
        let is_done = |squared: f64, _| !(squared > tolerance * tolerance * *first.get_or_insert(squared));
        let step = self.minimize_until(is_done, radius, max_iterations, memory)?;
        match first {
            Some(curvature) if !(curvature >= 0.0) => Err(Error::NotPositiveDefinite { curvature }),
            _ => Ok(step),
        }
    }

    /// The same until `is_done`, which gets the squared norm of the residual and the decrease so far.
    pub fn minimize_until(
        &self,
        mut is_done: impl FnMut(f64, f64) -> bool,
        radius: f64,
        max_iterations: usize,
        memory: Memory<'_>,
    ) -> Result<Step> {
        let mut residual = -self.gradient;
        let mut search = (self.preconditioner)(residual.clone())?;
        // rᵀP⁻¹r.
        let mut residual_squared = residual.dot(&search);
        let mut step = Step {
            direction: Vector::zeros(residual.len()),
            length: 0.0,
            decrease: 0.0,
            pairs: Vec::new(),
            iterations: 0,
            negative_curvature: None,
        };
        // dᵀP d and sᵀP d, for the search direction d. They follow from recurrences, so P itself is never needed.
        let mut search_squared = residual_squared;
        let mut overlap = 0.0;
        while !is_done(residual_squared, step.decrease) && step.iterations < max_iterations {
            // The curvature dᵀH d.
            let image = (self.hessian)(&search)?;
            let curvature = search.dot(&image);
            Error::check_finite("a Hessian action", &[curvature])?;
            step.iterations += 1;
            step.negative_curvature = (curvature <= 0.0).then_some(curvature);
            let is_reliable = curvature >= FILTER * search_squared;

            // The step length α: that of CG, unless it passes the positive root of ‖s + α d‖ = radius.
            let discriminant =
                overlap * overlap + search_squared * (radius * radius - step.length * step.length);
            let to_boundary = (discriminant.sqrt() - overlap) / search_squared;
            let is_last = curvature <= 0.0 || residual_squared / curvature >= to_boundary;
            let alpha = match is_last {
                false => residual_squared / curvature,
                true if radius.is_finite() => to_boundary,
                // A line search gets what there is, or else the preconditioned gradient.
                true => f64::from(step.iterations == 1),
            };
            step.direction.axpy(alpha, &search, 1.0);
            step.length = (step.length.powi(2) + alpha * (2.0 * overlap + alpha * search_squared)).sqrt();
            step.decrease += alpha * (residual_squared - 0.5 * alpha * curvature);
            if is_last {
                break;
            }

            // The next conjugate direction, P⁻¹r + β d.
            residual.axpy(-alpha, &image, 1.0);
            let mut next = (self.preconditioner)(residual.clone())?;
            let before = std::mem::replace(&mut residual_squared, residual.dot(&next));
            let beta = residual_squared / before;
            overlap = beta * (overlap + alpha * search_squared);
            search_squared = residual_squared + beta * beta * search_squared;
            next.axpy(beta, &search, 1.0);

            // Keep (d, H d) for the quasi-Newton preconditioner of later solves.
            let searched = std::mem::replace(&mut search, next);
            if is_reliable {
                step.pairs.push([searched, image].map(|whole| memory.team.own_rows(as_block(whole))));
            }
            if step.pairs.len() > memory.pairs {
                step.pairs.remove(0);
            }
        }
        Ok(step)
    }
}
