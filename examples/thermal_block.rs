//! A certified reduced basis for the thermal block: the error bound against the true error
//! (Ghattas and Willcox, 2021, section 8).

use std::sync::Arc;

use invero::io::plot::Chart;
use invero::prelude::*;
use invero::solvers::{At, Function, Variable, dense, random};
use invero_examples::{Example, Result, json, thermal};

const TESTS: usize = 1000;

fn main() -> Result {
    let example = Example::new("thermal_block");
    let plate = Arc::new(thermal::plate(example.size(100, 24))?);
    let rough = thermal::greedy(1e-4).build(&*plate)?;
    let fine = thermal::greedy(1e-10).build(&*plate)?;

    let full = Steady::unobserved(plate.clone())?;
    let energy = plate.jacobian(&At::new(fine.basis().mean().as_slice(), &[1.0; 4]), Variable::State)?;
    let parameters = random::normal(4, 0..TESTS, 1).map(|z| 0.55 + 0.45 * z.tanh());
    let mut pairs = [Vec::new(), Vec::new()];
    for parameter in parameters.column_iter() {
        let solution = full.solve(&parameter.into(), None)?;
        for (model, pairs) in [&rough, &fine].into_iter().zip(&mut pairs) {
            let estimate = model.estimate(parameter.as_slice())?;
            let error = dense::as_vector(model.basis().expand(&estimate.coordinates)?) - solution.state(0);
            pairs.push((error.dot(&energy.apply_to(&error)?).sqrt(), estimate.bound));
        }
    }

    let effectivities =
        Vector::from_iterator(2 * TESTS, pairs.iter().flatten().map(|(error, bound)| bound / error));
    let summary = json!({
        "unknowns": plate.outputs(),
        "rank": fine.basis().rank(),
        "final_bound": fine.history().last(),
        "tested": TESTS,
        "largest_error": pairs[1].iter().map(|pair| pair.0).fold(0.0, f64::max),
        "least_effectivity": effectivities.min(),
        "mean_effectivity": effectivities.mean(),
        "history": fine.history(),
    });
    let greedy = Chart::new("Greedy convergence", "modes", "largest bound")
        .log_y()
        .line("", (0..).map(f64::from).zip(fine.history().iter().copied()));
    let scatter = |title: &str, pairs: &[(f64, f64)]| {
        let chart = Chart::new(title, "true error", "bound").log_x().log_y().dots("", pairs.iter().copied());
        chart.line("bound = error", pairs.iter().map(|pair| (pair.0, pair.0))).draw()
    };
    example.finish(
        summary,
        &[greedy.draw(), scatter("Tolerance 1e-4", &pairs[0]), scatter("Tolerance 1e-10", &pairs[1])],
    )
}
