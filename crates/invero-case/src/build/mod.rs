//! From the keys of a case and its files to an inverse problem.

mod discretization;
mod equation;
mod job;
mod memory;
mod mesh;
mod observations;
mod penalty;
mod places;
mod prior;
mod readings;
mod setup;
mod solver;
mod sources;
mod time;
mod unknowns;
mod values;
mod vocabulary;

pub use discretization::Model;
pub use job::{Job, Resolution};
pub use memory::check_columns;
pub use observations::Site;
pub use places::{LABELS, Rows, locate, onto_mesh};
pub use setup::{Setup, bounds};
pub use time::{Steps, reference_timeline};
pub use unknowns::Unknown;
pub use vocabulary::{Arguments, Function, Scope, Symbol};
