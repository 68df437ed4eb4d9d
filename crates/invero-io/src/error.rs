//! What can be wrong with a file.

use std::path::{Path, PathBuf};

/// A result whose error is an [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A file that cannot be read, understood or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The system refused.
    #[error(transparent)]
    System(#[from] std::io::Error),
    /// The content is not what the format allows.
    #[error("{0}")]
    Format(String),
    /// The content does not describe a mesh.
    #[cfg(feature = "mesh")]
    #[error(transparent)]
    Mesh(#[from] invero_mesh::Error),
    /// Any of those, in a named file.
    #[error("{}: {cause}", path.display())]
    File {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        cause: Box<Error>,
    },
}

impl Error {
    pub(crate) fn in_file(self, path: &Path) -> Self {
        Self::File { path: path.to_owned(), cause: Box::new(self) }
    }
}

/// Returns a format error with the given message.
macro_rules! malformed {
    ($($message:tt)*) => {
        return Err($crate::Error::Format(format!($($message)*)))
    };
}
pub(crate) use malformed;
