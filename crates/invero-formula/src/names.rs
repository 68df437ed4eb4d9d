//! What the names in a formula stand for.

use crate::error::Fault;
use crate::parse::reserved_words;
use crate::spelling::nearest;
use crate::term::Item;

#[derive(Clone, Debug)]
enum Meaning<T> {
    Input(T),
    Number(f64),
    /// With the reason.
    Forbidden(String),
}

/// A table from names to numbers, and to inputs of type `T`. A later entry replaces an earlier one of its name.
#[derive(Clone, Debug)]
pub struct Names<T>(Vec<(String, Meaning<T>)>);

impl<T> Default for Names<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Copy> Names<T> {
    /// The empty table.
    pub fn new() -> Self {
        Self::default()
    }

    /// Lets `name` stand for an input.
    pub fn input(&mut self, name: &str, input: T) {
        self.0.push((name.to_owned(), Meaning::Input(input)));
    }

    /// Lets `name` stand for a number.
    pub fn number(&mut self, name: &str, value: f64) {
        self.0.push((name.to_owned(), Meaning::Number(value)));
    }

    /// Makes `name` an error that gives `reason`.
    pub fn forbid(&mut self, name: &str, reason: &str) {
        self.0.push((name.to_owned(), Meaning::Forbidden(reason.to_owned())));
    }

    pub(crate) fn look_up(&self, name: &str) -> Result<Item<T>, Fault> {
        match self.0.iter().rev().find(|entry| entry.0 == name).map(|entry| &entry.1) {
            Some(Meaning::Input(input)) => Ok(Item::Input(*input)),
            Some(Meaning::Number(value)) => Ok(Item::Number(*value)),
            Some(Meaning::Forbidden(reason)) => {
                Err(Fault::Forbidden { name: name.to_owned(), reason: reason.clone() })
            }
            None => {
                let mut known: Vec<&str> = reserved_words().collect();
                known.extend(self.0.iter().map(|entry| entry.0.as_str()));
                Err(Fault::UnknownName {
                    name: name.to_owned(),
                    suggestion: nearest(name, known).map(str::to_owned),
                })
            }
        }
    }
}
