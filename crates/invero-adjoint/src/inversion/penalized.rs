//! The misfit plus a weighted norm or total variation.

use std::sync::Arc;

use invero_optim::{
    Error, Fit, Hessian, LeastSquares, Linearization, NewtonCg, Norm, Objective, Observer, Regularization,
};
use invero_solvers::dense::{as_block, as_vector};
use invero_solvers::{Block, BlockLayout, Lazy, Operator, Result, Vector};

use super::variation::{Linearized, TotalVariation};
use super::{Family, Minimized};
use crate::{Evaluation, Problem};

/// The total variation is smoothed below this fraction of a typical slope, unless it says otherwise.
const SMOOTHING: f64 = 0.01;

/// Its dual variable divides the error of a step by that slope, so steps must have this relative residual.
const COARSEST: f64 = 1e-3;

#[derive(Clone, Copy)]
pub(super) struct Penalized<'a> {
    problem: &'a Problem,
    /// With the slope below which it is smoothed.
    variation: Option<(&'a TotalVariation, f64)>,
    newton: NewtonCg<'a>,
    weight: f64,
}

impl<'a> Penalized<'a> {
    /// One step of steepest descent from `start` gives the scales: of the first weight, and of the slopes.
    pub fn new(
        start: &'a Evaluation,
        variation: Option<&'a TotalVariation>,
        mut newton: NewtonCg<'a>,
    ) -> Result<Self> {
        let problem = start.problem();
        let gradient = as_block(start.misfit_gradient()?);
        let direction = problem.precondition(&gradient)?;
        let squared = gradient.dot(&direction);
        let curvature = direction.dot(&start.gauss_newton(&direction)?);
        let usable = |value: f64| if value.is_normal() { value } else { 1.0 };
        let mut weight = curvature / squared;
        let step = as_vector(direction * (squared / curvature));
        let variation = match variation {
            Some(variation) => {
                let total = variation.value(&step)?;
                let volume = variation.volume();
                newton.coarsest = newton.coarsest.min(COARSEST);
                weight = 0.5 * squared * squared / curvature / total;
                Some((variation, variation.smoothing().unwrap_or(SMOOTHING * usable(total / volume))))
            }
            None => None,
        };
        newton.tolerances.first_gradient = Some(usable(squared.sqrt()));
        Ok(Self { problem, variation, newton, weight: usable(weight) })
    }
}

impl Family for Penalized<'_> {
    fn first_weight(&self) -> f64 {
        self.weight
    }

    fn minimize(&self, weight: f64, start: &Vector, observer: &mut Observer<'_>) -> Result<Minimized, Error> {
        let minimum = self.newton.minimize_observed(&Self { weight, ..*self }, start, observer)?;
        let fit = minimum.point.fit;
        let size = match self.variation {
            Some((variation, _)) => variation.value(fit.parameter())?,
            None => (2.0 * fit.regularization()).sqrt(),
        };
        Ok(Minimized { point: fit, size, report: minimum.report })
    }
}

pub(super) struct Point<'a> {
    fit: Evaluation,
    weight: f64,
    variation: Option<Linearized<'a>>,
    gradient: Lazy<Vector>,
}

impl<'a> Objective for Penalized<'a> {
    type Point = Point<'a>;

    fn evaluate(&self, parameter: &Vector, near: Option<&Point<'a>>) -> Result<Point<'a>> {
        let fit = self.problem.evaluate(parameter, near.map(|near| &near.fit))?;
        let before = near.and_then(|near| near.variation.as_ref());
        let variation =
            self.variation.map(|(variation, smoothing)| variation.at(parameter, smoothing, before));
        Ok(Point { fit, weight: self.weight, variation: variation.transpose()?, gradient: Lazy::default() })
    }

    fn precondition(&self, gradients: &Block) -> Result<Block> {
        self.problem.precondition(gradients)
    }

    fn resolution(&self) -> f64 {
        self.problem.resolution()
    }

    fn is_quadratic(&self) -> bool {
        self.variation.is_none() && self.problem.is_quadratic()
    }

    fn layout(&self) -> BlockLayout {
        self.problem.layout()
    }
}

impl Linearization for Point<'_> {
    fn parameter(&self) -> &Vector {
        self.fit.parameter()
    }

    fn cost(&self) -> f64 {
        self.fit.misfit()
            + self.weight * self.variation.as_ref().map_or(self.fit.regularization(), Linearized::value)
    }

    fn gradient(&self) -> Result<Vector> {
        let gradient = self.gradient.try_get(|| {
            let misfit = self.fit.misfit_gradient()?;
            let penalty = match &self.variation {
                Some(variation) => variation.gradient()?,
                None => self.fit.regularization_gradient().clone(),
            };
            Ok(misfit + penalty * self.weight)
        });
        gradient.cloned()
    }

    fn hessian(&self, kind: Hessian, directions: &Block) -> Result<Block> {
        self.rough_hessian(kind, directions, 0.0)
    }

    fn rough_hessian(&self, kind: Hessian, directions: &Block, accuracy: f64) -> Result<Block> {
        let penalty = match &self.variation {
            Some(variation) => variation.hessian()?.apply(directions)?,
            None => self.fit.problem().penalty().precision(directions)?,
        };
        Ok(self.fit.rough_misfit_hessian(kind, directions, accuracy)? + penalty * self.weight)
    }

    fn preconditioner(&self, budget: usize) -> Result<Option<Box<dyn Operator>>> {
        let Some(variation) = &self.variation else {
            let scaled = Scaled(self.fit.problem().shared_regularization(), self.weight);
            return self.fit.inverse_hessian(Arc::new(scaled), budget);
        };
        let penalty =
            Scaled(Norm::new(variation.definite_hessian()?, self.parameter().clone())?, self.weight);
        let whole = self.fit.inverse_hessian(Arc::new(penalty.clone()), budget)?;
        Ok(Some(whole.unwrap_or_else(|| Box::new(penalty))))
    }
}

/// A regularization times a weight. As an operator it applies its inverse.
#[derive(Clone)]
struct Scaled(Arc<dyn Regularization>, f64);

impl Regularization for Scaled {
    fn mean(&self) -> &Vector {
        self.0.mean()
    }

    fn precision(&self, directions: &Block) -> Result<Block> {
        Ok(self.0.precision(directions)? * self.1)
    }

    fn covariance(&self, gradients: &Block) -> Result<Block> {
        Ok(self.0.covariance(gradients)? / self.1)
    }
}

impl Operator for Scaled {
    fn shape(&self) -> (usize, usize) {
        (self.mean().len(), self.mean().len())
    }

    fn apply(&self, x: &Block) -> Result<Block> {
        self.covariance(x)
    }
}
