use std::sync::Arc;

use invero_adjoint::{Forward, Noise, Problem, Steady};
use invero_fem::{Domain, Observation, Pde, PdeBuilder, Points, Space};
use invero_mesh::{Mesh, Shape};
use invero_models::{Conduction, Diffusion, PowerLaw, Reaction, Source, Transport};
use invero_optim::{Error, Fit, Irgnm, LeastSquares, Linearization, Norm, Termination};
use invero_rom::{Estimator, ReducedParameter, ReducedTrustRegion};
use invero_solvers::{Block, Vector, random};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Reaction,
    Diffusion,
    /// Diffusion with a Robin boundary, and so a part that the parameter does not scale.
    Robin,
    Advection,
    Source,
    Logarithmic,
}

struct Setting {
    pde: Arc<Pde>,
    observation: Observation,
    problem: Problem,
    start: Vector,
    irgnm: Irgnm,
}

fn setting(kind: Kind) -> Setting {
    let mesh = Mesh::unit_box(Shape::Triangle, &[14, 14]).unwrap();
    let space = Space::new(&mesh, 1).unwrap();
    let mut pde = PdeBuilder::new(&mesh);
    let u = pde.state(&Space::new(&mesh, 2).unwrap());
    let q = pde.parameter(&space);
    match kind {
        Kind::Reaction => pde.integrate(Domain::Cells, Reaction::new(u, 0.2, q)),
        Kind::Diffusion | Kind::Robin => pde.integrate(Domain::Cells, Conduction::new(u, q)),
        Kind::Advection => pde.integrate(
            Domain::Cells,
            Transport::new(u, 0.2, [1.0, 0.5]).with_reaction(PowerLaw::new(q, u, 1)),
        ),
        Kind::Source => pde.integrate(Domain::Cells, Conduction::new(u, 1.0)),
        Kind::Logarithmic => pde.integrate(Domain::Cells, Diffusion::new(u, q)),
    }
    if kind == Kind::Source {
        pde.integrate(Domain::Cells, Source::new(u, q))
    } else {
        pde.integrate(Domain::Cells, Source::new(u, 4.0))
    }
    if kind == Kind::Robin {
        pde.integrate(Domain::Exterior, Source::new(u, PowerLaw::new(-20.0, u, 1)));
    } else {
        pde.dirichlet(u, Domain::Exterior, |site| 0.3 * site.position[0]);
    }
    let pde = Arc::new(pde.build().unwrap());
    let observation = Observation::at(&pde, &Points::nodes(&space), u).unwrap();
    let forward = Steady::new(pde.clone(), observation.clone()).unwrap();
    let truth = space.interpolate(|[x, y, _]| 2.0 + (-20.0 * ((x - 0.3).powi(2) + (y - 0.6).powi(2))).exp());
    let noise = Noise::uniform(2e-5, space.size()).unwrap();
    let data = forward.solve(&truth, None).unwrap().readings() + noise.sample(1);
    let start = space.interpolate(|_| 2.0);
    let mut irgnm = Irgnm::new(15.0);
    irgnm.lower_bound = Some(0.01);
    let norm =
        Norm::new(space.mass().unwrap().plus(0.1, &space.stiffness().unwrap()).unwrap(), start.clone())
            .unwrap();
    Setting { pde, observation, problem: Problem::new(forward, data, noise, norm).unwrap(), start, irgnm }
}

#[test]
fn the_bound_holds_along_the_path_and_at_random_points() {
    for kind in [Kind::Reaction, Kind::Diffusion, Kind::Robin, Kind::Advection, Kind::Source] {
        for estimator in [Estimator::Mixed, Estimator::Assembled, Estimator::Direct] {
            let Setting { pde, observation, problem, start, irgnm } = &setting(kind);
            let mut method = ReducedTrustRegion::new(*irgnm);
            method.estimator = estimator;
            let found = method
                .solve(problem, pde, observation, start)
                .unwrap_or_else(|error| panic!("{kind:?} {estimator:?}: {error}"));
            let discrepancy = problem.fit(&found.identified.parameter, None).unwrap().discrepancy();
            assert!(discrepancy <= 22.5 && (discrepancy / found.identified.discrepancy - 1.0).abs() < 1e-7);
            assert!(
                found.trials.iter().all(|trial| (trial.full - trial.reduced).abs() <= trial.bound),
                "{kind:?} {estimator:?}"
            );
            for k in 0..24 {
                let shift =
                    random::normal(found.coordinates.len(), k..k + 1, 2) * 0.05 * 0.1_f64.powi(k as i32 % 4);
                let at = &found.coordinates + shift.column(0);
                let parameter = found.model.parameter(&at).unwrap();
                let (reduced, bound) = found.model.estimate(&at).unwrap();
                let full = problem.fit(&parameter, None).unwrap().misfit();
                assert!(
                    parameter.min() < 0.01 || (full - reduced).abs() <= bound,
                    "{kind:?} {estimator:?}: {full} {reduced} {bound}"
                );
                // The bound must be of some use too. That takes the tangents in the state's space: with one direction for each
                // point, it is 42 times the misfit for the Robin boundary.
                assert!(k % 4 < 3 || bound < 0.5 * full, "{kind:?} {estimator:?}: {full} {bound}");
            }
        }
    }
}

#[test]
fn the_two_forms_of_the_bound_agree() {
    for kind in [Kind::Diffusion, Kind::Advection] {
        let Setting { pde, observation, problem, start, mut irgnm } = setting(kind);
        irgnm.noise_level = 150.0;
        let [assembled, direct] = [Estimator::Assembled, Estimator::Direct].map(|estimator| {
            let mut method = ReducedTrustRegion::new(irgnm);
            method.estimator = estimator;
            method.solve(&problem, &pde, &observation, &start).unwrap().trials[0].bound
        });
        assert!((assembled / direct - 1.0).abs() < 1e-2, "{assembled} {direct}");
    }
}

#[test]
fn a_full_step_solves_its_subproblem_with_a_weight_in_the_window() {
    let Setting { problem, start, mut irgnm, .. } = setting(Kind::Source);
    irgnm.max_iterations = 1;
    let Err(Error::NotConverged { parameter, report }) = irgnm.solve(&problem, &start) else { panic!() };
    assert!((0.4..=0.9).contains(&(report.history[1].cost / report.history[0].cost)));
    // The problem is linear, so at the step's end the two gradients are opposed.
    let gradient = problem.fit(&parameter, None).unwrap().misfit_gradient().unwrap();
    let step = &parameter - &start;
    let direction =
        problem.penalty().covariance(&Block::from_columns(std::slice::from_ref(&gradient))).unwrap();
    let pull = problem.penalty().precision(&Block::from_columns(std::slice::from_ref(&step))).unwrap();
    assert!(gradient.dot(&step) / (gradient.dot(&direction) * step.dot(&pull)).sqrt() < -0.99);
}

#[test]
fn any_problem_takes_the_first_two_methods_and_only_an_affine_one_the_third() {
    let Setting { pde, observation, problem, start, irgnm } = &setting(Kind::Logarithmic);
    let full = irgnm.solve(problem, start).unwrap();
    let reduced = ReducedParameter::new(*irgnm).solve(problem, start).unwrap();
    assert!(
        full.report.history[..full.report.history.len() - 1].iter().all(|at| (2.0 * at.cost).sqrt() > 22.5)
    );
    assert!(
        full.point.discrepancy() <= 22.5
            && (full.point.parameter() - reduced.parameter).norm() < 0.02 * start.norm()
    );
    let failure = ReducedTrustRegion::new(*irgnm).solve(problem, pde, observation, start).err().unwrap();
    assert!(failure.to_string().contains("affine in the parameter"), "{failure}");
}

#[test]
fn a_noise_level_out_of_reach_ends_with_the_best_iterate() {
    let Setting { pde, observation, problem, start, mut irgnm } = setting(Kind::Reaction);
    irgnm.noise_level = 1e-3;
    let failures = [
        irgnm.solve(&problem, &start).err(),
        ReducedParameter::new(irgnm).solve(&problem, &start).err(),
        ReducedTrustRegion::new(irgnm).solve(&problem, &pde, &observation, &start).err(),
    ];
    for failure in failures {
        let Some(Error::NotConverged { parameter, report }) = failure else { panic!("{failure:?}") };
        assert_eq!(report.termination, Termination::NoiseLevel);
        let misfit = problem.fit(&parameter, None).unwrap().misfit();
        assert!(
            misfit < 120.0
                && report.history.iter().all(|at| at.cost >= misfit * (1.0 - 1e-6))
                && parameter.min() >= 0.01
        );
    }
}

#[test]
fn a_full_step_meets_the_conditions_of_its_bounded_subproblem() {
    let Setting { problem, start, mut irgnm, .. } = setting(Kind::Source);
    // The start is above the truth nearly everywhere. The bound is above a quarter of the entries of a step without one.
    let start = start.add_scalar(0.5);
    irgnm.lower_bound = None;
    irgnm.max_iterations = 1;
    let Err(Error::NotConverged { parameter, .. }) = irgnm.solve(&problem, &start) else { panic!() };
    let mut entries = parameter.as_slice().to_vec();
    entries.sort_by(f64::total_cmp);
    let bound = entries[entries.len() / 4];
    irgnm.lower_bound = Some(bound);
    let Err(Error::NotConverged { parameter, .. }) = irgnm.solve(&problem, &start) else { panic!() };
    let (held, free): (Vec<usize>, Vec<usize>) =
        (0..start.len()).partition(|&i| parameter[i] < bound + 1e-12);
    assert!(held.len() > 10 && free.len() > 10 && parameter.min() >= bound, "{}", held.len());

    // The problem is linear. Where the step is free its two gradients cancel, and elsewhere their sum presses on the bound.
    let gradient = problem.fit(&parameter, None).unwrap().misfit_gradient().unwrap();
    let pull =
        problem.penalty().precision(&Block::from_columns(&[&parameter - problem.penalty().mean()])).unwrap();
    let [own_gradient, own_pull] = [gradient.select_rows(&free), pull.column(0).select_rows(&free)];
    let alpha = -own_gradient.dot(&own_pull) / own_pull.norm_squared();
    let left = (&own_gradient + own_pull * alpha).norm() / own_gradient.norm();
    assert!(alpha > 0.0 && left < 0.2, "{left}");
    assert!(held.iter().all(|&i| gradient[i] + alpha * pull[i] > -0.2 * own_gradient.amax()));
}
