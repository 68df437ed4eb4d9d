//! What can be wrong with a formula.

use std::fmt;

/// A fault at one character of a formula. Printing it points at that character.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Error {
    /// The formula.
    pub text: String,
    /// The character, counted from 0.
    pub position: usize,
    /// What is wrong there.
    pub fault: Fault,
}

/// What is wrong in a formula.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    /// The text is not a formula.
    #[error("{0}")]
    Syntax(String),
    /// The table of names does not have this one.
    #[error("unknown name `{name}`{}", suggestion.as_ref().map_or(String::new(), |word| format!(" (did you mean `{word}`?)")))]
    UnknownName {
        /// The name.
        name: String,
        /// A known name that is spelt like it.
        suggestion: Option<String>,
    },
    /// The name has a meaning elsewhere, but not in this formula.
    #[error("{reason}")]
    Forbidden {
        /// The name.
        name: String,
        /// Why it cannot stand here.
        reason: String,
    },
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = self.text.replace(char::is_whitespace, " ");
        let indent = " ".repeat(self.position);
        write!(
            out,
            "{}, at character {} of the formula\n    {shown}\n    {indent}^",
            self.fault,
            self.position + 1
        )
    }
}

impl std::error::Error for Error {}
