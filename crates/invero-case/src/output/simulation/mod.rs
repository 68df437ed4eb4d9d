//! What a simulation leaves: its files, its tables and its page.

mod files;
mod frames;
mod page;
mod predicted;
mod readings;

pub(super) use files::replace_results;
