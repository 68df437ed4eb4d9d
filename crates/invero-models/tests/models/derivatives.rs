use std::f64::consts::PI;

use invero_adjoint::{Forward, Noise, Problem, Reading, Steady, Timeline, Transient, check_derivatives};
use invero_bayes::DenseGaussian;
use invero_fem::{Domain, Expression, Field, Observation, Pde, PdeBuilder, Point, Points, Scalar, Space};
use invero_models::{
    Acoustics, Diffusion, Elasticity, Exp, Force, NavierStokes, PowerLaw, Resistivity, Source, Storage,
    Transport,
};
use invero_solvers::{Block, Scheme, Variable, Vector, dense, random};

use crate::{space, square};

#[derive(Clone, Copy, Debug)]
enum Model {
    Diffusion,
    Transport,
    StabilizedReaction,
    Flow,
    Waves,
    Solid,
    Ground,
}

const IN_TIME: [Model; 5] =
    [Model::Diffusion, Model::Transport, Model::StabilizedReaction, Model::Flow, Model::Waves];

/// A load that varies in space, and in time by a signal.
#[derive(Clone, Copy)]
struct Load(Field);

impl Expression for Load {
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> S {
        at.value(self.0) * (at.position()[1] * PI + at.position()[0]).cos()
    }
}

/// The square of a field, so that the observation is nonlinear too.
struct Square(Field);

impl Expression for Square {
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> S {
        (at.value(self.0) + 1.0).powi(2)
    }
}

/// A model with a field and a number to estimate, in two experiments. In time it starts smoothly from rest.
fn build(model: Model, is_steady: bool) -> (Pde, Observation) {
    let mesh = square(3);
    let quadratic = space(&mesh, 2);
    let linear = space(&mesh, 1);
    let mut pde = PdeBuilder::new(&mesh);
    let field = pde.parameter(&linear);
    let number = pde.parameter(&Space::number(&mesh));
    // Under a stronger load this open flow has no steady state.
    let steady_load = if matches!(model, Model::Flow) { 0.05 } else { 1.0 };
    let load = Load(pde.signal(move |time, experiment| {
        (4.0 + experiment as f64) * if is_steady { steady_load } else { time.powi(3) }
    }));
    pde.experiments(2);
    let scale = |factor: f64| PowerLaw::new(factor, number, 2);
    let held: Vec<Field> = match model {
        Model::Flow | Model::Solid => {
            let u = pde.vector_state(&quadratic);
            pde.integrate(Domain::Cells, Force::new(u, [load, load]));
            if let Model::Flow = model {
                let pressure = pde.state(&linear);
                pde.integrate(Domain::Cells, NavierStokes::new(u, pressure, Exp(field)));
            } else {
                pde.integrate(Domain::Cells, Elasticity::new(u, Exp(field), scale(0.01)));
            }
            u.components().collect()
        }
        _ => {
            let u = pde.state(&quadratic);
            pde.integrate(Domain::Cells, Source::new(u, load));
            pde.integrate(Domain::boundary("top"), Source::new(u, PowerLaw::new(scale(-0.1), u, 1)));
            let transport = Transport::new(u, Exp(field), [1.0, 0.5]);
            match model {
                Model::Transport => pde.integrate(Domain::Cells, transport),
                Model::StabilizedReaction => pde.integrate(
                    Domain::Cells,
                    transport.with_reaction(PowerLaw::new(Exp(number), u, 3)).stabilized(2),
                ),
                Model::Ground => pde.integrate(Domain::Cells, Resistivity::new(u, field)),
                Model::Waves => {
                    let waves = Acoustics::new(u, pde.state(&quadratic), Exp(field));
                    pde.integrate(Domain::Cells, waves);
                    pde.integrate(Domain::boundary("right"), waves.absorbing());
                }
                _ => {
                    pde.integrate(Domain::Cells, Diffusion::new(u, field));
                    pde.integrate(Domain::Cells, Storage::new(u));
                }
            }
            vec![u]
        }
    };
    held.iter().for_each(|&field| pde.dirichlet(field, Domain::boundary("left"), |_| 0.0));
    let pde = pde.build().unwrap();
    let points = Points::at(&mesh, &[[0.4, 0.2, 0.0], [0.8, 0.9, 0.0]]).unwrap();
    let observation = Observation::at(&pde, &points, Square(held[0])).unwrap();
    (pde, observation)
}

fn transient(model: Model, scheme: &Scheme, steps: usize, times: [f64; 2]) -> Transient {
    let (pde, observation) = build(model, false);
    let readings: Vec<_> =
        Reading::all(times, 2).iter().flat_map(|reading| [0, 1].map(|e| reading.in_experiment(e))).collect();
    Transient::new(
        pde,
        observation,
        Timeline::new(scheme.clone(), 1.0 / steps as f64, 1.0).unwrap(),
        &readings,
    )
    .unwrap()
}

fn schemes() -> [Scheme; 4] {
    [Scheme::implicit_euler(), Scheme::crank_nicolson(), Scheme::dirk2(), Scheme::dirk3()]
}

/// A point where the coefficient is small enough for the problems not to be stiff.
fn parameter(size: usize) -> Vector {
    (dense::as_vector(random::normal(size, 0..1, 1)) * 0.2).add_scalar(-1.5)
}

fn check(forward: impl Forward + 'static, label: String) {
    let size = forward.size(Variable::Parameter);
    let readings = forward.readings();
    let prior = DenseGaussian::independent(&vec![(-1.5, 10.0); size]).unwrap();
    let problem = Problem::new(
        forward,
        Vector::from_element(readings, 0.5),
        Noise::uniform(0.1, readings).unwrap(),
        prior,
    )
    .unwrap();
    let taylor = check_derivatives(&problem, &parameter(size), &random::normal(size, 0..2, 3)).unwrap();
    assert!(
        taylor.passed()
            && (taylor.gradient_order - 2.0).abs() < 0.1
            && (taylor.hessian_order - 3.0).abs() < 0.2,
        "{label}\n{taylor}"
    );
}

#[test]
fn every_steady_model_passes_the_taylor_test() {
    for model in IN_TIME.into_iter().chain([Model::Solid]) {
        let (pde, observation) = build(model, true);
        check(Steady::new(pde, observation).unwrap(), format!("{model:?}"));
    }
}

#[test]
fn every_model_passes_the_taylor_test_under_every_scheme() {
    for (model, scheme) in IN_TIME.into_iter().flat_map(|model| schemes().map(|scheme| (model, scheme))) {
        check(transient(model, &scheme, 5, [0.53, 1.0]), format!("{model:?} under {scheme:?}"));
    }
}

#[test]
fn both_terms_of_the_resistivity_pass_the_taylor_test() {
    check(transient(Model::Ground, &Scheme::dirk2(), 5, [0.53, 1.0]), "resistivity".to_owned());
}

#[test]
fn every_model_has_the_order_of_every_scheme() {
    for (model, scheme) in IN_TIME.into_iter().flat_map(|model| schemes().map(|scheme| (model, scheme))) {
        let [coarse, middle, fine] = [256, 512, 1024].map(|steps| {
            let forward = transient(model, &scheme, steps, [0.5, 1.0]);
            forward.solve(&parameter(forward.size(Variable::Parameter)), None).unwrap().readings().clone()
        });
        let order = ((&coarse - &middle).norm() / (middle - fine).norm()).log2();
        assert!((order - scheme.order() as f64).abs() < 0.25, "{model:?} has order {order} under {scheme:?}");
    }
}

#[test]
fn an_initial_condition_needs_one_adjoint_per_sensor_unless_the_model_changes_in_time() {
    for (scheme, is_constant) in
        schemes().into_iter().flat_map(|scheme| [(scheme.clone(), true), (scheme, false)])
    {
        let mesh = square(4);
        let mut pde = PdeBuilder::new(&square(4));
        let u = pde.state(&space(&mesh, 2));
        let m = pde.parameter(&space(&mesh, 1));
        let wind = pde.signal(|time, _| 1.0 + time);
        pde.experiments(2);
        pde.integrate(Domain::Cells, Transport::new(u, 0.1, [0.3, 0.4]));
        if !is_constant {
            pde.integrate(Domain::Cells, Transport::new(u, 0.0, [wind]));
        }
        pde.dirichlet(u, Domain::boundary("left"), |site| site.time);
        pde.initial_from(u, m);
        let pde = pde.build().unwrap();
        let sensors: Vec<_> = (1..=20).map(|k| [f64::from(k) / 20.0, 0.4, 0.0]).collect();
        let observation = Observation::at(&pde, &Points::at(&mesh, &sensors).unwrap(), u).unwrap();
        let readings =
            [Reading::all([0.0, 0.33, 1.0], 20), vec![Reading::averaged(0.1, 0.9, 17).in_experiment(1)]]
                .concat();
        let forward =
            Transient::new(pde, observation, Timeline::new(scheme, 0.1, 1.0).unwrap(), &readings).unwrap();
        let solution = forward.solve(&Vector::zeros(25), None).unwrap();
        let expected = solution.tangent(Variable::Parameter, &Block::identity(25, 25)).unwrap().transpose();
        assert!(
            (solution.transposed_jacobian(Variable::Parameter, 0.0).unwrap() - &expected).norm()
                < 1e-12 * expected.norm()
        );
        assert_eq!(forward.counts().incremental_adjoint, if is_constant { 2 * 20 } else { 2 * 61 });
    }
}
