//! What can be wrong with a case: where, and why.

use std::fmt::{self, Display};
use std::ops::Range;
use std::path::PathBuf;

use invero_formula::nearest;
use invero_solvers as solvers;

/// A result whose error is an [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The most characters of a line of the case that a message shows.
const SHOWN: usize = 200;

/// A case that cannot be read, built or solved. Its key, span and cause are data; the message is for people.
#[derive(Debug)]
pub struct Error(Box<Parts>);

#[derive(Debug)]
struct Parts {
    key: Option<String>,
    span: Option<Span>,
    cause: Cause,
    /// What was being done or read.
    subject: Option<String>,
    advice: Option<String>,
}

/// A place in the text of a case.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Span {
    /// The file, if the case was read from one.
    pub path: Option<PathBuf>,
    /// The line, counted from 1.
    pub line: usize,
    /// The text of that line, in strict TOML.
    pub text: String,
    /// The bytes of that text that are meant.
    pub columns: Range<usize>,
}

/// Why a case failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Cause {
    /// The text is not TOML.
    #[error("{0}")]
    Syntax(String),
    /// The table does not take this key.
    #[error("unknown key `{name}`, expected one of `{}`", expected.join("`, `"))]
    #[non_exhaustive]
    UnknownKey {
        /// The key.
        name: String,
        /// Those that it takes.
        expected: &'static [&'static str],
    },
    /// The key takes one of a few words, and this is none of them.
    #[error("unknown choice `{word}`, expected one of `{}`", expected.join("`, `"))]
    #[non_exhaustive]
    UnknownChoice {
        /// The word.
        word: String,
        /// Those that it takes.
        expected: &'static [&'static str],
    },
    /// The key is needed, and is not there.
    #[error("missing key")]
    MissingKey,
    /// A number is not one that the key takes.
    #[error("must be {allowed}, but is {value}")]
    #[non_exhaustive]
    OutOfRange {
        /// The number.
        value: f64,
        /// What it may be, in words.
        allowed: String,
    },
    /// A value cannot be right, or does not go with the others.
    #[error("{0}")]
    Invalid(String),
    /// A row of a table cannot be right.
    #[error("{}: line {line}{problem}", file.display())]
    #[non_exhaustive]
    Row {
        /// The table.
        file: PathBuf,
        /// The row's line, counted from 1.
        line: usize,
        /// What is wrong with it, as the rest of a sentence.
        problem: String,
    },
    /// A formula cannot be parsed, or has a name that it may not.
    #[error(transparent)]
    Formula(#[from] invero_formula::Error),
    /// A file cannot be read or written.
    #[error(transparent)]
    Io(#[from] invero_io::Error),
    /// The mesh cannot be built, or lacks a named part.
    #[error(transparent)]
    Mesh(#[from] invero_mesh::Error),
    /// The model cannot be discretized.
    #[error(transparent)]
    Fem(invero_fem::Error),
    /// A solve failed.
    #[error(transparent)]
    Solver(#[from] solvers::Error),
    /// A linear system is unstable or singular, or its matrices do not fit each other.
    #[error(transparent)]
    System(invero_lti::Error),
    /// An estimate was not reached, or is not to be trusted.
    #[error("{0}")]
    NotConverged(String),
    /// The observer or an interrupt ended the run.
    #[error("the run was stopped")]
    Stopped,
}

impl From<invero_fem::Error> for Cause {
    fn from(error: invero_fem::Error) -> Self {
        match error {
            invero_fem::Error::Mesh(error) => Self::Mesh(error),
            invero_fem::Error::Solver(error) => Self::Solver(error),
            other => Self::Fem(other),
        }
    }
}

impl From<invero_lti::Error> for Cause {
    fn from(error: invero_lti::Error) -> Self {
        match error {
            invero_lti::Error::Solver(error) => Self::Solver(error),
            other => Self::System(other),
        }
    }
}

impl Cause {
    /// The solver's error, without the time step around it.
    pub(crate) fn of_solver(&self) -> Option<&solvers::Error> {
        match self {
            Self::Solver(solvers::Error::Step { cause, .. }) => Some(cause),
            Self::Solver(error) => Some(error),
            _ => None,
        }
    }

    /// The known word that an unknown one is spelt like.
    fn suggestion(&self) -> Option<String> {
        match self {
            Self::UnknownKey { name: word, expected } | Self::UnknownChoice { word, expected } => {
                nearest(word, expected.iter().copied()).map(|guess| format!("did you mean `{guess}`?"))
            }
            Self::Mesh(invero_mesh::Error::UnknownName { name, known, .. }) => {
                nearest(name, known.iter().map(String::as_str))
                    .map(|guess| format!("did you mean {guess:?}?"))
            }
            _ => None,
        }
    }
}

impl Error {
    /// The key at fault, such as `map.abs_tolerance` or `model.sources[1].at`, with lists counted from 0.
    pub fn key(&self) -> Option<&str> {
        self.0.key.as_deref()
    }

    /// Where that key stands, or its table if it is missing. A key that [`Case::set`](crate::Case::set) gave has no span.
    pub fn span(&self) -> Option<&Span> {
        self.0.span.as_ref()
    }

    /// What is wrong.
    pub fn cause(&self) -> &Cause {
        &self.0.cause
    }

    /// Whether the input is at fault, and not an iteration that failed or was stopped.
    pub fn is_bad_input(&self) -> bool {
        match (self.cause(), self.cause().of_solver()) {
            (Cause::NotConverged(_) | Cause::Stopped, _) => false,
            (
                _,
                Some(
                    solvers::Error::Unstable { .. }
                    | solvers::Error::Interrupted
                    | solvers::Error::Unresolved { .. }
                    | solvers::Error::Remote { is_numerical: true, .. }
                    | solvers::Error::External { is_numerical: true, .. },
                ),
            ) => false,
            (_, error) => error.is_none_or(|error| error.residuals().is_none()),
        }
    }

    pub(crate) fn invalid(problem: impl Display) -> Self {
        Cause::Invalid(problem.to_string()).into()
    }

    pub(crate) fn out_of_range(key: impl Display, value: f64, allowed: impl Display) -> Self {
        Self::from(Cause::OutOfRange { value, allowed: allowed.to_string() }).at(key)
    }

    /// `problem` goes on from "line 5", with its own space or colon.
    pub(crate) fn in_row(file: impl Into<PathBuf>, line: usize, problem: impl Display) -> Self {
        Cause::Row { file: file.into(), line, problem: problem.to_string() }.into()
    }

    /// Blames `key`, unless a key has been blamed already.
    pub(crate) fn at(mut self, key: impl Display) -> Self {
        self.0.key.get_or_insert_with(|| key.to_string());
        self
    }

    pub(crate) fn with_span(mut self, span: Option<Span>) -> Self {
        self.0.span = self.0.span.take().or(span);
        self
    }

    pub(crate) fn with_advice(mut self, advice: impl Display) -> Self {
        self.0.advice.get_or_insert_with(|| advice.to_string());
        self
    }
}

macro_rules! from_causes {
    ($($cause:ty),*) => {$(
        impl From<$cause> for Error {
            fn from(cause: $cause) -> Self {
                let cause = Cause::from(cause);
                Self(Box::new(Parts { key: None, span: None, subject: None, advice: cause.suggestion(), cause }))
            }
        }
    )*};
}
from_causes!(
    Cause,
    invero_formula::Error,
    invero_io::Error,
    invero_mesh::Error,
    invero_fem::Error,
    invero_lti::Error,
    solvers::Error
);

impl Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Parts { key, span, cause, subject, advice } = &*self.0;
        match (key, cause) {
            (Some(key), Cause::OutOfRange { .. }) => write!(out, "{key} ")?,
            (Some(key), Cause::MissingKey) => write!(out, "{key}: ")?,
            // The line below tells which item of a list is meant.
            (Some(key), _) => write!(out, "{}: ", key.split('[').next().unwrap_or(key))?,
            (None, _) => {}
        }
        subject.iter().try_for_each(|subject| write!(out, "{subject}: "))?;
        write!(out, "{cause}")?;
        let separator = if matches!(cause, Cause::Formula(_)) { "\n" } else { "; " };
        advice.iter().try_for_each(|advice| write!(out, "{separator}{advice}"))?;
        let Some(Span { path, line, text, .. }) = span else { return Ok(()) };
        let file = path.as_ref().map_or(String::new(), |path| format!("{}, ", path.display()));
        write!(out, "\n  at {file}line {line}: {}", text.trim().chars().take(SHOWN).collect::<String>())
    }
}

impl std::error::Error for Error {}

/// Adds to an error where it arose.
pub(crate) trait Blame<T> {
    /// Blames `key`, unless a key has been blamed already.
    fn at(self, key: impl Display) -> Result<T>;

    /// Says what was being done or read.
    fn within(self, subject: impl Display) -> Result<T>;
}

impl<T, E: Into<Error>> Blame<T> for Result<T, E> {
    fn at(self, key: impl Display) -> Result<T> {
        self.map_err(|error| error.into().at(key))
    }

    fn within(self, subject: impl Display) -> Result<T> {
        self.map_err(|error| {
            let mut error: Error = error.into();
            error.0.subject.get_or_insert_with(|| subject.to_string());
            error
        })
    }
}

/// Returns an error for a value that cannot be right: `refuse!(key => "message")`, or with no key.
macro_rules! refuse {
    ($key:expr => $($message:tt)*) => {
        return Err($crate::error::Error::invalid(format_args!($($message)*)).at($key))
    };
    ($($message:tt)*) => {
        return Err($crate::error::Error::invalid(format_args!($($message)*)))
    };
}
pub(crate) use refuse;

/// The value of `key`, if it is positive and finite.
pub(crate) fn positive(key: impl Display, value: f64) -> Result<f64> {
    if value > 0.0 && value.is_finite() {
        Ok(value)
    } else {
        Err(Error::out_of_range(key, value, "positive and finite"))
    }
}

/// The value of `key`, if it is finite.
pub(crate) fn finite(key: impl Display, value: f64) -> Result<f64> {
    if value.is_finite() { Ok(value) } else { Err(Error::out_of_range(key, value, "a finite number")) }
}

/// The count that `key` gives, if it is from `least` to `most`.
pub(crate) fn count(key: impl Display, value: usize, least: usize, most: usize) -> Result<usize> {
    match value {
        _ if value < least => Err(Error::out_of_range(key, value as f64, format_args!("at least {least}"))),
        _ if value > most => Err(Error::out_of_range(key, value as f64, format_args!("at most {most}"))),
        _ => Ok(value),
    }
}
