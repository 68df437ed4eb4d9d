//! Errors as the user sees them: a message and an exit status.

use std::fmt::{self, Display};
use std::process::ExitCode;

use invero::{fem, io, mesh, solvers};

pub type Result<T, E = Failure> = std::result::Result<T, E>;

#[derive(Debug)]
pub struct Failure {
    message: String,
    is_bad_input: bool,
}

impl Failure {
    pub fn input(message: impl Display) -> Self {
        Self { message: message.to_string(), is_bad_input: true }
    }

    pub fn unconverged(message: impl Display) -> Self {
        Self { message: message.to_string(), is_bad_input: false }
    }

    /// The same with one more line.
    pub fn followed_by(self, line: impl Display) -> Self {
        Self { message: format!("{}\n{line}", self.message), ..self }
    }

    pub fn is_bad_input(&self) -> bool {
        self.is_bad_input
    }

    pub fn exit_code(&self) -> ExitCode {
        ExitCode::from(if self.is_bad_input { 2 } else { 3 })
    }
}

impl Display for Failure {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.message)
    }
}

impl From<solvers::Error> for Failure {
    fn from(error: solvers::Error) -> Self {
        let cause = if let solvers::Error::Step { cause, .. } = &error { cause } else { &error };
        match cause {
            _ if cause.residuals().is_some() => Self::unconverged(error),
            solvers::Error::Unstable { .. } | solvers::Error::Remote { is_numerical: true, .. } => {
                Self::unconverged(error)
            }
            solvers::Error::OutOfMemory { .. } => {
                Self::input(format!("{error}; solver.kind = \"iterative\" needs no factor"))
            }
            solvers::Error::Singular { .. } => Self::input(format!(
                "{error}; does every connected part of the mesh have a Dirichlet or Robin boundary?"
            )),
            solvers::Error::NotFinite { what, .. } if what.contains("readings over the data") => {
                Self::input(format!(
                    "{error}; with multiplicative noise the model's readings must have the sign of the data from the start"
                ))
            }
            solvers::Error::NotFinite { .. } => {
                Self::input(format!("{error}; a formula of the model is undefined or overflows somewhere"))
            }
            _ => Self::input(error),
        }
    }
}

macro_rules! bad_input {
    ($($error:ty),*) => {$(
        impl From<$error> for Failure {
            fn from(error: $error) -> Self {
                Self::input(error)
            }
        }
    )*};
}
bad_input!(fem::Error, io::Error);

impl From<mesh::Error> for Failure {
    fn from(error: mesh::Error) -> Self {
        let mesh::Error::UnknownName { name, known, .. } = &error else { return Self::input(error) };
        let guess =
            nearest(name, known.iter().map(String::as_str)).map(|guess| format!("; did you mean {guess:?}?"));
        Self::input(format!("{error}{}", guess.unwrap_or_default()))
    }
}

/// Says where an error arose.
pub trait Context<T> {
    fn within(self, place: impl Display) -> Result<T>;
}

impl<T, E: Into<Failure>> Context<T> for Result<T, E> {
    fn within(self, place: impl Display) -> Result<T> {
        self.map_err(Into::into)
            .map_err(|failure| Failure { message: format!("{place}: {failure}"), ..failure })
    }
}

/// Returns a bad-input failure with the given message.
macro_rules! refuse {
    ($($message:tt)*) => {
        return Err($crate::failure::Failure::input(format!($($message)*)))
    };
}
pub(crate) use refuse;

/// The candidate that `word` is most likely a misspelling of.
pub fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let scored = candidates
        .into_iter()
        .map(|candidate| (strsim::jaro_winkler(&word.to_lowercase(), &candidate.to_lowercase()), candidate));
    scored.filter(|score| score.0 > 0.8).max_by(|a, b| a.0.total_cmp(&b.0)).map(|score| score.1)
}
