//! A value computed on first use.

use std::convert::Infallible;
use std::sync::OnceLock;

/// Like [`OnceLock`], but no thread ever waits for another's computation.
///
/// A rayon worker that computes the value may steal a task that asks for it, which would deadlock
/// `OnceLock::get_or_init`. Here racing threads each compute it and the first result is kept.
#[derive(Clone, Debug)]
pub struct Lazy<T>(OnceLock<T>);

impl<T> Default for Lazy<T> {
    fn default() -> Self {
        Self(OnceLock::new())
    }
}

impl<T> From<T> for Lazy<T> {
    fn from(value: T) -> Self {
        Self(OnceLock::from(value))
    }
}

impl<T> Lazy<T> {
    /// The value, if it has been computed.
    pub fn peek(&self) -> Option<&T> {
        self.0.get()
    }

    /// The value, computed by `make` if there is none yet.
    pub fn get(&self, make: impl FnOnce() -> T) -> &T {
        let Ok(value) = self.try_get(|| Ok::<T, Infallible>(make()));
        value
    }

    /// The value, computed by `make` if there is none yet. A failure is not kept.
    pub fn try_get<E>(&self, make: impl FnOnce() -> Result<T, E>) -> Result<&T, E> {
        match self.0.get() {
            Some(value) => Ok(value),
            None => make().map(|value| self.0.get_or_init(|| value)),
        }
    }
}
