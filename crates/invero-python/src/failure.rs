//! Errors as the exceptions of `invero._errors`.

use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

use invero::case::{self, Cause};
use invero::solvers;
use pyo3::prelude::*;

pub type Result<T> = std::result::Result<T, Failure>;

/// What an exception is made from, on any thread.
pub struct Failure(Box<Parts>);

struct Parts {
    class: &'static str,
    message: String,
    key: Option<String>,
    path: Option<PathBuf>,
    line: Option<usize>,
}

/// The place and the message of the last panic.
static PANIC: Mutex<String> = Mutex::new(String::new());

/// Has a panic leave its message for the exception, and print nothing. Other modules have their own hooks.
pub fn keep_panics_quiet() {
    std::panic::set_hook(Box::new(|panic| {
        *PANIC.lock().unwrap_or_else(PoisonError::into_inner) = panic.to_string();
    }));
}

pub fn class<'py>(py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyAny>> {
    py.import("invero._errors")?.getattr(name)
}

impl Failure {
    fn new(class: &'static str, message: String) -> Self {
        Self(Box::new(Parts { class, message, key: None, path: None, line: None }))
    }

    pub fn input(message: impl ToString) -> Self {
        Self::new("InputError", message.to_string())
    }

    pub fn of_panic() -> Self {
        let panic = PANIC.lock().unwrap_or_else(PoisonError::into_inner);
        Self::new("InternalError", format!("this is a fault of Invero, which {panic}"))
    }
}

/// A word that is none of those that its argument takes. The package has refused those already.
pub fn unknown<T>(word: &str) -> Result<T> {
    Err(Failure::input(format_args!("unknown choice `{word}`")))
}

impl From<case::Error> for Failure {
    fn from(error: case::Error) -> Self {
        let class = if error.is_bad_input() { "InputError" } else { "SolveError" };
        // A row of a table is nearer to the fault than the key that names the table.
        let (path, line) = match (error.cause(), error.span()) {
            (Cause::Row { file, line, .. }, _) => (Some(file.clone()), Some(*line)),
            (_, Some(span)) => (span.path.clone(), Some(span.line)),
            _ => (None, None),
        };
        let key = error.key().map(str::to_owned);
        Self(Box::new(Parts { class, message: error.to_string(), key, path, line }))
    }
}

/// Outside a case, the numbers at which a solve fails may be the caller's trial point, and not bad input.
impl From<solvers::Error> for Failure {
    fn from(error: solvers::Error) -> Self {
        let is_of_solve = error.is_numerical() || matches!(error, solvers::Error::Interrupted);
        Self::new(if is_of_solve { "SolveError" } else { "InputError" }, error.to_string())
    }
}

macro_rules! from_causes {
    ($($error:ty),*) => {$(
        impl From<$error> for Failure {
            fn from(error: $error) -> Self {
                case::Error::from(error).into()
            }
        }
    )*};
}
from_causes!(invero::io::Error, invero::mesh::Error, invero::fem::Error, invero::lti::Error);

impl From<Failure> for PyErr {
    fn from(failure: Failure) -> Self {
        let Parts { class: name, message, key, path, line } = *failure.0;
        Python::attach(|py| match class(py, name).and_then(|class| class.call1((message, key, path, line))) {
            Ok(exception) => Self::from_value(exception),
            Err(error) => error,
        })
    }
}
