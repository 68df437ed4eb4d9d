//! Invero's case files as a library. Whatever the `invero` command does, it does through this crate.
//!
//! A [`Case`] is read from a file or from text, and its meshes, tables and arrays may be in memory. It runs in a
//! [`Context`], which has the threads, the ranks, the folder for checkpoints and an observer. Nothing is printed,
//! and the results are values that can be written afterwards.
//!
//! ```
//! use invero_case::{Case, Context};
//! use invero_io::Table;
//!
//! // −k u″ = 1 on the unit interval, whose solution is x (1 − x) / 2k.
//! let mut case = Case::parse(
//!     r#"
//!     mesh.box.cells = [4]
//!     unknowns.k = { guess = 1, log = true }
//!     observations = { file = "readings", sigma = 1e-4 }
//!
//!     [model]
//!     kind = "formula"
//!     flux = ["k * u_x"]
//!     source = 1
//!     dirichlet = [{ boundary = "left", value = 0 }, { boundary = "right", value = 0 }]
//!     "#,
//! )?;
//! case.attach("readings", Table::from_columns(&[], &[("x", &[0.2, 0.5]), ("value", &[0.016, 0.025])])?);
//! case.set("mesh.refine", "1")?;
//!
//! let result = case.run(&Context::new())?;
//! assert!((result.unknowns()[0].value - 5.0).abs() < 1e-6);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | the command | the library |
//! | --- | --- |
//! | `new` | [`Template::write`] |
//! | `check` | [`Case::check`] |
//! | `run` | [`Case::run`], then [`Inference::write`] |
//! | `simulate` | [`Case::simulate`], then [`Simulation::write`]; for a conservation law [`Case::track`], then [`Flow::write`] |
//! | `sample` | [`Posterior::read`], [`Samples::draw`] |
//! | `reduce` | [`Case::reduce`], [`Case::reduce_system`] or [`Case::reduce_parametric`], then their results' `write` |
//! | `predict` | [`ReducedModel::read`] and [`Forecast::run`]; [`Forecast::run_system`]; [`ParametricModel::read`] and [`ParametricModel::predict`] |
//!
//! [`Case::build`] gives the problem alone, for a method of your own. An [`Error`] has its key, span and cause as data.

// Imports run one way: `schema`, `build`, `analysis`, `study`, then `flow`, `linear`, `reduction` and `parametric`, `output`, `case`.
mod analysis;
mod build;
mod case;
mod context;
mod error;
mod flow;
mod folder;
mod inputs;
mod linear;
mod output;
mod parametric;
mod reduction;
mod schema;
mod study;
mod template;

pub use build::{Part, Setup};
pub use case::Case;
pub use context::{Context, Event};
pub use error::{Cause, Error, Result, Span};
pub use flow::Flow;
pub use inputs::Data;
#[doc(no_inline)]
pub use invero_io::saved::{Posterior, ReducedModel};
pub use linear::{Driven, SystemReduction};
pub use output::{Columns, Samples};
pub use parametric::{ParametricModel, ParametricPrediction, ParametricReduction};
pub use reduction::{Forecast, Forecasted, Reduction};
pub use study::{Checked, EstimatedConstant, Inference, RunError, Simulation};
pub use template::Template;
