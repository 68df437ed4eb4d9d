//! How the command fails: a message and an exit status.

use std::fmt::Display;

use invero::case::{self, Cause};
use invero::{io, solvers};

pub struct Failure {
    pub message: String,
    pub kind: Kind,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    BadInput,
    NotConverged,
    /// What a rank sees when another has failed.
    OutOfStep,
}

impl Failure {
    pub fn new(kind: Kind, message: impl Display) -> Self {
        Self { message: message.to_string(), kind }
    }

    pub fn status(&self) -> u8 {
        if self.kind == Kind::NotConverged { 3 } else { 2 }
    }
}

impl From<case::Error> for Failure {
    fn from(error: case::Error) -> Self {
        let mut cause = if let Cause::Solver(cause) = error.cause() { Some(cause) } else { None };
        if let Some(solvers::Error::Step { cause: inner, .. }) = cause {
            cause = Some(inner);
        }
        let kind = match cause {
            Some(solvers::Error::OutOfStep) => Kind::OutOfStep,
            _ if error.is_bad_input() => Kind::BadInput,
            _ => Kind::NotConverged,
        };
        Self::new(kind, error)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::new(Kind::BadInput, error)
    }
}
