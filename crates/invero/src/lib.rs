//! Learn physics models from data. Write a PDE's residual once, and get its adjoints, Hessian actions,
//! the best estimate of an unknown field, and the uncertainty of that.
//!
//! This crate gathers the others, each of which can also be used alone. Start from the [`prelude`].

pub use {
    invero_adjoint as adjoint, invero_bayes as bayes, invero_fem as fem, invero_io as io,
    invero_mesh as mesh, invero_models as models, invero_optim as optim, invero_rom as rom,
    invero_solvers as solvers,
};

/// The names that most programs need.
pub mod prelude {
    pub use invero_adjoint::{
        Budget, Forward, Noise, Problem, Reading, Solution, Steady, Timeline, Transient, check_derivatives,
    };
    pub use invero_bayes::{
        DenseGaussian, Elliptic, Joint, Laplace, Prior, Spectrum, Variance, VarianceMethod,
    };
    pub use invero_fem::{
        Domain, Expression, Field, Mat3, Observation, Pde, PdeBuilder, Point, Points, Scalar, Space, Terms,
        Vec3, VectorExpression, VectorField, WeakForm,
    };
    pub use invero_mesh::{Mesh, Position, Shape};
    pub use invero_optim::{Hessian, Lbfgs, Linearization, NewtonCg, Objective, Regularization};
    pub use invero_solvers::{Block, Operator, Scheme, Vector};
}
