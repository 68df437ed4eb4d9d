//! A certified reduced basis for the thermal block: the error bound against the true error
//! (Ghattas and Willcox, 2021, section 8).

use std::sync::Arc;

use invero::io::plot::Chart;
use invero::prelude::*;
use invero::solvers::{At, Function, Variable, dense, random};
use invero_examples::{Example, Result, json, thermal};

const TESTS: usize = 1000;

/// A reduced solution's true error in the energy norm, and its bound.
struct Check {
    error: f64,
    bound: f64,
}

fn main() -> Result {
    let example = Example::new("thermal_block");
    let plate = Arc::new(thermal::plate(example.size(100, 24))?);
    let rough = thermal::greedy(1e-4).build(&*plate)?;
    let fine = thermal::greedy(1e-10).build(&*plate)?;

    let full = Steady::unobserved(plate.clone())?;
    let energy = plate.jacobian(&At::new(fine.basis().mean().as_slice(), &[1.0; 4]), Variable::State)?;
    let parameters = random::normal(4, 0..TESTS, 1).map(|z| 0.55 + 0.45 * z.tanh());
    let mut rough_checks = Vec::new();
    let mut fine_checks = Vec::new();
    for parameter in parameters.column_iter() {
        let solution = full.solve(&parameter.into(), None)?;
        for (model, checks) in [(&rough, &mut rough_checks), (&fine, &mut fine_checks)] {
            let estimate = model.estimate(parameter.as_slice())?;
            let error = dense::as_vector(model.basis().expand(&estimate.coordinates)?) - solution.state(0);
            checks.push(Check { error: error.dot(&energy.apply_to(&error)?).sqrt(), bound: estimate.bound });
        }
    }

    let checks = rough_checks.iter().chain(&fine_checks);
    let effectivities = Vector::from_iterator(2 * TESTS, checks.map(|check| check.bound / check.error));
    let summary = json!({
        "unknowns": plate.outputs(),
        "rank": fine.basis().rank(),
        "final_bound": fine.history().last(),
        "tested": TESTS,
        "largest_error": fine_checks.iter().map(|check| check.error).fold(0.0, f64::max),
        "least_effectivity": effectivities.min(),
        "mean_effectivity": effectivities.mean(),
        "history": fine.history(),
    });
    let greedy = Chart::new("Greedy convergence", "modes", "largest bound")
        .log_y()
        .line("", (0..).map(f64::from).zip(fine.history().iter().copied()));
    let scatter = |title: &str, checks: &[Check]| {
        let chart = Chart::new(title, "true error", "bound")
            .log_x()
            .log_y()
            .dots("", checks.iter().map(|check| (check.error, check.bound)));
        chart.line("bound = error", checks.iter().map(|check| (check.error, check.error))).draw()
    };
    example.finish(
        summary,
        &[greedy.draw(), scatter("Tolerance 1e-4", &rough_checks), scatter("Tolerance 1e-10", &fine_checks)],
    )
}
