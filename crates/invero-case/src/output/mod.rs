//! Results as files, pages and lines of text. `docs/outputs.md` describes them.

mod chapters;
mod common;
mod constants;
mod deterministic;
mod fields;
mod files;
mod fit;
mod labels;
mod reduction;
mod report;
mod samples;
mod section;
mod summary;
mod text;
mod vtu;

pub use samples::Samples;
