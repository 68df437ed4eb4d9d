//! Burgers' equation `u̇ + (u²/2)′ = 0`, in space-time.

use invero::io::plot::Chart;
use invero::models::conservation::{Burgers, Conservation, Given};
use invero::prelude::*;
use invero::tracking::{Solution, Tracking};
use invero_examples::{Example, Result, json, say};

use crate::exact::root;
use crate::results::{Results, line_error, picture, rate};

/// The state is `a` left of a shock that starts at the origin, and `b (x − 1)/(1 + bt)` right of it.
#[derive(Clone, Copy)]
pub struct Accelerating {
    pub a: f64,
    pub b: f64,
}

impl Accelerating {
    fn shock(self, t: f64) -> f64 {
        (self.a / self.b + 1.0) * (1.0 - (1.0 + self.b * t).sqrt()) + self.a * t
    }

    pub fn state(self, x: f64, t: f64) -> f64 {
        if x < self.shock(t) { self.a } else { self.b * (x - 1.0) / (1.0 + self.b * t) }
    }
}

/// The last time. With it the domain has the area that the sizes in the slides' table imply.
const END: f64 = 2.0 / 3.0;

/// The errors along `x = 0.8` and in the shock's path, as in the slides' table. Each finer mesh is the last one with its edges halved.
pub fn accelerating_shock(example: &Example, results: &mut Results) -> Result {
    let exact = Accelerating { a: 4.0, b: 3.0 };
    let Accelerating { a, b } = exact;
    let data = Given([expression!(|at, a: f64, b: f64| {
        let x = at.position()[0];
        x.select(b * (x - 1.0), S::from(a))
    })]);
    let sides = ["bottom", "left", "right"].into_iter();
    let law = sides
        .fold(Conservation::new(Burgers, [a]).in_space_time(), |law, side| law.with_boundary(side, data));
    let mesh = Mesh::grid(
        Shape::Triangle,
        &[&[-0.2, 0.0, 0.2, 0.4, 0.6, 0.8, 1.0], &[0.0, END / 3.0, END / 1.5, END]],
    )?;
    let arrival = root(|t| exact.shock(t) - 0.8, 0.0, END);

    let mut chart =
        Chart::new("Accelerating shock: error at x = 0.8", "size of the cells", "L¹ error").log_x().log_y();
    let mut table = Vec::new();
    for &(degree, levels) in example.size(&[(1, 4), (2, 4), (3, 4)][..], &[(1, 2), (2, 1)]) {
        let mut tracking = Tracking::new(degree, degree).with_fixed_point([0.0; 3]);
        tracking.feasibility = 1e-12;
        let mut tracked = tracking.solve(&law, &mesh)?;
        if degree == 2 {
            results.before_and_after("Accelerating shock", "t", &tracked);
        }
        let mut errors = Vec::new();
        for level in 0..levels {
            if level > 0 {
                tracked = tracking.resume(&law, &tracked.solution.refined()?)?;
            }
            let cells = tracked.solution.mesh().cell_count();
            let error = line_error(
                &tracked.solution,
                |t| [0.8, t, 0.0],
                [0.0, END],
                arrival,
                |t| exact.state(0.8, t),
            );
            let path = path_error(&tracked.solution, exact);
            say!("p = q = {degree}, {cells:>4} cells: error {error:.2e}, and in the shock's path {path:.2e}");
            table.push(json!({ "degree": degree, "cells": cells, "error": error, "path_error": path }));
            errors.push(((1.2 * END / cells as f64).sqrt(), error));
        }
        if levels > 1 {
            results.record(&format!("accelerating_rate_{degree}"), rate(&errors));
        }
        chart = chart.line(&format!("p = q = {degree}"), errors);
    }
    results.record("accelerating", table);
    results.panels.push(chart.draw());
    Ok(())
}

/// The integral over time of the distance between the computed shock and the exact one.
fn path_error(solution: &Solution, exact: Accelerating) -> f64 {
    let distance = |k: u32| {
        let t = END * (f64::from(k) + 0.5) / 400.0;
        let above_half = |x: f64| solution.at([x, t, 0.0]).map_or(f64::NAN, |u| u[0] - exact.a / 2.0);
        (root(above_half, -0.2, 1.0) - exact.shock(t)).abs()
    };
    (0..400).map(distance).sum::<f64>() * END / 400.0
}

/// Two bumps of this width, `u₀ = 1.2 sech²((x + ½)/w) − sech²((x − ½)/w)`, steepen into shocks that meet.
const WIDTH: f64 = 0.14;

/// The formula of Lax and Oleinik: `u = (x − y)/t`, where `y` minimizes `∫ʸ u₀ + (x − y)²/2t`.
fn two_bumps(x: f64, t: f64) -> f64 {
    let integral = |y: f64| WIDTH * (1.2 * ((y + 0.5) / WIDTH).tanh() - ((y - 0.5) / WIDTH).tanh());
    let action = |y: &f64| integral(*y) + (x - y).powi(2) / (2.0 * t);
    let feet = (-40_000..=40_000).map(|k| f64::from(k) * 3e-5);
    (x - feet.min_by(|a, b| action(a).total_cmp(&action(b))).unwrap_or(x)) / t
}

pub fn merging_shocks(example: &Example, results: &mut Results) -> Result {
    let bumps = expression!(|at| {
        let bump = |centre: f64| 1.0 - ((at.position()[0] - centre) / WIDTH).tanh().powi(2);
        1.2 * bump(-0.5) - bump(0.5)
    });
    let law = || {
        let law = Conservation::new(Burgers, [1.0]).in_space_time();
        law.with_boundary("left", Given([bumps])).with_boundary("right", Given([bumps]))
    };
    let slabs = example.size(4, 2);
    let columns = example.size(24, 12);
    let height = 0.2;
    let tracking = Tracking::new(example.size(3, 2), example.size(2, 1));

    let mesh = Mesh::new_box(Shape::Triangle, &[columns, 3], &[-1.0, 0.0], &[1.0, height])?;
    let first = tracking.solve(&law().with_boundary("bottom", Given([bumps])), &mesh)?;
    let mut starts = vec![first.start];
    let mut solutions = vec![first.solution];
    for slab in 1..slabs {
        let previous = &solutions[slab - 1];
        let times = [1.0, 2.0, 3.0].map(|row| height * (slab as f64 + row / 3.0));
        let equations = law().with_boundary("bottom", Given([previous.last_state(0)]));
        let next = tracking.solve_next_slab(&equations, previous, &times, columns)?;
        starts.push(next.start);
        solutions.push(next.solution);
    }
    for (when, solutions) in [("starts", &starts), ("tracked", &solutions)] {
        results.panels.push(picture(&format!("Merging shocks: {when}"), "t", solutions));
    }

    let mut chart = Chart::new("Merging shocks: at the slabs' ends", "x", "u");
    let places = || (0..200).map(|k| (f64::from(k) - 99.5) / 100.0);
    let mut exact = Vec::new();
    let mut worst: f64 = 0.0;
    for solution in &solutions {
        let t = solution.mesh().bounds()[1][1];
        let state = solution.last_state(0);
        let own: Vec<(f64, f64)> = places().map(|x| (x, two_bumps(x, t))).collect();
        worst = worst.max(own.iter().map(|&(x, u)| (state([x, t, 0.0]) - u).abs()).sum::<f64>() / 200.0);
        chart = chart.line(&format!("t = {t:.1}"), places().map(|x| (x, state([x, t, 0.0]))));
        exact.extend(own.into_iter().step_by(5));
    }
    results.record("merging_error", worst);
    results.panels.push(chart.dots("exact", exact).draw());
    Ok(())
}
