//! `invero check`.

use invero::optim::LeastSquares;
use invero::prelude::*;
use invero::solvers::random;

use crate::case::Case;
use crate::failure::{Context, Failure, Result};
use crate::identify;
use crate::progress::Status;
use crate::run::Settings;
use crate::setup::Setup;

pub fn check(case: &Case) -> Result<()> {
    let status = Status::new();
    status.phase("setting up");
    let seed = case.posterior.seed;
    let (description, problem, directions) = match &case.identification {
        None => {
            let setup = Settings::new(case).and_then(|_| Setup::new(case))?;
            (setup.describe(), setup.problem, setup.prior.deviations(0..2, seed)?)
        }
        Some(keys) => {
            let setup = identify::prepare(case, keys)?.0;
            let (start, size) = (setup.prior.mean(), setup.parameter_space.size());
            // A coefficient must stay positive, so the directions are small beside it.
            let scale = if start.min() > 0.0 { 0.5 * start.min() } else { 1.0 };
            let directions = setup.prior.covariance(&random::normal(size, 0..2, seed))?;
            (setup.describe(), setup.problem.clone(), &directions * (scale / directions.amax()))
        }
    };
    status.say(description);

    status.phase("testing the derivatives");
    let check =
        check_derivatives(&problem, problem.penalty().mean(), &directions).within("at the prior mean")?;
    status.say(&check);
    if !check.passed() {
        return Err(Failure::unconverged(
            "the Taylor remainders do not fall at orders 2 and 3; is a formula not smooth at the prior mean?",
        ));
    }
    status.say("the case is valid, and its derivatives pass");
    Ok(())
}
