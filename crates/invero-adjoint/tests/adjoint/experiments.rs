//! Experiments in time that share an operator.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use invero_adjoint::{Forward, Reading, Timeline, Transient};
use invero_solvers::{
    At, Block, Direct, Function, Inverse, LinearSolver, Operator, Request, Residual, Result, Scheme,
    SparseMatrix, Structure, Variable, Vector,
};

use crate::noise;
use crate::rod::{NODES, Rod, sensors};

const EXPERIMENTS: usize = 3;
const ROD: Rod = Rod { cubic: 0.0, experiments: EXPERIMENTS };

/// The rod, with a load of its own and a count of the times that its whole value was taken.
struct Counted(Arc<AtomicUsize>);

impl Function for Counted {
    fn outputs(&self) -> usize {
        NODES
    }
    fn size(&self, variable: Variable) -> usize {
        ROD.size(variable)
    }
    fn structure(&self) -> Structure {
        ROD.structure()
    }
    fn value(&self, at: &At<'_>) -> Result<Vector> {
        self.0.fetch_add(1, Relaxed);
        ROD.value(at)
    }
    fn jacobian(&self, at: &At<'_>, variable: Variable) -> Result<SparseMatrix> {
        ROD.jacobian(at, variable)
    }
    fn curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> Result<SparseMatrix> {
        ROD.curvature(at, weights, rows, columns)
    }
}

impl Residual for Counted {
    fn experiments(&self) -> usize {
        EXPERIMENTS
    }
    fn varying_load(&self, at: &At<'_>) -> Result<Option<Vector>> {
        Ok(Some(ROD.value(at)?.add_scalar(7.0)))
    }
}

/// A solver that takes only one rod's matrix, and only all experiments at once.
struct Together<T>(T);

impl LinearSolver for Together<Direct> {
    fn prepare(&self, matrix: &SparseMatrix) -> Result<Arc<dyn Inverse>> {
        assert_eq!(matrix.rows(), NODES);
        Ok(Arc::new(Together(self.0.prepare(matrix)?)))
    }
}

impl Operator for Together<Arc<dyn Inverse>> {
    fn shape(&self) -> (usize, usize) {
        self.0.shape()
    }
    fn apply(&self, x: &Block) -> Result<Block> {
        self.solve(x.clone())
    }
}

impl Inverse for Together<Arc<dyn Inverse>> {
    fn solve_as(&self, b: Block, request: Request<'_>) -> Result<Block> {
        assert_eq!(b.ncols(), EXPERIMENTS);
        self.0.solve_as(b, request)
    }
    fn bytes(&self) -> usize {
        self.0.bytes()
    }
}

#[test]
fn they_step_as_one_block_and_assemble_once() {
    let timeline = Timeline::new(Scheme::dirk3(), 0.02, 1.0).unwrap();
    let readings: Vec<_> = (0..EXPERIMENTS).map(|e| Reading::at(1.0, 1).in_experiment(e)).collect();
    let values = Arc::new(AtomicUsize::new(0));
    let one = Vector::from_element(1, 1.0);
    let forward = Transient::new(Counted(values.clone()), sensors(), timeline.clone(), &readings).unwrap();
    let forward = forward.with_solver(Together(Direct::new())).with_auxiliary(one.clone()).unwrap();
    let parameter = noise(NODES + 1, 1) * 0.3;
    let solution = forward.solve(&parameter, None).unwrap();
    solution.clone().adjoint(&noise(EXPERIMENTS, 2)).unwrap().gradient(Variable::Parameter).unwrap();
    let counts = forward.counts();
    assert_eq!([values.load(Relaxed), counts.forward, counts.adjoint], [EXPERIMENTS; 3]);
    assert_eq!([counts.factorizations, counts.steps], [1, 50 * EXPERIMENTS]);

    let apart = Transient::unobserved(ROD, timeline).unwrap().with_auxiliary(one).unwrap();
    for experiment in 0..EXPERIMENTS {
        let states = apart.history(&parameter, experiment).unwrap().states;
        assert!((solution.state(experiment) - states.column(50)).amax() < 1e-12);
        assert!((solution.readings()[experiment] - states[(7, 50)]).abs() < 1e-12);
    }
}
