//! `invero check`.

use invero::optim::LeastSquares;
use invero::prelude::*;
use invero::solvers::random;

use crate::case::Case;
use crate::failure::{Context, Failure, Result};
use crate::progress::Status;
use crate::run::Settings;
use crate::run::chapter::Plans;
use crate::setup::Setup;
use crate::{identify, regularize};

pub fn check(case: &Case) -> Result<()> {
    let status = Status::new();
    status.phase("setting up");
    let seed = case.posterior.seed;
    let without_prior = match (&case.regularization, &case.identification) {
        (Some(keys), _) => Some(regularize::prepare(case, keys)?.setup),
        (_, Some(keys)) => Some(identify::prepare(case, keys)?.0),
        _ => None,
    };
    let (description, problem, directions) = match without_prior {
        None => {
            let setup = Settings::new(case).and_then(|_| Setup::new(case))?;
            Plans::new(case, &setup)?;
            (setup.describe(), setup.problem, setup.prior.deviations(0..2, seed)?)
        }
        Some(setup) => {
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
