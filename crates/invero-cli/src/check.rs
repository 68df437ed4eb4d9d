//! `invero check`.

use invero::prelude::*;

use crate::case::Case;
use crate::failure::{Context, Failure, Result};
use crate::progress::Status;
use crate::run::Settings;
use crate::setup::Setup;

pub fn check(case: &Case) -> Result<()> {
    let status = Status::new();
    status.phase("setting up");
    Settings::new(case)?;
    let setup = Setup::new(case)?;
    status.say(setup.describe());

    status.phase("testing the derivatives");
    let directions = setup.prior.deviations(0..2, case.posterior.seed)?;
    let check =
        check_derivatives(&setup.problem, setup.prior.mean(), &directions).within("at the prior mean")?;
    status.say(&check);
    if !check.passed() {
        return Err(Failure::unconverged(
            "the Taylor remainders do not fall at orders 2 and 3; is a formula not smooth at the prior mean?",
        ));
    }
    status.say("the case is valid, and its derivatives pass");
    Ok(())
}
