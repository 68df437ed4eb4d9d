//! The errors of a user's own code.

use std::error::Error;
use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

/// An error of your own, on its way through a solver. [`Error::external`](crate::Error::external) makes one.
#[derive(Clone)]
pub struct External(Arc<AssertUnwindSafe<Box<dyn Error + Send + Sync>>>);

impl External {
    pub(crate) fn new(error: Box<dyn Error + Send + Sync>) -> Self {
        // It is only ever read, so a panic cannot leave it half changed.
        Self(Arc::new(AssertUnwindSafe(error)))
    }

    /// The error as it was given.
    pub fn get(&self) -> &(dyn Error + Send + Sync + 'static) {
        &*self.0.as_ref().0
    }
}

impl fmt::Display for External {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self.get(), out)
    }
}

impl fmt::Debug for External {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self.get(), out)
    }
}
