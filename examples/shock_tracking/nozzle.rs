//! Steady flow through a nozzle of area `A = 1 + 0.08 (x − 5)²`, for `0 ≤ x ≤ 10`. It turns supersonic at the throat, and meets a shock.

use invero::io::plot::Chart;
use invero::models::conservation::{Conservation, Euler, Given};
use invero::prelude::*;
use invero::tracking::{Capturing, Solution, Tracking};
use invero_examples::{Example, Result, say};

use crate::exact::{GAMMA, Shock, area_ratio, isentropic_pressure, root};
use crate::results::{Results, line_error, rate};

/// The place of the shock, from which the pressure at the outlet follows.
const SHOCK: f64 = 7.3;

/// After an error below this, a finer mesh would show only rounding.
const ROUNDING: f64 = 1e-10;

fn area(x: f64) -> f64 {
    1.0 + 0.08 * (x - 5.0).powi(2)
}

/// The exact state, from a reservoir of unit density and pressure.
fn exact(x: f64) -> [f64; 3] {
    let supersonic = |x: f64| root(|mach| area_ratio(mach) - area(x), 1.0, 10.0);
    let ahead = supersonic(SHOCK);
    let shock = Shock::normal(ahead);
    let loss = isentropic_pressure(ahead) * shock.pressure / isentropic_pressure(shock.mach);
    let stagnation = if x < SHOCK { 1.0 } else { loss };
    let subsonic = || root(|mach| area_ratio(mach) - area(x) * stagnation, 1e-3, 1.0);
    let mach = if (5.0..SHOCK).contains(&x) { supersonic(x) } else { subsonic() };
    let pressure = stagnation * isentropic_pressure(mach);
    let density = stagnation * isentropic_pressure(mach).powf(1.0 / GAMMA);
    Euler::new(GAMMA).state(density, [mach * (GAMMA * pressure / density).sqrt(), 0.0, 0.0], pressure)
}

/// Tracking and capturing on the same even meshes, by the L¹ error of the density.
pub fn compare(example: &Example, results: &mut Results) -> Result {
    let gas = Euler::new(GAMMA).in_duct(expression!(|at| {
        let from_throat = at.position()[0] - 5.0;
        0.16 * from_throat / (1.0 + 0.08 * from_throat * from_throat)
    }));
    let inlet = exact(0.0);
    let outlet = gas.outlet(gas.pressure(exact(10.0)));
    let law =
        Conservation::new(gas, inlet).with_boundary("left", Given(inlet)).with_boundary("right", outlet);

    let mut errors_chart =
        Chart::new("Nozzle: error of the density", "size of the cells", "L¹ error").log_x().log_y();
    let places = || (0..=400).map(|k| 6.0 + f64::from(k) / 160.0);
    let mut profiles = Chart::new("Nozzle: the shock on 24 cells", "x", "density")
        .dots("exact", places().step_by(10).map(|x| (x, exact(x)[0])));
    let mut study = |name: &str, is_drawn: bool, solve: &dyn Fn(&Mesh) -> Result<Solution>| -> Result {
        let mut errors = Vec::new();
        for &cells in example.size(&[12, 24, 48, 96][..], &[12, 24]) {
            let solution = solve(&Mesh::new_box(Shape::Interval, &[cells], &[0.0], &[10.0])?)?;
            let error = line_error(&solution, |x| [x, 0.0, 0.0], [0.0, 10.0], SHOCK, |x| exact(x)[0]);
            say!("nozzle, {name}, {cells:>2} cells: error {error:.2e}");
            errors.push((10.0 / cells as f64, error));
            if is_drawn && cells == 24 {
                let density = |x: f64| solution.at([x, 0.0, 0.0]).map_or(f64::NAN, |states| states[0]);
                profiles = profiles.clone().line(name, places().map(|x| (x, density(x))));
            }
            if error < ROUNDING {
                break;
            }
        }
        results.record(&format!("nozzle_rate_{}", name.replace(", p = ", "_")), rate(&errors));
        errors_chart = errors_chart.clone().line(name, errors);
        Ok(())
    };
    let compared = example.size(4, 2);
    for degree in 1..=example.size(5, 2) {
        let mut tracking = Tracking::new(degree, 1);
        tracking.feasibility = 1e-13;
        study(&format!("tracking, p = {degree}"), degree == compared, &|mesh| {
            Ok(tracking.solve(&law, mesh)?.solution)
        })?;
    }
    study(&format!("capturing, p = {compared}"), true, &|mesh| {
        Ok(Capturing::new(compared).solve(&law, mesh)?)
    })?;
    results.panels.extend([profiles.draw(), errors_chart.draw()]);
    Ok(())
}
