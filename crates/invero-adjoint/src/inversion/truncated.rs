//! The misfit over the leading singular vectors.

use invero_optim::{Error, Fit, Hessian, Linearization, NewtonCg, Objective, Observer};
use invero_solvers::dense::{self, as_block, as_vector, inner_products, product};
use invero_solvers::eigen::{Eigenpairs, Randomized, Rank};
use invero_solvers::{self as solvers, Block, FnOperator, Result, Vector};

use super::{Family, Minimized};
use crate::Evaluation;

/// Squared singular values below this fraction of the largest are rounding error.
const SMALLEST: f64 = 1e-13;

pub(super) struct Truncated<'a> {
    centre: &'a Evaluation,
    pairs: Eigenpairs,
    /// The squared singular values that count.
    steps: Vec<f64>,
    newton: NewtonCg<'a>,
}

impl<'a> Truncated<'a> {
    pub fn new(centre: &'a Evaluation, rank: usize, mut newton: NewtonCg<'a>) -> Result<Self> {
        if newton.bounds.is_some() || rank == 0 {
            return Err(solvers::Error::Invalid(
                "the truncated SVD takes no bounds, and a rank of at least 1".into(),
            ));
        }
        let problem = centre.problem();
        let size = centre.parameter().len();
        let mut solver = Randomized::new(Rank::Fixed(rank.min(problem.data().len())));
        solver.passes = 3;
        let hessian = FnOperator::new(size, |directions| centre.gauss_newton(directions));
        let pairs =
            solver.solve(&hessian, &FnOperator::new(size, |gradients| problem.precondition(gradients)))?;
        let values = pairs.values();
        let steps: Vec<f64> =
            values.iter().copied().take_while(|&value| value > SMALLEST * values[0].max(0.0)).collect();
        if steps.is_empty() {
            return Err(solvers::Error::Invalid(
                "the readings do not depend on the parameter at the start".into(),
            ));
        }
        newton.tolerances.first_gradient = Some(centre.discrepancy());
        newton.preconditioner = None;
        Ok(Self { centre, pairs, steps, newton })
    }
}

impl Family for Truncated<'_> {
    fn first_weight(&self) -> f64 {
        self.steps[0]
    }

    fn steps(&self) -> Option<&[f64]> {
        Some(&self.steps)
    }

    fn minimize(&self, weight: f64, start: &Vector, observer: &mut Observer<'_>) -> Result<Minimized, Error> {
        // Over their singular values the vectors make the first Hessian the identity.
        let count = self.steps.partition_point(|&value| value >= weight).max(1);
        let scaled = |block: &Block, power: f64| {
            dense::columns(block, 0..count).map_with_location(|_, k, entry| entry * self.steps[k].powf(power))
        };
        let span = Span { centre: self.centre, basis: scaled(self.pairs.vectors(), -0.5) };
        let start = as_vector(inner_products(
            &scaled(self.pairs.duals(), 0.5),
            &as_block(start - self.centre.parameter()),
        ));
        match self.newton.minimize_observed(&&span, &start, &mut |at, coordinates| {
            observer(at, &span.parameter(coordinates))
        }) {
            Ok(minimum) => {
                let size = (2.0 * minimum.point.fit.regularization()).sqrt();
                Ok(Minimized { point: minimum.point.fit, size, report: minimum.report })
            }
            Err(Error::NotConverged { parameter, report }) => {
                Err(Error::NotConverged { parameter: span.parameter(&parameter), report })
            }
            Err(other) => Err(other),
        }
    }
}

struct Span<'a> {
    centre: &'a Evaluation,
    basis: Block,
}

impl Span<'_> {
    fn parameter(&self, coordinates: &Vector) -> Vector {
        self.centre.parameter() + &self.basis * coordinates
    }
}

struct Point<'a> {
    coordinates: Vector,
    basis: &'a Block,
    fit: Evaluation,
}

impl<'a> Objective for &'a Span<'a> {
    type Point = Point<'a>;

    fn evaluate(&self, coordinates: &Vector, near: Option<&Point<'a>>) -> Result<Point<'a>> {
        let fit = self.centre.problem().evaluate(&self.parameter(coordinates), near.map(|near| &near.fit))?;
        Ok(Point { coordinates: coordinates.clone(), basis: &self.basis, fit })
    }

    fn resolution(&self) -> f64 {
        self.centre.problem().resolution()
    }

    fn is_quadratic(&self) -> bool {
        self.centre.problem().is_quadratic()
    }
}

impl Linearization for Point<'_> {
    fn parameter(&self) -> &Vector {
        &self.coordinates
    }

    fn cost(&self) -> f64 {
        self.fit.misfit()
    }

    fn gradient(&self) -> Result<Vector> {
        Ok(self.basis.tr_mul(&self.fit.misfit_gradient()?))
    }

    fn hessian(&self, kind: Hessian, directions: &Block) -> Result<Block> {
        Ok(inner_products(self.basis, &self.fit.misfit_hessian(kind, &product(self.basis, directions))?))
    }
}
