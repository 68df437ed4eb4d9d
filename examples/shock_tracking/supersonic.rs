//! Steady supersonic flow along x. The free stream has unit pressure and a unit speed of sound.

use std::f64::consts::FRAC_PI_2;

use invero::mesh::Mesher;
use invero::models::conservation::{Conservation, Euler, Given, Wall};
use invero::prelude::*;
use invero::tracking::{self, Solution, Tracked, Tracking};
use invero_examples::{Example, Result, say};

use crate::exact::{GAMMA, Shock, after_fan, isentropic_pressure, root};
use crate::results::{Results, mean};

/// The flow in `N − 2` dimensions that comes in through `inflow`, and slips along `body` and `symmetry`.
fn flow<const N: usize>(mach: f64) -> Conservation<Euler, N> {
    let gas = Euler::new(GAMMA);
    let free_stream = gas.state(GAMMA, [mach, 0.0, 0.0], 1.0);
    let law = Conservation::new(gas, free_stream).with_boundary("inflow", Given(free_stream));
    law.with_boundary("body", Wall).with_boundary("symmetry", Wall)
}

fn pressure<const N: usize>(solution: &Solution, position: Position) -> f64 {
    let state = solution.at(position).and_then(|states| <[f64; N]>::try_from(states).ok());
    state.map_or(f64::NAN, |state| Euler::new(GAMMA).pressure(state))
}

/// The root mean square of the relative error in the stagnation enthalpy, which should be that of the free stream everywhere.
fn enthalpy_error<const N: usize>(solution: &Solution, mach: f64) -> Result<f64> {
    let exact = 1.0 / (GAMMA - 1.0) + mach * mach / 2.0;
    let enthalpy = |states: &[f64]| Euler::new(GAMMA).enthalpy::<f64, N>(std::array::from_fn(|k| states[k]));
    Ok(mean(solution, |_, states| (enthalpy(states) / exact - 1.0).powi(2))?.sqrt())
}

/// Records the errors of the flow at Mach 2 past a round body of unit radius, and the distance of its bow shock.
fn record_bow_shock<const N: usize>(name: &str, solution: &Solution, results: &mut Results) -> Result {
    let shock = Shock::normal(2.0);
    let pitot = shock.pressure / isentropic_pressure(shock.mach);
    let on_axis = |x: f64| pressure::<N>(solution, [x, 0.0, 0.0]);
    let upstream = solution.mesh().bounds()[0][0];
    results.record(&format!("{name}_cells"), solution.mesh().cell_count());
    results.record(&format!("{name}_enthalpy_error"), enthalpy_error::<N>(solution, 2.0)?);
    results.record(&format!("{name}_pitot_error"), (on_axis(-1.0) / pitot - 1.0).abs());
    results.record(&format!("{name}_standoff"), -1.0 - root(|x| on_axis(x) - 2.5, upstream, -1.0));
    Ok(())
}

fn onto_unit_sphere(position: Position) -> Position {
    let radius = position.iter().map(|x| x * x).sum::<f64>().sqrt();
    position.map(|x| x / radius)
}

/// The unit box, with the `body` at its first x and the `inflow` at its last, and with planes of `symmetry` where another coordinate is 0.
fn shell(shape: Shape, cells: &[usize]) -> Result<Mesh> {
    let is_on_plane = |centre: Position| centre[1..cells.len()].contains(&0.0);
    let named = Mesh::unit_box(shape, cells)?.with_boundary_where("symmetry", is_on_plane)?;
    Ok(named
        .with_boundary_where("body", |centre| centre[0] == 0.0)?
        .with_boundary_where("inflow", |centre| centre[0] > 1.0 - 1e-9)?)
}

/// Mach 2 past a cylinder. The mesh covers the upper half of the flow ahead of it, out to an ellipse.
pub fn cylinder(_: &Example, results: &mut Results) -> Result {
    let polar = |[out, around, _]: Position| {
        let angle = around * FRAC_PI_2;
        [-angle.cos() * (1.0 + 2.5 * out), angle.sin() * (1.0 + 7.0 * out), 0.0]
    };
    let mesh =
        shell(Shape::Triangle, &[4, 6])?.mapped(polar)?.with_curved_boundary("body", 2, onto_unit_sphere)?;
    let tracked = Tracking::new(2, 2).solve(&flow::<4>(2.0), &mesh)?;
    record_bow_shock::<4>("cylinder", &tracked.solution, results)?;
    results.before_and_after("Cylinder, density", "y", &tracked);
    Ok(())
}

/// Mach 2 over a diamond of unit chord, whose sides slope by 10°.
pub fn diamond(example: &Example, results: &mut Results) -> Result {
    let slope = 10_f64.to_radians();
    let outline =
        [[-0.5, 0.0], [0.0, 0.0], [0.5, 0.5 * slope.tan()], [1.0, 0.0], [1.6, 0.0], [1.6, 1.2], [-0.5, 1.2]];
    let names = ["symmetry", "body", "body", "symmetry", "outflow", "inflow", "inflow"];
    let mesh =
        Mesher::new(&outline).with_side_names(names).with_largest_size(example.size(0.25, 0.45)).build()?;
    let degree = example.size(2, 1);
    let tracked = Tracking::new(degree, degree).solve(&flow::<4>(2.0), &mesh)?;

    let shock = Shock::oblique(2.0, slope);
    let expansion = isentropic_pressure(after_fan(shock.mach, 2.0 * slope)) / isentropic_pressure(shock.mach);
    let at = |x: f64, y: f64| pressure::<4>(&tracked.solution, [x, y, 0.0]);
    let height = root(|y| at(0.4, y) - (1.0 + shock.pressure) / 2.0, 0.1, 1.0);
    let half_way = 0.25 * slope.tan();
    results.record("diamond_cells", tracked.solution.mesh().cell_count());
    results.record("diamond_angle_error_degrees", (height.atan2(0.4) - shock.angle).to_degrees().abs());
    results.record("diamond_front_error", (at(0.25, half_way) / shock.pressure - 1.0).abs());
    results.record("diamond_rear_error", (at(0.75, half_way) / (shock.pressure * expansion) - 1.0).abs());
    results.before_and_after("Diamond, density", "y", &tracked);
    Ok(())
}

/// The outcome of a case that is only tried, whether it has converged or not.
fn tried(name: &str, outcome: tracking::Result<Tracked>, results: &mut Results) -> Result<Tracked> {
    results.record(&format!("{name}_converged"), outcome.is_ok());
    if let Err(error) = &outcome {
        say!("{name} fell short");
        results.shortfall = Some(error.clone());
    }
    let tracked = match outcome {
        Err(tracking::Error::NotConverged(last)) => *last,
        other => other?,
    };
    results.record(&format!("{name}_error_indicator"), tracked.error_indicator);
    Ok(tracked)
}

/// Mach 5 into the upper half of an inlet. A ramp of 10° makes a shock, which the axis and the walls reflect.
pub fn inlet(example: &Example, results: &mut Results) -> Result {
    let slope = 10_f64.to_radians();
    let throat = 1.0 - 3.0 * slope.tan();
    let outline = [[-0.5, 0.0], [6.0, 0.0], [6.0, throat], [3.0, throat], [0.0, 1.0], [-0.5, 1.0]];
    let names = ["symmetry", "outflow", "body", "body", "body", "inflow"];
    let mesh =
        Mesher::new(&outline).with_side_names(names).with_largest_size(example.size(0.25, 0.6)).build()?;
    let tracked = tried("inlet", Tracking::new(2, 2).solve(&flow::<4>(5.0), &mesh), results)?;

    let first = Shock::oblique(5.0, slope);
    let reflected = first.pressure * Shock::oblique(first.mach, slope).pressure;
    let at = |x: f64, y: f64| pressure::<4>(&tracked.solution, [x, y, 0.0]);
    results.record("inlet_cells", tracked.solution.mesh().cell_count());
    results.record("inlet_enthalpy_error", enthalpy_error::<4>(&tracked.solution, 5.0)?);
    results.record("inlet_ramp_error", (at(2.0, 0.55) / first.pressure - 1.0).abs());
    results.record("inlet_reflection_error", (at(3.4, 0.02) / reflected - 1.0).abs());
    results.before_and_after("Inlet, density", "y", &tracked);
    Ok(())
}

/// Mach 2 past a sphere. The mesh covers a quarter of the flow ahead of it.
pub fn sphere(_: &Example, results: &mut Results) -> Result {
    // Each square of the box's last two axes becomes a ring around the axis.
    let polar = |[out, a, b]: Position| {
        let from_axis = a.max(b) * FRAC_PI_2;
        let around = FRAC_PI_2 * (1.0 + (b - a) / a.max(b).max(1e-9)) / 2.0;
        let radius = from_axis.sin() * (1.0 + 2.5 * out);
        [-from_axis.cos() * (1.0 + 0.8 * out), radius * around.cos(), radius * around.sin()]
    };
    let mesh = shell(Shape::Tetrahedron, &[3, 3, 3])?.mapped(polar)?.with_curved_boundary(
        "body",
        2,
        onto_unit_sphere,
    )?;
    let tracked = tried("sphere", Tracking::new(1, 2).solve(&flow::<5>(2.0), &mesh), results)?;
    record_bow_shock::<5>("sphere", &tracked.solution, results)?;
    results.before_and_after("Sphere, density at z = 0", "y", &tracked);
    Ok(())
}
