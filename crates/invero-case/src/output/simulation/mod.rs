//! What a simulation leaves: its files, its tables and its page.

mod files;
mod page;
mod readings;
