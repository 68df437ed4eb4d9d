//! Results as files, pages and lines of text. `docs/outputs.md` describes them.

mod chapters;
mod columns;
mod common;
mod constants;
mod deterministic;
mod fields;
mod files;
mod fit;
mod flow;
mod nodal;
mod reduction;
mod report;
mod samples;
mod scene;
mod section;
mod series;
mod simulation;
mod summary;
mod text;
mod vtu;

pub use columns::Columns;
pub use samples::Samples;
