//! `invero._core`: arrays and exceptions across the boundary to Python. It holds no numerics.
//!
//! Users call the package in `python/invero`, which checks and converts what they give before it comes here.

#![cfg(feature = "python")]

mod arrays;
mod basis;
mod call;
mod case;
mod chains;
mod data;
mod failure;
mod flow;
mod gaussian;
mod inference;
mod learnt;
mod linear;
mod memory;
mod minimum;
mod model;
mod output;
mod parametric;
mod posterior;
mod problem;
mod progress;
mod simulation;
mod space;

use pyo3::prelude::*;

/// Runs the `invero` command, and returns its exit status.
#[pyfunction]
fn command(py: Python<'_>, arguments: Vec<std::ffi::OsString>) -> u8 {
    // Our hook is silent, since a panic becomes an exception. The command has the usual one.
    drop(std::panic::take_hook());
    py.detach(|| std::panic::catch_unwind(|| invero_cli::run(arguments)).unwrap_or(101))
}

#[pymodule]
mod _core {
    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::{
        basis::{Basis, Deim},
        call::{panic_for_test, set_threads},
        case::{Case, templates, write_template},
        chains::Chains,
        command,
        data::{Data, Mesh},
        flow::Flow,
        gaussian::Gaussian,
        inference::Inference,
        learnt::{Forecast, ReducedModel, Reduction, model_kind},
        linear::{Driven, StateSpace, SystemReduction},
        parametric::{ParametricModel, ParametricReduction},
        posterior::{Posterior, Samples},
        problem::Problem,
        simulation::Simulation,
        space::Space,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pymodule_init]
    fn init(_module: &Bound<'_, PyModule>) -> PyResult<()> {
        crate::failure::keep_panics_quiet();
        Ok(())
    }
}
