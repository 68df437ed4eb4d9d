//! Linear and nonlinear solvers that act on blocks of vectors, and the discrete [`Residual`] trait
//! through which the rest of Invero sees a model.
//!
//! ```
//! use invero_solvers::{Direct, LinearSolver, SparseMatrix, Vector};
//!
//! let entries = [(0, 0, 2.0), (0, 1, -1.0), (1, 0, -1.0), (1, 1, 2.0)];
//! let matrix = SparseMatrix::from_triplets(2, 2, entries)?;
//! let inverse = Direct::new().prepare(&matrix)?;
//! let x = inverse.apply_to(&Vector::from_vec(vec![1.0, 1.0]))?;
//! assert!((x[0] - 1.0).abs() < 1e-14);
//! # Ok::<(), invero_solvers::Error>(())
//! ```

mod arrangement;
mod automatic;
mod check;
pub mod dense;
mod direct;
pub mod eigen;
mod error;
pub mod estimate;
mod interleave;
mod iterative;
pub mod krylov;
mod lazy;
mod linear_solver;
mod memory;
mod multigrid;
mod newton;
mod operator;
pub mod precondition;
pub mod random;
mod residual;
mod scheme;
#[doc(hidden)]
pub mod simd;
mod sparse;
mod substituted;
mod tabulated;
mod team;

pub use automatic::Automatic;
pub use check::{Mistake, check_function, check_structure};
pub use direct::{Analysis, Banded, Cholesky, Direct, Lu, Ordering};
pub use error::{Error, Result};
pub use iterative::{Iterative, Method, Preconditioner, System};
#[doc(hidden)]
pub use lazy::Lazy;
pub use linear_solver::LinearSolver;
pub use memory::check_memory;
pub use multigrid::Coarsening;
pub use newton::{Newton, NonlinearSystem};
pub use operator::{FnOperator, Identity, Inverse, Operator, Request};
pub use residual::{At, Function, Residual, Structure, Variable};
pub use scheme::{Scheme, Stage, StageTerm};
pub use sparse::{Pattern, SparseMatrix};
pub use substituted::Substituted;
pub use tabulated::Tabulated;
pub use team::{Communicator, Team, Wire};

/// A dense vector.
pub type Vector = nalgebra::DVector<f64>;

/// A block of vectors, one per column.
pub type Block = nalgebra::DMatrix<f64>;
