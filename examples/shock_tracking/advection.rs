//! Linear advection `∇·(β u) = 0` of a jump from 0 to 1, which enters at the origin. Constants in each cell are exact if it is tracked.

use std::f64::consts::PI;

use invero::io::plot::{Chart, Map};
use invero::models::conservation::{Advection, Conservation, Given};
use invero::prelude::*;
use invero::tracking::{Tracked, Tracking};
use invero_examples::{Example, Result, numbered};

use crate::exact::root;
use crate::results::Results;

/// The wind `β = (drift + swing · sin πs, 1)` along x and along the last axis `s`.
#[derive(Clone, Copy)]
struct Wind {
    drift: f64,
    swing: f64,
    last_axis: usize,
}

impl VectorExpression for Wind {
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> Vec3<S> {
        let mut wind = Vec3::from([0.0; 3]);
        wind[0] = self.drift + self.swing * (PI * at.position()[self.last_axis]).sin();
        wind[self.last_axis] = S::from(1.0);
        wind
    }
}

impl Wind {
    /// The place of the jump along x.
    fn jump(&self, s: f64) -> f64 {
        self.drift * s + self.swing * (1.0 - (PI * s).cos()) / PI
    }

    fn track(self, mesh: &Mesh, mesh_degree: usize) -> Result<Tracked> {
        let inflow = Given([|[x, _, _]: Position| f64::from(x > 0.0)]);
        let sides = ["bottom", "left", "right"].into_iter();
        let law = sides
            .fold(Conservation::new(Advection(self), [1.0]), |law, side| law.with_boundary(side, inflow));
        let at_jump =
            mesh.vertices().iter().filter(|vertex| vertex[0] == 0.0 && vertex[self.last_axis] == 0.0);
        let mut tracking = at_jump
            .fold(Tracking::new(0, mesh_degree), |tracking, &vertex| tracking.with_fixed_point(vertex));
        tracking.feasibility = 1e-13;
        Ok(tracking.solve(&law, mesh)?)
    }

    /// The mean distance of the computed jump from the exact one.
    fn distance(&self, tracked: &Tracked) -> f64 {
        let at_height = |k: u32| {
            let s = (f64::from(k) + 0.5) / 100.0;
            // In three dimensions, the points wander across the depth.
            let mut point = [0.0, 0.5 * (0.618 * f64::from(k)).fract(), 0.0];
            point[self.last_axis] = s;
            let above_half =
                |x: f64| tracked.solution.at([x, point[1], point[2]]).map_or(f64::NAN, |u| u[0] - 0.5);
            (root(above_half, -1.0, 1.0) - self.jump(s)).abs()
        };
        (0..100).map(at_height).sum::<f64>() / 100.0
    }
}

fn rectangle() -> Result<Mesh> {
    Ok(Mesh::new_box(Shape::Triangle, &[8, 4], &[-1.0, 0.0], &[1.0, 1.0])?)
}

pub fn straight_jump(_: &Example, results: &mut Results) -> Result {
    let wind = Wind { drift: -0.8, swing: 0.0, last_axis: 1 };
    let tracked = wind.track(&rectangle()?, 1)?;
    let error =
        crate::results::mean(&tracked.solution, |[x, y, _], u| (u[0] - f64::from(x > wind.jump(y))).abs())?;
    results.record("straight_error", error);
    results.record("straight_iterations", tracked.history.len());
    results.before_and_after("Straight jump", "y", &tracked);

    let enriched: Vec<f64> = tracked.history.iter().map(|iterate| iterate.enriched_residual).collect();
    let infeasibility: Vec<f64> = tracked.history.iter().map(|iterate| iterate.infeasibility).collect();
    let chart = Chart::new("Straight jump: convergence", "iteration", "norm").log_y();
    results.panels.push(
        chart
            .line("enriched residual", numbered(&enriched))
            .line("DG residual", numbered(&infeasibility))
            .draw(),
    );
    results.record("straight_residuals", enriched);
    Ok(())
}

pub fn curved_jump(_: &Example, results: &mut Results) -> Result {
    let wind = Wind { drift: 0.0, swing: -1.0, last_axis: 1 };
    let tracked = wind.track(&rectangle()?, 2)?;
    results.record("curved_jump_distance", wind.distance(&tracked));
    results.before_and_after("Curved jump", "y", &tracked);
    Ok(())
}

pub fn curved_surface(example: &Example, results: &mut Results) -> Result {
    let wind = Wind { drift: 0.0, swing: example.size(-1.0, -0.3), last_axis: 2 };
    let cells = example.size([6, 2, 4], [2, 1, 2]);
    let tracked =
        wind.track(&Mesh::new_box(Shape::Tetrahedron, &cells, &[-1.0, 0.0, 0.0], &[1.0, 0.5, 1.0])?, 2)?;
    results.record("curved_surface_distance", wind.distance(&tracked));
    results.record("curved_surface_cells", tracked.solution.mesh().cell_count());
    for (when, solution) in [("start", &tracked.start), ("tracked", &tracked.solution)] {
        // The front face, with the edges of the tetrahedra that stand on it.
        let face = solution.mesh().boundary_mesh("front")?.mapped(|[x, _, z]| [x, z, 0.0])?;
        let value = |x: f64, z: f64| Some(solution.at([x, 1e-4, z])?[0]);
        let map = Map::new(&format!("Jump in 3-D, front: {when}"), [-1.0, 1.0], [0.0, 1.0], value);
        results.panels.push(map.mesh(&face).axes("x", "z").draw());
    }
    Ok(())
}
