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
mod arrays;
mod automatic;
mod balanced;
mod blocked;
mod check;
pub mod dense;
mod direct;
pub mod eigen;
mod error;
pub mod estimate;
mod external;
pub mod globalization;
mod interleave;
mod interrupt;
mod iterative;
pub mod krylov;
mod lazy;
mod linear_solver;
mod memory;
mod multigrid;
mod newton;
mod operator;
mod orthonormal;
mod partition;
pub mod precondition;
pub mod random;
mod residual;
mod scheme;
// Registers and instruction sets for the kernels of `invero-fem`. It holds no algorithm, and follows pulp's interface.
#[doc(hidden)]
pub mod simd;
mod sparse;
mod substituted;
mod tabulated;
mod team;

pub use arrays::{ArrayOperator, FromNdarray, ToNdarray};
pub use automatic::Automatic;
pub use balanced::Balanced;
pub use blocked::{BlockIterative, BlockSparse};
pub use check::{Mistake, check_function, check_structure};
pub use direct::{Analysis, Banded, Cholesky, Direct, Lu, Ordering};
pub use error::{Error, Result, none_if_numerical};
pub use external::External;
pub use interrupt::Interrupt;
pub use iterative::{Iterative, Method, Preconditioner, System};
pub use lazy::Lazy;
pub use linear_solver::LinearSolver;
pub use memory::check_memory;
pub use multigrid::Coarsening;
pub use newton::{Newton, NonlinearSystem};
pub use operator::{FnOperator, Identity, Inverse, Operator, Request};
pub use orthonormal::Orthonormal;
pub use partition::partition;
pub use residual::{At, Division, Excerpt, Function, Residual, Structure, Variable};
pub use scheme::{Scheme, Stage, StageKind, StageTerm};
pub use sparse::{Pattern, SparseMatrix};
pub use substituted::Substituted;
pub use tabulated::Tabulated;
pub use team::{BlockLayout, Communicator, DividedBlock, Halo, Team, Wire};
// The crates whose types are in this interface, at the versions that it has them.
#[cfg(feature = "sprs")]
pub use sprs;
pub use {nalgebra, nalgebra_sparse, ndarray};

/// A dense vector.
pub type Vector = nalgebra::DVector<f64>;

/// A block of vectors, one per column.
pub type Block = nalgebra::DMatrix<f64>;
