//! The forward evaluation of the MCMC benchmark, on one thread. It prints one line of JSON for `cargo xtask bench`.

use invero::bayes::mcmc::Likelihood;
use invero::prelude::*;
use invero::solvers::random;
use invero_examples::timing::timed;
use invero_examples::{Result, json, membrane};

const BATCH: usize = 500;

fn main() -> Result {
    let problem = membrane::problem(Vector::zeros(169))?.0;
    let inputs = random::normal(membrane::BLOCKS, 0..BATCH, 1);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;
    let batch = || inputs.column_iter().try_for_each(|m| problem.visit(&m.into_owned(), None).map(drop));
    let seconds = timed(20, || Ok(pool.install(batch)?))?.0 / BATCH as f64;
    let check = problem.forward().solve(&membrane::truth(), None)?.readings().sum();
    println!("{}", json!({ "seconds": seconds, "check": check }));
    Ok(())
}
