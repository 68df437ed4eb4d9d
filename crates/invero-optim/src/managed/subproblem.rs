//! The steps within a trust region: a dense BFGS matrix for the Lagrangian, with the penalty's curvature known.

use invero_solvers::{Block, Operator, Result, Vector};

use super::{Merit, Outputs};
use crate::damped_bfgs::DampedBfgs;
use crate::{Bounds, Error, Hessian, Linearization, NewtonCg, Objective};

/// An estimate of the Hessian of the Lagrangian. It is kept from one model to the next.
pub(super) struct Curvature {
    pub estimate: DampedBfgs,
    /// The CG iterations of all its proposals.
    pub cg_iterations: usize,
}

impl Curvature {
    /// It starts as a multiple of the metric.
    pub fn new(matrix: Block) -> Self {
        Self { estimate: DampedBfgs::new(matrix), cg_iterations: 0 }
    }

    /// Starts again from `matrix`.
    pub fn restart(&mut self, matrix: Block) {
        self.estimate = DampedBfgs::new(matrix);
    }

    /// The design within `bounds` that is best if the outputs are linear about `from` and this is their curvature.
    pub fn propose(
        &mut self,
        merit: &Merit,
        from: &Vector,
        outputs: &Outputs,
        bounds: &Bounds,
    ) -> Result<Vector> {
        let mut newton = NewtonCg { bounds: Some(bounds), coarsest: 1e-8, ..NewtonCg::default() };
        newton.tolerances.relative = 1e-7;
        // Without the objective's own value, rounding hides nothing of a small step.
        let outputs = Outputs::new(
            outputs.values.map_with_location(|k, _, value| if k == 0 { 0.0 } else { value }),
            outputs.gradients.clone(),
        );
        let model =
            Quadratic { curvature: &self.estimate.matrix, merit, from, base: merit.value(&outputs), outputs };
        let (design, report) = match newton.minimize(&model, from) {
            Ok(minimum) => (minimum.point.design, minimum.report),
            Err(Error::NotConverged { parameter, report }) => (parameter, report),
            Err(Error::Solver(failure)) => return Err(failure),
        };
        self.cg_iterations += report.last().cg_iterations;
        Ok(design)
    }
}

struct Quadratic<'a> {
    curvature: &'a Block,
    merit: &'a Merit,
    from: &'a Vector,
    outputs: Outputs,
    base: f64,
}

struct Point {
    design: Vector,
    cost: f64,
    gradient: Vector,
    hessian: Block,
}

impl Objective for Quadratic<'_> {
    type Point = Point;

    fn evaluate(&self, design: &Vector, _: Option<&Point>) -> Result<Point> {
        let step = design - self.from;
        let linear = self.merit.linearized(&self.outputs, &step);
        let curvature_term = self.curvature * &step;
        Ok(Point {
            design: design.clone(),
            cost: linear.value - self.base + 0.5 * step.dot(&curvature_term),
            gradient: linear.gradient + curvature_term,
            hessian: linear.hessian + self.curvature,
        })
    }

    fn precondition(&self, gradients: &Block) -> Result<Block> {
        Ok(gradients.map_with_location(|i, _, entry| entry / self.curvature[(i, i)]))
    }
}

impl Linearization for Point {
    fn parameter(&self) -> &Vector {
        &self.design
    }

    fn cost(&self) -> f64 {
        self.cost
    }

    fn gradient(&self) -> Result<Vector> {
        Ok(self.gradient.clone())
    }

    fn hessian(&self, _: Hessian, directions: &Block) -> Result<Block> {
        self.hessian.apply(directions)
    }
}
