//! One solve, or one set of experiments, over all ranks.

use std::sync::Arc;

use invero_adjoint::{Divided, Problem, Reading, Steady, Timeline, Transient};
use invero_mpi::{Hypre, Mumps, Ranks};
use invero_optim::{Hessian, Linearization, Objective, Regularization};
use invero_solvers::krylov::Stopping;
use invero_solvers::{
    At, Direct, Error, Function, LinearSolver, Result, Scheme, SparseMatrix, Team, Variable, dense, random,
};

use crate::model::{Model, assert_close};

/// The readings, the last state, the gradient, some Hessian actions, and the whole Jacobian.
pub fn derivatives(problem: &Problem, size: usize, experiments: usize) -> Result<Vec<f64>> {
    let point = problem.evaluate(&dense::as_vector(random::normal(size, 0..1, 2) * 0.2), None)?;
    let solution = point.solution();
    let hessian = point.hessian(Hessian::Full, &random::normal(size, 0..18, 3))?;
    let blocks = [hessian, point.gauss_newton_root(0.0)?, dense::as_block(point.gradient()?)]
        .map(|block| block.normalize());
    let vectors = [solution.readings(), solution.state(experiments - 1)].map(|vector| vector.normalize());
    Ok(blocks.iter().flatten().chain(vectors.iter().flatten()).copied().collect())
}

pub fn check(ranks: &Ranks, team: &Team) -> Result<()> {
    let solvers: [Arc<dyn LinearSolver>; 2] =
        [Arc::new(Mumps::new(ranks)), Arc::new(Hypre::new(ranks, Stopping::estimated(1e-12, 200)))];
    // One square has two cells, which leaves some ranks with none.
    for (cells, flows, is_timed) in [(6, false, false), (1, false, false), (6, true, false), (3, true, true)]
    {
        let solve = |team: &Team, solver: Arc<dyn LinearSolver>| {
            let model = Model::new(cells, flows, 0..1, team);
            let timeline = Timeline::new(Scheme::dirk2(), 0.5, 1.0)?;
            let pde = model.pde.clone();
            let observation = model.observation.clone();
            let problem = match is_timed {
                true => model.problem(
                    Transient::new(pde, observation, timeline, &Reading::all([1.0], 4))?.with_solver(solver),
                ),
                false => model.problem(Steady::new(pde, observation)?.with_solver(solver)),
            };
            derivatives(&problem?, model.prior.mean().len(), 1)
        };
        let expected = solve(Team::ALONE, Arc::new(Direct::new()))?;
        for solver in &solvers {
            assert_close(&solve(team, solver.clone())?, &expected, 1e-8);
        }
        assert_close(&solve(Team::ALONE, solvers[0].clone())?, &expected, 1e-8);
        assert!(
            team.size() == 1
                || solve(team, Arc::new(Direct::new())).unwrap_err().to_string().contains("spread over")
        );
    }

    let entries = |team: &Team| {
        let pde = Model::new(16, false, 0..1, team).pde;
        let [state, parameter] =
            [Variable::State, Variable::Parameter].map(|variable| vec![0.0; pde.size(variable)]);
        pde.jacobian(&At::new(&state, &parameter).with(Variable::Auxiliary, &[0.0]), Variable::State)
            .map(|matrix| matrix.values().len() as f64)
    };
    assert!(entries(team)? < 1.15 * entries(Team::ALONE)? / team.size() as f64);
    let singular = SparseMatrix::from_triplets(2, 2, [(0, 0, 1.0), (0, 1, 2.0), (1, 0, 2.0), (1, 1, 4.0)])?;
    assert!(
        solvers[0]
            .prepare(&singular)
            .is_err_and(|failure| failure.is_numerical() && failure.to_string().contains("singular"))
    );

    let whole = Model::new(4, true, 0..3, Team::ALONE);
    let of = |model: &Model| Steady::new(model.pde.clone(), model.observation.clone());
    let divided = Divided::new(team, 3, |own| of(&Model::new(4, true, own, Team::ALONE)))?;
    assert_close(
        &derivatives(&whole.problem(divided)?, 25, 3)?,
        &derivatives(&whole.problem(of(&whole)?)?, 25, 3)?,
        1e-10,
    );
    Ok(())
}

/// The second rank fails while all hold a factor, and the others go on solving.
pub fn fail_midway(ranks: &Ranks, team: &Team, failure: Error) -> Result<()> {
    let model = Model::new(4, false, 0..1, team);
    let problem = model
        .problem(Steady::new(model.pde.clone(), model.observation.clone())?.with_solver(Mumps::new(ranks)))?;
    let point = problem.evaluate(model.prior.mean(), None)?;
    if team.rank() == 1 { Err(failure) } else { point.gradient().map(drop) }
}
