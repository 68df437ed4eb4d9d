//! Chooses 8 of 225 places for sensors that are to trace a release in a swirling flow back to its start.
//! The problem is linear, so the choice needs no data.

use std::sync::Arc;

use invero::bayes::{Criterion, Placement};
use invero::io::plot::Chart;
use invero::models::Transport;
use invero::prelude::*;
use invero::solvers::random;
use invero_examples::{Example, Result, field, grid, json, say};

const COUNT: usize = 8;

/// One eddy that fills the unit square.
struct Eddy;

impl VectorExpression for Eddy {
    #[inline(always)]
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> Vec3<S> {
        let [x, y, _] = (at.position() * S::from(std::f64::consts::PI)).0;
        Vec3([x.sin() * y.cos(), -x.cos() * y.sin(), S::from(0.0)])
    }
}

fn main() -> Result {
    let example = Example::new("sensor_placement");
    let mesh = Mesh::unit_box(Shape::Triangle, &[example.size(48, 16); 2])?
        .with_region_where("town", |[x, y, _]| x > 0.7 && y > 0.7)?;
    let space = Space::new(&mesh, 1)?;
    let candidates = grid(example.size(15, 7));
    let mut pde = PdeBuilder::new(&mesh);
    let u = pde.state(&space);
    let m = pde.parameter(&space);
    pde.integrate(Domain::Cells, Transport::new(u, 0.005, Eddy).stabilized(1));
    pde.initial_from(u, m);
    let pde = Arc::new(pde.build()?);
    let timeline = Timeline::new(Scheme::dirk2(), 0.05, 2.0)?;

    // Every candidate is read at three times. The goal is the amount in the town at a later one.
    let readings = Reading::all([0.5, 0.75, 1.0], candidates.len());
    let sensors: Vec<usize> = (0..readings.len()).map(|k| k % candidates.len()).collect();
    let observation = Observation::at(&pde, &Points::at(&mesh, &candidates)?, u)?;
    let forward = Transient::new(pde.clone(), observation, timeline.clone(), &readings)?;
    let town = Observation::integral(&pde, &Points::quadrature(&mesh, &Domain::region("town"), 1)?, u)?;
    let goal = Transient::new(pde, town, timeline, &[Reading::at(2.0, 0)])?;

    let prior = Elliptic::matern(1.0, 0.4).build(&space)?;
    let noise = Noise::uniform(0.05, readings.len())?;
    let problem = Problem::new(forward, Vector::zeros(readings.len()), noise, prior.clone())?;
    let points = [problem.evaluate(prior.mean(), None)?];
    let spectrum = Spectrum::new(example.size(250, 147));

    let mut summary = json!({});
    let mut maps = Vec::new();
    let mut charts = Vec::new();
    say!(
        "{:<6}{:>12}{:>12}{:>12}{:>12}{:>16}",
        "",
        "no sensors",
        "greedy",
        "relaxed",
        "bound",
        "best of 200"
    );
    for (name, criterion) in [("A", Criterion::A), ("D", Criterion::D), ("goal", Criterion::Goal(&goal))] {
        let placement = Placement::new(&points, &sensors, &*prior, criterion, &spectrum)?;
        let greedy = placement.greedy(COUNT)?;
        let relaxed = placement.relaxed(COUNT)?;
        let chance = |design: usize| {
            let keys = random::uniform(candidates.len(), design..design + 1, 1);
            let mut order = Vec::from_iter(0..candidates.len());
            order.sort_by(|&a, &b| keys[a].total_cmp(&keys[b]));
            placement.value(&order[..COUNT])
        };
        let random = Vector::from_vec((0..200).map(chance).collect::<invero::solvers::Result<_>>()?);
        let row = [greedy.values[0], greedy.value(), relaxed.design.value(), relaxed.bound, random.min()];
        say!(
            "{name:<6}{:>12.4e}{:>12.4e}{:>12.4e}{:>12.4e}{:>16.4e}",
            row[0],
            row[1],
            row[2],
            row[3],
            row[4]
        );
        summary[name.to_lowercase()] = json!({ "none": row[0], "greedy": row[1], "relaxed": row[2], "bound": row[3], "best_random": row[4], "sensors": greedy.sensors });

        let chosen: Vec<_> = greedy.sensors.iter().map(|&sensor| candidates[sensor]).collect();
        let tiles = Space::new(&Mesh::unit_box(Shape::Quadrilateral, &[candidates.len().isqrt(); 2])?, 0)?;
        maps.push(
            field(
                &format!("{name}: weights, and the greedy choice"),
                &tiles,
                relaxed.weights.as_slice(),
                &chosen,
            )
            .draw(),
        );
        let chart = Chart::new(&format!("{name}-criterion"), "sensors", "criterion").level(relaxed.bound);
        let chart = chart.line("greedy", (0..).map(f64::from).zip(greedy.values));
        charts.push(chart.dots("random", random.iter().map(|&value| (COUNT as f64, value))).draw());
    }
    example.finish(summary, &[maps, charts].concat())
}
