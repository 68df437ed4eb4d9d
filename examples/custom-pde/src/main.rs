//! Infers the growth rate of a population from synthetic counts, with error bars.

mod pde;

use std::io::Write;

use invero::prelude::*;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mesh = Mesh::unit_box(Shape::Triangle, &[20, 20])?;
    let space = Space::new(&mesh, 1)?;
    let (pde, density) = pde::invasion(&space)?;

    let plots: Vec<Position> =
        (0..25).map(|k| [0.1 + 0.2 * f64::from(k % 5), 0.1 + 0.2 * f64::from(k / 5), 0.0]).collect();
    let observation = Observation::at(&pde, &Points::at(&mesh, &plots)?, density)?;
    let readings = Reading::all([1.0, 2.0, 3.0, 4.0], plots.len());
    let forward = Transient::new(pde, observation, Timeline::new(Scheme::dirk2(), 0.25, 4.0)?, &readings)?;

    let truth = space.interpolate(|[x, y, _]| 0.4 * (4.0 * x).sin() * (3.0 * y).cos());
    let noise = Noise::uniform(0.02, readings.len())?;
    let data = forward.solve(&truth, None)?.readings() + noise.sample(1);
    let prior = Elliptic::matern(0.1, 0.6).build(&space)?;
    let problem = BayesianProblem::new(forward, data, noise, prior)?;

    let check = problem.check_derivatives()?;
    assert!(check.passed(), "{check}");

    let posterior = problem.solve()?;
    let deviation = posterior.standard_deviation();

    let mut out = std::io::stdout();
    writeln!(out, "position       truth   estimate")?;
    for node in (0..space.size()).step_by(110) {
        let [x, y, _] = space.nodes()[node];
        let estimate = posterior.map_point()[node];
        writeln!(out, "({x:.2}, {y:.2})  {:6.3}  {estimate:6.3} ± {:.3}", truth[node], deviation[node])?;
        assert!((estimate - truth[node]).abs() < 3.0 * deviation[node]);
    }
    Ok(())
}
