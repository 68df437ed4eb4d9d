//! Sod's shock tube in space-time. A fan, a contact and a shock leave the place where two gases met.

use invero::io::plot::Chart;
use invero::models::conservation::{Conservation, Euler, Given};
use invero::prelude::*;
use invero::tracking::Tracking;
use invero_examples::{Example, Result};

use crate::exact::{GAMMA, Gas, Riemann};
use crate::results::{Results, mean};

const END: f64 = 0.2;

pub fn sod(example: &Example, results: &mut Results) -> Result {
    let left = Gas { density: 1.0, pressure: 1.0 };
    let right = Gas { density: 0.125, pressure: 0.1 };
    let gas = Euler::new(GAMMA);
    let sides: [[f64; 3]; 2] = [left, right].map(|side| gas.state(side.density, [0.0; 3], side.pressure));
    let initial = Given([0, 1, 2].map(|k| move |[x, _, _]: Position| sides[usize::from(x > 0.5)][k]));
    let law = Conservation::new(gas, sides[0]).in_space_time();
    let law = ["bottom", "left", "right"].into_iter().fold(law, |law, side| law.with_boundary(side, initial));
    let mesh = Mesh::new_box(Shape::Triangle, &example.size([16, 5], [8, 2]), &[0.0, 0.0], &[1.0, END])?;

    let mut tracking = Tracking::new(2, 1).with_fixed_point([0.5, 0.0, 0.0]);
    tracking.max_cells = example.size(300, 0);
    let tracked = tracking.solve(&law, &mesh)?;

    let exact = Riemann::new(left, right);
    let solution = &tracked.solution;
    results.record(
        "sod_error",
        mean(solution, |[x, t, _], states| (states[0] - exact.density((x - 0.5) / t)).abs())?,
    );
    results.record("sod_cells", solution.mesh().cell_count());
    let last_vertices = || solution.mesh().vertices().iter().filter(|vertex| vertex[1] > END - 1e-9);
    for (wave, speed) in ["head", "tail", "contact", "shock"].into_iter().zip(exact.speeds) {
        let distance =
            last_vertices().map(|vertex| (vertex[0] - 0.5 - speed * END).abs()).fold(f64::INFINITY, f64::min);
        results.record(&format!("sod_{wave}_distance"), distance);
    }

    results.before_and_after("Sod's tube, density", "t", &tracked);
    let places = || (0..=500).map(|k| f64::from(k) / 500.0);
    let density = solution.last_state(0);
    let chart = Chart::new("Sod's tube at t = 0.2", "x", "density")
        .line("tracked", places().map(|x| (x, density([x, END, 0.0]))));
    results
        .panels
        .push(chart.dots("exact", places().step_by(10).map(|x| (x, exact.density((x - 0.5) / END)))).draw());
    Ok(())
}
