//! The evidence, against the dense normal density and against draws with known scales.

use std::f64::consts::TAU;
use std::sync::Arc;

use invero_adjoint::{Forward, Noise, Problem, Steady};
use invero_bayes::{Elliptic, Evidence, Hypothesis, Laplace, Prior, Spectrum};
use invero_fem::{Domain, Field, Observation, PdeBuilder, Points, Space, weak_form};
use invero_mesh::{Mesh, Shape};
use invero_optim::NewtonCg;
use invero_solvers::{Block, Result, Variable, Vector};

const READINGS: usize = 150;
const SIGMA: f64 = 0.05;

/// Readings of the blurred field `u − 10⁻⁵ u″ = m` on the unit interval.
fn blur() -> (Space, Arc<Steady>) {
    let mesh = Mesh::unit_box(Shape::Interval, &[100]).unwrap();
    let space = Space::new(&mesh, 1).unwrap();
    let mut pde = PdeBuilder::new(&mesh);
    let u = pde.state(&space);
    let m = pde.parameter(&space);
    let form = weak_form!(|at, terms, u: Field, m: Field| {
        terms.flux(u, at.grad(u) * 1e-5);
        terms.value(u, at.value(u) - at.value(m));
    });
    pde.integrate(Domain::Cells, form);
    let pde = pde.build().unwrap();
    let observation = Observation::at(&pde, &Points::grid(&mesh, &[READINGS]).unwrap(), u).unwrap();
    (space, Arc::new(Steady::new(pde, observation).unwrap()))
}

/// From the logarithms of the variance, the length and the factor on the noise.
fn hypothesis(space: &Space, logs: &[f64]) -> Result<Hypothesis> {
    let mean = Vector::from_element(space.size(), 0.5);
    let prior = Elliptic::matern(logs[0].exp(), logs[1].exp()).mean(mean).build(space).unwrap();
    Ok(Hypothesis::new(prior, logs[2].exp()))
}

fn draw(forward: &Steady, truth: &Hypothesis, seed: u64) -> Vector {
    let field = truth.prior.samples(0..1, seed).unwrap().column(0).into_owned();
    let noise = Noise::uniform(SIGMA * truth.noise_factor, READINGS).unwrap().sample(1000 + seed);
    forward.solve(&field, None).unwrap().readings() + noise
}

/// The evidence at the MAP point under `prior`.
fn evidence(forward: &Arc<Steady>, data: &Vector, prior: Arc<dyn Prior>) -> Evidence {
    let noise = Noise::uniform(SIGMA, READINGS).unwrap();
    let problem = Problem::new(forward.clone(), data.clone(), noise, prior.clone()).unwrap();
    let point = NewtonCg::default().minimize(&problem, prior.mean()).unwrap().point;
    Evidence::new(&point, &Laplace::new(&point, prior, &Spectrum::new(READINGS)).unwrap()).unwrap()
}

#[test]
fn it_is_the_normal_density_of_a_linear_model_under_any_hypothesis() {
    let (space, forward) = blur();
    let own = hypothesis(&space, &[0.0, -2.0, 0.0]).unwrap();
    let data = draw(&forward, &own, 1);
    let evidence = evidence(&forward, &data, own.prior.clone());
    let solution = forward.solve(own.prior.mean(), None).unwrap();
    let root = solution.transposed_jacobian(Variable::Parameter, 0.0).unwrap() / SIGMA;
    for logs in [[0.0, -2.0, 0.0], [1.5, -1.0, 0.7], [-1.0, -3.0, -0.5]] {
        let other = hypothesis(&space, &logs).unwrap();
        let covariance = root.tr_mul(&other.prior.covariance(&root).unwrap())
            + Block::identity(READINGS, READINGS) * other.noise_factor.powi(2);
        let factor = covariance.cholesky().unwrap();
        let gap = (&data - solution.readings()) / SIGMA;
        let expected =
            -0.5 * (gap.dot(&factor.solve(&gap)) + factor.ln_determinant() + READINGS as f64 * TAU.ln());
        assert!((evidence.log(&other).unwrap() - expected).abs() < 1e-5, "{logs:?}");
    }
}

#[test]
fn the_chosen_scales_cover_the_true_ones() {
    const DRAWS: usize = 60;
    let (space, forward) = blur();
    let truth = [4.0_f64, 0.15, 2.0].map(f64::ln);
    let guess = [1.0_f64, 0.3, 1.0].map(f64::ln);
    let family = |logs: &[f64]| hypothesis(&space, logs);
    let mut scores = Block::zeros(3, DRAWS);
    for seed in 0..DRAWS {
        let data = draw(&forward, &family(&truth).unwrap(), seed as u64);
        let evidence = evidence(&forward, &data, family(&guess).unwrap().prior);
        let chosen = evidence.maximize(&family, &guess.map(|mean| (mean, 2.0)), &guess).unwrap();
        (0..3).for_each(|k| {
            scores[(k, seed)] = (chosen.values[k] - truth[k]) / chosen.covariance[(k, k)].sqrt()
        });
    }
    // Standard normal scores would put 57 ± 1.7 within two deviations, and have a spread of 1 ± 0.09.
    for own in scores.row_iter() {
        let spread = own.norm() / (DRAWS as f64).sqrt();
        assert!(own.iter().filter(|score| score.abs() < 2.0).count() >= 52, "{own}");
        assert!((0.7..1.3).contains(&spread), "{spread}");
    }
}
