//! Recovers a conductivity that is constant in pieces, with four regularizations, each at Morozov's weight.
//! The readings are synthetic: the heads of two flows across the square, from a finer mesh.
//! The last method's bounds are the truth's own extremes, which is the best that bounds can do.

use invero::adjoint::{Inversion, Penalty, TotalVariation, Weight};
use invero::io::plot::Chart;
use invero::models::Diffusion;
use invero::optim::{Bounds, Norm};
use invero::prelude::*;
use invero_examples::{Example, Result, field, grid, json, say};

/// A disc that conducts well and a bar that conducts badly.
fn truth([x, y, _]: Position) -> f64 {
    f64::from((x - 0.33).hypot(y - 0.64) < 0.19)
        - f64::from((x - 0.66).abs() < 0.2 && (y - 0.28).abs() < 0.13)
}

/// The head on the boundary rises along x in the first experiment, and along y in the second.
fn model(cells: usize, sensors: &[Position]) -> Result<(Steady, Space)> {
    let mesh = Mesh::unit_box(Shape::Triangle, &[cells; 2])?;
    let space = Space::new(&mesh, 1)?;
    let mut pde = PdeBuilder::new(&mesh);
    let u = pde.state(&Space::new(&mesh, 2)?);
    let m = pde.parameter(&space);
    pde.integrate(Domain::Cells, Diffusion::new(u, m));
    pde.dirichlet(u, Domain::Exterior, |site| site.position[site.experiment]);
    pde.experiments(2);
    let pde = pde.build()?;
    let observation = Observation::at(&pde, &Points::at(&mesh, sensors)?, u)?;
    Ok((Steady::new(pde, observation)?, space))
}

fn main() -> Result {
    let example = Example::new("total_variation");
    let cells = example.size(64, 24);
    let sensors = grid(example.size(16, 12));
    let (fine, fine_space) = model(2 * cells + 1, &sensors)?;
    let space = model(cells, &sensors)?.1;
    let noise = Noise::uniform(example.size(1e-3, 2e-3), fine.readings())?;
    let data = fine.solve(&fine_space.interpolate(truth), None)?.readings() + noise.sample(1);
    // The norm that the whitened noise is expected to have.
    let rule = Weight::Morozov((data.len() as f64).sqrt());

    let (derivatives, weights) = space.slopes()?;
    let variation = TotalVariation::new(derivatives, weights)?;
    let bounds = Bounds::uniform(space.size(), -1.0, 1.0)?;
    let mass = space.mass()?;
    let exact = space.interpolate(truth);
    let h1 = mass.clone().plus(1.0, &space.stiffness()?)?;
    let methods = [
        ("l2", "L²", &mass, Penalty::Tikhonov, None),
        ("h1", "H¹", &h1, Penalty::Tikhonov, None),
        ("total_variation", "Total variation", &h1, Penalty::TotalVariation(&variation), None),
        ("bounded_variation", "The same, within ±1", &h1, Penalty::TotalVariation(&variation), Some(&bounds)),
    ];

    let mut summary = json!({});
    let mut panels = vec![field("Synthetic truth", &space, exact.as_slice(), &[]).range(-1.3, 1.3).draw()];
    let mut section = Chart::new("Along y = 0.64", "x", "m");
    say!(
        "{:<22}{:>11}{:>13}{:>8}{:>9}{:>8}",
        "penalty",
        "weight",
        "discrepancy",
        "error",
        "weights",
        "solves"
    );
    for (key, name, norm, penalty, bounds) in methods {
        let norm = Norm::new(norm.clone(), Vector::zeros(space.size()))?;
        let problem = Problem::new(model(cells, &sensors)?.0, data.clone(), noise.clone(), norm)?;
        let mut inversion = Inversion::new(penalty, rule);
        inversion.newton.bounds = bounds;
        let found = inversion.solve(&problem)?;

        let estimate = found.point.parameter();
        let chosen = found.chosen;
        let solves = problem.forward().counts().solves();
        let gap = estimate - &exact;
        let error = (gap.dot(&mass.apply_to(&gap)?) / exact.dot(&mass.apply_to(&exact)?)).sqrt();
        say!(
            "{name:<22}{:>11.3e}{:>13.2}{error:>8.3}{:>9}{solves:>8}",
            chosen.weight,
            chosen.discrepancy,
            found.trials.len()
        );
        summary[key] = json!({ "weight": chosen.weight, "discrepancy": chosen.discrepancy, "error": error, "solves": solves });
        panels.push(field(name, &space, estimate.as_slice(), &[]).range(-1.3, 1.3).draw());
        let along = (0..=200).map(|k| f64::from(k) / 200.0);
        section = section.line(
            name,
            along.filter_map(|x| Some((x, space.value_at(estimate.as_slice(), [x, 0.64, 0.0])?))),
        );
    }
    panels.push(section.draw());
    example.finish(summary, &panels)
}
