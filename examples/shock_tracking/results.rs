//! The numbers and the pictures of the cases, and the norms that they are measured in.

use invero::io::plot::{Map, Panel};
use invero::prelude::*;
use invero::tracking::{Solution, Tracked};
use invero_examples::Result;
use serde_json::Value;

#[derive(Default)]
pub struct Results {
    pub summary: Value,
    pub panels: Vec<Panel>,
    /// The error of a case that did not converge. The run ends with it, once the last iterate has been written.
    pub shortfall: Option<invero::tracking::Error>,
}

impl Results {
    pub fn record(&mut self, name: &str, value: impl Into<Value>) {
        self.summary[name] = value.into();
    }

    /// Draws the first state on the mesh, before and after. `second_axis` is the name of the vertical one.
    pub fn before_and_after(&mut self, title: &str, second_axis: &str, tracked: &Tracked) {
        for (when, solution) in [("start", &tracked.start), ("tracked", &tracked.solution)] {
            self.panels.push(picture(
                &format!("{title}: {when}"),
                second_axis,
                std::slice::from_ref(solution),
            ));
        }
    }
}

/// The first state of some solutions that lie above one another, with their meshes.
pub fn picture(title: &str, second_axis: &str, solutions: &[Solution]) -> Panel {
    let [low, _] = solutions[0].mesh().bounds();
    let [_, high] = solutions[solutions.len() - 1].mesh().bounds();
    let value = |x: f64, y: f64| solutions.iter().find_map(|solution| Some(solution.at([x, y, 0.0])?[0]));
    let make = if second_axis == "t" { Map::square } else { Map::new };
    let map = make(title, [low[0], high[0]], [low[1], high[1]], value).axes("x", second_axis);
    let flat = solutions.iter().filter(|solution| solution.mesh().dimension() == 2);
    flat.fold(map, |map, solution| map.mesh(solution.mesh())).draw()
}

/// The mean of `f(position, states)` over the mesh, by quadrature of a high degree.
pub fn mean(solution: &Solution, f: impl Fn(Position, &[f64]) -> f64) -> Result<f64> {
    let space = Space::discontinuous(solution.mesh(), solution.degree())?;
    let points = Points::quadrature(solution.mesh(), &Domain::Cells, 14)?;
    let nodal = solution
        .nodal_values()
        .reshape_generic(invero::nalgebra::Dyn(space.size()), invero::nalgebra::Dyn(solution.state_count()));
    let states = points.values(&space)?.apply(&nodal)?.transpose();
    let samples = points.positions().into_iter().zip(states.as_slice().chunks(solution.state_count()));
    let integral: f64 =
        samples.zip(points.weights()).map(|((position, states), weight)| weight * f(position, states)).sum();
    Ok(integral / points.weights().iter().sum::<f64>())
}

/// The L¹ error of the first state along the line `point(s)`, for `s` in `range`, against `exact`, which jumps at `s = shock`.
///
/// The line is cut where either function jumps, so that the sliver between the two shocks counts, however thin it is.
pub fn line_error(
    solution: &Solution,
    point: impl Fn(f64) -> Position,
    range: [f64; 2],
    shock: f64,
    exact: impl Fn(f64) -> f64,
) -> f64 {
    let found = |s: f64| solution.at(point(s)).map_or(f64::NAN, |states| states[0]);
    let reach = 0.05 * (range[1] - range[0]);
    let middle = (exact(shock - 1e-9) + exact(shock + 1e-9)) / 2.0;
    let own_shock = crate::exact::root(|s| found(s) - middle, shock - reach, shock + reach);
    let cuts = [range[0], shock.min(own_shock), shock.max(own_shock), range[1]];
    let over = |piece: &[f64]| {
        let width = (piece[1] - piece[0]) / 2000.0;
        let centres = (0..2000).map(|k| piece[0] + width * (f64::from(k) + 0.5));
        centres.map(|s| width * (found(s) - exact(s)).abs()).sum::<f64>()
    };
    cuts.windows(2).map(over).sum()
}

/// The order at which errors fall, by least squares, given each one beside its cells' size.
pub fn rate(errors: &[(f64, f64)]) -> f64 {
    let centre = errors.iter().map(|(size, _)| size.ln()).sum::<f64>() / errors.len() as f64;
    let slope: f64 = errors.iter().map(|(size, error)| (size.ln() - centre) * error.ln()).sum();
    slope / errors.iter().map(|(size, _)| (size.ln() - centre).powi(2)).sum::<f64>()
}
