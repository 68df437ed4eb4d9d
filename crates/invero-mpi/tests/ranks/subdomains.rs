//! States that are divided among the ranks, against whole ones.

use std::sync::Arc;

use invero_adjoint::{Budget, Forward, Reading, Steady, Summed, Timeline, Transient};
use invero_fem::{
    Domain, Field, Observation, Pde, PdeBuilder, Point, Points, Scalar, Space, Terms, WeakForm,
};
use invero_mesh::{Mesh, Shape};
use invero_models::{Diffusion, Elasticity, InteriorPenalty};
use invero_mpi::{Hypre, Mumps, Ranks};
use invero_solvers::Variable::{Auxiliary, Parameter, Rate, State};
use invero_solvers::dense::{as_block, as_vector};
use invero_solvers::krylov::Stopping;
use invero_solvers::{
    At, Block, Direct, Division, Function, LinearSolver, Operator, Residual, Result, Scheme, SparseMatrix,
    Team, Variable, random,
};

use crate::model::{Model, assert_close};
use crate::solves::derivatives;

/// The derivatives of steady and time-dependent maps, with one experiment and with three.
fn maps(ranks: &Ranks, team: &Team) -> Result<()> {
    let solvers: [Arc<dyn LinearSolver>; 2] =
        [Arc::new(Mumps::new(ranks)), Arc::new(Hypre::new(ranks, Stopping::estimated(1e-12, 200)))];
    let all = Some(Budget::default());
    let few_states = Some(Budget::States(2));
    // It keeps the matrices of some steps, which have another size on each rank.
    let few_bytes = Some(Budget::Bytes(100_000));
    // With the rate alone the model is linear, and its experiments go through the steps together.
    let kinds =
        [(false, None, 3), (true, None, 1), (true, few_bytes, 1), (true, few_states, 1), (false, all, 3)];
    for (flows, budget, count) in kinds {
        let map = |residual: Arc<dyn Residual>,
                   observation: Arc<dyn Function>,
                   solver: Arc<dyn LinearSolver>| {
            let Some(budget) = budget else {
                return Ok(
                    Arc::new(Steady::new(residual, observation)?.with_solver(solver)) as Arc<dyn Forward>
                );
            };
            let readings: Vec<_> =
                (0..4).map(|output| Reading::at(1.0, output).in_experiment(output % count)).collect();
            let forward =
                Transient::new(residual, observation, Timeline::new(Scheme::dirk2(), 0.34, 1.0)?, &readings)?;
            Result::<_>::Ok(Arc::new(forward.with_budget(budget).with_solver(solver)) as _)
        };
        let whole = Model::new(4, flows, 0..count, Team::ALONE);
        let forward = map(whole.pde.clone(), Arc::new(whole.observation.clone()), Arc::new(Direct::new()))?;
        let expected = derivatives(&whole.problem(forward)?, 25, count)?;

        let divided = Model::new(4, flows, 0..count, team);
        let part = divided.pde.subdomain().unwrap().unwrap();
        for solver in &solvers {
            let own =
                map(Arc::new(part.clone()), part.observing(&divided.observation).unwrap(), solver.clone())?;
            assert_close(
                &derivatives(&whole.problem(Summed::over_subdomains(&part, own)?)?, 25, count)?,
                &expected,
                1e-8,
            );
        }
    }
    // One square has two cells, which leaves some of three ranks with nothing.
    assert_eq!(Model::new(1, false, 0..1, team).pde.subdomain().unwrap().is_some(), team.size() < 3);
    Ok(())
}

/// Each field's equation gets the product of all fields, and its own rate.
struct Entangled(Vec<Field>, Vec<Field>);

impl WeakForm for Entangled {
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        let product =
            self.0.iter().chain(&self.1).map(|&field| at.value(field)).reduce(|a, b| a * b).unwrap();
        self.0.iter().for_each(|&field| terms.value(field, product + at.rate(field)));
    }
}

/// A PDE with every kind of field, integral and condition, and an observation of it.
fn motley(team: &Team) -> invero_fem::Result<(Pde, Observation)> {
    let mesh = Mesh::unit_box(Shape::Triangle, &[7, 5])?;
    let linear = Space::new(&mesh, 1)?;
    let mut pde = PdeBuilder::new(&mesh);
    let periodic = pde.state(&Space::new(&mesh, 2)?.periodic([1.0, 0.0, 0.0])?);
    let flow = pde.vector_state(&linear);
    let discontinuous = Space::discontinuous(&mesh, 1)?;
    let broken = pde.state(&discontinuous);
    let number = pde.state(&Space::number(&mesh));
    let m = pde.parameter(&linear);
    let friction = pde.parameter(&Space::on_boundary(&mesh, "bottom", 1)?);
    let input = pde.auxiliary(&Space::new(&mesh, 0)?);
    pde.divide(team);
    pde.integrate(Domain::Cells, Diffusion::new(periodic, m));
    pde.integrate(Domain::Cells, Elasticity::new(flow, 1.0, 0.3));
    pde.integrate(Domain::Cells, Entangled(vec![periodic, flow.component(0), broken, number], vec![input]));
    pde.integrate(Domain::boundary("bottom"), Entangled(vec![flow.component(1)], vec![friction]));
    let penalty = InteriorPenalty::new(broken, &discontinuous, 1.0);
    penalty.integrate(&mut pde);
    // This reads the cells' depth below a boundary that some ranks have nothing of.
    penalty.dirichlet(&mut pde, Domain::boundary("left"), m);
    pde.at_point([0.3, 0.6, 0.0], Entangled(vec![periodic], vec![m]));
    pde.slip(flow, Domain::boundary("right"));
    pde.dirichlet(flow, Domain::boundary("left"), |site| site.position[1]);
    pde.dirichlet_expression(periodic, Domain::boundary("top"), m);
    pde.dirichlet_control(periodic, Domain::boundary("bottom"), friction, |_| 0.5);
    pde.initial(broken, |site| site.position[0]);
    pde.initial_from(periodic, m);
    pde.initial_expression(number, input);
    let pde = pde.build()?;
    let observation =
        Observation::at(&pde, &Points::at(&mesh, &[[0.1, 0.2, 0.0], [0.8, 0.9, 0.0]])?, periodic)?;
    Ok((pde, observation))
}

/// Takes vectors between the whole PDE and a subdomain.
struct Translator<'a>(&'a Division);

impl Translator<'_> {
    fn input(&self, variable: Variable) -> Option<&SparseMatrix> {
        [Parameter, Auxiliary].iter().position(|&own| own == variable).map(|k| &self.0.inputs[k])
    }

    fn own(&self, variable: Variable, whole: &Block) -> Block {
        self.input(variable)
            .map_or_else(|| whole.select_rows(self.0.halo.own()), |map| map.apply(whole).unwrap())
    }

    /// Compares a derivative in `variable`, of which the subdomain has its rows or its term.
    #[track_caller]
    fn assert_same(&self, variable: Variable, found: &Block, expected: &Block) {
        let mut whole = Block::zeros(expected.nrows(), expected.ncols());
        match self.input(variable) {
            Some(map) => whole = map.apply_transposed(found).unwrap(),
            None => self.0.halo.own().iter().enumerate().for_each(|(k, &i)| whole.set_row(i, &found.row(k))),
        }
        assert_close(self.0.halo.team().sum(whole).unwrap().as_slice(), expected.as_slice(), 1e-12);
    }
}

/// The value, every derivative and its transpose, and the initial state.
fn residuals(team: &Team) -> Result<()> {
    let (whole, observation) = motley(Team::ALONE).unwrap();
    let (divided, of_divided) = motley(team).unwrap();
    let part = divided.subdomain().unwrap().unwrap();
    let between = Translator(part.division().unwrap());
    let random = |variable: Variable, seed: u64| random::normal(whole.size(variable), 0..1, seed);
    let values =
        [State, Rate, Parameter, Auxiliary].map(|variable| (variable, random(variable, variable as u64)));
    let own_values = values.each_ref().map(|(variable, whole)| (*variable, between.own(*variable, whole)));
    let [at, own_at] = [&values, &own_values].map(|all| {
        all.iter().fold(At::new(&[], &[]), |at, (variable, values)| at.with(*variable, values.as_slice()))
    });
    let weights = random(State, 7);
    let own_weights = between.own(State, &weights);

    between.assert_same(State, &as_block(part.value(&own_at)?), &as_block(whole.value(&at)?));
    between.assert_same(State, &as_block(part.initial_state(&own_at)?), &as_block(whole.initial_state(&at)?));
    let readings = team.sum(as_block(part.observing(&of_divided).unwrap().value(&own_at)?))?;
    assert_close(readings.as_slice(), observation.value(&at)?.as_slice(), 1e-12);
    for &variable in Variable::ALL {
        let direction = random(variable, 8);
        let own_direction = between.own(variable, &direction);
        let found = part.jacobian(&own_at, variable)?;
        let expected = whole.jacobian(&at, variable)?;
        between.assert_same(State, &found.apply(&own_direction)?, &expected.apply(&direction)?);
        let pulled = expected.apply_transposed(&weights)?;
        between.assert_same(variable, &found.apply_transposed(&own_weights)?, &pulled);
        between.assert_same(
            variable,
            &as_block(part.gradient(&own_at, own_weights.as_slice(), variable)?),
            &pulled,
        );
        for &rows in Variable::ALL {
            let found =
                part.curvature(&own_at, own_weights.as_slice(), rows, variable)?.apply(&own_direction)?;
            between.assert_same(
                rows,
                &found,
                &whole.curvature(&at, weights.as_slice(), rows, variable)?.apply(&direction)?,
            );
        }
        if let Some(expected) = whole.initial_jacobian(&at, variable)? {
            let found = part.initial_jacobian(&own_at, variable)?.unwrap();
            between.assert_same(State, &found.apply(&own_direction)?, &expected.apply(&direction)?);
        }
    }
    Ok(())
}

/// With the rotations, hypre solves for a bent beam in far fewer iterations, on whole vectors and on divided ones. MUMPS
/// orders it by nodes.
fn elasticity(ranks: &Ranks, team: &Team) -> Result<()> {
    let build = |team: &Team| {
        let mesh = Mesh::unit_box(Shape::Triangle, &[160, 10])
            .unwrap()
            .mapped(|x| [16.0 * x[0], x[1], 0.0])
            .unwrap();
        let mut pde = PdeBuilder::new(&mesh);
        let displacement = pde.vector_state(&Space::new(&mesh, 1).unwrap());
        pde.integrate(Domain::Cells, Elasticity::new(displacement, 1.0, 0.3));
        pde.dirichlet(displacement, Domain::boundary("left"), |_| 0.0);
        pde.divide(team);
        pde.build().unwrap()
    };
    let stiffness = |pde: &dyn Function| pde.jacobian(&At::new(&vec![0.0; pde.size(State)], &[]), State);
    let whole = build(Team::ALONE);
    let load = Block::repeat(whole.outputs(), 1, 1.0);
    let expected = Direct::new().prepare(&stiffness(&whole)?)?.apply(&load)?;

    let divided = build(team);
    let part = divided.subdomain().unwrap().unwrap();
    let own = part.division().unwrap().halo.own();
    let hypre = || Hypre::new(ranks, Stopping::estimated(1e-10, 2000));
    let plain = hypre();
    plain.prepare(&stiffness(&part)?)?.apply(&load.select_rows(own))?;
    let all = Vec::from_iter(0..whole.outputs());
    for (matrix, rows) in [(stiffness(&part)?, own), (stiffness(&divided)?, &all), (stiffness(&whole)?, &all)]
    {
        let by_nodes = Mumps::new(ranks).with_nodes(&whole.near_null_space(), whole.outputs())?;
        let found = by_nodes.prepare(&matrix)?.apply(&load.select_rows(rows))?;
        assert_close(found.as_slice(), expected.select_rows(rows).as_slice(), 1e-7);

        let informed = hypre().with_near_null_space(&whole.near_null_space(), whole.outputs())?;
        let found = informed.prepare(&matrix)?.apply(&load.select_rows(rows))?;
        assert_close(found.as_slice(), expected.select_rows(rows).as_slice(), 1e-7);
        let [with, without] = [&informed, &plain].map(Hypre::iterations);
        assert!(2 * with < without, "{with} iterations against {without}");
    }
    Ok(())
}

pub fn check(ranks: &Ranks, team: &Team) -> Result<()> {
    residuals(team)?;
    maps(ranks, team)?;
    elasticity(ranks, team)
}

/// A rank keeps little more than its share of the cells, and what it sends in a product goes with the rim of that share.
pub fn check_traffic(ranks: &Ranks, team: &Team) -> Result<()> {
    let side = 96;
    let part = Model::new(side, false, 0..1, team).pde.subdomain().unwrap().unwrap();
    let share = (2 * side * side / team.size()) as f64;
    assert!((part.cell_count() as f64) < 1.1 * share + 12.0 * share.sqrt());

    let [state, parameter, auxiliary] =
        [State, Parameter, Auxiliary].map(|variable| vec![0.0; part.size(variable)]);
    let jacobian = part.jacobian(&At::new(&state, &parameter).with(Auxiliary, &auxiliary), State)?;
    let before = ranks.bytes_sent();
    jacobian.apply_to(&as_vector(random::normal(state.len(), 0..1, 1)))?;
    let numbers = (ranks.bytes_sent() - before) as f64 / 8.0;
    // A square of n unknowns has four sides of √n, and five lines of quadratic nodes cross each.
    assert!(
        numbers > 0.0 && numbers < 1.25 * 20.0 * (state.len() as f64).sqrt(),
        "{numbers} for {}",
        state.len()
    );
    Ok(())
}
